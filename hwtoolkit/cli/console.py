"""What commands print. Results go to standard output; progress and warnings to standard error."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from rich.table import Table

from hwtoolkit.units import format_decibels

if TYPE_CHECKING:
    from hwtoolkit.measurement.run import Run

_MOST_ROWS = 50


def print_json(values: Mapping[str, object]) -> None:
    """One strict JSON object."""
    print(json.dumps(values, allow_nan=False))


def print_table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """A table whose cells are plain text. A long one is cut short."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in headings:
        table.add_column(heading, justify="right")
    for row in rows[:_MOST_ROWS]:
        table.add_row(*row)
    Console(markup=False, emoji=False, highlight=False).print(table)
    if len(rows) > _MOST_ROWS:
        print(f"... and {len(rows) - _MOST_ROWS} more; --json lists them all.")


def print_warnings(warnings: Iterable[str]) -> None:
    """Each warning on its own line."""
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)


def print_run(run: "Run") -> None:
    """A run's figures, mode by mode and overall."""
    from hwtoolkit.optics.modes.labels import label_text

    columns = {"efficiency": run.efficiency}
    if run.realizations > 1:
        columns["std"] = run.efficiency_std
    if (kept := run.oam_efficiency) is not None:
        columns["keeps charge"] = kept
    columns |= {"outside basis": run.outside, "received": run.received_power}
    rows = [
        [label_text(label), *(f"{value:.4f}" for value in values)]
        for label, *values in zip(run.labels, *columns.values(), strict=True)
    ]
    print_table(["mode", *columns], rows)
    print_figures(run)


def print_figures(run: "Run") -> None:
    """The line that sums a run up."""
    print(
        f"{len(run.labels)} {run.family} modes: crosstalk {format_decibels(run.crosstalk_db)}, "
        f"worst column {format_decibels(run.worst_crosstalk_db)}, "
        f"noise floor {format_decibels(run.noise_floor_db)}, MDL {format_decibels(run.mdl_db, 2)}"
    )


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    """A function of (done, total) that moves a bar, if a terminal is there to see it."""
    console = Console(stderr=True)
    with Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    ) as bar:
        task = bar.add_task(title, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
