"""Printing for commands: results to standard output, progress and warnings to standard error."""

import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from rich.table import Table

import hwtoolkit as hw
from hwtoolkit.files.elsewhere import notices, save_somewhere, written
from hwtoolkit.units import format_decibels, format_quantity, format_setting

if TYPE_CHECKING:
    from hwtoolkit.optics.arrays import Reals
    from hwtoolkit.results.base import Result

_ABOVE = "leaks above floor"
_MOST_ROWS = 50  # rows of a table; about one screen, so that the summary is not far from its top


def print_json(values: Mapping[str, Any], result: "Result | None" = None) -> None:
    """Print one strict JSON object: any result's figures, ``values``, and files saved elsewhere."""
    if moved := notices():
        warnings = [*values.get("warnings", ()), *map(str, moved)]
        places = {str(one.requested): str(written(one.requested)) for one in moved}
        values = {**values, "warnings": warnings, "saved_elsewhere": places}
    if result is None:
        print(json.dumps(values, allow_nan=False))
    else:
        from hwtoolkit.results.base import json_pieces

        sys.stdout.writelines(json_pieces(result, values))
        print()


def print_table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Print a table of plain text. A long table is cut short."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in headings:
        table.add_column(heading, justify="right")
    for row in rows[:_MOST_ROWS]:
        table.add_row(*row)
    # Left to the terminal's width, a wide table would lose the ends of its headings and numbers.
    Console(markup=False, emoji=False, highlight=False, width=1000).print(table)
    if len(rows) > _MOST_ROWS:
        print(f"... and {len(rows) - _MOST_ROWS} more; --json lists them all.")


def print_warnings(warnings: Iterable[str]) -> None:
    """Print each warning on a line of its own, to standard error."""
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)


def print_result(result: "Result", as_json: bool, warnings: Sequence[str] = ()) -> None:
    """Print a result's figures, mode by mode and overall. Then print its and any other warnings."""
    from hwtoolkit.optics.modes.labels import label_text

    warnings = [*result.warnings, *warnings]
    if as_json:
        print_json({"warnings": warnings}, result)
    else:
        if _has_matrix(result) and (columns := _columns(result)):
            formats = [_format_of(name) for name in columns]
            table = zip(map(label_text, result.labels), *columns.values(), strict=True)
            rows = [[name, *map(format, values, formats)] for name, *values in table]
            print_table(["mode", *columns], rows)
        print_figures(result)
    print_warnings(warnings)


def save_and_print(run: "hw.Run", output: Path | None, overwrite: bool, as_json: bool) -> None:
    """Save a run and then print it, even if saving fails. The JSON tells where the file went."""
    try:
        if output is not None:
            save_somewhere(output, run.save, overwrite)
    finally:
        print_result(run, as_json)


def print_study(points: "Sequence[hw.Simulation]", as_json: bool, warnings: Sequence[str]) -> None:
    """Print a single simulation in full, or a line for each point of a sweep."""
    if not points[0].swept:
        print_result(points[0], as_json, warnings)
        return
    if as_json:
        print_json(study_dict(points, warnings))
    else:
        figures = ["mean efficiency", "lowest", "crosstalk", "worst column", "realizations"]
        rows = []
        for point in points:
            shares = (f"{value:.4f}" for value in (point.efficiency.mean(), point.efficiency.min()))
            decibels = map(format_decibels, (point.crosstalk_db, point.worst_crosstalk_db))
            swept = map(format_setting, point.swept.values())
            rows.append([*swept, *shares, *decibels, str(point.realizations)])
        print_table([*points[0].swept, *figures], rows)
    print_warnings(_all_warnings(points, warnings))


def study_dict(points: "Sequence[hw.Simulation]", warnings: Sequence[str]) -> dict[str, Any]:
    """Return a sweep's keys, points and warnings as plain values for JSON."""
    keys, values = list(points[0].swept), [{"swept": dict(p.swept)} | p.to_dict() for p in points]
    return {"sweep": keys, "points": values, "warnings": _all_warnings(points, warnings)}


