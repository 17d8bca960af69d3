"""Sweeping a whole set from its listed fibres, on a vector of outputs or on one at a time.

This serves index lists, and cost sets so small that gathering panels would not pay.
"""

from collections.abc import Callable, Iterable

import numpy as np

from sgtransform.index_sets.fibres import Fibres
from sgtransform.jit import kernel
from sgtransform.sweeps.kernel import finish, sweep_fibres
from sgtransform.sweeps.matrices import Sweeps
from sgtransform.sweeps.simd import VECTOR_BYTES, pointer, single, wide


def sweep_list(
    fibres: Fibres,
    sweeps: Sweeps,
    source: np.ndarray,
    target: np.ndarray,
    spread: Callable[..., Iterable[bool]],
) -> bool:
    """`source` and `target` are `[points, outputs]` and real."""
    outputs, width = target.shape[1], VECTOR_BYTES // target.itemsize
    width = width if 2 * outputs >= width else 1
    listed = *fibres, sweeps.entries, sweeps.places, sweeps.flags

    if outputs == 1:
        target[...] = source
        return _sweep(target, *listed, sweeps.scale)

    def batch(first: int) -> bool:
        chosen = slice(first, first + width)
        panel = target if outputs == width else np.zeros((len(target), width), target.dtype)
        used = panel[:, : min(width, outputs - first)]
        used[...] = source[:, chosen]
        finite = _sweep(panel, *listed, sweeps.scale)
        target[:, chosen] = used
        return finite

    return all(list(spread(batch, range(0, outputs, width))))


@kernel
def _sweep(
    panel: np.ndarray,
    bundles: np.ndarray,
    members: np.ndarray,
    entries: np.ndarray,
    places: np.ndarray,
    flags: np.ndarray,
    scale: float,
) -> bool:
    x = pointer(panel)
    for phase in range(len(flags)):
        if panel.shape[1] == 1:
            sweep_fibres(x, single(x), bundles, members, entries, places[phase], flags[phase])
        else:
            sweep_fibres(x, wide(x), bundles, members, entries, places[phase], flags[phase])
    if panel.shape[1] == 1:
        return finish(x, single(x), panel.size, scale)
    return finish(x, wide(x), panel.size, scale)
