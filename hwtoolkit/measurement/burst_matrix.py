"""Measuring a whole matrix with tied phases in one burst, with the least delay.

Only the overlaps with the received modes are worked out. The power outside the basis, the noise and
most flags are left to an ordinary scan of the same launches.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hwtoolkit.measurement.readings import Launch
from hwtoolkit.measurement.receivers.offaxis import OffAxisReceiver
from hwtoolkit.optics.arrays import Complexes, Integers, Reals, intensity
from hwtoolkit.results.records import Flag

# A sum that misses its two parts by over 5 % of its power, and by ten times more than is usual,
# had a spoiled frame. Air and noise spoil all sums about alike.
_SPOILED, _UNUSUAL = 0.05, 10


@dataclass(frozen=True, eq=False)
class BurstMatrix:
    """The matrix of one burst.

    Attributes
    ----------
    transfer
        The matrix ``[received, sent]``, in the root of the receiver's units of power.
    times, flags
        When each column was measured on the bench's clock, and the reasons to doubt it.
    anchor
        The anchor's column at the burst's end, with which the next burst's phase can be joined.
    misfit
        The mean share of a sum's power that its two parts do not explain.
    """

    transfer: Complexes
    times: Reals
    flags: Integers
    anchor: Complexes
    misfit: float


def measure_burst(
    receiver: OffAxisReceiver, launches: Sequence[Launch], dims: bool, before: BurstMatrix | None
) -> BurstMatrix:
    """Measure an anchor, each other mode alone and then added to the anchor, and the anchor again.

    Parameters
    ----------
    dims
        Whether the laser's power or the fringes' contrast drifts, and not only the phase.
    before
        The matrix just before, whose common phase the new matrix continues.
    """
    (block,) = receiver.plan(launches)
    captures = receiver.capture(block)
    frames, last = [one.values for one in captures], captures[-1]
    seen = receiver.reconstructor.overlaps(frames, last.background, last.exposure).astype(complex)
    seen /= np.sqrt([one.hologram.power for one in launches])[:, None]
    times = np.array([one.time for one in captures])

    # The air changes the anchor too, so each sum is compared with the anchor of its own moment.
    start = seen[0] if before is None else _turned(seen[0], before.anchor)
    end = _turned(seen[-1], start)
    shares = (times[2::2] - times[0]) / (times[-1] - times[0])
    anchors = start + shares[:, None] * (end - start)
    gains, misfits = _ties(anchors, alone := seen[1:-1:2], seen[2::2])
    sizes = np.append(1, np.abs(gains)) if dims else np.ones(len(gains) + 1)
    columns = np.vstack([start, alone * np.exp(-1j * np.angle(gains))[:, None]])
    columns *= (np.median(sizes) / sizes)[:, None]

    flags = np.array([one.flags for one in captures], int)
    spoiled = misfits > max(_SPOILED, _UNUSUAL * float(np.median(misfits)))
    others = flags[1:-1:2] | flags[2::2] | spoiled * Flag.DISTURBED.value
    order = np.argsort([one.index for one in (launches[0], *launches[1:-1:2])])
    flags, times = np.append(flags[0] | flags[-1], others), np.append(times[0], times[1:-1:2])
    return BurstMatrix(columns[order].T, times[order], flags[order], end, float(misfits.mean()))


def _turned(column: Complexes, like: Complexes) -> Complexes:
    """Return a column with the common phase that brings it nearest to another."""
    return np.asarray(column * np.exp(1j * np.angle(np.vdot(column, like))))


def _ties(first: Complexes, second: Complexes, both: Complexes) -> tuple[Complexes, Reals]:
    """Return the gain of each ``second`` row over its ``first``, and the misfit of their sum."""
    one, other, shared = (
        intensity(first).sum(1),
        intensity(second).sum(1),
        np.vecdot(first, second),
    )
    on_one, on_other = np.vecdot(first, both), np.vecdot(second, both)
    # These are the two weights of a least-squares fit, times its determinant.
    weights = other * on_one - shared * on_other, one * on_other - shared.conj() * on_one
    determinant = one * other - intensity(shared)
    sound = (determinant > 0) & (weights[0] != 0) & (weights[1] != 0)
    gains = np.divide(*weights, out=np.ones(len(first), complex), where=sound)
    explained = (weights[0].conj() * on_one + weights[1].conj() * on_other).real
    whole = determinant * intensity(both).sum(1)
    return gains, 1 - np.divide(explained, whole, out=np.zeros(len(first)), where=sound)
