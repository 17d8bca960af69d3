"""The rows of a grid that this process has: all of them, or one rank's.

Operators and the eigensolver are written once, against `Rows` and `Team`. `on_ranks.py` has the
collective kinds of both.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Protocol, TypeVar

import numpy as np

from sgtransform.grid.grid import Grid
from sgtransform.sweeps.matrices import Sweeps
from sgtransform.units import parse_bytes, physical_memory

T = TypeVar("T")
# The numbers in a block of points or indices, which should stay in the cache.
_BLOCK = 2**18


class Team:
    """The processes that work together. This kind is a single one."""

    rank, size = 0, 1

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """All other methods are called within this. An error in it reaches every process."""
        yield

    def lead(self, action: Callable[[], T]) -> T:
        return action()

    def total(self, array: np.ndarray) -> np.ndarray:
        return array

    def gather(self, mine: T) -> list[T]:
        return [mine]

    def budget(self, memory: int | str | None) -> int:
        """The bytes that this process may take."""
        return physical_memory() if memory is None else parse_bytes("memory", memory)


class Route(Protocol):
    """Between an array with a row for each of some positions, and a grid's rows at those."""

    def put(self, some: np.ndarray, rows: np.ndarray) -> None: ...

    def take(self, rows: np.ndarray, some: np.ndarray) -> None: ...


class Rows:
    def __init__(self, grid: Grid, threads: int) -> None:
        self.grid, self.size, self.threads, self.team = grid, grid.size, threads, Team()

    def look_up(self, table: np.ndarray, start: int, stop: int) -> np.ndarray:
        return self.grid.index_set.look_up(table, start, stop)

    def positions(self) -> np.ndarray:
        return np.arange(self.size)

    def sweep(self, sweeps: Sequence[Sweeps], source: np.ndarray, target: np.ndarray) -> None:
        for each in sweeps:
            self.grid.sweeper.apply(each, source, target, self.threads)
            source = target

    def route(self, positions: np.ndarray) -> Route:
        leading = np.array_equal(positions, np.arange(len(positions)))
        return _Picked(slice(len(positions)) if leading else positions)

    def blocks(self, table: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """`look_up` for all rows, a few at a time."""
        step = max(_BLOCK // self.grid.dim, 16)
        for start in range(0, self.size, step):
            stop = min(start + step, self.size)
            yield slice(start, stop), self.look_up(table, start, stop)

    def positions_in(self, other: Grid) -> np.ndarray:
        """Where the same indices are in another grid, or -1."""
        found = np.empty(self.size, np.int64)
        for span, indices in self.blocks(self.grid.node_numbers):
            found[span] = other.index_set.position(indices)
        return found


class _Picked:
    def __init__(self, chosen: slice | np.ndarray) -> None:
        self._chosen = chosen

    def put(self, some: np.ndarray, rows: np.ndarray) -> None:
        rows[self._chosen] = some

    def take(self, rows: np.ndarray, some: np.ndarray) -> None:
        some[...] = rows[self._chosen]
