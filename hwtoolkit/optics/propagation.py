"""Paraxial propagation through still air: 2ik ∂u/∂z + Δu = 0."""

import numpy as np

from hwtoolkit.optics.arrays import Complexes, Reals


def green(source: Reals, target: Reals, wavelength: float, distance: float) -> Complexes:
    """One axis of the paraxial Green's function, ``[target, source]``.

    The two-dimensional function (the paper's G) is the product of the x and y factors.
    """
    scale = wavelength * distance
    phase = np.pi * np.subtract.outer(target, source) ** 2 / scale
    return np.asarray(np.exp(1j * phase) / np.sqrt(1j * scale))


def fresnel_matrix(source: Reals, target: Reals, wavelength: float, distance: float) -> Complexes:
    """The Fresnel integral along one axis, from evenly spaced points to any others.

    A field ``[y, x]`` arrives as ``along_y @ field @ along_x.T``. Nothing wraps around, and
    the two planes can differ in size. The source spacing must resolve the field's bandwidth
    plus that of the steepest ray, max|target - source| / (λ z).
    """
    return green(source, target, wavelength, distance) * float(source[1] - source[0])
