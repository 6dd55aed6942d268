"""The commands that measure on a bench: demo, measure, adapt and gui."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import hwtoolkit as hw
from hwtoolkit.cli import console, options, timelimit
from hwtoolkit.cli.opening import opened
from hwtoolkit.cli.outputs import claim_picture, claim_run, output_option, save_picture
from hwtoolkit.errors import HwtoolkitError, InputError
from hwtoolkit.files.elsewhere import numbered, save_somewhere, written
from hwtoolkit.units import parse_quantity

Job = Callable[..., "hw.Run"]  # a function of an open bench and ``progress``


def demo(
    output: Annotated[
        Path | None, output_option("The picture (.png, .pdf, .svg); the run goes beside it.")
    ] = None,
    seed: options.SeedOption = 0,
    show: options.ShowOption = False,
    overwrite: options.OverwriteOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """Measure 21 SVD modes on the simulated bench, and draw every step."""
    from hwtoolkit.gui.report import show_report

    picture = output or Path()
    if picture.is_dir() or not picture.suffix:
        picture = _demo_picture(picture, overwrite)
    claim_picture(picture, overwrite)
    run_file = picture.with_suffix(".h5")
    with hw.open_bench(seed=seed) as bench, timelimit.showing_progress("Measuring") as progress:
        modes = hw.svd_modes(bench.link, options.DEFAULT_COUNT)
        run = hw.measure(bench, modes, output=run_file, overwrite=overwrite, progress=progress)
    picture = save_picture(run, picture, overwrite)
    run_file = written(run_file)
    console.print_warnings(run.warnings)
    if as_json:
        console.print_json(run.to_dict() | {"picture": str(picture), "run": str(run_file)})
    else:
        console.print_figures(run)
        print(f"Picture: {picture}\nRun:     {run_file}\nNext:    hwtoolkit measure --help")
    if show:
        show_report(run)


@options.with_panels
def measure(
    choice: options.ModeChoice,
    terms: options.Terms,
    bench: options.BenchOption = "sim-ideal",
    assignments: options.SetOption = None,
    calibration: options.CalibrationOption = None,
    realizations: Annotated[int, Option(help="How many times to measure the matrix.")] = 1,
    seed: options.SeedOption = 0,
    output: Annotated[
        Path | None, output_option("A run (.h5), written as measured; or .csv, .npz, .mat.")
    ] = None,
    keep_frames: Annotated[
        bool, Option("--keep-frames", help="Store the raw frames in the run.")
    ] = False,
    resume: Annotated[
        bool, Option("--resume", help="Continue or extend the run in the output file.")
    ] = False,
    overwrite: options.OverwriteOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """Measure a crosstalk matrix on a bench."""
    from hwtoolkit.settings.scale import scale_note

    settings = options.settings_from(bench, assignments, calibration)
    modes = choice.on(settings)
    terms.check(len(modes))
    recorded = claim_run(output, overwrite or resume, resumable=True)
    if keep_frames and not recorded:
        raise InputError("--keep-frames needs a run file to keep them in. Add -o run.h5.")
    columns = len(modes) * timelimit.capped(realizations)
    if not resume:  # a resumed run's progress shows how much is left
        timelimit.announce(timelimit.bench_seconds(settings, len(modes.received), columns))
    job = partial(hw.measure, modes=modes, realizations=realizations, keep_frames=keep_frames)
    job = partial(job, output=output if recorded else None, resume=resume, overwrite=overwrite)
    run = _run_on_bench(job, "Measuring", settings, seed, output)
    if not as_json and (note := scale_note(settings, modes.parameters.get("waist"))):
        print(note)
    console.save_and_print(terms.on(run), None if recorded else output, overwrite, as_json)


@options.with_panels
def adapt(
    choice: options.ModeChoice,
    terms: options.Terms,
    bench: options.BenchOption = "sim-ideal",
    assignments: options.SetOption = None,
    calibration: options.CalibrationOption = None,
    count: Annotated[int, Option(help="How many modes to adapt.")] = 10,
    basis: Annotated[
        int | None, Option(metavar="N", help="Within the family's first N modes (about 45).")
    ] = None,
    duration: Annotated[
        str | None, Option(metavar="TIME", help="Go on sending the modes for this long: 30s.")
    ] = None,
    interval: Annotated[
        str | None, Option(metavar="TIME", help="Measure the basis again after this long.")
    ] = None,
    realizations: Annotated[int, Option(help="How often to adapt, each time in new air.")] = 1,
    seed: options.SeedOption = 0,
    output: Annotated[Path | None, output_option("A run (.h5); or .csv, .npz, .mat.")] = None,
    overwrite: options.OverwriteOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """Measure a channel's matrix, send its singular vectors, and see what that gains."""
    from hwtoolkit.measurement.adapting import ADAPTED, default_basis_size

    settings = options.settings_from(bench, assignments, calibration)
    if (choice.labels, choice.charges, choice.modes_file) == (None,) * 3:
        usual = default_basis_size(settings, choice.family, count)
        choice = replace(choice, count=usual if basis is None else basis)
    elif basis is not None:
        raise InputError("The basis is given twice. Leave out --basis, or the list of its modes.")
    modes = choice.on(settings)
    if count == ADAPTED and basis is None:  # a fibre may guide fewer than the default
        count = min(count, len(modes), len(modes.received))
    terms.check(max(count, 1))
    lasts, again = _seconds(duration), _seconds(interval)
    claim_run(output, overwrite)
    # The basis and a round each take two columns for a mode. Without a duration, rounds go on
    # for three intervals.
    columns = 2 * (len(modes) + min(count, len(modes)))
    extra = 3 * (again or 0) if lasts is None else lasts
    once = timelimit.bench_seconds(settings, 0, columns, extra)
    timelimit.announce(timelimit.capped(realizations) * once)
    job = partial(hw.adapt, basis=modes, count=count, duration=lasts, interval=again)
    run = _run_on_bench(partial(job, realizations=realizations), "Adapting", settings, seed, output)
    console.save_and_print(terms.on(run), output, overwrite, as_json)


