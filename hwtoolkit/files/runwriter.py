"""Writing a run as it is measured, so that no crash loses a column."""

import os
import shutil
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hwtoolkit.errors import InputError, MeasurementError, ctrl_c_deferred
from hwtoolkit.files.journal import packed, take_for_writing
from hwtoolkit.files.paths import PathLike, busy, cannot_write, claim, remove_scratch, swapping
from hwtoolkit.files.runfile import (
    Contents,
    columns_in,
    read_contents,
    row_type,
    setup_text,
    write_contents,
)
from hwtoolkit.measurement.records import Columns, Setup, Snapshot
from hwtoolkit.optics.arrays import Integers, Reals

_SYNC_SECONDS = 1.0
_SPARE_BYTES = 1 << 20


class RunWriter:
    """HDF5 cannot be changed safely, so columns are appended behind it, and folded in at the end.

    Args:
        resume: go on with the run that is in the file. ``setup`` replaces its own.
    """

    def __init__(
        self, path: PathLike, setup: Setup, overwrite: bool = False, resume: bool = False
    ) -> None:
        self._path, self._type = Path(path), row_type(setup)
        claim(path, overwrite or resume)
        self._pending = [packed("setup", np.frombuffer(setup_text(setup).encode(), np.uint8))]
        if not resume:
            self._replace(Contents(setup, columns_in(b"", setup), None, [], {}))
        elif (earlier := read_contents(self._path)).end == 0 or self._was_edited(earlier):
            self._replace(earlier)
        with self._writing():
            self._file = self._path.open("r+b", buffering=0)
            if not take_for_writing(self._file):
                self._file.close()
                raise busy(self._path)
            remove_scratch(self._path)
            contents = read_contents(self._path)
            self._file.truncate(self._file.seek(contents.end))
        self._references = set(contents.references)
        self._syncer, self._synced = ThreadPoolExecutor(1), time.monotonic()

    def append(self, columns: Columns, frames: Sequence[Integers] = ()) -> None:
        """Add one column, and perhaps its raw frame. Once this returns, a kill cannot lose it."""
        (row,) = table = np.empty(1, self._type)
        for name, values in vars(columns).items():
            row[name] = values[0]
        self._pending += [
            *(packed("frame", one) for one in frames),
            packed("row", table.view("u1")),
        ]
        data, self._pending = memoryview(b"".join(self._pending)), []
        with self._writing():
            while data:
                data = data[self._file.write(data) :]
        if time.monotonic() - self._synced > _SYNC_SECONDS:  # against a power cut
            self._synced = float("inf")
            self._syncer.submit(self._sync)

    def add_references(self, references: Mapping[float, Reals]) -> None:
        """Store, with the next column, the mean blank frame of each exposure that is new."""
        for exposure in references.keys() - self._references:
            self._add(f"references/{float(exposure)!r}", references[exposure])
            self._references.add(exposure)

    def add_snapshot(self, snapshot: Snapshot) -> None:
        """Likewise one mode's way through the bench."""
        for name, value in vars(snapshot).items():
            self._add(f"snapshot/{name}", np.asarray(value))

    def close(self) -> None:
        """Fold the journal in. If there is no room for that, the file is as good without."""
        if self._file.closed:
            return
        self._syncer.shutdown()
        with suppress(InputError, OSError), self._file:
            self._sync()
            needed = self._path.stat().st_size + _SPARE_BYTES
            if shutil.disk_usage(self._path.parent).free > needed:
                with swapping(self._path) as scratch:
                    write_contents(scratch, read_contents(self._path))
                    if os.name == "nt":  # which replaces no open file
                        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _add(self, name: str, values: NDArray[Any]) -> None:
        self._pending.append(packed(name, values))

    def _replace(self, contents: Contents) -> None:
        with swapping(self._path) as scratch:
            write_contents(scratch, contents)

    def _was_edited(self, earlier: Contents) -> bool:
        """Whether another program has added to the HDF5 part, which a journal would overwrite."""
        with self._path.open("rb") as file:
            file.seek(40)  # where HDF5's first superblock keeps its length
            return int.from_bytes(file.read(8), "little") > earlier.end

    def _sync(self) -> None:
        with suppress(OSError):
            os.fsync(self._file.fileno())
        self._synced = time.monotonic()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            with ctrl_c_deferred():
                yield
        except OSError as error:
            raise MeasurementError(str(cannot_write(self._path, error))) from error
