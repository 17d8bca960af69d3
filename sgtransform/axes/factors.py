"""The ZAPPL functions of an axis, as triangular factors.

With `V[a, i] = phi_i(r_a)`, elimination without pivoting gives `V = B W`: B is lower triangular
and W unit upper triangular. B holds the ZAPPL functions at the nodes, each being phi_i plus
earlier functions (Wodraszka and Carrington, section 2).

The products use `einsum`, not BLAS, so that no bit depends on the number of threads.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Factors:
    """B, W and their inverses. The leading blocks of each are those of the first few nodes.

    `growth` is the factor by which rounding grows, measured by interpolating noise and evaluating
    the result at the nodes. Both are scaled by the size of the basis at each node. On an unbounded
    axis that is the inverse of the weight: B has huge entries there and is accurate all the same.
    """

    lower: np.ndarray
    upper: np.ndarray
    lower_inverse: np.ndarray
    upper_inverse: np.ndarray
    growth: float

    @classmethod
    def of(cls, table: np.ndarray) -> "Factors":
        with np.errstate(all="ignore"):
            lower, upper = eliminate(table)
            lower_inverse, upper_inverse = _invert(lower), _invert(upper.T).T
            size = np.abs(table).max(axis=1)
            noise = again = size * np.sin(np.arange(1.0, 4 * len(size) + 1) ** 2).reshape(4, -1)
            for matrix in (lower_inverse, upper_inverse, table):
                again = np.einsum("ij,nj->ni", matrix, again)
            growth = float(np.max(np.abs(again - noise) / size) / np.finfo(float).eps)
        return cls(
            lower, upper, lower_inverse, upper_inverse, np.inf if np.isnan(growth) else growth
        )


def eliminate(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Crout's order: a column of B, then a row of W. The table may have more rows than columns."""
    lower, columns = np.zeros(table.shape), np.eye(table.shape[1])
    for i in range(len(columns)):
        lower[i:, i] = table[i:, i] - np.einsum("aj,j", lower[i:, :i], columns[i, :i])
        rest = table[i, i + 1 :] - np.einsum("aj,j", columns[i + 1 :, :i], lower[i, :i])
        columns[i + 1 :, i] = rest / lower[i, i]
    return lower, columns.T


def _invert(lower: np.ndarray) -> np.ndarray:
    inverse = np.zeros(lower.shape)
    for i, row in enumerate(np.ascontiguousarray(lower)):
        inverse[i, :i] = -np.einsum("j,ja", row[:i], inverse[:i, :i]) / row[i]
        inverse[i, i] = 1 / row[i]
    return inverse
