"""Describing a new run: its bases, its bench, and the software that made it."""

import platform
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np
import scipy

from hwtoolkit import __version__
from hwtoolkit.optics.modes.base import Modes, ModeSet
from hwtoolkit.optics.modes.basis import Bases, Basis
from hwtoolkit.optics.modes.families import FAMILIES
from hwtoolkit.optics.modes.fingerprint import fingerprint
from hwtoolkit.optics.modes.labels import stored_labels
from hwtoolkit.results.records import BasisRecord, Setup
from hwtoolkit.settings.bench import Settings, has_link


def basis_record(basis: Basis) -> BasisRecord:
    """Return what a run stores of a basis, in plain numbers that equal their copy in a run file."""
    parameters = {name: float(value) for name, value in basis.parameters.items()}
    return BasisRecord(basis.family, stored_labels(basis.labels), parameters)


def new_setup(modes: Modes | None, settings: Settings, **facts: Any) -> Setup:
    """Return the set-up of a run that starts now. ``facts`` are further fields of ``Setup``.

    Without ``modes``, the set-up has no labels until ``facts`` give them.
    """
    link, received = None, None
    if has_link(settings):
        link = modes.link if isinstance(modes, ModeSet) else settings.link.build()
    sent = BasisRecord("", [], {}) if modes is None else modes.sent
    if isinstance(modes, Bases) and not modes.of_one_set:
        received = basis_record(modes.received)
    libraries = {"numpy": np.__version__, "scipy": scipy.__version__, "h5py": _h5py_version()}
    usual: dict[str, Any] = {
        "link": link,
        "family": sent.family,
        "labels": list(sent.labels),
        "parameters": dict(sent.parameters),
        "received": received,
        "singular_values": None,
        "charges": [],
        "realizations": 1,
        "throughput": 1.0,
        "receiver": settings.receiver.kind,
        "settings": settings.model_dump(),
        "seed": 0,
        "warnings": [],
        "versions": {"hwtoolkit": __version__, "python": platform.python_version(), **libraries},
        "started": datetime.now(UTC).isoformat(),
    }
    return Setup(**(usual | facts))


def stored_fingerprint(bases: Bases, wavelength: float) -> list[list[float]]:
    """Return what a run stores to know its bases again. A family's labels need no help."""
    if bases.of_one_set and bases.sent.family in FAMILIES:
        return []
    return list(fingerprint(bases, wavelength).view(float).tolist())


@cache
def _h5py_version() -> str:
    """Return h5py's version without importing h5py, which a run may never need."""
    return metadata.version("h5py")
