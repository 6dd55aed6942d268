"""Writers of the formats that other programs read: CSV, NPZ and MAT."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy  # whose parts load at their first use, which saves memory

from hwtoolkit.optics.modes.families import family_named
from hwtoolkit.optics.modes.labels import Label

EXPORT_ENDINGS = (".csv", ".npz", ".mat")
EXPORT_VERSION = 1  # of the layout; raise it only if a reader of today's exports would misread them
UNPAIRED_VERSION = 2  # of a matrix without a diagonal, which a reader of version 1 would give one
_MOST_COMPRESSED = 1 << 28  # bytes; compressing more takes minutes, and noisy numbers hardly shrink


def column_name(family: str, label: Label) -> str:
    """Return a label as text that no spreadsheet takes for a number or splits at a comma."""
    if isinstance(label, str):
        return label
    first, second = family_named(family).index_names or ("p", "l")
    return f"{first}={label[0]} {second}={label[1]}"


def write_csv(path: Path, rows: Iterable[Sequence[object]]) -> None:
    """Write rows as CSV for Excel. Text that looks like a formula gets a leading apostrophe."""
    with path.open("w", newline="", encoding="utf-8-sig") as file:
        csv.writer(file).writerows([_as_text(cell) for cell in row] for row in rows)


def write_arrays(path: Path, values: Mapping[str, Any]) -> None:
    """Write named values as NPZ or MAT, by the path's ending. None values are left out."""
    arrays: dict[str, Any] = {k: np.asarray(v) for k, v in values.items() if v is not None}
    compress = sum(array.nbytes for array in arrays.values()) < _MOST_COMPRESSED
    with path.open("wb") as file:
        if path.suffix.lower() == ".npz":
            (np.savez_compressed if compress else np.savez)(file, **arrays)
        else:
            # Cell arrays keep each text's own length, where a char matrix would pad it.
            texts = [name for name, one in arrays.items() if one.dtype.kind == "U" and one.ndim]
            cells = {name: arrays[name].astype(object) for name in texts}
            scipy.io.savemat(file, arrays | cells, do_compression=compress, oned_as="column")


def _as_text(cell: object) -> object:
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell
