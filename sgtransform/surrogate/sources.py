"""Where a surrogate's coefficients are: in memory, or in a store that is read block by block."""

import functools
import operator
import os
import tempfile
import uuid
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from sgtransform.backends.base import Stopping
from sgtransform.backends.choice import using
from sgtransform.engine import transform_job
from sgtransform.engine.destination import Destination
from sgtransform.grid.evaluation import Evaluator
from sgtransform.grid.grid import Grid
from sgtransform.index_sets import IndexList, IndexSet
from sgtransform.store.boxes import View
from sgtransform.store.local_folder import LocalFolder
from sgtransform.store.locations import Location, folder_at
from sgtransform.store.shards import load
from sgtransform.store.stored import Stored
from sgtransform.sweeps.contraction import tree
from sgtransform.units import MIB, cores

_BLOCK_BYTES = 16 * MIB
# What a term takes besides its coefficients: its non-zero entries, and arrays derived from them.
_TERM_BYTES = 400
_SORTED = 2**18


class Block(NamedTuple):
    """Consecutive terms from position `start` on, with their coefficients `[term, output]`."""

    start: int
    terms: IndexList
    coefficients: np.ndarray


class Source(Protocol):
    def total(self, name: str, form: str, function: Callable[[Block], np.ndarray]) -> np.ndarray:
        """The sum of a function over all blocks of the coefficients in one form."""

    def evaluate(self, points: np.ndarray, order: int) -> np.ndarray:
        """As `Evaluator.evaluate` does."""

    def array(self) -> Any:
        """The original-basis coefficients, as a NumPy or Dask array."""


class InMemory:
    def __init__(self, grid: Grid, original: np.ndarray) -> None:
        self._grid, self._original = grid, original
        self._forms = {"original": original.reshape(grid.size, -1)}

    def total(self, name: str, form: str, function: Callable[[Block], np.ndarray]) -> np.ndarray:
        if form not in self._forms:
            same = form == "orthonormal" and self._grid.is_orthonormal()
            data = self._forms["original"]
            if not same:
                data = self._grid.convert("coefficients", data, "original", form)
            self._forms[form] = data
        return _total(self._grid.index_set, self._forms[form], 0, _BLOCK_BYTES, function)

    def evaluate(self, points: np.ndarray, order: int) -> np.ndarray:
        nodes, rows = self._tree
        return self._grid.evaluator.evaluate(
            nodes, self._forms["original"][rows], points, order, cores()
        )

    def array(self) -> np.ndarray:
        return self._original

    @functools.cached_property
    def _tree(self) -> tuple[np.ndarray, Any]:
        """Sorted, the tree has one node per term. A cost set's own order comes close enough."""
        indices, factors = self._grid.index_set, self._grid.evaluator.factors
        if isinstance(indices, IndexList) or indices.size < _SORTED:
            terms = indices.terms(0, indices.size)
            rows = terms.lexical_order()
            return tree(terms.take(rows), factors), rows
        step = _BLOCK_BYTES // _TERM_BYTES
        spans = ((n, min(n + step, indices.size)) for n in range(0, indices.size, step))
        return np.concatenate([tree(indices.terms(*span), factors) for span in spans]), slice(None)


class InStore:
    """A form that the store does not hold is written to scratch, which lasts as long as this."""

    def __init__(
        self, store: Stored, backend: Any, memory: int | str | None, scratch: Location | None
    ) -> None:
        self._backend, self._memory, self._scratch = backend, memory, scratch
        self._given, self._forms = store, {store.holds: store}

    def total(self, name: str, form: str, function: Callable[[Block], np.ndarray]) -> np.ndarray:
        store = self._form(form)
        layout, arrays = store.layout, store.arrays
        with using(self._backend, self._memory) as backend:
            memory, threads, workers, _ = backend.resources
            room = min(memory // (4 * threads), 4 * _BLOCK_BYTES)
            tasks = min(-(-layout.bytes // room), 4 * workers, layout.indices.size)
            work = _Share(layout.indices, layout.in_grid_order(arrays), tasks, room, function)
            return np.asarray(
                functools.reduce(operator.iadd, backend.run(name, work, range(tasks)))
            )

    def evaluate(self, points: np.ndarray, order: int) -> np.ndarray:
        function = functools.partial(_evaluate, self._given.grid.evaluator, points, order)
        return self.total("evaluate", "original", function)

    def array(self) -> Any:
        from sgtransform.engine import dask_arrays

        return dask_arrays.as_it_is(self._form("original"))

    def _form(self, form: str) -> Stored:
        if form == "orthonormal" and self._given.grid.is_orthonormal():
            form = "original"
        if form not in self._forms:
            with using(self._backend, self._memory) as backend:
                folder = backend.lead(lambda: folder_at(self._scratch_place()))
                if backend.leads:
                    weakref.finalize(self, folder.remove)
                source = (
                    self._given if form == "zappl" else self._forms.get("original", self._given)
                )
                self._forms[form] = transform_job.transform(
                    source, form, Destination(str(folder), backend), False
                )
        return self._forms[form]

    def _scratch_place(self) -> str:
        """By default beside the store, where every worker can reach it."""
        beside, name = self._given.folder, f"sgtransform-{uuid.uuid4().hex[:16]}"
        if self._scratch is not None:
            return str(folder_at(self._scratch) / name)
        if isinstance(beside, LocalFolder) and not os.access(beside.path.parent, os.W_OK):
            return str(folder_at(tempfile.gettempdir()) / name)
        return f"{beside}.{name}"


@dataclass(frozen=True)
class _Share:
    indices: IndexSet
    view: View
    tasks: int
    room: int
    function: Callable[[Block], np.ndarray]

    def __call__(self, task: int, stopping: Stopping) -> np.ndarray:
        size, outputs = self.view.shape
        rows = range(size * task // self.tasks, size * (task + 1) // self.tasks)
        step = max(self.room // (outputs * self.view.dtype.itemsize), 1)
        pieces = (rows[n : n + step] for n in range(0, len(rows), step) if n == 0 or not stopping())
        sums = (
            _total(
                self.indices,
                load(self.view, (some, range(outputs))),
                some.start,
                self.room,
                self.function,
            )
            for some in pieces
        )
        return functools.reduce(operator.iadd, sums)


def _total(
    indices: IndexSet,
    data: np.ndarray,
    start: int,
    room: int,
    function: Callable[[Block], np.ndarray],
) -> np.ndarray:
    step = max(min(room, _BLOCK_BYTES) // (_TERM_BYTES + 32 * data.shape[1]), 1)
    parts = ((start + n, data[n : n + step]) for n in range(0, len(data), step))
    blocks = (Block(at, indices.terms(at, at + len(part)), part) for at, part in parts)
    return functools.reduce(operator.iadd, map(function, blocks))


def _evaluate(evaluator: Evaluator, points: np.ndarray, order: int, block: Block) -> np.ndarray:
    return evaluator.evaluate(
        tree(block.terms, evaluator.factors), block.coefficients, points, order, 1
    )
