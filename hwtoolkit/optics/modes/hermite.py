"""Hermite-Gauss modes (Siegman, Lasers, chapter 16)."""

import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from hwtoolkit.errors import InputError
from hwtoolkit.optics.arrays import Complexes, Reals
from hwtoolkit.optics.link import Link
from hwtoolkit.optics.modes.base import ModeSet, points
from hwtoolkit.optics.modes.gaussian import Envelope, GaussianMode
from hwtoolkit.optics.modes.labels import choose_pairs


def hg_modes(
    link: Link,
    count: int | None = None,
    *,
    labels: Iterable[Sequence[int]] | None = None,
    waist: float | None = None,
    focus: float | None = None,
) -> ModeSet:
    """Hermite-Gauss modes ``(nx, ny)``, ordered by nx + ny, then by ny.

    ``waist`` and ``focus`` are those of :func:`lg_modes`, with the same defaults.
    """
    order = ((total - ny, ny) for total in itertools.count() for ny in range(total + 1))
    pairs = choose_pairs(order, count, labels)
    if any(ny < 0 for _, ny in pairs):
        raise InputError("Hermite-Gauss labels are (nx, ny), with no charge. Give both from 0 up.")
    envelope = Envelope.matched(link, waist, focus)
    modes = tuple(HermiteGauss(pair, envelope) for pair in pairs)
    return ModeSet(link, "hg", modes, parameters=envelope.parameters)


class HermiteGauss(GaussianMode):
    """One Hermite-Gauss mode."""

    def at(self, x: ArrayLike, y: ArrayLike, z: float) -> Complexes:
        scale = math.sqrt(2) / self.envelope.width(z)
        curvature = -self.envelope.exponent(z).imag
        along_x, along_y = (
            _hermite_function(n, scale * axis) * np.exp(1j * curvature * axis**2)
            for n, axis in zip(self.label, points(x, y), strict=True)
        )
        return np.asarray(along_x * (scale * self.envelope.gouy(z, sum(self.label))) * along_y)


def _hermite_function(n: int, s: Reals) -> Reals:
    """H_n(s) exp(-s²/2) with unit norm, by a recurrence that cannot overflow."""
    before = np.zeros_like(s)
    current: Reals = np.exp(-(s**2) / 2) / math.pi**0.25
    for m in range(n):
        before, current = current, (math.sqrt(2) * s * current - m**0.5 * before) / (m + 1) ** 0.5
    return current
