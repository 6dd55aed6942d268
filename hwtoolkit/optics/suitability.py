"""Warnings about modes that do not suit their link's apertures."""

import math
from collections.abc import Sequence

import numpy as np

from hwtoolkit.optics.arrays import Reals, intensity
from hwtoolkit.optics.geometry import Disk
from hwtoolkit.optics.modes.base import ModeSet
from hwtoolkit.optics.modes.labels import Label, list_labels
from hwtoolkit.optics.projection import Projector

_MOST_CLIPPED = 0.2
_MOST_OVERLAP = 1e-2
_FAINTEST = 0.01


def clipping_warnings(modes: ModeSet, cycles: float | None = None) -> list[str]:
    """If the transmit aperture cuts much of a mode. ``cycles`` is their bandwidth per radius."""
    radius = modes.link.transmit_radius
    disk = Disk.resolving(radius, max(cycles or modes.link.bandwidth * radius, 8) / radius)
    passed = [(intensity(mode.input(disk.x, disk.y)) * disk.area).sum() for mode in modes]
    clipped = [m.label for m, share in zip(modes, passed, strict=True) if share < 1 - _MOST_CLIPPED]
    if not clipped:
        return []
    return [
        f"The transmit aperture cuts up to {1 - min(passed):.0%} of the power of "
        f"{list_labels(clipped)}, so what is launched is not quite the mode. "
        "Use fewer or narrower modes if that is not intended."
    ]


def overlap_warnings(modes: ModeSet, projector: Projector) -> list[str]:
    """If the outputs are far from orthogonal over the receive aperture."""
    overlap = projector.overlap
    if overlap.max() <= _MOST_OVERLAP:
        return []
    labels = [modes[int(j)].label for j in np.flatnonzero(overlap > _MOST_OVERLAP)]
    return [
        f"The output modes {list_labels(labels)} are not orthogonal over the receive "
        f"aperture. That alone shows as up to {10 * math.log10(overlap.max()):.1f} dB of "
        "crosstalk, and lets columns sum to more than 1. Use fewer modes, or SVD modes."
    ]


def faintness_warnings(labels: Sequence[Label], received: Reals) -> list[str]:
    """If next to nothing of a mode arrives, given the mean ``received`` per unit launched."""
    faint = [label for label, power in zip(labels, received, strict=True) if power < _FAINTEST]
    if not faint:
        return []
    return [
        f"Under 1 % of the power of {list_labels(faint)} reaches the receive aperture, so small "
        "errors weigh heavily in their columns. Use fewer modes: 'hwtoolkit modes' shows how "
        "many the link carries."
    ]
