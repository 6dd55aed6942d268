"""How a real panel and its relay change the field that a hologram is meant to launch.

With w the field that is encoded, and z its amplitude as a share of the brightest grating's,

    launched = relay[ w · exp(i phase) · (1 + illumination) · (1 + Σ response_k · factor_k(z)) ]

The factors make the first order depend on the grating's depth, differently at each place. That
describes a cover glass that acts as an etalon, a stroke that varies over the panel, and fringing,
without assuming a formula for any of them. The relay multiplies the spectrum by its pupil.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hwtoolkit.optics.arrays import Complexes, Reals, intensity, phasors
from hwtoolkit.optics.cosine_maps import map_on_grid
from hwtoolkit.optics.zernike import zernike_terms

# The peak amplitude of a corrected hologram, as a share of the brightest grating's. The first order
# must still rise with the depth where the stroke is a fifth larger. This costs 1.4 dB of light.
CEILING = 0.85
DEPTH_FACTORS, FACTORS = 3, 5  # three for the depth, and then the fringing along x and y
_PREFIX = "panel_"
# The most by which a correction may change the amplitude. A dark speck or the iris's edge would
# otherwise take all of the hologram's brightness.
_MOST_GAIN = 2.0


@dataclass(frozen=True, eq=False)
class PanelStructure:
    """The fine structure on the sending side. Lengths are in radii of the SLM's aperture.

    Attributes
    ----------
    span
        The half-width of the cosine maps.
    band
        The radius of the relay's pupil over which its terms are defined, in cycles per radius.
    illumination, response
        The weights of the maps ``[y, x]`` and ``[factor, y, x]``.
    phase
        The Zernike terms of the smooth phase on the panel, over a disk of the radius ``span``.
    relay
        The Zernike terms of the logarithm of the relay's pupil.
    encoding
        The encoding for which ``response`` holds.
    """

    span: float
    band: float
    illumination: Complexes
    phase: Reals
    response: Complexes
    relay: Complexes
    encoding: str

    @classmethod
    def of(cls, stored: Mapping[str, Any]) -> Self | None:
        """Return the structure among a calibration's arrays, or None if there is none."""
        if _PREFIX + "span" not in stored:
            return None
        span, band, *maps, encoding = (stored[_PREFIX + one.name] for one in fields(cls))
        illumination, phase, response, relay = maps
        name = np.asarray(encoding).item().decode()
        return cls(float(span), float(band), illumination, phase, response, relay, name)

    @property
    def arrays(self) -> dict[str, NDArray[Any]]:
        """The structure under the names that a calibration stores it with."""
        values = vars(self) | {"encoding": self.encoding.encode()}
        return {_PREFIX + name: np.asarray(value) for name, value in values.items()}

    def without_response(self) -> Self:
        """Return the part that holds for every encoding."""
        return replace(self, response=np.zeros((FACTORS, 1, 1), np.complex64))

    def undo_illumination(self, x: Reals, y: Reals) -> Complexes:
        """Return the factor ``[y, x]`` that undoes the illumination and the phase, on two axes."""
        lit = map_on_grid(self.illumination.astype(np.complex64), self.span, x, y)
        terms = phase_terms(len(self.phase), self.span, x, y)
        return limited_inverse((1 + lit) * phasors(np.tensordot(self.phase, terms, 1)))

    def undo_relay(self, fx: Reals, fy: Reals) -> Complexes:
        """Return the factor ``[y, x]`` that undoes the relay, on axes in cycles per radius."""
        terms = phase_terms(len(self.relay), self.band, fx, fy)
        return limited_inverse(np.exp(np.tensordot(self.relay, terms, 1)))


def limited_inverse(factor: Complexes) -> Complexes:
    """Return 1 / factor, with its modulus kept within ``_MOST_GAIN``."""
    size = np.maximum(np.abs(factor), 1e-30)
    return np.asarray(factor.conj() / (size * np.clip(size, 1 / _MOST_GAIN, _MOST_GAIN)), "c8")


def response_factors(drive: Complexes, pitch: tuple[float, float], band: float) -> Complexes:
    """Return the factors ``[factor, y, x]`` for a drive z whose samples are ``pitch`` (x, y) apart.

    The first order rises about as the sine of the depth, so the depth is taken as arcsin |z|. The
    first factors are Legendre polynomials of its square. Fringing dims a finer grating more. Its
    linear part acts as the relay's pupil does, and the last two factors are the rest.
    """
    # The lower limit avoids dividing zero by zero, and is far below one grey level.
    power = np.clip(intensity(drive), 1e-4, CEILING**2)
    depth = np.arcsin(np.sqrt(power))
    t = 2 * (depth / math.asin(CEILING)) ** 2 - 1
    factors = np.empty((FACTORS, *drive.shape), np.complex64)
    factors[:DEPTH_FACTORS] = t, 1.5 * t * t - 0.5, (2.5 * t * t - 1.5) * t
    growth = depth / np.tan(depth)  # of the first order's logarithm, with the depth's logarithm
    lack = (1 - growth) / power / (2 * math.pi * band)
    for factor, axis, step in zip(factors[DEPTH_FACTORS:], (1, 0), pitch, strict=True):
        slope = drive.conj() * np.gradient(drive, step, axis=axis) * lack
        factor.real, factor.imag = slope.imag, slope.real / growth
    return factors


def phase_terms(count: int, radius: float, x: Reals, y: Reals) -> Reals:
    """Return the Zernike terms ``[term, y, x]`` of a disk, on two axes in the radius's unit.

    Beyond the disk, each term keeps the value that it has on the rim.
    """
    points = (x + 1j * y[:, None]) / radius
    points /= np.maximum(np.abs(points), 1)
    return zernike_terms(count, points.real, points.imag).astype(np.float32)
