"""A differentiable model of the empty bench, from an encoded field to the field on the sensor.

It joins ``optics/holograms/structure.py``, the system and ``optics/interferometry/structure.py``.
It describes what the Zernike corrections have left, so its unknowns start from zero. A gradient by
a complex number has the derivatives by that number's two parts as its own two parts.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from hwtoolkit.calibration.descent import Prior, Values
from hwtoolkit.calibration.model_grids import ModelGrids, overlap, transformed
from hwtoolkit.optics.arrays import Complexes, Reals, phasors
from hwtoolkit.optics.cosine_maps import cosines
from hwtoolkit.optics.holograms.structure import FACTORS, phase_terms
from hwtoolkit.optics.interferometry.structure import Ghost, plane_waves
from hwtoolkit.optics.zernike import (
    DEFOCUS,
    TILT_X,
    TILT_Y,
    radial_orders,
    term_count,
    zernike_terms,
)

# How far a ghost's numbers may plausibly move from a first find, in the order of its fields.
GHOST_SPREADS = 0.1, 0.1, 0.1, 0.1, 3.0, 3.0, 0.01, 1.0, 0.03
_SEIDEL_ORDER, _RELAY_ORDER = 4, 10  # of the aberrations that any lens has, and of all in the fit
_PHASE_ORDER = 4  # of the smooth phases on both sides; the maps hold the smaller, higher orders
_RESPONSE_DETAIL = 1, 0.7, 0.4, 0, 0  # of a map's, for each factor; the later factors are weaker
_COUPLED_TERMS = 7  # cosines in all; these are enough to imitate any low-order polynomial


@dataclass(frozen=True, eq=False)
class Maps:
    """The model's factors on its grids, or a misfit's gradient by each of them.

    Attributes
    ----------
    ghosts
        Each ghost's two matrices from the pupil to the sensor, along y and x. The first holds the
        ghost's amplitude.
    """

    illumination: Complexes
    response: Complexes
    relay: Complexes
    ghosts: Complexes
    reference: Complexes

    @classmethod
    def sum(cls, parts: Sequence["Maps"]) -> "Maps":
        """Return the sum of some gradients."""
        names = [one.name for one in fields(cls)]
        return cls(*(np.sum([getattr(part, name) for part in parts], axis=0) for name in names))


class BenchModel:
    """The model's unknowns, what is expected of them, and the fields that they predict.

    A ``linear`` panel has no response: its first order follows the field at any brightness.
    """

    def __init__(self, grids: ModelGrids, linear: bool = False) -> None:
        self.grids, self._linear, f = grids, linear, grids.frequencies
        ends = (grids.source, grids.near), (grids.sensor, grids.far)
        self._near, self._far = (
            cosines(axis, count, span)
            for (axis, span), count in zip(ends, grids.terms, strict=True)
        )
        self._phase_terms = [phase_terms(term_count(_PHASE_ORDER), r, at, at) for at, r in ends]
        self._relay_terms = phase_terms(term_count(_RELAY_ORDER), grids.band, f, f)
        self._aligned = _aligned(focus=not grids.beams.spreads)
        self._slopes, to_waves = plane_waves(grids.wide)
        self._to_waves = to_waves @ grids.to_wide

    def priors(self, ghosts: Reals, smooth: bool = False) -> dict[str, Prior]:
        """Return what is expected of the unknowns, given a row of numbers for each known ghost.

        A ``smooth`` relay has only the lowest orders, so that it cannot imitate a shifted ghost.
        """
        beams = self.grids.beams
        near, far = (np.hypot(*np.indices((count, count))) for count in self.grids.terms)
        limits = np.multiply(_RESPONSE_DETAIL, len(near) - 1)[:, None, None]
        response = np.where((near <= limits) & (not self._linear), _map_spread(near), 0)
        rings = (np.arange(FACTORS)[:, None, None] * len(near) + _rings(near)).astype(int)
        orders = radial_orders(len(self._relay_terms))
        # A good relay has some hundredths of a radian in each low order, and less in higher ones.
        lens = np.where(orders > 0, 0.3 / np.maximum(orders, 1) ** 2, 0)
        lens *= orders <= (_SEIDEL_ORDER if smooth else _RELAY_ORDER)
        phase = lens * np.diag(self._aligned) * beams.relay_apart
        # A slope of the relay's amplitude looks just like slopes on the SLM and on the sensor.
        # Pixels and blur give it only some per cent, so on a long link it is left to those two.
        amplitude = np.where((orders == 1) & beams.far_field, 0, lens / 5 * beams.relay_apart)
        # An aberration of the relay has misled the Zernike fit by up to a radian in these orders.
        # The SLM gets no tilt, which would only move the receive aperture.
        low = radial_orders(term_count(_PHASE_ORDER))
        near_free, far_free = (low > 1) & beams.far_field, low > 0
        on_panel, on_sensor = _map_prior(near), _map_prior(far)
        if beams.near_field:
            # Opposite changes of the two maps would then nearly cancel, and could grow freely. So
            # the sensor keeps the smooth shapes that it has, and no map's spreads are learned.
            on_sensor = replace(on_sensor, spread=on_sensor.spread * ~on_sensor.coupled)
            on_panel, on_sensor = (replace(one, ring=0 * one.ring) for one in (on_panel, on_sensor))
            far_free = low == 1
        spreads = np.broadcast_to(GHOST_SPREADS, ghosts.shape)
        return {
            "panel_phase": Prior(1.0 * near_free, np.zeros_like(low), near_free),
            "illumination": on_panel,
            "response": Prior(response, rings, np.zeros(response.shape, bool), is_complex=True),
            "relay_phase": Prior(phase, np.maximum(orders, 3) * (orders > 1), orders > 0),
            "relay_amplitude": Prior(amplitude, orders, orders > 0),
            "ghosts": Prior(spreads, np.zeros(ghosts.shape, int), spreads > 0, ghosts),
            "reference": on_sensor,
            "reference_phase": Prior(1.0 * far_free, np.zeros_like(low), far_free),
        }

    def relay(self, values: Values) -> Complexes:
        """Return the Zernike terms of the logarithm of the relay's pupil."""
        return np.asarray(values["relay_amplitude"] + 1j * self._aligned @ values["relay_phase"])

    def maps(self, values: Values) -> Maps:
        """Return the factors for some values of the unknowns."""
        grids, near, far = self.grids, self._near, self._far
        near_phase, far_phase = self._phases(values)
        relay = np.exp(np.tensordot(self.relay(values).astype("c8"), self._relay_terms, 1))
        ghosts = np.zeros((len(values["ghosts"]), 2, *grids.carry.shape), np.complex64)
        for matrices, row in zip(ghosts, values["ghosts"], strict=True):
            matrices[:] = self.ghost_matrices(ghost := Ghost(*row))
            matrices[0] *= ghost.amplitude
        factors = (
            (1 + near @ values["illumination"] @ near.T) * near_phase,
            near @ values["response"] @ near.T,
            relay * grids.iris,
            ghosts,
            (1 + far @ values["reference"] @ far.T) * far_phase * grids.trusted,
        )
        return Maps(*(np.asarray(one, np.complex64) for one in factors))

    def ghost_matrices(self, ghost: Ghost) -> Complexes:
        """Return the matrices from the pupil to the sensor, along y and x, of a ghost of size 1."""
        waves = phasors(ghost.phases(self.grids.wide, self._slopes))
        return np.asarray(self.grids.to_sensor @ (waves @ self._to_waves))

    def spectra(self, maps: Maps, encoded: Complexes) -> tuple[Complexes, Complexes]:
        """Return the fields before the illumination, and their spectra behind the relay.

        ``encoded`` stacks the encoded fields, and then those times each of the response's factors.
        """
        shaped = encoded[0].copy()
        for response, term in zip(maps.response, encoded[1:], strict=True):
            shaped += response[:, None] * term
        spectra = transformed(self.grids.to_pupil, shaped * maps.illumination[:, None])
        return shaped, spectra * maps.relay[:, None]

    def predict(
        self, maps: Maps, encoded: Complexes
    ) -> tuple[Complexes, Callable[[Complexes], Maps]]:
        """Return the fields on the sensor, and the function that differentiates them.

        Given the gradient of a misfit by the fields, that function gives the gradient by the maps.
        """
        grids, (shaped, spectra) = self.grids, self.spectra(maps, encoded)
        arrived = transformed(grids.carry, spectra)
        for along_y, along_x in maps.ghosts:
            arrived += transformed(along_y, spectra, along_x)

        def gradient(by_field: Complexes) -> Maps:
            by_arrived = by_field * maps.reference.conj()[:, None]
            by_spectra, by_ghosts = transformed(grids.carry.conj().T, by_arrived), maps.ghosts * 0
            rows, flat = len(by_arrived), spectra.reshape(len(spectra), -1)
            by_rows = by_arrived.reshape(-1, rows)
            for (along_y, along_x), by_ghost in zip(maps.ghosts, by_ghosts, strict=True):
                half = (by_rows @ along_x.conj()).reshape(rows, -1)
                by_spectra += (along_y.conj().T @ half).reshape(spectra.shape)
                by_ghost[0] = half @ flat.conj().T
                by_ghost[1] = by_rows.T @ (along_y @ flat).reshape(len(by_rows), -1).conj()
            by_relay = overlap(spectra, by_spectra)  # by the pupil's logarithm
            by_lit = transformed(grids.to_pupil.conj().T, by_spectra * maps.relay.conj()[:, None])
            by_response = np.array([overlap(term, by_lit) for term in encoded[1:]])
            by_response *= maps.illumination.conj()
            by_reference = overlap(arrived, by_field) * grids.trusted
            return Maps(overlap(shaped, by_lit), by_response, by_relay, by_ghosts, by_reference)

        return arrived * maps.reference[:, None], gradient

    def gradient(self, values: Values, maps: Maps, by_maps: Maps) -> Values:
        """Turn a gradient by the maps of some values into a gradient by the unknowns."""
        near, far, (near_terms, far_terms) = self._near, self._far, self._phase_terms
        relay = np.tensordot(self._relay_terms, by_maps.relay)
        near_phase, far_phase = self._phases(values)
        by_near, by_far = by_maps.illumination, by_maps.reference
        ghosts = [*map(self._by_ghost, values["ghosts"], by_maps.ghosts)]
        return {
            "panel_phase": np.tensordot(near_terms, (by_near * maps.illumination.conj()).imag),
            "illumination": near.T @ (by_near * near_phase.conj()) @ near,
            "response": near.T @ by_maps.response @ near,
            "relay_phase": relay.imag @ self._aligned,
            "relay_amplitude": relay.real,
            "ghosts": np.reshape(ghosts, values["ghosts"].shape),
            "reference": far.T @ (by_far * far_phase.conj()) @ far,
            "reference_phase": np.tensordot(far_terms, (by_far * maps.reference.conj()).imag),
        }

    def _by_ghost(self, numbers: Reals, by_matrices: Complexes) -> list[float]:
        """Turn a gradient by a ghost's matrices into a gradient by its numbers."""
        ghost, wide = Ghost(*numbers), self.grids.wide
        by_waves = self.grids.to_sensor.conj().T @ by_matrices @ self._to_waves.conj().T
        by_waves *= phasors(phases := ghost.phases(wide, self._slopes)).conj()
        by_amplitude = by_waves[0].sum(dtype=complex)
        by_waves[0] *= ghost.amplitude.conjugate()
        # The phases are linear in each number, so a step of 1 gives the exact derivative.
        steps = numbers + np.eye(len(numbers))[2:]
        changes = (Ghost(*step).phases(wide, self._slopes) - phases for step in steps)
        return [
            by_amplitude.real,
            by_amplitude.imag,
            *(np.vdot(one, by_waves.imag) for one in changes),
        ]

    def _phases(self, values: Values) -> list[Complexes]:
        pairs = zip(("panel_phase", "reference_phase"), self._phase_terms, strict=True)
        return [phasors(np.tensordot(values[name].astype("f4"), terms, 1)) for name, terms in pairs]


