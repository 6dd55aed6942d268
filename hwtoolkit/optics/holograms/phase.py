"""The encoder for phase-only panels, such as liquid-crystal SLMs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import ndimage

from hwtoolkit.optics.arrays import Complexes, Integers, Mask, Reals, phasors
from hwtoolkit.optics.holograms import loops
from hwtoolkit.optics.holograms.base import (
    Encoder,
    Hologram,
    grating_contrast,
    lit_peak,
    relative_amplitude,
    scalar_samples,
    skirt_width,
)
from hwtoolkit.optics.holograms.encodings import ENCODINGS, Encoding
from hwtoolkit.optics.holograms.response import PhaseResponse
from hwtoolkit.optics.modes.basis import Field
from hwtoolkit.threads import together

_RINGS = 1 << 13  # to the aperture's radius, or 8 to a pixel; finer than a grey level resolves
_RINGS_PER_SAMPLE = 4  # a field is smooth over so few rings, and is interpolated between them
_SKIRT_STEPS = 1 << 12  # of the skirt's depth, which is finer than any panel's levels
# In grey levels. A sine of this depth and a random phase cancels the main ripple of the rounding's
# error, since J0(2π · 0.383) = 0.
_DITHER = 0.383
_PART = 1 << 18  # the fewest pixels that are worth a thread

# The loop that draws a field, and a table whose rows hold the peak amplitude and the power of the
# field's parts. The table may be filled in only while the field is drawn.
_Drawing = tuple[Callable[[Any, Any, Any, Any], bool], Reals]


class PhaseEncoder(Encoder):
    """Encodes a scalar field in the depth and the shift of a phase grating, with corrections."""

    def __init__(self, encoding: Encoding, *panel: Any) -> None:
        super().__init__(*panel)
        aperture, carrier, corrections = self.aperture, self.carrier, self.corrections
        self._encoding, self._response = encoding, corrections.response
        self._tables: dict[Encoding, _Tables] = {}
        x, y = aperture.offsets(self.box)
        self._x, self._y = (axis.ravel().astype(np.float32) for axis in (x, y))
        self._inside = inside = np.hypot(x, y) <= aperture.radius
        starts = inside.argmax(axis=1)
        self._spans = np.column_stack([starts, starts + inside.sum(axis=1)])
        self._area = int(inside.sum())

        turns = carrier[0] * x + carrier[1] * y
        if corrections.wavefront is not None:
            turns += corrections.wavefront[self.box] / (2 * np.pi)
        self._turns = (turns - np.rint(turns)).astype(np.float32)
        self._gains = np.ones(inside.shape, np.float32)
        if corrections.illumination is not None:
            self._gains[inside] /= relative_amplitude(corrections.illumination[self.box][inside])
        self._skirt = _Skirt(inside, skirt_width(carrier, aperture.radius), self._gains)

    def encode(
        self,
        field: Field,
        *,
        steps: int = 1,
        charge: int | None = None,
        screen: Reals | None = None,
        exact: bool = False,
    ) -> Hologram:
        encoding, (x, y) = self._encoding, self.axes
        if exact and encoding.first_order is None:
            encoding = ENCODINGS["arrizon"]
        if encoding not in self._tables:
            blurred = encoding.blurred(grating_contrast(self.carrier, self.corrections.blur))
            self._tables[encoding] = _Tables.of(blurred, self._response)
        tables, turns = self._tables[encoding], self._turns
        if charge is None or encoding.first_order is None or self.corrections.roll_off:
            draw, blocks = self._plan_grid(scalar_samples(field(x, y[:, None])), encoding)
        else:
            draw, blocks = self._plan_vortex(field, charge)
        if screen is not None:
            turns = turns + (screen / (2 * np.pi) % 1).astype(np.float32)
        panel, sine = (
            (self._spans, self._gains, turns, self._skirt.arrays),
            encoding.profile is np.sin,
        )
        lookups = tables.depths, self._response.table, tables.missing, tables.checker
        patches, whole = [], self._whole_panel()
        for step in range(steps):
            patches.append(np.empty(turns.shape, tables.checker.dtype))
            rows = whole[self.box[0]] if step == 0 else whole[:0]
            out = patches[-1], rows, self.box[1].start, np.zeros(3, np.int64)
            self._on_threads(partial(draw, panel, (np.float32(step / steps), sine, *lookups), out))
        peak, power = _peak_and_power(blocks)
        power *= (tables.brightest * self.corrections.ceiling / peak) ** 2 / self._area
        return self.hologram(patches, power, whole if len(whole) else None)

    def _plan_vortex(self, field: Field, charge: int) -> _Drawing:
        """Prepare to draw a field of one charge from a single radius, which is far quicker."""
        rings = self._rings
        known = np.linspace(0, 1, len(rings.radii) // _RINGS_PER_SAMPLE)
        along = np.interp(rings.radii, known, scalar_samples(field(known, np.zeros(1))))
        amplitude = np.abs(along)
        amplitude /= lit_peak(float((amplitude * rings.most_gain).max()))
        radial = np.column_stack([amplitude, np.angle(along) / (2 * np.pi)]).astype(np.float32)
        where = self._x, self._y, rings.per_pixel, rings.on_rim
        vortex = radial, np.float32(charge), *where, float(self.corrections.ceiling)
        return partial(loops.draw_vortex, vortex), np.array([[1, amplitude**2 @ rings.counts]])

    def _plan_grid(self, wanted: Complexes, encoding: Encoding) -> _Drawing:
        """Prepare to draw any field, from its samples ``[y, x]`` on ``axes``."""
        if wanted.shape != self._inside.shape:
            wanted = np.broadcast_to(wanted, self._inside.shape)
        if encoding.first_order is None:  # all that is lit at all launches the illumination
            wanted = wanted / np.maximum(np.abs(wanted), 1e-300, dtype=float) / self._gains
        elif roll_off := self.corrections.roll_off:  # to first order, exp(-a·k) is 1 + i a·∇
            along_y, along_x = np.gradient(wanted.astype(np.complex64))
            wanted = wanted + 1j * (roll_off.real * along_x + roll_off.imag * along_y)
        drawn = pairs = np.ascontiguousarray(wanted, np.complex64).view(np.float32)
        pairs.flags.writeable = False  # so that one compiled version serves
        blocks, ceiling = loops.unmeasured(len(pairs)), float(self.corrections.ceiling)
        if self.corrections.dither and encoding.first_order is not None:
            blocks[:] = 0
            blocks[0] = loops.peak_and_power(pairs, self._spans, self._gains, (0, len(pairs)))
            size = self._tables[encoding].dither * _peak_and_power(blocks)[0] / ceiling
            drawn = pairs + np.float32(size) * self._noise
            drawn.flags.writeable = False
        return partial(loops.draw, (pairs, drawn, blocks, ceiling)), blocks

    def _whole_panel(self) -> Integers:
        """Return a panel that is blank above and below the box, or no rows for a small box.

        A large patch is best copied onto its panel row by row, while each row is in the cache.
        """
        (rows, columns), blank = self.shape, self._response.blank
        # With a smaller share of the panel, the copy would be most of an unshown hologram's memory.
        if self._gains.size < max(2 * _PART, rows * columns // 3):
            return np.empty((0, columns), blank.dtype)
        whole = np.empty(self.shape, blank.dtype)
        whole[: self.box[0].start] = whole[self.box[0].stop :] = blank
        return whole

    def _on_threads(self, draw: Callable[[Any], bool]) -> None:
        columns, rim = len(self._x), len(self._skirt.rim)
        together(lambda: draw(loops.workspace(columns, rim)), self._gains.size, _PART)

    @cached_property
    def _noise(self) -> Reals:
        """A field of random phases, as pairs, whose amplitude is 1 after the gains."""
        phases = np.random.default_rng(0).uniform(0, 2 * np.pi, self._gains.shape)
        return np.asarray(phasors(phases) / self._gains).view(np.float32)

    @cached_property
    def _rings(self) -> "_Rings":
        count = max(_RINGS, math.ceil(8 * self.aperture.radius))
        per_pixel = np.float32(count / self.aperture.radius)
        rings = np.rint(np.hypot(self._x, self._y[:, None]) * per_pixel).astype(np.int32)
        most_gain = np.zeros(count + 2)
        np.maximum.at(most_gain, rings[self._inside], self._gains[self._inside].astype(float))
        counts = np.bincount(rings[self._inside], minlength=count + 2).astype(float)
        radii = np.minimum(np.arange(count + 2) / count, 1)
        return _Rings(per_pixel, radii, counts, most_gain, rings.ravel()[self._skirt.rim])


@dataclass(frozen=True, eq=False)
class _Rings:
    """The aperture's pixels, sorted into fine rings about its centre."""

    per_pixel: np.float32
    radii: Reals
    counts: Reals
    most_gain: Reals
    on_rim: Integers


