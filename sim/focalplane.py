"""The simulated projection receiver: a panel in the receive aperture, a lens, and its focus."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from hwtoolkit.optics.arrays import Complexes, Integers
from hwtoolkit.optics.geometry import centered_axis, disk_coverage
from hwtoolkit.optics.link import Link
from hwtoolkit.sim.faults import Faults
from hwtoolkit.sim.panel import Crystal, Panel

_REACH = 1.1  # receive radii; the hologram's edge is blurred a little past its aperture


class FocalPlane:
    """Looks along the first order of an upright, centred panel.

    The link's steepest ray comes to a focus ``camera.aperture_radius`` from the spot.

    Args:
        panel: that panel's own faults, and ``shape`` its size.

    Attributes:
        x, y: where it needs the received field, in receive radii.
    """

    def __init__(
        self, bench: Mapping[str, Any], faults: Faults, panel: Faults, shape: tuple[int, int]
    ) -> None:
        table, camera, link = bench["receive_slm"], bench["camera"], Link(**bench["link"])
        radius, cycles = table["aperture_radius"], link.bandwidth * link.receive_radius
        size = max(128, math.ceil(3 * (table["iris"] * radius + 3 * cycles)))
        pitch = 2 * _REACH / size
        self.x = self.y = axis = centered_axis(size, pitch)
        self._panel = Panel(
            panel.response(table["bit_depth"]),
            np.ones(shape),
            (table["carrier_x"], table["carrier_y"]),
            table["iris"],
            axis * radius,
            blur=panel.blur,
            unmodulated=panel.unmodulated,
        )
        blank = self._panel.first_order(np.zeros(shape, np.uint8))
        self._crystal = Crystal(blank, panel.slm_latency, table["settle_time"], panel.rise_time)

        step = cycles / (camera["aperture_radius"] * faults.magnification)  # per pixel
        columns = (centered_axis(camera["width"], 1) - faults.offset_x) * step
        rows = (centered_axis(camera["height"], 1) - faults.offset_y) * step
        # Scaled to keep the power that an image of the aperture would bring.
        scale = pitch * math.sqrt(step * camera["aperture_radius"])
        self._to_x, self._to_y = (
            (scale * np.exp(-2j * np.pi * np.outer(side, axis))).astype(np.complex64)
            for side in (columns, rows)
        )

        fiber = disk_coverage(axis, axis[:, None], 1, pitch)
        if (width := bench["sim"]["fiber_radius"]) is not None:
            fiber = fiber * np.exp(-(axis**2 + axis[:, None] ** 2) * (radius / width) ** 2)
        self._fiber = fiber * pitch / math.sqrt(np.pi * np.sum(fiber**2))

    def show(self, levels: Integers, now: float) -> None:
        """Queue a pattern."""
        self._crystal.drive(self._panel.first_order(levels), now)

    def spot(self, received: Complexes, now: float) -> Complexes:
        """The field on a camera in the focus."""
        return np.asarray(self._to_y @ (received * self._crystal.at(now)) @ self._to_x.T)

    def coupled(self, received: Complexes, now: float) -> float:
        """The power in a single-mode fibre there, over that of a unit field on the aperture."""
        return float(abs(np.sum(received * self._crystal.at(now) * self._fiber)) ** 2)
