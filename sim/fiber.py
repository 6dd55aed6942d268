"""A simulated fibre between two objectives.

Its modes come from finite differences, and share no code with the LP modes that are measured.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np
import scipy  # whose parts load at their first use, which saves memory
from scipy.linalg import eigh_tridiagonal

from hwtoolkit.errors import InputError
from hwtoolkit.optics.arrays import Complexes, Integers, Reals
from hwtoolkit.optics.geometry import centered_axis, disk_coverage
from hwtoolkit.optics.propagation import plane_wave_factors
from hwtoolkit.optics.systems.fiber import described_fiber
from hwtoolkit.sim.channel import cached_per_array
from hwtoolkit.sim.faults import Facet
from hwtoolkit.sim.optics import Built, Layout

_LENGTH = 2.0  # metres, unless [sim] says otherwise: a patch cord
_FACET = 1.4  # field radii; the grid on a facet holds the modes' tails and a core off centre
_MOST_BYTES = 1.5e9  # for the modes' samples, which is about 1,400 modes
_CELLS_PER_RADIAN = 40  # of the fastest mode; its profile is then right to 1e-4


def fiber_optics(layout: Layout) -> Built:
    """Build the simulator's fibre, with the faults of its unit at both facets."""
    return SimulatedFiber(layout), None


class SimulatedFiber:
    """Absorbs all light but the guided modes, and mixes those without loss.

    The modes of a group mix by a random unitary matrix, which is drawn from the seed. Then the
    share ``sim.fiber_mixing`` of the power, on average, moves to other groups, mostly near ones.

    Attributes
    ----------
    axis
        Where ``propagate`` needs the launched field, along x and y, in metres.
    labels, groups
        The label (p, l) of each guided mode, and the number of its group.
    matrix
        The hidden transmission matrix, ``[output mode, input mode]``.
    facets
        The hidden misalignment of the input facet and the output facet.
    """

    def __init__(self, layout: Layout) -> None:
        link, table, faults = layout.link, layout.bench["sim"], layout.faults
        fiber = described_fiber(layout.bench["system"], link.wavelength)
        core, v, half = fiber.core_radius, fiber.v, _FACET * link.transmit_radius
        # A step's modes have spectral tails, which are under 1e-5 beyond this frequency.
        steepest = max((1.5 * v + 16) / (2 * np.pi * core), 1.15 * layout.bandwidth)
        size = 2 * math.ceil(2 * half * steepest)
        if (count := v**2 / (8 if fiber.graded else 4)) * size**2 * 8 > _MOST_BYTES:
            raise InputError(
                f"A fibre of about {count:.0f} modes, on a grid of {size} points a side, is too "
                "large to simulate. Use a smaller system.core_radius, numerical_aperture or "
                "field_radius, or a longer wavelength."
            )
        grid = centered_axis(size, pitch := 2 * half / size)
        r, angle = np.hypot(grid, grid[:, None]).ravel(), np.arctan2(grid[:, None], grid).ravel()
        found = sorted(_guided_modes(v, fiber.graded), key=lambda mode: mode[0])
        self.labels = [mode[1] for mode in found]
        self._modes = np.empty((len(found), size**2), np.complex64)
        for samples, (_, (_, charge), radii, profile) in zip(self._modes, found, strict=True):
            samples[:] = np.interp(r / core, radii, profile) * np.exp(1j * charge * angle)
        self._modes *= pitch / core

        squared = np.array([mode[0] for mode in found])
        orders = [2 * rings + abs(charge) for rings, charge in self.labels]
        self.groups = np.unique(orders if fiber.graded else squared, return_inverse=True)[1]
        beta = np.sqrt((link.wavenumber * fiber.core_index) ** 2 - squared / core**2)
        delays = np.exp(1j * beta * table.get("fiber_length", _LENGTH))
        rng = np.random.default_rng(layout.seed)
        within = _within_groups(self.groups, rng) * delays
        self.matrix = _between_groups(self.groups, table.get("fiber_mixing", 0), rng) @ within

        self.facets = near, far = faults.facets(core, fiber.numerical_aperture, link.wavelength)
        # The stop's edge needs at least 256 points to be accurate.
        side = max(256, math.ceil(5 * layout.clear_radius * layout.bandwidth))
        self.axis = centered_axis(side, step := 2 * layout.clear_radius / side)
        stop = disk_coverage(self.axis, self.axis[:, None], layout.clear_radius, step).astype("f4")
        in_x, in_y = (_objective(near, n, self.axis, grid, link.wavelength) for n in (0, 1))
        self._out_x, self._out_y = (
            _objective(far, n, grid, target, link.wavelength, faults.defocus)
            for n, target in enumerate((layout.x, layout.y))
        )

        def on_output_facet(launched: Complexes) -> Complexes:
            arriving = (in_y @ (launched * stop) @ in_x.T).astype(np.complex64).ravel()
            leaving = self.matrix @ (self._modes @ arriving.conj()).conj()
            return np.asarray(leaving.astype(np.complex64) @ self._modes).reshape(size, size)

        self._on_output_facet = cached_per_array(on_output_facet)

    def propagate(self, launched: Complexes) -> Complexes:
        """Return the received field ``[y, x]``."""
        return np.asarray(self._out_y @ self._on_output_facet(launched) @ self._out_x.T)