@dataclass(frozen=True, eq=False)
class _Tables:
    """The look-up tables of one encoding on one panel.

    Attributes
    ----------
    depths
        The grating's depth for even steps of amplitude, in steps of the response's table.
    missing
        The root of half of what the zero order lacks, for the same steps of amplitude.
    checker
        The levels of either sign that make the zero order lack as much, for even steps of that.
    dither
        The amplitude whose grating, with random phases, makes the rounding right on average.
    """

    depths: Reals
    brightest: float
    missing: Reals
    checker: Integers
    dither: float

    @classmethod
    def of(cls, encoding: Encoding, response: PhaseResponse) -> "_Tables":
        depths, brightest = encoding.depths(response.stroke)
        missing = np.sqrt(np.clip((1 - encoding.zero_order(depths)) / 2, 0, 1))
        swing = 2 * np.arcsin(np.linspace(0, 1, _SKIRT_STEPS + 1))
        steps = (depths * (len(response.table) // 2 / np.pi)).astype(np.float32)
        checker = response.levels(np.append(swing, -swing))
        level = np.count_nonzero(response.table == response.blank)
        dither = float(np.searchsorted(steps, _DITHER * level)) / (len(steps) - 1)
        return cls(steps, brightest, missing.astype("f4"), checker, dither)


class _Skirt:
    """A ring around the aperture that hides the hologram's edge from the zero order.

    A mode that is bright at the rim empties the zero order there, and the step back to the
    flat panel scatters into the iris. A checkerboard dims the zero order alike but has no
    first order near the iris, so a fading one smooths the step and leaves the mode's edge sharp.

    Attributes
    ----------
    rim
        The flat indices of the pixels inside the aperture that the ring follows.
    arrays
        What the loops need: the rim and its gains, and each row's first pixel of the ring. Then
        come each such pixel's column, its nearest pixel of the rim, its fade and its sign.
    """

    def __init__(self, inside: Mask, width: float, gains: Reals) -> None:
        distance, nearest = ndimage.distance_transform_edt(~inside, return_indices=True)
        ring = ~inside & (distance < width)
        flat = np.ravel_multi_index(tuple(nearest[:, ring]), inside.shape)
        self.rim, followed = np.unique(flat, return_inverse=True)
        rows, columns = np.nonzero(ring)
        self.arrays = (
            self.rim.astype(np.int32),
            gains.take(self.rim),
            np.searchsorted(rows, np.arange(len(ring) + 1)).astype(np.uint32),
            columns.astype(np.uint32),
            followed.astype(np.uint32),
            (_SKIRT_STEPS * np.cos(np.pi / 2 * distance[ring] / width)).astype(np.float32),
            ((rows + columns) % 2 * (_SKIRT_STEPS + 1) + 0.5).astype(np.float32),
        )


def _peak_and_power(blocks: Reals) -> tuple[float, float]:
    peak, power = float(blocks[:, 0].max()), float(blocks[:, 1].sum())
    return lit_peak(peak if math.isfinite(power) else math.nan), power
