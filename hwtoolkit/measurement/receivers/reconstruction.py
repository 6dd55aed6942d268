"""Recovering the field from an interferometer's frames, live or stored, without any device."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hwtoolkit.errors import InputError, MeasurementError
from hwtoolkit.measurement.passband import clear_radius, lit_band
from hwtoolkit.measurement.readings import HIGHEST_FLOOR, Reading
from hwtoolkit.optics.arrays import Complexes, Integers, Mask, Reals, intensity
from hwtoolkit.optics.bandwidth import needed_cycles
from hwtoolkit.optics.geometry import Placement
from hwtoolkit.optics.interferometry.offaxis import Surface
from hwtoolkit.optics.interferometry.sampler import ApertureSampler
from hwtoolkit.optics.interferometry.structure import CameraStructure, GhostRemover
from hwtoolkit.optics.modes.basis import Basis
from hwtoolkit.optics.pixels import fine_pattern, smoothed_reference
from hwtoolkit.optics.powers import weighted_powers
from hwtoolkit.optics.projection import projector_for, require_memory
from hwtoolkit.optics.zernike import zernike_sum
from hwtoolkit.results.calibration import apply_calibration
from hwtoolkit.results.records import Flag
from hwtoolkit.settings.bench import Settings, camera_band
from hwtoolkit.settings.devices import CameraSettings

_MOST_NOISE = 0.25  # of the signal's power; its own uncertainty would then move an efficiency
_MOST_ON_RIM = 3e-3  # of the sideband's power; about as much again then lies outside the window
_LEAST_GAIN = 0.5  # of its neighbours'; dividing by a nearly dead pixel would only raise its noise
_PICTURE_SIDE = 160  # points; enough for a plot, and stored fields have this size
_POINTS_AT_ONCE = 100_000  # of all the fields in a batch; more would leave the processor's cache
_MOST_FOLDED = (
    200_000  # modes times bins; a larger matrix is slower than the steps that it replaces
)


def check_window(settings: Settings, received: Basis, wavelength: float) -> None:
    """Raise unless a basis fits in the sideband's window, clear of the centre lobe and twin."""
    sideband, radius = camera_band(settings), settings.camera.aperture_radius
    clear = clear_radius(settings)
    available = min(sideband.radius, clear) * radius
    cycles = needed_cycles(received, wavelength, available)
    if cycles > available:
        # The default window is as wide as the other orders leave it, but for rounding.
        cause = "window holds" if sideband.radius <= clear * 1.001 else "other orders leave"
        raise InputError(
            f"On the camera the modes need {cycles / radius:.3g} cycles per pixel around the "
            f"sideband, and the {cause} {available / radius:.3g}, so orders would overlap. Use "
            f"fewer modes, a camera.aperture_radius of {radius * cycles / available:.0f} pixels, "
            "or a reference tilted to about four pixels a fringe, with camera.window left out."
        )


def placed_aperture(
    camera: CameraSettings, shape: tuple[int, int], origin: tuple[int, int], skew: complex = 0
) -> Placement:
    """Return the receive aperture in frame pixels. The bench file has it in sensor pixels."""
    (rows, columns), (top, left) = shape, origin
    x = (columns - 1) / 2 if camera.center_x is None else camera.center_x - left
    y = (rows - 1) / 2 if camera.center_y is None else camera.center_y - top
    return Placement(x, y, camera.aperture_radius, camera.rotation, camera.mirror, skew)


def receive_aperture(
    camera: CameraSettings, shape: tuple[int, int], origin: tuple[int, int], skew: complex = 0
) -> Placement:
    """Return the receive aperture in frame pixels, or raise if it reaches past the frame."""
    aperture, (rows, columns) = placed_aperture(camera, shape, origin, skew), shape
    if not aperture.fits(shape):
        raise InputError(
            f"The receive aperture reaches past the frame of {columns} x {rows} pixels. Correct "
            "camera.aperture_radius, camera.center_x and camera.center_y, or widen the region."
        )
    return aperture


@dataclass(frozen=True, eq=False)
class Background:
    """What the camera sees at one exposure while the SLM is blank.

    Attributes
    ----------
    spectrum
        The sideband of the ``mean`` frame.
    noise
        The intensity of the recovered field at each of the projector's points.
    cell_area
        The area over which that noise is coherent.
    rim_noise
        The noise's power on the rim of the window, and in the whole window.
    weights, floors
        A field's intensity times the rows of ``weights``, plus the ``floors``, gives its sums.
        They are the field's power over each of the projector's areas, the noise's power over each,
        and the noise's intensity where the modes are bright.
    """

    mean: Reals
    spectrum: Complexes
    noise: Reals
    cell_area: float
    rim_noise: Reals
    weights: Reals
    floors: Reals


