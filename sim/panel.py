"""A panel and its 4f relay: from grey levels to the light that passes the iris."""

import math
from collections import deque
from collections.abc import Callable

import cv2
import numpy as np
from scipy.special import ive

from hwtoolkit.optics.arrays import Complexes, Integers, Mask, Reals
from hwtoolkit.optics.geometry import Box, centered_axis
from hwtoolkit.sim.cell import Cell

_RISE_CONSTANTS = math.log(9)  # time constants in an exponential rise from 10 to 90 %
_SETTLED_AFTER = 12  # time constants after which a change counts as complete; only 6e-6 is left
# Bytes for repeated patterns and their fields; this trades memory against time.
_CACHE_BYTES = 96 << 20
_BLANKS = 2  # flat patterns whose light a cell's panel keeps; each takes 16 bytes a pixel


class Panel:
    """A phase panel with square pixels, and an iris around one frequency of its spectrum.

    The result equals a Fourier transform of the whole panel, padded with darkness, cut by the iris
    and transformed back. Only the bins inside the iris are computed, as two matrix products. The
    products cover only the box of pixels that differ from the first pixel, because the spectrum of
    the flat rest is known in advance.

    Parameters
    ----------
    phase : ndarray
        The delay of each grey level, in radians.
    illumination : ndarray
        The complex amplitude on each pixel, indexed ``[y, x]``.
    carrier : tuple of float
        The iris's centre (fx, fy), in cycles per pixel. The relay looks along this direction.
    iris : float
        The iris's radius, in cycles per pixel.
    axis : ndarray
        The x and y coordinates of the wanted image, in pixels from the panel's centre.
    blur : float
        The rms width over which each pixel's phase spreads, in pixels.
    unmodulated : float
        The share of the power that is reflected before it meets the liquid crystal.
    flickers : bool
        True if ``first_order`` must also return the field's change with the delay.
    cell : Cell, optional
        The crystal and its cover, if a pixel's light depends on its place or on its neighbours.
    pupil : callable, optional
        The relay's transmission ``[y, x]``, given fx and fy from the iris's centre.
    """

    def __init__(
        self,
        phase: Reals,
        illumination: Reals | Complexes,
        carrier: tuple[float, float],
        iris: float,
        axis: Reals,
        *,
        blur: float = 0,
        unmodulated: float = 0,
        flickers: bool = False,
        cell: Cell | None = None,
        pupil: Callable[[Reals, Reals], Complexes] | None = None,
    ) -> None:
        self._phase, self._flickers = phase.astype(np.float32), flickers
        self._glass, self._crystal = math.sqrt(unmodulated), math.sqrt(1 - unmodulated)
        self._phasors = (self._crystal * np.exp(1j * phase)).astype(np.complex64)
        # Unlike a sampled Gaussian, this kernel has exactly the wanted width. It is cut off beyond
        # four widths, where little of it is left.
        self._spread = math.ceil(4 * blur) + 1 if blur else 0
        kernel = ive(np.arange(-self._spread, self._spread + 1), blur**2)
        self._kernel = (kernel / kernel.sum()).astype(np.float32)
        self._illumination = illumination.astype(
            "c8" if np.iscomplexobj(illumination) else "f4", copy=False
        )
        rows, columns = illumination.shape
        fx, self._from_x, self._to_x = _transforms(columns, carrier[0], iris, axis)
        fy, self._from_y, self._to_y = _transforms(rows, carrier[1], iris, axis)
        inside = np.hypot(fx - carrier[0], fy[:, None] - carrier[1]) <= iris
        self._passed: Reals | Complexes
        self._passed = (inside * np.sinc(fx) * np.sinc(fy[:, None])).astype(np.float32)
        if pupil is not None:
            self._passed = self._passed * pupil(fx - carrier[0], fy - carrier[1])
        self._cell, self._blanks = cell, dict[int, tuple[Complexes, Complexes]]()
        # The light is made complex a strip at a time, since all of it would take much memory.
        strips = np.array_split(self._illumination, math.ceil(columns / 256), axis=1)
        self._flat = np.hstack([self._from_y @ one for one in strips]) @ self._from_x.T
        self._cache: dict[object, Complexes] = {}
        # Only a pattern that returns within 128 others is cached, since longer sweeps would mostly
        # overflow the cache.
        self._seen: deque[int] = deque(maxlen=128)

    def first_order(self, levels: Integers) -> Complexes:
        """Return the field ``[y, x]`` behind the relay, without the carrier's tilt.

        A flickering panel returns two fields. The second is the derivative of the first with
        respect to a relative increase of every delay.
        """
        box = _bounds(levels != levels[0, 0], self._spread + (self._cell is not None))
        # Sweeps repeat their patterns. A pattern is cached when exactly the same pixels come again.
        pattern = (*(side.start for side in box), levels[box].shape, levels[0, 0])
        key = pattern, levels[box].tobytes()
        if (field := self._cache.get(key)) is not None:
            return field
        field = self._first_order(levels, box)
        if hash(key) in self._seen:
            self._cache[key] = field
            if len(self._cache) * (field.nbytes + len(key[1])) > _CACHE_BYTES:
                del self._cache[next(iter(self._cache))]
        self._seen.append(hash(key))
        return field

    def _first_order(self, levels: Integers, box: Box) -> Complexes:
        if self._cell is not None:
            return self._through_cell(levels, box)
        background = self._phasors[levels[0, 0]]
        if not (self._spread or self._flickers):
            change = (self._phasors - background)[levels[box]]
            return self._relay(change, background + self._glass, box)
        phase = self._delay(levels[box])
        light = np.empty(phase.shape, np.complex64)
        light.real, light.imag = self._crystal * np.cos(phase), self._crystal * np.sin(phase)
        field = self._relay(light - background, background + self._glass, box)
        if not self._flickers:
            return field
        background = background * self._phase[levels[0, 0]]
        return np.array([field, 1j * self._relay(light * phase - background, background, box)])

    def _delay(self, levels: Integers) -> Reals:
        phase = self._phase.take(levels)
        if not (self._spread and phase.size):
            return phase
        edges = cv2.BORDER_REPLICATE
        blurred = cv2.sepFilter2D(phase, -1, self._kernel, self._kernel, borderType=edges)
        return np.asarray(blurred, np.float32)

    def _through_cell(self, levels: Integers, box: Box) -> Complexes:
        """Return what ``first_order`` does, for a panel on which no pattern's light is flat."""
        light = self._reflected(levels[box], box)
        if light[0].size == levels.size:
            spectra = self._spectra(light, box)
        else:
            blank, spectra = self._blank(int(levels[0, 0]))
            light -= blank[:, *box]
            spectra = spectra + self._spectra(light, box)
        spectra *= self._crystal
        spectra[0] += self._glass * self._flat
        fields = self._to_y @ (spectra * self._passed) @ self._to_x.T
        return np.asarray(fields if self._flickers else fields[0])

    def _blank(self, level: int) -> tuple[Complexes, Complexes]:
        """Return the cell's light for one level on the whole panel, and that light's spectra."""
        if level not in self._blanks:
            if len(self._blanks) == _BLANKS:
                del self._blanks[next(iter(self._blanks))]
            rows, columns = shape = self._illumination.shape
            whole = slice(0, rows), slice(0, columns)
            light = self._reflected(np.full(shape, level, np.uint16), whole)
            self._blanks[level] = light, self._spectra(light, whole)
        return self._blanks[level]

    def _reflected(self, levels: Integers, box: Box) -> Complexes:
        assert self._cell is not None
        light = self._cell.reflect(levels, self._delay(levels), box)[: 1 + self._flickers]
        light *= self._illumination[box]
        return light

    def _spectra(self, light: Complexes, box: Box) -> Complexes:
        return np.asarray(self._from_y[:, box[0]] @ light @ self._from_x[:, box[1]].T)

    def zero_order(self, levels: Integers) -> Complexes:
        """Return the undiffracted amplitude, as a share of the illumination's amplitude."""
        weights = np.abs(self._illumination)
        return np.asarray(np.average(self._phasors[levels], weights=weights) + self._glass)

    def _relay(self, change: Complexes, background: complex, box: Box) -> Complexes:
        """Return the image of a panel that reflects ``background``, plus ``change`` in a box."""
        change *= self._illumination[box]
        spectrum = self._spectra(change, box)
        spectrum += background * self._flat
        return np.asarray(self._to_y @ (spectrum * self._passed) @ self._to_x.T)


