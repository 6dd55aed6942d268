"""Runs as HDF5 files. docs/files.md describes the layout."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any, Self, overload

import h5py
import numpy as np
from numpy.typing import NDArray

from hwtoolkit.errors import InputError, MeasurementError, ctrl_c_deferred
from hwtoolkit.files.hdf import reading, stamp
from hwtoolkit.files.paths import PathLike, cannot_write, replacing
from hwtoolkit.measurement.adaptation import Adaptation, Learned
from hwtoolkit.measurement.records import Columns, Setup, Snapshot
from hwtoolkit.measurement.run import Run
from hwtoolkit.optics.arrays import Integers, Reals
from hwtoolkit.optics.link import Link
from hwtoolkit.optics.modes.labels import stored_labels

_CHUNK_BYTES = 1 << 13


class RunWriter:
    """Writes a run as it is measured. After each ``append`` the file is whole."""

    def __init__(self, path: PathLike, setup: Setup, overwrite: bool = False) -> None:
        self._path = Path(path)
        with replacing(path, overwrite) as scratch, h5py.File(scratch, "w") as file:
            stamp(file, "run")
            file["setup"] = json.dumps(asdict(setup), default=str)
            file["done"] = 0
        with self._writing():
            self._file = h5py.File(path, "r+")
        self._done = 0

    def append(self, columns: Columns, frames: Sequence[Integers] = ()) -> None:
        """Add measured columns, and perhaps the raw frame of each."""
        with self._writing():
            for field in fields(columns):
                self._put(f"columns/{field.name}", self._done, getattr(columns, field.name))
            for index, frame in enumerate(frames, self._done):
                self._put("frames", index, frame[None])
            # Readers trust only this count, so it reaches the disk after what it counts.
            self._file.flush()
            self._done += len(columns)
            self._file["done"][()] = self._done
            self._file.flush()

    def add_references(self, references: Mapping[float, Reals]) -> None:
        """Store the mean blank frame of each exposure that is not stored yet."""
        with self._writing():
            for exposure, frame in references.items():
                if (name := f"references/{float(exposure)!r}") not in self._file:
                    self._file.create_dataset(name, data=frame, compression="gzip")

    def add_snapshot(self, snapshot: Snapshot) -> None:
        """Store one mode's way through the bench."""
        with self._writing():
            for name, value in vars(snapshot).items():
                packing = "gzip" if np.ndim(value) else None
                self._file.create_dataset(f"snapshot/{name}", data=value, compression=packing)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """End the run."""
        with self._writing():
            self._file.close()

    def _put(self, name: str, start: int, values: NDArray[Any]) -> None:
        if name not in self._file:
            row = values.shape[1:]
            room = [size or 1 for size in row]  # a chunk cannot be empty, though a row can
            chunk = max(1, min(_CHUNK_BYTES // (values[:1].nbytes or 1), 128))
            self._file.create_dataset(
                name, (0, *row), values.dtype, maxshape=(None, *room), chunks=(chunk, *room)
            )
        dataset = self._file[name]
        dataset.resize(start + len(values), axis=0)
        dataset[start:] = values

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            with ctrl_c_deferred():
                yield
        except OSError as error:
            raise MeasurementError(str(cannot_write(self._path, error))) from error


def save_run(run: Run, path: PathLike, overwrite: bool) -> None:
    """Write a whole run. An older file of that name stays until the new one is complete."""
    with replacing(path, overwrite) as scratch:
        with RunWriter(scratch, run._setup) as writer:
            writer.append(run._columns, run.frames)
            writer.add_references(run.references)
            if run._snapshot is not None:
                writer.add_snapshot(run._snapshot)
        if isinstance(run, Adaptation):
            with h5py.File(scratch, "r+") as file:
                file.create_group("adaptation").update(vars(run._learned))
                before = file.create_group("before")
                before["setup"] = json.dumps(asdict(run.before._setup), default=str)
                before.create_group("columns").update(vars(run.before._columns))


def load_run(path: PathLike) -> Run:
    """Open a run file, finished or not. Raw frames stay on disk until they are asked for."""
    path = Path(path)
    with reading(path, "run") as file:
        done = int(file["done"][()])
        if not done:
            raise InputError(f"{path} was stopped before its first column. Measure again.")
        setup, columns = _setup_and_columns(file, done)
        snapshot = None
        if all(f"snapshot/{field.name}" in file for field in fields(Snapshot)):
            snapshot = Snapshot(**{name: data[()] for name, data in file["snapshot"].items()})
        if "adaptation" in file:
            before = Run(*_setup_and_columns(file["before"], done), None, [], {})
            learned = Learned(**{name: data[()] for name, data in file["adaptation"].items()})
            return Adaptation(setup, columns, snapshot, before, learned)
        references = {float(name): data[()] for name, data in file.get("references", {}).items()}
        frames = StoredFrames(path.absolute(), done if "frames" in file else 0, setup.started)
    return Run(setup, columns, snapshot, frames, references)


def _setup_and_columns(group: h5py.Group, done: int) -> tuple[Setup, Columns]:
    stored = json.loads(group["setup"][()])
    stored |= {"link": Link(**stored["link"]), "origin": tuple(stored.get("origin", (0, 0)))}
    setup = Setup(**(stored | {"labels": stored_labels(stored["labels"])}))
    return setup, Columns(**{f.name: group["columns"][f.name][:done] for f in fields(Columns)})


class StoredFrames(Sequence[Integers]):
    """The raw frames of a run file, read one at a time."""

    def __init__(self, path: Path, count: int, started: str) -> None:
        self._path, self._count, self._started = path, count, started

    def __len__(self) -> int:
        return self._count

    @overload
    def __getitem__(self, index: int) -> Integers: ...

    @overload
    def __getitem__(self, index: slice) -> list[Integers]: ...

    def __getitem__(self, index: int | slice) -> Integers | list[Integers]:
        if isinstance(index, slice):
            return [self[one] for one in range(self._count)[index]]
        index = range(self._count)[index]
        with reading(self._path, "run") as file:
            if json.loads(file["setup"][()])["started"] != self._started:
                raise InputError(f"{self._path} now holds another run. Load it again.")
            return np.asarray(file["frames"][index])
