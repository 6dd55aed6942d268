"""Every key of a bench file: its type, default and meaning."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from hwtoolkit.errors import InputError, suggest
from hwtoolkit.optics.encodings import ENCODINGS
from hwtoolkit.optics.geometry import Placement
from hwtoolkit.optics.link import Link
from hwtoolkit.optics.offaxis import Sideband
from hwtoolkit.units import parse_quantity

BENCH_VERSION = 1
FILE_KEYS = ("phase_response", "wavefront", "illumination")


@dataclass(frozen=True)
class Unit:
    """Marks a key's SI unit, for writing it back as people would."""

    symbol: str


def _in(unit: str) -> BeforeValidator:
    return BeforeValidator(lambda value: parse_quantity(value, unit))


def _pixels_or_length(value: object, info: ValidationInfo) -> float:
    """Pixels, or a length on the device, which its pitch turns into pixels."""
    if isinstance(value, str) and value.rstrip().endswith("m"):
        return parse_quantity(value, "m") / float(info.data.get("pitch", math.nan))
    return parse_quantity(value, "px")


Length = Annotated[float, _in("m"), Unit("m")]
Duration = Annotated[float, _in("s"), Unit("s")]
Angle = Annotated[float, _in("rad")]
Pixels = Annotated[float, _in("px")]
OnDevice = Annotated[float, BeforeValidator(_pixels_or_length)]
Side = Annotated[int, Field(ge=32, le=8192)]
Carrier = Annotated[float, Field(ge=-0.5, le=0.5)]


def _key(default: Any, meaning: str, example: object = None, **limits: Any) -> Any:
    return Field(default, description=meaning, examples=[example], **limits)


class Table(BaseModel):
    """One table of a bench file. Values are in SI units, or in pixels."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class LinkSettings(Table):
    """The link that the bench stands for, at its full size."""

    wavelength: Length = _key(Link.wavelength, "of the laser", gt=0)
    distance: Length = _key(Link.distance, "between the two apertures", gt=0)
    transmit_radius: Length = _key(Link.transmit_radius, "of the transmit aperture", gt=0)
    receive_radius: Length = _key(Link.receive_radius, "of the receive aperture", gt=0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.build()
        return self

    def build(self) -> Link:
        """These values as a link."""
        return Link(**self.model_dump())


class DeviceSettings(Table):
    """What every device's table has."""

    driver: str = _key("sim", "the name of an installed driver")
    options: dict[str, Any] = Field(default_factory=dict, description="the driver's own keys")


class SLMSettings(DeviceSettings):
    """The spatial light modulator, and the relay behind it."""

    width: Side = _key(1920, "pixels")
    height: Side = _key(1152, "pixels")
    pitch: Length = _key(9.2e-6, "between pixels", gt=0, lt=1e-3)
    bit_depth: int = _key(8, "of a grey level", ge=4, le=16)
    latency: Duration = _key(0.017, "until a new pattern starts to appear", ge=0, le=10)
    settle_time: Duration = _key(0.02, "from then until it is steady", ge=0, le=10)
    aperture_radius: OnDevice = _key(
        0.0, "of the transmit aperture: pixels, or a length with its unit", ge=8
    )
    center_x: OnDevice | None = _key(None, "its column; the middle if left out", 959.5)
    center_y: OnDevice | None = _key(None, "its row", 575.5)
    carrier_x: Carrier = _key(0.128, "the grating, in cycles per pixel")
    carrier_y: Carrier = _key(0.067, "cycles per pixel")
    iris: float = _key(0.0, "its radius around the first order, in cycles per pixel", gt=0, lt=0.5)
    encoding: str = _key("arrizon", ", ".join(ENCODINGS))
    level_2pi: float | None = _key(None, "the grey level that delays by 2π", 217, gt=0)
    phase_response: str | None = _key(None, "or a table: level, radians", "response.csv")
    wavefront: str | None = _key(None, "radians to add on each pixel", "wavefront.npy")
    illumination_radius: OnDevice | None = _key(None, "of a Gaussian beam, 1/e²", "4 mm", ge=8)
    illumination: str | None = _key(None, "or its intensity on each pixel", "illumination.npy")

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str) -> str:
        if name not in ENCODINGS:
            raise InputError(f"{name!r} is not an encoding. {suggest(name, ENCODINGS)}")
        return name

    @model_validator(mode="after")
    def _check(self) -> Self:
        for pair in (("level_2pi", "phase_response"), ("illumination_radius", "illumination")):
            if all(getattr(self, key) is not None for key in pair):
                raise InputError(f"{pair[0]} and {pair[1]} say the same thing. Keep one of them.")
        if self.level_2pi and not 0.125 <= self.level_2pi / 2**self.bit_depth <= 3.5:
            raise InputError(
                f"A level_2pi of {self.level_2pi:g} does not suit a panel of {2**self.bit_depth} "
                "levels. Give it as a grey level, and check bit_depth."
            )
        if self.carrier_x == self.carrier_y == 0:
            raise InputError("With no carrier, all orders overlap. Set carrier_x and carrier_y.")
        return self

    @property
    def shape(self) -> tuple[int, int]:
        """(rows, columns)."""
        return self.height, self.width

    @property
    def aperture(self) -> Placement:
        """The transmit aperture on the panel."""
        x = (self.width - 1) / 2 if self.center_x is None else self.center_x
        y = (self.height - 1) / 2 if self.center_y is None else self.center_y
        return Placement(x, y, self.aperture_radius)


