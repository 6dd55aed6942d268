"""The paper's three projections of a received field (its section 4)."""

import math
from dataclasses import dataclass

import numpy as np

from hwtoolkit.errors import InputError
from hwtoolkit.kernels import kernel
from hwtoolkit.optics.arrays import Complexes, Integers, Reals
from hwtoolkit.optics.duals import Duals, GridDuals, RingHarmonics, SampledDuals
from hwtoolkit.optics.geometry import Disk
from hwtoolkit.optics.modes.basis import Basis
from hwtoolkit.optics.modes.grid import fitting_grid
from hwtoolkit.optics.powers import weighted_powers

_SPARE_CHARGES = 5  # reported beyond the modes' own, to show where their power goes
_HAIR = 1 + 1e-12  # so that rounding cannot lift a sum of shares above 1
_MOST_BYTES = 4e9  # for the received modes' samples, which is what a lab's PC can spare
_TINY = float(np.finfo(float).tiny)


@dataclass(frozen=True, eq=False)
class Projection:
    """A field as the receiver sees it, over the whole aperture or on an array of elements.

    Attributes
    ----------
    coefficients
        The overlap with each received mode, normalised over the receiver.
    power
        All the power on the receiver.
    crosstalk
        |coefficients|² / power: the paper's p, and p^BG for Bessel-Gauss modes.
    outside
        The share of the power that no combination of the modes accounts for.
    aperture_power
        The power in the whole aperture.
    oam
        The share of ``aperture_power`` with each charge, whatever its radial profile: p^OAM.
    """

    coefficients: Complexes
    power: float
    crosstalk: Reals
    outside: float
    aperture_power: float
    oam: Reals


