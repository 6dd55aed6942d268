"""Tables so short that the iris stops the link's own steepest rays."""

import math
import re
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
from small_bench import FIRST_STEPS, SMALL, TINY, lab_flags, open_lab, open_small, warned

import hwtoolkit as hw
from hwtoolkit.optics.propagation import plane_wave_factors
from hwtoolkit.sim.faults import Faults

WAIST = 0.66e-3


def table(distance, near=2e-3, far=2e-3):
    lengths = {"distance": distance, "transmit_radius": near, "receive_radius": far}
    return {f"link.{key}": value for key, value in {"wavelength": 633e-9, **lengths}.items()}


def measured(bench, waist=WAIST, count=15):
    return hw.measure(bench, hw.lg_modes(bench.link, count, waist=waist))


@pytest.fixture(scope="module")
def calibration():
    with open_lab(4, table(0.1)) as bench:
        return hw.calibrate(bench, steps=FIRST_STEPS)


@contextmanager
def calibrated(calibration, overrides=None):
    with open_lab(4, table(0.1) | (overrides or {}), seed=1, calibration=calibration) as bench:
        yield bench


@pytest.mark.parametrize("distance", [0.01, 0.3, 2])
def test_plane_waves_carry_a_tilted_gaussian_as_its_closed_form_does(distance):
    source, target, k = np.linspace(-2e-3, 2e-3, 80), np.linspace(-3e-3, 2.5e-3, 50), 1e7
    tilt, spread = 4e3, 0.4e-3**2 + 2j * distance / k
    to_target, _, from_source = plane_wave_factors(source, target, 2 * np.pi / k, distance)
    arrived = to_target @ from_source @ np.exp(1j * tilt * source - (source / 0.4e-3) ** 2)
    walk = tilt * distance / k
    exponent = 1j * tilt * (target - walk / 2) - (target - walk) ** 2 / spread
    assert arrived == pytest.approx(0.4e-3 / np.sqrt(spread) * np.exp(exponent), abs=1e-6)


def test_ten_centimetres_reach_forty_decibels(calibration):
    with calibrated(calibration) as bench:
        run = measured(bench)
    assert (calibration.family, len(calibration.labels)) == ("lg", 15)
    assert max(calibration.after_db, run.crosstalk_db) < -40 < 0 < calibration.before_db
    assert np.abs(np.diag(run.transfer)) == pytest.approx(1, abs=0.02)
    assert calibration.warnings == run.warnings == []


@pytest.mark.parametrize(
    ("unit", "keys", "waist"),
    [
        (1, table(0.7), WAIST),
        (2, table(0.05, 4e-3, 4e-3), 1.3e-3),
        (3, table(0.3, far=1.3e-3), 4e-4),
    ],
)
def test_other_lengths_and_radii_do_too(unit, keys, waist):
    with open_lab(unit, keys) as bench:
        found, run = hw.calibrate(bench, steps=FIRST_STEPS), measured(bench, waist)
    assert run.crosstalk_db < -40
    assert found.warnings == run.warnings == []


def test_the_illumination_and_the_roll_off_are_the_panels(calibration):
    """On a short link either could stand for the other, and only the truth tells them apart."""
    true = Faults.of(hw.load_settings("sim-lab", SMALL | {"sim.unit": 4}).model_dump())
    x, y = np.arange(480) - 239.5, np.arange(400)[:, None] - 199.5
    inside = np.hypot(x, y) < 0.85 * 160
    lit = np.hypot(x - true.illumination_x, y - true.illumination_y) / true.illumination_radius
    assert np.std(np.log(calibration.illumination[inside]) + 2 * lit[inside] ** 2) < 0.05
    # The slope of log(sinc(f) exp(-2π² blur² f²)) by 2πf, at the default carrier.
    slopes = -np.array([0.128, 0.067]) * (math.pi / 6 + 2 * math.pi * true.blur**2)
    found = [calibration.measured[f"roll_off_{axis}"] for axis in "xy"]
    assert found == pytest.approx(slopes, rel=0.2)


