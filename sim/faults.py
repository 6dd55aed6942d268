"""The faults of a simulated bench, which are given in ``[sim]`` or drawn from ``sim.unit``."""

import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from hwtoolkit.optics.arrays import Complexes, Mask, Reals
from hwtoolkit.optics.geometry import centered_axis
from hwtoolkit.optics.holograms.modulations import modulation_of
from hwtoolkit.optics.holograms.response import linear_phase
from hwtoolkit.optics.link import Link
from hwtoolkit.sim.irregular import RoughMap

_VIDEO_FRAME = 1 / 60  # seconds; a panel on a video port refreshes at 60 Hz
_RIPPLES = 24  # plane waves in an aberration; enough to look irregular, and still quick to sum
# The faults that ``sim.dirty`` adds, in the units of their keys. Each alone leaves about the
# crosstalk that it left on an independent simulated bench.
_TYPICAL_DIRT = {
    "etalon": 0.082,
    "ghost": 1.3e-3,
    "dust": 6e-3,
    "ripple": 0.05,
    "jitter": 0.0035,
    "relay_aberration": 0.0095,
    "stroke_variation": 0.14,
    "fringing": 0.25,
    "level_flicker": 0.39,
    "distortion": 0.0028,
    "pixel_gain": 0.015,
    "phase_wander": 1.0,
    "contrast_loss": 0.031,
    "power_noise": 0.01,
}
# The drawn faults that a panel of mirrors does not have.
_OF_CRYSTALS = (
    "stroke",
    "nonlinearity",
    "blur",
    "unmodulated",
    "flicker",
    "etalon",
    "stroke_variation",
    "fringing",
    "level_flicker",
)


@dataclass(frozen=True)
class Facet:
    """How an objective misplaces the light at one end of a fibre. The defaults are perfect.

    The light travels ``defocus`` metres too far, is magnified by ``scale``, is moved by ``offset``
    metres along x and y, and is tilted by ``tilt`` radians.
    """

    offset: tuple[float, float] = 0, 0
    tilt: tuple[float, float] = 0, 0
    defocus: float = 0
    scale: float = 1


