"""How a beam is shifted, tilted and focused, against the one that was expected."""

from dataclasses import dataclass

import numpy as np

from hwtoolkit.optics.arrays import Complexes, intensity
from hwtoolkit.optics.geometry import Placement
from hwtoolkit.optics.modes.base import Mode

_DIMMEST = 0.02  # of the peak; noise below that would pull the moments toward the middle


@dataclass(frozen=True)
class Pointing:
    """Directions are x + iy on the camera: along its rows, and down its columns.

    Attributes:
        offset: of the beam from the aperture's centre, in pixels.
        tilt: the waves by which its phase rises over the aperture's radius.
        focus: the waves by which it diverges too much, at the aperture's rim.
    """

    offset: complex
    tilt: complex
    focus: float


def pointing(field: Complexes, mode: Mode, radius: float, aperture: Placement) -> Pointing:
    """Of a field that is upright on a square across an aperture of ``radius`` metres."""
    axis = np.linspace(-1, 1, len(field))
    expected = mode.output(radius * axis, radius * axis[:, None])
    expected = expected * (np.hypot(axis, axis[:, None]) <= 1)
    place, slope, bend = np.subtract(_moments(field), _moments(expected)).tolist()
    on_camera = [
        complex(*aperture.to_pixels(np.array(one.real), np.array(one.imag)))
        - complex(aperture.x, aperture.y)
        for one in (place, slope)
    ]
    return Pointing(on_camera[0], on_camera[1] / aperture.radius, bend.real)


def _moments(field: Complexes) -> tuple[complex, complex, complex]:
    """The centroid in radii, the mean slope in waves a radius, and half of its rise with r."""
    axis, inner = np.linspace(-1, 1, len(field)), field[1:-1, 1:-1]
    along = [
        np.angle(ahead * inner.conj()) + np.angle(inner * behind.conj())
        for ahead, behind in (
            (field[1:-1, 2:], field[1:-1, :-2]),
            (field[2:, 1:-1], field[:-2, 1:-1]),
        )
    ]
    slopes = (along[0] + 1j * along[1]) / (4 * np.pi * (axis[1] - axis[0]))
    places, power = axis[1:-1] + 1j * axis[1:-1, None], intensity(inner)
    # A real mode changes sign between its lobes, which is no slope.
    smooth = np.maximum(np.abs(along[0]), np.abs(along[1])) < np.pi / 2
    weights = np.maximum(power - _DIMMEST * power.max(), 0) * smooth + 1e-300
    place, slope = (np.average(one, None, weights) for one in (places, slopes))
    rise = np.average(((places - place).conj() * slopes).real, None, weights)
    return place, slope, rise / (2 * np.average(intensity(places - place), None, weights))
