"""Calibrating a bench: which steps run, and what they did for it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from hwtoolkit.calibration.sighting import Sighting
from hwtoolkit.calibration.steps import Steps
from hwtoolkit.calibration.trial import carried_modes, prepare_still_air, try_modes
from hwtoolkit.errors import DeviceError, InputError, MeasurementError, require_type, suggest
from hwtoolkit.measurement.alignment import Calibration, depended_on
from hwtoolkit.measurement.bench import Bench
from hwtoolkit.measurement.lighting import safe_after_failure
from hwtoolkit.measurement.records import Flag
from hwtoolkit.measurement.transmitter import Transmitter
from hwtoolkit.optics.arrays import Reals
from hwtoolkit.optics.geometry import frequency_distance
from hwtoolkit.optics.modes.base import ModeSet, require_modes
from hwtoolkit.threads import one_blas_thread

STEPS = ("exposure", "timing", "carrier", "response", "geometry", "illumination", "wavefront")
_FITTED = STEPS[4:]
_DEVICES = "slm", "camera"
_MODES = 21
_GOOD_DB, _POOR_DB, _POOR_FIT = -40, -20, 0.02
_CARRIER = "camera.carrier_x", "camera.carrier_y"


def calibrate(
    bench: Bench,
    modes: ModeSet | None = None,
    *,
    steps: Iterable[str] | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Calibration:
    """Measure a bench's corrections in still air. The bench uses them from then on.

    If anything fails, the bench keeps the calibration that it had.

    Args:
        modes: those whose crosstalk is measured before and after; by default up to 21 SVD modes.
            They have no part in what is found.
        steps: some of "exposure", "timing", "carrier", "response", "geometry", "illumination"
            and "wavefront". The rest is kept from ``bench.calibration``, and steps that they
            need and it lacks are run too. By default all are, from the bench file alone.
        progress: called with the number of stages done and the total.
    """
    require_type("bench", bench, Bench, "Open one with hwtoolkit.open_bench.")
    modes = carried_modes(bench.link, _MODES, 0.9) if modes is None else modes
    require_modes(modes)
    previous = bench.calibration
    identities = {role: one.identity for role, one in bench.devices.items() if role in _DEVICES}
    start = Calibration(depended_on(bench.settings), identities)
    if previous is not None and steps is not None:
        start = previous
    planned = _plan(STEPS if steps is None else steps, start)
    stages = [*(step for step in planned if step not in _FITTED), "fit", "before", "after"]
    try:
        with safe_after_failure(bench.light), one_blas_thread():
            prepare_still_air(bench)
            bench.calibration = start
            transmitter = Transmitter(bench.settings, modes, bench.seed, start)
            for done, _ in enumerate(_stages(bench, modes, planned, previous)):
                if progress is not None:
                    progress(done, len(stages))
            bench.slm.show(transmitter.blank().levels)
    except BaseException:
        bench.calibration = previous
        raise
    assert bench.calibration is not None
    return bench.calibration


def _plan(wanted: Iterable[str], known: Calibration) -> list[str]:
    chosen = {wanted} if isinstance(wanted, str) else set(wanted)
    for name in chosen - set(STEPS):
        raise InputError(f"{name!r} is not a step of a calibration. {suggest(str(name), STEPS)}")
    if not chosen:
        raise InputError(f"No step is chosen. Choose from: {', '.join(STEPS)}.")
    last = min(max(map(STEPS.index, chosen)), STEPS.index("geometry") + 1)
    chosen |= set(STEPS[:last]) - set(known.steps)
    if "carrier" in chosen and "geometry" in known.steps:  # which holds the carrier's fine part
        chosen.add("geometry")
    if "geometry" in chosen and "wavefront" in known.steps:  # whose tilt belongs to the centre
        chosen.add("wavefront")
    return [step for step in STEPS if step in chosen]


def _stages(
    bench: Bench, modes: ModeSet, planned: list[str], previous: Calibration | None
) -> Iterator[None]:
    """Does the work, and pauses before each stage and after the last."""
    yield
    sighting = Sighting.of(bench)
    # It works around stale frames and too long an exposure, unless they leave it blind.
    harmless = ("stale frames", "saturation") if sighting.acquire() else ()
    failures = [one for one in sighting.result.findings if one.status == "failed"]
    for finding in (one for one in failures if one.name not in harmless):
        raise MeasurementError(f"{finding.seen} {finding.remedy}")
    steps = Steps(sighting)
    for name in (step for step in planned if step not in _FITTED):
        getattr(steps, name)()
        yield
    if fitted := set(planned) & set(_FITTED):
        steps.optics(fitted)
    yield

    found = steps.found
    bench.calibration = _as_it_was(bench, previous, found)
    before, _ = _tried(bench, modes)
    yield
    bench.calibration = found
    after, flags = try_modes(bench, modes) if "geometry" in found.steps else _tried(bench, modes)
    found = replace(
        found,
        family=modes.family,
        labels=modes.labels,
        parameters=dict(modes.parameters),
        before=before,
        after=after,
    )
    bench.calibration = replace(found, warnings=[*bench.warnings, *_doubts(found, flags)])
    yield


def _as_it_was(bench: Bench, previous: Calibration | None, found: Calibration) -> Calibration:
    """What the bench had. If that misses the fringes altogether, it is given their place."""
    was = previous or Calibration(found.made_for, found.devices)
    if "carrier" not in found.steps:
        return was
    bench.calibration = was
    band, (fx, fy) = bench._believed._band(), (found.keys[key] for key in _CARRIER)
    if (
        min(frequency_distance(band.fx - s * fx, band.fy - s * fy) for s in (1, -1))
        < band.radius / 2
    ):
        return was
    return replace(was, keys=was.keys | {key: found.keys[key] for key in _CARRIER})


def _tried(bench: Bench, modes: ModeSet) -> tuple[Reals | None, Flag]:
    try:
        return try_modes(bench, modes)
    except DeviceError:
        raise
    except (MeasurementError, InputError):  # as a bench that is not calibrated yet may well do
        return None, Flag(0)


def _doubts(found: Calibration, flags: Flag) -> Iterator[str]:
    if missing := [step for step in STEPS if step not in found.steps]:
        yield f"The bench file's values hold in place of these steps: {', '.join(missing)}."
    elif found.after_db > _POOR_DB or (found.to_dict().get("after_efficiency") or 0) < 0.9:
        yield (
            f"Even calibrated, the bench has {found.after_db:.1f} dB of crosstalk in still air. "
            "Run all steps, and see what 'hwtoolkit check' says with this calibration."
        )
    if found.after_db > max(found.before_db + 3, _GOOD_DB):
        yield (
            f"The bench had {found.before_db:.1f} dB of crosstalk before, and has "
            f"{found.after_db:.1f} dB now. Run all steps in still air, or keep what it had."
        )
    if (misfit := found.measured.get("misfit", 0)) > _POOR_FIT:
        yield (
            f"The corrections leave {misfit:.1%} of the test beams' power unexplained. Look for "
            "a weak signal, stray light, a stop that cuts the beam, or moving air."
        )
    if flags:
        names = ", ".join(str(flag.name).lower() for flag in flags)
        yield f"Some frames of the trial were flagged ({names}). 'hwtoolkit measure' says more."
