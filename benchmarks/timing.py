"""Timing functions and whole commands, for the benchmarks."""

import json
import platform
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

# The child reports its own peak, where the system keeps one.
CHILD = """
import atexit, sys
from hwtoolkit.cli import main
def peak():
    if sys.platform == "linux":  # where ru_maxrss may be the parent's
        return 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
    import resource
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
if sys.platform != "win32":
    atexit.register(lambda: print(f"{peak() / 1e6:.0f}", file=sys.stderr))
main(sys.argv[1:])
"""


def best_time(work: Callable[[], object], repeats: int = 5) -> float:
    """The shortest of a few runs, in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def race(title: str, ways: Mapping[str, Callable[[], object]], accuracies: Sequence[str]) -> None:
    """Time each in turn, over and over, and set it against the first: by medians, and by bests."""
    times: dict[str, list[float]] = {name: [] for name in ways}
    for _ in range(25):
        for name, way in ways.items():
            way()  # so that none pays for the caches that the one before has emptied
            times[name] += [best_time(way, 1) for _ in range(3)]
    print(f"\n{title}")
    first = next(iter(times.values()))
    for (name, way), accuracy in zip(ways.items(), accuracies, strict=True):
        tracemalloc.start()
        way()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        usual, best = np.median(times[name]), min(times[name])
        ratios = f"{usual / np.median(first):.2f}x ours ({best / min(first):.2f}x at best)"
        figures = f"{1e3 * usual:.2f} ms ({1e3 * best:.2f} at best), {ratios}, {peak / 1e6:.1f} MB"
        print(f"  {name}: {figures}; {accuracy}".rstrip("; "), flush=True)


def compare(name: str, ours: float, plain_name: str, plain: float) -> None:
    """Print one ratio."""
    print(f"{name}: {ours * 1e3:.0f} ms, {plain / ours:.1f}x faster than {plain_name}")


def command(*arguments: str) -> tuple[dict[str, Any], str]:
    """A command's JSON, and its time from start to exit and peak memory as two table cells."""
    start = time.perf_counter()
    line = [sys.executable, "-c", CHILD, *arguments, "--json"]
    child = subprocess.run(line, capture_output=True, text=True, check=True)
    seconds = time.perf_counter() - start
    memory = "?" if sys.platform == "win32" else child.stderr.split()[-1]
    return json.loads(child.stdout), f"{seconds:.1f} s | {memory} MB"


def print_machine() -> None:
    """What the figures were measured on."""
    print(f"{platform.platform()}, Python {platform.python_version()}, NumPy {np.__version__}\n")
