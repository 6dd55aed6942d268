"""The fast paths of holograms, frames and the sensor against plain NumPy, and their limits."""

import os
import subprocess
import sys
import threading

import numpy as np
import pytest
from scipy import special
from small_bench import SMALL

import hwtoolkit as hw
from hwtoolkit import threads
from hwtoolkit.measurement import transmitter
from hwtoolkit.measurement.receivers.offaxis import OffAxisReconstructor
from hwtoolkit.optics.geometry import Placement
from hwtoolkit.optics.holograms import phase as encoder
from hwtoolkit.optics.holograms.base import PanelCorrections
from hwtoolkit.optics.holograms.registry import ENCODERS
from hwtoolkit.optics.holograms.response import PhaseResponse
from hwtoolkit.optics.interferometry.offaxis import Surface
from hwtoolkit.optics.modes.basis import polarized
from hwtoolkit.sim.imaging import interfere
from hwtoolkit.sim.sensor import Sensor


def vortex(x, y):
    z = x + 1j * y
    return z.conjugate() ** 3 * (1 - 2 * abs(z) ** 2) * np.exp((4j - 3) * abs(z) ** 2)


@pytest.mark.parametrize("charge", [None, -3])
@pytest.mark.parametrize("name", ["arrizon", "inverse-sinc"])
def test_a_hologram_is_a_depth_times_a_grating(monkeypatch, name, charge):
    monkeypatch.setattr(encoder, "_PART", 1)  # so that every core takes some rows
    y, x = np.indices((90, 120)) - np.array([44.2, 61.7])[:, None, None]
    light, wavefront = np.exp(-((x - 9) ** 2 + y**2) / 70**2), x * y / 200
    response = PhaseResponse(np.arange(1024) * 2 * np.pi / 1024)
    corrections = PanelCorrections(response, illumination=light**2, wavefront=wavefront)
    ours = ENCODERS[name].build(x.shape, Placement(61.7, 44.2, 40), (0.13, -0.07), corrections)
    levels = ours.encode(polarized(vortex), charge=charge).levels.astype(int)

    inside, wanted = np.hypot(x, y) <= 40, vortex(x / 40, y / 40) / light
    phase = np.angle(wanted * np.exp(1j * wavefront + 2j * np.pi * (0.13 * x - 0.07 * y)))
    depths = np.linspace(0, 1.8412 if name == "arrizon" else np.pi, 9999)
    reached = special.j1(depths) if name == "arrizon" else np.sinc(1 - depths / np.pi)
    depth = np.interp(abs(wanted) / abs(wanted[inside]).max(), reached / reached[-1], depths)
    delay = depth * (np.sin(phase) if name == "arrizon" else phase / np.pi)
    errors = np.abs(levels - int(response.blank) - delay * 512 / np.pi)[inside]
    assert np.percentile(errors, 99) < 0.8  # the rest lie on a sawtooth's edge or the flat peak


def test_a_sensor_counts_interfering_light():
    rng = np.random.default_rng(0)
    signal, reference = rng.normal(size=(2, 200, 200, 2)).astype("f4").view("c8")[..., 0]
    light = interfere(signal, 0.5j, reference, 0.3)
    assert light == pytest.approx(0.3 * np.abs(0.5j * signal + reference) ** 2, abs=1e-5)
    keys = {"bit_depth": 12, "fill_factor": 0, "full_well": 20_000, "dark_level": 50}
    quiet = Sensor(rng, shot_noise=False, read_noise=0, **keys).read(light)
    assert np.abs(quiet - np.minimum(4095 * light + 50, 4095)).max() < 0.51
    noisy = Sensor(rng, shot_noise=True, read_noise=60, **keys).read(np.full(light.shape, 0.5))
    assert noisy.std() == pytest.approx(np.sqrt(10_000 + 60**2) * 4095 / 20_000, rel=0.02)


@pytest.mark.skipif(sys.platform != "linux", reason="it moves the user's cache by XDG_CACHE_HOME")
def test_a_kernel_is_compiled_once_where_its_folder_cannot_be_written(tmp_path):
    (tmp_path / "__pycache__").write_text("a file, which stops even root")
    (tmp_path / "loops.py").write_text(
        "from hwtoolkit.kernels import kernel\n@kernel\ndef twice(x): return 2 * x\n"
    )
    script = "from loops import twice; print(twice(4), len(twice.stats.cache_hits))"

    def call(cache):
        places = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
        places["XDG_CACHE_HOME"] = str(tmp_path / cache)
        return subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=places)

    results = [call(cache).split() for cache in ("cache", "cache", "__pycache__")]
    assert results == [[b"8", b"0"], [b"8", b"1"], [b"8", b"0"]]


def test_the_cache_of_holograms_is_bounded(link, monkeypatch):
    monkeypatch.setattr(transmitter, "_CACHE_BYTES", 500_000)
    sender = transmitter.Transmitter(
        hw.load_settings("sim-ideal", SMALL), hw.lg_modes(link, 9), 0, None
    )
    first, again = ([sender.launch(n, 0, float).hologram for n in range(9)] for _ in range(2))
    assert [a is b for a, b in zip(first, again, strict=True)] == [True] * 4 + [False] * 5
    assert np.array_equal(first[-1].levels, again[-1].levels)


def test_a_window_that_would_fill_the_memory_is_refused():
    settings = hw.load_settings(
        "sim-ideal", {"camera": {"width": 8000, "height": 8000, "window": 0.11}}
    )
    with pytest.raises(hw.InputError, match=r"GB are allowed\. Narrow camera\.window"):
        OffAxisReconstructor(
            settings, {}, hw.svd_modes(hw.Link(), 100).received, 850e-9, (8000, 8000), (0, 0)
        )


@pytest.mark.parametrize("idle", [0, 60])
def test_jobs_keep_their_order_and_stay_here_if_there_is_time(monkeypatch, idle):
    monkeypatch.setattr(threads, "_HANDOVER", 0)
    main = threading.current_thread()
    jobs = [lambda n=n: (n, threading.current_thread() is not main) for n in range(6)]
    numbers, away = zip(*threads.overlapped(jobs, lambda: idle), strict=True)
    assert (numbers, away[0], set(away[2:])) == (tuple(range(6)), True, {not idle})


@pytest.mark.parametrize("mishap", [KeyboardInterrupt, ZeroDivisionError])
@pytest.mark.parametrize("while_made", [True, False])
def test_no_outcome_takes_the_place_of_one_that_is_lost(monkeypatch, mishap, while_made):
    def fail(number, now):
        if number == 3 and now:
            raise mishap
        return number

    def make(number):
        fail(number, while_made)
        return lambda: fail(number, True)

    monkeypatch.setattr(threads, "_HANDOVER", 0)
    outcomes = []
    with pytest.raises(mishap):
        outcomes.extend(threads.overlapped(map(make, range(6))))
    assert outcomes == [0, 1, 2]


def test_the_compiled_spline_is_scipys_also_across_the_edges():
    rng = np.random.default_rng(0)
    surface = Surface((rng.normal(size=(20, 30, 2)) @ [1, 1j]).astype("c8"), (0.5, 0.7))
    rows, columns = rng.uniform(-5, 50, (2, 300))
    fast = surface.evaluator(rows, columns)(surface)
    assert fast == pytest.approx(surface.at(rows, columns), abs=1e-5)