@dataclass(frozen=True)
class Faults:
    """The keys of ``[sim]`` that a unit number draws. The defaults describe a perfect bench.

    Lengths on a device are in that device's pixels. The shape of a fault, such as the map of an
    aberration, always comes from ``unit``. ``misaligned`` is no key, and holds for every unit.
    Nor is ``warped``, which gives the aberration the shape of a DMD's backplane.
    """

    carrier_x: float
    carrier_y: float
    slm_latency: float
    stroke: float
    unit: int = 0
    nonlinearity: float = 0
    aberration: float = 0
    illumination_radius: float = math.inf
    illumination_x: float = 0
    illumination_y: float = 0
    blur: float = 0
    unmodulated: float = 0
    rise_time: float | None = None
    flicker: float = 0
    rotation: float = 0
    mirror: bool = False
    offset_x: float = 0
    offset_y: float = 0
    magnification: float = 1
    defocus: float = 0
    reference_radius: float = math.inf
    reference_curvature: float = 0
    drift: float = 0
    dark_level: float = 0
    hot_pixels: float = 0
    read_noise: float = 0
    stale_frames: int = 0
    misaligned: bool = False
    mirror_leakage: float = 0
    stuck_mirrors: float = 0
    warped: bool = False
    etalon: float = 0
    ghost: float = 0
    dust: float = 0
    ripple: float = 0
    jitter: float = 0
    relay_aberration: float = 0
    stroke_variation: float = 0
    fringing: float = 0
    level_flicker: float = 0
    distortion: float = 0
    pixel_gain: float = 0
    phase_wander: float = 0
    contrast_loss: float = 0
    power_noise: float = 0

    @classmethod
    def of(cls, bench: Mapping[str, Any]) -> Self:
        """Build the faults from a bench file's tables. A given key overrides the unit's draw."""
        slm, camera, table = bench["slm"], bench["camera"], bench["sim"]
        stroke = float(linear_phase(slm["bit_depth"], table["level_2pi"])[-1])
        faults = cls(camera["carrier_x"], camera["carrier_y"], slm["latency"], stroke)
        given = {
            one.name: table[one.name] for one in fields(cls) if table.get(one.name) is not None
        }
        if table["level_2pi"] is not None:
            given["stroke"] = stroke
        drawn = {} if table["unit"] is None else _draw(bench, stream(table["unit"], "sizes"))
        if table.get("dirty"):
            drawn |= _draw_dirt(stream(table["unit"] or 0, "dirt"))
        if not modulation_of(slm).delays:
            drawn = {name: drawn[name] for name in drawn if name not in _OF_CRYSTALS}
            if table["unit"] is not None:
                drawn |= _draw_mirrors(bench, stream(table["unit"], "mirror sizes"))
            drawn["warped"] = True
        return replace(faults, **(drawn | given))

    def stream(self, purpose: str) -> np.random.Generator:
        """Return the unit's random generator for the shape of one fault."""
        return stream(self.unit, purpose)

    def response(self, bit_depth: int) -> Reals:
        """Return each level's delay (rad): a line, blended with a liquid crystal's lopsided S."""
        rng, share = self.stream("response"), np.linspace(0, 1, 2**bit_depth)
        curve = np.tanh(rng.uniform(2.5, 5) * (share - rng.uniform(0.2, 0.8)))
        curve = (curve - curve[0]) / np.ptp(curve)
        return np.asarray(self.stroke * (share + self.nonlinearity * (curve - share)))

    def wavefront(self, link: Link, x: Reals, y: Reals) -> Reals:
        """Return the panel's aberration ``[y, x]`` in radians, on axes in aperture radii.

        The aberration is a sum of long ripples. The tilt that it would give a plain beam is
        removed, as aligning a real bench would do.
        """
        rng = self.stream("aberration")
        # About 2 rad per aperture radius, with weaker fast ripples, gives mostly low Zernike
        # orders.
        kx, ky = rng.normal(0, 2, (2, _RIPPLES))
        heights = (1, 1j) @ rng.normal(size=(2, _RIPPLES)) / (1 + (kx**2 + ky**2) / 6)
        if self.warped:
            kx, ky, heights = _warped(self.stream("warp"), kx, ky, heights)

        def ripples(x: Reals, y: Reals, factor: Any = 1) -> Reals:
            along_y = np.exp(1j * np.outer(y, ky)) * heights * factor
            return np.asarray((along_y @ np.exp(1j * np.outer(kx, x))).real)

        axis = np.linspace(-1, 1, 101)
        squared = axis**2 + axis[:, None] ** 2
        beam = np.exp(-2 * squared * (link.transmit_radius / link.waist) ** 2) * (squared <= 1)
        tilt_x, tilt_y = (np.average(ripples(axis, axis, 1j * k), None, beam) for k in (kx, ky))
        span = np.ptp((ripples(axis, axis) - tilt_x * axis - tilt_y * axis[:, None])[squared <= 1])
        shape = ripples(x, y) - tilt_x * x - tilt_y * y[:, None]
        return np.asarray(shape * (2 * np.pi * self.aberration / span))

    def facets(self, core: float, aperture: float, wavelength: float) -> tuple[Facet, Facet]:
        """Return the misalignment at a fibre's input and output, given its core's radius and NA.

        Along each axis, the offset is up to a tenth of the core's radius, and the tilt up to a
        tenth of the numerical aperture. The defocus delays the steepest ray by up to 1 rad. The
        output's offset and scale are the camera's ``offset_x``, ``offset_y`` and ``magnification``.
        """
        if not self.misaligned:
            return Facet(), Facet()
        facets = []
        for end in ("input", "output"):
            x, y, tip, tilt, focus, size = self.stream(f"{end} facet").uniform(-0.1, 0.1, 6)
            defocus = 10 * focus * wavelength / (math.pi * aperture**2)
            tilts = tip * aperture, tilt * aperture
            facets.append(Facet((x * core, y * core), tilts, defocus, 1 + size / 2))
        return facets[0], replace(facets[1], offset=(0, 0), scale=1)

    def flicker_at(self, time: float) -> float:
        """Return the share by which flicker increases every delay at a time in seconds."""
        hertz = self.stream("flicker").uniform(110, 310)
        return self.flicker * math.sin(2 * math.pi * hertz * time)

    def drift_at(self, time: float, seed: int) -> float:
        """Return the interferometer's phase (rad), which swings with periods from 3 s to 2 min."""
        rates = 2 * np.pi / np.geomspace(3, 120, 8)
        starts = stream(seed, "drift").uniform(0, 2 * np.pi, len(rates))
        swings = np.sin(rates * time + starts) / rates
        return float(self.drift * math.sqrt(2 / len(rates)) * swings.sum())

    def dark_current(self, shape: tuple[int, int]) -> Reals:
        """Return each pixel's dark current, in full wells per second.

        In 1 ms, the hot pixels range from a faint glow to saturation.
        """
        rng, current = self.stream("hot pixels"), np.zeros(shape, np.float32)
        hot: Mask = rng.random(shape) < self.hot_pixels
        current[hot] = 10 ** rng.uniform(1.5, 3.5, hot.sum())
        return current

    def sensitivity(self, shape: tuple[int, int], radius: float) -> Reals:
        """Return each pixel's gain, given the aperture's radius in pixels.

        Single pixels, the columns' amplifiers and blotches on the window vary by equal amounts.
        """
        rng, (y, x) = self.stream("pixel gain"), (centered_axis(n, 1 / radius) for n in shape)
        uneven = RoughMap(rng, 0.5, 8, 0.5).at(x, y) + rng.normal(size=shape[1])
        uneven += rng.normal(size=shape)
        return np.asarray(np.exp(self.pixel_gain / math.sqrt(3) * uneven), np.float32)


