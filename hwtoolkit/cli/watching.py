"""The command that opens the window."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hwtoolkit.cli import options
from hwtoolkit.errors import InputError


@options.with_panels
def gui(
    choice: options.ModeChoice,
    run_file: Annotated[
        Path | None, Argument(metavar="[RUN]", help="A run to look through, with no bench.")
    ] = None,
    bench: Annotated[
        str | None,
        Option(
            "--bench", metavar="NAME|FILE", help="sim-ideal (default), sim-lab, or a TOML file."
        ),
    ] = None,
    assignments: options.SetOption = None,
    calibration: options.CalibrationOption = None,
    seed: options.SeedOption = 0,
) -> None:
    """Watch the matrix live, align, calibrate and record; or look through a run."""
    from hwtoolkit.gui import show_bench, show_run

    if run_file is None:
        settings = options.settings_from(bench or "sim-ideal", assignments, calibration)
        show_bench(settings, choice.build(settings.link.build()), seed=seed)
    elif bench or assignments or calibration or choice != options.ModeChoice():
        raise InputError("A run is shown as it was measured. Give it alone, or leave it out.")
    else:
        show_run(run_file)
