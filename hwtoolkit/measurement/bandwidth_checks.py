"""Checks, before any light is spent, that a basis passes the iris and the orders stay apart."""

import math

from hwtoolkit.errors import InputError
from hwtoolkit.measurement.grid_room import require_room
from hwtoolkit.optics.bandwidth import needed_cycles
from hwtoolkit.optics.geometry import frequency_distance
from hwtoolkit.optics.modes.basis import Basis
from hwtoolkit.optics.modes.families import family_named
from hwtoolkit.optics.suitability import clipping_warnings
from hwtoolkit.optics.turbulence.air import Turbulence, spectrum_of
from hwtoolkit.settings.bench import Settings, system_of
from hwtoolkit.settings.parts import grating_advice
from hwtoolkit.settings.slm_tables import PanelSettings, SLMSettings

_MOST_SCATTERED = 0.01  # rad² of a screen beyond the iris, which is the share of light lost
_SHORT_LINK = (
    " These modes are focused on the receiver. On a short link, send collimated ones: give "
    "Laguerre-Gauss modes a waist of a third of the aperture's radius (--family lg --waist)."
)


def require_on_panel(role: str, panel: PanelSettings) -> None:
    """Raise unless an SLM holds the whole of its aperture."""
    if not panel.aperture.fits(panel.shape):
        raise InputError(
            f"The aperture reaches past the panel of {panel.width} x {panel.height} pixels. "
            f"Correct {role}.aperture_radius, {role}.center_x and {role}.center_y."
        )


def check_transmitter(
    settings: Settings, sent: Basis, screen: Turbulence | None = None
) -> list[str]:
    """Raise if the SLM cannot launch a basis through any ``screen``. Warn if it can only poorly."""
    slm, plane, wavelength = settings.slm, sent.plane, settings.link.wavelength
    radius, steepest = slm.aperture_radius, plane.bandwidth * plane.radius
    waist = sent.parameters.get("waist", math.inf) * radius / plane.radius
    # A beam's spectrum falls to 1/e² at 1/(π waist), so the iris would cut a narrower beam.
    if waist * slm.iris < 0.5:
        raise InputError(
            f"The modes' waist is {waist:.2g} pixels on the SLM, finer than the iris resolves. "
            "Give the waist in link units, and make it or slm.aperture_radius larger."
        )
    require_room(settings, sent)
    available = slm.iris * radius
    cycles = needed_cycles(sent, wavelength, available)
    if cycles > available:
        raise InputError(
            f"The modes need {cycles / radius:.3g} cycles per pixel around the first order, and "
            f"the iris passes {slm.iris:.3g}. Use fewer modes, an slm.aperture_radius of "
            f"{cycles / slm.iris:.0f} pixels, or a wider slm.iris with a steeper carrier."
            + _SHORT_LINK
            * ("focus" in sent.parameters or family_named(sent.family).fitted_to_apertures)
        )
    # What is steeper than the link's steepest ray misses the receiver, iris or no iris.
    if screen is not None and available < steepest:
        spare = (available - cycles) / plane.radius
        if (
            spectrum_of(screen, system_of(settings).screen_link()).variance_beyond(spare)
            > _MOST_SCATTERED
        ):
            raise InputError(
                "The screen scatters light that the iris would stop and the link would not. Use "
                f"an slm.aperture_radius of {steepest / slm.iris:.0f} "
                "pixels or more, a wider slm.iris, or weaker turbulence."
            )
    return [*_stray_orders(slm, cycles / radius), *clipping_warnings(sent, wavelength, cycles)]


def _stray_orders(slm: SLMSettings, bandwidth: float) -> list[str]:
    """Raise or warn if the iris lets in other orders, which pixels fold back toward the first."""
    kind = slm.encoder_kind
    for away in range(1, kind.orders + 1):
        gap = frequency_distance(away * slm.carrier_x, away * slm.carrier_y)
        # A bright order must miss the iris. A faint one does harm only on top of the first.
        bright = away <= kind.bright_orders
        if gap >= bandwidth + (slm.iris if bright else bandwidth):
            continue
        problem = f"The hologram's orders {1 - away} and {1 + away} overlap the first in the iris."
        if bright:
            advice = "Change the slm's carrier, or narrow slm.iris."
            raise InputError(
                f"{problem} They lie {gap:.3g} cycles per pixel from it, and need "
                f"{slm.iris + bandwidth:.3g}. {_binary_advice(slm) or advice}"
            )
        advice = "Choose a carrier that is no simple fraction, such as (0.128, 0.067)."
        if period := slm.grating_period:
            advice = grating_advice(period, slm.grating_angle, kind.orders, 2 * bandwidth)
        advice = _binary_advice(slm) or advice
        return [f"{problem} The pixels fold them there, and they add crosstalk. {advice}"]
    return []


def _binary_advice(slm: SLMSettings) -> str:
    """Advise a binary panel's best carrier that points most nearly as the present one does."""
    if slm.traits.delays:
        return ""
    given, best = (slm.carrier_x, slm.carrier_y), (slm.traits.carrier_x, slm.traits.carrier_y)
    fx, fy = map(math.copysign, best[:: 1 if abs(given[0]) >= abs(given[1]) else -1], given)
    if (fx, fy) == given:
        return "Narrow slm.iris, or use fewer modes or a larger slm.aperture_radius."
    return (
        f"Use slm.carrier_x = {fx:g} and slm.carrier_y = {fy:g}"
        f"{' in place of slm.grating_period' * bool(slm.grating_period)}, and move the iris onto "
        "the first order again. A binary panel needs a carrier that is far from simple fractions."
    )
