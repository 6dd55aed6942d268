"""Bases and modes that are given as arrays of samples."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import scipy  # whose parts load at their first use, which saves memory
from numpy.typing import ArrayLike
from scipy import fft, ndimage

from hwtoolkit.errors import InputError, require_positive, require_type
from hwtoolkit.optics.arrays import Complexes, Reals, finite_array, intensity
from hwtoolkit.optics.geometry import centered_axis, disk_coverage
from hwtoolkit.optics.link import Link, require_link
from hwtoolkit.optics.modes.base import Mode, ModeSet, points
from hwtoolkit.optics.modes.basis import Basis, Field, Plane, polarized
from hwtoolkit.optics.modes.grid import GridField, Profiles
from hwtoolkit.optics.modes.labels import Label, choose_names
from hwtoolkit.optics.propagation import fresnel_matrix
from hwtoolkit.units import in_si

ScalarField = Callable[[ArrayLike, ArrayLike], Complexes]

_LARGEST_GRID = 4096  # samples a side, at which one field takes 270 MB
_UNLIT = 1e-6  # of a spectrum's peak; what is fainter adds under -50 dB to an overlap
SPARE_RIM = 1.05  # times the aperture: samples beyond it keep a spline true at its edge


def array_basis(
    plane: Plane,
    fields: ArrayLike,
    *,
    labels: Iterable[str] | None = None,
    pitch: float | str | None = None,
) -> Basis:
    """Make a basis in one plane from samples of its fields.

    The arrays are centred on the axis, interpolated with cubic splines, and scaled to unit power.

    Parameters
    ----------
    plane : Plane
        The bench's ``transmit_plane`` for a basis to send, or its ``receive_plane`` for a basis
        to project onto.
    fields : array_like of complex, shape (n, rows, columns) or (rows, columns)
        The amplitudes ``[field, y, x]``. A charge l has the phase exp(+ilθ), θ = atan2(y, x).
    labels : iterable of str, optional
        A name for each field. By default the fields are numbered from "0".
    pitch : float or str, optional
        The distance between samples, in metres or with a unit. By default the longer side spans
        the aperture's diameter.

    Returns
    -------
    Basis
        The basis, for the arguments ``modes`` and ``received`` of ``measure``.

    Examples
    --------
    >>> import numpy as np
    >>> y, x = np.mgrid[-3:3:64j, -3:3:64j]
    >>> beams = np.array([x**0, x, y]) * np.exp(-(x**2) - y**2)
    >>> with hw.open_bench("sim-ideal", {"system.kind": "unknown"}) as bench:
    ...     sent = hw.array_basis(bench.transmit_plane, beams[:2])
    ...     run = hw.measure(bench, sent, received=hw.array_basis(bench.receive_plane, beams))
    >>> run.transfer.shape
    (3, 2)
    """
    require_type("plane", plane, Plane, "Give bench.transmit_plane or bench.receive_plane.")
    splines = _splines("fields", fields, pitch, plane.radius)
    names = choose_names(len(splines), labels)
    return FixedBasis("array", names, plane, [polarized(spline) for spline in splines])


class FixedBasis(Basis):
    """A basis of given fields, which are the same at every wavelength."""

    def __init__(
        self, family: str, labels: Sequence[Label], plane: Plane, fields: list[Field]
    ) -> None:
        super().__init__(family, labels, plane)
        self._fields = fields

    def field(self, index: int, wavelength: float) -> Field:
        return self._fields[index]


def array_modes(
    link: Link,
    inputs: ArrayLike,
    outputs: ArrayLike | None = None,
    *,
    labels: Iterable[str] | None = None,
    input_pitch: float | str | None = None,
    output_pitch: float | str | None = None,
) -> ModeSet:
    """Make your own modes of a link from samples of their fields.

    The arrays are centred on the axis, interpolated with cubic splines, and scaled to unit power.

    Parameters
    ----------
    link : Link
        The link that carries the modes.
    inputs : array_like of complex, shape (n, rows, columns) or (rows, columns)
        The amplitudes ``[mode, y, x]`` in the transmit aperture.
    outputs : array_like of complex, optional
        As many fields in the receive aperture. By default they are what still air makes of the
        inputs between the two apertures.
    labels : iterable of str, optional
        A name for each mode. By default the modes are numbered from "0".
    input_pitch, output_pitch : float or str, optional
        The distance between samples, in metres or with a unit. By default the longer side spans
        its aperture's diameter.

    Returns
    -------
    ModeSet
        The modes, of the family "array".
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
    sent: ScalarField = field(repr=False)
    received: ScalarField = field(repr=False)
    transmission: float

    def input(self, x: ArrayLike, y: ArrayLike) -> Complexes:
        return self.sent(x, y)

    def output(self, x: ArrayLike, y: ArrayLike) -> Complexes:
        return self.received(x, y)


