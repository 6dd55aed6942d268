"""Tying two beams together by one frame of their sum.

Drift multiplies each frame's field by an unknown complex gain. But within the frame of a sum, both
beams have the same gain. So the weights that make that frame out of the two beams' own frames give
the ratio of the gains of those two frames: phase, contrast and laser power at once.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hwtoolkit.measurement.readings import Launch, Reading
from hwtoolkit.measurement.transmitter import Transmitter
from hwtoolkit.optics.arrays import Complexes, Reals
from hwtoolkit.optics.holograms.base import Hologram
from hwtoolkit.optics.modes.basis import Field

_FEWEST_MODES = 8  # received; two beams explain too much of any sum in fewer modes
_MOST_OUTSIDE = 0.6  # of a beam's power; with more, the whole window tells more than the modes
# Jitter and imperfect holograms leave a residual. What they add along either beam cannot be seen,
# and is taken as the residual over this number. Jitter adds less than that, and holograms more.
_DIRECTIONS = 60
_KEPT = 3  # fields whose samples on the panel are kept, so that an anchor's stay


@dataclass(frozen=True)
class TieFit:
    """What the frame of a sum tells.

    Attributes
    ----------
    gain, variance
        The gain of the second beam's frame over that of the first, and its relative variance.
    misfit
        The share of the sum's power that neither the two beams nor the noise explain.
    """

    gain: complex
    variance: float
    misfit: float


class PairSender:
    """Prepares the sums of two fields, in which each has unit power inside the aperture."""

    def __init__(self, transmitter: Transmitter, time: Callable[[], float]) -> None:
        self._transmitter, self._time = transmitter, time
        self._samples = lru_cache(_KEPT)(transmitter.unit_samples)

    def launch(self, anchor: Field, other: Launch, weight: float = 1) -> Launch:
        """Prepare the sum of an anchor with the amplitude ``weight`` and of another launch."""

        def encode() -> Hologram:
            total = weight * self._samples(anchor) + self._samples(other.field)
            return self._transmitter.encode_samples(total, other.realization, self._time())

        return Launch(
            other.index,
            lambda x, y: weight * anchor(x, y) + other.field(x, y),
            encode,
            other.realization,
        )


def fit_tie(
    both: Reading, first: Reading, second: Reading, weight: float = 1, in_modes: bool = False
) -> TieFit:
    """Fit the reading of ``weight`` times a first beam plus a second beam with their own readings.

    ``in_modes`` says that the received basis is known to hold the light.
    """
    products, noises, cells = _products((first, second, both), in_modes)
    signals = products.diagonal().real
    inverse = np.linalg.pinv(products[:2, :2], hermitian=True)
    if not (weights := inverse @ products[:2, 2]).all():
        return TieFit(1, math.inf, 1)
    noise = noises[2] + np.abs(weights) ** 2 @ noises[:2]
    # A fifth of the noise is allowed for its estimate's own error.
    excess = max(signals[2] - np.vdot(weights, products[:2, 2]).real - noise / 5, 0)
    slopes = (1, -1) / weights
    leverage = abs(slopes @ inverse @ slopes.conj())
    scatter = noise / cells * (1 + max(noises / signals)) + excess / _DIRECTIONS
    gain = complex(weights[0] / weights[1] / weight)
    return TieFit(gain, float(leverage * scatter), float(excess / signals[2]))


def held_by_modes(readings: Sequence[Reading]) -> bool:
    """Tell whether the received modes hold enough of some beams to tie those beams by."""
    enough = len(readings[0].projection.coefficients) >= _FEWEST_MODES
    return enough and all(one.projection.outside < _MOST_OUTSIDE for one in readings)


def distinctness(first: Reading, second: Reading) -> float:
    """Return the share of one beam's power that no multiple of the other beam accounts for."""
    ((one, shared), (_, other)), _, _ = _products((first, second), False)
    return float(max(1 - abs(shared / one) * abs(shared / other), 0))


def _products(readings: Sequence[Reading], in_modes: bool) -> tuple[Complexes, Reals, float]:
    """Return the readings' inner products without their noise, and the rest as ``_vectors`` does.

    A beam's noise adds to its power, and would shrink its weight in a fit.
    """
    vectors, noises, cells = _vectors(readings, in_modes)
    products = vectors.conj() @ vectors.T
    powers = np.maximum(products.diagonal().real, 1e-150)
    shared = np.sqrt(noises * [one.shared_noise for one in readings])
    exposures = np.array([one.exposure for one in readings])
    products -= np.outer(shared, shared) * (exposures == exposures[:, None])
    # The noise is known only to some tenths, so at least a fifth of the power stays.
    np.fill_diagonal(products, np.maximum(powers - noises, powers / 5))
    return products, noises, cells


def _vectors(readings: Sequence[Reading], in_modes: bool) -> tuple[Complexes, Reals, float]:
    """Return the fields per unit launched, the noise's power in each, and its independent values.

    The overlaps with a few modes hold far less noise than the whole window, so they serve if they
    hold the light.
    """
    count = len(readings[0].projection.coefficients)
    launched = np.array([one.launched for one in readings])
    if in_modes or held_by_modes(readings) or any(one.spectrum is None for one in readings):
        vectors = np.array([one.projection.coefficients for one in readings], complex)
        noises = count * np.array([one.noise_per_mode for one in readings]) / launched
        return vectors / np.sqrt(launched)[:, None], noises, count
    gains = np.sqrt(launched) * [one.exposure for one in readings]
    vectors = np.array([np.ravel(np.asarray(one.spectrum)) for one in readings], complex)
    noises = np.array([one.spectrum_noise for one in readings]) / gains**2
    cells = readings[0].noise / readings[0].noise_per_mode if readings[0].noise_per_mode else 1
    return vectors / gains[:, None], noises, cells
