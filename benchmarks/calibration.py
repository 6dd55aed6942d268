"""Calibration on every unit of sim-lab, the three receivers, and the analysis of recorded frames.

python benchmarks/calibration.py [FIRST_UNIT LAST_UNIT]
"""

import itertools
import sys
import time
from pathlib import Path

import numpy as np
from timing import print_machine

import hwtoolkit as hw

COUNT = 45
FRAMES = Path(__file__).resolve().parents[2] / "shared" / "data" / "digholo_hg21"
RECEIVERS: dict[str, dict[str, object]] = {
    "phase-shifting": {"receiver.kind": "phase-shifting"},
    "projection, second SLM and camera": {"receiver.kind": "projection"},
    "projection, shared SLM and camera": {"receiver.kind": "projection", "receiver.shared": True},
    "projection, second SLM and power meter": {
        "receiver.kind": "projection",
        "receiver.detector": "power_meter",
    },
}


def unit(number: int) -> list[float]:
    """One unit's figures. Those after calibration come from a new bench with other noise."""
    with hw.open_bench("sim-lab", {"sim.unit": number}) as bench:
        frames, grab = itertools.count(), bench.camera.grab
        vars(bench.camera)["grab"] = lambda: (next(frames), grab())[1]
        start = time.perf_counter()
        found = hw.calibrate(bench)
        seconds = time.perf_counter() - start
    with hw.open_bench("sim-lab", {"sim.unit": number}, seed=1, calibration=found) as bench:
        run = hw.measure(bench, hw.svd_modes(bench.link, COUNT))
    for warning in [*found.warnings, *run.warnings]:
        print(f"Unit {number}: {warning}")
    assert run.oam_efficiency is not None
    figures = run.crosstalk_db, run.worst_crosstalk_db, run.efficiency.mean()
    return [
        found.before_db,
        found.after_db,
        *figures,
        run.oam_efficiency.min(),
        next(frames),
        seconds,
    ]


def units(numbers: range) -> None:
    print(
        f"| Unit | 21 modes before | after | {COUNT} modes | worst column | mean efficiency "
        "| least with its charge | frames | seconds |"
    )
    line = "| {} | {:.1f} | {:.1f} | {:.1f} | {:.1f} | {:.4f} | {:.4f} | {:.0f} | {:.1f} |".format
    rows = []
    for number in numbers:
        rows.append(unit(number))
        print(line(number, *rows[-1]), flush=True)
    for summary in (np.min, np.median, np.max):
        print(line(summary.__name__, *summary(rows, axis=0)))


def receivers() -> None:
    def matrix(keys: dict[str, object]) -> np.ndarray:
        plate: dict[str, object] = {"sim.channel_aberration": [0.02, 0, 0.03, 0.05, 0, 0.04]}
        with hw.open_bench("sim-ideal", plate | keys) as bench:
            return hw.measure(bench, hw.svd_modes(bench.link, 21)).crosstalk

    off_axis = matrix({})
    print(f"\nOff-axis, 21 modes behind a plate: {hw.crosstalk_db(off_axis):.1f} dB")
    for name, keys in RECEIVERS.items():
        print(f"{name}: every entry within {np.abs(matrix(keys) - off_axis).max():.4f}")


def analysis() -> None:
    analyze, seconds = hw.analyze, []
    for _ in range(5):
        start = time.perf_counter()
        result = analyze(FRAMES, "hg")
        seconds.append(time.perf_counter() - start)
    print(
        f"\n{FRAMES.name}: {result.crosstalk_db:.1f} dB, in {seconds[0]:.2f} s the first time "
        f"and {min(seconds[1:]):.2f} to {max(seconds[1:]):.2f} s after that"
    )


if __name__ == "__main__":
    print_machine()
    if FRAMES.is_dir():
        analysis()
    first, last = map(int, sys.argv[1:] or (0, 19))
    units(range(first, last + 1))
    if not sys.argv[1:]:
        receivers()
