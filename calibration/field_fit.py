"""Fitting the bench model and the camera's distortion to the measured fields of patterns.

Every frame has a complex gain and a pointing of its own, so drift and jitter do no harm. The fit
goes in rounds. Within a round, a change of the distortion counts to first order.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import astuple, dataclass

import numpy as np

from hwtoolkit.calibration.beams import FIXED
from hwtoolkit.calibration.bench_model import GHOST_SPREADS, BenchModel, Maps
from hwtoolkit.calibration.descent import Curvature, Prior, Unknowns, Values, descend
from hwtoolkit.calibration.ghosts import find_ghost
from hwtoolkit.calibration.model_grids import overlap, powers, transformed
from hwtoolkit.calibration.random_patterns import PatternSender, SentPattern
from hwtoolkit.optics.arrays import Complexes, Reals
from hwtoolkit.optics.holograms.registry import ENCODERS
from hwtoolkit.optics.interferometry.structure import CameraStructure, Ghost
from hwtoolkit.optics.zernike import TILT_X, TILT_Y, radial_orders, term_count, zernike_terms
from hwtoolkit.threads import in_parts

_BATCH = 16  # patterns that are worked out together; so many fit a processor's cache
_DISTORTION_ORDER = 5  # a lens has the third and the fifth, and a tilted sensor the second
_STRETCH = 0.002  # what is expected of a sensor's stretch; one that is tilted by 4° has as much
_ASTIGMATISM = 4  # what is expected of a relay's, as a multiple of its terms of the third order
_OUTLIER = 5  # times the median error; such a frame is stale or disturbed, and is left out
# The errors of neighbouring points are alike, as those of grey levels are. So the noise counts this
# many times as much as its power at each point says.
_CORRELATION = 4
_NUDGE = 3e-4  # of any unknown; a derivative over it is linear, and far above the rounding
_DRAWS = 12  # of random errors, whose gradients give the curvature's diagonal to about 40 %
_FAINTEST_GHOST = 1e-6  # of the power; the maps hide part of a ghost, but this is below any floor
_CLEAR_GHOST = 0.1  # of the remaining error; chance explains about a hundredth
# The fit's two linear terms of the distortion multiply p and conj(p), since the second is a
# stretch. This matrix turns them into the terms that multiply x and y.
_LINEAR = np.array([[1, 1], [1j, -1j]], np.complex64)

_Gradient = Callable[[Complexes], tuple[Maps, Complexes]]  # by the maps, and by the displacement


@dataclass(frozen=True, eq=False)
class _Batch:
    """Some patterns as one round sees them.

    Attributes
    ----------
    measured, slopes
        The fields with unit power less their pointing errors, and their derivatives along x and y.
    """

    encoded: Complexes
    measured: Complexes
    slopes: Complexes


class FieldFit:
    """The fit, which starts from a perfect bench and with a smooth relay.

    Attributes
    ----------
    values
        The model's unknowns, and the "distortion".
    """

    def __init__(self, sender: PatternSender) -> None:
        self._sender, self._grids = sender, sender.grids
        self.model = BenchModel(sender.grids, ENCODERS[sender.encoding].undoes_structure)
        axis, trusted = self._grids.sensor, self._grids.trusted
        self._points, within = (axis + 1j * axis[:, None])[trusted], axis / self._grids.far
        terms = zernike_terms(term_count(_DISTORTION_ORDER), within, within[:, None]) * trusted
        self._distortion_terms = terms.astype(np.float32)
        self._smooth = True
        self._unknowns = self._unknowns_with(np.zeros((0, len(GHOST_SPREADS))), 0)
        self.values = self._unknowns.values(self._unknowns.mean)

    def error(self, patterns: Sequence[SentPattern], values: Values | None = None) -> float:
        """Return the share of a typical pattern's power that the model misses, within the band."""
        maps = self.model.maps(values := self.values if values is None else values)
        errors = [self._compare(maps, batch)[0] for batch in self._batches(patterns, values)]
        return float(np.median(np.concatenate([self._in_band(one) for one in errors])))

    def improve(self, patterns: Sequence[SentPattern], steps: int) -> None:
        """Run one round of at most so many steps."""
        unknowns, maps = self._unknowns, self.model.maps(self.values)
        start, batches = unknowns.packed(self.values), list(self._batches(patterns, self.values))
        errors = np.concatenate([powers(self._compare(maps, batch)[0]) for batch in batches])
        if not (sound := errors <= _OUTLIER * np.median(errors)).all():
            patterns = [pattern for pattern, kept in zip(patterns, sound, strict=True) if kept]
            batches = list(self._batches(patterns, self.values))
        variance = _CORRELATION * np.median(errors) / (2 * len(self._points))
        share = len(patterns) / batches[0].measured.shape[1] / variance
        curvature = self._curvature(batches[0], start, share)

        def misfit(vector: Reals) -> tuple[float, Reals]:
            values, maps, shift = self._at(vector, start)

            def one(batch: _Batch) -> tuple[float, Maps, Complexes]:
                errors, gradient = self._compare(maps, batch, shift)
                return float(powers(errors).sum()), *gradient(errors)

            parts = in_parts(lambda some: [*map(one, batches[some])], len(batches), 1)
            power, by_maps, by_shift = zip(*(row for part in parts for row in part), strict=True)
            gradient = self._gradient(values, maps, Maps.sum(by_maps), np.sum(by_shift, axis=0))
            return float(sum(power) / (2 * variance)), gradient / variance

        found = descend(misfit, unknowns, start, curvature, steps)
        unknowns.learn_spreads(found, curvature.diagonal)
        self.values = unknowns.values(found)

    def add_ghost(self, patterns: Sequence[SentPattern]) -> bool:
        """Look for one more ghost in a batch of patterns, and tell whether there is one."""
        maps, batch = self.model.maps(self.values), next(self._batches(patterns, self.values))
        predicted = self.model.predict(maps, batch.encoded)[0]
        gains = _gains(predicted, batch.measured)
        errors, spectra = (
            batch.measured - gains * predicted,
            self.model.spectra(maps, batch.encoded)[1],
        )
        # The reference's factor has nearly the modulus 1, so its conjugate divides it out.
        errors *= maps.reference.conj()[:, None]
        ghost, explained = find_ghost(self.model, gains * spectra, errors)
        least = max(_FAINTEST_GHOST * len(gains), _CLEAR_GHOST * self._in_band(errors).sum())
        if clear := explained > least:
            self.values["ghosts"] = ghosts = np.vstack([self.values["ghosts"], astuple(ghost)])
            self._unknowns = self._unknowns_with(ghosts, self.values["distortion"][TILT_Y])
        return bool(clear)

    def free_relay(self, stretch: complex) -> None:
        """Give the relay all of its orders, and decide whose the image's stretch is.

        The Zernike fit found the image p + ``stretch`` · conj(p). On an empty link, an astigmatic
        relay looks exactly the same. It is the likelier cause if the relay has shown other
        aberrations. The fit then goes on from an image without a stretch.
        """
        relay, grids = self.values["relay_phase"], self._grids
        expected = _ASTIGMATISM * math.sqrt(np.mean(relay[radial_orders(len(relay)) == 3] ** 2))
        # The rms radians of astigmatism over the pupil that a stretch of 1 stands for.
        equal = (2 * math.pi * grids.band) ** 2 / (2 * grids.beams.k * math.sqrt(6))
        if grids.beams.far_field and expected > _STRETCH * equal:
            self.values["distortion"][TILT_Y] = -stretch * grids.far / 2
        self._smooth, term = False, self.values["distortion"][TILT_Y]
        self._unknowns = self._unknowns_with(self.values["ghosts"], term)

    def camera(self, values: Values) -> CameraStructure:
        """Return the receiving side's part of some values."""
        ghosts = tuple(Ghost(*map(float, row)) for row in values["ghosts"])
        maps = values["reference"], values["reference_phase"], _terms(values)
        return CameraStructure(self._grids.far, *maps, ghosts)

    def _unknowns_with(self, ghosts: Reals, stretch: complex) -> Unknowns:
        orders = radial_orders(len(self._distortion_terms))
        # A good lens moves the rim by some thousandths of its radius.
        spread, mean = 0.01 / np.maximum(orders, 1), np.zeros(len(orders), complex)
        if self._grids.beams.far_field:  # where the frames cannot tell the stretch
            spread[TILT_Y], mean[TILT_Y] = FIXED, stretch
        distortion = Prior(spread, orders * (orders > 1), orders >= 0, mean, is_complex=True)
        return Unknowns(self.model.priors(ghosts, self._smooth) | {"distortion": distortion})

    def _batches(self, patterns: Sequence[SentPattern], values: Values) -> Iterator[_Batch]:
        grids, maps = self._grids, self.model.maps(values)
        sample = self._sender.sampler(self._points + self.camera(values).displacement(self._points))
        for start in range(0, len(patterns), _BATCH):
            some = patterns[start : start + _BATCH]
            fields = np.zeros((len(some), *grids.trusted.shape), np.complex64)
            fields[:, grids.trusted] = [sample(pattern) for pattern in some]
            measured = np.ascontiguousarray(fields.swapaxes(0, 1))
            measured /= np.sqrt(np.maximum(powers(measured), 1e-30))[:, None]
            encoded = np.stack([pattern.encoded for pattern in some], axis=2)
            yield self._steadied(maps, encoded, measured)

    def _steadied(self, maps: Maps, encoded: Complexes, measured: Complexes) -> _Batch:
        """Return a batch without its frames' pointing errors, but for their mean."""
        grids, predicted = self._grids, self.model.predict(maps, encoded)[0]
        gains, spectra = _gains(predicted, measured), self.model.spectra(maps, encoded)[1]
        pairs = (grids.carry, grids.slope), (grids.slope, grids.carry)
        slopes = np.array([transformed(y, spectra, x) for y, x in pairs])
        slopes, predicted = slopes * (maps.reference[:, None] * gains), predicted * gains
        axis = np.asarray(1j * grids.sensor, np.complex64)
        pointing = [*slopes, axis * predicted, axis[:, None, None] * predicted]
        design = np.stack([*pointing, predicted, 1j * predicted, measured]).transpose(2, 0, 1, 3)
        rows = np.ascontiguousarray(design).reshape(*design.shape[:2], -1).view(np.float32)
        products = (rows @ rows.swapaxes(1, 2)).astype(float)
        shares = (np.linalg.pinv(products[:, :-1, :-1]) @ products[:, :-1, -1:])[:, : len(pointing)]
        for shape, share in zip(
            pointing, (shares - shares.mean(axis=0)).swapaxes(0, 1), strict=True
        ):
            measured -= shape * share.astype(np.float32)
        return _Batch(encoded, measured, slopes)

    def _in_band(self, errors: Complexes) -> Reals:
        return powers(transformed(self._grids.reachable, errors))

    def _at(self, vector: Reals, start: Reals) -> tuple[Values, Maps, Complexes]:
        """Return a vector's values and maps, and how its distortion differs from the start's."""
        values, change = map(self._unknowns.values, (vector, vector - start))
        shift = np.tensordot(_terms(change), self._distortion_terms, 1)[:, None]
        return values, self.model.maps(values), shift

    def _compare(
        self, maps: Maps, batch: _Batch, shift: Complexes | complex = 0
    ) -> tuple[Complexes, _Gradient]:
        """Return a batch's errors, and a function for their gradient with any weights."""
        predicted, by_maps = self.model.predict(maps, batch.encoded)
        measured = batch.measured + shift.real * batch.slopes[0] + shift.imag * batch.slopes[1]
        gains = _gains(predicted, measured)

        def gradient(weights: Complexes) -> tuple[Maps, Complexes]:
            along_x, along_y = (overlap(slope, weights).real for slope in batch.slopes)
            return by_maps(weights * gains.conj()), np.asarray(-along_x - 1j * along_y)

        return predicted * gains - measured, gradient

    def _gradient(self, values: Values, maps: Maps, by_maps: Maps, by_shift: Complexes) -> Reals:
        by_terms = np.tensordot(self._distortion_terms, by_shift)
        by_terms[[TILT_X, TILT_Y]] = _LINEAR.conj().T @ by_terms[[TILT_X, TILT_Y]]
        by_model = self.model.gradient(values, maps, by_maps)
        return self._unknowns.packed(by_model | {"distortion": by_terms})

    def _curvature(self, batch: _Batch, start: Reals, weight: float) -> Curvature:
        """Return the curvature of half of one batch's power of errors, times a weight."""
        values, maps, _ = self._at(start, start)
        errors, gradient = self._compare(maps, batch)
        diagonal, rng = np.zeros(len(start)), np.random.default_rng(0)
        for _ in range(_DRAWS):
            noise = rng.standard_normal((*errors.shape, 2), np.float32).view(np.complex64)[..., 0]
            pulls = gradient(noise * self._grids.trusted[:, None])
            diagonal += self._gradient(values, maps, *pulls) ** 2 / _DRAWS

        def slope(place: int) -> Reals:
            moved = start.copy()
            moved[place] += _NUDGE
            _, maps, shift = self._at(moved, start)
            # A quarter of the points is enough for these smooth unknowns.
            change = (self._compare(maps, batch, shift)[0] - errors)[::2, :, ::2]
            return np.asarray(2 / _NUDGE * change.ravel().view(np.float32))

        places = np.flatnonzero(self._unknowns.coupled)
        parts = in_parts(lambda some: [*map(slope, places[some])], len(places), 1)
        slopes = np.array([row for part in parts for row in part], float)
        return Curvature(weight * diagonal, weight * (slopes @ slopes.T))


def _terms(values: Values) -> Complexes:
    """Return the distortion's Zernike terms."""
    terms = values["distortion"].copy()
    terms[[TILT_X, TILT_Y]] = _LINEAR @ terms[[TILT_X, TILT_Y]]
    return terms


def _gains(predicted: Complexes, measured: Complexes) -> Complexes:
    """Return, as ``[pattern, 1]``, the factors that bring predictions closest to measurements."""
    overlaps = (predicted.conj() * measured).sum(axis=0).sum(axis=1)
    return np.asarray(overlaps / np.maximum(powers(predicted), 1e-30), np.complex64)[:, None]
