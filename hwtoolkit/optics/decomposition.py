"""Singular value decompositions of large matrices that have few significant values.

Both functions return ``(left, values, right)`` with ``matrix @ right = left * values``, by
falling value. Values below rounding may be left out.
"""

import numpy as np

from hwtoolkit.optics.arrays import Complexes, Reals

_BLOCK = 96


def leading_svd(matrix: Complexes) -> tuple[Complexes, Reals, Complexes]:
    """The SVD of any matrix."""
    basis = _range(matrix)
    left, values, right = np.linalg.svd(basis.conj().T @ matrix, full_matrices=False)
    return basis @ left, values, right.conj().T


def leading_takagi(matrix: Complexes) -> tuple[Complexes, Reals, Complexes]:
    """The SVD of a complex symmetric matrix in which ``right`` is the conjugate of ``left``.

    A conj(u) = σ u is a real symmetric eigenproblem in (Re u, Im u), with eigenvalues ±σ.
    Solving that stays correct where singular values coincide.
    """
    basis = _range(matrix)
    small = basis.conj().T @ matrix @ basis.conj()
    size = len(small)
    values, vectors = np.linalg.eigh(
        np.block([[small.real, small.imag], [small.imag, -small.real]])
    )
    values, vectors = values[::-1][:size], vectors[:, ::-1][:, :size]
    left = basis @ (vectors[:size] + 1j * vectors[size:])
    return left, np.maximum(values, 0), left.conj()


def _range(matrix: Complexes) -> Complexes:
    """Orthonormal columns that span the matrix's range (Halko, Martinsson and Tropp, 2011)."""
    rng = np.random.default_rng(0)
    rank = min(matrix.shape)
    basis = np.zeros((len(matrix), 0), dtype=complex)
    while basis.shape[1] < rank:
        width = min(max(_BLOCK, basis.shape[1] // 2), rank - basis.shape[1])
        sample = matrix @ rng.standard_normal((matrix.shape[1], width))
        missed = sample - basis @ (basis.conj().T @ sample)
        if np.linalg.norm(missed) < 1e-12 * np.linalg.norm(sample):
            break
        basis = np.linalg.qr(np.hstack([basis, sample]))[0]
    return basis
