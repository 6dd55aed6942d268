"""The triggered acquisition, with the ALP stand-in's pulses wired to pylon's emulator."""

import numpy as np
import pytest
from emulators.dmd_bench import DMD, TRIGGERED, mirrors
from small_bench import keys_for

import hwtoolkit as hw
from hwtoolkit.drivers.cameras.basler import BaslerCamera
from hwtoolkit.measurement.acquisition.base import slm_pattern
from hwtoolkit.measurement.acquisition.triggered import TriggeredAcquisition
from hwtoolkit.results.records import Flag
from hwtoolkit.settings.parts import CARRIER_KEYS


def open_wired(wire, slm, camera, others=None):
    keys = keys_for("slm", "alp", DMD | slm)
    keys |= keys_for("camera", "basler", TRIGGERED | camera, **wire.options)
    return hw.open_bench(overrides=keys | (others or {}))


def test_every_frame_is_paired_with_its_own_pattern_though_pulses_are_lost_or_false(wire, alp):
    def numbered(number):
        levels = np.zeros((768, 1024), np.uint8)
        levels[5, :number] = 1
        return slm_pattern(levels)

    # Without time stamps, a false pulse could make up for a lost one. So they come in turn here.
    rng, patterns = np.random.default_rng(0), [numbered(number) for number in range(16)]
    wire.look = lambda: int(mirrors(alp).sum())
    with open_wired(wire, {}, {"exposure": 1e-4}) as bench:
        acquisition = TriggeredAcquisition(bench)
        acquisition.display(patterns[0])
        acquisition.set_exposure(1e-4)
        for frames in 0, 2:
            wire.frames_for = lambda frames=frames: frames if rng.random() < 0.15 else 1
            captures = list(acquisition.acquire(patterns))
            assert [wire.seen[one.values[0, 0]] for one in captures] == list(range(16))
            assert any(one.flags & Flag.REPEATED for one in captures)


def test_the_pulse_and_the_period_follow_a_settling_time_that_a_calibration_sets(wire, alp):
    with open_wired(wire, {}, {"exposure": "30 ms"}) as bench:
        before = bench.camera.shortest_period()
        bench.slm.settle_time = 520e-6
        assert bench.camera.shortest_period() == pytest.approx(before + 500e-6)
        assert bench.slm.shortest_period == 530e-6
        bench.slm.show(dark := np.zeros(bench.slm.shape, np.uint8))
        assert alp.rising_us == 520
        bench.slm.settle_time = 30e-6
        bench.slm.start(bench.slm.upload([dark]), 1e-4, range(1))
        assert alp.rising_us == 30


def test_a_matrix_through_both_drivers_and_a_bad_wire_matches_the_plain_simulator(
    wire, alp, monkeypatch
):
    """The emulator's frame carries only a tag, for which the scene of its pulse is put in."""
    keys = {"camera.dark_level": 0, "link.distance": "4 km", "slm.aperture_radius": 120}
    with hw.open_bench("sim-dmd", keys) as optics:
        modes = hw.svd_modes(optics.link, 5)
        expected, settings = hw.measure(optics, modes), optics.settings

    def scene():
        optics.slm.clock.wait_until(optics.slm.show(mirrors(alp)))
        optics.camera.set_exposure(wire.camera._camera.ExposureTime.Value * 1e-6)
        return optics.camera.grab().pixels

    rng = np.random.default_rng(1)
    wire.look = scene
    wire.frames_for = lambda: int(rng.random() > 0.25)
    monkeypatch.setattr(BaslerCamera, "_counts", lambda self, raw: wire.seen[raw[0, 0]])
    camera = {"width": 128, "height": 128, "dark_level": 0}
    camera |= settings.camera.model_dump(include={"aperture_radius", "window", *CARRIER_KEYS})
    with (
        hw.open_bench("sim-dmd", keys) as optics,
        open_wired(wire, {"aperture_radius": 120}, camera, {"link.distance": "4 km"}) as bench,
    ):
        run = hw.measure(bench, modes)

    assert any("trigger cable" in warning for warning in run.warnings)
    assert run.devices["slm"] == "ViALUX 7001"
    assert np.abs(run.crosstalk - expected.crosstalk).max() < 0.01
    assert run.crosstalk_db == pytest.approx(expected.crosstalk_db, abs=3)
