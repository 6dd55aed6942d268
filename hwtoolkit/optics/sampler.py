"""From a camera frame to the field on the nodes of the receive aperture."""

import math

import numpy as np
from scipy import fft, ndimage

from hwtoolkit.optics.arrays import Complexes, Integers, Mask, Reals, intensity
from hwtoolkit.optics.geometry import Disk, Placement
from hwtoolkit.optics.offaxis import Demodulator, Sideband

_MARGIN = 0.15  # aperture radii over which the frame fades out, so that its edge does not ring
_RIM = 0.85  # the window's rim starts at this share of its radius


class ApertureSampler:
    """Demodulates the part of a frame around the aperture. The aperture's edge stays exact.

    Args:
        aperture: in the frame's own pixels.
        radius: the aperture's radius in link units (m), which are those of ``disk``.

    Attributes:
        box: the rows and columns of a frame that the methods take.
        used: the pixels in that box that bear on the result.
    """

    def __init__(
        self,
        shape: tuple[int, int],
        aperture: Placement,
        sideband: Sideband,
        radius: float,
        fill_factor: float,
    ) -> None:
        self.box = aperture.box(shape, _MARGIN * aperture.radius)
        beyond = (np.hypot(*aperture.offsets(self.box)) / aperture.radius - 1) / _MARGIN
        self.used: Mask = beyond < 1
        self._taper = (np.cos(np.pi / 2 * np.clip(beyond, 0, 1)) ** 2).astype(np.float32)
        rows, columns = self._taper.shape
        self._demodulator = Demodulator((rows, columns), sideband, fill_factor)
        self._rim = self._demodulator.reach > _RIM
        # Four samples to the window's finest ripple let cubic splines follow the field.
        self._grid = [fft.next_fast_len(2 * size) for size in self._rim.shape]
        self._aperture = aperture
        self.disk = Disk.resolving(radius, sideband.radius * aperture.radius / radius)
        self._nodes = self._in_box(self.disk.x / radius, self.disk.y / radius)

    def spectrum(self, fringes: Reals) -> Complexes:
        """The sideband of a box of pixels from which the reference's own light is gone."""
        return self._demodulator.spectrum(fringes * self._taper)

    def rim_power(self, spectrum: Complexes) -> Reals:
        """A spectrum's power on the window's rim, and in the whole window."""
        power = intensity(spectrum)
        return np.array([power[self._rim].sum(), power.sum()], dtype=float)

    def field(self, spectrum: Complexes) -> Complexes:
        """u conj(R) on the disk's nodes."""
        return self._interpolate(spectrum, self._nodes)

    def image(self, pixels: Reals | Integers) -> Reals:
        """A box of real values, such as the reference's intensity, on the disk's nodes."""
        return np.asarray(ndimage.map_coordinates(pixels, self._nodes, float, 1, "nearest"))

    def picture(self, spectrum: Complexes, reference: Reals, size: int = 160) -> Complexes:
        """The field over a box of |R|, upright on a square across the aperture, zero outside."""
        u, v = np.meshgrid(*[np.linspace(-1, 1, size)] * 2)
        inside = np.hypot(u, v) <= 1
        where = self._in_box(u[inside], v[inside])
        picture = np.zeros(u.shape, dtype=np.complex64)
        amplitude = ndimage.map_coordinates(reference, where, order=1, mode="nearest")
        picture[inside] = self._interpolate(spectrum, where) / amplitude
        return picture

    @property
    def cells(self) -> float:
        """How many independent values the window leaves inside the aperture."""
        bins = np.count_nonzero(self._demodulator.reach <= 1)
        return float(
            bins * math.pi * self._aperture.radius**2 / math.prod(self._demodulator.padded)
        )

    def _in_box(self, u: Reals, v: Reals) -> Reals:
        x, y = self._aperture.to_pixels(u, v)
        return np.array([y - self.box[0].start, x - self.box[1].start])

    def _interpolate(self, spectrum: Complexes, where: Reals) -> Complexes:
        grid = self._demodulator.field(spectrum, self._grid)
        scales = np.divide(self._grid, self._demodulator.padded)
        on_grid = [axis * scale for axis, scale in zip(where, scales, strict=True)]
        return np.asarray(ndimage.map_coordinates(grid, on_grid, mode="grid-wrap"))
