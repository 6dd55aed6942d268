"""Several weighted sums of a field's intensity, in one pass over the field."""

import numpy as np

from hwtoolkit.kernels import kernel
from hwtoolkit.optics.arrays import Complexes, Reals

_BLOCK = 1024  # points summed in single precision, which keeps a sum's error near 1e-7


def weighted_powers(fields: Complexes, weights: Reals) -> Reals:
    """Return |fields|² @ weights.T, for ``fields[field, ...]`` and ``weights[sum, point]``."""
    values = np.ascontiguousarray(fields, np.complex64).reshape(len(fields), weights.shape[1])
    sums = np.zeros((len(fields), len(weights)))
    _add_powers(values, np.ascontiguousarray(weights, np.float32), sums)
    return sums


@kernel
def _add_powers(fields: Complexes, weights: Reals, sums: Reals) -> None:
    powers, points = np.empty(_BLOCK, np.float32), np.uint64(fields.shape[1])
    for field in range(len(fields)):
        for start in range(np.uint64(0), points, np.uint64(_BLOCK)):
            count = min(points - start, np.uint64(_BLOCK))
            for n in range(count):
                value = fields[field, start + n]
                powers[n] = value.real * value.real + value.imag * value.imag
            for row in range(len(weights)):
                total = np.float32(0)
                for n in range(count):
                    total += powers[n] * weights[row, start + n]
                sums[field, row] += total
