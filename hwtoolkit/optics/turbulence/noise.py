"""Random fields that go on for ever, and can be looked at anywhere."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hwtoolkit.optics.arrays import Reals
from hwtoolkit.optics.turbulence.spectrum import Spectrum
from hwtoolkit.threads import one_blas_thread

_REACH = 4.5  # widths, beyond which a Gaussian is left out
_NEGLIGIBLE = 1e-4  # of the structure function, at every separation


@dataclass(frozen=True)
class _Scale:
    """White noise on an endless square lattice, blurred by a Gaussian of ``width``.

    The noise comes in square tiles, each drawn from its own place in a counter-based random
    stream. So any part can be had at any time, and nothing needs to be remembered.
    """

    number: int
    width: float
    spacing: float
    deviation: float
    tile: int


class MaternNoise:
    """Gaussian fields with one spectrum, as a sum of independent scales an octave apart.

    Every scale is there in full, however far it exceeds the points that are asked for, so tilt
    and piston are right. Scales finer than ``resolution`` are gathered into one that keeps their
    variance.
    """

    def __init__(self, spectrum: Spectrum, resolution: float) -> None:
        self._scales = _scales(spectrum, resolution) if spectrum.variance else []

    def sample(self, key: np.random.SeedSequence, x: Reals, y: Reals) -> Reals:
        """The field that ``key`` names, ``[y, x]``, on two axes of doubles."""
        stream = np.random.Philox(key)
        total = np.zeros((len(y), len(x)))
        along_x, along_y = x.tobytes(), y.tobytes()
        with one_blas_thread():
            for scale in self._scales:
                (left, across), (top, down) = _blur(scale, along_x), _blur(scale, along_y)
                noise = _noise(stream, scale, top, left, (down.shape[1], across.shape[1]))
                total += down @ (scale.deviation * noise) @ across.T
        return total


def _scales(spectrum: Spectrum, resolution: float) -> list[_Scale]:
    widths, variances = spectrum.gaussians(math.log(4))
    # An inner scale leaves endless terms of nearly its own width, which one serves as well.
    finest = max(resolution, 1.1 * widths[-1])
    terms = [(int(j), widths[j], variances[j]) for j in np.flatnonzero(widths >= finest)]
    fine = widths < finest
    if (rest := variances[fine].sum()) > 0:
        correlation = np.exp(-((finest / widths[fine]) ** 2)) @ variances[fine] / rest
        width = finest / math.sqrt(-math.log(max(correlation, 1e-9)))  # true at 2 · finest
        terms.append((len(terms), width, rest))

    r = np.geomspace(resolution, 1e7, 40)
    whole = spectrum.structure(r)
    scales = []
    for number, width, variance in terms:
        if (-2 * variance * np.expm1(-((r / (2 * width)) ** 2)) / whole).max() > _NEGLIGIBLE:
            spacing = max(width, resolution)
            tile = 48 if spacing < 16 * resolution else 24  # few points of a wide scale are needed
            scales.append(_Scale(number, width, spacing, math.sqrt(variance), tile))
    return scales


@lru_cache(maxsize=64)
def _blur(scale: _Scale, axis: bytes) -> tuple[int, Reals]:
    """Along one axis: the first lattice point that matters, and ``[point, lattice point]``."""
    at = np.frombuffer(axis) / scale.spacing
    width = scale.width / scale.spacing
    first, last = math.floor(at.min() - _REACH * width), math.ceil(at.max() + _REACH * width)
    squared = np.minimum(((at[:, None] - np.arange(first, last + 1)) / width) ** 2, _REACH**2)
    # Wide scales carry a piston so large that single precision would bury the fine ones.
    weights = np.exp(-squared / 2, dtype=float if scale.deviation > 10 else np.float32)
    weights -= np.exp(weights.dtype.type(-(_REACH**2) / 2))  # ends at zero, without a step
    return first, weights / np.linalg.norm(weights, axis=1, keepdims=True)


def _noise(
    stream: np.random.Philox, scale: _Scale, top: int, left: int, shape: tuple[int, int]
) -> Reals:
    """A block of a scale's lattice. The tile in the middle is centred on the axis."""
    side = scale.tile
    (row, skip_rows), (column, skip_columns) = (divmod(at + side // 2, side) for at in (top, left))
    rows, columns = -(-(skip_rows + shape[0]) // side), -(-(skip_columns + shape[1]) // side)
    tiles = np.empty((rows, columns, side, side), dtype=np.float32)
    generator, state = np.random.Generator(stream), stream.state
    state["buffer_pos"], state["has_uint32"] = 4, 0  # nothing is left over from another tile
    for i, j in np.ndindex(rows, columns):
        place = [0, (row + i) % 2**64, (column + j) % 2**64, scale.number]
        state["state"]["counter"] = np.array(place, np.uint64)
        stream.state = state
        generator.standard_normal(out=tiles[i, j], dtype=np.float32)
    block = tiles.transpose(0, 2, 1, 3).reshape(rows * side, columns * side)
    return block[skip_rows : skip_rows + shape[0], skip_columns : skip_columns + shape[1]]
