"""How true and how quick a DMD's holograms are: python benchmarks/dmd.py PART [first] [count]

units      Faulty units of sim-dmd, calibrated with default settings. 21 SVD modes are measured,
           empty and through a known plate, which is compared with plain integration. One common
           phase is taken out of the plate's matrix, and no scale is fitted.
other      The same on tests/other_dmd.py, which shares no code with the simulator.
holograms  The time from a field to its packed mirrors, without and with a unit's calibration.
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np
from timing import print_machine, race

import hwtoolkit as hw
from hwtoolkit.measurement.transmitter import Transmitter

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
TRUTH, OTHER = import_module("plate_truth"), import_module("other_dmd")
COUNT = 21
COLUMNS = "unit cpu_s waves before_db empty_db floor_db plate_db wait_us exposure_us warnings"
Opener = Callable[[int, list[float], hw.Calibration | None], hw.Bench]


def simulated(unit: int, plate: list[float], found: hw.Calibration | None) -> hw.Bench:
    """Open a unit. A calibrated one has other noise than its calibration saw."""
    keys = {"sim.unit": unit, "sim.channel_aberration": plate or None}
    return hw.open_bench("sim-dmd", keys, calibration=found, seed=int(found is not None))


def other(unit: int, plate: list[float], found: hw.Calibration | None) -> hw.Bench:
    """Open the other bench, with a backplane of 3 to 6 waves."""
    bench: hw.Bench = OTHER.open_other_dmd(unit, 3 + unit % 4, plate, found)
    return bench


def judge(opened: Opener, first: int = 0, count: int = 10) -> None:
    """Print a line for each unit, and then the range of each column."""
    modes, rows = hw.svd_modes(hw.Link(), COUNT), []
    truth = TRUTH.plate_matrix(modes)
    print(COLUMNS)
    for unit in range(first, first + count):
        start, runs = time.process_time(), []
        with opened(unit, [], None) as bench:
            found = hw.calibrate(bench)
        cost = time.process_time() - start
        for plate in list[float](), TRUTH.PLATE:
            with opened(unit, plate, found) as bench:
                runs.append(hw.measure(bench, modes))
        wait = found.keys["slm.latency"] + found.keys["slm.settle_time"]
        row = [cost, found.measured["wavefront_span"], found.before_db, runs[0].crosstalk_db]
        row += [runs[0].bench_floor_db, TRUTH.complex_error_db(runs[1].transfer, truth)]
        row += [1e6 * wait, 1e6 * found.measured["exposure"]]
        rows.append([*row, len(found.warnings) + sum(len(run.warnings) for run in runs)])
        print(unit, *(f"{value:.3g}" for value in rows[-1]), flush=True)
    for name, values in zip(COLUMNS.split()[1:], np.transpose(rows), strict=True):
        print(f"{name}: {values.min():.3g} to {values.max():.3g}, median {np.median(values):.3g}")


def time_holograms(found: hw.Calibration | None) -> None:
    """Time each kind of field on the preset's panel, beside Lee's formula in NumPy."""
    settings = hw.load_settings("sim-dmd")
    svd, hg = (
        Transmitter(settings, build(hw.Link(), 45), 0, found)
        for build in (hw.svd_modes, hw.hg_modes)
    )
    weights = np.exp(2j * np.pi * np.random.default_rng(0).random((45, 1)))
    (samples,), summed = svd.sums(weights), svd.sum_drawer(weights)(0)
    x, y = (settings.slm.aperture_radius * axis for axis in svd.encoder.axes)
    tilt = (2 * np.pi * (settings.slm.carrier_x * x + settings.slm.carrier_y * y[:, None])).astype(
        "f4"
    )

    def packed(encode: Callable[..., hw.Hologram], *arguments: object) -> object:
        return np.packbits(encode(*arguments).levels, axis=1)

    def by_numpy() -> object:
        amplitude = np.abs(samples[0])
        on = np.cos(tilt + np.angle(samples[0])) > np.sqrt(1 - (amplitude / amplitude.max()) ** 2)
        return np.packbits(on, axis=1)

    ways: dict[str, Callable[[], object]] = {
        "any sampled field": partial(packed, svd.encode_samples, samples, None, 0),
        "an adapted mode": partial(packed, svd.encode_samples, summed, None, 0),
        "an SVD mode": partial(packed, svd.encode_own, 20, None),
        "a Hermite-Gauss mode": partial(packed, hg.encode_own, 20, None),
        "a sampled field by NumPy, uncorrected": by_numpy,
    }
    fine = found is not None and "panel_relay" in found.fine_structure
    title = "Uncalibrated" if found is None else f"Calibrated, with{'out' * (not fine)} a relay"
    race(f"{title}: 1024 x 768 mirrors, packed", ways, [""] * len(ways))


def holograms(unit: int = 0) -> None:
    """The unit has the faults of real optics too, so that its calibration has a fine structure."""
    print_machine()
    with hw.open_bench("sim-dmd", {"sim.unit": unit, "sim.dirty": True}) as bench:
        found = hw.calibrate(bench)
    for calibration in None, found:
        time_holograms(calibration)


PARTS: dict[str, Callable[..., None]] = {
    "units": partial(judge, simulated),
    "other": partial(judge, other),
    "holograms": holograms,
}

if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in PARTS:
        sys.exit(__doc__)
    PARTS[sys.argv[1]](*map(int, sys.argv[2:]))
