"""A camera frame to its whole column: python benchmarks/frames.py [PART ...] [--digholo LIBRARY]

The parts are default, batches and calibrated. The last calibrates a unit of sim-dirty, which takes
minutes, unless --calibration names a file that was made for `--bench sim-dirty --set sim.unit=0`.

LIBRARY is a build of digHolo (github.com/joelacarpenter/digHolo) as a shared library. digHolo gets
the same frame, already in single precision, and gives only the coefficients of 45 Hermite-Gauss
modes. It has two threads and a window of 0.1 cycles per pixel.
"""

import argparse
import ctypes
import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy import fft, special
from timing import best_time, print_machine

import hwtoolkit as hw
from hwtoolkit.measurement.bench import Bench
from hwtoolkit.measurement.readings import column_of
from hwtoolkit.measurement.receivers.base import Block
from hwtoolkit.measurement.receivers.interferometer import Interferometer
from hwtoolkit.measurement.scan import MatrixScan
from hwtoolkit.optics.modes.base import bases_of
from hwtoolkit.results.records import Columns
from hwtoolkit.threads import one_blas_thread

COUNT, GROUPS = 45, 9  # modes, and the groups of Hermite-Gauss modes that hold as many


class Frames:
    """The frames of the last modes of a bench, and the work that is timed on them."""

    def __init__(self, bench: Bench, count: int) -> None:
        scan = MatrixScan(bench, bases_of(hw.svd_modes(bench.link, COUNT)), 1)
        assert isinstance(scan.receiver, Interferometer)
        self.receiver, self._setup = scan.receiver, scan.setup
        scan.prepare_air(0)
        launches = [scan.launch(index, 0) for index in range(COUNT - count, COUNT)]
        blocks = self.receiver.plan(launches)
        self._captures = [one for block in blocks for one in self.receiver.capture(block)]
        self._block = Block(launches, [])
        self.frames = [one.values for one in self._captures]

    def columns(self) -> list[Columns]:
        readings = self.receiver.reconstruct(self._block, self._captures)
        return [column_of(reading, self._setup) for reading in readings]

    def overlaps(self, count: int) -> Any:
        last, reader = self._captures[-1], self.receiver.reconstructor
        return reader.overlaps(self.frames[:count], last.background, last.exposure)


class DigHolo:
    """digHolo, set up for square frames with the sideband at a carrier in cycles per pixel."""

    PITCH, WAVELENGTH, WINDOW = 20e-6, 1e-6, 0.1  # metres, metres, and cycles per pixel

    def __init__(self, path: str, side: int, carrier: tuple[float, float]) -> None:
        self._library, self._side, self._carrier = ctypes.CDLL(path), side, carrier
        self._library.digHoloProcessBatch.restype = ctypes.POINTER(ctypes.c_float)
        self._handle, self._waist = self._library.digHoloCreate(), side / 10
        for name, *values in (
            ("ThreadCount", 2),
            ("FFTWPlanMode", 1),
            ("FrameDimensions", side, side),
            ("FramePixelSize", self.PITCH),
            ("WavelengthCentre", self.WAVELENGTH),
            ("PolCount", 1),
            ("fftWindowSize", side, side),
            ("IFFTResolutionMode", 1),
            ("FourierWindowRadius", self._degrees(self.WINDOW)),
            ("Tilt", 0, 0, self._degrees(carrier[0])),
            ("Tilt", 1, 0, self._degrees(carrier[1])),
            ("BasisGroupCount", GROUPS),
            ("BasisWaist", 0, self._waist * self.PITCH),
        ):
            numbers = (ctypes.c_float(one) if isinstance(one, float) else one for one in values)
            if code := getattr(self._library, f"digHoloConfigSet{name}")(self._handle, *numbers):
                raise SystemExit(f"digHolo refused its {name} with the code {code}.")

    def coefficients(self, frame: Any) -> Any:
        self._library.digHoloSetBatch(self._handle, 1, ctypes.c_void_p(frame.ctypes.data))
        counts = [ctypes.c_int() for _ in range(3)]
        found = self._library.digHoloProcessBatch(self._handle, *map(ctypes.byref, counts))
        return np.ctypeslib.as_array(found, (2 * counts[1].value,)).view(np.complex64)

    def error(self) -> float:
        """The relative error of the moduli of its coefficients, for a known sum of its modes."""
        axis, orders = np.arange(self._side) - self._side / 2, np.arange(GROUPS)[:, None]
        scaled = math.sqrt(2) * axis / self._waist
        shapes = special.eval_hermite(orders, scaled) * np.exp(-(scaled**2) / 2)
        shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
        used = orders + orders.T < GROUPS
        weights = np.random.default_rng(0).normal(size=(GROUPS, GROUPS, 2)) @ [1, 1j] * used
        tilt = self._carrier[0] * axis + self._carrier[1] * axis[:, None]
        light = shapes.T @ weights @ shapes + np.exp(-2j * np.pi * tilt)
        found = self.coefficients((np.abs(light) ** 2).astype(np.float32))
        # Sorted moduli do not depend on how it orders the modes, or on their phases.
        seen, true = (np.sort(abs(one)) / np.linalg.norm(one) for one in (found, weights[used]))
        return float(np.linalg.norm(seen - true))

    def _degrees(self, cycles: float) -> float:
        return math.degrees(math.asin(cycles * self.WAVELENGTH / self.PITCH))


