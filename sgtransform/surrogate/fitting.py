"""Making surrogates: from values, from a model, or from a store."""

from typing import Any

import numpy as np

from sgtransform import backends, samples
from sgtransform.errors import InputError, InputTypeError
from sgtransform.grid import witnesses
from sgtransform.grid.matching import require_same_nodes
from sgtransform.grid.sparse_grid import SparseGrid, workable
from sgtransform.store.locations import Location
from sgtransform.store.store import Store
from sgtransform.surrogate import sources
from sgtransform.surrogate.surrogate import Surrogate
from sgtransform.units import MIB, require_memory

_BATCH_BYTES = 8 * MIB
# In memory, a surrogate takes this many times its coefficients, with the tree of terms and copies.
_FOOTPRINT = 12


def fit(grid: SparseGrid, given: Any, reuse: Surrogate | None) -> Surrogate:
    if callable(given):
        values = _sampled(workable(grid), given, reuse)
    elif reuse is None:
        values = grid._checked("values", given).copy()
    else:
        raise InputError(
            "reuse saves runs of a model, so it does not go with values. Leave it out."
        )
    surrogate = Surrogate._of(
        grid, sources.InMemory(grid, grid.transform(values, "original")), values
    )
    surrogate._values, surrogate._model = values, given if callable(given) else None
    return surrogate


def of_store(
    store: Store, backend: Any, memory: int | str | None, scratch: Location | None
) -> Surrogate:
    with backends.using(backend, memory) as chosen:
        small = _FOOTPRINT * store._contents[0].bytes <= min(chosen.resources.memory, 2**30)
    source: sources.Source = sources.InStore(store, backend, memory, scratch)
    if small:
        data = store.read()
        if store.holds != "original":
            store.grid._convert("The store", data, store.holds, "original", data)
        source = sources.InMemory(store.grid, data)
    surrogate = Surrogate._of(store.grid, source, store)
    surrogate._names = store._manifest.names
    return surrogate


def _require_same_model(old: SparseGrid, known: np.ndarray, model: samples.Model) -> None:
    def run(rows: list[int]) -> dict[int, np.ndarray]:
        return dict(zip(rows, samples.call(model, np.array([*map(old._point, rows)])), strict=True))

    row = witnesses.first_change_since(old, lambda n: known[n : n + 1], run)
    if row is not None:
        point = samples.format_point(old._point(row))
        raise InputError(
            f"The model gives another value than reuse has at {point}. Leave out reuse."
        )


def _sampled(grid: SparseGrid, model: samples.Model, reuse: Surrogate | None) -> np.ndarray:
    require_memory("The values", 24 * grid.size, "Use Store.sample.")
    step, values = max(_BATCH_BYTES // (8 * grid.dim), 1), None
    todo = np.ones(grid.size, bool)
    if reuse is not None:
        if not isinstance(reuse, Surrogate):
            raise InputTypeError(
                f"reuse must be a surrogate of the same model, not {type(reuse).__name__}."
            )
        old = reuse.grid
        require_same_nodes(old, grid)
        known = (
            old.inverse(reuse.coefficients, "original") if reuse._values is None else reuse._values
        )
        if reuse._model is not model:
            _require_same_model(old, known, model)
        values = np.empty((grid.size, *known.shape[1:]), known.dtype)
        for start in range(0, old.size, step):
            rows = grid._indices.position(old.indices(start, start + step))
            values[rows[rows >= 0]] = known[start : start + step][rows >= 0]
            todo[rows[rows >= 0]] = False
    for start in range(0, grid.size, step):
        if (wanted := todo[start : start + step]).any():
            points = grid.points(start, start + step)[wanted]
            result = samples.call(model, points)
            if values is None:
                values = np.empty((grid.size, *result.shape[1:]), result.dtype)
            samples.require_alike(result, values.shape[1:], values.dtype)
            values[start : start + step][wanted] = result
    assert values is not None
    return values
