"""A camera's sensor: from the light on it to counts."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from hwtoolkit.kernels import lean_kernel
from hwtoolkit.optics.arrays import Integers, Reals
from hwtoolkit.optics.lattice import white_noise
from hwtoolkit.threads import in_parts

# Above this count, Poisson noise has a skewness of 0.03, so it is drawn as Gaussian noise.
_MANY_ELECTRONS = 1000
PART = 1 << 19  # the fewest pixels for a thread; less work would not repay the handover
_STRIP = 1 << 19  # pixels that are filtered at once; their 2 MB fit a processor's cache
# The averaging filter's reach in pixels, and the cycles per pixel up to which it is fitted. A fit
# up to the Nyquist limit of 0.5 would need a much longer filter.
_REACH, _RESOLVED = 10, 0.45


@dataclass(eq=False)
class Sensor:
    """A sensor whose pixels average the light over their area, count electrons, and add noise.

    Parameters
    ----------
    fill_factor : float
        The sensitive share of a pixel's area.
    full_well : float
        The number of electrons that gives the highest count.
    read_noise : float
        The rms noise of reading a pixel, in electrons.
    dark_level : float
        The counts that a pixel reads in the dark.
    sensitivity : ndarray, optional
        The factor ``[y, x]`` on the light that each pixel collects.
    """

    rng: np.random.Generator
    bit_depth: int
    fill_factor: float
    full_well: float
    shot_noise: bool
    read_noise: float
    dark_level: float
    sensitivity: Reals | None = None

    def __post_init__(self) -> None:
        self._top, self._pixel = 2**self.bit_depth - 1, _averaging(math.sqrt(self.fill_factor))

    def read(self, light: Reals, leaked: Reals | float = 0) -> Integers:
        """Return the counts for ``light`` at the pixels' centres and the ``leaked`` dark charge.

        Both arguments are in full wells.
        """
        wells = self._averaged(np.asarray(light, np.float32), leaked).ravel()
        # The shot noise of many electrons is nearly Gaussian, and Gaussian noise is far quicker to
        # draw.
        dim = _MANY_ELECTRONS / self.full_well if self.shot_noise else -math.inf
        few = np.flatnonzero(wells < dim)
        counted = self.rng.poisson(np.maximum(wells[few], 0) * self.full_well)
        noise = white_noise(self.rng.integers(2**64, dtype=np.uint64), wells.size)
        counts = np.empty(wells.size, np.uint16)
        gain, read = self._top / self.full_well, self.read_noise**2
        terms = self.full_well, self.shot_noise, read, gain, self.dark_level, self._top
        scales = np.array(terms, np.float32)
        in_parts(lambda at: _digitize(wells[at], noise[at], scales, counts[at]), wells.size, PART)
        counted = (counted + self.read_noise * noise[few]) * gain + self.dark_level
        counts[few] = np.clip(np.rint(counted), 0, self._top)
        return np.asarray(counts.reshape(light.shape), np.uint8 if self._top < 256 else np.uint16)

    def _averaged(self, light: Reals, leaked: Reals | float) -> Reals:
        """Return the charge in each pixel. The rows are filtered in strips that fit the cache."""
        wells, (rows, columns) = np.empty_like(light), light.shape
        # A strip is at least 8 reaches high, so the overlap adds at most a quarter to the work.
        height = max(_STRIP // columns, 8 * _REACH)

        def fill(part: slice) -> None:
            for top in range(part.start, part.stop, height):
                own, above = slice(top, min(top + height, part.stop)), min(top, _REACH)
                around = light[top - above : own.stop + _REACH]
                strip = cv2.sepFilter2D(around, -1, self._pixel, self._pixel)
                strip = strip[above : above + own.stop - top]
                if self.sensitivity is not None:
                    strip = strip * self.sensitivity[own]
                charge = leaked[own] if isinstance(leaked, np.ndarray) else leaked
                np.add(strip, charge, out=wells[own])

        in_parts(fill, rows, PART // columns)
        return wells


def _averaging(width: float) -> Reals:
    """Return a filter that averages over a pixel's sensitive ``width``, given in pixel pitches."""
    f, taps = np.linspace(0, _RESOLVED, 200), np.arange(-_REACH, _REACH + 1)
    # The fit is to each frequency's loss, so that the filter keeps the mean exactly.
    weights = np.linalg.lstsq(np.cos(2 * np.pi * np.outer(f, taps)) - 1, np.sinc(width * f) - 1)[0]
    weights[_REACH] += 1 - weights.sum()
    return np.asarray((weights + weights[::-1]) / 2, np.float32)


@lean_kernel
def _digitize(wells: Reals, noise: Reals, terms: Reals, counts: Integers) -> None:
    """Fill ``counts`` from the charge in full wells, with Gaussian shot noise and read noise."""
    full_well, shot, read, gain, dark, top = terms
    # A pixel with 100 full wells is saturated anyway, and the limit prevents an overflow.
    zero, half, most_wells = np.float32(0), np.float32(0.5), np.float32(100)
    for n in range(len(wells)):
        electrons = min(max(wells[n], zero), most_wells) * full_well
        electrons += np.sqrt(shot * electrons + read) * noise[n]
        counts[n] = np.int32(min(max(electrons * gain + dark, zero), top) + half)
