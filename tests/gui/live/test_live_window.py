"""The live window, with its real worker process."""

import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from driving import User
from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QCheckBox, QFileDialog
from small_bench import SMALL, SMALL_FLAGS, light_keys, measure_small, open_small

import hwtoolkit as hw
from hwtoolkit.gui.live.benchwindow import BenchWindow
from hwtoolkit.gui.live.messages import Export, OpenBench, Record, Select
from hwtoolkit.gui.live.outcome import OutcomeDialog
from hwtoolkit.gui.live.playback import Playback
from hwtoolkit.gui.live.runwindow import RunWindow

AIR = {"turbulence.cn2": 1e-14}
# A longer link on few pixels, which all steps calibrate in seconds.
COARSE = {
    "link.distance": "2.5 km",
    **{"slm.width": 136, "slm.height": 136, "slm.aperture_radius": 60},
    **{"camera.width": 100, "camera.height": 100, "camera.aperture_radius": 36},
}


@pytest.fixture
def opened(qtbot):
    def open_window(keys=None, count=4, bench="sim-ideal"):
        settings = hw.load_settings(bench, SMALL | (keys or {}))
        window = BenchWindow(OpenBench(settings, hw.svd_modes(settings.link.build(), count), 0))
        return User(qtbot, window), window

    return open_window


def whole(window):
    return window.matrix.headline.text().startswith("Crosstalk")


def headline(run):
    return f"Crosstalk {run.crosstalk_db:.1f} dB, worst column {run.worst_crosstalk_db:.1f} dB"


def test_the_numbers_on_screen_are_those_of_measure(opened, tmp_path):
    user, window = opened(AIR)
    user.until(lambda: whole(window))
    user.pause()
    window.controls.count.setFocus()
    user.type(window.controls.count, "5")
    assert not window.controls.count.hasFocus()  # so that Space and the letters are shortcuts again
    user.choose(window.controls.family, "Laguerre")
    user.until(lambda: "5 lg modes" in window.scene.text() and whole(window))
    user.until_paused()
    for matrices in (2, 3):
        user.click("Single")
        user.until(lambda n=matrices: len(window.history.curves[0].getData()[0]) == n)
    user.until_paused()
    user.until(lambda: np.size(window.efficiency.theory.yData) == 5)

    modes = hw.lg_modes(hw.Link(), 5)
    run, matrix = measure_small(AIR, modes, realizations=3), window.matrix
    assert matrix.image.image == pytest.approx(10 * np.log10(run.crosstalks[-1]), abs=1e-4)
    user.press(Qt.Key.Key_M)
    user.choose(matrix.scale, "Linear")
    assert matrix.image.image == pytest.approx(run.crosstalk, abs=1e-7)
    assert matrix.headline.text() == headline(run)
    merit = run.merit()
    assert (
        f"{merit.capacity:.1f}, jointly {merit.joint_capacity:.1f} bit/s/Hz; mean of 3"
        in matrix.details.text()
    )
    assert window.efficiency.mean.yData == pytest.approx(run.efficiency)
    assert window.efficiency.spread.opts["height"] == pytest.approx(2 * run.efficiency_std)
    theory = hw.predict(modes, run.turbulence).efficiency_of_received
    assert window.efficiency.theory.yData == pytest.approx(theory)
    assert window.history.curves[1].yData == pytest.approx(merit.capacities)

    user.click_at(matrix.plot, 2, 1)
    assert matrix.readout.text().startswith(f"(0, -1) → (0, 1): {run.crosstalk[1, 2]:.4g}")
    user.until(lambda: window.docks["Frame"].windowTitle() == "Frame of (0, -1)")

    user.save_as("Export CSV…", tmp_path / "shown")
    user.told("shown.csv")
    run.save(tmp_path / "measured.csv")
    assert (tmp_path / "shown.csv").read_bytes() == (tmp_path / "measured.csv").read_bytes()
    user.save_as("Export figure…", tmp_path / "shown.svg")
    user.told("shown.svg")
    assert "exact theory" in (tmp_path / "shown.svg").read_text("utf-8")


