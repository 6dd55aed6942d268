"""Measuring a block of columns again, when something passing has spoiled it."""

from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np

from hwtoolkit.measurement.likeness import Likeness
from hwtoolkit.measurement.readings import Launch, MeasuredColumn, Reading
from hwtoolkit.measurement.receivers.base import Receiver
from hwtoolkit.results.records import Flag
from hwtoolkit.threads import overlapped

Captured = Callable[[], list[MeasuredColumn]]  # works out a block's columns, on any thread

_REPEATS = 2  # a fault that outlasts three tries is not a passing one
_LOOKED_BACK = 8  # columns; a queue of more frames is found by the pilots
_BLOCKED = 0.01  # of the launched power; a fade in the air hardly ever goes so deep


class Repeater:
    """Repeats a block whose frames were stale, dark or disturbed, and flags it if that is no help.

    A faint or saturated column is only flagged, since repeats would trim the air's statistics.

    Parameters
    ----------
    period
        The number of rows after which the same holograms come round.
    """

    def __init__(self, receiver: Receiver, period: int, likeness: Likeness) -> None:
        self._receiver, self._likeness, self._pilot = receiver, likeness, receiver.last_pilot
        self._period, self._chronic = period, [False] * period
        self._recent: deque[tuple[int, Launch, Reading]] = deque(maxlen=_LOOKED_BACK)

    def columns(
        self, rows: range, capture: Callable[[range], Iterator[Captured]]
    ) -> Generator[MeasuredColumn, None, None]:
        """Yield a column for each row. Each block is worked out while the next is captured."""
        repeats = 0
        while rows:
            with closing(overlapped(capture(rows), self._receiver.acquisition.idle_time)) as blocks:
                for block in blocks:
                    places = [row % self._period for row in rows[: len(block)]]
                    judged = {
                        place: self._flagged(column, place, repeats > 0)
                        for place, column in zip(places, block, strict=True)
                    }
                    fresh = (
                        _spoiled(judged[place]) for place in places if not self._chronic[place]
                    )
                    if repeats < _REPEATS and any(fresh):
                        repeats += 1
                        break
                    repeats, rows = 0, rows[len(block) :]
                    for place, column in judged.items():
                        self._chronic[place] = _spoiled(column)
                        self._remember(place, column)
                        yield column
            if repeats:
                self._receiver.flush(block[0].launch)

    def note(self, columns: list[MeasuredColumn]) -> None:
        """Remember columns that were measured in between, since a stale frame may show them."""
        for column in columns:
            self._remember(-1, column)
        self._pilot = None if columns else self._pilot

    def _remember(self, place: int, column: MeasuredColumn) -> None:
        """Keep a column for comparisons, which need neither its hologram nor its frame."""
        self._recent.append((place, column.launch.undrawn(), column.reading.frameless()))

    def _flagged(self, column: MeasuredColumn, place: int, repeated: bool) -> MeasuredColumn:
        """Return a column with the flags that only its neighbours and its history can tell."""
        reading, pilot, self._pilot = column.reading, self._pilot, None
        earlier = [pilot] if pilot else [one[1:] for one in self._recent if one[0] != place]
        stale = not reading.flags & Flag.WEAK and any(
            self._likeness.too_alike((column.launch, reading), one) for one in earlier
        )
        if not (stale or repeated):
            return column
        flags = reading.flags | Flag(Flag.STALE * stale | Flag.REPEATED * repeated)
        values = replace(column.values, flags=np.array([flags], np.uint16))
        return replace(column, reading=replace(reading, flags=flags), values=values)


def blocked(column: MeasuredColumn) -> bool:
    """Tell whether next to nothing of a launch arrived."""
    return bool(column.reading.flags & Flag.WEAK and column.values.received[0] < _BLOCKED)


def _spoiled(column: MeasuredColumn) -> bool:
    return blocked(column) or bool(column.reading.flags & (Flag.STALE | Flag.DISTURBED))
