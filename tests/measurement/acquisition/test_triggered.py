"""Triggered sequences on stand-ins whose frames name their patterns, and on the simulator."""

from types import SimpleNamespace

import numpy as np
import pytest
from dmd_bench import SMALL_DMD
from small_bench import warned

import hwtoolkit as hw
from hwtoolkit.drivers import Burst, Frame, SequenceSLM, TriggeredCamera, VirtualClock
from hwtoolkit.measurement.acquisition.base import slm_pattern
from hwtoolkit.measurement.acquisition.registry import open_acquisition
from hwtoolkit.measurement.acquisition.stepwise import StepwiseAcquisition
from hwtoolkit.results.records import Flag
from hwtoolkit.sim import SimulatedSLM

PERIOD = 1e-4


class Player(SequenceSLM):
    shape, capacity, shortest_period = (1, 1), 300, PERIOD

    def __init__(self):
        self.clock, self.memory, self.uploads, self.pulses = VirtualClock(), {}, 0, []

    def write(self, levels):
        self.single = levels

    def upload(self, patterns):
        assert len(patterns) + sum(map(len, self.memory.values())) <= self.capacity
        self.uploads += 1
        self.memory[self.uploads] = list(patterns)
        return self.uploads

    def start(self, sequence, period, part):
        self.pulses = [(n * period, self.memory[sequence][place]) for n, place in enumerate(part)]
        return self.clock.now()

    def halt(self):
        self.single = None

    def release(self, sequence):
        del self.memory[sequence]


class Listener(TriggeredCamera):
    """A camera whose frame is the pattern itself. It needs ``busy`` seconds, and says less."""

    shape, longest_burst = (1, 1), 1000

    def __init__(self, player, lost=0.0, false=0.0, stamped=True, busy=0.0):
        self.player, self.clock, self.rng = player, player.clock, np.random.default_rng(3)
        self.lost, self.false, self.stamped, self.busy, self.bursts = lost, false, stamped, busy, 0

    def set_exposure(self, seconds):
        return seconds

    def grab(self):
        return Frame(self.player.single.copy(), self.clock.now())

    def shortest_period(self):
        return PERIOD

    def arm(self, count):
        self.bursts += 1

    def collect(self, end):
        self.clock.wait_until(end)
        stamps, frames = [], []
        for time, levels in self.player.pulses:
            for late, chance in ((0, 1 - self.lost), (PERIOD / 2, self.false)):
                ready = not stamps or time + late >= stamps[-1] + self.busy
                if ready and self.rng.random() < chance:
                    stamps.append(time + late)
                    frames.append(levels)
        return Burst(frames, stamps if self.stamped else None)


def wired(**faults):
    settings = hw.load_settings("sim-ideal", {"camera.trigger": "hardware"})
    slm = Player()
    parts = {"slm": slm, "camera": Listener(slm, **faults), "receive_slm": None, "on_pattern": None}
    bench = SimpleNamespace(settings=settings, turbulence=hw.Turbulence(), **parts)
    acquisition = open_acquisition(bench)
    acquisition.exposure = PERIOD / 2
    return acquisition


def numbered(count):
    return [slm_pattern(np.full((1, 1), number, np.uint8)) for number in range(count)]


def numbers(acquisition, patterns):
    return [capture.values.item() for capture in acquisition.acquire(patterns)]


@pytest.mark.parametrize(
    "faults",
    [
        {"lost": 0.01},
        {"lost": 0.01, "stamped": False},
        {"lost": 0.4, "stamped": False},
        {"false": 0.02, "stamped": False},
        {"lost": 0.02, "false": 0.02},
    ],
)
def test_every_frame_belongs_to_its_pattern_whichever_pulses_are_lost_or_false(faults):
    acquisition, patterns = wired(**faults), numbered(200)
    for _ in range(20):
        assert numbers(acquisition, patterns) == list(range(200))
    assert acquisition.bench.camera.bursts > 40
    assert acquisition.bench.slm.uploads == 1


def test_sound_pulses_take_one_burst_and_flag_nothing():
    captures = list((acquisition := wired()).acquire(numbered(200)))
    assert acquisition.bench.camera.bursts == 1
    assert not any(one.flags for one in captures)
    assert np.diff([one.time for one in captures]) == pytest.approx(PERIOD)
    assert any(one.flags & Flag.REPEATED for one in wired(lost=0.05).acquire(numbered(200)))


