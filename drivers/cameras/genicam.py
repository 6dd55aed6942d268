"""The base driver for cameras with GenICam's standard feature names, for any library."""

import math
import re
from abc import abstractmethod
from contextlib import suppress
from typing import Any, Literal

from numpy.typing import NDArray
from pydantic import Field, field_validator

from hwtoolkit.drivers.base import failing, listed, reason
from hwtoolkit.drivers.cameras.base import CameraDriver
from hwtoolkit.drivers.cameras.features import Features
from hwtoolkit.drivers.cameras.packed import PACKED_DEPTHS, WHOLE_BYTES
from hwtoolkit.drivers.cameras.processing import (
    make_frames_plain,
    processing_left_on,
    switch_processing_off,
)
from hwtoolkit.drivers.options import Name, Options, Seconds
from hwtoolkit.errors import DeviceError, InputError

# These features are set by a key of [camera], so options.features must not set them.
_KEYS = {
    "Width": "width",
    "Height": "height",
    "OffsetX": "left",
    "OffsetY": "top",
    "PixelFormat": "bit_depth",
    "ExposureTime": "exposure",
    "ExposureTimeAbs": "exposure",
    "TriggerMode": "trigger",
    "TriggerSource": "trigger",
}
# Basler's first GigE cameras call the frame's trigger AcquisitionStart.
_FRAME_TRIGGERS = ("FrameStart", "ExposureStart", "AcquisitionStart")


class GenICamOptions(Options):
    serial: Name | None = Field(
        None, description="the camera's serial number, which 'hwtoolkit devices' lists"
    )
    line: str = Field(
        "Line1", description='the name of the hardware trigger\'s input line, such as "Line1"'
    )
    edge: Literal["rising", "falling"] = Field(
        "rising", description='the hardware trigger\'s edge: "rising" or "falling"'
    )
    shutter_delay: Seconds | None = Field(
        None,
        ge=0,
        le=1,
        description="the time from a trigger until every row is exposing, from 0 to 1 s",
    )
    time_stamps: bool = Field(
        True,
        description="true to check a burst by its frames' time stamps, or false to ignore them",
    )
    features: dict[str, bool | int | float | str] = Field(
        {}, description="a table of the camera's own features and their values"
    )

    @field_validator("features")
    @classmethod
    def _not_keys(cls, features: dict[str, Any]) -> dict[str, Any]:
        for name in _KEYS.keys() & features:
            raise InputError(f"{name} follows from camera.{_KEYS[name]}. Set that instead.")
        return features


