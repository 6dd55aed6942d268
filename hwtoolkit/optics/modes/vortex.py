"""Fields with a single charge: a radial profile times exp(ilθ)."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_banded

from hwtoolkit.optics.arrays import Complexes, Reals
from hwtoolkit.optics.modes.base import points

_SAMPLES_PER_RADIAN = 40  # keeps the spline within 1e-8 of the profile's peak


def vortex_field(
    x: ArrayLike,
    y: ArrayLike,
    charge: int,
    profile: Callable[[Reals], Reals | Complexes],
    *,
    wavenumber: float,
    curvature: float = 0.0,
    radius: float = math.inf,
) -> Complexes:
    """Return profile(r) exp(i curvature r²) exp(i charge θ) inside ``radius``, and zero outside.

    Special functions are slow, and a panel has far more pixels than a profile has oscillations. So
    for many points the profile is interpolated from a table. The table is fine enough for the
    profile's highest radial ``wavenumber`` (rad/m).
    """
    x, y = np.broadcast_arrays(*points(x, y))
    squared = x * x + y * y
    inside = squared <= radius**2 * (1 + 1e-12)  # the tolerance keeps points on the rim
    r = np.sqrt(squared[inside])
    reach = max(r.max(initial=0.0), 1 / wavenumber)
    samples = reach * wavenumber * _SAMPLES_PER_RADIAN
    if samples < r.size / 2:  # a table pays only if it at least halves the evaluations
        table = np.linspace(0, reach, math.ceil(samples))
        radial = _spline(profile(table), r / table[1])
    else:
        radial = profile(r)
    phase = curvature * r * r + charge * np.arctan2(y[inside], x[inside])
    field = np.zeros(x.shape, dtype=complex)
    field[inside] = radial * np.exp(1j * phase)
    return field


def _spline(values: Reals | Complexes, at: Reals) -> Reals | Complexes:
    """Return the not-a-knot cubic spline through evenly spaced values, at places given in steps.

    SciPy's ``CubicSpline`` gives the same, but importing it takes 20 MB.
    """
    rises, bands = np.diff(values), np.array([[1.0], [4], [1]]).repeat(len(values), axis=1)
    bands[1, [0, -1]], bands[0, 1], bands[2, -2] = 1, 2, 2
    first, last = (5 * rises[0] + rises[1]) / 2, (5 * rises[-1] + rises[-2]) / 2
    slopes = solve_banded((1, 1), bands, np.hstack([first, 3 * (rises[:-1] + rises[1:]), last]))
    cubic = slopes[:-1] + slopes[1:] - 2 * rises
    square, knot = rises - slopes[:-1] - cubic, np.minimum(at.astype(np.intp), len(rises) - 1)
    t = at - knot
    return np.asarray(values[knot] + t * (slopes[knot] + t * (square[knot] + t * cubic[knot])))
