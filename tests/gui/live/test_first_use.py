"""What a newcomer meets: typing over a word, leaving a page, waiting, and closing."""

from pathlib import Path

import pytest
from PyQt6.QtCore import Qt
from PyQt6.QtGui import QCloseEvent
from PyQt6.QtWidgets import QApplication, QDialogButtonBox, QMessageBox
from small_bench import TINY, measure_tiny

import hwtoolkit as hw
from hwtoolkit.gui import show_bench, show_run
from hwtoolkit.gui.live.benchsettings import SettingsDialog
from hwtoolkit.gui.live.newbench import NewBenchDialog
from hwtoolkit.gui.live.plotfiles import save_plot
from hwtoolkit.gui.live.procedures import _limits

BUTTON = QMessageBox.StandardButton


def test_typing_replaces_the_automatic_text_and_a_mixture_is_refused(tiny, qtbot):
    user, window = tiny({"modes.family": "lg"})
    user.measured("3 lg modes")
    waist, exposure = window.controls.waist, window.controls.exposure
    for box, text, value in ((waist, "20 mm", 0.02), (exposure, "0.5 ms", 0.5e-3)):
        user.until(lambda box=box: box.currentText().startswith("automatic ("))
        qtbot.keyClick(box, Qt.Key.Key_End)
        qtbot.keyClicks(box, text)
        qtbot.keyClick(box, Qt.Key.Key_Return)
        assert box.value == pytest.approx(value)
    user.until(lambda: window._bench.settings.camera.exposure)
    for text, words in (("automatic (9 mm)4 mm", "mixture"), ("0.6", "no unit")):
        user.type(waist, text)
        assert user.refused(waist, words).endswith("is still 20 mm.")
        assert waist.currentText() == text


def test_leaving_the_comparison_gives_back_the_same_layout(tiny, qtbot):
    user, window = tiny()
    user.measured("3 svd modes")

    def sizes():
        qtbot.wait(50)
        return [one.size() for one in (window, *window.docks.values())]

    before = sizes()
    for clicks in (("Compare", "Compare"), ("Align", "Compare", "Compare")):
        for name in clicks:
            user.click(name)
            assert sizes()[0] == before[0]
        user.until(window.matrix.isVisible)
        assert sizes() == before


def test_the_comparison_starts_from_the_users_vortex_modes_and_keeps_a_change(tiny):
    user, window = tiny({"modes.family": "lg"})
    form = window.comparison.form
    user.click("Compare")
    assert (form.order().family, form.order().count) == ("lg", 3)
    form.count.setValue(2)
    for _ in range(2):
        user.click("Compare")
    assert form.order().count == 2


@pytest.mark.parametrize("answer", [BUTTON.Save, BUTTON.Discard])
def test_closing_or_quitting_offers_to_save_a_bench_without_a_file(
    shown, desk, monkeypatch, answer
):
    measure_tiny(1).save("run.h5")
    viewer, _ = shown(show_run, "run.h5")
    user, window = shown(show_bench, hw.load_settings("sim-ideal", TINY | {"modes.count": 3}))
    with monkeypatch.context() as patch:
        patch.setattr("hwtoolkit.gui.live.unsaved.somebody_can_answer", lambda: True)
        QApplication.sendEvent(window.windowHandle(), QCloseEvent())  # as the desktop does
        user.push(user.dialog(QMessageBox).button(BUTTON.Cancel))
        viewer.click("Quit")
        assert len(desk.windows) == 2
        user.push(user.dialog(QMessageBox).button(answer))
        if answer == BUTTON.Save:
            user.name_file("kept.toml")
            assert hw.load_settings("kept.toml").modes.count == 3
        assert (desk.windows, Path("kept.toml").exists()) == ([], answer == BUTTON.Save)


@pytest.mark.parametrize(
    ("command", "answer"),
    [("New bench…", BUTTON.Discard), ("Open bench…", BUTTON.Save), ("Open bench…", BUTTON.Cancel)],
)
def test_another_bench_replaces_one_without_a_file_only_after_a_question(
    shown, desk, monkeypatch, command, answer
):
    monkeypatch.setattr("hwtoolkit.gui.live.unsaved.somebody_can_answer", lambda: True)
    user, window = shown(show_bench, hw.load_settings("sim-ideal", TINY | {"modes.count": 3}))
    user.click(command)
    if command == "New bench…":
        user.push(user.dialog(NewBenchDialog).create_bench)
    else:
        user.name_file(hw.write_bench_file("other.toml", hw.load_settings("sim-ideal", TINY)))
    assert (desk.windows, window.remote.alive) == ([window], True)
    user.push(user.dialog(QMessageBox).button(answer))
    if answer == BUTTON.Save:
        user.name_file("kept.toml")
        assert hw.load_settings("kept.toml").modes.count == 3
    (left,) = desk.windows
    assert (left is window, left.remote.alive) == (answer == BUTTON.Cancel, True)
    assert Path("kept.toml").exists() == (answer == BUTTON.Save)


def test_new_settings_or_a_run_drop_no_bench_and_so_ask_nothing(shown, desk, monkeypatch):
    monkeypatch.setattr("hwtoolkit.gui.live.unsaved.somebody_can_answer", lambda: True)
    user, window = shown(show_bench, hw.load_settings("sim-ideal", TINY | {"modes.count": 3}))
    user.save_as("Open run…", measure_tiny(1).save("run.h5"))
    assert len(desk.windows) == 2
    user.click("Bench settings…")
    dialog = user.dialog(SettingsDialog)
    user.fill(dialog.boxes["camera.discard"], "2")
    user.push(dialog.buttons.button(QDialogButtonBox.StandardButton.Ok))
    assert (len(desk.windows), window in desk.windows) == (2, False)


def test_nothing_is_asked_without_a_screen(shown, desk):
    shown(show_bench, hw.load_settings("sim-ideal", TINY))[0].click("Quit")
    assert desk.windows == []


def test_align_says_that_it_stills_the_air(tiny):
    user, window = tiny({"turbulence.d_over_r0": 1})
    user.click("Align")
    user.until(lambda: window.aligning.best > 95)
    assert "still air, since Align" in window.scene.text()
    user.click("Align")
    user.until(lambda: "D/r0 = 1" in window.scene.text())


def test_an_empty_matrix_says_that_work_goes_on(tiny, desk):
    user, window = tiny()
    user.measured("3 svd modes")
    assert not window.matrix.working.isVisible()
    window.matrix.begin(window.matrix._scene)  # as new settings do
    assert window.matrix.working.isVisible()
    measure_tiny(1).save("run.h5")
    window.opener.open_run(Path("run.h5"))
    matrix = desk.windows[-1].matrix
    assert (matrix.headline.text(), matrix.working.isVisible()) == ("Reading run.h5", True)
    user.until(lambda: not matrix.working.isVisible())


def test_an_exported_plot_has_no_button(tiny):
    plot = tiny()[1].matrix.plot
    plain = save_plot(plot, Path("plain.png")).read_bytes()
    plot.getPlotItem().autoBtn.show()
    assert save_plot(plot, Path("hovered.png")).read_bytes() == plain


def test_a_drift_is_not_called_a_limit():
    rows = _limits({"limit_noise_db": -52, "limit_phase_db": -20, "limit_modes": 45})
    assert [row[0] for row in rows] == ["limit", "limit", "drift", "drift"]
    assert "add no crosstalk" in rows[2][2]
