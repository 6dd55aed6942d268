"""The families whose modes a name, labels and a few parameters describe in full."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from hwtoolkit.errors import InputError
from hwtoolkit.optics.link import Link
from hwtoolkit.optics.modes.base import ModeSet
from hwtoolkit.optics.modes.bessel import bg_modes
from hwtoolkit.optics.modes.hermite import hg_modes
from hwtoolkit.optics.modes.labels import Label
from hwtoolkit.optics.modes.laguerre import lg_modes
from hwtoolkit.optics.modes.prolate import svd_modes

FAMILIES: dict[str, Callable[..., ModeSet]] = {
    "svd": svd_modes,
    "lg": lg_modes,
    "bg": bg_modes,
    "hg": hg_modes,
}


def rebuild_modes(
    link: Link, family: str, labels: Sequence[Label], parameters: Mapping[str, Any]
) -> ModeSet:
    """The modes that a result was made with."""
    if family not in FAMILIES:
        raise InputError(
            f"Of {family} modes only the labels are stored. "
            "Give the modes themselves to hwtoolkit.predict."
        )
    return FAMILIES[family](link, labels=labels, **_shape(family, parameters))


def first_modes(link: Link, family: str, count: int, like: ModeSet | None = None) -> ModeSet:
    """The first of a family, with the waist and focus of others of it, if those are given."""
    return FAMILIES[family](
        link, count, **({} if like is None else _shape(family, like.parameters))
    )


def _shape(family: str, parameters: Mapping[str, Any]) -> dict[str, Any]:
    return ({} if family == "svd" else {"focus": math.inf}) | dict(parameters)
