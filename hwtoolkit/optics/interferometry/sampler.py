"""Demodulating a camera frame to get the field at points of the receive aperture."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from hwtoolkit.optics.arrays import Complexes, Integers, Mask, Reals
from hwtoolkit.optics.geometry import Disk, Placement
from hwtoolkit.optics.interferometry.offaxis import Band, Demodulator, Surface
from hwtoolkit.optics.interferometry.refocus import Refocuser
from hwtoolkit.optics.powers import weighted_powers

# Aperture radii over which the frame fades out around the aperture. A shorter fade would ring, and
# a longer fade needs more pixels.
_MARGIN = 0.15
# The window's rim starts at this share of its radius. Light on the rim is a sign of clipping, and a
# thinner rim would hold too few bins to show it.
_RIM = 0.85
# The nodes integrate products of fields up to this many window radii, of the two that can occur.
# A finer product needs bright light near the rim on both sides, and that gets a warning.
_PRODUCTS = 1.4
_FEW_CYCLES = 10  # per radius; so narrow a window has few nodes, and fewer would save no time


class ApertureSampler:
    """A demodulator for the part of a frame around the aperture. The aperture's edge stays exact.

    Parameters
    ----------
    aperture : Placement
        The receive aperture, in the frame's own pixels.
    radius : float
        The aperture's radius in link units (m).

    Attributes
    ----------
    box : tuple of slice
        The rows and columns of a frame that the methods take.
    used : ndarray of bool
        The pixels in the box that affect the result.
    bins : tuple of int
        The shape of a spectrum.
    disk : Disk
        Nodes that integrate the fields that the window lets through.
    cell_area : float
        The area, in link units (m²), over which the window leaves one independent value.
    """

    def __init__(
        self,
        shape: tuple[int, int],
        aperture: Placement,
        sideband: Band,
        radius: float,
        fill_factor: float,
    ) -> None:
        self.box = aperture.box(shape, _MARGIN * aperture.radius)
        beyond = (np.hypot(*aperture.offsets(self.box)) / aperture.reach - 1) / _MARGIN
        self.used: Mask = beyond < 1
        rows, columns = beyond.shape
        self._demodulator = Demodulator((rows, columns), sideband, fill_factor)
        self._taper = (np.sin(np.pi / 2 * np.clip(1 - beyond, 0, 1)) ** 2).astype(np.float32)
        self._spectra = self._demodulator.tapered(self._taper)
        reach, self.bins = self._demodulator.reach.ravel(), self._demodulator.reach.shape
        self._rim_and_all = np.array([reach > _RIM, np.ones(reach.size)], np.float32)
        self._aperture, self._radius = aperture, radius
        cycles = sideband.radius * aperture.radius
        self.disk = Disk.resolving(
            radius, cycles / radius, _PRODUCTS if cycles > _FEW_CYCLES else 2
        )
        self.cell_area = (radius / aperture.radius / sideband.radius) ** 2 / math.pi

    def spectrum(self, pixels: NDArray[Any]) -> Complexes:
        """Return the sideband of a box of real or complex pixels ``[..., y, x]``. It is linear."""
        if np.iscomplexobj(pixels):
            return self.spectrum(pixels.real) + np.complex64(1j) * self.spectrum(pixels.imag)
        return self._spectra(pixels)

    def frame_spectra(self, frames: Integers, less: Complexes) -> Complexes:
        """Return the ``spectrum`` of the box in whole frames ``[frame, y, x]``, less another."""
        return self._spectra(frames, self.box[0].start, self.box[1].start, less)

    def divide_by(self, gains: Reals) -> None:
        """Make ``spectrum`` divide each pixel of the box by its gain, at no cost for a frame."""
        self._spectra = self._demodulator.tapered(self._taper / gains)

    def narrowed(self, spectrum: Complexes, share: float) -> Complexes:
        """Return a spectrum without what lies beyond a share of the window's radius."""
        return np.asarray(spectrum * (self._demodulator.reach <= share))

    def rim_power(self, spectra: Complexes) -> Reals:
        """Return ``[spectrum, 2]``: each spectrum's power on the window's rim, and in all of it."""
        return weighted_powers(spectra, self._rim_and_all)

    def locate(self, x: Reals, y: Reals) -> Reals:
        """Return the rows and columns, within the box, of points that are given in link units."""
        column, row = self._aperture.to_pixels(x / self._radius, y / self._radius)
        return np.array([row - self.box[0].start, column - self.box[1].start])

    def field(self, spectrum: Complexes, where: Reals) -> Complexes:
        """Return u conj(R) at points that come from ``locate``."""
        return self._demodulator.surface(spectrum).at(*where)

    def surface(self, spectrum: Complexes) -> Surface:
        """Return u conj(R), to be evaluated at points that come from ``locate``."""
        return self._demodulator.surface(spectrum)

    def evaluator(
        self, where: Reals, gain: Complexes | float = 1
    ) -> Callable[[Surface], Complexes]:
        """Return a fast function that gives any surface's values at fixed points, times a gain."""
        empty = self.surface(np.zeros(self.bins, np.complex64))
        return empty.evaluator(where[0], where[1], gain)

    def refocuser(self, defocus: float) -> Refocuser:
        """Return what makes surfaces in focus, for a ``defocus`` as ``Refocuser`` defines it."""
        x, y = self._aperture.x - self.box[1].start, self._aperture.y - self.box[0].start
        return Refocuser(self._demodulator, replace(self._aperture, x=x, y=y), defocus)

    def image(self, pixels: Reals, where: Reals) -> Reals:
        """Interpolate a box of real values, such as an intensity, at points from ``locate``."""
        return np.asarray(ndimage.map_coordinates(pixels, where, float, 1, "nearest"))
