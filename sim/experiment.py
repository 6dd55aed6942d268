"""Sending modes through the link alone, one realization of the air at a time."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse

from hwtoolkit.errors import InputError
from hwtoolkit.optics import figures
from hwtoolkit.optics.arrays import Complexes, Reals, intensity, phasors
from hwtoolkit.optics.geometry import Disk, centered_axis
from hwtoolkit.optics.modes.base import ModeSet
from hwtoolkit.optics.projection import Projection, Projector
from hwtoolkit.optics.turbulence.air import Turbulence
from hwtoolkit.optics.turbulence.sampling import Grid, choose_grid
from hwtoolkit.optics.turbulence.screens import PhaseScreens
from hwtoolkit.sim.propagator import SplitStep, launched_spectra, synthesis

_MOST_BYTES = 4 << 30  # bytes for the fields of all modes, which is what a lab's PC can spare
# The bytes of the modes that are propagated together. Larger groups leave the processor's
# cache, and smaller groups need more calls.
GROUP_BYTES = 2 << 20


def require_room(count: int, grid: Grid) -> None:
    """Raise InputError if the fields of ``count`` modes on a grid would take too much memory."""
    if count * grid.size**2 * 8 > _MOST_BYTES:
        raise InputError(
            f"{count} modes on a grid of {grid.size} points a side would take more than "
            f"{_MOST_BYTES >> 30} GB. Use at most {_MOST_BYTES // (8 * grid.size**2)} modes."
        )


class Experiment:
    """The grid, screens and modes that all realizations share. Threads may use it at once."""

    def __init__(self, modes: ModeSet, turbulence: Turbulence, seed: int) -> None:
        link, self._seed = modes.link, seed
        self.grid = grid = choose_grid(turbulence, link)
        require_room(len(modes), grid)
        self.screens = PhaseScreens(link, turbulence)
        self._steps = SplitStep(link, grid, self.screens.positions)
        disk = Disk.resolving(link.receive_radius, grid.band)
        self.projector = Projector(modes.received, link.wavelength, disk)
        self._readout = _Readout(grid, self.projector.x, self.projector.y)
        self._launched = launched_spectra(modes, grid)
        self._group = max(1, GROUP_BYTES // self._launched[0].nbytes)

    def realize(self, number: int) -> dict[str, NDArray[Any]]:
        """Return the figures of one realization, with the sent modes along their last axis."""
        screens, no_noise = self._phasors(number), np.zeros(self.projector.x.size, np.float32)
        seen: list[Projection] = []
        for start in range(0, len(self._launched), self._group):
            arrived = self._steps.carry(self._launched[start : start + self._group], screens)
            seen += [self.projector.project(one, no_noise) for one in self._readout(arrived)]
        transfer = np.transpose([one.coefficients for one in seen])
        return {
            "crosstalk": np.transpose([one.crosstalk for one in seen]),
            "transfer": transfer,
            "coupling": intensity(transfer),
            "oam": np.transpose([one.oam for one in seen]),
            "outside": np.array([one.outside for one in seen]),
            "received": np.array([one.power for one in seen]),
            # A singular matrix has an infinite loss, which would spoil the mean. 999 dB stands in.
            "mdl": np.array(min(figures.mdl_db(transfer), 999.0)),
        }

    def field(self, number: int, mode: int, axis: Reals) -> Complexes:
        """Return the field ``[y, x]`` with which one mode arrives, on an axis within the grid."""
        (arrived,) = self._steps.carry(self._launched[mode : mode + 1], self._phasors(number))
        waves = synthesis(self.grid, axis)
        return np.asarray(waves @ arrived @ waves.T)

    def _phasors(self, number: int) -> Complexes:
        axis = self.grid.axis
        return phasors(self.screens.sample(axis, axis, seed=self._seed, realization=number))


class _Readout:
    """An interpolator from a grid's FFT to scattered points, by cubic splines at half the pitch."""

    def __init__(self, grid: Grid, x: Reals, y: Reals) -> None:
        pitch = grid.pitch / 2
        # Eight spare knots on each side let the edge effect of the spline filter die away.
        size = 2 * math.ceil(max(np.abs(x).max(), np.abs(y).max()) / pitch) + 16
        waves = synthesis(grid, centered_axis(size, pitch))
        self._to_knots = ndimage.spline_filter1d(waves, axis=0, output=np.complex64)
        (columns, across), (rows, down) = (_cubic(at / pitch + (size - 1) / 2) for at in (x, y))
        weights = (down[:, :, None] * across[:, None]).astype(np.float32)
        knots = rows[:, :, None] * size + columns[:, None]
        starts = 16 * np.arange(len(x) + 1)
        self._spline = sparse.csr_array((weights.ravel(), knots.ravel(), starts), (len(x), size**2))

    def __call__(self, spectra: Complexes) -> Complexes:
        """Return the fields ``[mode, point]`` of the spectra ``[mode, y, x]``."""
        knots = (self._to_knots @ spectra @ self._to_knots.T).reshape(len(spectra), -1)
        # The weights are real, so all real and imaginary parts go through them together.
        values = self._spline @ knots.T.copy().view(np.float32)
        return np.ascontiguousarray(values.view(np.complex64).T)


def _cubic(at: Reals) -> tuple[Reals, Reals]:
    """Return the four knots around each position, and their B-splines' values at that position."""
    knots = np.floor(at).astype(np.int32)[:, None] + np.arange(-1, 3, dtype=np.int32)
    gap = np.abs(at[:, None] - knots)
    return knots, ((2 - gap) ** 3 - 4 * np.maximum(1 - gap, 0) ** 3) / 6
