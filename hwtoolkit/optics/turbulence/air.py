"""The turbulence of a link, in whichever terms the user knows it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

from hwtoolkit.errors import InputError, require_count, require_positive, require_type
from hwtoolkit.optics.arrays import finite_array
from hwtoolkit.optics.link import Link
from hwtoolkit.optics.turbulence.spectrum import Spectrum
from hwtoolkit.units import format_quantity

KOLMOGOROV = 5 / 6
STRENGTHS = ("cn2", "r0", "d_over_r0", "sigma")
RIVALS = (STRENGTHS, ("correlation_length", "outer_scale"), ("profile", "position"))
MOST_SCREENS = 200
LARGEST_GRID = 2048

_PAPERS_CORRELATION_LENGTH = 0.2
_STRONGEST_CN2 = 1e-6  # a hot plate on a table reaches about 1e-9


@dataclass(frozen=True, kw_only=True)
class Turbulence:
    """The air along a link, in SI and link units. With no strength given, it is still.

    Give one of ``cn2``, ``r0``, ``d_over_r0`` and ``sigma``, and at most one of
    ``correlation_length`` (0.2 m by default) and ``outer_scale``.

    Attributes:
        cn2: the structure constant of the refractive index in m^(-2/3), averaged over the path.
        r0: Fried's parameter of a plane wave, (0.423 k² Cn² L)^(-3/5).
        d_over_r0: the receive aperture's diameter over that.
        sigma, slab_thickness: the paper's σ and ℓz. The path's phase variance is k² σ² ℓz L / 4.
        nu: Matérn's smoothness. Any but Kolmogorov's 5/6 needs ``sigma`` for its strength.
        correlation_length: the paper's ℓc = 2√ν / κ0.
        outer_scale: 2π / κ0.
        inner_scale: l0; the spectrum falls off as exp(-(κ l0 / 5.92)²).
        profile: relative strengths of equal stretches of the path, from the transmitter on.
        position: or one thin screen with all of the strength, at this share of the path.
        wind_speed, wind_direction: of frozen flow, in m/s and in radians from +x toward +y.
        screens, grid_size, grid_pitch: how it is simulated; chosen from the link if left out.
    """

    cn2: float | None = None
    r0: float | None = None
    d_over_r0: float | None = None
    sigma: float | None = None
    slab_thickness: float | None = None
    nu: float = KOLMOGOROV
    correlation_length: float | None = None
    outer_scale: float | None = None
    inner_scale: float = 0.0
    profile: Sequence[float] | None = None
    position: float | None = None
    wind_speed: float = 0.0
    wind_direction: float = 0.0
    screens: int | None = None
    grid_size: int | None = None
    grid_pitch: float | None = None

    def __post_init__(self) -> None:
        for rivals in RIVALS:
            if len(given := [name for name in rivals if getattr(self, name) is not None]) > 1:
                raise InputError(f"{' and '.join(given)} exclude each other. Keep one of them.")
        self._check_numbers()
        self._check_strength()
        if self.profile is not None:
            weights = finite_array("profile", self.profile, float, 1)
            if weights.min() < 0 or not weights.any():
                raise InputError("profile needs strengths of 0 or more, and one above 0.")
            object.__setattr__(self, "profile", tuple(weights.tolist()))
        if self.position is not None and self.screens not in (None, 1):
            raise InputError("Turbulence at one position is a single screen. Leave out screens.")

    def __repr__(self) -> str:
        given = (f.name for f in fields(self) if getattr(self, f.name) != f.default)
        return f"Turbulence({', '.join(f'{name}={getattr(self, name)!r}' for name in given)})"

    @property
    def still(self) -> bool:
        """Whether there is no turbulence at all."""
        return not any(getattr(self, name) for name in STRENGTHS)

    def phase_variance(self, link: Link) -> float:
        """Of a ray that crosses the whole link, in rad², without the inner scale."""
        path = link.wavenumber**2 * link.distance
        if self.sigma is not None:
            return path * self.sigma**2 * (self.slab_thickness or 0) / 4
        r0 = self.r0 or (2 * link.receive_radius / self.d_over_r0 if self.d_over_r0 else None)
        strength = path * (self.cn2 or 0) if r0 is None else r0 ** (-5 / 3) / 0.423
        return float(strength * self._variance_per_strength)

    def fried_parameter(self, link: Link) -> float:
        """r0 in metres, however the strength is given: infinite in still air, NaN if ν ≠ 5/6."""
        if self.still:
            return math.inf
        strength = self.phase_variance(link) / self._variance_per_strength
        return float((0.423 * strength) ** -0.6) if self._kolmogorov else math.nan

    @property
    def _kolmogorov(self) -> bool:
        return abs(self.nu - KOLMOGOROV) < 0.005  # people write 0.83

    @property
    def _kappa0(self) -> float:
        if self.outer_scale is not None:
            return 2 * math.pi / self.outer_scale
        return 2 * math.sqrt(self.nu) / (self.correlation_length or _PAPERS_CORRELATION_LENGTH)

    @property
    def _variance_per_strength(self) -> float:
        """The integral of 2π · 0.033 (κ² + κ0²)^(-11/6) over the plane; strength is k² Cn² L."""
        return float(2 * math.pi**2 * 0.033 / KOLMOGOROV * self._kappa0 ** (-5 / 3))

    def _check_numbers(self) -> None:
        for name in ("slab_thickness", "grid_pitch"):
            if getattr(self, name) is not None:
                require_positive(name, getattr(self, name))
        ranges = {
            "cn2": (0, _STRONGEST_CN2, "m^(-2/3), as in 4e-14"),
            "r0": (1e-6, 1e6, "metres"),
            "d_over_r0": (0, 1e4, "a plain ratio"),
            "sigma": (0, 1, "as in 3e-9"),
            "nu": (0.05, 100, "Kolmogorov's is 0.8333"),
            "correlation_length": (1e-6, 1e5, "metres"),
            "outer_scale": (1e-6, 1e5, "metres"),
            "inner_scale": (0, 1e5, "metres"),
            "position": (0, 1, "a share of the path"),
            "wind_speed": (0, 1e4, "m/s"),
            "wind_direction": (-7, 7, "radians; a file or flag also takes '90 deg'"),
        }
        for name, (least, most, unit) in ranges.items():
            value = getattr(self, name)
            if value is None and getattr(Turbulence, name) is None:
                continue
            if not isinstance(value, Real) or not least <= float(value) <= most:
                raise InputError(f"{name} is {value!r}. Give {least:g} to {most:.3g} ({unit}).")
        if self.inner_scale * self._kappa0 > 2 * math.pi:
            raise InputError(
                f"An inner_scale of {self.inner_scale:g} m is larger than the outer scale. "
                "Bare numbers are metres: write 0.005, or '5 mm' in a file or flag."
            )
        if self.screens is not None:
            require_count("screens", self.screens, MOST_SCREENS)
        if self.grid_size is not None:
            require_count("grid_size", self.grid_size, LARGEST_GRID, least=8)

    def _check_strength(self) -> None:
        if (self.sigma is None) != (self.slab_thickness is None):
            raise InputError(
                "sigma and slab_thickness (the paper's σ and ℓz) make a strength only together. "
                "Give both, or cn2 in their place."
            )
        if not (self.still or self._kolmogorov or self.sigma):
            raise InputError(
                f"Cn² and r0 belong to Kolmogorov's nu of 5/6, and nu is {self.nu:g}. "
                "Give the strength as sigma and slab_thickness."
            )


def spectrum_of(turbulence: Turbulence, link: Link) -> Spectrum:
    """The statistics of the phase along the whole of a link."""
    require_type("turbulence", turbulence, Turbulence, "Write hwtoolkit.Turbulence(cn2=1e-14).")
    return Spectrum(
        turbulence.phase_variance(link), turbulence.nu, turbulence._kappa0, turbulence.inner_scale
    )


def turbulence_from(bench: Mapping[str, Any]) -> Turbulence:
    """The turbulence that a bench file's tables describe. An SLM makes it as one screen."""
    table = bench.get("turbulence", {})
    keys = {field.name: table[field.name] for field in fields(Turbulence) if field.name in table}
    if table.get("source") == "hologram":
        keys["position"] = 0.0
    elif table.get("source") == "screen_slm" and bench.get("screen_slm"):
        keys["position"] = bench["screen_slm"]["position"]
    return Turbulence(**keys)


