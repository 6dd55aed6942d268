"""The commands of every window that lead to another bench or to a run."""

from collections.abc import Callable
from pathlib import Path

from PyQt6.QtCore import QObject, pyqtSignal
from PyQt6.QtWidgets import QMenu, QWidget

from hwtoolkit.errors import HwtoolkitError
from hwtoolkit.files.hdf import HDF_ENDINGS
from hwtoolkit.gui.live.banner import Banner
from hwtoolkit.gui.live.filedialogs import HDF, TOML, ask_to_open
from hwtoolkit.gui.live.memory import recent_files
from hwtoolkit.gui.live.messages import OpenBench, OpenRun
from hwtoolkit.gui.live.newbench import NewBenchDialog
from hwtoolkit.gui.live.openings import bench_opening, run_opening
from hwtoolkit.gui.live.source import explain
from hwtoolkit.gui.live.wording import in_window
from hwtoolkit.results.calibration import calibration_for
from hwtoolkit.settings.benchfile import load_settings


class Opener(QObject):
    """The dialogs for a new bench, a bench file and a run. A bad file is refused in ``banner``.

    The signal ``chosen`` gives an ``OpenBench`` or an ``OpenRun``. The signal ``changed`` gives the
    ``OpenBench`` of the open bench with other settings. The signal ``devices_wanted`` comes before
    a dialog uses devices that an open bench may hold.
    """

    chosen = pyqtSignal(object)  # type: ignore[call-arg]
    changed = pyqtSignal(object)  # type: ignore[call-arg]
    devices_wanted = pyqtSignal()  # type: ignore[call-arg]

    def __init__(self, window: QWidget, banner: Banner) -> None:
        super().__init__()
        self._window, self._banner = window, banner
        self.recent = QMenu("Recent", window)
        self.recent.aboutToShow.connect(self._list_recent)

    def new_bench(self) -> None:
        """Ask for a table's layout, sizes and devices."""
        dialog = NewBenchDialog(self._window)
        dialog.created.connect(self.chosen)
        dialog.devices_wanted.connect(self.devices_wanted)
        dialog.open()

    def ask_for_bench(self) -> None:
        """Ask for a bench file, and open it."""
        ask_to_open(self._window, "Open bench", TOML, self.open_bench)

    def ask_for_run(self) -> None:
        """Ask for a run file, and open it."""
        ask_to_open(self._window, "Open run", HDF, self.open_run)

    def open_bench(self, path: Path, calibrated: bool = True) -> None:
        """Open a bench file. If only its calibration is wrong, offer to go on without that."""
        settings = None
        try:
            settings = load_settings(path, {} if calibrated else {"calibration.file": None})
            calibration_for(settings)
        except HwtoolkitError as error:
            if settings is None:
                self._banner.quote(explain(error))  # its keys are lines that the user must edit
            else:
                again = "Open uncalibrated", lambda: self.open_bench(path, calibrated=False)
                self._banner.quote(in_window(explain(error)), *again)
        else:
            self._open(lambda: bench_opening(settings, name=str(path.absolute())))

    def open_run(self, path: Path) -> None:
        """Open a run file in a window of its own."""
        self._banner.say(f"Reading {path.name}…", "done")
        self._window.repaint()  # now, since a long run takes seconds to check
        self._open(lambda: run_opening(path))

    def _open(self, make: Callable[[], OpenBench | OpenRun]) -> None:
        try:
            opening = make()
        except HwtoolkitError as error:
            self._banner.say(explain(error), "failed", "OK")
        else:
            self._banner.hide()
            self.chosen.emit(opening)

    def _list_recent(self) -> None:
        self.recent.clear()
        for path in recent_files():
            opens = self.open_run if path.suffix.lower() in HDF_ENDINGS else self.open_bench
            text = f"{path.name}   ({path.parent})".replace("&", "&&")
            self.recent.addAction(text, lambda path=path, opens=opens: opens(path))
        if self.recent.isEmpty() and (none := self.recent.addAction("No files yet")):
            none.setEnabled(False)
