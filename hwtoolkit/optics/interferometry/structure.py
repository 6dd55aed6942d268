"""How a real camera arm changes the field that arrives. Lengths are in receive radii.

With u the field in the receive aperture, the camera sees at the place p + distortion(p)

    exp(i phase(p)) · (1 + reference(p)) · (u + Σ ghosts[u])(p)

The map ``reference`` holds what dust and ripple do to the reference beam and to the sensor.
"""

import math
from collections.abc import Mapping
from dataclasses import astuple, dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from hwtoolkit.optics.arrays import Complexes, Reals, phasors
from hwtoolkit.optics.cosine_maps import map_at_points
from hwtoolkit.optics.geometry import centered_axis
from hwtoolkit.optics.interferometry.splines import SplineReader
from hwtoolkit.optics.products import products
from hwtoolkit.optics.zernike import zernike_sum

_PREFIX = "camera_"
_DIGITS = 6  # decimals that a run stores of each number; the rounding stays under -90 dB
_DIMMEST = 0.5  # of the mean amplitude; dividing by a darker speck would only raise the noise
_SEEN = 1.12  # radii; a frame has faded out beyond this, so a ghost of light from there stays
_MOST_SAMPLES = 192  # across the aperture; a ghost of finer detail is left, to keep this quick


@dataclass(frozen=True)
class Ghost:
    """A faint copy of the signal, as from the second face of a beam splitter or a window.

    The copy is amplitude · exp(i (tilt · p + curvature · p²)) · v(scale · (p - shift)). Here v is
    the signal after the further distance ``defocus``, given as z / (k a²) with the aperture's
    radius a. A ``scale`` of -1 is a copy that is upside down.
    """

    real: float
    imag: float
    shift_x: float
    shift_y: float
    tilt_x: float
    tilt_y: float
    defocus: float = 0
    curvature: float = 0
    scale: float = 1

    @property
    def amplitude(self) -> complex:
        """The copy's complex amplitude, as a share of the signal's."""
        return complex(self.real, self.imag)

    def phases(self, target: Reals, slopes: Reals) -> Reals:
        """Return the copy's phase ``[axis, point, wave]`` for plane waves along y and along x."""
        shifts, tilts = np.array([(self.shift_y, self.tilt_y), (self.shift_x, self.tilt_x)]).T[
            ..., None
        ]
        own = tilts * target + self.curvature * target**2
        places = self.scale * (target - shifts)
        return np.asarray(
            own[..., None] + places[..., None] * slopes - self.defocus * slopes**2 / 2
        )


def plane_waves(axis: Reals) -> tuple[Reals, Complexes]:
    """Return the slopes of plane waves, and the matrix that gives their amplitudes along an axis.

    Their period is twice the axis's length, so no shifted copy wraps around.
    """
    slopes = 2 * np.pi * np.fft.fftfreq(2 * len(axis) + 1, axis[1] - axis[0])
    return slopes, phasors(-np.outer(slopes, axis)) / np.float32(len(slopes))


@dataclass(frozen=True, eq=False)
class CameraStructure:
    """The fine structure on the receiving side. The defaults describe a perfect camera.

    Attributes
    ----------
    span
        The radius within which the structure was measured, and the half-width of its cosine map.
    reference
        The weights ``[y, x]`` of the map, or None.
    phase, distortion
        The Zernike terms of the smooth phase and of the displacement x + iy, over a disk of the
        radius ``span``. They are None if ``reference`` is.
    flat_field
        The share of the fine pattern in the reference's frames that is the pixels' gain.
    """

    span: float = 1
    reference: Complexes | None = None
    phase: Reals | None = None
    distortion: Complexes | None = None
    ghosts: tuple[Ghost, ...] = ()
    flat_field: float = 0

    @classmethod
    def of(cls, stored: Mapping[str, Any]) -> Self:
        """Return the structure among a calibration's arrays, or among the terms that a run has."""

        def numbers(name: str) -> Complexes | None:
            pair = stored.get(_PREFIX + name)
            return None if pair is None else np.tensordot([1, 1j], pair, 1).astype(np.complex64)

        ghosts = tuple(Ghost(*map(float, row)) for row in stored.get(_PREFIX + "ghosts", ()))
        span, flat = stored.get(_PREFIX + "span", 1), stored.get(_PREFIX + "flat_field", 0)
        phase = np.array(stored[_PREFIX + "phase"]) if _PREFIX + "phase" in stored else None
        maps = numbers("reference"), phase, numbers("distortion")
        return cls(float(span), *maps, ghosts, float(flat))

    @property
    def arrays(self) -> dict[str, NDArray[Any]]:
        """The structure as real arrays, under the names that a calibration stores it with."""
        maps = {"reference": self.reference, "distortion": self.distortion}
        values: dict[str, Any] = {k: [v.real, v.imag] for k, v in maps.items() if v is not None}
        values |= {} if self.phase is None else {"phase": self.phase}
        values |= {"span": self.span, "flat_field": self.flat_field}
        values["ghosts"] = [astuple(ghost) for ghost in self.ghosts]
        return {_PREFIX + name: np.array(value, float) for name, value in values.items()}

    def displacement(self, points: Complexes) -> Complexes:
        """Return how far from their places the camera sees points x + iy."""
        if self.distortion is None:
            return np.zeros_like(points)
        within = self._within(points) / self.span
        return np.asarray(zernike_sum(self.distortion, within.real, within.imag))

    def factor(self, points: Complexes) -> Complexes | float:
        """Return the factor on the field at points x + iy."""
        if self.reference is None or self.phase is None:
            return 1
        within = self._within(points)
        factor = 1 + map_at_points(self.reference, self.span, within.real, within.imag)
        within /= self.span
        factor *= np.exp(1j * zernike_sum(self.phase, within.real, within.imag))
        return np.asarray(factor * np.maximum(_DIMMEST / np.maximum(np.abs(factor), 1e-30), 1))

    def _within(self, points: Complexes) -> Complexes:
        return np.asarray(points / np.maximum(np.abs(points) / self.span, 1))


