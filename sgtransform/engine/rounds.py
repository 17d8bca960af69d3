"""Moving blocks between ranks in `Alltoallv` rounds of bounded size.

A round serves a window of peers, or some pieces of one peer's blocks where those are large.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from sgtransform.backends.mpi import Mpi
from sgtransform.sweeps.transposing import copy
from sgtransform.units import MIB

Blocks = Sequence[np.ndarray]
Side = Mapping[int, Blocks]
# Far below the 2^31 numbers at which MPI's counts and displacements overflow.
ROUND_BYTES = 4 * MIB


def exchange(mpi: Mpi, going: Side, coming: Side, dtype: np.dtype) -> None:
    """Copy this rank's `going[peer]` to the peer's `coming[rank]`, which has the same shapes."""
    rank, ranks = mpi.comm.rank, mpi.comm.size
    for block, place in zip(going.get(rank, ()), coming.get(rank, ()), strict=True):
        copy(block, place)
    limit = max(min(ROUND_BYTES, mpi.resources.memory // 16), dtype.itemsize)
    sizes = (
        sum(block.nbytes for block in blocks) for peer, blocks in going.items() if peer != rank
    )
    if not (largest := mpi.largest(max(sizes, default=0))):
        return
    window, buffers = max(limit // largest, 1), np.empty((2, limit // dtype.itemsize), dtype)
    for first in range(1, ranks, window):
        shifts = range(first, min(first + window, ranks))
        out, into = (
            {
                peer: _loads(side[peer], limit)
                for s in shifts
                if (peer := (rank + way * s) % ranks) in side
            }
            for side, way in ((going, 1), (coming, -1))
        )
        for n in range(mpi.largest(max(map(len, out.values()), default=0))):
            _round(mpi, _nth(out, n), _nth(into, n), buffers)


def _nth(side: Mapping[int, Sequence[Blocks]], n: int) -> Side:
    return {peer: loads[n] for peer, loads in side.items() if n < len(loads)}


def _round(mpi: Mpi, out: Side, into: Side, buffers: np.ndarray) -> None:
    (sent, pieces), (received, places) = (_listed(side, mpi.comm.size) for side in (out, into))
    for piece, slot in zip(pieces, _slots(buffers[0], pieces), strict=True):
        slot[...] = piece
    mpi.exchange(buffers[0], sent, buffers[1], received)
    for place, slot in zip(places, _slots(buffers[1], places), strict=True):
        copy(slot, place)


def _loads(blocks: Blocks, limit: int) -> list[list[np.ndarray]]:
    """The blocks in pieces, grouped into loads of at most `limit` bytes."""
    loads, room = list[list[np.ndarray]](), 0
    for piece in (piece for block in blocks for piece in _pieces(block, limit)):
        if piece.nbytes > room:
            loads.append([])
            room = limit
        loads[-1].append(piece)
        room -= piece.nbytes
    return loads


def _pieces(block: np.ndarray, limit: int) -> Iterator[np.ndarray]:
    if block.nbytes <= limit:
        yield block
    else:
        for half in np.array_split(block, 2, axis=int(np.argmax(block.shape))):
            yield from _pieces(half, limit)


def _listed(side: Side, ranks: int) -> tuple[np.ndarray, list[np.ndarray]]:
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
