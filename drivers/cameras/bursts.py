"""Triggered bursts for GenICam cameras: one frame for each pulse of a modulator's sequence."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from numpy.typing import NDArray

from hwtoolkit.drivers.base import failing
from hwtoolkit.drivers.cameras.features import Features
from hwtoolkit.drivers.cameras.genicam import GenICamCamera, GenICamOptions
from hwtoolkit.drivers.cameras.trigger_features import (
    allow_overlap,
    count_pulses,
    exposure_lag,
    frame_time,
)
from hwtoolkit.drivers.registry import PULSE_SOURCE, DeviceConfig
from hwtoolkit.drivers.sequences import Burst, TriggeredCamera
from hwtoolkit.errors import DeviceError, InputError

# The most frames, and the most bytes, that a burst's buffers take. Longer bursts would save no
# time, and some transport layers refuse more buffers.
_MOST_FRAMES, _MOST_BYTES = 1000, 2**27
_SURPLUS = 4  # buffers beyond a burst's length; one surplus frame is enough to reject a burst
_JITTER = 0.02  # seconds by which a busy computer may deliver a frame late; Windows ticks at 16 ms
# A frame that a false pulse has pushed out of its burst arrives one period after the frame before.
# This many periods of silence show that there is no such frame.
_SILENCE = 1.5
# The seconds between starting the stream and the first trigger, for a camera that cannot tell when
# it is ready. This round value leaves it time to arm, and is spent only when the stream starts.
ARMING = 0.05
_DRIFT = 1e-3  # the camera's and the computer's clocks differ in rate by far less than this share


@dataclass(frozen=True)
class Delivery:
    """A buffer from the camera. ``pixels`` is None if the frame failed or is incomplete.

    ``stamp`` is in seconds on the camera's clock, and ``number`` is the camera's count of frames.
    Each is None if the camera does not give it.
    """

    pixels: NDArray[Any] | None
    stamp: float | None = None
    number: int | None = None


class BurstCamera(GenICamCamera, TriggeredCamera):
    """A GenICam camera that also takes bursts, if its trigger is a hardware line.

    Restarting the stream is slow, but drops every frame that is on its way. So the stream stays
    open between bursts only after a flawless burst with time stamps, which reveal a late frame.
    """

    def __init__(self, config: DeviceConfig) -> None:
        self._config = config
        self._buffers = 0  # the buffers of the stream that is open for bursts
        self._armed: tuple[int, float] | None = None  # the burst's length, and the time of arm
        self._last: tuple[float, float] | None = None  # a flawless burst's last stamp and arrival
        self._lateness: float | None = None  # the seconds that the last burst took after its end
        self._times: dict[float, tuple[float, float]] = {}  # frame time and lag, by exposure
        self._pulses = 0  # the reading of the camera's counter after the last burst
        super().__init__(config)

    @abstractmethod
    def _start_burst(self, buffers: int) -> None:
        """Start the stopped stream with this many buffers, and wait until a pulse gives a frame."""

    @abstractmethod
    def _receive(self, timeout: float) -> Delivery | None:
        """Return a copy of the oldest buffer, or None if none comes in ``timeout`` seconds."""

    def _configure(self, features: Features, options: GenICamOptions) -> None:
        super()._configure(features, options)
        self._options = options
        if self._trigger == "hardware":
            rows, columns = self._raw_shape
            self.longest_burst = min(max(_MOST_BYTES // (2 * rows * columns), 1), _MOST_FRAMES)
            allow_overlap(features, options)
            self._counts_pulses = count_pulses(features, options)

    def shortest_period(self) -> float:
        self._require_open()
        frame, lag = self._frame_time_and_lag()
        # Every row must finish its exposure before the modulator shows the next pattern.
        return max(frame, self._settle_time() + lag + self._exposure)

    def arm(self, count: int) -> None:
        self._require_open()
        if not self.longest_burst:
            raise InputError('A burst needs pulses on a wire. Set camera.trigger = "hardware".')
        if not 1 <= count <= self.longest_burst:
            raise InputError(
                f"A burst of {self.identity} has 1 to {self.longest_burst} frames, and not "
                f"{count}. Take the frames in several bursts."
            )
        last, self._last, self._armed = self._last, None, None
        with failing(f"{self.identity} could not be armed"):
            if last is None or count + _SURPLUS > self._buffers or self._receive(0) is not None:
                buffers, last = max(count + _SURPLUS, self._buffers), None
                self._end_bursts()
                self._buffers = buffers
                self._start_burst(buffers)
                self._pulses = self._read_counter()
        now = self.clock.now()
        # The camera's clock has passed this time by now, so an earlier stamp marks an old frame.
        self._oldest = -math.inf if last is None else last[0] + (now - last[1]) * (1 - _DRIFT)
        self._armed = count, now

    def collect(self, end: float) -> Burst:
        self._require_open()
        if self._armed is None:
            raise DeviceError(f"{self.identity} is not armed. Call arm before each collect.")
        (count, armed), self._armed = self._armed, None
        with failing(f"{self.identity} gave no burst"):
            deliveries, arrival = self._gather(count, armed, end)
            before, self._pulses = self._pulses, self._read_counter()
        sound = [one for one in deliveries if one.pixels is not None]
        frames = [self._counts(one.pixels) for one in deliveries if one.pixels is not None]
        stamps = [one.stamp for one in sound if one.stamp is not None]
        stamped = self._options.time_stamps and len(stamps) == len(frames) > 0
        lost = max(_skipped(deliveries), self._pulses - before - len(deliveries))
        damaged = len(deliveries) - len(frames) + lost
        if stamped and len(frames) == count and not damaged:
            self._last = stamps[-1], arrival
        return Burst(frames, stamps if stamped else None, damaged)

    def _gather(self, count: int, armed: float, end: float) -> tuple[list[Delivery], float]:
        """Return the buffers of a burst, and the time by which the last had arrived."""
        deliveries: list[Delivery] = []
        frame, _ = self._frame_time_and_lag()
        patience = _JITTER + 2 * (frame + (self._lateness or 0))
        arrival = due = max(end, self.clock.now())
        while len(deliveries) < count + _SURPLUS:
            if len(deliveries) >= count:
                silence = _SILENCE * max((end - armed) / count, frame)
                # Without steps between stamps, only a surplus frame reveals a false pulse.
                if count == 1 or deliveries[-1].stamp is None or not self._options.time_stamps:
                    silence += _JITTER
                self.clock.wait_until(max(end, arrival + silence))
                limit = 0.0
            elif deliveries or self._lateness is not None:
                limit = max(end, arrival) + patience
            else:  # the time that frames take to reach this computer is not known yet
                limit = due + self._frame_timeout
            if (delivery := self._receive(max(limit - self.clock.now(), 0))) is None:
                break
            if delivery.stamp is None or delivery.stamp >= self._oldest:
                deliveries.append(delivery)
                arrival = self.clock.now()
        if len(deliveries) == count:
            self._lateness = max(arrival - due, 0)
        elif not deliveries and count > 1:  # more likely slow frames than lost pulses
            self._lateness = None
        return deliveries, arrival

    def _expose(self, seconds: float) -> float:
        exposure = super()._expose(seconds)
        if exposure != self._exposure:  # an open stream may give one more frame of the old exposure
            self._last = None
        return exposure

    def _capture(self) -> NDArray[Any]:
        if self._buffers:
            self._end_bursts()
        return super()._capture()

    def _wait_until_armed(self) -> None:
        """Wait until a stream that has just started takes a trigger."""
        features, clock = self._features, self.clock
        if "FrameTriggerWait" not in features.choices("AcquisitionStatusSelector"):
            clock.wait_until(clock.now() + ARMING)
            return
        features.set("AcquisitionStatusSelector", "FrameTriggerWait")
        deadline = clock.now() + self._frame_timeout
        while not features.get("AcquisitionStatus"):
            if clock.now() > deadline:
                raise DeviceError(
                    f"{self.identity} did not get ready for a trigger. Check that no pulses reach "
                    f"{self._line} from another source, or lengthen camera.timeout."
                )

    def _end_bursts(self) -> None:
        """Stop the stream, which drops its frames."""
        self._buffers, self._armed, self._last = 0, None, None
        with failing(f"{self.identity} gave no frame"):
            self._stop()

    def _read_counter(self) -> int:
        """Return the camera's count of pulses, or 0 if it does not count them."""
        return int(self._features.get("CounterValue")) if self._counts_pulses else 0

    def _settle_time(self) -> float:
        """Return the modulator's settling time, which a calibration may have changed."""
        source = self._config.shared.get(PULSE_SOURCE)
        if slm := source and source():
            return float(slm.settle_time)
        return float(self._config.bench.get("slm", {}).get("settle_time", 0))

    def _frame_time_and_lag(self) -> tuple[float, float]:
        """Return the seconds for a frame, and those from a pulse until every row is exposing."""
        if self._exposure not in self._times:
            with failing(f"The frame rate of {self.identity} could not be read"):
                frame = frame_time(self._features, self._exposure)
                lag = exposure_lag(self._features, self._options, frame)
            self._times = {self._exposure: (frame, lag)}
        return self._times[self._exposure]


def _skipped(deliveries: list[Delivery]) -> int:
    """Count the frames that the camera took but that never arrived, from gaps in their numbers."""
    numbers = [
        (place, one.number) for place, one in enumerate(deliveries) if one.number is not None
    ]
    # A number that wraps around, as at 65535 on GigE, gives a negative gap.
    return sum(max(b - a - (j - i), 0) for (i, a), (j, b) in pairwise(numbers))
