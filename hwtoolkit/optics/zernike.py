"""Zernike polynomials, in Noll's order and with unit rms over the unit disk."""

import math
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from numpy.typing import NDArray
from scipy.special import eval_jacobi

from hwtoolkit.optics.arrays import Integers, Reals

TILT_X, TILT_Y, DEFOCUS = 1, 2, 3  # indices of terms: Noll's numbers minus 1, so the piston is 0


def term_count(order: int) -> int:
    """Return the number of Zernike terms up to and including a radial order."""
    return (order + 1) * (order + 2) // 2


def radial_orders(count: int) -> Integers:
    """Return the radial order n of each of the first ``count`` Zernike terms."""
    return np.array([(math.isqrt(8 * place + 1) - 1) // 2 for place in range(count)])


def zernike_terms(count: int, x: Reals, y: Reals) -> Reals:
    """Return the first ``count`` Zernike terms ``[term, ...]`` at points in aperture radii."""
    point = x + 1j * y
    squared = np.abs(point) ** 2
    terms = np.empty((count, *squared.shape))
    argument = 2 * squared - 1
    # A cosine and its sine share their radial factor, and many orders share a winding.
    radial = lru_cache(1)(lambda n, m: math.sqrt(n + 1) * eval_jacobi((n - m) // 2, 0, m, argument))
    winding = cache(lambda m: math.sqrt(2) * point**m if m else np.ones(()))
    for place, n in enumerate(radial_orders(count).tolist()):
        rank = place - n * (n + 1) // 2
        m = rank + (rank + n) % 2
        terms[place] = radial(n, m) * (winding(m).imag if m and place % 2 == 0 else winding(m).real)
    return terms


def zernike_sum(coefficients: NDArray[Any], x: Reals, y: Reals) -> NDArray[Any]:
    """Return the weighted sum of Zernike terms at points given in aperture radii."""
    return np.tensordot(coefficients, zernike_terms(len(coefficients), x, y), 1)


def zernike_map(coefficients: NDArray[Any], x: Reals, y: Reals) -> NDArray[Any]:
    """Return the weighted sum of Zernike terms on the grid ``[y, x]`` of two axes.

    The axes are in aperture radii. The sum is a polynomial, so it is evaluated at a few Chebyshev
    nodes and interpolated exactly, which is faster than ``zernike_sum``.
    """
    order = int(radial_orders(len(coefficients))[-1])
    nodes = chebpts1(order + 1)
    inverse = np.linalg.inv(chebvander(nodes, order))
    to_x, to_y = (chebvander(axis, order) @ inverse for axis in (x, y))
    return np.asarray(to_y @ zernike_sum(coefficients, nodes, nodes[:, None]) @ to_x.T)
