"""Calibrating a bench: choosing the steps, and testing what they did for the bench."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from hwtoolkit.calibration.check.crosstalk import Trial, measure_crosstalk
from hwtoolkit.calibration.check.sequences import check_sequences
from hwtoolkit.calibration.floor import measure_limits
from hwtoolkit.calibration.method import (
    FINE_STEP,
    FITTED_STEPS,
    FLOOR_STEP,
    LATE_STEPS,
    RESPONSE_STEP,
    STEPS,
    Method,
)
from hwtoolkit.calibration.methods import method_for
from hwtoolkit.calibration.steps import Steps
from hwtoolkit.errors import DeviceError, InputError, MeasurementError, suggest
from hwtoolkit.measurement.acquisition.base import send_levels
from hwtoolkit.measurement.bases import choose_bases
from hwtoolkit.measurement.bench import Bench, require_bench
from hwtoolkit.measurement.loss import scale_terms
from hwtoolkit.measurement.passband import bench_pilots
from hwtoolkit.measurement.readying import procedure_on
from hwtoolkit.measurement.receivers.reconstruction import check_window
from hwtoolkit.measurement.transmitter import Transmitter
from hwtoolkit.optics.geometry import frequency_distance
from hwtoolkit.optics.modes.base import Modes
from hwtoolkit.results.calibration import Calibration, depended_on, without_step
from hwtoolkit.results.records import Flag
from hwtoolkit.settings.bench import camera_band
from hwtoolkit.units import format_decibels

_DEVICES = "slm", "camera"
_THROUGH_ANYTHING = "exposure", "timing"  # the steps that leave the others' results valid
_CORRECTIONS = "phase_response", "illumination", "wavefront", "reference_wave", "fine_structure"
_SCALES = "throughput", "fringe_contrast"  # how the names of ``scale_terms`` begin
_GOOD_DB = -40  # what a calibration should reach; below this, its own noise starts to show
_USELESS_DB = -10  # above this, a matrix is too wrong for its crosstalk to rank two calibrations
_REPEATABLE_DB = 1  # two trials of one bench differ by less
_NOISY_DB = 3  # two calibrations of a good bench differ by less; the rest is their own noise
_POOR_FIT = 0.02  # of the test beams' power; as crosstalk, so much would be worse than -20 dB


def calibrate(
    bench: Bench,
    modes: Modes | None = None,
    *,
    steps: Iterable[str] | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Calibration:
    """Measure a bench's corrections in still air. The bench uses them from then on.

    Take your sample out before you calibrate. Otherwise its aberration is corrected as if it were
    the bench's. If anything fails, the bench keeps the calibration that it had.

    A fibre stays in place. Both of its ends are fitted to the span of its guided modes, which
    leaves its own mixing as it is. The figures before and after are then the crosstalk between
    groups, and hold that mixing too.

    Through a system without a model (``system.kind = "unknown"``), only the exposure, the timing, a
    rough carrier and the response can be found, and no modes are tried. For the rest, calibrate the
    empty bench with its own kind, and give that calibration to the bench with the device in it.

    Parameters
    ----------
    bench : Bench
        An open bench with a reference beam. It must be aligned well enough to show fringes.
    modes : ModeSet or Bases, optional
        The modes whose crosstalk is measured before and after. They have no part in finding the
        corrections. The default is up to 21 SVD modes, or up to 15 collimated Laguerre-Gauss
        modes on a short link, in an image and behind a Fourier lens.
    steps : iterable of str, optional
        Some of "exposure", "timing", "carrier", "response", "geometry", "illumination",
        "wavefront", "fine-structure" and "floor". The results of the other steps are kept from
        ``bench.calibration``. A step that a chosen step needs is run too, if that calibration lacks
        it, and so is a step of it that would no longer hold. By default all steps run, and they
        start from the bench file alone. A binary panel has no step "response".
    progress : callable, optional
        A function that is called as ``progress(done, total)`` with numbers of stages: at the
        start, and after each stage.

    Returns
    -------
    Calibration
        The corrections, and the crosstalk with and without them. Its ``save`` writes a file.

    Raises
    ------
    InputError
        If a step's name is unknown, a step needs a model that the system lacks, or the bench
        cannot be calibrated: it has no reference beam, too few pixels, or turbulence that it
        cannot stop. No frame is taken then.
    MeasurementError
        If a step fails, or if the calibration clearly makes the crosstalk worse.

    Examples
    --------
    The image on this small simulated bench is mirrored, and the bench file does not say so.

    >>> slm = {"width": 96, "height": 96, "aperture_radius": 40}
    >>> small = {"link.distance": "4 km", "slm": slm, "camera": {"width": 96, "height": 96}}
    >>> with hw.open_bench("sim-ideal", small | {"sim.mirror": True}) as bench:
    ...     calibration = hw.calibrate(bench, hw.svd_modes(bench.link, 3))
    >>> calibration.keys["camera.mirror"]
    True
    >>> bool(calibration.after_db < -30 < calibration.before_db)
    True
    """
    require_bench(bench)
    if modes is not None:
        ends = choose_bases(bench.settings, modes)
        if (ends.family, ends.labels) != (ends.received.family, ends.received.labels):
            raise InputError(
                "A calibration is tried with the same modes at both ends. Leave out "
                "--receive-family and --receive-count."
            )
    method, previous = method_for(bench.settings), bench.calibration
    start, planned = _plan(method(bench), steps)
    if modes is not None and method(bench).trial_modes() is None:
        raise InputError(
            f"No modes can be tried here, so leave them out. {method(bench).unfitted()}"
        )
    # The fit and the two trials of the modes are three more stages.
    done, total = itertools.count(), len(planned - FITTED_STEPS) + 3

    def advance() -> None:
        if progress is not None:
            progress(next(done), total)

    try:
        with procedure_on(bench):
            method(bench).prepare()
            bench.calibration = start
            # Modes that do not fit the bench are refused here, before the first frame.
            tried = modes or method(bench).trial_modes()
            sent = tried or bench_pilots(bench.calibrated_settings).sent
            transmitter = Transmitter(bench.settings, sent, bench.seed, start)
            if tried is not None:
                check_window(bench.calibrated_settings, tried.received, transmitter.wavelength)
            advance()
            found, flags = Steps(bench, method).run(planned, advance), Flag(0)
            if (tried := modes or method(bench).trial_modes()) is not None:
                found, flags = _compare(method(bench), tried, previous, found, advance)
            else:
                advance()
            advance()
            warnings = list(_warnings(method(bench), found, flags))
            if tried is not None and "geometry" in found.steps:
                faults = (one for one in check_sequences(bench, tried) if one.remedy)
                warnings += [f"{one.seen} {one.remedy}" for one in faults]
            found = replace(found, warnings=warnings)
            send_levels(bench, {"slm": transmitter.blank().levels})
    except BaseException:
        bench.calibration = previous
        raise
    bench.calibration = found  # last, because the guard above puts the old discard back
    return found


def _plan(method: Method, wanted: Iterable[str] | None) -> tuple[Calibration, set[str]]:
    """Return the calibration to start from, and the wanted steps with those that they need."""
    bench, known = method.bench, method.bench.calibration
    # What the empty bench gave is kept, if the device that is now in it hides the optics.
    borrowed = known is not None and not set(known.steps) <= set(method.all_steps)
    if known is None or (wanted is None and not borrowed):
        devices = {role: one.identity for role, one in bench.devices.items() if role in _DEVICES}
        known = Calibration(depended_on(bench.settings), devices)
    possible = _THROUGH_ANYTHING if borrowed else method.all_steps
    chosen = {wanted} if isinstance(wanted, str) else set(possible if wanted is None else wanted)
    names = STEPS + LATE_STEPS
    for name in chosen - set(names):
        raise InputError(f"{name!r} is not a step of a calibration. {suggest(str(name), names)}")
    if not chosen:
        raise InputError(f"No step is chosen. Choose from: {', '.join(names)}.")
    lacking = set(method.steps) - set(method.panel_steps)
    if chosen & lacking:
        raise InputError(
            f"A binary panel has no phase response. Leave out the step {RESPONSE_STEP}."
        )
    if not chosen <= set(possible):
        raise InputError(f"Only these steps can run: {', '.join(possible)}. {method.unfitted()}")
    last = max(map(names.index, chosen))
    last = last if names[last] in LATE_STEPS else min(last, STEPS.index("geometry") + 1)
    chosen |= set(STEPS[:last]) - set(known.steps) - lacking
    if "carrier" in chosen and "geometry" in known.steps:  # which holds the carrier's fine part
        chosen.add("geometry")
    if "wavefront" in chosen and method.ties_wavefront:
        chosen.add("geometry")
    if "geometry" in chosen and "wavefront" in known.steps:  # whose tilt belongs to the centre
        chosen.add("wavefront")
    if method.ties_all and chosen & FITTED_STEPS:
        chosen |= FITTED_STEPS
    if FINE_STEP in known.steps and chosen & set(STEPS) - set(_THROUGH_ANYTHING):
        chosen.add(FINE_STEP)
    if FLOOR_STEP in known.steps and FLOOR_STEP in possible:
        chosen.add(FLOOR_STEP)
    for step in chosen & set(LATE_STEPS):  # the earlier steps must not see what these had found
        known = without_step(known, step)
    return known, chosen


def _compare(
    method: Method,
    modes: Modes,
    previous: Calibration | None,
    found: Calibration,
    advance: Callable[[], None],
) -> tuple[Calibration, Flag]:
    """Return the new calibration with the modes' crosstalk before and after, and the last flags."""
    _restore(bench := method.bench, previous, found)
    first = _try_crosstalk(bench, modes)
    advance()
    bench.calibration, placed = found, "geometry" in found.steps
    # Once the geometry is calibrated, a bench that cannot measure is an error.
    last = (measure_crosstalk if placed else _try_crosstalk)(bench, modes)
    before, after = (None if one is None else one.crosstalk for one in (first, last))
    flags, measured = Flag(0) if last is None else last.flags, dict(found.measured)
    for name, matrix in (("before_db", before), ("after_db", after)):
        measured.pop(name, None)
        if matrix is not None and (figure := method.figure_db(modes, matrix)) is not None:
            measured[name] = figure
    # New corrections change what every encoding launches, so no earlier throughput holds.
    measured = {name: one for name, one in measured.items() if not name.startswith(_SCALES)}
    scaled = placed and method.measures_throughput and not flags & Flag.SATURATED
    scaled &= bench.settings.slm.encoder_kind.shapes_amplitude  # as the trial's holograms do
    if scaled and last and last.reference_level:
        measured |= scale_terms(bench, modes, last.readings, last.reference_level)
    found = replace(found, family=modes.family, labels=modes.labels, before=before, after=after)
    found = replace(found, measured=measured, parameters=dict(modes.parameters))
    if not method.mixes and _corrects_otherwise(found, previous):
        if placed and _harms(found) and "limit_modes" not in measured:  # it may only be jitter
            found = replace(found, measured=measured | measure_limits(bench))
        _require_no_harm(found, previous)
    return found, flags


