"""`DistributedGrid`: transforming values that MPI ranks already hold, with no disk."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sgtransform.api.cover import Cover
from sgtransform.api.grid_and_surrogate import BasisName, SparseGrid, workable
from sgtransform.engine.rank_part import RankPart


class DistributedGrid(Cover[RankPart]):
    """One rank's part of a grid that is shared among the ranks of an mpi4py communicator.

    `size`, `positions`, `indices` and `points` describe this rank's rows, which may be none.
    `transform` and `inverse` are collective: each rank passes its rows and gets its rows back.
    """

    def __init__(self, grid: SparseGrid, comm: Any) -> None:
        self.__record__, self._grid = RankPart(workable(grid), comm), grid

    @property
    def grid(self) -> SparseGrid:
        return self._grid

    @property
    def size(self) -> int:
        return self.__record__.size

    def __repr__(self) -> str:
        rank = self.__record__.comm.rank
        return f"<DistributedGrid: {self.size:,} points on rank {rank} of {self._grid!r}>"

    def positions(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Where this rank's rows `[start:stop]` are in the whole grid."""
        return self.__record__.positions(start, stop)

    def indices(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        return self.__record__.look_up(self.__record__.grid.node_numbers, start, stop)

    def points(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        return self.__record__.look_up(self.__record__.grid.nodes, start, stop)

    def transform(
        self, values: ArrayLike, basis: BasisName = "zappl", *, out: np.ndarray | None = None
    ) -> np.ndarray:
        """Like `SparseGrid.transform`. Row n of the result belongs to row n of `indices()`."""
        return self.__record__.convert("values", values, basis, out)

    def inverse(
        self, coefficients: ArrayLike, basis: BasisName = "zappl", *, out: np.ndarray | None = None
    ) -> np.ndarray:
        return self.__record__.convert("coefficients", coefficients, basis, out)
