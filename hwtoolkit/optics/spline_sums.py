"""Quick sums of smooth fields on a panel's pixels, by cubic splines on a coarse grid."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.sparse.linalg import splu

from hwtoolkit.kernels import kernel
from hwtoolkit.optics.arrays import Complexes, Integers, Reals, intensity
from hwtoolkit.optics.modes.basis import Field

_KNOTS = 24, 48  # per aperture radius, tried in turn; they serve up to 5 and 10 cycles per radius
_FITTED_PER_KNOT = 2.5  # points along each axis, so that the fit's residual shows what it misses
_MOST_ERROR = 1e-5  # of a field's power, which is below what any hologram reaches
_RIDGE = 1e-9  # holds the knots that no point in the aperture depends on


class SplineSums:
    """Sums of some fields that a spline follows inside a round aperture. Made by ``fitted``."""

    def __init__(self, coefficients: Complexes, x: Reals, y: Reals) -> None:
        self._coefficients, knots = coefficients.astype(np.complex64), coefficients.shape[-1]
        across, down = (_splines(np.clip(axis, -1, 1), knots) for axis in (x, y))
        # Real and imaginary parts lie side by side, and go through one real product.
        self._across = np.kron(across.toarray().T, np.eye(2)).astype(np.float32)
        self._starts, self._weights = down.indices[::4], down.data.reshape(-1, 4).astype("f4")

    @classmethod
    def fitted(
        cls, fields: Sequence[Field], radius: float, x: Reals, y: Reals
    ) -> "SplineSums | None":
        """Fit scalar fields for sums on the axes x and y, or return None if they are too rough."""
        for knots in (2 * count + 3 for count in _KNOTS):
            axis = np.linspace(-1, 1, math.ceil(_FITTED_PER_KNOT * knots))
            inside = np.hypot(axis, axis[:, None]) < 1
            # The rim has points of its own, so that no pixel lies beyond the fitted ones.
            rim = np.exp(2j * np.pi * np.arange(3 * len(axis)) / (3 * len(axis))) * (1 - 1e-9)
            points = np.append((axis + 1j * axis[:, None])[inside], rim).astype(complex)
            values = np.array([one(radius * points.real, radius * points.imag) for one in fields])
            if values.shape[1] != 1:
                return None
            values, design = values[:, 0].T.astype(complex, order="C"), _design(points, knots)
            normal = splu((design.T @ design + _RIDGE * sparse.eye_array(knots**2)).tocsc())
            found = np.ascontiguousarray(normal.solve(design.T @ values.view(float))).view(complex)
            errors = intensity(design @ found - values).sum(axis=0)
            if (errors <= _MOST_ERROR * intensity(values).sum(axis=0)).all():
                return cls(found.T.reshape(-1, knots, knots), x / radius, y / radius)
        return None

    def sum(self, weights: Complexes) -> Complexes:
        """Return the sum ``[1, y, x]`` with a weight for each field. It holds in the aperture."""
        knots = np.tensordot(weights.astype(np.complex64), self._coefficients, 1)
        rows = knots.view(np.float32) @ self._across
        pairs = np.empty((len(self._starts), rows.shape[1]), np.float32)
        _between_rows(rows, self._starts, self._weights, pairs)
        return pairs.view(np.complex64)[None]


def _splines(points: Reals, count: int) -> sparse.csr_array:
    """Return the values ``[point, spline]`` of even cubic B-splines that cover -1 to 1."""
    knots = (np.arange(count + 4) - 3) * 2 / (count - 3) - 1
    return BSpline.design_matrix(points, knots, 3, extrapolate=True)


def _design(points: Complexes, count: int) -> sparse.csr_array:
    """Return the values of all products of a spline along y and one along x, at points x + iy."""
    across, down = _splines(points.real, count), _splines(points.imag, count)
    values = down.data.reshape(-1, 4, 1) * across.data.reshape(-1, 1, 4)
    places = down.indices.reshape(-1, 4, 1) * count + across.indices.reshape(-1, 1, 4)
    parts = values.ravel(), places.ravel(), 16 * np.arange(len(points) + 1)
    return sparse.csr_array(parts, (len(points), count**2))


@kernel
def _between_rows(rows: Reals, starts: Integers, weights: Reals, out: Reals) -> None:
    """Fill each row of ``out`` with a weighted sum of four successive ``rows``."""
    for y in range(len(out)):
        first, line = starts[y], out[y]
        a, b, c, d = rows[first], rows[first + 1], rows[first + 2], rows[first + 3]
        wa, wb, wc, wd = weights[y, 0], weights[y, 1], weights[y, 2], weights[y, 3]
        for n in range(len(line)):
            line[n] = wa * a[n] + wb * b[n] + wc * c[n] + wd * d[n]
