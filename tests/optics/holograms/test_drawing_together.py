"""Threads that share a hologram's rows, and the whole panel that they draw beside its patch."""

import numpy as np
import pytest

import hwtoolkit as hw
from hwtoolkit.optics.geometry import Placement
from hwtoolkit.optics.holograms import loops, phase
from hwtoolkit.optics.holograms.base import PanelCorrections, hologram_bytes, panel_levels
from hwtoolkit.optics.holograms.registry import ENCODERS
from hwtoolkit.optics.holograms.response import PhaseResponse, linear_phase
from hwtoolkit.optics.modes.basis import polarized


def encoder():
    corrections = PanelCorrections(PhaseResponse(linear_phase(8)))
    return ENCODERS["arrizon"].build((110, 130), Placement(70, 52, 40), (0.13, -0.07), corrections)


@pytest.mark.parametrize("charge", [None, 2])
def test_many_threads_draw_what_one_thread_draws(monkeypatch, charge):
    field = polarized(lambda x, y: (x + 1j * y) ** 2)  # brightest on the rim, so it has a skirt
    alone = encoder().encode(field, charge=charge, steps=2)
    monkeypatch.setattr(phase, "_PART", 1)
    together = encoder().encode(field, charge=charge, steps=2)
    assert hologram_bytes(together) == hologram_bytes(alone) + 110 * 130
    assert together.power == alone.power
    for step in 1, 0, 0:
        levels = panel_levels(together, step)
        assert np.array_equal(levels, panel_levels(alone, step))
        levels[:] = 0  # which must not change the hologram
    assert hologram_bytes(together) == hologram_bytes(alone)


def test_the_peak_and_the_power_are_those_inside_the_spans():
    rng = np.random.default_rng(0)
    pairs, gains = rng.normal(size=(9, 80)).astype("f4"), rng.random((9, 40), "f4")
    spans = np.sort(rng.integers(0, 41, (9, 2)))
    amplitude = abs(pairs.view("c8")) * (spans[:, :1] <= range(40)) * (spans[:, 1:] > range(40))
    pairs.flags.writeable = False
    expected = (amplitude * gains)[2:].max(), np.sum(amplitude[2:] ** 2)
    assert loops.peak_and_power(pairs, spans, gains, (2, 9)) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("value", [np.nan, -np.nan, np.inf, 0])
def test_a_field_without_a_finite_peak_is_refused(value):
    field = polarized(lambda x, y: np.where(np.hypot(x, y - 0.5) < 0.1, value, bool(value)))
    with pytest.raises(hw.InputError, match="no light"):
        encoder().encode(field)
