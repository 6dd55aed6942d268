"""Adapting on a bench with triggered sequences, which forecasts its matrix."""

import time

import numpy as np
import pytest
from dmd_bench import SMALL_DMD
from small_bench import warned

import hwtoolkit as hw
from hwtoolkit.measurement import burst_adapter
from hwtoolkit.optics.arrays import intensity
from hwtoolkit.optics.forecast import forecast
from hwtoolkit.sim import SimulatedCamera
from hwtoolkit.sim.clocks import ComputingClock, simulating

PLATE = {"sim.channel_aberration": [0.05, 0, 0.1, 0.08]}
TIMES = [step * 0.012 + 1e-4 * np.arange(20) for step in range(4)]


def random_matrices(count):
    return np.random.default_rng(0).normal(size=(count, 20, 20, 2)) @ (1, 1j)


def error_db(found, true):
    shared = abs(np.vdot(found, true)) ** 2 / intensity(found).sum() / intensity(true).sum()
    return 10 * np.log10(max(1 - shared, 1e-30))


def adapted(keys, basis=10, **options):
    with hw.open_bench("sim-dmd", SMALL_DMD | keys) as bench:
        return hw.adapt(bench, hw.svd_modes(bench.link, basis), 3, **options)


def test_a_steady_change_is_carried_forward_from_each_columns_own_time():
    start, slope = random_matrices(2)
    matrices = [(start + 3 * slope * time) * np.exp(40j * time) for time in TIMES]
    ahead, unexplained = forecast(matrices, TIMES, 0.057)
    assert error_db(ahead, start + 3 * slope * 0.057) < -45
    assert error_db(matrices[-1], start + 3 * slope * 0.057) > -30
    assert unexplained < 1e-3


def test_noise_in_a_still_matrix_is_averaged_and_not_carried_forward():
    true, *noises = random_matrices(5)
    matrices = [true + 0.01 * noise for noise in noises]
    assert error_db(forecast(matrices, TIMES, 0.057)[0], true) < error_db(matrices[-1], true) - 2


@pytest.mark.parametrize("speed", [20, 60, 150])
def test_a_forecast_beats_the_last_matrix_and_knows_its_own_error(speed):
    waves = random_matrices(200)
    rates = np.random.default_rng(1).normal(size=(200, 1, 1)) * speed

    def at(time):
        return (waves * np.exp(1j * rates * time)).sum(axis=0)

    ahead, expected = forecast([at(time) for time in TIMES], TIMES, 0.05)
    assert error_db(ahead, at(0.05)) < error_db(at(TIMES[-1]), at(0.05)) + 0.1 - 10 * (speed < 30)
    assert 10 * np.log10(expected) == pytest.approx(error_db(ahead, at(0.05)), abs=5)


@pytest.fixture(scope="module")
def stepwise():
    return adapted(PLATE | {"camera.trigger": "software"})


@pytest.mark.parametrize(
    "faults",
    [{}, {"sim.phase_wander": 50, "sim.power_noise": 0.03, "sim.lost_pulses": 0.01}],
)
def test_bursts_give_the_matrix_that_single_frames_give(stepwise, faults):
    found = adapted(PLATE | faults)
    assert error_db(found.basis_transfer, stepwise.basis_transfer) < -33
    assert found.singular_values == pytest.approx(stepwise.singular_values, abs=0.03)
    assert found.after_db < -33 < -20 < found.before_db
    assert found.realizations == 1


def test_a_burst_with_a_blocked_frame_is_taken_again(stepwise, monkeypatch):
    collect, bursts = SimulatedCamera.collect, []

    def flawed(camera, end):
        burst = collect(camera, end)
        bursts.append(len(burst.frames))
        if bursts[-1] == 20 and bursts.count(20) == 6:  # the last of the forecast's matrices
            burst.frames[7][:] = burst.frames[7].mean()
        return burst

    monkeypatch.setattr(SimulatedCamera, "collect", flawed)
    found = adapted(PLATE)
    assert bursts.count(20) == 7
    assert error_db(found.basis_transfer, stepwise.basis_transfer) < -33


def test_a_wind_is_followed_with_a_new_forecast_for_each_round(monkeypatch):
    monkeypatch.setattr("hwtoolkit.measurement.adapting._FOLLOWED", 2)
    air = {"turbulence.cn2": 4e-15, "turbulence.wind_speed": 1}
    followed = adapted(air, 6)
    assert followed.realizations == 2
    assert followed.ages.max() < 0.005
    assert not warned(followed, "of the light")
    monkeypatch.setattr(burst_adapter, "forecast", lambda matrices, *_: (matrices[-1], 0))
    assert followed.after_db < adapted(air, 6).after_db - 4 < followed.before_db - 10


@pytest.mark.parametrize(("trigger", "wind"), [("hardware", 4), ("software", 1)])
def test_tracked_outputs_outlast_a_wind_that_spoils_the_singular_vectors(trigger, wind):
    air = {"turbulence.cn2": 4e-15, "turbulence.wind_speed": wind, "camera.trigger": trigger}
    fixed, tracked = (
        adapted(air | {"receiver.track_outputs": on}, 10, duration=0) for on in (False, True)
    )
    assert tracked.gains_db[0] > fixed.gains_db[0] + 4
    assert tracked.after_db > -45  # the round is judged on frames of its own
    assert np.abs(tracked.received.conj().T @ tracked.received - np.eye(3)).max() < 0.1


def test_the_programs_own_time_passes_on_the_presets_clock_and_the_simulators_does_not():
    with hw.open_bench("sim-dmd", SMALL_DMD | {"sim.counts_computing": None}) as bench:
        assert not isinstance(bench.slm.clock, ComputingClock)
    with hw.open_bench("sim-dmd", SMALL_DMD | {"sim.counts_computing": True}) as bench:
        before = (clock := bench.slm.clock).now()
        time.sleep(0.01)
        with simulating(clock):
            stopped = clock.now()
            time.sleep(0.01)
            assert clock.now() == stopped >= before + 0.009
        clock.wait_until(1e6)
        assert clock.now() >= 1e6
    assert hw.load_settings("sim-dmd").sim.counts_computing


def test_holograms_that_carry_a_screen_are_drawn_anew_for_each_realization():
    found = adapted({"turbulence.cn2": 4e-15, "turbulence.source": "hologram"}, 6, realizations=2)
    assert found.gains_db.min() > 20


def test_a_basis_of_one_mode_needs_no_ties():
    with hw.open_bench("sim-dmd", SMALL_DMD) as bench:
        assert hw.adapt(bench, hw.svd_modes(bench.link, 1), 1).efficiency.item() > 0.99
