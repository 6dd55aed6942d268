"""A panel of micromirrors (a DMD), each of which sends its light toward the relay or away."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from hwtoolkit.optics.arrays import Complexes, Integers, Reals
from hwtoolkit.optics.geometry import Box
from hwtoolkit.optics.holograms.modulations import modulation_of
from hwtoolkit.sim.faults import Faults
from hwtoolkit.sim.panel import Panel


class Mirrors(Panel):
    """A panel whose level 1 reflects the light, and whose level 0 only leaks a little of it.

    A mirror that is stuck stays on or off, whatever its level. The parameters after ``faults`` are
    those of ``Panel``.
    """

    def __init__(
        self, faults: Faults, illumination: Reals | Complexes, *relay: Any, **optics: Any
    ) -> None:
        super().__init__(np.zeros(2), illumination, *relay, **optics)
        rng = faults.stream("mirrors")
        off = math.sqrt(faults.mirror_leakage) * np.exp(2j * np.pi * rng.random())
        self._phasors = np.array([off, 1], np.complex64)
        chance = rng.random(illumination.shape, np.float32)
        stuck = chance < faults.stuck_mirrors
        held = self._illumination * stuck * np.where(chance < faults.stuck_mirrors / 2, 1, off)
        self._illumination = self._illumination * ~stuck
        whole = slice(None), slice(None)
        self._flat[:] = self._spectra(self._illumination, whole)
        self._held = self._to_y @ (self._spectra(held, whole) * self._passed) @ self._to_x.T

    def _first_order(self, levels: Integers, box: Box) -> Complexes:
        return super()._first_order(levels, box) + self._held.astype(np.complex64)


def panel_of(table: Mapping[str, Any], faults: Faults) -> Callable[..., Panel]:
    """Return what builds the panel of an SLM's table, given its illumination and its relay."""
    if modulation_of(table).delays:
        return partial(Panel, faults.response(table["bit_depth"]))
    return partial(Mirrors, faults)
