"""The measurement itself: send every mode in turn, and record what arrives."""

import math
import shutil
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from pathlib import Path

from hwtoolkit.errors import InputError, require_count
from hwtoolkit.files.hdf import HDF_ENDINGS
from hwtoolkit.files.paths import PathLike, claim, file_format
from hwtoolkit.measurement.bases import choose_bases
from hwtoolkit.measurement.bench import Bench, require_bench
from hwtoolkit.measurement.following import DriftFollower
from hwtoolkit.measurement.readying import procedure_on
from hwtoolkit.measurement.resuming import earlier_part
from hwtoolkit.measurement.scan import MatrixScan, Store
from hwtoolkit.optics.arrays import Integers, Reals
from hwtoolkit.optics.modes.base import Modes
from hwtoolkit.optics.modes.basis import Basis
from hwtoolkit.results.drift import awaits_ties
from hwtoolkit.results.loading import load_run
from hwtoolkit.results.records import Columns, Drift, Setup, Snapshot
from hwtoolkit.results.run import Run
from hwtoolkit.results.runwriter import RunWriter
from hwtoolkit.units import format_number

_MOST_ENTRIES = 2 * 10**8  # of all matrices together; 5 GB
_MOST_FRAME_BYTES = 4 << 30  # in memory, which is what a lab's PC can spare
_JOINED = 512  # columns; apart, each takes far more than its numbers


