"""Readers for the arrays in other programs' files: images, NPY, NPZ, MAT and HDF5.

A file's content decides its format, and not its ending.
"""

import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy  # whose parts load at their first use, which saves memory
from numpy.typing import NDArray

from hwtoolkit.errors import InputError, suggest
from hwtoolkit.files.hdf import HDF_SIGNATURE
from hwtoolkit.files.images import is_image, read_images, require_frame_size
from hwtoolkit.files.libraries import h5py
from hwtoolkit.files.paths import read_array, read_bytes
from hwtoolkit.files.workbooks import is_workbook

Arrays = dict[str, NDArray[Any]]

_ENDINGS = ".png .tif .tiff .bmp .jpg .jpeg .pgm .npy .npz .mat .h5 .hdf5 .hdf"
_FORMAT_ERRORS = zipfile.BadZipFile, zlib.error


def in_counting_order(name: str) -> str:
    """Return a sorting key that puts frame_10 after frame_9."""
    return re.sub(r"\d+", lambda number: number[0].zfill(20), name.lower())


def numbered_alike(names: Sequence[str]) -> bool:
    """Tell whether names differ only in their numbers."""
    return len({re.sub(r"\d+", "0", name.lower()) for name in names}) == 1


def files_in(folder: Path) -> list[Path]:
    """Return a folder's files of frames in natural order, with frame_10 after frame_9."""
    visible = (file for file in folder.iterdir() if not file.name.startswith("."))
    found = [file for file in visible if file.suffix.lower() in _ENDINGS.split() and file.is_file()]
    if not found:
        raise InputError(f"There are no frames in {folder}. Give a folder of {_ENDINGS} files.")
    return sorted(found, key=lambda file: in_counting_order(file.name))


def is_ours(path: Path) -> bool:
    """Tell whether a file is an HDF5 file that hwtoolkit wrote."""
    if read_bytes(path, 8) != HDF_SIGNATURE:
        return False
    try:
        with h5py.File(path, "r", locking=False) as file:
            return str(file.attrs.get("format")).startswith("hwtoolkit ")
    except OSError:
        return False


def split_name(source: Path) -> tuple[Path, str | None]:
    """Split ``file.mat:name`` into the file and the name of an array or sheet, or None."""
    file, colon, name = str(source).rpartition(":")
    if colon and not source.exists() and Path(file).is_file():
        return Path(file), name.replace("\\", "/")
    return source, None


def named_array(path: Path, name: str, arrays: Arrays) -> NDArray[Any]:
    """Return the array that the user named, or raise InputError with a suggestion."""
    if name.strip("/") not in arrays:
        raise InputError(f"{path} has no array {name!r}. {suggest(name, arrays)}")
    return arrays[name.strip("/")]


def is_array_file(path: Path) -> bool:
    """Tell whether a file is an image, NPY, NPZ, MAT or HDF5, and so is not a table."""
    start = read_bytes(path, 520)  # MATLAB 7.3 puts HDF5's signature at bytes 512 to 519
    if start.startswith((b"\x93NUMPY", b"MATLAB 5", b"MATLAB 7")) or is_image(path):
        return True
    is_zip = start.startswith((b"PK\x03\x04", b"PK\x05\x06"))
    return HDF_SIGNATURE in (start[:8], start[512:]) or (is_zip and not is_workbook(path))


def read_arrays(path: Path, kinds: str = "iufc") -> tuple[Arrays, bool]:
    """Return a file's arrays of these kinds of number by name, and whether MATLAB wrote the file.

    MATLAB stacks frames along the last axis.
    """
    start = read_bytes(path, 520)
    if is_image(path):
        return {f"page {n}": page for n, page in enumerate(read_images(path))}, False
    if start.startswith(b"\x93NUMPY"):
        with path.open("rb") as file:
            _require_stored_size(path, file)
        return {"": read_array(path)}, False
    matlab = start.startswith(b"MATLAB")
    if HDF_SIGNATURE in (start[:8], start[512:]):
        with _refusing_damage(path):
            arrays = _datasets(path, matlab)
    else:
        arrays = read_named(path, None)
    return {name: one for name, one in arrays.items() if one.dtype.kind in kinds}, matlab


def array_names(path: Path) -> list[str]:
    """Return the names of the arrays in an NPZ file or a MAT file before 7.3. None is loaded."""
    start = read_bytes(path, 8)
    with _refusing_damage(path):
        if start.startswith(b"PK"):
            with np.load(path, allow_pickle=False) as archive:
                return list(archive)
        return (
            [one[0] for one in scipy.io.whosmat(path, appendmat=False)]
            if start == b"MATLAB 5"
            else []
        )


def read_named(path: Path, names: Sequence[str] | None) -> Arrays:
    """Return the named arrays that an NPZ or MAT file has, or all of them. Texts are kept."""
    with _refusing_damage(path):
        if read_bytes(path, 2) == b"PK":
            with np.load(path, allow_pickle=False) as archive:
                for member in archive.zip.namelist():
                    with archive.zip.open(member) as file:
                        _require_stored_size(path, file)
                arrays = {one: archive[one] for one in archive if names is None or one in names}
        else:
            for _, shape, _ in scipy.io.whosmat(path, appendmat=False):
                require_frame_size(str(path), shape)
            arrays = scipy.io.loadmat(path, appendmat=False, variable_names=names)
    return {name: one for name, one in arrays.items() if isinstance(one, np.ndarray)}


@contextmanager
def _refusing_damage(path: Path) -> Iterator[None]:
    """Turn whatever the readers of arrays raise for a damaged file into an InputError."""
    try:
        yield
    except InputError:
        raise
    except (
        OSError,
        ValueError,
        EOFError,
        TypeError,
        *_FORMAT_ERRORS,
        scipy.io.matlab.MatReadError,
    ) as error:
        raise InputError(
            f"{path} is cut short or damaged, or holds objects rather than numbers ({error}). "
            "Copy or write it again."
        ) from None


def _datasets(path: Path, matlab: bool) -> Arrays:
    """Return the datasets of an HDF5 file by name, with MATLAB's complex numbers decoded."""
    arrays: Arrays = {}

    def take(name: str, item: object) -> None:
        if isinstance(item, h5py.Dataset) and item.ndim and not name.startswith("#"):
            if item.dtype.kind in "iuf":
                require_frame_size(str(path), item.shape)
            values = item[()]
            if values.dtype.names == ("real", "imag"):
                values = values["real"] + 1j * values["imag"]
            # MATLAB stores its axes in reverse.
            arrays[name] = values.T if matlab else values

    with h5py.File(path, "r") as file:
        file.visititems(take)
    return arrays


def _require_stored_size(path: Path, file: IO[bytes]) -> None:
    """Raise InputError if an NPY header declares frames that are too large.

    A damaged header passes here, because loading the file reports it.
    """
    shape: tuple[int, ...] = ()
    with suppress(ValueError, EOFError):
        first = np.lib.format.read_magic(file) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
        shape = read(file)[0]
    require_frame_size(str(path), shape)
