"""Other libraries' devices: slmsuite's simulated ones, and Python's in Micro-Manager's core."""

import os
import sys

import numpy as np
import pytest
from small_bench import keys_for, open_one

import hwtoolkit as hw
from hwtoolkit.drivers import DeviceConfig
from hwtoolkit.drivers.contract import CameraContract, SLMContract
from hwtoolkit.drivers.registry import open_driver

PANEL = {"width": 64, "height": 48, "latency": 0, "settle_time": 0}
BINARY = {"modulation": "binary"}
REGION = {"width": 64, "height": 48}
BOTH = keys_for("slm", "slmsuite", PANEL) | keys_for("camera", "slmsuite", REGION)


@pytest.fixture
def theirs():
    """slmsuite's SLM, and its camera that sees that SLM's far field."""
    slm = pytest.importorskip("slmsuite.hardware.slms.simulated").SimulatedSLM((64, 48))
    cameras = pytest.importorskip("slmsuite.hardware.cameras.simulated")
    camera = cameras.SimulatedCamera(slm, bitdepth=12, exposure_bounds_s=(1e-5, 1), gain=1e6)
    return {"slm": slm, "camera": camera}


def adopt(role, device, overrides=None):
    tables = hw.load_settings(overrides=BOTH | (overrides or {})).model_dump()
    return open_driver(DeviceConfig(tables[role], tables, role=role, adopted=device))


class TestSlmsuiteSLM(SLMContract):
    @pytest.fixture
    def open_device(self, theirs):
        return lambda: adopt("slm", theirs["slm"])

    @pytest.fixture
    def observe(self, theirs):
        return lambda: theirs["slm"].display


class TestSlmsuiteCamera(CameraContract):
    @pytest.fixture
    def open_device(self, theirs):
        return lambda: adopt("camera", theirs["camera"])

    @pytest.fixture
    def illuminate(self, theirs):
        return lambda bright: setattr(theirs["camera"], "gain", 1e6 * bright)


