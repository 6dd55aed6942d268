"""A simulated bench: grey levels go in, camera counts come out. Open it by the name "sim"."""

from hwtoolkit.sim.devices import SimulatedCamera, SimulatedPowerMeter, SimulatedSLM

__all__ = ["SimulatedCamera", "SimulatedPowerMeter", "SimulatedSLM"]
