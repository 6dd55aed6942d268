"""The encoder for binary panels, such as digital micromirror devices (DMDs).

Lee, Appl. Opt. 13, 1677 (1974): a mirror is on where cos θ > √(1 - a²). Here a is the wanted
amplitude, up to 1, and θ is the wanted phase plus the carrier's phase. Harmonic n of these stripes
is sin(n · arcsin a) · exp(inθ) / (nπ), so the first order is a · exp(iθ) / π.
"""

import math
from typing import Any

import numpy as np

from hwtoolkit.kernels import kernel
from hwtoolkit.optics.arrays import Integers, Reals, phasors
from hwtoolkit.optics.holograms import loops
from hwtoolkit.optics.holograms.base import Encoder, Hologram
from hwtoolkit.optics.holograms.phase import _lit, _relative_amplitude, _scalar
from hwtoolkit.optics.modes.basis import Field


class LeeEncoder(Encoder):
    """Encodes a scalar field in the width and the shift of stripes of mirrors, with corrections."""

    def __init__(self, *panel: Any) -> None:
        super().__init__(*panel)
        aperture, corrections = self.aperture, self.corrections
        x, y = aperture.offsets(self.box)
        inside = np.hypot(x, y) <= aperture.radius
        starts = inside.argmax(axis=1)
        self._spans = np.column_stack([starts, starts + inside.sum(axis=1)])
        self._area = int(inside.sum())
        self._gains = np.ones(inside.shape, np.float32)
        if corrections.illumination is not None:
            self._gains[inside] /= _relative_amplitude(corrections.illumination[self.box][inside])
        phase = 2 * np.pi * (self.carrier[0] * x + self.carrier[1] * y)
        if corrections.wavefront is not None:
            phase += corrections.wavefront[self.box]
        self._grating = (self._gains * np.exp(1j * phase)).astype(np.complex64).view(np.float32)

    def encode(
        self,
        field: Field,
        *,
        steps: int = 1,
        charge: int | None = None,
        screen: Reals | None = None,
        exact: bool = False,
    ) -> Hologram:
        x, y = self.axes
        wanted = np.broadcast_to(_scalar(field(x, y[:, None])), self._gains.shape)
        if screen is not None:
            wanted = wanted * phasors(screen)
        if roll_off := self.corrections.roll_off:  # to first order, exp(-a·k) is 1 + i a·∇
            along_y, along_x = np.gradient(wanted.astype(np.complex64))
            wanted = wanted + 1j * (roll_off.real * along_x + roll_off.imag * along_y)
        pairs = np.require(wanted, np.complex64, "C").view(np.float32)
        pairs.flags.writeable = False  # so that one compiled version serves
        peak, power = loops.peak_and_power(pairs, self._spans, self._gains, (0, len(pairs)))
        peak = _lit(peak if math.isfinite(power) else math.nan) / self.corrections.ceiling
        patches = [np.zeros(self._gains.shape, np.uint8) for _ in range(steps)]
        for step, patch in enumerate(patches):
            factor = np.complex64(np.exp(2j * np.pi * step / steps) / peak)
            _draw(pairs, self._spans, self._grating, factor, patch)
        return self.hologram(patches, power / self._area / (math.pi * peak) ** 2)


@kernel
def _draw(pairs: Reals, spans: Integers, grating: Reals, factor: Any, patch: Integers) -> None:
    for row in range(len(spans)):
        start, stop = spans[row, 0], spans[row, 1]
        field, wave = pairs[row, 2 * start : 2 * stop], grating[row, 2 * start : 2 * stop]
        out = patch[row, start:stop]
        for n in range(len(out)):
            x = field[2 * n] * wave[2 * n] - field[2 * n + 1] * wave[2 * n + 1]
            y = field[2 * n] * wave[2 * n + 1] + field[2 * n + 1] * wave[2 * n]
            x, y = x * factor.real - y * factor.imag, x * factor.imag + y * factor.real
            light = x * x + y * y
            out[n] = (x > 0) & (x * x > light * (np.float32(1) - light))
