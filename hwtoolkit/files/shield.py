"""A file for HDF5 to write to, which keeps a full disk and Ctrl-C away from it.

HDF5 also writes while its objects are being freed. An exception there is dropped, so that a
file with a hole passes for whole, or else it crashes the process.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import FileIO
from pathlib import Path

from hwtoolkit.errors import ctrl_c_deferred


class Shield:
    """What ``h5py.File`` needs of a file. After a failure, it only pretends to write."""

    def __init__(self, raw: FileIO, admit_ctrl_c: Callable[[], None]) -> None:
        self._raw, self._admit_ctrl_c = raw, admit_ctrl_c
        self.read, self.readinto, self.seek, self.tell = raw.read, raw.readinto, raw.seek, raw.tell
        self.flush = raw.flush
        self.failure: OSError | None = None

    def write(self, data: bytes) -> None:
        """All of the bytes."""
        rest = memoryview(data).cast("B")
        while rest and self.failure is None:
            rest = rest[self._attempt(self._raw.write, rest) :]

    def truncate(self, size: int) -> None:
        """Which may also lengthen it."""
        self._attempt(self._raw.truncate, size)

    def check(self) -> None:
        """Raise what was held back. A long write calls this between its calls to HDF5."""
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
def shielded(path: Path) -> Iterator[Shield]:
    """A new file to give to ``h5py.File``. What was held back is raised when the block ends."""
    with ctrl_c_deferred() as admit, path.open("w+b", buffering=0) as raw:
        shield = Shield(raw, admit)
        try:
            yield shield
        finally:
            if shield.failure is not None:  # it is the cause of any other error
                raise shield.failure
