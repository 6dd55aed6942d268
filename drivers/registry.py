"""Finding drivers by name, through the entry point groups ``hwtoolkit.<kind>``."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.metadata import entry_points
from typing import Any

from hwtoolkit.drivers.interfaces import SLM, Camera, Channel, Device, PowerMeter
from hwtoolkit.errors import DeviceError, InputError, suggest

# For each device's table of a bench file: its kind, and the class of that kind.
ROLES: dict[str, tuple[str, type[Device]]] = {
    "slm": ("slm", SLM),
    "camera": ("camera", Camera),
    "screen_slm": ("slm", SLM),
    "channel": ("channel", Channel),
    "power_meter": ("power_meter", PowerMeter),
}


@dataclass(frozen=True)
class DeviceConfig:
    """What a driver's entry point is called with.

    Attributes:
        settings: the device's own table of the bench file, in SI units, with every default
            filled in. ``settings["options"]`` holds the keys that only the driver knows.
        bench: all the tables, likewise.
        seed: for a device that draws random numbers.
        shared: one dictionary for each bench, where devices that share something keep it.
        role: the name of the device's own table, which tells two SLMs apart.
    """

    settings: Mapping[str, Any]
    bench: Mapping[str, Any]
    seed: int = 0
    shared: dict[str, Any] = field(default_factory=dict)
    role: str = ""


def open_device(config: DeviceConfig) -> Device:
    """Open the driver that ``config.settings["driver"]`` names, for one of the ``ROLES``."""
    name, (kind, interface) = config.settings["driver"], ROLES[config.role]
    installed = entry_points(group=f"hwtoolkit.{kind}")
    if not installed:
        raise DeviceError(
            "No drivers are registered, so hwtoolkit is not installed in this Python. "
            "Run 'python -m pip install .' in its folder."
        )
    if name not in installed.names:
        raise InputError(
            f"{config.role}.driver: {name!r} is not installed. {suggest(name, installed.names)}"
        )
    try:
        factory = installed[name].load()
    except (ImportError, OSError) as error:
        raise DeviceError(
            f"The {kind} driver {name!r} could not be loaded: {error}. Install what it needs."
        ) from error
    device = factory(config)
    if not isinstance(device, interface):
        raise DeviceError(
            f"The {kind} driver {name!r} gave a {type(device).__name__}. "
            f"Derive it from hwtoolkit.drivers.{interface.__name__}."
        )
    return device
