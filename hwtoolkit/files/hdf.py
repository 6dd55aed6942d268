"""What hwtoolkit's HDF5 files share: a named format with a version, and careful reading."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import h5py

from hwtoolkit.errors import InputError
from hwtoolkit.files.paths import read_bytes

HDF_ENDINGS = (".h5", ".hdf5")
HDF_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_VERSIONS = {"run": 1, "study": 1, "calibration": 1}
_WRITERS = {"run": "measure", "study": "simulate", "calibration": "calibrate"}


def stamp(file: h5py.File, kind: str) -> None:
    """Mark a new file as a "run", a "study" or a "calibration" of today's version."""
    file.attrs.update(format=f"hwtoolkit {kind}", version=_VERSIONS[kind])


def kind_of(path: Path) -> str:
    """Whether a file is a "run", a "study" or a "calibration". It must be one of them."""
    with reading(path, *_VERSIONS) as file:
        return _kind(file)


@contextmanager
def reading(path: Path, *kinds: str) -> Iterator[h5py.File]:
    """The open file, with a message that tells foreign, newer and damaged files apart."""
    with reading_with_bytes(path, *kinds) as (file, _):
        yield file


@contextmanager
def reading_with_bytes(path: Path, *kinds: str) -> Iterator[tuple[h5py.File, IO[bytes]]]:
    """Also as bytes, which stay those of the same file if it is replaced. Nothing is locked."""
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


def _kind(file: h5py.File) -> str:
    maker, _, kind = str(file.attrs.get("format")).partition(" ")
    return kind if maker == "hwtoolkit" else ""