def test_a_recording_drops_nothing_and_never_mixes_settings(opened, tmp_path):
    user, window = opened(AIR)
    user.until(lambda: whole(window))
    user.click("Record…")
    user.dialog(QFileDialog).findChild(QCheckBox).click()  # which keeps the raw frames
    user.name_file(tmp_path / "run.h5")
    user.until(lambda: re.search(r"● run\.h5: \d\d+ columns", window.counter.text()))
    assert not window.commands["Calibrate…"].isEnabled()
    window.order(Export(tmp_path / "run.h5"))  # as after "Replace?"
    user.told("Another measurement is writing")
    user.type(window.controls.exposure, "2.6")
    user.told("goes on in")
    user.until(lambda: "saturated" in window.docks["Histogram"].windowTitle())
    assert window.views.clipped.image.any()
    user.pause()
    assert re.search("Saturated.*Shorten Exposure", window.warning.label.text())
    shown = window.matrix.summary.crosstalk
    user.click("Record…")
    user.told("run-2.h5 holds")

    first, second = (hw.load_run(tmp_path / name) for name in ("run.h5", "run-2.h5"))
    assert np.array_equal(second.crosstalks[-1], shown)
    assert (second.exposures == 2.6e-3).all()
    assert (first.settings["camera"]["exposure"], first.warnings) == (None, [])
    times = first.record.columns.time
    assert len(first.frames) == len(times) > 8
    assert np.diff(times).max() < 1.5 * np.diff(times).min()

    user.save_as("Save bench…", tmp_path / "mine.toml")
    user.told("mine.toml")
    modes = {"modes.family": "svd", "modes.count": 4}
    assert hw.load_settings("mine.toml") == hw.load_settings(hw.Settings(**second.settings), modes)


@pytest.mark.usefixtures("desk")  # for a worker in this process, which starts sooner
def test_aligning_says_what_is_off_and_dragging_mends_it(opened):
    user, window = opened({"sim.offset_x": 8, "sim.carrier_y": 0.238})
    user.click("Align")
    panel, views = window.aligning, window.views
    user.until(lambda: "px" in panel.hints["Offset"].text())
    assert ("←" in panel.hints["Offset"].text(), "↑" in panel.hints["Tilt"].text()) == (True, True)
    assert float(panel.number.text().split()[0]) < 70
    user.drag(views.plots["Frame"], (111.5, 103.5), (119.5, 103.5))
    user.until(lambda: window.status.moved and not window.status.stale)
    user.until(views.sideband.roi.isVisible)
    # A pixel of the whole spectrum's plot is half a wave of tilt, so zoom in as a user would.
    views.plots["Spectrum"].getViewBox().setRange(xRange=(0.17, 0.37), yRange=(0.13, 0.33))
    user.drag(views.plots["Spectrum"], (0.27, 0.23), (0.27, 0.238))
    user.until(lambda: panel.number.text()[:2] in ("10", "99", "98", "97", "96", "95", "94", "93"))
    user.push(panel.reset)
    user.until(lambda: "←" in panel.hints["Offset"].text() and not window.status.moved)


