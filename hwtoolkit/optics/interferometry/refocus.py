"""Refocusing a demodulated field numerically, for a camera that lies beside an image's plane."""

import numpy as np
from scipy import fft

from hwtoolkit.optics.arrays import Complexes, Reals
from hwtoolkit.optics.band_fft import ImageTransform
from hwtoolkit.optics.geometry import Placement
from hwtoolkit.optics.interferometry.offaxis import Demodulator, Surface, spline_gain


class Refocuser:
    """Carries a field back from the sensor to the image, after the reference is divided out.

    Parameters
    ----------
    aperture
        The receive aperture, in pixels of what the demodulator takes.
    defocus
        The distance z by which the sensor lies behind the image, as z / (k a²). Here k is the
        wavenumber, and a is the aperture's radius.

    Attributes
    ----------
    where, points
        The knots on which ``surface`` needs its gain: as rows and columns, and as x + iy in radii.
    """

    def __init__(self, demodulator: Demodulator, aperture: Placement, defocus: float) -> None:
        self._shape = demodulator.knots
        steps = np.divide(demodulator.padded, self._shape)
        self._scales = 1 / float(steps[0]), 1 / float(steps[1])
        self.where: Reals = np.indices(self._shape, float) * steps[:, None, None]
        rows, columns = self.where
        # The pixels (x, y) that one radius spans along each of the aperture's two axes.
        spans = np.array(aperture.to_pixels(*np.eye(2))) - [[aperture.x], [aperture.y]]
        u, v = np.tensordot(np.linalg.inv(spans), [columns - aperture.x, rows - aperture.y], 1)
        self.points: Complexes = u + 1j * v
        by_y, by_x = map(fft.fftfreq, self._shape)
        frequencies = np.broadcast_arrays(by_x / steps[1], by_y[:, None] / steps[0])
        slopes = 2 * np.pi * np.tensordot(spans.T, frequencies, 1)  # radians per radius
        kernel = np.exp(0.5j * defocus * (slopes**2).sum(axis=0)) * spline_gain(by_y, by_x)
        self._kernel = (kernel / kernel.size).astype(np.complex64)
        self._to_knots = demodulator.to_knots(np.ones(demodulator.reach.shape))
        self._forward, self._back = (
            ImageTransform(
                np.ones(self._shape), self._shape, [sign * np.arange(n) for n in self._shape]
            )
            for sign in (1, -1)
        )

    def surface(self, spectrum: Complexes, gain: Complexes) -> Surface:
        """Return the field in the image, given its band on the sensor and a gain at the knots."""
        field = self._to_knots(spectrum)
        field *= gain
        waves = self._forward(field)
        waves *= self._kernel
        return Surface(self._back(waves), self._scales)
