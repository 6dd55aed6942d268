"""The scan that joins the seams: it sends a basis through a bench, and yields the columns."""

from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from itertools import groupby, takewhile
from typing import Protocol

import numpy as np

from hwtoolkit.drivers.clock import VirtualClock
from hwtoolkit.measurement.acquisition.base import Capture, Pattern
from hwtoolkit.measurement.bench import Bench, device_identities
from hwtoolkit.measurement.floor import with_floor
from hwtoolkit.measurement.grid_room import require_room
from hwtoolkit.measurement.likeness import Likeness
from hwtoolkit.measurement.loss import delivered_power
from hwtoolkit.measurement.readings import Launch, MeasuredColumn, Reading, column_of
from hwtoolkit.measurement.readying import prepare_receiver
from hwtoolkit.measurement.receivers.base import Block
from hwtoolkit.measurement.receivers.registry import open_receiver
from hwtoolkit.measurement.repeats import Captured, Repeater
from hwtoolkit.measurement.steadiness import Steadiness
from hwtoolkit.measurement.transmitter import Transmitter
from hwtoolkit.measurement.turbulence import TurbulenceEmulator
from hwtoolkit.optics.arrays import Integers, Reals
from hwtoolkit.optics.modes.basis import Bases
from hwtoolkit.optics.suitability import overlap_warnings
from hwtoolkit.results.calibration import camera_terms
from hwtoolkit.results.diagnosis import flag_warnings
from hwtoolkit.results.drift import COLUMN_PHASES
from hwtoolkit.results.provenance import new_setup, stored_fingerprint
from hwtoolkit.results.records import EMPTY_POWER, Columns, Drift, Flag, Setup, Snapshot
from hwtoolkit.threads import overlapped, previewing


class Store(Protocol):
    """A place for columns. References and a snapshot come before the column that they belong to."""

    def append(self, columns: Columns, frames: Sequence[Integers]) -> None: ...

    def revise(self, drifts: Mapping[int, Drift]) -> None: ...

    def add_references(self, references: Mapping[float, Reals]) -> None: ...

    def add_snapshot(self, snapshot: Snapshot) -> None: ...


