"""The lowest eigenpairs of a small matrix that need not be symmetric."""

from typing import NamedTuple

import numpy as np


class Ritz(NamedTuple):
    """Complex `values` by their real parts, and unit `vectors` as columns of the matrix's type.

    A real matrix's complex pair has two orthogonal vectors in its plane. Values that agree within
    the `tolerance` have orthogonal vectors too, which miss being eigenvectors by `defects`.
    """

    values: np.ndarray
    vectors: np.ndarray
    defects: np.ndarray
    tolerance: float


def lowest(matrix: np.ndarray, count: int, tolerance: float | None, least: float) -> Ritz:
    """The default tolerance follows the size of the values, which counts as `least` or more."""
    values, vectors = np.linalg.eig(matrix)
    order = np.lexsort((values.imag, np.abs(values.imag), values.real))[:count]
    values, vectors = values[order].astype(complex), vectors[:, order]
    tolerance = tolerance or 1e-8 * max(float(np.abs(values).max()), least)
    real, shifts = matrix.dtype.kind == "f", values
    if real:
        turned = vectors * np.exp(-0.5j * np.angle((vectors**2).sum(axis=0)))
        vectors = np.where(values.imag > 0, turned.imag, turned.real)
        shifts = values.real
    vectors /= np.maximum(np.linalg.norm(vectors, axis=0), np.finfo(float).tiny)

    def defect(vector: np.ndarray, j: int) -> float:
        return float(np.linalg.norm(matrix @ vector - shifts[j] * vector))

    defects = np.zeros(len(values))
    for j in range(len(values)):
        if len(alike := np.flatnonzero(np.abs(values[:j] - values[j]) <= tolerance)):
            apart = np.linalg.qr(vectors[:, [*alike, j]])[0][:, -1]
            if (missed := defect(apart, j)) <= tolerance / 2:  # Or the matrix is defective.
                vectors[:, j], defects[j] = apart, missed
    return Ritz(values, vectors, defects, tolerance)
