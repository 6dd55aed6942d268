"""Bringing a field with sharp edges onto a coarse periodic grid."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, special

from hwtoolkit.errors import InputError
from hwtoolkit.optics.arrays import Complexes, Reals, intensity, phasors
from hwtoolkit.optics.geometry import centered_axis, disk_coverage

Field = Callable[[ArrayLike, ArrayLike], Complexes]


class Aperture:
    """A round stop on a grid that is fine enough for frequencies up to ``band`` cycles/m.

    Args:
        stepped: whether the fields have edges of their own, as arrays of elements do.
    """

    def __init__(self, radius: float, band: float, stepped: bool = False) -> None:
        size = max(1000 if stepped else 256, math.ceil(8 * radius * band))
        self._pitch = 2 * radius / size
        self.axis = centered_axis(size + 2, self._pitch)
        x, y = np.meshgrid(self.axis, self.axis)
        coverage = disk_coverage(x, y, radius, self._pitch)
        self._open = coverage > 0
        self._coverage = coverage[self._open]
        # A cell on the rim is sampled in its open part, since a mode may end at the rim.
        r = np.hypot(x, y)[self._open]
        inward = 1 - (1 - self._coverage) * self._pitch / 2 / np.maximum(r, self._pitch)
        self._x, self._y = x[self._open] * inward, y[self._open] * inward

    def cut(self, field: Field) -> Complexes:
        """What passes of a field, ``[y, x]`` on the axis, scaled to unit power."""
        values = field(self._x, self._y)
        power = float(intensity(values) @ self._coverage) * self._pitch**2
        if not power > 1e-18:
            raise InputError(
                "One of the modes has no light inside its aperture. "
                "Use fewer modes, or check their waist and the link."
            )
        fine = np.zeros(self._open.shape, dtype=np.complex64)
        fine[self._open] = values * self._coverage / math.sqrt(power)
        return fine


class Reduction:
    """A round low-pass filter onto a periodic grid, which keeps every charge what it is.

    An aperture's edge has light at every angle. Left in, it would alias; taken out, it is not
    missed, since it flies past the other aperture.

    Args:
        needed: the frequencies (cycles/m) that must pass unchanged, with some room to spare.
        band: where the filter ends. It fades over most of the way, so its tails are short.
    """

    def __init__(self, axis: Reals, needed: float, band: float) -> None:
        self._axis, self._pitch = axis, float(axis[1] - axis[0])
        self._frequencies = fft.fftfreq(len(axis), self._pitch)
        radius = np.hypot(self._frequencies, self._frequencies[:, None])
        fading = (radius - needed - 0.65 * (band - needed)) / (0.18 * (band - needed))
        self._response = (special.erfc(np.minimum(fading, 6)) / 2).astype(np.float32)

    @staticmethod
    def tail(spare: float) -> float:
        """How far (m) a point's light is spread, if ``band`` exceeds ``needed`` by ``spare``."""
        return 4 / spare

    def from_axes(self, x: Reals, y: Reals) -> Callable[[Complexes], Complexes]:
        """A function from a field ``[y, x]`` on even axes to the FFT of it on the grid."""
        across, down = (self._analysis(axis) * np.float32(axis[1] - axis[0]) for axis in (x, y))
        return lambda field: np.asarray(down @ field @ across.T * self._response)

    def from_points(self, x: Reals, y: Reals, amounts: Complexes) -> Complexes:
        """The FFT on the grid of point sources, each a field times an area."""
        spectrum = (self._analysis(y) * amounts) @ self._analysis(x).T * self._response
        return np.asarray(spectrum, dtype=np.complex64)

    def _analysis(self, points: Reals) -> Complexes:
        """Light beyond the grid's edge is dropped, or it would come round at the other."""
        waves = phasors(-2 * np.pi * np.outer(self._frequencies, points - self._axis[0]))
        inside = np.abs(points) <= self._axis[-1] + self._pitch / 2
        return np.asarray(waves * inside / np.float32(self._pitch))
