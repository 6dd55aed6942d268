"""The warnings about a measured matrix, and the reasons why a run lacks some figures."""

from collections.abc import Iterator, Mapping

import numpy as np

from hwtoolkit.optics.arrays import Integers, Reals
from hwtoolkit.optics.link import Link
from hwtoolkit.optics.modes.families import family_named
from hwtoolkit.optics.modes.labels import list_labels
from hwtoolkit.optics.suitability import faintness_warnings
from hwtoolkit.optics.systems.registry import system_class, system_from
from hwtoolkit.optics.turbulence.air import Turbulence, idle_warnings, spectrum_of
from hwtoolkit.results.drift import COLUMN_PHASES, drift_warnings
from hwtoolkit.results.floor_terms import FLOOR_FIGURE, floor_reasons
from hwtoolkit.results.groups import GROUP_FIGURE, group_reasons, groups_of, partial_group_warnings
from hwtoolkit.results.records import EMPTY_POWER, Columns, Flag, Setup
from hwtoolkit.settings.kinds import receiver_kind

_CLEAR_MISMATCH = 1e-3  # of the power; grey levels and noise alone can cost a mode nearly as much
_FLAG_MESSAGES = {
    Flag.SATURATED: (
        "Saturated pixels in the frames of {modes}: their columns are wrong. "
        "Shorten camera.exposure, or dim the light."
    ),
    Flag.WEAK: (
        "Weak signal in the frames of {modes}: noise makes much of their crosstalk. "
        "Raise the signal's power or the exposure, see that the laser stayed on, and send no "
        "more modes than the {system} carries."
    ),
    Flag.WIDE: (
        "The sideband reaches the rim of its window in the frames of {modes}: power is lost "
        "or orders overlap, so their {figures} are wrong. Check the camera's carrier, widen "
        "camera.window, or image the aperture larger."
    ),
    Flag.UNSTEADY: (
        "The light changed during the phase steps of {modes}: their columns mix several moments. "
        "Steady the interferometer and the air, or use the off-axis receiver."
    ),
    Flag.STALE: (
        "The frames of {modes} looked like those of a mode before. Unless the channel does that, "
        "their columns are wrong: let 'hwtoolkit check' test the camera's queue and the SLM."
    ),
    Flag.DISTURBED: (
        "The light on the camera was not the reference's in the frames of {modes}: their columns "
        "may be wrong. Keep stray light off, the beams clear, and the laser steady."
    ),
    Flag.NONLINEAR: (
        "The counts do not follow a sine over the phase steps of {modes}, which adds crosstalk. "
        "A camera gamma does that, and so does a wrong phase response of the SLM. Switch the "
        "camera's gamma off; 'hwtoolkit check' tests the camera, and 'hwtoolkit calibrate' "
        "measures the response."
    ),
    Flag.EXCESS: (
        "For {modes}, the column sums to more power than can have arrived. It is reported as it "
        "was measured, so its scale is wrong. Steady the laser, and check the receiving panel's "
        "corrections, and camera.aperture_radius or camera.throughput."
    ),
}
_MODE_BY_MODE = "sinr_db", "capacity", "outage", "best_subset", "best_subset_capacity"
_EFFICIENCIES = "efficiency", "efficiency_std", "efficiency_sem"
_NEED_DIAGONAL = *_EFFICIENCIES, "crosstalk_db", "worst_crosstalk_db", "noise_floor_db"
_UNPAIRED = "The sent and received bases differ, and their matrix has no diagonal."
_NO_EMPTY_BENCH = (
    "Without a calibration of the empty bench, powers are relative to the pilot mode's. To measure "
    "a loss, run 'hwtoolkit calibrate' before the device goes in, with a reference beam and the "
    "same slm.encoding, which must not be phase-only."
)
_FIGURE_NAMES = {
    "insertion_loss_db": "the insertion loss",
    "transfer": "the complex transfer matrix",
    "transfer_scale": "the scale of the transfer matrix",
    COLUMN_PHASES: "each column's phase against the others",
    "mdl_db": "the mode-dependent loss",
    "joint_capacity": "the joint capacity",
    "joint_outage": "the joint outage probability",
    "oam": "the OAM spectrum",
    "outside": "the power outside the basis",
    "received_power": "the received power",
    "launched_power": "the launched power",
    "noise_floor_db": "the camera's noise",
    "coupling": "the coupling",
    **dict.fromkeys(("crosstalk_db", "worst_crosstalk_db"), "the crosstalk in dB"),
    **dict.fromkeys(_EFFICIENCIES, "the efficiency"),
    **dict.fromkeys(_MODE_BY_MODE, "the capacity mode by mode"),
}
_OUTSIDE = (
    "{share:.0%} of the received power is in none of the modes. Unless the channel does that, "
    "check the camera's centre, aperture_radius, carrier and focus, and try the other sideband "
    "(both signs of the carrier reversed); 'hwtoolkit calibrate' finds them all."
)
# Of a sent mode's power. If the received basis misses more, that alone gives over 1 dB of MDL.
_MOST_MISSED = 0.2
_MISSED = (
    "The received basis misses up to {share:.0%} of a sent mode's power. Unless the channel "
    "scatters that light, the MDL and the capacity tell of this basis and not of the system. Raise "
    "--receive-count, fit camera.aperture_radius to the light, or leave out --receive-family."
)
_WIDE_SPOT = (
    "The spot of {modes} reaches the rim of camera.aperture_radius: power is lost, so their "
    "{figures} are too high. Raise that key, or use a shorter lens."
)
_PULSES = " Lost trigger pulses cause repeats too, so check the trigger cable."


