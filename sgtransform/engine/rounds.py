"""Moving blocks between ranks in `Alltoallv` rounds of bounded size.

A round serves a window of peers, or some pieces of one peer's blocks where those are large. A piece
that has a round to itself arrives straight in its place.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from sgtransform.index_sets.staircase import rectangles
from sgtransform.units import MIB

if TYPE_CHECKING:
    from sgtransform.backends.mpi import Mpi

Blocks = Sequence[np.ndarray]
# Far below the 2^31 numbers at which MPI's counts and displacements overflow.
ROUND_BYTES = 16 * MIB
_CACHED = 2**14


def exchange(
    mpi: "Mpi", going: Sequence[Blocks], coming: Sequence[Blocks], dtype: np.dtype
) -> None:
    """Copy this rank's `going[peer]` to the peer's `coming[rank]`.

    Blocks are `[rows, columns, outputs]`. Those that come are contiguous, and those that go
    transposed.
    """
    rank, ranks = mpi.comm.rank, mpi.comm.size
    for block, place in zip(going[rank], coming[rank], strict=True):
        _copy(block, place)
    limit = max(min(ROUND_BYTES, mpi.resources.memory // 16), 1)
    others = [blocks for peer, blocks in enumerate(going) if peer != rank]
    largest = mpi.largest(
        max((sum(block.nbytes for block in blocks) for blocks in others), default=0)
    )
    window = max(limit // max(largest, 1), 1)
    for first in range(1, ranks, window):
        shifts = range(first, min(first + window, ranks))
        out = {(rank + s) % ranks: _loads(going[(rank + s) % ranks], limit) for s in shifts}
        into = {(rank - s) % ranks: _loads(coming[(rank - s) % ranks], limit) for s in shifts}
        for n in range(mpi.largest(max(map(len, out.values())))):
            _round(mpi, _nth(out, n), _nth(into, n), dtype)


def _nth(side: Mapping[int, Sequence[Blocks]], n: int) -> dict[int, Blocks]:
    return {peer: loads[n] for peer, loads in side.items() if n < len(loads)}


def _round(
    mpi: "Mpi", out: Mapping[int, Blocks], into: Mapping[int, Blocks], dtype: np.dtype
) -> None:
    (sent, pieces), (received, places) = (_listed(side, mpi.comm.size) for side in (out, into))
    send = np.empty(sent.sum(), dtype)
    for piece, slot in zip(pieces, _slots(send, pieces), strict=True):
        _copy(piece, slot)
    receive = places[0].reshape(-1) if len(places) == 1 else np.empty(received.sum(), dtype)
    mpi.exchange(send, sent, receive, received)
    for place, slot in zip(places, _slots(receive, places), strict=True) if len(places) > 1 else ():
        place[...] = slot


def _loads(blocks: Blocks, limit: int) -> list[list[np.ndarray]]:
    """The blocks in pieces, grouped into loads of at most `limit` bytes or one point."""
    loads, room = list[list[np.ndarray]](), 0
    for block in blocks:
        rows, columns, _ = block.shape
        step = max(limit // block[0, 0].nbytes, 1)
        step -= step % columns if step > columns else 0
        for first in range(0, rows * columns, step):
            for down, across in rectangles(
                first, min(first + step, rows * columns), range(columns)
            ):
                piece = block[down.start : down.stop, across.start : across.stop]
                if piece.nbytes > room:
                    loads, room = [*loads, []], limit
                loads[-1].append(piece)
                room -= piece.nbytes
    return loads


def _listed(side: Mapping[int, Blocks], ranks: int) -> tuple[np.ndarray, list[np.ndarray]]:
    """The count for each rank, and the pieces in the order of ranks."""
    counts = np.zeros(ranks, np.int64)
    for peer, pieces in side.items():
        counts[peer] = sum(piece.size for piece in pieces)
    return counts, [piece for peer in sorted(side) for piece in side[peer]]


def _slots(buffer: np.ndarray, pieces: Blocks) -> Iterator[np.ndarray]:
    ends = itertools.accumulate(piece.size for piece in pieces)
    return (
        buffer[end - piece.size : end].reshape(piece.shape)
        for piece, end in zip(pieces, ends, strict=True)
    )


def _copy(source: np.ndarray, target: np.ndarray) -> None:
    """In squares that fit the cache, since the source is transposed."""
    room = max(_CACHED // source.shape[2], 1)
    rows = min(max(math.isqrt(room), room // source.shape[1]), len(source))
    for i, j in itertools.product(
        range(0, len(source), rows), range(0, source.shape[1], room // rows)
    ):
        square = np.s_[i : i + rows, j : j + room // rows]
        target[square] = source[square]