def _map_spread(index: Reals) -> Reals:
    """Return the expected size of each cosine: a per cent if it is slow, and less if it is fine."""
    return np.asarray(0.02 / (1 + index / 3) ** 1.5)


def _rings(index: Reals) -> Reals:
    return np.asarray(1 + index // 3)


def _map_prior(index: Reals) -> Prior:
    # A constant is left out, because every frame has a gain of its own.
    spread = np.where((index > 0) & (index < len(index)), _map_spread(index), 0)
    coupled = np.add(*np.indices(index.shape)) <= _COUPLED_TERMS
    return Prior(spread, _rings(index).astype(int), coupled, is_complex=True)


def _aligned(focus: bool) -> Reals:
    """Return the matrix that leaves the relay's phase no tilt, and no ``focus``, at its centre.

    Both would only move the SLM's image, which no empty bench can show. So the transmit aperture
    is taken to lie where a plain beam is imaged, which is where a person would put a sample.
    """
    nudge = 1e-3  # of the pupil's radius; the next order is then a millionth of these derivatives
    x, y = nudge * np.array([[1, -1, 0, 0, 0], [0, 0, 1, -1, 0]])
    terms = zernike_terms(term_count(_RELAY_ORDER), x, y)
    derivatives = {TILT_X: (1, -1, 0, 0, 0), TILT_Y: (0, 0, 1, -1, 0)}
    derivatives |= {DEFOCUS: (1, 1, 1, 1, -4)} if focus else {}
    matrix = np.eye(len(terms))
    for term, stencil in derivatives.items():
        matrix[term] -= terms @ stencil / (terms[term] @ stencil)
    return matrix
