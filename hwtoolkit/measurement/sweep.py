"""The measurement itself: send every mode in turn, and record what arrives."""

import platform
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from importlib.metadata import version

import numpy as np

from hwtoolkit import __version__
from hwtoolkit.errors import InputError, require_count, require_type
from hwtoolkit.files.hdf import HDF_ENDINGS
from hwtoolkit.files.paths import PathLike, claim, file_format
from hwtoolkit.files.runfile import RunWriter, load_run
from hwtoolkit.measurement.bench import Bench
from hwtoolkit.measurement.diagnosis import flag_warnings
from hwtoolkit.measurement.emulation import AirControl
from hwtoolkit.measurement.lighting import safe_after_failure
from hwtoolkit.measurement.modefilter import ModeFilter
from hwtoolkit.measurement.pilot import send_pilots
from hwtoolkit.measurement.reader import camera_terms
from hwtoolkit.measurement.receiver import Interferometer
from hwtoolkit.measurement.records import Columns, Setup, Shot, Snapshot
from hwtoolkit.measurement.run import Run
from hwtoolkit.measurement.transmitter import Transmitter
from hwtoolkit.optics.arrays import Integers, Reals
from hwtoolkit.optics.hologram import Hologram
from hwtoolkit.optics.modes.base import MOST_SENT, ModeSet, require_modes
from hwtoolkit.optics.suitability import overlap_warnings
from hwtoolkit.threads import one_blas_thread, overlapped


def measure(
    bench: Bench,
    modes: ModeSet,
    realizations: int = 1,
    *,
    output: PathLike | None = None,
    keep_frames: bool = False,
    overwrite: bool = False,
    progress: Callable[[int, int], object] | None = None,
) -> Run:
    """Measure the matrix of a set of modes, ``realizations`` times over.

    Where the bench makes the turbulence, each realization has air of its own, and the pilot
    modes go through still air first. With wind, all follow one another in a single flow.

    Args:
        output: an ``.h5`` file, written column by column, so that an error or Ctrl-C loses
            nothing that was measured.
        keep_frames: keep the raw frames, in ``output`` or else in memory.
        progress: called after each column with the number done and the total.

    Raises:
        InputError: the modes do not fit the bench, or its orders would overlap.
        MeasurementError: there is no reference or no signal, or a device failed. Without
            ``output``, its ``run`` holds the columns so far, as does that of a KeyboardInterrupt.
    """
    require_type("bench", bench, Bench, "Open one with hwtoolkit.open_bench.")
    require_modes(modes)
    require_count("The number of modes to measure", len(modes), MOST_SENT)
    require_count("realizations", realizations, 10**7)
    if keep_frames and bench.settings.receiver.kind == "projection":
        raise InputError("A projection receiver keeps no frames. Leave out --keep-frames.")
    if output is not None:
        file_format(output, HDF_ENDINGS)
        claim(output, overwrite)
    with safe_after_failure(bench.light), one_blas_thread():
        sweep = Sweep(bench, modes, realizations)
        if output is None:
            memory = Memory()
            try:
                sweep.record(memory, keep_frames, progress)
            except (Exception, KeyboardInterrupt) as error:
                vars(error)["run"] = memory.run(sweep.setup) if memory.columns else None
                raise
            return memory.run(sweep.setup)
        with RunWriter(output, sweep.setup, overwrite) as writer:
            try:
                sweep.record(writer, keep_frames, progress)
            except (Exception, KeyboardInterrupt) as error:
                error.add_note(f"The columns measured so far are in {output}.")
                raise
    return load_run(output)


