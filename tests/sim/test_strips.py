"""The compiled steps of the split-step method against plain NumPy."""

import pickle

import numpy as np
import pytest

import hwtoolkit as hw
from hwtoolkit.optics.turbulence.sampling import Grid
from hwtoolkit.sim.propagator import SplitStep


# Every radix, whole and broken strips, and two sizes that strips cannot transform.
@pytest.mark.parametrize("size", [16, 18, 25, 64, 45, 120, 12, 28])
@pytest.mark.parametrize("count", [0, 1, 2, 3])
def test_a_step_is_a_screen_between_two_fourier_transforms(size, count):
    rng, link = np.random.default_rng(size), hw.Link()
    positions = np.sort(rng.uniform(0, link.distance, count))
    spectra = (rng.normal(size=(2, size, size, 2)) @ [1, 1j]).astype(np.complex64)
    screens = np.exp(2j * np.pi * rng.random((count, size, size))).astype(np.complex64)
    f = np.fft.fftfreq(size, 0.002)
    first, *others = (
        np.exp(-1j * np.pi * link.wavelength * length * (f**2 + f[:, None] ** 2))
        for length in np.diff([0, *positions, link.distance])
    )
    expected = spectra * first
    for screen, free in zip(screens, others, strict=True):
        expected = np.fft.fft2(np.fft.ifft2(expected) * screen) * free

    steps = SplitStep(link, Grid(size, 0.002, 250), positions)
    steps.carry(np.full_like(spectra, np.nan), screens)  # which must leave no trace
    for one in steps, pickle.loads(pickle.dumps(steps)):
        assert np.abs(one.carry(spectra, screens) - expected).max() < 1e-5
