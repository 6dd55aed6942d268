"""The compiled loops that turn a field into grey levels, a row of pixels at a time.

Each row's pixels inside the aperture run from ``spans[row, 0]`` to ``spans[row, 1]``. Arithmetic
and table look-ups are in separate loops, so that the compiler can vectorise the arithmetic. Phases
are in turns, which are units of 2π.
"""

from typing import Any

import numpy as np

from hwtoolkit.kernels import claim, kernel, prefetch
from hwtoolkit.optics.arrays import Integers, Reals

f32, u64 = np.float32, np.uint64  # an unsigned index needs no test for counting from the end
_LINE = 16  # floats in a line of the processor's cache
_ROWS = 16  # that a thread takes at a time; so few that all threads finish together
Rows = tuple[int, int]  # the first row, and the row after the last
# Coefficients of the odd polynomial that gives atan(t) / 2π within 3e-7, up to t = 1.
_ATAN = tuple(
    map(f32, (0.15915088, -0.052929891, 0.030754352, -0.018418913, 0.008268184, -0.0018248403))
)
# Coefficients of the odd polynomial that gives sin(2πt) within 1e-6, up to t = 1/4.
_SINE = tuple(map(f32, (6.283164, -41.33713, 81.340386, -70.989933)))


@kernel
def _turns(x: Any, y: Any) -> Any:
    """Return the angle of x + iy in turns, from -1/2 to 1/2."""
    small, large = min(abs(x), abs(y)), max(abs(x), abs(y), f32(1e-37))
    t = small / large
    s, (a, b, c, d, e, f) = t * t, _ATAN
    turns = t * (a + s * (b + s * (c + s * (d + s * (e + s * f)))))
    turns = f32(0.25) - turns if abs(y) > abs(x) else turns
    turns = f32(0.5) - turns if x < 0 else turns
    return -turns if y < 0 else turns


@kernel
def _sine(turns: Any) -> Any:
    """Return sin(2π · turns), for turns from -1/2 to 1/2."""
    t = min(abs(turns), f32(0.5) - abs(turns))
    s, (a, b, c, d) = t * t, _SINE
    value = t * (a + s * (b + s * (c + s * d)))
    return -value if turns < 0 else value


@kernel
def peak_and_power(pairs: Reals, spans: Integers, gains: Reals, rows: Rows) -> tuple[float, float]:
    """Return a field's peak amplitude after the gains, and its power before the gains.

    ``pairs`` holds the field as real and imaginary parts, side by side in each row.
    """
    peak, power, scaled = np.int32(0), 0.0, np.empty(gains.shape[1], f32)
    bits = scaled.view(np.int32)  # positive floats sort like their bits
    for row in range(*rows):
        start, stop, total = spans[row, 0], spans[row, 1], f32(0)
        field, gain = pairs[row, 2 * start : 2 * stop], gains[row, start:stop]
        for n in range(len(gain)):
            light = field[2 * n] * field[2 * n] + field[2 * n + 1] * field[2 * n + 1]
            total += light
            scaled[n] = light * gain[n] * gain[n]
        for n in range(len(gain)):
            peak = max(peak, bits[n])
        power += float(total)
    return np.sqrt(np.array([peak], np.int32).view(f32)[0]), power


@kernel
def draw(pairs: Reals, panel: Any, grating: Any, patch: Integers, taken: Integers) -> None:
    """Write the grey levels of a field of (real, imaginary) pairs into the aperture of ``patch``.

    Several threads may do this together. ``taken`` counts the rows that any of them has begun.
    """
    spans, gains, (rows, columns) = panel[0], panel[1], patch.shape
    work = np.zeros((3, columns + _LINE), f32), np.zeros(columns + _LINE, np.uint32)
    amplitude, turn = work[0][0], work[0][1]
    for _ in range(0, rows, _ROWS):
        first = claim(taken, _ROWS)
        for row in range(first, min(first + _ROWS, rows)):
            start, stop = spans[row, 0], spans[row, 1]
            field, gain = pairs[row, 2 * start : 2 * stop], gains[row, start:stop]
            for n in range(len(gain)):
                x, y = field[2 * n], field[2 * n + 1]
                amplitude[n], turn[n] = np.sqrt(x * x + y * y) * gain[n], _turns(x, y)
            _row(work, pairs, panel, grating, patch, row)


