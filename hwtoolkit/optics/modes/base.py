"""What a mode is, and a set of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from hwtoolkit.errors import InputError
from hwtoolkit.optics.arrays import Complexes, Mask, Reals
from hwtoolkit.optics.link import Link
from hwtoolkit.optics.modes.labels import Label, label_text, require_distinct


class Mode(ABC):
    """A field to launch, and the field to look for at the receiver. Both have unit power.

    Points are in metres from the axis and broadcast against each other; fields are in 1/m.
    A charge l means the phase exp(+ilθ), θ = atan2(y, x). The output's phase is the one that
    still air gives the input, so an undisturbed transfer matrix is real and positive.
    """

    label: Label

    @property
    def charge(self) -> int | None:
        """The topological charge, if the mode has a single one."""
        return None

    @abstractmethod
    def input(self, x: ArrayLike, y: ArrayLike) -> Complexes:
        """The field in the plane of the transmit aperture."""

    @abstractmethod
    def output(self, x: ArrayLike, y: ArrayLike) -> Complexes:
        """The field in the plane of the receive aperture."""

    def at(self, x: ArrayLike, y: ArrayLike, z: float) -> Complexes:
        """The closed form ``z`` metres from the transmitter, with no aperture in the way."""
        raise InputError(
            f"Mode {label_text(self.label)} has no closed form along the path: only lg, bg and "
            "hg modes and their superpositions do. Use input() or output()."
        )


@dataclass(frozen=True, eq=False)
class ModeSet:
    """Modes of one link, in the order of a matrix's rows and columns. Index it like a list.

    Attributes:
        family: "svd", "lg", "bg", "hg", "discrete", "array" or "superposition".
        singular_values: for the SVD families, the amplitude with which each mode arrives.
        parameters: what else defines the modes (such as ``waist``), in SI units.
        receive_mask: the part of the receive aperture that detects, if not all of it.
    """

    link: Link
    family: str
    modes: tuple[Mode, ...] = field(repr=False)
    singular_values: Reals | None = field(default=None, repr=False)
    parameters: Mapping[str, float] = field(default_factory=dict)
    receive_mask: Callable[[Reals, Reals], Mask] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        require_distinct(self.labels)

    @property
    def labels(self) -> list[Label]:
        """``(p, l)`` for svd and lg, ``(0, l)`` for bg, ``(nx, ny)`` for hg, otherwise text."""
        return [mode.label for mode in self.modes]

    def __len__(self) -> int:
        return len(self.modes)

    def __iter__(self) -> Iterator[Mode]:
        return iter(self.modes)

    @overload
    def __getitem__(self, index: int) -> Mode: ...

    @overload
    def __getitem__(self, index: slice) -> "ModeSet": ...

    def __getitem__(self, index: int | slice) -> "Mode | ModeSet":
        if not isinstance(index, slice):
            return self.modes[index]
        values = None if self.singular_values is None else self.singular_values[index]
        return replace(self, modes=self.modes[index], singular_values=values)


def points(x: ArrayLike, y: ArrayLike) -> tuple[Reals, Reals]:
    """Coordinates as float arrays."""
    return np.asarray(x, dtype=float), np.asarray(y, dtype=float)
