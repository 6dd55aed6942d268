"""Adapting on a bench that takes a whole matrix in one burst, so that it can follow a wind."""

import gc
import statistics
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from hwtoolkit.measurement.acquisition.registry import open_acquisition
from hwtoolkit.measurement.adapter import Adapter
from hwtoolkit.measurement.bench import Bench
from hwtoolkit.measurement.burst_matrix import burst_columns, take_burst, take_matrices
from hwtoolkit.measurement.readings import Launch, MeasuredColumn
from hwtoolkit.measurement.receivers.offaxis import OffAxisReceiver
from hwtoolkit.measurement.repeats import Repeater
from hwtoolkit.optics.arrays import Complexes
from hwtoolkit.optics.forecast import MATRICES, forecast
from hwtoolkit.optics.modes.base import Modes
from hwtoolkit.results.records import Flag

_REHEARSALS = 2  # the first compiles loops and settles the exposure, and the second is timed
_TRIES = 3  # a computer that is late three times in a row is busy, and waiting would not help
_LATE = 1.5  # times the usual delay, which already costs a forecast about 7 dB
_TIMED = 5  # delays; their median ignores a stall of the computer, and follows a lasting change


class BurstAdapter(Adapter):
    """Adapts to a forecast of the matrix, for the moment at which the adapted modes will be sent.

    The first ``learn`` begins as on any bench, which loads the basis and finds the warnings. Each
    ``learn`` then takes a few matrices in bursts, and draws the adapted holograms at once.
    """

    def __init__(self, bench: Bench, basis: Modes, count: int) -> None:
        super().__init__(bench, basis, count)
        self._launches: list[Launch] = []
        self._quick = self._rehearsed = False
        # The seconds from a burst's end until the holograms are drawn, and until they are seen.
        self._drawn, self._seen = deque[float](maxlen=_TIMED), deque[float](maxlen=_TIMED)
        self._ended: float | None = None  # the end of the last burst, until a round has used it

    @property
    def follows_wind(self) -> bool:
        return self._quick

    def learn(self, realization: int) -> Iterator[float]:
        if not self._rehearsed:
            yield from self._rehearse(realization)
        elif not self._quick:
            yield from super().learn(realization)
        if not self._quick:
            return
        yield 1
        for _ in range(_TRIES):  # stale modes are not sent, if the computer has stalled
            usual, moment = statistics.median(self._drawn), statistics.median(self._seen)
            change = self._aim(realization, moment)
            if self._drawn[-1] < _LATE * usual:
                break
        self._note_change(change)

    def columns(
        self, adapted: Sequence[bool], realization: int, repeater: Repeater
    ) -> Iterator[MeasuredColumn]:
        """Measure the modes as an ``Adapter`` does, but all modes of one kind in one burst."""
        if not self._quick:
            return super().columns(adapted, realization, repeater)
        kinds = []
        for number, own in enumerate(adapted):
            rows = range(number * self.count, (number + 1) * self.count)
            with _without_garbage_collection():
                kinds.append(list(self._columns([own], rows, realization, repeater)))
            if own and self._ended is not None:
                self._seen.append(np.mean([one.reading.time for one in kinds[-1]]) - self._ended)
                self._ended = None
        return (column for turn in zip(*kinds, strict=True) for column in turn)

    def _rehearse(self, realization: int) -> Generator[float, None, None]:
        """Learn as on any bench. If bursts can serve, also time the way from a burst to a round."""
        yield from super().learn(realization)
        receiver, self._rehearsed = self.scan.receiver, True
        fits = 1 < len(self._order) < receiver.acquisition.block_size
        self._quick = isinstance(receiver, OffAxisReceiver) and fits and self._modes_tie
        if not self._quick:
            return
        self._change = 0  # the forecast allows for a steady change, and tells of any other
        for _ in range(_REHEARSALS):
            self._drawn.clear()
            self._seen.clear()
            self._aim(realization, None)
            self.columns([True], realization, self.scan.repeater(self.count))
            yield 1

    def _aim(self, realization: int, delay: float | None) -> float:
        """Measure the basis, and draw the holograms that will suit ``delay`` seconds after that.

        Without a delay, a single matrix is taken as it is. The result is the share of the light
        that the holograms may not suit.
        """
        scan, began = self.scan, self.scan.prepare_air(realization)
        if not self._launches or self._launches[0].realization != realization:
            # Holograms that carry a screen hold for one realization only.
            # The first modes weigh most in the adapted modes, so they are measured last.
            anchor, *others = self._order
            order = [anchor, *sorted(others, key=lambda one: (-one[0], one[1])), anchor]
            self._launches = [self._launch_basis(*one, realization) for one in order]
        with _without_garbage_collection():
            matrices = take_matrices(scan, self._launches, 1 if delay is None else MATRICES)
            transfers, times = [one.transfer for one in matrices], [one.times for one in matrices]
            ended, transfer, change = float(times[-1].max()), transfers[-1], 0.0
            if delay is not None:
                transfer, change = forecast(transfers, times, ended + delay)
            self._adapt_to(transfer, began, realization)
            for index in range(self.count):
                _ = self._launch_adapted(index, realization).hologram
        self._drawn.append(scan.clock.now() - ended)
        self._ended = ended
        for matrix in matrices:
            self._flags |= matrix.flags & ~Flag.REPEATED.value
        return max(change, *(one.misfit for one in matrices))

    def _change_warning(self) -> str:
        if not self._quick:
            return super()._change_warning()
        return (
            f"A forecast of the matrix may have missed {self._change:.0%} of the light, so "
            "basis_transfer is only rough. The gain is measured, and holds. For more gain, use a "
            "smaller basis or faster devices; if the air is frozen, calibrate the bench."
        )

    def _arrived(self, launches: Sequence[Launch]) -> Complexes:
        if not self._quick:
            return super()._arrived(launches)
        return burst_columns(self.scan, launches, take_burst(self.scan, launches)).T


def open_adapter(bench: Bench, basis: Modes, count: int) -> Adapter:
    """Make a bench ready to adapt, in the way that suits its devices."""
    in_bursts = open_acquisition(bench).block_size > 1
    return (BurstAdapter if in_bursts else Adapter)(bench, basis, count)


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Put off Python's search for garbage, which can take as long as several matrices."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
