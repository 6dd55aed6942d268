"""Off-axis holography: from a frame of fringes to the complex field that made them.

A camera records |u + R|² with a tilted reference R = |R| exp(-2πi (fx x + fy y)). The term u
conj(R) then lies at (fx, fy) in the frame's spectrum, and a window there isolates that term.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, ndimage

from hwtoolkit.errors import InputError, require_type
from hwtoolkit.optics.arrays import Complexes, Integers, Reals, finite_array
from hwtoolkit.optics.band_fft import FrameTransform, ImageTransform
from hwtoolkit.optics.geometry import frequency_distance
from hwtoolkit.optics.interferometry.splines import SplineReader


@dataclass(frozen=True)
class Sideband:
    """The place of the field in the spectrum of an off-axis interferogram.

    The reference beam is R = |R| exp(-2πi (fx x + fy y)), with x and y in pixels. The twin sideband
    at (-fx, -fy) holds the field's conjugate, in which every charge has the other sign.

    Parameters
    ----------
    fx : float
        The carrier frequency along x (from column to column), in cycles per pixel, from -0.5 to
        0.5.
    fy : float
        The carrier frequency along y (from row to row), in cycles per pixel, from -0.5 to 0.5.
    window : float, optional
        The radius of the part of the spectrum that is kept, in cycles per pixel. The default is the
        widest window that no other term reaches while the field fits inside. That is a third of the
        distance to zero frequency, or half of the distance to the aliased twin if that is less.

    Raises
    ------
    InputError
        If the carrier is out of range, or the window reaches zero frequency or the twin's centre.
    """

    fx: float
    fy: float
    window: float | None = None

    def __post_init__(self) -> None:
        # Pixels sample at most 0.5 cycles each (the Nyquist limit).
        if not (abs(self.fx) <= 0.5 and abs(self.fy) <= 0.5):
            raise InputError(
                f"A carrier of ({self.fx}, {self.fy}) cycles per pixel is beyond what pixels can "
                "sample. Give values from -0.5 to 0.5."
            )
        if not 0 < self.radius < min(self.to_center, self.to_twin):
            raise InputError(
                f"A sideband at ({self.fx:g}, {self.fy:g}) with a window of {self.radius:g} "
                "overlaps the centre lobe or its own twin. Tilt the reference to about four "
                "pixels a fringe along both x and y, or narrow the window."
            )

    @property
    def to_center(self) -> float:
        """The distance from the carrier to zero frequency, in cycles per pixel."""
        return math.hypot(self.fx, self.fy)

    @property
    def to_twin(self) -> float:
        """The distance from the carrier to the twin's nearest alias, in cycles per pixel."""
        return frequency_distance(2 * self.fx, 2 * self.fy)

    @property
    def radius(self) -> float:
        """The radius of the window, given or chosen, in cycles per pixel."""
        return min(self.to_center / 3, self.to_twin / 2) if self.window is None else self.window


@dataclass(frozen=True)
class Band:
    """A disk in a frame's spectrum, in cycles per pixel.

    Unlike a Sideband, a band may overlap zero frequency, as phase-shifting interferometry allows.
    """

    fx: float
    fy: float
    radius: float


class Demodulator:
    """A filter that cuts one sideband out of frames of one shape.

    Parameters
    ----------
    fill_factor : float
        The sensitive share of a pixel's area, or 0 for point samples. Pixels average the fringes,
        most of all on the sideband's far side. The filter undoes this averaging.
    padding : float
        The size of the Fourier transform over the size of the frame.

    Attributes
    ----------
    reach : ndarray
        The distance of each bin of a spectrum from the carrier, in window radii.
    """

    def __init__(
        self,
        shape: tuple[int, int],
        sideband: Sideband | Band,
        fill_factor: float = 0,
        padding: float = 1,
    ) -> None:
        self._carriers = carriers = sideband.fy, sideband.fx
        self.padded = [fft.next_fast_len(math.ceil(padding * size)) for size in shape]
        self._ramps = [
            np.exp(-2j * np.pi * carrier * np.arange(size)).astype(np.complex64)
            for carrier, size in zip(carriers, shape, strict=True)
        ]
        halves = [int(sideband.radius * size) for size in self.padded]
        self._bins = [np.arange(-half, half + 1) for half in halves]
        fy, fx = self._bins[0][:, None] / self.padded[0], self._bins[1] / self.padded[1]
        self.reach = np.hypot(fx, fy) / sideband.radius
        width = math.sqrt(fill_factor)
        blur = np.sinc(width * (sideband.fx + fx)) * np.sinc(width * (sideband.fy + fy))
        self._filter = ((self.reach <= 1) / blur).astype(np.float32)

    def spectrum(self, frame: Reals | Integers | Complexes) -> Complexes:
        """Return a frame's bins in the window, centred on the carrier, as plane-wave amplitudes."""
        level = np.multiply(frame, self._ramps[1], dtype=np.complex64)
        rows = fft.fft(level, self.padded[1], norm="forward", overwrite_x=True)
        rows = rows[:, self._bins[1]] * self._ramps[0][:, None]
        both = fft.fft(rows, self.padded[0], axis=0, norm="forward")
        return np.asarray(both[self._bins[0]] * self._filter)

    def tapered(self, taper: Reals) -> FrameTransform:
        """Return a fast transform that gives the ``spectrum`` of real frames times ``taper``."""
        gain = self._filter / math.prod(self.padded)
        return FrameTransform(taper, self.padded, self._bins, self._carriers, gain)

    def field(self, spectrum: Complexes, shape: list[int]) -> Complexes:
        """Return u conj(R) on ``shape`` points that span the padded frame from its first pixel."""
        # Most columns are empty, and need no transform.
        narrow = np.zeros((shape[0], spectrum.shape[1]), dtype=spectrum.dtype)
        narrow[self._bins[0]] = spectrum
        spread = np.zeros(shape, dtype=spectrum.dtype)
        spread[:, self._bins[1]] = fft.ifft(narrow, axis=0, norm="forward", overwrite_x=True)
        return np.asarray(fft.ifft(spread, norm="forward", overwrite_x=True))

    def surface(self, spectrum: Complexes) -> "Surface":
        """Return u conj(R) as a spline that can be evaluated anywhere in the frame.

        Spectra ``[..., fy, fx]`` give one surface with the same first axes.
        """
        shape = self.knots
        scales = shape[0] / self.padded[0], shape[1] / self.padded[1]
        return Surface(self._to_spline(spectrum), scales)

    def to_knots(self, gain: Reals) -> ImageTransform:
        """Return a fast transform that gives the ``field`` of spectra times a gain on ``knots``."""
        firsts = int(self._bins[0][0]), int(self._bins[1][0])
        return ImageTransform(gain, self.knots, [-np.arange(n) for n in self.knots], firsts=firsts)

    @cached_property
    def knots(self) -> list[int]:
        """The shape of a surface's grid."""
        # Four samples to the window's finest ripple let cubic splines follow the field.
        return [fft.next_fast_len(2 * len(bins), real=True) for bins in self._bins]

    @cached_property
    def _to_spline(self) -> ImageTransform:
        fy, fx = self._bins[0] / self.knots[0], self._bins[1] / self.knots[1]
        return self.to_knots(spline_gain(fy, fx))


