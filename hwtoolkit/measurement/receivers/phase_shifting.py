"""The phase-shifting receiver: the hologram steps the field's phase against the reference."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from hwtoolkit.measurement.readings import Reading
from hwtoolkit.measurement.receivers.interferometer import Interferometer
from hwtoolkit.measurement.receivers.reconstruction import Background, FieldReconstructor
from hwtoolkit.optics.arrays import Complexes, Integers, intensity
from hwtoolkit.optics.interferometry.phase_shifting import combine, is_bent, step_weights
from hwtoolkit.results.records import Flag

_MOST_DRIFT = 1.0  # radians over a series; the closing frame allows only for a slow, even drift
_MOST_CHANGE = 0.02  # of the field's power over a series, beyond that drift and the noise


class PhaseShiftingReconstructor(FieldReconstructor):
    """Recovers a field from a weighted sum of frames ``[step, y, x]``."""

    @cached_property
    def _weights(self) -> Complexes:
        return step_weights(self.settings.receiver.steps, self.closed)

    def demodulate(
        self, frames: Integers, background: Background, flags: Sequence[Flag]
    ) -> tuple[Complexes, Sequence[Flag]]:
        boxes = frames[..., self.sampler.box[0], self.sampler.box[1]]
        found = [self._series(box, background, own) for box, own in zip(boxes, flags, strict=True)]
        return np.array([spectrum for spectrum, _ in found]), [own for _, own in found]

    def _series(
        self, pixels: Integers, background: Background, flags: Flag
    ) -> tuple[Complexes, Flag]:
        beat, clipped = combine(pixels, self._weights), Flag.SATURATED in flags
        spectrum = self.sampler.spectrum(beat)
        if self.closed and self._changed(pixels, beat, spectrum, background):
            return spectrum, flags | Flag.UNSTEADY
        # Three steps fit any sine, so only four or more can show a bent response.
        bent = self.closed and not clipped and len(pixels) > 4 and is_bent(pixels[:-1])
        return spectrum, flags | Flag.NONLINEAR if bent else flags

    def noise_gains(self, blank_frames: int) -> tuple[float, float]:
        return float(intensity(self._weights).sum()), blank_frames / (blank_frames - 1)

    def _changed(
        self, pixels: Integers, beat: Complexes, signal: Complexes, background: Background
    ) -> bool:
        """Tell whether a series' last frame differs from its first by more than a slow drift."""
        change = self.sampler.spectrum(pixels[-1].astype(np.float32) - pixels[0])
        turned = self.sampler.spectrum(2 * beat.imag)
        drift = float(np.vdot(turned, change).real / (np.vdot(turned, turned).real + 1e-30))
        noise = 2 * background.rim_noise[1] / intensity(self._weights).sum()
        rest = intensity(change - drift * turned).sum() - 1.5 * noise
        return bool(abs(drift) > _MOST_DRIFT or rest > 2 * _MOST_CHANGE * intensity(signal).sum())


class PhaseShiftingReceiver(Interferometer):
    """Takes a frame at each phase step of a hologram, and then the first step again."""

    reconstruction = PhaseShiftingReconstructor

    def smear(self, reading: Reading) -> float:
        """Estimate the error from what the steps hold beyond a sine, an even drift, and noise."""
        assert reading.frame is not None
        sampler, steps = self.reconstructor.sampler, len(reading.frame) - 1
        pixels = reading.frame[:, sampler.box[0], sampler.box[1]]
        weights = step_weights(steps)
        angles = 2 * np.pi * np.arange(steps + 1) / steps
        sine = np.column_stack([np.ones(steps + 1), np.cos(angles), np.sin(angles)])
        beyond = null_space(sine.T).T
        rest = np.array([sampler.spectrum(combine(pixels, row.astype("c8"))) for row in beyond])
        # Three steps leave one spare frame, which cannot tell an even drift from an uneven one.
        if len(beyond) > 1:
            beat, turning = combine(pixels, weights), beyond @ (angles * np.exp(1j * angles))
            even = np.array([sampler.spectrum((one * beat).imag) for one in turning])
            rest -= even * (np.vdot(even, rest).real / (np.vdot(even, even).real + 1e-30))
        # Each spare frame shows an error like that which the steps' weights let into the field.
        error = intensity(rest).sum() * intensity(weights).sum()
        # Half as much noise again is allowed for the error of its estimate.
        error = max(error - 1.5 * len(beyond) * reading.spectrum_noise, 0) / max(len(beyond) - 1, 1)
        return float(error / max(reading.sideband_power, 1e-300))
