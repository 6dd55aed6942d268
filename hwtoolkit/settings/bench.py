"""A whole bench file as ``Settings``, and the system, link and band that the settings describe."""

import math
from dataclasses import asdict
from typing import Any, Literal, Self

from pydantic import ConfigDict, Field, field_validator, model_validator

from hwtoolkit.errors import InputError
from hwtoolkit.optics.interferometry.offaxis import Band
from hwtoolkit.optics.link import Link
from hwtoolkit.optics.modes.basis import Plane
from hwtoolkit.optics.systems.base import OpticalSystem
from hwtoolkit.optics.systems.registry import DEFAULT_SYSTEM, SYSTEMS, system_from
from hwtoolkit.optics.turbulence.air import Turbulence, turbulence_from
from hwtoolkit.settings import defaults, devices, slm_tables
from hwtoolkit.settings.keys import Table, key
from hwtoolkit.settings.modes import ModesSettings
from hwtoolkit.settings.parts import PART_KEYS
from hwtoolkit.settings.simulator import (
    CRYSTAL_KEYS,
    DIRT_KEYS,
    MIRROR_KEYS,
    SEQUENCE_KEYS,
    SimSettings,
)
from hwtoolkit.settings.system import LinkSettings, SystemSettings, TurbulenceSettings

BENCH_VERSION = 2  # the newest version of the bench file that this release reads
# The version that added each table or key after version 1. A dump leaves each out at its default.
NEWER_KEYS = {"system": 2, "modes": 2, "sim.scatterer_inputs": 2, "sim.scatterer_outputs": 2}
NEWER_KEYS |= {"sim.fiber_length": 2, "sim.fiber_mixing": 2, "receiver.follow_drift": 2}
NEWER_KEYS |= {"receiver.track_outputs": 2}
NEWER_KEYS |= {f"sim.{name}": 2 for name in DIRT_KEYS + SEQUENCE_KEYS + MIRROR_KEYS}
NEWER_KEYS |= {f"{table}.{name}": 2 for table in ("slm", "receive_slm") for name in PART_KEYS}
NEWER_KEYS |= {"slm.modulation": 2, "receive_slm.modulation": 2}
_INSTEAD = dict.fromkeys(("turbulence.cn2", "turbulence.sigma"), " and give r0 or d_over_r0")
LINK_SIZES = "distance", "transmit_radius", "receive_radius"


class CalibrationSettings(Table):
    """The file from 'hwtoolkit calibrate'. Its values replace the keys that it measured."""

    file: str | None = key(
        None, "the calibration file that every command on this bench uses", "calibration.h5"
    )


class Settings(Table):
    """The contents of a bench file, validated and complete, in SI units and pixels.

    Made by ``load_settings``. The settings cannot be changed; give them to ``load_settings`` with
    overrides to get a changed copy. Each table's keys are attributes, as in ``settings.slm.pitch``.
    The command ``hwtoolkit init`` writes a file that lists and explains the keys.

    Attributes
    ----------
    version : int
        The oldest version of the bench file that can hold these settings.
    system : table or None
        The optics under test, or None if they are a link.
    link : table
        The link that the bench stands for, at its full size. With any other system, the other
        tables set these values, and only ``link.wavelength`` is meant for users.
    modes : table or None
        The modes that commands and ``bench_modes`` take by default.
    turbulence : table
        The air in the link, in link units.
    receiver : table
        How the light at the far end is read.
    calibration : table
        Which calibration file is used.
    slm, camera : table
        The spatial light modulator that sends, and the camera.
    screen_slm, receive_slm, channel, power_meter, light : table or None
        Further devices. Each is None if the bench lacks that device.
    sim : table
        The faults of simulated devices.
    """

    model_config = ConfigDict(validate_default=True)

    # A table is completed from the tables above it, so their order matters.
    version: Literal[1, 2] = 1
    system: SystemSettings | None = None
    link: LinkSettings = Field(default={}, validate_default=True)
    modes: ModesSettings | None = None
    turbulence: TurbulenceSettings = TurbulenceSettings()
    receiver: devices.ReceiverSettings = devices.ReceiverSettings()
    calibration: CalibrationSettings = CalibrationSettings()
    slm: slm_tables.SLMSettings = Field(default={}, validate_default=True)
    camera: devices.CameraSettings = Field(default={}, validate_default=True)
    screen_slm: slm_tables.ScreenSLMSettings | None = None
    receive_slm: slm_tables.ReceiveSLMSettings | None = None
    channel: devices.DeviceSettings | None = None
    power_meter: devices.DeviceSettings | None = None
    light: devices.LightSettings | None = None
    sim: SimSettings = SimSettings()

    _system = field_validator("system")(defaults.complete_system)
    _link = field_validator("link")(defaults.complete_link)
    _modes = field_validator("modes")(defaults.complete_modes)
    _panels = field_validator("slm", "receive_slm")(defaults.complete_slm)
    _camera = field_validator("camera")(defaults.complete_camera)
    _screen = field_validator("screen_slm")(defaults.complete_screen)
    _receive_panel = field_validator("receive_slm", mode="before")(defaults.complete_receive_panel)
    _meter = field_validator("power_meter")(defaults.complete_meter)

    def build_turbulence(self) -> Turbulence:
        """Build the air that the tables describe.

        Returns
        -------
        Turbulence
            The air in link units. Turbulence that an SLM makes is one screen in that SLM's plane.
        """
        return turbulence_from(self.model_dump())

    @model_validator(mode="after")
    def _settle_system(self) -> Self:
        """Refuse keys that the system would ignore, and settle the system, link and version."""
        kind = kind_of_system(self)
        for name in foreign_keys(kind):
            if _is_set(self, name):
                *others, last = (other for other in SYSTEMS if name in SYSTEMS[other].keys)
                users = f"{', '.join(others)} or {last}" if others else last
                instead = _INSTEAD.get(name, "") * ("turbulence" in SYSTEMS[kind].keys)
                raise InputError(
                    f"{name} needs system.kind = {users}, and this bench has {kind}. "
                    f"Leave out {name}{instead}, or change system.kind."
                )
        # The settings are frozen, so the values go straight into the instance's dictionary.
        vars(self).update(_true_sizes(self) if kind != DEFAULT_SYSTEM else {"system": None})
        used = [NEWER_KEYS[name] for name in NEWER_KEYS if _is_set(self, name)]
        vars(self)["version"] = max(used, default=1)
        return self

    @model_validator(mode="after")
    def _check_faults(self) -> Self:
        """Refuse simulated faults that the kind of panel cannot have."""
        foreign = MIRROR_KEYS if self.slm.traits.delays else CRYSTAL_KEYS
        if given := " and ".join(f"sim.{name}" for name in foreign if getattr(self.sim, name)):
            raise InputError(
                f'A panel with slm.modulation = "{self.slm.modulation}" has no such fault as '
                f"{given}. Leave that out, or change slm.modulation."
            )
        return self

    def model_dump(self, **options: Any) -> dict[str, Any]:
        """Return the tables as plain values, as a run stores them and as drivers get them.

        Unused keys that older releases lack are left out, so that those releases read the rest.

        Parameters
        ----------
        **options
            The options of pydantic's method of this name, such as ``exclude_none``.

        Returns
        -------
        dict
            Each table by its name, in SI units and pixels.
        """
        tables = super().model_dump(**options)
        for name in NEWER_KEYS:
            table, _, leaf = name.rpartition(".")
            if not _is_set(self, name):
                (tables.get(table) or {} if table else tables).pop(leaf, None)
        return tables


