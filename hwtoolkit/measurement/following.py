"""Measuring matrices while following the bench's drift.

Each column is stored as soon as it is measured. On a drifting bench, a batch of columns is then
tied together, and the store learns their gains. On a bench whose pilots were steady, the columns
are watched, so that a drift which begins later is still found.
"""

import math
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hwtoolkit.measurement.anchors import Anchor, Anchors
from hwtoolkit.measurement.loss import delivered_power
from hwtoolkit.measurement.readings import MeasuredColumn
from hwtoolkit.measurement.scan import MatrixScan, Store
from hwtoolkit.measurement.steadiness import CHANCE, LEAST_CHANGE, change_between
from hwtoolkit.optics.arrays import Complexes, Integers, intensity
from hwtoolkit.optics.modes.base import Modes
from hwtoolkit.results.drift import lasting_reason
from hwtoolkit.results.records import Columns, Drift, Flag, Tie, drift_of

_BATCH = 16  # columns that wait for their ties; a larger batch would make the progress jerky
_HELD_BYTES = 128 << 20  # of a matrix's frames; if ties are needed after all, the rest is retaken
# Beyond so many bytes, a bench that takes so many seconds for a column has the time to analyse each
# held frame at once, and need not keep the frame.
_FEW_BYTES, _SLOW = 1 << 20, 0.015
_SKETCHED = 32  # entries of a column; its brightest tell its gain nearly as well as all do
_VOUCHED = 4  # columns; the four pilots' frames speak for a run that is no longer than they are
_MOST_OFF_MODEL = 0.01  # of a diagonal entry; a smaller change of the gain is under -40 dB
_HARMLESS = Flag.REPEATED | Flag.WIDE | Flag.NONLINEAR  # such frames still repeat one another
_PATIENCE = 3  # matrices in a row whose ties fail, after which no more frames are spent on ties


@dataclass(frozen=True, eq=False)
class _Sketch:
    """The brightest entries of a column as it was measured, and the noise's share of them."""

    places: Integers
    entries: Complexes
    variance: float
    sound: bool

    @classmethod
    def of(cls, columns: Columns, row: int = 0) -> "_Sketch":
        entries, gain = columns.transfer[row], columns.drift["gain"][row]
        powers = intensity(entries)
        places = np.argpartition(-powers, min(_SKETCHED, len(powers) - 1))[:_SKETCHED]
        noise = columns.noise[row] * columns.received[row]
        if math.isnan(noise):  # the received power has no scale
            noise = columns.noise[row] * powers.sum() / max(columns.crosstalk[row].sum(), 1e-300)
        variance = noise / max(powers[places].sum(), 1e-300)
        sound = not Flag(int(columns.flags[row])) & ~_HARMLESS
        return cls(places, entries[places] * gain, variance, sound)

    def gain_of(self, column: Columns) -> complex:
        """Return the gain of another frame of the same field, over this frame's gain."""
        entries = column.transfer[0, self.places] * column.drift["gain"][0]
        shared = np.vdot(self.entries, entries)
        return complex(shared / intensity(self.entries).sum()) if shared else 1


def _differs(before: _Sketch, column: MeasuredColumn) -> bool:
    """Tell whether a field's gain is not what it was in an earlier frame."""
    error = math.sqrt(2 * before.variance)
    return abs(before.gain_of(column.values) - 1) > LEAST_CHANGE + CHANCE * error


