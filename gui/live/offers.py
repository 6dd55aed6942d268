"""The choices that the control panel offers on a bench, and the values that it starts with."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from hwtoolkit.errors import InputError
from hwtoolkit.gui.live.messages import STILL, Controls, Strength
from hwtoolkit.measurement.choice import bench_modes
from hwtoolkit.optics.holograms.registry import ENCODERS
from hwtoolkit.optics.modes.base import Modes, bases_of
from hwtoolkit.optics.modes.families import FAMILIES, Family, family_named
from hwtoolkit.optics.modes.labels import Pair, given_pairs
from hwtoolkit.optics.systems.base import OpticalSystem
from hwtoolkit.settings.bench import Settings, system_of

_NO_PHASES = "This needs a reference beam, which a projection lacks. Change receiver.kind."


@dataclass(frozen=True)
class Offers:
    """What suits a bench's optical system.

    Attributes
    ----------
    families, encodings
        The names of the families that the system can send and receive, and of the encodings that
        the panel can show.
    turbulence, path
        Whether the system can have turbulence, and whether that has a path and thus a Cn².
    without_phases
        Why the bench can neither calibrate nor adapt, or an empty text if it can.
    """

    families: list[str]
    encodings: list[str]
    turbulence: bool
    path: bool
    without_phases: str


def offers_for(settings: Settings) -> Offers:
    """Return the families and the kind of turbulence that suit a bench."""
    system = system_of(settings)
    families = [name for name, family in FAMILIES.items() if _suits(system, family)]
    reason = _NO_PHASES * settings.receiver.traits.projects
    encodings = [name for name, kind in ENCODERS.items() if kind.modulation is settings.slm.traits]
    return Offers(families, encodings, "turbulence" in system.keys, system.is_link, reason)


def controls_for(settings: Settings, modes: Modes) -> Controls:
    """Return the controls as a bench file and its modes set them."""
    far, shape = modes.received, given_shape(settings, modes)
    paired = (far.family, far.labels) == (modes.family, modes.labels)
    # A received basis of a registered family is kept by name, even if its labels are the sent ones.
    paired &= bases_of(modes).of_one_set or far.family not in FAMILIES
    return Controls(
        modes.family,
        len(modes),
        settings.slm.encoding,
        settings.camera.exposure or 0,
        _strength(settings),
        settings.turbulence.wind_speed,
        labels=_listed_labels(settings, modes, shape),
        waist=shape.get("waist", 0),
        receive_family="" if paired else far.family,
        receive_count=0 if paired else len(far),
    )


def without_modes(settings: Settings) -> Settings:
    """Return the settings without [modes], which the controls replace."""
    return settings.model_copy(update={"modes": None})


def given_shape(settings: Settings, given: Modes) -> dict[str, Any]:
    """Return the waist, focus and beta of some modes, as far as they are not the defaults."""
    shape = dict[str, Any]()
    for name in family_named(given.family).shape:
        # Parameters leave out an infinite focus.
        value, usual = given.parameters.get(name, math.inf), None
        with suppress(InputError):
            labels: Any = given.labels
            modes = bench_modes(without_modes(settings), given.family, labels=labels, **shape)
            usual = modes.parameters.get(name, math.inf)
        if value != usual or value == getattr(settings.modes, name, None):
            shape[name] = value
    return shape


def _listed_labels(settings: Settings, given: Modes, shape: dict[str, Any]) -> tuple[Pair, ...]:
    """Return the labels of some modes, unless they are the first modes of their family."""
    if given.family not in FAMILIES:
        return ()
    with suppress(InputError):
        usual = bench_modes(without_modes(settings), given.family, len(given), **shape)
        if usual.labels == given.labels:
            return ()
    labels: Any = given.labels
    return tuple(given_pairs(labels))


def _strength(settings: Settings) -> Strength:
    """Return the strength in the terms of the bench file, which the box cannot show of sigma."""
    air = settings.turbulence
    given = [Strength(key, getattr(air, key)) for key in ("d_over_r0", "r0", "cn2")]
    filed = Strength("sigma", math.nan) if air.sigma else STILL
    return next((one for one in given if one.value), filed)


def _suits(system: OpticalSystem, family: Family) -> bool:
    """Tell whether a system has a family's modes. A system that lacks them refuses the first."""
    if family.in_plane is None and family.name != system.default_family:
        try:
            system.modes(family, system.link.wavelength, count=1)
        except InputError:
            return False
    return True
