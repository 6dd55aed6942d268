"""Image files: writing holograms, and reading frames and maps."""

import re
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from hwtoolkit.errors import InputError
from hwtoolkit.files.paths import PathLike, file_format, read_bytes, replacing
from hwtoolkit.optics.arrays import Integers

IMAGE_ENDINGS = (".png", ".bmp", ".tif", ".tiff")
_MARKS = re.compile(rb"\x89PNG|BM.{13}\0{3}|II[*+]\0|MM\0[*+]|\xff\xd8\xff|P5\s", re.DOTALL)


def is_image(path: Path) -> bool:
    """Whether a file is a PNG, BMP, TIFF, JPEG or PGM image, whatever its ending says."""
    return bool(_MARKS.match(read_bytes(path, 18)))


def read_images(path: Path) -> list[NDArray[Any]]:
    """Each page of an image file, unchanged: ``[y, x]``, or ``[y, x, colour]``."""
    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
    try:
        pages = cv2.imdecodemulti(np.frombuffer(read_bytes(path), np.uint8), cv2.IMREAD_UNCHANGED)[
            1
        ]
    except cv2.error:
        pages = ()
    if not pages:
        raise InputError(f"{path} is an image that is cut short or damaged. Copy it again.")
    return list(pages)


def check_format(path: PathLike, bit_depth: int) -> str:
    """The path's ending, if its format holds levels of that depth unchanged."""
    ending = file_format(path, IMAGE_ENDINGS)
    if ending == ".bmp" and bit_depth > 8:
        raise InputError("BMP holds 8 bits, and this panel has more. Use PNG or TIFF.")
    return ending


def write_levels(path: PathLike, levels: Integers, overwrite: bool = False) -> None:
    """Write grey levels unchanged: as 8 bits, or in the low bits of 16."""
    # OpenCV's own file calls mishandle accented paths on Windows, so it only encodes.
    data = cv2.imencode(check_format(path, 8 * levels.itemsize), levels)[1]
    with replacing(path, overwrite) as scratch:
        scratch.write_bytes(data.tobytes())
