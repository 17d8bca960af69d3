"""`DistributedGrid`: transforming values that MPI ranks already hold, with no disk."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sgtransform.api.cover import Cover
from sgtransform.api.grid_and_surrogate import BasisName, SparseGrid, workable
from sgtransform.engine.rank_part import RankPart


class DistributedGrid(Cover[RankPart]):
    """One MPI rank's part of a grid, for data that the ranks hold in memory.

    Its rows are this rank's own, and may be none. `transform` and `inverse` are collective: each
    rank passes its rows and gets its rows back.

    Args:
        grid: The whole grid, the same on every rank.
        comm: An mpi4py communicator.

    Example:
        >>> from mpi4py import MPI
        >>> grid = sg.SparseGrid(sg.Axis.uniform(0, 1), level=4, dim=3)
        >>> mine = sg.DistributedGrid(grid, MPI.COMM_WORLD)
        >>> coefficients = mine.transform(mine.points().sum(axis=1), "original")
        >>> coefficients[mine.positions() == 0]  # the mean, on the rank that has it
        array([1.5])
    """

    def __init__(self, grid: SparseGrid, comm: Any) -> None:
        self.__record__, self._grid = RankPart(workable(grid), comm), grid

    @property
    def grid(self) -> SparseGrid:
        """The whole grid."""
        return self._grid

    @property
    def size(self) -> int:
        """The number of this rank's rows."""
        return self.__record__.size

    def __repr__(self) -> str:
        rank = self.__record__.comm.rank
        return f"<DistributedGrid: {self.size:,} points on rank {rank} of {self._grid!r}>"

    def positions(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Where this rank's rows from `start` up to `stop` are in the whole grid."""
        return self.__record__.positions(start, stop)

    def indices(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """The multi-indices of this rank's rows from `start` up to `stop`."""
        return self.__record__.look_up(self.__record__.grid.node_numbers, start, stop)

    def points(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """The coordinates of this rank's rows from `start` up to `stop`."""
        return self.__record__.look_up(self.__record__.grid.nodes, start, stop)

    def transform(
        self, values: ArrayLike, basis: BasisName = "zappl", *, out: np.ndarray | None = None
    ) -> np.ndarray:
        """This rank's coefficients in `basis`, from its `values`. `out` may be those values."""
        return self.__record__.convert("values", values, basis, out)

    def inverse(
        self, coefficients: ArrayLike, basis: BasisName = "zappl", *, out: np.ndarray | None = None
    ) -> np.ndarray:
        """This rank's values, from its `coefficients` in `basis`. `out` may be the same array."""
        return self.__record__.convert("coefficients", coefficients, basis, out)
