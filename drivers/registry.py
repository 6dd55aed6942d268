"""Finding drivers by name, through the entry point groups ``hwtoolkit.<kind>``."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.metadata import entry_points
from typing import Any

from hwtoolkit.drivers.interfaces import SLM, Camera, Device, PowerMeter
from hwtoolkit.errors import DeviceError, InputError, suggest

KINDS: dict[str, type[Device]] = {"slm": SLM, "camera": Camera, "power_meter": PowerMeter}


@dataclass(frozen=True)
class DeviceConfig:
    """What a driver's entry point is called with.

    Attributes:
        settings: the device's own table of the bench file, in SI units, with every default
            filled in. ``settings["options"]`` holds the keys that only the driver knows.
        bench: all the tables, likewise.
        seed: for a device that draws random numbers.
        shared: one dictionary for each bench, where devices that share something keep it.
    """

    settings: Mapping[str, Any]
    bench: Mapping[str, Any]
    seed: int = 0
    shared: dict[str, Any] = field(default_factory=dict)


def open_device(kind: str, config: DeviceConfig) -> Device:
    """Open the driver of one of the ``KINDS`` that ``config.settings["driver"]`` names."""
    name = config.settings["driver"]
    installed = entry_points(group=f"hwtoolkit.{kind}")
    if not installed:
        raise DeviceError(
            "No drivers are registered, so hwtoolkit is not installed in this Python. "
            "Run 'python -m pip install .' in its folder."
        )
    if name not in installed.names:
        raise InputError(
            f"{kind}.driver: {name!r} is not installed. {suggest(name, installed.names)}"
        )
    try:
        factory = installed[name].load()
    except (ImportError, OSError) as error:
        raise DeviceError(
            f"The {kind} driver {name!r} could not be loaded: {error}. Install what it needs."
        ) from error
    device = factory(config)
    if not isinstance(device, KINDS[kind]):
        raise DeviceError(
            f"The {kind} driver {name!r} gave a {type(device).__name__}. "
            f"Derive it from hwtoolkit.drivers.{KINDS[kind].__name__}."
        )
    return device
