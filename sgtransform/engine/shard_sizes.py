"""How large shards and chunks are, and which shape they have.

A task holds one shard. A stage that turns rows into columns reads a strip of every shard, so T
shards make about T^2 strips. Shards are therefore as large as it takes for a strip to be a good
read, however many workers there are: more tasks than that would only wait for the file system.
"""

import math
from dataclasses import dataclass

from sgtransform.backends.base import Resources
from sgtransform.store.boxes import Shape
from sgtransform.units import KIB

# A task's peak over its shard: the shard, a second copy while it is assembled or while its longest
# lanes are split again, tables of offsets, and the buffers of the kernel and of the files.
TASK_FACTOR = 4
# Below this size, opening a file takes longer than reading it.
GOOD_READ = 256 * KIB
_MOST_CHUNKS = 2**14


@dataclass(frozen=True)
class Tiling:
    """Sizes in bytes: the most that memory allows for a shard, and those aimed at.

    With `relay`, turns whose strips are too small take two steps.
    """

    limit: int
    shard: int
    chunk: int
    relay: bool = False

    @classmethod
    def choose(cls, total: int, resources: Resources, tasks: int = 1) -> "Tiling":
        """For `total` bytes of data, cut into at least about this many tasks."""
        limit = resources.memory // (resources.threads * TASK_FACTOR)
        shard = max(min(limit, math.isqrt(total * GOOD_READ), total // tasks), 1)
        # A read takes whole chunks, so a strip should have several.
        chunk = min(max(shard**2 // (8 * total), 32 * KIB), 256 * KIB, limit // 16)
        return cls(limit, shard, max(chunk, shard // _MOST_CHUNKS, 1))

    def cut(self, shape: Shape, itemsize: int, whole: int, parts: int = 1) -> tuple[Shape, Shape]:
        """The shard and the chunk of an array `[entries, lanes..., outputs]`.

        The axis `whole` stays in one piece if memory allows: entries for sweeps, outputs for
        sampling. The rest of the room goes to the entries, and then to the last axes first.
        A shard has one of `parts` parts of the entries at most.
        """
        last = len(shape) - 1
        order = list(dict.fromkeys([whole % len(shape), 0, *range(last, 0, -1)]))
        sides = -(-shape[0] // parts), *shape[1:]
        needed = sides[whole] * itemsize
        size = max(self.shard, needed) if needed <= self.limit else self.shard
        shard = _grow([(axis, sides[axis]) for axis in order], len(shape), size // itemsize)
        # The next stage reads across the shards: few entries of all lanes, or few outputs of all
        # entries. Reading in grid order takes few lanes, so those are cut a little as well.
        caps = [(last, min(shard[last], 128))]
        caps += [
            (axis, max(shard[axis] // 2, min(shard[axis], 64))) for axis in range(last - 1, 0, -1)
        ]
        caps += [(axis, shard[axis]) for axis in range(len(shape))]
        chunk = _grow(caps, len(shape), self.chunk // itemsize)
        evened = [_even(*sizes) for sizes in zip(shape, shard, chunk, strict=True)]
        return tuple(side for side, _ in evened), tuple(side for _, side in evened)


def _grow(caps: list[tuple[int, int]], ndim: int, room: int) -> list[int]:
    """A box of at most `room` numbers, widened along each listed axis in turn up to its cap."""
    sides = [1] * ndim
    for axis, cap in caps:
        sides[axis] = max(min(cap, room * sides[axis] // math.prod(sides)), sides[axis])
    return sides


def _even(size: int, shard: int, chunk: int) -> tuple[int, int]:
    """Sides no larger than these that leave little padding. Chunks must divide shards."""
    pieces = -(-shard // chunk)
    shards = 1 if shard == size else -(-size // (shard // pieces * pieces))
    chunk = -(-size // (shards * pieces))
    return chunk * min(pieces, -(-size // chunk)), chunk
