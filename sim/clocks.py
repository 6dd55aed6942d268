"""The clock of a simulated bench, which may count the real time that the program computes."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from hwtoolkit.drivers.clock import Clock, VirtualClock


class ComputingClock(VirtualClock):
    """A virtual clock on which real time passes too, except while the simulator works.

    Waiting still takes no real time. So the clock shows what real devices would make of the
    program's own speed.
    """

    def __init__(self) -> None:
        super().__init__()
        self._since: float | None = time.perf_counter()  # None while the clock is stopped

    def now(self) -> float:
        since = self._since
        return self._now if since is None else self._now + time.perf_counter() - since

    def wait_until(self, moment: float) -> None:
        self._now += max(moment - self.now(), 0)

    @contextmanager
    def stopped(self) -> Iterator[None]:
        """Keep the real time that the block takes off the clock."""
        running, self._now, self._since = self._since is not None, self.now(), None
        try:
            yield
        finally:
            self._since = time.perf_counter() if running else None


def table_clock(table: Mapping[str, Any]) -> Clock:
    """Return the clock that a [sim] table asks for."""
    if table["realtime"]:
        return Clock()
    return ComputingClock() if table.get("counts_computing") else VirtualClock()


@contextmanager
def simulating(clock: Clock) -> Iterator[None]:
    """Mark a block as the simulator's own work, which would take no time on a real bench."""
    if isinstance(clock, ComputingClock):
        with clock.stopped():
            yield
    else:
        yield
