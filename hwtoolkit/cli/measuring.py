"""Commands that use a bench."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from typer import Option

import hwtoolkit as hw
from hwtoolkit.cli import console, options
from hwtoolkit.cli.opening import opened
from hwtoolkit.errors import HwtoolkitError, InputError


def demo(
    output: Annotated[
        Path | None,
        Option("--output", "-o", help="The picture (.png, .pdf, .svg); the run goes beside it."),
    ] = None,
    seed: options.SeedOption = 0,
    show: options.ShowOption = False,
    overwrite: options.OverwriteOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """Measure 21 SVD modes on the simulated bench, and draw every step."""
    from hwtoolkit.files.paths import claim, file_format
    from hwtoolkit.gui.report import REPORT_ENDINGS, save_report, show_report

    picture = output or Path()
    if picture.is_dir() or not picture.suffix:
        picture = _demo_picture(picture, overwrite)
    file_format(picture, REPORT_ENDINGS)
    claim(picture, overwrite)
    run_file = picture.with_suffix(".h5")
    with hw.open_bench(seed=seed) as bench, console.progress_bar("Measuring") as progress:
        modes = hw.svd_modes(bench.link, options.DEFAULT_COUNT)
        run = hw.measure(bench, modes, output=run_file, overwrite=overwrite, progress=progress)
    save_report(run, picture, overwrite=overwrite)
    console.print_warnings(run.warnings)
    if as_json:
        console.print_json(run.to_dict() | {"picture": str(picture), "run": str(run_file)})
    else:
        console.print_figures(run)
        print(f"Picture: {picture}\nRun:     {run_file}\nNext:    hwtoolkit measure --help")
    if show:
        show_report(run)


@options.with_modes
def measure(
    choice: options.ModeChoice,
    bench: options.BenchOption = "sim-ideal",
    assignments: options.SetOption = None,
    calibration: options.CalibrationOption = None,
    realizations: Annotated[int, Option(help="How many times to sweep through the modes.")] = 1,
    seed: options.SeedOption = 0,
    output: Annotated[
        Path | None,
        Option("--output", "-o", help="A run (.h5), written as measured; or .csv, .npz, .mat."),
    ] = None,
    keep_frames: Annotated[
        bool, Option("--keep-frames", help="Store the raw frames in the run.")
    ] = False,
    overwrite: options.OverwriteOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """Measure a crosstalk matrix on a bench."""
    from hwtoolkit.files.export import EXPORT_ENDINGS
    from hwtoolkit.files.hdf import HDF_ENDINGS
    from hwtoolkit.files.paths import claim, file_format

    settings = options.settings_from(bench, assignments, calibration)
    modes = choice.build(settings.link.build())
    recorded = output is not None and (
        file_format(output, HDF_ENDINGS + EXPORT_ENDINGS) in HDF_ENDINGS
    )
    if keep_frames and not recorded:
        raise InputError("--keep-frames needs a run file to keep them in. Add -o run.h5.")
    if output is not None:
        claim(output, overwrite)

    with opened(settings, seed) as devices, console.progress_bar("Measuring") as progress:
        try:
            run = hw.measure(
                devices,
                modes,
                realizations,
                output=output if recorded else None,
                keep_frames=keep_frames,
                overwrite=overwrite,
                progress=progress,
            )
        except (Exception, KeyboardInterrupt) as error:
            if (partial := getattr(error, "run", None)) is not None:
                error.add_note(_rescue(partial, output))
            raise
    console.print_result(run, as_json)
    if output is not None and not recorded:
        run.save(output, overwrite=overwrite)


def _rescue(run: "hw.Run", output: Path | None) -> str:
    """Save a stopped run that had no run file, and say where."""
    name = Path("hwtoolkit") if output is None else output.with_suffix("")
    file = next(p for p in _numbered(Path(f"{name}-stopped.h5")) if not p.exists())
    try:
        run.save(file)
    except HwtoolkitError as error:
        return f"The columns measured so far could not be saved. {error}"
    return f"The columns measured so far are in {file}."


def _demo_picture(folder: Path, overwrite: bool) -> Path:
    """The first name in a folder that neither a picture nor a run has taken."""
    names = _numbered(folder / "hwtoolkit-demo.png")
    return next(p for p in names if overwrite or not (p.exists() or p.with_suffix(".h5").exists()))


def _numbered(path: Path) -> Iterator[Path]:
    yield path
    yield from (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
