"""Drivers for Micro-Manager's cameras and SLMs, through pymmcore-plus."""

import atexit
import os
from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from logging import getLogger
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from hwtoolkit.drivers.base import Driver, MissingSDK, failing, import_sdk, listed, reason, sharing
from hwtoolkit.drivers.cameras.base import CameraDriver
from hwtoolkit.drivers.cameras.micromanager_properties import processing_left_on
from hwtoolkit.drivers.interfaces import Pixels
from hwtoolkit.drivers.options import Name, Options
from hwtoolkit.drivers.registry import Attached, DeviceConfig
from hwtoolkit.drivers.slms.base import PanelDriver
from hwtoolkit.errors import InputError

_INSTALL = "Install it with: pip install pymmcore-plus"
_SIGNALS = "PYMM_SIGNALS_BACKEND"
_EXPOSURE_STEP = 0.01  # milliseconds; adapters round to this, so a shorter exposure becomes 0
_WHITE = 255  # the level at which every adapter holds a DMD's mirror on for the whole frame
# These image processors only move pixels. Without them, a bench's image would be mirrored.
_MOVING_PROCESSORS = ("ImageFlipX", "ImageFlipY", "TransposeProcessor")


class MicroManagerOptions(Options):
    config_path: str | None = Field(None, description="the path of Micro-Manager's .cfg file")
    adapters_path: str | None = Field(
        None, description="the folder of Micro-Manager's device adapters"
    )
    device: Name | None = Field(None, description="the device's label in Micro-Manager")
    properties: dict[str, int | float | str] = Field(
        {}, description="a table of the device's properties, each a number or text"
    )


class MicroManagerCameraOptions(MicroManagerOptions):
    auto_shutter: bool = Field(
        False, description="true to keep the automatic shutter, or false to hold the shutter open"
    )


class _InCore(Driver):
    """A device in a Micro-Manager core. Devices with one configuration file share a core."""

    adopts = True

    @staticmethod
    def attached(network: bool) -> list[Attached]:
        """Find Micro-Manager itself, since only a configuration file lists its devices."""
        sdk, log = import_sdk("pymmcore_plus", _INSTALL), getLogger("pymmcore-plus")
        # Without this, pymmcore-plus logs a red error if the adapters are missing.
        was, log.disabled = log.disabled, True
        try:
            folder = sdk.find_micromanager()
        finally:
            log.disabled = was
        if not folder:
            raise MissingSDK(
                "Micro-Manager's device adapters were not found. Install them with: mmcore install"
            )
        return [Attached(f"Micro-Manager is in {folder}. Give your own .cfg file as config_path.")]

    def _connect(self, config: DeviceConfig, options: MicroManagerOptions, kind: str) -> None:
        """Join the core, choose the device of this ``kind``, and set its properties."""
        self._core = core = config.adopted or self._held.enter_context(_core(config, options))
        types = import_sdk("pymmcore_plus", _INSTALL).DeviceType
        with failing(f"Micro-Manager's {kind} could not be set up"):
            labels = {label: label for label in core.getLoadedDevicesOfType(getattr(types, kind))}
            self._label = self._choose(f"{kind} in Micro-Manager", labels, "device", options.device)
            self.identity = f"Micro-Manager's {self._label}"
            for name, value in options.properties.items():
                self._set(name, value, f"{self._role}.options.properties.{name}")

    def _set(self, name: str, value: object, key: str) -> None:
        """Set a property of the device. Errors name the bench file's ``key``."""
        core, label = self._core, self._label
        if not core.hasProperty(label, name) or core.isPropertyReadOnly(label, name):
            raise InputError(
                f"{key}: {self.identity} has no property {name} that can be set. "
                f"It has {listed(core.getDevicePropertyNames(label))}."
            )
        try:
            core.setProperty(label, name, value)
        except (RuntimeError, ValueError) as error:
            raise InputError(
                f"{key}: {self.identity} refuses {value!r} ({reason(error)}). "
                "Look its range up in Micro-Manager's property browser."
            ) from error


