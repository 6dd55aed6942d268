"""The first tests of a check: getting frames that are lit, unclipped and of the right pattern."""

import math
from functools import partial

import numpy as np

from hwtoolkit.calibration.check.findings import Checkup, add_finding
from hwtoolkit.calibration.timing import REFRESH, settling_time
from hwtoolkit.measurement.acquisition.camera_queue import exposure_lag, pattern_lag
from hwtoolkit.measurement.acquisition.exposure import (
    FIRST_EXPOSURE,
    expose_for_reference,
    find_dark_level,
    shorten_exposure,
)
from hwtoolkit.measurement.acquisition.raw_frames import MOST_STALE, SLOWEST, FrameGrabber
from hwtoolkit.measurement.bench import Bench, switch_light
from hwtoolkit.measurement.passband import bench_pilots
from hwtoolkit.measurement.receivers.interferometer import MOST_STUCK
from hwtoolkit.measurement.receivers.reconstruction import receive_aperture
from hwtoolkit.measurement.transmitter import Transmitter
from hwtoolkit.optics.arrays import Integers, Mask
from hwtoolkit.optics.interferometry.background import BackgroundSpectrum
from hwtoolkit.optics.pixels import hot_pixels, saturated
from hwtoolkit.results.calibration import camera_terms
from hwtoolkit.settings.bench import camera_band
from hwtoolkit.units import format_quantity

DETECTION_TESTS = "light", "signal", "saturation", "stale frames", "settling"
_HALVINGS = 12  # of a saturated exposure, which take milliseconds down to about a microsecond
_WHOLE = slice(None), slice(None)
_DIM = "Dim the laser, or lower camera.gain."


