"""How close a sweep comes to the pace of its devices. peers.py runs it."""

import time
from collections.abc import Callable

import numpy as np

import hwtoolkit as hw

# A fast panel is small, and a fast camera reads a small region.
FAST = {
    "slm": {"width": 512, "height": 512, "aperture_radius": 200},
    "camera": {"width": 128, "height": 128, "aperture_radius": 56},
}
MODES = 21


def sweeps() -> None:
    """A pattern takes 1/rate to appear, settle and be exposed. Reading out takes 0.4 of that."""
    print("\nA sweep on real-time simulated devices, as a share of their own rate")
    for rate, sizes in ((60, {}), (500, FAST)):
        period = 1 / rate
        keys = {
            "sim.realtime": True,
            "sim.readout_time": 0.4 * period,
            "sim.signal_power": 0.5e-3 / (0.1 * period),
            "sim.reference_power": 1e-3 / (0.1 * period),
            "slm.latency": 0.5 * period,
            "slm.settle_time": 0.4 * period,
            "camera.exposure": 0.1 * period,
        }
        shares, rounds = [], 3 + rate // 6
        for _ in range(5):
            times: list[float] = []
            with hw.open_bench("sim-ideal", {**sizes, **keys}) as bench:
                modes = hw.svd_modes(bench.link, MODES)
                run = hw.measure(bench, modes, rounds, progress=_noting(times))
            # The simulator itself needs two sweeps to learn the patterns' light.
            steady = times[2 * MODES : -1]
            shares.append((len(steady) - 1) * period / (steady[-1] - steady[0]))
        print(
            f"  {rate} Hz: {min(shares):.1%} to {max(shares):.1%} (median column "
            f"{period / np.median(np.diff(steady)):.1%}); crosstalk {run.crosstalk_db:.1f} dB, "
            f"{len(run.warnings)} warnings",
            flush=True,
        )


def _noting(times: list[float]) -> Callable[[int, int], None]:
    return lambda done, total: times.append(time.perf_counter())