def idle_warnings(turbulence: Turbulence) -> list[str]:
    """If the air is described, but no strength was given: not even one of zero."""
    if turbulence == Turbulence() or any(getattr(turbulence, k) is not None for k in STRENGTHS):
        return []
    return [
        "The turbulence is given no strength, so the air is still; a profile only shares the "
        "strength out. Set one of turbulence.cn2, r0, d_over_r0 and sigma."
    ]


def cn2_of(turbulence: Turbulence, link: Link) -> float:
    """However the strength is given; NaN if ν ≠ 5/6."""
    r0 = turbulence.fried_parameter(link)
    return float(r0 ** (-5 / 3) / (0.423 * link.wavenumber**2 * link.distance))


def turbulence_text(turbulence: Turbulence, link: Link) -> str:
    """Turbulence for people: ``Cn² = 4e-14, r0 = 16.6 mm, D/r0 = 6.03``."""
    if turbulence.still:
        return "still air"
    r0 = turbulence.fried_parameter(link)
    if math.isnan(r0):
        text = f"ν = {turbulence.nu:g}, {turbulence.phase_variance(link):.3g} rad² of phase"
    else:
        cn2 = cn2_of(turbulence, link)
        ratio = 2 * link.receive_radius / r0
        text = f"Cn² = {cn2:.3g}, r0 = {format_quantity(r0, 'm', 3)}, D/r0 = {ratio:.3g}"
    if turbulence.position is not None:
        text += f", one screen at {format_quantity(turbulence.position * link.distance, 'm')}"
    return text
