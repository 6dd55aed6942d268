"""Evaluating many periodic cubic splines of one shape at the same points."""

from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir

from hwtoolkit.kernels import kernel
from hwtoolkit.optics.arrays import Complexes, Integers, Reals
from hwtoolkit.optics.lanes import FLOAT, INDEX, LANES, VECTOR, Code, operation

# The weights of a cubic B-spline's four knots, for each power of the fraction of a step.
_TERMS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
_GROUP = LANES // 2  # neighbours in the list of points, whose values fill one vector
_BAND = 8  # rows of knots that are worked through at a time, and stay in the nearest cache


class SplineReader:
    """Gives the values of splines at fixed points, times a gain for each point.

    Parameters
    ----------
    shape
        The rows and columns of a spline's coefficients.
    places
        The row and the column ``[point, 2]`` of each point, in knots.
    """

    def __init__(self, shape: tuple[int, ...], places: Reals, gain: Complexes | float = 1) -> None:
        self._shape, self._count = shape, len(places)
        whole, fractions = np.divmod(places, 1)
        first, gains = (whole.astype(np.int64) - 1) % shape, np.broadcast_to(gain, len(places))
        # Points whose knots wrap around an edge are first read at a safe place, and then mended.
        slow = np.asarray((first + 4 > shape).any(axis=1))
        corners = np.where(slow, 0, first @ (shape[1], 1))
        starts = np.arange(0, len(places) - _GROUP + 1 if min(shape) >= 4 else 0, _GROUP)
        starts = starts[np.lexsort((first[starts, 1], first[starts, 0] // _BAND))]
        order = (starts[:, None] + np.arange(_GROUP)).ravel()
        slow[len(order) :] = True
        self._groups = (
            starts.astype(np.uint32),
            corners[order].astype(np.uint32),
            fractions[order].astype(np.float32),
            gains[order].astype(np.complex64),
        )
        near = (first[slow, :, None] + np.arange(4)) % np.array(shape)[:, None]
        weights = fractions[slow, :, None] ** np.arange(4) @ _TERMS
        self._singles = (
            np.flatnonzero(slow),
            near.astype(np.uint32),
            weights.astype(np.float32),
            gains[slow].astype(np.complex64),
        )

    def __call__(self, coefficients: Complexes) -> Complexes:
        """Return ``[..., point]`` for coefficients ``[..., row, column]``."""
        if coefficients.shape[-2:] != self._shape:  # the compiled loops check no index
            raise ValueError(f"Splines {coefficients.shape} do not have the shape {self._shape}.")
        knots = np.ascontiguousarray(coefficients, np.complex64).reshape(-1, *self._shape)
        values = np.empty((len(knots), self._count), np.complex64)
        _read_groups(values, knots, *self._groups)
        if len(self._singles[0]):
            _read_singles(values, knots, *self._singles)
        return values.reshape(*coefficients.shape[:-2], -1)


@operation
def _put_group(
    code: Code, values: Any, index: Any, knots: Any, start: Any, width: Any, *tables: Any
) -> None:
    """Set eight ``values`` from ``index``, for the points from ``first`` in the tables.

    A point's 4 x 4 knots begin at ``knots[start + corners[point]]``, in rows of ``width``.
    """
    (corners, fractions, gains, first), lanes, sums = tables, range(LANES), []
    for pair in range(0, _GROUP, 2):
        # A point has half of a vector: four weights for its rows, and four for its columns.
        steps = code.load(fractions, code.index(2 * pair, 2, first), ir.VectorType(FLOAT, 4))
        steps = code.pick(steps, steps, (n // 4 for n in lanes))
        weights, *lower = (VECTOR(terms * 4) for terms in _TERMS[::-1].tolist())
        for terms in lower:
            weights = code.add(code.multiply(weights, steps), terms)
        two = [
            code.index(start, code.load(corners, code.index(first, pair + n), INDEX))
            for n in (0, 1)
        ]
        rows = []
        for row in range(4):
            one, other = (
                code.load(knots, code.index(at, width, row), ir.VectorType(FLOAT, 8)) for at in two
            )
            down = code.pick(weights, weights, (n // 8 * 8 + row for n in lanes))
            rows.append(code.multiply(code.pick(one, other, lanes), down))
        across = code.pick(weights, weights, (n // 8 * 8 + 4 + n % 8 // 2 for n in lanes))
        sums.append(code.multiply(reduce(code.add, rows), across))
    while len(sums) > 1:  # each round adds neighbouring complex numbers, and halves the vectors
        sums = [
            code.add(*(code.pick(*both, (n // 2 * 4 + n % 2 + by for n in lanes)) for by in (0, 2)))
            for both in zip(sums[::2], sums[1::2], strict=True)
        ]
    (total,), gain = sums, code.load(gains, first)
    turned = code.times_i(total)
    real, imag = (code.pick(gain, gain, (n // 2 * 2 + part for n in lanes)) for part in (0, 1))
    code.store(code.add(code.multiply(total, real), code.multiply(turned, imag)), values, index)


@kernel
def _read_groups(
    values: Complexes,
    knots: Complexes,
    starts: Integers,
    corners: Integers,
    fractions: Reals,
    gains: Complexes,
) -> None:
    count, rows, width = knots.shape
    for image in range(count):
        start = image * rows * width
        for group in range(len(starts)):
            index, first = image * values.shape[1] + starts[group], group * _GROUP
            _put_group((values, index, knots, start, width, corners, fractions, gains, first))


@kernel
def _read_singles(
    values: Complexes,
    knots: Complexes,
    points: Integers,
    near: Integers,
    weights: Reals,
    gains: Complexes,
) -> None:
    for image in range(len(knots)):
        for n in range(len(points)):
            real = imaginary = np.float32(0)
            for i in range(4):
                for j in range(4):
                    weight = weights[n, 0, i] * weights[n, 1, j]
                    knot = knots[image, near[n, 0, i], near[n, 1, j]]
                    real, imaginary = real + weight * knot.real, imaginary + weight * knot.imag
            values[image, points[n]] = complex(real, imaginary) * gains[n]
