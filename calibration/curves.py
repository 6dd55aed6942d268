"""A panel's phase response from the curve that labs measure: a grating's power against its level.

Stripes of the first level and another send sin²(φ/2) into the first order, where φ is the phase
between them. Real curves lie on an offset, are noisy, and have peaks of different heights.
"""

import math
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy import interpolate, optimize, signal

from hwtoolkit.errors import InputError, require_count, require_positive
from hwtoolkit.files.paths import PathLike
from hwtoolkit.files.responses import LUT_ENDINGS, read_response, write_response
from hwtoolkit.files.tables import read_rows
from hwtoolkit.optics.arrays import Integers, Reals, finite_array

_FEWEST = 16
_KNOTS = 24
_MOST_ON_TOP = 0.05  # of the readings
_PROMINENT = 0.25  # of the curve's range
_WORST_FIT = 0.06  # likewise, rms
_USUAL_BEND = 0.1  # radians: how much the steps between knots change from one to the next
_REMEDY = (
    "Give rows of grey level and first-order power, for stripes of that level and the first one."
)


@dataclass(frozen=True, eq=False)
class ResponseCurve:
    """A phase response. Made by :func:`fit_response`.

    Attributes:
        phase: the delay of each grey level in radians, NaN where it is not known.
        wavelength: at which it holds, in metres, if that is known.
        levels, power, fitted: the curve that it came from, and the fit; empty for a LUT.
    """

    phase: Reals
    wavelength: float | None
    warnings: list[str]
    levels: Reals
    power: Reals
    fitted: Reals

    @property
    def stroke(self) -> float:
        """The range of the known delays, in radians."""
        return float(np.nanmax(self.phase) - np.nanmin(self.phase))

    def level(self, phase: float) -> float:
        """The grey level that has a delay; NaN if none has."""
        levels = np.flatnonzero(np.isfinite(self.phase))
        levels = levels[np.argsort(self.phase[levels], kind="stable")]
        return float(np.interp(phase, self.phase[levels], levels, np.nan, np.nan))

    def save(self, path: PathLike, *, lut_top: int | None = None, overwrite: bool = False) -> None:
        """Write a ``.csv`` for ``slm.phase_response``, or Meadowlark's ``.lut`` or ``.blt``.

        ``lut_top`` is the last drive value of the linear LUT under which the curve was measured.
        """
        write_response(path, self.phase, self.wavelength, lut_top, overwrite)


def fit_response(
    curve: PathLike | ArrayLike,
    *,
    bit_depth: int | None = None,
    zero_order: bool = False,
    wavelength: float | None = None,
    lut_top: int | None = None,
) -> ResponseCurve:
    """The response behind a measured curve: a text file or an array, of powers or (level, power).

    A curve cannot tell a rising delay from a falling one, and this is the rising one. A
    Meadowlark ``.lut`` or ``.blt`` is converted, for a panel that runs on a linear LUT.

    Args:
        bit_depth: of the panel; by default the least that holds the levels, from 8 up.
        zero_order: the curve is the zero order's, and starts bright.
        lut_top: the last drive value of that linear LUT.
    """
    if bit_depth is not None:
        require_count("bit_depth", bit_depth, 16, 4)
    if wavelength is not None:
        require_positive("wavelength", wavelength)
        if wavelength >= 1e-3:
            raise InputError(f"The wavelength is {wavelength:g} m. Give its unit, as in 850nm.")
    name, nothing = "The curve", np.zeros(0)
    if isinstance(curve, str | os.PathLike):
        name, path = str(curve), Path(curve)
        if path.suffix.lower() in LUT_ENDINGS:
            lut = read_response(path, bit_depth or 8, lut_top)
            known = wavelength or lut.wavelength
            return ResponseCurve(lut.phase, known, lut.warnings, nothing, nothing, nothing)
        curve = read_rows(path, "a power, or a grey level and a power", 2)
    levels, power = _sorted(name, rows := finite_array(name, curve, float, 1, 2))
    top = 2 ** (bit_depth or max(int(levels[-1]).bit_length(), 8)) - 1
    if levels[-1] > min(top, 2**16 - 1):
        raise InputError(f"{name} reaches level {levels[-1]:g}, which the panel lacks. {_REMEDY}")

    sign = -1 if zero_order else 1
    spline, fitted, warnings = _fit(name, levels, sign * power)
    if rows.size == len(rows) <= top:
        warnings.append(
            f"{name} has {len(rows)} powers, which were taken for the levels 0 to {len(rows) - 1} "
            f"of {top + 1}. If levels were skipped, add a first column that gives them."
        )
    if np.mean(power == power.max()) > _MOST_ON_TOP > 2 / len(power):
        warnings.append(
            f"{name} has a flat top, so the detector saturated and the phases are wrong. "
            "Dim the light, and measure it again."
        )
    every, spacing = np.arange(top + 1), np.diff(levels).max()
    phase = np.maximum.accumulate(spline(every))
    phase[(every < levels[0]) | (every >= levels[-1] + spacing)] = np.nan
    return ResponseCurve(phase, wavelength, warnings, levels, power, sign * fitted)