def test_a_bench_without_fringes_shows_its_frame_and_is_calibrated(opened, tmp_path):
    user, window = opened(COARSE | {"sim.unit": 3, "sim.carrier_x": -0.27}, bench="sim-lab")
    user.until(window.fault.isVisible)
    assert "no fringes" in window.fault.label.text()
    assert window.views.images["Spectrum"].image is not None

    assert "or let Calibrate find the carrier" in window.fault.label.text()
    user.push(window.fault.offers["Calibrate…"])
    user.name_file(tmp_path / "lab.h5")
    user.until(lambda: window.fault.button.text() == "Cancel")
    user.push(window.fault.button)
    user.told("cancelled")
    assert not (tmp_path / "lab.h5").exists()
    user.save_as("Calibrate…", tmp_path / "lab.h5")
    user.until(lambda: window.fault.bar.isVisible() and window.fault.bar.value() > 0)
    user.told("Calibrated")
    user.until(lambda: whole(window))
    assert window.matrix.summary.crosstalk_db < -35 > hw.load_calibration("lab.h5").after_db
    outcome = user.dialog(OutcomeDialog)
    assert ("lab.png" in outcome.headline.text(), Path("lab.png").exists()) == (True, True)
    assert outcome.picture.label.pixmap().width() > 500
    assert "What limits the bench" in outcome.findings.toPlainText()
    outcome.close()

    # On the empty bench, the diagonal stands above the floor and most other entries do not.
    summary, marked = window.matrix.summary, window.matrix.marks.marked
    assert window.matrix.floor.text().startswith(f"Bench floor {summary.bench_floor_db:.1f} dB")
    assert np.array_equal(marked, ~summary.above_floor)
    assert (marked.diagonal().any(), marked.sum() > 6) == (False, True)
    opacity = window.matrix.marks.image.image[..., 3]
    assert np.array_equal(opacity.reshape(4, len(opacity) // 4, 4, -1).any(axis=(1, 3)), marked)

    window.order(Record(tmp_path / "lab.h5", False))
    user.told("is the calibration in use")
    user.type(window.controls.turbulence, "1.6e-14")
    user.type(window.controls.basis, "15")
    window.controls.adapt.click()
    user.until(lambda: "4 adapted modes" in window.scene.text() and whole(window))
    assert window.matrix.summary.crosstalk_db < -25 < -10 < window.matrix.baseline
    user.until(lambda: any("stays frozen" in warning for warning in window.warnings))


def test_a_fault_is_a_banner_and_closing_makes_the_light_safe(opened, instrument):
    user, window = opened(light_keys(instrument) | {"camera.dark_level": 0})
    user.until(lambda: whole(window))
    instrument.replies = {"OUTP?": "0"}
    user.type(window.controls.count, "3")
    user.until(window.fault.isVisible)
    assert (window.fault.button.text(), whole(window)) == ("Reconnect", False)
    instrument.replies = {}
    user.push(window.fault.button)
    user.until(lambda: whole(window) and not window.fault.isVisible())

    window.remote.process.kill()
    user.until(window.fault.isVisible)
    user.push(window.fault.button)
    user.until(lambda: whole(window) and not window.fault.isVisible())
    assert (len(window.matrix.summary.crosstalk), instrument.on) == (3, True)
    window.close()
    assert (window.released, instrument.on) == (True, False)


def test_a_run_is_shown_as_it_stood_and_the_docks_are_remembered(qtbot, tmp_path):
    run = measure_small(AIR, realizations=3, keep_frames=True, output=tmp_path / "run.h5")
    user = User(qtbot, window := RunWindow(tmp_path / "run.h5"))
    user.until(lambda: window.matrix.headline.text() == headline(run))
    user.choose(window.matrix.scale, "Linear")
    qtbot.keyClick(window.slider, Qt.Key.Key_PageDown)
    user.until(lambda: "mean of 2" in window.matrix.details.text())
    assert window.matrix.image.image == pytest.approx(run.crosstalks[:2].mean(axis=0))
    user.click_at(window.matrix.plot, 4, 0)
    user.until(lambda: np.array_equal(window.views.images["Frame"].image, run.frames[10]))
    assert window.views.images["Amplitude"].image.max() == 1
    user.click("Play")
    user.until(lambda: not window.commands["Play"].isChecked())
    assert window.slider.value() == 18

    window.docks["Hologram"].close()
    window.close()
    User(qtbot, again := RunWindow(tmp_path / "run.h5"))
    assert (again.docks["Hologram"].isVisible(), again.docks["Frame"].isVisible()) == (False, True)
    again.commands["Reset the layout"].trigger()
    assert again.docks["Hologram"].isVisible()


@pytest.mark.skipif(not shutil.which("Xvfb"), reason="Xvfb is not installed")
def test_the_command_measures_on_a_real_x_server_until_it_is_interrupted(
    desktop, instrument, qtbot
):
    keys = [
        f"--set={key}={value!r}".replace("': ", "' = ")
        for key, value in light_keys(instrument).items()
    ]
    command = [sys.executable, "-m", "hwtoolkit", "gui", *SMALL_FLAGS, *keys, "--count=2"]
    with subprocess.Popen(
        command, env=os.environ | {"XDG_CONFIG_HOME": str(Path.cwd())}
    ) as process:
        try:
            qtbot.waitUntil(lambda: instrument.on and bool(desktop.windows()), timeout=120_000)
        finally:
            process.send_signal(signal.SIGINT)
    assert (process.returncode, instrument.on) == (0, False)


def test_a_file_that_is_no_run_opens_no_window(cli, tmp_path):
    (tmp_path / "notes.h5").write_text("hello")
    assert cli("gui", "notes.h5")[0::2] == (
        2,
        "Error: notes.h5 is not a run file. Give one that 'hwtoolkit measure -o' wrote.\n",
    )
    assert "alone" in cli("gui", "notes.h5", "--bench=sim-lab")[2]


def measure_beams():
    """Write run.h5, of two sampled beams through an unknown system."""
    y, x = np.mgrid[-3:3:64j, -3:3:64j]
    beams = np.array([x**0, x]) * np.exp(-(x**2) - y**2)
    with open_small({"system.kind": "unknown"}) as bench:
        sent, rows = (hw.array_basis(p, beams) for p in (bench.transmit_plane, bench.receive_plane))
        return hw.measure(bench, sent, received=rows, keep_frames=True, output="run.h5")


@pytest.mark.usefixtures("desk")
def test_a_run_without_a_link_is_shown_and_exported(qtbot, tmp_path):
    run = measure_beams()
    user = User(qtbot, window := RunWindow(tmp_path / "run.h5"))
    user.until(lambda: window.matrix.headline.text() == headline(run))
    assert window.scene.text() == "2 array modes; run.h5; an unknown system, 850 nm"
    user.until(lambda: np.array_equal(window.views.images["Frame"].image, run.frames[0]))
    user.save_as("Export CSV…", tmp_path / "shown")
    user.told("shown.csv")


def test_a_run_with_a_received_basis_of_its_own_has_its_frames_read_again():
    with open_small() as bench:
        sent, rows = (hw.lg_modes(bench.link, 2, waist=waist) for waist in (0.015, 0.017))
        run = hw.measure(bench, sent, received=rows.received, keep_frames=True, output="run.h5")
    viewer = Playback((posted := []).append, Path("run.h5"))
    viewer.step()
    viewer.obey(Select(1))
    live = run.record.snapshot.field
    assert np.abs(posted[-1].field - live).max() < 0.01 * np.abs(live).max()