def stream(number: int, purpose: str) -> np.random.Generator:
    """Return a random generator that is independent for each number and purpose."""
    return np.random.default_rng([number, zlib.crc32(purpose.encode())])


def _warped(
    rng: np.random.Generator, kx: Reals, ky: Reals, heights: Complexes
) -> tuple[Reals, Reals, Complexes]:
    """Add two crossed cylinders to an aberration's ripples, as clamping a DMD's chip does.

    Each cylinder is the crest of a very long ripple. Together they make astigmatism and focus,
    which span about three times as much as the other ripples.
    """
    slow = 0.3 * np.exp(1j * rng.uniform(0, np.pi)) * np.array([1, 1j])
    bends = rng.choice([-1, 1]) * np.array([1, rng.uniform(-1, 0.5)])
    bends *= 6 * np.linalg.norm(heights) / (1 - math.cos(0.3))
    return np.append(kx, slow.real), np.append(ky, slow.imag), np.append(heights, bends)


def _draw_mirrors(bench: Mapping[str, Any], rng: np.random.Generator) -> dict[str, Any]:
    """Draw the sizes of the faults in which a bench with a DMD differs from other benches."""
    return {
        "aberration": rng.uniform(2, 5),
        "slm_latency": rng.uniform(1e-6, 5e-6),
        "rise_time": rng.uniform(2e-6, 5e-6),
        "mirror_leakage": 10 ** rng.uniform(-3.3, -2.3),
        "stuck_mirrors": rng.uniform(1e-5, 5e-5),
        "stale_frames": int(bench["camera"].get("trigger") != "hardware"),
    }


def _draw_dirt(rng: np.random.Generator) -> dict[str, float]:
    """Draw the sizes of the faults of real optics, each within a fifth of its typical size."""
    return {name: size * rng.uniform(0.8, 1.2) for name, size in _TYPICAL_DIRT.items()}


def _draw(bench: Mapping[str, Any], rng: np.random.Generator) -> dict[str, Any]:
    """Draw the sizes of the faults of a typical lab's bench.

    The image is offset by up to 20 pixels, or by a tenth of the aperture's radius if that is less.
    """
    on_slm, camera = bench["slm"]["aperture_radius"], bench["camera"]
    on_camera = camera["aperture_radius"]
    offset = min(20, on_camera / 10)

    def within(limit: float) -> float:
        return rng.uniform(-limit, limit)

    return {
        "stroke": math.pi * rng.uniform(1.9, 2.8),
        "nonlinearity": rng.uniform(0.4, 0.9),
        "aberration": rng.uniform(0.5, 2),
        "illumination_radius": on_slm * rng.uniform(1.2, 2),
        "illumination_x": within(0.25 * on_slm),
        "illumination_y": within(0.25 * on_slm),
        "blur": 0.5,
        "unmodulated": 0.05,
        "slm_latency": _VIDEO_FRAME * int(rng.integers(1, 3)),
        "rise_time": rng.uniform(0.01, 0.04),
        "flicker": rng.uniform(0.005, 0.02),
        "rotation": math.radians(90 * int(rng.integers(4)) + within(3)),
        "mirror": bool(rng.integers(2)),
        "offset_x": within(offset),
        "offset_y": within(offset),
        "magnification": 1 + within(0.05),
        "defocus": within(0.04 * bench["link"]["distance"]),
        "reference_radius": on_camera * rng.uniform(1.3, 2),
        "reference_curvature": rng.choice([-1, 1]) * rng.uniform(0.3, 1.5),
        "carrier_x": rng.choice([-1, 1]) * camera["carrier_x"] + within(0.01),
        "carrier_y": rng.choice([-1, 1]) * camera["carrier_y"] + within(0.01),
        "drift": rng.uniform(0.2, 1),
        "dark_level": 2 ** camera["bit_depth"] * rng.uniform(0.005, 0.04),
        "hot_pixels": rng.uniform(1e-4, 5e-4),
        "read_noise": rng.uniform(5, 30),
        "stale_frames": 1,
        "misaligned": True,
    }
