"""The encoder for binary panels, such as digital micromirror devices (DMDs).

Lee, Appl. Opt. 13, 1677 (1974): a mirror is on where cos θ > √(1 - a²). Here a is the wanted
amplitude, up to 1, and θ is the wanted phase plus the carrier's phase. Harmonic n of these stripes
is sin(n · arcsin a) · exp(inθ) / (nπ), so the first order is a · exp(iθ) / π.
"""

import math
from typing import Any

import numpy as np
from scipy import fft

from hwtoolkit.kernels import kernel
from hwtoolkit.optics.arrays import Complexes, Integers, Reals, phasors
from hwtoolkit.optics.holograms import loops
from hwtoolkit.optics.holograms.base import (
    Encoder,
    Hologram,
    lit_peak,
    relative_amplitude,
    scalar_samples,
)
from hwtoolkit.optics.holograms.nodes import Nodes
from hwtoolkit.optics.modes.basis import Field

f32 = np.float32
_VECTOR = 64  # mirrors that a processor works out together; it does the rest of a row one by one
_PADDING = 1.02  # of the nodes' span; with the spare nodes, more than the relay spreads light by


class LeeEncoder(Encoder):
    """Encodes a scalar field in the width and the shift of stripes of mirrors, with corrections.

    A field is first asked for on coarse nodes, and on every pixel only if those do not resolve it.
    What undoes the relay's pupil is smooth, so it is always worked out on the nodes.
    """

    def __init__(self, *panel: Any) -> None:
        super().__init__(*panel)
        aperture, corrections = self.aperture, self.corrections
        x, y = aperture.offsets(self.box)
        inside = np.hypot(x, y) <= aperture.radius
        starts = inside.argmax(axis=1)
        self._spans = np.column_stack([starts, starts + inside.sum(axis=1)])
        # The grating is zero outside the aperture, so each row may be drawn in whole vectors.
        widths = np.minimum(-(-inside.sum(axis=1) // _VECTOR) * _VECTOR, inside.shape[1])
        starts = np.minimum(starts, inside.shape[1] - widths)
        self._drawn = np.column_stack([starts, starts + widths])
        self._area, self._nodes = int(inside.sum()), Nodes(self, inside)
        nodes = self._nodes
        phase = 2 * np.pi * (self.carrier[0] * x + self.carrier[1] * y)
        if corrections.wavefront is not None:
            phase += corrections.wavefront[self.box]
        grating = np.exp(1j * phase) * inside
        if corrections.illumination is not None:
            grating[inside] /= relative_amplitude(corrections.illumination[self.box][inside])
        if corrections.structure is not None:
            grating *= nodes.on_pixels(corrections.structure.undo_illumination(nodes.x, nodes.y))
        self._grating = np.stack([grating.real, grating.imag], axis=1).astype(f32)
        self._gains = np.abs(grating).astype(f32)
        self._node_gains = nodes.cells(self._gains).max(axis=(1, 3))
        self._filter = self._relay_filter()

    def coarse_samples(self, field: Field, charge: int | None = None) -> Complexes | None:
        values = self._sampled(field, charge)
        return values[None] if self._is_smooth(values) else None

    def encode(
        self,
        field: Field,
        *,
        steps: int = 1,
        charge: int | None = None,
        screen: Reals | None = None,
        exact: bool = False,
    ) -> Hologram:
        nodes, (x, y) = self._nodes, self.axes
        if not self._is_smooth(values := self._sampled(field, charge)):
            values = scalar_samples(field(x, y[:, None]))
        if screen is not None:
            values = nodes.on_pixels(values) if values.shape == nodes.shape else values
            values = values * phasors(screen)
        plan = self._plan_nodes if values.shape == nodes.shape else self._plan_pixels
        pairs, smooth, peak, power = plan(values)
        peak = lit_peak(peak if math.isfinite(power) else math.nan) / self.corrections.ceiling
        rows = None if smooth is None else (nodes.along_x(smooth), nodes.taps, nodes.first)
        patches = [np.zeros(self._gains.shape, np.uint8) for _ in range(steps)]
        for step, patch in enumerate(patches):
            factor = np.complex64(np.exp(2j * np.pi * step / steps) / peak)
            _draw(pairs, rows, self._drawn, self._grating, factor, patch)
        return self.hologram(patches, power / self._area / (math.pi * peak) ** 2)

    def _sampled(self, field: Field, charge: int | None) -> Complexes:
        """Return a field on the nodes. A field that is given as samples keeps its own shape."""
        nodes = self._nodes
        values = field(nodes.x, nodes.y[:, None]) if charge is None else nodes.vortex(field, charge)
        values = scalar_samples(values)
        return (
            np.require(values, np.complex64, ["C", "W"]) if values.shape == nodes.shape else values
        )

    def _is_smooth(self, values: Complexes) -> bool:
        return values.shape == self._nodes.shape and self._nodes.resolves(values)

    def _plan_nodes(self, values: Complexes) -> tuple[None, Complexes, float, float]:
        """Return no pixels, the nodes to draw, their peak after the gains, and the wanted power."""
        values, covered = np.require(values, np.complex64, ["C", "W"]), self._nodes.covered
        peak, power = _peak_and_power(values.view(f32), self._node_gains, covered)
        if self._filter is not None:
            values = values + self._relay_change(values * covered)
            peak, _ = _peak_and_power(values.view(f32), self._node_gains, covered)
        return None, values, peak, power * self._nodes.cell**2

    def _plan_pixels(self, values: Complexes) -> tuple[Reals, Complexes | None, float, float]:
        """Return the pixels to draw, any nodes to add to them, the peak, and the wanted power."""
        pairs = np.require(np.broadcast_to(values, self._gains.shape), np.complex64, "C").view(f32)
        pairs.flags.writeable = False  # so that one compiled version serves
        if self._filter is None:
            rows = 0, len(pairs)
            return pairs, None, *loops.peak_and_power(pairs, self._spans, self._gains, rows)
        means, peaks, power = self._nodes.summary(pairs, self._spans)
        if not 0 < power < math.inf:
            return pairs, None, math.nan, power
        peak, change = math.sqrt((peaks * self._node_gains**2).max()), self._relay_change(means)
        before, after = (
            _peak_and_power(one.view(f32), self._node_gains, self._nodes.covered)[0]
            for one in (means, means + change)
        )
        return pairs, change, peak + max(after - before, 0), power

    def _relay_filter(self) -> Complexes | None:
        """Return what gives the spectrum of a field's correction for the relay, if there is any."""
        nodes, radius = self._nodes, self.aperture.radius
        structure, roll_off = self.corrections.structure, self.corrections.roll_off
        if structure is None and not roll_off:
            return None
        sizes = (fft.next_fast_len(math.ceil(_PADDING * size), True) for size in nodes.shape)
        fy, fx = (fft.fftfreq(size, nodes.cell) for size in sizes)
        undo = np.exp(-2 * np.pi * (roll_off.real * fx + roll_off.imag * fy[:, None]))
        if structure is not None:
            undo = undo * structure.undo_relay(fx * radius, fy * radius)
        return np.asarray(undo - 1, np.complex64)

    def _relay_change(self, values: Complexes) -> Complexes:
        """Return what must be added to a field on the nodes, so that the relay gives that field."""
        assert self._filter is not None
        spectrum = fft.fft2(values, self._filter.shape)
        spectrum *= self._filter
        return np.array(fft.ifft2(spectrum, overwrite_x=True)[: len(values), : values.shape[1]])


@kernel
def _peak_and_power(pairs: Reals, gains: Reals, weights: Reals) -> tuple[float, float]:
    """Return the peak amplitude on the nodes after the gains, and the weighted power before."""
    peak, power = f32(0), 0.0
    for row in range(len(pairs)):
        total = f32(0)
        for n in range(gains.shape[1]):
            light = pairs[row, 2 * n] ** 2 + pairs[row, 2 * n + 1] ** 2
            total += light * weights[row, n]
            peak = max(peak, light * gains[row, n] * gains[row, n])
        power += float(total)
    return math.sqrt(peak), power


@kernel
def _draw(
    pairs: Any, smooth: Any, spans: Integers, grating: Reals, factor: Any, patch: Integers
) -> None:
    """Switch mirrors on for the sum of two fields, times a factor. Either field may be None.

    ``pairs`` gives (real, imaginary) on the pixels, and ``smooth`` gives rows to interpolate.
    """
    real, imag = np.zeros(patch.shape[1], f32), np.zeros(patch.shape[1], f32)
    for row in range(len(spans)):
        start, stop = spans[row, 0], spans[row, 1]
        out, cos, sin = patch[row, start:stop], grating[row, 0, start:], grating[row, 1, start:]
        if smooth is not None:
            rows, taps, first = smooth
            (a, b, c, d), top = taps[row % len(taps)], row // len(taps) + first[row % len(taps)]
            for part, into in enumerate((real, imag)):
                p, q = rows[top, part, start:], rows[top + 1, part, start:]
                r, s = rows[top + 2, part, start:], rows[top + 3, part, start:]
                for n in range(len(out)):
                    into[n] = a * p[n] + b * q[n] + c * r[n] + d * s[n]
        if pairs is not None:
            field = pairs[row, 2 * start :]
        for n in range(len(out)):
            u, v = real[n], imag[n]
            if pairs is not None:
                u, v = u + field[2 * n], v + field[2 * n + 1]
            u, v = u * factor.real - v * factor.imag, u * factor.imag + v * factor.real
            x, y = u * cos[n] - v * sin[n], u * sin[n] + v * cos[n]
            light = x * x + y * y
            out[n] = (x > 0) & (x * x > light * (f32(1) - light))
