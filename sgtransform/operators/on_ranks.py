"""`Rows` and `Team` for a grid that is spread over MPI ranks."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sgtransform import progress
from sgtransform.backends import mpi
from sgtransform.engine.rank_part import RankPart
from sgtransform.engine.rounds import exchange
from sgtransform.operators.rows import Route, Rows, T, Team
from sgtransform.sweeps.matrices import Sweeps


class RankTeam(Team):
    def __init__(self, comm: Any) -> None:
        self.rank, self.size, self._comm = comm.rank, comm.size, comm
        self._entered: mpi.Mpi | None = None

    @property
    def ranks(self) -> mpi.Mpi:
        assert self._entered
        return self._entered

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        if self._entered:
            yield
            return
        try:
            with mpi.together(self._comm, None) as self._entered:
                yield
        finally:
            self._entered = None

    def lead(self, action: Callable[[], T]) -> T:
        return self.ranks.lead(action)

    def total(self, array: np.ndarray) -> np.ndarray:
        return self.ranks.total(array)

    def gather(self, mine: T) -> list[T]:
        return self.ranks.gather(mine)

    def budget(self, memory: int | str | None) -> int:
        return self.ranks.available if memory is None else super().budget(memory)


class RankRows(Rows):
    team: RankTeam

    def __init__(self, part: RankPart, team: RankTeam) -> None:
        part.require_same_grid(team.ranks)
        self.grid, self.size, self.threads, self.team = part.grid, part.size, 1, team
        self._part = part

    def look_up(self, table: np.ndarray, start: int, stop: int) -> np.ndarray:
        return self._part.look_up(table, start, stop)

    def positions(self) -> np.ndarray:
        return self._positions

    @cached_property
    def _positions(self) -> np.ndarray:
        return self._part.positions()

    def sweep(self, sweeps: Sequence[Sweeps], source: np.ndarray, target: np.ndarray) -> None:
        with progress.reporting_to(progress.Listener()):
            self._part.sweep(self.team.ranks, sweeps, source, target)

    def route(self, positions: np.ndarray) -> Route:
        return _Exchanged(self.team, positions, self.positions())


class _Exchanged:
    """No rank knows who owns a position. Asker and owner meet at the rank of its remainder."""

    def __init__(self, team: RankTeam, asked: np.ndarray, owned: np.ndarray) -> None:
        self._team, ranks, count = team, team.ranks, team.size

        def send(table: np.ndarray, peers: np.ndarray) -> list[np.ndarray]:
            return ranks.deliver([table[rows] for rows in _by_peer(peers, count)])

        [rows] = np.nonzero(owned <= ranks.largest(int(asked.max(initial=-1))))
        offers = np.stack([owned[rows], 0 * rows + team.rank, rows], axis=1)
        known = np.concatenate(send(offers, owned[rows] % count))
        known = known[np.argsort(known[:, 0])]
        answers = [known[np.searchsorted(known[:, 0], q), 1:] for q in send(asked, asked % count)]
        owners, there = np.empty((2, len(asked)), np.int64)
        for rows, answer in zip(
            _by_peer(asked % count, count), ranks.deliver(answers), strict=True
        ):
            owners[rows], there[rows] = answer.T
        self._asking = {n: rows for n, rows in enumerate(_by_peer(owners, count)) if len(rows)}
        self._owning = {n: rows for n, rows in enumerate(send(there, owners)) if len(rows)}

    def put(self, some: np.ndarray, rows: np.ndarray) -> None:
        self._move(some, self._asking, rows, self._owning)

    def take(self, rows: np.ndarray, some: np.ndarray) -> None:
        self._move(rows, self._owning, some, self._asking)

    def _move(
        self,
        source: np.ndarray,
        sent: Mapping[int, np.ndarray],
        target: np.ndarray,
        received: Mapping[int, np.ndarray],
    ) -> None:
        going = {peer: [source[rows].astype(target.dtype)] for peer, rows in sent.items()}
        coming = {
            peer: [np.empty((len(rows), *target.shape[1:]), target.dtype)]
            for peer, rows in received.items()
        }
        exchange(self._team.ranks, going, coming, target.dtype)
        for peer, rows in received.items():
            target[rows] = coming[peer][0]


def _by_peer(peers: np.ndarray, count: int) -> list[np.ndarray]:
    """For each rank, the rows that name it."""
    ends = np.cumsum(np.bincount(peers, minlength=count))
    return np.split(np.argsort(peers, kind="stable"), ends[:-1])
