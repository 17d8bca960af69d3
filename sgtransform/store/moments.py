"""The mean and variance of an orthonormal expansion in a store, shard by shard."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sgtransform.backends.base import Backend, Stopping
from sgtransform.store.boxes import fetch
from sgtransform.store.shards import ShardedArray


def moments(arrays: Mapping[int, ShardedArray], mean: np.ndarray, backend: Backend) -> np.ndarray:
    """The variance: the sum of the squares of all coefficients but the first."""
    work = _Squares([(cost, a, shard) for cost, a in arrays.items() for shard in range(a.count)])
    variance = np.zeros(len(mean))
    for outputs, part in backend.run("moments", work, range(len(work.shards))):
        variance[outputs] += part
    return variance


@dataclass(frozen=True)
class _Squares:
    shards: list[tuple[int, ShardedArray, int]]

    def __call__(self, task: int, stopping: Stopping) -> tuple[range, np.ndarray]:
        cost, array, shard = self.shards[task]
        box = array.box(shard)
        data = fetch(array, box).reshape(-1, len(box[-1]))
        constant = cost == 0 and not any(span.start for span in box[:-1])
        return box[-1], (np.abs(data[int(constant) :]) ** 2).sum(axis=0, dtype=float)
