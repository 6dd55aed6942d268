"""A simulated modulator's memory of sequences, and the wire from its pulses to the camera.

The times are those of a DMD controller and a fast camera on USB 3.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hwtoolkit.drivers.clock import Clock
from hwtoolkit.errors import DeviceError
from hwtoolkit.optics.arrays import Integers

CAPACITY = 43_690  # binary pictures of 1024 x 768 in 4 GB
SHORTEST_PERIOD = 44e-6  # seconds, in which a controller loads all mirrors
LONGEST_BURST = 4096  # frames that the camera's buffers hold
_COMMAND = 2.5e-4  # seconds for a command and its answer
_COMMANDS_TO_LOAD, _COMMANDS_TO_START = 3, 2  # allocate, format and send; set the timing and start
_COMMANDS_TO_WRITE = 3  # halt, send and start
TRANSFER_TIME = 5e-4  # seconds from the end of a read-out until the program has the frame
MISSING_TIME = 5e-3  # seconds for which a driver waits for a frame that never comes


@dataclass(frozen=True, eq=False)
class Playing:
    """Some packed patterns of which one appears every ``period``, from the time ``first``."""

    pictures: Sequence[NDArray[np.uint8]]
    first: float
    period: float


class Sequencer:
    """Holds and plays sequences of binary patterns. ``table`` is the bench file's [sim].

    Attributes
    ----------
    playing
        What was last started, until the camera has taken it or it is halted.
    pulsing
        Whether a single pattern is up, whose pulses go on.
    """

    def __init__(self, table: Mapping[str, Any], clock: Clock, seed: int) -> None:
        self._clock, self._upload_time = clock, table.get("upload_time", 2.5e-4)
        self._lost, self._stray = table.get("lost_pulses", 0), table.get("stray_pulses", 0)
        self._rng = np.random.default_rng([seed, 1])
        self._sequences: dict[int, list[NDArray[np.uint8]]] = {}
        self._numbers = 0
        self.playing: Playing | None = None
        self.pulsing = True

    def upload(self, patterns: Sequence[Integers]) -> int:
        """Keep some patterns, and return their sequence's number once their transfer is over."""
        if len(patterns) + sum(map(len, self._sequences.values())) > CAPACITY:
            raise DeviceError("The SLM's memory is full. Release a sequence first.")
        self._numbers += 1
        # A real driver packs the bits too, so this is no work of the simulator's own.
        self._sequences[self._numbers] = [np.packbits(levels, axis=1) for levels in patterns]
        self._wait(_COMMANDS_TO_LOAD * _COMMAND + len(patterns) * self._upload_time)
        return self._numbers

    def write(self) -> None:
        """End any sequence, and let the time pass in which a single pattern is loaded."""
        self.playing, self.pulsing = None, True
        self._wait(_COMMANDS_TO_WRITE * _COMMAND + self._upload_time)

    def start(self, sequence: int, period: float, part: range, latency: float) -> float:
        """Start a part of a sequence, and return when its first pattern starts to appear."""
        if sequence not in self._sequences or period < SHORTEST_PERIOD:
            raise DeviceError(f"The SLM cannot play sequence {sequence} at {period:g} s a pattern.")
        self._wait(_COMMANDS_TO_START * _COMMAND)
        pictures = self._sequences[sequence][part.start : part.stop]
        self.playing = Playing(pictures, self._clock.now() + latency, period)
        return self.playing.first

    def halt(self) -> None:
        """Stop the sequence that is playing."""
        self.playing, self.pulsing = None, False
        self._wait(_COMMAND)

    def release(self, sequence: int) -> None:
        """Forget a sequence."""
        del self._sequences[sequence]
        self._wait(_COMMAND)

    def triggers(self, playing: Playing, delay: float, busy: float) -> Iterator[float]:
        """Yield the times at which a camera starts a frame. It is ``busy`` for so long after each.

        Each pattern's pulse comes ``delay`` after the pattern. Some are lost, and some are false.
        """
        starts = playing.first + playing.period * np.arange(count := len(playing.pictures))
        kept, stray, within = self._rng.random((3, count))
        false = (starts + playing.period * within)[stray < self._stray]
        ready = -math.inf
        for pulse in np.sort(np.append((starts + delay)[kept >= self._lost], false)).tolist():
            if pulse >= ready:
                ready = pulse + busy * (1 - 1e-6)  # so that rounding loses no pulse
                yield pulse

    def _wait(self, seconds: float) -> None:
        self._clock.wait_until(self._clock.now() + seconds)