@options.with_panels
def gui(
    choice: options.ModeChoice,
    run_file: Annotated[
        Path | None, Argument(metavar="[RUN]", help="A run to look through, with no bench.")
    ] = None,
    bench: Annotated[
        str | None,
        Option(
            metavar="NAME|FILE",
            help="sim-ideal (default), sim-lab, sim-dirty, sim-dmd, or a TOML file.",
        ),
    ] = None,
    assignments: options.SetOption = None,
    calibration: options.CalibrationOption = None,
    seed: options.SeedOption = 0,
) -> None:
    """Open the window: set a bench up, align, calibrate, watch and record; or view a run."""
    from hwtoolkit.gui.launch import show_named_bench, show_run

    if run_file is None:
        settings = options.settings_from(bench or "sim-ideal", assignments, calibration)
        show_named_bench(settings, choice.on(settings), bench or "sim-ideal", seed)
    elif bench or assignments or calibration or choice != options.ModeChoice():
        raise InputError("A run is shown as it was measured. Give it alone, or leave it out.")
    else:
        show_run(run_file)


def _seconds(text: str | None) -> float | None:
    return None if text is None else parse_quantity(text, "s")


def _run_on_bench(
    job: Job, title: str, settings: "hw.Settings", seed: int, output: Path | None
) -> "hw.Run":
    """Open a bench, run a job on it with progress, and save what there is if the job stops."""
    with opened(settings, seed) as bench, timelimit.showing_progress(title) as progress:
        try:
            return job(bench, progress=progress)
        except (Exception, KeyboardInterrupt) as error:
            if (stopped := getattr(error, "run", None)) is not None:
                error.add_note(_rescue(stopped, output))
            raise


def _rescue(run: "hw.Run", output: Path | None) -> str:
    """Save a stopped run that had no run file, and return a sentence that says where."""
    name = Path("hwtoolkit") if output is None else output.with_suffix("")
    file = next(p for p in numbered(Path(f"{name}-stopped.h5")) if not os.path.lexists(p))
    try:
        file = save_somewhere(file, run.save, overwrite=False)
    except HwtoolkitError as error:
        return f"The columns measured so far could not be saved. {error}"
    return f"The columns measured so far are in {file}."


def _demo_picture(folder: Path, overwrite: bool) -> Path:
    """Return the demo's first name in a folder that neither a picture nor a run has taken."""
    names = numbered(folder / "hwtoolkit-demo.png")
    return next(p for p in names if overwrite or not (p.exists() or p.with_suffix(".h5").exists()))
