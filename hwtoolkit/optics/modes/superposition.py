"""Coherent sums of modes."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from hwtoolkit.errors import InputError
from hwtoolkit.optics.arrays import Complexes, Reals, finite_array
from hwtoolkit.optics.geometry import Disk
from hwtoolkit.optics.modes.base import Mode, ModeSet, require_modes
from hwtoolkit.optics.modes.labels import choose_names

_ORTHONORMAL = ("svd", "lg", "bg", "hg", "discrete")


def superpose(
    modes: ModeSet,
    coefficients: ArrayLike,
    output_coefficients: ArrayLike | None = None,
    *,
    labels: Iterable[str] | None = None,
) -> ModeSet:
    """New modes of unit power, one for each column of ``coefficients[old mode, new mode]``.

    A plain list of coefficients makes one mode. The outputs are the same sums of the old
    outputs, weighted as still air delivers them; ``output_coefficients`` sets
    them apart, as the left singular vectors of a measured matrix would.
    """
    require_modes(modes)
    link = modes.link
    sent = _columns("coefficients", coefficients, len(modes))
    sent = sent / _norms(modes, sent, link.transmit_radius, lambda mode: mode.input)
    received = sent * np.array([[mode.transmission] for mode in modes])
    gains = norms = _norms(modes, received, link.receive_radius, lambda mode: mode.output)
    if output_coefficients is not None:
        received = _columns("output_coefficients", output_coefficients, len(modes))
        if received.shape != sent.shape:
            raise InputError("coefficients and output_coefficients differ in shape. Pair them.")
        norms = _norms(modes, received, link.receive_radius, lambda mode: mode.output)
    sums = tuple(
        Superposition(name, modes.modes, sent[:, j], received[:, j] / norms[j], float(gains[j]))
        for j, name in enumerate(choose_names(sent.shape[1], labels))
    )
    return ModeSet(link, "superposition", sums, receiver=modes.receiver)


@dataclass(frozen=True, eq=False)
class Superposition(Mode):
    """One weighted sum of modes."""

    label: str
    parts: tuple[Mode, ...] = field(repr=False)
    sent: Complexes = field(repr=False)
    received: Complexes = field(repr=False)
    transmission: float

    def input(self, x: ArrayLike, y: ArrayLike) -> Complexes:
        return self._sum(self.sent, lambda part: part.input(x, y))

    def output(self, x: ArrayLike, y: ArrayLike) -> Complexes:
        return self._sum(self.received, lambda part: part.output(x, y))

    def at(self, x: ArrayLike, y: ArrayLike, z: float) -> Complexes:
        return self._sum(self.sent, lambda part: part.at(x, y, z))

    def _sum(self, weights: Complexes, sample: Callable[[Mode], Complexes]) -> Complexes:
        return np.asarray(sum(weights[j] * sample(self.parts[j]) for j in np.flatnonzero(weights)))


def _columns(name: str, values: ArrayLike, count: int) -> Complexes:
    matrix = finite_array(name, values, complex, 1, 2)
    if len(matrix) != count:
        raise InputError(f"{name} has {len(matrix)} rows for {count} modes. Give one row a mode.")
    return matrix.reshape(count, -1)


def _norms(
    modes: ModeSet,
    weights: Complexes,
    radius: float,
    side: Callable[[Mode], Callable[[ArrayLike, ArrayLike], Complexes]],
) -> Reals:
    """The root of each sum's power. Users' modes may overlap, so theirs is integrated."""
    summed = weights
    if modes.family not in _ORTHONORMAL:
        disk = Disk.resolving(radius, max(2 * modes.link.bandwidth, 16 / radius))
        samples = [(side(mode)(disk.x, disk.y) * np.sqrt(disk.area)).ravel() for mode in modes]
        summed = np.transpose(samples) @ weights
    norms = np.linalg.norm(summed, axis=0)
    if (empty := norms <= 1e-9 * np.linalg.norm(weights, axis=0)).any():
        raise InputError(f"Superposition {empty.argmax()} adds up to nothing. Check its column.")
    return np.asarray(norms)
