"""Functions that write holograms as image files, and read frames and maps from images."""

import io
import re
import struct
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import cv2
import numpy as np
from numpy.typing import NDArray

from hwtoolkit.errors import InputError
from hwtoolkit.files.paths import PathLike, file_format, read_bytes, replacing
from hwtoolkit.optics.arrays import Integers

IMAGE_ENDINGS = (".png", ".bmp", ".tif", ".tiff")
_MARKS = re.compile(rb"\x89PNG|BM.{13}\0{3}|II[*+]\0|MM\0[*+]|\xff\xd8\xff|P5\s", re.DOTALL)
_LONGEST_SIDE = 8192  # pixels; the limit for a bench's camera and SLM, which bounds the memory
_SHORTEST_SIDE = 32  # pixels; a narrower array is a table and not a frame


def is_image(path: Path) -> bool:
    """Tell from a file's first bytes whether it is a PNG, BMP, TIFF, JPEG or PGM image."""
    return bool(_MARKS.match(read_bytes(path, 18)))


def read_images(path: Path) -> list[NDArray[Any]]:
    """Return each page of an image file unchanged, as ``[y, x]`` or ``[y, x, colour]``."""
    for width, height in _declared_sizes(path):
        _require_size(str(path), width, height)
    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
    data = np.frombuffer(read_bytes(path), np.uint8)
    with suppress(cv2.error):
        if pages := cv2.imdecodemulti(data, cv2.IMREAD_UNCHANGED)[1]:
            return list(pages)
    raise InputError(f"{path} is an image that is cut short or damaged. Copy it again.")


def require_frame_size(name: str, shape: Sequence[int]) -> None:
    """Raise InputError if an array of this shape holds frames that are too large.

    A stack may hold any number of frames, along its first axis or its last.
    """
    sides = [side for side in shape if side > 1]
    pairs = [sides[:2], sides[-2:]]
    frames = [pair for pair in pairs if len(pair) == 2 and min(pair) >= _SHORTEST_SIDE]
    if frames:
        height, width = min(frames, key=max)
        _require_size(name, width, height)


def _require_size(name: str, width: int, height: int) -> None:
    if max(width, height) > _LONGEST_SIDE:
        raise InputError(
            f"{name} has {width} x {height} pixels, and the limit is {_LONGEST_SIDE:,} pixels a "
            "side. Crop it to the region that the beam covers."
        )


def _declared_sizes(path: Path) -> list[tuple[int, int]]:
    """Return each page's width and height from the headers, or nothing if they are damaged."""
    from PIL import BmpImagePlugin, JpegImagePlugin, PngImagePlugin, PpmImagePlugin

    # Pillow's own ``open`` refuses a huge image without telling its size, so we call its readers.
    readers: dict[bytes, Callable[[BinaryIO], Any]] = {
        b"\x89P": PngImagePlugin.PngImageFile,
        b"BM": BmpImagePlugin.BmpImageFile,
        b"\xff\xd8": JpegImagePlugin.JpegImageFile,
        b"P5": PpmImagePlugin.PpmImageFile,
    }
    reader = readers.get(read_bytes(path, 2))
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            return [reader(file).size] if reader else list(_tiff_sizes(file))
    except (OSError, SyntaxError, ValueError, TypeError, KeyError, OverflowError, struct.error):
        return []


def _tiff_sizes(file: BinaryIO) -> Iterator[tuple[int, int]]:
    """Yield the width and height of each TIFF page.

    Only the tags are read, since Pillow cannot open every pixel format that OpenCV reads.
    """
    from PIL import TiffImagePlugin

    header = file.read(16)
    is_big_tiff = b"+" in header[2:4]
    tags = TiffImagePlugin.ImageFileDirectory_v2(header if is_big_tiff else header[:8])
    visited = set()
    while tags.next and tags.next not in visited:
        visited.add(tags.next)
        file.seek(tags.next)
        tags.load(file)
        yield int(tags[TiffImagePlugin.IMAGEWIDTH]), int(tags[TiffImagePlugin.IMAGELENGTH])


def check_format(path: PathLike, bit_depth: int) -> str:
    """Return an image path's ending, or raise InputError if the format lacks the bit depth."""
    ending = file_format(path, IMAGE_ENDINGS)
    if ending == ".bmp" and bit_depth > 8:
        raise InputError("BMP holds 8 bits, and this panel has more. Use PNG or TIFF.")
    return ending


def write_mirrors(path: PathLike, levels: Integers, overwrite: bool = False) -> None:
    """Write a binary panel's levels as black and white.

    A BMP file has one bit, as Texas Instruments' programs need. Other files hold 0 and 255.
    """
    if check_format(path, 1) != ".bmp":
        write_levels(path, levels * np.uint8(255), overwrite)
        return
    from PIL import Image

    Image.fromarray(levels > 0).save(data := io.BytesIO(), "BMP")
    with replacing(path, overwrite) as scratch:
        scratch.write_bytes(data.getvalue())


def write_levels(path: PathLike, levels: Integers, overwrite: bool = False) -> None:
    """Write grey levels unchanged to an image, as 8 bits or in the low bits of 16."""
    # OpenCV's own file calls mishandle accented paths on Windows, so it only encodes.
    data = cv2.imencode(check_format(path, 8 * levels.itemsize), levels)[1]
    with replacing(path, overwrite) as scratch:
        scratch.write_bytes(data.tobytes())