class Projector:
    """Projects fields onto a received basis.

    A field is ``[polarization, point]``, or ``[point]`` if the basis has one polarisation.

    Attributes
    ----------
    x, y
        The points at which a field is needed: the disk's nodes, then any receiving elements or
        the points of a grid.
    polarizations
        How many polarisations the basis has.
    disk_area
        The area of each point in the disk, and zero for the other points.
    areas
        The area over which each point detects, and a second row with ``disk_area`` if it differs.
    brightness
        The share of the modes' summed power at each point.
    charges
        The charges that ``Projection.oam`` runs over.
    overlap
        Each mode's summed |overlap|² with the other modes over the receiver. It is the crosstalk
        that a perfect link would show.
    norms
        The root of each mode's power on the receiver, which is divided out.
    """

    def __init__(
        self, received: Basis, wavelength: float, disk: Disk, grid: GridDuals | None = None
    ) -> None:
        self.x, self.y, self.disk_area = disk.x.ravel(), disk.y.ravel(), disk.area.ravel()
        elements, radius = received.elements, received.plane.radius
        # An element on the rim may lie outside it by rounding.
        if elements is not None and np.hypot(elements.x, elements.y).max() > radius * (1 + 1e-9):
            raise InputError(
                "Some receiving elements lie outside the link's receive aperture, which is "
                "all that the camera sees. Raise link.receive_radius to hold them."
            )
        if (more := grid or elements) is not None:
            self.x, self.y = np.append(self.x, more.x), np.append(self.y, more.y)
            self.disk_area = np.pad(self.disk_area, (0, more.x.size))
        self.areas: Reals = self.disk_area[None]
        if elements is not None:
            detecting = np.pad(np.full(len(elements), elements.size**2), (disk.area.size, 0))
            self.areas = np.array([detecting, self.disk_area])
        self._single_areas = self.areas.astype(np.float32)
        self._duals: Duals = grid or SampledDuals(
            received, wavelength, disk, (self.x, self.y), self.areas[0]
        )
        self.polarizations, self.norms = self._duals.polarizations, self._duals.norms
        self.brightness, self.overlap = self._duals.brightness, self._duals.overlap
        highest = min(self._duals.highest_charge + _SPARE_CHARGES, disk.area.shape[1] // 2 - 1)
        self.charges: Integers = np.arange(-highest, highest + 1)
        self._harmonics = RingHarmonics(disk, max(highest, self._duals.needed_charge))
        # White noise has each charge as often as the disk and the window have modes with it.
        t = np.minimum(np.abs(self.charges) / disk.highest_charge, 1)
        self._noise_share = (np.sqrt(1 - t**2) - t * np.arccos(t)) * 4 / np.pi / disk.highest_charge

    @property
    def gram(self) -> Complexes:
        """The overlaps of the normalised modes on the receiver."""
        return self._duals.gram

    def overlaps(self, fields: Complexes) -> Complexes:
        """Return the overlaps ``[field, mode]`` of fields on (x, y) with the received modes."""
        fields = self._stacked(fields)
        return self._duals.overlaps(fields, self._harmonics(fields))

    def project(self, field: Complexes, noise: Reals) -> Projection:
        """Project a field on (x, y), whose intensity is known to include that of ``noise``."""
        fields = self._stacked(field[None])
        powers = weighted_powers(fields[0], self._single_areas).sum(axis=0)
        return self.project_many(fields, np.append(powers, self.areas @ noise)[None])[0]

    def project_many(self, fields: Complexes, sums: Reals) -> list[Projection]:
        """Project several fields, each with a row of ``sums``.

        A row starts with the field's power over each of the ``areas``, and then has the noise's.
        Noise spreads evenly over thousands of possible modes, so it is taken from the power
        outside the basis, and never more than is there.
        """
        fields = self._stacked(fields)
        harmonics = self._harmonics(fields)
        coefficients = self._duals.overlaps(fields, harmonics)
        inside, areas = self._duals.spanned_power(coefficients), len(self.areas)
        crosstalk, oam = np.empty(coefficients.shape), np.empty((len(fields), len(self.charges)))
        projections = []
        for n, (row, spanned) in enumerate(zip(sums.tolist(), inside.tolist(), strict=True)):
            power, noise = max(row[0] - row[areas], spanned * _HAIR, _TINY), row[2 * areas - 1]
            in_disk, own = row[areas - 1] - noise, (coefficients[n], crosstalk[n], oam[n])
            _share_out(*own, harmonics[n], self._noise_share, power, in_disk, noise)
            projections.append(
                Projection(own[0], power, own[1], 1 - spanned / power, in_disk, own[2])
            )
        return projections

    def _stacked(self, fields: Complexes) -> Complexes:
        return np.asarray(fields, np.complex64).reshape(len(fields), self.polarizations, -1)


@kernel
def _share_out(
    coefficients: Complexes,
    crosstalk: Reals,
    oam: Reals,
    harmonics: Complexes,
    noise_share: Reals,
    power: float,
    in_disk: float,
    noise: float,
) -> None:
    """Fill in each mode's share of a field's power, and each charge's share without the noise."""
    for mode in range(len(coefficients)):
        value = coefficients[mode]
        crosstalk[mode] = (value.real * value.real + value.imag * value.imag) / power
    polarizations, charges, rings = harmonics.shape
    margin, total = (charges - len(oam)) // 2, 0.0
    for charge in range(len(oam)):
        own = 0.0
        for part in range(polarizations):
            for ring in range(rings):
                one = harmonics[part, margin + charge, ring]
                own += one.real * one.real + one.imag * one.imag
        oam[charge] = own = max(own - noise_share[charge] * noise, 0.0)
        total += own
    for charge in range(len(oam)):
        oam[charge] /= max(in_disk, total * _HAIR, _TINY)


def projector_for(received: Basis, wavelength: float, disk: Disk) -> Projector:
    """Build the projector that suits a received basis."""
    grid = fitting_grid(received)
    return Projector(received, wavelength, disk, None if grid is None else GridDuals(grid, disk))


def require_memory(received: Basis, cycles: float) -> None:
    """Raise if a basis takes too much memory. Each mode is kept on 4π² ``cycles``² points."""
    kept = len(received) if fitting_grid(received) is None else 0
    if (needed := 4 * math.pi**2 * cycles**2 * (8 * kept + 400)) > _MOST_BYTES:
        raise InputError(
            f"Projecting onto {len(received)} modes with so wide a window needs "
            f"{needed / 1e9:.3g} GB, and {_MOST_BYTES / 1e9:.3g} GB are allowed. Narrow "
            "camera.window, or use fewer modes."
        )
