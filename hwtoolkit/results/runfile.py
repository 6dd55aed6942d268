"""The run file: HDF5, which a recording's journal may follow. docs/files.md has the layout."""

import json
import operator
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import IO, Any, overload

import numpy as np
from numpy.typing import NDArray

from hwtoolkit.errors import InputError
from hwtoolkit.files.hdf import open_guarded, reading_with_bytes, stamp
from hwtoolkit.files.journal import Entry, entries, read_entry
from hwtoolkit.files.libraries import h5py
from hwtoolkit.files.paths import PathLike, replacing
from hwtoolkit.optics.arrays import Integers, Reals
from hwtoolkit.optics.link import Link
from hwtoolkit.optics.modes.labels import stored_labels
from hwtoolkit.results.records import (
    DRIFT,
    BasisRecord,
    Columns,
    Drift,
    Learned,
    RunRecord,
    Setup,
    Snapshot,
)

# These names are the file format, so they must stay even if a record's field is renamed.
_SCALARS = "outside", "launched", "received", "noise", "exposure", "time"
_COLUMNS = "transfer", "crosstalk", "oam", *_SCALARS, "flags"
_SNAPSHOT = "index", "hologram", "frame", "field"
_LEARNED = "transfer", "sent", "received", "values", "measured"
_NEWER = "received", "groups", "follows_drift"  # the keys of a set-up that only version 2 has
_REVISION = np.dtype([("column", "<i8"), ("drift", DRIFT)])  # one column's drift in the journal


@dataclass(frozen=True, eq=False)
class Contents(RunRecord):
    """What a run file holds, even with no column yet. ``end`` is where its valid bytes end."""

    end: int = 0


def row_type(setup: Setup) -> np.dtype[np.void]:
    """Return the type of the journal's packed record, which holds one column of a run."""
    modes, charges = (len(setup.received_labels),), (len(setup.charges),)
    vectors = ("transfer", "<c16", modes), ("crosstalk", "<f8", modes), ("oam", "<f8", charges)
    return np.dtype([*vectors, *((name, "<f8") for name in _SCALARS), ("flags", "<u2")])


def row_bytes(column: Columns, row: np.dtype[np.void]) -> NDArray[np.uint8]:
    """Pack a single column into a record of the type ``row``."""
    return np.array([tuple(getattr(column, name)[0] for name in _COLUMNS)], row).view(np.uint8)


def columns_in(rows: bytes | bytearray, setup: Setup) -> Columns:
    """Unpack the bytes of any number of the journal's records into columns."""
    table = np.frombuffer(rows, row_type(setup))
    return Columns(**{name: table[name] for name in _COLUMNS})


def revision_bytes(drifts: Mapping[int, Drift]) -> NDArray[np.uint8]:
    """Pack the drifts of some columns, which are given by number, for the journal."""
    return np.array([(row, one[0]) for row, one in drifts.items()], _REVISION).view(np.uint8)


def setup_text(setup: Setup) -> str:
    """Return a set-up as JSON. A reader of version 1 would take any newer key for damage."""
    values = {key: one for key, one in asdict(setup).items() if key not in _NEWER or one}
    return json.dumps(values, default=str)


def named_arrays(references: Mapping[float, Reals], snapshot: Snapshot | None) -> dict[str, Any]:
    """Return reference frames and the parts of a snapshot under their names in a run file."""
    named = {f"references/{float(exposure)!r}": mean for exposure, mean in references.items()}
    named |= {f"snapshot/{name}": getattr(snapshot, name) for name in _SNAPSHOT if snapshot}
    return {name: np.asarray(values) for name, values in named.items()}


def run_version(record: RunRecord) -> int:
    """Return the oldest version of the run file that can hold a run."""
    setup = record.setup
    new = any(getattr(setup, key) for key in _NEWER) or record.columns.drifted
    new |= "fine_structure" in setup.calibration  # without which its frames would be read wrongly
    return 2 if new or setup.link is None or setup.settings.get("version") == 2 else 1


def save_run(record: RunRecord, path: PathLike, overwrite: bool) -> Path:
    """Write a whole run, and return the file written. An older file stays until the end."""
    with (replacement := replacing(path, overwrite)) as scratch:
        write_contents(scratch, record)
    return replacement.path


def write_contents(path: Path, record: RunRecord) -> None:
    """Write a run as plain HDF5 with no journal, holding only one raw frame in memory at a time."""
    with open_guarded(path) as raw:
        with h5py.File(raw, "w") as file:
            stamp(file, "run", run_version(record))
            file.attrs["end"] = 0
            file["done"] = len(record.columns)
            _write_columns(file, record)
            for index, frame in enumerate(record.frames):
                if not index:
                    shape = len(record.frames), *frame.shape
                    stack = file.create_dataset("frames", shape, frame.dtype)
                stack[index] = frame
                raw.check()
            for name, value in named_arrays(record.references, record.snapshot).items():
                file.create_dataset(name, data=value, compression="gzip" if value.ndim else None)
            if record.adapted is not None:
                before, learned = record.adapted
                _write_columns(file.create_group("before"), before)
                file.update({f"adaptation/{name}": getattr(learned, name) for name in _LEARNED})
        raw.check()
        end = raw.seek(0, 2)
        with h5py.File(raw, "r+") as file:
            file.attrs.modify("end", end)
        assert raw.seek(0, 2) == end


