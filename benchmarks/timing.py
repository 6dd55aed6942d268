"""Timing functions and whole commands, for the benchmarks."""

import json
import platform
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

# The child reports its own peak, where the system keeps one.
CHILD = """
import atexit, sys
from hwtoolkit.cli import main
if sys.platform != "win32":
    import resource
    unit = 1 if sys.platform == "darwin" else 1024
    peak = lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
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
