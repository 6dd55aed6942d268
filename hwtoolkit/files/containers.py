"""The arrays in other programs' files. A file's content tells its format, and not its ending."""

import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray
from scipy import io

from hwtoolkit.errors import InputError
from hwtoolkit.files.hdf import HDF_SIGNATURE
from hwtoolkit.files.images import is_image, read_images
from hwtoolkit.files.paths import read_array, read_bytes, read_text
from hwtoolkit.files.tables import read_rows

Arrays = dict[str, NDArray[Any]]

_ENDINGS = ".png .tif .tiff .bmp .jpg .jpeg .pgm .npy .npz .mat .h5 .hdf5 .hdf"


def in_counting_order(name: str) -> str:
    """A key that sorts frame_10 after frame_9."""
    return re.sub(r"\d+", lambda number: number[0].zfill(20), name.lower())


def numbered_alike(names: Sequence[str]) -> bool:
    """Whether names differ in their numbers alone."""
    return len({re.sub(r"\d+", "0", name.lower()) for name in names}) == 1


def files_in(folder: Path) -> list[Path]:
    """A folder's frames, as people count them."""
    found = [
        file
        for file in folder.iterdir()
        if file.suffix.lower() in _ENDINGS.split() and file.is_file() and file.name[0] != "."
    ]
    if not found:
        raise InputError(f"There are no frames in {folder}. Give a folder of {_ENDINGS} files.")
    return sorted(found, key=lambda file: in_counting_order(file.name))


def is_ours(path: Path) -> bool:
    """Whether it is an HDF5 file that hwtoolkit wrote."""
    if read_bytes(path, 8) != HDF_SIGNATURE:
        return False
    try:
        with h5py.File(path, "r", locking=False) as file:
            return str(file.attrs.get("format")).startswith("hwtoolkit ")
    except OSError:
        return False


def read_arrays(path: Path) -> tuple[Arrays, bool]:
    """The arrays of numbers in a file by name, and whether MATLAB stacked them, along the end."""
    start = read_bytes(path, 520)
    if is_image(path):
        return {f"page {n}": page for n, page in enumerate(read_images(path))}, False
    if start.startswith(b"\x93NUMPY"):
        return {"": read_array(path)}, False
    matlab = start.startswith(b"MATLAB")
    try:
        if start.startswith(b"PK"):
            with np.load(path, allow_pickle=False) as archive:
                arrays = {name: archive[name] for name in archive}
        elif HDF_SIGNATURE in (start[:8], start[512:]):
            arrays = _datasets(path, matlab)
        elif matlab:
            arrays = io.loadmat(path, appendmat=False)
        else:
            return {"": _table(path)}, False
    except InputError:
        raise
    except (
        OSError,
        ValueError,
        EOFError,
        TypeError,
        zipfile.BadZipFile,
        io.matlab.MatReadError,
    ) as error:
        raise InputError(
            f"{path} is cut short or damaged, or holds objects rather than numbers ({error}). "
            "Copy or write it again."
        ) from None
    numbers = {
        k: v for k, v in arrays.items() if isinstance(v, np.ndarray) and v.dtype.kind in "iufc"
    }
    return numbers, matlab


def _datasets(path: Path, matlab: bool) -> Arrays:
    arrays: Arrays = {}

    def take(name: str, item: object) -> None:
        if isinstance(item, h5py.Dataset) and item.ndim >= 2 and not name.startswith("#"):
            values = item[()]
            if values.dtype.names == ("real", "imag"):
                values = values["real"] + 1j * values["imag"]
            arrays[name] = values.T if matlab else values  # which stores its axes in reverse

    with h5py.File(path, "r") as file:
        file.visititems(take)
    return arrays


def _table(path: Path) -> NDArray[Any]:
    try:
        text = read_text(path)
    except InputError:
        raise InputError(
            f"{path} is in no format that hwtoolkit reads. Give an image, an NPY, NPZ, MAT or "
            "HDF5 file, or a table of text."
        ) from None
    if re.match(r'"?crosstalk v\d', text):
        raise InputError(
            f"{path} is an export of powers. Give the run, or its .npz or .mat export."
        )
    rows = read_rows(path, "a row of the matrix, as in 0.7+0.1j", kind=complex)
    return rows if rows.imag.any() else rows.real