class GenICamCamera(CameraDriver):
    """A GenICam camera that is set up as a linear sensor, and never gives a stale frame.

    With a software trigger, the stream stays open and each trigger is paired with its frame.
    Otherwise the stream restarts for each frame, so that it cannot hold an older frame.
    """

    @abstractmethod
    def _start(self) -> None:
        """Start the stream with empty buffers, unless it is already running."""

    @abstractmethod
    def _stop(self) -> None:
        """Stop the stream and drop its frames, if it is running."""

    @abstractmethod
    def _send_trigger(self) -> None:
        """Send the software trigger."""

    @abstractmethod
    def _fetch(self) -> NDArray[Any] | None:
        """Return a copy of the next frame, or None if none comes within ``_frame_timeout``."""

    def _configure(self, features: Features, options: GenICamOptions) -> None:
        """Set the processing, pixel format, region, trigger, gain and exposure time."""
        self._features = features
        make_frames_plain(features)
        switch_processing_off(features)
        for name, value in options.features.items():
            self._set(name, value, f"camera.options.features.{name}")
        self._choose_format()
        # Some features can be set only in a monochrome format.
        switch_processing_off(features, keep=options.features)
        for name, value in processing_left_on(features).items():
            place = "camera.options.features" if name in options.features else "the vendor's viewer"
            self._warn(
                f"{name} of {self.identity} stays {value}, so its counts may not follow the "
                f"light. Switch it off in {place}."
            )
        self._choose_region()
        self._choose_trigger(options)
        self.overlaps = options.shutter_delay is not None and self._trigger == "software"
        self._delay = options.shutter_delay or 0
        if options.shutter_delay is not None and self._trigger == "free":
            raise InputError(
                "camera.options.shutter_delay needs a software trigger or a hardware trigger. "
                "Leave it out, or set camera.trigger."
            )
        if self._settings["gain"] is not None:
            if not features.writable("Gain"):
                self._refuse("gain", "Leave it out. If it has GainRaw, set that in its features.")
            self._set("Gain", self._settings["gain"], "camera.gain")
        if name := next(filter(features.writable, ("ExposureTime", "ExposureTimeAbs")), ""):
            self._exposure_feature = name
            self.set_exposure(self._settings["exposure"] or features.get(name) * 1e-6)
        else:
            self._use_fixed_exposure()

    def _expose(self, seconds: float) -> float:
        features, name = self._features, self._exposure_feature
        wanted = min(max(seconds * 1e6, features.get(name, "min")), features.get(name, "max"))
        features.set(name, type(features.get(name))(wanted))
        return float(features.get(name) * 1e-6)

    def _capture(self) -> NDArray[Any]:
        paired = False
        try:
            with failing(f"{self.identity} gave no frame"):
                self._start()
                if self._trigger == "software":
                    self._send_trigger()
                    if self.on_exposed is not None:
                        self.clock.wait_until(self.clock.now() + self._delay + self._exposure)
                        self.on_exposed()
                frame = self._fetch()
            if frame is None:
                awaited = f" a trigger on {self._line} and" * (self._trigger == "hardware")
                raise DeviceError(
                    f"{self.identity} gave no whole frame in {self._frame_timeout:.3g} s. "
                    f"Check{awaited} its connection, or lengthen camera.timeout."
                )
            paired = self._trigger == "software"
            return frame
        finally:
            # Otherwise a frame that comes late would answer the next call.
            if not paired:
                with suppress(Exception):
                    self._stop()

    def _set(self, name: str, value: Any, key: str) -> None:
        """Set a feature from the bench file's ``key``. An error lists the allowed values."""
        features = self._features
        if not features.writable(name):
            raise InputError(
                f"{key}: {self.identity} has no feature {name} that can be set now. "
                "Check the spelling and the order in the vendor's viewer."
            )
        present = features.get(name) if features.readable(name) else None
        try:
            features.set(name, float(value) if type(present) is float else value)
        except Exception as error:
            takes = ""
            with suppress(Exception):
                if isinstance(present, str):
                    takes = f" It takes {listed(features.choices(name))}."
                else:
                    low, high = (features.get(name, end) for end in ("min", "max"))
                    takes = f" It takes {low:g} to {high:g}."
            raise InputError(
                f"{key}: {self.identity} refuses {value!r} ({reason(error)}).{takes}"
            ) from error

    def _choose_format(self) -> None:
        """Set the monochrome pixel format of the bench file's depth, unpacked if possible."""
        formats = self._features.choices("PixelFormat")
        depth = 16 if self._settings["alignment"] == "top" else self.bit_depth
        depths = {name: int(name[4:]) for name in formats if re.fullmatch(r"Mono\d+", name)}
        depths |= {name: bits for name, bits in PACKED_DEPTHS.items() if name in formats}
        fitting = [name for name, bits in depths.items() if bits == depth]
        if not fitting:
            offered = " or ".join(map(str, sorted(set(depths.values()))))
            remedy = f"Set camera.bit_depth to {offered}"
            remedy += ", and leave camera.alignment out." if depth != self.bit_depth else "."
            raise InputError(
                f"{self.identity} has no Mono{depth} format. "
                + (remedy if depths else f"Use a monochrome camera; it has {listed(formats)}.")
            )
        self._format = fitting[0]
        if self._features.get("PixelFormat") != self._format:
            self._features.set("PixelFormat", self._format)

    def _choose_region(self) -> None:
        """Set the smallest region of interest that the camera allows around the wanted one."""
        features, axes = self._features, (("Height", "OffsetY"), ("Width", "OffsetX"))
        for size, offset in axes:
            if features.writable(offset):
                features.set(offset, 0)
            if features.writable(size):
                features.set(size, features.get(size, "max"))
        self._place_region((features.get("Height"), features.get("Width")))
        corner = [0, 0]
        for axis, (size, offset) in enumerate(axes):
            if features.writable(size) and features.writable(offset):
                start = self.origin[axis] - self.origin[axis] % features.get(offset, "inc")
                least, step = features.get(size, "min"), features.get(size, "inc")
                needed = self.origin[axis] + self.shape[axis] - start
                length = least + step * max(math.ceil((needed - least) / step), 0)
                if size == "Width" and self._format in PACKED_DEPTHS:
                    # Interfaces differ on where a row starts if the row before ends inside a byte.
                    widths = range(length, length + WHOLE_BYTES * step, step)
                    length = next((width for width in widths if width % WHOLE_BYTES == 0), length)
                if start + length <= features.get(size):
                    features.set(size, length)
                    features.set(offset, start)
                    corner[axis] = features.get(offset)
        self._set_readout((features.get("Height"), features.get("Width")), (corner[0], corner[1]))

    def _choose_trigger(self, options: GenICamOptions) -> None:
        """Set the bench file's trigger. The default is a software trigger, if there is one."""
        features = self._features
        selectors = features.choices("TriggerSelector")
        frame = [name for name in _FRAME_TRIGGERS if name in selectors][:1]
        # Any other trigger that is on would hold the frames back.
        for selector in [*selectors, *frame] or [""]:
            if selector and features.writable("TriggerSelector"):
                features.set("TriggerSelector", selector)
            if features.writable("TriggerMode"):
                features.set("TriggerMode", "Off")
        usable = features.writable("TriggerMode") and (frame or not selectors)
        sources = features.choices("TriggerSource") if usable else []
        default = "software" if "Software" in sources else "free"
        self._trigger, self._line = self._settings["trigger"] or default, options.line
        if self._trigger == "free":
            return
        if not (sources if self._trigger == "hardware" else "Software" in sources):
            self._refuse("trigger", "It has no such trigger. Leave the key out.")
        if self._trigger == "hardware":
            self._set("TriggerSource", options.line, "camera.options.line")
            if features.writable("TriggerActivation") or options.edge != "rising":
                self._set("TriggerActivation", f"{options.edge.title()}Edge", "camera.options.edge")
        else:
            features.set("TriggerSource", "Software")
        features.set("TriggerMode", "On")
        # The vendor's viewer would otherwise show nothing afterwards.
        self._at_close(features.set, "TriggerMode", "Off")
