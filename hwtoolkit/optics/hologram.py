"""From a complex field to the grey levels of a panel."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from hwtoolkit.errors import InputError
from hwtoolkit.optics.arrays import Complexes, Integers, Mask, Reals
from hwtoolkit.optics.encodings import Encoding
from hwtoolkit.optics.geometry import Box, Placement
from hwtoolkit.optics.response import PhaseResponse


@dataclass(frozen=True, eq=False)
class Hologram:
    """A pattern for a panel.

    Attributes:
        power: the share of the light on the aperture that the pattern sends into the first
            order. Losses that all patterns share (reflectivity, pixel shape) are left out.
    """

    power: float
    _shape: tuple[int, int] = field(repr=False)
    _blank: int = field(repr=False)
    _box: Box = field(repr=False)
    _patches: tuple[Integers, ...] = field(repr=False)

    @property
    def levels(self) -> Integers:
        """The whole panel's grey levels ``[y, x]``, as uint8 or uint16."""
        return self._stepped(0)

    def _stepped(self, step: int) -> Integers:
        """With the grating moved on by that many of its encoder's phase steps."""
        return self._drawn_on(np.full(self._shape, self._blank, self._patches[0].dtype), step)

    def _drawn_on(self, levels: Integers, step: int = 0) -> Integers:
        levels[self._box] = self._patches[step % len(self._patches)]
        return levels


class Encoder:
    """Makes holograms for one panel. It is the one place where corrections are applied.

    Args:
        carrier: the grating (fx, fy) in cycles per pixel; the first order has exp(+2πi f·x).
        illumination: the intensity on each pixel of the panel, on any scale.
        wavefront: the phase (rad) to add on each pixel: minus the bench's aberration.
        blur: the rms width in pixels over which the panel spreads each pixel's phase.
        steps: how many versions to make of each hologram, evenly spaced in phase.

    Attributes:
        axes: x and y of the pixels that a hologram may use, in aperture radii.
        points: x and y of those inside the aperture.
    """

    def __init__(
        self,
        shape: tuple[int, int],
        aperture: Placement,
        carrier: tuple[float, float],
        response: PhaseResponse,
        illumination: Reals | None = None,
        wavefront: Reals | None = None,
        blur: float = 0,
        steps: int = 1,
    ) -> None:
        self._steps, self._contrast = steps, grating_contrast(carrier, blur)
        self._encodings: dict[Encoding, Encoding] = {}
        self._shape, self._response = shape, response
        skirt = skirt_width(carrier, aperture.radius)
        self._box = aperture.box(shape, skirt)
        x, y = aperture.offsets(self._box)
        self.axes = x.ravel() / aperture.radius, y.ravel() / aperture.radius
        x, y = np.broadcast_arrays(x, y)
        self._inside: Mask = np.hypot(x, y) <= aperture.radius
        self._skirt = _Skirt(self._inside, skirt)
        x, y = x[self._inside], y[self._inside]
        self.points = x / aperture.radius, y / aperture.radius

        turns = carrier[0] * x + carrier[1] * y
        if wavefront is not None:
            turns += wavefront[self._box][self._inside] / (2 * np.pi)
        self._turns = (turns - np.rint(turns)).astype(np.float32)
        self._lit: Reals = np.ones(x.shape, np.float32)
        if illumination is not None:
            self._lit = _relative_amplitude(illumination[self._box][self._inside])

    @property
    def bytes_per_hologram(self) -> int:
        """The most memory that one hologram holds."""
        return 2 * self._inside.size * self._steps

    def encode(
        self,
        sample: Callable[[Reals, Reals], Complexes],
        encoding: Encoding,
        screen: Reals | None = None,
    ) -> Hologram:
        """The brightest hologram of a field, which ``sample(x, y)`` gives in aperture radii.

        ``screen`` is a phase (rad) on ``axes`` to add to the field's.
        """
        return self._encode(sample(*self.points), encoding, screen)

    def encode_grid(self, wanted: Complexes, encoding: Encoding) -> Hologram:
        """The same for a field ``[y, x]`` on ``axes``."""
        return self._encode(wanted[self._inside], encoding, None)

    def blank(self) -> Hologram:
        """A flat panel, which sends no light into the first order."""
        return self._hologram([np.full(self._inside.shape, self._response.blank)], 0.0)

    def _encode(self, wanted: Complexes, encoding: Encoding, screen: Reals | None) -> Hologram:
        amplitude = np.abs(wanted) / self._lit
        peak = amplitude.max()
        if not 0 < peak < np.inf:
            raise InputError(
                "The mode has no light on the SLM's aperture. Check its waist and the link."
            )
        turns = self._turns + np.angle((wanted / peak).astype(np.complex64)) / (2 * np.pi)
        if screen is not None:
            turns += screen[self._inside] / (2 * np.pi) % 1
        if encoding not in self._encodings:
            self._encodings[encoding] = encoding.blurred(self._contrast)
        encoding = self._encodings[encoding]
        relative = (amplitude / peak).astype(np.float32)
        depth, launched = encoding.modulate(relative, self._response.stroke)
        patch = np.full(self._inside.shape, self._response.blank)
        patch[self._skirt.pixels] = self._response.levels(self._skirt.phase(depth, encoding))
        patches = [patch.copy() for _ in range(self._steps)]
        for step, patch in enumerate(patches):
            moved = turns + step / self._steps
            grating = encoding.profile(2 * np.pi * (moved - np.rint(moved)))
            patch[self._inside] = self._response.levels(depth * grating)
        return self._hologram(patches, float(np.mean((launched * self._lit) ** 2, dtype=float)))

    def _hologram(self, patches: list[Integers], power: float) -> Hologram:
        return Hologram(power, self._shape, self._response.blank, self._box, tuple(patches))


