"""Turbulence that a bench makes itself: with its hologram, a second SLM, or a channel device."""

import math
from dataclasses import replace

import numpy as np

from hwtoolkit.errors import InputError
from hwtoolkit.measurement.acquisition.base import send_levels
from hwtoolkit.measurement.bandwidth_checks import require_on_panel
from hwtoolkit.measurement.bench import Bench
from hwtoolkit.measurement.corrections import panel_response, panel_wavefront
from hwtoolkit.optics.arrays import Integers, Reals
from hwtoolkit.optics.link import Link, beam_radius, diffracted_radius
from hwtoolkit.optics.turbulence.air import Turbulence, spectrum_of
from hwtoolkit.optics.turbulence.screens import ScreenSequence
from hwtoolkit.settings.bench import Settings, has_link, system_of
from hwtoolkit.settings.slm_tables import ScreenSLMSettings

_STEEPEST = 0.1  # rad² between neighbouring pixels, whose steps then lose 2 % of the light
_UNRESOLVED = 0.01  # rad² in scales finer than the pixels, which misplaces 1 % of the light
_LEAST_STROKE = 1.9 * math.pi  # a screen wraps at 2π, and a step 5 % short scatters under 1 %


def panel_screens(
    role: str, link: Link, turbulence: Turbulence, seed: int, x: Reals, y: Reals
) -> ScreenSequence:
    """Return a link's single screen on an SLM's pixels, at ``x`` and ``y`` in link units."""
    spectrum = spectrum_of(turbulence, link)
    excess = (x[1] - x[0]) * max(1 / spectrum.separation(_STEEPEST), 2 * spectrum.band(_UNRESOLVED))
    if excess > 1:
        raise InputError(
            f"This turbulence is too fine for the pixels of [{role}]. Make its aperture_radius "
            f"{excess + 0.005:.2f} times as large, or the turbulence weaker."
        )
    return ScreenSequence(link, turbulence, seed, x, y)


class ScreenEncoder:
    """Makes the grey levels of the second SLM, which is flat unless it makes the turbulence.

    Attributes
    ----------
    warnings
        What about the panel will spoil the result.
    """

    def __init__(self, settings: Settings, panel: ScreenSLMSettings, seed: int) -> None:
        require_on_panel("screen_slm", panel)
        self._response, stated = panel_response("screen_slm", panel, settings.link.wavelength)
        link, turbulence = system_of(settings).screen_link(), settings.build_turbulence()
        if not has_link(settings):  # the panel then lies in an image of the first
            panel = panel.model_copy(update={"position": 0.0})
        wavefront, mapped = panel_wavefront("screen_slm", panel, link.wavelength, self._response)
        self._correction = np.zeros(panel.shape) if wavefront is None else wavefront
        self._screens, self.warnings = None, _clipping_warnings(panel, link) + stated + mapped
        if settings.turbulence.source != "screen_slm" or turbulence.still:
            return
        if self._response.stroke < _LEAST_STROKE:
            raise InputError(
                f"The second SLM spans {self._response.stroke / math.pi:.2f}π, and a screen wraps "
                "at 2π. Check its level_2pi or phase_response, or let the hologram make the screen."
            )
        scale = beam_radius(link, panel.position) / panel.aperture_radius
        x, y = panel.aperture.offsets((slice(0, panel.height), slice(0, panel.width)))
        self._screens = panel_screens(
            "screen_slm", link, turbulence, seed, x.ravel() * scale, y.ravel() * scale
        )

    def at(self, realization: int | None, time: float = 0.0) -> Reals | None:
        """Return the screen, or None for still air. An unchanged screen is the very same array."""
        if self._screens is None or realization is None:
            return None
        return self._screens.at(realization, time)

    def levels(self, phase: Reals | None) -> Integers:
        """Return the grey levels for a screen that ``at`` gave."""
        turns = (self._correction if phase is None else self._correction + phase[0]) / (2 * np.pi)
        return self._response.levels(2 * np.pi * (turns - np.rint(turns)))


def _clipping_warnings(panel: ScreenSLMSettings, link: Link) -> list[str]:
    spread = diffracted_radius(link, panel.position) / beam_radius(link, panel.position)
    if replace(panel.aperture, radius=spread * panel.aperture_radius).fits(panel.shape):
        return []
    return [
        f"Diffraction widens the beam on the second SLM to {spread:.2f} times its "
        "aperture_radius, so the panel's edge may cut it. Make the beam smaller there, or move "
        "the panel toward an end of the link."
    ]


class TurbulenceEmulator:
    """Drives the devices in the link. The transmitter adds a hologram's screen itself.

    Attributes
    ----------
    can_still
        Whether the link is still once ``select(None)`` has been called.
    """

    def __init__(self, bench: Bench) -> None:
        settings, self._slm, self._channel = bench.settings, bench.screen_slm, bench.channel
        self._bench, self._air = bench, bench.turbulence
        self._in_link = settings.turbulence.source == "link"
        self.can_still = self._air.still or not self._in_link or bench.channel is not None
        self.warnings = []
        if settings.screen_slm is not None:
            self._encoder = ScreenEncoder(settings, settings.screen_slm, bench.seed)
            self.warnings = self._encoder.warnings
        self._shown: list[Reals | None] = []
        self._selected: list[int | None] = []

    def select(self, realization: int | None, time: float = 0.0) -> None:
        """Bring the link to a realization, or to still air, and wait until it is there."""
        wanted = realization if self._in_link else None
        if self._channel is not None and self._selected != [wanted]:
            self._channel.select(wanted)
            self._selected = [wanted]
        if self._slm is not None:
            phase = self._encoder.at(realization, time)
            if not (self._shown and self._shown[0] is phase):
                levels = {"screen_slm": self._encoder.levels(phase)}
                self._slm.clock.wait_until(send_levels(self._bench, levels))
                self._shown = [phase]

    def keeps(self, realization: int | None, later: int | None) -> bool:
        """Tell whether a column in a ``later`` realization needs no new ``select`` before it."""
        redrawn = self._slm is not None and self._air.wind_speed > 0
        return self._air.still or (realization == later and not redrawn)

    def confirm(self) -> None:
        """Raise if the second SLM has lost its screen."""
        if self._slm is not None:
            self._slm.confirm()
