"""Adapters for slmsuite's cameras and SLMs, so that a lab can keep its existing drivers."""

import math
from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from hwtoolkit.drivers.base import Driver, MissingSDK, failing, import_sdk
from hwtoolkit.drivers.cameras.base import CameraDriver
from hwtoolkit.drivers.interfaces import Pixels
from hwtoolkit.drivers.options import Options
from hwtoolkit.drivers.registry import Attached, DeviceConfig
from hwtoolkit.drivers.slms.base import PanelDriver
from hwtoolkit.errors import InputError

_INSTALL = "Install it with: pip install --no-deps slmsuite tqdm"
# A pixel counts as saturated from this fraction of full scale, because some sensors saturate a few
# counts below their highest count.
_CLIPPED = 0.98
_DEEPEST = 16  # bits; the most that camera.bit_depth takes
# In slmsuite 0.5, these modules start a new exposure for each image, so no old frame can wait.
_SNAPPING = "alliedvision basler imagingsource instrumental mindvision mmcore pylablib"


class SlmsuiteOptions(Options):
    device: str | None = Field(
        None,
        pattern=r"^[\w.]+\.\w+$",
        description="the slmsuite class that drives the device, as module.Class",
    )
    arguments: dict[str, Any] = Field({}, description="a table of the class's keyword arguments")


class SlmsuiteCameraOptions(SlmsuiteOptions):
    flush: bool | None = Field(
        None, description="true to drop queued frames before each frame, or false to save that time"
    )


class _Adapter(Driver):
    """A driver for a slmsuite object, which the caller passes in or the options name.

    An object that the caller passed in stays open when the driver closes.
    """

    adopts = True

    @staticmethod
    def attached(network: bool) -> list[Attached]:
        """Report whether slmsuite is installed. Only the user knows which class to open."""
        if find_spec("slmsuite") is None:
            raise MissingSDK(f"slmsuite is not installed. {_INSTALL}")
        return [Attached("slmsuite is installed. Name one of its classes as options.device.")]

    def _connect(
        self, config: DeviceConfig, options: SlmsuiteOptions, folder: str, kind: str
    ) -> None:
        """Adopt the caller's slmsuite object, or build the class that the options name."""
        key = f"{self._role}.options.device"
        base = getattr(import_sdk(f"slmsuite.hardware.{folder}.{kind.lower()}", _INSTALL), kind)
        device = config.adopted
        if device is None:
            if options.device is None:
                raise InputError(
                    f'{key} is missing. Name a class, as in "slmsuite.hardware.{folder}.'
                    f'<module>.<Class>", or pass objects={{"{self._role}": ...}} to open_bench.'
                )
            module, _, name = options.device.rpartition(".")
            maker = getattr(import_sdk(module, f"Correct {key}."), name, None)
            if not (isinstance(maker, type) and issubclass(maker, base)):
                raise InputError(f"{key}: {name} is not a slmsuite {kind} in {module}. Name one.")
            with failing(f"slmsuite's {name} could not be opened", "Check it and its arguments."):
                device = maker(**options.arguments)
            self._at_close(device.close)
        elif not isinstance(device, base):
            raise InputError(
                f"The object for [{self._role}] is a {type(device).__name__}. "
                f"Give a slmsuite {kind}."
            )
        self._device = device
        self.identity = f"slmsuite's {type(device).__name__} {device.name}".strip()


