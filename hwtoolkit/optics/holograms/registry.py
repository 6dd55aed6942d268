"""The registry of encoders, by the names that an SLM's key ``encoding`` takes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from hwtoolkit.optics.holograms.base import Encoder
from hwtoolkit.optics.holograms.encodings import ENCODINGS
from hwtoolkit.optics.holograms.modulations import BINARY, PHASE, Modulation


@dataclass(frozen=True)
class EncoderKind:
    """A way to encode, and what a bench must know of it before any hologram is made.

    Attributes
    ----------
    build
        The ``Encoder`` class, or a function that takes the same arguments.
    orders
        How many orders on either side of the first are bright enough to matter.
    shapes_amplitude
        Whether the first order has the field's amplitude as well as its phase.
    fewest_bits
        The lowest ``bit_depth`` of a panel that can show the holograms.
    modulation
        The kind of panel that the holograms are for.
    undoes_structure
        Whether the first order follows the field exactly, so that a fine structure has no response,
        and the encoder undoes the rest itself.
    bright_orders
        How many of the ``orders`` are so bright that they must miss the iris altogether.
    """

    build: Callable[..., Encoder]
    orders: int
    shapes_amplitude: bool = True
    fewest_bits: int = 4  # fewer than 16 levels cannot set a grating's depth
    modulation: Modulation = PHASE
    undoes_structure: bool = False
    bright_orders: int = 2


def _phase_encoder(name: str, *panel: Any) -> Encoder:
    from hwtoolkit.optics.holograms.phase import PhaseEncoder  # whose Numba is slow to import

    return PhaseEncoder(ENCODINGS[name], *panel)


def _lee_encoder(*panel: Any) -> Encoder:
    from hwtoolkit.optics.holograms.binary import LeeEncoder  # whose Numba is slow to import

    return LeeEncoder(*panel)


ENCODERS = {
    name: EncoderKind(partial(_phase_encoder, name), one.orders, one.first_order is not None)
    for name, one in ENCODINGS.items()
}
# Narrow stripes have many harmonics. One that falls on the first order from 4, 8, 16 and 20 orders
# away gives 21 modes about -17, -27, -35 and -40 dB of crosstalk.
ENCODERS[BINARY.encoding] = EncoderKind(
    _lee_encoder, 20, fewest_bits=1, modulation=BINARY, undoes_structure=True, bright_orders=4
)
