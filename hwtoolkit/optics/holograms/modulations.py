"""The ways in which a panel changes the light, by the names of an SLM's key ``modulation``."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Modulation:
    """What a kind of panel does, and the defaults that suit it.

    Attributes
    ----------
    delays
        True if a grey level delays the light, and False if it switches the light on or off.
    bit_depth, encoding, carrier_x, carrier_y
        The defaults of the SLM's keys of these names.
    widest_iris
        The most that the default iris passes, in cycles per pixel.
    """

    name: str
    delays: bool
    bit_depth: int
    encoding: str
    carrier_x: float
    carrier_y: float
    widest_iris: float = math.inf

    @property
    def defaults(self) -> dict[str, Any]:
        """The values of an SLM's keys that the user leaves out."""
        keys = "bit_depth", "encoding", "carrier_x", "carrier_y"
        return {"modulation": self.name} | {key: vars(self)[key] for key in keys}

    def iris(self, carrier: float) -> float:
        """Return the default iris for a carrier. Both are in cycles per pixel."""
        # A third of the carrier keeps well clear of the zero and second orders.
        return min(float(f"{carrier / 3:.2g}"), self.widest_iris)


# The carrier, in cycles per pixel, is no simple fraction, so no order folds onto the first.
PHASE = Modulation("phase", True, 8, "arrizon", 0.128, 0.067)
# Stripes have many harmonics, which the pixels fold all over the spectrum. This carrier keeps the
# nearest 16 orders 0.16 cycles per pixel from the first, and the nearest 64 orders 0.1 from it. A
# narrow iris keeps most of the weaker ones out.
BINARY = Modulation("binary", False, 1, "lee", 0.13, 0.1005, widest_iris=0.04)
MODULATIONS = {one.name: one for one in (PHASE, BINARY)}


def modulation_of(table: Mapping[str, Any]) -> Modulation:
    """Return the modulation of an SLM's table. One that is unknown counts as the default."""
    return MODULATIONS.get(str(table.get("modulation")).lower(), PHASE)
