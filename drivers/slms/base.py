"""The base class of the included SLM drivers."""

from abc import abstractmethod

import numpy as np

from hwtoolkit.drivers.base import Driver
from hwtoolkit.drivers.interfaces import SLM, Pixels, level_type
from hwtoolkit.drivers.registry import DeviceConfig
from hwtoolkit.errors import InputError


class PanelDriver(Driver, SLM):
    """An SLM that takes its size and timing from its table in the bench file."""

    _shows_binary = False  # true if the driver can serve a panel whose pixels are on or off

    def __init__(self, config: DeviceConfig) -> None:
        settings = config.settings
        self.shape, self.bit_depth = (settings["height"], settings["width"]), settings["bit_depth"]
        self.latency, self.settle_time = settings["latency"], settings["settle_time"]
        if self.bit_depth == 1 and not self._shows_binary:
            raise InputError(
                f"The driver {settings['driver']!r} is for liquid-crystal panels, which set the "
                f"phase and have no binary mode. Correct {config.role}.modulation and bit_depth, "
                'or use the driver "alp" or "window" for a DMD.'
            )
        super().__init__(config)

    def write(self, levels: Pixels) -> None:
        self._require_open()
        # Vendors' libraries read a whole panel from the address that they are given.
        if levels.shape != self.shape or levels.dtype != level_type(self.bit_depth):
            raise InputError("write takes levels that show has checked. Call show instead.")
        self._send(np.ascontiguousarray(levels))

    @abstractmethod
    def _send(self, levels: Pixels) -> None:
        """Display a C-contiguous array of grey levels with the panel's shape and type."""

    @property
    def _response_is_given(self) -> bool:
        """True if the bench file states the panel's phase response in any form."""
        return any(self._settings[key] for key in ("level_2pi", "stroke", "phase_response"))

    def _require_panel(self, width: int, height: int, bit_depth: int) -> None:
        """Raise InputError unless the device's size and bit depth match the bench file."""
        if ((height, width), bit_depth) != (self.shape, self.bit_depth):
            raise InputError(
                f"{self.identity} takes {width} x {height} pixels of {bit_depth} bits, and the "
                f"bench file says {self.shape[1]} x {self.shape[0]} of {self.bit_depth}. Correct "
                f"{self._role}.panel, or its width, height and bit_depth."
            )
