"""Compiling the loops that NumPy would take many passes over."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compiled at its first call, and kept on disk: beside its source, or in the user's cache.

    It runs on the caller's thread without Python's lock. Numba's own threads stay unused, since
    they abort when two of ours enter them. Nothing checks its indices.
    """
    options: dict[str, Any] = {
        "nogil": True,
        "fastmath": {"contract", "reassoc", "nsz", "arcp"},
        "error_model": "numpy",
    }
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither place can be written
        return cast(Function, numba.njit(**options)(function))
