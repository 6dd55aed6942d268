"""The tables of a bench file that describe SLMs."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import model_validator

from hwtoolkit.drivers.panels import DRIVER_DEFAULTS, PANEL_KEYS, PANELS
from hwtoolkit.errors import InputError, suggest
from hwtoolkit.optics.geometry import Placement
from hwtoolkit.optics.holograms.modulations import (
    BINARY,
    MODULATIONS,
    PHASE,
    Modulation,
    modulation_of,
)
from hwtoolkit.optics.holograms.registry import ENCODERS, EncoderKind
from hwtoolkit.settings.devices import DeviceSettings, OnDevice, Side, is_length, radius_key
from hwtoolkit.settings.keys import (
    Angle,
    Carrier,
    Duration,
    FocalLength,
    Length,
    keep_one,
    key,
    one_of,
)
from hwtoolkit.settings.parts import CARRIER_KEYS, grating_carrier
from hwtoolkit.units import parse_quantity

# The keys of an SLM that describe how its grey levels delay the light.
DELAY_KEYS = "level_2pi", "stroke", "phase_response", "lut_top", "response_wavelength", "blur"


def panel_modulation(table: Mapping[str, Any]) -> Modulation:
    """Return the modulation that an SLM's table states. A known panel of one bit is binary."""
    model = PANELS.get(str(table.get("panel")).lower())
    binary = table.get("modulation") is None and model is not None and model.bit_depth == 1
    return BINARY if binary else modulation_of(table)


class PanelSettings(DeviceSettings):
    """The keys that the tables of all SLMs have in common."""

    panel: str | None = key(
        None,
        "a known SLM model, in place of width, height, pitch and bit_depth",
        "meadowlark-1920x1152",
    )
    width: Side = key(1920, "the panel's width in pixels")
    height: Side = key(1152, "the panel's height in pixels")
    pitch: Length = key(
        9.2e-6, "the panel's pixel pitch, as a length such as '8 um'", gt=0, lt=1e-3
    )
    bit_depth: int = key(8, "the number of bits in a grey level", ge=4, le=16)
    latency: Duration = key(0.017, "the time until a new pattern starts to appear", ge=0, le=10)
    settle_time: Duration = key(
        0.02, "the time after the latency until a new pattern is steady", ge=0, le=10
    )
    aperture_radius: OnDevice = radius_key("the transmit aperture's radius")
    center_x: OnDevice | None = key(
        None, "the pixel column of the aperture's centre; mid-panel if left out", 959.5
    )
    center_y: OnDevice | None = key(
        None, "the pixel row of the aperture's centre; mid-panel if left out", 575.5
    )
    level_2pi: float | None = key(None, "the grey level that delays the light by 2π", 217, gt=0)
    stroke: Angle | None = key(
        None, "the phase range of all grey levels, in rad, in place of level_2pi", "2.3 pi"
    )
    phase_response: str | None = key(
        None, "a .lut, or a table file of level and radians, in place of level_2pi", "response.csv"
    )
    lut_top: int | None = key(
        None, "the loaded linear LUT's last drive value, if phase_response is a .lut", 2040, gt=0
    )
    response_wavelength: Length | None = key(
        None,
        "the wavelength of the phase response; the laser's if left out",
        "850 nm",
        gt=0,
        lt=1e-3,
    )
    wavefront: str | None = key(
        None,
        "the wavefront correction to add: a vendor's image, or a file in radians",
        "correction.bmp",
    )
    wavefront_2pi: float | None = key(
        None, "the value of one wave in the wavefront file; detected if left out", 256, gt=0
    )
    wavefront_wavelength: Length | None = key(
        None,
        "the wavefront file's wavelength; if left out, its name's or the laser's",
        "1064 nm",
        gt=0,
        lt=1e-3,
    )

    @model_validator(mode="before")
    @classmethod
    def _fill_from_panel(cls, table: Any) -> Any:
        """Fill in the size, pitch and bit depth of the panel model that the table names."""
        if not (isinstance(table, dict) and isinstance(name := table.get("panel"), str)):
            return table
        if name not in PANELS:
            raise InputError(
                f"{name!r} is not a known panel. {suggest(name, PANELS)} "
                "Or leave it out, and give width, height, pitch and bit_depth."
            )
        return {key: getattr(PANELS[name], key) for key in PANEL_KEYS} | table

    @model_validator(mode="after")
    def _check_panel(self) -> Self:
        self._check_modulation()
        known = PANELS[self.panel] if self.panel else self
        wrong = [k for k in PANEL_KEYS if not math.isclose(getattr(self, k), getattr(known, k))]
        if wrong:
            has = ", ".join(f"{name} = {getattr(known, name):g}" for name in wrong)
            raise InputError(
                f"The panel {self.panel!r} has {has}, and the table says otherwise. "
                f"Remove {' and '.join(wrong)}, or remove panel."
            )
        keep_one(self, "level_2pi", "stroke", "phase_response")
        # The range is wide, and only catches slips: a bare 1.1 that means 1.1π, or degrees.
        if self.stroke is not None and not 0.5 <= abs(self.stroke) / math.pi <= 16:
            raise InputError(
                f"A stroke of {self.stroke / math.pi:.3g}π suits no panel. A bare number is in "
                'radians: write "2.3 pi" for a data sheet\'s 2.3π.'
            )
        # These limits match strokes of 16π and about 0.57π, like the limits above.
        if self.level_2pi and not 0.125 <= self.level_2pi / 2**self.bit_depth <= 3.5:
            raise InputError(
                f"A level_2pi of {self.level_2pi:g} does not suit a panel of {2**self.bit_depth} "
                "levels. Give it as a grey level, and check bit_depth."
            )
        return self

    def _check_modulation(self) -> None:
        """Raise if a key does not suit the way in which the panel changes the light."""

    @property
    def shape(self) -> tuple[int, int]:
        """The panel's size in pixels, as (rows, columns)."""
        return self.height, self.width

    @property
    def aperture(self) -> Placement:
        """The centre and radius of the aperture on the panel, in pixels."""
        x = (self.width - 1) / 2 if self.center_x is None else self.center_x
        y = (self.height - 1) / 2 if self.center_y is None else self.center_y
        return Placement(x, y, self.aperture_radius)


