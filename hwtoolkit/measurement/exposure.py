"""Choosing the camera's exposure, and telling when it was too long."""

import numpy as np

from hwtoolkit.drivers.interfaces import Camera
from hwtoolkit.measurement.acquisition import grab_after
from hwtoolkit.optics.arrays import Integers, Mask
from hwtoolkit.optics.geometry import Box

_FIRST, _LONGEST = 1e-3, 1.0  # seconds
_REFERENCE_LEVEL = 0.3  # of full scale, which leaves room for fringes of nearly full contrast


def saturated(camera: Camera, raw: Integers) -> Mask:
    """The clipped pixels of a raw frame. Many cameras clip a little below their top count."""
    return np.asarray(raw >= 0.98 * (2**camera.bit_depth - 1))


def expose_for_reference(
    camera: Camera, settled: float, box: Box, used: Mask, dark_level: float
) -> float:
    """Set and return the exposure that suits the reference alone, which must be all there is."""
    headroom = 2**camera.bit_depth - 1 - dark_level
    exposure = camera.set_exposure(_FIRST)
    for _ in range(10):
        brightest = np.percentile(grab_after(camera, settled)[box][used], 99.5)
        level = max(float(brightest - dark_level) / headroom, 1e-3)
        factor = 0.1 if level > 0.95 else min(_REFERENCE_LEVEL / level, 20)
        if 0.9 < factor < 1.15:
            break
        before, exposure = exposure, camera.set_exposure(min(exposure * factor, _LONGEST))
        if exposure == before:
            break
    return exposure
