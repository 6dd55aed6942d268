"""Testing triggered sequences, whose faults no single frame shows."""

import numpy as np

from hwtoolkit.calibration.check.crosstalk import ready_interferometer
from hwtoolkit.calibration.check.findings import Finding
from hwtoolkit.errors import DeviceError
from hwtoolkit.measurement.acquisition.registry import open_acquisition
from hwtoolkit.measurement.bench import Bench
from hwtoolkit.optics.arrays import Complexes, intensity
from hwtoolkit.optics.modes.base import Modes
from hwtoolkit.results.records import Flag

_NAME = "sequences"
_MODES = 6  # which leaves three that are neither in a frame nor next to it
_LENGTH = 96  # patterns; they show a loss of one pulse in 40 nine times out of ten
_MOST_MIXED = 2e-4  # of a frame's power, or -37 dB, which would spoil a calibrated bench's floor
_BY_CHANCE = 4  # times what the other modes get from noise and jitter
_TOO_EARLY = (
    "The camera starts to expose before the panel is steady. Lengthen slm.settle_time, and redo "
    "any calibration's step 'timing'."
)
_TOO_LATE = (
    "The camera is still exposing when the next pattern comes. Lengthen "
    "camera.options.shutter_delay, or use a faster trigger input."
)
_CABLE = "Pulses were lost or false. That only costs time, but check the trigger cable."


def check_sequences(bench: Bench, modes: Modes) -> list[Finding]:
    """Send some modes singly and then in a sequence, and test that each frame holds only its own.

    A bench that takes no sequences gets no finding.
    """
    if open_acquisition(bench).block_size == 1:
        return []
    if len(modes) < _MODES:
        return [Finding(_NAME, "skipped", f"It needs {_MODES} test modes.")]
    receiver, order = ready_interferometer(bench, modes, modes.received), _shuffled()
    transmitter = receiver.transmitter
    launches = [transmitter.exact_launch(transmitter.sent, index) for index in range(_MODES)]
    singles = np.array([receiver.read(one).projection.coefficients for one in launches])
    blocks = receiver.plan(launches[index] for index in order)
    try:
        readings = [one for b in blocks for one in receiver.reconstruct(b, receiver.capture(b))]
    except DeviceError as error:
        return [Finding(_NAME, "failed", "A measurement would stop.", str(error))]
    frames = np.array([one.projection.coefficients for one in readings])
    before, after, others = _shares(singles, frames, order)
    if (most := max(before, after)) > _MOST_MIXED + _BY_CHANCE * others:
        side, remedy = ("before", _TOO_EARLY) if before > after else ("after", _TOO_LATE)
        seen = f"In a sequence, {most:.2%} of a frame's light is of the pattern {side} its own."
        return [Finding(_NAME, "failed", seen, remedy)]
    if repeated := sum(bool(one.flags & Flag.REPEATED) for one in readings):
        seen = f"{repeated} of {_LENGTH} patterns had to be played again."
        return [Finding(_NAME, "warning", seen, _CABLE)]
    return [Finding(_NAME, "ok", f"Each of {_LENGTH} patterns gave a frame of its own.")]


def _shuffled() -> list[int]:
    """Return the modes' numbers in a random order, in which any three in a row differ."""
    rng, order = np.random.default_rng(0), list[int]()
    for _ in range(_LENGTH):
        order.append(int(rng.choice([one for one in range(_MODES) if one not in order[-2:]])))
    return order


def _shares(singles: Complexes, frames: Complexes, order: list[int]) -> tuple[float, float, float]:
    """Return a frame's mean share of the mode before its own, of the next, and of any other."""
    singles = singles / np.linalg.norm(singles, axis=1, keepdims=True)
    powers = intensity(np.linalg.lstsq(singles.T, frames[1:-1].T)[0])
    shares, places = powers / powers.sum(axis=0), np.arange(len(order) - 2)
    before, own, after = (shares[order[n : len(places) + n], places].mean() for n in range(3))
    return float(before), float(after), float(1 - before - own - after) / (_MODES - 3)
