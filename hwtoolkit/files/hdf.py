"""Careful reading and writing of hwtoolkit's HDF5 files, which name their format and version."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import FileIO
from pathlib import Path
from typing import IO

from hwtoolkit.errors import InputError, ctrl_c_deferred
from hwtoolkit.files.libraries import h5py
from hwtoolkit.files.paths import read_bytes

HDF_ENDINGS = (".h5", ".hdf5")
HDF_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_VERSIONS = {"run": 2, "study": 1, "calibration": 2}  # the newest that this code can read
_WRITERS = {"run": "measure", "study": "simulate", "calibration": "calibrate"}


def stamp(file: "h5py.File", kind: str, version: int = 1) -> None:
    """Mark a new file as a "run", a "study" or a "calibration" of a version of that format."""
    file.attrs.update(format=f"hwtoolkit {kind}", version=version)


def kind_of(path: Path) -> str:
    """Return whether a file is a "run", a "study" or a "calibration", or raise InputError."""
    with reading(path, *_VERSIONS) as file:
        return _kind(file)


@contextmanager
def reading(path: Path, *kinds: str) -> "Iterator[h5py.File]":
    """Open a file of one of these kinds. The errors tell foreign, newer and damaged files apart."""
    with reading_with_bytes(path, *kinds) as (file, _):
        yield file


@contextmanager
def reading_with_bytes(path: Path, *kinds: str) -> "Iterator[tuple[h5py.File, IO[bytes]]]":
    """Open a file both as HDF5 and as bytes, without a lock. Both outlast a replacement of it."""
    commands = " or ".join(f"'hwtoolkit {_WRITERS[kind]} -o'" for kind in kinds)
    foreign = InputError(f"{path} is not a {kinds[0]} file. Give one that {commands} wrote.")
    if not HDF_SIGNATURE.startswith(read_bytes(path, 8)):  # an empty file is a truncated one
        raise foreign
    try:
        with path.open("rb") as raw, h5py.File(raw, "r") as file:
            if (kind := _kind(file)) not in kinds:
                if kind in _VERSIONS:
                    foreign.add_note(f"It is a {kind}, which hwtoolkit.load_{kind} opens.")
                raise foreign
            if file.attrs["version"] > _VERSIONS[kind]:
                raise InputError(
                    f"{path} is a {kind} of version {file.attrs['version']}, and this hwtoolkit "
                    f"reads up to {_VERSIONS[kind]}. Upgrade hwtoolkit."
                )
            yield file, raw
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{path} is truncated or damaged ({error}). Copy it again from where it was made."
        ) from None


def _kind(file: "h5py.File") -> str:
    maker, _, kind = str(file.attrs.get("format")).partition(" ")
    return kind if maker == "hwtoolkit" else ""


class GuardedFile:
    """A file for ``h5py.File`` that holds a write error back, and then only pretends to write."""

    def __init__(self, raw: FileIO, admit_ctrl_c: Callable[[], None]) -> None:
        self._raw, self._admit_ctrl_c = raw, admit_ctrl_c
        self.read, self.readinto, self.seek, self.tell = raw.read, raw.readinto, raw.seek, raw.tell
        self.flush = raw.flush
        self.failure: OSError | None = None

    def write(self, data: bytes) -> None:
        """Write all of the bytes, unless a write has failed."""
        rest = memoryview(data).cast("B")
        while rest and self.failure is None:
            rest = rest[self._attempt(self._raw.write, rest) :]

    def truncate(self, size: int) -> None:
        """Shorten or lengthen the file to ``size`` bytes."""
        self._attempt(self._raw.truncate, size)

    def check(self) -> None:
        """Raise a write error or Ctrl-C that was held back. Call this between calls to HDF5."""
        if self.failure is not None:
            raise self.failure
        self._admit_ctrl_c()

    def _attempt(self, action: Callable[..., int], argument: object) -> int:
        try:
            return action(argument)
        except OSError as error:
            self.failure = self.failure or error
            return 0


@contextmanager
def open_guarded(path: Path) -> Iterator[GuardedFile]:
    """Create a file for ``h5py.File``. An error that was held back is raised after the block."""
    with ctrl_c_deferred() as admit, path.open("w+b", buffering=0) as raw:
        guarded = GuardedFile(raw, admit)
        try:
            yield guarded
        finally:
            if guarded.failure is not None:  # it is the cause of any other error
                raise guarded.failure
