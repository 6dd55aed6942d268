"""Grids, quadrature over a disk, and where an aperture lies on a device's pixels."""

import math
from dataclasses import dataclass

import numpy as np

from hwtoolkit.optics.arrays import Reals

Box = tuple[slice, slice]


def centered_axis(count: int, pitch: float) -> Reals:
    """The centres of ``count`` cells, symmetric about zero."""
    return (np.arange(count) - (count - 1) / 2) * pitch


def disk_coverage(x: Reals, y: Reals, radius: float, pitch: float) -> Reals:
    """The share of each cell, centred at (x, y), that a disk about the origin covers."""
    return np.clip((radius - np.hypot(x, y)) / pitch + 0.5, 0, 1)


def frequency_distance(fx: float, fy: float) -> float:
    """How far a frequency (cycles per pixel) lies from zero once pixels have aliased it."""
    return math.hypot(fx - round(fx), fy - round(fy))


@dataclass(frozen=True, eq=False)
class Disk:
    """Nodes ``[ring, angle]`` and areas that integrate smooth fields over a disk exactly.

    Rings are Gauss-Legendre nodes and angles are evenly spaced from zero, so the rim has no
    staircase, and an FFT along a ring sorts the light by charge.

    Attributes:
        highest_charge: the most that light of the bandwidth can carry at the rim.
    """

    x: Reals
    y: Reals
    area: Reals
    highest_charge: float

    @classmethod
    def resolving(cls, radius: float, bandwidth: float) -> "Disk":
        """Enough nodes for products of two fields of up to ``bandwidth`` cycles per unit."""
        cycles = radius * bandwidth
        nodes, weights = np.polynomial.legendre.leggauss(math.ceil(math.pi * cycles) + 12)
        angles = 32 * math.ceil((4 * math.pi * cycles + 16) / 32)
        r = radius * (nodes[:, None] + 1) / 2
        theta = 2 * np.pi * np.arange(angles) / angles
        ring_area = np.pi * radius * r * weights[:, None]
        area = ring_area / angles * np.ones(angles)
        return cls(r * np.cos(theta), r * np.sin(theta), area, 2 * math.pi * cycles)


@dataclass(frozen=True)
class Placement:
    """An aperture on a device: its centre and radius in pixels, and how its image is turned.

    Pixel (0, 0) is the centre of the first pixel. The image is mirrored first (x to -x), then
    rotated by ``rotation`` radians from +x toward +y. An image that is not quite round has
    its point z = x + iy, from the centre, moved by ``skew`` · conj(z).
    """

    x: float
    y: float
    radius: float
    rotation: float = 0.0
    mirror: bool = False
    skew: complex = 0

    @property
    def reach(self) -> float:
        """The aperture's largest distance from its centre, in pixels."""
        return self.radius * (1 + abs(self.skew))

    def to_pixels(self, u: Reals, v: Reals) -> tuple[Reals, Reals]:
        """Pixel (x, y) of points given in aperture radii."""
        point = ((-u if self.mirror else u) + 1j * v) * self.radius * np.exp(1j * self.rotation)
        point = point + self.skew * point.conjugate()
        return self.x + point.real, self.y + point.imag

    def fits(self, shape: tuple[int, int]) -> bool:
        """Whether the whole aperture lies on a device of ``shape`` (rows, columns)."""
        edges = (self.x, self.y, shape[1] - 1 - self.x, shape[0] - 1 - self.y)
        return self.reach <= min(edges) + 0.5

    def box(self, shape: tuple[int, int], margin: float = 0.0) -> Box:
        """The rows and columns that hold the aperture and a margin, cut to the device."""
        reach = self.reach + margin
        rows, columns = (
            slice(max(math.floor(center - reach), 0), min(math.ceil(center + reach) + 1, size))
            for center, size in zip((self.y, self.x), shape, strict=True)
        )
        return rows, columns

    def offsets(self, box: Box) -> tuple[Reals, Reals]:
        """Pixels from the centre for a box: x as a row and y as a column."""
        rows, columns = (np.arange(part.start, part.stop, dtype=float) for part in box)
        return columns[None, :] - self.x, rows[:, None] - self.y