def print_figures(result: "Result") -> None:
    """Print the lines that sum a result up."""
    from hwtoolkit.optics.merit import merit_lines
    from hwtoolkit.optics.turbulence.air import turbulence_text
    from hwtoolkit.results.base import Statistics, modes_text, screen_link_of, shown_merit
    from hwtoolkit.results.diagnosis import unavailable_lines
    from hwtoolkit.results.floor import floor_line

    lacking, found = (result.unavailable, result.found) if isinstance(result, hw.Run) else ({}, {})
    if not _has_matrix(result):
        return _print_found(found)
    keys = "crosstalk_db", "worst_crosstalk_db", "noise_floor_db"
    figures = [
        f"{name} {format_decibels(getattr(result, key))}"
        for key, name in zip(keys, ("crosstalk", "worst column", "camera noise"), strict=True)
        if hasattr(result, key) and key not in lacking
    ]
    lines = []
    if isinstance(result, Statistics):
        figures.append(f"MDL {format_decibels(result.mdl_db, 2)}")
        merit = shown_merit(result)
        if "capacity" not in lacking:
            lines = merit_lines(merit)
        elif math.isfinite(joint := merit.joint_capacity):
            lines = [f"Joint capacity at an SNR of {merit.snr_db:g} dB: {joint:.1f} bit/s/Hz"]
    print(f"{modes_text(result)}: {', '.join(figures)}", *lines, sep="\n")
    if isinstance(result, hw.Run):
        # An imported matrix or a recording comes from no bench that could be calibrated here.
        if "launched_power" not in lacking or result.record.setup.calibration.get("steps"):
            print(floor_line(result))
        _print_groups_and_loss(result)
    if isinstance(result, hw.Adaptation):
        _print_gain(result, merit.snr_db)
    _print_found(found)
    for line in unavailable_lines(lacking):
        print(line)
    if not result.turbulence.still and (link := screen_link_of(result)):
        print("Turbulence:", turbulence_text(result.turbulence, link, result.link is not None))
    elif result.link and (not isinstance(result, hw.Run) or isinstance(result, hw.Adaptation)):
        print("The air is still. For turbulence, add --set turbulence.cn2=4e-14.")
    if isinstance(result, hw.Simulation) and result.screens:
        print(
            f"{result.realizations} realizations of {result.screens} screens, on "
            f"{result.grid_size} points a side, {format_quantity(result.grid_pitch, 'm', 3)} apart"
        )


def _print_groups_and_loss(run: "hw.Run") -> None:
    """Print the crosstalk between groups where light mixes within them, and any known loss."""
    from hwtoolkit.results.groups import GROUP_FIGURE, groups_matter, groups_of

    if groups_matter(setup := run.record.setup) and (groups := groups_of(setup)):
        if reason := run.unavailable.get(GROUP_FIGURE):
            print(f"There is no crosstalk between groups. {reason}")
        else:
            figure = format_decibels(run.group_crosstalk_db, 2)
            print(f"Crosstalk between {len(set(groups))} groups of modes: {figure}")
    if math.isfinite(loss := run.insertion_loss_db):
        print(f"Insertion loss: {loss:z.2f} dB against the calibrated empty bench")


def _print_gain(run: "hw.Adaptation", snr_db: float) -> None:
    """Print how the adapted modes compare with the plain modes, overall and round by round."""
    before = run.before
    if math.isfinite(run.before_db):
        capacity = before.merit(snr_db).capacity
        rate = f" capacity {capacity:.1f}," * math.isfinite(capacity)
        where = "air" if run.link else "system"
        where += ", with the two bases paired in their order" * (" to " in before.family)
        print(
            f"Plain {before.family} modes in the same {where}: crosstalk "
            f"{format_decibels(run.before_db)},{rate} mean efficiency "
            f"{before.efficiency.mean():.3f} against {run.efficiency.mean():.3f}."
        )
    took = format_quantity(run.measuring_time, "s", 3)
    print(f"The matrix of {run.basis_count} modes took {took}.")
    if run.realizations > 1:
        rounds = list(zip(run.round_times, run.ages, run.gains_db, strict=True))
        # Up to 20 evenly spaced rounds show the trend, and keep the table on one screen.
        shown = rounds[:: math.ceil(len(rounds) / 20)]
        digits = 3 if shown[1][0] - shown[0][0] < 0.02 else 2  # so that no two rows look alike
        rows = [
            [f"{time:.{digits}f}", format_quantity(age, "s", 2), f"{gain:.1f}"]
            for time, age, gain in shown
        ]
        print_table(["time (s)", "age of the modes", "gain (dB)"], rows)
        if len(shown) < len(rounds):
            print(f"Those are {len(shown)} of {len(rounds)} rounds. --json has all.")


