"""Opening users' files: one way to read them, and one way to write without losing any."""

import codecs
import os
import uuid
import zlib
from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hwtoolkit.errors import InputError
from hwtoolkit.files.journal import take_for_writing

PathLike = str | os.PathLike[str]

# UTF-32's mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: Path, most: int = -1) -> bytes:
    """A file's contents, or its first ``most`` bytes."""
    try:
        with path.open("rb") as file:
            return file.read(most)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def read_text(path: Path) -> str:
    """Text as editors save it: UTF-8, marked UTF-16 or UTF-32, or else Windows-1252."""
    data = read_bytes(path)
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig")
    for encoding in (marked, "cp1252"):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return (
                text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a")
            )
    raise InputError(f"{path} is not text in a known encoding. Save it as UTF-8 text.")


def read_array(path: Path) -> NDArray[np.generic]:
    """The array in a NumPy ``.npy`` file. Nothing is unpickled."""
    if read_bytes(path, 6) != b"\x93NUMPY":
        raise InputError(f"{path} is not a NumPy array file. Write it with numpy.save.")
    try:
        return np.asarray(np.load(path, allow_pickle=False))
    except (ValueError, EOFError) as error:
        raise InputError(
            f"{path} is cut short, or holds objects rather than numbers ({error}). "
            "Write it again with numpy.save."
        ) from None


def file_format(path: PathLike, endings: Collection[str]) -> str:
    """A path's ending in lower case, which must be one of ``endings``."""
    ending = Path(path).suffix.lower()
    if ending not in endings:
        raise InputError(f"Cannot tell a format from {path}. End its name in {', '.join(endings)}.")
    return ending


def claim(path: PathLike, overwrite: bool, *, resumable: bool = False) -> Path:
    """Check that a file may be written, before any work is spent on it, and make its folder."""
    path = Path(path)
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file.")
        if path.exists() and not overwrite:
            continuing = " continue it with --resume," if resumable else ""
            raise InputError(
                f"{path} exists already. Choose another name,{continuing} or replace it with "
                "--overwrite (overwrite=True in Python)."
            )
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise cannot_write(path, error) from None
    if path.is_file():
        with suppress(OSError), path.open("r+b") as file:
            if not take_for_writing(file):
                raise busy(path)
    return path


def replacing(path: PathLike, overwrite: bool) -> AbstractContextManager[Path]:
    """A scratch path that becomes ``path`` only if the block succeeds."""
    return swapping(claim(path, overwrite))


@contextmanager
def swapping(path: Path) -> Iterator[Path]:
    """The same for a path that is ours already."""
    scratch = path.with_name(f"{_scratch_prefix(path)}{uuid.uuid4().hex[:8]}{path.suffix}")
    try:
        yield scratch
        _make_durable(scratch)
        scratch.replace(path)
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        scratch.unlink(missing_ok=True)


def remove_scratch(path: Path) -> None:
    """Delete what a kill left of ``replacing`` that path. Nobody else may be writing it."""
    for scratch in path.parent.glob(f"{_scratch_prefix(path)}*"):
        with suppress(OSError):
            scratch.unlink()


def _scratch_prefix(path: Path) -> str:
    return f".unfinished-{zlib.crc32(os.fsencode(path.name)):08x}-"


def _make_durable(path: Path) -> None:
    """Otherwise a power cut could leave the new name on an empty file."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def busy(path: Path) -> InputError:
    """The error for a file that is being recorded into."""
    return InputError(f"Another measurement is writing {path}. Stop that, or choose another name.")


def cannot_write(path: Path, error: OSError) -> InputError:
    """The error for a file that could not be written."""
    cause = os.strerror(error.errno) if error.errno else error
    return InputError(f"Cannot write {path}: {cause}. Choose another folder, or free some space.")
