"""A camera's sensor: from the light on it to counts."""

import math

import numpy as np
from scipy import fft

from hwtoolkit.optics.arrays import Integers, Reals

_MANY_ELECTRONS = 1000


class Sensor:
    """Pixels that average light over their area, count electrons, and are read with noise.

    Args:
        full_well: the electrons that give the highest count.
        read_noise: in electrons, rms.
        dark_level: the counts that a pixel reads in the dark.
    """

    def __init__(
        self,
        shape: tuple[int, int],
        rng: np.random.Generator,
        *,
        bit_depth: int,
        fill_factor: float,
        full_well: float,
        shot_noise: bool,
        read_noise: float,
        dark_level: float,
    ) -> None:
        self._rng, self._top = rng, 2**bit_depth - 1
        self._full_well, self._dark_level = full_well, dark_level
        self._shot_noise, self._read_noise = shot_noise, read_noise
        width = math.sqrt(fill_factor)
        fy, fx = fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1])
        self._pixel = (np.sinc(width * fx) * np.sinc(width * fy)).astype(np.float32)

    def read(self, light: Reals, leaked: Reals | float = 0) -> Integers:
        """Counts for the light at the pixels' centres and the charge in each, in full wells."""
        # Averaging in the spectrum is exact for fringes that the pixels resolve.
        averaged = fft.irfft2(fft.rfft2(light) * self._pixel, light.shape)
        # Far past saturation nothing changes, and the Poisson sampler has a limit.
        electrons = np.clip(averaged + leaked, 0, 100) * self._full_well
        variance = np.full((), self._read_noise**2, electrons.dtype)
        if self._shot_noise:
            # Many electrons scatter as a Gaussian does, which is far quicker to draw.
            few = electrons < _MANY_ELECTRONS
            variance = variance + np.where(few, 0, electrons)
            electrons[few] = self._rng.poisson(electrons[few])
        if self._shot_noise or self._read_noise:
            electrons += np.sqrt(variance) * self._rng.standard_normal(light.shape, np.float32)
        counts = np.rint(electrons * (self._top / self._full_well) + self._dark_level)
        return np.asarray(np.clip(counts, 0, self._top), np.uint8 if self._top < 256 else np.uint16)
