"""The lookup of drivers by name, through the entry point groups ``hwtoolkit.<kind>``."""

import signal
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.metadata import entry_points
from typing import Any
from weakref import ref

from hwtoolkit.drivers.interfaces import SLM, Camera, Channel, Device, Light, PowerMeter
from hwtoolkit.errors import DeviceError, InputError, suggest

# For each device's table of a bench file: its kind, and the class of that kind. The light
# opens first, so that it is made safe if another device fails to open.
ROLES: dict[str, tuple[str, type[Device]]] = {
    "light": ("light", Light),
    "slm": ("slm", SLM),
    "camera": ("camera", Camera),
    "screen_slm": ("slm", SLM),
    "receive_slm": ("slm", SLM),
    "channel": ("channel", Channel),
    "power_meter": ("power_meter", PowerMeter),
}
# The key in ``DeviceConfig.shared`` of a weak reference to the modulator that triggers the camera.
PULSE_SOURCE = f"{__name__} pulse source"


@dataclass(frozen=True)
class DeviceConfig:
    """The configuration that a driver receives when its device is opened.

    Parameters
    ----------
    settings : mapping
        The device's own table of the bench file, in SI units, with every default filled in.
        ``settings["options"]`` holds the keys that only the driver knows.
    bench : mapping
        All tables of the bench file by name, also in SI units and with their defaults. For example,
        ``bench["link"]["wavelength"]`` is the wavelength in metres.
    seed : int
        The seed for a device that draws random numbers.
    shared : dict
        A dictionary that all devices of one bench receive. Devices keep shared resources in it,
        such as a vendor's library.
    role : str
        The name of the device's own table, such as "slm" or "receive_slm".
    adopted : object or None
        Another library's open device, from ``open_bench(objects=...)``. Only a driver whose class
        attribute ``adopts`` is true receives such an object.
    """

    settings: Mapping[str, Any]
    bench: Mapping[str, Any]
    seed: int = 0
    shared: dict[str, Any] = field(default_factory=dict)
    role: str = ""
    adopted: Any = None


@dataclass(frozen=True)
class Attached:
    """A device that a driver's static method ``attached(network)`` has found.

    Parameters
    ----------
    description : str
        The text that ``hwtoolkit devices`` prints for the device.
    options : mapping
        The driver's options that select this device in a bench file.
    """

    description: str
    options: Mapping[str, Any] = field(default_factory=dict)


def driver_names(kind: str) -> list[str]:
    """Return the sorted names of the installed drivers for one kind of device."""
    names = sorted(entry_points(group=f"hwtoolkit.{kind}").names)
    if not names:
        raise DeviceError(
            f"No {kind} drivers are registered, so this hwtoolkit is not installed in this "
            "Python. Run 'python -m pip install .' in its folder."
        )
    return names


def load_driver(kind: str, name: str) -> Any:
    """Import and return the class or function that a driver's entry point names."""
    try:
        return entry_points(group=f"hwtoolkit.{kind}")[name].load()
    except (ImportError, OSError, AttributeError) as error:
        raise DeviceError(
            f"The {kind} driver {name!r} could not be loaded: {error}. "
            "Install what it needs, and check its entry point."
        ) from error


def open_driver(config: DeviceConfig) -> Device:
    """Open a device with the driver that ``config.settings["driver"]`` names."""
    name, (kind, interface) = config.settings["driver"], ROLES[config.role]
    if name not in (installed := driver_names(kind)):
        raise InputError(
            f"{config.role}.driver: {name!r} is not installed. {suggest(name, installed)}"
        )
    factory = load_driver(kind, name)
    if config.adopted is not None and not getattr(factory, "adopts", False):
        raise InputError(
            f"The {kind} driver {name!r} takes no object. Set {config.role}.driver to one that "
            'does, such as "slmsuite" or "micromanager".'
        )
    on_ctrl_c = signal.getsignal(signal.SIGINT)
    try:
        device = factory(config)
    finally:
        # harvesters puts in a handler that swallows Ctrl-C for good, which would leave a laser on.
        if on_ctrl_c is not None and signal.getsignal(signal.SIGINT) is not on_ctrl_c:
            signal.signal(signal.SIGINT, on_ctrl_c)
    if not isinstance(device, interface):
        raise DeviceError(
            f"The {kind} driver {name!r} gave a {type(device).__name__}. "
            f"Derive it from hwtoolkit.drivers.{interface.__name__}."
        )
    if config.role == "slm":
        config.shared[PULSE_SOURCE] = ref(device)
    return device
