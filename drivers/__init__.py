"""What an SLM, a camera and a power meter are, and how their drivers are found."""

from hwtoolkit.drivers.clock import Clock, VirtualClock
from hwtoolkit.drivers.interfaces import SLM, Camera, Channel, Frame, PowerMeter
from hwtoolkit.drivers.registry import DeviceConfig

__all__ = [
    "SLM",
    "Camera",
    "Channel",
    "Clock",
    "DeviceConfig",
    "Frame",
    "PowerMeter",
    "VirtualClock",
]
