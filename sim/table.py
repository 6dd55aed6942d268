"""The optical table that the simulated devices of one bench stand on: the hidden state.

It is built as the bench file describes (link, sizes, carriers, iris, timing), centred and
upright on its devices, and then given the faults of the file's ``[sim]`` table. What the file
believes about centres, rotation, mirror and corrections is never read, so a wrong belief shows.
"""

import cmath
import math
from collections import deque
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from hwtoolkit.optics.arrays import Complexes, Integers, Reals, intensity, phasors
from hwtoolkit.optics.geometry import centered_axis, disk_coverage
from hwtoolkit.optics.holograms.response import linear_phase
from hwtoolkit.optics.link import Link
from hwtoolkit.optics.systems.registry import system_class, system_kind
from hwtoolkit.optics.turbulence.air import turbulence_from
from hwtoolkit.sim.blemishes import blemished
from hwtoolkit.sim.cell import cell_of
from hwtoolkit.sim.clocks import table_clock
from hwtoolkit.sim.faults import Faults
from hwtoolkit.sim.fiber import fiber_optics
from hwtoolkit.sim.focalplane import FocalPlane
from hwtoolkit.sim.imaging import Telescope, interfere, reference_beam
from hwtoolkit.sim.lenses import fourier_lens, imaging_relay
from hwtoolkit.sim.mirrors import panel_of
from hwtoolkit.sim.optics import Built, Layout
from hwtoolkit.sim.panel import Crystal
from hwtoolkit.sim.pupil import relay_pupil
from hwtoolkit.sim.scatterer import scatterer
from hwtoolkit.sim.shaking import Shaking
from hwtoolkit.sim.turbulent import free_space

# In full wells per second. In 1 ms, the reference and a field as bright as the illumination
# make fringes that reach 80 % of saturation.
_SIGNAL_RATE = 120.0
_WATTS_ON_APERTURE = 1e-3  # a common laser's power, which only a power meter sees
_SYSTEMS: dict[str, Callable[[Layout], Built]] = {
    "link": free_space,
    "free-space": free_space,
    "image": imaging_relay,
    "fourier": fourier_lens,
    "fiber": fiber_optics,
    "unknown": scatterer,
}


