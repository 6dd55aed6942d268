"""Pytest classes that test whether a driver does what every driver must do.

Derive a test class from the contract for your kind of device. Give the class a fixture
``open_device``, which returns a function that opens your device::

    class TestLabCamera(CameraContract):
        @pytest.fixture
        def open_device(self):
            return lambda: hwtoolkit.open_device("camera", "bench.toml")

The tests drive the real device: they show patterns, and they switch a light on.
"""

from hwtoolkit.drivers.device_contracts import (
    CameraContract,
    ChannelContract,
    LightContract,
    PowerMeterContract,
    SLMContract,
)
from hwtoolkit.drivers.sequence_contracts import SequenceSLMContract, TriggeredCameraContract

__all__ = [
    "CameraContract",
    "ChannelContract",
    "LightContract",
    "PowerMeterContract",
    "SLMContract",
    "SequenceSLMContract",
    "TriggeredCameraContract",
]