@dataclass(frozen=True, eq=False)
class _Places:
    """Points x + iy in receive radii, where the camera sees them, and those rows and columns."""

    points: Complexes
    seen: Complexes
    where: Reals


class FieldReconstructor(ABC):
    """Recovers the field in the receive aperture, and projects it. Call ``set_reference`` first.

    Parameters
    ----------
    terms
        A calibration's ``camera_terms``. With ``window_from_frames`` among them, the window was
        judged from the frames' own spectrum, and is not checked against the basis.
    closed
        Whether a series of phase steps ends with the first step again.
    """

    def __init__(
        self,
        settings: Settings,
        terms: Mapping[str, Any],
        received: Basis,
        wavelength: float,
        shape: tuple[int, int],
        origin: tuple[int, int],
        closed: bool = True,
    ) -> None:
        self.settings = settings = apply_calibration(settings, terms.get("keys", {}))
        camera, self.band, self._count = settings.camera, lit_band(settings), len(received)
        if not terms.get("window_from_frames"):
            check_window(settings, received, wavelength)
        self.aperture = receive_aperture(camera, shape, origin, complex(*terms.get("skew", ())))
        self._radius, self.closed = received.plane.radius, closed
        require_memory(received, self.band.radius * self.aperture.radius)
        self.sampler = ApertureSampler(
            shape, self.aperture, self.band, self._radius, camera.fill_factor
        )
        self.projector = projector_for(received, wavelength, self.sampler.disk)
        if self.projector.polarizations > 1:
            raise InputError(
                "The received basis has two polarisations, and one reference beam shows only one. "
                "Give fields whose first axis has the length 1."
            )
        self._wave = (1, 1j) @ np.array(terms.get("reference_wave", [[0], [0]]))
        self._structure = CameraStructure.of(terms.get("fine_structure", {}))
        self._refocuser = self.sampler.refocuser(terms["refocus"]) if "refocus" in terms else None
        self._nodes = self._places(
            np.asarray(self.projector.x + 1j * self.projector.y, complex) / self._radius
        )
        self.points = self._nodes.where
        self._batch = max(_POINTS_AT_ONCE // self.projector.x.size, 1)

    @abstractmethod
    def demodulate(
        self, frames: Integers, background: Background, flags: Sequence[Flag]
    ) -> tuple[Complexes, Sequence[Flag]]:
        """Return the field's band of each whole frame's spectrum, and add to each one's flags."""

    @abstractmethod
    def noise_gains(self, blank_frames: int) -> tuple[float, float]:
        """Return two ratios of noise powers.

        The first is a recovered field's over one frame's. The second is one frame's over the
        scatter of so many blank frames about their own mean, with that mean's noise if it counts.
        """

    def set_reference(self, counts: Reals, exposure: float, sound: Mask) -> None:
        """Take the reference's counts above the dark over the box, of which some are ``sound``."""
        if share := self._structure.flat_field:
            gains = 1 + share * fine_pattern(counts, sound)
            self.sampler.divide_by(np.maximum(gains, _LEAST_GAIN))
        counts = smoothed_reference(counts, sound, self.aperture.radius / 64)
        inside = self.sampler.image(counts, self.points)
        # Dividing by a dimmer reference would raise the noise there over ten times.
        if not inside.min() > 0.01 * inside.max():
            raise MeasurementError(
                "The reference beam does not cover the receive aperture: in places it is below "
                "1 % of its peak. Widen or centre it, and check camera.dark_level."
            )
        self._reference = np.sqrt(np.maximum(counts, inside.min()) / exposure)
        self._reference_at_points = self.sampler.image(self._reference, self.points)
        self._read_nodes = self._reader(self._nodes)
        self._folded: Complexes | None = None
        self._read_picture: Callable[[Surface], Complexes] | None = None
        if (refocuser := self._refocuser) is not None:
            seen, structure = refocuser.points, self._structure
            factor = self._wave_at(seen) * structure.factor(seen - structure.displacement(seen))
            reference = self.sampler.image(self._reference, refocuser.where)
            self._knot_gain = (1 / (reference * factor)).astype("c8")

    def background(self, frames: Integers, exposure: float) -> Background:
        """Measure the background from frames of a blank SLM."""
        mean = frames.mean(axis=0, dtype=np.float32)
        box = self.sampler.box
        scatter = (frame[box] - mean[box] for frame in frames)
        return self._with_noise(mean, exposure, scatter, self.noise_gains(len(frames))[1])

    def assumed_background(self, mean: Reals, variance: float, exposure: float) -> Background:
        """Make a background from a mean blank frame, and the variance of a pixel's white noise."""
        white = np.random.default_rng(0).standard_normal((4, *mean[self.sampler.box].shape))
        return self._with_noise(mean, exposure, white, variance)

    def read(
        self, frame: Integers, background: Background, exposure: float, flags: Flag
    ) -> Reading:
        """Project a frame ``[y, x]`` or phase steps ``[step, y, x]``, and add to ``flags``."""
        return self.read_many([frame], background, exposure, [flags])[0]

    def read_many(
        self,
        frames: Sequence[Integers],
        background: Background,
        exposure: float,
        flags: Sequence[Flag],
    ) -> list[Reading]:
        """Return what ``read`` gives for each of several frames, with that frame's ``flags``."""
        readings: list[Reading] = []
        rim_noise, all_noise = background.rim_noise.tolist()
        for part, batch in self._batches(frames):
            spectra, found = self.demodulate(batch, background, flags[part])
            fields = self._field(spectra, exposure)
            sums = weighted_powers(fields, background.weights) + background.floors
            projections = self.projector.project_many(fields, sums)
            rows = zip(sums.tolist(), self.sampler.rim_power(spectra).tolist(), strict=True)
            for n, ((*_, total, on_modes), (on_rim, in_window)) in enumerate(rows):
                seen, own, per_mode = projections[n], found[n], on_modes * background.cell_area
                if (
                    total > _MOST_NOISE * seen.aperture_power
                    or per_mode * self._count > HIGHEST_FLOOR * seen.power
                ):
                    own |= Flag.WEAK
                # The noise on the rim is taken away, and is itself known only to some tenths.
                if on_rim - 1.3 * rim_noise > _MOST_ON_RIM * abs(in_window - all_noise):
                    own |= Flag.WIDE
                frame, unknown = frames[part.start + n], math.nan
                readings.append(
                    Reading(
                        seen, unknown, total, per_mode, own, exposure, unknown, frame, spectra[n]
                    )
                )
        return readings

    def overlaps(
        self, frames: Sequence[Integers], background: Background, exposure: float
    ) -> Complexes:
        """Return only the coefficients ``[frame, mode]`` that ``read`` gives for some frames."""
        self._fold()
        rows = []
        for _, batch in self._batches(frames):
            spectra, _ = self.demodulate(batch, background, [Flag(0)] * len(batch))
            if self._folded is None:
                rows.append(self.projector.overlaps(self._field(spectra, 1)))
            else:
                rows.append(spectra.reshape(len(batch), -1))
        found = rows[0] if len(rows) == 1 else np.concatenate(rows)
        return np.divide(
            found if self._folded is None else found @ self._folded, exposure, dtype=complex
        )

    def _fold(self) -> None:
        """Build the matrix from a spectrum to its coefficients, once. That takes about 0.1 s.

        Coefficients are linear in the spectrum. So for a small window, one matrix holds the
        reference, the interpolation, the refocusing, the ghosts and the modes.
        """
        shape = self.sampler.bins
        if self._folded is None and math.prod(shape) * self._count <= _MOST_FOLDED:
            size, rows = math.prod(shape), []
            for first in range(0, size, self._batch):
                waves = np.eye(min(self._batch, size - first), size, first, np.complex64)
                rows.append(self.projector.overlaps(self._field(waves.reshape(-1, *shape), 1)))
            self._folded = np.concatenate(rows, dtype=np.complex64)

    def is_blank(self, frame: Integers, background: Background, exposure: float) -> bool:
        """Tell whether one frame holds no more signal than a weak reading does."""
        spectrum = self.sampler.spectrum(frame[self.sampler.box]) - background.spectrum
        excess = intensity(self._field(spectrum, exposure)) - background.noise / _MOST_NOISE
        return bool(excess @ self.projector.disk_area < 0)

    def picture(self, reading: Reading, as_seen: bool = False) -> Complexes:
        """Return a reading's field, upright on a square across the aperture and zero outside.

        ``as_seen`` leaves the defocus and the reference's phase in it.
        """
        assert reading.spectrum is not None
        inside, places = self._picture_places
        picture = np.zeros(inside.shape, dtype=np.complex64)
        if as_seen:
            reference = self.sampler.image(self._reference, places.where) * reading.exposure
            picture[inside] = self.sampler.field(reading.spectrum, places.where) / reference
        else:
            if self._read_picture is None:
                self._read_picture = self._reader(places)
            picture[inside] = self._read_picture(self._surface(reading.spectrum, reading.exposure))
        return picture

    @cached_property
    def _picture_places(self) -> tuple[Mask, _Places]:
        """The mask of a picture's points inside the aperture, and the places of those points."""
        axis = np.linspace(-1, 1, _PICTURE_SIDE)
        inside = np.hypot(axis, axis[:, None]) <= 1
        return inside, self._places((axis + 1j * axis[:, None])[inside])

    def sensor_reader(self, seen: Complexes, cycles: float) -> Callable[[Reading], Complexes]:
        """Return a function for a reading's field on the sensor, at points x + iy in radii.

        The field has any scale, and keeps only ``cycles`` per radius. The reference is divided
        out, but there is no refocusing, and no fine structure is undone.
        """
        sampler, share = self.sampler, cycles / (self.band.radius * self.aperture.radius)
        places = self._located(seen, seen)
        evaluate, gain = sampler.evaluator(places.where), self._sensor_gain(places)

        def read(reading: Reading) -> Complexes:
            assert reading.spectrum is not None
            return evaluate(sampler.surface(sampler.narrowed(reading.spectrum, share))) * gain

        return read

    def _batches(self, frames: Sequence[Integers]) -> Iterator[tuple[slice, Integers]]:
        """Yield a few frames at a time as one array, with their place among all the frames."""
        for first in range(0, len(frames), self._batch):
            some = frames[part := slice(first, first + self._batch)]
            yield part, some[0][None] if len(some) == 1 else np.asarray(some)

    def _sensor_gain(self, places: _Places) -> Complexes:
        reference = self.sampler.image(self._reference, places.where)
        return np.asarray(1 / (reference * self._wave_at(places.seen)))

    def _places(self, points: Complexes) -> _Places:
        return self._located(points, points + self._structure.displacement(points))

    def _located(self, points: Complexes, seen: Complexes) -> _Places:
        where = self.sampler.locate(self._radius * seen.real, self._radius * seen.imag)
        return _Places(points, seen, where)

    def _reader(self, places: _Places, ghosts: bool = True) -> Callable[[Surface], Complexes]:
        """Return a function that gives a surface's corrected field at some places."""
        structure = self._structure
        gain: Complexes | float = 1
        if self._refocuser is None:  # whose surfaces have the gain already
            gain = self._sensor_gain(places) / structure.factor(places.points)
        evaluate = self.sampler.evaluator(places.where, gain)
        if not (ghosts and structure.ghosts):
            return evaluate
        cycles = self.band.radius * self.aperture.radius
        remover = GhostRemover(structure.ghosts, cycles, places.points)
        on_grid = self._reader(self._places(remover.points), ghosts=False)
        return lambda surface: evaluate(surface) - remover.ghosts_of(on_grid(surface))

    def _wave_at(self, seen: Complexes) -> Complexes:
        # The wave's polynomial would run wild far outside the aperture, where no light is used.
        within = seen / np.maximum(np.abs(seen) / 1.1, 1)
        return np.asarray(np.exp(zernike_sum(self._wave, within.real, within.imag)))

    def _surface(self, spectrum: Complexes, exposure: float) -> Surface:
        spectrum = spectrum * np.complex64(1 / exposure)
        if self._refocuser is not None:
            return self._refocuser.surface(spectrum, self._knot_gain)
        return self.sampler.surface(spectrum)

    def _field(self, spectrum: Complexes, exposure: float) -> Complexes:
        return self._read_nodes(self._surface(spectrum, exposure))

    def _with_noise(
        self, mean: Reals, exposure: float, scatter: Iterable[Reals], scale: float
    ) -> Background:
        """Make a background from samples of one frame's noise, and a factor for their power."""
        area, spectra = self.projector.disk_area, [self.sampler.spectrum(one) for one in scatter]
        noise = scale * np.mean([intensity(self._field(one, exposure)) @ area for one in spectra])
        rim = scale * self.sampler.rim_power(np.array(spectra)).mean(axis=0)
        share = self.noise_gains(len(spectra))[0]
        own = self.sampler.spectrum(mean[self.sampler.box])
        # Noise in the counts is magnified where the reference is dim.
        gain = 1 / (self._reference_at_points * exposure) ** 2
        rounding = gain * math.pi * self.band.radius**2 / 12
        if noise > 2 * (rounding @ area):
            # Shot noise grows with the reference just as fast, so it ends up even.
            spread, cell_area = np.full(area.shape, noise / area.sum()), self.sampler.cell_area
        else:
            # With too little noise to dither it, rounding to whole counts follows the fringes' own
            # shape, so all of it may fall on the modes.
            spread, cell_area = rounding, area.sum() / self._count
        noises = share * spread * np.vstack([self.projector.areas, self.projector.brightness])
        # The signal brings shot noise of its own, which blank frames do not show.
        weights = np.vstack(
            [self.projector.areas, noises / self._reference_at_points**2], dtype="f4"
        )
        floors = np.append(np.zeros(len(noises) - 1), noises.sum(axis=1))
        return Background(mean, own, share * spread, float(cell_area), share * rim, weights, floors)
