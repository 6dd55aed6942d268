"""The first orders for a bench or a run, checked before any window or device opens."""

from pathlib import Path

from hwtoolkit.gui.live.messages import OpenBench, OpenRun
from hwtoolkit.gui.live.pipe import require_portable
from hwtoolkit.measurement.bases import choose_bases
from hwtoolkit.measurement.choice import bench_modes
from hwtoolkit.optics.modes.base import Modes, ModeSet
from hwtoolkit.optics.modes.basis import Basis
from hwtoolkit.results.calibration import calibration_for
from hwtoolkit.results.loading import load_run
from hwtoolkit.settings.bench import Settings


def bench_opening(
    settings: Settings, modes: Modes | Basis | None = None, name: str = "", seed: int = 0
) -> OpenBench:
    """Return the order that opens a bench, or raise if its calibration or modes do not suit it."""
    calibration_for(settings)
    modes = bench_modes(settings) if modes is None else modes
    bases = choose_bases(settings, modes)
    require_portable(chosen := modes if isinstance(modes, ModeSet) else bases)
    return OpenBench(settings, chosen, seed, name)


def run_opening(path: Path) -> OpenRun:
    """Return the order that opens a run, or raise if the file is no run."""
    load_run(path)
    return OpenRun(path.absolute())
