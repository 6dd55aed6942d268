"""Measure the live window's speed in moving turbulence, or what adapting gains.

python benchmarks/window.py [MINUTES]      (10 by default; with no screen, put xvfb-run first)
python benchmarks/window.py adapt
"""

import sys
import tempfile
import time

import numpy as np
import psutil
from PyQt6.QtCore import QEvent, QEventLoop, QObject, QSettings, Qt, QTimer
from PyQt6.QtWidgets import QApplication
from timing import print_machine

import hwtoolkit as hw
from hwtoolkit.gui.live.benchwindow import BenchWindow
from hwtoolkit.gui.live.messages import OpenBench

AIR: dict[str, object] = {"turbulence.cn2": 4e-14}  # m^(-2/3); strong, with r0 = 1.7 cm
WARM_UP = 20  # seconds, which is enough to compute the first holograms and the theory
TICK = 2  # ms between timer ticks, far below the stalls that their gaps are to show


class RedrawCounter(QObject):
    """A count of the redraws that show a new column, with the event loop's longest stall."""

    def __init__(self, window: BenchWindow) -> None:
        super().__init__()
        self._window, self._last_tick, self._drawn = window, time.perf_counter(), 0
        self.redraws, self.stall = 0, 0.0
        window.matrix.plot.viewport().installEventFilter(self)
        self._timer = QTimer(self)
        self._timer.setTimerType(Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._tick)
        self._timer.start(TICK)

    @property
    def columns(self) -> int:
        figures = self._window.matrix._figures
        return figures.done if figures else 0

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if event is not None and event.type() == QEvent.Type.Paint:
            self.redraws, self._drawn = self.redraws + (self.columns != self._drawn), self.columns
        return False

    def _tick(self) -> None:
        now = time.perf_counter()
        self.stall, self._last_tick = max(self.stall, now - self._last_tick), now


def wait(seconds: float) -> None:
    loop = QEventLoop()
    QTimer.singleShot(round(1000 * seconds), Qt.TimerType.PreciseTimer, loop.quit)
    loop.exec()


def live(minutes: float) -> None:
    settings = hw.load_settings("sim-ideal", AIR | {"turbulence.wind_speed": 5})
    window = BenchWindow(OpenBench(settings, hw.svd_modes(settings.link.build(), 21), 0))
    window.show()
    wait(0.5)
    watch, processes = (
        RedrawCounter(window),
        [psutil.Process(), psutil.Process(window.remote.process.pid)],
    )
    wait(WARM_UP)
    print(f"A window of {window.width()} x {window.height()}.")
    print(f"The longest stall while it warmed up: {1000 * watch.stall:.0f} ms")
    print(
        "| Minute | frames/s | redraws/s | CPU a redraw (ms) | longest stall (ms) | window (MB) "
        "| worker (MB) | time taken by a virtual machine's host |"
    )
    psutil.cpu_times_percent()  # the next call counts from this call
    for part in range(1, 11):
        start, columns, watch.redraws, watch.stall = time.perf_counter(), watch.columns, 0, 0
        used = time.process_time()
        wait(6 * minutes)
        each = (time.process_time() - used) / max(watch.redraws, 1)
        rates = np.array([watch.columns - columns, watch.redraws]) / (time.perf_counter() - start)
        memory = " | ".join(f"{one.memory_info().rss / 1e6:.0f}" for one in processes)
        figures = f"{rates[0]:.1f} | {rates[1]:.1f} | {1000 * each:.1f}"
        figures += f" | {1000 * watch.stall:.0f} | {memory}"
        stolen = getattr(psutil.cpu_times_percent(), "steal", 0)
        print(f"| {part * minutes / 10:g} | {figures} | {stolen:.0f} % |", flush=True)
    window.close()


def adapting() -> None:
    print("| Bench | before | after | efficiency before | after | the matrix takes |")
    for unit in (None, 0, 1, 2):
        keys = AIR | {"sim.unit": unit}
        with hw.open_bench("sim-ideal", keys, seed=unit or 0) as bench:
            if unit is not None:
                hw.calibrate(bench)
            found = hw.adapt(bench, realizations=3)
        print(
            f"| {'sim-ideal' if unit is None else f'unit {unit}'} | {found.before_db:.1f} dB | "
            f"{found.after_db:.1f} dB | {found.before.efficiency.mean():.3f} | "
            f"{found.efficiency.mean():.3f} | {found.measuring_time:.1f} s |",
            flush=True,
        )


if __name__ == "__main__":
    print_machine()
    if sys.argv[1:] == ["adapt"]:
        adapting()
    else:
        application = QApplication([])
        with tempfile.TemporaryDirectory() as folder:  # so that the user's layout is left alone
            QSettings.setPath(QSettings.Format.IniFormat, QSettings.Scope.UserScope, folder)
            live(float(sys.argv[1]) if sys.argv[1:] else 10)
