"""The paper's link on small simulated devices, where a column takes milliseconds."""

import hwtoolkit as hw

SMALL = {
    "slm.width": 480,
    "slm.height": 400,
    "slm.aperture_radius": 160,
    "camera.width": 224,
    "camera.height": 208,
    "camera.aperture_radius": 84,
}
SMALL_FLAGS = [f"--set={key}={value}" for key, value in SMALL.items()]


def open_small(overrides=None, seed=0):
    return hw.open_bench("sim-ideal", SMALL | (overrides or {}), seed=seed)


def measure_small(overrides=None, modes=None, seed=0, **options):
    with open_small(overrides, seed) as bench:
        return hw.measure(bench, modes or hw.svd_modes(bench.link, 6), **options)


def warned(run, words):
    return any(words in warning for warning in run.warnings)
