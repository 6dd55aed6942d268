"""Lee's holograms, against the textbook's formula and a plain FFT of the mirrors."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import fft

import hwtoolkit as hw
from hwtoolkit.optics.geometry import Placement
from hwtoolkit.optics.holograms.base import PanelCorrections, panel_levels
from hwtoolkit.optics.holograms.binary import LeeEncoder
from hwtoolkit.optics.holograms.response import PhaseResponse, linear_phase
from hwtoolkit.optics.holograms.structure import PanelStructure

SHAPE, RADIUS, CARRIER = (400, 440), 180, (0.13, 0.1005)
APERTURE = Placement(215.3, 198.5, RADIUS)
X, Y = (np.arange(SHAPE[1]) - 215.3) / RADIUS, (np.arange(SHAPE[0])[:, None] - 198.5) / RADIUS
INSIDE, TILT = np.hypot(X, Y) <= 1, 2 * np.pi * RADIUS * (CARRIER[0] * X + CARRIER[1] * Y)
FX, FY = (fft.fftfreq(SHAPE[1]) * RADIUS, fft.fftfreq(SHAPE[0])[:, None] * RADIUS)
IRIS = np.hypot(FX, FY) < 4
PLAIN = PanelCorrections(PhaseResponse(linear_phase(1)))


def vortex(x, y):
    """Charge -3 with a curved wavefront. It is bright on the rim, and cut off there."""
    squared = x * x + y * y
    return ((x - 1j * y) ** 3 * np.exp((6j - 2) * squared) * (squared <= 1))[None]


def beam(x, y):
    return ((x + 0.2j) * np.exp(3j * y - 6 * (x * x + y * y)))[None]


def squares(x, y):
    return ((np.abs(x - 0.1) < 0.41) * np.where(y > 0.013, 1, 0.5j) * (np.abs(y) < 0.5))[None]


def encoder(**corrections):
    return LeeEncoder(SHAPE, APERTURE, CARRIER, replace(PLAIN, **corrections))


def through_iris(field, pupil=1):
    return fft.ifft2(fft.fft2(field) * IRIS * pupil)


def error_db(hologram, wanted, lit=1, pupil=1, step=0):
    """The error of the first order, with no scale or phase fitted."""
    scale = np.sqrt(hologram.power / np.mean(np.abs(wanted[INSIDE]) ** 2))
    got = through_iris(panel_levels(hologram, step) * lit * np.exp(-1j * TILT), pupil)
    true = through_iris(scale * wanted * INSIDE)
    return 20 * np.log10(np.linalg.norm(got - true) / np.linalg.norm(true))


@pytest.mark.parametrize(
    ("field", "charge"), [(vortex, -3), (vortex, None), (beam, None), (squares, None)]
)
def test_the_mirrors_are_those_of_lees_formula(field, charge):
    wanted = field(X, Y)[0] * INSIDE
    duty = np.arcsin(np.abs(wanted) / np.abs(wanted).max())
    expected = np.cos(TILT + np.angle(wanted)) > np.cos(duty) + 1e-12
    hologram = encoder().encode(field, charge=charge)
    assert hologram.levels.dtype == np.uint8
    assert np.sum(hologram.levels != expected) < 0.005 * expected.sum()
    assert error_db(hologram, wanted) < -32


def test_only_smooth_fields_have_coarse_samples_and_they_add_up():
    lee = encoder()
    assert lee.coarse_samples(squares) is None
    assert lee.coarse_samples(vortex) is None  # only its charge tells how to continue it
    total = lee.coarse_samples(vortex, -3) - 0.5j * lee.coarse_samples(beam)
    assert error_db(lee.encode(lambda *_: total), (vortex(X, Y) - 0.5j * beam(X, Y))[0]) < -32


def test_steps_and_screens_advance_the_phase():
    lee = encoder()
    x, y = lee.axes
    hologram = lee.encode(beam, steps=4, screen=2 * x * y[:, None])
    for step in range(4):
        assert error_db(hologram, beam(X, Y)[0] * np.exp(2j * X * Y) * 1j**step, step=step) < -31


@pytest.mark.parametrize("field", [beam, squares])
def test_the_corrections_undo_the_light_on_the_panel_and_the_relay(field):
    warp, amplitude = 9 * (X**2 - Y**2) + 4 * X**3, np.exp(-((X - 0.2) ** 2 + Y**2) / 2)
    amplitude /= np.sqrt(np.mean(amplitude[INSIDE] ** 2))
    # The structure has a tilt along x on the panel, and a defocus in the relay (Noll's 2 and 4).
    nothing, relay = np.zeros((1, 1), complex), np.array([0, 0, 0, 0.2j])
    structure = PanelStructure(1.2, 6, nothing, np.array([0, 0.3]), nothing, relay, "lee")
    lit = amplitude * np.exp(1j * warp + 0.3j * 2 * X / 1.2)
    defocus = 0.2j * np.sqrt(3) * (2 * (FX**2 + FY**2) / 36 - 1)
    pupil = np.exp(defocus * IRIS + 2 * np.pi * (2 * FX - FY) / RADIUS)
    known = {"wavefront": -warp, "illumination": amplitude**2, "roll_off": 2 - 1j}
    wanted = field(X, Y)[0]
    assert error_db(encoder(**known).encode(field), wanted, lit, pupil) > -15
    assert error_db(encoder(**known, structure=structure).encode(field), wanted, lit, pupil) < -30


@pytest.mark.parametrize("value", [0, np.nan, np.inf])
def test_a_field_without_a_finite_power_is_refused(value):
    with pytest.raises(hw.InputError, match="no light"):
        encoder(roll_off=1).encode(lambda x, y: np.full((1, len(y), len(x)), value, complex))
