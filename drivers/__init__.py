"""The interfaces that a driver implements: SLM, camera, power meter, light and channel.

``docs/new-driver.md`` shows how to write and register a driver.
"""

from hwtoolkit.drivers.clock import Clock, VirtualClock
from hwtoolkit.drivers.interfaces import SLM, Camera, Channel, Frame, Light, PowerMeter
from hwtoolkit.drivers.registry import Attached, DeviceConfig
from hwtoolkit.drivers.sequences import Burst, SequenceSLM, TriggeredCamera

__all__ = [
    "SLM",
    "Attached",
    "Burst",
    "Camera",
    "Channel",
    "Clock",
    "DeviceConfig",
    "Frame",
    "Light",
    "PowerMeter",
    "SequenceSLM",
    "TriggeredCamera",
    "VirtualClock",
]