def test_a_grating_moves_the_spot_in_slmsuites_far_field(theirs):
    theirs["camera"].averaging = 4  # which would hide saturation
    closed = []
    theirs["slm"].close = theirs["camera"].close = lambda: closed.append(True)
    y, x = np.indices((48, 64))
    with hw.open_bench(overrides=BOTH, objects=theirs) as bench:
        spots = []
        for levels in 0 * x, (32 * x + 64 * y) % 256:
            bench.slm.show(levels)
            pixels = bench.camera.grab().pixels
            assert 100 < pixels.max() < 4096
            spots.append(np.unravel_index(pixels.argmax(), pixels.shape))
    assert np.abs(np.subtract(*spots)).tolist() == [48 // 4, 64 // 8]
    assert not closed


def test_slmsuites_own_corrections_are_not_added_to_ours(theirs):
    theirs["slm"].source["phase"] = np.ones((48, 64))
    theirs["slm"].wav_design_um = 1.3
    with adopt("slm", theirs["slm"]) as slm:
        slm.show(np.full((48, 64), 100))
        assert (theirs["slm"].display == 100).all()
        assert "slm.wavefront" in slm.warnings[0]
        assert "slm.stroke" in slm.warnings[1]


def test_a_slmsuite_region_keeps_sensor_coordinates(theirs):
    theirs["camera"].set_woi((8, 48, 4, 40))
    with adopt("camera", theirs["camera"], {"camera.width": 32, "camera.height": 32}) as camera:
        assert camera.origin == (8, 16)


@pytest.mark.usefixtures("theirs")
def test_a_bench_file_can_name_a_slmsuite_class():
    device, arguments = "slmsuite.hardware.slms.simulated.SimulatedSLM", {"resolution": [64, 48]}
    with open_one("slm", "slmsuite", PANEL, device=device, arguments=arguments) as slm:
        slm.show(np.full((48, 64), 5))
        assert (slm._device.display == 5).all()
    with pytest.raises(hw.DeviceError, match="could not be opened"):
        open_one("slm", "slmsuite", PANEL, device=device)
    with pytest.raises(hw.InputError, match="Fraction is not a slmsuite SLM"):
        open_one("slm", "slmsuite", PANEL, device="fractions.Fraction")


def test_an_object_must_suit_its_table(theirs):
    for overrides, objects, words in [
        (BOTH, {"slm": theirs["camera"]}, "is a SimulatedCamera"),
        (BOTH, {"slm": theirs["slm"]}, r"camera\.options\.device is missing"),
        (BOTH, {"cam": theirs["camera"]}, "Did you mean camera"),
        (BOTH | {"slm.width": 128}, theirs, "takes 64 x 48"),
        (BOTH | {"camera.bit_depth": 16}, theirs, "Set it to 12"),
        (BOTH | {"camera.gain": 1}, theirs, "set it on the slmsuite object"),
        ({}, theirs, "takes no object"),
    ]:
        with pytest.raises(hw.InputError, match=words):
            hw.open_bench(overrides=overrides, objects=objects)


@pytest.fixture
def micromanager(tmp_path):
    devices = pytest.importorskip("emulators.micromanager_devices")
    vars(devices.table).update(lit=True, failing=False, unloaded=0)
    (tmp_path / "bench.cfg").write_text(devices.CONFIGURATION)
    devices.file = {"config_path": str(tmp_path / "bench.cfg")}
    return devices


class TestMicroManagerSLM(SLMContract):
    @pytest.fixture
    def open_device(self, micromanager):
        return lambda: open_one("slm", "micromanager", PANEL, **micromanager.file)

    @pytest.fixture
    def observe(self, micromanager):
        return lambda: micromanager.table.shown


class TestMicroManagerCamera(CameraContract):
    @pytest.fixture
    def open_device(self, micromanager):
        return lambda: open_one("camera", "micromanager", REGION, **micromanager.file)

    @pytest.fixture
    def illuminate(self, micromanager):
        return lambda bright: setattr(micromanager.table, "lit", bright)


def test_one_core_serves_both_devices_and_is_unloaded_once(micromanager):
    camera = REGION | {"left": 9, "top": 5, "gain": 6, "exposure": "3 ms"}
    keys = keys_for("camera", "micromanager", camera, **micromanager.file)
    with hw.open_bench(
        overrides=keys | keys_for("slm", "micromanager", PANEL, **micromanager.file)
    ) as bench:
        core = bench.slm._core
        assert (core, list(core.getROI())) == (bench.camera._core, [9, 5, 64, 48])
        assert (core.getExposure(), micromanager.table.gain) == (3, 6)
        bench.slm.close()
        assert np.array_equal(bench.camera.grab().pixels, micromanager.SENSOR[5:53, 9:73])
        assert micromanager.table.unloaded == 0
    assert micromanager.table.unloaded == 1


@pytest.mark.usefixtures("qapp")
def test_micromanager_opens_inside_a_qt_program_without_qtpy(micromanager, monkeypatch):
    monkeypatch.setitem(sys.modules, "qtpy", None)
    monkeypatch.delenv("PYMM_SIGNALS_BACKEND", raising=False)
    with open_one("camera", "micromanager", REGION, **micromanager.file) as camera:
        assert camera.grab().pixels.shape == (48, 64)
        assert "PYMM_SIGNALS_BACKEND" not in os.environ  # the program's own cores choose freely


@pytest.mark.parametrize("rounded", [(8, 4, 80, 56), (8, 4, 64, 48)])
def test_a_region_that_the_adapter_rounds_is_still_exact(micromanager, monkeypatch, rounded):
    real = micromanager.Camera.set_roi
    monkeypatch.setattr(micromanager.Camera, "set_roi", lambda self, *_: real(self, *rounded))
    with open_one(
        "camera", "micromanager", REGION | {"left": 9, "top": 5}, **micromanager.file
    ) as one:
        assert np.array_equal(one.grab().pixels, micromanager.SENSOR[5:53, 9:73])


def test_a_failed_snap_is_an_error_after_which_frames_come_again(micromanager):
    with open_one("camera", "micromanager", REGION, **micromanager.file) as camera:
        micromanager.table.failing = True
        with pytest.raises(hw.DeviceError, match="The device was removed"):
            camera.grab()
        micromanager.table.failing = False
        camera.grab()


@pytest.mark.parametrize(
    ("keys", "options", "words"),
    [
        ({}, {"config_path": "absent.cfg"}, "Configuration Wizard"),
        ({}, {"device": "Kam"}, 'one of: "Cam"'),
        ({}, {"properties": {"Gian": 1}}, 'no property Gian .* "Gain"'),
        ({"gain": 99}, {}, "refuses 99"),
        ({"trigger": "hardware"}, {}, "its own trigger property"),
    ],
)
def test_a_mistake_about_micromanager_names_its_key(micromanager, keys, options, words):
    with pytest.raises(hw.HwtoolkitError, match=words):
        open_one("camera", "micromanager", REGION | keys, **micromanager.file | options)


def test_micro_manager_shows_a_binary_pattern_in_black_and_white(micromanager):
    levels = np.eye(48, 64, dtype=np.uint8)
    with open_one("slm", "micromanager", PANEL | BINARY, **micromanager.file) as slm:
        slm.show(levels)
    assert np.array_equal(micromanager.table.shown, 255 * levels)


def test_slmsuite_takes_a_binary_pattern_only_on_a_device_of_one_bit(theirs):
    levels, keys = np.eye(48, 64, dtype=np.uint8), {"slm.modulation": "binary"}
    with pytest.raises(hw.InputError, match="sets the phase with 8 bits"):
        adopt("slm", theirs["slm"], keys)
    with adopt("slm", device := type(theirs["slm"])((64, 48), bitdepth=1), keys) as slm:
        slm.show(levels)
    assert np.array_equal(device.display, levels)
