"""Describing the bench behind frames that came without a bench file."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from hwtoolkit.calibration.recordings.selfalign import SelfAlignment, align
from hwtoolkit.calibration.sideband import mean_frequency, strongest_sideband
from hwtoolkit.errors import InputError, MeasurementError
from hwtoolkit.files.settings import Settings
from hwtoolkit.measurement.alignment import corrected
from hwtoolkit.optics.arrays import Complexes, Integers, Mask, Reals
from hwtoolkit.optics.geometry import Placement
from hwtoolkit.optics.modes.base import ModeSet
from hwtoolkit.optics.modes.gaussian import GaussianMode
from hwtoolkit.optics.offaxis import Band
from hwtoolkit.optics.stepping import combine, step_weights
from hwtoolkit.optics.zernike import DEFOCUS

_FITTED, _SEARCHED = 24, 4  # the most frames that each takes
_POOR_MATCH = 0.5
_DIMMEST = 0.01  # of the reference's peak
_FOUND_KEYS = "center_x", "center_y", "aperture_radius"


@dataclass(frozen=True, eq=False)
class Guess:
    """What the frames tell of their bench.

    Attributes:
        terms: as a calibration's ``camera_terms`` are.
        modes: the user's, in an aperture that the frame holds.
        band: where the fields lie in the spectrum.
        backward: whether phase steps must be read in reverse.
    """

    terms: dict[str, Any]
    modes: ModeSet
    band: Band
    backward: bool
    found: dict[str, float]
    warnings: list[str]


def guess_bench(
    frames: Sequence[Integers],
    modes: ModeSet,
    settings: Settings,
    given: Mapping[str, object],
    profile: Reals | None,
) -> Guess:
    """``given`` are the user's overrides. A carrier among them says which peak is meant.

    ``profile`` is the reference's intensity, if that is known.
    """
    if fixed := [key for name in _FOUND_KEYS if (key := f"camera.{name}") in given]:
        raise InputError(
            f"Without a bench file, {fixed[0]} is found from the frames. To give the geometry "
            "yourself, add --bench."
        )
    camera, stepped = settings.camera, frames[0].ndim == 3
    chosen = np.unique(np.linspace(0, len(modes) - 1, _FITTED).astype(int)).tolist()
    beats = [beat_of(frames[index]) for index in chosen]
    told = "camera.carrier_x" in given or "camera.carrier_y" in given
    fx, fy = (camera.carrier_x, camera.carrier_y) if told else _carrier(beats[:_SEARCHED])
    rough = _band(settings, fx, fy)
    lit = np.ones(beats[0].shape, bool)
    if profile is not None:
        smooth = ndimage.gaussian_filter(profile, min(profile.shape) / 160, mode="nearest")
        amplitude = np.sqrt(np.maximum(smooth, _DIMMEST * max(smooth.max(), 1)))
        lit = smooth > 2 * _DIMMEST * smooth.max()
        beats = [(beat if stepped else beat - profile) / amplitude for beat in beats]
    turned = Placement(0, 0, 1, camera.rotation, camera.mirror)
    sent, radius = [modes[index] for index in chosen], modes.link.receive_radius
    either = not told and _has_a_sense(modes)
    fit = align(beats, sent, radius, rough, turned, camera.fill_factor, either)

    side = -1 if fit.conjugated else 1
    matched = fit.match > _POOR_MATCH
    band = _band(settings, side * fx + fit.tilt.real, side * fy + fit.tilt.imag)
    aperture, shrunk = _in_frame(fit.aperture, modes, lit)
    wave = np.zeros((2, DEFOCUS + 1))
    wave[1, DEFOCUS] = fit.curvature * aperture.radius**2 / (2 * math.sqrt(3))
    keys = {"carrier_x": band.fx, "carrier_y": band.fy, "center_x": aperture.x}
    keys |= {"center_y": aperture.y, "aperture_radius": aperture.radius}
    terms = {"keys": {f"camera.{k}": v for k, v in keys.items()}, "reference_wave": wave.tolist()}
    if not matched:  # the fit's tilt then means nothing
        band = _band(settings, side * fx, side * fy)
    found = {"carrier_x": band.fx, "carrier_y": band.fy, "window": band.radius}
    found |= _sizes(fit, aperture, modes) if matched and len(modes) > 1 else {}
    warnings = _caveats(fit, modes, told, aperture.radius < 0.98 * fit.aperture.radius)
    return Guess(terms, shrunk, band, stepped and fit.conjugated, found, warnings)


def beat_of(frame: Integers) -> Reals | Complexes:
    """A frame itself, or the sum of a series of phase steps."""
    if frame.ndim == 2:
        return frame.astype(np.float32)
    return combine(frame, step_weights(len(frame), closed=False))


def _has_a_sense(modes: ModeSet) -> bool:
    """Whether conjugating could change any of them."""
    return modes.family != "hg" and any(mode.charge != 0 for mode in modes)


def _carrier(beats: Sequence[Any]) -> tuple[float, float]:
    if np.iscomplexobj(beats[0]):
        return mean_frequency(beats)
    try:
        found = strongest_sideband(beats)
    except MeasurementError as error:
        raise InputError(
            f"{error} For phase-shifted frames add --steps, and save a matrix as complex numbers."
        ) from None
    return found.fx, found.fy


def _band(settings: Settings, fx: float, fy: float) -> Band:
    return corrected(settings, {"camera.carrier_x": fx, "camera.carrier_y": fy})._band()


def _in_frame(aperture: Placement, modes: ModeSet, lit: Mask) -> tuple[Placement, ModeSet]:
    """Gaussian beams have no aperture of their own, and get the largest that is lit."""
    rows, columns = lit.shape
    x, y = (min(max(at, 8), size - 9) for at, size in ((aperture.x, columns), (aperture.y, rows)))
    room = min(x, y, columns - 1 - x, rows - 1 - y)
    room = max(np.hypot(*(np.argwhere(~lit) - (y, x)).T).min(initial=room), 8)
    radius = room if isinstance(modes[0], GaussianMode) else min(room, aperture.radius)
    link = replace(modes.link, receive_radius=modes.link.receive_radius * radius / aperture.radius)
    return replace(aperture, x=x, y=y, radius=radius), replace(modes, link=link)


def _sizes(fit: SelfAlignment, aperture: Placement, modes: ModeSet) -> dict[str, float]:
    """In pixels. The defocus is the field's whole curvature, as waves at the waist or the rim."""
    link, first = modes.link, modes[0]
    scale = fit.aperture.radius / link.receive_radius
    sizes = {"center_x": aperture.x, "center_y": aperture.y, "aperture_radius": aperture.radius}
    own, size = link.wavenumber / (2 * link.distance) * (modes.family == "svd"), fit.aperture.radius
    if isinstance(first, GaussianMode):
        own = -first.envelope.exponent(link.distance).imag
        size = sizes["waist"] = scale * first.envelope.width(link.distance)
    return sizes | {"defocus": (fit.curvature + own / scale**2) * size**2 / (2 * math.pi)}


def _caveats(fit: SelfAlignment, modes: ModeSet, told: bool, cut: bool) -> list[str]:
    caveats = []
    if len(modes) == 1 or not fit.match > _POOR_MATCH:
        caveats.append(
            f"The frames {'are too few to tell' if len(modes) == 1 else 'do not look like'} these "
            "modes, so only the carrier and the fields can be trusted. Check --family, the order "
            "of the files, and camera.rotation. A matrix must be saved as complex numbers."
        )
    choice = "keeps the sent charges" if _has_a_sense(modes) else "has fy > 0"
    choice = "you gave" if told else choice
    caveats += [
        "Frames cannot settle the sign of l, or of the defocus: the twin sideband or a mirror "
        f"reverses it. The sideband taken is the one that {choice}.",
        "Carrier, centre, waist and defocus were fitted to these frames, so any shift, tilt or "
        "focusing that the channel gives all modes is not in the matrix.",
    ]
    if cut and not isinstance(modes[0], GaussianMode):
        caveats.append(
            "The frame or the reference cuts the modes' aperture, so only a part of it counts."
        )
    return caveats
