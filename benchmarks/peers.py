"""Each part of the chain beside other libraries: python benchmarks/peers.py [PART ...]

The parts are holograms, steps, screens, sweeps, start and large. They need
pip install ".[benchmark]" and pip install --no-deps slmsuite.
"""

import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from large import large, start
from scipy import fft
from sweeps import sweeps
from timing import print_machine, race

import hwtoolkit as hw
from hwtoolkit.measurement.transmitter import Transmitter
from hwtoolkit.optics.arrays import phasors
from hwtoolkit.optics.turbulence.sampling import Grid
from hwtoolkit.sim.experiment import GROUP_BYTES
from hwtoolkit.sim.propagator import SplitStep
from hwtoolkit.threads import in_order, one_blas_thread

LINK, PITCH, SIDE = hw.Link(), 0.002, 256


def fidelity(one: Any, other: Any) -> float:
    return float(abs(np.vdot(one, other)) ** 2 / (np.vdot(one, one) * np.vdot(other, other)).real)


def holograms() -> None:
    """On 1920 x 1152 pixels with a wavefront correction, and the largest aperture that fits."""
    from slmsuite.hardware.slms.simulated import SimulatedSLM
    from slmsuite.holography.toolbox import phase

    y, x = np.indices((1152, 1920)) - np.array([575.5, 959.5])[:, None, None]
    radius, wavefront = 570, 6 * (x**2 - y**2 + x * y) / 570**2
    with tempfile.TemporaryDirectory() as folder:
        np.save(file := Path(folder, "wavefront.npy"), wavefront)
        keys = {"slm.aperture_radius": radius, "slm.wavefront": file}
        settings = hw.load_settings("sim-ideal", keys | {"slm.illumination_radius": 900})
        modes = hw.lg_modes(LINK, labels=[(2, 3)], waist=LINK.waist)
        ours = Transmitter(settings, modes, 0, None)
    theirs = SimulatedSLM((1920, 1152), pitch_um=(9.2, 9.2), wav_um=0.85)
    theirs.source["phase"] = wavefront
    carrier, scale = np.array([0.128, 0.067]), LINK.transmit_radius / radius
    waist = LINK.waist / scale * 9.2 / 0.85

    def by_slmsuite() -> Any:
        tilt = phase.blaze(theirs, tuple(carrier * 0.85 / 9.2))
        return phase.laguerre_gaussian(theirs, 3, 2, waist) + tilt

    def launched(phases: Any) -> str:
        """The first order, by an FFT of the panel, against the mode."""
        tilt = 2 * np.pi * (carrier[0] * x + carrier[1] * y)
        light = np.exp(1j * (phases - wavefront - tilt) - (x**2 + y**2) / 900**2)
        iris = np.hypot(fft.fftfreq(1152)[:, None], fft.fftfreq(1920)) < settings.slm.iris
        inside, field = np.hypot(x, y) < radius, fft.ifft2(fft.fft2(light) * iris)
        return (
            f"fidelity {fidelity(field[inside], modes[0].input(scale * x, scale * y)[inside]):.4f}"
        )

    (field,), ready = ours.sums(np.ones((1, 1), complex)), by_slmsuite()
    theirs.set_phase(ready)
    step = 2 * np.pi / 256
    plain = launched(-step * theirs.display)  # its levels run against the phase
    race(
        "An LG mode to a corrected frame",
        {
            "ours": lambda: ours.encode_own(0, None).levels,
            "slmsuite": lambda: theirs.set_phase(by_slmsuite()),
        },
        [launched(step * ours.encode_own(0, None).levels), plain],
    )
    race(
        "Any field to that frame",
        {
            "ours": lambda: ours.encode_samples(field, None, 0).levels,
            "slmsuite": lambda: theirs.set_phase(ready),
        },
        [launched(step * ours.encode_samples(field, None, 0).levels), plain],
    )


def steps() -> None:
    """45 modes through one screen and 100 m. Times are for all. HCIPy's FFTs use every core.

    As in `simulate`, the modes go in groups on threads, and neither library keeps its results.
    """
    import hcipy

    grid = Grid(SIDE, PITCH, 0.5 / PITCH)
    fields = np.array([m.input(grid.axis, grid.axis[:, None]) for m in hw.lg_modes(LINK, 45)])
    air = hw.Turbulence(cn2=4e-15, position=0)
    screens = hw.PhaseScreens(LINK, air, PITCH).sample(grid.axis, grid.axis)
    ours = SplitStep(hw.Link(distance=100), grid, np.zeros(1))
    spectra, delays = fft.fft2(fields.astype(np.complex64)), phasors(screens)
    pupil = hcipy.make_pupil_grid(SIDE, SIDE * PITCH)
    step = hcipy.FresnelPropagator(pupil, 100, num_oversampling=1, zero_padding=1)
    screen = hcipy.Apodizer(hcipy.Field(np.exp(1j * screens[0]).ravel(), pupil))
    waves = [hcipy.Wavefront(hcipy.Field(one.ravel(), pupil), LINK.wavelength) for one in fields]
    pairs = zip(fft.ifft2(ours.carry(spectra, delays)), waves, strict=True)
    worst = min(fidelity(a.ravel(), np.asarray(step(screen(b)).electric_field)) for a, b in pairs)
    groups = np.array_split(spectra, spectra.nbytes // GROUP_BYTES + 1)

    def carry(group: Any) -> Any:
        return ours.carry(group, delays).shape

    race(
        "A screen and a step, 45 modes of 256²",
        {
            "ours, two threads": lambda: list(in_order(carry, groups, 2)),
            "ours, one thread": lambda: list(map(carry, groups)),
            "HCIPy": lambda: [step(screen(one)).wavelength for one in waves],
        },
        [f"overlap with HCIPy's {worst:.6f}", "", ""],
    )


def screens() -> None:
    """With an outer scale of 10 m. The structure function is that of 150 screens."""
    import aotools
    import hcipy

    air = hw.Turbulence(r0=0.05, outer_scale=10, position=0.5)
    maker, axis = hw.PhaseScreens(LINK, air, PITCH), np.arange(SIDE) * PITCH
    strength = hcipy.Cn_squared_from_fried_parameter(0.05, LINK.wavelength)
    layer = hcipy.FiniteAtmosphericLayer(
        hcipy.make_pupil_grid(SIDE, SIDE * PITCH), strength, 10, seed=0
    )
    numbers, rng = iter(range(10**6)), np.random.default_rng(0)

    def by_hcipy() -> Any:
        layer.reset(make_independent_realization=True)
        return layer.phase_for(LINK.wavelength).shaped

    ways: dict[str, Callable[[], Any]] = {
        "ours": lambda: maker.sample(axis, axis, realization=next(numbers))[0],
        "HCIPy": by_hcipy,
        "AOtools": lambda: aotools.ft_sh_phase_screen(0.05, SIDE, PITCH, 10, 1e-6, seed=rng),
    }
    lags, errors = np.array([2, 8, 32, 128]), []
    true = aotools.structure_function_vk(lags * PITCH, 0.05, 10)
    for way in ways.values():
        drawn = np.array([way() for _ in range(150)])
        both = np.concatenate([drawn, drawn.swapaxes(1, 2)])
        found = [np.mean((both[:, lag:] - both[:, :-lag]) ** 2) for lag in lags] / true
        errors.append(f"structure function {found.min():.2f} to {found.max():.2f} of theory")
    race("A new screen of 256²", ways, errors)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", module="slmsuite")
    print_machine()
    with one_blas_thread():
        for part in (holograms, steps, screens, sweeps, start, large):
            if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
                part()
