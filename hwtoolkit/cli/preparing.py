"""The commands that plan a measurement and open no device: init, modes and hologram."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import hwtoolkit as hw
from hwtoolkit.cli import console, options, timelimit
from hwtoolkit.cli.outputs import output_option
from hwtoolkit.files.elsewhere import written

_KINDS = "link, free-space, image, fourier, fiber or unknown"


@options.with_panels
def init(
    choice: options.ModeChoice,
    file: Annotated[Path, Argument(help="The file to write.")] = Path("bench.toml"),
    system: Annotated[
        str | None, Option(metavar="KIND", help=f"Write a short file for this table: {_KINDS}.")
    ] = None,
    bench: options.BenchOption = "sim-ideal",
    assignments: options.SetOption = None,
    calibration: options.CalibrationOption = None,
    overwrite: options.OverwriteOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """Write a bench file with every key explained, or a short one for a --system."""
    from hwtoolkit.files.paths import replacing
    from hwtoolkit.settings.benchfile import checked_settings
    from hwtoolkit.settings.scale import distance_warnings
    from hwtoolkit.settings.starter import starter_tables, starter_text

    overrides = options.overrides_from(assignments, calibration) | choice.as_overrides()
    if system is None:
        settings, text = hw.load_settings(bench, overrides), None
    else:
        tables = starter_tables(system, bench, overrides)
        text = starter_text(tables, settings := checked_settings(tables))
    console.print_warnings(distance_warnings(settings))
    if settings.modes is not None:
        options.ModeChoice().on(settings, matrix=False)  # refuses modes that the system lacks
    if text is None:
        file = hw.write_bench_file(file, settings, overwrite=overwrite)
    else:
        with replacing(file, overwrite) as scratch:
            scratch.write_text(text, encoding="utf-8")
        file = written(file)
    if as_json:
        console.print_json({"file": str(file)})
    else:
        print(f"Wrote {file}. Edit it, then: hwtoolkit measure --bench {file}")


@options.with_panels
def modes(
    choice: options.ModeChoice,
    bench: options.BenchOption = "sim-ideal",
    assignments: options.SetOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """List a bench's modes, with their true sizes on the SLM and the camera."""
    from hwtoolkit.cli.modelist import mode_facts, print_modes
    from hwtoolkit.settings.scale import distance_warnings, waist_warnings

    settings = options.settings_from(bench, assignments)
    chosen = choice.on(settings, matrix=False)
    facts = mode_facts(settings, chosen)
    if as_json:  # the two calls above have printed these warnings
        waist = chosen.parameters.get("waist")
        warnings = [*distance_warnings(settings), *waist_warnings(settings, waist)]
        console.print_json(facts | {"warnings": warnings})
    else:
        print_modes(settings, facts)


@options.with_panels
def hologram(
    choice: options.ModeChoice,
    bench: options.BenchOption = "sim-ideal",
    assignments: options.SetOption = None,
    calibration: options.CalibrationOption = None,
    output: Annotated[
        Path, output_option("A folder; or an image's name, numbered for each mode.")
    ] = Path("holograms"),
    image_format: Annotated[str, Option("--format", help="In a folder: png, bmp or tif.")] = "png",
    seed: options.SeedOption = 0,
    realization: Annotated[int, Option(help="Which screen, if an SLM makes turbulence.")] = 0,
    overwrite: options.OverwriteOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """Write holograms as images of the whole panel, with a table of their launched power."""
    from hwtoolkit.files.earliersets import HOLOGRAM_HEADINGS, EarlierSets
    from hwtoolkit.files.images import check_format, write_levels, write_mirrors
    from hwtoolkit.files.paths import claim, replacing
    from hwtoolkit.measurement.transmitter import Transmitter
    from hwtoolkit.measurement.turbulence import ScreenEncoder
    from hwtoolkit.optics.modes.families import FAMILIES
    from hwtoolkit.results.calibration import calibration_for
    from hwtoolkit.results.export import column_name, write_csv

    settings = options.settings_from(bench, assignments, calibration)
    chosen = choice.on(settings, matrix=False)
    named = output.suffix[1:].isalpha() and not output.is_dir()
    model = output if named else output / f"{chosen.family}.{image_format.lstrip('.')}"
    check_format(model, settings.slm.bit_depth)
    digits = max(3, len(str(len(chosen) - 1)))  # so that the names sort in the modes' order
    files = [model.with_stem(f"{model.stem}_{j:0{digits}}") for j in range(len(chosen))]
    if named and len(chosen) == 1:
        files = [model]
    table = model.with_suffix(".csv")
    transmitter = Transmitter(settings, chosen, seed, calibration_for(settings))
    screens = {}
    if (panel := settings.screen_slm) is not None:
        check_format(model, panel.bit_depth)
        encoder = ScreenEncoder(settings, panel, seed)
        screens[model.with_stem(f"{model.stem}_screen")] = encoder.levels(encoder.at(realization))
    for file in (*files, *screens, table):
        claim(file, overwrite)
    earlier = EarlierSets(model.parent)
    if overwrite:
        for stem in [model.stem] if named else [*FAMILIES, "array"]:
            earlier.add_holograms(stem)

    powers, write = [], write_levels if settings.slm.traits.delays else write_mirrors
    # No old image is replaced until all new images are made, so a failure leaves the old set whole.
    with timelimit.showing_progress("Encoding") as progress, ExitStack() as finished:
        for file, levels in screens.items():
            write_levels(finished.enter_context(replacing(file, overwrite)), levels)
        for index, file in enumerate(files):
            made = transmitter.encode_own(index, realization)
            write(finished.enter_context(replacing(file, overwrite)), made.levels)
            powers.append(made.power)
            progress(len(powers), len(files))
    files, screen = [written(file) for file in files], [written(file) for file in screens]
    names = [column_name(chosen.family, label) for label in chosen.labels]
    rows = zip([file.name for file in files], names, powers, strict=True)
    with replacing(table, overwrite) as scratch:
        write_csv(scratch, [HOLOGRAM_HEADINGS, *rows])
    warnings = [*transmitter.warnings, *earlier.remove_all_but([*files, *screen, table])]

    console.print_warnings(warnings)
    if as_json:
        paths = {"files": list(map(str, files)), "screen": next(map(str, screen), None)}
        facts = {"labels": chosen.labels, **paths, "launched_power": powers, "warnings": warnings}
        console.print_json(facts)
    else:
        print(f"Wrote {len(files)} hologram{'s' * (len(files) > 1)}, listed in {written(table)}.")
