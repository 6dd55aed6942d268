"""Measuring how long a panel takes to show a pattern."""

import itertools
import math

import numpy as np

from hwtoolkit.measurement.acquisition.raw_frames import SLOWEST, FrameGrabber
from hwtoolkit.optics.arrays import Integers, Mask
from hwtoolkit.optics.interferometry.background import BackgroundSpectrum

_LEFT_OVER = 1e-3  # of an old pattern's power, or -30 dB; noise would hide a fainter remainder
_MISSING = 0.02  # of a new pattern's power, which is 1 % of its field, or -40 dB of crosstalk
_BISECTIONS = 4  # they find a time to a sixteenth of its range, and each costs several frames
REFRESH = 1 / 60  # seconds; on a video link, a pattern waits for any part of a frame
MIRROR_TIME = 20e-6  # seconds in which a DMD's mirror flips and stops ringing
SOFTWARE_DELAY = 1e-3  # seconds that a program may need from showing a pattern to taking a frame
# The trials of one wait. Ten cover a video frame, to catch a wait that is only mostly long enough.
# A step of the bisection gets two, since the time that it finds is used with a margin.
_TRIALS, _FEW_TRIALS = 10, 2
_GOLDEN = 0.618  # steps of this share spread trials evenly over a period


def settling_time(
    grabber: FrameGrabber,
    blank: BackgroundSpectrum,
    flat: Integers,
    pattern: Integers,
    *,
    coming: bool = True,
    fringes: bool = True,
) -> float | None:
    """Return the least wait in seconds after which a pattern has fully come, and has fully gone.

    The pattern must be on the panel, and settled. The result is None if a second more than the
    declared wait is not enough. With ``coming`` false, only the pattern's going is judged, which is
    far easier in unsteady light. With ``fringes`` false, the whole spectrum counts.
    """
    frames = [grabber.frame() for _ in range(3)]
    bins = _bins_of(blank, frames[0], fringes)
    powers = [blank.power(frame, bins) for frame in frames]
    full, noise = float(np.mean(powers)), float(blank.noise[bins].sum())
    longest = grabber.declared + SLOWEST
    count, mirrors = itertools.count(), not grabber.bench.settings.slm.traits.delays

    def enough(wait: float, sure: float, trials: int) -> bool:
        """Tell whether ``wait`` is long enough. A late pattern is given the ``sure`` wait."""
        # A change counts only above three times the noise, which chance hardly ever reaches.
        late = 0
        for _ in range(trials):
            grabber.pause((next(count) * _GOLDEN * REFRESH - grabber.clock.now()) % REFRESH)
            gone = blank.power(grabber.look(flat, wait), bins) < max(_LEFT_OVER * full, 3 * noise)
            grabber.pause(0 if gone else sure - wait)
            missing = full - blank.power(grabber.look(pattern, wait), bins)
            come = missing < max(_MISSING * full, 3 * float(np.ptp(powers)))
            grabber.pause(0 if come else sure - wait)
            late += coming and not come
            # Scintillation makes a pattern look late in coming now and then, but never in going.
            # So the coming must be late in over 70 % of the trials.
            if not gone or late > 0.7 * trials:
                return False
        return True

    short, long = 0.0, grabber.declared
    while not enough(long, longest, _TRIALS):
        if long >= longest:
            return None
        # Doubling starts from 20 ms, about one video frame, in case the declared wait is zero.
        short, long = long, min(max(2 * long, MIRROR_TIME if mirrors else 0.02), longest)
    # Mirrors may be a thousand times as quick as the bench file says.
    while mirrors and not short and long > MIRROR_TIME:
        short, long = (0, long / 2) if enough(long / 2, long, _TRIALS) else (long / 2, long)
    for _ in range(_BISECTIONS):
        middle = (short + long) / 2
        short, long = (short, middle) if enough(middle, long, _FEW_TRIALS) else (middle, long)
    return long


def latency_of(
    grabber: FrameGrabber,
    blank: BackgroundSpectrum,
    flat: Integers,
    pattern: Integers,
    wait: float,
    fringes: bool = True,
) -> float:
    """Return the seconds until a pattern begins to show. It must have settled after ``wait``."""
    bins = _bins_of(blank, frame := grabber.look(pattern, wait), fringes)
    faintest = max(_LEFT_OVER * blank.power(frame, bins), 3 * float(blank.noise[bins].sum()))
    short, long = 0.0, wait
    for _ in range(_BISECTIONS + 2):  # the latency is only a small part of the wait
        middle = (short + long) / 2
        grabber.look(flat, wait)
        shown = blank.power(grabber.look(pattern, middle), bins) > faintest
        short, long = (short, middle) if shown else (middle, long)
    return short


def hidden_tail(blank: BackgroundSpectrum, frame: Integers, fringes: bool) -> float:
    """Return how many times longer a pattern takes to fall to -30 dB than into the noise."""
    bins = _bins_of(blank, frame, fringes)
    faintest = 3 * float(blank.noise[bins].sum()) / max(blank.power(frame, bins), 1e-30)
    # The tail is exponential. Under 10 dB of it would be too little to extrapolate from.
    return math.log(_LEFT_OVER) / math.log(min(max(faintest, _LEFT_OVER), 0.1))


def _bins_of(blank: BackgroundSpectrum, frame: Integers, fringes: bool) -> Mask:
    """Return the bins of the spectrum in which a pattern shows: its fringes, if it has any."""
    bins = blank.significant(frame, fringes_only=fringes)
    return bins if bins.any() else blank.significant(frame)
