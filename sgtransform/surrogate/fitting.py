"""Making surrogates: from values, from a model, or from a store."""

from typing import Any

from sgtransform.backends.choice import using
from sgtransform.errors import InputError
from sgtransform.grid.grid import Grid
from sgtransform.runs import in_memory
from sgtransform.store.locations import Location
from sgtransform.store.stored import Stored
from sgtransform.surrogate import sources
from sgtransform.surrogate.surrogate import Expansion

# In memory, a surrogate takes this many times its coefficients, with the tree of terms and copies.
_FOOTPRINT = 12


def fit(grid: Grid, given: Any, reuse: Expansion | None = None) -> Expansion:
    """`given` is the values, or a model."""
    if reuse is None:
        runs = in_memory.Runs(grid, grid.checked("values", given).copy(), None)
    else:
        raise InputError(
            "reuse saves runs of a model, so it does not go with values. Leave it out."
        )
    source = sources.InMemory(grid, grid.convert("values", runs.values, "values", "original"))
    return Expansion(grid, source, runs.values.shape[1:], runs.values.dtype, fitted=runs)


def of_store(
    store: Stored, backend: Any, memory: int | str | None, scratch: Location | None
) -> Expansion:
    with using(backend, memory) as chosen:
        small = _FOOTPRINT * store.layout.bytes <= min(chosen.resources.memory, 2**30)
    source: sources.Source = sources.InStore(store, backend, memory, scratch)
    runs = None
    if small:
        data = store.read()
        if store.holds == "values":
            runs = in_memory.Runs(store.grid, data.copy(), None)
        if store.holds != "original":
            store.grid.convert("The store", data, store.holds, "original", data)
        source = sources.InMemory(store.grid, data)
    return Expansion(store.grid, source, store.shape[1:], store.dtype, store.manifest.names, runs)