def diagnose(setup: Setup, columns: Columns, turbulence: Turbulence) -> Iterator[str]:
    """Yield the warnings about a run, the gravest first."""
    count = len(setup.labels)
    sent = np.arange(len(columns)) % count
    if len(columns) < (wanted := count * max(setup.realizations, 1)):
        yield (
            f"The run stopped after {len(columns)} of {wanted} columns, or is still going. "
            "Means are over those, and figures of the whole matrix need every mode once."
        )
    flags = columns.flags
    receiver, own_modes = receiver_kind(setup.receiver), setup.received is None
    if receiver.projects and own_modes and family_named(setup.family).fitted_to_apertures:
        # Older run files lack this flag. SVD modes are orthogonal, so their sums alone tell.
        # A true column sums to at most 1, and 5 % more allows for noise and a drifting laser.
        flags = flags | Flag.EXCESS.value * (columns.crosstalk.sum(axis=1) > 1.05)
    yield from flag_warnings(setup, flags)
    yield from drift_warnings(setup, columns)
    yield from idle_warnings(turbulence)
    yield from setup.warnings
    yield from partial_group_warnings(setup)
    modelled = system_class(setup.settings).has_model
    if modelled:
        received = np.bincount(sent, columns.received) / np.bincount(sent)
        yield from _too_faint(setup, received)
    # At most 1 can arrive. The margin of 15 % allows for the errors of the pilot and the holograms.
    if columns.received.max() > 1.15:
        cause = "the pilot mode missed the aperture: set camera.throughput from a run in still air"
        if not modelled:
            cause = "camera.throughput is too low"
        if EMPTY_POWER in setup.calibration and not setup.settings["camera"].get("throughput"):
            cause = (
                "the bench passes more light than when it was calibrated: calibrate it again "
                "while it is empty, and then leave the split between the two beams alone"
            )
        yield (
            f"Up to {columns.received.max():.3g} times the launched power seems to arrive, so the "
            f"transfer matrix has the wrong scale. The laser drifted, or {cause}."
        )
    if modelled and not own_modes and (missed := columns.outside.max()) > _MOST_MISSED:
        yield _MISSED.format(share=missed)
    # An analysis that found the geometry itself has no bench, and gives its own advice.
    if modelled and own_modes and not setup.found:
        link = setup.link or system_from(setup.settings).screen_link()
        # Turbulence spreads a mode over about (D/r0)² others; a structure function of 1.72 rad² is
        # a quarter of its value at r0. A tenth of the share left by that spread suggests a fault.
        spread = link.receive_radius / spectrum_of(turbulence, link).separation(1.72)
        if np.mean(columns.outside) > 1 - 0.1 / (1 + spread**2):
            yield _OUTSIDE.format(share=np.mean(columns.outside))
    if receiver.takes_frames and setup.paired and _looks_late(columns, count):
        yield (
            "Each frame shows the mode before the one that was sent. Unless the channel does "
            "that, the devices lag: raise camera.discard, or lengthen slm.latency."
        )
    # A few repeats are bad luck. More than two, plus a fifth of the columns, is a lasting fault.
    if (repeated := np.count_nonzero(columns.flags & Flag.REPEATED.value)) > 2 + len(columns) / 5:
        yield (
            f"{repeated} of {len(columns)} columns had to be measured again: their first frame was "
            "dark, disturbed, or showed the mode before the one that was sent. Keep the beams "
            "clear, and let 'hwtoolkit check' tell whether the camera needs camera.discard."
            + _PULSES
            * (setup.settings.get("camera", {}).get("trigger") == "hardware")
        )
    yield from _too_alike(setup, columns, turbulence)


