"""Random patterns for the bench model, measured through the ordinary receiver."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hwtoolkit.calibration.beams import Beams
from hwtoolkit.calibration.check.crosstalk import ready_interferometer
from hwtoolkit.calibration.model_grids import ModelGrids
from hwtoolkit.measurement.bench import Bench
from hwtoolkit.measurement.corrections import panel_corrections, plain_encoder
from hwtoolkit.measurement.passband import bench_pilots, iris_cycles, passed_cycles, window_cycles
from hwtoolkit.measurement.readings import Launch, Reading
from hwtoolkit.measurement.receivers.interferometer import BLANK_FRAMES, Interferometer
from hwtoolkit.optics.arrays import Complexes, Reals, intensity, phasors
from hwtoolkit.optics.holograms.predistorted import CoarseGrid
from hwtoolkit.optics.interferometry.structure import CameraStructure
from hwtoolkit.optics.pixels import fine_pattern, hot_pixels
from hwtoolkit.results.calibration import camera_terms

_FILLED = 0.9  # of the passband; a real iris is not quite as the bench file has it
# How strongly a pattern's bright spots are flattened, in turn. Plain speckle is mostly dim, and
# would say little about deep gratings.
_FLATTENING = 0.15, 0.5, 1.5
_REACHES = 1, 1, 1, 0.6  # of both apertures, in turn; most modes have their light near the axis


@dataclass(frozen=True, eq=False)
class SentPattern:
    """A pattern as the model takes it, ``[term, y, x]``, and the reading that it gave."""

    encoded: Complexes
    reading: Reading


class PatternSender:
    """Sends random patterns through a bench that has its Zernike corrections.

    Attributes
    ----------
    grids
        The bench model's grids, which the patterns are sampled on.
    encoding
        The encoding of the patterns: the bench's own, if that shapes the amplitude.
    """

    def __init__(self, bench: Bench, beams: Beams) -> None:
        settings, slm = bench.calibrated_settings, bench.settings.slm
        refocus = camera_terms(bench.calibration).get("refocus", 0)
        window = window_cycles(settings)
        if settings.receiver.traits.uses_sideband:
            # A curved reference spreads the fringes beyond what the patterns fill. Cutting them
            # there would look like a fault of the relay, so all of a wide window is read.
            window = settings.camera.sideband.radius * settings.camera.aperture_radius
        self.grids = ModelGrids(beams, iris_cycles(settings), window, refocus)
        self._bench, self._beams, self._rng = bench, beams, np.random.default_rng(1)
        if not slm.encoder_kind.shapes_amplitude:
            slm = slm.model_copy(update={"encoding": slm.traits.encoding})
        self.encoding, self._sent = slm.encoding, 0
        corrections, _ = panel_corrections("slm", slm, settings.link.wavelength, bench.calibration)
        self._encoder = plain_encoder(slm, corrections)
        self._grid = grid = CoarseGrid(self._encoder, iris_cycles(settings))
        source, (x, y) = self.grids.source, self._encoder.axes
        self._from_panel, self._from_grid = (
            [_resampling(one, source) for one in axes] for axes in ((y, x), (grid.y, grid.x))
        )
        limit = min(_FILLED * passed_cycles(settings), 1.2 * self.grids.band)
        f = np.arange(-math.floor(3 * limit), math.floor(3 * limit) + 1) / 3
        self._passed = np.hypot(f, f[:, None]) <= limit
        self._to_waves = [phasors(-2 * np.pi * np.outer(f, axis)) for axis in (grid.y, grid.x)]
        self._to_panel = [phasors(2 * np.pi * np.outer(axis, f)) for axis in (y, x)]
        self._receiver = self._open_receiver()

    def flat_field(self) -> float:
        """Return the share of the blank frames' fine pattern that is the pixels' gain.

        The rest is noise, which two means do not share, and the pixels' dark levels.
        """
        receiver, found = self._receiver, self._bench.calibration
        assert found is not None
        assert found.dark_frame is not None
        assert receiver.dark_level is not None
        sampler = receiver.reconstructor.sampler
        first = next(iter(receiver.references().values()))[sampler.box]
        frames = [receiver.acquisition.frame()[sampler.box] for _ in range(BLANK_FRAMES)]
        same_region = found.dark_frame.shape == self._bench.camera.shape
        dark = found.dark_frame[sampler.box] if same_region else receiver.dark_level
        second = np.asarray(np.mean(frames, axis=0) - dark)
        good = ~hot_pixels(self._bench.camera.bit_depth, first)
        one, other = (fine_pattern(mean, good) for mean in (first - receiver.dark_level, second))
        return float(np.sum(one * other, dtype=float) / max(np.sum(one * one, dtype=float), 1e-30))

    def divide_by_flat_field(self, share: float) -> None:
        """Read all later patterns as a calibration with this ``flat_field`` would."""
        if share:
            use_fine_structure(self._bench, CameraStructure(flat_field=share).arrays)
            self._receiver = self._open_receiver()

    def send(self, count: int) -> list[SentPattern]:
        """Measure so many new patterns."""
        return [self._measure(self._pattern()) for _ in range(count)]

    def sampler(self, seen: Complexes) -> Callable[[SentPattern], Complexes]:
        """Return a function for a pattern's field at points x + iy of the sensor, in radii."""
        read = self._receiver.reconstructor.sensor_reader(seen, self.grids.camera_band)
        return lambda pattern: read(pattern.reading)

    def _open_receiver(self) -> Interferometer:
        pilots = bench_pilots(self._bench.calibrated_settings, 1)
        assert pilots.arrival is not None
        return ready_interferometer(self._bench, pilots.sent, pilots.arrival.received)

    def _pattern(self) -> Complexes:
        """Return a random field on the panel's pixels that fills both apertures."""
        grid, bend = self._grid, self._beams.launch_bend
        field = self._beams.speckle(self._rng, _REACHES[self._sent % len(_REACHES)])(grid.x, grid.y)
        power = intensity(field)
        typical = np.sum(power**2) / np.sum(power) / 2  # the mean of speckle, where it is lit
        field /= np.sqrt(1 + _FLATTENING[self._sent % len(_FLATTENING)] * power / typical)
        # The field follows the illumination, so that the grating gets deep in the middle too.
        field /= np.where(grid.gains > 0, grid.gains, grid.gains.max())
        field *= phasors(-bend * (grid.x**2 + grid.y[:, None] ** 2))
        self._sent += 1
        spectrum = self._to_waves[0] @ field @ self._to_waves[1].T * self._passed
        return np.asarray(self._to_panel[0] @ spectrum @ self._to_panel[1].T * grid.inside)

    def _measure(self, field: Complexes) -> SentPattern:
        field /= np.sqrt(intensity(field).max())
        steps = self._bench.settings.receiver.phase_steps
        hologram = self._encoder.encode(lambda *_: field[None], steps=steps)
        reading = self._receiver.read(Launch(0, lambda *_: field[None], lambda: hologram))
        coarse = self._grid.down(field)
        terms = coarse * self._grid.factors(coarse, self.grids.band)
        plain = self._from_panel[0] @ field @ self._from_panel[1].T
        encoded = np.concatenate([plain[None], self._from_grid[0] @ terms @ self._from_grid[1].T])
        return SentPattern(encoded, replace(reading, frame=None))


def use_fine_structure(bench: Bench, arrays: dict[str, NDArray[Any]]) -> None:
    """Give a bench's calibration another fine structure, and keep the camera's present discard."""
    assert bench.calibration is not None
    discard = bench.camera.discard
    bench.calibration = replace(bench.calibration, fine_structure=arrays)
    bench.camera.discard = discard


def _resampling(fine: Reals, coarse: Reals) -> Complexes:
    """Return the matrix that keeps of samples on one axis all that a coarser axis can hold."""
    step, count = coarse[1] - coarse[0], len(coarse)
    f = (np.arange(count - 1 + count % 2) - (count - 1) // 2) / (count * step)
    forth = np.exp(-2j * np.pi * np.outer(f, fine)) * (np.abs(fine) <= count * step / 2)
    back = np.exp(2j * np.pi * np.outer(coarse, f))
    return np.asarray(back @ forth * ((fine[1] - fine[0]) / (count * step)), np.complex64)
