"""The SLM window on a real X server, judged by the pixels that the server holds."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from emulators.desktop import MONITORS, SPARE
from small_bench import SMALL, keys_for, open_one, open_small, warned

import hwtoolkit as hw
from hwtoolkit.drivers.contract import SLMContract
from hwtoolkit.drivers.slms import window
from hwtoolkit.drivers.slms.packing import colour_table

QUICK = {"latency": 0, "settle_time": 0}


def open_window(screen="MAIN", keys=None, **options):
    _, width, height = MONITORS.get(screen, SPARE)
    table = {"width": width, "height": height} | QUICK | (keys or {})
    return open_one("slm", "window", table, screen=screen, **options)


def noise(slm):
    return np.random.default_rng(1).integers(0, 2**slm.bit_depth, slm.shape)


def eventually(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


class TestWindow(SLMContract):
    @pytest.fixture
    def open_device(self, desktop):
        return open_window

    @pytest.fixture
    def observe(self, desktop):
        return lambda: desktop.grey("MAIN")


# Where Qt's scaling cannot be switched off, as on macOS, the window has to undo it.
@pytest.mark.parametrize("switched_off", [True, False])
@pytest.mark.parametrize("scale", ["1", "1.25", "1.5", "1.75"])
def test_no_pixel_is_wrong_under_desktop_scaling(desktop, monkeypatch, scale, switched_off):
    monkeypatch.setenv("QT_SCALE_FACTOR", scale)
    if not switched_off:
        monkeypatch.setattr(window, "_UNSCALED", {})
    for screen in "WIDE", "NARROW":
        with open_window(screen) as slm:
            ratios = {one["ratio"] for one in slm._display.screens()}
            assert ratios == {1 if switched_off else float(scale)}
            slm.show(levels := noise(slm))
            assert np.count_nonzero(desktop.grey(screen) != levels) == 0
            assert not desktop.pixels("MAIN").any()


def test_santecs_packing_gives_the_vendors_test_values():
    colours = colour_table("santec", 10)[[1, 16, 128, 1023]] & 0xFFFFFF
    assert colours.tolist() == [0x000010, 0x002000, 0x200000, 0xE0E0F0]


@pytest.mark.parametrize(
    ("packing", "bits", "decode"),
    [
        ("green", 8, lambda r, g, b: g + 256 * (r + b)),
        ("santec", 10, lambda r, g, b: r // 32 * 128 + g // 32 * 16 + b // 16),
        ("red-blue-low", 10, lambda r, g, b: 4 * r + b + 1024 * g),
        ("red-blue-high", 10, lambda r, g, b: 4 * r + b / 64),
        ("g7-0 r1-0", 10, lambda r, g, b: 4 * g + r),
    ],
)
def test_a_packing_puts_each_bit_in_its_colour(desktop, packing, bits, decode):
    with open_window(keys={"bit_depth": bits}, packing=packing) as slm:
        slm.show(levels := noise(slm))
        colours = np.moveaxis(desktop.pixels("MAIN").astype(int), 2, 0)
    assert np.array_equal(decode(*colours), levels)


def test_a_panel_may_use_part_of_its_signal(desktop):
    with open_window(keys={"width": 312}, signal=[320, 240], corner=[4, 0]) as slm:
        slm.show(levels := noise(slm))
        assert np.array_equal(desktop.grey("MAIN"), np.pad(levels, [(0, 0), (4, 4)]))


@pytest.mark.parametrize(
    ("keys", "options", "words"),
    [
        ({"bit_depth": 10}, {}, "options.packing"),
        ({}, {"packing": "santec"}, "carries 10 bits"),
        ({}, {"packing": "r7-0 r1-0"}, "not a packing"),
        ({"width": 312}, {"signal": [320, 240]}, "options.corner"),
        ({"width": 312}, {"signal": [320, 240], "corner": [9, 0]}, "reaches past"),
        ({"width": 321}, {}, "'MAIN' of 320 x 240 pixels"),
        ({}, {"pakcing": "red"}, "Did you mean packing"),
    ],
)
def test_a_wrong_description_is_refused_before_a_window_opens(desktop, keys, options, words):
    with pytest.raises(hw.InputError, match=words):
        open_window(keys=keys, **options)
    assert desktop.windows() == []


def test_an_absent_screen_is_an_error_that_lists_the_others(desktop):
    with pytest.raises(hw.DeviceError, match=r"no screen 'HDMI-2'.*\"WIDE\""):
        open_window("HDMI-2")
    assert desktop.windows() == []


@pytest.mark.parametrize(
    ("platform", "words"), [("offscreen", "no panel"), ("none", "cannot open")]
)
def test_without_a_real_display_nothing_pretends_to_work(monkeypatch, platform, words):
    monkeypatch.setenv("QT_QPA_PLATFORM", platform)
    with pytest.raises(hw.DeviceError, match=words):
        open_window()


def test_it_redraws_and_ignores_clicks_while_the_caller_is_busy(desktop):
    from Xlib import X
    from Xlib.ext import xtest
    from Xlib.protocol.event import ClientMessage

    with open_window() as slm:
        slm.show(levels := noise(slm))
        (panel,) = desktop.windows()
        connection, atom = desktop._display, desktop._display.intern_atom
        desktop.root.warp_pointer(50, 50)
        for event in X.ButtonPress, X.ButtonRelease:
            xtest.fake_input(connection, event, 1)
        closing = (32, [atom("WM_DELETE_WINDOW"), 0, 0, 0, 0])
        panel.send_event(
            ClientMessage(window=panel, client_type=atom("WM_PROTOCOLS"), data=closing)
        )
        cover = desktop.root.create_window(0, 0, 99, 99, 0, 24, background_pixel=0xFF0000)
        cover.map()
        assert (desktop.grey("MAIN")[:99, :99] == -1).all()
        cover.destroy()
        eventually(lambda: np.array_equal(desktop.grey("MAIN"), levels))

        connection.xfixes_query_version()
        cursor = connection.xfixes_get_cursor_image(desktop.root)
        assert not any(cursor.cursor_image)
        slm.confirm()
    eventually(lambda: desktop.windows() == [])


def test_a_notification_over_the_aperture_is_noticed(desktop):
    with open_window("NARROW", {"aperture_radius": 300, "center_x": 900}) as slm:
        slm.show(noise(slm))
        slm.confirm()
        assert not slm.warnings
        cover = desktop.root.create_window(3200 + 1100, 700, 30, 20, 0, 24, background_pixel=0)
        cover.map()
        desktop.sync()
        try:
            with pytest.raises(hw.DeviceError, match="another window covers it"):
                slm.confirm()
        finally:
            cover.destroy()
            desktop.sync()


CALLERS = {
    "another Qt": "from PyQt6.QtWidgets import QApplication; app = QApplication([]); show()",
    "a notebook's loop": "import asyncio\nasync def cell(): show()\nasyncio.run(cell())",
    "a thread": "import threading; t = threading.Thread(target=show); t.start(); t.join()",
}


@pytest.mark.parametrize("caller", CALLERS)
def test_it_outlives_an_interrupt_but_not_its_caller(desktop, caller):
    keys = keys_for("slm", "window", {"width": 320, "height": 240}, screen="MAIN")
    script = f"""
