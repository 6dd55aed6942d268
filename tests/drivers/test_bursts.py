"""Triggered bursts: Basler's on pylon's emulator, GenTL's on Viky, and their timing on a script."""

import threading
from types import SimpleNamespace

import numpy as np
import pytest
from emulators.dmd_bench import open_alp

import hwtoolkit as hw
from hwtoolkit.drivers import VirtualClock
from hwtoolkit.drivers.cameras import basler, gentl
from hwtoolkit.drivers.cameras.bursts import Delivery
from hwtoolkit.drivers.cameras.features import Features
from hwtoolkit.drivers.cameras.genicam import GenICamOptions
from hwtoolkit.drivers.cameras.trigger_features import (
    allow_overlap,
    count_pulses,
    exposure_lag,
    frame_time,
)
from hwtoolkit.drivers.contract import TriggeredCameraContract


class TestBaslerBursts(TriggeredCameraContract):
    @pytest.fixture
    def modulator(self, wire):
        with open_alp() as slm:
            yield slm

    @pytest.fixture
    def open_device(self, wire):
        return wire.open_camera


def burst_of(wire, count, sent=None):
    wire.camera.arm(count)
    for _ in range(count if sent is None else sent):
        wire.fire()
    return wire.camera.collect(wire.camera.clock.now())


def tags(burst):
    return [int(frame[0, 0]) for frame in burst.frames]


def test_a_failed_frame_is_damaged_and_the_others_keep_their_order(wire):
    with wire.open_camera() as camera:
        camera._camera.ForceFailedBufferCount.Value = 1
        camera.arm(4)
        for pulse in range(4):
            camera._wait_until_ready()
            if pulse == 2:
                camera._camera.ForceFailedBuffer.Execute()
            wire.fire()
        burst = camera.collect(camera.clock.now())
    assert (tags(burst), burst.damaged, burst.stamps) == ([0, 1, 3], 1, None)


def test_a_late_frame_answers_neither_the_next_burst_nor_a_grab(wire):
    with wire.open_camera({"timeout": "50 ms"}) as camera:
        assert tags(burst_of(wire, 2, sent=1)) == [0]
        wire.fire()
        assert tags(burst_of(wire, 2)) == [2, 3]
        wire.fire()
        with pytest.raises(hw.DeviceError, match="trigger on Line1"):
            camera.grab()


def test_single_frames_come_while_pulses_run_on(wire):
    def pulses():
        while not done.wait(0.002):
            with lock:
                wire.fire()

    def stop():  # the emulator's trigger, unlike a real line, must not meet a stream that closes
        with lock:
            plain_stop()

    done, lock = threading.Event(), threading.Lock()
    with wire.open_camera() as camera:
        plain_stop, camera._stop = camera._stop, stop
        (thread := threading.Thread(target=pulses)).start()
        try:
            for _ in range(3):
                sent_before = wire.pulses
                assert camera.grab().pixels[0, 0] >= sent_before
        finally:
            done.set()
            thread.join()


def test_a_gige_cameras_ticks_become_seconds_and_keep_the_stream_open(wire, monkeypatch):
    for method, value in {"readable": True, "get": 125e6}.items():
        real = getattr(basler._PylonFeatures, method)

        def with_ticks(self, name, *more, real=real, value=value):
            return value if name == "GevTimestampTickFrequency" else real(self, name, *more)

        monkeypatch.setattr(basler._PylonFeatures, method, with_ticks)
    with wire.open_camera() as camera:
        result = camera._pylon.GrabResult
        monkeypatch.setattr(result, "GetTimeStamp", lambda self: self.GetImageNumber() * 125e8)
        assert [burst_of(wire, 2).stamps for _ in range(2)] == [[100, 200], [300, 400]]
        camera.set_exposure(2e-4)
        assert burst_of(wire, 2).stamps == [100, 200]
    with wire.open_camera(time_stamps=False):
        assert burst_of(wire, 2).stamps is None


