"""The tables of a bench file that describe devices other than SLMs, and what all share."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from hwtoolkit.errors import InputError
from hwtoolkit.optics.interferometry.offaxis import Sideband
from hwtoolkit.settings.keys import (
    Angle,
    Carrier,
    Duration,
    Length,
    Table,
    key,
    one_of,
)
from hwtoolkit.settings.kinds import OFF_AXIS, RECEIVER_KINDS, ReceiverKind, receiver_kind
from hwtoolkit.units import parse_quantity


def is_length(value: object) -> bool:
    """Tell whether a key's value is a text with a unit of length."""
    return isinstance(value, str) and value.rstrip().endswith("m")


def _pixels_or_length(value: object, info: ValidationInfo) -> float:
    """Return a value in pixels. A length on the device is divided by the device's pitch."""
    if is_length(value):
        return parse_quantity(value, "m") / float(info.data.get("pitch", math.nan))
    return parse_quantity(value, "px")


def radius_key(what: str) -> Any:
    """Declare an ``aperture_radius`` key. Its default of 0 means that the key was left out."""
    # A radius under 8 pixels holds no mode, and is more likely a length without its unit.
    return key(0.0, f"{what} in pixels, or a length with its unit", ge=8)


OnDevice = Annotated[float, BeforeValidator(_pixels_or_length)]
Side = Annotated[int, Field(ge=32, le=8192)]  # pixels, the sizes of frames that can be read


class DeviceSettings(Table):
    """A device, which is given by its driver and the driver's options."""

    driver: str = key("sim", "the device's driver, as 'hwtoolkit devices' lists it")
    options: dict[str, Any] = Field(default_factory=dict, description="the driver's own keys")


class LightSettings(DeviceSettings):
    """A laser, or a shutter in front of both arms."""

    safe_state: Literal["off", "on"] = key(
        "off", "the light's state after an error, Ctrl-C or closing: off or on"
    )
    settle_time: Duration = key(
        0.2, "the time from switching until the light is steady", ge=0, le=3600
    )


class CameraSettings(DeviceSettings):
    """The camera, and the tilted reference beam on it."""

    width: Side = key(512, "the width of the region of interest, in pixels")
    height: Side = key(512, "the height of the region of interest, in pixels")
    left: int | None = key(
        None, "the first column of the region of interest; centred if left out", 0, ge=0
    )
    top: int | None = key(
        None, "the first row of the region of interest; centred if left out", 0, ge=0
    )
    pitch: Length = key(
        5.86e-6, "the camera's pixel pitch, as a length such as '5.86 um'", gt=0, lt=1e-3
    )
    bit_depth: int = key(12, "the number of bits in a pixel's count", ge=8, le=16)
    alignment: Literal["low", "top"] = key(
        "low", "the place of a count's bits in a 16-bit value: low or top"
    )
    fill_factor: float = key(1.0, "the sensitive share of a pixel's area", ge=0, le=1)
    dark_level: float | None = key(
        None, "a pixel's counts in the dark; measured if left out", 64, ge=0
    )
    exposure: Duration | None = key(
        None, "the exposure time; automatic if left out", "1 ms", gt=0, le=60
    )
    gain: float | None = key(
        None, "the gain in dB, or in the camera's own unit; unchanged if left out", 0
    )
    trigger: Literal["software", "hardware", "free"] | None = key(
        None, "the trigger: software, hardware or free; the camera's best if left out", "software"
    )
    timeout: Duration = key(
        2.0, "the longest time to wait for a frame, beyond its exposure", gt=0, le=600
    )
    discard: int = key(
        0, "the number of frames thrown away before each frame that is used", ge=0, le=100
    )
    aperture_radius: OnDevice = radius_key("the receive aperture's radius")
    center_x: OnDevice | None = key(
        None, "the sensor column of the aperture's centre; mid-frame if left out", 255.5
    )
    center_y: OnDevice | None = key(
        None, "the sensor row of the aperture's centre; mid-frame if left out", 255.5
    )
    mirror: bool = key(False, "whether the camera's image has x reversed")
    rotation: Angle = key(
        0.0, "the image's rotation after mirror, +x toward +y, in rad or as '90 deg'"
    )
    carrier_x: Carrier = key(0.27, "the sideband's frequency along x, in cycles per pixel")
    carrier_y: Carrier = key(0.23, "the sideband's frequency along y, in cycles per pixel")
    window: float | None = key(
        None,
        "the sideband filter's radius in cycles per pixel; the widest if left out",
        0.1,
        gt=0,
        le=0.5,
    )
    throughput: float | None = key(
        None, "the throughput that a run in still air reports; measured if left out", 3600, gt=0
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        # So high a dark level was probably read from 16-bit values of a camera with fewer bits.
        if (self.dark_level or 0) > 2**self.bit_depth / 2:
            raise InputError(
                "dark_level is above half of the range. Give it in counts of bit_depth."
            )
        return self

    @property
    def sideband(self) -> Sideband:
        """The place of the field in a frame's spectrum, in cycles per pixel."""
        return Sideband(self.carrier_x, self.carrier_y, self.window)


def _switch(value: object) -> object:
    """Return true and false as "on" and "off", and a text in lower case."""
    text = str(value).lower() if isinstance(value, bool | str) else None
    return value if text is None else {"true": "on", "false": "off"}.get(text, text)


class ReceiverSettings(Table):
    """How the light at the far end is read."""

    kind: Annotated[str, one_of(RECEIVER_KINDS, "a kind of receiver")] = key(
        OFF_AXIS.name, "the kind of receiver: off-axis, phase-shifting or projection"
    )
    steps: int = key(
        4, "the number of phase steps per wave, for a phase-shifting receiver", ge=3, le=16
    )
    detector: Literal["camera", "power_meter"] = key(
        "camera", "a projection receiver's detector: camera or power_meter"
    )
    shared: bool = key(
        False, "whether a projection receiver uses a part of the sending SLM's panel"
    )
    follow_drift: Annotated[Literal["auto", "on", "off"], BeforeValidator(_switch)] = key(
        "auto", "the correction of drift in phase, contrast and power: auto, on or off"
    )
    track_outputs: bool = key(
        False, "whether adapt measures the adapted modes' outputs anew just before each round"
    )

    @property
    def traits(self) -> ReceiverKind:
        """The traits that say how this kind of receiver uses the bench."""
        return receiver_kind(self.kind)

    @property
    def phase_steps(self) -> int:
        """The number of phases at which each hologram is shown."""
        return self.steps if self.traits.steps_phase else 1

    @property
    def metered(self) -> bool:
        """True if a power meter reads the light, so that there is no camera."""
        return self.traits.projects and self.detector == "power_meter"

    @property
    def halved(self) -> bool:
        """True if one panel both sends and receives."""
        return self.traits.projects and self.shared

    def frames_per_column(self, received: int) -> int:
        """Return how many frames or readings one column of ``received`` entries takes."""
        return received + 1 if self.traits.projects else self.phase_steps + self.traits.steps_phase
