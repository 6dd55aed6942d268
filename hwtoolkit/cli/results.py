"""Commands that read a run."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import hwtoolkit as hw
from hwtoolkit.cli import console, options

RunArgument = Annotated[Path, Argument(metavar="RUN", help="A run file (.h5).")]


def report(
    run_file: RunArgument,
    output: Annotated[
        Path | None,
        Option(
            "--output", "-o", help="A .png, .pdf or .svg file; a .png beside the run if left out."
        ),
    ] = None,
    show: options.ShowOption = False,
    overwrite: options.OverwriteOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """Draw a run: hologram, frame, recovered field, matrix and efficiencies."""
    from hwtoolkit.gui import save_report, show_report

    run = hw.load_run(run_file)
    if output is None and not show:
        output = run_file.with_suffix(".png")
    if output is not None:
        save_report(run, output, overwrite=overwrite)
    _conclude(run, output, as_json)
    if show:
        show_report(run)


def export(
    run_file: RunArgument,
    output: Annotated[Path, Option("--output", "-o", help="A .csv, .npz or .mat file.")],
    overwrite: options.OverwriteOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """Export a run's results for a spreadsheet, NumPy or MATLAB."""
    run = hw.load_run(run_file)
    run.save(output, overwrite=overwrite)
    _conclude(run, output, as_json)


def _conclude(run: "hw.Run", written: Path | None, as_json: bool) -> None:
    if as_json:
        console.print_json(run.to_dict() | {"file": written and str(written)})
    else:
        console.print_figures(run)
        if written is not None:
            print(f"Wrote {written}.")
    console.print_warnings(run.warnings)
