"""Finding the carrier of the fringes in a frame."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, ndimage

from hwtoolkit.errors import InputError, MeasurementError
from hwtoolkit.optics.arrays import Complexes, Reals, finite_array, intensity
from hwtoolkit.optics.offaxis import Sideband

CENTER_LOBE = 0.06  # cycles per pixel; slower fringes leave no room for a field


def find_sideband(frame: ArrayLike) -> Sideband:
    """The centre of the strongest sideband in ``frame[y, x]``, which should show a plain beam.

    One frame cannot tell a sideband from its twin, so this is the one with fy > 0. If the field
    then comes out conjugated (a converging beam diverges), reverse both signs.
    """
    pixels = finite_array("The frame", frame, float, 2)
    if min(pixels.shape) < 32:
        raise InputError(f"A frame of {pixels.shape} is too small. Give 32 pixels a side or more.")
    return strongest_sideband([pixels])


def mean_frequency(fields: Sequence[Complexes]) -> tuple[float, float]:
    """The centre (fx, fy) of the spectrum of complex fields, which have no twin."""
    power = ndimage.uniform_filter(sum(intensity(fft.fft2(one)) for one in fields), 3, mode="wrap")
    weights = fft.fftshift(np.maximum(power - 0.1 * power.max(), 0)) + 1e-30
    rows, columns = power.shape
    row, column = ndimage.center_of_mass(weights)
    return float((column - columns // 2) / columns), float((row - rows // 2) / rows)


def strongest_sideband(frames: Sequence[Reals]) -> Sideband:
    """As ``find_sideband``, in the summed spectra of several frames."""
    shape = frames[0].shape
    taper = np.outer(*(np.hanning(size) for size in shape)).astype(frames[0].dtype)
    spectra = (fft.fft2((one - np.average(one, weights=taper)) * taper) for one in frames)
    power = np.sum([intensity(spectrum) for spectrum in spectra], axis=0)
    fy, fx = np.meshgrid(*(fft.fftfreq(size) for size in shape), indexing="ij")
    searched = np.hypot(fx, fy) > CENTER_LOBE

    smooth = ndimage.uniform_filter(power, 3, mode="wrap")
    # Only a local maximum counts, or the centre lobe's flank could win.
    summits = searched & (smooth == ndimage.maximum_filter(smooth, 7, mode="wrap"))
    peak = np.argmax(smooth * summits)
    if not (smooth * summits).flat[peak] > 30 * np.median(smooth[searched]) > 0:
        raise MeasurementError(
            "The frame shows no fringes finer than 16 pixels. Let both beams reach the camera, "
            "and tilt the reference to about four pixels a fringe."
        )
    center = complex(fx.flat[peak], fy.flat[peak])
    offsets = (fx - center.real + 0.5) % 1 - 0.5 + 1j * ((fy - center.imag + 0.5) % 1 - 0.5)
    near = np.abs(offsets) < abs(center) / 6
    center += np.average(offsets[near], weights=power[near])
    if center.imag < 0:
        center = -center
    return Sideband(float((center.real + 0.5) % 1 - 0.5), float((center.imag + 0.5) % 1 - 0.5))
