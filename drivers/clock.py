"""Time as devices see it."""

import time

_OVERSLEEP = 5e-4  # seconds; the last of a wait is spent awake, or fast devices would idle


class Clock:
    """Real time. Every instance reads the same seconds, from an arbitrary start."""

    def now(self) -> float:
        """The time in seconds."""
        return time.perf_counter()  # monotonic() ticks only every 16 ms on Windows

    def wait_until(self, moment: float) -> None:
        """Return no earlier than ``moment``."""
        while (left := moment - self.now()) > 0:
            if left > _OVERSLEEP:
                time.sleep(left - _OVERSLEEP)


class VirtualClock(Clock):
    """Time that passes only by waiting, and then at once. It starts at zero."""

    def __init__(self) -> None:
        self._now = 0.0

    def now(self) -> float:
        return self._now

    def wait_until(self, moment: float) -> None:
        self._now = max(self._now, moment)
