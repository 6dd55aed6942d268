"""The compiled loops that turn a field into grey levels, a row of pixels at a time.

Each row's pixels inside the aperture run from ``spans[row, 0]`` to ``spans[row, 1]``. Arithmetic
and table look-ups are in separate loops, so that the compiler can vectorise the arithmetic. Phases
are in turns, which are units of 2π.

Several threads may call ``draw`` or ``draw_vortex`` for one hologram, each with a ``workspace`` of
its own. They take rows as they come free, and share these arguments:

- ``panel``: the spans, the gains, the carrier's phase, and the skirt.
- ``grating``: a phase to add, whether the profile is a sine, and the four tables of depths, of
  levels, of what the zero order lacks, and of the checkerboard.
- ``out``: the patch, either the same rows of a whole panel or no rows, the patch's first column on
  that panel, and three counters that start at zero.

Both return True if the whole hologram is drawn.
"""

from typing import Any

import numpy as np
from llvmlite import ir

from hwtoolkit.kernels import claim, inlined, lean_kernel, prefetch
from hwtoolkit.optics.arrays import Integers, Reals
from hwtoolkit.optics.lanes import INDEX, Code, operation

f32, u64 = np.float32, np.uint64  # an unsigned index needs no test for counting from the end
_LINE = 16  # floats in a line of the processor's cache
_PATIENCE = 20_000  # looks at a counter, in about 0.1 ms; a longer wait means a paused thread
_ROWS = 16  # that a thread takes at a time; so few that all threads finish together
Rows = tuple[int, int]  # the first row, and the row after the last
# Coefficients of the odd polynomial that gives atan(t) / 2π within 3e-7, up to t = 1.
_ATAN = tuple(
    map(f32, (0.15915088, -0.052929891, 0.030754352, -0.018418913, 0.008268184, -0.0018248403))
)
# Coefficients of the odd polynomial that gives sin(2πt) within 1e-6, up to t = 1/4.
_SINE = tuple(map(f32, (6.283164, -41.33713, 81.340386, -70.989933)))


@inlined
def _turns(x: Any, y: Any) -> Any:
    """Return the angle of x + iy in turns, from -1/2 to 1/2."""
    small, large = min(abs(x), abs(y)), max(abs(x), abs(y), f32(1e-37))
    t = small / large
    s, (a, b, c, d, e, f) = t * t, _ATAN
    turns = t * (a + s * (b + s * (c + s * (d + s * (e + s * f)))))
    turns = f32(0.25) - turns if abs(y) > abs(x) else turns
    turns = f32(0.5) - turns if x < 0 else turns
    return -turns if y < 0 else turns


@inlined
def _sine(turns: Any) -> Any:
    """Return sin(2π · turns), for turns from -1/2 to 1/2."""
    t = min(abs(turns), f32(0.5) - abs(turns))
    s, (a, b, c, d) = t * t, _SINE
    value = t * (a + s * (b + s * (c + s * d)))
    return -value if turns < 0 else value


@lean_kernel
def peak_and_power(pairs: Reals, spans: Integers, gains: Reals, rows: Rows) -> tuple[float, float]:
    """Return a field's peak amplitude after the gains, and its power before the gains.

    ``pairs`` holds the field as real and imaginary parts, side by side in each row.
    """
    peak, power = np.int32(0), 0.0
    for row in range(rows[0], rows[1]):
        start, stop, total = spans[row, 0], spans[row, 1], f32(0)
        field, gain = pairs[row, 2 * start : 2 * stop], gains[row, start:stop]
        for n in range(len(gain)):
            light = field[2 * n] * field[2 * n] + field[2 * n + 1] * field[2 * n + 1]
            total += light
            # Positive floats sort like their bits, and a maximum of integers is vectorised.
            peak = np.int32(max(peak, f32(light * gain[n] * gain[n]).view(np.int32)))
        power += float(total)
    return np.sqrt(np.int32(peak).view(f32)), power


