"""Fast Fourier transforms for a band of neighbouring frequencies, of many images of one shape.

A strip of 16 rows or columns is transformed at once, one in each lane of the processor's vectors.
The weights, the carrier and the choice of bins belong to that pass, which stores no full spectrum.
"""

import math
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hwtoolkit.kernels import kernel
from hwtoolkit.optics.arrays import Complexes, Integers, Reals
from hwtoolkit.optics.lanes import LANES, is_marked, mark
from hwtoolkit.optics.strips import (
    RADICES,
    butterfly,
    clear_slot,
    first_butterfly,
    put_tile,
    take_sum,
    turn_square,
)
from hwtoolkit.threads import offer, usable_cores

_PER_TILE = LANES // 2  # complex numbers in a tile's row
_CACHED_SLOTS = 384  # fit in the nearest cache, beyond which a large butterfly is slow
_SHARED_FROM = 500_000  # pixels; with fewer, waking a second thread takes as long as it saves
_LEFT_ALONE = 3  # strips, in whose time the second thread ends and lets go of Python's lock
_Plan = tuple[int, Integers, Complexes, Integers, Complexes]


class RowTransform:
    """Sums weights[y, x] · image[y, x] · exp(-2πi (carrier + k / period) (first + x)) along x.

    The images are complex. The result is ``[image, k, y]``, so a second transform runs along y.

    Parameters
    ----------
    weights
        The real weights of an image's values. An image has no more columns than ``period``.
    bins
        The whole numbers k. Their negatives give an inverse transform.
    """

    def __init__(
        self, weights: Reals, period: int, bins: Integers, carrier: float = 0, first: int = 0
    ) -> None:
        self._shape = rows, columns = weights.shape
        self._plan = _plan(columns, period, bins, carrier, first)
        padding = (0, -rows % LANES), (0, max(_PER_TILE - columns, 0))
        weights = np.pad(weights.astype(np.float32), padding)
        lefts = _starts(weights.shape[1], _PER_TILE)
        tiles = (
            np.repeat(strip[:, left : left + _PER_TILE], 2, axis=1)
            for strip in np.split(weights, len(weights) // LANES)
            for left in lefts
        )
        self._weights = _without_repeats(tiles, len(lefts))

    def __call__(self, images: Complexes) -> Complexes:
        """Transform images ``[image, y, x]``."""
        if images.shape[1:] != self._shape:  # the compiled loops check no index
            raise ValueError(f"Images {images.shape} do not fit weights {self._shape}.")
        if self._shape[1] < _PER_TILE:
            images = np.pad(images, ((0, 0), (0, 0), (0, _PER_TILE)))
        images = np.ascontiguousarray(images, np.complex64)
        return _along_rows(images, self._shape[1], *self._weights, self._plan)


class ImageTransform:
    """Does along both axes what a ``RowTransform`` does along x, and gives ``[..., ky, kx]``.

    Each pair holds the values for y and for x.
    """

    def __init__(
        self,
        weights: Reals,
        periods: Sequence[int],
        bins: Sequence[Integers],
        firsts: tuple[int, int] = (0, 0),
    ) -> None:
        self._across = RowTransform(weights, periods[1], bins[1], first=firsts[1])
        even = np.ones((len(bins[1]), len(weights)), np.float32)
        self._down = RowTransform(even, periods[0], bins[0], first=firsts[0])

    def __call__(self, images: Complexes) -> Complexes:
        """Transform images ``[..., y, x]``."""
        bins = self._down(self._across(images.reshape(-1, *images.shape[-2:])))
        return bins.reshape(*images.shape[:-2], *bins.shape[1:])


class FrameTransform:
    """Does what an ``ImageTransform`` does for a part of real frames, around a carrier (fy, fx).

    The frames' columns are transformed first, straight from the counts.

    Parameters
    ----------
    gain
        A real factor on each bin ``[ky, kx]``.
    """

    def __init__(
        self,
        weights: Reals,
        periods: Sequence[int],
        bins: Sequence[Integers],
        carriers: tuple[float, float],
        gain: Reals,
    ) -> None:
        self._shape = rows, columns = weights.shape
        self._plan = _plan(rows, periods[0], bins[0], carriers[0], 0)
        self._bins = len(bins[0]), len(bins[1])
        self._gain = np.repeat(gain.astype(np.float32).reshape(self._bins), 2, axis=1)
        if not len(self._plan[1]):
            raise ValueError(f"The period {periods[0]} has no small factor.")
        self._width = width = max(columns, LANES)
        weights = np.pad(weights.astype(np.float32), ((0, periods[0] - rows), (0, width - columns)))
        pieces = (row for left in _starts(width, LANES) for row in weights[:, left : left + LANES])
        self._weights = _without_repeats(pieces, periods[0])
        even = np.ones((len(bins[0]), columns), np.float32)
        self._across = RowTransform(even, periods[1], bins[1], carriers[1])
        self._shared = rows * columns >= _SHARED_FROM and usable_cores() > 1
        self._nothing = np.zeros(self._bins, np.complex64)

    def __call__(
        self, frames: NDArray[Any], top: int = 0, left: int = 0, less: Complexes | None = None
    ) -> Complexes:
        """Transform frames ``[..., y, x]`` from a row and a column on, and subtract ``less``."""
        (*outer, height, width), (rows, columns) = frames.shape, self._shape
        if not (0 <= top <= height - rows and 0 <= left <= width - columns):
            raise ValueError(f"Frames {frames.shape} lack a part {self._shape} at {top, left}.")
        less = (
            self._nothing
            if less is None
            else np.ascontiguousarray(less, np.complex64).reshape(self._bins)
        )
        counts = frames.dtype.kind == "u" and frames.itemsize <= 2
        frames = np.ascontiguousarray(frames, np.uint16 if counts else np.float32)
        frames = frames.reshape(-1, height, width)
        if columns < LANES:
            frames = np.pad(frames, ((0, 0), (0, 0), (0, LANES)))
        half = np.empty(len(frames) * len(self._gain) * self._width + _PER_TILE, np.complex64)
        done = np.zeros(len(frames) * len(self._weights[0]), np.int64)
        work = frames, (top, left, rows, self._width), *self._weights, self._plan, half, done
        if self._shared:
            offer(_along_columns, *work, True)  # which starts from the last strips
        bins = self._across(_along_columns(*work, False)[..., :columns])
        return _turned_back(bins, self._gain, less).reshape(*outer, *self._bins)


def _starts(size: int, length: int) -> Integers:
    """Return where pieces of a length start that cover a size. The last two may overlap."""
    return np.minimum(np.arange(0, size, length), size - length)


def _without_repeats(pieces: Iterable[Reals], per_strip: int) -> tuple[Integers, Reals]:
    """Return the kind ``[strip, piece]`` of each piece of the weights, and each kind's weights.

    Most pieces of a taper are alike, and so stay in the processor's cache.
    """
    known: dict[bytes, int] = {}
    kinds = np.array([known.setdefault(one.tobytes(), len(known)) for one in pieces], np.uint32)
    return kinds.reshape(-1, per_strip), np.frombuffer(b"".join(known), np.float32)


def _plan(length: int, period: int, bins: Integers, carrier: float, first: int) -> _Plan:
    """Plan Cooley and Tukey's transform in place, for only the wanted bins.

    A step of butterflies splits a run of slots into shorter runs, each for the bins with one
    remainder. In the end, each bin is a weighted sum over its own run.

    Returns
    -------
    period
        The number of slots.
    steps, twiddles
        The radix, the first slot and the shorter runs' length of each step, and its factors.
    places, terms
        The first slot of each bin's run, and the weights ``[bin, slot]`` of its sum.
    """
    if length > period:
        raise ValueError(f"{length} values do not fit in a period of {period}.")
    radices = _cheapest(period, len(bins))[1]
    steps: list[tuple[int, int, int]] = []
    twiddles: list[complex] = []
    places = np.zeros(len(bins), np.int64)

    def split(start: int, remainder: int, depth: int, own: Integers) -> None:
        if depth == len(radices) or not len(own):
            places[own] = start
            return
        radix, done = radices[depth], math.prod(radices[:depth])
        steps.append((radix, start, run := period // done // radix))
        turns = (carrier + remainder / period) * run * np.arange(radix)
        twiddles.extend(np.exp(-2j * np.pi * turns))
        # Each run is finished before the next, while it is still in the processor's cache.
        for n in range(radix):
            split(
                start + n * run,
                remainder + n * done,
                depth + 1,
                own[bins[own] // done % radix == n],
            )

    split(0, 0, 0, np.arange(len(bins)))
    turns = np.outer(carrier + bins / period, first + np.arange(period // math.prod(radices)))
    terms = np.exp(-2j * np.pi * turns).astype(np.complex64)
    table = np.array(steps, np.int64).reshape(-1, 3)
    return int(period), table, np.array(twiddles, np.complex64), places, terms


@cache
def _cheapest(length: int, bins: int, done: int = 1) -> tuple[float, tuple[int, ...]]:
    """Return the least time in which ``done`` runs give so many bins in all, and their radices.

    Times are in those of one term of a sum. They were measured, and need only be rough.
    """
    ways: list[tuple[float, tuple[int, ...]]] = []
    for radix in (one for one in RADICES if length % one == 0):
        rest, radices = _cheapest(length // radix, bins, done * radix)
        each = 1.2 + 0.4 * math.log2(radix) + 0.1 * radix * (length > _CACHED_SLOTS)
        own = min(done, bins) * (length * each + 8)
        ways.append((own + rest, (radix, *radices)))
    return min(ways if ways and done == 1 else [*ways, (bins * length, ())])


@kernel
def _along_rows(
    images: Complexes,
    columns: int,
    kinds: Integers,
    tiles: Reals,
    plan: _Plan,
) -> Complexes:
    period, steps, twiddles, places, terms = plan
    (count, rows, width), (wanted, run) = images.shape, terms.shape
    bins, slots = _room(count * wanted * rows), _room(LANES * max(period, _PER_TILE))
    starts, last = np.empty(LANES, np.int64), np.empty(LANES, np.complex64)
    for image in range(count):
        for strip in range(len(kinds)):
            top = strip * LANES
            for lane in range(LANES):
                starts[lane] = (image * rows + min(top + lane, rows - 1)) * width
            for tile in range(kinds.shape[1]):
                left = max(min(tile * _PER_TILE, columns - _PER_TILE), 0)
                put_tile((slots, left, images, starts, tiles, kinds[strip, tile]))
            for slot in range(columns, period):
                clear_slot((slots, slot))
            _take_steps(slots, steps, twiddles)
            for k in range(wanted):
                index = (image * wanted + k) * rows + top
                if top + LANES <= rows:
                    take_sum((bins, index, slots, places[k], terms, k, run))
                else:
                    take_sum((last, 0, slots, places[k], terms, k, run))
                    for lane in range(rows - top):
                        bins[np.uint64(index + lane)] = last[lane]
    return bins.reshape((count, wanted, rows))


@kernel
def _along_columns(
    frames: NDArray[Any],
    part: tuple[int, int, int, int],
    kinds: Integers,
    weights: Reals,
    plan: _Plan,
    memory: Complexes,
    done: Integers,
    backwards: bool,
) -> Complexes:
    """Return the bins ``[frame, k, x]``, which lie in ``memory``. Mark each strip as ``done``.

    The work ends at the first marked strip, so a second thread may go through the same memory
    ``backwards``. If the two threads meet on a strip, both write the same numbers.
    """
    period, steps, twiddles, places, terms = plan
    (count, height, width), (top, left, rows, columns) = frames.shape, part
    (wanted, run), radix, gap = terms.shape, steps[0, 0], steps[0, 2]
    bins, slots = _aligned(memory), _room(LANES * period)
    later_steps, later_twiddles = steps[1:], twiddles[radix:]
    for number in range(len(done)):
        job = len(done) - 1 - number if backwards else number
        if is_marked((done, max(job - _LEFT_ALONE, 0) if backwards else job)):
            break
        image, strip = divmod(job, len(kinds))
        start = min(strip * LANES, columns - LANES)
        corner = (image * height + top) * width + left + start
        source = frames, corner, width, rows, weights, kinds, strip * period
        for row in range(gap):
            first_butterfly((slots, row, gap, radix, twiddles, *source))
        _take_steps(slots, later_steps, later_twiddles)
        for k in range(wanted):
            index = (image * wanted + k) * columns + start
            take_sum((bins, index, slots, places[k], terms, k, run))
        mark((done, job))
    return bins.reshape((count, wanted, columns))


@kernel
def _take_steps(slots: Complexes, steps: Integers, twiddles: Complexes) -> None:
    used = 0
    for step in range(len(steps)):
        radix, start, run = steps[step, 0], steps[step, 1], steps[step, 2]
        for first in range(start, start + run):
            butterfly((slots, first, run, radix, twiddles, used))
        used += radix


@kernel
def _turned_back(bins: Complexes, gain: Reals, less: Complexes) -> Complexes:
    """Return ``bins[image, kx, ky]`` as ``[image, ky, kx]``, less other bins, after a gain.

    The gain has a value for each real part and each imaginary part.
    """
    count, columns, rows = bins.shape
    upright = np.empty((count, rows, columns), np.complex64)
    parts, offsets = upright.view(np.float32), less.view(np.float32)
    for image in range(count):
        if min(rows, columns) >= _PER_TILE:
            for top in range(0, rows, _PER_TILE):
                for left in range(0, columns, _PER_TILE):
                    row, column = min(top, rows - _PER_TILE), min(left, columns - _PER_TILE)
                    to, at = (
                        (image * rows + row) * columns + column,
                        (image * columns + column) * rows + row,
                    )
                    turn_square((upright, to, columns, bins, at, rows))
        else:
            for row in range(rows):
                for column in range(columns):
                    upright[image, row, column] = bins[image, column, row]
        for row in range(rows):
            for n in range(2 * columns):
                parts[image, row, n] = parts[image, row, n] * gain[row, n] - offsets[row, n]
    return upright


@kernel
def _room(count: int) -> Complexes:
    return _aligned(np.empty(count + _PER_TILE, np.complex64))


@kernel
def _aligned(memory: Complexes) -> Complexes:
    """Return all but 8 numbers of an array, from a line of the cache. Other stores are slow."""
    start = -np.int64(memory.ctypes.data // 8) % _PER_TILE
    return memory[start : start + len(memory) - _PER_TILE]
