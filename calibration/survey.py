"""Finding where the receive aperture lies, and the aberrations before and behind the link.

Five plain beams give a first guess. Random beams then fill more and more of both apertures, each
corrected with what the fit has found so far, so that no phase ever has to be unwrapped.
"""

import math
from dataclasses import replace

import numpy as np

from hwtoolkit.calibration.bestfit import PUPIL_ORDER, WAVE_ORDER, Fitter, Optics, Orders, Shot
from hwtoolkit.calibration.eye import Beam, Eye, Launcher, gaussian
from hwtoolkit.errors import MeasurementError
from hwtoolkit.optics.arrays import Complexes, Reals, phasors
from hwtoolkit.optics.geometry import Placement, centered_axis
from hwtoolkit.optics.link import Link
from hwtoolkit.optics.zernike import zernike_map

_AIMS = 0.3 * np.array([0, 1, -1, 1j, -1j])  # receive radii
_REACHES = 0.45, 0.6, 0.75, 0.9, 1.0
_COARSE, _FINE = Orders(8, 2, 4, 0), Orders(PUPIL_ORDER, 8, WAVE_ORDER, 4)
_FEW_SHOTS, _MANY_SHOTS = 3, 10
_TRIES = 3
_GOOD, _WORST = 0.05, 0.25  # misfits
_SETTLED = 0.1  # radians rms; after a larger change, the beams were not yet what was meant
_MOST_GAIN = 1.5  # the logarithm of the most that a beam's amplitude is corrected by


class Survey:
    """Shoots beams across the link, and fits the optics to what arrives."""

    def __init__(self, link: Link, eye: Eye, launcher: Launcher) -> None:
        self._link, self._eye, self._launcher, self.fitter = link, eye, launcher, Fitter(link)
        self._rng = np.random.default_rng(0)

    def run(self, center: complex | None = None) -> tuple[Optics, float]:
        """The optics, and the share of the light that they leave unexplained.

        The aperture is put at ``center``, or else where a plain beam lands, since a tilt on the
        SLM and a shift of the camera cannot be told apart.
        """
        optics, shape = self._first_guess()
        optics = self.fitter.recentered(
            optics, _on_frame(optics, shape) if center is None else center
        )
        for reach in _REACHES:
            for _ in range(_TRIES):
                shots = self.shoot(optics, _FEW_SHOTS, reach)
                optics, misfit = self.fitter.fit(optics, shots, _COARSE, reach)
                if misfit < _GOOD:
                    break
        for _ in range(_TRIES):
            if center is None:
                optics = self.fitter.recentered(optics, _on_frame(optics, shape))
            before = optics.pupil
            optics, misfit = self.fitter.fit(optics, self.shoot(optics, _MANY_SHOTS), _FINE, 1)
            if np.linalg.norm(optics.pupil - before) < _SETTLED:
                break
        if not misfit < _WORST:
            raise MeasurementError(
                f"The camera's fields are not those of the link in still air: {misfit:.0%} of "
                "their power stays unexplained. Check [link], slm.aperture_radius and the iris, "
                "brighten the signal, and still the air. If the panel has several waves of "
                "aberration, give the vendor's correction as slm.wavefront."
            )
        return optics, misfit

    def shoot(self, optics: Optics, count: int, reach: float = 1) -> list[Shot]:
        """Random beams that fill ``reach`` of both apertures, if the optics are as guessed."""
        beams = [self._speckle(optics.pupil, reach) for _ in range(count)]
        return [Shot(beam, self._eye.see(self._launcher.pattern(beam))) for beam in beams]

    def _first_guess(self) -> tuple[Optics, tuple[int, ...]]:
        """A tilt shifts a beam whole, whatever its aberration, and the reference then tilts it."""
        waist, c = self._launcher.waist, self._link.c
        views = [self._eye.see(self._launcher.pattern(gaussian(waist, 0, c * p))) for p in _AIMS]
        places, slopes = np.array([view.centroid() for view in views]).T
        design = np.column_stack([np.ones(len(_AIMS)), _AIMS, _AIMS.conj()])
        _, straight, flipped = np.linalg.lstsq(design, places)[0]
        small, large = sorted(map(abs, (straight, flipped)))
        if not (large > 8 and small < 0.3 * large):
            raise MeasurementError(
                "Tilting the beam does not move it across the camera as the link would. The camera "
                "must see the link's far end: check [link] and slm.aperture_radius, and see that "
                "the beam is well inside the frame and no lens images the SLM."
            )
        perfect = Optics.placed(Placement(0, 0, 1))
        optics = replace(perfect, center=places[0], straight=straight, flipped=flipped)
        slopes = straight.conjugate() * slopes + flipped * slopes.conj()  # per aperture radius
        tilt, defocus, astigmatism = np.linalg.lstsq(design, slopes)[0]
        p = self.fitter.points
        phase = (tilt.conjugate() * p + astigmatism.conjugate() * p**2 / 2).real
        phase += (defocus.real / 2 - self.fitter.bend) * np.abs(p) ** 2
        return replace(optics, wave=self.fitter.wave_terms(1j * phase)), views[0].shape

    def _speckle(self, pupil: Complexes, reach: float) -> Beam:
        c = self._link.c
        spacing = min(0.8 * math.pi / c, reach / 2)
        aims = centered_axis(2 * math.ceil(reach / spacing) + 1, spacing)
        shape = len(aims), len(aims)
        amplitudes = self._rng.normal(size=shape) + 1j * self._rng.normal(size=shape)
        amplitudes *= np.hypot(aims, aims[:, None]) <= 1.05 * reach

        def beam(x: Reals, y: Reals) -> Complexes:
            to_x, to_y = (phasors(c * np.outer(axis, aims)) for axis in (x, y))
            edge = np.clip((reach + 0.08 - np.hypot(x, y[:, None], dtype="f4")) / 0.2, 0, 1)
            guess = zernike_map(pupil, x, y)
            gain = np.exp(-np.clip(guess.real, -_MOST_GAIN, _MOST_GAIN), dtype="f4")
            envelope = np.sin(np.pi / 2 * edge) ** 2 * gain * phasors(-guess.imag)
            return np.asarray(to_y @ amplitudes.astype(np.complex64) @ to_x.T * envelope)

        return beam


def _on_frame(optics: Optics, shape: tuple[int, ...]) -> complex:
    """The centre nearest to the guess's at which the frame holds the whole aperture."""
    reach, (rows, columns) = optics.aperture.reach, shape
    if 2 * reach > min(shape) - 1:
        raise MeasurementError(
            f"The receive aperture is {2 * reach:.0f} pixels across on the camera, and the frame "
            f"{columns} x {rows}. Widen camera.width and height, or image the link smaller."
        )
    x, y = (
        min(max(at, margin := min(1.01 * reach + 1, (size - 1) / 2)), size - 1 - margin)
        for at, size in ((optics.center.real, columns), (optics.center.imag, rows))
    )
    return complex(x, y)