import os, signal, sys, numpy, hwtoolkit
def show():
    global slm
    slm = hwtoolkit.open_device("slm", overrides={keys})
{CALLERS[caller]}
try:
    os.killpg(0, signal.SIGINT)
    signal.pause()
except KeyboardInterrupt:
    slm.show(numpy.full(slm.shape, 77))
print(flush=True)
while True: pass
"""
    command = [
        sys.executable,
        "-c",
        f"import signal; signal.signal(2, signal.default_int_handler){script}",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True) as process:
        try:
            assert process.stdout.readline() == b"\n"
            assert (desktop.grey("MAIN") == 77).all()
        finally:
            process.kill()
    eventually(lambda: desktop.windows() == [])


@pytest.mark.parametrize("words", ["vanished", "changed size"])
def test_a_screen_that_vanishes_or_changes_size_stops_the_run(desktop, tmp_path, words):
    desktop.plug("PANEL", (640, 480, 400))
    with open_small() as inner, open_window("PANEL", {"width": 480, "height": 400}) as slm:
        grab, modes = inner.camera.grab, hw.svd_modes(inner.link, 4)
        (third,) = hw.holograms(inner.settings, modes[2:3])

        def grab_while_it_happens():
            inner.slm.clock.wait_until(inner.slm.show(shown := desktop.grey("PANEL")))
            if np.array_equal(shown, third.levels):
                desktop.unplug("PANEL")
                if words == "changed size":
                    desktop.plug("PANEL", (640, 400, 400))
            return grab()

        slm.clock, inner.camera.grab = inner.camera.clock, grab_while_it_happens
        bench = hw.Bench(hw.load_settings("sim-ideal", SMALL), slm, inner.camera)
        with pytest.raises(hw.DeviceError, match=r"vanished|changed size"):
            hw.measure(bench, modes, output=tmp_path / "run.h5")
        assert desktop.windows() == []
        if words == "vanished":
            desktop.plug("PANEL", (640, 480, 400))
        with pytest.raises(hw.DeviceError, match="open the bench again"):
            slm.show(noise(slm))
    desktop.unplug("PANEL")
    run = hw.load_run(tmp_path / "run.h5")
    assert warned(run, "stopped after 2 of 4")
    assert run.efficiency[:2].min() > 0.99


@pytest.mark.parametrize(
    ("blow", "words"), [("SIGKILL", "was ended"), ("SIGSTOP", "stopped answering")]
)
def test_a_dead_or_frozen_window_is_an_error_and_no_hang(desktop, monkeypatch, blow, words):
    with open_window("NARROW") as slm:
        monkeypatch.setattr(window, "_ANSWERING", 0.3)
        os.kill(slm._display._process.pid, getattr(signal, blow))
        with pytest.raises(hw.DeviceError, match=words):
            slm.show(noise(slm))


def test_a_binary_panel_gets_black_and_full_white(desktop):
    with open_window(keys={"modulation": "binary"}) as slm:
        slm.show(levels := noise(slm))
        assert np.array_equal(desktop.pixels("MAIN"), np.dstack([255 * levels] * 3))
    with pytest.raises(hw.InputError, match="black and white"):
        open_window(keys={"modulation": "binary"}, packing="r7-7")
