"""Making surrogates: from values, from a model, or from a store."""

from typing import Any

import numpy as np

from sgtransform import array_checks, labels
from sgtransform.backends.choice import using
from sgtransform.errors import InputError, TooLargeError
from sgtransform.grid.grid import Grid
from sgtransform.grid.matching import nearest_nodes
from sgtransform.outputs import Outputs
from sgtransform.runs import in_memory, table_job
from sgtransform.store.locations import Location
from sgtransform.store.stored import Stored
from sgtransform.surrogate import filling, smoothing, sources, statistics
from sgtransform.surrogate.account import Account
from sgtransform.surrogate.surrogate import Expansion
from sgtransform.units import format_bytes

# In memory, a surrogate takes this many times its coefficients, with the tree of terms and copies.
_FOOTPRINT = 12
# What filling takes for each point besides: its neighbours, keys, sizes and part of the matrix.
_FILLING_BYTES = 400


def given_runs(grid: Grid, values: Any, outputs: Outputs, **for_models: Any) -> in_memory.Runs:
    for name, argument in for_models.items():
        if argument is not None:
            raise InputError(
                f"{name} is for running a model, so it does not go with values. Leave it out."
            )
    outputs = outputs.or_those_of(values)
    labels.check_rows("values", values)
    checked = grid.checked("values", outputs.in_order("values", values))
    return in_memory.Runs(grid, checked.copy(), None, outputs)


def fit(runs: in_memory.Runs, fill: bool, smooth: bool = False) -> Expansion:
    grid, values = runs.grid, runs.values
    failed = filling.failed_rows(values) if fill else np.zeros(0, np.int64)
    filling.require_fillable(grid.size, len(failed))
    if not smooth:
        return of_runs(runs, failed)
    grid.require_closed("Smoothing")
    outputs = runs.outputs.with_shape(values.shape[1:])
    if not fill:
        array_checks.require_finite("values", values, grid.point)
    found = smoothing.smooth(grid, values, failed)
    source = sources.InMemory(grid, found.coefficients)
    account = Account(failed, found.error, noise=found.noise)
    return Expansion(grid, source, outputs, values.dtype, runs, account)


def of_runs(runs: in_memory.Runs, failed: np.ndarray) -> Expansion:
    """The `failed` rows are filled. The surrogate keeps the runs as they came."""
    grid, outputs = runs.grid, runs.outputs.with_shape(runs.values.shape[1:])
    values = filling.fill(grid, runs.values, failed) if len(failed) else runs.values
    source = sources.InMemory(grid, grid.convert("values", values, "values", "original"))
    surrogate = Expansion(grid, source, outputs, values.dtype, runs, Account(failed))
    if len(failed) and grid.has_measure:
        surrogate.account.error = np.hypot(surrogate.beyond, unseen(surrogate))
    return surrogate


def weighed_terms(surrogate: Expansion) -> np.ndarray:
    """Each ZAPPL coefficient times its function's norm, `[term, output]`."""
    grid = surrogate.grid
    zappl = grid.convert("coefficients", surrogate.coefficients, "original", "zappl")
    return np.asarray(zappl.reshape(grid.size, -1) * statistics.term_norms(grid)[:, None])


def unseen(surrogate: Expansion) -> np.ndarray:
    """The error that filled runs add, beyond what the terms show."""
    grid, filled = surrogate.grid, surrogate.account.filled
    if len(filled) in (0, grid.size - 1):
        return np.full(surrogate.outputs.count, np.inf if len(filled) else 0)
    sizes = np.abs(weighed_terms(surrogate))
    sizes[grid.position(np.zeros(grid.dim, int))] = surrogate.variance**0.5
    return filling.unseen(grid, sizes, filled)


def of_stored_runs(store: Stored, memory: int | str | None, smooth: bool = False) -> Expansion:
    """Of a store of values that may be unfinished. This process does it all, in memory."""
    grid = store.grid
    if store.holds != "values" and smooth:
        raise InputError(f"{store.folder} holds coefficients. Smooth the store of values.")
    if not (store.manifest.complete or table_job.has_runs(store)):
        raise InputError(
            f"{store.folder} is incomplete, and only runs can be filled. Run the job that writes "
            "it again to resume."
        )
    with using(None, memory) as chosen:
        needed = _FOOTPRINT * store.layout.bytes + _FILLING_BYTES * grid.size
        if needed > chosen.resources.memory:
            raise TooLargeError(
                f"Fitting {store.folder} takes {format_bytes(needed)} in one process, and the "
                f"budget is {format_bytes(chosen.resources.memory)}. Raise the memory, or do "
                "without --fill and --smooth."
            )
    values = np.full((grid.size, store.layout.outputs), np.nan, store.dtype)
    nodes = [axis.nodes for axis in grid.prepared]
    for points, some in table_job.runs_so_far(store):
        values[grid.position(nearest_nodes(nodes, points))] = some
    runs = in_memory.Runs(grid, values.reshape(store.shape), None, store.outputs)
    return fit(runs, fill=True, smooth=smooth)


def of_store(
    store: Stored, backend: Any, memory: int | str | None, scratch: Location | None
) -> Expansion:
    with using(backend, memory) as chosen:
        small = _FOOTPRINT * store.layout.bytes <= min(chosen.resources.memory, 2**30)
    source: sources.Source = sources.InStore(store, backend, memory, scratch)
    runs = None
    if small or store.grid.is_local:  # Its statistics cannot be streamed.
        data = store.read()
        if store.holds == "values":
            runs = in_memory.Runs(store.grid, data.copy(), None, store.outputs)
        if store.holds != "original":
            store.grid.convert("The store", data, store.holds, "original", data)
        source = sources.InMemory(store.grid, data)
    return Expansion(store.grid, source, store.outputs, store.dtype, runs, Account.of(store))
