"""Fitting a panel's phase response to a grating's diffracted power against its grey level.

Stripes of the first level and another level send sin²(φ/2) into the first order, where φ is the
phase between the two levels. Real curves lie on an offset, are noisy, and have peaks of different
heights.
"""

import math
import os
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal

from hwtoolkit.calibration.curvefit import PhaseFit, fit_phase
from hwtoolkit.errors import InputError, require_count, require_positive, suggest
from hwtoolkit.files.columnchoice import Quantity
from hwtoolkit.files.leveltables import FEWEST_LEVELS, LevelTable, read_level_table
from hwtoolkit.files.paths import PathLike
from hwtoolkit.files.responses import LUT_ENDINGS, read_response, write_response
from hwtoolkit.optics.arrays import Integers, Reals
from hwtoolkit.threads import one_blas_thread
from hwtoolkit.units import in_si

_VALUES = "power", "db"
_ANY_POWER = (
    r"power|pwr|intens|signal|count|leistung|puissance|order|efficien|reading|dbm|\b[mµun]?w\b"
)
_FIRST_ORDER = Quantity("power", (r"first|1st|order\W*1|\+1", "power", _ANY_POWER))
_ZERO_ORDER = Quantity("power", (r"zero|0th|order\W*0", "power", _ANY_POWER))
_MOST_DB = 200  # in dB; no meter reads more, so larger numbers are not decibels
_FEWEST_DB = 3  # in dB; a curve of less contrast has nearly the same shape on both scales
_MOST_NEGATIVE = 0.15  # a share of the range; subtracting a dark reading leaves less below zero
# The share of the readings that may equal the maximum. A true peak is rounded, so more equal
# readings mean a saturated detector.
_MOST_ON_TOP = 0.05
# The share of the curve's range by which a turning point must stand out. A lower value would take
# noise for a turn, and a higher value would miss weak peaks.
_PROMINENT = 0.25
# The rms misfit, as a share of the range, above which a curve is refused. It is three times the
# scatter that gives a warning, so that a merely noisy curve is still fitted.
_WORST_FIT = 0.06
_MOST_FITTED = 1024  # levels; more readings are averaged in groups, which keeps the fit quick
# Radians; this error in the stroke costs a blazed grating 0.2 % of its light.
_GOOD_PHASE = 0.05 * np.pi
# The accepted chance that the stroke is off by more than _GOOD_PHASE. benchmarks/curves.py counts
# the errors that then give no warning.
_SMALL_CHANCE = 0.001
# The accepted chance at the other levels. It is larger because the fit overstates the chance at the
# turning points that the curve passes.
_SMALL_CHANCE_INSIDE = 0.1
_STATE_SCALE = (
    "If the readings are in dB or dBm, the phases are wrong: add --values db. To confirm a linear "
    "scale, add --values power."
)
_REMEDY = (
    "Give rows of grey level and first-order power, for stripes of that level and the first one."
)


