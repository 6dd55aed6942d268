"""The seam for encoders, which turn a field into a hologram for one panel."""

import math
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from hwtoolkit.errors import InputError
from hwtoolkit.optics.arrays import Complexes, Integers, Reals
from hwtoolkit.optics.geometry import Box, Placement
from hwtoolkit.optics.holograms.response import PhaseResponse
from hwtoolkit.optics.holograms.structure import PanelStructure
from hwtoolkit.optics.modes.basis import Field


@dataclass(frozen=True, eq=False)
class Hologram:
    """A pattern for a panel. Made by ``holograms``.

    Attributes
    ----------
    power : float
        The share of the light on the aperture that the pattern sends into the first order.
        Losses that all patterns share, such as reflectivity and pixel shape, are left out.
    """

    power: float
    _shape: tuple[int, int] = field(repr=False)
    _blank: int = field(repr=False)
    _box: Box = field(repr=False)
    _patches: tuple[Integers, ...] = field(repr=False)  # the box's levels at each phase step
    # A whole panel at the first step, if the encoder drew one. Its first user takes it.
    _unused: list[Integers] = field(default_factory=list, repr=False)

    @property
    def levels(self) -> Integers:
        """The whole panel's grey levels ``[y, x]``, as uint8 or uint16."""
        return panel_levels(self)


@dataclass(frozen=True, eq=False)
class PanelCorrections:
    """What an encoder must allow for on one panel, at one wavelength.

    Attributes
    ----------
    blur
        The rms width in pixels over which the panel spreads each pixel's phase.
    illumination
        The intensity on each pixel of the panel, on any scale.
    wavefront
        The phase (rad) to add on each pixel: minus the bench's aberration.
    roll_off
        The complex number a, along x + iy and in pixels, where the panel multiplies a ray that has
        the slope k (radians a pixel) by exp(a·k). Pixels and blur dim a finer grating more.
    ceiling
        A hologram's peak amplitude, as a share of the brightest grating's.
    dither
        Whether to add faint noise, without which a grating of under half a grey level vanishes.
    structure
        The fine structure to undo, for an encoder whose ``EncoderKind`` says that it does so.
    """

    response: PhaseResponse
    blur: float = 0
    illumination: Reals | None = None
    wavefront: Reals | None = None
    roll_off: complex = 0
    ceiling: float = 1
    dither: bool = False
    structure: PanelStructure | None = None


class Encoder(ABC):
    """Makes holograms for one panel. A subclass is listed in ``holograms/registry.py``.

    Parameters
    ----------
    carrier
        The grating (fx, fy) in cycles per pixel. The first order has the phase exp(+2πi f·x).

    Attributes
    ----------
    box
        The rows and columns that a hologram may use.
    axes
        The x and y of those pixels, in aperture radii.
    """

    def __init__(
        self,
        shape: tuple[int, int],
        aperture: Placement,
        carrier: tuple[float, float],
        corrections: PanelCorrections,
    ) -> None:
        self.shape, self.aperture, self.carrier = shape, aperture, carrier
        self.corrections = corrections
        self.box = aperture.box(shape, skirt_width(carrier, aperture.radius))
        self.axes = [offset.ravel() / aperture.radius for offset in aperture.offsets(self.box)]

    @abstractmethod
    def encode(
        self,
        field: Field,
        *,
        steps: int = 1,
        charge: int | None = None,
        screen: Reals | None = None,
        exact: bool = False,
    ) -> Hologram:
        """Return the brightest hologram of a field, whose x and y are in aperture radii.

        Parameters
        ----------
        field
            Without a ``charge``, it is called with ``axes`` as a row and a column.
        steps
            How many versions to make, with the field's phase moved on evenly through 2π.
        charge
            The field's topological charge, if it has one. An encoder may ignore it.
        screen
            A phase (rad) to add, ``[y, x]`` on ``axes``.
        exact
            Whether to shape the amplitude even if this encoder usually leaves it out.
        """

    def coarse_samples(self, field: Field, charge: int | None = None) -> Complexes | None:
        """Return few samples ``[polarization, y, x]`` that stand for a smooth field, or else None.

        Such samples add up as their fields do. ``encode`` takes a function that returns them, or
        any sum of them, in place of the field. An encoder that needs every pixel returns None.
        """
        return None

    def blank(self) -> Hologram:
        """Return a flat panel, which sends no light into the first order."""
        x, y = self.axes
        return self.hologram([np.full((len(y), len(x)), self.corrections.response.blank)], 0.0)

    def hologram(
        self, patches: list[Integers], power: float, whole: Integers | None = None
    ) -> Hologram:
        """Return the hologram that has these levels in ``box``, one patch for each phase step."""
        blank, unused = self.corrections.response.blank, [] if whole is None else [whole]
        return Hologram(power, self.shape, blank, self.box, tuple(patches), unused)


def panel_levels(hologram: Hologram, step: int = 0, beside: Hologram | None = None) -> Integers:
    """Return the whole panel at one phase step. The hologram ``beside`` may share the panel."""
    patches = hologram._patches
    if beside is None:
        if step == 0 and hologram._unused:
            with suppress(IndexError):  # if another thread has just taken it
                return hologram._unused.pop()
        levels = np.full(hologram._shape, hologram._blank, patches[0].dtype)
    else:
        levels = beside.levels
    levels[hologram._box] = patches[step % len(patches)]
    return levels


def hologram_bytes(hologram: Hologram) -> int:
    """Return the memory that a hologram holds."""
    return sum(patch.nbytes for patch in (*hologram._patches, *hologram._unused))


def skirt_width(carrier: tuple[float, float], radius: float) -> float:
    """Return how far a hologram reaches past its aperture, in pixels."""
    return min(2 / math.hypot(*carrier), 0.2 * radius)


def grating_contrast(carrier: tuple[float, float], blur: float) -> float:
    """Return the share of a sine's depth that a Gaussian blur of that many pixels leaves."""
    return math.exp(-2 * (math.pi * blur * math.hypot(*carrier)) ** 2)


def scalar_samples(samples: Complexes) -> Complexes:
    """Return the only polarisation of a field's samples, or raise if there are two."""
    if len(samples) != 1:
        raise InputError(
            f"The field has {len(samples)} polarisations, and the panel shapes one. "
            "Give samples whose first axis has the length 1."
        )
    return np.asarray(samples[0])


def lit_peak(peak: float) -> float:
    """Return a field's peak amplitude, or raise unless that is positive and finite."""
    if not 0 < peak < math.inf:
        raise InputError(
            "The mode has no light on the SLM's aperture. Check its waist and the link."
        )
    return float(peak)


def relative_amplitude(illumination: Reals) -> Reals:
    """Return the amplitude on the aperture's pixels, for a mean intensity of 1."""
    # Evening out a wider range would throw away all but this share of the light.
    if not illumination.min() > 1e-4 * illumination.max():
        raise InputError(
            "The illumination all but vanishes inside the SLM's aperture, so it cannot be "
            "compensated. Widen or centre the beam, or reduce that SLM's aperture_radius."
        )
    return np.asarray(np.sqrt(illumination / illumination.mean()), np.float32)