class MatrixScan:
    """A bench that has seen the pilots, and is ready to measure the matrix between two bases.

    Attributes
    ----------
    steadiness
        What is known of the bench's drift. Each column is corrected for what its own frame shows.
    tying
        Whether the caller ``ties`` the columns together if the bench drifts, and is able to.
    """

    def __init__(self, bench: Bench, bases: Bases, realizations: int, ties: bool = False) -> None:
        settings, self.clock = bench.settings, bench.slm.clock
        require_room(bench.calibrated_settings, bases.sent, bases.received)
        self.transmitter = Transmitter(settings, bases.sent, bench.seed, bench.calibration)
        if realizations == 1:
            self.transmitter.keep_no_holograms()
        self._air = TurbulenceEmulator(bench)
        self._air.select(None)
        self.receiver = receiver = open_receiver(bench, bases.received, self.transmitter)
        warnings = [*bench.warnings, *prepare_receiver(receiver, self._air.can_still)]
        warnings += [*self.transmitter.warnings, *self._air.warnings]
        self.steadiness = steadiness = Steadiness(receiver)
        self.tying = ties and steadiness.enabled and settings.slm.encoder_kind.shapes_amplitude
        self.tying &= bench.turbulence.still or not bench.turbulence.wind_speed
        charges: list[int] = []
        if receiver.projector is not None:
            warnings += overlap_warnings(bases.received, receiver.projector)
            charges = [] if "oam" in receiver.unavailable else receiver.projector.charges.tolist()
        self._likeness = Likeness(settings)
        self._repeater = self.repeater(len(bases.sent))
        # A hologram that carries moving air cannot be made before its time.
        self._timed = self.transmitter.screened and bench.turbulence.wind_speed > 0
        self._start = self.clock.now()
        top, left = (0, 0) if receiver.dark_level is None else bench.camera.origin
        terms = camera_terms(bench.calibration)
        if receiver.empty_throughput is not None:
            scale = receiver.empty_throughput / steadiness.throughput
            terms[EMPTY_POWER] = (scale * delivered_power(settings, bases)).tolist()
        self.setup = new_setup(
            bases,
            settings,
            singular_values=None if (s := bases.singular_values) is None else s.tolist(),
            charges=charges,
            realizations=int(realizations),
            throughput=steadiness.throughput,
            seed=bench.seed,
            warnings=warnings,
            devices=device_identities(bench),
            unavailable=receiver.unavailable,
            origin=(int(top), int(left)),
            dark_level=receiver.dark_level,
            calibration=terms,
            fingerprint=stored_fingerprint(bases, settings.link.wavelength),
        )
        self.setup = steadiness.described(self.setup, self.tying)
        self.setup = with_floor(self.setup, settings, bench.calibration, bases)

    def time(self) -> float:
        """Return the seconds since the run started, on the bench's clock."""
        return self.clock.now() - self._start

    def restart(self) -> None:
        """Count the time from now, as for a new run."""
        self._start = self.clock.now()
        self.setup = replace(self.setup, started=datetime.now(UTC).isoformat())

    def take_over(self, setup: Setup, columns: Columns) -> None:
        """Go on with an earlier run: its time goes on, and it gains this scan's warnings."""
        passed, (whole, begun) = float(columns.time[-1]), divmod(len(columns), len(setup.labels))
        if isinstance(self.clock, VirtualClock):
            self.clock.wait_until(self._start + passed)
        else:
            pause = datetime.now(UTC) - datetime.fromisoformat(setup.started)
            self._start = self.clock.now() - max(passed, pause.total_seconds())
        warnings = [*setup.warnings, *self.setup.warnings]
        if begun:
            warnings.append(
                f"The run was resumed within matrix {whole + 1}, whose columns are "
                "therefore from two different times."
            )
        warnings = list(dict.fromkeys(warnings))
        lost = {name: why for name, why in setup.unavailable.items() if name == COLUMN_PHASES}
        reasons = self.setup.unavailable | lost
        self.setup = replace(
            self.setup, started=setup.started, warnings=warnings, unavailable=reasons
        )

    def prepare_air(self, realization: int | None) -> float:
        """Bring the air to a realization, or still it. Return the time at which that began."""
        self._air.select(realization, time := self.time())
        return time

    def launch(self, index: int, realization: int | None) -> Launch:
        """Prepare one field of the sent basis for a realization of the air."""
        return self.transmitter.launch(index, realization, self.time)

    def launch_row(self, row: int) -> Launch:
        """Prepare a row of a run. With n fields, row r is field r % n in realization r // n."""
        realization, index = divmod(row, len(self.setup.labels))
        return self.launch(index, realization)

    def pilot(self, realization: int | None) -> Launch:
        """Prepare the first pilot for still air, or for a realization of frozen air."""
        return self.transmitter.exact_launch(self.receiver.pilots.sent, 0, realization)

    def repeater(self, period: int) -> Repeater:
        """Make a ``Repeater`` for launches that come round after ``period`` rows."""
        return Repeater(self.receiver, period, self._likeness)

    def matrix_columns(self, rows: range) -> Generator[MeasuredColumn, None, None]:
        """Measure these rows of a run of the sent basis, as ``launch_row`` numbers them."""
        return self.columns(rows, self.launch_row, self._repeater, look_ahead=not self._timed)

    def columns(
        self,
        rows: range,
        launch: Callable[[int], Launch],
        repeater: Repeater,
        look_ahead: bool = False,
    ) -> Generator[MeasuredColumn, None, None]:
        """Measure any launch for each row. ``look_ahead`` lets holograms be made and sent early."""
        return repeater.columns(rows, lambda rest: self._capture(map(launch, rest), look_ahead))

    def column(self, launch: Launch) -> MeasuredColumn:
        """Measure one launch once, whether or not its frame is spoiled."""
        return next(self._capture([launch], False))()[0]

    def once(self, launches: Iterable[Launch]) -> list[MeasuredColumn]:
        """Measure each launch once, whether or not its frame is spoiled."""
        jobs = self._capture(launches, not self._timed)
        with closing(overlapped(jobs, self.receiver.acquisition.idle_time)) as blocks:
            columns = [column for block in blocks for column in block]
        self._repeater.note(columns)
        return columns

    def snapshot(self, column: MeasuredColumn) -> Snapshot | None:
        """Return the pictures of one column, if the receiver sees a field."""
        if (field := self.receiver.picture(column.reading)) is None:
            return None
        launch = column.launch
        return Snapshot(launch.index, launch.hologram.levels, column.reading.first_frame, field)

    def warnings_about(self, column: MeasuredColumn) -> list[str]:
        """Return the warnings about one column and about the set-up."""
        flags = np.zeros(column.launch.index + 1, int)
        flags[-1] = column.reading.flags
        return [*flag_warnings(self.setup, flags), *self.setup.warnings]

    def store(self, store: Store, column: MeasuredColumn, last: bool, keep_frames: bool) -> None:
        """Keep a column. The ``last`` column of a run's first matrix gives the snapshot."""
        frame = column.reading.frame if keep_frames else None
        if frame is not None:
            store.add_references(self.receiver.references())
        if last and (snapshot := self.snapshot(column)) is not None:
            store.add_snapshot(snapshot)
        store.append(column.values, [] if frame is None else [frame])

    def _capture(self, launches: Iterable[Launch], look_ahead: bool) -> Iterator[Captured]:
        """Take the frames of each block in turn, and leave the arithmetic for later."""
        groups = groupby(launches, lambda launch: launch.realization)
        blocks = (one for _, group in groups for one in self.receiver.plan(group))
        for block, later in previewing(blocks):
            realization = block.launches[0].realization
            self.prepare_air(realization)
            upcoming = self._upcoming(later, realization) if look_ahead else ()
            captures = self.receiver.capture(block, upcoming)
            self._air.confirm()
            yield partial(self._reconstruct, block, captures)

    def _upcoming(self, blocks: Iterator[Block], realization: int | None) -> Iterator[Pattern]:
        if self.receiver.acquisition.takes_frames_ahead:
            blocks = takewhile(
                lambda one: self._air.keeps(realization, one.launches[0].realization), blocks
            )
        return (pattern for block in blocks for pattern in block.patterns)

    def _reconstruct(self, block: Block, captures: list[Capture]) -> list[MeasuredColumn]:
        pairs = zip(block.launches, self.receiver.reconstruct(block, captures), strict=True)
        return [self._column(launch, reading) for launch, reading in pairs]

    def _column(self, launch: Launch, reading: Reading) -> MeasuredColumn:
        """Return a reading's column, corrected for the drift that its own frames show."""
        if self.steadiness.is_smeared(reading):
            reading = replace(reading, flags=reading.flags | Flag.UNSTEADY)
        values, drift = column_of(reading, self.setup, self._start), self.steadiness.untied(reading)
        if drift["tie"].any():
            values = values.with_drift(drift)
        return MeasuredColumn(launch, reading, values)
