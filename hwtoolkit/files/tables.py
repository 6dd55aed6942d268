"""Tables of numbers in text files, as people and spreadsheets save them."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hwtoolkit.errors import InputError
from hwtoolkit.files.paths import read_text

_QUOTES = str.maketrans({'"': " ", "'": " ", "−": "-", "\xa0": " "})
_STARTS_AT_ZERO = re.compile(r"""[\s"']*0["']*[,;\t|]""")


def read_rows(
    path: Path, wanted: str, most_columns: int | None = None, kind: type = float
) -> NDArray[Any]:
    """The rows after any titles and headers. ``wanted`` says what a row should hold.

    With ``kind`` complex, cells may be written 1+2j, (1+2j) or 1 + 2i.
    """
    rows: list[list[complex]] = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        line = line.partition("#")[0]
        if not line.strip(" \t\xa0,;|\"'"):
            continue
        row = _numbers(line, kind)
        if row is None and not rows and not _STARTS_AT_ZERO.match(line):
            continue
        if (
            row is None
            or len(row) > (most_columns or len(row))
            or len(row) != len((rows or [row])[0])
        ):
            unlike = f", or the {len(rows[0])} column(s) above it" if row and rows else ""
            raise InputError(
                f"{path}, line {number}: cannot use {line.strip()[:40]!r}{unlike}. Every row "
                f"after the header must hold {wanted}, and nothing else."
            )
        rows.append(row)
    if not rows:
        raise InputError(f"{path} holds no rows of numbers. Each should hold {wanted}.")
    return np.array(rows, kind)


def _numbers(line: str, kind: type) -> list[complex] | None:
    line = line.translate(_QUOTES).strip()
    # Where something else separates the cells, a comma can only be a decimal one.
    if re.search(r"[;\t|]", line):
        line = line.replace(",", ".")
    if kind is complex:
        line = re.sub(r"(?<=[\d.])[iI]\b", "j", re.sub(r" ?([+-]) (?=[\d.])", r"\1", line))
    try:
        return [kind(cell) for cell in re.split(r"[\s,;|]+", line) if cell]
    except ValueError:
        return None
