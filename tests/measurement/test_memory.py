"""A measurement keeps little in memory, and imports no large library that it does not use."""

import subprocess
import sys
import weakref

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from small_bench import SMALL_FLAGS, open_small
from wandering import step, wander

import hwtoolkit as hw
from hwtoolkit import threads
from hwtoolkit.measurement import following
from hwtoolkit.optics.holograms.base import Encoder
from hwtoolkit.optics.modes.vortex import _spline


def test_measuring_imports_no_library_for_files_or_fits():
    script = (
        "import atexit, sys; from hwtoolkit.cli import main; "
        "atexit.register(lambda: print(*sys.modules, file=sys.stderr)); main(sys.argv[1:])"
    )
    line = [sys.executable, "-c", script, "measure", "--count=2", *SMALL_FLAGS]
    loaded = set(subprocess.run(line, capture_output=True, text=True, check=True).stderr.split())
    unused = {"h5py", "PIL", "matplotlib", "PyQt6"}
    unused |= {f"scipy.{part}" for part in ("interpolate", "optimize", "spatial", "io")}
    assert loaded & (unused | {"scipy.fft"}) == {"scipy.fft"}


def test_a_sweep_draws_two_holograms_ahead_and_lets_go_of_its_frames(monkeypatch):
    monkeypatch.setattr(following, "_FEW_BYTES", 0)
    holograms, frames, make, counts = [], [], Encoder.hologram, []

    def noted(kept, thing):
        kept.append(weakref.ref(thing))
        return thing

    def progress(done, _):
        alive = (sum(one() is not None for one in kept) for kept in (holograms, frames))
        counts.append(tuple(alive))

    monkeypatch.setattr(Encoder, "hologram", lambda *parts: noted(holograms, make(*parts)))
    with open_small() as bench:
        grab, drawn = bench.camera.grab, []

        def noting_grab():
            frame = grab()
            drawn.append(len(holograms))
            noted(frames, frame.pixels)
            return frame

        bench.camera.grab = noting_grab
        hw.measure(bench, hw.svd_modes(bench.link, 15), progress=progress)
    # Without letting go, both counts would rise by one for each column.
    assert (np.max(counts[8:], axis=0) <= np.min(counts[2:6], axis=0) + 2).all()
    assert drawn[-3:] == [len(holograms)] * 3


def test_a_late_drift_is_tied_as_well_from_photometry_as_from_frames(monkeypatch):
    runs = []
    for room in 0, 1 << 30:
        monkeypatch.setattr(following, "_FEW_BYTES", room)
        with open_small() as bench:
            wander(bench, step(22, 0.5, 0.7, 1.1))
            runs.append(hw.measure(bench, hw.svd_modes(bench.link, 10)))
    assert runs[0].record.columns.drifted
    assert np.array_equal(runs[0].transfer, runs[1].transfer)


def test_previewing_uses_nothing_up():
    seen = []
    for number, later in threads.previewing(iter(range(5))):
        seen.append([number, *(next(later, None) for _ in range([3, 0, 1, 2, 1][number]))])
    assert seen == [[0, 1, 2, 3], [1], [2, 3], [3, 4, None], [4, None]]


def test_the_spline_of_a_profile_is_scipys():
    values = np.random.default_rng(0).normal(size=(12, 2)) @ [1, 1j]
    at = np.linspace(0, 11, 100)
    assert _spline(values, at) == pytest.approx(CubicSpline(np.arange(12), values)(at), abs=1e-12)