class DetectionCheck:
    """The tests that compare frames of a blank SLM with frames of a plain beam, the pilot mode.

    They need no model of the optical system. Later tests and the calibration use their frames.

    Attributes
    ----------
    result, report
        The findings so far, and the function that adds a finding.
    aperture, band
        Where the bench expects the light: in a frame, and in a frame's spectrum.
    fringes
        Whether a pattern's coming and going is judged by its fine fringes alone.
    flat, pilot
        The grey levels of the blank SLM and of the pilot mode.
    exposure, dark, blank, frame
        After ``check_frames``: an exposure that does not saturate, and at that exposure the counts
        in the dark, the frames of the blank SLM, and a frame of the pilot mode.
    """

    def __init__(self, bench: Bench) -> None:
        camera, calibrated = bench.camera, bench.calibrated_settings
        self.bench, self.grabber = bench, FrameGrabber(bench)
        self._camera, self._settings = camera, bench.settings.camera
        skew = complex(*camera_terms(bench.calibration).get("skew", ()))
        self.aperture = receive_aperture(calibrated.camera, camera.shape, camera.origin, skew)
        self.band, self._top_count = camera_band(calibrated), 2**camera.bit_depth - 1
        self.result = Checkup(self.aperture, self.band, self._top_count)
        self.report = partial(add_finding, self.result)
        # A reference on the axis leaves only noisy traces of a beam among the fine fringes.
        self.fringes = calibrated.receiver.traits.uses_sideband
        pilots = bench_pilots(calibrated, 1).sent
        transmitter = Transmitter(bench.settings, pilots, bench.seed, bench.calibration)
        self.pilot = transmitter.exact_launch(pilots, 0).hologram.levels
        self.flat = transmitter.blank().levels
        x, y = self.aperture.offsets((slice(0, camera.shape[0]), slice(0, camera.shape[1])))
        self._watched: Mask = np.hypot(x, y) <= self.aperture.radius

    def check_frames(self) -> bool:
        """Test light, signal, stale frames and saturation, and tell whether patterns can be seen.

        The camera's ``discard`` is raised by the number of stale frames, and is left so.
        """
        grabber, camera, settings = self.grabber, self._camera, self._settings
        camera.set_exposure(settings.exposure or FIRST_EXPOSURE)
        grabber.look(self.flat)
        declared, lag = camera.discard, exposure_lag(camera, MOST_STALE)
        camera.discard += lag
        if settings.exposure is None:
            expose_for_reference(grabber, _WHOLE, self._watched, settings.dark_level or 0)
        else:
            grabber.set_exposure(settings.exposure)
        if self._has_fewer_bits():
            return False
        self._watched &= ~hot_pixels(camera.bit_depth, grabber.frame().astype(np.float32))
        chosen, clear = grabber.exposure, self.dim_until_clear(MOST_STUCK)
        frames = self._see_blank()
        if not clear:
            self.report("light", "ok", "There is plenty.")
            seen = f"The reference alone saturates the camera, even at {_time(self.exposure)}."
            self.report("saturation", "failed", seen, _DIM)
            return False
        # No flicker of the light saturates half of an aperture that was just found to be clear.
        if any(self.clips(frame, 0.5) for frame in frames):
            seen = f"Frames do not follow the exposure. Over {MOST_STALE} may be stale."
            remedy = "Use a software trigger, and switch automatic exposure off."
            self.report("stale frames", "failed", seen, remedy)
            return False
        self._watched &= ~saturated(camera.bit_depth, np.max(frames, axis=0))
        reference = self._reference_counts(frames)

        camera.discard = declared
        stale = pattern_lag(camera, grabber.look(self.pilot), self.blank, MOST_STALE)
        self._report_light_and_signal(reference, stale is not None)
        if stale is None:
            return False
        stale = max(stale, (lag - 1) * (declared + 1))  # a measurement allows for a lag of one
        camera.discard += stale
        seen = f"{stale} frame(s) still show the old pattern or exposure." if stale else "None."
        remedy = f"Set camera.discard = {camera.discard}, or use a software trigger."
        self.report("stale frames", "failed" if stale else "ok", seen, remedy, stale_frames=stale)
        return self._check_saturation(chosen)

    def check_settling(self) -> None:
        """Test whether the bench waits long enough for the SLM, which must show the pilot mode."""
        grabber, wait, declared = self.grabber, self.grabber.wait, self.grabber.declared
        # Without fringes, a pattern's power in the frame follows the interferometer's phase.
        coming = self.bench.settings.receiver.traits.uses_sideband
        needed = settling_time(
            grabber, self.blank, self.flat, self.pilot, coming=coming, fringes=self.fringes
        )
        if needed is None:
            seen = f"A pattern had not settled after {_time(wait)}, or the light is unsteady."
            remedy = "Check the panel's temperature and video link, and cover the bench."
            self.report("settling", "failed", seen, remedy)
            return
        late = needed > declared
        # The margin of a quarter, or of one video frame, covers what the few trials have missed.
        # A panel that settles within a millisecond is on no video link.
        video = needed > 1e-3 or self.bench.settings.slm.traits.delays
        margin, step, unit = (REFRESH, 1e-3, "ms") if video else (0, 1e-6, "us")
        grabber.wait = needed + max(needed / 4, margin) if late else declared
        latency = math.ceil((grabber.wait - self.bench.slm.settle_time) / step)
        seen = f"It takes about {_time(needed)}, and the bench waits {_time(declared)}."
        remedy = (
            f'Set slm.latency = "{latency} {unit}". The wait is that and slm.settle_time together.'
        )
        self.report("settling", "failed" if late else "ok", seen, remedy, settling_time=needed)

    def check_linearity(self) -> None:
        """Test whether counts follow the exposure in a line. Gamma or automatic gain bends it."""
        self.grabber.look(self.flat)
        times, counts = np.zeros((2, 3, 3))
        for sweep, step in np.ndindex(3, 3):
            times[sweep, step] = self.grabber.set_exposure(self.exposure / 4 ** (2 - step))
            counts[sweep, step] = self.grabber.frame()[self._watched].mean()
        if not np.all(np.diff(times) > 0) or "reference_counts" not in self.result.measured:
            reason = "It needs a reference, and an exposure that can be shortened."
            self.report("linearity", "skipped", reason)
            return
        low, high = (np.diff(counts) / np.diff(times)).T
        # A laser's noise bends single sweeps, and a gamma bends all of them the same way. Over
        # these exposures, a gamma of 0.9 already changes the slope by more than the allowed 10 %.
        straight = low.min() > 0 and (high / low).min() < 1.1 and (high / low).max() > 0.9
        seen = f"Counts {'follow' if straight else 'do not follow'} the exposure in a line."
        fix = "Switch off gamma, automatic exposure and automatic gain, and let the laser warm up."
        self.report("linearity", "ok" if straight else "warning", seen, fix)

    def dim_until_clear(self, excused: float = 0) -> bool:
        """Halve the exposure while the present pattern saturates, and tell whether that ended."""
        _, clipped = shorten_exposure(
            self.grabber, lambda: (None, self.clips(self.grabber.frame(), excused)), _HALVINGS
        )
        self.exposure = self.grabber.exposure
        return not clipped

    def clips(self, frame: Integers, excused: float = 0) -> bool:
        """Tell whether more than the share ``excused`` of the receive aperture is saturated."""
        return bool(saturated(self._camera.bit_depth, frame[self._watched]).mean() > excused)

    def _has_fewer_bits(self) -> bool:
        """Tell whether the counts saturate below camera.bit_depth, and report that if they do."""
        frame = self.result.frames["blank"] = self.grabber.frame()
        top = int(frame.max())
        bits = top.bit_length()
        # A peak may be 2**bits - 1 by chance, but 5 % of the pixels share it only if they are
        # clipped. No camera has under 8 bits, so a lower peak means only that the light is dim.
        piled_up = top == 2**bits - 1 and np.mean(frame == top) >= 0.05
        if not (piled_up and 8 <= bits < self._camera.bit_depth):
            return False
        seen = f"The counts stop at {top}, short of camera.bit_depth."
        self.report("saturation", "failed", seen, f"Set camera.bit_depth = {bits}.")
        return True

    def _see_blank(self) -> list[Integers]:
        """Take and return the frames of the background. The SLM must be blank."""
        frames = [self.grabber.frame()]
        for _ in range(3):  # far enough apart to show what drifts, such as a ghost's fringes
            self.grabber.pause(SLOWEST / 3)
            frames.append(self.grabber.frame())
        self.blank, self.result.frames["blank"] = BackgroundSpectrum(frames), frames[0]
        return frames

    def _reference_counts(self, frames: list[Integers]) -> float | None:
        """Find the dark level, and return the reference's mean counts above it, if it shows."""
        light, level = self.bench.light, float(self.blank.mean[self._watched].mean())
        dark, self._stays_lit = self._settings.dark_level, False
        if dark is None:
            dark = find_dark_level(self.grabber, level, _WHOLE, self._watched)
        if light is not None:
            switch_light(light, False)
            unlit = float(self.grabber.frame()[self._watched].mean())
            switch_light(light, True)
            self.grabber.frame()  # a dark frame left in the queue would pass for a pattern
            # Half lies midway between a switch that works and none. Two counts may be rounding.
            self._stays_lit = unlit - dark > max(0.5 * (level - dark), 2)
            if self._settings.dark_level is None and not self._stays_lit:
                dark = unlit
        self.dark = dark
        noise = float(np.std(frames, axis=0)[self._watched].mean())
        # Rounding gives a dark camera up to two counts, and its noise up to three deviations.
        return level - dark if level - dark > max(2, 3 * noise) else None

    def _report_light_and_signal(self, reference: float | None, signal: bool) -> None:
        """Report whether the reference beam and the light from the SLM reach the camera."""
        at = f"at {_time(self.exposure)}"
        if reference is None and not signal:
            remedy = (
                "Switch the laser on, open the shutter, and take the cap off the camera. If its "
                "own program shows light, its frames are frozen or stale: use a software trigger."
            )
            self.report("light", "failed", f"No light reaches the camera {at}.", remedy)
            return
        if reference is None:
            seen = f"There is no reference beam: with the SLM blank, the camera is dark {at}."
            self.report("light", "failed", seen, "Unblock the reference, and aim it at the camera.")
        else:
            seen = f"The reference gives {reference / self._top_count:.0%} of full scale {at}."
            seen += " Most of it stays when [light] is off." * self._stays_lit
            fix = "Check light.options, put the shutter before both arms, and shut out room light."
            numbers = {"reference_counts": reference, "dark_level": self.dark}
            self.report("light", "failed" if self._stays_lit else "ok", seen, fix, **numbers)
        seen = f"Patterns on the SLM {'reach' if signal else 'change nothing on'} the camera."
        remedy = (
            "Unblock or brighten the signal arm, put the iris on the first order, turn the "
            "polarisation along the panel's axis, and see that patterns go to the right screen."
        )
        self.report("signal", "ok" if signal else "failed", seen, remedy)

    def _check_saturation(self, chosen: float) -> bool:
        """Test the ``chosen`` exposure with the pilot mode, and tell whether any exposure suits."""
        before, clear = self.exposure, self.dim_until_clear()
        if clear and self.exposure != before:
            self.grabber.look(self.flat)
            self._see_blank()
            self.grabber.look(self.pilot)
        self.frame = self.result.frames["pilot"] = self.grabber.frame()
        peak, now = int(self.frame[self._watched].max()), _time(self.exposure)
        if not clear:
            seen = f"The pilot mode saturates the camera, even at {now}."
            self.report("saturation", "failed", seen, _DIM)
            return False
        share = max(peak, 1) / self._top_count
        too_long = self._settings.exposure is not None and self.exposure < chosen
        seen = f"The camera saturates at {_time(chosen)}. " * too_long
        seen += f"The pilot mode peaks at {share:.0%} of full scale at {now}."
        advised = _time(self.exposure * 0.6 / share)  # a peak of 60 % leaves room for other modes
        remedy = f'Leave the key out, or set camera.exposure = "{advised}".'
        numbers = {"exposure": self.exposure, "peak_counts": peak}
        self.report("saturation", "failed" if too_long else "ok", seen, remedy, **numbers)
        return True


def _time(seconds: float) -> str:
    return format_quantity(seconds, "s", 3)
