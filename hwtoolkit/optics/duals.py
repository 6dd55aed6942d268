"""The two ways to take a field's overlaps with a received basis: mode by mode, or on a grid."""

import math
from typing import Protocol

import numpy as np
from scipy import fft

from hwtoolkit.errors import InputError
from hwtoolkit.kernels import kernel
from hwtoolkit.optics.arrays import Complexes, Integers, Reals, intensity
from hwtoolkit.optics.band_fft import RowTransform
from hwtoolkit.optics.geometry import Disk, centered_axis
from hwtoolkit.optics.modes.basis import Basis, fields_of
from hwtoolkit.optics.modes.grid import GridBasis
from hwtoolkit.optics.modes.labels import label_text

_NEGLIGIBLE = 1e-13  # of a mode's power; single precision would lose as much


class Duals(Protocol):
    """The conjugates of a basis's fields. ``Projector`` describes most attributes.

    Attributes
    ----------
    highest_charge, needed_charge
        The highest charge that a mode clearly has, and the highest that ``overlaps`` reads.
    """

    polarizations: int
    brightness: Reals
    norms: Reals
    overlap: Reals
    highest_charge: int
    needed_charge: int

    @property
    def gram(self) -> Complexes: ...

    def overlaps(self, fields: Complexes, harmonics: Complexes) -> Complexes:
        """Return the overlaps ``[field, mode]`` of fields ``[field, polarization, point]``.

        The ``harmonics`` are what a ``RingHarmonics`` gives for these fields.
        """

    def spanned_power(self, overlaps: Complexes) -> Reals:
        """Return the power of each combination of the modes that has a row of these overlaps."""


class RingHarmonics:
    """Sorts the light on each ring of a disk by its charge, from -``highest`` to ``highest``.

    The squares of the harmonics are powers. With all charges, they add up to the disk's power.
    """

    def __init__(self, disk: Disk, highest: int) -> None:
        self._shape, angles = disk.area.shape, disk.area.shape[1]
        charges = np.arange(-highest, highest + 1)
        self._transform = RowTransform(np.sqrt(disk.area / angles), angles, charges)

    def __call__(self, fields: Complexes) -> Complexes:
        """Return ``[field, polarization, charge, ring]`` of fields that start with the nodes."""
        rings, angles = self._shape
        harmonics = self._transform(fields[..., : rings * angles].reshape(-1, rings, angles))
        return harmonics.reshape(*fields.shape[:2], -1, rings)


class GridDuals:
    """Takes the overlaps with a grid that fits its aperture, by two small matrix products.

    Attributes
    ----------
    x, y
        The points that are needed after the disk's nodes: an even grid inside the aperture.
    """

    polarizations, needed_charge = 1, 0

    def __init__(self, received: GridBasis, disk: Disk) -> None:
        radius, profiles = received.plane.radius, received.profiles
        # A sum over even points is exact until the product of field and mode has a cycle to a step.
        cycles = disk.highest_charge / (2 * math.pi) + profiles.highest * radius
        size = math.ceil(2 * cycles) + 8
        axis = centered_axis(size, step := 2 * radius / size)
        self._inside = inside = np.hypot(axis, axis[:, None]) <= radius
        self.x, self.y = (along[inside] for along in np.meshgrid(axis, axis))
        self._rows, self._places = profiles(axis).conj() * np.float32(step), received.places.T
        self.norms: Reals = np.ones(len(received))
        self.overlap: Reals = np.zeros(len(received))
        used, powers = np.zeros((len(self._rows),) * 2), intensity(self._rows) / step
        used[*self._places] = 1 / len(received)
        self.brightness: Reals = np.append(0 * disk.area, (powers.T @ used.T @ powers)[inside])
        # A ray has no more angular momentum than its slope gives it on the rim.
        self.highest_charge = math.ceil(2 * math.pi * profiles.highest * radius)

    @property
    def gram(self) -> Complexes:
        return np.eye(len(self.norms), dtype=complex)

    def overlaps(self, fields: Complexes, harmonics: Complexes) -> Complexes:
        square = np.zeros(self._inside.shape, np.complex64)
        overlaps = np.empty((len(fields), len(self.norms)), complex)
        for field, row in zip(fields, overlaps, strict=True):
            square[self._inside] = field[0, -self.x.size :]
            row[:] = (self._rows @ square.T @ self._rows.T)[*self._places]
        return overlaps

    def spanned_power(self, overlaps: Complexes) -> Reals:
        return np.asarray(np.vecdot(overlaps, overlaps).real)


