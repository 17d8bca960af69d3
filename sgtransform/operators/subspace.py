"""An orthonormal set of long vectors, with an operator's products and its projection on them.

Vectors are rows, and each process has its own columns. All of them are allocated at the start.
"""

from collections.abc import Callable, Iterator

import numpy as np

from sgtransform.operators.rows import Team

# Vectors are recombined this many numbers of each at a time.
STRIP = 2**11


class Subspace:
    """`multiply(vectors, products)` applies the operator. `scratch` holds what is to be added."""

    def __init__(
        self,
        multiply: Callable[[np.ndarray, np.ndarray], None],
        team: Team,
        shape: tuple[int, int],
        block: int,
        dtype: np.dtype,
    ) -> None:
        self._multiply, self._team = multiply, team
        self._vectors, self._products = np.empty(shape, dtype), np.empty(shape, dtype)
        self.scratch = np.empty((block, shape[1]), dtype)
        self.size, self.most, self.matrix = 0, shape[0], np.zeros((0, 0), dtype)
        self.multiplied = 0

    def extend(self, count: int, least: float = 1e-13) -> int:
        """Add what is new in the first `count` rows of `scratch`, and say how many that makes.

        A direction is new if more than the share `least` of its square lies outside.
        """
        new, old = self.scratch[:count], self._vectors[: self.size]
        new /= np.maximum(self.norms(new), np.finfo(float).tiny)[:, None]
        # The first pass leaves errors of rounding over its threshold, which the second removes.
        for threshold in (least, 0.1):
            overlaps = self._inner(old, new).T
            for strip in self._strips():
                new[:, strip] -= overlaps @ old[:, strip]
            gram = self._inner(new, new)
            sizes, directions = self._team.lead(lambda: np.linalg.eigh(gram))  # noqa: B023
            kept = np.flatnonzero(sizes > threshold)[::-1][: self.most - self.size]
            new = self._combine(directions[:, kept] / np.sqrt(sizes[kept]), new, new)
        first, self.size = self.size, self.size + len(new)
        vectors, products = self._vectors[: self.size], self._products[: self.size]
        vectors[first:] = new
        self._multiply(new, products[first:])
        self.multiplied += len(new)
        self.matrix = np.pad(self.matrix, (0, len(new)))
        self.matrix[:, first:] = self._inner(vectors, products[first:])
        self.matrix[first:, :first] = self._inner(new, products[:first])
        return len(new)

    def residuals(self, columns: np.ndarray) -> np.ndarray:
        """In `scratch`: what the operator takes out of the subspace, for these combinations."""
        within, out = (self.matrix @ columns).T, self.scratch[: columns.shape[1]]
        vectors, products = self._vectors[: self.size], self._products[: self.size]
        for strip in self._strips():
            out[:, strip] = columns.T @ products[:, strip] - within @ vectors[:, strip]
        return out

    def vectors(self, columns: np.ndarray) -> np.ndarray:
        """In `scratch`: these combinations."""
        return self._combine(columns, self._vectors, self.scratch)

    def shrink(self, columns: np.ndarray) -> None:
        """Keep these orthonormal combinations alone."""
        for array in (self._vectors, self._products):
            self._combine(columns, array, array)
        self.size, self.matrix = columns.shape[1], columns.conj().T @ self.matrix @ columns

    def norms(self, vectors: np.ndarray) -> np.ndarray:
        squares = self._team.total(np.array([np.vdot(v, v).real for v in vectors]))
        return np.asarray(np.sqrt(squares))

    def _inner(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        total = np.zeros((len(left), len(right)), left.dtype)
        for strip in self._strips():
            total += left[:, strip].conj() @ right[:, strip].T
        return self._team.total(total)

    def _combine(self, columns: np.ndarray, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        rows, count = columns.shape
        for strip in self._strips():
            target[:count, strip] = columns.T @ source[:rows, strip]
        return target[:count]

    def _strips(self) -> Iterator[slice]:
        return (slice(n, n + STRIP) for n in range(0, self.scratch.shape[1], STRIP))