def skirt_width(carrier: tuple[float, float], radius: float) -> float:
    """How far a hologram reaches past its aperture, in pixels."""
    return min(2 / math.hypot(*carrier), 0.2 * radius)


def grating_contrast(carrier: tuple[float, float], blur: float) -> float:
    """The share of a sine's depth that a Gaussian blur of that many pixels leaves."""
    return math.exp(-2 * (math.pi * blur * math.hypot(*carrier)) ** 2)


class _Skirt:
    """A ring around the aperture that hides the hologram's edge from the zero order.

    A mode that is bright at the rim empties the zero order there, and the step back to the
    flat panel scatters into the iris. A checkerboard dims the zero order alike but has no
    first order near the iris, so a fading one smooths the step and leaves the mode's edge sharp.
    """

    def __init__(self, inside: Mask, width: float) -> None:
        distance, (rows, columns) = ndimage.distance_transform_edt(~inside, return_indices=True)
        self.pixels: Mask = ~inside & (distance < width)
        place_inside = np.cumsum(inside).reshape(inside.shape) - 1
        self._nearest = place_inside[rows[self.pixels], columns[self.pixels]]
        self._fade = np.cos(np.pi / 2 * distance[self.pixels] / width) ** 2
        self._signs = 1 - 2 * (np.add(*np.nonzero(self.pixels)) % 2)

    def phase(self, depth: Reals, encoding: Encoding) -> Reals:
        """The ring's phases, for the grating's depth on each pixel inside."""
        missing = 1 - encoding.zero_order(depth[self._nearest])
        return np.asarray(self._signs * np.arccos(1 - self._fade * missing))


def _relative_amplitude(illumination: Reals) -> Reals:
    if not illumination.min() > 1e-4 * illumination.max():
        raise InputError(
            "The illumination all but vanishes inside the SLM's aperture, so it cannot be "
            "compensated. Widen or centre the beam, or reduce that SLM's aperture_radius."
        )
    return np.asarray(np.sqrt(illumination / illumination.mean()), np.float32)
