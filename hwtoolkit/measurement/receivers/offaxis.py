"""The off-axis receiver: a tilted reference puts the field into a sideband of a single frame."""

from collections.abc import Sequence

from hwtoolkit.measurement.receivers.interferometer import Interferometer
from hwtoolkit.measurement.receivers.reconstruction import Background, FieldReconstructor
from hwtoolkit.optics.arrays import Complexes, Integers
from hwtoolkit.results.records import Flag


class OffAxisReconstructor(FieldReconstructor):
    """Recovers a field from the sideband of one frame, less the blank frames' sideband."""

    def demodulate(
        self, frames: Integers, background: Background, flags: Sequence[Flag]
    ) -> tuple[Complexes, Sequence[Flag]]:
        return self.sampler.frame_spectra(frames, background.spectrum), flags

    def noise_gains(self, blank_frames: int) -> tuple[float, float]:
        return 1.0, (blank_frames + 1) / (blank_frames - 1)


class OffAxisReceiver(Interferometer):
    """Takes one frame of each hologram."""

    reconstruction = OffAxisReconstructor