class SLMSettings(PanelSettings):
    """The spatial light modulator, and the relay behind it."""

    bit_depth: int = key(
        8, "the number of bits in a grey level", ge=1, le=16
    )  # the encoder sets the true minimum
    modulation: Annotated[str, one_of(MODULATIONS, "a modulation")] = key(
        PHASE.name, "the panel's kind: phase, or binary for a DMD, which has other defaults"
    )
    illumination_radius: OnDevice | None = key(
        None, "the 1/e² radius of the beam on the SLM, in pixels or as a length", "4 mm", ge=8
    )
    illumination: str | None = key(
        None,
        "a file of each pixel's intensity, in place of illumination_radius",
        "illumination.npy",
    )
    carrier_x: Carrier = key(
        PHASE.carrier_x, "the grating's frequency along x, in cycles per pixel"
    )
    carrier_y: Carrier = key(
        PHASE.carrier_y, "the grating's frequency along y, in cycles per pixel"
    )
    iris: float = key(
        0.0, "the iris's radius around the first order, in cycles per pixel", gt=0, lt=0.5
    )
    grating_period: OnDevice | None = key(
        None, "the grating's period in pixels, in place of carrier_x and carrier_y", 8.5, ge=2
    )
    grating_angle: Angle | None = key(
        None,
        "the grating's angle from +x toward +y, as in '30 deg'; 0 if left out",
        "30 deg",
        ge=-math.tau,
        le=math.tau,
    )
    relay_f1: FocalLength | None = key(
        None, "the focal length of the lens between the SLM and the iris", "300 mm"
    )
    relay_f2: FocalLength | None = key(
        None, "the focal length of the lens behind the iris; relay_f1 if left out", "300 mm"
    )
    iris_diameter: Length | None = key(
        None,
        "the iris's diameter as a length, in place of iris; needs relay_f1",
        "2.5 mm",
        gt=0,
        lt=0.1,
    )
    encoding: Annotated[str, one_of(ENCODERS, "an encoding")] = key(
        PHASE.encoding, f"the hologram encoding: {', '.join(ENCODERS)}"
    )
    blur: float = key(
        0.0, "the rms width in pixels of the phase blur that holograms correct", ge=0, le=3
    )

    @property
    def encoder_kind(self) -> EncoderKind:
        """The traits of the encoder that ``encoding`` names."""
        return ENCODERS[self.encoding]

    @property
    def traits(self) -> Modulation:
        """The traits of the kind of panel that ``modulation`` names."""
        return MODULATIONS[self.modulation]

    @model_validator(mode="before")
    @classmethod
    def _fill_from_modulation(cls, table: Any) -> Any:
        """Fill in the defaults of a DMD's driver, and of a binary panel."""
        if not isinstance(table, dict):
            return table
        table = DRIVER_DEFAULTS.get(str(table.get("driver")), {}) | table
        if (kind := panel_modulation(table)) is PHASE:
            return table
        unwanted = CARRIER_KEYS if table.get("grating_period") is not None else ()
        return {name: one for name, one in kind.defaults.items() if name not in unwanted} | table

    def _check_modulation(self) -> None:
        if (needed := self.encoder_kind.modulation) is not self.traits:
            raise InputError(
                f'The encoding {self.encoding!r} needs modulation = "{needed.name}", and the table '
                f'has "{self.modulation}". Change modulation, or leave out encoding.'
            )
        if self.traits.delays:
            return
        if self.bit_depth != 1 or (self.panel and PANELS[self.panel].bit_depth != 1):
            given = f"panel = {self.panel!r}" if self.panel else f"bit_depth = {self.bit_depth}"
            raise InputError(
                f"A binary panel has one bit, and {given} has more. Leave out that key"
                f"{', and give width, height and pitch' * bool(self.panel)}."
            )
        if given := " and ".join(name for name in DELAY_KEYS if getattr(self, name)):
            raise InputError(
                "A binary panel switches the light on and off, and does not delay it. "
                f'Leave out {given}, or set modulation = "{PHASE.name}".'
            )

    @model_validator(mode="before")
    @classmethod
    def _iris_as_length(cls, table: Any) -> Any:
        """Turn an iris whose radius is a length into its diameter."""
        if not (isinstance(table, dict) and is_length(table.get("iris"))):
            return table
        if table.get("iris_diameter") is not None:
            raise InputError("iris and iris_diameter say the same thing. Keep one of them.")
        others = {name: value for name, value in table.items() if name != "iris"}
        return others | {"iris_diameter": 2 * parse_quantity(table["iris"], "m")}

    @model_validator(mode="after")
    def _settle_parts(self) -> Self:
        """Check the relay and the grating, and fill in the grating's carrier."""
        if self.relay_f1 is None and (self.iris_diameter or self.relay_f2):
            needs = "An iris that is a length" if self.iris_diameter else "relay_f2"
            raise InputError(
                f"{needs} needs the focal length of the lens between the SLM and the iris. "
                'Add that, as in relay_f1 = "300 mm".'
            )
        if self.grating_period is None:
            if self.grating_angle is not None:
                raise InputError("grating_angle needs grating_period. Add that, in pixels.")
            return self
        carrier = grating_carrier(self.grating_period, self.grating_angle)
        given = [name for name in CARRIER_KEYS if name in self.model_fields_set]
        # Stored settings hold both forms, which then agree.
        if given and tuple(getattr(self, name) for name in given) != carrier:
            raise InputError(
                f"grating_period and {' and '.join(given)} say the same thing. Keep either "
                "grating_period with its grating_angle, or the two carriers."
            )
        vars(self).update(zip(CARRIER_KEYS, carrier, strict=True))  # the table is frozen
        return self

    @model_validator(mode="after")
    def _check(self) -> Self:
        keep_one(self, "illumination_radius", "illumination")
        if self.bit_depth < (fewest := self.encoder_kind.fewest_bits):
            raise InputError(
                f"The encoding {self.encoding!r} needs a bit_depth of at least {fewest}, and the "
                f"table has {self.bit_depth}. Give the bits of the panel's grey levels, or "
                f'set modulation = "{BINARY.name}" for a DMD.'
            )
        if self.carrier_x == self.carrier_y == 0:
            raise InputError("With no carrier, all orders overlap. Set carrier_x and carrier_y.")
        return self


