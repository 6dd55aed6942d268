"""Bench files: reading them with overrides, and writing them with comments."""

import copy
import re
import tomllib
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, get_args

import tomli_w
from pydantic import ValidationError
from pydantic.fields import FieldInfo

from hwtoolkit.drivers.panels import PANEL_KEYS
from hwtoolkit.drivers.registry import ROLES
from hwtoolkit.errors import InputError
from hwtoolkit.files.paths import PathLike, read_text, replacing
from hwtoolkit.settings.bench import (
    BENCH_VERSION,
    NEWER_KEYS,
    Settings,
    foreign_keys,
    kind_of_system,
)
from hwtoolkit.settings.hints import setting_problem, shortened, syntax_problem
from hwtoolkit.settings.keys import Table, Unit
from hwtoolkit.settings.overrides import PATH_KEY, apply_overrides
from hwtoolkit.settings.parts import derived_keys
from hwtoolkit.settings.simulator import CRYSTAL_KEYS
from hwtoolkit.settings.slm_tables import DELAY_KEYS, PanelSettings, SLMSettings
from hwtoolkit.settings.spelling import TABLES, spell_choices, spelled_key, spelled_tables
from hwtoolkit.units import format_quantity, parse_quantity

# The benches that need no file. Unit 0 is the first of the simulator's sets of faults.
PRESETS: dict[str, dict[str, Any]] = {
    "sim-ideal": {},
    "sim-lab": {"sim": {"unit": 0}},
    "sim-dirty": {"sim": {"unit": 0, "dirty": True}},
    # An XGA DMD whose pulses trigger a small camera. The light makes the automatic exposure about
    # 40 µs, so that a frame takes 100 µs. The signal makes up for the hologram's loss.
    # Fine fringes leave room for a wide window, which holds what strong turbulence scatters.
    "sim-dmd": {
        "slm": {
            "modulation": "binary",
            "width": 1024,
            "height": 768,
            "pitch": 13.68e-6,
            "aperture_radius": 360,
            "latency": 0,
            "settle_time": 15e-6,
        },
        "camera": {
            "width": 128,
            "height": 128,
            "aperture_radius": 53,
            "carrier_x": 0.36,
            "carrier_y": 0.34,
            "window": 0.22,
            "trigger": "hardware",
        },
        "sim": {
            "counts_computing": True,
            "readout_time": 60e-6,
            "full_well": 1e5,
            "reference_power": 25,
            "signal_power": 130,
        },
    },
}
FILE_HEADING = '# A bench for hwtoolkit. Bare numbers are SI units or pixels; "850 nm" works too.'
_DEEPEST = 32  # levels of tables and lists: settings need five, and Python fails at some hundreds
# Too deep a dotted name is refused before parsing, which takes the square of its length in time.
_DEEP_NAME = re.compile(
    r"""(?m)^[ \t\[]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+)""" + f"{{{_DEEPEST}}}"
)


def load_settings(
    bench: PathLike | Settings = "sim-ideal", overrides: Mapping[str, object] | None = None
) -> Settings:
    """Load and check the settings of a bench, without opening any device.

    The names of presets, tables, keys and choices may be in any case.

    Parameters
    ----------
    bench : str, path or Settings, default "sim-ideal"
        A bench file in TOML, a preset ("sim-ideal", "sim-lab", "sim-dirty" or "sim-dmd"), or
        settings to start from.
    overrides : mapping, optional
        Values that replace those of the bench, by key, as in ``{"link.distance": "2 km"}``.
        Bare numbers are in SI units or pixels. The value None removes a key, so that its default
        holds. A turbulence strength replaces a strength in other terms, such as r0 for Cn². A
        ``panel`` replaces the SLM's size, pitch and bit depth, a ``grating_period`` replaces the
        two carriers, and an ``iris_diameter`` replaces the iris. The reverse holds too. Another
        ``modulation`` brings its own bit depth and encoding, and replaces a default carrier.

    Returns
    -------
    Settings
        Every table of the bench, with its defaults filled in, in SI units and pixels.

    Raises
    ------
    InputError
        If the file cannot be read, or a key is unknown or has a wrong value. The message names
        the key and quotes its line.

    Examples
    --------
    >>> settings = hw.load_settings("sim-ideal", {"link.distance": "2 km"})
    >>> settings.link.distance
    2000.0
    >>> hw.load_settings(hw.write_bench_file("bench.toml", settings)) == settings
    True
    """
    tables, text = stated_tables(bench)
    changes = dict(flattened(overrides or {}))
    apply_overrides(tables, changes)
    try:
        return checked_settings(tables, text, changes)
    except InputError as error:
        if not text:
            raise
        raise InputError(f"In {bench}{' or its overrides' * bool(overrides)}:\n{error}") from None


