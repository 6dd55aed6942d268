"""The optical tests of a check: fringes, centre, iris and zero order."""

import math

import numpy as np
from scipy import fft, ndimage

from hwtoolkit.calibration.check.detection import DetectionCheck
from hwtoolkit.calibration.check.findings import Status
from hwtoolkit.calibration.check.grating_depth import SHARES, GratingDepth, Gratings
from hwtoolkit.errors import InputError, MeasurementError
from hwtoolkit.measurement.corrections import panel_corrections
from hwtoolkit.measurement.passband import bench_pilots
from hwtoolkit.optics.arrays import Integers, intensity
from hwtoolkit.optics.geometry import frequency_distance
from hwtoolkit.optics.holograms.base import grating_contrast
from hwtoolkit.optics.interferometry.background import BackgroundSpectrum
from hwtoolkit.optics.interferometry.offaxis import Sideband, recover_field
from hwtoolkit.optics.interferometry.sideband import find_sideband
from hwtoolkit.settings.bench import has_link, system_of

# Each pair holds the values above which a test warns and fails.
# Waves over the aperture's radius. A tenth begins to mix neighbouring modes, and half mixes them.
_TILT_LIMITS = 0.1, 0.5
# Aperture radii. The first shift begins to show as crosstalk, and the second mixes the modes.
_SHIFT_LIMITS = 0.01, 0.15
_LEAK_LIMITS = 0.01, 0.1  # of the pilot mode's power, so stray light at -20 dB and at -10 dB
# Of the stroke. A 2π blaze then leaves about 0.3 % and 5 % of its light in the zero order.
_PHASE_LIMITS = 0.05, 0.2
# A calibration fits one response to the whole panel. Where fringing is lopsided or the cover glass
# is an etalon, this test's stripes differ from that by about 5 %, and calibrating again is no cure.
_CALIBRATED_LIMITS = 0.1, 0.2
_MODE_EXTENT = 3.2  # waists, which hold the first 15 Laguerre-Gauss modes
_MOST_BEND = 0.04  # of the stroke; with more, the best straight line would be near a warning too


def check_fringes(detection: DetectionCheck) -> Sideband | None:
    """Test that the pilot's fringes lie at the bench file's carrier, and return their sideband."""
    change, known = detection.blank.steady_change(detection.frame), detection.bench.calibration
    if known is not None and "geometry" in known.steps:
        # The search weighs the frame's middle most, and a curved beam is tilted off its own axis.
        off = np.subtract(change.shape, 1) / 2 - (detection.aperture.y, detection.aperture.x)
        change = np.roll(change, np.rint(off).astype(int).tolist(), (0, 1))
    try:
        found = find_sideband(change)
    except (MeasurementError, InputError):
        seen = "Light from the SLM arrives, but makes no fringes of 2 to 16 pixels."
        remedy = (
            "Overlap it with the reference, match the arms' lengths and polarisations, and tilt "
            "the reference to about four pixels a fringe along both x and y."
        )
        detection.report("fringes", "failed", seen, remedy)
        return None
    # One frame cannot tell the sideband from its twin, so the bench file's side is kept.
    band, twins = detection.band, ((found.fx, found.fy), (-found.fx, -found.fy))
    gap, fx, fy = min((frequency_distance(fx - band.fx, fy - band.fy), fx, fy) for fx, fy in twins)
    seen = f"They lie at ({fx:.4f}, {fy:.4f}) cycles per pixel: "
    remedy = f"Set camera.carrier_x = {fx:.5f} and camera.carrier_y = {fy:.5f}."
    if system_of(detection.bench.settings).has_model:
        waves = gap * _mode_radius(detection)
        whose = "aperture's" if has_link(detection.bench.settings) else "modes'"
        seen += f"{waves:.2f} waves of tilt over the {whose} radius "
        seen += "from the bench file's carrier."
        status = _grade(waves, *_TILT_LIMITS)
        detection.report("fringes", status, seen, remedy, carrier_x=fx, carrier_y=fy)
    else:  # without a model, the pilot's own tilt is unknown, so only the window can be tested
        inside = gap < band.radius
        seen += f"{'inside' if inside else 'outside'} the window around the bench file's carrier."
        remedy += " These values are rough, because they include any tilt that the system adds."
        detection.report("fringes", "ok" if inside else "failed", seen, remedy)
    return Sideband(fx, fy)


def check_centre(detection: DetectionCheck, sideband: Sideband) -> None:
    """Test that the pilot mode lands in the middle of the receive aperture."""
    aperture, blank = detection.aperture, detection.blank
    reference = ndimage.uniform_filter(blank.mean - detection.dark, 9)  # pixels; it hides noise
    change, fill = blank.steady_change(detection.frame), detection.bench.settings.camera.fill_factor
    power = intensity(recover_field(change, sideband, fill_factor=fill))
    # Dividing by under 5 % of the reference's peak would only raise noise. Power under a fifth of
    # the pilot's peak is dropped, or noise would pull the centroid to the middle of the frame.
    power /= np.maximum(reference, 0.05 * reference.max() + 1)
    y, x = ndimage.center_of_mass(np.maximum(power - 0.2 * power.max(), 0))
    off = math.hypot(x - aperture.x, y - aperture.y)
    y, x = np.add((y, x), detection.bench.camera.origin)
    seen = f"The pilot mode lands at ({x:.1f}, {y:.1f}), {off:.1f} pixels off."
    remedy = f"Set camera.center_x = {x:.1f} and camera.center_y = {y:.1f}, or steer the beam."
    status = _grade(off / _mode_radius(detection), *_SHIFT_LIMITS)
    detection.report("centre", status, seen, remedy, center_x=x, center_y=y)


