"""The driver for Basler cameras, through pypylon."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from hwtoolkit.drivers.base import MissingSDK, failing, import_sdk
from hwtoolkit.drivers.cameras.bursts import BurstCamera, Delivery
from hwtoolkit.drivers.cameras.features import Features
from hwtoolkit.drivers.cameras.genicam import GenICamOptions
from hwtoolkit.drivers.registry import Attached, DeviceConfig
from hwtoolkit.errors import DeviceError

# Each transport is searched alone, since pylon's factory would search the network as well.
_TRANSPORTS = {
    "usb": "BaslerUsbDeviceClass",
    "cxp": "BaslerGenTlCxpDeviceClass",
    "gige": "BaslerGigEDeviceClass",
    "emulator": "BaslerCamEmuDeviceClass",
}
_USB_TICKS = (
    1e9  # hertz; USB3 Vision stamps frames in nanoseconds, and a GigE camera tells its rate
)


class BaslerOptions(GenICamOptions):
    transport: Literal["usb", "gige", "cxp", "emulator"] = Field(
        "usb", description='the camera\'s connection: "usb", "gige", "cxp" or "emulator"'
    )


class BaslerCamera(BurstCamera):
    """A Basler camera on one of pylon's transports."""

    @staticmethod
    def attached(network: bool) -> list[Attached]:
        """List the cameras on pylon's transports, and on GigE only if ``network`` is true."""
        wanted = {"gige": network, "emulator": "PYLON_CAMEMU" in os.environ}
        found = []
        for name in _TRANSPORTS:
            if wanted.get(name, True):
                with _transport(name) as layer:
                    found += [
                        Attached(_identity(one), {"transport": name, "serial": serial})
                        for serial, one in _cameras(layer).items()
                    ]
        return found

    def _open(self, config: DeviceConfig) -> None:
        options = BaslerOptions.of(config)
        self._pylon = _pylon()
        with failing("The Basler camera could not be opened", "Close other programs that use it."):
            layer = self._held.enter_context(_transport(options.transport))
            if layer is None:
                raise MissingSDK(
                    f"pylon has no {options.transport} transport here. Install Basler's pylon "
                    "Software Suite with it, or correct camera.options.transport."
                )
            what = f"Basler camera on the {options.transport} transport"
            found = self._choose(what, _cameras(layer), "serial", options.serial)
            self.identity = _identity(found)
            self._camera = self._pylon.InstantCamera(layer.CreateDevice(found))
            self._at_close(self._camera.DestroyDevice)
            self._camera.Open()
            self._configure(_PylonFeatures(self._camera), options)
            self._at_close(self._stop)
            self._usual_buffers = self._camera.MaxNumBuffer.Value
            self._tick_rate = _USB_TICKS if options.transport == "usb" else 0
            if self._features.readable("GevTimestampTickFrequency"):
                self._tick_rate = self._features.get("GevTimestampTickFrequency")

    def _start(self, buffers: int = 0) -> None:
        self._require_plugged_in()
        if not self._camera.IsGrabbing():
            self._camera.MaxNumBuffer.Value = max(buffers, self._usual_buffers)
            self._camera.StartGrabbing(self._pylon.GrabStrategy_OneByOne)

    def _start_burst(self, buffers: int) -> None:
        self._start(buffers)
        if not self._wait_until_ready():
            self._wait_until_armed()

    def _require_plugged_in(self) -> None:
        if self._camera.IsCameraDeviceRemoved():
            raise DeviceError(
                f"{self.identity} was unplugged. Plug it in and open the bench again."
            )

    def _stop(self) -> None:
        self._camera.StopGrabbing()

    def _wait_until_ready(self) -> bool:
        """Wait until a trigger would give a frame. Return False if the camera cannot tell."""
        if can_tell := self._camera.CanWaitForFrameTriggerReady():
            on_timeout = self._pylon.TimeoutHandling_ThrowException
            self._camera.WaitForFrameTriggerReady(math.ceil(1000 * self._frame_timeout), on_timeout)
        return bool(can_tell)

    def _send_trigger(self) -> None:
        self._wait_until_ready()
        self._camera.ExecuteSoftwareTrigger()

    def _fetch(self) -> NDArray[Any] | None:
        on_timeout = self._pylon.TimeoutHandling_Return
        result = self._camera.RetrieveResult(math.ceil(1000 * self._frame_timeout), on_timeout)
        if not result.IsValid():
            return None
        with result:
            # A failed result still holds an array, and may have no error code.
            if not result.GrabSucceeded():
                cause = result.GetErrorDescription().rstrip(". ") or "no cause given"
                raise DeviceError(f"A frame of {self.identity} failed ({cause}).")
            return np.asarray(result.Array)  # pypylon decodes packed formats itself

    def _receive(self, timeout: float) -> Delivery | None:
        on_timeout = self._pylon.TimeoutHandling_Return
        result = self._camera.RetrieveResult(math.ceil(1000 * timeout), on_timeout)
        if not result.IsValid():
            if timeout:  # this takes a millisecond, and a mere look at the queue must be quick
                self._require_plugged_in()
            if not self._camera.IsGrabbing():
                raise DeviceError(f"The stream of {self.identity} stopped. Check its cable.")
            return None
        with result:
            if not result.GrabSucceeded():
                return Delivery(None)
            ticks = result.GetTimeStamp()
            stamp = ticks / self._tick_rate if ticks and self._tick_rate else None
            return Delivery(result.GetArray(), stamp, result.GetBlockID())


class _PylonFeatures(Features):
    """A camera's GenICam features, accessed through pypylon."""

    def __init__(self, camera: Any) -> None:
        self._camera = camera

    @property
    def _nodes(self) -> Any:
        """The camera's node map. It is never stored, since pylon frees it with the device."""
        return self._camera.GetNodeMap()

    def readable(self, name: str) -> bool:
        return bool(self._nodes.GetNode(name).IsReadable())

    def writable(self, name: str) -> bool:
        return bool(self._nodes.GetNode(name).IsWritable())

    def get(self, name: str, attribute: str = "value") -> Any:
        return getattr(self._nodes.GetNode(name), attribute.title())

    def set(self, name: str, value: object) -> None:
        self._nodes.GetNode(name).Value = value


def _pylon() -> Any:
    return import_sdk("pypylon.pylon", "Install it with: pip install pypylon")


@contextmanager
def _transport(name: str) -> Iterator[Any]:
    """Yield one of pylon's transport layers, or None if that layer is not installed."""
    pylon = _pylon()
    factory = pylon.TlFactory.GetInstance()
    layer = factory.CreateTl(getattr(pylon, _TRANSPORTS[name]))
    try:
        yield layer
    finally:
        if layer is not None:
            factory.ReleaseTl(layer)


def _cameras(layer: Any) -> dict[str, Any]:
    """Return the cameras on a transport layer, by serial number."""
    return {} if layer is None else {one.GetSerialNumber(): one for one in layer.EnumerateDevices()}


def _identity(camera: Any) -> str:
    return f"{camera.GetVendorName()} {camera.GetModelName()} {camera.GetSerialNumber()}"