class MicroManagerCamera(_InCore, CameraDriver):
    """A Micro-Manager camera that snaps one image at a time.

    Closing restores the core's camera, region of interest, exposure, shutter and image processing.
    """

    def _open(self, config: DeviceConfig) -> None:
        options = MicroManagerCameraOptions.of(config)
        self._connect(config, options, "Camera")
        core = self._core
        self._refuse(
            "trigger", "Set its own trigger property under options.properties.", "software"
        )
        with failing(f"{self.identity} could not be set up"):
            self._at_close(core.setCameraDevice, core.getCameraDevice())
            core.setCameraDevice(self._label)
            self._at_close(core.setExposure, core.getExposure())
            self._switch_processing_off(keep=options.properties)
            if self._settings["gain"] is not None:
                self._set("Gain", self._settings["gain"], "camera.gain")
            if self.bit_depth > (depth := core.getImageBitDepth()):
                self._refuse("bit_depth", f"Set it to {depth}, or choose a deeper pixel type.")
            self._choose_region()
            self.set_exposure(self._settings["exposure"] or core.getExposure() / 1000 or 1e-3)
            if core.getAutoShutter() and not options.auto_shutter:
                self._hold_shutter_open()

    def _switch_processing_off(self, keep: Collection[str]) -> None:
        """Switch off the core's image processor and the adapter's processing, except ``keep``."""
        core, label = self._core, self._label
        processor = core.getImageProcessorDevice()
        if processor and core.getDeviceName(processor) not in _MOVING_PROCESSORS:
            self._at_close(core.setProperty, "Core", "ImageProcessor", processor)
            core.setProperty("Core", "ImageProcessor", "")
        for name, off in processing_left_on(core, label).items():
            if off is not None and name not in keep:
                self._at_close(core.setProperty, label, name, core.getProperty(label, name))
                with suppress(RuntimeError, ValueError):  # a refusal is reported below
                    core.setProperty(label, name, off)
        for name in processing_left_on(core, label):
            self._warn(
                f"{name} of {self.identity} stays {core.getProperty(label, name)}, so its counts "
                "may not follow the light. Switch it off under camera.options.properties."
            )

    def _hold_shutter_open(self) -> None:
        """Switch auto-shutter off, since a shutter that moves for each frame shakes the bench.

        Only auto-shutter let light reach the camera, so the shutter is now held open.
        """
        core = self._core
        self._at_close(core.setAutoShutter, True)
        core.setAutoShutter(False)
        if (shutter := core.getShutterDevice()) and not core.getShutterOpen(shutter):
            self._held.callback(self._move_shutter, shutter, False)
            atexit.register(self.close)
            self._at_close(atexit.unregister, self.close)
            self._move_shutter(shutter, True)

    def _move_shutter(self, shutter: str, opened: bool) -> None:
        what = f"Micro-Manager's shutter {shutter} did not {'open' if opened else 'close'}"
        with failing(what, "Check its cable and power, and see that it is closed."):
            self._core.setShutterOpen(shutter, opened)
            self._core.waitForDevice(shutter)

    def _choose_region(self) -> None:
        """Set the region of interest, or read the whole sensor if the adapter cannot."""
        core = self._core
        self._at_close(core.setROI, *core.getROI())
        self._at_close(core.clearROI)
        core.clearROI()
        self._place_region((core.getImageHeight(), core.getImageWidth()))
        # An adapter may refuse a region, or round it without an error.
        with suppress(RuntimeError, ValueError, NotImplementedError):
            core.setROI(*self.origin[::-1], *self.shape[::-1])
            left, top, width, height = core.getROI()
            before = np.subtract(self.origin, (top, left))
            if all(before >= 0) and all(before + self.shape <= (height, width)):
                self._set_readout((height, width), (top, left))
                return
        core.clearROI()

    def _expose(self, seconds: float) -> float:
        core, milliseconds, setting = self._core, seconds * 1000, (self._label, "Exposure")
        # An adapter may ignore an exposure beyond its limits, and keep the one before.
        if core.hasProperty(*setting) and core.hasPropertyLimits(*setting):
            limits = core.getPropertyLowerLimit(*setting), core.getPropertyUpperLimit(*setting)
            milliseconds = float(np.clip(milliseconds, *limits))
        core.setExposure(milliseconds)
        if core.getExposure() <= 0:
            core.setExposure(_EXPOSURE_STEP)
        return float(core.getExposure() / 1000)

    def _capture(self) -> NDArray[Any]:
        with failing(f"{self.identity} gave no frame"):
            self._core.snapImage()
            return np.asarray(self._core.getImage())


class MicroManagerSLM(_InCore, PanelDriver):
    """A Micro-Manager SLM that takes grey levels. A binary panel gets black and white."""

    _shows_binary = True

    def _open(self, config: DeviceConfig) -> None:
        self._connect(config, MicroManagerOptions.of(config), "SLM")
        core, label = self._core, self._label
        with failing(f"{self.identity} could not be set up"):
            # Two bytes a pixel mean 9 bits or more. An SLM with four bytes a pixel is a colour
            # monitor, which takes 8-bit grey as well.
            depth = max(self.bit_depth, 9) if core.getSLMBytesPerPixel(label) == 2 else 8
            depth = 1 if (depth, self.bit_depth) == (8, 1) else depth
            self._require_panel(core.getSLMWidth(label), core.getSLMHeight(label), depth)

    def _send(self, levels: Pixels) -> None:
        with failing(f"{self.identity} did not take the pattern"):
            self._core.setSLMImage(self._label, levels * (_WHITE if self.bit_depth == 1 else 1))
            self._core.displaySLMImage(self._label)
            self._core.waitForDevice(self._label)


def _core(config: DeviceConfig, options: MicroManagerOptions) -> AbstractContextManager[Any]:
    """Return a context manager for the core that the bench's devices share for this file."""
    file = Path(options.config_path or "")
    if not file.is_file():
        raise InputError(
            f"{config.role}.options.config_path is {options.config_path or 'missing'}. Give a "
            ".cfg file from Micro-Manager's Hardware Configuration Wizard."
        )
    key = f"{__name__} {file.resolve()}"
    return sharing(config.shared, key, lambda: _loaded(file, options.adapters_path))


@contextmanager
def _loaded(file: Path, adapters: str | None) -> Iterator[Any]:
    """Yield a new core with the configuration file loaded, and unload its devices afterwards."""
    with failing(
        f"Micro-Manager could not load {file}",
        "Close Micro-Manager itself, and see that 'mmcore list' or options.adapters_path has "
        "adapters of the version that pymmcore needs.",
    ):
        core = _new_core(adapters, python_devices=b"pyDevice," in file.read_bytes())
        core.loadSystemConfiguration(str(file))
    try:
        yield core
    finally:
        core.unloadAllDevices()


def _new_core(adapters: str | None, python_devices: bool) -> Any:
    """Build a core that does not use Qt's signals, because those need the package qtpy."""
    chosen = _SIGNALS in os.environ
    os.environ.setdefault(_SIGNALS, "psygnal")
    try:
        if python_devices:  # only the experimental core runs them
            return import_sdk("pymmcore_plus.experimental.unicore", _INSTALL).UniMMCore(adapters)
        return import_sdk("pymmcore_plus", _INSTALL).CMMCorePlus(adapters)
    finally:
        if not chosen:
            del os.environ[_SIGNALS]