def _sorted(name: str, rows: Reals) -> tuple[Reals, Reals]:
    """Levels in order, with the mean of any repeats."""
    rows = rows.reshape(len(rows), -1)
    if rows.shape[1] > 2:
        raise InputError(f"{name} has {rows.shape[1]} columns. {_REMEDY}")
    given = rows[:, 0] if rows.shape[1] == 2 else np.arange(len(rows), dtype=float)
    levels, places = np.unique(given, return_inverse=True)
    if len(levels) < _FEWEST or levels[0] < 0 or not np.array_equal(levels, np.rint(levels)):
        raise InputError(f"{name} needs {_FEWEST} or more whole grey levels from 0 up. {_REMEDY}")
    return levels, np.bincount(places, rows[:, -1]) / np.bincount(places)


def _fit(name: str, levels: Reals, power: Reals) -> tuple[interpolate.BSpline, Reals, list[str]]:
    """A rising spline for the phase, the curve that it gives, and warnings."""
    smooth = signal.savgol_filter(power, max(len(power) // 50 * 2 + 1, 5), 2)
    low, span = smooth.min(), np.ptp(smooth)
    noise = 0.6 * np.median(np.abs(np.diff(power, 2)))
    if not span > max(10 * noise, 0.02 * abs(power.mean())):
        raise InputError(
            f"{name} is flat, or no more than noise. Put the detector on the first order, and turn "
            "the polarisation along the panel's axis."
        )
    power, smooth, noise = (power - low) / span, (smooth - low) / span, max(noise / span, 2e-3)
    turns = _turning_points(name, power, smooth, noise)

    count = min(max(_KNOTS, 6 * len(turns)), len(levels) // 2)
    inner = np.linspace(levels[0], levels[-1], count - 2)
    knots = np.pad(inner, 3, "edge")
    # Each unknown lifts all later coefficients, so positive ones give a rising phase.
    basis = interpolate.BSpline.design_matrix(levels, knots, 3).toarray()
    rises = np.cumsum(basis[:, ::-1], axis=1)[:, -2::-1]
    widths = (knots[4:-1] - knots[1:-4]) / (3 * (inner[1] - inner[0]))
    bends = np.diff(np.diag(1 / widths), 2, axis=0) * (noise / _USUAL_BEND)
    heights = smooth[turns]
    orders = np.arange(len(turns)) * np.pi

    def model(values: Reals) -> Reals:
        phase, tops = rises @ values[: count - 1], values[count - 1 :]
        floor, ceiling = (np.interp(phase, orders[odd::2], tops[odd::2]) for odd in (0, 1))
        return np.asarray(floor + (ceiling - floor) * np.sin(phase / 2) ** 2)

    def errors(values: Reals) -> Reals:
        held = 0.5 * (values[count - 1 :] - heights)
        return np.concatenate([model(values) - power, bends @ values[: count - 1], held])

    start = optimize.nnls(
        np.vstack([rises, bends]), np.pad(_unfolded(smooth, turns), (0, len(bends)))
    )[0]
    lowest = np.concatenate([np.zeros(count - 1), np.full(len(turns), -np.inf)])
    best = optimize.least_squares(
        errors, np.append(start + 1e-6, heights), bounds=(lowest, np.inf)
    ).x
    if (misfit := np.sqrt(np.mean((model(best) - power) ** 2))) > max(_WORST_FIT, 1.5 * noise):
        raise InputError(
            f"{name} is not the curve of a steadily rising phase: the best one misses it by "
            f"{misfit:.0%} of its range. {_REMEDY}"
        )
    warnings = []
    if misfit > 0.02:
        warnings.append(
            f"The curve scatters by {misfit:.0%} of its range, so phases near its turning points "
            f"are uncertain by about {2 * math.sqrt(misfit):.1f} rad. Average more readings."
        )
    spline = interpolate.BSpline(knots, np.append(0, np.cumsum(best[: count - 1])), 3)
    return spline, low + span * model(best), warnings


def _turning_points(name: str, power: Reals, smooth: Reals, noise: float) -> Integers:
    """The places of 0, π, 2π and so on, if the curve could be a grating's."""

    def refuse(why: str) -> InputError:
        return InputError(f"{name} is not a grating's first order: {why}. {_REMEDY}")

    if smooth[:3].min() > _PROMINENT:
        raise refuse("it does not start dark (for the zero order's curve, add --zero-order)")
    peaks, dips = (signal.find_peaks(s * smooth, prominence=_PROMINENT)[0] for s in (1, -1))
    if not peaks.size and 1 - smooth[-1] > max(0.05, 5 * noise):
        peaks = np.array([smooth.argmax()])
    if not peaks.size:
        raise refuse("it never turns, so nothing marks a phase of π")
    turns = np.sort(np.concatenate([[0], peaks, dips[dips > peaks[0]]])).astype(int)
    steps = np.abs(np.diff(power))
    if np.diff(turns).min() < 4 or steps.max() > 0.6:
        raise refuse("it jumps, or turns faster than its levels follow")
    if smooth[turns[1::2]].min() < 0.4 or smooth[turns[::2]].max() > 0.35:
        raise refuse("its peaks differ too much, or its dips are not dark")
    return turns


def _unfolded(smooth: Reals, turns: Integers) -> Reals:
    """The phase by the arcsine, between each turning point and the next."""
    phase = np.zeros(len(smooth))
    for order, start in enumerate(turns):
        last = order + 1 == len(turns)
        target = smooth[turns[order - 1 if last else order + 1]]
        share = np.clip((smooth[start:] - smooth[start]) / (target - smooth[start]), 0, 1)
        phase[start:] = order * np.pi + 2 * np.arcsin(np.sqrt(share))
    return np.maximum.accumulate(phase)
