"""The features of a GenICam camera that matter when pulses follow each other closely."""

from collections.abc import Iterable
from contextlib import suppress

from hwtoolkit.drivers.cameras.features import Features
from hwtoolkit.drivers.cameras.genicam import GenICamOptions

# Vendors' names for the highest frame rate in hertz that the present settings allow.
_RATES = (
    *("BslResultingAcquisitionFrameRate", "ResultingFrameRate", "ResultingFrameRateAbs"),
    "AcquisitionResultingFrameRate",
)
_READOUT_TIMES = ("SensorReadoutTime", "ReadoutTimeAbs")
# Vendors' names for the microseconds that a level must last before the selected line passes it on.
_FILTER_TIMES = ("LineDebouncerTime", "LineDebouncerTimeAbs", "BslInputFilterTime")
_SLOW_LINK = 1e8  # bytes a second; a gigabit link, which is the slowest in common use
# The seconds from a pulse to the start of a global shutter's exposure, if the camera does not tell.
# An optically isolated input and the sensor each take up to some tens of microseconds.
_START_DELAY = 50e-6
_MARGIN = 1.02  # a pulse at the very end of the read-out is lost if the two clocks differ at all


def allow_overlap(features: Features, options: GenICamOptions) -> None:
    """Let a pulse start an exposure while the frame before is read out, if the camera can."""
    name = "TriggerOverlap"
    if name not in options.features and features.writable(name):
        with suppress(Exception):
            features.set(name, "ReadOut")


def count_pulses(features: Features, options: GenICamOptions) -> bool:
    """Make CounterValue count the trigger's pulses, and tell whether the camera can.

    The counters are left alone if the bench file sets any of their features.
    """
    if any(name.startswith("Counter") for name in options.features):
        return False
    with suppress(Exception):  # a counter is only a further check
        for counter in features.choices("CounterSelector"):
            features.set("CounterSelector", counter)
            sources = features.choices("CounterEventSource")
            source = next((one for one in ("FrameTrigger", options.line) if one in sources), None)
            if source is None:
                continue
            if features.get("CounterEventSource") != source:
                features.set("CounterEventSource", source)
            if source == options.line and features.writable("CounterEventActivation"):
                features.set("CounterEventActivation", f"{options.edge.title()}Edge")
            return features.readable("CounterValue")
    return False


def frame_time(features: Features, exposure: float) -> float:
    """Return the fewest seconds from one frame to the next: the camera's figure, or an estimate."""
    rate = _first(features, _RATES)
    if not rate and features.readable("AcquisitionFrameRate"):
        rate = features.get("AcquisitionFrameRate", "max")
    seconds = 1 / rate if rate else exposure + _first(features, ["PayloadSize"]) / _SLOW_LINK
    return _MARGIN * max(seconds, exposure)


def exposure_lag(features: Features, options: GenICamOptions, frame: float) -> float:
    """Return the longest time in seconds from a pulse until the last row starts its exposure.

    A shutter that is not known to be global is taken to roll, for up to ``frame`` seconds.
    """
    delay = _first(features, ("TriggerDelay", "TriggerDelayAbs")) * 1e-6
    if options.line in features.choices("LineSelector") and features.writable("LineSelector"):
        features.set("LineSelector", options.line)
        delay += _first(features, _FILTER_TIMES) * 1e-6
    if options.shutter_delay is not None:
        return delay + options.shutter_delay
    delay += max(_first(features, ["BslExposureStartDelay"]) * 1e-6, _START_DELAY)
    modes = [features.get(n) for n in ("SensorShutterMode", "ShutterMode") if features.readable(n)]
    if "Global" in modes:
        return delay
    return delay + (_first(features, _READOUT_TIMES) * 1e-6 or frame)


def _first(features: Features, names: Iterable[str]) -> float:
    """Return the value of the first of these features that the camera has, or 0."""
    return next((float(features.get(name)) for name in names if features.readable(name)), 0.0)
