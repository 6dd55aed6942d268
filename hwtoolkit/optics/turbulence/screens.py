"""The phase screens of a turbulent link."""

import math
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from hwtoolkit.errors import InputError, require_count, require_positive, require_seed
from hwtoolkit.optics.arrays import Reals, finite_array
from hwtoolkit.optics.link import Link, require_link
from hwtoolkit.optics.turbulence.air import Turbulence, spectrum_of
from hwtoolkit.optics.turbulence.noise import MaternNoise
from hwtoolkit.optics.turbulence.path import choose_slabs
from hwtoolkit.optics.turbulence.sampling import screen_resolution

_WIDEST = 10_000  # resolutions, across the points of one call


class PhaseScreens:
    """Random screens that together stand for a link's turbulence.

    A seed and a realization name one state of the air, which is a smooth function on the whole
    plane: every grid sees the same air, and the wind never runs out of it. Nothing is stored.

    Args:
        resolution: in metres. The statistics hold from twice this separation to any size. By
            default it is what the link needs, and the screens are those of ``simulate``.

    Attributes:
        positions: of the screens, in metres from the transmitter.
        strengths: each one's share of the path's phase variance.
    """

    def __init__(self, link: Link, turbulence: Turbulence, resolution: float | None = None) -> None:
        require_link(link)
        spectrum = spectrum_of(turbulence, link)
        self.resolution = screen_resolution(turbulence, link) if resolution is None else resolution
        require_positive("resolution", self.resolution)
        slabs = choose_slabs(turbulence, link)
        self.positions: Reals = slabs.positions * link.distance
        self.strengths: Reals = slabs.strengths
        self._noise = MaternNoise(spectrum, self.resolution)
        self._wind = turbulence.wind_speed * np.exp(1j * turbulence.wind_direction)

    def sample(
        self, x: ArrayLike, y: ArrayLike, *, seed: int = 0, realization: int = 0, time: float = 0.0
    ) -> Reals:
        """``[screen, y, x]`` in radians, on axes in metres, after ``time`` seconds of wind."""
        require_seed(seed)
        require_count("realization", realization, 2**32 - 1, least=0)
        if not isinstance(time, Real) or not math.isfinite(time):
            raise InputError(f"time is {time!r}. Give a number of seconds.")
        x, y = finite_array("x", x, float, 1), finite_array("y", y, float, 1)
        if max(np.ptp(x), np.ptp(y)) > _WIDEST * self.resolution:
            raise InputError(
                f"The points span more than {_WIDEST:,} times the screens' resolution of "
                f"{self.resolution:.3g} m. Give them in metres, or choose a coarser resolution."
            )
        return np.asarray(self._sample(x, y, int(seed), int(realization), float(time)), float, "C")

    def _sample(self, x: Reals, y: Reals, seed: int, realization: int, time: float) -> Reals:
        """The same with no checks, and in single precision where that is enough."""
        if not len(self.positions):
            return np.empty((0, len(y), len(x)))
        sequence, shift = np.random.SeedSequence(seed, spawn_key=[realization]), self._wind * time
        keys = sequence.generate_state(len(self.positions), np.uint64).astype(np.uint64)
        return self._noise.sample(keys, np.sqrt(self.strengths), x - shift.real, y - shift.imag)


class ScreenSequence:
    """The screens that a bench shows on fixed axes: new ones for each sweep, or a single flow."""

    def __init__(self, link: Link, turbulence: Turbulence, seed: int, x: Reals, y: Reals) -> None:
        self._screens, self._axes, self._seed = PhaseScreens(link, turbulence), (x, y), seed
        self.positions, self._windy = self._screens.positions, turbulence.wind_speed > 0
        self._last: tuple[tuple[int, float], Reals] | None = None

    def at(self, sweep: int, time: float) -> Reals:
        """``[screen, y, x]``. For as long as the air stays the same, so does the array."""
        realization, time = state = (0, time) if self._windy else (sweep, 0.0)
        if self._last is None or self._last[0] != state:
            self._last = state, self._screens._sample(*self._axes, self._seed, realization, time)
        return self._last[1]
