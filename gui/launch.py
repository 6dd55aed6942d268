"""Opening the live window. Qt is loaded only when a window opens."""

import signal
from contextlib import suppress
from pathlib import Path

from hwtoolkit.errors import DeviceError, on_termination, require_seed
from hwtoolkit.files.paths import PathLike
from hwtoolkit.gui.live.messages import OpenBench, OpenRun
from hwtoolkit.gui.live.openings import bench_opening, run_opening
from hwtoolkit.gui.screen import require_qt
from hwtoolkit.optics.modes.base import Modes
from hwtoolkit.optics.modes.basis import Basis
from hwtoolkit.settings.bench import Settings
from hwtoolkit.settings.benchfile import PRESETS, load_settings


def show_bench(
    bench: PathLike | Settings = "sim-ideal", modes: Modes | Basis | None = None, *, seed: int = 0
) -> None:
    """Open a bench in the live window, and return when the window is closed.

    Parameters
    ----------
    bench : str, path or Settings
        "sim-ideal", "sim-lab", "sim-dirty", "sim-dmd", a bench file, or settings. The bench must
        be closed.
    modes : ModeSet, Bases or Basis, optional
        The modes to start with, as for ``measure``. The default is ``bench_modes``: those of the
        bench file's [modes], or else the usual modes of its system.
    seed : int
        The seed of the phase screens and of the simulator's noise.

    Raises
    ------
    InputError
        If the modes belong to another bench, or no window can be opened.
    DeviceError
        If the devices were not released in good order when the window closed.
    """
    name = "" if isinstance(bench, Settings) else str(bench)
    show_named_bench(load_settings(bench), modes, name, seed)


def show_named_bench(settings: Settings, modes: Modes | Basis | None, name: str, seed: int) -> None:
    """Do as ``show_bench`` does, for settings that came from the file or preset ``name``."""
    require_seed(seed)
    is_file = name not in PRESETS and Path(name).is_file()
    opening = bench_opening(
        settings, modes, str(Path(name).absolute()) if is_file else name.lower()
    )
    require_qt("Use 'hwtoolkit measure' instead.")
    _show(opening, seed)


def show_run(path: PathLike) -> None:
    """Show a run file in the live window with a time slider, and return when it is closed.

    Parameters
    ----------
    path : path
        An ``.h5`` file that ``load_run`` can open.
    """
    opening = run_opening(Path(path))
    require_qt("Use 'hwtoolkit report' instead.")
    _show(opening, 0)


def _show(opening: OpenBench | OpenRun, seed: int) -> None:
    """Show a window until it and all that it opened are closed. Raise if a device stays open."""
    from PyQt6.QtCore import QEventLoop, QObject, QTimer
    from PyQt6.QtWidgets import QApplication

    from hwtoolkit.gui.live.desk import Desk

    application: QObject = QApplication.instance() or QApplication(["hwtoolkit"])
    desk, loop = Desk(seed), QEventLoop(application)
    desk.emptied.connect(loop.quit)

    def close(*_: object) -> None:
        QTimer.singleShot(0, desk.close)

    before = signal.signal(signal.SIGINT, close)
    try:
        with on_termination(close):
            desk.open(opening)
            loop.exec()
    finally:
        with suppress(TypeError):  # the earlier handler was not installed from Python
            signal.signal(signal.SIGINT, before)
        desk.close()
    if not desk.released:
        raise DeviceError(
            "The devices were not released in good order. Check that the laser is safe."
        )
