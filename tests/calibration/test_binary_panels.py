"""A DMD from its carrier to a calibrated matrix."""

import re

import cv2
import numpy as np
import pytest
from other_dmd import open_other_dmd
from PIL import Image
from plate_truth import PLATE, complex_error_db, plate_matrix
from small_bench import FIRST_STEPS, TINY

import hwtoolkit as hw
from hwtoolkit.sim.faults import Faults

STEPS = set(FIRST_STEPS) - {"response"}
OTHER = {"unit": 1, "waves": 3, "distance": 2000, "sides": (384, 96)}
SMALL_DMD = {
    "link.distance": "2 km",
    "slm": {"width": 400, "height": 384, "aperture_radius": 170},
    "camera": {"width": 96, "height": 96, "aperture_radius": 38},
    "sim.counts_computing": False,
}


@pytest.fixture(scope="module")
def other():
    with open_other_dmd(**OTHER) as bench:
        return hw.calibrate(bench, hw.svd_modes(bench.link, 6), steps=STEPS)


def test_a_calibrated_dmd_of_another_make_gives_a_plates_complex_matrix(other):
    assert other.before_db > -5
    assert other.measured["wavefront_span"] == pytest.approx(3, abs=0.6)
    assert not other.warnings
    with open_other_dmd(**OTHER, plate=PLATE, calibration=other) as bench:
        run = hw.measure(bench, modes := hw.svd_modes(bench.link, 6))
    assert complex_error_db(run.transfer, plate_matrix(modes, rings=20, angles=36)) < -35


def test_each_kind_of_panel_refuses_the_others_calibration(other, calibration, tmp_path):
    other.save(tmp_path / "dmd.h5")
    with pytest.raises(hw.InputError, match="modulation = binary, and this bench has phase"):
        hw.open_bench("sim-ideal", calibration=tmp_path / "dmd.h5")
    with pytest.raises(hw.InputError, match="modulation = phase, and this bench has binary"):
        hw.open_bench("sim-dmd", calibration=calibration)


def test_a_faulty_unit_passes_its_check_once_calibrated_and_stays_quick():
    slow = {"slm.latency": "17 ms", "sim.unit": 1, "sim.relay_aberration": 0.05}
    with hw.open_bench("sim-dmd", SMALL_DMD | slow) as bench:
        with pytest.raises(hw.InputError, match="no phase response"):
            hw.calibrate(bench, steps="response")
        found = hw.calibrate(bench, hw.svd_modes(bench.link, 6))
        statuses = {one.name: one.status for one in hw.check(bench).findings}
    assert found.after_db < -37
    assert {"fine-structure", "floor"} < found.steps.keys()
    assert 19e-6 < found.keys["slm.latency"] + found.keys["slm.settle_time"] < 26e-6
    assert statuses.pop("zero order") == "skipped"
    assert set(statuses.values()) == {"ok"}


def test_a_stated_wait_that_software_cannot_test_is_kept():
    cautious = {"slm.settle_time": "60 us", "sim.rise_time": "2 us"}
    with hw.open_bench("sim-dmd", SMALL_DMD | cautious) as bench:
        keys = hw.calibrate(bench, hw.svd_modes(bench.link, 1), steps="timing").keys
    assert keys["slm.latency"] + keys["slm.settle_time"] == pytest.approx(60e-6)


def test_a_check_finds_slow_mirrors_and_an_open_iris():
    faults = {"sim.slm_latency": "100 us", "sim.zero_order": 0.01}
    with hw.open_bench("sim-dmd", SMALL_DMD | faults) as bench:
        found = {one.name: one for one in hw.check(bench).findings}
    assert 100 <= int(re.search(r'"(\d+) us"', found["settling"].remedy)[1]) < 150
    assert found["iris"].status == "failed"


def test_a_carrier_that_folds_harmonics_onto_the_signal_names_a_good_one():
    def measured(x, y):
        with hw.open_bench(
            "sim-dmd", SMALL_DMD | {"slm.carrier_x": x, "slm.carrier_y": y}
        ) as bench:
            return hw.measure(bench, hw.svd_modes(bench.link, 6))

    with pytest.raises(hw.InputError, match=r"carrier_x = 0.13 and slm.carrier_y = 0.1005"):
        measured(0.25, 0)
    bad = measured(0, -0.125)
    good = measured(*map(float, re.findall(r"carrier_. = ([-.\d]+\d)", bad.warnings[0])))
    assert not good.warnings
    assert good.crosstalk_db < min(bad.crosstalk_db - 8, -40)


def test_a_unit_of_mirrors_has_a_warped_backplane_and_no_fault_of_a_crystal():
    tables = hw.load_settings("sim-dmd", {"sim.unit": 3, "sim.dirty": True}).model_dump()
    faults, axis = Faults.of(tables), np.linspace(-1, 1, 101)
    phase = faults.wavefront(hw.Link(), axis, axis)[np.hypot(axis, axis[:, None]) <= 1]
    assert 2 <= np.ptp(phase) / (2 * np.pi) <= 5
    assert faults.mirror_leakage * faults.stuck_mirrors * faults.dust > 0
    assert faults.blur == faults.flicker == faults.etalon == faults.stale_frames == 0


def test_a_dmds_images_are_black_and_white(cli):
    flags = ["--set=slm.modulation=binary", "--set=link.distance=4km", "--count=1"]
    flags += [f"--set=slm.{key}={value}" for key, value in TINY["slm"].items()]
    for name in "a.png", "b.bmp":
        assert cli("hologram", *flags, "-o", name)[0] == 0
    grey = cv2.imread("a.png", cv2.IMREAD_UNCHANGED)
    assert set(np.unique(grey)) == {0, 255}
    with Image.open("b.bmp") as image:
        assert image.mode == "1"
        assert np.array_equal(image, grey > 0)
    with pytest.raises(hw.InputError, match="no phase response"):
        hw.fit_response(np.ones(2), bit_depth=1)