def test_a_camera_that_is_slower_than_it_says_gets_slower_pulses():
    acquisition, patterns = wired(busy=2.1 * PERIOD), numbered(200)
    assert numbers(acquisition, patterns) == list(range(200))
    acquisition.bench.camera.bursts = 0
    times = [one.time for one in acquisition.acquire(patterns)]
    assert acquisition.bench.camera.bursts == 1
    assert 2.1 * PERIOD <= np.diff(times).mean() < 3.2 * PERIOD


def test_without_stamps_a_false_pulse_once_seen_cannot_hide_a_lost_one():
    numbers(acquisition := wired(false=0.03, stamped=False), patterns := numbered(200))
    acquisition.bench.camera.lost = 0.03
    for _ in range(10):
        assert numbers(acquisition, patterns) == list(range(200))


def test_every_pattern_of_a_burst_is_counted():
    shown, acquisition = [], wired()
    acquisition.bench.on_pattern = lambda: shown.append(1)
    assert len(numbers(acquisition, numbered(30))) == len(shown)


def test_a_dead_wire_is_an_error_that_names_the_cable():
    with pytest.raises(hw.DeviceError, match=r"1 pulse gave 0 frames\. Check the cable"):
        numbers(wired(lost=1), numbered(50))


def test_a_full_memory_gives_up_its_oldest_sequence_and_forgotten_ones_are_freed():
    acquisition, blocks = wired(), [numbered(140) for _ in range(3)]
    for place in (0, 1, 0, 2, 0):
        assert numbers(acquisition, blocks[place]) == list(range(140))
    assert (slm := acquisition.bench.slm).uploads == 3
    del blocks
    for _ in range(3):
        assert numbers(acquisition, numbered(5)) == list(range(5))
    assert sum(map(len, slm.memory.values())) <= 10


def test_a_single_frame_after_a_burst_gets_a_pattern_whose_pulses_go_on():
    numbers(acquisition := wired(), numbered(5))
    assert acquisition.frame().item() == 4


def measured(keys=None, realizations=1):
    keys = SMALL_DMD | {"sim.channel_aberration": [0.1, 0, 0.1]} | (keys or {})
    with hw.open_bench("sim-dmd", keys) as bench:
        return hw.measure(bench, hw.svd_modes(bench.link, 10), realizations)


@pytest.fixture(scope="module")
def stepwise():
    with hw.open_bench("sim-dmd", keys := SMALL_DMD | {"camera.trigger": "software"}) as bench:
        assert type(open_acquisition(bench)) is StepwiseAcquisition
    return measured(keys)


@pytest.mark.parametrize(
    "keys",
    [
        {"sim.lost_pulses": 0.1},
        {"sim.lost_pulses": 0.1, "sim.stray_pulses": 0.1},
        {"sim.lost_pulses": 0.05, "receiver.kind": "phase-shifting"},
    ],
)
def test_a_bad_trigger_cable_leaves_each_matrix_right_and_is_reported(stepwise, keys):
    run = measured(keys, 4)
    assert np.abs(np.abs(run.transfers) - np.abs(stepwise.transfer)).max() < 0.03
    assert warned(run, "trigger cable")


def test_a_basis_is_loaded_once_and_its_columns_come_at_10_khz(stepwise, monkeypatch):
    sizes, upload = [], SimulatedSLM.upload
    monkeypatch.setattr(SimulatedSLM, "upload", lambda *a: sizes.append(len(a[1])) or upload(*a))
    run = measured(realizations=3)
    assert sizes == [10]
    assert np.diff(run.times, axis=1) == pytest.approx(1e-4, rel=0.1)
    assert np.abs(run.transfers - stepwise.transfer).max() < 0.02
    assert run.warnings == stepwise.warnings


def test_a_block_with_a_saturated_frame_gets_a_shorter_exposure_and_keeps_it():
    run = measured({"sim.signal_power": 2500, "sim.channel_aberration": None}, 3)
    assert not warned(run, "aturat")
    assert run.crosstalk_db < -30
    assert (
        np.abs(np.abs(np.diagonal(run.transfers, 0, 1, 2)) - np.abs(run.transfer.diagonal())).max()
        < 0.02
    )
    assert np.ptp(run.record.columns.exposure) == 0
    assert run.record.columns.exposure[0] < 3e-5
