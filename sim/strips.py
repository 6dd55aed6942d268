"""Free space by Fourier transforms of strips, which are 16 rows or 16 columns of a field.

Fresnel diffraction acts on x and on y apart. So a strip is transformed, multiplied and transformed
back while it stays in the processor's first cache. In between, its frequencies are left in the
scrambled order that the transform gives them.
"""

import math
import threading
from typing import Any

import numpy as np

from hwtoolkit.kernels import inlined, lean_kernel, prefetch
from hwtoolkit.optics.arrays import Complexes
from hwtoolkit.sim.lanes import (
    WIDTH,
    conjugate,
    get,
    put,
    read,
    times_i,
    transpose,
    write,
    zero_lanes,
)

f32 = np.float32
_SIN_3 = f32(math.sin(math.tau / 3))  # for a transform of 3 points
# The two cosines and the two sines for a transform of 5 points.
_FIFTHS = tuple(f32(f(n * math.tau / 5)) for f in (math.cos, math.sin) for n in (1, 2))


def radices(size: int) -> list[int]:
    """Return the factors from 2 to 5 of a grid's size, or none if strips cannot transform it."""
    factors, rest = [], size
    for radix in 5, 3, 4, 2:
        while rest % radix == 0:
            factors.append(radix)
            rest //= radix
    return factors if rest == 1 and size >= WIDTH else []


