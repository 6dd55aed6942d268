"""Telling users' own modes apart, where labels cannot."""

import numpy as np
from numpy.typing import ArrayLike

from hwtoolkit.optics.arrays import Complexes
from hwtoolkit.optics.modes.base import ModeSet


def fingerprint(modes: ModeSet) -> Complexes:
    """Sums over their fields, ``[mode, side]``."""
    turns = np.arange(1, 201)
    spiral = np.sqrt(turns / 201) * np.exp(2.4j * turns)
    near, far = spiral * modes.link.transmit_radius, spiral * modes.link.receive_radius
    samples = [[m.input(near.real, near.imag), m.output(far.real, far.imag)] for m in modes]
    return np.asarray(np.array(samples) @ np.exp(1j * turns**2))


def same_fields(one: ArrayLike, other: ArrayLike) -> bool:
    """Whether two fingerprints of as many modes differ by no more than rounding."""
    return bool(np.abs(np.subtract(one, other)).max() <= 1e-5 * np.abs(other).max())
