"""Arrays of transmitting or receiving elements."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from hwtoolkit.errors import InputError, require_positive
from hwtoolkit.optics.arrays import Mask, Reals, finite_array
from hwtoolkit.optics.geometry import centered_axis

MOST_ELEMENTS = 12_000  # a transfer matrix between two such arrays takes 2.3 GB
_RASTER = 4096


@dataclass(frozen=True, eq=False)
class Elements:
    """Square elements of side ``size``, centred at (x, y) in any layout. All in metres."""

    x: Reals = field(repr=False)
    y: Reals = field(repr=False)
    size: float

    def __post_init__(self) -> None:
        require_positive("The element size", self.size)
        for name in "xy":
            object.__setattr__(self, name, finite_array(name, getattr(self, name), float, 1))
        if len(self.x) != len(self.y):
            raise InputError(f"There are {len(self.x)} x and {len(self.y)} y values. Pair them.")
        _require_few(len(self))
        centers = np.column_stack([self.x, self.y])
        gap = KDTree(centers).query(centers, k=2)[0][:, 1].min()
        if gap < self.size * (1 - 1e-6):
            raise InputError(
                f"Elements of {self.size:g} m lie only {gap:g} m apart, so they overlap. "
                "Give a smaller size, or remove repeated positions."
            )

    @classmethod
    def from_mask(cls, mask: ArrayLike, size: float) -> "Elements":
        """An element wherever ``mask[y, x]`` is true, with the mask centred on the axis."""
        require_positive("The element size", size)
        values = finite_array("mask", mask, float, 2)
        if not values.any() or np.unique(values[values != 0]).size > 1:
            raise InputError("The mask is empty or has shades of grey. Give true and false.")
        rows, columns = np.nonzero(values)
        y, x = (centered_axis(count, size) for count in values.shape)
        return cls(x[columns], y[rows], size)

    @classmethod
    def disk(cls, radius: float, size: float, *, inner_radius: float = 0.0) -> "Elements":
        """The points of a centred grid that lie in a disk, or in an annulus."""
        require_positive("radius", radius)
        require_positive("The element size", size)
        _require_few(int(min(radius / size, 1e6)) ** 2)
        steps = np.arange(-math.ceil(radius / size), math.ceil(radius / size) + 1)
        r = np.hypot(steps, steps[:, None]) * size
        return cls.from_mask((r <= radius * (1 + 1e-9)) & (r >= inner_radius * (1 - 1e-9)), size)

    @classmethod
    def square(cls, side: float, size: float) -> "Elements":
        """A filled square, with as many elements along a side as come nearest to ``side``."""
        require_positive("side", side)
        require_positive("The element size", size)
        count = max(round(side / size), 1)
        _require_few(count**2)
        return cls.from_mask(np.ones((count, count)), size)

    def __reduce__(self) -> tuple[type, tuple[Reals, Reals, float]]:
        """Without the raster, which a cluster's workers can make faster than receive."""
        return Elements, (self.x, self.y, self.size)

    def __len__(self) -> int:
        return len(self.x)

    @property
    def reach(self) -> float:
        """Half the side of the smallest square about the axis that holds every element."""
        return float(max(np.abs(self.x).max(), np.abs(self.y).max())) + self.size / 2

    def covers(self, x: Reals, y: Reals) -> Mask:
        """Whether each point lies on an element, to within 1/4096 of the array's width."""
        column, row = (np.floor(self._cell(axis)).astype(int) for axis in (x, y))
        on_raster = (np.minimum(row, column) >= 0) & (np.maximum(row, column) < _RASTER)
        return np.asarray(on_raster & self._raster[row % _RASTER, column % _RASTER])

    def _cell(self, position: Reals) -> Reals:
        return np.asarray((position / self.reach + 1) * _RASTER / 2)

    @cached_property
    def _raster(self) -> Mask:
        raster = np.zeros((_RASTER, _RASTER), dtype=bool)
        # The nudge makes neighbours agree on an edge that falls on a rounding boundary.
        left, right, top, bottom = (
            np.rint(self._cell(axis + side * self.size / 2) + 1e-6).astype(int)
            for axis in (self.x, self.y)
            for side in (-1, 1)
        )
        for x0, x1, y0, y1 in zip(left, right, top, bottom, strict=True):
            raster[y0:y1, x0:x1] = True
        return raster


def _require_few(count: int) -> None:
    if count > MOST_ELEMENTS:
        raise InputError(
            f"The array would have more than {MOST_ELEMENTS:,} elements. Use larger elements: "
            "for a filled aperture, a quarter of λL / diameter is fine enough."
        )
