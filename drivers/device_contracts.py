"""The contracts of the interfaces in ``interfaces.py``. Import them from ``contract.py``."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pytest

from hwtoolkit.drivers import (
    SLM,
    Camera,
    Channel,
    Frame,
    Light,
    PowerMeter,
)
from hwtoolkit.drivers.interfaces import Device, level_type
from hwtoolkit.errors import DeviceError, InputError

Opener = Callable[[], Any]
Observer = Callable[[], Any] | None
ROUNDING = 1e-9  # seconds; allows for rounding in sums of times, and is far below any real delay


class DeviceContract:
    """The tests that every kind of device must pass."""

    _kind: type[Device]

    def _use(self, device: Any) -> object:
        """Do the device's usual job once, such as showing a pattern or grabbing a frame."""
        raise NotImplementedError

    @pytest.fixture
    def observe(self) -> Observer:
        """Override this fixture to let the tests see what the device really does.

        Returns
        -------
        callable or None
            A function without arguments that inspects the device, and does not use the driver to do
            so. For an SLM, the function returns the grey levels on display, indexed ``[y, x]``. For
            a light, it returns whether the light is on. With the default, None, the tests that need
            the function are skipped.
        """
        return None

    def test_it_states_its_kind_and_timing(self, open_device: Opener) -> None:
        with open_device() as device:
            assert isinstance(device, self._kind), f"Derive it from {self._kind.__name__}."
            times = device.latency, getattr(device, "settle_time", 0)
            assert all(0 <= time < np.inf for time in times), "Times are seconds, from zero."
            assert isinstance(device.identity, str), "identity is text."
            assert not isinstance(device.warnings, str), "warnings is a list of sentences."

    def test_it_opens_again_in_the_same_process(self, open_device: Opener) -> None:
        for _ in range(2):
            with open_device() as device:
                self._use(device)

    def test_once_closed_it_says_so_and_may_be_closed_again(self, open_device: Opener) -> None:
        with open_device() as device:
            pass
        device.close()
        with pytest.raises(DeviceError):
            self._use(device)


class SLMContract(DeviceContract):
    """The pytest tests that every SLM driver must pass.

    Derive a test class, and give it a fixture ``open_device`` that returns a function that opens
    your SLM. Override the fixture ``observe`` to test that each grey level arrives unchanged.
    """

    _kind = SLM

    def _use(self, device: SLM) -> float:
        return device.show(np.zeros(device.shape, np.uint8))

    def test_show_tells_when_the_pattern_will_have_settled(self, open_device: Opener) -> None:
        with open_device() as slm:
            earliest = slm.clock.now() + slm.latency + slm.settle_time
            assert self._use(slm) >= earliest - ROUNDING, "Leave show as it is; implement write."
            slm.confirm()

    def test_a_pattern_that_does_not_fit_is_refused_and_harms_nothing(
        self, open_device: Opener
    ) -> None:
        with open_device() as slm:
            rows, columns = slm.shape
            too_high = np.full(slm.shape, 2**slm.bit_depth)
            for levels in np.zeros((rows + 1, columns), np.uint8), np.zeros(slm.shape), too_high:
                with pytest.raises(InputError):
                    slm.show(levels)
            self._use(slm)

    def test_every_level_arrives_unchanged(self, open_device: Opener, observe: Observer) -> None:
        with open_device() as slm:
            for rng in map(np.random.default_rng, range(3)):
                # The rows of a transposed array do not follow one another in memory.
                sent = random_levels(slm, rng).T
                kept = sent.copy()
                slm.clock.wait_until(slm.show(sent))
                assert np.array_equal(sent, kept), "The driver changed the caller's array."
                sent[:] = 0
                if observe is not None:
                    wrong = np.count_nonzero(observe() != kept)
                    assert wrong == 0, f"{wrong} pixels differ from what was sent."
        if observe is None:
            pytest.skip("the fixture observe does not tell what the panel shows")


