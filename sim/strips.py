"""Free space by Fourier transforms of strips, which are 16 rows or 16 columns of a field.

Fresnel diffraction acts on x and on y apart. So a strip is transformed, multiplied and transformed
back while it stays in the processor's first cache. In between, its frequencies are left in the
scrambled order that the transform gives them. Strips lie in the slots of ``optics.strips``.
"""

import math
import threading
from typing import Any

import numpy as np
from numba.core import cgutils

from hwtoolkit.kernels import inlined, lean_kernel, prefetch
from hwtoolkit.optics.arrays import Complexes, Integers
from hwtoolkit.optics.lanes import LANES, Code, Lanes, operation
from hwtoolkit.optics.strips import fourier, get_slot, put_slot, transposed

_RADICES = 8, 5, 4, 3, 2  # the sizes of the butterflies; larger ones need fewer stages
_HALF = LANES // 2  # complex numbers that take the room of one vector


def radices(size: int) -> list[int]:
    """Return the butterflies' sizes for a grid's size, or none if strips cannot transform it."""
    factors, rest = [], size
    for radix in _RADICES:
        # Two butterflies of 4 are quicker than one of 8 and one of 2.
        while rest % radix == 0 and not (radix == 8 and rest % 32 == 16):
            factors.append(radix)
            rest //= radix
    return factors if rest == 1 and size >= LANES else []


