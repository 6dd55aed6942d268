"""Accuracy, time and memory of the measuring chain: python benchmarks/chain.py

Each speed is set against the plain way to the same result, timed in the same run.
"""

import os
import tempfile
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from timing import best_time, command, compare, print_machine

import hwtoolkit as hw
from hwtoolkit.optics.geometry import centered_axis
from hwtoolkit.optics.holograms.response import linear_phase
from hwtoolkit.optics.modes.discrete import transfer_matrix
from hwtoolkit.sim.panel import Panel

BENCHES = [
    "",
    "slm.encoding=inverse-sinc",
    "slm.encoding=phase-only",
    "sim.stops=true",
    "link.wavelength=1550nm",
    "link.wavelength=1550nm link.transmit_radius=4cm link.receive_radius=12cm",
    "link.wavelength=1550nm link.transmit_radius=12cm link.receive_radius=4cm",
]


def whole_command() -> None:
    """`hwtoolkit measure` on 45 SVD modes, from start to exit."""
    print("| `--set` | Crosstalk | Worst column | Lowest efficiency | Time | Peak memory |")
    print("|---|---|---|---|---|---|")
    for bench in BENCHES:
        run, cost = command("measure", "--count=45", *(f"--set={key}" for key in bench.split()))
        print(
            f"| {bench or 'nothing'} | {run['crosstalk_db']:.1f} dB "
            f"| {run['worst_crosstalk_db']:.1f} dB | {min(run['efficiency']):.4f} "
            f"| {cost} |"
        )


def memory() -> None:
    """The peak of `hwtoolkit measure`. Its first run on a computer also compiles the kernels."""
    print("\n| `measure` | Time | Peak memory |\n|---|---|---|")
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.dict(os.environ, NUMBA_CACHE_DIR=folder),
    ):
        for name, flags in {
            "45 modes, the first run": ["--count=45"],
            "45 modes": ["--count=45"],
            "45 modes, into a file": ["--count=45", f"--output={Path(folder, 'run.h5')}"],
            "No flags": [],
        }.items():
            print(f"| {name} | {command('measure', *flags)[1]} |", flush=True)


def mode_solvers() -> None:
    """200 modes of the paper's link, against a dense SVD between its 1961 elements."""
    link, disk = hw.Link(), hw.Elements.disk(0.05, 0.002)
    dense = best_time(lambda: np.linalg.svd(transfer_matrix(link, disk, disk)), 1)
    compare("svd_modes", best_time(lambda: hw.svd_modes(link, 200)), "a dense SVD", dense)
    discrete = best_time(lambda: hw.discrete_modes(link, 200, disk), 2)
    compare("discrete_modes", discrete, "a dense SVD", dense)
    for c in (1, 100, 500):
        other = hw.Link(distance=link.distance * link.c / c)
        print(f"svd_modes at C = {c}: {best_time(partial(hw.svd_modes, other, 200)) * 1e3:.0f} ms")


def simulated_panel() -> None:
    """The light behind the iris, against a forward and an inverse FFT of the whole panel."""
    settings = hw.load_settings()
    slm = settings.slm
    levels = next(hw.holograms(settings, hw.svd_modes(hw.Link(), labels=[(2, 4)]))).levels
    axis = centered_axis(256, 2.5 * slm.aperture_radius / 256)
    carrier = slm.carrier_x, slm.carrier_y
    panel = Panel(linear_phase(8), np.ones(slm.shape), carrier, slm.iris, axis)
    phasors = np.exp(1j * linear_phase(8)).astype(np.complex64)
    plain = best_time(lambda: np.fft.ifft2(np.fft.fft2(phasors[levels])))
    unseen = [np.roll(levels, shift) for shift in range(5)]  # the panel remembers repeats
    ours = best_time(lambda: panel.first_order(unseen.pop()), len(unseen))
    compare("simulated panel", ours, "two FFTs", plain)


if __name__ == "__main__":
    print_machine()
    whole_command()
    memory()
    print()
    mode_solvers()
    simulated_panel()
