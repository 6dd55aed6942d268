"""Trying a few modes on a bench in still air, to see how good it is."""

import numpy as np

from hwtoolkit.errors import InputError
from hwtoolkit.measurement.bench import Bench
from hwtoolkit.measurement.emulation import AirControl
from hwtoolkit.measurement.lighting import switch_light
from hwtoolkit.measurement.receiver import Interferometer
from hwtoolkit.measurement.records import Flag
from hwtoolkit.measurement.transmitter import Transmitter
from hwtoolkit.optics.arrays import Reals
from hwtoolkit.optics.link import Link
from hwtoolkit.optics.modes.base import ModeSet
from hwtoolkit.optics.modes.prolate import svd_modes


def carried_modes(link: Link, most: int, least_amplitude: float) -> ModeSet:
    """The first SVD modes that the link carries that well, and at least two."""
    modes = svd_modes(link, most)
    return modes[: max(sum(mode.transmission > least_amplitude for mode in modes), 2)]


def try_modes(bench: Bench, modes: ModeSet) -> tuple[Reals, Flag]:
    """Their crosstalk with the bench's calibration, if any, and all that was flagged."""
    transmitter = Transmitter(bench.settings, modes, bench.seed, bench.calibration)
    return read_modes(transmitter, Interferometer(bench, modes, transmitter.blank()), modes)


def read_modes(
    transmitter: Transmitter, receiver: Interferometer, modes: ModeSet
) -> tuple[Reals, Flag]:
    """The same with a receiver that is ready."""
    readings = [receiver.read(transmitter.encode(mode, exact=True)) for mode in modes]
    flags = Flag(int(np.bitwise_or.reduce([reading.flags for reading in readings])))
    return np.column_stack([reading.projection.crosstalk for reading in readings]), flags


def prepare_still_air(bench: Bench) -> None:
    """Still the link and light it, or raise if the bench cannot be calibrated."""
    if bench.settings.receiver.kind == "projection":
        raise InputError(
            "Calibrating needs a reference beam. Set one up for the time, with receiver.kind = "
            "'off-axis': a projection then uses the SLM's corrections. Or use the vendor's "
            "files, and 'hwtoolkit lut'."
        )
    if not (air := AirControl(bench)).can_still:
        raise InputError(
            "The bench file has turbulence in the link, and no [channel] to still it. It would "
            "be calibrated away. Switch it off, and leave its strength out for this command, as "
            "in --set turbulence.cn2=auto."
        )
    air.select(None)
    switch_light(bench.light, True)
