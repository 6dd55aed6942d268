"""Changing each field so that a panel and a relay with known faults launch it as it was meant."""

import math
from dataclasses import replace

import cv2
import numpy as np
from scipy import fft

from hwtoolkit.optics.arrays import Complexes, Reals, intensity, phasors
from hwtoolkit.optics.cosine_maps import map_on_grid
from hwtoolkit.optics.holograms.base import Encoder, Hologram
from hwtoolkit.optics.holograms.structure import (
    CEILING,
    PanelStructure,
    limited_inverse,
    response_factors,
)
from hwtoolkit.optics.modes.basis import Field

_SAMPLES_PER_CYCLE = 4  # at the iris's rim; the correction is a tenth of the field, so this will do
_FEWEST_SAMPLES = 48  # per radius, which resolves the finest maps
_ROUNDS = 12  # at most; each leaves under half of the error, even with a strong etalon
_SETTLED = 1e-7  # of the power; a smaller change between rounds is far below the grey levels' error


class CoarseGrid:
    """A grid over an encoder's box that resolves what passes the iris, and is quick to work on.

    Attributes
    ----------
    x, y, pitch
        The axes and their steps, in aperture radii.
    gains
        What the encoder multiplies a field by for the illumination, or 0 outside the aperture.
    inside
        The mask of the panel's own pixels that lie in the aperture.
    """

    def __init__(self, encoder: Encoder, cycles: float) -> None:
        (x, y), radius = encoder.axes, encoder.aperture.radius
        share = min(max(_SAMPLES_PER_CYCLE * cycles, _FEWEST_SAMPLES) / radius, 1)
        self._fine, self._size = (len(x), len(y)), tuple(math.ceil(share * len(a)) for a in (x, y))
        steps = [fine / size / radius for fine, size in zip(self._fine, self._size, strict=True)]
        self.pitch = steps[0], steps[1]
        self.x, self.y = (
            axis.mean() + step * (np.arange(size) - (size - 1) / 2)
            for axis, step, size in zip((x, y), steps, self._size, strict=True)
        )
        self.inside = np.hypot(x, y[:, None]) <= 1
        lit = encoder.corrections.illumination
        amplitude = self.inside * (1 if lit is None else np.sqrt(np.abs(lit[encoder.box])))
        covered = self.down(self.inside).real
        self.gains = covered / np.maximum(self.down(amplitude).real, 1e-30)

    def down(self, values: np.typing.NDArray[np.generic]) -> Complexes:
        """Return the means of the panel's pixels over each cell of this grid."""
        return _resized(values.astype(np.complex64, copy=False), self._size, cv2.INTER_AREA)

    def up(self, values: Complexes) -> Complexes:
        """Interpolate values on this grid to the panel's pixels."""
        return _resized(values, self._fine, cv2.INTER_CUBIC)

    def factors(self, encoded: Complexes, band: float) -> Complexes:
        """Return the ``response_factors`` of the hologram of a field on this grid."""
        drive = encoded * self.gains
        peak = max(math.sqrt(intensity(drive).max()), 1e-30)
        return response_factors(drive * np.float32(CEILING / peak), self.pitch, band)


class PredistortedEncoder(Encoder):
    """An encoder that undoes a ``PanelStructure`` in each field, and lets another one draw it.

    Parameters
    ----------
    encoder
        It must have ``CEILING`` among its corrections, unless the structure has no response.
    cycles
        The iris's radius, in cycles per aperture radius.
    """

    def __init__(self, encoder: Encoder, structure: PanelStructure, cycles: float) -> None:
        super().__init__(encoder.shape, encoder.aperture, encoder.carrier, encoder.corrections)
        self._encoder, self._band = encoder, structure.band
        self._grid = grid = CoarseGrid(encoder, cycles)
        weights = structure.response.astype(np.complex64)
        self._response = map_on_grid(weights, structure.span, grid.x, grid.y)
        self._undo_illumination = structure.undo_illumination(grid.x, grid.y)
        # The relay spreads light by far less than the tenth of the box that is added.
        self._padded = [fft.next_fast_len(math.ceil(1.1 * len(a))) for a in (grid.y, grid.x)]
        fx, fy = map(fft.fftfreq, self._padded[::-1], grid.pitch)
        self._undo_relay = structure.undo_relay(fx, fy)

    def encode(
        self,
        field: Field,
        *,
        steps: int = 1,
        charge: int | None = None,
        screen: Reals | None = None,
        exact: bool = False,
    ) -> Hologram:
        (x, y), grid = self.axes, self._grid
        samples = np.asarray(field(x, y[:, None]), np.complex64)
        wanted = np.where(grid.inside, samples, np.complex64(0))
        if len(wanted) != 1 or not 0 < (power := _power(wanted)) < math.inf:
            return self._encoder.encode(lambda *_: wanted)  # which says what is wrong
        if screen is not None:
            wanted *= phasors(screen)
        coarse = grid.down(wanted[0])
        wanted += grid.up(self._predistorted(coarse) - coarse) * grid.inside
        hologram = self._encoder.encode(lambda *_: wanted, steps=steps, exact=exact)
        return replace(hologram, power=hologram.power * power / _power(wanted))

    def blank(self) -> Hologram:
        return self._encoder.blank()

    def _predistorted(self, wanted: Complexes) -> Complexes:
        """Return the field to encode. The response depends on it, so it is found by iteration."""
        rows, columns = wanted.shape
        spectrum = fft.fft2(wanted, self._padded) * self._undo_relay
        encoded = needed = fft.ifft2(spectrum)[:rows, :columns] * self._undo_illumination
        for _ in range(_ROUNDS * bool(self._response.any())):
            response = (self._response * self._grid.factors(encoded, self._band)).sum(axis=0)
            before, encoded = encoded, needed * limited_inverse(1 + response)
            if _power(encoded - before) < _SETTLED * _power(encoded):
                break
        return np.asarray(encoded, np.complex64)


def _power(field: Complexes) -> float:
    return float(intensity(field).sum(dtype=float))


def _resized(values: Complexes, size: tuple[int, ...], how: int) -> Complexes:
    pairs = np.ascontiguousarray(values).view(np.float32).reshape(*values.shape, 2)
    return np.asarray(cv2.resize(pairs, size, interpolation=how).view(np.complex64)[..., 0])
