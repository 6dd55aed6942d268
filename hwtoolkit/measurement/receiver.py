"""The off-axis receiver: shows a hologram, takes a frame, and projects the field in it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from hwtoolkit.errors import InputError, MeasurementError
from hwtoolkit.measurement.acquisition import grab_after
from hwtoolkit.measurement.bench import Bench
from hwtoolkit.measurement.clearance import check_receiver
from hwtoolkit.measurement.exposure import expose_for_reference, saturated
from hwtoolkit.measurement.records import Flag
from hwtoolkit.optics.arrays import Complexes, Integers, Reals, intensity
from hwtoolkit.optics.geometry import Placement
from hwtoolkit.optics.hologram import Hologram
from hwtoolkit.optics.modes.base import ModeSet
from hwtoolkit.optics.projection import Projection, Projector
from hwtoolkit.optics.sampler import ApertureSampler

_BLANK_FRAMES = 8
_HALVINGS = 8  # of an automatic exposure, for a frame that saturates
_MOST_STUCK = 1e-3  # the share of pixels that may saturate with no signal, as hot ones do
_MOST_NOISE = 0.25  # of the signal's power; its own uncertainty would then move an efficiency
_HIGHEST_FLOOR = 1e-3  # the crosstalk that noise alone may cause: -30 dB
_MOST_ON_RIM = 3e-3


@dataclass(frozen=True, eq=False)
class Reading:
    """What one frame showed. Powers are in counts per second, times link area.

    Attributes:
        noise_per_mode: the noise's power that falls on any one mode.
        time: when the frame arrived, on the bench's clock.
    """

    projection: Projection
    noise_per_mode: float
    flags: Flag
    exposure: float
    time: float
    frame: Integers
    spectrum: Complexes


@dataclass(frozen=True, eq=False)
class _Background:
    """What the camera sees at one exposure while the SLM is blank."""

    mean: Reals
    noise: float
    noise_per_mode: float
    rim_noise: Reals


class OffAxisReceiver:
    """Prepares the camera for a set of modes, then reads one hologram at a time.

    A blank hologram leaves the reference alone on the camera. Frames of that give its
    profile, which is divided out, and the noise, which is allowed for.
    """

    def __init__(self, bench: Bench, modes: ModeSet, blank: Hologram) -> None:
        settings = bench.settings.camera
        self._slm, self._camera, self._blank = bench.slm, bench.camera, blank
        self._settings = settings
        check_receiver(settings, modes.link, modes.modes)
        self._sampler = sampler = ApertureSampler(
            bench.camera.shape,
            _aperture(bench),
            settings.sideband,
            modes.link.receive_radius,
            settings.fill_factor,
        )
        self.projector = Projector(modes, sampler.disk)
        self._count = len(modes)

        settled = self._slm.show(blank.levels)
        if settings.exposure is None:
            self._exposure = expose_for_reference(
                self._camera, settled, sampler.box, sampler.used, settings.dark_level
            )
        else:
            self._exposure = self._camera.set_exposure(settings.exposure)
        frames = self._blank_frames(settled)
        self._watched = sampler.used & ~saturated(self._camera, frames.max(axis=0)[sampler.box])
        self._reference = self._reference_amplitude(frames)
        self._reference_on_nodes = sampler.image(self._reference)
        self._backgrounds = {self._exposure: self._background(frames, self._exposure)}

    @property
    def references(self) -> dict[float, Reals]:
        """The mean frame with a blank SLM, for each exposure used so far."""
        return {exposure: seen.mean for exposure, seen in self._backgrounds.items()}

    def read(self, hologram: Hologram) -> Reading:
        """Show a hologram and measure what arrives."""
        frame, exposure, clipped = self._expose(hologram)
        time = self._camera.clock.now()
        if exposure not in self._backgrounds:
            frames = self._blank_frames(self._slm.show(self._blank.levels))
            self._backgrounds[exposure] = self._background(frames, exposure)
        if exposure != self._exposure:
            self._camera.set_exposure(self._exposure)
        background, box = self._backgrounds[exposure], self._sampler.box

        spectrum = self._sampler.spectrum(frame[box] - background.mean[box])
        projection = self.projector.project(self._field(spectrum, exposure), background.noise)
        per_mode = background.noise_per_mode

        flags = Flag.SATURATED if clipped else Flag(0)
        floor = per_mode * self._count
        if max(background.noise / _MOST_NOISE, floor / _HIGHEST_FLOOR) > projection.power:
            flags |= Flag.WEAK
        on_rim, in_window = self._sampler.rim_power(spectrum) - background.rim_noise
        if on_rim > _MOST_ON_RIM * abs(in_window) + 0.3 * background.rim_noise[0]:
            flags |= Flag.WIDE
        return Reading(projection, per_mode, flags, exposure, time, frame, spectrum)

    def prove_light(self, reading: Reading) -> float:
        """The power in the whole aperture, for a reading of a mode that is sure to arrive.

        Raises unless that reading shows light, and the light interferes.
        """
        sampler, area = self._sampler, self._sampler.disk.area
        background = self._backgrounds[reading.exposure]
        noise = background.noise * area.sum() / self.projector.area.sum()
        power = (intensity(self._field(reading.spectrum, reading.exposure)) * area).sum() - noise
        # The frame brightens by the signal's power whether it interferes or not.
        added = sampler.image((reading.frame - background.mean)[sampler.box])
        light = (added * area).sum() / reading.exposure
        if light > 20 * max(power, noise) and not reading.flags & Flag.SATURATED:
            raise MeasurementError(
                "Light arrives, but there are no fringes at the carrier "
                f"({self._settings.carrier_x:g}, {self._settings.carrier_y:g}). Unblock the "
                "reference, match the arms' lengths and polarisations, or correct the camera's "
                "carrier: hwtoolkit.calibration.find_sideband reads it from a frame."
            )
        if power < 0.5 * noise:
            raise MeasurementError(
                "The signal is too weak to tell from noise. Check that the first order passes "
                "the iris and reaches the camera, that the fringes lie at the camera's carrier, "
                "and that slm.latency is long enough; or raise the power or the exposure."
            )
        return float(power)

    def picture(self, reading: Reading) -> Complexes:
        """The received field across the aperture, ``[y, x]``, on an arbitrary scale."""
        return self._sampler.picture(reading.spectrum, self._reference * reading.exposure)

    def _expose(self, hologram: Hologram) -> tuple[Integers, float, bool]:
        """A frame, its exposure, and whether it is saturated all the same."""
        settled = self._slm.show(hologram.levels)
        exposure = self._exposure
        halvings = _HALVINGS if self._settings.exposure is None else 0
        while True:
            frame = grab_after(self._camera, settled)
            clipped = bool(
                (saturated(self._camera, frame[self._sampler.box]) & self._watched).any()
            )
            if not (clipped and halvings):
                return frame, exposure, clipped
            exposure = self._camera.set_exposure(exposure / 2)
            halvings -= 1

    def _blank_frames(self, settled: float) -> Integers:
        return np.array([grab_after(self._camera, settled) for _ in range(_BLANK_FRAMES)])

    def _field(self, spectrum: Complexes, exposure: float) -> Complexes:
        return np.asarray(self._sampler.field(spectrum) / (self._reference_on_nodes * exposure))

    def _reference_amplitude(self, frames: Integers) -> Reals:
        """|R| over the sampler's box, in root counts per second, if it is fit for use."""
        sampler = self._sampler
        if 1 - self._watched.sum() / sampler.used.sum() > _MOST_STUCK:
            raise MeasurementError(
                "The reference alone saturates the camera. "
                "Dim it, shorten camera.exposure, or leave that key out to have it chosen."
            )
        boxes = frames[:, sampler.box[0], sampler.box[1]]
        counts = boxes.mean(axis=0) - self._settings.dark_level
        counts[sampler.used & ~self._watched] = np.median(counts)
        counts = ndimage.gaussian_filter(
            counts, self._settings.aperture_radius / 64, mode="nearest"
        )
        inside = sampler.image(counts)
        if inside.max() < max(2, 3 * boxes.std(axis=0).mean()):
            raise MeasurementError(
                "There is no reference beam: with the SLM blank, the camera is dark. Unblock the "
                "reference, switch the laser on, or lengthen camera.exposure."
            )
        if inside.min() < 0.01 * inside.max():
            raise MeasurementError(
                "The reference beam does not cover the receive aperture: in places it is below "
                "1 % of its peak. Widen or centre it, and check camera.dark_level."
            )
        return np.asarray(np.sqrt(np.maximum(counts, inside.min()) / self._exposure))

    def _background(self, frames: Integers, exposure: float) -> _Background:
        sampler, area = self._sampler, self.projector.area
        mean = frames.mean(axis=0, dtype=np.float32)
        spectra = [sampler.spectrum((frame - mean)[sampler.box]) for frame in frames]
        # These frames are part of the mean and later ones are not, so they scatter less.
        scale = (len(frames) + 1) / (len(frames) - 1) / len(frames)
        noise = scale * sum((intensity(self._field(s, exposure)) * area).sum() for s in spectra)
        rim_noise = scale * np.sum([sampler.rim_power(spectrum) for spectrum in spectra], axis=0)
        in_window = math.pi * self._settings.sideband.radius**2
        rounding = in_window / 12 * (area / (self._reference_on_nodes * exposure) ** 2).sum()
        if noise > 2 * rounding:
            return _Background(mean, float(noise), float(noise / sampler.cells), rim_noise)
        # With too little noise to dither it, rounding to whole counts follows the fringes' own
        # shape, so all of it may fall on the modes.
        return _Background(mean, float(rounding), float(rounding / self._count), rim_noise)


def _aperture(bench: Bench) -> Placement:
    """The receive aperture in a frame's pixels. The bench file has it in the sensor's."""
    settings, (rows, columns), (top, left) = (
        bench.settings.camera,
        bench.camera.shape,
        bench.camera.origin,
    )
    x = (columns - 1) / 2 if settings.center_x is None else settings.center_x - left
    y = (rows - 1) / 2 if settings.center_y is None else settings.center_y - top
    aperture = Placement(x, y, settings.aperture_radius, settings.rotation, settings.mirror)
    if not aperture.fits((rows, columns)):
        raise InputError(
            f"The receive aperture reaches past the frame of {columns} x {rows} pixels. "
            "Correct camera.aperture_radius, camera.center_x and camera.center_y."
        )
    return aperture
