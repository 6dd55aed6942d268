"""LP modes, against Bessel roots, shooting, closed forms and pyMMF."""

import contextlib
import logging
import math
from unittest import mock

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import jn_zeros, jv, kve

import hwtoolkit as hw
from hwtoolkit.optics.modes.basis import Plane, weighted_samples
from hwtoolkit.optics.modes.lp import Fiber, LPModes
from hwtoolkit.settings.bench import system_of

WAVELENGTH = 1.55e-6
FEW = {"profile": "step", "core_radius": 8e-6, "numerical_aperture": 0.14}


def settings_for(**keys):
    system = {"kind": "fiber", "wavelength": WAVELENGTH} | keys
    return hw.load_settings("sim-ideal", {"system": system})


def fiber_with(v, graded=False):
    return Fiber(graded, v * WAVELENGTH / (2 * math.pi * 0.2), 0.2, 1.45, WAVELENGTH)


def index_of(u, v):
    return math.sqrt(1.45**2 - (0.2 * u / v) ** 2)


def bessel_roots(v):
    """Each root lies between a zero of J(l-1), its cut-off, and the next zero of J(l)."""
    for m in range(math.ceil(v)):

        def mismatch(u, m=m):
            w = math.sqrt(v**2 - u**2)
            return u * jv(m - 1, u) + w * kve(m - 1, w) / kve(m, w) * jv(m, u)

        most = int(v / math.pi) + 1
        starts = jn_zeros(m - 1, most) if m else [0, *jn_zeros(1, most)]
        for p, (start, end) in enumerate(zip(starts, jn_zeros(m, most), strict=False)):
            if start < v:
                top = v - (1e-7 if m < 40 else 1e-4)  # closer to V, a high K(l) overflows
                yield (p, m), brentq(mismatch, start, min(end, top), xtol=1e-13)


@pytest.mark.parametrize("v", [1.1, 2.406, 4.54, 5.1357, 20.27, 100])
def test_step_indices_are_the_roots_of_the_bessel_equation(v):
    found, roots = fiber_with(v).effective_indices, dict(bessel_roots(v))
    assert set(found) == {(p, sign * m) for p, m in roots for sign in (1, -1)}
    assert max(abs(found[pair] - index_of(u, v)) for pair, u in roots.items()) < 1e-11
    assert np.all(np.diff(list(found.values())) <= 0)


@pytest.mark.parametrize(
    ("graded", "cutoff", "gained"),
    [
        (False, 2.404826, [(0, 1), (0, -1)]),
        (False, 3.831706, [(0, 2), (0, -2), (1, 0)]),
        (True, 3.5180, [(0, 1), (0, -1)]),
        (True, 5.0675, [(1, 0)]),
    ],
)
def test_modes_appear_at_their_cut_offs(graded, cutoff, gained):
    below, above = (fiber_with(cutoff + step, graded) for step in (-1e-4, 1e-4))
    assert list(above.guided) == [*below.guided, *gained]
    assert above.effective_indices[gained[-1]] == pytest.approx(math.sqrt(1.45**2 - 0.04), abs=1e-6)
    assert np.isfinite(above.guided[gained[-1]].profile(np.linspace(0, 9))).all()


@pytest.mark.parametrize(("v", "pairs"), [(3.6, 2), (20.27, 5), (100, 2)])
def test_graded_indices_near_cut_off_match_shooting(v, pairs):
    fiber = fiber_with(v, graded=True)
    for p, m in [pair for pair in fiber.guided if pair[1] >= 0][-pairs:]:

        def mismatch(u, m=m):  # of g = f / r^m, against the cladding's K_m
            def rates(r, g):
                return g[1], ((v * r) ** 2 - u**2) * g[0] - (2 * m + 1) * g[1] / r

            start = 1, -(u**2) * 1e-5 / (2 * m + 2)
            g = solve_ivp(rates, (1e-5, 1), start, "DOP853", rtol=1e-9, atol=1e-300).y[:, -1]
            w = math.sqrt(v**2 - u**2)
            return g[1] + g[0] * w * kve(m + 1, w) / kve(m, w)

        u = fiber.guided[p, m].u
        assert index_of(u, v) == pytest.approx(fiber.effective_indices[p, m], abs=1e-14)
        step = 1e-9 * 1.45 * (v / 0.2) ** 2 / u  # which moves the index by 1e-9
        assert mismatch(u - step) * mismatch(min(u + step, (u + 99 * v) / 100)) < 0


def test_low_graded_modes_are_laguerre_gauss_modes():
    settings = settings_for(wavelength=850e-9)
    guided = hw.bench_modes(settings, count=15)
    beams = hw.bench_modes(settings, "lg", labels=guided.labels)
    first, second = (weighted_samples(one.sent, 850e-9) for one in (guided, beams))
    assert np.abs(first.conj() @ second.T - np.eye(15)).max() < 1e-5


@pytest.mark.parametrize(
    ("keys", "count", "betas"),
    [
        (FEW, 6, [5.872720, 5.865129, 5.865129, 5.855718, 5.855718, 5.853394]),
        ({"profile": "step"}, 105, []),
        ({}, 55, [5.872299, 5.866774]),
        (FEW | {"core_radius": 4e-6}, 1, []),
    ],
)
def test_the_default_field_holds_every_guided_mode(keys, count, betas):
    sent = hw.bench_modes(settings_for(**keys)).sent
    assert len(sent) == count
    assert sent.effective_indices[: len(betas)] * 2 * np.pi / 1.55 == pytest.approx(betas, abs=1e-6)
    last = hw.bench_modes(settings_for(**keys), labels=sent.labels[-20:]).sent
    samples = weighted_samples(last, WAVELENGTH)
    assert np.abs(samples.conj() @ samples.T - np.eye(len(last))).max() < 1.5e-3


