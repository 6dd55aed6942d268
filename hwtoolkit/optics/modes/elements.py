"""Arrays of transmitting or receiving elements."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy  # whose parts load at their first use, which saves memory
from numpy.typing import ArrayLike

from hwtoolkit.errors import InputError, require_positive
from hwtoolkit.optics.arrays import Mask, Reals, finite_array
from hwtoolkit.optics.geometry import centered_axis
from hwtoolkit.units import in_si

MOST_ELEMENTS = 12_000  # a transfer matrix between two such arrays takes 2.3 GB
_RASTER = 4096  # cells a side in the map of covered points; finer edges would cost over 16 MB


@dataclass(frozen=True, eq=False, init=False)
class Elements:
    """An array of square transmitting or receiving elements, in any layout.

    Give an array to :func:`discrete_modes`. The methods ``disk``, ``square`` and ``from_mask``
    build the usual layouts. A single length may also be text with a unit, such as "2 mm".

    Parameters
    ----------
    x, y : array_like, shape (n,)
        The centres of the elements, in metres from the link's axis.
    size : float or str
        The side of each element, in metres.

    Raises
    ------
    InputError
        If two centres are closer than ``size``, or there are more than 12,000 elements.

    Examples
    --------
    >>> len(hw.Elements.disk(radius=0.05, size=0.002))
    1961
    """

    x: Reals = field(repr=False)
    y: Reals = field(repr=False)
    size: float

    def __init__(self, x: ArrayLike, y: ArrayLike, size: float | str) -> None:
        object.__setattr__(self, "size", _length("The element size", size))
        for name, values in (("x", x), ("y", y)):
            object.__setattr__(self, name, finite_array(name, values, float, 1))
        if len(self.x) != len(self.y):
            raise InputError(f"There are {len(self.x)} x and {len(self.y)} y values. Pair them.")
        _require_few(len(self))
        centers = np.column_stack([self.x, self.y])
        gap = scipy.spatial.KDTree(centers).query(centers, k=2)[0][:, 1].min()
        # The tolerance lets elements touch although their positions are rounded.
        if gap < self.size * (1 - 1e-6):
            raise InputError(
                f"Elements of {self.size:g} m lie only {gap:g} m apart, so they overlap. "
                "Give a smaller size, or remove repeated positions."
            )

    @classmethod
    def from_mask(cls, mask: ArrayLike, size: float | str) -> "Elements":
        """Build an array with an element wherever a mask is true.

        Parameters
        ----------
        mask : array_like of bool, shape (rows, columns)
            The layout, indexed ``[y, x]``. The middle of the mask lies on the link's axis.
        size : float or str
            The side of each element and the pitch of the mask, in metres.

        Returns
        -------
        Elements
            The elements, row by row.
        """
        size = _length("The element size", size)
        values = finite_array("mask", mask, float, 2)
        if not values.any() or np.unique(values[values != 0]).size > 1:
            raise InputError("The mask is empty or has shades of grey. Give true and false.")
        rows, columns = np.nonzero(values)
        y, x = (centered_axis(count, size) for count in values.shape)
        return cls(x[columns], y[rows], size)

    @classmethod
    def disk(
        cls, radius: float | str, size: float | str, *, inner_radius: float | str = 0.0
    ) -> "Elements":
        """Build an array that fills a disk or an annulus, on a square grid centred on the axis.

        Parameters
        ----------
        radius : float or str
            The largest distance of an element's centre from the axis, in metres.
        size : float or str
            The side of each element and the pitch of the grid, in metres.
        inner_radius : float or str, default 0
            The smallest distance of an element's centre from the axis, in metres.

        Returns
        -------
        Elements
            The elements, row by row.
        """
        radius, inner_radius = _length("radius", radius), in_si("inner_radius", inner_radius, "m")
        size = _length("The element size", size)
        _require_few(int(min(radius / size, 1e6)) ** 2)
        steps = np.arange(-math.ceil(radius / size), math.ceil(radius / size) + 1)
        r = np.hypot(steps, steps[:, None]) * size
        # The tolerance keeps centres that lie exactly on a rim, despite rounding.
        return cls.from_mask((r <= radius * (1 + 1e-9)) & (r >= inner_radius * (1 - 1e-9)), size)

    @classmethod
    def square(cls, side: float | str, size: float | str) -> "Elements":
        """Build an array that fills a square about the axis.

        Parameters
        ----------
        side : float or str
            The side of the square, in metres. It is rounded to a whole number of elements.
        size : float or str
            The side of each element, in metres.

        Returns
        -------
        Elements
            The elements, row by row.
        """
        side = _length("side", side)
        size = _length("The element size", size)
        count = max(round(side / size), 1)
        _require_few(count**2)
        return cls.from_mask(np.ones((count, count)), size)

    def __reduce__(self) -> tuple[type, tuple[Reals, Reals, float]]:
        """Pickle the array without its raster, which is faster to rebuild than to send."""
        return Elements, (self.x, self.y, self.size)

    def __len__(self) -> int:
        return len(self.x)

    @property
    def reach(self) -> float:
        """Half the side, in metres, of the smallest centred square that holds every element."""
        return float(max(np.abs(self.x).max(), np.abs(self.y).max())) + self.size / 2

    def covers(self, x: Reals, y: Reals) -> Mask:
        """Tell whether points lie on an element, to within 1/4096 of the array's width.

        Parameters
        ----------
        x, y : ndarray
            The points, in metres from the link's axis. The two arrays broadcast.

        Returns
        -------
        ndarray of bool
            True for each point that lies on an element.
        """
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


def _length(name: str, value: float | str) -> float:
    require_positive(name, length := in_si(name, value, "m"))
    return length


def _require_few(count: int) -> None:
    if count > MOST_ELEMENTS:
        raise InputError(
            f"The array would have more than {MOST_ELEMENTS:,} elements. Use larger elements: "
            "for a filled aperture, a quarter of λL / diameter is fine enough."
        )