class ReceiveSLMSettings(SLMSettings):
    """The SLM in the receive aperture of a projection receiver."""

    aperture_radius: OnDevice = radius_key("the receive aperture's radius")
    illumination_radius: OnDevice | None = key(
        None,
        "the 1/e² radius of the fibre's mode on the SLM, in pixels or as a length",
        "4 mm",
        ge=8,
    )
    mirror: bool = key(False, "whether the beam on this SLM has x reversed")
    rotation: Angle = key(
        0.0, "the beam's rotation after mirror, +x toward +y, in rad or as '90 deg'"
    )

    @model_validator(mode="after")
    def _check_relay(self) -> Self:
        if self.relay_f2 is not None:
            raise InputError("relay_f2 has no effect behind the receiving SLM. Leave it out.")
        return self


class ScreenSLMSettings(PanelSettings):
    """A second SLM in the link, for phase screens. It has no grating and no iris."""

    aperture_radius: OnDevice = radius_key("the aperture-to-aperture cone's radius")
    position: float = key(
        0.5, "the SLM's place in the link: 0 at the transmitter, 1 at the receiver", ge=0, le=1
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_binary(cls, table: Any) -> Any:
        """Refuse a binary panel before its keys are checked one by one."""
        if not isinstance(table, dict):
            return table
        if not panel_modulation(table).delays or table.get("bit_depth") == 1:
            raise InputError(
                "A binary panel cannot delay the light as a phase screen must. Use a phase panel "
                'here, or put the screen into the hologram with turbulence.source = "hologram".'
            )
        return table