def unmeasured(rows: int) -> Reals:
    """Return the table in which ``draw`` notes the peak and the power of each block of rows."""
    return np.full((-(-rows // _ROWS), 2), -1.0)


def workspace(columns: int, rim: int) -> Any:
    """Return the arrays that one thread needs for a row, and for the aperture's rim."""
    size = columns + _LINE
    return np.empty((3, size), f32), np.empty(size, np.uint32), np.empty(rim, f32)


@lean_kernel
def draw(field: Any, panel: Any, grating: Any, out: Any, work: Any) -> bool:
    """Write the grey levels of any field.

    ``field`` holds the samples to measure, the samples to draw, a table from ``unmeasured``, and
    the ceiling. The samples are (real, imaginary) pairs. Nothing is drawn unless the field has a
    finite peak above zero.
    """
    measured, pairs, blocks, ceiling = field
    spans, gains, skirt, taken, rows = panel[0], panel[1], panel[3], out[3], len(pairs)
    # After its own blocks, a thread measures those that others have not finished, so none waits.
    # The top rows come last, and are still in the cache when they are drawn.
    for turn in range(2 * len(blocks)):
        block = (
            len(blocks) - 1 - (claim(taken[1:], 1) if turn < len(blocks) else turn - len(blocks))
        )
        if block >= 0 and min(blocks[block, 0], blocks[block, 1]) < 0:
            some = block * _ROWS, min((block + 1) * _ROWS, rows)
            blocks[block, 0], blocks[block, 1] = peak_and_power(measured, spans, gains, some)
    peak = 0.0
    for block in range(len(blocks)):
        if not blocks[block, 0] + blocks[block, 1] < np.inf:
            return False
        peak = max(peak, blocks[block, 0])
    if peak == 0:
        return False
    scale, columns = f32((len(grating[2]) - 1) / (peak / ceiling)), gains.shape[1]
    amplitude, phase, rim = work[0][0], work[0][1], work[2]
    for n in range(len(rim)):
        row, column = skirt[0][n] // columns, skirt[0][n] % columns
        x, y = measured[row, 2 * column], measured[row, 2 * column + 1]
        rim[n] = np.sqrt(x * x + y * y) * skirt[1][n]
    _follow_rim(rim, scale, grating[4])
    for _ in range(len(blocks)):
        first = claim(taken, _ROWS)
        for row in range(first, min(first + _ROWS, rows)):
            start = spans[row, 0]
            stop = start + _in_lines(spans[row, 1] - start)
            samples, gain = pairs[row, 2 * start : 2 * stop], gains[row, start:stop]
            for n in range(len(gain)):
                x, y = samples[2 * n], samples[2 * n + 1]
                amplitude[n], phase[n] = np.sqrt(x * x + y * y) * gain[n], _turns(x, y)
            _aperture(row, work, pairs, panel, scale, grating, out)
            _finish(row, rim, panel, grating[5], out)
        claim(out[3][2:], max(min(_ROWS, len(spans) - first), 0))
    return _all_drawn(out[3][2:], len(spans))


@lean_kernel
def draw_vortex(vortex: Any, panel: Any, grating: Any, out: Any, work: Any) -> bool:
    """Write the grey levels of a field with a single charge, whose peak is 1.

    ``vortex`` gives the amplitude and the phase on each ring about the centre, and the charge.
    """
    radial, charge, x, y, rings_per_pixel, on_rim, ceiling = vortex
    spans, gains, scale = panel[0], panel[1], f32((len(grating[2]) - 1) * ceiling)
    amplitude, phase, rings, rim = work[0][0], work[0][1], work[1], work[2]
    for n in range(len(rim)):
        rim[n] = radial[on_rim[n], 0] * panel[3][1][n]
    _follow_rim(rim, scale, grating[4])
    for _ in range(0, len(y), _ROWS):
        first = claim(out[3], _ROWS)
        for row in range(first, min(first + _ROWS, len(y))):
            start, stop = spans[row, 0], spans[row, 1]
            across, down, gain = x[start:stop], y[row], gains[row, start:stop]
            for n in range(len(across)):
                distance = np.sqrt(across[n] * across[n] + down * down)
                rings[n] = np.int32(distance * rings_per_pixel + f32(0.5))
                phase[n] = charge * _turns(across[n], down)
            for n in range(len(across)):
                amplitude[n] = radial[rings[n], 0] * gain[n]
                phase[n] += radial[rings[n], 1]
            _aperture(row, work, None, panel, scale, grating, out)
            _finish(row, rim, panel, grating[5], out)
        claim(out[3][2:], max(min(_ROWS, len(spans) - first), 0))
    return _all_drawn(out[3][2:], len(spans))


@inlined
def _all_drawn(drawn: Integers, rows: int) -> bool:
    """Wait a moment for other threads to finish their last rows, and tell whether they did."""
    for _ in range(_PATIENCE):  # noqa: SIM110  (Numba compiles no ``any``)
        if claim(drawn, 0) == rows:
            return True
    return False


@inlined
def _follow_rim(rim: Reals, scale: Any, missing: Reals) -> None:
    """Replace each amplitude on the rim by what the zero order lacks at that amplitude."""
    for n in range(len(rim)):
        rim[n] = missing[min(np.uint32(np.rint(rim[n] * scale)), np.uint32(len(missing) - 1))]


@inlined
def _aperture(
    row: int, work: Any, pairs: Any, panel: Any, scale: Any, grating: Any, out: Any
) -> None:
    """Write a row's levels inside the aperture, from the amplitudes and the phases in ``work``.

    A large hologram is limited by the speed of memory. So the next row's data is fetched during the
    table look-ups, which need no data from memory. That includes any field of ``pairs``.
    """
    spans, gains, carrier = panel[0], panel[1], panel[2]
    shift, sine, depths, levels = grating[0], grating[1], grating[2], grating[3]
    amplitude, turn, depth, places = work[0][0], work[0][1], work[0][2], work[1]
    start, stop = spans[row, 0], spans[row, 1]
    line, tilt, below = (
        out[0][row, start:stop],
        carrier[row, start:stop],
        (row + 1) * gains.shape[1],
    )
    for target in out[0], out[1]:
        for n in range(0, target.shape[1] if len(target) else 0, 4 * _LINE):
            prefetch(target, row * target.shape[1] + n)
    last, middle = f32(len(depths) - 1), f32(len(levels) // 2) + f32(0.5)
    top, whole = np.uint32(len(levels) - 1), len(line) // _LINE
    for n in range(min(_in_lines(len(line)), gains.shape[1] - start)):
        places[n] = np.int32(min(amplitude[n] * scale + f32(0.5), last))
        turns = turn[n] + tilt[n] + shift
        turns -= np.rint(turns)
        turn[n] = _sine(turns) if sine else f32(2) * turns
    for n in range(_LINE):  # pixels beyond the aperture may have any value
        places[u64(len(line) + n)] = 0
    for part in range(whole + 1):
        if pairs is not None:
            prefetch(pairs, 2 * (below + start + part * _LINE))
            prefetch(pairs, 2 * (below + start + part * _LINE) + _LINE)
        _look_up((depth, depths, places, part * _LINE))
    for n in range(_in_lines(len(line))):
        places[n] = min(np.uint32(np.int32(depth[n] * turn[n] + middle)), top)
    for part in range(whole):
        prefetch(gains, below + start + part * _LINE)
        prefetch(carrier, below + start + part * _LINE)
        _look_up((line, levels, places, part * _LINE))
    for n in range(whole * _LINE, len(line)):
        line[n] = levels[places[n]]


@inlined
def _finish(row: int, missing: Reals, panel: Any, checker: Integers, out: Any) -> None:
    """Write the rest of a row: a fading checkerboard beside the aperture, and then a blank.

    Each pixel dims the zero order by a faded share of what is missing at the nearest rim pixel.
    """
    _, _, starts, columns, nearest, fade, signs = panel[3]
    line, start, stop = out[0][row], panel[0][row, 0], panel[0][row, 1]
    blank = checker[0]  # the faintest checkerboard
    _fill(line[:start], blank)
    _fill(line[stop:], blank)
    for n in range(starts[row], starts[row + 1]):
        line[columns[n]] = checker[np.uint32(fade[n] * missing[nearest[n]] + signs[n])]
    if len(out[1]):
        whole, left = out[1][row], out[2]
        _fill(whole[:left], blank)
        _fill(whole[left + len(line) :], blank)
        for n in range(len(line)):
            whole[u64(left + n)] = line[n]


@inlined
def _in_lines(count: int) -> int:
    """Round a count of pixels up to whole vectors, since a loop is slow over what remains."""
    return (count + _LINE - 1) // _LINE * _LINE


@operation
def _look_up(code: Code, out: Any, table: Any, places: Any, first: Any) -> None:
    """Set ``out[n] = table[places[n]]`` for 16 values of n from ``first``, with a single store."""
    kind = out.type.pointee
    values = ir.VectorType(kind, _LINE)(ir.Undefined)
    for n in range(_LINE):
        value = code.load(table, code.load(places, code.index(first, n), INDEX), kind)
        values = code.builder.insert_element(values, value, INDEX(n))
    code.store(values, out, first)


@inlined
def _fill(levels: Integers, level: Any) -> None:
    for n in range(len(levels)):
        levels[n] = level
