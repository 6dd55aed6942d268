"""Modes given as arrays of samples."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from hwtoolkit.errors import InputError, require_positive
from hwtoolkit.optics.arrays import Complexes, finite_array, intensity
from hwtoolkit.optics.geometry import centered_axis, disk_coverage
from hwtoolkit.optics.link import Link, require_link
from hwtoolkit.optics.modes.base import Mode, ModeSet, points
from hwtoolkit.optics.modes.labels import choose_names
from hwtoolkit.optics.propagation import fresnel_matrix

Field = Callable[[ArrayLike, ArrayLike], Complexes]

_LARGEST_GRID = 4096


def array_modes(
    link: Link,
    inputs: ArrayLike,
    outputs: ArrayLike | None = None,
    *,
    labels: Iterable[str] | None = None,
    input_pitch: float | None = None,
    output_pitch: float | None = None,
) -> ModeSet:
    """Your own modes, from complex arrays ``[mode, y, x]`` (or ``[y, x]`` for one).

    Arrays are centred on the axis, interpolated with cubic splines, and scaled to unit power.
    Without a pitch (m), an array's longer side spans its aperture's diameter. Without
    ``outputs``, they are what still air makes of the inputs between the two apertures.
    """
    require_link(link)
    sent = _splines("inputs", inputs, input_pitch, link.transmit_radius)
    if outputs is None:
        received, gains = _propagate(link, sent)
    else:
        received = _splines("outputs", outputs, output_pitch, link.receive_radius)
        gains = [1.0] * len(received)
    if len(received) != len(sent):
        raise InputError(f"There are {len(sent)} inputs and {len(received)} outputs. Pair them.")
    names = choose_names(len(sent), labels)
    return ModeSet(link, "array", tuple(map(SampledMode, names, sent, received, gains)))


@dataclass(frozen=True, eq=False)
class SampledMode(Mode):
    """A mode made of any two fields."""

    label: str
    sent: Field = field(repr=False)
    received: Field = field(repr=False)
    transmission: float

    def input(self, x: ArrayLike, y: ArrayLike) -> Complexes:
        return self.sent(x, y)

    def output(self, x: ArrayLike, y: ArrayLike) -> Complexes:
        return self.received(x, y)


class Spline:
    """Samples ``[y, x]`` about the axis as a field, zero beyond the outermost cells."""

    def __init__(self, samples: Complexes, pitch: float) -> None:
        self.pitch = pitch
        self._knots = ndimage.spline_filter(samples, output=complex, mode="reflect")

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Complexes:
        x, y = np.broadcast_arrays(*points(x, y))
        rows, columns = self._knots.shape
        u, v = x / self.pitch, y / self.pitch
        inside = (np.abs(u) <= columns / 2) & (np.abs(v) <= rows / 2)
        where = [v[inside] + (rows - 1) / 2, u[inside] + (columns - 1) / 2]
        values = np.zeros(x.shape, dtype=complex)
        values[inside] = ndimage.map_coordinates(
            self._knots, where, mode="reflect", prefilter=False
        )
        return values


def grid_size(cycles: float, least: int = 128) -> int:
    """Samples across a table that holds ``cycles`` of a field's fastest ripple, for splines."""
    size = max(least, math.ceil(10 * cycles))
    if size > _LARGEST_GRID:
        raise InputError(
            f"These modes would need tables of {size} samples a side, and {_LARGEST_GRID} is the "
            "limit. Use a longer link or smaller apertures, and check their units."
        )
    return size


def _splines(name: str, values: ArrayLike, pitch: float | None, radius: float) -> list[Spline]:
    stack = finite_array(name, values, complex, 2, 3)
    stack = stack.reshape(-1, *stack.shape[-2:])
    if min(stack.shape[1:]) < 4:
        raise InputError(
            f"{name} has the shape {stack.shape}, which is too coarse. "
            "Give [mode, y, x] with at least 4 samples along y and x."
        )
    pitch = 2 * radius / max(stack.shape[1:]) if pitch is None else pitch
    require_positive(f"The pitch of the {name}", pitch)
    powers = intensity(stack).sum(axis=(1, 2)) * pitch**2
    if not powers.all():
        raise InputError(f"Mode {powers.argmin()} of the {name} is zero everywhere. Leave it out.")
    return [Spline(one / math.sqrt(power), pitch) for one, power in zip(stack, powers, strict=True)]


def _propagate(link: Link, sent: list[Spline]) -> tuple[list[Spline], list[float]]:
    """The outputs, and the amplitude with which each arrives."""
    near, far = link.transmit_radius, link.receive_radius
    finest = min(math.ceil(2 * near / sent[0].pitch), _LARGEST_GRID)
    size = grid_size(2 * near * link.bandwidth, max(256, finest))
    source = centered_axis(size, 2 * near / size)
    stop = disk_coverage(source, source[:, None], near, 2 * near / size)
    size = grid_size(2 * far * link.bandwidth)
    pitch = 2.1 * far / size  # a rim of spare samples keeps the spline true at the edge
    target = centered_axis(size, pitch)
    receiver = disk_coverage(target, target[:, None], far, pitch)
    step = fresnel_matrix(source, target, link.wavelength, link.distance)
    received, gains = [], []
    for index, spline in enumerate(sent):
        arrived = step @ (spline(source, source[:, None]) * stop) @ step.T
        power = (intensity(arrived) * receiver).sum() * pitch**2
        if power < 1e-12:
            raise InputError(
                f"No light of input {index} passes both apertures. Check input_pitch and the link."
            )
        gains.append(math.sqrt(power))
        received.append(Spline(arrived / gains[-1], pitch))
    return received, gains
