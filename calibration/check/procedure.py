"""Testing a bench in seconds, and saying what to fix."""

import copy
import json
import math
from collections.abc import Mapping
from contextlib import suppress

from hwtoolkit.calibration.check.beam import check_centre, check_fringes, check_iris_and_zero_order
from hwtoolkit.calibration.check.crosstalk import failure_reported, measure_crosstalk, read_modes
from hwtoolkit.calibration.check.detection import DETECTION_TESTS, DetectionCheck
from hwtoolkit.calibration.check.findings import Checkup, Status, add_finding, in_order
from hwtoolkit.calibration.check.sequences import check_sequences
from hwtoolkit.calibration.floor import measure_limits
from hwtoolkit.errors import InputError
from hwtoolkit.measurement.acquisition.base import send_levels
from hwtoolkit.measurement.bench import Bench, require_bench, switch_light
from hwtoolkit.measurement.measuring import measure
from hwtoolkit.measurement.passband import bench_pilots, passing_modes
from hwtoolkit.measurement.readying import procedure_on
from hwtoolkit.measurement.receivers.registry import open_receiver
from hwtoolkit.measurement.transmitter import Transmitter
from hwtoolkit.measurement.turbulence import TurbulenceEmulator
from hwtoolkit.optics.arrays import Reals
from hwtoolkit.optics.figures import crosstalk_db
from hwtoolkit.optics.modes.base import Modes
from hwtoolkit.results.records import Flag
from hwtoolkit.settings.benchfile import load_settings

_LATER_TESTS = "linearity", "fringes", "centre", "iris", "zero order", "modes"
_NO_MODEL = "This bench's system has no model that tells what should arrive."
_MODES = 6  # the first three are blind to astigmatism and defocus
_LEAST_AMPLITUDE = 0.5  # that the link carries of a test mode; a lossier mode arrives too weak
_FAIR_DB = -30  # a calibrated bench reaches about -40 dB, so above this there is much to gain
_POOR_DB = -20  # a calibration that left more is no excuse for the crosstalk that it left
_LEAST_FOR_LIMITS = 0.5  # efficiency; below it the test of the modes fails, which says enough
_LOW_EFFICIENCY = 0.9  # a sound bench gives about 0.99 in still air, so less is no accident


def check(bench: Bench) -> Checkup:
    """Test a bench with a few known patterns, and say what to fix.

    The tests are devices, light, signal, saturation, stale frames, settling, linearity, fringes,
    centre, iris, zero order and modes. Each test works around the faults that earlier tests found,
    so that one check shows several faults. A test that cannot be made is skipped, with the reason.
    A projection receiver has only the tests of its devices and modes. A system without a model
    (``system.kind = "unknown"``) skips the centre and the modes. A bench with triggered sequences
    also has the test sequences, which finds lost pulses and frames that mix two patterns.

    If the test modes arrive well, more are sent twice, to find what limits the bench: jitter,
    noise, flicker or steady errors. The result's ``to_dict`` lists those causes.

    The check switches the light on, and makes the air still if the bench can do that. It uses the
    bench's calibration, if there is one, and changes no setting.

    Parameters
    ----------
    bench : Bench
        The open bench, from ``open_bench``.

    Returns
    -------
    Checkup
        A finding for each test. A failed test raises no error, but makes ``ok`` false.

    Raises
    ------
    DeviceError
        If a device fails. The light then goes to its safe state.

    Examples
    --------
    This small simulated bench has a camera that gives out two old frames.

    >>> slm = {"width": 96, "height": 96, "aperture_radius": 40}
    >>> small = {"link.distance": "4 km", "slm": slm, "camera": {"width": 96, "height": 96}}
    >>> with hw.open_bench("sim-ideal", small | {"sim.stale_frames": 2}) as bench:
    ...     checkup = hw.check(bench)
    >>> checkup.ok
    False
    >>> [finding.remedy for finding in checkup.findings if finding.status == "failed"]
    ['Set camera.discard = 2, or use a software trigger.']
    """
    require_bench(bench)
    if bench.settings.receiver.traits.projects:
        return in_order(_check_projection(bench), ("devices", "modes"))
    with procedure_on(bench):
        result = _check_interferometer(bench)
    tests = ["devices", *DETECTION_TESTS, *_LATER_TESTS]
    tests += [one.name for one in result.findings if one.name not in tests]
    return in_order(result, tests, "It needs the off-axis receiver.")


def _check_interferometer(bench: Bench) -> Checkup:
    """Run the tests of a bench that has a reference beam, and leave its SLM blank."""
    modes, air = _test_modes(bench), TurbulenceEmulator(bench)
    sent = modes or bench_pilots(bench.calibrated_settings).sent
    transmitter = Transmitter(bench.settings, sent, bench.seed, bench.calibration)
    detection = DetectionCheck(bench)
    if modes is None:
        detection.report("centre", "skipped", _NO_MODEL)
        detection.report("modes", "skipped", _NO_MODEL)
    air.select(None)
    switch_light(bench.light, True)
    _check_devices(bench, detection.result, [*transmitter.warnings, *air.warnings])
    if detection.check_frames():
        detection.check_settling()
        detection.check_linearity()
        if bench.settings.receiver.traits.uses_sideband and (sideband := check_fringes(detection)):
            if modes is not None:
                check_centre(detection, sideband)
            check_iris_and_zero_order(detection, sideband)
        if modes is not None and detection.result.ok:
            _check_modes(bench, detection.result, transmitter, modes, air.can_still)
    send_levels(bench, {"slm": detection.flat})
    return detection.result