def test_high_modes_of_a_large_fibre_are_orthonormal():
    for graded in (False, True):
        fiber, (r, weights) = fiber_with(100, graded), np.polynomial.legendre.leggauss(400)
        r, weights = np.append(r + 1, r + 3) / 2, np.tile(weights, 2) / 2
        for charge in (3, 40):
            modes = [mode for (_, m), mode in fiber.guided.items() if m == charge]
            samples = np.array([one.profile(r) for one in modes]) * np.sqrt(2 * np.pi * r * weights)
            assert np.abs(samples @ samples.T - np.eye(len(modes))).max() < 1e-6


@pytest.fixture(scope="module")
def pymmf(tmp_path_factory):
    """On import, pyMMF opens a log in the current folder, and compiles solvers that go unused."""
    with (
        contextlib.chdir(tmp_path_factory.mktemp("pymmf")),
        mock.patch("logging.FileHandler", return_value=logging.NullHandler()),
        mock.patch("numba.core.config.DISABLE_JIT", True),
    ):
        module = pytest.importorskip("pyMMF")
    return module


def solved_by(pymmf, solver, shape, core, aperture):
    profile = pymmf.IndexProfile(npoints=65, areaSize=4 * core)
    getattr(profile, shape)(n1=1.45, a=core, NA=aperture)
    profile.n = np.vectorize(profile.radialFunc)(profile.R.astype(float))  # pyMMF keeps float32
    problem = pymmf.propagationModeSolver()
    problem.setIndexProfile(profile)
    problem.setWL(1.55)
    modes = problem.solve(mode=solver, degenerate_mode="exp", n_jobs=1)
    labels = [(rings - 1, charge) for rings, charge in zip(modes.l, modes.m, strict=True)]
    return profile, labels, np.ravel(modes.betas) * 1.55 / (2 * np.pi), modes.getModeMatrix()


@pytest.mark.filterwarnings("ignore:invalid value:RuntimeWarning")  # pyMMF also looks beyond V
@pytest.mark.parametrize(("core", "aperture"), [(8, 0.14), (25, 0.2)])
def test_step_modes_agree_with_pymmf(pymmf, core, aperture):
    grid, labels, indices, fields = solved_by(pymmf, "SI", "initStepIndex", core, aperture)
    fiber = Fiber(False, core * 1e-6, aperture, 1.45, WAVELENGTH)
    assert sorted(labels) == sorted(fiber.guided)
    ours = LPModes(fiber, Plane(1, 1), labels=labels)
    assert np.abs(ours.effective_indices - indices).max() < 1e-8
    for index, theirs in enumerate(fields.T):
        field = ours.field(index, WAVELENGTH)(grid.X * 1e-6, grid.Y * 1e-6).ravel()
        assert abs(np.vdot(field, theirs)) / np.linalg.norm(field) > 1 - 1e-5


def test_graded_modes_agree_with_pymmf_until_they_feel_the_cladding(pymmf):
    """pyMMF's closed form is that of an endless parabola."""
    _, labels, indices, _ = solved_by(pymmf, "WKB", "initParabolicGRIN", 25, 0.2)
    ours = Fiber(True, 25e-6, 0.2, 1.45, WAVELENGTH).effective_indices
    assert sorted(labels) == sorted(ours)
    excess = np.array([ours[label] for label in labels]) - indices
    assert np.abs(excess[:3]).max() < 1e-8
    assert -1e-14 < excess.min() < excess.max() < 2e-4


def test_groups_follow_the_degeneracy_of_the_profile():
    step, graded = settings_for(**FEW), settings_for()
    labels = hw.bench_modes(step).labels
    assert labels == [(0, 0), (0, 1), (0, -1), (0, 2), (0, -2), (1, 0)]
    assert system_of(step).groups("lp", labels) == [0, 1, 1, 2, 2, 3]
    assert system_of(step).groups("lg", labels) is None
    groups = system_of(graded).groups("lp", hw.bench_modes(graded).labels)
    assert groups == [order for order in range(10) for _ in range(order + 1)]


@pytest.mark.parametrize(
    ("keys", "choice", "words"),
    [
        (FEW, {"count": 7}, "guides 6 modes at 1.55 um, and not 7"),
        (FEW, {"charges": "-3..3"}, r"guides 6 modes .* not \(0, -3\), \(0, 3\)"),
        (FEW, {"family": "svd"}, "--family lp"),
        ({"core_radius": 25}, {}, "core_radius"),
        ({"core_radius": 0.005}, {}, "too many modes.*'25 um'"),
        ({"core_radius": "25 nm"}, {}, "hardly guides"),
        ({"field_radius": "20 um"}, {}, "larger than the core"),
        ({"core_index": 1.01}, {}, "cladding"),
    ],
)
def test_impossible_fibres_and_modes_are_refused(keys, choice, words):
    with pytest.raises(hw.InputError, match=words):
        hw.bench_modes(settings_for(**keys), **choice)
