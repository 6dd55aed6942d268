"""The acquisition for a modulator that plays uploaded patterns and triggers the camera.

A lost pulse pairs every later frame with the wrong pattern, and the frames' numbers do not show it.
So a burst counts only if it has exactly one sound frame for each pattern, at even steps of time.
"""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from hwtoolkit.drivers.clock import VirtualClock
from hwtoolkit.drivers.sequences import Burst, SequenceSLM, TriggeredCamera
from hwtoolkit.errors import DeviceError
from hwtoolkit.measurement.acquisition.base import Capture, Pattern
from hwtoolkit.measurement.acquisition.frames import checked_frame
from hwtoolkit.measurement.acquisition.stepwise import StepwiseAcquisition
from hwtoolkit.measurement.acquisition.uploads import release_unwanted, uploaded
from hwtoolkit.measurement.bench import Bench
from hwtoolkit.optics.arrays import Integers
from hwtoolkit.results.records import Flag

# Patterns in a block. A start's own time is then a few per cent, and the holograms take 130 MB.
_LONGEST_BLOCK = 256
_MOST_PIXELS = 1 << 25  # in the frames of a block, which take 64 MB
_LONGEST_BURST = 1.0  # seconds, for which a user can wait for Ctrl-C or the window
_UNEVEN = 0.1  # of the period; a camera starts to expose within a few microseconds of its pulse
_FAILURES = 20  # in a row; eight shorten a block to one pattern, which then has twelve tries
# A camera that is still busy misses every second pulse, which no bad cable does so evenly.
_FEWEST_TO_TELL = 6  # pulses
_SLOWER = 1.5  # times the period; a few such steps suit any camera, and overshoot only a little
_SLOWEST = 30  # times the period; no camera misjudges its own speed by more


class TriggeredAcquisition(StepwiseAcquisition):
    """Takes the frames of many patterns in one burst. A spoiled burst is taken again in parts.

    A single pattern is shown and captured as on any other bench.
    """

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        slm, camera = bench.slm, bench.camera
        assert isinstance(slm, SequenceSLM)
        assert isinstance(camera, TriggeredCamera)
        self._slm, self._camera = slm, camera
        frames = max(_MOST_PIXELS // math.prod(camera.shape), 1)
        self.block_size = min(slm.capacity, camera.longest_burst, frames, _LONGEST_BLOCK)
        self._longest, self._trusted, self._slowing = self.block_size, self.block_size, 1.0
        self._halted_on: Pattern | None = None

    @classmethod
    def suits(cls, bench: Bench) -> bool:
        settings, slm = bench.settings, bench.slm
        # A projection changes two panels, and moving air on a panel is drawn anew for each frame.
        redrawn = settings.turbulence.source != "link" and bench.turbulence.wind_speed > 0
        if settings.camera.trigger != "hardware" or settings.receiver.traits.projects or redrawn:
            return False
        plays = isinstance(slm, SequenceSLM) and slm.capacity > 1
        camera = bench.camera
        return plays and isinstance(camera, TriggeredCamera) and camera.longest_burst > 1

    def acquire(
        self, patterns: Sequence[Pattern], upcoming: Iterable[Pattern] = ()
    ) -> Iterator[Capture]:
        if len(patterns) == 1:
            yield from super().acquire(patterns)
            return
        for start in range(0, len(patterns), self.block_size):
            yield from self._captures(patterns[start : start + self.block_size])

    def frame(self) -> Integers:
        self._resume_pulses()
        return super().frame()

    def set_exposure(self, seconds: float) -> float:
        self._resume_pulses()
        return super().set_exposure(seconds)

    def idle_time(self) -> float:
        # A second thread would get free time while a simulator holds the bench's clock still.
        return math.inf if isinstance(self.clock, VirtualClock) else 0.0

    def _resume_pulses(self) -> None:
        """Show the last burst's last pattern if the SLM is halted. A single frame needs pulses."""
        if self.shown is None and self._halted_on is not None:
            self.display(self._halted_on)

    def _captures(self, patterns: Sequence[Pattern]) -> list[Capture]:
        """Return a capture of each pattern. Bursts get shorter while they fail."""
        self._slm.halt()
        self.shown, self._halted_on = None, patterns[-1]
        sequence, left = uploaded(self._slm, patterns), range(len(patterns))
        captures: list[Capture] = []
        failures = repeated_to = 0
        while left:
            period = self._period()
            part = left[: min(self._longest, max(int(_LONGEST_BURST / period), 1))]
            burst, exposed = self._burst(sequence, period, part)
            if (fault := _fault(burst, len(part), period)) is None:
                for number, frame in enumerate(burst.frames):
                    flags = Flag.REPEATED if part[number] < repeated_to else Flag(0)
                    values, time = checked_frame(self._camera, frame), exposed + number * period
                    captures.append(Capture(values, self.exposure, time, flags=flags))
                left, failures = left[len(part) :], 0
                self._longest = min(self._longest + self._longest // 4 + 1, self._trusted)
                continue
            failures, repeated_to = failures + 1, max(repeated_to, part.stop)
            if failures == _FAILURES:
                raise DeviceError(
                    f"The camera's frames did not match the SLM's pulses {_FAILURES} times in a "
                    f"row: {fault}. Check the cable from the SLM's trigger output, and the "
                    "camera's trigger line and edge."
                )
            busy = len(part) >= _FEWEST_TO_TELL and 0 < len(burst.frames) <= (len(part) + 1) // 2
            if burst.stamps is None and len(burst.frames) > len(part):
                # Without stamps, one such false pulse could hide a lost one in any longer burst.
                self._longest = self._trusted = 1
            elif busy and self._slowing < _SLOWEST:
                self._slowing *= _SLOWER
            else:
                self._longest = max(len(part) // 2, 1)
            self._slm.halt()
        return captures

    def _period(self) -> float:
        """Return the seconds for each pattern, which stays up until its exposure is over."""
        slm, camera = self._slm, self._camera
        needed = slm.shortest_period, camera.shortest_period(), slm.settle_time + self.exposure
        return self._slowing * max(needed)

    def _burst(self, sequence: int, period: float, part: range) -> tuple[Burst, float]:
        """Play a part of a sequence. Return its frames, and when the first exposure ended."""
        if self.bench.on_pattern is not None:
            for _ in part:
                self.bench.on_pattern()
        self._camera.arm(len(part))
        exposed = self._slm.start(sequence, period, part) + self._slm.settle_time + self.exposure
        release_unwanted(self._slm)  # now, when there is nothing else to do
        if self.meanwhile is not None:
            self.meanwhile()
        burst = self._camera.collect(exposed + (len(part) - 1) * period)
        self._slm.confirm()
        return burst, exposed


def _fault(burst: Burst, count: int, period: float) -> str | None:
    """Say why a burst's frames may not belong to ``count`` patterns, or return None if they do."""
    if burst.damaged:
        return f"{burst.damaged} of {count} frames were damaged"
    if len(burst.frames) != count:
        return f"{count} pulse{'s' * (count > 1)} gave {len(burst.frames)} frames"
    # A false pulse can make up for a lost one, but it comes at the wrong time.
    if burst.stamps is not None and (abs(np.diff(burst.stamps) - period) > _UNEVEN * period).any():
        return "the frames did not come at the pulses' times"
    return None
