"""Carrying a changing transmission matrix forward in time.

Each entry is taken for a smooth random function of time, with one correlation time and one share of
noise for all entries. The matrices themselves tell those two numbers. The forecast is then the best
linear estimate (Gaussian process regression, with a Matérn correlation of the order 7/2). It
continues a slow change, averages the noise of a still channel, and trusts no trend for too long.
"""

from collections.abc import Sequence

import numpy as np

from hwtoolkit.optics.arrays import Complexes, Reals

MATRICES = 4  # three would give a decibel less, and more gain next to nothing
# The values that are tried. Correlation times are in steps from matrix to matrix, and the longest
# is as good as still air. The noise is a share of the power.
_SPANS, _NOISES = np.geomspace(0.3, 300, 32), np.geomspace(1e-6, 0.1, 8)


def forecast(
    matrices: Sequence[Complexes], times: Sequence[Reals], moment: float
) -> tuple[Complexes, float]:
    """Return the matrix at a later moment, and the share of its power that is expected to be wrong.

    Parameters
    ----------
    matrices
        Successive matrices ``[received, sent]``. Their common phase may turn smoothly.
    times
        For each matrix, the seconds at which each of its columns was measured.
    """
    ages, middles = moment - np.array(times), moment - np.mean(times, axis=1)
    step = np.ptp(middles) / (len(middles) - 1)
    # A common phase does not matter, and its turning would only pass for a change.
    turns = np.cumsum([0, *(np.angle(np.vdot(*matrices[n : n + 2])) for n in range(len(ages) - 1))])
    phases = np.polyval(np.polyfit(middles / step, turns, len(turns) - 1), ages / step)
    stack = np.array(matrices) * np.exp(-1j * phases)[:, None]

    flat = stack.reshape(len(stack), -1)
    products = (flat.conj() @ flat.T).real
    if not products.any():
        return stack[-1], 0.0
    lags = np.abs(middles[:, None] - middles) / step
    tried = _correlation(lags / _SPANS[:, None, None, None])
    tried = tried + _NOISES[:, None, None] * np.eye(len(stack))
    # This is minus the logarithm of the likelihood, with the entries' power at its best value.
    misfits = np.trace(np.linalg.solve(tried, products), axis1=2, axis2=3)
    costs = len(stack) * np.log(misfits) + np.linalg.slogdet(tried)[1]
    best = np.unravel_index(costs.argmin(), costs.shape)

    toward = _correlation(np.abs(ages) / (step * _SPANS[best[0]]))
    weights = np.linalg.solve(tried[best], toward)
    unknown = (1 - (weights * toward).sum(axis=0)).mean() * misfits[best] / np.trace(products)
    ahead = np.einsum("ks,krs->rs", weights, stack)
    # An uncertain forecast fades toward zero, but the channel passes as much light as before.
    size = np.linalg.norm(ahead)
    return ahead * (np.linalg.norm(stack[-1]) / size) if size else stack[-1], float(unknown)


def _correlation(lags: Reals) -> Reals:
    """Return the correlation of two values that are some correlation times apart."""
    return np.asarray((1 + lags * (1 + lags * (2 / 5 + lags / 15))) * np.exp(-lags))
