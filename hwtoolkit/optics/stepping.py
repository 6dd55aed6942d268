"""Phase-shifting interferometry: from frames with stepped phases to the field that made them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hwtoolkit.optics.arrays import Complexes


def step_weights(steps: int, closed: bool = True) -> Complexes:
    """What to multiply frames by, so that their sum is u conj(R).

    Frame n has the field's phase advanced by 2πn / ``steps``. A ``closed`` series ends with the
    first step again, which cancels a steady drift of the interferometer to first order
    (Schwider et al., Appl. Opt. 22, 3421, 1983).
    """
    weights = np.exp(-2j * np.pi * np.arange(steps + closed) / steps) / steps
    if closed:
        weights[[0, -1]] /= 2
    return weights.astype(np.complex64)


def combine(frames: Sequence[NDArray[Any]] | NDArray[Any], weights: Complexes) -> Complexes:
    """The weighted sum of frames."""
    total = np.zeros(frames[0].shape, np.complex64)
    for frame, weight in zip(frames, weights, strict=True):
        total += weight * frame
    return total