def _has_matrix(result: "Result") -> bool:
    """Tell whether a result holds more than only fields, or the charge of a single frame."""
    if not isinstance(result, hw.Run):
        return True
    return "crosstalk" not in result.unavailable and "purity" not in result.found


def _print_found(found: Mapping[str, float]) -> None:
    """Print what an analysis found out about its frames."""
    if "purity" in found:
        second = ""
        if "second_charge" in found:
            second = f"; l = {found['second_charge']:+.0f} holds {found['second_share']:.1%}"
        charge = round(found["charge"])
        signed = f" (l = {charge:+d} on the sideband below)" * (charge != 0)
        print(f"Charge:  |l| = {abs(charge)}{signed}")
        print(f"Purity:  {found['purity']:.2%} of the power has that charge{second}")
        mode = f"({found['mode_p']:.0f}, {found['mode_l']:.0f})"
        print(f"Mode:    Laguerre-Gauss {mode}, with an efficiency of {found['efficiency']:.4f}")
    if found:
        print(f"Carrier: ({found['carrier_x']:z.5f}, {found['carrier_y']:z.5f}) cycles per pixel")
    if "center_x" in found:
        size = "waist" if "waist" in found else "aperture_radius"
        print(
            f"Centre:  ({found['center_x']:.2f}, {found['center_y']:.2f}); {size} "
            f"{found[size]:.2f} pixels, with {found['defocus']:z.3f} waves of defocus there"
        )


def _columns(result: "Result") -> "dict[str, Reals]":
    """Return the known figures of each mode, under their headings in the table."""
    from hwtoolkit.results.base import shown_merit

    if isinstance(result, hw.Prediction) and result.normalisation == "launched":
        return {
            "efficiency, of launched": result.efficiency,
            "of received (estimate)": result.efficiency_of_received,
            "received": result.received_power,
        }
    columns = {"efficiency": result.efficiency}
    sampled = result if isinstance(result, hw.Run | hw.Simulation) else None
    if sampled and sampled.realizations > 1:
        columns |= {"std": sampled.efficiency_std, "std error": sampled.efficiency_sem}
    if (kept := result.oam_efficiency) is not None:
        columns["same charge"] = kept
    if sampled:
        columns |= {"outside": sampled.outside, "received": sampled.received_power}
        columns["SINR (dB)"] = shown_merit(sampled).sinr_db
    if isinstance(result, hw.Run):
        clear = result.above_floor
        own = clear.diagonal() if result.record.setup.paired else 0
        # The product is NaN for a column whose floor is unknown.
        columns[_ABOVE] = clear.sum(axis=0) - own + 0 * result.bench_floor[0]
    return {name: values for name, values in columns.items() if not all(map(math.isnan, values))}


def _format_of(heading: str) -> str:
    """Return the format of the numbers in a column of the table of modes."""
    return ".0f" if heading == _ABOVE else ".1f" if "dB" in heading else ".4f"


def _all_warnings(points: "Sequence[hw.Simulation]", more: Sequence[str]) -> list[str]:
    return list(dict.fromkeys([*(text for point in points for text in point.warnings), *more]))


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function of (done, total) that moves a progress bar in a terminal."""
    console = Console(stderr=True)
    parts, hidden = (*Progress.get_default_columns(), MofNCompleteColumn()), not console.is_terminal
    bar = Progress(*parts, console=console, transient=True, redirect_stdout=False, disable=hidden)
    with bar:
        task = bar.add_task(title, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
