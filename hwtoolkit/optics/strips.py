"""The vector operations with which ``band_fft`` transforms a strip of 16 rows or columns.

The strip lies in slots of a complex64 array. A slot holds one value of each row or column: first
the 16 real parts, and then the 16 imaginary parts.
"""

import cmath
from collections.abc import Callable
from functools import reduce
from operator import add
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from hwtoolkit.optics.lanes import INDEX, LANES, VECTOR, Code, Lanes, operation

RADICES = 2, 3, 4, 5, 6, 7, 8, 10, 11, 12, 16  # a larger butterfly overflows the registers
_HALF = LANES // 2  # complex numbers that take the room of one vector


@operation
def put_tile(
    code: Code, slots: Any, left: Any, image: Any, rows: Any, tiles: Any, tile: Any
) -> None:
    """Weight 8 complex columns of 16 rows, and store each column in the slot of its number.

    Row n starts at ``image[rows[n] + left]``. Each of the ``tiles`` has 16 x 16 float32 weights.
    """
    vectors = []
    for n in range(LANES):
        row = code.load(image, code.index(code.load(rows, n, left.type), left))
        vectors.append(code.multiply(row, code.load(tiles, code.index(n * LANES, LANES**2, tile))))
    for n, column in enumerate(transposed(code, vectors)):
        code.store(column, slots, code.index(n * _HALF, LANES, left))


