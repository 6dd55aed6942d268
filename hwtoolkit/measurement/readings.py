"""What goes into a bench for one column of a matrix, and what comes out."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hwtoolkit.optics.arrays import Complexes, Integers
from hwtoolkit.optics.holograms.base import Hologram
from hwtoolkit.optics.modes.basis import Field
from hwtoolkit.optics.projection import Projection
from hwtoolkit.results.records import Columns, Flag, Setup, drift_of

HIGHEST_FLOOR = 1e-3  # the crosstalk that noise alone may cause in a reading: -30 dB
_STEADY = drift_of()


@dataclass(frozen=True, eq=False)
class Launch:
    """A field that is about to be sent.

    Attributes
    ----------
    index
        The field's place in its basis.
    encode
        The function that makes its hologram. It is called once, when the hologram is needed.
    realization
        The air that the field is to cross, or None for still air.
    """

    index: int
    field: Field
    encode: Callable[[], Hologram]
    realization: int | None = None

    @cached_property
    def hologram(self) -> Hologram:
        """The hologram that launches the field."""
        return self.encode()

    def undrawn(self) -> "Launch":
        """Return a copy that holds no hologram yet, and so takes little memory."""
        return Launch(self.index, self.field, self.encode, self.realization)


@dataclass(frozen=True)
class Photometry:
    """What one frame's own light tells of the laser and the fringes.

    Attributes
    ----------
    power
        The laser's power, over its power when the reference beam was measured.
    contrast
        The fringes' depth, over the depth that the two beams would give if wholly coherent.
    variance
        The relative variance of their product. It is infinite if the contrast is unknown.
    """

    power: float = 1
    contrast: float = 1
    variance: float = math.inf


@dataclass(frozen=True, eq=False)
class Reading:
    """What a receiver saw of one launched field. Powers are in the receiver's own units.

    Attributes
    ----------
    launched
        The share of the SLM's light that was in the field. NaN means unknown, and counts as 1.
    noise
        The noise's power in the aperture, which ``projection`` has allowed for.
    noise_per_mode
        The noise's power that falls on any one mode.
    time
        When the last frame arrived, on the bench's clock.
    frame, spectrum
        The raw frame ``[y, x]`` or phase steps ``[step, y, x]``, and the field's band of its
        spectrum. They are None if the receiver has no single frame behind the column.
    spectrum_noise
        The noise's power in ``spectrum``.
    shared_noise
        The share of the noise that comes from the blank frames, and so is the same in all readings
        of one exposure.
    find_photometry
        The function behind ``photometry``, which only a drifting bench needs for every frame.
    """

    projection: Projection
    launched: float = math.nan
    noise: float = 0
    noise_per_mode: float = 0
    flags: Flag = Flag(0)  # noqa: RUF009
    exposure: float = math.nan
    time: float = math.nan
    frame: Integers | None = None
    spectrum: Complexes | None = None
    spectrum_noise: float = 0
    shared_noise: float = 0
    find_photometry: Callable[[], Photometry] = Photometry

    @cached_property
    def photometry(self) -> Photometry:
        """The laser's power and the fringes' contrast in the frame."""
        return self.find_photometry()

    @cached_property
    def sideband_power(self) -> float:
        """The power in ``spectrum``, which is compared with many other readings."""
        assert self.spectrum is not None
        return float(np.vdot(self.spectrum, self.spectrum).real)

    def frameless(self, light: Photometry | None = None) -> "Reading":
        """Return a copy that holds no frame. Its photometry is ``light``, or else unknown."""
        other, known = copy.copy(self), light or Photometry()
        vars(other).update(frame=None, photometry=known, find_photometry=lambda: known)
        return other

    @property
    def first_frame(self) -> Integers:
        """The raw frame ``[y, x]``, or the first of the phase steps."""
        assert self.frame is not None
        return self.frame if self.frame.ndim == 2 else self.frame[0]


@dataclass(frozen=True, eq=False)
class MeasuredColumn:
    """A column as it was just measured: the launch, the reading, and the values to store."""

    launch: Launch
    reading: Reading
    values: Columns


def column_of(reading: Reading, setup: Setup, start: float = 0) -> Columns:
    """Return the values that a run stores of one reading. Its time counts from ``start``."""
    seen, noise = reading.projection, reading.noise_per_mode
    expected = (1 if math.isnan(reading.launched) else reading.launched) * setup.throughput
    known = {name: name not in setup.unavailable for name in ("outside", "received_power")}
    return Columns(
        transfer=seen.coefficients[None] / math.sqrt(expected),
        crosstalk=seen.crosstalk[None],
        oam=seen.oam[None],
        outside=np.array([seen.outside if known["outside"] else math.nan], dtype=float),
        launched=np.array([reading.launched]),
        received=np.array([seen.power / expected if known["received_power"] else math.nan]),
        noise=np.array([noise / max(seen.power, noise)]),
        exposure=np.array([reading.exposure], dtype=float),
        time=np.array([reading.time - start], dtype=float),
        flags=np.array([reading.flags], dtype=np.uint16),
        drift=_STEADY.copy(),
    )