class StripSteps:
    """Steps through free space and screens, for a grid that has ``radices``.

    ``along[step, frequency]`` is the transfer function of each step along one axis.
    """

    def __init__(self, along: Complexes) -> None:
        self._size, self._count = size, _ = along.shape[1], len(along) - 1
        places, padded = _places(radices(size)), size + -size % LANES
        self._orders = np.append(places, np.arange(size, padded)), np.arange(padded)
        self._plan = _plan(along[:, np.argsort(places)])
        self._rooms = threading.local()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_rooms"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _rooms=threading.local())

    def carry(self, spectra: Complexes, screens: Complexes) -> Complexes:
        """Return the FFTs ``[mode, y, x]`` behind the last step, from those before the first."""
        modes, size = len(spectra), self._size
        arrived = np.empty(modes * size**2 + LANES, np.complex64)
        images = self._flat(spectra, modes), self._flat(screens, self._count), arrived
        _carry(images, modes, self._plan, self._orders, self._room())
        return arrived[:-LANES].reshape(modes, size, size)

    def _flat(self, images: Complexes, count: int) -> Complexes:
        """Return images in one row, which goes on far enough for a last strip that is not full."""
        # Reshaping also checks the size, as the loops check no index.
        flat = np.ascontiguousarray(images, np.complex64).reshape(count * self._size**2)
        return np.append(flat, flat[:LANES]) if self._size % LANES else flat

    def _room(self) -> Complexes:
        """Return this thread's slots for the strips of a field's columns, and one more strip."""
        if not hasattr(self._rooms, "slots"):
            padded = len(self._orders[0])
            memory = np.zeros(((padded // LANES + 1) * (padded + 1) + 1) * LANES, np.complex64)
            self._rooms.slots = memory[-memory.ctypes.data % 64 // 8 :]  # from a cache's line on
        return np.asarray(self._rooms.slots)


def _places(factors: list[int]) -> Integers:
    """Return the place at which each frequency ends up, after butterflies of these sizes."""
    return np.arange(math.prod(factors)).reshape(factors).T.ravel()


def _plan(along: Complexes) -> tuple[Integers, Complexes]:
    """Plan Cooley and Tukey's transforms there and back, for scrambled transfer functions.

    Each stage multiplies every slot by a factor, and then transforms groups of slots. The first
    step begins with a spectrum and the last step ends with one, so they leave stages out.

    Returns
    -------
    stages
        For each step and stage: the size of the groups or else zero, the distance between their
        slots, and whether the transform is the inverse one.
    factors
        The factors ``[step, stage, slot]``.
    """
    size = along.shape[1]
    sizes, slots, there, back = radices(size), np.arange(size), [], []
    for depth, radix in enumerate(sizes):
        span = size // math.prod(sizes[: depth + 1])
        group, term = np.divmod(slots // span, radix)
        remainders = np.argsort(_places(sizes[:depth]))[group]
        there.append(((radix, span, 0), -remainders * term * span / size))
        back.append(((radix, span, 1), term * (slots % span) / (radix * span)))
    kinds, turns = zip(*there, *back[::-1], ((1, 1, 0), 0 * slots), strict=True)
    stages = np.tile(kinds, (len(along), 1, 1))
    factors = np.tile(np.exp(2j * np.pi * np.array(turns)), (len(along), 1, 1))
    factors[:, len(sizes)], factors[:, -1] = along / size, along
    stages[0, : len(sizes)] = stages[:-1, -1] = stages[-1, len(sizes) : -1] = 0
    return stages, factors.astype(np.complex64)


@lean_kernel
def _carry(images: Any, modes: int, plan: Any, orders: Any, slots: Complexes) -> None:
    """Fill the last of the flat ``images``, from the spectra and the screens.

    Passes go over the columns and over the rows in turn. A pass ends one step along its axis,
    applies the screen, and begins the next step.
    """
    (spectra, screens, arrived), (scrambled, plain) = images, orders
    last, size, blocks = len(plan[0]) - 1, plan[1].shape[2], len(plain) // LANES
    pitch = len(plain) + 1  # the spare slot spreads the strips over the sets of the cache
    for mode in range(modes):
        for row in range(size):
            for block in range(blocks):
                at = (mode * size + row) * size + block * LANES
                _take((slots, block * pitch + scrambled[row], spectra, at))
        for step in range(last + 2):
            into, out_of = scrambled if step <= 1 else plain, scrambled if step >= last else plain
            rows, screen = step % 2, (step - 1) * size**2
            for block in range(blocks):
                strip, first = (blocks if rows else block) * pitch, block * LANES
                for part in range(blocks * rows):
                    _turn((slots, part * pitch, plain, first, strip, into, part * LANES))
                if step > 0:
                    _diffract(slots, strip, plan[0][step - 1], plan[1][step - 1])
                if 0 < step <= last and rows:
                    for left in range(0, size, LANES):
                        at = screen + first * size + left
                        _delay_rows((slots, strip + left, screens, at, size, size - first))
                elif 0 < step <= last:
                    for row in range(size):
                        at = screen + row * size + first
                        prefetch(screens, at + 2 * LANES - 1)  # for the next strip
                        prefetch(screens, at + 2 * LANES - 1 - _HALF)
                        _delay((slots, strip + row, screens, at))
                if step <= last:
                    _diffract(slots, strip, plan[0][step], plan[1][step])
                for part in range(blocks * rows):
                    _turn((slots, strip, out_of, part * LANES, part * pitch, plain, first))
        # What reaches beyond a row's end is overwritten by the next row.
        for row in range(size):
            for block in range(blocks):
                at = (mode * size + row) * size + block * LANES
                _give((slots, block * pitch + scrambled[row], arrived, at))


@inlined
def _diffract(slots: Complexes, strip: int, stages: Integers, factors: Complexes) -> None:
    """Take the strip that begins at a slot through the stages of one step."""
    for stage in range(len(stages)):
        kind = stages[stage, 0], stages[stage, 1], stages[stage, 2]
        _stage((slots[strip * LANES :], factors[stage], factors.shape[1], *kind))


@operation
def _stage(
    code: Code, slots: Any, factors: Any, size: Any, radix: Any, span: Any, back: Any
) -> None:
    """Multiply each slot by its factor, and transform each group of slots ``span`` apart."""
    builder, zero = code.builder, code.index(0)
    for count in (*_RADICES, 1):
        with (
            builder.if_then(builder.icmp_signed("==", radix, code.index(count))),
            cgutils.for_range_slice(builder, zero, size, code.index(0, span, count)) as (group, _),
            cgutils.for_range(builder, span) as loop,
        ):
            places = [code.index(code.index(group, loop.index), span, n) for n in range(count)]
            bins = fourier([get_slot(code, slots, at) * code.spread(factors, at) for at in places])
            # The inverse transform is the forward one with its frequencies negated.
            with builder.if_else(builder.icmp_signed("!=", back, zero)) as branches:
                for sign, branch in zip((-1, 1), branches, strict=True):
                    with branch:
                        for n, value in enumerate(bins):
                            put_slot(slots, places[sign * n], value)


@operation
def _turn(code: Code, slots: Any, *sides: Any) -> None:
    """Transpose 16 slots into 16 others. Each side's slot n is base + order[first + n]."""
    sources, targets = (
        [code.index(base, code.load(order, code.index(first, n), base.type)) for n in range(LANES)]
        for base, order, first in (sides[:3], sides[3:])
    )
    for half in 0, _HALF:
        rows = [code.load(slots, code.index(half, LANES, slot)) for slot in sources]
        for slot, column in zip(targets, transposed(code, rows), strict=True):
            code.store(column, slots, code.index(half, LANES, slot))


@operation
def _take(code: Code, slots: Any, slot: Any, image: Any, at: Any) -> None:
    """Copy 16 neighbours of an image into a slot."""
    put_slot(slots, slot, _neighbours(code, image, at))


@operation
def _give(code: Code, slots: Any, slot: Any, image: Any, at: Any) -> None:
    """Copy a slot into 16 neighbours of an image."""
    value = get_slot(code, slots, slot)
    for n, half in enumerate(code.zipped(value.real, value.imag)):
        code.store(half, image, code.index(at, n * _HALF))


@operation
def _delay(code: Code, slots: Any, slot: Any, image: Any, at: Any) -> None:
    """Multiply a slot by 16 neighbours of an image."""
    put_slot(slots, slot, get_slot(code, slots, slot) * _neighbours(code, image, at))


@operation
def _delay_rows(code: Code, slots: Any, first: Any, image: Any, *square: Any) -> None:
    """Multiply 16 slots by the columns of a square in an image, which may have fewer rows left."""
    (corner, width, rows), builder = square, code.builder
    starts = [
        builder.select(
            builder.icmp_signed(">", rows, rows.type(n)), code.index(corner, width, n), corner
        )
        for n in range(LANES)
    ]
    for half in 0, _HALF:  # whose columns are real and imaginary parts in turn
        columns = transposed(code, [code.load(image, code.index(at, half)) for at in starts])
        for n in range(_HALF):
            slot, screen = code.index(first, half + n), Lanes(code, *columns[2 * n : 2 * n + 2])
            put_slot(slots, slot, get_slot(code, slots, slot) * screen)


def _neighbours(code: Code, image: Any, at: Any) -> Lanes:
    halves = code.load(image, at), code.load(image, code.index(at, _HALF))
    return Lanes(code, *(code.pick(*halves, range(n, 2 * LANES, 2)) for n in (0, 1)))