def camera_part(stored: Mapping[str, NDArray[Any]]) -> dict[str, Any]:
    """Return the camera's arrays of a calibration's fine structure, as plain values for JSON."""
    own = (name for name in stored if name.startswith(_PREFIX))
    return {name: np.round(stored[name], _DIGITS).tolist() for name in own}


class GhostRemover:
    """Works out the ghosts in a field from the field itself.

    Parameters
    ----------
    cycles
        The finest detail of the fields, in cycles per radius.
    targets
        The points x + iy at which the ghosts are wanted.

    Attributes
    ----------
    points
        The points x + iy at which ``ghosts_of`` needs the field.
    """

    def __init__(self, ghosts: tuple[Ghost, ...], cycles: float, targets: Complexes) -> None:
        count = min(math.ceil(4 * _SEEN * cycles), _MOST_SAMPLES)
        axis, knots = (centered_axis(n, 2 * _SEEN / n) for n in (count, 2 * count))
        grid = axis + 1j * axis[:, None]
        self._seen = np.abs(grid) < _SEEN
        self.points: Complexes = grid[self._seen]
        slopes, to_waves = plane_waves(axis)
        sizes = np.array([ghost.amplitude for ghost in ghosts])
        on_grid, on_knots = (
            np.array([phasors(ghost.phases(target, slopes)) @ to_waves for ghost in ghosts])
            for target in (axis, knots)
        )
        on_knots = ndimage.spline_filter1d(on_knots, 3, 2, np.complex64, "grid-wrap")
        places = np.array([targets.imag - knots[0], targets.real - knots[0]]) / (
            knots[1] - knots[0]
        )
        # Only these knots reach a target, since a cubic spline spans four.
        used = np.arange(math.floor(places.min()) - 1, math.floor(places.max()) + 3)
        on_knots = on_knots.take(used, axis=2, mode="wrap")
        self._on_grid, self._on_knots = _Copier(sizes, on_grid), _Copier(sizes, on_knots)
        self._at_targets = SplineReader((len(used),) * 2, places.T - used[0])

    def ghosts_of(self, values: Complexes) -> Complexes:
        """Return the ghosts at the targets, given fields with their ghosts at ``points``."""
        field = np.zeros((*values.shape[:-1], *self._seen.shape), np.complex64)
        field[..., self._seen] = values
        signal = field - self._on_grid(field)  # which leaves a third-order error
        return self._at_targets(self._on_knots(signal))


class _Copier:
    """Sums size · along_y @ field @ along_x.T over the ghosts, in two matrix products.

    The ``matrices`` are ``[ghost, axis, target, point]``, with the axis y first.
    """

    def __init__(self, sizes: Complexes, matrices: Complexes) -> None:
        along_y, along_x = matrices.transpose(1, 2, 0, 3)
        targets, _, points = along_y.shape
        self._down = np.ascontiguousarray(along_y.reshape(-1, points), np.complex64)
        across = (along_x * sizes[:, None]).reshape(targets, -1).T
        self._across = np.ascontiguousarray(across, np.complex64)

    def __call__(self, fields: Complexes) -> Complexes:
        inner, targets = self._across.shape
        half = products(self._down, fields.reshape(-1, *fields.shape[-2:]))
        copies = products(half.reshape(-1, inner), self._across[None])
        return copies.reshape(*fields.shape[:-2], targets, targets)