def medians(ways: Mapping[str, Callable[[], object]]) -> dict[str, float]:
    """The median seconds of 120 calls of each way. The ways take turns."""
    times: dict[str, list[float]] = {name: [] for name in ways}
    for _ in range(40):
        for name, way in ways.items():
            way()  # so that none pays for the caches that the one before has emptied
            times[name] += [best_time(way, 1) for _ in range(3)]
    return {name: float(np.median(own)) for name, own in times.items()}


def beside_peers(title: str, bench: Bench, library: str | None) -> None:
    with bench:
        ours = Frames(bench, 1)
    floats, band = ours.frames[0].astype(np.float32), ours.receiver.reconstructor.band
    ways: dict[str, Callable[[], object]] = {"ours": ours.columns}
    for kind in "float32", "float64":
        ways[f"rfft2 of {kind}"] = partial(fft.rfft2, floats.astype(kind), workers=2)
    if library:
        peer = DigHolo(library, len(floats), (band.fx, band.fy))
        # digHolo keeps its fields in 16 bits, and its frame's centre may lie half a pixel off.
        if not (error := peer.error()) < 0.02:
            raise SystemExit(f"digHolo's coefficients are wrong by {error:.0%}.")
        ways["digHolo"] = partial(peer.coefficients, floats)
    times, (column,) = medians(ways), ours.columns()
    print(f"{title}: {1e3 * times['ours']:.2f} ms, efficiency {column.crosstalk[0, -1]:.4f}")
    for name in (one for one in ways if one.startswith("rfft2")):
        print(
            f"  {name}: {1e3 * times[name]:.2f} ms; ours takes {times['ours'] / times[name]:.2f}x"
        )
    if library:
        ratio = times["digHolo"] / times["ours"]
        print(f"  digHolo: {1e3 * times['digHolo']:.2f} ms, {ratio:.2f}x ours, error {error:.1e}")


def default(options: argparse.Namespace) -> None:
    for side in (512, 1024):
        for cn2 in (0, 4e-14):
            keys = {"camera.width": side, "camera.height": side, "turbulence.cn2": cn2}
            beside_peers(
                f"{side}², Cn² = {cn2:g}", hw.open_bench("sim-ideal", keys), options.digholo
            )


def batches(options: argparse.Namespace) -> None:
    for name, side in (("sim-ideal", 128), ("sim-ideal", 160), ("sim-dmd", 128)):
        with hw.open_bench(name, {"camera.width": side, "camera.height": side}) as bench:
            ours = Frames(bench, COUNT)
        ways = {"all": partial(ours.overlaps, COUNT), "one": partial(ours.overlaps, 1)}
        times = medians({"columns": ours.columns, **ways})
        print(f"{name} at {side}²: {COUNT / times['columns']:,.0f} whole columns a second")
        each, alone = 1e6 * times["all"] / COUNT, 1e6 * times["one"]
        print(f"  only the coefficients: {each:.0f} µs in a batch, {alone:.0f} µs for one frame")


def calibrated(options: argparse.Namespace) -> None:
    keys, calibration = {"sim.unit": 0}, options.calibration
    if calibration is None:
        with hw.open_bench("sim-dirty", keys) as bench:
            calibration = hw.calibrate(bench)
    bench = hw.open_bench("sim-dirty", keys, calibration=calibration)
    beside_peers("A calibrated unit of sim-dirty", bench, None)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--digholo", metavar="LIBRARY")
    parser.add_argument("--calibration", metavar="FILE")
    chosen = parser.parse_args()
    print_machine()
    with one_blas_thread():
        for part in (default, batches, calibrated):
            if part.__name__ in chosen.parts or not chosen.parts:
                part(chosen)