def screen_link(setup: Setup, turbulence: Turbulence) -> Link | None:
    """Return the link whose sizes a run's turbulence has. Without a link, that needs a screen."""
    if setup.link is not None or turbulence.still:
        return setup.link
    return system_from(setup.settings).screen_link()


def flag_warnings(setup: Setup, flags: Integers) -> Iterator[str]:
    """Yield a warning for each flag that is set. Column i belongs to mode i % (number of modes)."""
    for flag, message in _FLAG_MESSAGES.items():
        affected = np.unique(np.flatnonzero(flags & flag.value) % len(setup.labels))
        if affected.size:
            if flag == Flag.WIDE and receiver_kind(setup.receiver).projects:
                message = _WIDE_SPOT
            yield message.format(
                modes=list_labels([setup.labels[j] for j in affected]),
                system="system" if setup.link is None else "link",
                figures="efficiencies" if setup.paired else "columns",
            )


def unavailable_figures(setup: Setup) -> dict[str, str]:
    """Return the reason for each figure that a run lacks, because of its receiver or its bases."""
    reasons = dict(setup.unavailable)
    if not setup.paired:
        absent = *_NEED_DIAGONAL, *_MODE_BY_MODE, GROUP_FIGURE, FLOOR_FIGURE
        reasons = dict.fromkeys(absent, _UNPAIRED) | reasons
    reasons = group_reasons(groups_of(setup)) | floor_reasons(setup) | reasons
    if len(setup.calibration.get(EMPTY_POWER, ())) != len(setup.labels):
        reasons["insertion_loss_db"] = reasons.get("received_power", _NO_EMPTY_BENCH)
    if "transfer_scale" in reasons:
        for name in ("coupling", *_MODE_BY_MODE, "joint_capacity", "joint_outage"):
            reasons.setdefault(name, reasons["transfer_scale"])
    return reasons


def unavailable_lines(reasons: Mapping[str, str]) -> list[str]:
    """Return a line for each reason: its first sentence, the missing figures, and any remedy.

    Most runs have no use for groups, and no calibration of the empty bench. So missing groups
    get no line, and an unknown loss gets a short line. ``floor_line`` tells of the bench's floor.
    """
    lines = []
    reasons = {
        name: why for name, why in reasons.items() if name not in (GROUP_FIGURE, FLOOR_FIGURE)
    }
    for why in dict.fromkeys(reasons.values()):
        if why == _NO_EMPTY_BENCH:
            lines.append("The insertion loss is unknown without a calibration of the empty bench.")
            continue
        names = (_FIGURE_NAMES.get(name, name) for name in reasons if reasons[name] == why)
        *others, last = dict.fromkeys(names)
        listed = f"{', '.join(others)} and {last} are" if others else f"{last} is"
        cause, _, remedy = why.partition(". ")
        lines.append(f"{cause.removesuffix('.')}. So {listed} unknown. {remedy}".strip())
    return lines


