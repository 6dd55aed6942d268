"""Carrying a changing transmission matrix forward in time."""

from collections.abc import Sequence

import numpy as np

from hwtoolkit.optics.arrays import Complexes, Reals, intensity

MATRICES = 3  # two give the trend, and the third tells whether the trend lasts


def forecast(
    matrices: Sequence[Complexes], times: Sequence[Reals], moment: float
) -> tuple[Complexes, float]:
    """Return the matrix at a later moment, and the share of the power that no trend explained.

    The latest change is continued in a straight line, as far as it repeats the change before it.
    Noise gives two opposite changes, so the forecast for a still channel is a mean of two matrices.

    Parameters
    ----------
    matrices
        Three successive matrices ``[received, sent]``. Their common phase may turn steadily.
    times
        For each matrix, the seconds at which each of its columns was measured.
    """
    # A straight line would not follow a turning phase, and a common phase does not matter.
    turn = np.angle(np.vdot(matrices[1], matrices[2])) / np.mean(times[2] - times[1])
    first, second, last = (
        matrix * np.exp(-1j * turn * (time - moment))
        for matrix, time in zip(matrices, times, strict=True)
    )
    latest = last - second
    earlier = (second - first) * ((times[2] - times[1]) / (times[1] - times[0]))
    sizes = np.linalg.norm(earlier) * np.linalg.norm(latest)
    lasting = np.vdot(earlier, latest).real / sizes if sizes else 0.0
    steps = (moment - times[2]) / (times[2] - times[1]) if lasting > 0 else 1
    unexplained = intensity(latest - lasting * earlier).sum() / max(intensity(last).sum(), 1e-300)
    return last + lasting * steps * latest, float(unexplained)