class CameraSettings(DeviceSettings):
    """The camera, and the tilted reference beam on it."""

    width: Side = _key(512, "pixels")
    height: Side = _key(512, "pixels")
    pitch: Length = _key(5.86e-6, "between pixels", gt=0, lt=1e-3)
    bit_depth: int = _key(12, "of a count", ge=8, le=16)
    fill_factor: float = _key(1.0, "the sensitive share of a pixel's area", ge=0, le=1)
    dark_level: float | None = _key(None, "counts in the dark; measured if left out", 64, ge=0)
    exposure: Duration | None = _key(None, "automatic if left out", "1 ms", gt=0, le=60)
    aperture_radius: OnDevice = _key(
        0.0, "of the receive aperture: pixels, or a length with its unit", ge=8
    )
    center_x: OnDevice | None = _key(None, "its sensor column; mid-frame if left out", 255.5)
    center_y: OnDevice | None = _key(None, "its sensor row", 255.5)
    mirror: bool = _key(False, "whether the image has x reversed")
    rotation: Angle = _key(0.0, "of the image after that, from +x toward +y: rad, or '90 deg'")
    carrier_x: Carrier = _key(0.27, "the sideband, in cycles per pixel")
    carrier_y: Carrier = _key(0.23, "cycles per pixel")
    window: float | None = _key(None, "the radius kept around it; the widest if left out", 0.1)
    throughput: float | None = _key(None, "from a run in still air; else by the pilot", 3600, gt=0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        _ = self.sideband
        if (self.dark_level or 0) > 2**self.bit_depth / 2:
            raise InputError(
                "dark_level is above half of the range. Give it in counts of bit_depth."
            )
        return self

    @property
    def sideband(self) -> Sideband:
        """Where the field lies in a frame's spectrum."""
        return Sideband(self.carrier_x, self.carrier_y, self.window)


class SimSettings(Table):
    """Only simulated devices read this: how their bench departs from a perfect one."""

    realtime: bool = _key(False, "wait in real time, not on a virtual clock")
    signal_power: float = _key(1.0, "relative; 0 blocks the signal", ge=0, le=1e6)
    reference_power: float = _key(1.0, "relative; 0 blocks the reference", ge=0, le=1e6)
    beam_offset_x: Length = _key(0.0, "of the beam at the receiver, in link units")
    beam_offset_y: Length = _key(0.0, "likewise")
    spiral_plate: float = _key(0.0, "the charge of a plate in the transmit aperture")
    stops: bool = _key(False, "real stops at both apertures, which are otherwise only computed")
    level_2pi: float | None = _key(None, "the panel's true level for 2π", 217, gt=0)
    slm_latency: Duration | None = _key(None, "the panel's true latency", "50 ms", ge=0)
    illumination_radius: Pixels | None = _key(None, "1/e², in SLM pixels; else flat", 400, gt=0)
    reference_radius: Pixels | None = _key(None, "1/e², in camera pixels; else flat", 300, gt=0)
    full_well: float = _key(30000.0, "electrons at the highest count", gt=0, le=1e12)
    shot_noise: bool = _key(True, "whether electrons are counted")
    dark_level: float = _key(0.0, "the sensor's true counts in the dark", ge=0)
    read_noise: float = _key(0.0, "electrons, rms", ge=0)


class Settings(Table):
    """A bench file, validated and complete. Make one with :func:`load_settings`."""

    version: Literal[1] = 1
    link: LinkSettings = LinkSettings()
    slm: SLMSettings = Field(default={}, validate_default=True)
    camera: CameraSettings = Field(default={}, validate_default=True)
    power_meter: DeviceSettings | None = None
    sim: SimSettings = SimSettings()

    @field_validator("slm")
    @classmethod
    def _complete_slm(cls, slm: SLMSettings, info: ValidationInfo) -> SLMSettings:
        carrier = math.hypot(slm.carrier_x, slm.carrier_y)
        iris, radius = slm.iris or float(f"{carrier / 3:.2g}"), slm.aperture_radius
        if not radius:
            link = _link_to_fit(slm, info)
            needed = 1.25 * link.bandwidth * link.transmit_radius
            radius = min(max(3e-3 / slm.pitch, needed / iris), 0.48 * min(slm.shape))
            iris = slm.iris or min(max(iris, needed / radius), carrier / 2)
        return slm.model_copy(update={"iris": iris, "aperture_radius": radius})

    @field_validator("camera")
    @classmethod
    def _complete_camera(cls, camera: CameraSettings, info: ValidationInfo) -> CameraSettings:
        if camera.aperture_radius:
            return camera
        link = _link_to_fit(camera, info)
        needed = 1.25 * link.bandwidth * link.receive_radius / camera.sideband.radius
        side = min(max(512, 256 * math.ceil(needed / 0.4 / 256)), 2048)
        sides = {key: side for key in ("width", "height") if key not in camera.model_fields_set}
        camera = camera.model_copy(update=sides)
        return camera.model_copy(update={"aperture_radius": min(camera.width, camera.height) / 2.5})


def _link_to_fit(device: DeviceSettings, info: ValidationInfo) -> Link:
    """A simulated device is built to fit its link; on a real one, only the user knows."""
    if device.driver != "sim":
        raise InputError(
            f"aperture_radius is missing. Say how large the aperture is on the {device.driver!r} "
            "device, in pixels or as a length."
        )
    link: LinkSettings = info.data.get("link", LinkSettings())
    return link.build()