class SampledDuals:
    """Keeps every mode of any basis: on the receiving elements, or else as harmonics of the rings.

    Most modes have only a few charges, so their harmonics take far less room than their samples.

    Parameters
    ----------
    points
        The x and y of the disk's nodes, and then of any receiving elements.
    areas
        The area over which each point detects, which is zero for the disk if there are elements.
    """

    def __init__(
        self,
        received: Basis,
        wavelength: float,
        disk: Disk,
        points: tuple[Reals, Reals],
        areas: Reals,
    ) -> None:
        (x, y), fields, nodes = points, fields_of(received, wavelength), disk.area.size
        self._element_roots = np.sqrt(areas[nodes:]).astype(np.float32)
        self.polarizations, self.highest_charge = len(fields[0](x[:1], y[:1])), 0
        self.needed_charge = 0
        self.brightness: Reals = np.zeros(x.size)
        self.norms: Reals = np.empty(len(fields))
        duals, roots = [], np.sqrt(disk.area)
        for index, mode in enumerate(fields):
            field = mode(x, y)
            shares = intensity(field).sum(axis=0) * areas
            self.norms[index] = norm = math.sqrt(shares.sum())
            if not norm > 1e-9:  # rounding alone gives less
                raise InputError(
                    f"Output mode {label_text(received.labels[index])} has no light inside the "
                    "receive aperture. Use fewer modes, or check their waist and the link."
                )
            self.brightness += shares / (norm**2 * len(fields))
            samples = field[:, :nodes].reshape(-1, *roots.shape) * roots
            harmonics, lowest, highest = _harmonics(samples)
            self.highest_charge = max(self.highest_charge, highest)
            if x.size > nodes:
                kept, first = field[:, nodes:] * self._element_roots, 0
            else:
                kept, first = harmonics.reshape(len(field), -1), lowest * len(roots)
                self.needed_charge = max(
                    self.needed_charge, -lowest, lowest + harmonics.shape[1] - 1
                )
            duals.append((first, (kept.conj() / norm).astype(np.complex64)))

        self._duals, self._spans, self.gram = _stacked(duals)
        gram = self.gram
        self.overlap: Reals = intensity(gram - np.diag(np.diag(gram))).sum(axis=0)
        self._inverse_gram = None
        if self.overlap.max() >= 1e-10:  # less is orthonormal but for rounding
            self._inverse_gram = np.linalg.pinv(gram, rtol=1e-5, hermitian=True)

    def overlaps(self, fields: Complexes, harmonics: Complexes) -> Complexes:
        if elements := len(self._element_roots):
            values, origin = fields[..., -elements:] * self._element_roots, 0
        else:
            *outer, charges, rings = harmonics.shape
            if charges // 2 < self.needed_charge:  # the compiled loop checks no index
                raise ValueError(f"The modes need the charges up to {self.needed_charge}.")
            values, origin = harmonics.reshape(*outer, -1), charges // 2 * rings
        overlaps = np.zeros((len(fields), len(self.norms)), complex)
        _add_products(overlaps, values, origin, self._duals, self._spans)
        return overlaps

    def spanned_power(self, overlaps: Complexes) -> Reals:
        weights = overlaps if self._inverse_gram is None else overlaps @ self._inverse_gram.T
        return np.asarray(np.vecdot(overlaps, weights).real)


def _stacked(duals: list[tuple[int, Complexes]]) -> tuple[Complexes, Integers, Complexes]:
    """Put duals ``[polarization, place]`` in one array, each from its own first place on.

    Return the array, the spans for ``_add_products``, and the Gram matrix. The list is emptied.
    """
    spans = np.array([(first, 0, dual.shape[1]) for first, dual in duals], np.int64)
    spans[:, 1] = spans[:, 0] - spans[:, 0].min()
    stack = np.zeros((len(duals), len(duals[0][1]), spans[:, 1:].sum(axis=1).max()), np.complex64)
    for row, (_, start, count) in zip(stack[::-1], spans[::-1], strict=True):
        row[:, start : start + count] = duals.pop()[1]  # so that no mode is held twice
    rows = stack.reshape(len(stack), -1)
    return stack, spans, (rows @ rows.conj().T).astype(complex)


@kernel
def _add_products(
    overlaps: Complexes, values: Complexes, origin: int, duals: Complexes, spans: Integers
) -> None:
    """Sum values times duals. A mode's span is its start in each of the two, and its length."""
    for mode in range(len(duals)):
        first, start = np.uint64(origin + spans[mode, 0]), np.uint64(spans[mode, 1])
        for field in range(len(values)):
            for part in range(values.shape[1]):
                real = imaginary = np.float32(0)
                for n in range(np.uint64(spans[mode, 2])):
                    a, b = values[field, part, first + n], duals[mode, part, start + n]
                    real += a.real * b.real - a.imag * b.imag
                    imaginary += a.real * b.imag + a.imag * b.real
                overlaps[field, mode] += complex(real, imaginary)


def _harmonics(samples: Complexes) -> tuple[Complexes, int, int]:
    """Return a mode's harmonics that count, the first one's charge, and the highest clear charge.

    The samples are ``[polarization, ring, angle]``, each times the root of its area.
    """
    angles = samples.shape[2]
    harmonics = fft.fftshift(fft.fft(samples, norm="ortho"), axes=2).swapaxes(1, 2)
    powers, charges = intensity(harmonics).sum(axis=(0, 2)), np.arange(angles) - angles // 2
    # A charge with under 1 % of the strongest may be an error of interpolation.
    highest = np.abs(charges[powers >= 0.01 * powers.max()]).max()
    below, above = (
        np.count_nonzero(np.cumsum(side) < _NEGLIGIBLE * powers.sum())
        for side in (powers, powers[::-1])
    )
    return harmonics[:, below : angles - above], int(charges[below]), int(highest)
