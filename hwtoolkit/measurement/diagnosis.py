"""The reasons to doubt a measured matrix, in words."""

from collections.abc import Iterator

import numpy as np

from hwtoolkit.measurement.records import Columns, Flag, Setup
from hwtoolkit.optics.modes.labels import list_labels

_FLAG_MESSAGES = {
    Flag.SATURATED: (
        "Saturated pixels in the frames of {modes}: their columns are wrong. "
        "Shorten camera.exposure, or dim the light."
    ),
    Flag.WEAK: (
        "Weak signal in the frames of {modes}: noise makes much of their crosstalk. "
        "Raise the signal's power or the exposure."
    ),
    Flag.WIDE: (
        "The sideband reaches the rim of its window in the frames of {modes}: power is lost "
        "or orders overlap, so their efficiencies are wrong. Check the camera's carrier, widen "
        "camera.window, or image the aperture larger."
    ),
}


def mode_charges(setup: Setup) -> list[int] | None:
    """The charge of each mode, for the families whose modes have one."""
    if setup.family not in ("svd", "lg", "bg"):
        return None
    return [int(label[1]) for label in setup.labels]


def diagnose(setup: Setup, columns: Columns) -> Iterator[str]:
    """Warnings about a run, the gravest first."""
    count = len(setup.labels)
    sent = np.arange(len(columns)) % count
    if len(columns) < count * setup.realizations:
        yield (
            f"The run stopped after {len(columns)} of {count * setup.realizations} columns. "
            "Figures use those that were measured; measure again for the rest."
        )
    for flag, message in _FLAG_MESSAGES.items():
        if (affected := np.unique(sent[columns.flags & flag.value != 0])).size:
            yield message.format(modes=list_labels([setup.labels[j] for j in affected]))
    yield from setup.warnings
    if (faint := np.unique(sent[columns.received < 0.01])).size:
        yield (
            f"Under 1 % of the power of {list_labels([setup.labels[j] for j in faint])} reaches "
            "the receive aperture, so small errors of the holograms weigh heavily in their "
            "columns. Use fewer modes: 'hwtoolkit modes' shows how many the link carries."
        )
    if np.mean(columns.outside) > 0.9:
        yield (
            f"{np.mean(columns.outside):.0%} of the received power is in none of the modes. Unless "
            "the channel does that, check the camera's centre, aperture_radius, carrier and focus, "
            "and try the other sideband (both signs of the carrier reversed)."
        )
    if _looks_mirrored(setup, columns):
        yield (
            "Modes sent with charge l arrive with -l. Unless the channel does that, the image "
            "is mirrored or the sideband is the twin: change camera.mirror, or both signs of "
            "the camera's carrier."
        )
    if _looks_late(columns, count):
        yield (
            "Each frame shows the mode before the one that was sent. Unless the channel does "
            "that, the SLM is slower than declared: lengthen slm.latency or slm.settle_time."
        )


def _looks_mirrored(setup: Setup, columns: Columns) -> bool:
    charges = np.resize(mode_charges(setup) or [0], len(columns))
    twisted = np.flatnonzero(charges)
    opposite = np.searchsorted(setup.charges, -charges[twisted])
    return bool(twisted.size and columns.oam[twisted, opposite].mean() > 0.5)


def _looks_late(columns: Columns, count: int) -> bool:
    later = np.arange(1, len(columns))
    # Among fewer modes, a mirror alone would put the power there.
    return bool(
        count > 3 and later.size and columns.crosstalk[later, (later - 1) % count].mean() > 0.6
    )