def measure(
    bench: Bench,
    modes: Modes | Basis,
    realizations: int = 1,
    *,
    received: Basis | None = None,
    output: PathLike | None = None,
    keep_frames: bool = False,
    overwrite: bool = False,
    resume: bool = False,
    progress: Callable[[int, int], object] | None = None,
) -> Run:
    """Send each mode through a bench, and measure the matrix of what arrives.

    Where the bench makes the turbulence, each realization has air of its own, and the pilot
    modes go through still air first. With wind, all realizations follow one another in one flow.

    If the interferometer's phase, the fringes' contrast or the laser's power drifts, one more frame
    for each column ties the columns together. The key ``receiver.follow_drift`` switches that.
    Where it cannot work, ``run.unavailable["column_phases"]`` says why.

    Parameters
    ----------
    bench : Bench
        An open bench, from ``open_bench``.
    modes : ModeSet, Bases or Basis
        The fields to send: modes from ``bench_modes`` or of ``bench.link``, or a basis in
        ``bench.transmit_plane``.
    realizations : int
        How many times to measure the whole matrix.
    received : Basis, optional
        The fields to project onto, in ``bench.receive_plane``. By default they are the sent
        fields as the empty system delivers them. The matrix has a meaningful diagonal only if
        both bases have the same family and labels.
    output : path, optional
        An ``.h5`` file. It is written column by column, so that no error, kill or full disk loses
        what was measured, and it can be read meanwhile. If the file cannot be replaced, the run
        goes beside it, and a ``SavedElsewhere`` warning gives the path.
    keep_frames : bool
        Whether to keep the raw frames, in ``output`` or else in memory.
    overwrite : bool
        Whether ``output`` may replace a file.
    resume : bool
        Whether to continue or extend the run in ``output``, if that file exists.
    progress : callable, optional
        A function that is called after each column, with the number done and the total.

    Returns
    -------
    Run
        The matrices ``[received, sent]``. Read its ``warnings`` before its numbers.

    Raises
    ------
    InputError
        If the modes do not fit the bench, or its orders would overlap.
    MeasurementError
        If there is no reference or no signal, or a device failed. Without ``output``, the error's
        ``run`` holds the columns so far, and so does the ``run`` of a ``KeyboardInterrupt``.

    Examples
    --------
    >>> with hw.open_bench("sim-ideal") as bench:
    ...     run = hw.measure(bench, hw.svd_modes(bench.link, count=3))
    >>> run.crosstalk.shape, run.crosstalk_db < -40, run.warnings
    ((3, 3), True, [])
    """
    require_bench(bench)
    bases = choose_bases(bench.settings, modes, received)
    entries = len(bases.sent) * len(bases.received)
    require_count("realizations", realizations, min(_MOST_ENTRIES // entries, 10**7))
    if keep_frames and bench.settings.receiver.traits.projects:
        raise InputError("A projection receiver keeps no frames. Leave out --keep-frames.")
    if resume and (output is None or overwrite):
        raise InputError("--resume continues a run file. Give -o run.h5, and no --overwrite.")
    path, earlier = None if output is None else Path(output), None
    if path is not None:
        file_format(path, HDF_ENDINGS)
        claim(path, overwrite or resume, resumable=True)
        earlier = earlier_part(path, bench, bases, keep_frames) if resume else None
    rows = range(0 if earlier is None else len(earlier[1]), len(modes) * realizations)
    if path is not None and not rows and not (earlier and awaits_ties(*earlier)):
        return load_run(path)
    if keep_frames:
        _require_room(bench, len(rows), path)

    with procedure_on(bench):
        scan = MatrixScan(bench, bases, realizations, ties=True)
        if earlier is not None:
            scan.take_over(*earlier)
        follower = DriftFollower(scan, bases, earlier and earlier[1])
        if path is None:
            memory = Memory()
            try:
                _record(scan, follower, rows, memory, keep_frames, progress)
            except (Exception, KeyboardInterrupt) as error:
                vars(error)["run"] = memory.run(scan.setup) if memory.columns else None
                raise
            return memory.run(scan.setup)
        with RunWriter(path, scan.setup, overwrite or resume, earlier is not None) as writer:
            try:
                _record(scan, follower, rows, writer, keep_frames, progress)
            except (Exception, KeyboardInterrupt) as error:
                kept = f"The columns measured so far are in {writer.path}. --resume goes on."
                error.add_note(kept)
                raise
    return load_run(writer.path)


class Memory:
    """A store that keeps a run's columns in memory."""

    def __init__(self) -> None:
        self.columns: list[Columns] = []
        self.frames: list[Integers] = []
        self.references: dict[float, Reals] = {}
        self.snapshot: Snapshot | None = None
        self._drifts: dict[int, Drift] = {}

    def append(self, columns: Columns, frames: Sequence[Integers]) -> None:
        self.frames += frames  # first, so that Ctrl-C leaves no column without its frame
        self.columns.append(columns)
        if len(self.columns) >= _JOINED and len(self.columns[-_JOINED]) == 1:
            self.columns[-_JOINED:] = [Columns.join(self.columns[-_JOINED:])]

    def revise(self, drifts: Mapping[int, Drift]) -> None:
        self._drifts |= drifts

    def add_references(self, references: Mapping[float, Reals]) -> None:
        self.references |= references

    def add_snapshot(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot

    def run(self, setup: Setup) -> Run:
        columns = Columns.join(self.columns).revised(self._drifts)
        return Run(setup, columns, self.snapshot, self.frames[: len(columns)], self.references)


def _record(
    scan: MatrixScan,
    follower: DriftFollower,
    rows: range,
    store: Store,
    keep_frames: bool,
    progress: Callable[[int, int], object] | None,
) -> None:
    if rows.start < len(scan.setup.labels) and scan.receiver.pilot_readings:
        # A receiver's first picture is slow. As the snapshot's, it would stall a fast sweep.
        scan.receiver.picture(scan.receiver.pilot_readings[-1])
    with closing(follower.columns(rows, store)) as columns:
        for done, column in enumerate(columns, rows.start + 1):
            scan.store(store, column, done == len(scan.setup.labels), keep_frames)
            if progress is not None:
                progress(done, rows.stop)


def _require_room(bench: Bench, columns: int, path: Path | None) -> None:
    camera, receiver = bench.camera, bench.settings.receiver
    frames = columns * receiver.frames_per_column(1)
    needed = frames * math.prod(camera.shape) * math.ceil(camera.bit_depth / 8)
    room = _MOST_FRAME_BYTES if path is None else shutil.disk_usage(path.parent).free
    if needed > room:
        where = "allowed in memory" if path is None else f"free beside {path}"
        raise InputError(
            f"{frames:,} raw frames need {format_number(needed / 1e9)} GB, and "
            f"{format_number(room / 1e9)} GB are "
            f"{where}. Write the run to a disk with room, measure fewer, or keep no frames."
        )
