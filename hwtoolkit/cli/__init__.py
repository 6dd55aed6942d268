"""The ``hwtoolkit`` command. Commands import what they need when they run, so help is quick."""

import io
import sys
from typing import Annotated

import typer

from hwtoolkit import __version__
from hwtoolkit.cli import (
    analyzing,
    calibrating,
    comparing,
    console,
    hardware,
    measuring,
    preparing,
    results,
    studies,
)
from hwtoolkit.cli.allocator import share_one_heap
from hwtoolkit.cli.helptext import PlainCommand, PlainGroup
from hwtoolkit.errors import HwtoolkitError, InputError
from hwtoolkit.files.elsewhere import collecting_notices

app = typer.Typer(cls=PlainGroup, pretty_exceptions_enable=False, rich_markup_mode=None)
# The help lists the commands in this order, which is the order in which a user needs them.
_STARTING = measuring.demo, preparing.init, hardware.devices, hardware.check
_PREPARING = calibrating.calibrate, calibrating.lut, preparing.modes, preparing.hologram
_MEASURING = measuring.measure, measuring.adapt, comparing.compare, measuring.gui
_STUDYING = studies.simulate, studies.theory, studies.paper, results.report, results.export
for _command in (*_STARTING, *_PREPARING, *_MEASURING, analyzing.analyze, *_STUDYING):
    app.command(cls=PlainCommand)(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"hwtoolkit {__version__}")
        raise typer.Exit


@app.callback()
def _hwtoolkit(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Measure the crosstalk of spatial modes of light. Start with: hwtoolkit demo"""


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit, with 2 after a user's mistake and 1 after a failed measurement."""
    share_one_heap()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a Windows pipe has no π
    try:
        with collecting_notices(lambda notice: console.print_warnings([str(notice)])) as moved:
            app(arguments, prog_name="hwtoolkit")
    except SystemExit as stop:
        # After a success, a script would go on to read the old file under the name that it gave.
        if not stop.code and any(notice.stale for notice in moved):
            sys.exit(2)
        raise
    except HwtoolkitError as error:
        print(f"Error: {error}", *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
