"""The user's own matrices, one for each of some dimensions: the pruned Kronecker product.

An upper sweep never leaves a downward-closed set, and a lower sweep reads nothing from outside it.
So upper sweeps followed by lower ones are exact. Any other matrix is a sum `L + U`, with U applied
before the remaining matrices and L after them. Each such matrix therefore doubles the work.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sgtransform import array_checks, checks
from sgtransform.errors import InputError, InputTypeError
from sgtransform.sweeps.driver import Sweeper
from sgtransform.sweeps.matrices import Phase, Sweeps

_MOST_GENERAL = 12


class Product:
    def __init__(
        self, matrices: Any, extents: Sequence[int], sweeper: Sweeper, threads: int
    ) -> None:
        self._dim, self._sweeper, self._threads = len(extents), sweeper, threads
        self._lower: dict[int, np.ndarray] = {}
        self._upper: dict[int, np.ndarray] = {}
        self._general: list[tuple[int, np.ndarray, np.ndarray]] = []
        for k, matrix in _checked(matrices, extents).items():
            if matrix[0, 0] and not np.triu(matrix, 1).any():
                self._lower[k] = matrix
            elif matrix[0, 0] and not np.tril(matrix, -1).any():
                self._upper[k] = matrix
            else:  # The kernel needs both parts to have a non-zero first entry.
                lower = np.tril(matrix, -1)
                lower[0, 0] = matrix[0, 0] / 2 or np.abs(matrix[:2, :2]).max() or 1
                self._general.append((k, lower, matrix - lower))
        if len(self._general) > _MOST_GENERAL:
            raise InputError(
                f"{len(self._general)} of the matrices are not triangular with a non-zero first "
                f"entry, and each doubles the work; the limit is {_MOST_GENERAL}. Factor each as L "
                "@ U, and apply all the U and then all the L."
            )

    def __call__(self, source: np.ndarray, target: np.ndarray) -> bool:
        target[...] = source
        with np.errstate(over="ignore", invalid="ignore"):
            self._sweep(self._upper, True, target)
            self._split(self._general, target)
            self._sweep(self._lower, False, target)
        return array_checks.all_finite(target)

    def _split(self, general: list[tuple[int, np.ndarray, np.ndarray]], data: np.ndarray) -> None:
        if general:
            (k, lower, upper), *rest = general
            other = data.copy()
            self._sweep({k: upper}, True, other)
            self._split(rest, other)
            self._split(rest, data)
            self._sweep({k: lower}, False, data)
            data += other

    def _sweep(self, matrices: dict[int, np.ndarray], upper: bool, data: np.ndarray) -> None:
        if matrices:
            phase = Phase([matrices.get(k) for k in range(self._dim)], upper)
            self._sweeper.apply(Sweeps.pack([phase], data.dtype), data, data, self._threads)


def _checked(matrices: Any, extents: Sequence[int]) -> dict[int, np.ndarray]:
    if not isinstance(matrices, Mapping):
        matrices = dict(enumerate(checks.sequence("matrices", matrices, len(extents))))
    result = {}
    for key, given in matrices.items():
        k = checks.integer("Each key of matrices", key, least=0, most=len(extents) - 1)
        if given is None:
            continue
        matrix, n = array_checks.as_array(f"matrices[{k}]", given), extents[k]
        if matrix.dtype.kind not in "biuf":
            raise InputTypeError(
                f"matrices[{k}] has type {matrix.dtype}. Give dense real matrices, and apply real "
                "and imaginary parts in turn."
            )
        if matrix.ndim != 2 or min(matrix.shape) < n or not np.isfinite(matrix[:n, :n]).all():
            raise InputError(
                f"matrices[{k}] has shape {matrix.shape}, and axis {k} has {n} nodes. Give a "
                f"finite matrix of at least {n} by {n}."
            )
        result[k] = matrix[:n, :n].astype(float)
    return result
