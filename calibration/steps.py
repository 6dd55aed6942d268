"""The steps of a calibration. Each step measures through the devices, and adds what it found."""

import math
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

import numpy as np

from hwtoolkit.calibration.check.detection import DetectionCheck
from hwtoolkit.calibration.field_camera import BeamEncoder, FieldCamera
from hwtoolkit.calibration.fine_structure import measure_fine_structure
from hwtoolkit.calibration.floor import measure_floor
from hwtoolkit.calibration.method import FINE_STEP, FITTED_STEPS, FLOOR_STEP, Method
from hwtoolkit.calibration.optical_model import OpticalModel
from hwtoolkit.calibration.response import measure_response
from hwtoolkit.calibration.timing import (
    MIRROR_TIME,
    SOFTWARE_DELAY,
    hidden_tail,
    latency_of,
    settling_time,
)
from hwtoolkit.errors import MeasurementError
from hwtoolkit.measurement.bench import Bench, switch_light
from hwtoolkit.measurement.passband import lit_band
from hwtoolkit.optics.zernike import DEFOCUS, TILT_X, TILT_Y, zernike_map
from hwtoolkit.results.calibration import Calibration

# Times the measured settling. A liquid crystal relaxes exponentially. Noise hides the tail below
# -30 dB of a pattern's power, and this many times as long brings it past -50 dB.
_TAIL = 1.75
_DARK_FRAMES = 4  # their mean has half of a frame's noise, and no measurement depends on it