@dataclass(frozen=True, eq=False)
class ResponseCurve:
    """The phase response of a panel: the delay of each grey level.

    Made by :func:`fit_response`.

    Attributes
    ----------
    phase : ndarray, shape (2 ** bit_depth,)
        The unwrapped delay of each grey level, in radians. An unknown delay is NaN.
    wavelength : float or None
        The wavelength at which the response holds, in metres, if it is known.
    warnings : list of str
        What was assumed in reading the curve, and where the phase is uncertain.
    levels : ndarray, shape (n,)
        The measured grey levels, in rising order. A response from a LUT has none.
    power : ndarray, shape (n,)
        The mean measured power at each of ``levels``, on a linear scale.
    fitted : ndarray, shape (n,)
        The fitted power at each of ``levels``, on the scale of ``power``.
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
        """Return the grey level that gives a delay.

        Parameters
        ----------
        phase : float
            The delay, in radians.

        Returns
        -------
        float
            The grey level, interpolated between whole levels. It is NaN if the delay is outside the
            known range.
        """
        levels = np.flatnonzero(np.isfinite(self.phase))
        levels = levels[np.argsort(self.phase[levels], kind="stable")]
        return float(np.interp(phase, self.phase[levels], levels, np.nan, np.nan))

    def save(self, path: PathLike, *, lut_top: int | None = None, overwrite: bool = False) -> Path:
        """Write the response as a table for ``slm.phase_response``, or as a Meadowlark LUT.

        Parameters
        ----------
        path : str or path
            The file to write. The ending ``.csv`` gives a table. The endings ``.lut`` and ``.blt``
            give a look-up table (LUT) that makes the panel linear over 2π.
        lut_top : int, optional
            The last drive value of the linear LUT that was loaded while the curve was measured.
            Only ``.lut`` and ``.blt`` files need it.
        overwrite : bool, default False
            If True, replace an existing file.

        Returns
        -------
        pathlib.Path
            The file that was written. It lies beside ``path`` if ``path`` could not be replaced.

        Raises
        ------
        InputError
            If the file exists and ``overwrite`` is False. A LUT is also refused without
            ``lut_top``, or if the response does not span 2π.
        """
        return write_response(path, self.phase, self.wavelength, lut_top, overwrite)


def fit_response(
    curve: PathLike | ArrayLike,
    *,
    bit_depth: int | None = None,
    zero_order: bool = False,
    wavelength: float | str | None = None,
    lut_top: int | None = None,
    values: str | None = None,
) -> ResponseCurve:
    """Fit a panel's phase response to a measured curve of diffracted power against grey level.

    To measure the curve, show stripes of the first level and another level. Record the power in the
    first order for each value of the other level. A curve cannot tell a rising delay from a falling
    delay, so the rising delay is returned.

    A Meadowlark look-up table (``.lut`` or ``.blt``) is converted instead of fitted. The result
    then holds for a panel that runs on a linear LUT.

    Parameters
    ----------
    curve : str, path or array_like
        The powers, or rows of (level, power), for 16 or more levels. Give an array, or a text,
        XLSX, NPY, NPZ, MAT or HDF5 file. ``"file.xlsx:name"`` chooses a sheet or an array.
    bit_depth : int, optional
        The panel's bits per pixel, from 4 to 16. The default is the smallest depth, from 8 up, that
        holds the levels. For a LUT, the default is 8.
    zero_order : bool, default False
        True if the curve is the power of the zero order, which starts bright.
    wavelength : float or str, optional
        The wavelength of the measurement, in metres or with a unit. It is only recorded.
    lut_top : int, optional
        The last drive value of the linear LUT on which the panel runs. It is used only if ``curve``
        is a LUT.
    values : {"power", "db"}, optional
        "power" for readings on a linear scale, or "db" for dB or dBm. By default the table's header
        decides, and readings without a unit are linear.

    Returns
    -------
    ResponseCurve
        The delay of each grey level in radians, with the fit and its warnings.

    Raises
    ------
    InputError
        If the curve cannot be read, or is not the curve of a grating whose phase rises steadily
        past π.

    Examples
    --------
    >>> import numpy as np
    >>> delay = np.linspace(0, 2.5 * np.pi, 64)
    >>> response = hw.fit_response(np.sin(delay / 2) ** 2, bit_depth=6)
    >>> round(response.stroke / np.pi, 1)
    2.5
    """
    if values is not None and (values := str(values).lower()) not in _VALUES:
        raise InputError(f"A curve cannot hold {values!r} values. {suggest(values, _VALUES)}")
    if bit_depth == 1:
        raise InputError(
            "A panel of one bit, such as a DMD, has no phase response to fit, and needs none. Set "
            "slm.modulation = \"binary\", and run 'hwtoolkit calibrate' for its wavefront."
        )
    if bit_depth is not None:
        require_count("bit_depth", bit_depth, 16, 4)
    wavelength = in_si("wavelength", wavelength, "m")
    if wavelength is not None:
        require_positive("wavelength", wavelength)
        # Light has no wavelength of a millimetre or more, so the unit is missing.
        if wavelength >= 1e-3:
            raise InputError(f"The wavelength is {wavelength:g} m. Give its unit, as in 850nm.")
    if isinstance(curve, str | os.PathLike) and Path(curve).suffix.lower() in LUT_ENDINGS:
        if values is not None:
            raise InputError(f"{curve} is a LUT, and holds no powers. Leave out --values.")
        lut, nothing = read_response(Path(curve), bit_depth or 8, lut_top), np.zeros(0)
        noted = wavelength or lut.wavelength
        return ResponseCurve(lut.phase, noted, lut.warnings, nothing, nothing, nothing)

    rows = read_level_table(curve, _ZERO_ORDER if zero_order else _FIRST_ORDER)
    name, warnings, sign = rows.table.name, rows.table.notes, -1 if zero_order else 1
    decibels = values == "db" or (values is None and rows.table.states_decibels(rows.column))
    try:
        levels, power, top = _by_level(_linear(rows, decibels), bit_depth)
        if values is None and _is_negative(power):
            warnings.append(
                f"{np.mean(power < 0):.0%} of the powers in {name} are negative, and were read on "
                f"a linear scale. {_STATE_SCALE}"
            )
        known = np.arange(levels[0], min(levels[-1] + np.diff(levels).max(), top + 1))
        phase = np.full(top + 1, np.nan)
        phase[known.astype(int)], fitted, notes, kinked = _fit(name, levels, sign * power, known)
    except InputError as error:
        # An assumption made in reading the table may be the true cause of the error.
        raise InputError(" ".join([str(error), *warnings])) from None
    warnings += notes
    unstated = values is None and not decibels and not _is_negative(power)
    if unstated and kinked and _is_smooth_in_decibels(levels, power, sign, known):
        warnings.append(
            f"{name} was read on a linear scale, but gives a much smoother phase in dB. "
            f"{_STATE_SCALE}"
        )
    # In a short curve, two equal readings would already reach the share, so it is not tested.
    if np.mean(power == power.max()) > _MOST_ON_TOP > 2 / len(power):
        warnings.append(
            f"{name} has a flat top, so the detector saturated and the phases are wrong. "
            "Dim the light, and measure it again."
        )
    return ResponseCurve(phase, wavelength, warnings, levels, power, sign * fitted)


def _linear(rows: LevelTable, decibels: bool) -> LevelTable:
    """Return the rows that hold a reading, with their powers on a linear scale."""
    usable = np.isfinite(rows.values) | (decibels & (rows.values == -np.inf))
    rows = rows.only(usable, "an empty cell or no finite number")
    if not (decibels and rows.values.size):
        return rows
    if max(-np.median(rows.values), rows.values.max()) > _MOST_DB:
        raise InputError(f"{rows.table.name} has numbers too large for dB. Give --values power.")
    is_loss = re.search("loss|attenuation|dämpfung", rows.table.header[rows.column].lower())
    exponents = np.minimum(-rows.values if is_loss else rows.values, _MOST_DB) / 10
    return replace(rows, values=10**exponents)


def _is_negative(power: Reals) -> bool:
    """Tell whether the powers go further below zero than a subtracted dark reading explains."""
    return bool(power.min() < -_MOST_NEGATIVE * np.ptp(power))


def _is_smooth_in_decibels(levels: Reals, readings: Reals, sign: int, known: Reals) -> bool:
    """Tell whether the readings give a phase without kinks if they are read as decibels.

    Decibels that are read as powers have pointed dips, which only a kinked phase can follow.
    """
    if readings.max() > _MOST_DB or np.ptp(readings) < _FEWEST_DB:
        return False
    try:
        return not _fit("", levels, sign * 10 ** (readings / 10), known)[-1]
    except InputError:
        return False


def _by_level(rows: LevelTable, bit_depth: int | None) -> tuple[Reals, Reals, int]:
    """Return the whole levels in order, each level's mean power, and the panel's last level."""
    name, notes = rows.table.name, rows.table.notes
    whole = np.rint(rows.levels)
    if len(np.unique(whole)) < FEWEST_LEVELS or whole.min() < 0:
        raise InputError(
            f"{name} needs {FEWEST_LEVELS} or more different grey levels from 0 up, and has "
            f"{len(np.unique(whole[whole >= 0]))}. {_REMEDY}"
        )
    # A smaller difference is only rounding in the file.
    if np.abs(whole - rows.levels).max() > 1e-6:
        notes.append(f"The levels in {name} are not whole numbers, and were rounded.")
    rows = replace(rows, levels=whole)
    count = 2 ** (bit_depth or min(max(int(whole.max() - 1).bit_length(), 8), 16))
    rows = rows.from_zero(count)
    if rows.levels.max() > count:
        raise InputError(f"{name} reaches level {whole.max():g}, which the panel lacks. {_REMEDY}")
    reason = f"the level {count}, which a panel of {count} levels lacks"
    rows = rows.only(rows.levels < count, reason)
    if rows.counted and (given := int(whole.max()) + 1) < count:
        notes.append(
            f"{name} has {given} powers, which were taken for the levels 0 to {given - 1} "
            f"of {count}. If levels were skipped, add a first column that gives them."
        )
    levels, places = np.unique(rows.levels, return_inverse=True)
    return levels, np.bincount(places, rows.values) / np.bincount(places), count - 1


def _fit(
    name: str, levels: Reals, power: Reals, known: Reals
) -> tuple[Reals, Reals, list[str], bool]:
    """Return the phase at the ``known`` levels, the fitted powers, warnings, and a kink flag."""
    measured = levels
    if len(levels) > _MOST_FITTED:
        groups = np.arange(len(levels)) * _MOST_FITTED // len(levels)
        levels, power = (np.bincount(groups, one) / np.bincount(groups) for one in (levels, power))
        levels[0] = measured[0]
    # Smoothing over 4 % of the readings lowers the noise and keeps the turning points.
    smooth = signal.savgol_filter(power, max(len(power) // 50 * 2 + 1, 5), 2)
    low, span = smooth.min(), np.ptp(smooth)
    # For white noise, 0.6 times the median size of the second difference is the rms.
    noise = 0.6 * np.median(np.abs(np.diff(power, 2)))
    # Noise alone spans a few times its rms, and a laser's drift can explain 2 % of the mean.
    if not span > max(10 * noise, 0.02 * abs(power.mean())):
        raise InputError(
            f"{name} is flat, or no more than noise. Put the detector on the first order, and turn "
            "the polarisation along the panel's axis."
        )
    # The noise counts as at least 0.2 % of the range, so that a clean curve keeps some tolerance.
    power, smooth, noise = (power - low) / span, (smooth - low) / span, max(noise / span, 2e-3)
    turns = _turning_points(name, power, smooth, noise)
    at = np.linspace(known[0], known[-1], min(len(known), _MOST_FITTED))
    with one_blas_thread():
        fit = fit_phase(levels, power, smooth, turns, at)
    # A good fit misses by the noise, and 1.5 allows for the error in the noise's estimate.
    if (misfit := np.sqrt(np.mean((fit.power - power) ** 2))) > max(_WORST_FIT, 1.5 * noise):
        raise InputError(
            f"{name} is not the curve of a steadily rising phase: the best one misses it by "
            f"{misfit:.0%} of its range. {_REMEDY}"
        )
    warnings = []
    if misfit > 0.02:  # a scatter of 2 % of the range leaves about 0.3 rad open at a turning point
        warnings.append(
            f"The curve scatters by {misfit:.0%} of its range, so phases near its turning points "
            f"are uncertain by about {2 * math.sqrt(misfit):.1f} rad. Average more readings."
        )
    warnings += _uncertainty_warnings(fit, at, scatter_named=bool(warnings))
    fitted = low + span * np.interp(measured, levels, fit.power)
    # The phase counts as kinked if that is more likely than not.
    return np.interp(known, at, fit.phase), fitted, warnings, fit.kinked > 0.5


def _uncertainty_warnings(fit: PhaseFit, levels: Reals, scatter_named: bool) -> list[str]:
    """Return warnings about where the phase is uncertain by more than ``_GOOD_PHASE``."""
    chance = fit.chance_of_error(_GOOD_PHASE)
    if chance[-1] > _SMALL_CHANCE:
        low, high = (end / np.pi for end in fit.last_phase_range(_SMALL_CHANCE))
        # Within 0.1π of a turning point, the power changes by under 3 % of its range.
        turn = round(fit.phase[-1] / np.pi)
        cause = (
            f"It ends near its turning point at {turn}π, where a loss of contrast looks like a "
            "phase that levels off."
            if low < turn + 0.1 and high > turn - 0.1  # the stroke may be within 0.1π of the turn
            else "After its last turning point, a loss of contrast looks like a change of phase."
        )
        sure = levels[chance <= _SMALL_CHANCE][-1]
        return [
            f"The curve cannot decide the stroke, which is uncertain from {low:.2f}π to "
            f"{high:.2f}π. {cause} The doubt begins after level {sure:.0f}. Measure more levels "
            "and average more readings, or widen the panel's voltage range until the curve turns "
            "clearly."
        ]
    if (unsure := chance > _SMALL_CHANCE_INSIDE).any() and not scatter_named:
        return [
            f"Between the levels {levels[unsure][0]:.0f} and {levels[unsure][-1]:.0f}, some "
            f"phases are uncertain by more than {_GOOD_PHASE / np.pi:.2f}π. Measure more levels, "
            "and average more readings."
        ]
    return []


def _turning_points(name: str, power: Reals, smooth: Reals, noise: float) -> Integers:
    """Return the indices at which the phase is 0, π, 2π and so on.

    Raise InputError if the curve cannot be a grating's first order.
    """

    def refuse(why: str) -> InputError:
        return InputError(f"{name} is not a grating's first order: {why}. {_REMEDY}")

    if smooth[:3].min() > _PROMINENT:
        raise refuse("it does not start dark (for the zero order's curve, add --zero-order)")
    peaks, dips = (signal.find_peaks(s * smooth, prominence=_PROMINENT)[0] for s in (1, -1))
    # A curve that ends soon after its peak must fall by more than drift (5 %) or noise could cause.
    if not peaks.size and 1 - smooth[-1] > max(0.05, 5 * noise):
        peaks = np.array([smooth.argmax()])
    if not peaks.size:
        raise refuse("it never turns, so nothing marks a phase of π")
    turns = np.sort(np.concatenate([[0], peaks, dips[dips > peaks[0]]])).astype(int)
    steps = np.abs(np.diff(power))
    # Four readings are the fewest that trace half a wave. Even then, a step is under 0.4 of the
    # range, so 0.6 is a jump.
    if np.diff(turns).min() < 4 or steps.max() > 0.6:
        raise refuse("it jumps, or turns faster than its levels follow")
    # Panels lose some contrast, but these shares of the range are far beyond the usual losses. They
    # also keep every peak above every dip.
    if smooth[turns[1::2]].min() < 0.4 or smooth[turns[::2]].max() > 0.35:
        raise refuse("its peaks differ too much, or its dips are not dark")
    return turns
