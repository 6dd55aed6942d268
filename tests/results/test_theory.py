import math
from dataclasses import astuple, replace

import numpy as np
import pytest
from plain_optics import matern_structure, polar_nodes

import hwtoolkit as hw

STRONG = hw.Turbulence(cn2=4e-14)


def kernel(air, link, points):
    """The paper's K between all pairs of points."""
    apart = np.maximum(abs(points[:, None] - points), 1e-9)
    kappa0 = 2 * math.sqrt(5 / 6) / 0.2
    table = np.linspace(1e-9, apart.max(), 4000)
    structure = matern_structure(table, air.phase_variance(link), 5 / 6, kappa0)
    return np.exp(-np.interp(apart, table, structure) / 2)


def plain_means(profiles, area, coherence):
    profiles = profiles / np.sqrt(abs(profiles) ** 2 @ area)[:, None]
    products = profiles.conj()[:, None] * profiles * area
    return np.sum((products @ coherence) * products.conj(), axis=-1).real


@pytest.mark.parametrize(("cn2", "expected"), [(1e-14, 0.734), (4e-14, 0.339)])
def test_the_focused_gaussian_has_its_known_exact_mean(link, cn2, expected):
    prediction = hw.predict(hw.lg_modes(link, 1), hw.Turbulence(cn2=cn2))
    assert prediction.efficiency[0] == pytest.approx(expected, abs=0.001)


def test_the_weak_model_gives_the_reference_values(link, reference):
    for cn2 in (1e-14, 4e-14):
        modes, rows = reference("svd", cn2)
        weak = hw.predict(modes, hw.Turbulence(cn2=cn2), "weak")
        assert weak.efficiency == pytest.approx(rows["weak_diffraction"], abs=0.0005)


@pytest.mark.parametrize("family", ["svd", "bg"])
def test_the_ratio_of_exact_means_is_near_the_reference_simulation(reference, family):
    for cn2 in (1e-14, 4e-14):
        modes, rows = reference(family, cn2)
        exact = hw.predict(modes, hw.Turbulence(cn2=cn2))
        assert exact.efficiency_of_received == pytest.approx(rows["mean"], abs=0.005)


@pytest.mark.parametrize("make", [hw.bg_modes, hw.hg_modes])
def test_the_weak_model_is_the_papers_double_integral(link, make):
    modes, air = make(link, 5), hw.Turbulence(cn2=1e-14)
    points, area = polar_nodes(0.05, 36, 64)
    side = "input" if modes.family == "bg" else "output"
    profiles = np.array([getattr(mode, side)(points.real, points.imag) for mode in modes])
    expected = plain_means(profiles, area, kernel(air, link, points))
    assert hw.predict(modes, air, "weak").crosstalk == pytest.approx(expected, abs=0.001)


def test_the_oam_prediction_is_the_papers_integral_over_rings(link):
    modes = hw.bg_modes(link, labels=[(0, 3)])
    weak = hw.predict(modes, STRONG, "weak")
    r, theta = np.linspace(0, 0.05, 400)[1:], (np.arange(512) + 0.5) * 2 * np.pi / 512
    chords = 2 * r[:, None] * np.sin(theta / 2)
    coherence = np.exp(-matern_structure(chords, 42.847, 5 / 6, math.sqrt(5 / 6) * 10) / 2)
    power = abs(modes[0].input(r, 0)) ** 2 * r
    for charge in (3, 4, 2, -1):
        expected = power @ coherence @ np.cos((charge - 3) * theta) / 512 / power.sum()
        assert weak.oam[weak.oam_charges == charge, 0] == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize(("position", "side"), [(0.0, "input"), (1.0, "output")])
def test_a_screen_in_an_aperture_has_a_closed_form(position, side):
    link = hw.Link(1550e-9, 1000, 0.04, 0.12)
    mixed = [[1, 0, 0, 0, 0, 1], [0, 1, 0.5j, 0, 0, 0], [0, 0, 0, 1, -1, 0]]
    modes = hw.superpose(hw.svd_modes(link, 6), np.transpose(mixed))
    air = hw.Turbulence(cn2=2e-14, position=position)
    points, area = polar_nodes(0.12 if position else 0.04, 40, 64)
    profiles = np.array([getattr(mode, side)(points.real, points.imag) for mode in modes])
    expected = plain_means(profiles, area, kernel(air, link, points))
    exact = hw.predict(modes, air)
    assert exact.crosstalk == pytest.approx(expected, abs=0.001)
    assert (exact.received_power > 0.999).all() == bool(position)


def test_still_air_gives_the_singular_values(link):
    modes = hw.svd_modes(link, 110)[[0, 44, 70, 90, 109]]
    exact = hw.predict(modes, hw.Turbulence())
    assert exact.crosstalk == pytest.approx(np.diag(modes.singular_values**2), abs=0.002)
    assert exact.received_power == pytest.approx(modes.singular_values**2, abs=0.002)


