"""White noise on a square lattice, and Gaussian interpolation from a lattice to other points."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from hwtoolkit.kernels import inlined, kernel, lean_kernel
from hwtoolkit.optics.arrays import Complexes, Integers, Reals

# Lattice points for each result, along one axis. A Gaussian one step wide has fallen to 4e-6 at the
# ends. ``_spread`` needs a multiple of 5.
TAPS = 10
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # SplitMix64's increment: 2^64 over the golden ratio


class Taps(NamedTuple):
    """The weights with which points along one axis are made from their nearest lattice points.

    Attributes
    ----------
    first, size : int
        The first index and the length of the stretch of lattice that the points need.
    starts : ndarray, shape (points,)
        Each point's first lattice point, counted from ``first``.
    weights : ndarray, shape (points, TAPS)
        The weights of that lattice point and the following lattice points.
    """

    first: int
    size: int
    starts: Integers
    weights: Reals


def gaussian_taps(at: Reals, width: float, reach: float, dtype: type, unit: bool = False) -> Taps:
    """Return Gaussian weights for the points ``at``, which are given in lattice steps.

    The Gaussian has the rms ``width``, and falls from 1 to 0 at ``reach`` widths. With ``unit``,
    the weights are scaled so that white noise keeps its variance.
    """
    starts = np.empty(len(at), np.intp)
    weights: Reals = np.empty((len(at), TAPS), dtype)
    first, size = _gaussians(at, float(width), float(reach), unit, starts, weights)
    return Taps(first, size, starts, weights)


def spread(lattice: Complexes, down: Taps, across: Taps) -> Complexes:
    """Interpolate a lattice ``[y, x]`` to the points of two sets of single-precision taps.

    The lattice must cover exactly the stretches that the taps need.
    """
    assert lattice.shape == (down.size, across.size)
    for taps in (across, down):
        pairs = np.ascontiguousarray(lattice.T, np.complex64).view(np.float32)
        out = np.zeros((len(taps.starts), pairs.shape[1]), np.float32)
        _spread(pairs, taps.starts, taps.weights, out)
        lattice = out.view(np.complex64)
    return lattice


def white_noise(key: np.uint64, count: int) -> Reals:
    """Return standard normal values. Each value is a hash (SplitMix64) of the key and its index."""
    row = np.empty((1, 4 * math.ceil(count / 4)), np.float32)
    _draw(key, 0, 0, _quantiles(), np.float32(1), row)
    return row[0, :count]


def add_blurred_noise(
    keys: NDArray[np.uint64], gains: Reals, down: Taps, across: Taps, sums: Reals
) -> None:
    """Add blurred white noise, times each key's gain, to ``sums[key, y, x]``.

    Each key is the seed of an endless lattice of standard normal values.
    """
    assert sums.shape == (len(keys), len(down.starts), len(across.starts))
    first, skipped = divmod(down.first, 4)
    block = np.empty((across.size, 4 * math.ceil((skipped + down.size) / 4)), sums.dtype)
    along_y = first, down.starts + skipped, down.weights
    along_x = across.first, across.starts, across.weights
    _blurred(keys, gains.astype(sums.dtype), _quantiles(), along_y, along_x, block, sums)


@cache
def _quantiles() -> Reals:
    """Return the table that turns 16 random bits into a standard normal value."""
    values = special.ndtri((np.arange(2**16) + 0.5) / 2**16)
    return np.asarray(values / values.std(), np.float32)


@kernel
def _gaussians(
    at: Reals, width: float, reach: float, unit: bool, starts: Integers, weights: Reals
) -> tuple[int, int]:
    """Fill ``starts`` and ``weights``, and return the ``first`` and ``size`` of the taps."""
    rate, floor, first = -0.5 / width**2, math.exp(-(reach**2) / 2), math.floor(at.min())
    for point in range(len(at)):
        whole, power = math.floor(at[point]), 0.0
        starts[point] = whole - first
        for tap in range(TAPS):
            gap = at[point] - whole + (TAPS // 2 - 1 - tap)
            weights[point, tap] = weight = max(math.exp(rate * gap * gap) - floor, 0)
            power += weight * weight
        for tap in range(TAPS if unit else 0):
            weights[point, tap] /= math.sqrt(power)
    return first - TAPS // 2 + 1, int(starts.max()) + TAPS


@inlined
def _split_mix(z: Any) -> Any:
    """Return the SplitMix64 hash of a 64-bit integer."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@lean_kernel
def _draw(key: Any, top: int, first: int, quantiles: Reals, gain: Any, block: Reals) -> None:
    """Fill ``block`` with the lattice's noise, from row ``top`` and column 4 · ``first``.

    A single hash gives four neighbours in a row.
    """
    for row in range(len(block)):
        start, out = _split_mix(key + np.uint64(top + row) * _GOLDEN), block[row]
        for four in range(len(out) // 4):
            bits = _split_mix(start + np.uint64(first + four) * _GOLDEN)
            for part in range(4):
                out[4 * four + part] = gain * quantiles[np.uint16(bits >> np.uint64(16 * part))]


@kernel
def _spread(source: Reals, starts: Integers, weights: Reals, target: Reals) -> None:
    """Add to each row of ``target`` the weighted sum of its rows of ``source``."""
    for point in range(len(starts)):
        for tap in range(0, TAPS, 5):  # with more rows at once, the loop would not be vectorised
            a = np.uintp(starts[point] + tap)
            b, c, d, e = a + np.uintp(1), a + np.uintp(2), a + np.uintp(3), a + np.uintp(4)
            wa, wb, wc = weights[point, tap], weights[point, tap + 1], weights[point, tap + 2]
            wd, we = weights[point, tap + 3], weights[point, tap + 4]
            for n in range(target.shape[1]):
                near = wa * source[a, n] + wb * source[b, n] + wc * source[c, n]
                target[point, n] += near + wd * source[d, n] + we * source[e, n]


@kernel
def _blurred(
    keys: Any, gains: Reals, quantiles: Reals, down: Any, across: Any, block: Reals, sums: Reals
) -> None:
    """Draw each key's noise, blur it along x and then along y, and add it to ``sums``."""
    columns = np.empty((sums.shape[2], block.shape[1]), sums.dtype)
    rows = np.empty((block.shape[1], sums.shape[2]), sums.dtype)
    for key in range(len(keys)):
        _draw(keys[key], across[0], down[0], quantiles, gains[key], block)
        columns.fill(0)
        _spread(block, across[1], across[2], columns)
        for four in range(len(rows) // 4):
            for x in range(len(columns)):
                for part in range(4):
                    rows[4 * four + part, x] = columns[x, 4 * four + part]
        _spread(rows, down[1], down[2], sums[key])