def _check_projection(bench: Bench) -> Checkup:
    """Test a projection receiver by a small measurement, whose own pilots look for faults."""
    result, modes = Checkup(None, None, None), _test_modes(bench)
    _check_devices(bench, result, [])
    if modes is None:
        add_finding(result, "modes", "skipped", _NO_MODEL)
        return result
    with failure_reported(result):
        run, still = measure(bench, modes), bench.turbulence.still
        # The limit is 5 dB looser than an interferometer's, since a second panel adds its errors.
        poor = still and (run.efficiency.min() < _LOW_EFFICIENCY or run.crosstalk_db > -25)
        advice = ["Centre the beam on [receive_slm], and give both panels' corrections."] * poor
        _report_modes(result, run.crosstalk, run.warnings or advice, still)
    return result


def _test_modes(bench: Bench) -> Modes | None:
    """Return the modes with which a bench is tested, or None if its system has no model."""
    return passing_modes(bench.calibrated_settings, _MODES, _LEAST_AMPLITUDE)


def _check_devices(bench: Bench, result: Checkup, warnings: list[str]) -> None:
    """Name the devices, read any power meter, and report the bench's warnings with those given."""
    names = [f"{role}: {one.identity or type(one).__name__}" for role, one in bench.devices.items()]
    if bench.power_meter is not None:
        names.append(f"the meter reads {bench.power_meter.read():.3g} W")
    remedy = " ".join([*bench.warnings, *warnings])
    add_finding(result, "devices", "warning" if remedy else "ok", f"{'; '.join(names)}.", remedy)


def _check_modes(
    bench: Bench, result: Checkup, transmitter: Transmitter, modes: Modes, still: bool
) -> None:
    """Send the pilots and the test modes as ``measure`` does. No test may have failed before."""
    with failure_reported(result):
        receiver = open_receiver(bench, modes.received, transmitter)
        warnings = receiver.prepare(still)
    if not result.ok:
        return
    matrix = (trial := read_modes(receiver)).crosstalk
    least = matrix.diagonal().min()
    if least < _LOW_EFFICIENCY and still and (keys := _better_orientation(bench, modes, least)):
        warnings = [f"The image is mirrored, or the sideband is the twin. Set {keys}."]
    elif (least < _LOW_EFFICIENCY or _much_to_gain(bench, matrix)) and still and not warnings:
        warnings = ["Unless the channel does that, run 'hwtoolkit calibrate'."]
        if trial.flags & Flag.WEAK:
            warnings = ["Brighten the signal, whose noise makes much of that."]
    _report_modes(result, matrix, warnings, still)
    result.findings += check_sequences(bench, modes)
    # Jitter is fitted as a small change of a mode that arrives nearly as it was sent.
    if least > _LEAST_FOR_LIMITS and still:
        with suppress(InputError):  # the limits are only advice, and need more modes to pass
            result.measured |= measure_limits(bench)


def _much_to_gain(bench: Bench, matrix: Reals) -> bool:
    """Tell whether the test modes have clearly more crosstalk than a calibration would leave."""
    found, reached = bench.calibration, -math.inf
    if found is not None and "wavefront" in found.steps and found.after_db < _POOR_DB:
        # With jitter, six frames scatter by 2 dB. The trial's modes are more, which adds margin.
        reached = found.after_db + 4
    return crosstalk_db(matrix) > max(_FAIR_DB, reached)


def _report_modes(result: Checkup, matrix: Reals, warnings: list[str], still: bool) -> None:
    """Grade the crosstalk matrix of the test modes."""
    least, db, remedy = matrix.diagonal().min(), crosstalk_db(matrix), " ".join(warnings)
    # Below 0.5, most of a mode's light arrives in other modes, which only turbulence can excuse.
    status: Status = "failed" if least < 0.5 and still else "warning" if warnings else "ok"
    seen = f"{len(matrix)} test modes have {db:.1f} dB of crosstalk, "
    seen += f"and efficiencies from {least:.3f}."
    add_finding(result, "modes", status, seen, remedy, efficiency=least, crosstalk_db=db)


def _better_orientation(bench: Bench, modes: Modes, least: float) -> str:
    """Return the keys for the other mirror, sideband or both, if they beat the efficiency given."""
    camera = bench.settings.camera
    if bench.calibration is not None or not bench.settings.receiver.traits.uses_sideband:
        return ""
    mirror = {"camera.mirror": not camera.mirror}
    twin = {"camera.carrier_x": -camera.carrier_x, "camera.carrier_y": -camera.carrier_y}

    def least_with(keys: Mapping[str, object]) -> float:
        trial = copy.copy(bench)
        trial.settings = load_settings(bench.settings, keys)
        return float(measure_crosstalk(trial, modes).crosstalk.diagonal().min())

    choices: list[Mapping[str, object]] = [mirror, twin, mirror | twin]
    best, keys = max(((least_with(keys), keys) for keys in choices), key=lambda one: one[0])
    text = " and ".join(f"{key} = {json.dumps(value)}" for key, value in keys.items())
    return text if best > least + 0.1 else ""  # a smaller gain could be noise or drift
