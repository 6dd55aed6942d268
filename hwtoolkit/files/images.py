"""Holograms as image files."""

import cv2

from hwtoolkit.errors import InputError
from hwtoolkit.files.paths import PathLike, file_format, replacing
from hwtoolkit.optics.arrays import Integers

IMAGE_ENDINGS = (".png", ".bmp", ".tif", ".tiff")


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
