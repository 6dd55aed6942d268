"""Products of small complex matrices, on the caller's thread and in the widest registers."""

from typing import Any

import numpy as np
from numba.core import cgutils

from hwtoolkit.kernels import kernel
from hwtoolkit.optics.arrays import Complexes
from hwtoolkit.optics.lanes import LANES, Code, operation

_ROWS = 3  # of a block; its six sums keep a processor busy, and still fit in 16 narrow registers
_COLUMNS = LANES // 2  # of a block, which fill one vector


def products(left: Complexes, rights: Complexes) -> Complexes:
    """Return ``left @ rights`` in single precision, for one matrix and a stack of matrices."""
    left, rights = (np.ascontiguousarray(one, np.complex64) for one in (left, rights))
    (rows, inner), (count, _, columns) = left.shape, rights.shape
    if rows < _ROWS or columns < _COLUMNS or inner != rights.shape[1]:
        return np.asarray(left @ rights)  # which also refuses matrices that do not fit
    results = np.empty((count, rows, columns), np.complex64)
    _multiply(results, left, rights)
    return results


@operation
def _put_block(
    code: Code, results: Any, to: Any, left: Any, row: Any, rights: Any, at: Any, *sizes: Any
) -> None:
    """Set a block from ``results[to]``, for rows from ``row`` and columns from ``rights[at]``."""
    inner, columns = sizes
    sums = [(code.new_sum(), code.new_sum()) for _ in range(_ROWS)]
    with cgutils.for_range(code.builder, inner) as loop:
        values = code.load(rights, code.index(at, columns, loop.index))
        for n, (by_real, by_imag) in enumerate(sums):
            factor = code.spread(left, code.index(loop.index, inner, code.index(row, n)))
            code.add_product(by_real, factor.real, values)
            code.add_product(by_imag, factor.imag, values)
    for n, pair in enumerate(sums):
        by_real, by_imag = map(code.builder.load, pair)
        code.store(code.add(by_real, code.times_i(by_imag)), results, code.index(to, columns, n))


@kernel
def _multiply(results: Complexes, left: Complexes, rights: Complexes) -> None:
    """Fill in the results block by block. The last two blocks along an axis may overlap."""
    (count, rows, columns), inner = results.shape, left.shape[1]
    for image in range(count):
        for first in range(0, columns, _COLUMNS):
            column = min(first, columns - _COLUMNS)
            at = image * inner * columns + column
            for top in range(0, rows, _ROWS):
                row = min(top, rows - _ROWS)
                to = (image * rows + row) * columns + column
                _put_block((results, to, left, row, rights, at, inner, columns))