class Spline:
    """A field through samples ``[y, x]`` about the axis, and zero beyond the outermost cells."""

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


def transformed(field: Field, radius: float, across: Complexes, pitch: float) -> Field:
    """Return what a round stop and then a separable system make of a field.

    ``across`` is the system's matrix along one axis. Its columns are even cells across the stop's
    diameter, and its rows are ``pitch`` apart. A grid's field lies inside the stop, so it stays a
    grid's field.
    """
    step = 2 * radius / across.shape[1]
    source = centered_axis(across.shape[1], step)
    if isinstance(field, GridField):
        arrived = field.profiles.sample(source) @ across.T
        return GridField(_interpolated(arrived, pitch), field.weights)
    passed = field(source, source[:, None]) * disk_coverage(source, source[:, None], radius, step)
    splines = [Spline(component, pitch) for component in across @ passed @ across.T]
    return lambda x, y: np.array([spline(x, y) for spline in splines])


def _interpolated(samples: Complexes, pitch: float) -> Profiles:
    """Return the profiles through samples ``[profile, point]``, and zero beyond those."""
    axis = centered_axis(samples.shape[1], pitch)
    spline = scipy.interpolate.CubicSpline(axis, samples, axis=1, extrapolate=False)
    powers = intensity(fft.fft(samples * np.hanning(len(axis)))).sum(axis=0)
    lit = powers > _UNLIT * powers.max()
    highest = float(np.abs(fft.fftfreq(len(axis), pitch))[lit].max())
    return Profiles(partial(_zero_outside, spline), highest)


def _zero_outside(spline: Callable[[Reals], Complexes], x: Reals) -> Complexes:
    return np.asarray(np.nan_to_num(spline(x)))


def grid_size(cycles: float, least: int = 128) -> int:
    """Return the samples that a spline needs across ``cycles`` of a field's fastest ripple."""
    size = max(least, math.ceil(10 * cycles))
    if size > _LARGEST_GRID:
        raise InputError(
            f"These modes would need tables of {size} samples a side, and {_LARGEST_GRID} is the "
            "limit. Use a longer link or smaller apertures, and check their units."
        )
    return size


def _splines(
    name: str, values: ArrayLike, pitch: float | str | None, radius: float
) -> list[Spline]:
    stack = finite_array(name, values, complex, 2, 3)
    stack = stack.reshape(-1, *stack.shape[-2:])
    if min(stack.shape[1:]) < 4:  # the knots of one cubic
        raise InputError(
            f"{name} has the shape {stack.shape}, which is too coarse. "
            "Give [mode, y, x] with at least 4 samples along y and x."
        )
    pitch = 2 * radius / max(stack.shape[1:]) if pitch is None else in_si("pitch", pitch, "m")
    require_positive(f"The pitch of the {name}", pitch)
    powers = intensity(stack).sum(axis=(1, 2)) * pitch**2
    if not powers.all():
        raise InputError(f"Mode {powers.argmin()} of the {name} is zero everywhere. Leave it out.")
    return [Spline(one / math.sqrt(power), pitch) for one, power in zip(stack, powers, strict=True)]


def _propagate(link: Link, sent: list[Spline]) -> tuple[list[Spline], list[float]]:
    """Return the outputs of a link's inputs, and the amplitude with which each arrives."""
    near, far = link.transmit_radius, link.receive_radius
    finest = min(math.ceil(2 * near / sent[0].pitch), _LARGEST_GRID)
    size = grid_size(2 * near * link.bandwidth, max(256, finest))
    source = centered_axis(size, 2 * near / size)
    stop = disk_coverage(source, source[:, None], near, 2 * near / size)
    size = grid_size(2 * far * link.bandwidth)
    pitch = 2 * SPARE_RIM * far / size
    target = centered_axis(size, pitch)
    receiver = disk_coverage(target, target[:, None], far, pitch)
    step = fresnel_matrix(source, target, link.wavelength, link.distance)
    received, gains = [], []
    for index, spline in enumerate(sent):
        arrived = step @ (spline(source, source[:, None]) * stop) @ step.T
        power = (intensity(arrived) * receiver).sum() * pitch**2
        if power < 1e-12:  # of the launched power; rounding alone gives less
            raise InputError(
                f"No light of input {index} passes both apertures. Check input_pitch and the link."
            )
        gains.append(math.sqrt(power))
        received.append(Spline(arrived / gains[-1], pitch))
    return received, gains