def test_a_burst_needs_a_hardware_trigger_and_arming(wire):
    with wire.open_camera({"trigger": "software"}) as camera:
        assert camera.longest_burst == 0
        with pytest.raises(hw.InputError, match=r'camera\.trigger = "hardware"'):
            camera.arm(1)
    with wire.open_camera() as camera:
        with pytest.raises(hw.InputError, match="1 to 1000 frames"):
            camera.arm(1001)
        with pytest.raises(hw.DeviceError, match="not armed"):
            camera.collect(0)
        camera.arm(1)
        camera.shortest_period()
        camera._camera.DestroyDevice()
        with pytest.raises(hw.DeviceError, match=r"stream of .* stopped"):
            camera.collect(0)


class Script:
    """A 10 kHz camera on a virtual clock, whose frames arrive 1 ms after their pulses."""

    def __init__(self, camera):
        self.camera, self.queue, self.starts, self.sent, self.counter = camera, [], 0, 0, 0
        self.clock = camera.clock = VirtualClock()
        camera._times = {camera._exposure: (1e-4, 1e-4)}
        camera._receive, camera._start_burst = self.receive, self.start
        camera._read_counter = lambda: self.counter

    def start(self, buffers):
        self.queue, self.starts = [], self.starts + 1

    def receive(self, timeout):
        limit = self.clock.now() + timeout
        if self.queue and self.queue[0][0] <= limit:
            self.clock.wait_until(self.queue[0][0])
            return self.queue.pop(0)[1]
        return self.clock.wait_until(limit)

    def burst(self, count, pulses, late=None, unsent=(), ignored=0):
        """Gives the burst, and the seconds that it took beyond its end. Times are in periods."""
        self.camera.arm(count)
        start = self.clock.now()
        for pulse in pulses:
            stamp, self.sent = start + pulse * 1e-4, self.sent + 1
            delivery = Delivery(np.full((48, 64), self.sent, np.uint16), stamp + 5, self.sent)
            if pulse not in unsent:
                self.queue.append((stamp + 1e-3 + (late or {}).get(pulse, 0) * 1e-4, delivery))
        self.counter += len(pulses) + ignored
        end = start + count * 1e-4
        return self.camera.collect(end), self.clock.now() - end


@pytest.fixture
def script(wire):
    with wire.open_camera() as camera:
        yield Script(camera)


def test_a_whole_burst_waits_two_periods_at_most_and_a_short_one_25_ms(script):
    for count in 10, 5, 10:
        burst, waited = script.burst(count, range(count))
        assert (len(burst.frames), script.starts) == (count, 1)
        assert 1e-3 <= waited <= 1.2e-3
    burst, waited = script.burst(10, range(9))
    assert (len(burst.frames), burst.damaged) == (9, 0)
    assert 0.02 < waited < 0.025
    assert 0.02 < script.burst(1, [])[1] < 0.025
    assert script.starts == 2


def test_the_first_frames_may_take_up_to_the_timeout(script):
    burst, _ = script.burst(2, [0, 1], late={0: 10_000, 1: 10_000})
    assert len(burst.frames) == 2


def test_the_frame_that_a_false_pulse_pushes_out_is_surplus_or_else_dropped(script):
    script.camera._read_counter = lambda: 0
    assert len(script.burst(1, [0, 0.5], late={0.5: 100})[0].frames) == 2
    script.sent = 0
    assert tags(script.burst(3, [0, 0.5, 1, 2])[0]) == [1, 2, 3, 4]
    assert tags(script.burst(3, [0, 0.5, 1, 2], late={2: 5})[0]) == [5, 6, 7]
    starts = script.starts
    burst, _ = script.burst(3, [0, 1, 2])
    assert (tags(burst), burst.damaged, script.starts) == ([9, 10, 11], 0, starts)


def test_a_gap_in_the_numbers_or_an_ignored_pulse_is_damage(script):
    assert script.burst(3, [0, 1, 1.5, 2], ignored=1)[0].damaged == 1
    script.camera._read_counter = lambda: 0
    burst, _ = script.burst(3, [0, 1, 1.5, 2], unsent=[1])
    assert (len(burst.frames), burst.damaged) == (3, 1)


class Table(Features):
    """A camera's features in a dictionary. A list holds an enumeration's value and its choices."""

    def __init__(self, **values):
        self.values = values

    def readable(self, name):
        return name in self.values

    writable = readable

    def get(self, name, attribute="value"):
        value = self.values[name]
        return value[0] if isinstance(value, list) and attribute == "value" else value

    def set(self, name, value):
        self.values[name].insert(0, value)


