"""The contracts of the interfaces in ``sequences.py``. Import them from ``contract.py``."""

import numpy as np
import pytest

from hwtoolkit.drivers import (
    Burst,
    SequenceSLM,
    TriggeredCamera,
)
from hwtoolkit.drivers.device_contracts import (
    ROUNDING,
    DeviceContract,
    Observer,
    Opener,
    SLMContract,
    fresh_frame,
    random_levels,
)
from hwtoolkit.drivers.interfaces import level_type
from hwtoolkit.errors import DeviceError


class SequenceSLMContract(SLMContract):
    """The pytest tests that every driver of a modulator with sequences must pass.

    Derive a test class as from ``SLMContract``. Override the fixture ``played`` to test which
    patterns go with the pulses.
    """

    _kind = SequenceSLM

    @pytest.fixture
    def played(self) -> Observer:
        """Override this fixture to let the tests see the patterns of a sequence.

        Returns
        -------
        callable or None
            A function without arguments, which returns the grey levels that were on display at each
            pulse of the sequences since its last call. With the default, None, the test of the
            order is skipped.
        """
        return None

    def test_a_sequence_is_played_in_any_part_and_again(
        self, open_device: Opener, played: Observer
    ) -> None:
        with open_device() as slm:
            assert slm.capacity >= 6, "capacity counts patterns, and the tests need 6."
            assert 0 < slm.shortest_period < 1, "shortest_period is in seconds."
            sent = [random_levels(slm, np.random.default_rng(seed)).T for seed in range(6)]
            kept = [levels.copy() for levels in sent]
            sequences = {slm.upload(sent[:4]): kept[:4], slm.upload(sent[4:]): kept[4:]}
            assert len(sequences) == 2, "Give each sequence its own number."
            assert np.array_equal(sent, kept), "The driver changed the caller's arrays."
            for levels in sent:
                levels[:] = 0
            first, second = sequences
            parts = [(first, range(4)), (first, range(1)), (second, range(2)), (first, range(2, 4))]
            for sequence, part in [*parts, (first, range(1, 2)), (first, range(4))]:
                slm.halt()
                asked, period = slm.clock.now(), 2 * slm.shortest_period
                started = slm.start(sequence, period, part)
                assert started >= asked - ROUNDING, "Return a time on the modulator's clock."
                slm.clock.wait_until(started + len(part) * period)
                if played is not None:
                    wanted = [sequences[sequence][place] for place in part]
                    assert np.array_equal(played(), wanted), f"It did not play {part} alone."
        if played is None:
            pytest.skip("the fixture played does not tell what the modulator showed")

    def test_a_single_pattern_ends_a_sequence(self, open_device: Opener, observe: Observer) -> None:
        with open_device() as slm:
            single, *others = (random_levels(slm, np.random.default_rng(n)).T for n in range(3))
            # At this period the sequence is still playing when the single pattern comes.
            sequence = slm.upload(others)
            slm.start(sequence, max(0.1, slm.shortest_period), range(2))
            slm.clock.wait_until(slm.show(single))
            slm.release(sequence)
            slm.confirm()
            assert observe is None or np.array_equal(observe(), single), "write must halt first."

    def test_a_released_sequence_is_gone(self, open_device: Opener) -> None:
        with open_device() as slm:
            slm.halt()  # with nothing to stop, this is harmless
            slm.release(sequence := slm.upload([np.zeros(slm.shape, level_type(slm.bit_depth))]))
            with pytest.raises(DeviceError):
                slm.start(sequence, slm.shortest_period, range(1))

    def test_a_period_that_is_too_short_is_refused(self, open_device: Opener) -> None:
        with open_device() as slm:
            sequence = slm.upload([np.zeros(slm.shape, level_type(slm.bit_depth))])
            with pytest.raises(DeviceError):
                slm.start(sequence, slm.shortest_period / 2, range(1))
            slm.start(sequence, slm.shortest_period, range(1))


