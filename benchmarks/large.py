"""Starting up, and jobs of ten times the usual size. peers.py runs it."""

import subprocess
import sys
import tempfile
from pathlib import Path

from timing import best_time, command

WIDE_LINK = "--set=link.transmit_radius=8.5cm --set=link.receive_radius=8.5cm"
TINY = (
    "--set=link.distance=4km --set=slm.width=96 --set=slm.height=96 --set=slm.aperture_radius=40 "
    "--set=camera.width=96 --set=camera.height=96 --count=5 --keep-frames"
)
JOBS = {
    "45 modes": "--count=45",
    "45 modes of a wider link": f"--count=45 {WIDE_LINK}",
    "450 modes of it": f"--count=450 {WIDE_LINK}",
    "45 modes, a panel of 4160 x 2464": (
        "--count=45 --set=slm.width=4160 --set=slm.height=2464 --set=slm.aperture_radius=1200"
    ),
    "45 modes, 2 megapixels": "--count=45 --set=camera.width=1730 --set=camera.height=1154",
    "45 modes, 20 megapixels": "--count=45 --set=camera.width=5472 --set=camera.height=3648",
    "10,000 small frames, kept": f"{TINY} --realizations=2000",
    "100,000 of them": f"{TINY} --realizations=20000",
}


def start() -> None:
    line = [sys.executable, "-m", "hwtoolkit", "--help"]
    print(f"\n--help: {best_time(lambda: subprocess.check_output(line)):.2f} s")


def large() -> None:
    """`measure -o`, from start to exit, with the simulator's own time and memory."""
    print("\n| Job | Crosstalk | Time | Peak memory |")
    with tempfile.TemporaryDirectory() as folder:
        output = f"--output={Path(folder, 'run.h5')}"
        for name, flags in JOBS.items():
            run, cost = command("measure", *flags.split(), output, "--overwrite")
            print(
                f"| {name} | {run['crosstalk_db']:.1f} dB | {cost} |", *run["warnings"], flush=True
            )
