"""The options that commands share, and the settings and modes that they stand for."""

# ruff: noqa: RUF009, since _mode, _family and _merit return dataclass fields

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import hwtoolkit as hw
from hwtoolkit.cli import completion
from hwtoolkit.cli.console import print_warnings
from hwtoolkit.errors import InputError, require_count

if TYPE_CHECKING:
    from hwtoolkit.optics.modes.base import Modes
    from hwtoolkit.results.base import Judged

DEFAULT_COUNT = 21  # modes; it completes the six lowest groups of equal order 2p + |l|
_FAMILY_HELP = (
    "svd, lg, bg, hg, lp, pixel, hadamard or plane-wave. The default is the bench file's; else svd "
    "on a link, lp for a fibre, and otherwise lg."
)


def _panel_field(
    panel: str, metavar: str, text: str, default: float | None = None, **more: Any
) -> Any:
    """Return a dataclass field that ``with_panels`` turns into an option in a panel of the help."""
    option = Option(
        default, metavar=metavar, help=text, rich_help_panel=panel, show_default=False, **more
    )
    return field(default=default, metadata={"option": option})


_mode = functools.partial(_panel_field, "Modes")
_family = functools.partial(_mode, "NAME", autocompletion=completion.families)
_merit = functools.partial(_panel_field, "Figures of merit")

BenchOption = Annotated[
    str,
    Option(
        "--bench",
        metavar="NAME|FILE",
        help="sim-ideal, sim-lab, sim-dirty, sim-dmd, or a TOML file.",
        autocompletion=completion.benches,
    ),
]
SetOption = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Override a key of the bench file. Repeatable.",
        autocompletion=completion.keys,
    ),
]
CalibrationOption = Annotated[
    Path | None, Option("--calibration", help="A file from 'hwtoolkit calibrate'.")
]
SeedOption = Annotated[int, Option("--seed", help="Fixes the screens and the simulator's noise.")]
JsonOption = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
OverwriteOption = Annotated[bool, Option("--overwrite", help="Replace files that exist.")]
ShowOption = Annotated[bool, Option("--show", help="Open the picture in a window.")]


@dataclass(frozen=True)
class ModeChoice:
    """The options of the "Modes" panel."""

    family: str | None = _family(_FAMILY_HELP)
    count: int | None = _mode("N", f"The first N modes (default {DEFAULT_COUNT}; for lp, all).")
    labels: str | None = _mode("LIST", 'Or these modes: "0,0 0,2 1,-2".')
    charges: str | None = _mode("LIST", "Or these charges with p = 0: -6..6:2 or 1,3,-3.")
    waist: str | None = _mode("LENGTH", "Of lg, bg and hg, on the SLM: 0.66mm. A link's is scaled.")
    focus: str | None = _mode("LENGTH", "Where they converge: 1km, or inf for nowhere.")
    beta: float | None = _mode("PER_METRE", "Of bg modes.")
    modes_file: Path | None = _mode("FILE", "Or your own: a .npy stack across the SLM's aperture.")
    receive_family: str | None = _family("Of the received basis, if it is not the sent one.")
    receive_count: int | None = _mode("N", "The received basis's first N modes.")

    def on(self, settings: "hw.Settings", *, matrix: bool = True) -> "Modes":
        """Build the chosen modes of a bench. Too many for a ``matrix`` are refused at once."""
        from hwtoolkit.settings.scale import waist_warnings

        modes = self._build(settings, matrix)
        print_warnings(waist_warnings(settings, modes.parameters.get("waist")))
        return modes

    def for_trial(self, settings: "hw.Settings") -> "Modes | None":
        """Build the modes that test a calibration, or return None to leave the choice to it.

        The bench file's [modes] serve if they are beams that should cross the bench unmixed.
        """
        from hwtoolkit.optics.modes.base import bases_of
        from hwtoolkit.optics.modes.families import family_named
        from hwtoolkit.settings.bench import system_of

        if self != ModeChoice():
            return self.on(settings)
        if settings.modes is None or not system_of(settings).has_model:
            return None
        modes = self.on(settings)
        beams = bases_of(modes).of_one_set and family_named(modes.family).in_plane is None
        return modes if beams and len(modes) > 1 else None

    def as_overrides(self) -> dict[str, object]:
        """Return the given options as overrides of the bench file's [modes]."""
        if self.modes_file is not None:
            raise InputError("A bench file cannot hold --modes-file. Give it to each command.")
        return {f"modes.{name}": one for name, one in vars(self).items() if one is not None}

    def _build(self, settings: "hw.Settings", matrix: bool) -> "Modes":
        from hwtoolkit.files.paths import read_array
        from hwtoolkit.measurement.choice import completed_choice, own_modes
        from hwtoolkit.optics.modes.base import MOST_SENT
        from hwtoolkit.optics.modes.families import registered_family

        given = {name: value for name, value in vars(self).items() if value is not None}
        if (file := given.pop("modes_file", None)) is None:
            family = registered_family(completed_choice(settings, given)["family"])
            # Grids take no time to build, and measuring gives them a higher limit.
            if matrix and family.in_plane is None and (count := self._count()) > MOST_SENT:
                require_count("The number of modes", count, MOST_SENT)
            return hw.bench_modes(settings, **given)
        if given.keys() - {"receive_family", "receive_count"}:
            raise InputError(
                "--modes-file gives the modes whole. Leave out the other mode options."
            )
        return own_modes(settings, read_array(file), self.receive_family, self.receive_count)

    def of_link(
        self, settings: "hw.Settings", purpose: str, *, matrix: bool = True
    ) -> "hw.ModeSet":
        """Build the chosen modes for a ``purpose`` that needs a link and the link's own modes."""
        from hwtoolkit.settings.bench import link_of

        link_of(settings, purpose, "; or use 'hwtoolkit measure', which simulates any system")
        if not isinstance(modes := self._build(settings, matrix), hw.ModeSet):
            raise InputError(
                f"{purpose} takes the same modes of a link at both ends. Use the family svd, lg, "
                "bg or hg, without --receive-family and --receive-count."
            )
        return modes

    def _count(self) -> int:
        from hwtoolkit.optics.modes.labels import parse_charges
        from hwtoolkit.settings.modes import parse_labels

        listed = parse_labels(self.labels) or parse_charges(self.charges) or ()
        return max(self.count or 0, len(listed))


