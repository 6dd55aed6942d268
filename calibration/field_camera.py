"""Launching any test beam, and measuring the complex field that arrives anywhere in the frame."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import ndimage

from hwtoolkit.calibration.beams import Beam, PlainBeams
from hwtoolkit.calibration.check.detection import DetectionCheck
from hwtoolkit.errors import MeasurementError
from hwtoolkit.measurement.acquisition.base import slm_pattern
from hwtoolkit.measurement.acquisition.exposure import shorten_exposure
from hwtoolkit.measurement.bench import Bench
from hwtoolkit.measurement.corrections import panel_encoder
from hwtoolkit.optics.arrays import Complexes, Integers, Reals, intensity
from hwtoolkit.optics.holograms.base import panel_levels
from hwtoolkit.optics.interferometry.offaxis import Band, Demodulator, Surface
from hwtoolkit.optics.interferometry.phase_shifting import combine, step_weights
from hwtoolkit.optics.pixels import hot_pixels, saturated, smoothed_reference

SteppedLevels = Callable[[int], Integers]  # gives the panel's grey levels for a phase step

_HALVINGS = 10  # of a saturated exposure; after that, the reference is down to about one count
_DIMMEST = 0.03  # of the reference's peak; below that, dividing by it would only raise noise


class BeamEncoder:
    """The encoder of test beams, with the corrections that the bench has when it is built.

    Attributes
    ----------
    slm, corrections
        The panel's table in the bench file, and the corrections that the holograms have.
    beams
        The kind of test beams that fits the bench.
    axes, blank
        The x and y of the pixels that a beam may use, and the pattern that launches nothing.
    """

    def __init__(self, bench: Bench, beams: PlainBeams) -> None:
        self.slm, self._steps = bench.settings.slm, bench.settings.receiver.phase_steps
        # Test beams need their amplitudes, whichever encoding the bench file chooses.
        shaping = self.slm.model_copy(update={"encoding": self.slm.traits.encoding})
        wavelength = bench.settings.link.wavelength
        self._encoder, _ = panel_encoder("slm", shaping, wavelength, bench.calibration, aimed=False)
        self.corrections, self.beams = self._encoder.corrections, beams
        self.axes, self.blank = self._encoder.axes, partial(panel_levels, self._encoder.blank())

    def pattern(self, beam: Beam) -> SteppedLevels:
        """Return the grey levels that launch a beam."""
        (x, y), bend = self._encoder.axes, self.beams.launch_bend
        along_x, along_y = (np.exp(-1j * bend * axis**2).astype("c8") for axis in (x, y))
        return self.launch(beam(x, y) * along_x * along_y[:, None])[0]

    def launch(self, wanted: Complexes) -> tuple[SteppedLevels, float]:
        """Return the grey levels that launch a field ``[y, x]`` on ``axes``, and their power."""
        hologram = self._encoder.encode(lambda *_: wanted[None], steps=self._steps)
        return partial(panel_levels, hologram), hologram.power


class FieldCamera:
    """An interferometer that measures the field over the whole frame, without knowing the aperture.

    Call ``tune`` to give it the carrier, before you ask for a spectrum or a field.

    Attributes
    ----------
    steps
        The number of phase steps for each pattern, which is 1 for an off-axis receiver.
    good
        The mask of the pixels that are neither hot nor saturated by the reference.
    reference
        The reference's smoothed counts above the dark, at the detection check's exposure.
    """

    def __init__(self, detection: DetectionCheck) -> None:
        self._bench, self._grabber = detection.bench, detection.grabber
        self._first_exposure, self._dark = detection.exposure, detection.dark
        camera, self._blank = self._bench.camera, detection.blank.mean
        self.steps = self._bench.settings.receiver.phase_steps
        self.good = ~hot_pixels(camera.bit_depth, self._blank)
        self.good &= ~saturated(camera.bit_depth, self._blank.astype(int))
        width = min(camera.shape) / 160  # pixels rms; more would flatten the reference's profile
        self.reference = smoothed_reference(self._blank - self._dark, self.good, width)
        self._amplitude = np.sqrt(np.maximum(self.reference, _DIMMEST * self.reference.max()))
        self._watched = self.good & (self.reference > _DIMMEST * self.reference.max())
        self._grabber.set_exposure(detection.exposure)

    def tune(self, band: Band) -> None:
        """Demodulate this band of the frames' spectrum from now on."""
        self.band, fill = band, self._bench.settings.camera.fill_factor
        self._demodulator = Demodulator(self._bench.camera.shape, band, fill)

    def beat(self, pattern: SteppedLevels) -> Reals | Complexes:
        """Show a pattern, and return what it adds to the frame, in counts per second.

        With phase steps, the result is the field times the conjugate of the reference.
        """
        frames, clipped = shorten_exposure(self._grabber, partial(self._take, pattern), _HALVINGS)
        if clipped:
            raise MeasurementError("A test pattern saturates the camera. Dim the signal arm.")
        exposure = self._grabber.exposure
        if self.steps > 1:
            return combine(frames, step_weights(self.steps)) / exposure
        blank = self._dark + (self._blank - self._dark) * (exposure / self._first_exposure)
        return np.asarray((frames[0] - blank) * self.good / exposure)

    def spectrum(self, pattern: SteppedLevels) -> Complexes:
        """Show a pattern, and return its field's spectrum. The overall phase drifts with time."""
        return self._demodulator.spectrum(self.beat(pattern))

    def mean_frequency(self, pattern: SteppedLevels) -> complex:
        """Show a pattern, and return its fringes' mean frequency fx + i fy, in cycles per pixel."""
        power = intensity(self.spectrum(pattern))
        # Noise would pull toward the window's middle, and hardly ever has ten times its median.
        floor = min(10 * np.median(power[self._demodulator.reach <= 1]), power.max() / 2)
        place = ndimage.center_of_mass(np.maximum(power - floor, 0) + 1e-30)
        fy, fx = (place - np.array(power.shape) // 2) / self._demodulator.padded
        return complex(self.band.fx + fx, self.band.fy + fy)

    def see(self, pattern: SteppedLevels) -> "MeasuredField":
        """Show a pattern, and return the field that it makes on the camera."""
        return MeasuredField(self._demodulator.surface(self.spectrum(pattern)), self._amplitude)

    def _take(self, pattern: SteppedLevels) -> tuple[list[Integers], bool]:
        """Return a pattern's frames up to the first saturated frame, and whether there is any."""
        frames, depth = [], self._bench.camera.bit_depth
        for step in range(self.steps + (self.steps > 1)):
            (capture,) = self._grabber.acquire([slm_pattern(pattern(step % self.steps))])
            frames.append(capture.values)
            # A few clipped pixels hardly change the field, and are not worth half of the signal.
            if saturated(depth, capture.values[self._watched]).mean() > 1e-4:
                return frames, True
        return frames, False


class MeasuredField:
    """A received field, divided by the reference's amplitude. Places are x + iy, in pixels."""

    def __init__(self, surface: Surface, amplitude: Reals) -> None:
        self._surface, self._amplitude, self.shape = surface, amplitude, amplitude.shape

    def at(self, places: Complexes) -> Complexes:
        """Return the field at these places in the frame."""
        where = places.imag, places.real
        reference = ndimage.map_coordinates(self._amplitude, where, order=1, mode="nearest")
        return np.asarray(self._surface.at(*where) / reference)

    def centroid(self) -> tuple[complex, complex]:
        """Return where a single beam lies, and its phase's mean slope in radians per pixel."""
        # The grid avoids the frame's edges, which ring. 160 points a side resolve a plain beam.
        y, x = (np.linspace(2, size - 4, min(size // 2, 160)) for size in self.shape)
        places = x + 1j * y[:, None]
        field = self.at(places)
        power = intensity(field)
        # Faint tails and the noise, which the median tells, would pull the centroid to the middle
        # of the frame. If the beam fills the frame, the median is no noise, and the core is used.
        weights = np.maximum(power - 0.02 * power.max() - 3 * np.median(power), 0)
        if not weights.any():
            weights = np.maximum(power - 0.3 * power.max(), 0)
        places, field, weights = (values[weights > 0] for values in (places, field, weights))
        slopes = (np.angle(np.sum(weights * self.at(places + step) / field)) for step in (1, 1j))
        return complex(np.average(places, weights=weights)), complex(*slopes)


def amplitude_ratio(spectrum: Complexes, parts: list[Complexes]) -> complex:
    """Return the second part's complex amplitude over the first's, in a mixture of two fields.

    Both parts are in one frame, so the interferometer's phase and the laser's power cancel.
    """
    columns = np.column_stack([part.ravel() for part in parts])
    first, second = np.linalg.lstsq(columns, spectrum.ravel())[0]
    return complex(second / first)
