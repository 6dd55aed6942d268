"""How close a sweep comes to the pace of its devices. peers.py runs it.

The devices are stand-ins that keep real time, and replay frames which the simulator has made
beforehand. So all of hwtoolkit's own time counts, and none of the simulator's.
"""

from collections import defaultdict
from collections.abc import Hashable
from typing import Any

import numpy as np

import hwtoolkit as hw
from hwtoolkit.drivers import SLM, Camera, Frame

# A fast panel is small, and a fast camera reads a small region.
FAST = {
    "slm": {"width": 512, "height": 512, "aperture_radius": 200},
    "camera": {"width": 128, "height": 128, "aperture_radius": 56},
}
MODES = 21
READOUT = 0.4  # of a period


class Panel(SLM):
    """Copies each pattern, as a driver does. A sample of the pixels tells the patterns apart."""

    def __init__(self, simulated: SLM) -> None:
        self.shape, self.bit_depth = simulated.shape, simulated.bit_depth
        self.latency, self.settle_time = simulated.latency, simulated.settle_time
        self.memory, self.steady = np.zeros(self.shape, np.uint8), -np.inf
        self.pattern: Hashable = None

    def write(self, levels: Any) -> None:
        self.memory[:] = levels
        self.pattern = self.memory[::37, ::7].tobytes()
        self.steady = self.clock.now() + self.latency + self.settle_time


class Replay(Camera):
    """Returns the simulator's frames of the panel's pattern in turn, at a real camera's pace.

    A frame that is taken before the panel has settled is black, which would spoil the run.
    While ``learning``, it has the simulator make a new frame each time.
    """

    overlaps, learning = True, True

    def __init__(self, panel: Panel, simulated: hw.Bench, readout: float) -> None:
        self.shape, self.bit_depth = simulated.camera.shape, simulated.camera.bit_depth
        self.panel, self.simulated, self.readout = panel, simulated, readout
        self.frames: dict[Hashable, list[Any]] = defaultdict(list)

    def set_exposure(self, seconds: float) -> float:
        self.exposure = self.simulated.camera.set_exposure(seconds)
        return self.exposure

    def grab(self) -> Frame:
        started = self.clock.now()
        early = started < self.panel.steady
        frames = self.frames[self.panel.pattern, self.exposure]
        if self.learning:
            slm = self.simulated.slm
            slm.clock.wait_until(slm.show(self.panel.memory))
            frames.insert(0, self.simulated.camera.grab().pixels)
        frames.append(frames.pop(0))
        self.clock.wait_until(started + self.exposure)
        if self.on_exposed is not None:
            self.on_exposed()
        pixels = frames[-1] * 0 if early else frames[-1].copy()
        self.clock.wait_until(started + self.exposure + self.readout)
        return Frame(pixels, started)


def stand_ins(rate: float, sizes: dict[str, Any]) -> tuple[hw.Bench, hw.ModeSet]:
    """A pattern takes 1/rate to appear, settle and be exposed. The next may come meanwhile."""
    period = 1 / rate
    keys = {
        "sim.signal_power": 0.5e-3 / (0.1 * period),
        "sim.reference_power": 1e-3 / (0.1 * period),
        "slm.latency": 0.5 * period,
        "slm.settle_time": 0.4 * period,
        "camera.exposure": 0.1 * period,
    }
    with hw.open_bench("sim-ideal", {**sizes, **keys}) as simulated:
        camera = Replay(panel := Panel(simulated.slm), simulated, READOUT * period)
        bench = hw.Bench(simulated.settings, panel, camera)
        hw.measure(bench, modes := hw.svd_modes(bench.link, MODES), 4)
        camera.learning = False
    return bench, modes


def sweeps() -> None:
    """The share counts the time from the frame of the first column to that of the last."""
    print("\nA sweep on real-time stand-ins, as a share of their own rate")
    for rate, sizes, rounds in (60, {}, 3), (500, FAST, 50), (500, FAST, 1):
        (bench, modes), shares = stand_ins(rate, sizes), []
        with bench:
            for _ in range(5):
                run = hw.measure(bench, modes, rounds)
                times = run.record.columns.time
                shares.append((len(times) - 1) / rate / (times[-1] - times[0]))
        print(
            f"  {rate} Hz, {len(times)} columns: {min(shares):.1%} to {max(shares):.1%}; "
            f"crosstalk {run.crosstalk_db:.1f} dB, {len(run.warnings)} warnings",
            flush=True,
        )
