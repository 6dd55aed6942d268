"""A panel's corrections, from its calibration or the bench file, and the encoder that has them."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hwtoolkit.errors import InputError
from hwtoolkit.files.images import is_image, read_images
from hwtoolkit.files.paths import read_array, read_bytes
from hwtoolkit.files.responses import LUT_ENDINGS, named_wavelength, read_response
from hwtoolkit.files.tables import counts_rows, read_rows
from hwtoolkit.optics.arrays import Reals, finite_array
from hwtoolkit.optics.holograms.aimed import Aim, AimedEncoder
from hwtoolkit.optics.holograms.base import Encoder, PanelCorrections
from hwtoolkit.optics.holograms.predistorted import PredistortedEncoder
from hwtoolkit.optics.holograms.response import PhaseResponse, linear_phase
from hwtoolkit.optics.holograms.structure import CEILING, PanelStructure
from hwtoolkit.results.calibration import Calibration
from hwtoolkit.settings.slm_tables import PanelSettings, SLMSettings
from hwtoolkit.units import format_quantity

_SAME_LIGHT = 0.005  # of the wavelength; a correction of 2 waves is then off by a hundredth of one
_NO_DISPERSION = 0.1  # of the wavelength, over which a crystal's birefringence changes little
_FEWEST_LEVELS = 63  # whole numbers beyond this are grey levels: as radians they would be 10 waves
_BEYOND_IRIS = 1.5  # an aimed field keeps this much finer detail, so that only the iris cuts it
_SHORT_STROKE = 1.17 * np.pi  # the least that any encoding needs for its full brightness


def panel_encoder(
    role: str,
    slm: SLMSettings,
    wavelength: float,
    calibration: Calibration | None,
    aimed: bool = True,
) -> tuple[Encoder, list[str]]:
    """Build the encoder of an SLM's table with the panel's corrections, and return warnings too.

    If it is ``aimed``, it undoes the fine structure that the calibration has found, and its fields
    lie on the facet of any fibre.
    """
    corrections, warnings = panel_corrections(role, slm, wavelength, calibration)
    found = calibration if calibration and aimed and role == "slm" else Calibration({}, {})
    if (structure := PanelStructure.of(found.fine_structure)) is not None:
        if slm.encoder_kind.undoes_structure:
            return plain_encoder(slm, replace(corrections, structure=structure)), warnings
        if structure.encoding != slm.encoding:
            structure = structure.without_response()
        plain = plain_encoder(slm, corrections, limited=bool(structure.response.any()))
        return PredistortedEncoder(plain, structure, slm.iris * slm.aperture_radius), warnings
    encoder = _encoder(slm, corrections)
    if (aim := Aim.of(found.measured)) != Aim():
        encoder = AimedEncoder(encoder, aim, _BEYOND_IRIS * slm.iris * slm.aperture_radius)
    return encoder, warnings


def plain_encoder(slm: SLMSettings, corrections: PanelCorrections, limited: bool = True) -> Encoder:
    """Build the encoder that a ``PanelStructure`` describes, whose relay holds any roll-off."""
    limited &= not slm.encoder_kind.undoes_structure
    return _encoder(
        slm, replace(corrections, roll_off=0, ceiling=CEILING if limited else 1, dither=True)
    )


def _encoder(slm: SLMSettings, corrections: PanelCorrections) -> Encoder:
    carrier = slm.carrier_x, slm.carrier_y
    return slm.encoder_kind.build(slm.shape, slm.aperture, carrier, corrections)


def panel_corrections(
    role: str, slm: SLMSettings, wavelength: float, calibration: Calibration | None
) -> tuple[PanelCorrections, list[str]]:
    """Return a panel's corrections and warnings about them.

    Each correction comes from the calibration or else from the bench file, never from both.
    """
    found = calibration or Calibration({}, {})
    if found.phase_response is None:
        response, warnings = panel_response(role, slm, wavelength)
    else:
        response, warnings = PhaseResponse(found.phase_response), []
        slm = slm.model_copy(update={"stroke": response.stroke})
    if response.stroke < _SHORT_STROKE:
        warnings.append(
            f"The phase response spans only {response.stroke / np.pi:.2f}π, which dims the "
            "holograms. Check the polarisation and the wavelength, and that any table of "
            "it is in radians."
        )
    if role != "slm":  # on a shared panel, the maps hold for the sending half alone
        found = replace(found, wavefront=None, illumination=None, measured={})
    if (wavefront := found.wavefront) is None:
        wavefront, more = panel_wavefront(role, slm, wavelength, response)
        warnings += more
    lit = panel_illumination(slm) if found.illumination is None else found.illumination
    roll_off = complex(*(found.measured.get(f"roll_off_{axis}", 0) for axis in "xy"))
    blur = found.keys.get("slm.blur", slm.blur)
    return PanelCorrections(response, blur, lit, wavefront, roll_off), warnings


def read_panel_map(path: Path, shape: tuple[int, int]) -> Reals:
    """Read one real number for each pixel from a ``.npy`` file, a grey image, or a table.

    A table may have the pixels' numbers along its top and left, as Santec's have.
    """
    if path.suffix.lower() == ".npy" or read_bytes(path, 6) == b"\x93NUMPY":
        stored = read_array(path)
    elif is_image(path):
        stored = read_images(path)[0]
        if stored.ndim == 3 and not np.ptp(stored[..., :3], axis=2).any():
            stored = stored[..., 0]
    else:
        stored = read_rows(path, "a value for each column of the panel")
        if counts_rows(stored[-shape[0] :, 0]):
            stored = stored[len(stored) == shape[0] + 1 :, 1:]
    if stored.shape != shape:
        raise InputError(
            f"{path} has the shape {stored.shape} and the panel {shape}. "
            "Give one value for each pixel, as [row, column], without colour."
        )
    return finite_array(str(path), stored, float, 2)


def panel_response(
    role: str, panel: PanelSettings, wavelength: float
) -> tuple[PhaseResponse, list[str]]:
    """Return an SLM's response to a wavelength, as its table states it, and warnings."""
    phase, known, warnings = _stated_response(panel)
    response = PhaseResponse(phase * ((known or wavelength) / wavelength))
    if known is None or abs(known / wavelength - 1) < _NO_DISPERSION:
        return response, list(warnings)
    return response, [
        *warnings,
        f"The phase response of [{role}] is for {format_quantity(known, 'm')}, and was scaled to "
        f"{format_quantity(wavelength, 'm')} as if the panel had no dispersion. Give one for the "
        "link's wavelength: 'hwtoolkit calibrate' measures it.",
    ]


