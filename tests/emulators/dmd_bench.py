"""The ALP stand-in, and a wire from its pulses to the trigger of pylon's camera emulator."""

import ctypes
import os

import cv2
import numpy as np
import pytest
from small_bench import open_one

from emulators.compiled import StandIn
from hwtoolkit.drivers.cameras.basler import BaslerCamera

DMD = {"panel": "dlp7000", "latency": 0, "settle_time": "20 us"}
TRIGGERED = {"width": 64, "height": 48, "left": 0, "top": 0, "trigger": "hardware"}
TAGS = 200


@pytest.fixture(scope="session")
def alp_library(tmp_path_factory):
    return StandIn("alp.c", tmp_path_factory.mktemp("alp") / "alp4395.dll")


@pytest.fixture
def alp(alp_library, monkeypatch):
    """The stand-in, which must end with every controller free and no rule of the API broken."""
    monkeypatch.setenv("PATH", str(alp_library.folder), os.pathsep)
    yield alp_library.reset()
    assert (alp_library.opened, alp_library.allocated, alp_library.broken) == (0, 0, 0)


def open_alp(keys=None, **options):
    return open_one("slm", "alp", DMD | (keys or {}), **options)


def mirrors(alp, shape=(768, 1024)):
    return alp.array("shown", shape)


def on_pulse(alp, function):
    callback = vars(alp)["callback"] = ctypes.CFUNCTYPE(None)(function)  # which keeps it alive
    ctypes.c_void_p.in_dll(alp.library, "on_pulse").value = ctypes.cast(
        callback, ctypes.c_void_p
    ).value


class Wire:
    """Fires the emulator at each pulse. Its frame carries a tag, which tells what the DMD showed.

    The emulator's image holds each row's number, and the wire moves the region to the tag's row.
    ``frames_for`` gives the number of frames for a pulse: 0 loses it, and 2 adds a false pulse.
    """

    def __init__(self, alp, folder):
        self.alp, self.camera, self.seen, self.pulses = alp, None, {}, 0
        self.frames_for, self.look = lambda: 1, lambda: None
        rows = np.indices((TAGS + 128, 128), np.uint16)[0]
        cv2.imwrite(str(folder / "rows.png"), rows << 4)
        files = {"ImageFileMode": "On", "ImageFilename": str(folder / "rows.png")}
        rate = {"AcquisitionFrameRateEnable": True, "AcquisitionFrameRate": 1000}
        features = {"TestImageSelector": "Off"} | files | rate
        self.options = {"transport": "emulator", "serial": "0815-0001", "features": features}

    def open_camera(self, keys=None, **options):
        table = TRIGGERED | {"exposure": 1e-4} | (keys or {})
        return open_one("camera", "basler", table, **self.options | options)

    def pulse(self):
        for _ in range(self.frames_for()):
            self.fire()

    def fire(self):
        from pypylon import pylon

        nodes = self.camera._camera
        # The emulator takes a software trigger whatever the source, so look at the source.
        listens = (nodes.TriggerMode.Value, nodes.TriggerSource.Value) == ("On", "Line1")
        if listens and nodes.IsGrabbing():
            nodes.WaitForFrameTriggerReady(60_000, pylon.TimeoutHandling_ThrowException)
            nodes.OffsetY.Value = tag = self.pulses % TAGS
            self.seen[tag], self.pulses = self.look(), self.pulses + 1
            nodes.TriggerSoftware.Execute()


@pytest.fixture
def wire(alp, monkeypatch, tmp_path):
    """A wire to whichever Basler camera was opened last."""
    pytest.importorskip("pypylon")
    wire, configure, fetch = Wire(alp, tmp_path), BaslerCamera._configure, BaslerCamera._fetch

    def plug_in(camera, *arguments):
        wire.camera = camera
        configure(camera, *arguments)

    def fetch_while_pulses_go_on(camera):
        if alp.endless:
            wire.fire()
        return fetch(camera)

    monkeypatch.setattr(BaslerCamera, "_configure", plug_in)
    monkeypatch.setattr(BaslerCamera, "_fetch", fetch_while_pulses_go_on)
    on_pulse(alp, wire.pulse)
    return wire
