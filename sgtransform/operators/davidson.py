"""The lowest eigenpairs of an operator, by Davidson's method on a block of vectors.

A block finds every copy of a degenerate level, where a single Krylov sequence holds one. Each step
adds the residuals, divided by how far the diagonal lies above each level. A full subspace restarts
from the present and the previous vectors. Nothing assumes that the operator is symmetric.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sgtransform.errors import TooLargeError
from sgtransform.operators import diagonal, ritz, starts
from sgtransform.operators.checkpoints import Checkpoint
from sgtransform.operators.operator import Collocation
from sgtransform.operators.rows import Rows
from sgtransform.operators.subspace import STRIP, Subspace
from sgtransform.units import format_bytes

_ROUNDING = 1e-14


class Found(NamedTuple):
    """The first few pairs are `wanted`. The others are kept for a later start.

    Vectors are rows, `labels` has the index of each one's largest entry, and `shortfall` says why
    they did not converge.
    """

    basis: Rows
    wanted: int
    values: np.ndarray
    vectors: np.ndarray
    residuals: np.ndarray
    labels: np.ndarray
    shortfall: str | None


class Davidson:
    def __init__(self, operator: Collocation, adjoint: bool, count: int) -> None:
        self._operator, self._adjoint, self._count = operator, adjoint, count
        self._basis, self._team, size = operator.basis, operator.team, operator.basis.grid.size
        self._block = min(count + max(count // 5, 6), size)
        self._most = min(2 * self._block + max(self._block // 2, 16), size)

    def memory(self) -> int:
        """The most bytes that this process will hold, the operator's own among them."""
        operator, rows = self._operator, self._basis.size
        width = min(operator.width, self._block)
        # On ranks, the stages of a sweep hold up to three more copies of what is swept.
        product = operator.room(width) + width * (
            rows + 3 * operator.points.size * (self._team.size > 1)
        )
        dense = 8 * self._most**2 + 3 * self._most * min(rows, STRIP)
        vectors = (2 * self._most + self._block + 6) * rows
        held = sum(g.nbytes for g in operator.terms.coefficients.values())
        return held + operator.dtype.itemsize * (vectors + product + dense)

    def require_memory(self, memory: int | str | None) -> None:
        if (needed := self.memory()) > (allowed := self._team.budget(memory)):
            where = f" on rank {self._team.rank}" * (self._team.size > 1)
            limit = "memory" if memory else "its share of the machine" if where else "the machine"
            raise TooLargeError(
                f"{self._count:,} eigenpairs in {self._basis.grid.size:,} functions would take "
                f"{format_bytes(needed)}{where}, and {limit} allows "
                f"{format_bytes(allowed)}. Ask for fewer, use a smaller basis, or spread it over "
                "more machines with a DistributedGrid."
            )

    def solve(
        self,
        tolerance: float | None,
        iterations: int,
        start: starts.Guess | None,
        checkpoint: Checkpoint | None,
        say: Callable[[str], None],
    ) -> Found:
        count, estimate = self._count, diagonal.estimate(self._operator)
        units, least = starts.units(self._basis, estimate, self._block)
        estimate -= least[0]
        space = self._started(units, start, checkpoint, say)
        previous, shortfall, gap = np.zeros((0, 0)), None, _spacing(least, self._block)
        for step in range(iterations + 1):
            pairs = self._team.lead(lambda: ritz.lowest(space.matrix, self._block, tolerance, gap))
            values = pairs.values.real
            if checkpoint and checkpoint.is_due():
                checkpoint.save(space.vectors(pairs.vectors), values)
            residuals = np.hypot(space.norms(space.residuals(pairs.vectors)), pairs.defects)
            # A spare vector is refined only for as long as it might sink below the last one wanted.
            rivals = values - residuals <= values[count - 1]
            [active] = np.nonzero(rivals & (residuals > pairs.tolerance))
            state = (
                f"{np.count_nonzero(residuals[:count] <= pairs.tolerance)} of {count} converged, "
                f"largest residual {residuals[rivals].max():.2g} (tolerance {pairs.tolerance:.2g})"
            )
            say(f"Iteration {step}, {space.multiplied:,} products: {state}")
            if not len(active):
                break
            if residuals[active].max() < _ROUNDING * np.abs(space.matrix).max():
                shortfall = f"beyond rounding: {state}. Raise the tolerance"
                break
            if step == iterations:
                shortfall = f"after max_iterations={iterations}: {state}. Raise max_iterations"
                break
            for row, j in enumerate(active):
                distances = np.maximum(estimate - (values[j] - values[0]), gap or 1)
                np.divide(space.scratch[j], distances, out=space.scratch[row])
            present = pairs.vectors
            if space.size + len(active) > space.most and space.most < self._basis.grid.size:
                room = space.most - self._block - len(active)
                recalled = previous[:, active[active < previous.shape[1]][::-1][:room]]
                present = self._restart(space, present, recalled)
            if not space.extend(len(active)):
                pairs = pairs._replace(vectors=present)
                shortfall = f"and no longer improves: {state}. Raise the tolerance"
                break
            previous = present
        vectors = space.vectors(pairs.vectors)
        if checkpoint:
            checkpoint.save(vectors, values)
        labels = self._labels(vectors[:count])
        return Found(self._basis, count, pairs.values, vectors, residuals, labels, shortfall)

    def _started(
        self,
        units: starts.Guess,
        start: starts.Guess | None,
        checkpoint: Checkpoint | None,
        say: Callable[[str], None],
    ) -> Subspace:
        operator, saved = self._operator, checkpoint.load() if checkpoint else None

        def multiply(vectors: np.ndarray, products: np.ndarray) -> None:
            operator.apply(vectors.T, products.T, self._adjoint)

        def add(guess: starts.Guess) -> int:
            return guess.fill(self._basis, space.scratch)

        shape = self._most, self._basis.size
        space = Subspace(multiply, self._team, shape, self._block, operator.dtype)
        if checkpoint and saved:
            space.extend(add(saved))
            self._team.lead(lambda: checkpoint.confirm(space.matrix, self._block))
            say("Resuming from the checkpoint.")
        elif start:
            space.extend(add(start))
        if not saved or space.size < self._block:
            space.extend(add(units), 0.3)  # For any levels that the start lacks.
        return space

    def _restart(self, space: Subspace, present: np.ndarray, previous: np.ndarray) -> np.ndarray:
        """Keep the span of these combinations, and give the present ones in terms of it."""
        both = np.hstack([present, np.pad(previous, [(0, len(present) - len(previous)), (0, 0)])])
        kept = self._team.lead(lambda: np.linalg.qr(both)[0])
        space.shrink(kept)
        return np.asarray(kept.conj().T @ present)

    def _labels(self, vectors: np.ndarray) -> np.ndarray:
        """The index of each vector's largest entry, which is also made positive."""
        positions, mine = self._basis.positions(), []
        for vector in vectors:
            row = np.abs(vector).argmax() if len(vector) else None
            mine.append((0, 0) if row is None else (vector[row], positions[row]))
        labels = []
        for vector, offers in zip(vectors, zip(*self._team.gather(mine), strict=True), strict=True):
            entry, position = max(offers, key=lambda offer: abs(offer[0]))
            vector *= np.conj(np.sign(entry))
            labels.append(self._basis.grid.indices(position, position + 1))
        return np.concatenate(labels)


def _spacing(least: np.ndarray, block: int) -> float:
    """About the first gap in the diagonal, though no less than the mean one within the block."""
    gaps = least - least[0]
    distinct = gaps[gaps > 1e-9 * np.abs(least).max()]
    return float(max(distinct[0], gaps[block - 1] / block)) if len(distinct) else 0.0
