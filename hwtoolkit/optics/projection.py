"""The paper's three projections of a received field (its section 4)."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from hwtoolkit.errors import InputError
from hwtoolkit.optics.arrays import Complexes, Integers, Reals, intensity
from hwtoolkit.optics.geometry import Disk
from hwtoolkit.optics.modes.base import ModeSet
from hwtoolkit.optics.modes.labels import label_text

_SPARE_CHARGES = 5  # reported beyond the modes' own, to show where their power goes
_HAIR = 1 + 1e-12  # so that rounding cannot lift a sum of shares above 1


@dataclass(frozen=True, eq=False)
class Projection:
    """One field, seen by the receiver.

    Attributes:
        coefficients: the overlap with each output mode, normalised over the aperture.
        power: all the power inside the aperture.
        crosstalk: |coefficients|² / power: the paper's p, and p^BG for Bessel-Gauss modes.
        outside: the share of the power that no combination of the modes accounts for.
        oam: the share of the power with each charge, whatever its radial profile: p^OAM.
    """

    coefficients: Complexes
    power: float
    crosstalk: Reals
    outside: float
    oam: Reals


class Projector:
    """Projects fields given on a disk's nodes onto the outputs of a set of modes.

    Attributes:
        charges: the charges that ``Projection.oam`` runs over.
        overlap: for each mode, the summed |overlap|² with the others over the aperture. It is
            the crosstalk that a perfect link would show.
        area: the detecting area of each node.
    """

    def __init__(self, modes: ModeSet, disk: Disk) -> None:
        detecting = 1.0 if modes.receive_mask is None else modes.receive_mask(disk.x, disk.y)
        self.area: Reals = disk.area * detecting
        self._root = np.sqrt(self.area).astype(np.float32)
        self._duals = np.empty((len(modes), self.area.size), dtype=np.complex64)
        for dual, mode in zip(self._duals, modes, strict=True):
            samples = (mode.output(disk.x, disk.y) * self._root).ravel()
            norm = np.linalg.norm(samples)
            if not norm > 1e-9:
                raise InputError(
                    f"Output mode {label_text(mode.label)} has no light inside the receive "
                    "aperture. Use fewer modes, or check their waist and the link."
                )
            dual[:] = samples.conj() / norm
        gram = (self._duals @ self._duals.conj().T).astype(complex)
        self.overlap: Reals = intensity(gram - np.diag(np.diag(gram))).sum(axis=0)
        if self.overlap.max() < 1e-10:  # orthonormal but for rounding
            gram = np.eye(len(modes), dtype=complex)
        self._inverse_gram = np.linalg.pinv(gram, rtol=1e-5, hermitian=True)

        highest = max(abs(mode.charge or 0) for mode in modes) + _SPARE_CHARGES
        highest = min(highest, self.area.shape[1] // 2 - 1)
        self.charges: Integers = np.arange(-highest, highest + 1)

    def project(self, field: Complexes, noise: float = 0.0) -> Projection:
        """Project ``field[ring, angle]``, in whose power ``noise`` is known to be included.

        Noise spreads evenly over thousands of possible modes, so it is taken from the power
        outside the basis, and never more than is there.
        """
        weighted = (field * self._root).astype(np.complex64)
        coefficients = (self._duals @ weighted.ravel()).astype(complex)
        by_charge = intensity(fft.fft(weighted, norm="ortho")).sum(axis=0, dtype=float)
        inside = float(np.vdot(coefficients, self._inverse_gram @ coefficients).real)
        power = max(by_charge.sum() - noise, inside * _HAIR, np.finfo(float).tiny)
        oam = by_charge[self.charges]
        return Projection(
            coefficients,
            power,
            crosstalk=intensity(coefficients) / power,
            outside=1 - inside / power,
            oam=oam / max(power, oam.sum() * _HAIR),
        )