def repetition(columns: Columns, count: int, paired: bool = True) -> float:
    """Return how many successive realizations count as one. That is 1 unless they are correlated.

    The result is the sum of the efficiencies' autocorrelation over all lags, up to its first zero.
    """
    values = _tracked_powers(columns, count, paired)
    # Fewer than four realizations are too few to estimate a correlation.
    if len(values) < 4 or not (values := values - values.mean(axis=0)).any():
        return 1.0
    power = np.sum(np.abs(np.fft.rfft(values, 2 * len(values), axis=0)) ** 2, axis=1)
    lags = np.fft.irfft(power)[: len(values)]
    lags = lags[1:] / lags[0]
    # Independent values correlate by about 1/√n by chance, and under 1 % of runs pass 2.5 times it.
    if lags[0] < 2.5 / np.sqrt(len(values)):
        return 1.0
    return float(1 + 2 * lags[: np.argmax(lags <= 0)].sum())


def _tracked_powers(columns: Columns, count: int, paired: bool) -> Reals:
    """Return the efficiencies of each whole realization, or all its entries if it has none."""
    whole = columns.crosstalk[: len(columns) // count * count]
    rows = whole.reshape(-1, count * whole.shape[1])
    return rows[:, :: count + 1] if paired else rows


def _too_faint(setup: Setup, received: Reals) -> list[str]:
    """Warn of modes that hardly arrive, even after allowing for a loss that all of them share."""
    labels, empty = setup.labels[: len(received)], setup.calibration.get(EMPTY_POWER)
    if empty is not None and (passed := received.sum() / sum(empty[: len(received)])) > 0:
        received = received / min(passed, 1)
    return faintness_warnings(labels, received)


def _too_alike(setup: Setup, columns: Columns, turbulence: Turbulence) -> Iterator[str]:
    """Yield a warning if a run in turbulence saw too few independent states of the air."""
    count, paired = len(setup.labels), setup.paired
    if turbulence.still or (link := screen_link(setup, turbulence)) is None:
        return
    if len(efficiencies := _tracked_powers(columns, count, paired)) < 2:
        return
    diameters = turbulence.wind_speed * np.ptp(columns.time) / (2 * link.receive_radius)
    # Air is new after it has moved about one diameter. Two for each realization, or 25 in all, are
    # taken as enough. The limits are round choices between missed and needless warnings.
    little_wind = 0 < diameters < min(25, 2 * len(efficiencies))
    loss = 1 - efficiencies.mean() if paired else 0
    # Moving air makes a loss vary by a good part of itself, so a spread of 1 % of the loss means
    # frozen air. A loss under 0.05 may be the bench's own, which does not vary.
    if len(efficiencies) > 2 and loss > 0.05 and efficiencies.std(axis=0).max() < 0.01 * loss:
        yield (
            "The air hardly changed between realizations, so the means hold for that one state "
            "of it alone. See that the turbulence is on and moving."
        )
    # The second test finds under 10 independent states, among more than 20 realizations.
    elif little_wind or repetition(columns, count, paired) > len(efficiencies) / 10 > 2:
        yield (
            "The run saw few independent states of the air, so the means may be less certain than "
            "their standard errors say. Measure for longer, or with a faster wind or none."
        )


def _looks_late(columns: Columns, count: int) -> bool:
    """Tell whether each frame matches the previous mode clearly better than its own mode."""
    later = np.arange(1, len(columns))
    # Among up to three modes, a mirror that swaps the charges ±1 would look like a lag.
    if count <= 3 or not later.size:
        return False
    own, before = (columns.crosstalk[later, (later - lag) % count].mean() for lag in (0, 1))
    # A lag puts most of the power in the previous mode. Crosstalk seldom puts over 0.6 there.
    if before <= 0.6:
        return False
    if own < before / 2:
        # With a lag, the previous mode is the strongest in every frame. 1 % allows for near ties.
        return bool(before > 0.99 * columns.crosstalk[later].max(axis=1).mean())
    # Neighbouring modes overlap, so a small aberration can also favour the previous mode. But only
    # with a lag does that mode hold all the light in the basis, to 3 % of what the own mode lacks.
    inside = 1 - np.nan_to_num(columns.outside[later]).mean()
    return bool(inside - own > _CLEAR_MISMATCH and abs(inside - before) < 0.03 * (inside - own))