@pytest.mark.parametrize("narrow", ["transmit_radius", "receive_radius"])
def test_a_narrow_aperture_at_either_end_gives_the_same_means(narrow):
    modes = hw.svd_modes(hw.Link(**{narrow: 0.003}), 2)
    still = hw.predict(modes, hw.Turbulence()).efficiency
    assert still == pytest.approx(modes.singular_values**2, rel=0.002)
    mirrored = hw.svd_modes(hw.Link(850e-9, 1000, *astuple(modes.link)[:1:-1]), 2)
    there, back = (hw.predict(one, STRONG).crosstalk for one in (modes, mirrored))
    assert there == pytest.approx(back.T, rel=0.005)


def test_a_narrow_beam_and_a_small_array_have_their_closed_forms(link):
    beam = hw.lg_modes(link, 1, waist=0.002)
    width = 0.002 * math.hypot(1, 850e-9 * 1000 / (math.pi * 0.002**2))
    caught = 1 - math.exp(-2 * (0.05 / width) ** 2)
    assert hw.predict(beam, hw.Turbulence()).efficiency == pytest.approx(caught, rel=0.002)
    array = hw.discrete_modes(link, 1, hw.Elements.square(0.012, 0.004))
    exact = hw.predict(array, hw.Turbulence())
    assert exact.efficiency == pytest.approx(array.singular_values**2, rel=0.01)
    assert exact.efficiency_of_received == pytest.approx(1, abs=0.01)


def test_the_mean_field_is_that_of_the_clipped_beam(link):
    exact = hw.predict(hw.lg_modes(link, 1, waist=0.05, focus=1000), STRONG)
    passed = math.sqrt(math.pi * 0.05**2 / 2 * (1 - math.exp(-2)))
    on_axis = math.pi * 0.05**2 * (1 - math.exp(-1)) / (1j * 850e-9 * 1000) / passed
    assert exact.mean_field(0, 0) / math.exp(-42.847 / 2) == pytest.approx([on_axis], rel=0.001)


def test_the_weak_model_owns_up_to_what_it_cannot_know(link):
    assert hw.predict(hw.svd_modes(link, 1), STRONG, "weak").warnings == []
    unequal = hw.svd_modes(hw.Link(receive_radius=0.1), 1)
    assert "factor of 2" in hw.predict(unequal, STRONG, "weak").warnings[0]


def test_a_smaller_link_with_the_same_c_and_d_over_r0_has_the_same_means(link):
    results = [
        hw.predict(hw.svd_modes(one, 4), hw.Turbulence(d_over_r0=5, outer_scale=20 * radius))
        for radius in (0.05, 0.003)
        for one in [link.scaled(radius)]
    ]
    assert results[0].crosstalk == pytest.approx(results[1].crosstalk, abs=1e-4)


@pytest.mark.parametrize("case", ["profile", "elements"])
def test_the_exact_mean_is_what_simulation_finds(case):
    link = hw.Link(1550e-9, 1000, 0.04, 0.07)
    if case == "profile":
        modes, keys = hw.hg_modes(link, 5), {"profile": [4, 0, 1], "inner_scale": 0.01}
    else:
        far = hw.Elements.from_mask(np.tri(12), 0.007)
        modes, keys = hw.discrete_modes(link, 3, hw.Elements.square(0.05, 0.005), far), {}
    air = hw.Turbulence(cn2=8e-14, correlation_length=0.03, **keys)
    exact, found = hw.predict(modes, air), hw.simulate(modes, air, 400, workers=1)
    assert exact.efficiency.max() < 0.75
    assert found.coupling == pytest.approx(exact.crosstalk, abs=0.01)
    assert found.received_power == pytest.approx(exact.received_power, abs=0.015)


@pytest.mark.parametrize("cn2", [1e-14, 4e-14])
def test_svd_modes_keep_more_than_bessel_gauss_modes_as_their_number_grows(link, cn2):
    air, numbers = hw.Turbulence(cn2=cn2), [0, 9, 14, 20]
    sets = hw.svd_modes(link, 21)[numbers], hw.bg_modes(link, labels=[(0, j) for j in numbers])
    # As one set, the two families share their screens, which saves time.
    both = hw.ModeSet(
        link, "both", (*sets[0], *(replace(m, label=(-1, m.charge)) for m in sets[1]))
    )
    svd, bg = np.split(hw.simulate(both, air, 400, workers=1).efficiency, 2)
    assert (svd > bg).all()
    assert svd[-1] / bg[-1] > 1.5 * svd[0] / bg[0]
    svd, bg = (hw.predict(modes, air).efficiency for modes in sets)
    assert (np.diff(svd / bg) > 0).all()


def test_what_theory_cannot_do_is_refused(link):
    modes = hw.svd_modes(link, 1)
    with pytest.raises(hw.InputError, match="Did you mean weak"):
        hw.predict(modes, STRONG, "week")
    with pytest.raises(hw.InputError, match="Turbulence"):
        hw.predict(modes, 4e-14)
    with pytest.raises(hw.InputError, match="not elements"):
        hw.predict(hw.discrete_modes(link, 1, hw.Elements.square(0.04, 0.004)), STRONG, "weak")
    for model in ("exact", "weak"):
        with pytest.raises(hw.InputError, match="strength"):
            hw.predict(modes, hw.Turbulence(cn2=1e-8), model)