def _restore(bench: Bench, previous: Calibration | None, found: Calibration) -> None:
    """Give the bench its previous calibration, with the new carrier if it would see no fringes."""
    bench.calibration = old = previous or Calibration(found.made_for, found.devices)
    if "carrier" in found.steps:
        carrier = {key: found.keys[key] for key in ("camera.carrier_x", "camera.carrier_y")}
        band, (fx, fy) = camera_band(bench.calibrated_settings), carrier.values()
        gap = min(frequency_distance(band.fx - sign * fx, band.fy - sign * fy) for sign in (1, -1))
        if gap >= band.radius / 2:  # so far from its middle, the window would cut the modes
            bench.calibration = replace(old, keys=old.keys | carrier)


def _try_crosstalk(bench: Bench, modes: Modes) -> Trial | None:
    """Measure the modes' crosstalk matrix, or return None if the bench cannot measure."""
    try:
        return measure_crosstalk(bench, modes)
    except DeviceError:
        raise
    except (MeasurementError, InputError):  # as a bench that is not calibrated yet may well do
        return None


def _corrects_otherwise(found: Calibration, previous: Calibration | None) -> bool:
    """Tell whether a calibration has other corrections than the previous one, besides its floor."""
    if previous is None:
        return True
    then, now = (vars(without_step(one, FLOOR_STEP)) for one in (previous, found))
    return not (then["keys"] == now["keys"] and all(then[k] is now[k] for k in _CORRECTIONS))


