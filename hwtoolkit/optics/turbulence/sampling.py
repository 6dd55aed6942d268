"""The grid that a turbulent link needs, and bringing an aperture's field onto it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from hwtoolkit.errors import InputError
from hwtoolkit.optics.arrays import Complexes, Reals, intensity
from hwtoolkit.optics.geometry import centered_axis, disk_coverage
from hwtoolkit.optics.link import Link
from hwtoolkit.optics.turbulence.air import LARGEST_GRID, Turbulence, spectrum_of
from hwtoolkit.units import format_quantity

Field = Callable[[ArrayLike, ArrayLike], Complexes]

# Fresnel zones beyond the steepest ray, and rad² between neighbours: as chosen, and the limit.
_CHOSEN, _ALLOWED = (3.0, 0.25), (1.5, 0.6)


@dataclass(frozen=True)
class Grid:
    """A periodic square grid about the axis.

    Attributes:
        band: the highest frequency (cycles/m) that it both resolves and can carry across the
            link without the light's coming round into the receive aperture.
    """

    size: int
    pitch: float
    band: float

    @property
    def axis(self) -> Reals:
        """The points along x and y, in metres."""
        return centered_axis(self.size, self.pitch)


def needed_band(turbulence: Turbulence, link: Link, rule: tuple[float, float] = _CHOSEN) -> float:
    """The cycles/m that hold every ray between the apertures, and what the air scatters."""
    zones, structure = rule
    geometric = link.bandwidth + zones / math.sqrt(link.wavelength * link.distance)
    return max(geometric, 0.5 / spectrum_of(turbulence, link).separation(structure))


def screen_resolution(turbulence: Turbulence, link: Link) -> float:
    """The finest scale of the screens. With the seed, it settles which air they show."""
    return min(0.5 / needed_band(turbulence, link), turbulence.grid_pitch or math.inf)


def choose_grid(turbulence: Turbulence, link: Link, margin: float = 0.0) -> Grid:
    """The user's grid if it will do, or else one that does. ``margin`` (m) widens the receiver."""
    throw = link.wavelength * link.distance  # how far light moves sideways, for each cycle/m
    apertures = link.transmit_radius + link.receive_radius + margin
    chosen = needed_band(turbulence, link)

    def size_for(pitch: float) -> int:
        width = apertures + throw * min(chosen, 0.5 / pitch)
        return int(fft.next_fast_len(math.ceil(min(width / pitch, 1e9)), real=True))

    size, pitch = turbulence.grid_size, turbulence.grid_pitch
    if size is None and pitch is None and size_for(0.5 / chosen) > LARGEST_GRID:
        size = LARGEST_GRID
    if pitch is None:
        balanced = (
            (apertures + math.sqrt(apertures**2 + 2 * size * throw)) / (2 * size) if size else 0
        )
        pitch = balanced or 0.5 / chosen
    size = size or min(size_for(pitch), LARGEST_GRID)
    band = min(0.5 / pitch, (size * pitch - apertures) / throw)
    if band >= needed_band(turbulence, link, _ALLOWED):
        return Grid(size, pitch, band)

    good_pitch = float(f"{0.99 * 0.5 / chosen:.3g}")
    if size_for(good_pitch) > LARGEST_GRID:
        raise InputError(
            f"Simulating this link (C = {link.c:.4g}) in this turbulence needs a grid of "
            f"{size_for(good_pitch)} points a side, and {LARGEST_GRID} is the limit. Check the "
            "units and the strength, or use smaller apertures."
        )
    fault = "too coarse" if band == 0.5 / pitch else "too narrow, so light would wrap around"
    raise InputError(
        f"A grid of {size} points, {format_quantity(pitch, 'm', 3)} apart, is {fault}. Give "
        f"grid_size = {size_for(good_pitch)} and grid_pitch = {format_quantity(good_pitch, 'm')}, "
        "or leave both out to have them chosen."
    )


@dataclass(frozen=True)
class LowPass:
    """Keeps frequencies up to ``kept`` and none from ``stopped``, with tails that soon end.

    An aperture's edge has light at every angle. Left in, it would alias on a grid; taken out,
    it is not missed, since it flies past the other aperture.
    """

    kept: float
    stopped: float

    @classmethod
    def between(cls, link: Link, band: float) -> "LowPass":
        """The filter for a link's light on a grid that carries ``band`` cycles/m."""
        spare = 0.25 * (band - link.bandwidth)
        return cls(link.bandwidth + spare, band + spare / 2)

    @property
    def tail(self) -> float:
        """How far a point's light is spread, in metres."""
        return 3 / (self.stopped - self.kept)

    def matrix(self, source: Reals, target: Reals) -> Reals:
        """Along one axis, ``[target, source]``, for sources that are weighted by their length."""
        gap, cutoff = np.subtract.outer(target, source), self.kept + self.stopped
        fading = np.exp(-((math.pi * (self.stopped - self.kept) / 4.5 * gap) ** 2))
        return np.asarray(cutoff * np.sinc(cutoff * gap) * np.where(fading > 1e-9, fading, 0))


class Aperture:
    """Cuts fields by a round stop on a fine grid, and brings them to a coarser one."""

    def __init__(self, radius: float, low_pass: LowPass, target: Reals) -> None:
        size = max(256, math.ceil(8 * radius * low_pass.stopped))
        self._pitch = 2 * radius / size
        self._axis = centered_axis(size + 2, self._pitch)
        x, y = np.meshgrid(self._axis, self._axis)
        coverage = disk_coverage(x, y, radius, self._pitch)
        self._open = coverage > 0
        self._coverage = coverage[self._open]
        # A cell on the rim is sampled in its open part, since a mode may end at the rim.
        r = np.hypot(x, y)[self._open]
        inward = 1 - (1 - self._coverage) * self._pitch / 2 / np.maximum(r, self._pitch)
        self._x, self._y = x[self._open] * inward, y[self._open] * inward
        self._down = (low_pass.matrix(self._axis, target) * self._pitch).astype(np.complex64)

    def sample(self, field: Field) -> Complexes:
        """A field on the target grid, scaled so that unit power passed the stop."""
        values = field(self._x, self._y)
        power = float(intensity(values) @ self._coverage) * self._pitch**2
        if not power > 1e-18:
            raise InputError(
                "One of the modes has no light inside its aperture. "
                "Use fewer modes, or check their waist and the link."
            )
        fine = np.zeros(self._open.shape, dtype=np.complex64)
        fine[self._open] = values * self._coverage / math.sqrt(power)
        return np.asarray(self._down @ fine @ self._down.T)
