from itertools import groupby, islice

import numpy as np
from dmd_bench import SMALL_DMD

import hwtoolkit as hw
from hwtoolkit.gui.live.activities import Measuring
from hwtoolkit.gui.live.benchform import BenchForm
from hwtoolkit.measurement.readings import MeasuredColumn


def test_the_window_shows_mirrors_in_white_and_offers_only_their_encoding(tiny):
    user, window = tiny({"slm.modulation": "binary"})
    user.measured("3 svd modes")
    box, picture = window.controls.encoding, window.views.images["Hologram"]
    assert [box.itemText(n) for n in range(box.count())] == ["lee"]
    user.until(lambda: picture.image is not None)
    assert set(np.unique(picture.image)) == {0, 255}


def test_a_new_bench_is_binary_with_the_dmd_simulator_or_with_one_bit(desk):
    for key, text in ("preset", "With a DMD and a fast camera"), ("slm.panel", "another"):
        box = (form := BenchForm()).boxes[key]
        form.boxes["slm.bit_depth"].setText("1")
        box.setCurrentText(text)
        box.activated.emit(box.currentIndex())
        slm = form.opening().settings.slm
        assert (slm.modulation, slm.width) == ("binary", 1024 if key == "preset" else 1920)


def test_the_window_follows_a_wind_with_sequences_whatever_its_interval():
    air = {"turbulence.cn2": 4e-15, "turbulence.wind_speed": 1}
    with hw.open_bench("sim-dmd", SMALL_DMD | air) as bench:
        measuring = Measuring(lambda _: None, bench, hw.svd_modes(bench.link, 3), 2)
        measuring.restart(1)
        steps = (one for one in measuring.columns(30) if one is not None)
        # Progress is reported between two matrices only if the basis is measured there.
        kinds = groupby(steps, lambda one: isinstance(one, MeasuredColumn))
        matrices = (len(list(islice(some, 3))) for measured, some in kinds if measured)
        assert next(matrices) == 2


def test_the_dmd_simulator_of_an_untouched_form_passes_its_first_modes(desk):
    (box := (form := BenchForm()).boxes["preset"]).setCurrentText("With a DMD and a fast camera")
    box.activated.emit(box.currentIndex())
    opening = form.opening()
    assert next(hw.holograms(opening.settings, opening.modes)).levels.max() == 1
