"""Refusing a grid that is too fine for a bench, with all the keys that would make room for it."""

import math
from itertools import count

from hwtoolkit.errors import InputError
from hwtoolkit.measurement.passband import iris_cycles, usable_window
from hwtoolkit.optics.bandwidth import needed_cycles
from hwtoolkit.optics.geometry import frequency_distance
from hwtoolkit.optics.modes.basis import Basis
from hwtoolkit.optics.modes.superposition import grid_under
from hwtoolkit.settings.bench import Settings, system_of
from hwtoolkit.settings.slm_tables import SLMSettings

# The share of the camera's window for a grid, with room for a calibration to find it smaller. If
# the grid's own light arrives, that must also keep off the window's rim.
_FILLED, _FILLED_BY_LIGHT = 0.9, 0.8
_STEEPEST = 0.3  # cycles per pixel of a carrier; panels blur a steeper grating away
_FRAME = 2.3  # a region's side over the aperture's radius, with room for the demodulator's margin


def require_room(settings: Settings, sent: Basis, received: Basis | None = None) -> None:
    """Raise if the encoding, the iris or the camera's window would change a grid's fields."""
    slm, wavelength, faults, keys = settings.slm, settings.link.wavelength, [], {}
    reachable = True
    if grid := grid_under(sent):
        if not slm.encoder_kind.shapes_amplitude:
            raise InputError(
                f"A phase-only hologram lights the whole aperture, and {grid.family} fields are "
                "dark outside their square. Use slm.encoding = 'arrizon'."
            )
        if (cycles := needed_cycles(grid, wavelength, 0)) > (passed := iris_cycles(settings)):
            faults.append(_fault(grid, cycles, "the iris passes", passed))
            reachable = bool(keys := _panel_keys(slm, cycles))
    if received and (grid := grid_under(received)) and not settings.receiver.traits.projects:
        camera, window = settings.camera, usable_window(settings)
        held = window * camera.aperture_radius
        if window > 0 and (cycles := needed_cycles(grid, wavelength, 0)) > held:
            faults.append(_fault(grid, cycles, "the camera's window holds", held))
            filled = _FILLED_BY_LIGHT if system_of(settings).has_model else _FILLED
            keys["camera.aperture_radius"] = radius = math.ceil(cycles / window / filled)
            if (side := 32 * math.ceil(_FRAME * radius / 32)) > min(camera.width, camera.height):
                keys |= {"camera.width": side, "camera.height": side}
    if faults:
        flags = " ".join(f"--set {name}={value:g}" for name, value in keys.items())
        other = f"build the bench for these keys: {flags}" if reachable else "a larger panel."
        raise InputError(f"{' '.join(faults)} Use fewer, or {other}")


def _fault(grid: Basis, cycles: float, limit: str, available: float) -> str:
    return (
        f"{len(grid)} {grid.family} fields need {cycles:.3g} cycles per aperture radius, and "
        f"{limit} {available:.3g}."
    )


def _panel_keys(slm: SLMSettings, cycles: float) -> dict[str, float]:
    """Return the fewest changed keys that pass ``cycles``, or none if the panel is too small.

    The iris opens first, then the aperture grows, and then the carrier becomes steeper.
    """
    aperture, carrier = slm.aperture, math.hypot(slm.carrier_x, slm.carrier_y)
    edges = aperture.x, aperture.y, slm.width - 1 - aperture.x, slm.height - 1 - aperture.y
    room = max(math.floor(0.96 * min(edges)), slm.aperture_radius)  # the rest is for the skirt
    for step in count():
        if carrier * (scale := 1 + step / 20) > max(_STEEPEST, carrier):
            break
        fx, fy = (round(scale * one, 3) if step else one for one in (slm.carrier_x, slm.carrier_y))
        gaps = (frequency_distance(n * fx, n * fy) for n in range(1, slm.encoder_kind.orders + 1))
        widest = math.floor(1000 * min(gaps, default=carrier) / 2) / 1000
        if widest * room < cycles:
            continue
        radius = max(min(math.ceil(cycles / widest), room), slm.aperture_radius)
        wanted = {"aperture_radius": radius, "iris": math.ceil(1000 * cycles / radius) / 1000}
        wanted |= {"carrier_x": fx, "carrier_y": fy}
        return {f"slm.{name}": one for name, one in wanted.items() if one != getattr(slm, name)}
    return {}
