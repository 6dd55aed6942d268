"""Measuring how deep a panel's gratings really are, from the power in their first order.

Stripes of two grey levels send a power in proportion to sin²(φ/2) into the first order, where φ is
the true phase between the levels. So the method needs neither a view of the zero order nor a
steady interferometer.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from hwtoolkit.optics.arrays import Integers, Reals
from hwtoolkit.optics.geometry import frequency_distance
from hwtoolkit.optics.holograms.response import PhaseResponse
from hwtoolkit.settings.slm_tables import SLMSettings

# The depths of the stripes, as shares of the believed stroke. Each costs a frame, and 15 still put
# three on each period of the power if the true stroke is 9π, which is the most that is fitted.
SHARES = np.linspace(0, 1, 15)
_FINE = (np.arange(256) + 0.5) / 256  # shares of the stroke, one for each level of an 8-bit panel


class Gratings:
    """The test gratings, as grey levels that cover the whole panel."""

    def __init__(self, slm: SLMSettings, response: PhaseResponse) -> None:
        y, x = np.ogrid[: slm.height, : slm.width]
        self._turns = (slm.carrier_x * x + slm.carrier_y * y) % 1
        self._axes, self._slm, self._response = np.broadcast_arrays(x, y), slm, response

    def level(self, share: float | Reals) -> Integers:
        """Return the grey level that is believed to lie at a share of the stroke."""
        return self._response.levels(self._response.stroke * (np.asarray(share) - 0.5))

    def stripes(self, share: float) -> Integers:
        """Return stripes at the carrier, from the lowest phase to a share of the stroke above."""
        # Stripes that fill half of the period each send the most light into the first order.
        return np.where(self._turns < 0.5, self.level(0), self.level(share))

    def blaze(self, rising: bool) -> Integers:
        """Return a sawtooth aimed at the first order if ``rising``, or else at the order -1."""
        return self.level(self._turns if rising else 1 - self._turns)

    def aside(self) -> Integers:
        """Return stripes that are π apart, and so empty the zero order, but that miss the iris.

        The stripes are as wide as that allows, since a panel blurs narrow stripes away.
        """
        carrier = self._slm.carrier_x, self._slm.carrier_y

        def clear(period: int, axis: int) -> bool:
            along = carrier[axis] - np.arange(1, period, 2) / period
            gap = min(frequency_distance(one, carrier[1 - axis]) for one in along)
            return gap > 1.5 * self._slm.iris  # with room for an iris that is wider than stated

        choices = itertools.product((8, 6, 4, 2), (0, 1))
        period, axis = next((choice for choice in choices if clear(*choice)), (2, 0))
        half = min(np.pi / 2 / self._response.stroke, 0.5)
        first = self._axes[axis] % period < period // 2
        return np.where(first, self.level(0.5 - half), self.level(0.5 + half))


@dataclass(frozen=True, eq=False)
class GratingDepth:
    """The true phase of gratings, across a stroke that is believed to be linear.

    Attributes
    ----------
    believed
        The stroke that the bench assumes, in radians.
    terms
        The true stroke, and a quadratic and a cubic departure from a line, in radians.
    misfit
        The rms error of the fitted powers, as a share of the highest power.
    """

    believed: float
    terms: Reals
    misfit: float

    @classmethod
    def fit(cls, believed: float, powers: Reals) -> "GratingDepth":
        """Fit the true phase to the first order's power under stripes of each of ``SHARES``."""
        wanted = powers / powers.max()

        def errors(terms: Reals) -> Reals:
            shape = np.sin(_phase(terms, SHARES) / 2) ** 2
            error = shape * (shape @ wanted) / (shape @ shape) - wanted
            # Where powers cannot tell, as near a turning point, the straighter curve wins. The
            # weight is too small to move a curve that the powers do determine.
            return np.concatenate([error, 2e-3 * terms[1:]])

        # The limits, in radians, are wider than any real panel. The powers are periodic in the
        # phase, so the fit has many minima, and it starts from the best four points of a grid.
        limits = [0.3 * np.pi, -8, -8], [9 * np.pi, 8, 8]
        starts = ([stroke, bend, 0] for stroke in np.arange(1, 28, 0.5) for bend in range(-6, 7, 2))
        likeliest = sorted(starts, key=lambda start: np.sum(errors(np.array(start)) ** 2))[:4]
        fits = (least_squares(errors, start, bounds=limits) for start in likeliest)
        best = min(fits, key=lambda fit: fit.cost)
        return cls(believed, best.x, float(np.sqrt(np.mean(best.fun[: len(SHARES)] ** 2))))

    @property
    def stroke(self) -> float:
        """The true stroke, in radians."""
        return float(self.terms[0])

    @property
    def error(self) -> float:
        """The largest error of any phase, as a share of the believed stroke."""
        return float(np.abs(_phase(self.terms, _FINE) / self.believed - _FINE).max())

    @property
    def bend(self) -> float:
        """The phase's largest departure from a straight line, as a share of the believed stroke."""
        return float(np.abs(_phase(self.terms, _FINE) - self.stroke * _FINE).max() / self.believed)

    @property
    def zero_order(self) -> float:
        """The share of the light that a 2π blaze with this error leaves in the zero order."""
        phase = _phase(self.terms, _FINE) * 2 * np.pi / self.believed
        return float(abs(np.exp(1j * phase).mean()) ** 2)


def _phase(terms: Reals, u: Reals) -> Reals:
    """Return the true phase in radians at the shares ``u`` of the stroke."""
    return np.asarray(u * (terms[0] + (1 - u) * (terms[1] + terms[2] * (1 - 2 * u))))
