"""From a complex field to the grey levels of a panel."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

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
        self._box = aperture.box(shape)
        x, y = np.broadcast_arrays(*aperture.offsets(self._box))
        self._inside: Mask = np.hypot(x, y) <= aperture.radius
        x, y = x[self._inside], y[self._inside]
        self._points = x / aperture.radius, y / aperture.radius

        self._turns = carrier[0] * x + carrier[1] * y
        if wavefront is not None:
            self._turns += wavefront[self._box][self._inside] / (2 * np.pi)
        self._lit = np.ones(x.shape)
        if illumination is not None:
            self._lit = _relative_amplitude(illumination[self._box][self._inside])

    @property
    def bytes_per_hologram(self) -> int:
        """The most memory that one hologram holds."""
        return 2 * self._inside.size

    def encode(self, sample: Callable[[Reals, Reals], Complexes], encoding: Encoding) -> Hologram:
        """The brightest hologram of a field, which ``sample(x, y)`` gives in aperture radii."""
        wanted = sample(*self._points)
        amplitude = np.abs(wanted) / self._lit
        peak = amplitude.max()
        if not 0 < peak < np.inf:
            raise InputError(
                "The mode has no light on the SLM's aperture. Check its waist and the link."
            )
        turns = self._turns + np.angle(wanted) / (2 * np.pi)
        grating = encoding.profile(2 * np.pi * (turns - np.rint(turns)))
        depth, launched = encoding.modulate(amplitude / peak, self._response.stroke)
        return self._hologram(depth * grating, float(np.mean((launched * self._lit) ** 2)))

    def blank(self) -> Hologram:
        """A flat panel, which sends no light into the first order."""
        return self._hologram(np.zeros(self._turns.shape), 0.0)

    def _hologram(self, phase: Reals, power: float) -> Hologram:
        levels = self._response.levels(phase)
        patch = np.full(self._inside.shape, self._response.blank, dtype=levels.dtype)
        patch[self._inside] = levels
        return Hologram(power, self._shape, self._response.blank, self._box, patch)


def _relative_amplitude(illumination: Reals) -> Reals:
    if not illumination.min() > 1e-4 * illumination.max():
        raise InputError(
            "The illumination all but vanishes inside the SLM's aperture, so it cannot be "
            "compensated. Widen or centre the beam, or reduce slm.aperture_radius."
        )
    return np.asarray(np.sqrt(illumination / illumination.mean()))