@operation
def turn_square(
    code: Code, target: Any, to: Any, width: Any, source: Any, at: Any, step: Any
) -> None:
    """Transpose 8 x 8 complex numbers from ``source[at]``, whose rows lie ``step`` apart."""
    rows = [code.load(source, code.index(at, step, n)) for n in range(_HALF)]
    turns = [n // 4 * 2 + n % 2 + n // 2 % 2 * LANES for n in range(2 * LANES)]
    for _ in range(3):  # so many perfect shuffles of 8 rows transpose them
        pairs = zip(rows[: _HALF // 2], rows[_HALF // 2 :], strict=True)
        rows = [code.pick(*pair, half) for pair in pairs for half in (turns[:LANES], turns[LANES:])]
    for n, row in enumerate(rows):
        code.store(row, target, code.index(to, width, n))


@operation
def clear_slot(code: Code, slots: Any, slot: Any) -> None:
    """Set a slot to zero."""
    put_slot(slots, slot, Lanes(code, VECTOR(None), VECTOR(None)))


@operation
def butterfly(
    code: Code, slots: Any, first: Any, run: Any, radix: Any, twiddles: Any, at: Any
) -> None:
    """Transform ``radix`` slots first + n · run in place, each times ``twiddles[at + n]``."""

    def term(slot: Any, n: int) -> Lanes:
        value = get_slot(code, slots, slot)
        return value * code.spread(twiddles, code.index(at, n)) if n else value

    _put_transform(code, slots, first, run, radix, term)


@operation
def first_butterfly(
    code: Code, slots: Any, first: Any, run: Any, radix: Any, twiddles: Any, *source: Any
) -> None:
    """Do a ``butterfly`` whose values come from the rows of a frame, in uint16 or float32.

    The slot n stands for 16 pixels from ``frame[corner + n * width]``, times the float32 weights of
    the kind ``kinds[own + n]``. Slots beyond the last row must have the weights zero.
    """
    (frame, corner, width, rows, weights, kinds, own), builder = source, code.builder
    kind = ir.VectorType(frame.type.pointee, LANES)

    def term(slot: Any, n: int) -> Lanes:
        row = builder.select(builder.icmp_signed("<", slot, rows), slot, code.index(0))
        pixels = code.load(frame, code.index(corner, width, row), kind)
        pixels = pixels if kind == VECTOR else builder.uitofp(pixels, VECTOR)
        weight = code.load(
            weights, code.index(0, LANES, code.load(kinds, code.index(own, slot), INDEX))
        )
        return code.spread(twiddles, n).scaled(code.multiply(pixels, weight))

    _put_transform(code, slots, first, run, radix, term)


@operation
def take_sum(
    code: Code, bins: Any, index: Any, slots: Any, first: Any, terms: Any, row: Any, count: Any
) -> None:
    """Sum ``count`` slots from ``first`` with a row of complex weights, into 16 ``bins``."""
    builder = code.builder
    # Four sums of products keep the processor busier than two would.
    sums = [code.new_sum() for _ in range(4)]
    with cgutils.for_range(builder, count) as loop:
        value = get_slot(code, slots, code.index(first, loop.index))
        weight = code.spread(terms, code.index(loop.index, row, count))
        pairs = (
            (one, other) for one in (weight.real, weight.imag) for other in (value.real, value.imag)
        )
        for total, pair in zip(sums, pairs, strict=True):
            code.add_product(total, *pair)
    a, b, c, d = map(builder.load, sums)
    for n, half in enumerate(code.zipped(code.subtract(a, d), code.add(b, c))):
        code.store(half, bins, code.index(index, n * _HALF))


def transposed(code: Code, vectors: list[Any]) -> list[Any]:
    """Return the columns of a square whose rows are 16 vectors."""
    for _ in range(4):  # so many perfect shuffles of 16 rows transpose them
        pairs = zip(vectors[:_HALF], vectors[_HALF:], strict=True)
        vectors = [half for pair in pairs for half in code.zipped(*pair)]
    return vectors


def get_slot(code: Code, slots: Any, slot: Any) -> Lanes:
    """Return the values in a slot."""
    return Lanes(code, *(code.load(slots, code.index(half, LANES, slot)) for half in (0, _HALF)))


def put_slot(slots: Any, slot: Any, value: Lanes) -> None:
    """Store values in a slot."""
    for half, part in ((0, value.real), (_HALF, value.imag)):
        value.code.store(part, slots, value.code.index(half, LANES, slot))


def _put_transform(
    code: Code, slots: Any, first: Any, run: Any, radix: Any, term: Callable[[Any, int], Lanes]
) -> None:
    """Write a branch for each radix, which stores the transform of so many terms."""
    for count in RADICES:
        with code.builder.if_then(code.builder.icmp_signed("==", radix, radix.type(count))):
            places = [code.index(first, run, n) for n in range(count)]
            bins = fourier([term(place, n) for n, place in enumerate(places)])
            for place, value in zip(places, bins, strict=True):
                put_slot(slots, place, value)


def fourier(values: list[Lanes]) -> list[Lanes]:
    """Write the discrete Fourier transform of a few values."""
    count = len(values)

    def rotated(value: Lanes, n: int) -> Lanes:
        if 4 * n % count:
            return value * cmath.exp(-2j * cmath.pi * n / count)
        return rotated(value.turned(), n - count // 4) if n else value

    if count == 2:
        return [values[0] + values[1], values[0] - values[1]]
    if (twos := count & -count) not in (1, count):
        # Factors without a common divisor need no twiddles between them (Good and Thomas).
        rest = count // twos
        runs = [[values[(a * rest + b * twos) % count] for b in range(rest)] for a in range(twos)]
        both = [fourier(list(across)) for across in zip(*map(fourier, runs), strict=True)]
        return [both[k % rest][k % twos] for k in range(count)]
    if count % 2 == 0:
        even, odd = fourier(values[::2]), fourier(values[1::2])
        odd = [rotated(value, n) for n, value in enumerate(odd)]
        pairs = list(zip(even, odd, strict=True))
        return [a + b for a, b in pairs] + [a - b for a, b in pairs]
    # The values n and -n meet the same cosine, and opposite sines.
    half = range(1, count // 2 + 1)
    sums = [values[n] + values[-n] for n in half]
    gaps = [(values[n] - values[-n]).turned() for n in half]
    bins = [reduce(add, sums, values[0])] * count
    for k in half:
        roots = [cmath.exp(2j * cmath.pi * n * k / count) for n in half]
        a = reduce(add, map(Lanes.scaled, sums, (root.real for root in roots)), values[0])
        b = reduce(add, map(Lanes.scaled, gaps, (root.imag for root in roots)))
        bins[k], bins[-k] = a + b, a - b
    return bins