def foreign_keys(kind: str) -> tuple[str, ...]:
    """Return the tables and keys that only other kinds of system use."""
    others = (name for system in SYSTEMS.values() for name in system.keys)
    return tuple(dict.fromkeys(name for name in others if name not in SYSTEMS[kind].keys))


def _is_set(settings: Settings, name: str) -> bool:
    """Tell whether a table or a dotted key differs from its default."""
    table, _, leaf = name.rpartition(".")
    if (owner := getattr(settings, table) if table else settings) is None:
        return False
    return bool(getattr(owner, leaf) != type(owner).model_fields[leaf].default)


def _true_sizes(settings: Settings) -> dict[str, Table]:
    """Return [system] and [link] of a table at its true size, or raise if they are not as given."""
    system, given, link = settings.system, settings.link, defaults.true_link(dict(settings))
    assert system is not None
    missing = [name for name in SYSTEMS[system.kind].needed if name not in system.model_fields_set]
    # The default wavelength would give a real system that needs any length the wrong modes.
    if SYSTEMS[system.kind].needed and "wavelength" not in given.model_fields_set:
        missing.append("wavelength")
    if missing and settings.slm.driver != "sim":
        raise InputError(f"system.kind = {system.kind} needs {' and '.join(missing)} in [system].")
    for name in LINK_SIZES:
        stated = getattr(given, name)
        if name in given.model_fields_set and not math.isclose(stated, getattr(link, name)):
            own = f"system.{name}" in SYSTEMS[system.kind].keys
            raise InputError(
                f"link.{name} has no effect with system.kind = {system.kind}, whose sizes are in "
                f"[system] and in each device's aperture_radius. Leave out link.{name}"
                f"{f', and give system.{name}' * own}."
            )
    system = system.model_copy(update={"wavelength": link.wavelength})
    return {"system": system, "link": LinkSettings(**asdict(link))}


def kind_of_system(settings: Settings) -> str:
    """Return the settings' ``system.kind``, also if they have no [system]."""
    return settings.system.kind if settings.system else DEFAULT_SYSTEM


def has_link(settings: Settings) -> bool:
    """Tell whether the system is free space between two apertures, at any scale."""
    return SYSTEMS[kind_of_system(settings)].is_link


def system_of(settings: Settings) -> OpticalSystem:
    """Build the optical system that the settings describe."""
    return system_from(settings.model_dump())


def planes_of(settings: Settings) -> tuple[Plane, Plane]:
    """Return the transmit and receive planes of the settings' system, at their wavelength."""
    return system_of(settings).planes(settings.link.wavelength)


def link_of(settings: Settings, purpose: str, instead: str = "") -> Link:
    """Return the settings' link, or raise an error that says that ``purpose`` needs a link."""
    if not has_link(settings):
        raise InputError(
            f"{purpose} needs free space, and this bench's system.kind is "
            f"{kind_of_system(settings)}. Change that to link or free-space{instead}."
        )
    return settings.link.build()


def camera_band(settings: Settings) -> Band:
    """Return where an interferometer's field lies in the spectrum of the camera's frames."""
    camera = settings.camera
    if settings.receiver.traits.uses_sideband:
        return Band(camera.carrier_x, camera.carrier_y, camera.sideband.radius)
    far = planes_of(settings)[1]
    steepest = far.bandwidth * far.radius / camera.aperture_radius
    # Twice the steepest light leaves room for scattered light. The limit of 0.4 cycles per pixel
    # stays below the 0.5 that the pixels resolve.
    radius = camera.window or min(max(2 * steepest, defaults.ON_AXIS_WINDOW), 0.4)
    return Band(camera.carrier_x, camera.carrier_y, radius)