def _guided_modes(v: float, graded: bool) -> Iterator[tuple[float, tuple[int, int], Reals, Reals]]:
    """Yield each mode's u², its label, and its radii and amplitudes, in units of the core's radius.

    The rings are equally wide out to two core radii. Then they grow, out to a wall so far away that
    only a mode at its very cut-off touches it.
    """
    cells = math.ceil(_CELLS_PER_RADIAN * max(v, 10))
    growing = 2 + np.cumsum(1.02 ** np.arange(math.log(200 * cells, 1.02))) / cells
    edges = np.append(np.arange(2 * cells + 1) / cells, growing)
    r, areas = (edges[1:] + edges[:-1]) / 2, np.diff(edges**2) / 2
    flow = edges[1:] / np.diff(r, append=edges[-1])
    well = v**2 * np.where(r < 1, graded * r**2, 1)
    middle = (flow + np.append(0, flow[:-1])) / areas + well
    beside = -flow[:-1] / np.sqrt(areas[1:] * areas[:-1])
    for winding in itertools.count():
        values, vectors = eigh_tridiagonal(
            middle + (winding / r) ** 2, beside, select="v", select_range=(-1, v**2)
        )
        if not len(values):
            return
        for rings, (value, vector) in enumerate(zip(values, vectors.T, strict=True)):
            profile = vector / np.sqrt(2 * np.pi * areas)
            # The innermost lobe is positive. A hundredth of the peak is far above rounding.
            profile *= np.sign(profile[np.argmax(np.abs(profile) > 0.01 * np.abs(profile).max())])
            for charge in dict.fromkeys((winding, -winding)):
                yield value, (rings, charge), r, profile


def _within_groups(groups: Integers, rng: np.random.Generator) -> Complexes:
    """Return a unitary matrix that mixes each group evenly, and no group with another."""
    matrix = np.zeros((len(groups), len(groups)), complex)
    for group in range(groups.max() + 1):
        members = np.flatnonzero(groups == group)
        left, _, right = np.linalg.svd(rng.normal(size=(len(members), len(members), 2)) @ [1, 1j])
        matrix[np.ix_(members, members)] = left @ right
    return matrix


def _between_groups(groups: Integers, share: float, rng: np.random.Generator) -> Complexes:
    """Return a unitary matrix that moves a share of the power to other groups, on average."""
    if not share:
        return np.eye(len(groups), dtype=complex)
    apart = np.abs(groups - groups[:, None])
    coupling = rng.normal(size=(*apart.shape, 2)) @ [1, 1j] * (apart > 0) / np.maximum(apart, 1)
    rates, vectors = np.linalg.eigh(coupling + coupling.conj().T)

    def mixer(length: float) -> Complexes:
        return np.asarray(vectors * np.exp(1j * rates * length) @ vectors.conj().T)

    def moved(length: float) -> float:
        return float(np.sum(np.abs(mixer(length)[apart > 0]) ** 2) / len(groups))

    start, most = 0.0, 0.0
    for length in np.geomspace(0.02, 20, 31):  # from weak coupling to far beyond full mixing
        if (most := max(most, moved(length))) >= share:
            return mixer(scipy.optimize.brentq(lambda one: moved(one) - share, start, length))
        start = length
    raise InputError(
        f"sim.fiber_mixing is {share:g}, and even full mixing moves only "
        f"{math.floor(100 * most)} % of this fibre's power between its groups. "
        "Lower sim.fiber_mixing."
    )


def _objective(
    facet: Facet, axis: int, source: Reals, target: Reals, wavelength: float, defocus: float = 0
) -> Complexes:
    """Return the matrix ``[target, source]`` of a misaligned objective, along x (0) or y (1)."""
    seen = (target - facet.offset[axis]) / facet.scale
    to_seen, _, from_source = plane_wave_factors(source, seen, wavelength, facet.defocus + defocus)
    tilt = np.exp(2j * np.pi * facet.tilt[axis] * target / wavelength) / math.sqrt(facet.scale)
    return np.asarray(tilt[:, None] * (to_seen @ from_source), np.complex64)
