"""Projections by the harmonics of rings, against plain sums over the points."""

import numpy as np
import pytest
from scipy import fft

import hwtoolkit as hw
from hwtoolkit.optics.geometry import Disk
from hwtoolkit.optics.modes.basis import fields_of
from hwtoolkit.optics.modes.sampled import FixedBasis
from hwtoolkit.optics.projection import Projector

LINK = hw.Link()
RADIUS = LINK.receive_radius


def with_edges():
    """Two polarisations with sharp edges, which have every charge and are not orthogonal."""

    def field(edge):
        return lambda x, y: np.array([x > edge * RADIUS, 1j * (y < edge * x)]) / RADIUS

    plane = hw.lg_modes(LINK, 1).received.plane
    return FixedBasis("edges", [(0,), (1,), (2,)], plane, [field(one) for one in (-0.3, 0.1, 0.6)])


@pytest.mark.parametrize(
    "basis",
    [lambda: hw.lg_modes(LINK, 8).received, lambda: hw.hg_modes(LINK, 6).received, with_edges],
)
def test_a_projection_is_the_sums_over_the_points(basis):
    received, disk = basis(), Disk.resolving(RADIUS, 6 / RADIUS)
    projector, rng = Projector(received, LINK.wavelength, disk), np.random.default_rng(0)
    area = disk.area.ravel()
    modes = np.array(
        [one(projector.x, projector.y) for one in fields_of(received, LINK.wavelength)]
    )
    modes /= np.sqrt(np.sum(np.abs(modes) ** 2 @ area, axis=1))[:, None, None]
    field = modes.sum(axis=0) + rng.normal(size=(*modes.shape[1:], 2)) @ [1, 1j] / RADIUS
    seen = projector.project(field, np.zeros(area.size))

    duals = (modes.conj() * area).reshape(len(modes), -1)
    overlaps, gram = duals @ field.ravel(), duals @ modes.reshape(len(modes), -1).T
    power = np.sum(np.abs(field) ** 2 @ area)
    rings = fft.fft((field * np.sqrt(area)).reshape(-1, *disk.area.shape), norm="ortho")
    by_charge = np.sum(np.abs(rings) ** 2, axis=(0, 1))
    assert seen.coefficients == pytest.approx(overlaps, abs=1e-5)
    assert projector.gram == pytest.approx(gram, abs=1e-5)
    assert seen.power == pytest.approx(power, rel=1e-6)
    assert seen.crosstalk == pytest.approx(np.abs(overlaps) ** 2 / power, abs=1e-6)
    inside = np.vdot(overlaps, np.linalg.solve(gram, overlaps)).real
    assert seen.outside == pytest.approx(1 - inside / power, abs=1e-5)
    assert seen.oam == pytest.approx(by_charge[projector.charges] / power, abs=1e-6)
