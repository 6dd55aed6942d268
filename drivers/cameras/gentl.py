"""The driver for any GenICam camera, through harvesters and the vendor's GenTL producer."""

import ctypes
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from hwtoolkit.drivers.base import MissingSDK, failing, import_sdk
from hwtoolkit.drivers.cameras.bursts import ARMING, BurstCamera, Delivery
from hwtoolkit.drivers.cameras.features import Features
from hwtoolkit.drivers.cameras.genicam import GenICamOptions
from hwtoolkit.drivers.cameras.packed import PACKED_DEPTHS, unpack
from hwtoolkit.drivers.registry import Attached, DeviceConfig
from hwtoolkit.errors import HwtoolkitError, InputError

_INSTALL = "Install it with: pip install harvesters"
_WHERE = (
    "A producer is a .cti file that comes with the camera's software: Spinnaker for FLIR, "
    "Vimba X for Allied Vision, IDS peak for IDS."
)
# GenTL's names for the transports that do not reach a network.
_LOCAL = {"U3V", "USB3", "UVC", "CL", "CLHS", "CXP", "IIDC", "PCI"}
_TL_INFO_TLTYPE = 4  # the GenTL standard's code that asks a producer for its transport
# The shortest wait for a buffer, in seconds. harvesters takes 0 as no limit, and does not look for
# a buffer at all if a busy computer lets the limit pass first.
_SHORTEST_WAIT = 5e-3


class GenTLOptions(GenICamOptions):
    producer_path: str = Field(
        description="the camera vendor's .cti file, which 'hwtoolkit devices' lists"
    )


class GenTLCamera(BurstCamera):
    """A GenICam camera that is reached through one GenTL producer (a .cti file)."""

    @staticmethod
    def attached(network: bool) -> list[Attached]:
        """List the cameras of every producer that a vendor's installer has registered."""
        import_sdk("harvesters.core", _INSTALL)
        folders = filter(None, os.environ.get("GENICAM_GENTL64_PATH", "").split(os.pathsep))
        producers = sorted({file for folder in folders for file in Path(folder).glob("*.cti")})
        if not producers:
            raise MissingSDK(f"GENICAM_GENTL64_PATH names no GenTL producer. {_WHERE}")
        found = []
        for producer in producers:
            try:
                found += _attached_to(producer, network)
            except HwtoolkitError as error:
                found.append(Attached(str(error)))
        return found

    def _open(self, config: DeviceConfig) -> None:
        options = GenTLOptions.of(config)
        harvester = _harvester(Path(options.producer_path))
        self._at_close(harvester.reset)
        what = f"camera of {Path(options.producer_path).name}"
        with failing(f"The {what} could not be opened", "Close other programs that use it."):
            harvester.update()
            places = {one.serial_number: i for i, one in enumerate(harvester.device_info_list)}
            place = self._choose(what, places, "serial", options.serial)
            self.identity = _identity(harvester.device_info_list[place])
            self._stream = harvester.create(place)
            self._at_close(self._stream.destroy)
            self._nodes = self._stream.remote_device.node_map
            self._configure(_GenApiFeatures(self._nodes), options)
            self._at_close(self._stop)
            self._usual_buffers = self._stream.num_buffers
            self._incomplete = _incomplete_buffers(self._stream)
            self._tick_rate = _reported(self._stream.device.module, "timestamp_frequency", 0)
            if not self._tick_rate and self._features.readable("GevTimestampTickFrequency"):
                self._tick_rate = self._features.get("GevTimestampTickFrequency")

    def _start(self, buffers: int = 0) -> None:
        if not self._stream.is_acquiring():
            self._stream.num_buffers = max(buffers, self._usual_buffers)
            self._stream.start()
            if self._trigger == "software":  # GenTL cannot ask whether a trigger would be missed
                self.clock.wait_until(self.clock.now() + ARMING)

    def _start_burst(self, buffers: int) -> None:
        self._start(buffers)
        self._wait_until_armed()

    def _stop(self) -> None:
        self._stream.stop()

    def _send_trigger(self) -> None:
        self._nodes.TriggerSoftware.execute()

    def _fetch(self) -> NDArray[Any] | None:
        # fetch() would wait for ever on a camera that sends only incomplete frames.
        delivery = self._receive(self._frame_timeout)
        return None if delivery is None else delivery.pixels

    def _receive(self, timeout: float) -> Delivery | None:
        packed = self._format in PACKED_DEPTHS
        if not timeout and self._queue_is_empty():
            return None
        self._incomplete.clear()
        buffer = self._stream.try_fetch(timeout=max(timeout, _SHORTEST_WAIT), is_raw=packed)
        if buffer is None:
            return Delivery(None) if self._incomplete else None
        raw = buffer if packed else buffer.module
        try:
            if packed:
                pixels = self._unpack(buffer)
            else:
                image = buffer.payload.components[0]
                pixels = np.array(image.data.reshape(image.height, -1)[:, : image.width])
            return Delivery(pixels, self._stamp(raw), _reported(raw, "frame_id", None))
        finally:
            raw.parent.queue_buffer(raw)

    def _queue_is_empty(self) -> bool:
        """Tell whether the producer reports that no filled buffer waits."""
        with suppress(Exception):
            return bool(self._stream.data_streams[0].module.num_awaiting_delivery == 0)
        return False

    def _stamp(self, buffer: Any) -> float | None:
        """Return a buffer's time stamp in seconds, if the producer gives both it and its unit."""
        if nanoseconds := _reported(buffer, "timestamp_ns", 0):
            return float(nanoseconds / 1e9)
        ticks = _reported(buffer, "timestamp", 0)
        return ticks / self._tick_rate if ticks and self._tick_rate else None

    def _unpack(self, buffer: Any) -> NDArray[np.uint16]:
        """Decode a GenTL buffer. harvesters' own decoder fails on padded rows and odd widths."""
        if parts := _reported(buffer, "parts", ()):
            image, start, padding = parts[0], parts[0].data_offset, "x_padding"
        else:
            image, start, padding = buffer, _reported(buffer, "image_offset", 0), "padding_x"
        rows, columns = self._raw_shape
        shape = _reported(image, "height", rows), _reported(image, "width", columns)
        data = memoryview(buffer.raw_buffer)[start:]
        return unpack(data, self._format, shape, _reported(image, padding, 0))


