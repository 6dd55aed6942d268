"""One page that shows a run: hologram, frame, recovered field, matrix and warnings."""

import os
import sys
import textwrap

from matplotlib.figure import Figure

from hwtoolkit.errors import InputError, require_type
from hwtoolkit.files.paths import PathLike, file_format, replacing
from hwtoolkit.gui import panels
from hwtoolkit.measurement.run import Run
from hwtoolkit.optics.link import link_text
from hwtoolkit.units import format_decibels

REPORT_ENDINGS = (".png", ".pdf", ".svg")


def draw_report(run: Run) -> Figure:
    """The report as a Matplotlib figure. It needs no display."""
    require_type("run", run, Run, "Open a run file with hwtoolkit.load_run.")
    snapshot = run._snapshot
    warnings = [line for text in run.warnings for line in textwrap.wrap(f"Warning: {text}", 170)]
    heights = {
        "chain": 3.5 if snapshot else 0.0,
        "results": 6.2,
        "warnings": 0.2 * len(warnings),
    }
    heights = {name: height for name, height in heights.items() if height}
    figure = Figure(figsize=(15, sum(heights.values()) + 0.8), layout="constrained")
    figure.suptitle(_headline(run))
    grid = figure.add_gridspec(len(heights), height_ratios=list(heights.values()))
    rows = {name: figure.add_subfigure(grid[row]) for row, name in enumerate(heights)}

    if snapshot is not None:
        hologram, frame, amplitude, phase = rows["chain"].subplots(1, 4)
        panels.draw_hologram(hologram, run, snapshot)
        panels.draw_frame(frame, run, snapshot)
        panels.draw_amplitude(amplitude, run, snapshot.field)
        panels.draw_phase(phase, run, snapshot.field)
    matrix, efficiency = rows["results"].subplots(1, 2)
    panels.draw_matrix(matrix, run)
    panels.draw_efficiency(efficiency, run)
    if warnings:
        text = panels.as_text("\n".join(warnings))
        rows["warnings"].text(0.02, 0.95, text, color="firebrick", verticalalignment="top")
    return figure


def save_report(run: Run, path: PathLike, *, overwrite: bool = False) -> None:
    """Write the report as PNG, PDF or SVG, by the path's ending."""
    ending = file_format(path, REPORT_ENDINGS)
    with replacing(path, overwrite) as scratch:
        draw_report(run).savefig(scratch, format=ending[1:], dpi=110)


def show_report(run: Run) -> None:
    """Open the report in a Qt window that can zoom, and return when it is closed."""
    screens = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform == "linux" and not any(os.environ.get(name) for name in screens):
        raise InputError("There is no display to open a window on. Write the report to a file.")
    try:
        import PyQt6.QtWidgets  # noqa: F401  (so that Matplotlib chooses this binding)
        from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
    except ImportError as error:
        raise InputError(
            f"Qt could not be loaded: {error}. Install its system libraries, as "
            "'python scripts/test.py' does, or write the report to a file."
        ) from None
    figure = draw_report(run)
    figure.set_dpi(62)  # fits a laptop's screen
    window = FigureCanvasQTAgg.new_manager(figure, 1)
    window.set_window_title("hwtoolkit report")
    window.show()
    window.start_main_loop()


def _headline(run: Run) -> str:
    simulated = run.settings["camera"]["driver"] == "sim"
    return (
        f"{len(run.labels)} {run.family} modes: crosstalk {format_decibels(run.crosstalk_db)}, "
        f"worst column {format_decibels(run.worst_crosstalk_db)}, "
        f"mode-dependent loss {format_decibels(run.mdl_db, 2)}\n"
        f"{link_text(run.link)}; "
        f"{run.realizations} realization{'s' * (run.realizations != 1)}"
        f"{' on the simulator' * simulated}, {run.started[:16].replace('T', ' ')} UTC"
    )