class TriggeredCameraContract(DeviceContract):
    """The pytest tests that every driver of a camera with bursts must pass.

    Derive a test class, and give it two fixtures. ``open_device`` returns a function that opens
    your camera with ``camera.trigger = "hardware"``. ``modulator`` is an open ``SequenceSLM`` whose
    pulses reach that camera. The tests fail if the wire loses a pulse.
    """

    _kind = TriggeredCamera

    @pytest.fixture(autouse=True)
    def _wired(self, modulator: SequenceSLM) -> None:
        self._slm = modulator
        self._dark = np.zeros(modulator.shape, level_type(modulator.bit_depth))
        self._sequence = modulator.upload([self._dark] * 12)  # more than a usual queue of 10 holds

    def _use(self, device: TriggeredCamera) -> Burst:
        return self._burst(device, 2, 2)

    def _period(self, camera: TriggeredCamera) -> float:
        return 2 * max(self._slm.shortest_period, camera.shortest_period())

    def _pulses(self, camera: TriggeredCamera, count: int) -> float:
        """Send pulses, and return a time at which the last exposure is over."""
        period = self._period(camera)
        return self._slm.start(self._sequence, period, range(count)) + count * period

    def _burst(self, camera: TriggeredCamera, expected: int, sent: int) -> Burst:
        self._slm.halt()
        camera.arm(expected)
        return camera.collect(self._pulses(camera, sent))

    def test_each_pulse_gives_a_frame_that_the_caller_may_keep(self, open_device: Opener) -> None:
        with open_device() as camera:
            assert camera.longest_burst >= 12, "longest_burst counts frames, and the tests need 12."
            first = self._burst(camera, 12, 12)
            kept = np.array(first.frames)
            assert (len(first.frames), first.damaged) == (12, 0), "Give each frame a buffer."
            assert kept.shape[1:] == camera.shape, f"A frame has the shape {kept.shape[1:]}."
            assert kept.dtype.kind in "ui", f"A frame holds {kept.dtype}."
            assert 0 <= kept.min() <= kept.max() < 2**camera.bit_depth, "Shift the counts down."
            later = self._use(camera).frames
            assert not any(np.shares_memory(a, b) for a in first.frames for b in later), "Copy it."
            assert np.array_equal(first.frames, kept), "Copy the buffer."
            if first.stamps is not None:
                steps = np.diff(first.stamps) / self._period(camera)
                # A measurement rejects a burst whose steps are off by more than 10 %.
                assert steps == pytest.approx([1] * 11, rel=0.1), "Give seconds, or no stamps."

    def test_missing_and_surplus_frames_show_and_stay_out_of_the_next_burst(
        self, open_device: Opener
    ) -> None:
        with open_device() as camera:
            for sent in 2, 3, 4, 3:
                burst = self._burst(camera, 3, sent)
                assert len(burst.frames) == sent, f"{sent} pulses gave {len(burst.frames)} frames."

    def test_arming_drops_the_frames_that_nobody_collected(self, open_device: Opener) -> None:
        with open_device() as camera:
            self._use(camera)
            self._slm.halt()
            camera.clock.wait_until(self._pulses(camera, 2) + self._period(camera))
            assert len(self._use(camera).frames) == 2, "arm must drop all earlier frames."

    def test_single_frames_and_bursts_take_turns(self, open_device: Opener) -> None:
        with open_device() as camera:
            for _ in range(2):
                camera.clock.wait_until(self._slm.show(self._dark))
                assert fresh_frame(camera).pixels.shape == camera.shape
                assert len(self._use(camera).frames) == 2, "arm must drop all earlier frames."

    def test_the_period_is_no_shorter_than_the_exposure(self, open_device: Opener) -> None:
        with open_device() as camera:
            for seconds in 1e-3, 0.05:
                assert camera.set_exposure(seconds) <= camera.shortest_period() < 10, (
                    "Give seconds."
                )
