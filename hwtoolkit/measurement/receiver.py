"""The interferometric receivers: show a hologram, take its frames, and project their field."""

from collections.abc import Callable
from functools import partial

import numpy as np

from hwtoolkit.errors import DeviceError, MeasurementError
from hwtoolkit.measurement.acquisition import grab_after
from hwtoolkit.measurement.bench import Bench
from hwtoolkit.measurement.exposure import (
    change_exposure,
    expose_for_reference,
    find_dark_level,
    hot_pixels,
    saturated,
)
from hwtoolkit.measurement.lighting import switch_light
from hwtoolkit.measurement.reader import FrameReader, camera_terms
from hwtoolkit.measurement.records import Flag, Reading
from hwtoolkit.optics.arrays import Complexes, Integers, Reals
from hwtoolkit.optics.hologram import Hologram
from hwtoolkit.optics.modes.base import ModeSet

_BLANK_FRAMES = 8
_HALVINGS = 8  # of an automatic exposure, for a frame that saturates
MOST_STUCK = 1e-3  # the share of pixels that may saturate with no signal, as hot ones do


class Interferometer:
    """Prepares the camera for a set of modes, then reads one hologram at a time.

    A blank hologram leaves the reference alone on the camera. Frames of that give its
    profile, which is divided out, and the noise, which is allowed for. An off-axis receiver
    then takes one frame for each hologram, and a phase-shifting one a series.

    Attributes:
        dark_level: the mean counts in the dark.
    """

    def __init__(self, bench: Bench, modes: ModeSet, blank: Hologram) -> None:
        settings, camera = bench.settings.camera, bench.camera
        self._slm, self._camera, self._blank, self._settings = bench.slm, camera, blank, settings
        terms = camera_terms(bench.calibration)
        self._reader = FrameReader(bench.settings, terms, modes, camera.shape, camera.origin)
        self.projector, sampler = self._reader.projector, self._reader.sampler
        self.aperture, self.band = self._reader.aperture, self._reader.band

        settled = self._slm.show(blank.levels)
        switch_light(bench.light, True)
        if settings.exposure is None:
            self._exposure = expose_for_reference(
                camera, settled, sampler.box, sampler.used, settings.dark_level or 0
            )
        else:
            self._exposure = change_exposure(camera, settings.exposure)
        dark = None
        if bench.light is not None and settings.dark_level is None:
            switch_light(bench.light, False)
            dark = self._blank_frames(settled).mean(axis=0)[sampler.box]
            switch_light(bench.light, True)
        frames = self._blank_frames(settled)
        self._noisy, self._last = np.count_nonzero(frames[0] != frames[1]) > 100, frames[-1]
        self._see_reference(frames[:, sampler.box[0], sampler.box[1]], dark)
        self._backgrounds = {self._exposure: self._reader.background(frames, self._exposure)}

    @property
    def references(self) -> dict[float, Reals]:
        """The mean frame with a blank SLM, for each exposure used so far."""
        return {exposure: seen.mean for exposure, seen in self._backgrounds.items()}

    def read(self, hologram: Hologram) -> Reading:
        """Show a hologram and measure what arrives."""
        return self.capture(hologram)()

    def capture(self, hologram: Hologram) -> Callable[[], Reading]:
        """The part of that which needs the devices. What it returns may run on any thread."""
        frame, exposure, clipped = self._expose(hologram)
        time = self._camera.clock.now()
        if exposure not in self._backgrounds:
            frames = self._blank_frames(self._slm.show(self._blank.levels))
            self._backgrounds[exposure] = self._reader.background(frames, exposure)
        if exposure != self._exposure:
            change_exposure(self._camera, self._exposure)
        background = self._backgrounds[exposure]
        return partial(self._reader.read, frame, background, exposure, time, clipped)

    def require_fringes(self, reading: Reading) -> None:
        """Raise unless the reading of a mode that is sure to arrive shows light that interferes."""
        power, reader = reading.projection.aperture_power, self._reader
        # The frame brightens by the signal's power whether it interferes or not.
        frame = reading.frame if reader.weights is None else reading.frame[:-1].mean(axis=0)
        added = (frame - self._backgrounds[reading.exposure].mean)[reader.sampler.box]
        light = reader.sampler.image(added, reader.points) @ self.projector.disk_area
        clipped = reading.flags & Flag.SATURATED
        if light / reading.exposure > 20 * max(power, reading.noise) and not clipped:
            raise MeasurementError(
                "Light arrives, but there are no fringes at the carrier "
                f"({reader.band.fx:g}, {reader.band.fy:g}). Unblock the reference and match the "
                "arms' lengths and polarisations, or let 'hwtoolkit calibrate' find the carrier."
            )
        if power < 0.5 * reading.noise:
            raise MeasurementError(
                "The signal is too weak to tell from noise. Check that the first order passes "
                "the iris and reaches the camera, and that the fringes lie at the camera's "
                "carrier; or raise the power or the exposure. 'hwtoolkit check' tells which."
            )

    def picture(self, reading: Reading) -> Complexes:
        """The received field across the aperture, ``[y, x]``, on an arbitrary scale."""
        return self._reader.picture(reading)

    def _expose(self, hologram: Hologram) -> tuple[Integers, float, bool]:
        """A frame or a series, its exposure, and whether it is saturated all the same."""
        weights, box = self._reader.weights, self._reader.sampler.box
        exposure, frames, shown = self._exposure, list[Integers](), None
        halvings = _HALVINGS if self._settings.exposure is None else 0
        spoiled = False
        while len(frames) < (1 if weights is None else len(weights)):
            if shown != len(frames):
                settled, shown = self._slm.show(hologram._stepped(len(frames))), len(frames)
            frames.append(self._new_frame(settled))
            clipped = saturated(self._camera.bit_depth, frames[-1][box][self._watched]).any()
            self._slm.confirm()
            if clipped and halvings:
                exposure = change_exposure(self._camera, exposure / 2)
                frames, halvings = [], halvings - 1
            elif clipped:
                spoiled = True
        return frames[0] if weights is None else np.array(frames), exposure, spoiled

    def _new_frame(self, settled: float) -> Integers:
        """Noise never repeats, so a frame that does comes from a camera that has frozen."""
        for _ in range(3):
            frame = grab_after(self._camera, settled)
            if not (self._noisy and np.array_equal(frame, self._last) and np.ptp(frame)):
                self._last = frame
                return frame
        raise DeviceError(
            "The camera has frozen: it gives the very same frame again and again. "
            "Check its cable, and open the bench again."
        )

    def _blank_frames(self, settled: float) -> Integers:
        return np.array([grab_after(self._camera, settled) for _ in range(_BLANK_FRAMES)])

    def _see_reference(self, boxes: Integers, dark_frame: Reals | None) -> None:
        """Give the reader the reference's profile, if it is fit for use."""
        sampler, depth = self._reader.sampler, self._camera.bit_depth
        counts = boxes.mean(axis=0, dtype=np.float32)
        hot, clipped = hot_pixels(depth, counts), saturated(depth, boxes.max(axis=0))
        if (clipped & ~hot)[sampler.used].mean() > MOST_STUCK:
            raise MeasurementError(
                "The reference alone saturates the camera. "
                "Dim it, shorten camera.exposure, or leave that key out to have it chosen."
            )
        self._watched = sampler.used & ~clipped & ~hot
        dark = self._settings.dark_level if dark_frame is None else dark_frame
        if dark is None:
            level = float(counts[self._watched].mean())
            dark = find_dark_level(self._camera, self._exposure, level, sampler.box, self._watched)
        self.dark_level = float(np.broadcast_to(dark, counts.shape)[self._watched].mean())
        counts -= dark
        noise = boxes[:, self._watched].std(axis=0).mean()
        if np.percentile(counts[self._watched], 99) < max(2, 3 * noise):
            raise MeasurementError(
                "There is no reference beam: with the SLM blank, the camera is dark. Unblock the "
                "reference, switch the laser on, or lengthen camera.exposure."
                + " See that [light] switches both arms."
                * (dark_frame is not None)
            )
        self._reader.set_reference(counts, self._exposure, ~clipped & ~hot)