def check_iris_and_zero_order(detection: DetectionCheck, sideband: Sideband) -> None:
    """Test that the iris stops the zero order, and that gratings leave little light in it."""
    bench, settings, slm = detection.bench, detection.bench.settings, detection.bench.settings.slm
    if not slm.traits.delays:
        # With all mirrors off, as on a blank panel, the zero order is dark.
        _check_iris(detection, np.ones_like(detection.flat), detection.flat)
        reason = "It tests the phase response, which a binary panel does not have."
        detection.report("zero order", "skipped", reason)
        return
    corrections, _ = panel_corrections("slm", slm, settings.link.wavelength, bench.calibration)
    gratings = Gratings(slm, corrections.response)
    contrast = grating_contrast((slm.carrier_x, slm.carrier_y), corrections.blur)
    _check_iris(detection, detection.flat, gratings.aside())
    measured = _measure_depth(detection, sideband, gratings, corrections.response.stroke * contrast)
    if measured is None:
        seen = "It could not be measured: gratings of rising depth gave no smooth curve."
        detection.report("zero order", "warning", seen, "Steady the light; check the packing.")
        return
    depth, backward = measured
    if backward and slm.encoding != "arrizon":  # whose sine has no direction
        seen = "A blazed grating sends more light away from the iris than into it."
        remedy = (
            "Move the iris to the opposite order; or, if the panel's delay falls as its level "
            "rises, give slm.stroke with a minus sign."
        )
        detection.report("zero order", "failed", seen, remedy)
        return
    levels, bent = int(gratings.level(1)) - int(gratings.level(0)), depth.bend > _MOST_BEND
    level_2pi = abs(levels) * 2 * math.pi / depth.stroke
    stroke = 2 * (2**slm.bit_depth - 1) / level_2pi
    key = f"level_2pi = {level_2pi:.0f}" if levels > 0 else f'stroke = "-{stroke:.2f} pi"'
    remedy = f"Set slm.{key}, in place of any other key for the response."
    if slm.phase_response or bench.calibration or bent:
        remedy = "Load the panel's LUT for this wavelength, or run 'hwtoolkit calibrate'."
    seen = f"A blazed grating leaves {depth.zero_order:.1%} of its light there. "
    seen += f"A delay of {depth.believed / math.pi:.2f}π is really {depth.stroke / math.pi:.2f}π"
    seen += ", and is not linear." if bent else "."
    numbers = {"zero_order": depth.zero_order, "level_2pi": level_2pi}
    calibrated = bench.calibration is not None and "response" in bench.calibration.steps
    limits = _CALIBRATED_LIMITS if calibrated else _PHASE_LIMITS
    detection.report("zero order", _grade(depth.error, *limits), seen, remedy, **numbers)


def _check_iris(detection: DetectionCheck, full: Integers, empty: Integers) -> None:
    """Compare a pattern whose light is all in the zero order with one that leaves none there."""
    grabber, blank = detection.grabber, detection.blank
    pilot = blank.power(detection.frame, blank.significant(detection.frame, fringes_only=True))
    emptied = BackgroundSpectrum([grabber.look(empty), grabber.frame(), grabber.frame()])
    flat = grabber.look(full)
    leak = emptied.power(flat, emptied.significant(flat)) / max(pilot, float(blank.noise.min()))
    seen = f"The zero order reaches the camera with {leak:.1%} of the pilot mode's power."
    remedy = "Close the iris around the first order, or move it; or steepen the slm's carrier."
    detection.report("iris", _grade(leak, *_LEAK_LIMITS), seen, remedy, zero_order_leak=leak)


def _measure_depth(
    detection: DetectionCheck, sideband: Sideband, gratings: Gratings, believed: float
) -> tuple[GratingDepth, bool] | None:
    """Return the gratings' true depth and whether a blaze runs backward, or None if that fails."""
    grabber, (rows, columns) = detection.grabber, detection.frame.shape
    fy, fx = fft.fftfreq(rows)[:, None], fft.rfftfreq(columns)
    # A real transform holds a half of each of the twins.
    distances = [np.hypot(fx - sign * sideband.fx, fy - sign * sideband.fy) for sign in (1, -1)]
    window = np.min(distances, axis=0) < sideband.radius
    blazes = gratings.blaze(True), gratings.blaze(False)
    # The true stroke is unknown, so stripes of any of these depths may be the brightest.
    for pattern in *map(gratings.stripes, (0.25, 0.5, 1)), *blazes:
        grabber.look(pattern)
        detection.dim_until_clear()
    flat = BackgroundSpectrum([grabber.look(gratings.stripes(0)), grabber.frame(), grabber.frame()])
    frames = [grabber.look(gratings.stripes(share)) for share in SHARES]
    rising, falling = (flat.power(grabber.look(blaze), window) for blaze in blazes)
    powers = np.array([flat.power(frame, window) for frame in frames])
    # Up to 1 % of the aperture may clip, since stripes between those depths can be brighter still.
    if powers.max() <= 0 or any(detection.clips(frame, 0.01) for frame in frames):
        return None
    depth = GratingDepth.fit(believed, powers)
    # A scatter of 8 % allows for a noisy laser. With more, the fitted depth would be a guess.
    return (depth, falling > rising) if depth.misfit < 0.08 else None


def _mode_radius(detection: DetectionCheck) -> float:
    """Return the pixels over which usual modes reach. A focus may fill little of its aperture."""
    settings, radius = detection.bench.calibrated_settings, detection.aperture.radius
    if has_link(settings) or (arrival := bench_pilots(settings, 1).arrival) is None:
        return radius
    return radius * min(_MODE_EXTENT * arrival.width, 1)


def _grade(value: float, warning: float, failure: float) -> Status:
    return "ok" if value <= warning else "warning" if value <= failure else "failed"
