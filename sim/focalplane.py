"""The simulated projection receiver: a panel in the receive aperture, a lens, and its focus."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from hwtoolkit.optics.arrays import Complexes, Integers
from hwtoolkit.optics.geometry import centered_axis, disk_coverage
from hwtoolkit.optics.link import Link
from hwtoolkit.sim.cell import cell_of
from hwtoolkit.sim.faults import Faults
from hwtoolkit.sim.mirrors import panel_of
from hwtoolkit.sim.panel import Crystal

_REACH = 1.1  # receive radii that are sampled; the hologram's edge blurs a little past its aperture


class FocalPlane:
    """The focus of a lens that looks along the first order of an upright, centred panel.

    The link's steepest ray comes to a focus ``camera.aperture_radius`` pixels from the central
    spot.

    Parameters
    ----------
    faults : Faults
        The bench's faults, which place the spot on the camera.
    panel : Faults
        The receiving panel's own faults.
    shape : tuple of int
        The receiving panel's rows and columns.

    Attributes
    ----------
    x, y : ndarray
        The axes on which the received field is needed, in receive radii.
    """

    def __init__(
        self, bench: Mapping[str, Any], faults: Faults, panel: Faults, shape: tuple[int, int]
    ) -> None:
        table, camera, link = bench["receive_slm"], bench["camera"], Link(**bench["link"])
        radius, cycles = table["aperture_radius"], link.bandwidth * link.receive_radius
        # The grid resolves the product of the panel's field and the received field, with room for
        # scattered light. At least 128 points keep the aperture's rim accurate.
        size = max(128, math.ceil(3 * (table["iris"] * radius + 3 * cycles)))
        pitch = 2 * _REACH / size
        self.x = self.y = axis = centered_axis(size, pitch)
        carrier = table["carrier_x"], table["carrier_y"]
        self._panel = panel_of(table, panel)(
            np.ones(shape),
            carrier,
            table["iris"],
            axis * radius,
            blur=panel.blur,
            unmodulated=panel.unmodulated,
            cell=cell_of(panel, shape, radius, table["bit_depth"], carrier, "receiving "),
        )
        blank = self._panel.first_order(np.zeros(shape, np.uint8))
        self._crystal = Crystal(blank, panel.slm_latency, table["settle_time"], panel.rise_time)

        # The step is in cycles per receive radius, for each camera pixel.
        step = cycles / (camera["aperture_radius"] * faults.magnification)
        columns = (centered_axis(camera["width"], 1) - faults.offset_x) * step
        rows = (centered_axis(camera["height"], 1) - faults.offset_y) * step
        # The scale keeps the power that an image of the aperture would bring to the camera.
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
        """Queue a pattern of grey levels on the receiving panel, at the time ``now``."""
        self._crystal.drive(self._panel.first_order(levels), now)

    def spot(self, received: Complexes, now: float) -> Complexes:
        """Return the field ``[y, x]`` on a camera in the focal plane."""
        return np.asarray(self._to_y @ (received * self._crystal.at(now)) @ self._to_x.T)

    def coupled(self, received: Complexes, now: float) -> float:
        """Return the power in a single-mode fibre in the focus.

        The unit is the power of a field of amplitude 1 that fills the aperture.
        """
        return float(abs(np.sum(received * self._crystal.at(now) * self._fiber)) ** 2)
