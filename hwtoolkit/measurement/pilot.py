"""Trying a bench with two known modes before it is trusted with the user's."""

import numpy as np

from hwtoolkit.errors import InputError
from hwtoolkit.measurement.bench import Bench
from hwtoolkit.measurement.clearance import check_receiver, check_transmitter
from hwtoolkit.measurement.receiver import OffAxisReceiver
from hwtoolkit.measurement.transmitter import Transmitter
from hwtoolkit.optics.modes.base import ModeSet
from hwtoolkit.optics.modes.prolate import svd_modes

_PATIENCE = 0.1  # seconds beyond the SLM's declared timing
_MOST_RISE = 0.02  # in power; 1 % of a pattern left over is -40 dB of crosstalk


def send_pilots(
    bench: Bench, transmitter: Transmitter, receiver: OffAxisReceiver
) -> tuple[float, list[str]]:
    """The bench's throughput, and warnings. The SLM must be blank. Raises if no light arrives.

    The pilots are the link's first two SVD modes. How much of the first crosses still air is
    known, so it tells the losses that all modes share. The second is a vortex.
    """
    plain, vortex = pilots = svd_modes(bench.link, 2)
    warnings = []

    hologram = transmitter.encode(plain, exact=True)
    prompt = receiver.read(hologram)
    bench.slm.clock.wait_until(bench.slm.clock.now() + _PATIENCE)
    late, last = receiver.read(hologram), receiver.read(hologram)
    receiver.require_fringes(last)
    first, second, third = (one.projection.aperture_power for one in (prompt, late, last))
    if min(second, third) - first > max(
        _MOST_RISE * third, 4 * abs(third - second), last.noise / 4
    ):
        warnings.append(
            f"A pattern had only {max(first, 0) / third:.0%} of its final power when the SLM "
            "should have settled, so each mode is mixed with the one before. Lengthen "
            "slm.latency or slm.settle_time."
        )

    throughput = bench.settings.camera.throughput
    if throughput is None:
        throughput = third / (hologram.power * plain.transmission**2)
        if last.flags or not _fit(bench, pilots[:1]):
            warnings.append(
                "The pilot mode was saturated, weak, or cut by the iris or the window, so the "
                "transfer matrix has an uncertain overall scale. Mend that, or set "
                "camera.throughput."
            )

    spectrum = receiver.read(transmitter.encode(vortex, exact=True)).projection.oam
    if spectrum[np.searchsorted(receiver.projector.charges, -1)] > 0.6:
        warnings.append(
            "A mode sent with charge +1 arrived with -1. Unless the channel does that, the image "
            "is mirrored or the sideband is the twin: change camera.mirror, or both signs of "
            "the camera's carrier."
        )
    return throughput, warnings


def _fit(bench: Bench, modes: ModeSet) -> bool:
    try:
        check_transmitter(bench.settings.slm, modes)
        check_receiver(bench.settings.camera, modes)
    except InputError:
        return False
    return True
