"""Grids, quadrature over a disk, and the place of an aperture on a device's pixels."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hwtoolkit.optics.arrays import Reals

Box = tuple[slice, slice]

_gauss_nodes = lru_cache(64)(np.polynomial.legendre.leggauss)  # each is an eigenproblem


def centered_axis(count: int, pitch: float) -> Reals:
    """Return the centres of ``count`` cells of width ``pitch``, symmetric about zero."""
    return (np.arange(count) - (count - 1) / 2) * pitch


def disk_coverage(x: Reals, y: Reals, radius: float, pitch: float) -> Reals:
    """Return the approximate share of each cell at (x, y) that a disk about the origin covers."""
    return np.clip((radius - np.hypot(x, y)) / pitch + 0.5, 0, 1)


def frequency_distance(fx: float, fy: float) -> float:
    """Return the distance from zero of a frequency's nearest alias, in cycles per pixel."""
    return math.hypot(fx - round(fx), fy - round(fy))


@dataclass(frozen=True, eq=False)
class Disk:
    """Quadrature nodes and weights that integrate smooth fields over a disk.

    The rings are Gauss-Legendre nodes, so the rim has no staircase of pixels. The angles are evenly
    spaced from zero, so an FFT along a ring sorts the light by charge.

    Attributes
    ----------
    x, y : ndarray, shape (rings, angles)
        The coordinates of the nodes.
    area : ndarray, shape (rings, angles)
        The area that each node stands for.
    highest_charge : float
        The largest charge that light within the bandwidth can carry at the rim.
    """

    x: Reals
    y: Reals
    area: Reals
    highest_charge: float

    @classmethod
    def resolving(cls, radius: float, bandwidth: float, products: float = 2) -> "Disk":
        """Build nodes that integrate products of two fields of ``bandwidth`` cycles per unit.

        The integrals are exact while the two fields' frequencies differ by up to ``products``
        bandwidths.
        """
        cycles = radius * bandwidth
        # The 12 spare rings and 16 spare angles keep a disk of only a few cycles accurate.
        nodes, weights = _gauss_nodes(math.ceil(products * math.pi / 2 * cycles) + 12)
        angles = 32 * math.ceil((products * 2 * math.pi * cycles + 16) / 32)
        r = radius * (nodes[:, None] + 1) / 2
        theta = 2 * np.pi * np.arange(angles) / angles
        ring_area = np.pi * radius * r * weights[:, None]
        area = ring_area / angles * np.ones(angles)
        return cls(r * np.cos(theta), r * np.sin(theta), area, 2 * math.pi * cycles)


@dataclass(frozen=True)
class Placement:
    """The centre and radius of an aperture on a device, in pixels, and its orientation.

    Pixel (0, 0) is the centre of the first pixel. The aperture's image is mirrored first (x to -x),
    and then rotated by ``rotation`` radians from +x toward +y. ``skew`` describes an image that is
    not quite round: it moves the point z = x + iy, measured from the centre, by ``skew`` · conj(z).
    """

    x: float
    y: float
    radius: float
    rotation: float = 0.0
    mirror: bool = False
    skew: complex = 0

    @property
    def reach(self) -> float:
        """The largest distance from the aperture's centre to its rim, in pixels."""
        return self.radius * (1 + abs(self.skew))

    def to_pixels(self, u: Reals, v: Reals) -> tuple[Reals, Reals]:
        """Return the pixel coordinates (x, y) of points (u, v) that are given in aperture radii."""
        point = ((-u if self.mirror else u) + 1j * v) * self.radius * np.exp(1j * self.rotation)
        point = point + self.skew * point.conjugate()
        return self.x + point.real, self.y + point.imag

    def fits(self, shape: tuple[int, int]) -> bool:
        """Tell whether the whole aperture lies on a device of ``shape`` (rows, columns)."""
        edges = (self.x, self.y, shape[1] - 1 - self.x, shape[0] - 1 - self.y)
        # The device ends half a pixel beyond the centres of its outer pixels.
        return self.reach <= min(edges) + 0.5

    def box(self, shape: tuple[int, int], margin: float = 0.0) -> Box:
        """Return the device's rows and columns that hold the aperture and ``margin`` pixels."""
        reach = self.reach + margin
        rows, columns = (
            slice(max(math.floor(center - reach), 0), min(math.ceil(center + reach) + 1, size))
            for center, size in zip((self.y, self.x), shape, strict=True)
        )
        return rows, columns

    def offsets(self, box: Box) -> tuple[Reals, Reals]:
        """Return a box's pixel offsets from the aperture's centre: x as a row, y as a column."""
        rows, columns = (np.arange(part.start, part.stop, dtype=float) for part in box)
        return columns[None, :] - self.x, rows[:, None] - self.y