@kernel
def draw_vortex(vortex: Any, panel: Any, grating: Any, patch: Integers, taken: Integers) -> None:
    """Do what ``draw`` does, for a field with a single charge.

    ``vortex`` gives the amplitude and the phase on each ring about the centre, and the charge.
    """
    radial, charge, x, y, rings_per_pixel = vortex
    spans, gains, (rows, columns) = panel[0], panel[1], patch.shape
    work = np.zeros((3, columns + _LINE), f32), np.zeros(columns + _LINE, np.uint32)
    amplitude, turn, rings = work[0][0], work[0][1], work[1]
    for _ in range(0, rows, _ROWS):
        first = claim(taken, _ROWS)
        for row in range(first, min(first + _ROWS, rows)):
            start, stop = spans[row, 0], spans[row, 1]
            across, down, gain = x[start:stop], y[row], gains[row, start:stop]
            for n in range(len(across)):
                distance = np.sqrt(across[n] * across[n] + down * down)
                rings[n] = np.int32(distance * rings_per_pixel + f32(0.5))
                turn[n] = charge * _turns(across[n], down)
            for n in range(len(across)):
                amplitude[n] = radial[rings[n], 0] * gain[n]
                turn[n] += radial[rings[n], 1]
            _row(work, None, panel, grating, patch, row)


@kernel
def draw_skirt(
    ring: Any, missing: Reals, checker: Integers, spans: Integers, patch: Integers
) -> None:
    """Write all of ``patch`` but the aperture: a fading checkerboard around it, and then a blank.

    Each pixel dims the zero order by a faded share of what is missing at the nearest rim pixel.
    """
    pixels, nearest, fade, signs = ring
    blank, flat = checker[0], patch.reshape(-1)  # the faintest checkerboard is blank
    for row in range(len(patch)):
        patch[row, : spans[row, 0]] = blank
        patch[row, spans[row, 1] :] = blank
    for n in range(len(pixels)):
        flat[pixels[n]] = checker[np.uint32(fade[n] * missing[nearest[n]] + signs[n])]


@kernel
def _row(work: Any, pairs: Any, panel: Any, grating: Any, patch: Integers, row: int) -> None:
    """Write one row of grey levels, from the amplitude and the phase at each pixel in ``work``.

    A large hologram is limited by the speed of memory. So the next row's data is fetched during the
    table look-ups, which need no data from memory. That includes any field of ``pairs``.
    """
    (spans, gains, carrier), (scale, shift, sine, depths, levels) = panel, grating
    amplitude, turn, depth, places = work[0][0], work[0][1], work[0][2], work[1]
    start, stop = spans[row, 0], spans[row, 1]
    out, tilt, below = patch[row, start:stop], carrier[row, start:stop], (row + 1) * patch.shape[1]
    last, middle = f32(len(depths) - 1), f32(len(levels) // 2) + f32(0.5)
    top, whole = np.uint32(len(levels) - 1), len(out) // _LINE
    for n in range(len(out)):
        places[n] = np.int32(min(amplitude[n] * scale + f32(0.5), last))
        turns = turn[n] + tilt[n] + shift
        turns -= np.rint(turns)
        turn[n] = _sine(turns) if sine else f32(2) * turns
    places[len(out) : len(out) + _LINE] = 0
    for line in range(whole + 1):
        if pairs is not None:
            prefetch(pairs, 2 * (below + start + line * _LINE))
            prefetch(pairs, 2 * (below + start + line * _LINE) + _LINE)
        for n in range(_LINE):
            depth[u64(line * _LINE + n)] = depths[places[u64(line * _LINE + n)]]
    for n in range(len(out)):
        places[n] = min(np.uint32(np.int32(depth[n] * turn[n] + middle)), top)
    for line in range(whole):
        prefetch(gains, below + start + line * _LINE)
        prefetch(carrier, below + start + line * _LINE)
        for n in range(_LINE):
            out[u64(line * _LINE + n)] = levels[places[u64(line * _LINE + n)]]
    for n in range(whole * _LINE, len(out)):
        out[n] = levels[places[n]]
