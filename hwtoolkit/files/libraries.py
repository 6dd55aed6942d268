"""Large libraries for files, which are imported only when one of their names is used.

A command that touches no such file then starts sooner, and takes less memory.
"""

import importlib
from typing import TYPE_CHECKING, Any

__all__ = ["h5py"]


class _Unloaded:
    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        return getattr(importlib.import_module(self._module), name)


if TYPE_CHECKING:
    import h5py
else:
    h5py = _Unloaded("h5py")