class _GenApiFeatures(Features):
    """A camera's GenICam features, accessed through the package ``genicam``."""

    def __init__(self, nodes: Any) -> None:
        self._nodes, self._genapi = nodes, import_sdk("genicam.genapi", _INSTALL)

    def readable(self, name: str) -> bool:
        return self._is(self._genapi.is_readable, name)

    def writable(self, name: str) -> bool:
        return self._is(self._genapi.is_writable, name)

    def get(self, name: str, attribute: str = "value") -> Any:
        return getattr(self._nodes.get_node(name), attribute)

    def set(self, name: str, value: object) -> None:
        self._nodes.get_node(name).value = value

    def _is(self, test: Any, name: str) -> bool:
        return bool(self._nodes.has_node(name) and test(self._nodes.get_node(name)))


def _reported(buffer: Any, name: str, default: Any) -> Any:
    """Return an attribute of a buffer, or ``default`` if the producer does not report it."""
    try:
        return getattr(buffer, name) or default
    except import_sdk("genicam.gentl", _INSTALL).GenericException:
        return default


def _incomplete_buffers(stream: Any) -> list[object]:
    """Return a list that grows with each incomplete buffer, which harvesters drops in silence."""
    dropped: list[object] = []
    callback = import_sdk("harvesters.core", _INSTALL).Callback()
    callback.emit = lambda context=None: dropped.append(context)
    stream.add_callback(stream.Events.INCOMPLETE_BUFFER, callback)
    return dropped


def _harvester(producer: Path) -> Any:
    """Build a Harvester that has loaded this producer."""
    harvester = import_sdk("harvesters.core", _INSTALL).Harvester()
    if not producer.is_file():
        raise InputError(f"camera.options.producer_path: there is no file {producer}. {_WHERE}")
    with failing(f"{producer} cannot be loaded", "Use the vendor's 64-bit producer."):
        harvester.add_file(str(producer), check_validity=True)
    return harvester


def _attached_to(producer: Path, network: bool) -> list[Attached]:
    """List one producer's cameras. A network producer is searched only if ``network``."""
    options = {"producer_path": str(producer)}
    with failing(f"{producer} cannot be used", "Use the vendor's 64-bit producer."):
        if not network and _transport_type(producer) not in _LOCAL:
            return [Attached(f"{producer} may reach a network, so only --network searches it.")]
        with _harvester(producer) as harvester:
            harvester.update()
            return [
                Attached(_identity(one), options | {"serial": one.serial_number})
                for one in harvester.device_info_list
            ]


def _transport_type(producer: Path) -> str:
    """Return a producer's transport, such as "U3V", by calling its library directly.

    harvesters reports the transport only after it has searched every interface.
    """
    library = ctypes.CDLL(str(producer))
    ours = library.GCInitLib() == 0  # otherwise the library is in use, and must stay open
    text, kind, size = ctypes.create_string_buffer(64), ctypes.c_int32(), ctypes.c_size_t(64)
    library.GCGetInfo(_TL_INFO_TLTYPE, ctypes.byref(kind), text, ctypes.byref(size))
    if ours:
        library.GCCloseLib()
    return text.value.decode(errors="replace")


def _identity(camera: Any) -> str:
    return f"{camera.vendor} {camera.model} {camera.serial_number}"
