import numpy as np

from hwtoolkit.gui.live.benchform import BenchForm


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
