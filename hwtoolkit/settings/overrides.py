"""Overrides of a bench file's keys. An override removes the keys that would contradict it."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from hwtoolkit.drivers.panels import PANEL_KEYS, PANELS
from hwtoolkit.errors import InputError
from hwtoolkit.optics.holograms.modulations import Modulation
from hwtoolkit.optics.systems.registry import DEFAULT_SYSTEM, SYSTEMS
from hwtoolkit.optics.turbulence.air import RIVALS
from hwtoolkit.settings.bench import LINK_SIZES, foreign_keys
from hwtoolkit.settings.hints import unknown_key
from hwtoolkit.settings.modes import SELECTION
from hwtoolkit.settings.parts import CARRIER_KEYS, GRATING_KEYS, IRIS_KEYS
from hwtoolkit.settings.slm_tables import DELAY_KEYS, SLMSettings, panel_modulation
from hwtoolkit.settings.spelling import KEYS, TABLES

PATH_KEY = re.compile(r"\w+\.(phase_response|wavefront|illumination|file|options\.\w+_path)")
_WAVELENGTH_KEYS = "link.wavelength", "system.wavelength"  # two names of one setting


def apply_overrides(tables: dict[str, Any], changes: Mapping[str, object]) -> None:
    """Change a bench file's tables in place, by dotted keys. The value None removes a key."""
    for name, table in tables.items():
        if isinstance(table, dict):
            start = f"{name}."
            own = {k.removeprefix(start): v for k, v in changes.items() if k.startswith(start)}
            _make_way(table, own)
    for key, value in (_displaced(changes) | dict(changes)).items():
        _override(tables, key, value)


def _make_way(table: dict[str, Any], changes: Mapping[str, object]) -> None:
    """Rewrite the keys of one table that stand for several, if ``changes`` alter one of those."""
    given = {leaf for leaf, value in changes.items() if value is not None}
    before = after = panel_modulation(table)
    if "modulation" in changes or "panel" in given:
        after = panel_modulation(changes)
    panel = PANELS.get(str(table.get("panel")).lower())
    if panel and (after is not before or given & set(PANEL_KEYS)):
        del table["panel"]
        table |= {name: getattr(panel, name) for name in PANEL_KEYS} | table
        table |= {} if before.delays else {"modulation": before.name}
    if after is not before:
        _forget_modulation(table, before)
    if given & set(CARRIER_KEYS) and "grating_period" in table:
        grating = {name: table[name] for name in ("panel", "pitch", *GRATING_KEYS) if name in table}
        with suppress(ValidationError):  # a wrong grating is removed like a right one
            table |= SLMSettings(**grating).model_dump(include=set(CARRIER_KEYS))
    families = {str(one["family"]).lower() for one in (table, changes) if one.get("family")}
    if len(families) > 1:
        table.clear()  # as with --family, another family takes nothing from [modes]


def _forget_modulation(table: dict[str, Any], kind: Modulation) -> None:
    """Remove the keys of an SLM's table that hold only for its present modulation.

    A carrier or an iris that is not the default says where a real iris stands, so it stays.
    """
    unwanted = ["modulation", "bit_depth", "encoding", *DELAY_KEYS]
    if all(table.get(name, kind.defaults[name]) == kind.defaults[name] for name in CARRIER_KEYS):
        unwanted += CARRIER_KEYS
        if table.get("iris") == kind.iris(math.hypot(kind.carrier_x, kind.carrier_y)):
            unwanted.append("iris")
    for name in unwanted:
        table.pop(name, None)


def _displaced(changes: Mapping[str, object]) -> dict[str, object]:
    """Return overrides that remove the keys which the ``changes`` would contradict."""
    keys = [(*key.partition("."), new) for key, new in changes.items() if new is not None]
    given = {leaf for table, _, leaf, _ in keys if table == "turbulence"}
    names = [name for rivals in RIVALS if given & set(rivals) for name in rivals]
    if "sigma" in names and "sigma" not in given:
        names.append("slab_thickness")
    unwanted = [f"turbulence.{name}" for name in names if name not in given]
    if changes.keys() & _WAVELENGTH_KEYS:
        unwanted += _WAVELENGTH_KEYS
    if any(table == "modes" and leaf in SELECTION for table, _, leaf, _ in keys):
        unwanted += [f"modes.{name}" for name in SELECTION]
    kind = str(changes.get("system.kind") or DEFAULT_SYSTEM).lower()
    if "system.kind" in changes and kind in SYSTEMS:
        unwanted += [key for key in foreign_keys(kind) if key.startswith("system.")]
        unwanted += [f"link.{name}" for name in LINK_SIZES if kind != DEFAULT_SYSTEM]
    for key, new in changes.items():
        table, _, leaf = key.partition(".")
        unwanted += [f"{table}.{name}" for name in _rivals_on_device(leaf, new)]
    return {key: None for key in unwanted if key in KEYS}


def _rivals_on_device(leaf: str, new: object) -> tuple[str, ...]:
    """Return the keys of a device's table that go when one of its keys gets a new value."""
    if leaf in IRIS_KEYS:
        return IRIS_KEYS
    if new is None:
        return GRATING_KEYS if leaf == "grating_period" else ()
    if leaf == "driver":
        return ("options",) if str(new).lower() == "sim" else ()
    rivals = dict.fromkeys(CARRIER_KEYS, GRATING_KEYS) | {"grating_period": CARRIER_KEYS}
    return tuple(PANEL_KEYS) if leaf == "panel" else rivals.get(leaf, ())


def _override(tables: dict[str, Any], key: str, value: object) -> None:
    """Set one dotted key in the tables, or remove the key if the value is None."""
    *parents, leaf = parts = key.split(".")
    if key in TABLES:
        raise InputError(f"{key} is a table. Set one of its keys, as in link.distance.")
    if key not in KEYS and not (".".join(parts[:2]) in KEYS and parts[1] == "options"):
        raise InputError(unknown_key(key))
    for parent in parents:
        tables = tables.setdefault(parent, {})
        if not isinstance(tables, dict):
            raise InputError(f"Cannot set {key}, since {parent} is a value. Make it a table.")
    if value is None:
        tables.pop(leaf, None)
    elif PATH_KEY.fullmatch(key):
        tables[leaf] = str(Path(str(value)).absolute())
    elif isinstance(value, np.generic | np.ndarray | tuple | range):
        tables[leaf] = np.asarray(value).tolist()
    else:
        tables[leaf] = value
