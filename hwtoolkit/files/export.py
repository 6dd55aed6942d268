"""Results for other programs: CSV, NPZ and MAT."""

import csv
import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import savemat

from hwtoolkit.files.paths import PathLike, file_format, replacing
from hwtoolkit.measurement.run import Run
from hwtoolkit.optics.modes.labels import Label

EXPORT_ENDINGS = (".csv", ".npz", ".mat")
_VERSION = 1


def export_run(run: Run, path: PathLike, overwrite: bool) -> None:
    """Write a run's results in the format that the path's ending names."""
    ending = file_format(path, EXPORT_ENDINGS)
    with replacing(path, overwrite) as scratch:
        if ending == ".csv":
            names = [column_name(run.family, label) for label in run.labels]
            # The table stays square for loaders, and the warnings still travel with it.
            corner = " WARNING: ".join([f"crosstalk v{_VERSION}: received \\ sent", *run.warnings])
            rows = ([name, *row] for name, row in zip(names, run.crosstalk.tolist(), strict=True))
            write_csv(scratch, [[corner, *names], *rows])
            return
        arrays = _arrays(run)
        with scratch.open("wb") as file:
            if ending == ".npz":
                np.savez_compressed(file, **arrays)
            else:
                # Cell arrays keep each text's own length, where a char matrix would pad it.
                cells = {k: v.astype(object) for k, v in arrays.items() if _is_text_list(v)}
                savemat(file, arrays | cells, do_compression=True, oned_as="column")


def column_name(family: str, label: Label) -> str:
    """A label that no spreadsheet takes for a number or splits at a comma."""
    if isinstance(label, str):
        return label
    return ("nx={} ny={}" if family == "hg" else "p={} l={}").format(*label)


def write_csv(path: Path, rows: Iterable[Sequence[object]]) -> None:
    """UTF-8 with the mark that Excel needs. Text that looks like a formula gets a leading '."""
    with path.open("w", newline="", encoding="utf-8-sig") as file:
        csv.writer(file).writerows([_as_text(cell) for cell in row] for row in rows)


def _as_text(cell: object) -> object:
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell


def _is_text_list(array: Any) -> bool:
    return bool(array.dtype.kind == "U" and array.ndim)


def _arrays(run: Run) -> dict[str, Any]:
    values = run._results() | {
        "format_version": _VERSION,
        "transfer": run.transfer,
        "transfers": run.transfers,
        "crosstalks": run.crosstalks,
        "times": run.times,
        "warnings": np.array(run.warnings, dtype=str),
        "settings": json.dumps(run.settings, default=str),
        "versions": json.dumps(run.versions),
        "parameters": json.dumps(run.parameters),
    }
    return {name: np.asarray(value) for name, value in values.items() if value is not None}
