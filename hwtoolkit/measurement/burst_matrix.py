"""Measuring a whole matrix with tied phases in one burst, with the least delay.

Only the overlaps with the received modes are worked out. The power outside the basis, the noise and
most flags are left to an ordinary scan of the same launches.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hwtoolkit.measurement.acquisition.base import Capture
from hwtoolkit.measurement.readings import Launch
from hwtoolkit.measurement.receivers.offaxis import OffAxisReceiver
from hwtoolkit.measurement.scan import MatrixScan
from hwtoolkit.optics.arrays import Complexes, Integers, Reals, intensity
from hwtoolkit.results.records import Flag

# A sum that misses its two parts by over 5 % of its power, and by ten times more than is usual,
# had a spoiled frame. Air and noise spoil all sums about alike.
_SPOILED, _UNUSUAL = 0.05, 10
_SPARES = 2  # matrices; a fault that outlasts three tries is not a passing one


@dataclass(frozen=True, eq=False)
class BurstMatrix:
    """The matrix of one burst.

    Attributes
    ----------
    transfer
        The matrix ``[received, sent]``, per unit launched amplitude.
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


def take_burst(scan: MatrixScan, launches: Sequence[Launch]) -> list[Capture]:
    """Send launches that fit into one block, and return a capture of each."""
    (block,) = scan.receiver.plan(launches)
    return scan.receiver.capture(block)


def burst_columns(
    scan: MatrixScan, launches: Sequence[Launch], captures: Sequence[Capture]
) -> Complexes:
    """Return the columns ``[launch, mode]`` of a burst, each with the drift of its own frame."""
    receiver, frames, last = scan.receiver, [one.values for one in captures], captures[-1]
    assert isinstance(receiver, OffAxisReceiver)
    seen = receiver.reconstructor.overlaps(frames, last.background, last.exposure)
    expected = [scan.setup.throughput * one.hologram.power for one in launches]
    return np.asarray(seen / np.sqrt(expected)[:, None])


def take_matrices(scan: MatrixScan, launches: Sequence[Launch], count: int) -> list[BurstMatrix]:
    """Measure some matrices in quick succession. Each is worked out during the next one's burst.

    The launches are an anchor, each other mode alone and then added to the anchor, and the anchor
    again. Up to two matrices with a spoiled frame are left out, and others taken in their place.
    """
    matrices: list[BurstMatrix] = []
    waiting: list[list[Capture]] = []
    spares = _SPARES

    def work_out() -> None:
        nonlocal spares
        while waiting:
            matrix = _tied(scan, launches, waiting.pop(0), matrices[-1] if matrices else None)
            if spares and (matrix.flags & Flag.DISTURBED.value).any():
                spares -= 1
            else:
                matrices.append(matrix)

    acquisition = scan.receiver.acquisition
    acquisition.meanwhile = work_out
    try:
        while len(matrices) < count:
            waiting.append(take_burst(scan, launches))
            if len(matrices) + len(waiting) == count:
                work_out()
    finally:
        acquisition.meanwhile = None
    return matrices


def _tied(
    scan: MatrixScan,
    launches: Sequence[Launch],
    captures: Sequence[Capture],
    before: BurstMatrix | None,
) -> BurstMatrix:
    """Return a burst's matrix, with the common phase and the scale of any matrix just before."""
    receiver, dims = scan.receiver, scan.steadiness.dims
    seen = burst_columns(scan, launches, captures)
    times = np.array([one.time for one in captures])

    start = seen[0] if before is None else _matched(seen[0], before.anchor, dims)
    if dims and before is None:  # the frame's own light tells the laser's power and the contrast
        (reading,) = receiver.reconstruct(next(receiver.plan(launches[:1])), captures[:1])
        start = start / math.exp(scan.steadiness.lobe_gain(reading)[0])
    # The air changes the anchor too, so each sum is compared with the anchor of its own moment.
    end, shares = _matched(seen[-1], start, dims), (times[2::2] - times[0]) / np.ptp(times)
    gains, misfits = _ties(start + shares[:, None] * (end - start), seen[1:-1:2], seen[2::2])
    columns = np.vstack([start, seen[1:-1:2] / (gains if dims else gains / abs(gains))[:, None]])

    flags = np.array([one.flags for one in captures], int)
    spoiled = misfits > max(_SPOILED, _UNUSUAL * float(np.median(misfits)))
    others = flags[1:-1:2] | flags[2::2] | spoiled * Flag.DISTURBED.value
    order = np.argsort([one.index for one in (launches[0], *launches[1:-1:2])])
    flags, times = np.append(flags[0] | flags[-1], others), np.append(times[0], times[1:-1:2])
    return BurstMatrix(columns[order].T, times[order], flags[order], end, float(misfits.mean()))


def _matched(column: Complexes, like: Complexes, dims: bool) -> Complexes:
    """Return a column with another's phase, and also with its size if the light ``dims``."""
    size = float(np.linalg.norm(column))
    scale = np.linalg.norm(like) / size if dims and size else 1
    return np.asarray(column * (scale * np.exp(1j * np.angle(np.vdot(column, like)))))


def _ties(first: Complexes, second: Complexes, both: Complexes) -> tuple[Complexes, Reals]:
    """Return the gain of each ``second`` row over its ``first``, and the misfit of their sum."""
    one, other = intensity(first).sum(1), intensity(second).sum(1)
    shared = np.vecdot(first, second)
    on_one, on_other = np.vecdot(first, both), np.vecdot(second, both)
    # These are the two weights of a least-squares fit, times its determinant.
    weights = other * on_one - shared * on_other, one * on_other - shared.conj() * on_one
    determinant = one * other - intensity(shared)
    sound = (determinant > 0) & (weights[0] != 0) & (weights[1] != 0)
    gains = np.divide(*weights, out=np.ones(len(first), complex), where=sound)
    explained = (weights[0].conj() * on_one + weights[1].conj() * on_other).real
    whole = determinant * intensity(both).sum(1)
    return gains, 1 - np.divide(explained, whole, out=np.zeros(len(first)), where=sound)