class CameraContract(DeviceContract):
    """The pytest tests that every camera driver must pass.

    Derive a test class, and give it a fixture ``open_device`` that returns a function that opens
    your camera. Override the fixture ``illuminate`` to test that no frame is stale.
    """

    _kind = Camera

    def _use(self, device: Camera) -> object:
        return device.grab()

    @pytest.fixture
    def illuminate(self) -> Callable[[bool], object] | None:
        """Override this fixture to let the tests change the light that the camera sees.

        Returns
        -------
        callable or None
            A function that makes the scene bright for True and dark for False, and returns once the
            scene has changed. With the default, None, the test for stale frames is skipped.
        """
        return None

    def test_a_frame_is_no_older_than_it_says(
        self, open_device: Opener, illuminate: Callable[[bool], object] | None
    ) -> None:
        if illuminate is None:
            pytest.skip("the fixture illuminate does not change what the camera sees")
        with open_device() as camera:
            means = []
            for bright in True, False, True, False:
                illuminate(bright)
                means.append(fresh_frame(camera).pixels.mean())
        # Stale frames make the ratio of bright to dark 1 or less. A margin of 20 % keeps noise from
        # passing the test, and still allows a weak lamp on a bright background.
        assert min(means[::2]) > 1.2 * max(means[1::2]), "Empty the queue, or trigger each frame."

    def test_frames_are_whole_counts_in_the_low_bits(self, open_device: Opener) -> None:
        with open_device() as camera:
            pixels = camera.grab().pixels
            assert pixels.shape == camera.shape, f"A frame has the shape {pixels.shape}."
            assert pixels.dtype.kind in "ui", f"A frame holds {pixels.dtype}."
            assert 0 <= pixels.min() <= pixels.max() < 2**camera.bit_depth, "Shift the counts down."
            assert min(camera.origin) >= 0, "origin is the sensor's (row, column)."

    def test_a_frame_is_the_callers_to_keep(self, open_device: Opener) -> None:
        with open_device() as camera:
            first = camera.grab().pixels
            kept = first.copy()
            later = [camera.grab().pixels for _ in range(3)]
            assert not any(np.shares_memory(first, one) for one in later), "Copy the buffer."
        assert np.array_equal(first, kept), "Copy the buffer."

    def test_a_fresh_frame_comes_after_a_pause(self, open_device: Opener) -> None:
        with open_device() as camera:
            camera.grab()
            # In 50 ms, a camera that runs freely at video rate queues a frame or more.
            camera.clock.wait_until(camera.clock.now() + 0.05)
            fresh_frame(camera)

    def test_an_exposure_is_the_nearest_that_it_has(self, open_device: Opener) -> None:
        with open_device() as camera:
            taken = [camera.set_exposure(seconds) for seconds in (1e-9, 1e-3, 4e-3, 1e6, 1e-3)]
            assert 0 < taken[0] <= taken[1] <= taken[2] <= taken[3] < 1e6, (
                f"Give the nearest in its range, not {taken} s."
            )
            # The limit of 0.5 s allows a slow camera, and catches a driver that returns
            # milliseconds.
            assert taken[4] == taken[1] < 0.5, f"It gave {taken[1]} and {taken[4]} s for 1 ms."
            with suppress(InputError):
                assert camera.set_exposure(0) > 0, "Refuse zero, or give the shortest."
            camera.grab()


class PowerMeterContract(DeviceContract):
    """The pytest tests that every power meter driver must pass.

    Derive a test class, and give it a fixture ``open_device`` that returns a function that opens
    your power meter.
    """

    _kind = PowerMeter

    def _use(self, device: PowerMeter) -> float:
        return device.read()

    def test_a_reading_is_a_number_of_watts(self, open_device: Opener) -> None:
        with open_device() as meter:
            for reading in (meter.read() for _ in range(3)):
                assert isinstance(reading, float), f"It read a {type(reading).__name__}."
                # An offset can make a dark reading slightly negative. A reading below -1 mW or
                # above 1 kW is far more likely to be in dBm, or to be a code for "out of range".
                assert -1e-3 < reading < 1e3, f"It read {reading} W."


class LightContract(DeviceContract):
    """The pytest tests that every driver of a laser or a shutter must pass.

    Derive a test class, and give it a fixture ``open_device`` that returns a function that opens
    your light. Override the fixture ``observe`` to test the switching. The tests switch the light
    on.
    """

    _kind = Light

    def _use(self, device: Light) -> None:
        device.switch(device.safe_on)

    def test_it_switches_and_ends_in_its_safe_state(
        self, open_device: Opener, observe: Observer
    ) -> None:
        if observe is None:
            pytest.skip("the fixture observe does not tell whether the light is on")
        with open_device() as light:
            for on in True, False, not light.safe_on:
                light.switch(on)
                light.clock.wait_until(light.clock.now() + light.latency + light.settle_time)
                assert observe() == on, f"switch({on}) had no effect."
        assert observe() == light.safe_on, "close must call make_safe."


class ChannelContract(DeviceContract):
    """The pytest tests that every driver of a turbulence generator must pass.

    Derive a test class, and give it a fixture ``open_device`` that returns a function that opens
    your ``Channel``.
    """

    _kind = Channel

    def _use(self, device: Channel) -> None:
        for realization in 0, 1, None:
            device.select(realization)


def fresh_frame(camera: Camera) -> Frame:
    """Return the first frame whose exposure began after this call, or fail the test."""
    moment = camera.clock.now()
    camera.clock.wait_until(moment + camera.latency)
    # 32 frames empty a usual queue, and a wrong driver cannot hang the test.
    for _ in range(32):
        frame = camera.grab()
        assert frame.started <= camera.clock.now(), "Take times from the camera's clock."
        if frame.started >= moment - ROUNDING:
            return frame
    pytest.fail("After 32 frames, none had begun after the pause.")


def random_levels(slm: SLM, rng: np.random.Generator) -> Any:
    """Return random grey levels for the whole panel, indexed ``[x, y]``."""
    return rng.integers(0, 2**slm.bit_depth, slm.shape[::-1], level_type(slm.bit_depth))