def read_contents(path: Path) -> Contents:
    """Read the HDF5 part of a run file, and every whole column of the journal that follows it."""
    with reading_with_bytes(path, "run") as (file, raw):
        done, end, adapted = int(file["done"][()]), int(file.attrs.get("end", 0)), None
        setup, columns = _read_columns(file, done)
        if "adaptation" in file:
            learned = Learned(**{name: file["adaptation"][name][()] for name in _LEARNED})
            adapted = RunRecord(*_read_columns(file["before"], done)), learned
        names = [f"{one}/{key}" for one in ("references", "snapshot") for key in file.get(one, ())]
        named = {name: file[name][()] for name in names}
        drifts: dict[int, Drift] = {}
        rows, frames, end = _read_journal(raw, end, named, drifts) if end else (b"", [], 0)
        if "setup" in named:
            setup = _setup_from(named["setup"].tobytes())
        if rows:
            columns = Columns.join([columns, columns_in(rows, setup)])
        columns = columns.revised(drifts)
        stored = StoredFrames(path.absolute(), done * ("frames" in file), frames, setup.started)
    references = {float(exposure): mean for exposure, mean in _group("references", named).items()}
    parts, snapshot = _group("snapshot", named), None
    if parts.keys() >= set(_SNAPSHOT):
        snapshot = Snapshot(int(parts["index"]), parts["hologram"], parts["frame"], parts["field"])
    return Contents(setup, columns, snapshot, stored, references, adapted, end)


def _read_journal(
    raw: IO[bytes], end: int, named: dict[str, Any], drifts: dict[int, Drift]
) -> tuple[bytearray, list[Entry], int]:
    """Return a journal's rows, the places of their frames, and its end. Add the rest to ``named``.

    A row comes after all that belongs to it, so whatever follows the last row does not count. Only
    new ``drifts`` of earlier rows stand alone. The rows hold the columns with no gain divided out.
    """
    rows, frames = bytearray(), list[Entry]()
    waiting: list[Entry] = []
    for entry in entries(raw, end):
        waiting.append(entry)
        if entry.name in ("row", "revised drift"):
            read = {one.name: read_entry(raw, one) for one in waiting if one.name != "frame"}
            whole = {name: values for name, values in read.items() if values is not None}
            if len(whole) < len(read):
                break
            for name in whole.keys() & {"drift", "revised drift"}:
                table = whole.pop(name).view(_REVISION)
                drifts |= zip(table["column"].tolist(), table["drift"][:, None], strict=True)
            rows += whole.pop("row").tobytes() if "row" in whole else b""
            named |= whole
            frames += [one for one in waiting if one.name == "frame"]
            waiting, end = [], entry.end
    return rows, frames, end


def _write_columns(group: "h5py.Group", record: RunRecord) -> None:
    group["setup"] = setup_text(record.setup)
    group.update({f"columns/{name}": getattr(record.columns, name) for name in _COLUMNS})
    if record.columns.drifted:
        group.update({f"drift/{name}": record.columns.drift[name] for name in DRIFT.names or ()})


def _read_columns(group: "h5py.Group", done: int) -> tuple[Setup, Columns]:
    columns = Columns(**{name: group["columns"][name][:done] for name in _COLUMNS})
    for name, values in group.get("drift", {}).items():
        columns.drift[name] = values[:done]
    return _setup_from(group["setup"][()]), columns


def _setup_from(text: bytes) -> Setup:
    stored = json.loads(text)
    stored["link"] = stored["link"] and Link(**stored["link"])
    stored["labels"] = stored_labels(stored["labels"])
    stored["origin"] = tuple(stored.get("origin", (0, 0)))
    if basis := stored.get("received"):
        stored["received"] = BasisRecord(**basis | {"labels": stored_labels(basis["labels"])})
    return Setup(**stored)


def _group(group: str, named: dict[str, Any]) -> dict[str, Any]:
    """Return the arrays whose names begin with "group/", under the rest of their names."""
    return {name.partition("/")[2]: named[name] for name in named if name.startswith(f"{group}/")}


class StoredFrames(Sequence[Integers]):
    """The raw frames of a run file, read on demand: ``stacked`` from HDF5, then the journal's."""

    def __init__(self, path: Path, stacked: int, journal: list[Entry], started: str) -> None:
        self._path, self._stacked, self._journal, self._started = path, stacked, journal, started

    def __len__(self) -> int:
        return self._stacked + len(self._journal)

    def __iter__(self) -> Iterator[Integers]:
        return self._read(range(len(self)))

    @overload
    def __getitem__(self, index: int) -> Integers: ...

    @overload
    def __getitem__(self, index: slice) -> list[Integers]: ...

    def __getitem__(self, index: int | slice) -> Integers | list[Integers]:
        if isinstance(index, slice):
            return list(self._read(range(len(self))[index]))
        (frame,) = self._read([range(len(self))[operator.index(index)]])
        return frame

    def _read(self, indices: Sequence[int]) -> Iterator[Integers]:
        if not indices:
            return
        with reading_with_bytes(self._path, "run") as (file, raw):
            if json.loads(file["setup"][()])["started"] != self._started:
                raise InputError(f"{self._path} now holds another run. Load it again.")
            stack, done = file.get("frames"), int(file["done"][()])
            for index in indices:  # the journal may have been folded in since it was read
                if index < done:
                    yield np.asarray(stack[index])
                elif (frame := read_entry(raw, self._journal[index - self._stacked])) is not None:
                    yield frame
                else:
                    raise ValueError(f"frame {index} is not as it was written")
