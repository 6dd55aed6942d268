"""A coarse grid over a panel's aperture, from which smooth fields are interpolated.

A mode changes little over several pixels. Working on the grid's nodes is therefore some tens of
times quicker than working on the pixels.
"""

import math
from typing import Any

import numpy as np

from hwtoolkit.kernels import kernel
from hwtoolkit.optics.arrays import Complexes, Integers, Mask, Reals
from hwtoolkit.optics.holograms.base import Encoder
from hwtoolkit.optics.modes.basis import Field

f32 = np.float32
_PER_RADIUS = 45  # nodes, which give a field of 5 cycles per radius to -50 dB
# Periods of the grating in a cell. No field that can pass the iris then aliases to a smooth one.
_MOST_PERIODS = 1.5
_SPARE = 2  # nodes beyond each edge of the box, which cubic interpolation reads
# The power of a smooth field's fourth differences, over the field's own. Interpolation then errs by
# under -50 dB, or by -40 dB if the differences come from faint edges.
_MOST_ROUGHNESS = 0.02
_RINGS = 8  # samples of a radial profile from one node to the next, to interpolate linearly


class Nodes:
    """The centres of square cells of pixels that tile an encoder's box, and two more on each side.

    Attributes
    ----------
    cell
        The pixels along each side of a cell.
    x, y
        The nodes' axes, in aperture radii.
    covered
        The share of each cell ``[y, x]`` that lies inside the aperture.
    taps, first
        For each of a cell's pixels along an axis: the weights of four nodes, and the first of those
        nodes, counted from the cell's number.
    """

    def __init__(self, encoder: Encoder, inside: Mask) -> None:
        radius, self._pixels = encoder.aperture.radius, inside.shape
        widest = int(_MOST_PERIODS / math.hypot(*encoder.carrier))
        self.cell = cell = max(min(round(radius / _PER_RADIUS), widest), 1)
        self.x, self.y = (
            axis[0]
            + ((np.arange(-_SPARE, -(-len(axis) // cell) + _SPARE) + 0.5) * cell - 0.5) / radius
            for axis in encoder.axes
        )
        self.shape = len(self.y), len(self.x)
        self.covered = self.cells(inside).mean(axis=(1, 3), dtype=f32)
        place = (np.arange(cell) + 0.5) / cell - 0.5 + _SPARE
        self.first, t = np.floor(place).astype(np.intp) - 1, place % 1
        # These are Lagrange's polynomials for the nodes at -1, 0, 1 and 2.
        self.taps = np.array(
            [math.prod((t - m) / (n - m) for m in range(-1, 3) if m != n) for n in range(-1, 3)],
            f32,
        ).T.copy()
        points, step = self.x + 1j * self.y[:, None], cell / radius
        self._near = (np.abs(points) <= 1 + step).astype(f32)
        # A radial profile is continued past the rim by as many nodes as any formula here reads.
        self._known = np.linspace(0, 1, math.ceil(_RINGS / step) + 1)
        self._beyond = min(4 * _RINGS, len(self._known) - 1)
        rings = np.minimum(np.abs(points) / self._known[1], len(self._known) + self._beyond - 2)
        turn = np.exp(1j * np.angle(points)).ravel()
        self._polar = rings.astype(f32).ravel(), turn.real.astype(f32), turn.imag.astype(f32)

    def cells(self, values: np.typing.NDArray[Any]) -> np.typing.NDArray[Any]:
        """Return values on the pixels as ``[node y, y, node x, x]``, with zeros beyond the box."""
        cell, before = self.cell, _SPARE * self.cell
        sides = zip(self.shape, self._pixels, strict=True)
        padded = np.pad(values, [(before, nodes * cell - before - size) for nodes, size in sides])
        return padded.reshape(self.shape[0], cell, self.shape[1], cell)

    def summary(self, pairs: Reals, spans: Integers) -> tuple[Complexes, Reals, float]:
        """Return each cell's mean field and peak intensity, and the power, inside the aperture.

        ``pairs`` holds the field on the pixels as (real, imaginary), and is read only once.
        """
        means, peaks = np.zeros(self.shape, np.complex64), np.zeros(self.shape, f32)
        return means, peaks, _add_cells(pairs, spans, self.cell, means.view(f32), peaks)

    def vortex(self, field: Field, charge: int) -> Complexes:
        """Return a field of one charge on the nodes, continued smoothly past the aperture's rim."""
        along = np.asarray(field(self._known, np.zeros(1)))
        if len(along) != 1:
            return along
        along, steps = along[0], np.arange(1, self._beyond + 1)
        # Without the phase's slope on the rim, the profile is reflected through its last point.
        turn = np.exp(1j * np.angle(along[-1] * np.conj(along[-2])) * steps)
        profile = np.append(along, (2 * along[-1] - along[-1 - steps] * turn) * turn)
        values = np.empty((1, *self.shape), np.complex64)
        _fill_vortex(profile.astype(np.complex64), charge, self._polar, values.view(f32).ravel())
        return values

    def resolves(self, values: Complexes) -> bool:
        """Tell whether a field on the nodes has light, and is smooth enough to be interpolated."""
        rough, power = _roughness(values.view(f32), self._near)
        return bool(rough < _MOST_ROUGHNESS * power < math.inf)

    def along_x(self, values: Complexes) -> Reals:
        """Interpolate each row of nodes to the pixels, as ``[node y, real or imaginary, x]``."""
        rows = np.empty((self.shape[0], 2, (self.shape[1] - 2 * _SPARE) * self.cell), f32)
        _interpolate_rows(values.view(f32), self.taps, self.first, rows)
        return rows

    def on_pixels(self, values: Complexes) -> Complexes:
        """Interpolate a field from the nodes to the pixels ``[y, x]``."""
        rows = self.along_x(values)[..., : self._pixels[1]]
        cell, within = np.divmod(np.arange(self._pixels[0]), self.cell)
        first, taps = cell + self.first[within], self.taps[within]
        parts = np.sum([rows[first + n] * taps[:, n, None, None] for n in range(4)], axis=0)
        return np.asarray(parts[:, 0] + 1j * parts[:, 1])


@kernel
def _add_cells(pairs: Reals, spans: Integers, cell: int, means: Reals, peaks: Reals) -> float:
    """Write each cell's mean as (real, imaginary) and its peak intensity, and return the power."""
    cells, power, share = peaks.shape[1] - 2 * _SPARE, 0.0, f32(1 / cell**2)
    columns = np.empty((4, cells * cell), f32)
    real, imag, light, most = columns[0], columns[1], columns[2], columns[3]
    for top in range(0, len(spans), cell):
        columns[:] = 0
        for row in range(top, min(top + cell, len(spans))):
            line = pairs[row]
            for n in range(np.uintp(spans[row, 0]), np.uintp(spans[row, 1])):
                x, y = line[n + n], line[n + n + np.uintp(1)]
                own = x * x + y * y
                real[n], imag[n], light[n] = real[n] + x, imag[n] + y, light[n] + own
                most[n] = own if own > most[n] else most[n]
        row = top // cell + _SPARE
        for node in range(cells):
            x, y, peak = f32(0), f32(0), f32(0)
            for n in range(np.uintp(node * cell), np.uintp((node + 1) * cell)):
                x, y, peak = x + real[n], y + imag[n], most[n] if most[n] > peak else peak
            at = node + _SPARE
            means[row, 2 * at], means[row, 2 * at + 1], peaks[row, at] = x * share, y * share, peak
        power += float(light.sum())
    return power


@kernel
def _fill_vortex(profile: Complexes, charge: int, polar: Any, pairs: Reals) -> None:
    """Write profile(r) · exp(i · charge · θ), given each node's r in samples, cos θ and sin θ."""
    rings, cos, sin = polar[0], polar[1].copy(), polar[2] * f32(-1 if charge < 0 else 1)
    real, imag, left = np.ones(len(rings), f32), np.zeros(len(rings), f32), abs(charge)
    while left:  # the power is built up by squaring
        if left & 1:
            for n in range(len(rings)):
                real[n], imag[n] = (
                    real[n] * cos[n] - imag[n] * sin[n],
                    real[n] * sin[n] + imag[n] * cos[n],
                )
        for n in range(len(rings)):
            cos[n], sin[n] = cos[n] * cos[n] - sin[n] * sin[n], f32(2) * cos[n] * sin[n]
        left >>= 1
    for n in range(len(rings)):
        ring = np.uint32(rings[n])
        below, above, share = profile[ring], profile[ring + np.uint32(1)], rings[n] - f32(ring)
        x = below.real + share * (above.real - below.real)
        y = below.imag + share * (above.imag - below.imag)
        pairs[2 * n], pairs[2 * n + 1] = x * real[n] - y * imag[n], x * imag[n] + y * real[n]


@kernel
def _roughness(pairs: Reals, counted: Reals) -> tuple[float, float]:
    """Return the power of a field's fourth differences and its own, where ``counted`` is 1."""
    rough, power, four, six = 0.0, 0.0, f32(4), f32(6)
    for row in range(2, len(pairs) - 2):
        line, weights, differences, light = pairs[row], counted[row, 2:-2], f32(0), f32(0)
        a, b, c, d = pairs[row - 2, 4:], pairs[row - 1, 4:], pairs[row + 1, 4:], pairs[row + 2, 4:]
        for node in range(len(weights)):
            for n in (np.uintp(2 * node), np.uintp(2 * node + 1)):
                own = line[n + np.uintp(4)]
                along_x = line[n] + line[n + np.uintp(8)] + six * own
                along_x -= four * (line[n + np.uintp(2)] + line[n + np.uintp(6)])
                along_y = a[n] + d[n] - four * (b[n] + c[n]) + six * own
                differences += weights[node] * (along_x * along_x + along_y * along_y)
                light += weights[node] * own * own
        rough, power = rough + float(differences), power + float(light)
    return rough, power


@kernel
def _interpolate_rows(pairs: Reals, taps: Reals, first: Integers, rows: Reals) -> None:
    """Write ``rows[row, real or imaginary, pixel]`` from the nodes' (real, imaginary) pairs."""
    cell = len(taps)
    cells = rows.shape[2] // cell
    nodes, sums = np.empty(pairs.shape[1] // 2, f32), np.empty(cells, f32)
    for row in range(len(rows)):
        for part in range(2):
            for n in range(len(nodes)):
                nodes[n] = pairs[row, 2 * n + part]
            for pixel in range(cell):
                near, (a, b, c, d), out = (
                    nodes[first[pixel] :],
                    taps[pixel],
                    rows[row, part, pixel:],
                )
                for n in range(cells):
                    sums[n] = a * near[n] + b * near[n + 1] + c * near[n + 2] + d * near[n + 3]
                for n in range(cells):
                    out[np.uintp(n * cell)] = sums[n]