def test_a_counter_counts_the_triggers_edge_unless_the_bench_file_has_its_own_use():
    def camera():
        return Table(
            CounterSelector=["Counter0"],
            CounterEventSource=["MHzTick", "Line0"],
            CounterEventActivation=["LevelLow"],
            CounterValue=0,
            TriggerOverlap=["Off"],
        )

    features, options = camera(), GenICamOptions(line="Line0", edge="falling")
    allow_overlap(features, options)
    assert count_pulses(features, options)
    names = "CounterEventSource", "CounterEventActivation", "TriggerOverlap"
    assert [features.get(name) for name in names] == ["Line0", "FallingEdge", "ReadOut"]
    assert not count_pulses(camera(), GenICamOptions(line="Line1"))
    assert not count_pulses(camera(), GenICamOptions(line="Line0", features={"CounterDelay": 1}))


@pytest.mark.parametrize(
    ("values", "options", "lag"),
    [
        ({"SensorShutterMode": "Global", "TriggerDelay": 30}, {}, 80e-6),
        ({"SensorShutterMode": "Rolling", "SensorReadoutTime": 700}, {}, 750e-6),
        ({}, {}, 1070e-6),
        ({"LineSelector": ["Line2", "Line1"], "LineDebouncerTime": 100}, {}, 1170e-6),
        ({}, {"shutter_delay": "5 us"}, 5e-6),
    ],
)
def test_a_pattern_stays_up_until_the_last_row_is_exposed(values, options, lag):
    features = Table(ResultingFrameRate=1000, **values)
    frame = frame_time(features, 1e-4)
    assert exposure_lag(features, GenICamOptions(**options), frame) == pytest.approx(lag)


def test_the_period_covers_the_settling_the_shutters_delay_and_the_exposure(wire):
    with wire.open_camera({"exposure": "30 ms"}, shutter_delay="4 ms") as camera:
        assert not camera.overlaps
        assert camera.shortest_period() == pytest.approx(0.02 + 0.004 + 0.03)


@pytest.fixture
def viky_camera(open_viky):
    """Viky has no trigger, so it runs freely, and its frames stand for those of pulses."""
    with open_viky() as camera:
        camera.longest_burst, camera._counts_pulses = 20, False
        yield camera


def test_gentl_holds_a_whole_burst_and_returns_its_surplus(viky_camera):
    camera, numbers = viky_camera, []
    receive = camera._receive
    camera._receive = lambda timeout: (
        (one := receive(timeout)) and (numbers.append(one.number) or one)
    )
    camera.arm(6)
    stream, deadline = camera._stream.data_streams[0].module, camera.clock.now() + 60
    while stream.num_awaiting_delivery < 8:  # more than harvesters' usual 3 buffers
        assert camera.clock.now() < deadline
        camera.clock.wait_until(camera.clock.now() + 0.01)
    camera._nodes.AcquisitionStop.execute()
    burst = camera.collect(camera.clock.now())
    assert numbers == list(range(numbers[0], numbers[0] + len(burst.frames)))
    assert (len(burst.frames) >= 8, burst.damaged, burst.stamps) == (True, 0, None)
    assert burst.frames[0].shape == camera.grab().pixels.shape == (200, 320)


def test_gentl_counts_an_incomplete_buffer_as_damaged(viky_camera, monkeypatch):
    from genicam.gentl import Buffer

    complete = iter([True, False])
    monkeypatch.setattr(Buffer, "is_complete", lambda self: next(complete, True))
    viky_camera._lateness = 10  # so that a busy computer does not end the burst
    viky_camera.arm(3)
    assert viky_camera.collect(viky_camera.clock.now()).damaged >= 1


@pytest.mark.parametrize(
    ("nanoseconds", "ticks", "rate", "seconds"),
    [(5e8, 7, 0, 0.5), (0, 250, 125, 2), (0, 250, 0, None), (0, 0, 125, None)],
)
def test_gentl_gives_a_stamp_only_with_its_unit(nanoseconds, ticks, rate, seconds):
    buffer = SimpleNamespace(timestamp_ns=nanoseconds, timestamp=ticks)
    assert gentl.GenTLCamera._stamp(SimpleNamespace(_tick_rate=rate), buffer) == seconds
