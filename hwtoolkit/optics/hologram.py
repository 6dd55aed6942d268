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
    _patch: Integers = field(repr=False)

    @property
    def levels(self) -> Integers:
        """The whole panel's grey levels ``[y, x]``, as uint8 or uint16."""
        levels = np.full(self._shape, self._blank, dtype=self._patch.dtype)
        levels[self._box] = self._patch
        return levels


class Encoder:
    """Makes holograms for one panel. It is the one place where corrections are applied.

    Args:
        carrier: the grating (fx, fy) in cycles per pixel; the first order has exp(+2πi f·x).
        illumination: the intensity on each pixel of the panel, on any scale.
        wavefront: the phase (rad) to add on each pixel: minus the bench's aberration.

    Attributes:
        axes: x and y of the pixels that a hologram may use, in aperture radii.
    """

    def __init__(
        self,
        shape: tuple[int, int],
        aperture: Placement,
        carrier: tuple[float, float],
        response: PhaseResponse,
        illumination: Reals | None = None,
        wavefront: Reals | None = None,
    ) -> None:
        self._shape, self._response = shape, response
        skirt_width = min(2 / math.hypot(*carrier), 0.2 * aperture.radius)
        self._box = aperture.box(shape, skirt_width)
        x, y = aperture.offsets(self._box)
        self.axes = x.ravel() / aperture.radius, y.ravel() / aperture.radius
        x, y = np.broadcast_arrays(x, y)
        self._inside: Mask = np.hypot(x, y) <= aperture.radius
        self._skirt = _Skirt(self._inside, skirt_width)
        x, y = x[self._inside], y[self._inside]
        self._points = x / aperture.radius, y / aperture.radius

        self._turns = carrier[0] * x + carrier[1] * y
        if wavefront is not None:
            self._turns += wavefront[self._box][self._inside] / (2 * np.pi)
        self._lit: Reals = np.ones(x.shape)
        if illumination is not None:
            self._lit = _relative_amplitude(illumination[self._box][self._inside])

    @property
    def bytes_per_hologram(self) -> int:
        """The most memory that one hologram holds."""
        return 2 * self._inside.size

    def encode(
        self,
        sample: Callable[[Reals, Reals], Complexes],
        encoding: Encoding,
        screen: Reals | None = None,
    ) -> Hologram:
        """The brightest hologram of a field, which ``sample(x, y)`` gives in aperture radii.

        ``screen`` is a phase (rad) on ``axes`` to add to the field's.
        """
        wanted = sample(*self._points)
        amplitude = np.abs(wanted) / self._lit
        peak = amplitude.max()
        if not 0 < peak < np.inf:
            raise InputError(
                "The mode has no light on the SLM's aperture. Check its waist and the link."
            )
        turns = self._turns + np.angle(wanted) / (2 * np.pi)
        if screen is not None:
            turns += screen[self._inside] / (2 * np.pi)
        grating = encoding.profile(2 * np.pi * (turns - np.rint(turns)))
        depth, launched = encoding.modulate(amplitude / peak, self._response.stroke)
        patch = np.full(self._inside.shape, self._response.blank)
        patch[self._inside] = self._response.levels(depth * grating)
        patch[self._skirt.pixels] = self._response.levels(self._skirt.phase(depth, encoding))
        return self._hologram(patch, float(np.mean((launched * self._lit) ** 2)))

    def blank(self) -> Hologram:
        """A flat panel, which sends no light into the first order."""
        return self._hologram(np.full(self._inside.shape, self._response.blank), 0.0)

    def _hologram(self, patch: Integers, power: float) -> Hologram:
        return Hologram(power, self._shape, self._response.blank, self._box, patch)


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
            "compensated. Widen or centre the beam, or reduce slm.aperture_radius."
        )
    return np.asarray(np.sqrt(illumination / illumination.mean()))