class StripSteps:
    """Steps through free space and screens, for a grid that has ``radices``.

    ``along[step, frequency]`` is the transfer function of each step along one axis.
    """

    def __init__(self, along: Complexes) -> None:
        self._size = size = along.shape[1]
        factors, padded = radices(size), size + -size % WIDTH
        places = np.arange(size).reshape(factors).T.ravel()  # where each frequency ends up
        self._orders = np.append(places, np.arange(size, padded)), np.arange(padded)
        self._plan = np.array(factors), np.exp(-2j * np.pi * np.arange(size) / size).astype("c8")
        self._along = np.empty(along.shape, np.complex64)
        self._along[:, places] = along
        self._along[:-1] /= size  # the inverse transforms leave out this factor
        self._rooms = threading.local()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_rooms"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _rooms=threading.local())

    def carry(self, spectra: Complexes, screens: Complexes) -> Complexes:
        """Return the FFTs ``[mode, y, x]`` behind the last step, from those before the first."""
        size, count = self._size, len(self._along) - 1
        # Reshaping also checks the sizes, as the loops check no index.
        spectra = np.ascontiguousarray(spectra, np.complex64).reshape(len(spectra), size, size)
        screens = np.ascontiguousarray(screens, np.complex64).reshape(count, size, size)
        arrived = np.empty_like(spectra)
        _carry(spectra, screens, self._along, self._plan, self._orders, self._room(), arrived)
        return arrived

    def _room(self) -> Any:
        """Return this thread's lanes for a field ``[strip, row]``, a strip and a square."""
        if not hasattr(self._rooms, "lanes"):
            padded = len(self._orders[0])
            # One spare lane after each strip spreads the strips over the sets of the cache.
            field = zero_lanes(padded // WIDTH * (padded + 1)).reshape(padded // WIDTH, -1)
            self._rooms.lanes = field, zero_lanes(padded), zero_lanes(WIDTH)
        return self._rooms.lanes


@lean_kernel
def _carry(
    spectra: Complexes,
    screens: Complexes,
    along: Complexes,
    plan: Any,
    orders: Any,
    room: Any,
    arrived: Complexes,
) -> None:
    """Fill ``arrived``, in passes over the columns and over the rows in turn.

    A pass ends one step along its axis, applies the screen, and begins the next step. A pass over
    the columns leaves the field conjugated.
    """
    (field, strip, square), (scrambled, plain), last = room, orders, len(screens)
    size = spectra.shape[1]
    for mode in range(len(spectra)):
        for row in range(size):
            for block in range(len(field)):
                light = _read(spectra[mode], row, block * WIDTH, square)
                put(field[block], scrambled[row], light)
        for step in range(last + 2):
            into, out_of = scrambled if step <= 1 else plain, scrambled if step >= last else plain
            for block in range(len(field)):
                lanes, first = strip if step % 2 else field[block], block * WIDTH
                for part in range(len(field) * (step % 2)):
                    for n in range(WIDTH):
                        put(square, n, conjugate(get(field[part], first + n)))
                    transpose(square)
                    for n in range(WIDTH):
                        put(strip, into[part * WIDTH + n], get(square, n))
                if step > 0:
                    _diffract(lanes, along[step - 1], plan, step > 1, step <= last)
                if 0 < step <= last:
                    _delay(lanes, screens[step - 1], first, step % 2, square)
                if step <= last:
                    _diffract(lanes, along[step], plan, step > 0, step < last)
                for part in range(len(field) * (step % 2)):
                    for n in range(WIDTH):
                        put(square, n, get(strip, out_of[part * WIDTH + n]))
                    transpose(square)
                    for n in range(WIDTH):
                        put(field[part], first + n, conjugate(get(square, n)))
        for row in range(size):
            for block in range(len(field)):
                light = get(field[block], scrambled[row])
                _write(
                    arrived[mode],
                    row,
                    block * WIDTH,
                    conjugate(light) if last % 2 else light,
                    square,
                )


@inlined
def _delay(lanes: Complexes, screen: Complexes, first: int, rows: int, square: Complexes) -> None:
    """Multiply the conjugate of a strip by a screen's ``rows`` or columns, from ``first`` on."""
    size = len(screen)
    if not rows:
        for row in range(size):
            prefetch(screen, row * size + first + WIDTH + WIDTH // 2)  # for the next strip
            prefetch(screen, row * size + first + 2 * WIDTH - 1)
            put(lanes, row, conjugate(get(lanes, row)) * _read(screen, row, first, square))
        return
    for left in range(0, size, WIDTH):
        for n in range(WIDTH):
            put(square, n, _read(screen, min(first + n, size - 1), left, square[n * WIDTH :]))
        transpose(square)
        for n in range(WIDTH):
            put(lanes, left + n, conjugate(get(lanes, left + n)) * get(square, n))


@inlined
def _read(image: Complexes, row: int, left: int, spare: Complexes) -> Any:
    """Return 16 neighbours in an image's row. Those beyond the row's end are zero."""
    size = len(image)
    if left + WIDTH <= size:
        return read(image, row * size + left)
    for n in range(WIDTH):
        spare[n] = image[row, left + n] if left + n < size else np.complex64(0)
    return read(spare, 0)


@inlined
def _write(image: Complexes, row: int, left: int, lanes: Any, spare: Complexes) -> None:
    """Write as many of 16 neighbours into an image's row as fit."""
    size = len(image)
    if left + WIDTH <= size:
        write(image, row * size + left, lanes)
    else:
        write(spare, 0, lanes)
        for n in range(size - left):
            image[row, left + n] = spare[n]


@lean_kernel
def _diffract(strip: Complexes, factors: Complexes, plan: Any, there: bool, back: bool) -> None:
    """Multiply a strip's spectrum by ``factors``, and leave the conjugate of the result.

    The strip is transformed first if ``there``, and transformed back afterwards if ``back``. The
    conjugate of an inverse transform is the forward transform of the conjugate.
    """
    stages, roots, span = plan[0], plan[1], len(factors)
    for n in range(len(stages)):
        span //= stages[n]
        if there:
            _stage(strip, roots, stages[n], span, there)
    for n in range(len(factors)):
        put(strip, n, conjugate(get(strip, n) * factors[n]))
    for n in range(len(stages) - 1, -1, -1):
        if back:
            _stage(strip, roots, stages[n], span, not back)
        span *= stages[n]


@lean_kernel
def _stage(strip: Complexes, roots: Complexes, radix: int, span: int, scrambling: bool) -> None:
    """Transform each group of ``radix`` lanes that lie ``span`` apart, as Cooley and Tukey do.

    The twiddle factors come afterwards in a transform that scrambles, and first in one that sorts.
    """
    size, groups = len(roots), len(roots) // (radix * span)
    for offset in range(span):
        before, after, turn = (
            offset > 0 and not scrambling,
            offset > 0 and scrambling,
            offset * groups,
        )
        first, second = roots[turn], roots[min(2 * turn, size - 1)]
        third, fourth = roots[min(3 * turn, size - 1)], roots[min(4 * turn, size - 1)]
        for group in range(groups):
            at = offset + group * radix * span
            a, b = get(strip, at), _twiddled(get(strip, at + span), first, before)
            if radix == 2:
                a, b = a + b, a - b
            else:
                c = _twiddled(get(strip, at + 2 * span), second, before)
                if radix == 3:
                    middle, side = a - (b + c) * f32(0.5), times_i(c - b) * _SIN_3
                    a, b, c = a + b + c, middle + side, middle - side
                else:
                    d = _twiddled(get(strip, at + 3 * span), third, before)
                    if radix == 4:
                        even, odd, middle, side = a + c, b + d, a - c, times_i(d - b)
                        a, b, c, d = even + odd, middle + side, even - odd, middle - side
                    else:
                        e = _twiddled(get(strip, at + 4 * span), fourth, before)
                        cos, cos_2, sin, sin_2 = _FIFTHS
                        outer, inner, wide, narrow = b + e, c + d, times_i(e - b), times_i(d - c)
                        near, far = a + outer * cos + inner * cos_2, a + outer * cos_2 + inner * cos
                        side, other = wide * sin + narrow * sin_2, wide * sin_2 - narrow * sin
                        a, b, c, d = a + outer + inner, near + side, far + other, far - other
                        put(strip, at + 4 * span, _twiddled(near - side, fourth, after))
                    put(strip, at + 3 * span, _twiddled(d, third, after))
                put(strip, at + 2 * span, _twiddled(c, second, after))
            put(strip, at + span, _twiddled(b, first, after))
            put(strip, at, a)


@inlined
def _twiddled(lanes: Any, root: Any, wanted: bool) -> Any:
    return lanes * root if wanted else lanes
