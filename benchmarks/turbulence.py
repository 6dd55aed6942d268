"""Accuracy, time and memory in turbulence: python benchmarks/turbulence.py [PART ...]

The parts are screens, theory, bench, single, claims and cost. All take about half an hour.
"""

import math
import sys
import tempfile
from functools import partial

import numpy as np
from scipy.special import gamma, kv
from timing import best_time, command, print_machine

import hwtoolkit as hw

LINK, STRONG = hw.Link(), hw.Turbulence(cn2=4e-14)
SET_STRONG = "--set=turbulence.cn2=4e-14"


def screens() -> None:
    """The structure function of many screens, against Matérn's closed form."""
    axis, lags = np.arange(128) * 0.002, np.array([2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64])
    for outer_scale in (0.1, 1, 10, 100):
        air = hw.Turbulence(cn2=4e-14, outer_scale=outer_scale, position=0.5)
        maker, found, count = hw.PhaseScreens(LINK, air, 0.002), np.zeros(len(lags)), 10_000
        for number in range(count):
            (phase,) = maker.sample(axis, axis, realization=number)
            for image in (phase, phase.T):
                found += [np.mean((image[lag:] - image[:-lag]) ** 2) / (2 * count) for lag in lags]
        z = 2 * math.pi / outer_scale * axis[lags]
        shape = 1 - 2 ** (1 / 6) / gamma(5 / 6) * z ** (5 / 6) * kv(5 / 6, z)
        error = np.abs(found / (2 * air.phase_variance(LINK) * shape) - 1).max()
        print(f"Outer scale {outer_scale} m: structure function within {error:.1%}")


def theory() -> None:
    """The exact mean against 4000 realizations, over whole matrices of 21 modes."""
    for make in (hw.svd_modes, hw.bg_modes, hw.hg_modes):
        modes = make(LINK, 21)
        exact, found = hw.predict(modes, STRONG), hw.simulate(modes, STRONG, 4000)
        seconds = best_time(partial(hw.predict, modes, STRONG), 2)
        print(
            f"{modes.family}: "
            f"coupling within {np.abs(exact.crosstalk - found.coupling).max():.4f}, "
            f"crosstalk within {np.abs(exact.crosstalk_of_received - found.crosstalk).max():.4f}, "
            f"received within {np.abs(exact.received_power - found.received_power).max():.4f}; "
            f"{seconds:.1f} s"
        )
    array = hw.discrete_modes(LINK, 21, hw.Elements.disk(0.05, 0.002))
    print(f"The paper's array: {best_time(partial(hw.predict, array, STRONG), 1):.0f} s")


def bench() -> None:
    """The whole simulated bench against the link alone, on the same screens."""
    for source, realizations in (("link", 100), ("hologram", 10), ("screen_slm", 10)):
        keys = SET_STRONG, f"--set=turbulence.source={source}", f"--realizations={realizations}"
        (run, cost), (alone, its_cost) = command("measure", *keys), command("simulate", *keys)
        gap = np.abs(np.subtract(run["efficiency"], alone["efficiency"])).max()
        print(f"{source}: within {gap:.4f}; {cost}, alone {its_cost}; {run['warnings']}")


def single() -> None:
    """What one screen with the path's r0 makes of a few modes, by the exact theory."""
    modes = hw.svd_modes(LINK, labels=[(0, 0), (0, 3), (2, 0)])
    for position in (None, 0.0, 0.5, 1.0):
        exact = hw.predict(modes, hw.Turbulence(cn2=4e-14, position=position))
        print(position, exact.efficiency_of_received.round(3), exact.received_power.round(3))


def claims() -> None:
    """SVD against Bessel-Gauss modes, numbered as in the paper and with both signs of charge."""
    numbers = [0, 5, 9, 14, 20, 30]
    sets = {
        "svd": hw.svd_modes(LINK, 31)[numbers],
        "bg, charge j": hw.bg_modes(LINK, labels=[(0, j) for j in numbers]),
        "bg, both signs": hw.bg_modes(LINK, 31)[numbers],
    }
    for cn2 in (1e-14, 4e-14):
        air = hw.Turbulence(cn2=cn2)
        for name, modes in sets.items():
            found = hw.simulate(modes, air, 2000)
            print(f"{cn2:g} {name}: mean {found.efficiency.round(3)}")
            print(f"    std {found.efficiency_std.round(3)}, sem {found.efficiency_sem.max():.4f}")
            print(f"    weak {hw.predict(modes, air, 'weak').efficiency.round(3)}")
            print(f"    of launched {np.diag(found.coupling).round(3)}")


def cost() -> None:
    """Time and memory of whole commands."""
    with tempfile.TemporaryDirectory() as folder:
        print("paper:", command("paper", f"--output={folder}")[1])
    print("theory:", command("theory", SET_STRONG)[1])
    for realizations, workers in ((100, 1), (100, 2), (1000, 2)):
        options = f"--realizations={realizations}", f"--workers={workers}"
        print("simulate", *options, command("simulate", SET_STRONG, *options)[1])


if __name__ == "__main__":
    print_machine()
    for part in (screens, theory, bench, single, claims, cost):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
            sys.stdout.flush()