def spline_gain(fy: Reals, fx: Reals) -> Reals:
    """Return the gain ``[fy, fx]`` that turns values into the coefficients of a cubic spline.

    The frequencies are in cycles per knot.
    """
    gy, gx = ((2 + np.cos(2 * np.pi * axis)) / 3 for axis in (fy, fx))
    return np.asarray(1 / (gy[:, None] * gx), np.float32)


@dataclass(frozen=True, eq=False)
class Surface:
    """A demodulated field as a periodic cubic spline, with ``scales`` (y, x) knots per pixel."""

    coefficients: Complexes
    scales: tuple[float, float]

    def at(self, rows: Reals, columns: Reals) -> Complexes:
        """Return the field at points that are given in pixels."""
        where = rows * self.scales[0], columns * self.scales[1]
        return np.asarray(
            ndimage.map_coordinates(self.coefficients, where, mode="grid-wrap", prefilter=False)
        )

    def evaluator(
        self, rows: Reals, columns: Reals, gain: Complexes | float = 1
    ) -> Callable[["Surface"], Complexes]:
        """Return a fast function that gives ``at`` these pixels, times a gain for each of them.

        The function takes any surface of this size, and keeps the first axes of its coefficients.
        """
        places = np.column_stack([rows, columns]) * self.scales
        read = SplineReader(self.coefficients.shape[-2:], places, gain)
        return lambda surface: read(surface.coefficients)


def recover_field(frame: ArrayLike, sideband: Sideband, *, fill_factor: float = 0) -> Complexes:
    """Recover the complex field from one off-axis interferogram.

    Parameters
    ----------
    frame : array_like, shape (rows, columns)
        The camera's counts |u + R|², indexed ``[y, x]``. Here u is the field and R is the reference
        beam.
    sideband : Sideband
        The place of u conj(R) in the frame's spectrum. The twin sideband would give the conjugate
        field, in which every charge has the other sign.
    fill_factor : float, default 0
        The sensitive share of a pixel's area, from 0 to 1. The blur of such pixels is undone. The
        default treats pixels as point samples.

    Returns
    -------
    ndarray of complex64, shape (rows, columns)
        The field times the reference's amplitude, u |R|, in counts. The carrier's tilt is removed,
        with zero phase at the first pixel. Any other phase of the reference, such as its curvature,
        is subtracted from the field's phase.

    Raises
    ------
    InputError
        If the frame is not a finite, real 2-D array, or ``fill_factor`` is out of range.

    Examples
    --------
    >>> import numpy as np
    >>> y, x = np.indices((128, 128))
    >>> z = ((x - 64) + 1j * (y - 64)) / 20
    >>> vortex = z * np.exp(-abs(z) ** 2)
    >>> reference = np.exp(-2j * np.pi * (0.25 * x + 0.25 * y))
    >>> field = hw.recover_field(abs(vortex + reference) ** 2, hw.Sideband(0.25, 0.25))
    >>> bool(abs(field - vortex).max() < 0.01)
    True
    """
    require_type("sideband", sideband, Sideband, "Write hwtoolkit.Sideband(fx, fy).")
    pixels = finite_array("The frame", frame, float, 2)
    if not 0 <= fill_factor <= 1:
        raise InputError(f"fill_factor is {fill_factor!r}. Give a share from 0 to 1.")
    return field_on_pixels(pixels, sideband, fill_factor)


def field_on_pixels(
    beat: Reals | Complexes, band: Sideband | Band, fill_factor: float
) -> Complexes:
    """Return u conj(R) on the pixels of a frame, or of a complex sum of phase steps."""
    rows, columns = beat.shape
    # Padding keeps each edge of the frame from ringing into the opposite one.
    demodulator = Demodulator((rows, columns), band, fill_factor, padding=2)
    spectrum = demodulator.spectrum(beat - beat.mean() * np.isrealobj(beat))
    return demodulator.field(spectrum, demodulator.padded)[:rows, :columns]
