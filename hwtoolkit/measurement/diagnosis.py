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


def diagnose(setup: Setup, columns: Columns) -> Iterator[str]:
    """Warnings about a run, the gravest first."""
    count = len(setup.labels)
    sent = np.arange(len(columns)) % count
    if len(columns) < count * setup.realizations:
        yield (
            f"The run stopped after {len(columns)} of {count * setup.realizations} columns. "
            "Means are over those, and figures of the whole matrix need every mode once."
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
    if columns.received.max() > 1.15:
        yield (
            f"Up to {columns.received.max():.3g} times the launched power seems to arrive, so the "
            "transfer matrix has the wrong scale. The laser drifted, or the pilot mode missed the "
            "aperture: set camera.throughput from a run in still air."
        )
    if np.mean(columns.outside) > 0.9:
        yield (
            f"{np.mean(columns.outside):.0%} of the received power is in none of the modes. Unless "
            "the channel does that, check the camera's centre, aperture_radius, carrier and focus, "
            "and try the other sideband (both signs of the carrier reversed)."
        )
    if _looks_late(columns, count):
        yield (
            "Each frame shows the mode before the one that was sent. Unless the channel does "
            "that, the devices lag: check the camera's queue, and lengthen slm.latency."
        )


def _looks_late(columns: Columns, count: int) -> bool:
    later = np.arange(1, len(columns))
    # Among fewer modes, a mirror alone would put the power there.
    return bool(
        count > 3 and later.size and columns.crosstalk[later, (later - 1) % count].mean() > 0.6
    )