def test_a_plate_put_in_later_gives_the_matrix_of_plain_integration(calibration):
    with calibrated(
        calibration, {"sim.channel_aberration": [0, 0, 0.1, 0, 0.12, 0, 0.08]}
    ) as bench:
        run, modes = measured(bench), hw.lg_modes(bench.link, 15, waist=WAIST)
    x, y = np.meshgrid(*[np.linspace(-1, 1, 101)] * 2)
    squared = x**2 + y**2
    waves = 0.1 * 3**0.5 * (2 * squared - 1) + 0.12 * 6**0.5 * (x**2 - y**2)
    waves += 0.08 * 8**0.5 * (3 * squared - 2) * x
    fields = np.array([mode.input(2e-3 * x, 2e-3 * y).ravel() for mode in modes]) * 4e-5
    true = np.abs(fields.conj() @ (fields * np.exp(2j * np.pi * waves).ravel()).T) ** 2
    assert hw.crosstalk_db(true) > -6
    assert run.crosstalk == pytest.approx(true, abs=0.015)


def test_verifying_and_one_step_mend_a_moved_camera(calibration):
    with calibrated(calibration) as bench:
        assert hw.verify_calibration(bench).ok
    moved = calibration.keys["camera.center_x"] - 111.5 + 3
    with calibrated(calibration, {"sim.offset_x": moved}) as bench:
        assert not hw.verify_calibration(bench).ok
        found = hw.calibrate(bench, steps=["geometry"])
    assert found.after_db < -40 < -30 < found.before_db


def test_a_wrong_length_is_measured_and_named():
    with open_small(table(0.1) | {"sim.defocus": 0.04}) as bench:
        found = hw.calibrate(bench, hw.lg_modes(bench.link, 3, waist=WAIST), steps=FIRST_STEPS)
        again = hw.calibrate(bench, hw.lg_modes(bench.link, 3, waist=WAIST), steps=["wavefront"])
        assert hw.verify_calibration(bench).ok
    for one in (found, again):
        assert one.measured["distance"] == pytest.approx(0.14, rel=0.03)
        assert warned(one, "Correct link.distance")
    assert again.measured["lens"] == pytest.approx(found.measured["lens"], rel=0.05)


def test_check_passes_a_faultless_table_of_five_centimetres():
    with open_small(table(0.05, 3e-3, 3e-3)) as bench:
        assert {finding.status for finding in hw.check(bench).findings} == {"ok"}


def test_focused_modes_that_the_iris_stops_get_advice_that_works():
    with open_small(table(0.1)) as bench, pytest.raises(hw.InputError, match="--family lg --waist"):
        hw.measure(bench, hw.svd_modes(bench.link, 21))


def test_too_few_pixels_are_refused_before_the_first_frame_with_a_remedy():
    keys = table(0.1) | {"slm.width": 272, "slm.height": 256, "slm.aperture_radius": 30}
    keys |= {"camera.width": 176, "camera.height": 168, "camera.aperture_radius": 60}
    with open_small(keys) as bench:
        bench.camera.grab = pytest.fail
        with pytest.raises(hw.InputError, match=r"iris passes only 1\.4 cycles") as refusal:
            hw.calibrate(bench)
    radius = int(re.search(r"slm.aperture_radius of (\d+) pixels", str(refusal.value))[1])
    with open_lab(0, keys | {"slm.aperture_radius": radius}) as bench:
        assert hw.calibrate(bench).after_db < -38


def test_a_calibration_that_makes_the_bench_worse_is_discarded():
    air = {"turbulence.cn2": 2e-16, "turbulence.position": 0}
    with hw.open_bench("sim-ideal", TINY | air) as bench:

        def disturb_the_fit_alone(done, total):
            bench.channel.select(0 if done == total - 3 else None)

        with pytest.raises(hw.MeasurementError, match="made the bench worse, and was discarded"):
            hw.calibrate(bench, progress=disturb_the_fit_alone, steps=FIRST_STEPS)
        assert bench.calibration is None


def test_a_calibration_that_gains_nothing_is_not_recommended(cli, monkeypatch, calibration):
    useless = replace(calibration, before=calibration.after, after=1.05 * calibration.after**0.99)
    monkeypatch.setattr(hw, "calibrate", lambda *_, **__: useless)
    monkeypatch.setattr("hwtoolkit.gui.report.save_report", lambda *_, **__: None)
    status, output, _ = cli("calibrate", *lab_flags(4))
    assert (status, "To use it" in output, "does not need" in output) == (0, False, True)