class SlmsuiteCamera(_Adapter, CameraDriver):
    """A slmsuite camera, used with its own region, binning, flips and rotation.

    A binned camera counts as a sensor with larger pixels, so its region is in binned pixels.
    """

    def _open(self, config: DeviceConfig) -> None:
        options = SlmsuiteCameraOptions.of(config)
        self._connect(config, options, "cameras", "Camera")
        device = self._device
        for key in ("gain", "trigger"):
            self._refuse(key, "Leave it out, and set it on the slmsuite object.")
        with failing(f"{self.identity} could not be set up"):
            self._flushes = _may_queue(device) if options.flush is None else options.flush
            self._binning = across, down = tuple(map(int, getattr(device, "binning", (1, 1))))
            # Without binning in its hardware, slmsuite adds pixels up, and the sums need more bits.
            self._summed = across * down if getattr(device, "_software_binning", False) else 1
            self._depth = min(device.bitdepth + math.ceil(math.log2(self._summed)), _DEEPEST)
            if self._summed > 1:
                sums = f"It adds up {across} x {down} pixels of {device.bitdepth} bits."
                self._refuse("alignment", f"{sums} Switch its binning off.", allowed="low")
                self._refuse("bit_depth", f"{sums} Set it to {self._depth}.", allowed=self._depth)
            elif self._settings["alignment"] != "top":
                self._refuse("bit_depth", f"Set it to {device.bitdepth}.", allowed=device.bitdepth)
            left, _, top, _ = map(int, device.woi)
            shape = int(device.shape[0]), int(device.shape[1])
            self._place_region(shape, (top // down, left // across))
            self.set_exposure(self._settings["exposure"] or device.get_exposure())

    def _expose(self, seconds: float) -> float:
        self._device.set_exposure(seconds)
        return float(self._device.get_exposure())

    def _capture(self) -> NDArray[Any]:
        with failing(f"{self.identity} gave no frame"):
            if self._flushes:
                self._device.flush(timeout_s=self._settings["timeout"])
            return self._binned_frame() if self._summed > 1 else self._single_frame(transform=True)

    def _single_frame(self, transform: bool) -> NDArray[Any]:
        # Summed or stitched frames would hide saturation.
        how = {"transform": transform, "averaging": False, "hdr": False}
        return np.asarray(self._device.get_image(self._settings["timeout"], **how))

    def _binned_frame(self) -> NDArray[Any]:
        """Return a binned frame, in which a bin with any saturated pixel is at full scale.

        slmsuite's own sums would hide one saturated pixel among its darker neighbours.
        """
        device = self._device
        across, down = device.transform.transform_shape(self._binning)  # on the sensor's own axes
        device.set_binning(1, update_woi=False)
        try:
            frame = self._single_frame(transform=False)
        finally:
            device.set_binning(self._binning, update_woi=False)
        rows, columns = frame.shape[0] // down, frame.shape[1] // across
        bins = frame[: rows * down, : columns * across].reshape(rows, down, columns, across)
        # The scale stretches the sums to fill their bits. It is 1 for bins of 2 x 2 pixels.
        scale = 2**self._depth / (self._summed * 2**device.bitdepth)
        counts = np.rint(bins.sum(axis=(1, 3), dtype=float) * scale)
        counts[bins.max(axis=(1, 3)) >= _CLIPPED * (2**device.bitdepth - 1)] = 2**self._depth - 1
        return np.asarray(device.transform(counts.astype(np.uint16)))


class SlmsuiteSLM(_Adapter, PanelDriver):
    """A slmsuite SLM. It gets whole grey levels, so slmsuite applies no corrections."""

    _shows_binary = True

    def _open(self, config: DeviceConfig) -> None:
        self._connect(config, SlmsuiteOptions.of(config), "slms", "SLM")
        device, settings = self._device, self._settings
        if self.bit_depth == 1 and device.bitdepth != 1:
            raise InputError(
                f"{self.identity} sets the phase with {device.bitdepth} bits, and the bench file "
                f"describes a binary panel. Correct {self._role}.modulation and bit_depth, or use "
                'the driver "window" for a DMD that is a monitor.'
            )
        self._require_panel(device.shape[1], device.shape[0], device.bitdepth)
        if "phase" in device.source and settings["wavefront"] is None:
            self._warn(
                f"The wavefront correction of {self.identity} is not applied. Save it as an "
                f"array, and give that as {self._role}.wavefront."
            )
        curved = device.phase_scaling != 1 or getattr(device, "gamma", None) is not None
        if curved and self.bit_depth > 1 and not self._response_is_given:
            self._warn(
                f"The design wavelength or gamma table of {self.identity} is not applied. Give "
                f"{self._role}.stroke or {self._role}.phase_response."
            )

    def _send(self, levels: Pixels) -> None:
        with failing(f"{self.identity} did not take the pattern"):
            self._device.set_phase(levels.astype(self._device.dtype), settle=False)


def _may_queue(camera: Any) -> bool:
    """Tell whether a slmsuite camera can return a frame that was exposed before the request."""
    package, _, module = type(camera)._get_image_hw.__module__.rpartition(".")
    if package != "slmsuite.hardware.cameras":
        return True
    if module == "flir":
        return not getattr(camera, "_trigger_is_software", False)
    return module not in _SNAPPING.split()