class Memory:
    """Takes what a RunWriter takes, and keeps it."""

    def __init__(self) -> None:
        self.columns: list[Columns] = []
        self.frames: list[Integers] = []
        self.references: dict[float, Reals] = {}
        self.snapshot: Snapshot | None = None

    def append(self, columns: Columns, frames: Sequence[Integers]) -> None:
        self.columns.append(columns)
        self.frames += frames

    def add_references(self, references: Mapping[float, Reals]) -> None:
        self.references |= references

    def add_snapshot(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot

    def run(self, setup: Setup) -> Run:
        return Run(setup, Columns.join(self.columns), self.snapshot, self.frames, self.references)


class Sweep:
    """A bench made ready for a set of modes."""

    def __init__(self, bench: Bench, modes: ModeSet, realizations: int) -> None:
        settings = bench.settings
        self.transmitter = Transmitter(settings, modes, bench.seed, bench.calibration)
        self._air, self.clock = AirControl(bench), bench.slm.clock
        self._air.select(None)
        blank, still = self.transmitter.blank(), self._air.can_still
        self.receiver: Interferometer | ModeFilter
        if settings.receiver.kind == "projection":
            self.receiver = ModeFilter(bench, modes, blank)
            throughput, doubts = self.receiver.send_pilots(self.transmitter, still)
            doubts += self.receiver.warnings
            charges, unavailable, dark_level = [], self.receiver.unavailable, None
        else:
            self.receiver = Interferometer(bench, modes, blank)
            throughput, doubts = send_pilots(bench, self.transmitter, self.receiver, still)
            charges = self.receiver.projector.charges.tolist()
            unavailable, dark_level = {}, self.receiver.dark_level
        self._start = self.clock.now()
        self.setup = Setup(
            link=modes.link,
            family=modes.family,
            labels=modes.labels,
            parameters=dict(modes.parameters),
            singular_values=None if (s := modes.singular_values) is None else s.tolist(),
            charges=charges,
            realizations=int(realizations),
            throughput=throughput,
            settings=bench.settings.model_dump(),
            seed=bench.seed,
            versions=versions(),
            started=datetime.now(UTC).isoformat(),
            warnings=[
                *bench.warnings,
                *doubts,
                *self.transmitter.warnings,
                *self._air.warnings,
                *overlap_warnings(modes, self.receiver.projector),
            ],
            devices={role: one.identity for role, one in bench.devices.items() if one.identity},
            receiver=settings.receiver.kind,
            unavailable=unavailable,
            origin=(0, 0)
            if dark_level is None
            else (int(bench.camera.origin[0]), int(bench.camera.origin[1])),
            dark_level=dark_level,
            calibration=camera_terms(bench.calibration),
        )

    def restart(self) -> None:
        """Count the time from now, as for a new run."""
        self._start = self.clock.now()
        self.setup = replace(self.setup, started=datetime.now(UTC).isoformat())

    def prepare_air(self, realization: int | None) -> float:
        """Bring the link to a realization, or still it. Gives the time since the start."""
        time = self.clock.now() - self._start
        self._air.select(realization, time)
        return time

    def capture(self, index: int, realization: int | None) -> Callable[[], Shot]:
        """Send one of the modes. What it returns does the arithmetic, on any thread."""
        time = self.prepare_air(realization)
        return self.capture_hologram(index, self.transmitter.hologram(index, realization, time))

    def capture_hologram(self, index: int, hologram: Hologram) -> Callable[[], Shot]:
        """The same for any hologram, in the air as it is."""
        if isinstance(self.receiver, ModeFilter):
            read = partial(replace, self.receiver.read(hologram, index))
        else:
            read = partial(self.receiver.capture(hologram))
        self._air.confirm()

        def shot() -> Shot:
            reading = read()
            column = Columns.of(reading, hologram.power, self.setup, self._start)
            return Shot(index, hologram, reading, column)

        return shot

    def snapshot(self, shot: Shot) -> Snapshot | None:
        """For pictures, if the receiver sees a field."""
        if isinstance(self.receiver, ModeFilter):
            return None
        field = self.receiver.picture(shot.reading)
        return Snapshot(shot.index, shot.hologram.levels, shot.frame, field)

    def doubts(self, shot: Shot) -> list[str]:
        """The warnings about the set-up and about one column."""
        flags = np.zeros(shot.index + 1, int)
        flags[-1] = shot.reading.flags
        return [*flag_warnings(self.setup, flags), *self.setup.warnings]

    def store(self, store: RunWriter | Memory, shot: Shot, last: bool, keep_frames: bool) -> None:
        """Keep a column. The ``last`` of a run's first sweep gives the snapshot."""
        if keep_frames and isinstance(self.receiver, Interferometer):
            store.add_references(self.receiver.references)
        if last and (snapshot := self.snapshot(shot)) is not None:
            store.add_snapshot(snapshot)
        store.append(shot.column, [shot.reading.frame] if keep_frames else [])

    def record(
        self,
        store: RunWriter | Memory,
        keep_frames: bool,
        progress: Callable[[int, int], object] | None,
    ) -> None:
        """Measure every column of every realization into ``store``."""
        count = len(self.setup.labels)
        total = count * self.setup.realizations
        captures = (self.capture(done % count, done // count) for done in range(total))
        with closing(overlapped(captures)) as shots:
            for done, shot in enumerate(shots, 1):
                self.store(store, shot, done == count, keep_frames)
                if progress is not None:
                    progress(done, total)


def versions() -> dict[str, str]:
    """Of the software that made a run."""
    libraries = {name: version(name) for name in ("numpy", "scipy", "h5py")}
    return {"hwtoolkit": __version__, "python": platform.python_version(), **libraries}