def panel_wavefront(
    role: str, panel: PanelSettings, wavelength: float, response: PhaseResponse
) -> tuple[Reals | None, list[str]]:
    """Return the radians that an SLM's table adds on each pixel, if any, and warnings."""
    if panel.wavefront is None:
        return None, []
    path, warnings = Path(panel.wavefront), []
    phase = read_panel_map(path, panel.shape)
    whole = np.array_equal(phase, np.rint(phase))
    if panel.wavefront_2pi or (whole and (is_image(path) or phase.max() > _FEWEST_LEVELS)):
        wave = panel.wavefront_2pi or wrapping_level(phase)
        if wave is None:
            wave = 2 ** max(panel.bit_depth, int(phase.max()).bit_length())
            warnings.append(
                f"{path.name} never wraps, so its value for one wave was taken to be {wave}. "
                f"Give it as {role}.wavefront_2pi."
            )
        stated = panel.level_2pi or panel.stroke or panel.phase_response
        # A vendor wraps within the upper half of the levels. Near the top it is the full range.
        if not stated and 0.5 < wave / 2**panel.bit_depth < 0.98:
            warnings.append(
                f"{path.name} wraps at {wave:g}, which is likely the panel's level for 2π too. "
                f"Give {role}.level_2pi."
            )
        # Vendors' images are added to the grey levels, whichever way those turn the phase.
        phase = phase * (2 * np.pi / wave if response.rising else -2 * np.pi / wave)
    known = panel.wavefront_wavelength or named_wavelength(path) or wavelength
    if abs(known / wavelength - 1) > _SAME_LIGHT:
        phase = _unwrapped(path, phase) * (known / wavelength)
        if panel.wavefront_wavelength is None:
            warnings.append(
                f"By its name, {path.name} is for {format_quantity(known, 'm')}, so it was scaled "
                f"to the link's wavelength. Confirm that with {role}.wavefront_wavelength."
            )
    return phase, warnings


def panel_illumination(slm: SLMSettings) -> Reals | None:
    """Return the intensity on each pixel, or None if it is flat."""
    if slm.illumination is not None:
        return read_panel_map(Path(slm.illumination), slm.shape)
    if slm.illumination_radius is None:
        return None
    x, y = slm.aperture.offsets((slice(0, slm.height), slice(0, slm.width)))
    return np.asarray(np.exp(-2 * (x**2 + y**2) / slm.illumination_radius**2))


def wrapping_level(levels: Reals) -> int | None:
    """Return the value for one wave in a smooth, wrapped image, or None if it has no wrap."""
    span = np.ptp(levels)
    jump = max(np.abs(np.diff(levels, axis=axis)).max() for axis in (0, 1))
    # A wrap falls by nearly the whole span, less the slope of one pixel.
    return int(levels.max()) + 1 if span > _FEWEST_LEVELS and jump > 0.9 * span else None


def _unwrapped(path: Path, phase: Reals) -> Reals:
    smooth = np.unwrap(np.unwrap(phase, axis=0), axis=1)
    if np.abs(np.diff(smooth, axis=0)).max() > np.pi:
        raise InputError(
            f"{path} is too rough to unwrap, which another wavelength needs. Check its value "
            "for one wave, or give a correction for the link's wavelength."
        )
    return smooth


def _stated_response(panel: PanelSettings) -> tuple[Reals, float | None, list[str]]:
    """Return the phase of each level, any wavelength that is stated for it, and warnings."""
    if panel.phase_response is None:
        linear = linear_phase(panel.bit_depth, panel.level_2pi)
        phase = linear if panel.stroke is None else np.linspace(0, panel.stroke, len(linear))
        return phase, panel.response_wavelength, []
    path = Path(panel.phase_response)
    if path.suffix.lower() in LUT_ENDINGS and Path(panel.options.get("lut_path", "")) == path:
        raise InputError(
            f"The driver loads {path.name} into the panel, which makes that linear. "
            "Leave out phase_response, or the LUT would be applied twice."
        )
    stored = read_response(path, panel.bit_depth, panel.lut_top)
    return stored.phase, panel.response_wavelength or stored.wavelength, stored.warnings
