"""The ways to pack a grey level into the red, green and blue of a video signal."""

import re

import numpy as np
from numpy.typing import NDArray

from hwtoolkit.errors import InputError

# The bits that a level fills, from its highest: "r7-5" is red's bits 7, 6 and 5.
PACKINGS = {
    "red": "r7-0",
    "green": "g7-0",
    "blue": "b7-0",
    "santec": "r7-5 g7-5 b7-4",
    "red-blue-low": "r7-0 b1-0",
    "red-blue-high": "r7-0 b7-6",
}
_SHIFTS = {"r": 16, "g": 8, "b": 0}  # the lowest bit of each colour in Qt's 0xFFRRGGBB
_OPAQUE = 0xFF000000  # the alpha byte, which Qt's format RGB32 requires to be full


def colour_table(packing: str, bit_depth: int) -> NDArray[np.uint32]:
    """Return the colour of each grey level, as 0xFFRRGGBB.

    ``packing`` is "grey", a name in ``PACKINGS``, or a list of bits such as "r7-0 g1-0".
    """
    levels = np.arange(2**bit_depth, dtype=np.uint32)
    grey = packing in ("grey", "gray")
    if bit_depth == 1:
        # A DMD shows a video frame's bits one after another, so only white holds a mirror still.
        if not grey:
            raise InputError(
                f"A binary panel gets black and white, and not the packing {packing!r}. "
                "Leave options.packing out."
            )
        return np.asarray(levels * 0xFFFFFF | _OPAQUE, np.uint32)
    places = list(range(8)) if grey else _places(PACKINGS.get(packing, packing))
    if len(places) != bit_depth:
        raise InputError(
            f"The packing {packing!r} carries {len(places)} bits, and the panel has {bit_depth}. "
            f"Correct bit_depth, or choose a packing: {', '.join(PACKINGS)}, grey."
        )
    if grey:
        return np.asarray(levels * 0x010101 | _OPAQUE, np.uint32)
    table = np.full(levels.shape, _OPAQUE, np.uint32)
    for bit, place in enumerate(reversed(places)):
        table |= (levels >> bit & 1) << place
    return table


def _places(text: str) -> list[int]:
    """Return the positions in 0xRRGGBB of the bits that a text such as "r7-0 g1-0" lists."""
    fields = [re.fullmatch(r"([rgb])([0-7])-([0-7])", part) for part in text.split()]
    places = [
        _SHIFTS[field[1]] + bit
        for field in fields
        if field
        for bit in range(int(field[2]), int(field[3]) - 1, -1)
    ]
    if not (all(fields) and places and len(set(places)) == len(places)):
        raise InputError(
            f"{text!r} is not a packing. Choose from: grey, {', '.join(PACKINGS)}; or list the "
            'bits that a level fills, from its highest and each once, as in "r7-0 g1-0".'
        )
    return places