def padded_size(pixels: int, axis: Reals) -> int:
    """Return a transform length that keeps the panel's periodic copies well clear of the image."""
    return max(pixels, math.ceil(pixels / 2 + 2 * np.abs(axis).max()))


def _transforms(
    pixels: int, carrier: float, iris: float, axis: Reals
) -> tuple[Reals, Complexes, Complexes]:
    """Return the iris's frequencies along one side, and the Fourier matrices there and back."""
    period = padded_size(pixels, axis)
    lowest, highest = np.ceil((carrier - iris) * period), np.floor((carrier + iris) * period)
    frequencies = np.arange(lowest, highest + 1) / period
    forward = np.exp(-2j * np.pi * np.outer(frequencies, centered_axis(pixels, 1))) / period
    back = np.exp(2j * np.pi * np.outer(axis, frequencies - carrier))
    return frequencies, forward.astype(np.complex64), back.astype(np.complex64)


def _bounds(mask: Mask, margin: int) -> Box:
    """Return the smallest box that holds every true pixel, widened by a margin."""
    left, top, width, height = cv2.boundingRect(mask.view(np.uint8))
    rows, columns = (
        slice(max(start - margin, 0), start + size + margin) if size else slice(0, 0)
        for start, size in ((top, height), (left, width))
    )
    return rows, columns


class Crystal:
    """The response of a liquid crystal in time: after a latency, each field fades into the next.

    The fade is linear over ``settle_time``. If a ``rise_time`` is given, the fade is exponential.
    """

    def __init__(
        self, first: Complexes, latency: float, settle_time: float, rise_time: float | None = None
    ) -> None:
        self._settled, self._latency = first, latency
        self._constant = rise_time and rise_time / _RISE_CONSTANTS
        self._settle_time = _SETTLED_AFTER * self._constant if self._constant else settle_time
        self._pending: deque[tuple[float, Complexes]] = deque()

    def drive(self, target: Complexes, now: float) -> None:
        """Queue the field of a pattern that is sent at the time ``now``."""
        self._drop_settled(now)
        self._pending.append((now + self._latency, target))

    def at(self, now: float) -> Complexes:
        """Return the field at the time ``now``, which must not be earlier than in the last call."""
        self._drop_settled(now)
        state = before = self._settled
        for begins, target in self._pending:
            if begins < now:  # the crystal is on its way, and the two patterns mix
                if self._constant:
                    state = state - (target - before) * math.expm1((begins - now) / self._constant)
                else:
                    state = state + (target - state) * ((now - begins) / self._settle_time)
            before = target
        return state

    def _drop_settled(self, now: float) -> None:
        while self._pending and self._pending[0][0] + self._settle_time <= now:
            self._settled = self._pending.popleft()[1]