def _chance_db(found: Calibration) -> float:
    """Return the dB by which two trials of an unchanged bench may differ, given its jitter."""
    jitter = 10 ** (found.measured.get("limit_jitter_db", -math.inf) / 10)
    share = min(jitter / max(np.nan_to_num(10 ** (found.after_db / 10)), 1e-30), 1)
    # Each frame has two to four random numbers of jitter, and the upper modes weigh most. So a sum
    # over n frames has a relative deviation of about 1/√n. Three of those, for a difference of two:
    return _REPEATABLE_DB + 3 * 4.34 * share * math.sqrt(2 / max(len(found.labels), 1))


def _harms(found: Calibration) -> bool:
    """Tell whether the bench measured clearly better without the new calibration."""
    before, after = found.before_db, math.inf if found.after is None else found.after_db
    allowed = max(_NOISY_DB * (after < _GOOD_DB), _chance_db(found))
    return after > before + allowed and (before < _USELESS_DB or "geometry" in found.steps)


def _require_no_harm(found: Calibration, previous: Calibration | None) -> None:
    """Raise if the bench measured clearly better without the new calibration."""
    if _harms(found):
        before, had = found.before_db, "the earlier calibration" if previous else "no calibration"
        raise MeasurementError(
            f"The calibration made the bench worse, and was discarded: the crosstalk was "
            f"{before:.1f} dB with {had}, and {format_decibels(found.after_db)} with the new one. "
            f"Go on with {had}, or run all steps again in still air with a bright signal."
        )


def _warnings(method: Method, found: Calibration, flags: Flag) -> Iterator[str]:
    """Yield the warnings about a new calibration, whose last trial had these ``flags``."""
    yield from method.bench.warnings
    if missing := [step for step in method.panel_steps if step not in found.steps]:
        yield f"The bench file's values hold in place of these steps: {', '.join(missing)}."
    yield from method.warnings(found)
    if found.after_db > found.before_db + _chance_db(found) and not method.mixes:
        yield (
            f"The bench had {found.before_db:.1f} dB of crosstalk before, and has "
            f"{found.after_db:.1f} dB with this calibration. Keep what the bench had."
        )
    if (misfit := found.measured.get("misfit", 0)) > _POOR_FIT:
        yield (
            f"The corrections leave {misfit:.1%} of the test beams' power unexplained. Look for "
            "a weak signal, stray light, a stop that cuts the beam, or moving air."
        )
    if flags:
        names = ", ".join(str(flag.name).lower() for flag in flags)
        yield f"Some frames of the trial were flagged ({names}). 'hwtoolkit measure' says more."
