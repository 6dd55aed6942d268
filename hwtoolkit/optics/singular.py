"""The singular vectors of a measured matrix, as sums of the modes that it was measured in."""

import numpy as np
from scipy import sparse

from hwtoolkit.errors import InputError
from hwtoolkit.optics.arrays import Complexes, Reals
from hwtoolkit.optics.modes.basis import Bases, weighted_samples
from hwtoolkit.optics.modes.grid import fitting_grid
from hwtoolkit.optics.projection import Projector

_LARGEST_WHOLE = 500  # modes; beyond, iterating for a twentieth of the vectors is far quicker
_INDEPENDENT = 0.01  # of a mode's power; a direction with less would only magnify noise


class OrthonormalSpan:
    """The spans of a sent and a received basis within their apertures, made orthonormal.

    Attributes
    ----------
    input_norms
        The root of each sent mode's power inside the transmit aperture.
    """

    def __init__(self, bases: Bases, wavelength: float, projector: Projector, count: int) -> None:
        # A grid that fits its aperture is orthonormal as it is, and may have thousands of fields.
        self._inputs = sparse.eye_array(len(bases.sent), format="csr")
        self._outputs = sparse.eye_array(len(bases.received), format="csr")
        self.input_norms: Reals = np.ones(len(bases.sent))
        if fitting_grid(bases.sent) is None:
            samples = weighted_samples(bases.sent, wavelength)
            self.input_norms = np.linalg.norm(samples, axis=1)
            samples /= self.input_norms[:, None]
            self._inputs = _orthonormal(samples.conj() @ samples.T)
        if fitting_grid(bases.received) is None:
            self._outputs = _orthonormal(projector.gram)
        self._output_norms, self._count = projector.norms, count
        if (most := min(self._inputs.shape[1], self._outputs.shape[1])) < count:
            raise InputError(
                f"Inside the apertures, the basis has only {most} independent modes. "
                "Adapt fewer, or use SVD modes."
            )

    def singular(self, transfer: Complexes) -> tuple[Complexes, Complexes, Reals]:
        """Return a matrix's leading inputs and outputs ``[mode, vector]``, and their values."""
        between = self._outputs.conj().T @ transfer @ self._inputs
        left, values, right = _leading(between, self._count)
        sent = self._inputs @ right.conj().T / self.input_norms[:, None]
        return sent, self._outputs @ left / self._output_norms[:, None], values

    def nearest_outputs(self, arrived: Complexes) -> Complexes:
        """Return the orthonormal outputs that are nearest to some columns ``[mode, vector]``."""
        left, _, right = np.linalg.svd(self._outputs.conj().T @ arrived, full_matrices=False)
        return np.asarray(self._outputs @ (left @ right) / self._output_norms[:, None])

    def duals(self, received: Complexes) -> Complexes:
        """Return the matrix that turns overlaps with the basis into overlaps with sums of it."""
        return np.asarray((received * self._output_norms[:, None]).conj().T)


def _leading(matrix: Complexes, count: int) -> tuple[Complexes, Reals, Complexes]:
    """Return the first ``count`` terms of a singular value decomposition."""
    if (size := min(matrix.shape)) > max(_LARGEST_WHOLE, 20 * count):
        left, values, right = sparse.linalg.svds(matrix, count, tol=1e-4, v0=np.ones(size, complex))
    else:
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
    first = np.argsort(-values, kind="stable")[:count]
    return left[:, first], values[first], right[first]


def _orthonormal(gram: Complexes) -> Complexes:
    """Return the weights ``[mode, sum]`` of orthonormal sums that span the modes."""
    powers, vectors = np.linalg.eigh(gram)
    return np.asarray(vectors[:, powers > _INDEPENDENT] / np.sqrt(powers[powers > _INDEPENDENT]))