class Steps:
    """The steps of a calibration, which add to ``bench.calibration`` so that later steps use it.

    Building this object finds an exposure and the camera's stale frames, which every step needs.
    It raises MeasurementError if the camera does not see the SLM's patterns.
    """

    def __init__(self, bench: Bench, method: type[Method]) -> None:
        self._bench, self._method, self._detection = bench, method, DetectionCheck(bench)
        # The check works around stale frames and too long an exposure, unless they leave it blind.
        harmless = ("stale frames", "saturation") if self._detection.check_frames() else ()
        for finding in self._detection.result.findings:
            if finding.status == "failed" and finding.name not in harmless:
                raise MeasurementError(f"{finding.seen} {finding.remedy}")
        self._discard = bench.camera.discard

    def run(self, wanted: set[str], advance: Callable[[], None]) -> Calibration:
        """Run the wanted steps in order. Call ``advance`` after each, with the fit as one step."""
        for name, measure in (
            ("exposure", self._measure_exposure),
            ("timing", self._measure_timing),
            ("carrier", self._measure_carrier),
            ("response", self._measure_response),
        ):
            if name in wanted:
                measure()
                advance()
        if wanted & FITTED_STEPS:
            self._fit_optics(wanted)
        advance()
        if FINE_STEP in wanted:
            arrays, numbers = measure_fine_structure(self._bench, self._method(self._bench))
            self._add(FINE_STEP, {}, numbers, fine_structure=arrays)
            advance()
        if FLOOR_STEP in wanted:
            arrays, numbers = measure_floor(self._bench)
            self._add(FLOOR_STEP, {}, numbers, floor=arrays)
            advance()
        return self._found

    def _measure_exposure(self) -> None:
        """Record the exposure, the dark frame, hot pixels, the reference and the stale frames."""
        detection, grabber, light = self._detection, self._detection.grabber, self._bench.light
        grabber.look(detection.flat)
        switch_light(light, False)
        # A bench that cannot switch its light extrapolates the dark from a far shorter exposure.
        share = 0 if light else grabber.set_exposure(detection.exposure / 16) / detection.exposure
        dim = np.mean([grabber.frame() for _ in range(_DARK_FRAMES)], axis=0)
        switch_light(light, True)
        grabber.set_exposure(detection.exposure)
        blank, good, reference = detection.blank.mean, self._camera.good, self._camera.reference
        # Closer exposures would magnify the noise of the two frames more than four times.
        dark = (dim - share * blank) / (1 - share) if share <= 0.75 else detection.dark
        # A hot pixel's current grows with the exposure as light does.
        dark = np.where(good, dark, blank - reference)
        numbers = {"exposure": detection.exposure, "dark_level": detection.dark}
        numbers["hot_pixels"] = int(np.count_nonzero(~good))
        frames = {"dark_frame": dark.astype(np.float32), "reference": reference.astype(np.float32)}
        origin = tuple(map(int, self._bench.camera.origin))
        self._add("exposure", {"camera.discard": self._discard}, numbers, origin=origin, **frames)

    def _measure_timing(self) -> None:
        """Record when a pattern starts to appear, and how long the previous pattern then stays."""
        detection = self._detection
        grabber, patterns = detection.grabber, (detection.blank, detection.flat, detection.pilot)
        grabber.look(detection.pilot)
        if (
            needed := settling_time(grabber, *patterns, coming=False, fringes=detection.fringes)
        ) is None:
            raise MeasurementError(
                "A flat panel did not look the same again, a second after a pattern. Block stray "
                "light such as the zero order ('hwtoolkit check' tests the iris), cover the "
                "bench, and check the panel's temperature and video link."
            )
        latency = latency_of(grabber, *patterns, _TAIL * needed, detection.fringes)
        settle_time = _TAIL * max(needed - latency, 0)
        if not self._method.measures_throughput:  # a device in the beam may leave little light
            settle_time *= hidden_tail(detection.blank, detection.frame, detection.fringes)
        if not (slm := self._bench.settings.slm).traits.delays:
            # Frames that software triggers come too late to see mirrors move, unlike a sequence's.
            # So a stated wait that they could not have tested is kept.
            stated = slm.latency + slm.settle_time
            least = max(MIRROR_TIME, stated * (stated < SOFTWARE_DELAY))
            settle_time = max(settle_time, least - latency)
        self._add("timing", {"slm.latency": latency, "slm.settle_time": settle_time}, {})

    def _measure_carrier(self) -> None:
        """Record the carrier of the fringes roughly. The geometry step refines it."""
        band = self._method(self._bench).find_carrier(
            self._detection, self._camera, self._encoder()
        )
        self._add("carrier", {"camera.carrier_x": band.fx, "camera.carrier_y": band.fy}, {})

    def _measure_response(self) -> None:
        """Record the phase delay of each grey level, and the blur between the panel's pixels."""
        phase, blur = measure_response(self._tuned_camera(), self._encoder())
        self._add("response", {"slm.blur": blur}, {"stroke": phase[-1]}, phase_response=phase)

    def _fit_optics(self, wanted: set[str]) -> None:
        """Fit the geometry, the illumination and the wavefront, and record the wanted steps."""
        encoder, (top, left) = self._encoder(), self._bench.camera.origin
        center, keys = None, self._found.keys
        if "geometry" not in wanted:
            center = complex(keys["camera.center_x"] - left, keys["camera.center_y"] - top)
        fit = self._method(self._bench).fit(self._tuned_camera(), encoder, center)
        model, misfit = fit.model, fit.misfit
        if "geometry" in wanted:
            self._add_geometry(model, fit.geometry)

        # The fit saw only what the corrections in use had left, so its maps are added to theirs.
        slm, used = encoder.slm, encoder.corrections
        box = slm.aperture.box(slm.shape)
        x, y = (offset / slm.aperture_radius for offset in slm.aperture.offsets(box))
        inside, pupil = np.zeros(slm.shape, bool), np.zeros(slm.shape, np.complex64)
        inside[box] = np.hypot(x, y) <= 1 + 1 / slm.aperture_radius
        pupil[box] = zernike_map(model.pupil, x.ravel(), y.ravel()) * inside[box]
        if "illumination" in wanted:
            lit = np.exp(2 * pupil.real) * (1 if used.illumination is None else used.illumination)
            lit = np.where(inside, lit / lit[inside].max(), 0).astype(np.float32)
            numbers = {"illumination_least": lit[inside].min(), "misfit": misfit}
            self._add("illumination", {}, numbers | fit.illumination, illumination=lit)
        if "wavefront" in wanted:
            phase = (0 if used.wavefront is None else used.wavefront) - pupil.imag
            phase = np.where(inside, phase, 0).astype(np.float32)
            numbers = {"wavefront_span": np.ptp(pupil.imag[inside]) / (2 * np.pi), "misfit": misfit}
            self._add("wavefront", {}, numbers | fit.wavefront, wavefront=phase)

    def _add_geometry(self, model: OpticalModel, more: dict[str, float]) -> None:
        """Record the receive aperture's place, the exact carrier and the reference's wavefront."""
        aperture, (top, left), band = model.aperture, self._bench.camera.origin, self._camera.band
        # The wave's tilt belongs to the carrier.
        wave = model.wave.copy()
        tilt = 2 * complex(wave[TILT_X].imag, wave[TILT_Y].imag) / (2 * np.pi)
        wave[[TILT_X, TILT_Y]], wave[0] = wave[[TILT_X, TILT_Y]].real, 0
        fx, fy = ((tilt.conjugate() * model.to_aperture(step)).real for step in (1, 1j))
        keys = {
            "camera.carrier_x": band.fx + fx,
            "camera.carrier_y": band.fy + fy,
            "camera.center_x": aperture.x + left,
            "camera.center_y": aperture.y + top,
            "camera.aperture_radius": aperture.radius,
            "camera.rotation": aperture.rotation,
            "camera.mirror": aperture.mirror,
        }
        numbers = {
            "magnification": aperture.radius / self._bench.settings.camera.aperture_radius,
            "defocus": wave[DEFOCUS].imag * math.sqrt(3) / math.pi,
            "skew_x": aperture.skew.real,
            "skew_y": aperture.skew.imag,
        }
        self._add("geometry", keys, numbers | more, reference_wave=wave)

    @property
    def _found(self) -> Calibration:
        assert self._bench.calibration is not None
        return self._bench.calibration

    @cached_property
    def _camera(self) -> FieldCamera:
        return FieldCamera(self._detection)

    def _encoder(self) -> BeamEncoder:
        """Return an encoder of test beams, with the corrections that have been found so far."""
        return BeamEncoder(self._bench, self._method(self._bench).beams)

    def _tuned_camera(self) -> FieldCamera:
        """Return the field camera, tuned to the carrier that has been found so far."""
        self._camera.tune(lit_band(self._bench.calibrated_settings))
        return self._camera

    def _add(self, step: str, keys: dict[str, Any], numbers: dict[str, Any], **more: Any) -> None:
        """Add a step's bench keys, measured numbers and other fields to the bench's calibration."""
        found, now = self._found, datetime.now(UTC).isoformat(timespec="seconds")
        keys = found.keys | {key: np.asarray(value).item() for key, value in keys.items()}
        measured = found.measured | {name: float(value) for name, value in numbers.items()}
        steps = found.steps | {step: now}
        self._bench.calibration = replace(found, steps=steps, keys=keys, measured=measured, **more)
        self._bench.camera.discard = self._discard  # which setting a calibration has just reset
