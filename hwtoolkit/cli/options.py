"""The options that commands share, and the settings and modes that they stand for."""

import inspect
import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import hwtoolkit as hw
from hwtoolkit.errors import InputError, suggest
from hwtoolkit.units import parse_quantity

if TYPE_CHECKING:
    from hwtoolkit.optics.modes.labels import Pair

DEFAULT_COUNT = 21
_FAMILIES = ("svd", "lg", "bg", "hg")


def _mode_option(name: str, metavar: str, text: str) -> Any:
    return Option(name, metavar=metavar, help=text, rich_help_panel="Modes", show_default=False)


BenchOption = Annotated[
    str, Option("--bench", metavar="NAME|FILE", help="sim-ideal, or a TOML bench file.")
]
SetOption = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override a key of the bench file. Repeatable."),
]
SeedOption = Annotated[int, Option("--seed", help="Fixes the simulator's noise.")]
JsonOption = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
OverwriteOption = Annotated[bool, Option("--overwrite", help="Replace files that exist.")]
ShowOption = Annotated[bool, Option("--show", help="Open the picture in a window.")]

FamilyOption = Annotated[
    str | None, _mode_option("--family", "NAME", "svd (default), lg, bg or hg.")
]
CountOption = Annotated[
    int | None, _mode_option("--count", "N", f"The first N modes (default {DEFAULT_COUNT}).")
]
LabelsOption = Annotated[
    str | None, _mode_option("--labels", "LIST", 'Or these modes: "0,0 0,2 1,-2".')
]
ChargesOption = Annotated[
    str | None, _mode_option("--charges", "LIST", "Or these charges with p = 0: -6..6:2 or 1,3,-3.")
]
WaistOption = Annotated[
    str | None, _mode_option("--waist", "LENGTH", "Of lg, bg and hg modes, in link units: 12mm.")
]
FocusOption = Annotated[
    str | None, _mode_option("--focus", "LENGTH", "Where they converge: 1km, or inf for nowhere.")
]
BetaOption = Annotated[float | None, _mode_option("--beta", "PER_METRE", "Of bg modes.")]
ArrayOption = Annotated[
    Path | None,
    _mode_option("--modes-file", "FILE", "Or your own: a .npy stack across the transmit aperture."),
]


def settings_from(bench: str, assignments: list[str] | None) -> "hw.Settings":
    """The settings for ``--bench`` and ``--set``."""
    from hwtoolkit.files.benchfile import parse_override

    return hw.load_settings(bench, dict(map(parse_override, assignments or [])))


def modes_from(
    link: "hw.Link",
    family: str | None,
    count: int | None,
    labels: str | None,
    charges: str | None,
    waist: str | None,
    focus: str | None,
    beta: float | None,
    modes_file: Path | None,
) -> "hw.ModeSet":
    """The modes for the options of the "Modes" panel."""
    if modes_file is not None:
        from hwtoolkit.files.paths import read_array

        if any(given is not None for given in (family, count, labels, charges, waist, focus, beta)):
            raise InputError(
                "--modes-file gives the modes whole. Leave out the other mode options."
            )
        return hw.array_modes(link, read_array(modes_file))

    family = (family or "svd").lower()
    if family not in _FAMILIES:
        raise InputError(f"{family!r} is not a family of modes. {suggest(family, _FAMILIES)}")
    if sum(given is not None for given in (count, labels, charges)) > 1:
        raise InputError("--count, --labels and --charges each choose the modes. Give one of them.")
    if charges is not None and family == "hg":
        raise InputError("Hermite-Gauss modes have no charge. Use --labels or --count.")

    chosen: dict[str, Any] = {"count": DEFAULT_COUNT if count is None else count}
    if labels is not None:
        chosen = {"labels": _parse_labels(labels)}
    elif charges is not None:
        chosen = {"labels": [(0, charge) for charge in _parse_charges(charges)]}
    make = getattr(hw, f"{family}_modes")
    for name, value in {"waist": _length(waist), "focus": _length(focus), "beta": beta}.items():
        if value is not None:
            if name not in inspect.signature(make).parameters:
                raise InputError(f"{family} modes have no {name}. Leave out --{name}.")
            chosen[name] = value
    modes: hw.ModeSet = make(link, **chosen)
    return modes


def _length(text: str | None) -> float | None:
    if text is None:
        return None
    return math.inf if text.strip() == "inf" else parse_quantity(text, "m")


def _parse_labels(text: str) -> "list[Pair]":
    pair = r"([+-]?\d+)\s*,\s*([+-]?\d+)"
    if re.sub(pair, "", text).strip(" ;,()[]"):
        raise InputError(f'Cannot read the labels {text!r}. Write pairs, as in "0,0 0,2 1,-2".')
    return [(int(first), int(second)) for first, second in re.findall(pair, text)]


def _parse_charges(text: str) -> list[int]:
    charges: list[int] = []
    for part in re.split(r"[\s,;]+", text.strip()):
        match = re.fullmatch(r"([+-]?\d{1,4})(?:\.\.([+-]?\d{1,4})(?::([1-9]\d*))?)?", part)
        if match is None:
            raise InputError(
                f"Cannot read the charges {text!r}. Write a list (1,3,-3), a range (-5..5), "
                "or a range with a step (-6..6:2)."
            )
        first, last, step = int(match[1]), int(match[2] or match[1]), int(match[3] or 1)
        charges += range(first, last + 1, step) if last >= first else range(first, last - 1, -step)
    return charges
