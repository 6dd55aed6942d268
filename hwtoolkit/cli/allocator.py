"""A setting of the C library's memory allocator, which only a whole program may choose."""

import ctypes
import sys
from contextlib import suppress

_ARENA_MAX = -8  # the number of glibc's setting M_ARENA_MAX


def share_one_heap() -> None:
    """Let all threads reuse each other's freed memory. Under Linux, each would keep its own."""
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):  # another C library
            ctypes.CDLL(None).mallopt(_ARENA_MAX, 1)
