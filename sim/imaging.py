"""The simulated camera arm: a telescope onto the sensor, and the reference beam."""

import math
from collections.abc import Mapping
from typing import Any

import cv2
import numpy as np

from hwtoolkit.kernels import lean_kernel
from hwtoolkit.optics.arrays import Complexes, Reals, intensity
from hwtoolkit.optics.geometry import centered_axis
from hwtoolkit.sim.blemishes import blemished
from hwtoolkit.sim.distortion import undistorted
from hwtoolkit.sim.faults import Faults
from hwtoolkit.sim.ghost import ghost_of
from hwtoolkit.sim.sensor import PART
from hwtoolkit.threads import in_parts

_REFERENCE_RATE = 300.0  # full wells per second; in 1 ms, the reference fills 30 % of a well
_SMOOTH = 0.11  # cycles per sample; linear interpolation then dims the steepest ray by 4 %


class Telescope:
    """A telescope that images a field onto the sensor's pixels, rotated, mirrored and shifted.

    The image may be distorted, and may have a ghost.

    Parameters
    ----------
    cycles : float
        The highest frequency that can arrive, in cycles per receive radius. If a cycle spans many
        pixels, the field is sampled only at every few pixels.

    Attributes
    ----------
    x, y : ndarray
        The axes on which the field is needed, in receive radii from the link's axis.
    """

    def __init__(self, bench: Mapping[str, Any], faults: Faults, cycles: float = math.inf) -> None:
        camera = bench["camera"]
        radius = camera["aperture_radius"] * faults.magnification
        shape = camera["height"], camera["width"]
        steps = range(1, max(int(_SMOOTH * radius / cycles), 1) + 1)
        self._step = step = max(n for n in steps if math.gcd(*shape) % n == 0)
        # Each sample lies in the middle of a square of pixels, as OpenCV's resizing expects.
        x = centered_axis(shape[1] // step, step) - faults.offset_x
        y = centered_axis(shape[0] // step, step) - faults.offset_y
        self._size, self._turn = (len(x), len(y)), None
        self._bent: tuple[Reals, Reals] | None = None
        cos, sin, flip = math.cos(faults.rotation), math.sin(faults.rotation), faults.mirror
        back = np.array([[cos, sin], [-sin, cos]]) * [[-1 if flip else 1], [1]]
        if faults.distortion:
            places, factor = undistorted(faults, x / radius, y / radius)
            sources = radius * np.tensordot(back, [places.real, places.imag], 1)
            x, y = (np.arange(side.min() - step, side.max() + 2 * step, step) for side in sources)
            samples = (np.moveaxis(sources, 0, -1) - [x[0], y[0]]) / step
            self._bent = samples.astype("f4", "C"), np.dstack([factor, factor]).astype("f4")
        elif faults.rotation or faults.mirror:
            corners = back @ [x[[0, 0, -1, -1]], y[[0, -1, 0, -1]]]
            x, y = (np.arange(side.min() - step, side.max() + 2 * step, step) for side in corners)
            self._turn = np.column_stack([back, (corners[:, 0] - [x[0], y[0]]) / step])
        self.x, self.y = x / (radius * (1 + bench["sim"]["stretch"])), y / radius
        self._ghost = ghost_of(faults, self.x, self.y)

    def image(self, field: Complexes) -> Complexes:
        """Return the field on the sensor's pixels, interpolated linearly since it is smooth."""
        if self._ghost is not None:
            field = self._ghost.added_to(field)
        pairs: Any = np.ascontiguousarray(field, np.complex64).view(np.float32)
        pairs = pairs.reshape(*field.shape, 2)
        if self._bent is not None:
            pairs = cv2.remap(pairs, self._bent[0], np.empty(0), cv2.INTER_LINEAR) * self._bent[1]
        if self._turn is not None:
            how = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
            pairs = cv2.warpAffine(pairs, self._turn, self._size, flags=how)
        if self._step > 1:
            pairs = cv2.resize(pairs, None, fx=self._step, fy=self._step)
        return np.asarray(pairs.view("c8")[..., 0])


def reference_beam(bench: Mapping[str, Any], faults: Faults) -> Complexes:
    """Return the reference field on the sensor, centred on the frame.

    Its squared modulus is in full wells per second.
    """
    camera = bench["camera"]
    bend = faults.reference_curvature / camera["aperture_radius"] ** 2

    def along(side: str, carrier: float) -> Complexes:
        axis = centered_axis(camera[side], 1)
        turns = bend * axis**2 - carrier * axis
        return np.asarray(np.exp(2j * np.pi * turns - (axis / faults.reference_radius) ** 2))

    beam = np.outer(along("height", faults.carrier_y), along("width", faults.carrier_x))
    real = blemished(beam, faults, camera["aperture_radius"], "reference")
    return (math.sqrt(_REFERENCE_RATE * bench["sim"]["reference_power"]) * real).astype("c8")


def interfere(
    signal: Complexes, factor: complex, reference: Complexes, scale: float, contrast: float = 1
) -> Reals:
    """Return the intensity scale · |factor · signal + reference|², in single precision.

    ``contrast`` scales the fringes, and leaves the mean light as it is.
    """
    assert signal.shape == reference.shape
    light = np.empty(signal.size, np.float32)
    field, beam = np.ascontiguousarray(signal, np.complex64).ravel(), reference.ravel()
    gains = np.complex64(factor * contrast), np.float32(scale)
    in_parts(lambda at: _interfere(field[at], beam[at], gains, light[at]), light.size, PART)
    if contrast != 1:
        light += np.float32(scale * abs(factor) ** 2 * (1 - contrast**2)) * intensity(field)
    return light.reshape(signal.shape)


@lean_kernel
def _interfere(signal: Complexes, reference: Complexes, gains: Any, out: Reals) -> None:
    factor, scale = gains
    for n in range(len(out)):
        both = signal[n] * factor + reference[n]
        out[n] = scale * (both.real * both.real + both.imag * both.imag)
