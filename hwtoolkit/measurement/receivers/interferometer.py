"""What the receivers with a reference beam share: exposure, background, pilots and checks."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import islice
from operator import or_

import numpy as np

from hwtoolkit.errors import DeviceError, InputError, MeasurementError
from hwtoolkit.measurement.acquisition.base import Capture, HologramPattern, Pattern, slm_pattern
from hwtoolkit.measurement.acquisition.exposure import (
    expose_for_reference,
    find_dark_level,
    shorten_exposure,
)
from hwtoolkit.measurement.bandwidth_checks import check_transmitter
from hwtoolkit.measurement.bench import Bench, switch_light
from hwtoolkit.measurement.likeness import same_field
from hwtoolkit.measurement.loss import calibrated_throughput
from hwtoolkit.measurement.passband import bench_pilots
from hwtoolkit.measurement.photometry import Photometer
from hwtoolkit.measurement.readings import Launch, Photometry, Reading
from hwtoolkit.measurement.receivers.base import PATIENCE, Block, Receiver
from hwtoolkit.measurement.receivers.reconstruction import FieldReconstructor, check_window
from hwtoolkit.measurement.transmitter import Transmitter
from hwtoolkit.optics.arrays import Complexes, Integers, Reals
from hwtoolkit.optics.modes.basis import Basis
from hwtoolkit.optics.pixels import hot_pixels, saturated
from hwtoolkit.results.calibration import camera_terms
from hwtoolkit.results.records import Flag
from hwtoolkit.settings.bench import Settings

MOST_STUCK = 1e-3  # the share of pixels that may saturate with no signal, as hot ones do
BLANK_FRAMES = 8  # their mean then adds only an eighth to the noise of each frame
_HALVINGS = 8  # of an automatic exposure; after that the reference is down to a few counts
_HELD_BLOCKS = 32  # so that taking a block twice costs 3 %, and a flash is soon forgotten
_MOST_CHANGE = 0.25  # of the reference's brightness, which is more than a laser drifts
_POOREST_FRINGES = 20  # the signal's light over what its fringes account for: 22 % contrast
_LONGEST_QUEUE = 16  # frames; drivers keep 4 to 16 buffers by default
_SAMPLES = 1000  # pixels, whose mean tells a frame's brightness to a few per cent
_LIT_CORNERS = 0.05  # of the reference's mean; in less light, the dark level's error would count
_SURE_GAIN = 1e-4  # the variance of a frame's gain at which its power is known to 2 %
_RISE_TRIES = 3  # a slow SLM is slow every time, and scintillation only looks so now and then
_MOST_RISE = 0.02  # in power; 1 % of a pattern left over is -40 dB of crosstalk
_MIXED_UP = Flag.WEAK | Flag.UNSTEADY | Flag.DISTURBED  # as when frames are taken for later frames


class Interferometer(Receiver):
    """A receiver whose camera sees the field and a reference beam together.

    A blank hologram leaves the reference alone on the camera. Frames of that give the reference's
    profile, which is divided out, and the noise, which is allowed for.

    Attributes
    ----------
    reconstruction
        The class that turns this receiver's frames into a field, live or stored.
    reconstructor
        Its instance for this bench and basis.
    """

    reconstruction: type[FieldReconstructor]
    mirror_remedy = (
        "image is mirrored or the sideband is the twin: change camera.mirror, or both signs of "
        "the camera's carrier; or run 'hwtoolkit calibrate'."
    )

    def __init__(self, bench: Bench, received: Basis, transmitter: Transmitter) -> None:
        super().__init__(bench, received, transmitter)
        self._camera, self._settings = bench.camera, bench.settings.camera
        terms, region = camera_terms(bench.calibration), (bench.camera.shape, bench.camera.origin)
        self.reconstructor = self.reconstruction(
            bench.settings, terms, received, self.wavelength, *region
        )
        self.projector, self._sampler = self.reconstructor.projector, self.reconstructor.sampler
        self._area = self.projector.disk_area
        self._total_area = float(self._area.sum())
        self._blank = slm_pattern(transmitter.blank().levels)
        # One frame's noise is n / (n - 1) of the scatter of n frames. Their mean adds the rest.
        whole = self.reconstructor.noise_gains(BLANK_FRAMES)[1]
        self._shared_noise = 1 - BLANK_FRAMES / (BLANK_FRAMES - 1) / whole

    def see_reference(self) -> None:
        """Blank the SLM, switch the light on, set the exposure, and measure the reference beam."""
        acquisition, light, settings = self.acquisition, self.bench.light, self._settings
        box, dark = self._sampler.box, None
        acquisition.display(self._blank)
        switch_light(light, True)
        if settings.exposure is None:
            expose_for_reference(acquisition, box, self._sampler.used, settings.dark_level or 0)
        else:
            acquisition.set_exposure(settings.exposure)
        self._exposure = exposure = acquisition.exposure
        if light is not None and settings.dark_level is None:
            switch_light(light, False)
            dark = self._blank_frames().mean(axis=0)[box]
            switch_light(light, True)
        frames = self._blank_frames()
        # A noiseless camera repeats frames by right. A few flickering pixels are no noise.
        self._noisy, self._last = np.count_nonzero(frames[0] != frames[1]) > 100, frames[-1]
        self._take_profile(frames[:, box[0], box[1]], dark)
        self._backgrounds = {exposure: self.reconstructor.background(frames, exposure)}
        self._sound = [exposure]  # any other exposure's background is taken when it is needed
        self._held = 0

    def read_pilot(self, plain: Launch, still: bool) -> tuple[float, list[str]]:
        self.see_reference()
        self.lag_suspected, warnings = False, []
        for attempt in range(_RISE_TRIES):
            if attempt:
                blank_by = self.acquisition.display(self._blank)
                self.acquisition.clock.wait_until(blank_by + 2 * PATIENCE)
            last, reached = self._watch_rise(plain)
            if reached is None:
                break
        else:
            warnings.append(
                f"A pattern had only {reached:.0%} of its final power when the SLM should have "
                "settled, so each mode is mixed with the one before. Lengthen slm.latency or "
                "slm.settle_time."
            )
        self.last_pilot = plain, last
        first = bench_pilots(settings := self.bench.calibrated_settings, 1)
        known = self._settings.throughput or calibrated_throughput(self.bench, self.reference_level)
        if not known and first.arrival is not None:
            if last.flags & ~Flag.REPEATED or not fit_bench(
                settings, first.sent, first.arrival.received
            ):
                warnings.append(
                    "The pilot mode was saturated, weak, or cut by the iris or the window, so the "
                    "transfer matrix has an uncertain overall scale. Mend that, or set "
                    "camera.throughput."
                )
            elif not still:
                warnings.append(
                    "The pilot mode crossed turbulent air, so transfer, coupling and "
                    "received_power have an uncertain overall scale. Set camera.throughput from a "
                    "run in still air."
                )
        return last.projection.aperture_power, warnings

    def reverses_charge(self, vortex: Launch) -> bool:
        assert self.last_pilot is not None
        twisted, charges = self.read(vortex), self.reconstructor.projector.charges
        self.lag_suspected |= same_field(twisted, self.last_pilot[1])
        self.last_pilot = vortex, twisted
        # Turbulence spreads a charge both ways, and never gives the opposite one a clear majority.
        return bool(twisted.projection.oam[np.searchsorted(charges, -1)] > 0.6)

    def plan(self, launches: Iterable[Launch]) -> Iterator[Block]:
        steps = range(self.bench.settings.receiver.frames_per_column(len(self.received)))
        size, left = max(self.acquisition.block_size // len(steps), 1), iter(launches)
        while some := list(islice(left, size)):
            yield Block(some, [HologramPattern(launch, step) for launch in some for step in steps])

    def capture(self, block: Block, upcoming: Iterable[Pattern] = ()) -> list[Capture]:
        acquisition, halvings = self.acquisition, _HALVINGS * (self._settings.exposure is None)

        def take(whole: bool) -> tuple[list[Capture], bool]:
            nonlocal upcoming
            taken, upcoming = acquisition.acquire(block.patterns, upcoming), ()
            captures, spoiled = [], False
            for pattern, capture in zip(block.patterns, taken, strict=True):
                capture, clipped = self._checked(pattern, capture)
                captures.append(_flagged(capture, Flag.SATURATED) if clipped else capture)
                if (spoiled := spoiled or clipped) and not whole:
                    break
            return captures, spoiled

        before = acquisition.exposure
        captures, _ = shorten_exposure(acquisition, partial(take, not halvings), halvings)
        if len(captures) < len(block.patterns):  # no exposure was short enough
            captures, _ = take(True)
        if (exposure := acquisition.exposure) not in self._sound:
            self._take_background()
        # Blocks of many launches would each be taken twice, so they keep a short exposure a while.
        self._held = _HELD_BLOCKS if exposure != before else self._held - 1
        if exposure != self._exposure and (len(block.launches) == 1 or self._held <= 0):
            acquisition.set_exposure(self._exposure)
        steps, background = len(captures) // len(block.launches), self._backgrounds[exposure]
        doubt = Flag(0) if exposure in self._sound else Flag.DISTURBED
        for last in range(steps - 1, len(captures), steps):
            flags = reduce(or_, (one.flags for one in captures[last + 1 - steps : last + 1]), doubt)
            captures[last] = replace(captures[last], flags=flags, background=background)
        return captures

    def reconstruct(self, block: Block, captures: Sequence[Capture]) -> list[Reading]:
        steps = len(captures) // len(block.launches)
        lasts, frames = captures[steps - 1 :: steps], [one.values for one in captures]
        if steps > 1:
            frames = list(np.reshape(frames, (len(lasts), steps, *frames[0].shape)))
        background, exposure = lasts[-1].background, lasts[-1].exposure
        flags = [last.flags for last in lasts]
        readings = self.reconstructor.read_many(frames, background, exposure, flags)
        return list(map(self._completed, readings, block.launches, lasts))

    def _completed(self, reading: Reading, launch: Launch, last: Capture) -> Reading:
        assert reading.frame is not None
        signal = max(reading.projection.aperture_power, 0) / self._total_area
        disturbed = self._disturbed(reading.frame, last.exposure, signal)
        # The signal brings shot noise of its own, which blank frames do not show.
        shot = 1 + signal / self._level
        return Reading(
            reading.projection,
            launch.hologram.power,
            reading.noise,
            reading.noise_per_mode,
            reading.flags | Flag.DISTURBED if disturbed else reading.flags,
            reading.exposure,
            last.time,
            reading.frame,
            reading.spectrum,
            spectrum_noise=float(last.background.rim_noise[1]) * shot,
            shared_noise=self._shared_noise / shot,
            find_photometry=partial(self._photometry, reading),
        )

    def flush(self, launch: Launch) -> None:
        """Fill any queue with frames of a launch. A blank SLM shows how long the queue is."""
        acquisition, exposure = self.acquisition, self.acquisition.exposure
        blank = self._backgrounds[exposure]
        acquisition.display(self._blank)
        frames = (acquisition.frame() for _ in range(_LONGEST_QUEUE))
        dark = (self.reconstructor.is_blank(frame, blank, exposure) for frame in frames)
        queued = next((number for number, seen in enumerate(dark) if seen), _LONGEST_QUEUE)
        acquisition.display(slm_pattern(launch.hologram.levels))
        for _ in range(queued):
            acquisition.frame()

    def picture(self, reading: Reading) -> Complexes:
        return self.reconstructor.picture(reading)

    def references(self) -> dict[float, Reals]:
        return {exposure: self._backgrounds[exposure].mean for exposure in self._sound}

    def _watch_rise(self, pilot: Launch) -> tuple[Reading, float | None]:
        """Return a settled reading, and the share of its power that came on time if that is low."""
        prompt, clock = self.read(pilot), self.acquisition.clock
        clock.wait_until(clock.now() + PATIENCE)
        late, last = self.read(pilot), self.read(pilot)
        self._require_fringes(last)
        self.pilot_readings = prompt, late, last
        first, second, third = map(_arrived, (prompt, late, last))
        # Air hardly ever fades a pilot to a tenth, but a queue gives a blank frame in its place.
        self.lag_suspected |= first < third / 10 or bool((prompt.flags | last.flags) & _MIXED_UP)
        margin = max(_MOST_RISE * third, 4 * abs(third - second), last.noise / 4)
        return last, max(first, 0) / third if min(second, third) - first > margin else None

    def _photometry(self, reading: Reading) -> Photometry:
        assert reading.frame is not None
        assert reading.spectrum is not None
        pixels = reading.frame[..., self._sampler.box[0], self._sampler.box[1]]
        if pixels.ndim > 2:  # the first phase step is taken twice
            pixels = (pixels[:-1].mean(axis=0) + pixels[1:].mean(axis=0)) / 2
        exposure, noise = np.float32(reading.exposure), reading.noise / self._total_area
        return self._photometer.measure(
            (pixels - self._dark) / exposure, reading.spectrum / exposure, noise
        )

    def _require_fringes(self, reading: Reading) -> None:
        """Raise unless the reading of a mode that is sure to arrive shows light that interferes."""
        assert reading.frame is not None
        power, band = reading.projection.aperture_power, self.reconstructor.band
        # The frame brightens by the signal's power whether it interferes or not.
        frame = reading.frame if reading.frame.ndim == 2 else reading.frame[:-1].mean(axis=0)
        box, corners = self._sampler.box, ~self._sampler.used
        seen, blank = (
            frame[box] - self._dark,
            self._backgrounds[reading.exposure].mean[box] - self._dark,
        )
        # So does a brighter laser, which shows beside the aperture if the reference reaches there.
        beside = blank[corners].sum()
        lit = beside > _LIT_CORNERS * blank.mean() * corners.sum()
        added = seen - blank * (max(seen[corners].sum() / beside, 1) if lit else 1)
        light = self._sampler.image(added, self.reconstructor.points) @ self._area
        clipped = reading.flags & Flag.SATURATED
        if light / reading.exposure > _POOREST_FRINGES * max(power, reading.noise) and not clipped:
            raise MeasurementError(
                f"Light arrives, but there are no fringes at the carrier ({band.fx:g}, "
                f"{band.fy:g}). Unblock the reference and match the arms' lengths and "
                "polarisations, or let 'hwtoolkit calibrate' find the carrier."
            )
        if power < 0.5 * reading.noise:  # an error in the noise's own estimate could give as much
            raise MeasurementError(
                "The signal is too weak to tell from noise. Check that the first order passes "
                "the iris and reaches the camera, and that the fringes lie at the camera's "
                "carrier; or raise the power or the exposure. 'hwtoolkit check' tells which."
            )

    def _checked(self, pattern: Pattern, capture: Capture) -> tuple[Capture, bool]:
        """Return a capture that is surely new and of this pattern, and whether it is saturated."""
        for _ in range(3):  # a camera may repeat a frame by mishap, but not again and again
            frame, last = capture.values, self._last
            self._last, pixels = frame, frame[self._sampler.box] * self._watched
            clipped = bool(saturated(self._camera.bit_depth, pixels).any())
            # Noise never repeats, so a frame that does comes from a camera that has frozen.
            frozen = self._noisy and np.array_equal(frame, last) and np.ptp(frame)
            # The exposure is not shortened for a frame that the next pattern may have reached.
            if not frozen and not (clipped and capture.overlapped):
                return capture, clipped
            (capture,) = self.acquisition.acquire([pattern])
        raise DeviceError(
            "The camera has frozen: it gives the very same frame again and again. "
            "Check its cable, and open the bench again."
        )

    def _disturbed(self, frame: Integers | Reals, exposure: float, signal: float) -> bool:
        """Tell whether a frame is darker than the reference, or brighter than a signal explains."""
        pixels = frame.reshape(*frame.shape[:-2], -1).take(self._samples, axis=-1)
        level = (pixels.sum(dtype=float) / pixels.size - self.dark_level) / exposure
        most = (1 + _MOST_CHANGE) * self._level + _POOREST_FRINGES * signal
        return not (1 - _MOST_CHANGE) * self._level <= level <= most

    def _take_background(self) -> None:
        """Measure the background at the present exposure, and note whether its frames are sound."""
        self.acquisition.display(self._blank)
        frames, exposure = self._blank_frames(), self.acquisition.exposure
        self._backgrounds[exposure] = self.reconstructor.background(frames, exposure)
        if not any(self._disturbed(frame, exposure, 0) for frame in frames):
            self._sound.append(exposure)

    def _blank_frames(self) -> Integers:
        return np.array([self.acquisition.frame() for _ in range(BLANK_FRAMES)])

    def _take_profile(self, boxes: Integers, dark_frame: Reals | None) -> None:
        """Give the reconstructor the reference's profile, or raise if that is unfit for use."""
        sampler, depth = self._sampler, self._camera.bit_depth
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
            dark = find_dark_level(self.acquisition, level, sampler.box, self._watched)
        self.dark_level = float(np.broadcast_to(dark, counts.shape)[self._watched].mean())
        counts -= dark
        noise = boxes[:, self._watched].std(axis=0).mean()
        # Rounding gives a dark camera up to two counts, and its noise up to three deviations.
        if np.percentile(counts[self._watched], 99) < max(2, 3 * noise):
            raise MeasurementError(
                "There is no reference beam: with the SLM blank, the camera is dark. Unblock the "
                "reference, switch the laser on, or lengthen camera.exposure."
                + " See that [light] switches both arms."
                * (dark_frame is not None)
            )
        places = np.argwhere(self._watched)
        places = places[np.random.default_rng(0).integers(len(places), size=_SAMPLES)].T
        self._level = float(counts[*places].mean()) / self._exposure
        self.reference_level = float(counts[self._watched].mean()) / self._exposure
        places += np.array([[side.start] for side in sampler.box])
        self._samples = np.sort(np.ravel_multi_index(tuple(places), self._camera.shape))
        self._dark, reference = np.asarray(dark, np.float32), counts / self._exposure
        self.reconstructor.set_reference(counts, self._exposure, ~clipped & ~hot)
        band, aperture = self.reconstructor.band, self.reconstructor.aperture
        # Phase steps cancel their own fringes.
        slowest = math.hypot(band.fx, band.fy) - band.radius
        fringe = slowest if self.bench.settings.receiver.traits.uses_sideband else math.inf
        self._photometer = Photometer(sampler, aperture, band.radius, fringe, reference)


def fit_bench(settings: Settings, sent: Basis, received: Basis) -> bool:
    """Tell whether a sent basis passes the iris, and a received basis the camera's window."""
    try:
        check_transmitter(settings, sent)
        check_window(settings, received, settings.link.wavelength)
    except InputError:
        return False
    return True


def _arrived(reading: Reading) -> float:
    """Return a reading's power, without the laser's and the contrast's part if that is known."""
    light = reading.photometry
    gain = light.power * light.contrast if light.variance < _SURE_GAIN else 1
    return reading.projection.aperture_power / gain**2


def _flagged(capture: Capture, flag: Flag) -> Capture:
    return replace(capture, flags=capture.flags | flag)
