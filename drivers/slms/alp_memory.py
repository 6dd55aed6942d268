"""The sequences of binary pictures in the memory of a ViALUX controller."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from hwtoolkit.drivers.interfaces import Pixels
from hwtoolkit.drivers.slms.alp_library import MEMORY_FULL, AlpError, AlpLibrary
from hwtoolkit.errors import InputError

# These codes have their names from alp.h.
_FIRSTFRAME, _LASTFRAME, _BIN_MODE, _BIN_UNINTERRUPTED = 2101, 2102, 2104, 2106
_DATA_FORMAT, _DATA_LSB_ALIGN, _DATA_BINARY_TOPDOWN = 2110, 1, 2  # also from alp.h
# For each width in mirrors: the bytes of a packed row, and the byte that holds its first mirror.
# A DMD of another width gets a byte for each mirror, which is slower but needs no such figures.
_PACKED_ROWS = {1024: (128, 0), 1400: (176, 1), 1920: (256, 0), 2560: (320, 0)}
# The most bytes in one transfer. This is 170 XGA pictures, so a usual sequence takes one call.
_TRANSFER = 2**24
# The most released sequences that stay allocated. A loop uploads a few lengths again and again, and
# a sequence that is used again needs no call but the transfer.
_SPARES = 4


@dataclass(eq=False)
class Stored:
    """A sequence in the controller, with the settings that it was last given.

    ``timing`` is the picture time and the pulse width, in microseconds.
    """

    number: int
    length: int
    part: range
    timing: tuple[int, int] | None = None


class PictureMemory:
    """The picture memory of an open controller, whose DMD has ``shape`` (rows, columns)."""

    def __init__(self, library: AlpLibrary, device: int, shape: tuple[int, int]) -> None:
        self._library, self._device, self._shape = library, device, shape
        self._packed = shape[1] in _PACKED_ROWS
        row_bytes, self._first_byte = _PACKED_ROWS.get(shape[1], (shape[1], 0))
        pictures = max(_TRANSFER // (shape[0] * row_bytes), 1)
        self._buffer = np.zeros((pictures, shape[0], row_bytes), np.uint8)
        self._allocated: list[Stored] = []
        self._spares: list[Stored] = []

    def allocate(self, length: int) -> Stored:
        """Return a sequence with room for ``length`` pictures, which play without a dark phase."""
        for spare in self._spares:
            if spare.length == length:
                self._spares.remove(spare)
                return spare
        while True:
            try:
                number = self._library.ask("SeqAlloc", self._device, 1, length)
                break
            except AlpError as error:
                if error.code != MEMORY_FULL or not self._spares:
                    raise
                self._free(self._spares.pop())
        self._allocated.append(stored := Stored(number, length, range(length)))
        layout = _DATA_BINARY_TOPDOWN if self._packed else _DATA_LSB_ALIGN
        self._call("SeqControl", stored, _DATA_FORMAT, layout)
        self._call("SeqControl", stored, _BIN_MODE, _BIN_UNINTERRUPTED)  # SeqTiming applies this
        return stored

    def fill(self, stored: Stored, patterns: Sequence[Pixels]) -> None:
        """Send a pattern of zeros and ones for each picture of a sequence that is not playing."""
        for first in range(0, stored.length, len(self._buffer)):
            pictures = self._buffer[: stored.length - first]
            for place, picture in enumerate(pictures, first):
                self._pack(patterns[place], picture)
            self._call("SeqPut", stored, first, len(pictures), pictures.ctypes.data)

    def set_timing(self, stored: Stored, picture_time: int, pulse_width: int) -> None:
        """Set the microseconds of each picture, and of the pulse that starts with the picture."""
        if stored.timing != (picture_time, pulse_width):
            stored.timing = None
            self._call("SeqTiming", stored, 0, picture_time, 0, pulse_width, 0)
            stored.timing = picture_time, pulse_width

    def select(self, stored: Stored, part: range) -> None:
        """Choose the pictures to play. The first is never set beyond the last, even briefly."""
        if part.stop > stored.part.stop:
            self._set_stop(stored, part.stop)
        if part.start != stored.part.start:
            self._call("SeqControl", stored, _FIRSTFRAME, part.start)
            stored.part = range(part.start, stored.part.stop)
        if part.stop < stored.part.stop:
            self._set_stop(stored, part.stop)

    def release(self, stored: Stored) -> None:
        """Give up a sequence that is not playing, so that its memory can serve another."""
        self._spares.append(stored)
        if len(self._spares) > _SPARES:
            self._free(self._spares.pop(0))

    def close(self) -> None:
        """Free every sequence. The controller must be halted."""
        for stored in self._allocated.copy():
            with suppress(AlpError):
                self._free(stored)

    def _pack(self, levels: Pixels, picture: Pixels) -> None:
        if levels.shape != self._shape or levels.dtype != np.uint8 or levels.max() > 1:
            raise InputError(
                f"A pattern for this DMD is a uint8 array of shape {self._shape}, which holds "
                "only 0 and 1. Give only such patterns."
            )
        rows = np.packbits(levels, axis=1) if self._packed else levels
        picture[:, self._first_byte : self._first_byte + rows.shape[1]] = rows

    def _set_stop(self, stored: Stored, stop: int) -> None:
        self._call("SeqControl", stored, _LASTFRAME, stop - 1)
        stored.part = range(stored.part.start, stop)

    def _free(self, stored: Stored) -> None:
        self._call("SeqFree", stored)
        self._allocated.remove(stored)

    def _call(self, name: str, stored: Stored, *arguments: int) -> None:
        self._library.call(name, self._device, stored.number, *arguments)
