"""What a mode is, and a set of them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from hwtoolkit.errors import InputError, require_type
from hwtoolkit.optics.arrays import Complexes, Reals
from hwtoolkit.optics.link import Link
from hwtoolkit.optics.modes.elements import Elements
from hwtoolkit.optics.modes.labels import Label, label_text, require_distinct

MOST_SENT = 2000  # in one matrix


class Mode(ABC):
    """A field to launch, and the field to look for at the receiver. Both have unit power.

    Points are in metres from the axis and broadcast against each other; fields are in 1/m.
    A charge l means the phase exp(+ilθ), θ = atan2(y, x). The output's phase is the one that
    still air gives the input, so an undisturbed transfer matrix is real and positive.

    Attributes:
        transmission: the amplitude with which still air delivers the output: 1, or a singular
            value.
    """

    label: Label
    transmission: float = 1.0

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
    """Modes of one link, in the order of a matrix's rows and columns.

    ``modes[2]`` is a mode; ``modes[:3]`` and ``modes[[0, 2]]`` are smaller sets.

    Attributes:
        family: "svd", "lg", "bg", "hg", "discrete", "array" or "superposition".
        singular_values: for the SVD families, the amplitude with which each mode arrives.
        parameters: what else defines the modes (such as ``waist``), in SI units.
        receiver: the elements that detect, if not the whole receive aperture.
    """

    link: Link
    family: str
    modes: tuple[Mode, ...] = field(repr=False)
    singular_values: Reals | None = field(default=None, repr=False)
    parameters: Mapping[str, float] = field(default_factory=dict)
    receiver: Elements | None = field(default=None, repr=False)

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
    def __getitem__(self, index: slice | Sequence[int]) -> "ModeSet": ...

    def __getitem__(self, index: int | slice | Sequence[int]) -> "Mode | ModeSet":
        if isinstance(index, tuple):
            raise InputError(
                f"{index} could be a label or indices. For a label, write "
                f"modes[modes.labels.index({index})]; for indices, modes[{list(index)}]."
            )
        chosen = np.arange(len(self))[index if isinstance(index, slice) else np.asarray(index)]
        if chosen.ndim == 0:
            return self.modes[int(chosen)]
        values = None if self.singular_values is None else self.singular_values[chosen]
        return replace(self, modes=tuple(self.modes[j] for j in chosen), singular_values=values)


def require_modes(modes: ModeSet) -> None:
    """Refuse anything else in the place of a set of modes."""
    require_type("modes", modes, ModeSet, "To choose from a set, write modes[:3] or modes[[0, 2]].")


def points(x: ArrayLike, y: ArrayLike) -> tuple[Reals, Reals]:
    """Coordinates as float arrays."""
    return np.asarray(x, dtype=float), np.asarray(y, dtype=float)