@dataclass(frozen=True)
class Terms:
    """The options of the "Figures of merit" panel."""

    snr: float = _merit("DB", "All launched power over one mode's noise (default 30).", 30.0)
    rate: float | None = _merit(
        "BITS", "An outage is less, in bit/s/Hz (half of a perfect link's)."
    )
    subset: int | None = _merit("K", "Choose the best K modes (else the best number).")

    def check(self, count: int) -> None:
        """Raise InputError if these terms are unusable for ``count`` modes."""
        from hwtoolkit.optics.merit import require_terms

        require_terms(count, self.snr, self.rate, self.subset)

    def on(self, result: "Judged") -> "Judged":
        """Return a copy of a result that shows its figures of merit for these terms."""
        from hwtoolkit.results.base import with_terms

        return with_terms(result, self.snr, self.rate, self.subset)


def with_panels(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of a command's ``ModeChoice`` and ``Terms`` as its options.

    If the command has an option with the name of a field, that option replaces the field.
    """
    given = inspect.signature(command).parameters
    parameters = [one for one in given.values() if one.annotation not in (ModeChoice, Terms)]
    panels = {name: one.annotation for name, one in given.items() if one not in parameters}
    spread = {kind: [f for f in fields(kind) if f.name not in given] for kind in panels.values()}
    for one in (one for panel in spread.values() for one in panel):
        option, kind = one.metadata["option"], inspect.Parameter.POSITIONAL_OR_KEYWORD
        parameters.append(inspect.Parameter(one.name, kind, default=option, annotation=one.type))

    @functools.wraps(command)
    def gathered(**values: Any) -> None:
        for name, kind in panels.items():
            values[name] = kind(**{one.name: values.pop(one.name) for one in spread[kind]})
        command(**values)

    gathered.__dict__["__signature__"] = inspect.Signature(parameters)
    gathered.__annotations__ = {one.name: one.annotation for one in parameters}
    return gathered


def settings_from(
    bench: str, assignments: list[str] | None, calibration: Path | None = None
) -> "hw.Settings":
    """Load the settings that ``--bench``, ``--set`` and ``--calibration`` describe."""
    from hwtoolkit.settings.scale import distance_warnings

    settings = hw.load_settings(bench, overrides_from(assignments, calibration))
    print_warnings(distance_warnings(settings))
    return settings


def overrides_from(assignments: list[str] | None, calibration: Path | None) -> dict[str, object]:
    """Return the overrides that ``--set`` and ``--calibration`` give, by dotted key."""
    from hwtoolkit.settings.benchfile import parse_override

    overrides = dict(map(parse_override, assignments or []))
    return overrides | ({"calibration.file": calibration} if calibration else {})