class DriftFollower:
    """Yields the columns of a scan, and revises their drifts in the store that they go into.

    Parameters
    ----------
    earlier
        The columns of a run that is resumed.
    """

    def __init__(self, scan: MatrixScan, modes: Modes, earlier: Columns | None = None) -> None:
        self._scan, self._modes, self._earlier = scan, modes, earlier
        self._steadiness, self._count = scan.steadiness, len(scan.setup.labels)
        self._still = scan.receiver.bench.turbulence.still
        self._active = scan.tying and lasting_reason(scan.setup) is None
        # Both are by the row, and hold the newest column of each sent field.
        self._sketches: dict[int, _Sketch] = {}
        self._held: dict[int, MeasuredColumn] = {}
        self._diagonal: list[complex] = []
        self._anchors: tuple[int, Anchors] | None = None
        self._failed: list[int] = []  # the latest matrices in a row whose ties failed
        self._failure = Tie.CHANGED
        self._latest = -math.inf  # the time of the latest column that was watched
        self._odd = False  # whether the latest column differed from that of the matrix before

    def columns(self, rows: range, store: Store) -> Generator[MeasuredColumn, None, None]:
        """Yield a column for each row. The caller must store each before it asks for the next."""
        self._store, self._first = store, rows.start
        if not self._active:
            yield from self._scan.matrix_columns(rows)
            return
        if self._earlier is not None:
            self._take_over(self._earlier)
        if not self._steadiness.drifts:
            done = yield from self._watch(rows)
            if not self._steadiness.drifts and not self._vouched(rows):
                self._send_pilot_again()
            if self._steadiness.drifts:
                self._catch_up(done)
            rows = range(done, rows.stop)
        matrix: dict[int, tuple[Drift, Drift]] = {}
        for batch in self._batches(rows):
            held = []
            with closing(self._scan.matrix_columns(batch)) as columns:
                for column in columns:
                    held.append(column)
                    drift = drift_of(column.values.drift["gain"][0], math.nan, Tie.UNTIED)
                    yield replace(column, values=replace(column.values, drift=drift))
            store.revise(tied := dict(zip(batch, self._tie(held), strict=True)))
            matrix |= {
                row: (tied[row], one.values.drift) for row, one in zip(batch, held, strict=True)
            }
            if batch.stop % self._count == 0:
                self._rescale(matrix)
                matrix = {}

    def _rescale(self, matrix: dict[int, tuple[Drift, Drift]]) -> None:
        """Free a whole matrix of its anchor's own error, given each row's tied and untied drift."""
        if len(matrix) < self._count:
            return
        tied, untied = (np.concatenate(drifts) for drifts in zip(*matrix.values(), strict=True))
        ratios = np.abs(tied["gain"] / untied["gain"])[tied["tie"] == Tie.TIED]
        if (factor := self._steadiness.anchor_error(ratios)) != 1:
            tied["gain"] /= factor
            self._store.revise({row: tied[n : n + 1] for n, row in enumerate(matrix)})

    def _batches(self, rows: range) -> Iterator[range]:
        """Split rows into batches, none of which reaches into the next matrix."""
        while rows:
            size = min(_BATCH, self._count - rows.start % self._count)
            yield rows[:size]
            rows = rows[size:]

    def _watch(self, rows: range) -> Generator[MeasuredColumn, None, int]:
        """Yield columns while the bench looks steady, and return the first row that is left."""
        with closing(self._scan.matrix_columns(rows)) as columns:
            for row, column in zip(rows, columns, strict=True):
                self._held.pop(row - self._count, None)
                before = self._sketches.pop(row - self._count, None)
                spoiled = column.reading.flags & ~_HARMLESS
                if before is not None and before.sound and self._still and not spoiled:
                    # One odd frame may be a mishap, while a drift shows in the next column too.
                    odd = _differs(before, column)
                    self._steadiness.drifts |= odd and self._odd
                    self._odd = odd
                self._remember(row, column)
                yield column
                if self._steadiness.drifts:
                    return row + 1
        return rows.stop

    def _remember(self, row: int, column: MeasuredColumn) -> None:
        self._sketches[row], frame = _Sketch.of(column.values), column.reading.frame
        if row < self._count and self._scan.setup.paired:
            self._diagonal.append(column.values.transfer[0, row])
        size = column.values.transfer.nbytes + (0 if frame is None else frame.nbytes)
        reading, held = column.reading, (len(self._held) + 1) * size
        slow, self._latest = reading.time - self._latest > _SLOW, reading.time
        if held > _HELD_BYTES:
            return
        if slow and held > _FEW_BYTES:  # a tie needs only the photometry of the frame
            reading = reading.frameless(reading.photometry)
        self._held[row] = MeasuredColumn(column.launch.undrawn(), reading, column.values)

    def _vouched(self, rows: range) -> bool:
        """Tell whether the frames that were taken anyway show a steady bench up to the end.

        In still air, a second matrix repeats the first. And a bench that gives the diagonal of the
        empty system has not drifted. Through any other channel, a step of the phase between two
        columns looks just like a property of that channel.
        """
        if self._odd:
            return False
        if len(rows) <= _VOUCHED or (self._still and len(rows) >= 2 * self._count):
            return True
        if not self._still or len(self._diagonal) < self._count:
            return False
        diagonal = np.array(self._diagonal)
        if np.abs(np.angle(diagonal * diagonal[0].conjugate())).max() > _MOST_OFF_MODEL:
            return False
        passed = np.sqrt(delivered_power(self._scan.receiver.bench.settings, self._modes))
        return bool(np.abs(np.abs(diagonal) - passed).max() < _MOST_OFF_MODEL)

    def _send_pilot_again(self) -> None:
        """Note a drift if one more frame of the pilot differs from its frame before the run."""
        pilot = self._pilot
        again = self._scan.column(self._scan.pilot(None)).reading
        change, error = change_between(again, pilot.reading)
        self._steadiness.drifts = abs(change) > LEAST_CHANGE + CHANCE * error

    def _catch_up(self, done: int) -> None:
        """Tie the newest matrix after all, and give up the phases of those before it."""
        start = max((done - 1) // self._count * self._count, self._first)
        # In still air, each matrix but the one before the newest was confirmed by its successor.
        doubted = range(max(start - self._count if self._still else 0, self._first), start)
        marks = dict.fromkeys(doubted, drift_of(1, math.nan, Tie.LATE))
        self._store.revise(
            marks | dict.fromkeys(range(start, done), drift_of(1, math.nan, Tie.UNTIED))
        )
        self._tie_stored(range(start, done))

    def _tie_stored(self, rows: range) -> None:
        """Tie columns that are in the store. Those whose frames are gone are taken again."""
        for batch in self._batches(rows):
            gone = [row for row in batch if row not in self._held]
            fresh = dict(zip(gone, self._scan.once(map(self._scan.launch_row, gone)), strict=True))
            columns = [fresh.get(row) or self._held.pop(row) for row in batch]
            drifts = dict(zip(batch, self._tie(columns), strict=True))
            for row, column in fresh.items():
                drifts[row]["gain"] /= self._sketches[row].gain_of(column.values)
                drifts[row]["variance"] += 2 * min(self._sketches[row].variance, 1)
            self._store.revise(drifts)

    def _take_over(self, earlier: Columns) -> None:
        """Join the matrix that an earlier run left unfinished or untied."""
        done, ties = len(earlier), earlier.drift["tie"]
        start = (done - 1) // self._count * self._count
        untied = np.flatnonzero(ties[start:] == Tie.UNTIED) + start
        if not untied.size and done % self._count == 0:
            return
        self._sketches = {row: _Sketch.of(earlier, row) for row in range(start, done)}
        self._steadiness.drifts |= bool(ties[start:].any())
        if known := [row for row in self._sketches if ties[row] <= Tie.TIED]:
            row = min(
                known, key=lambda n: earlier.drift["variance"][n] + self._sketches[n].variance
            )
            sketch, column = self._sketches[row], self._scan.column(self._scan.launch_row(row))
            self._steadiness.drifts |= _differs(sketch, column)
            gain = earlier.drift["gain"][row] * sketch.gain_of(column.values)
            variance = earlier.drift["variance"][row] + 2 * sketch.variance
            first = Anchor(column.launch.field, column.reading, gain, variance)
            self._anchors = start // self._count, Anchors(self._scan, first)
        if untied.size:
            self._tie_stored(range(untied[0], untied[-1] + 1))

    def _tie(self, columns: Sequence[MeasuredColumn]) -> list[Drift]:
        """Return the drifts of some columns of one matrix."""
        matrix = columns[0].launch.realization or 0
        if matrix in self._failed or len(self._failed) >= _PATIENCE:
            gains = (column.values.drift["gain"][0] for column in columns)
            return [drift_of(gain, math.nan, self._failure) for gain in gains]
        if self._anchors is None or self._anchors[0] != matrix:
            self._anchors = matrix, Anchors(self._scan, self._first_anchor(matrix))
        drifts = self._anchors[1].tie(columns)
        ties = np.concatenate(drifts)["tie"]
        lost = ties[(ties == Tie.CHANGED) | (ties == Tie.SMEARED)]
        if 2 * len(lost) > len(ties):
            self._failed = [*self._failed, matrix] if matrix - 1 in self._failed else [matrix]
            self._failure = Tie(lost[0])
        return drifts

    def _first_anchor(self, matrix: int) -> Anchor | None:
        """Return the pilot as an anchor, unless a column serves as well and saves a frame.

        The pilot is known to arrive, while a whole batch of a grid's fields may be blocked.
        """
        if self._count > 1 and self._still and matrix == self._first // self._count:
            return self._pilot
        if self._count <= _BATCH:
            return None
        column = self._scan.column(self._scan.pilot(matrix))
        gain = column.values.drift["gain"][0]
        if self._still and self._steadiness.dims:  # which is more exact than one centre lobe
            change, _ = change_between(column.reading, self._pilot.reading)
            gain = self._pilot.gain * math.exp(change.real)
        return Anchor(column.launch.field, column.reading, gain)

    @cached_property
    def _pilot(self) -> Anchor:
        """The last pilot before the run, with the gain that it has against the run's throughput."""
        reading, steadiness = self._scan.receiver.pilot_readings[-1], self._steadiness
        gain = math.exp(steadiness.lobe_gain(reading)[0]) if steadiness.dims else 1
        return Anchor(self._scan.pilot(None).field, reading, gain)