class OpticalTable:
    """The laser, panel, relay, system and receiver. ``bench`` holds the bench file's tables.

    Attributes
    ----------
    realization
        Which of the seed's turbulent atmospheres fills the link, or None for still air.
    lit
        Whether the laser reaches the table.
    """

    def __init__(self, bench: Mapping[str, Any], seed: int) -> None:
        slm, table, link = bench["slm"], bench["sim"], Link(**bench["link"])
        self.faults = faults = Faults.of(bench)
        self.clock = table_clock(table)
        self._started, self._shaking = self.clock.now(), Shaking(faults, seed)
        self.realization: int | None = 0
        self.lit = True

        # A panel that also receives does so with its right half.
        self._halved = bench["receiver"]["kind"] == "projection" and bench["receiver"]["shared"]
        shape = slm["height"], slm["width"] // (2 if self._halved else 1)
        self._end = _far_end(bench, faults, shape)
        self._reference = reference_beam(bench, faults)
        x = self._end.x * link.receive_radius - table["beam_offset_x"]
        y = self._end.y * link.receive_radius - table["beam_offset_y"]
        slm_scale = link.transmit_radius / slm["aperture_radius"]
        build = _SYSTEMS[system_kind(bench)]
        self._air, self._turbulent = build(Layout(bench, faults, seed, x, y))
        self._axis = self._air.axis / link.transmit_radius
        radius, carrier = slm["aperture_radius"], (slm["carrier_x"], slm["carrier_y"])
        self._panel = panel_of(slm, faults)(
            blemished(_light_on_panel(link, faults, shape, radius), faults, radius, "illumination"),
            carrier,
            slm["iris"],
            self._air.axis / slm_scale,
            blur=faults.blur,
            unmodulated=faults.unmodulated,
            flickers=bool(faults.flicker),
            cell=cell_of(faults, shape, radius, slm["bit_depth"], carrier),
            pupil=partial(relay_pupil, faults, radius) if faults.relay_aberration else None,
        )

        # Fields on the sensor are scaled so that filling either aperture takes the same power.
        u, v = self._end.x, self._end.y[:, None]
        gain = math.sqrt(table["signal_power"]) * link.receive_radius / link.transmit_radius
        self._gain = (gain * (self._aperture if table["stops"] else np.ones(1))).astype("f4")

        self._shown: Integers = np.broadcast_to(np.uint8(0), shape)
        self._sent: deque[tuple[float, Integers]] = deque()
        timing = faults.slm_latency, slm["settle_time"], faults.rise_time
        self._launched = Crystal(self._panel.first_order(self._shown), *timing)

        # What leaks of the zero order is taken as one plane wave, which crosses the first order.
        self._leak: Complexes | None = None
        if table["zero_order"]:
            turns = (slm["carrier_x"] * u + slm["carrier_y"] * v) * link.receive_radius / slm_scale
            self._leak = math.sqrt(table["zero_order"]) * np.exp(-2j * np.pi * turns)
            self._unbent = Crystal(self._panel.zero_order(self._shown), *timing)

    def show(self, role: str, levels: Integers) -> None:
        """Queue a pattern on the SLM of a table. It starts to appear after the panel's latency."""
        if role == "screen_slm":
            assert self._turbulent is not None
            self._turbulent.show(levels, self._now)
            return
        if role == "receive_slm" or self._halved:
            assert isinstance(self._end, FocalPlane)
            width = self._shown.shape[1]
            self._end.show(levels[:, -width:] if self._halved else levels, self._now())
            levels = levels[:, :width]
            if not self._halved or np.array_equal(levels, self._shown):
                return
            self._shown = levels.copy()
        # Its light is worked out when it is looked at, so that sending takes next to no time.
        self._sent.append((self._now(), levels.copy()))
        if len(self._sent) > 2:
            self._drive(self._sent[0][0])

    def shown_since(self, levels: Integers, moment: float) -> None:
        """Note that a pattern of a sequence began to appear on the sending SLM at some moment."""
        self._sent.append((moment - self._started - self.faults.slm_latency, levels))

    def light_on_sensor(self, moment: float, scale: float) -> Callable[[], Reals]:
        """Return a function for the light on each pixel, in full wells a second times ``scale``.

        The function may be called later, and still gives that moment's light.
        """
        now, end, shaking = moment - self._started, self._end, self._shaking
        received, scale = self._received(now), scale * self.lit * shaking.power(now)
        if isinstance(end, FocalPlane):
            spot = end.spot(received() * self._gain, now)
            return lambda: _SIGNAL_RATE * scale * intensity(spot)
        factor = math.sqrt(_SIGNAL_RATE) * cmath.exp(1j * shaking.phase(now))
        if self._gain.size == 1:
            factor *= self._gain.item()

        def light() -> Reals:
            image = end.image(received() if self._gain.size == 1 else received() * self._gain)
            return interfere(image, factor, self._reference, scale, shaking.contrast(now))

        return light

    def received_power(self) -> float:
        """Return the watts in the receive aperture, or in the fibre behind a receiving panel."""
        now = self._now()
        laser = self.lit * math.sqrt(self._shaking.power(now))
        signal = self._received(now)() * (self._gain * laser)
        if isinstance(self._end, FocalPlane):
            return _WATTS_ON_APERTURE * self._end.coupled(signal, now)
        return float(_WATTS_ON_APERTURE * np.average(intensity(signal), None, self._aperture))

    @cached_property
    def _aperture(self) -> Reals:
        """The share of each of the far end's samples that lies inside the receive aperture."""
        u, v = self._end.x, self._end.y[:, None]
        return disk_coverage(u, v, 1, u[1] - u[0])

    def _drive(self, now: float) -> None:
        while self._sent and self._sent[0][0] <= now:
            sent, levels = self._sent.popleft()
            self._launched.drive(self._panel.first_order(levels), sent)
            if self._leak is not None:
                self._unbent.drive(self._panel.zero_order(levels), sent)

    def _received(self, now: float) -> Callable[[], Complexes]:
        self._drive(now)
        launched = self._launched.at(now)
        if self.faults.flicker:
            launched = launched[0] + self.faults.flicker_at(now) * launched[1]
        launched = self._shaking.pointed(launched, self._axis, now)
        if self._turbulent is not None and self._turbulent.disturbs(self.realization):
            arrived = self._turbulent.propagate(launched, self.realization, now)
        elif self._leak is None:
            return partial(self._air.propagate, launched)
        else:
            arrived = self._air.propagate(launched)
        if self._leak is not None:
            arrived = arrived + self._leak * self._unbent.at(now)
        return lambda: arrived

    def _now(self) -> float:
        return self.clock.now() - self._started


def _far_end(
    bench: Mapping[str, Any], faults: Faults, half: tuple[int, int]
) -> Telescope | FocalPlane:
    if bench["receiver"]["kind"] != "projection":
        return Telescope(bench, faults, _steepest_light(bench))
    if bench["receiver"]["shared"]:
        return FocalPlane(bench, faults, faults, half)
    table = bench["receive_slm"]
    perfect = Faults(0, 0, table["latency"], float(linear_phase(table["bit_depth"])[-1]))
    return FocalPlane(bench, faults, perfect, (table["height"], table["width"]))


def _steepest_light(bench: Mapping[str, Any]) -> float:
    """Return the cycles per receive radius that a short link's iris passes, or else infinity."""
    slm, table, link = bench["slm"], bench["sim"], Link(**bench["link"])
    passed = slm["iris"] * slm["aperture_radius"] / link.transmit_radius
    scatters = bench["screen_slm"] or not turbulence_from(bench).still
    scatters = scatters or not system_class(bench).is_link
    if scatters or table["stops"] or table["zero_order"] or link.bandwidth < 2 * passed:
        return math.inf
    return float(passed * link.receive_radius)


def _light_on_panel(
    link: Link, faults: Faults, shape: tuple[int, int], radius: float
) -> Reals | Complexes:
    """Return the Gaussian beam on the panel, with the panel's aberration in its phase."""
    y, x = (centered_axis(size, 1) for size in shape)
    beam: Reals = np.broadcast_to(np.float32(1), shape)  # which takes no memory
    if (width := faults.illumination_radius) < math.inf:
        beam = np.outer(
            np.exp(-(((y - faults.illumination_y) / width) ** 2)),
            np.exp(-(((x - faults.illumination_x) / width) ** 2)),
        ).astype(np.float32)
    if not faults.aberration:
        return beam
    return beam * phasors(faults.wavefront(link, x / radius, y / radius))