def stated_tables(bench: PathLike | Settings) -> tuple[dict[str, Any], str]:
    """Return a bench's tables without the values that follow from others, and its file's text."""
    if isinstance(bench, Settings):
        tables = bench.model_dump(exclude_none=True)
        if bench.system is not None:  # the other tables set the link's sizes
            tables["link"] = {"wavelength": bench.link.wavelength}
        for table in (tables[name] for name in TABLES if name in tables):
            for key in derived_keys(table):
                del table[key]
        return tables, ""
    name = bench.lower() if isinstance(bench, str) else ""
    if bench in PRESETS or (name in PRESETS and not Path(bench).exists()):
        return copy.deepcopy(PRESETS[name]), ""
    return _read(Path(bench))


def checked_settings(
    tables: dict[str, Any], text: str = "", changed: Collection[str] = ()
) -> Settings:
    """Complete and check tables. An error quotes its line of ``text``, unless that was changed."""
    _require_shallow(tables, "An override")
    spell_choices(tables)
    try:
        return Settings.model_validate(tables)
    except ValidationError as error:
        problems = (
            setting_problem(one, "" if ".".join(map(str, one["loc"][:2])) in changed else text)
            for one in error.errors()
        )
        raise InputError("\n".join(problems)) from None


def parse_override(text: str) -> tuple[str, object]:
    """Split a command line's ``KEY=VALUE``. Text needs no quotes, and ``auto`` gives None."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise InputError(f"Cannot read {text!r}. Write KEY=VALUE, as in link.wavelength=1550nm.")
    if value.lower() == "auto":
        return spelled_key(key), None
    try:
        parsed = _parse(f"value = {value}", f"The value of {shortened(key)}")["value"]
    except tomllib.TOMLDecodeError:
        parsed = value
    return spelled_key(key), parsed


def write_bench_file(
    path: PathLike, settings: Settings | None = None, *, overwrite: bool = False
) -> Path:
    """Write settings as a bench file, with a comment that explains each key.

    The file has the oldest version that can hold the settings, so older releases can read it.

    Parameters
    ----------
    path : str or path
        The TOML file to write.
    settings : Settings, optional
        The settings to write. The default is the preset "sim-ideal".
    overwrite : bool, default False
        Whether an existing file may be replaced.

    Returns
    -------
    pathlib.Path
        The file that was written. If ``path`` cannot be replaced, this is a free name beside
        ``path``, and a ``SavedElsewhere`` warning says why.
    """
    settings = settings or load_settings()
    lines = [FILE_HEADING, f"version = {settings.version}"]
    omitted = foreign_keys(kind_of_system(settings)) + (("link",) if settings.system else ())
    omitted += (
        "receive_slm.relay_f2",
        *(k for k in NEWER_KEYS if NEWER_KEYS[k] > settings.version),
    )
    omitted += tuple(
        f"{name}.{key}"
        for name, table in settings
        if isinstance(table, SLMSettings) and not table.traits.delays
        for key in DELAY_KEYS
    )
    omitted += tuple(f"sim.{key}" for key in CRYSTAL_KEYS if not settings.slm.traits.delays)
    for name in TABLES:
        if (table := getattr(settings, name)) is not None and name not in omitted:
            lines += ["", *_table_lines(name, table, omitted)]
    devices = [name for name in TABLES if name in ROLES and name not in omitted]
    if absent := [name for name in devices if getattr(settings, name) is None]:
        lines += ["", f"# Further devices have tables of their own: [{'], ['.join(absent)}]."]
    with (replacement := replacing(path, overwrite)) as scratch:
        scratch.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return replacement.path


def _parse(text: str, source: str) -> dict[str, Any]:
    """Parse TOML, and refuse what is too large for the parser. ``source`` names the text."""
    if _DEEP_NAME.search(text):
        raise _too_deep(source)
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise _too_deep(source) from None
    except tomllib.TOMLDecodeError:
        raise
    except ValueError:
        raise InputError(f"{source} has a number of thousands of digits. Correct it.") from None
    _require_shallow(tables, source)
    return tables


def _require_shallow(tables: dict[str, Any], source: str) -> None:
    """Raise InputError if lists or tables are nested too deeply."""
    level: list[Any] = [tables]
    for _ in range(_DEEPEST):
        inside = (one.values() if isinstance(one, dict) else one for one in level)
        level = [one for values in inside for one in values if isinstance(one, dict | list)]
    if level:
        raise _too_deep(source)


def _too_deep(source: str) -> InputError:
    return InputError(
        f"{source} nests lists or tables more than {_DEEPEST} deep, and no setting needs that. "
        "Remove the extra brackets or dotted names."
    )


def _read(path: Path) -> tuple[dict[str, Any], str]:
    """Return the tables of a bench file, and the file's text."""
    if not path.exists():
        raise InputError(
            f"{path} is neither a bench file nor a preset ({', '.join(PRESETS)}). "
            "Check the name, or write a file with 'hwtoolkit init'."
        )
    text = read_text(path)
    try:
        tables = spelled_tables(_parse(text, str(path)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {syntax_problem(text, str(error))}") from None
    if not tables:
        raise InputError(f"{path} holds no settings. Write a bench file with 'hwtoolkit init'.")
    version = tables.get("version")
    if isinstance(version, int) and version > BENCH_VERSION:
        raise InputError(
            f"{path} is a bench file of version {version}, and this hwtoolkit reads up to "
            f"{BENCH_VERSION}. Upgrade hwtoolkit."
        )
    _anchor_paths(tables, path)
    return tables, text


def _anchor_paths(table: dict[str, Any], file: Path, within: str = "") -> None:
    """Make the paths in a bench file's tables start from the file's folder, in place."""
    for leaf, value in table.items():
        if isinstance(value, dict):
            _anchor_paths(value, file, f"{within}{leaf}.")
        elif isinstance(value, str) and PATH_KEY.fullmatch(key := within + leaf):
            if not value.isprintable():
                raise InputError(
                    f"In {file}, the backslashes of {key} were read as escapes. "
                    "Put the path in 'single quotes'."
                )
            table[leaf] = str(file.absolute().parent / value.replace("\\", "/"))


def flattened(overrides: Mapping[str, object]) -> Iterator[tuple[str, object]]:
    """Yield each override with its whole dotted key, even if it was given inside a table."""
    for key, value in overrides.items():
        if key.lower() in TABLES and isinstance(value, Mapping):
            yield from ((spelled_key(f"{key}.{inner}"), one) for inner, one in value.items())
        else:
            yield spelled_key(key), value


def _table_lines(name: str, table: Table, omitted: tuple[str, ...]) -> Iterator[str]:
    """Yield the commented lines of one table, without the ``omitted`` keys."""
    yield f"# {table.__doc__}\n[{name}]"
    for key, field in type(table).model_fields.items():
        if key == "options" and not getattr(table, key):
            yield "# A real driver's own keys go here, each written as options.<name>."
        if key == "options" or f"{name}.{key}" in omitted:
            continue
        value = getattr(table, key)
        unused = value is None or (key in PANEL_KEYS and getattr(table, "panel", None))
        unused = unused or key in derived_keys(vars(table))
        if value is None:
            value = (field.examples or [""])[0]
        elif key == "aperture_radius" and isinstance(table, PanelSettings):
            value = _as_length(value, table.pitch)
        else:
            value = with_unit(value, field)
        yield key_line(key, value, field.description, unused=bool(unused))
    if options := getattr(table, "options", None):
        yield tomli_w.dumps({name: {"options": options}}).rstrip()


def key_line(key: str, value: object, meaning: str | None, *, unused: bool = False) -> str:
    """Return a key's line with its meaning. The line of an ``unused`` key is all a comment."""
    # tomli_w would spread a list of numbers over several lines.
    line = f"{key} = {value}" if isinstance(value, list) else tomli_w.dumps({key: value})
    return f"{'# ' * unused + line.rstrip():<38} # {meaning}"


def _as_length(pixels: float, pitch: float) -> float | str:
    """Return pixels as a length on the device, if three digits give that length exactly."""
    text = format_quantity(pixels * pitch, "m", digits=3)
    return text if parse_quantity(text, "m") / pitch == pixels else pixels


def with_unit(value: object, field: FieldInfo) -> object:
    """Return a length or time as text with a unit, if the text reads back as the same number."""
    optional = (getattr(kind, "__metadata__", ()) for kind in get_args(field.annotation))
    for mark in [*field.metadata, *(mark for marks in optional for mark in marks)]:
        if isinstance(mark, Unit) and isinstance(value, float):
            text = format_quantity(value, mark.symbol, digits=12)
            if parse_quantity(text, mark.symbol) == value:
                return text
    return value
