"""The optional interfaces of devices that play and capture sequences of patterns.

A modulator holds the patterns in its own memory and sends a pulse for each. A wire takes the pulses
to the camera's trigger input. The caller halts the modulator, arms the camera, starts a sequence
and collects its frames, in that order.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from hwtoolkit.drivers.interfaces import SLM, Camera, Pixels


class SequenceSLM(SLM):
    """The interface of a modulator that plays patterns from its own memory, such as a DMD.

    The modulator sends one pulse for each pattern of a sequence, ``settle_time`` after the pattern
    starts to appear. A pattern from ``write`` ends any sequence and stays up with pulses that go
    on, so that a triggered camera can take single frames of that pattern.

    Attributes
    ----------
    capacity : int
        The number of patterns that the memory holds, besides the pattern from ``write``. A
        modulator with the capacity 0 is driven one pattern at a time.
    shortest_period : float
        The fewest seconds from one pattern to the next.
    """

    capacity: int = 0
    shortest_period: float = 0.0

    @abstractmethod
    def upload(self, patterns: Sequence[Pixels]) -> int:
        """Load a sequence of patterns into the modulator's memory, and return when it is there.

        Parameters
        ----------
        patterns : sequence of ndarray, shape (rows, columns)
            Grey levels as ``write`` takes them. Each may be made only when it is asked for, so a
            driver should read each pattern once and keep none.

        Returns
        -------
        int
            The number by which ``start`` and ``release`` know the sequence.

        Raises
        ------
        DeviceError
            If the modulator is closed, its memory is full, or the transfer failed.
        """

    @abstractmethod
    def start(self, sequence: int, period: float, part: range) -> float:
        """Start to play a part of a sequence once, without waiting for its end.

        Parameters
        ----------
        sequence : int
            The number that ``upload`` gave.
        period : float
            The seconds from one pattern to the next, at least ``shortest_period``. A driver may
            round them up to the next microsecond.
        part : range
            The places of the patterns to play, from 0 and in steps of 1.

        Returns
        -------
        float
            The latest time at which the first pattern starts to appear, in seconds on ``clock``.

        Raises
        ------
        DeviceError
            If the modulator is closed, or cannot play the sequence with this period.
        """

    @abstractmethod
    def halt(self) -> None:
        """Stop the pulses, and return after the last. The panel may then show anything."""

    @abstractmethod
    def release(self, sequence: int) -> None:
        """Free the memory of a sequence that is not playing.

        Parameters
        ----------
        sequence : int
            The number that ``upload`` gave.
        """


@dataclass(frozen=True, eq=False)
class Burst:
    """The frames that a triggered camera took since it was armed.

    Parameters
    ----------
    frames : sequence of ndarray of int, shape (rows, columns)
        The raw counts of each sound frame, in order. The caller may keep the arrays.
    stamps : sequence of float, optional
        The time of each frame, in seconds from any start, if the camera's own clock gives it.
    damaged : int, default 0
        The number of frames that arrived incomplete, or that the camera reports as lost.
    """

    frames: Sequence[Pixels]
    stamps: Sequence[float] | None = None
    damaged: int = 0


class TriggeredCamera(Camera):
    """The interface of a camera that takes one frame for each pulse on its trigger input.

    The methods work only with ``camera.trigger = "hardware"``.

    Attributes
    ----------
    longest_burst : int
        The most frames that ``arm`` may ask for. It is 0 for a camera that takes no bursts.
    """

    longest_burst: int = 0

    @abstractmethod
    def shortest_period(self) -> float:
        """Return the fewest seconds between pulses that give a frame each, at this exposure.

        Returns
        -------
        float
            The camera's own figure, or an estimate. The caller slows down if pulses get lost.
        """

    @abstractmethod
    def arm(self, count: int) -> None:
        """Drop all earlier frames, and return when the next pulse is sure to give a frame.

        Parameters
        ----------
        count : int
            The number of pulses that will come, up to ``longest_burst``.

        Raises
        ------
        DeviceError
            If the camera is closed, or cannot be made ready.
        """

    @abstractmethod
    def collect(self, end: float) -> Burst:
        """Wait for the frames of the pulses since ``arm``, and return all that came.

        Missing frames are no error, and surplus frames are returned too. The caller judges them.

        Parameters
        ----------
        end : float
            The time on ``clock`` by which the last exposure is over. The driver waits beyond that
            for frames that are still on their way.

        Returns
        -------
        Burst
            The frames, with their time stamps if the camera has any.

        Raises
        ------
        DeviceError
            If the camera is closed or unplugged.
        """
