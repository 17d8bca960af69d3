"""Where a surrogate's coefficients are: in memory, or in a store that is read block by block."""

import dataclasses
import functools
import operator
import os
import tempfile
import uuid
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from sgtransform.backends.base import Stopping
from sgtransform.backends.choice import using
from sgtransform.engine import transform_job
from sgtransform.engine.destination import Destination
from sgtransform.grid import wavelets
from sgtransform.grid.evaluation import Evaluator
from sgtransform.grid.grid import Grid
from sgtransform.grid.prediction import Predictor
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


@dataclass(frozen=True)
class Block:
    """Consecutive terms from position `start` on, with their coefficients `[term, output]`."""

    indices: IndexSet
    start: int
    coefficients: np.ndarray
    room: int = _BLOCK_BYTES

    @functools.cached_property
    def terms(self) -> IndexList:
        return self.indices.terms(self.start, self.start + len(self.coefficients))

    def in_pieces(self, function: "Sum") -> np.ndarray:
        """The sum of a function over parts that are small enough to list the `terms` of."""
        data, each = self.coefficients, _TERM_BYTES + 32 * self.coefficients.shape[1]
        step = max(min(self.room, _BLOCK_BYTES) // each, 1)
        starts = range(0, len(data), step)
        pieces = (Block(self.indices, self.start + n, data[n : n + step]) for n in starts)
        return functools.reduce(operator.iadd, map(function, pieces))


Sum = Callable[[Block], np.ndarray]
Chosen = slice | np.ndarray


class Source(Protocol):
    def total(self, name: str, form: str, function: Sum, whole: bool = False) -> np.ndarray:
        """The sum of a function over all blocks of the coefficients in one form.

        A function that takes them `whole` gets blocks of any size.
        """

    def evaluate(self, points: np.ndarray, order: int) -> np.ndarray:
        """As a `Predictor` does."""

    def array(self) -> Any:
        """The original-basis coefficients, as a NumPy or Dask array."""

    def some(self, outputs: Chosen) -> "Source":
        """For sums and predictions of these outputs alone."""


class InMemory:
    def __init__(self, grid: Grid, original: np.ndarray) -> None:
        self._grid, self._original, self._table = grid, original, original.reshape(grid.size, -1)
        self._forms = {"original": Block(grid.index_set, 0, self._table)}

    def __reduce__(self) -> tuple[Any, ...]:
        return InMemory, (self._grid, self._original)

    def total(self, name: str, form: str, function: Sum, whole: bool = False) -> np.ndarray:
        if form not in self._forms:
            grid, data = self._grid, self._table
            if form == "orthonormal" and grid.is_local:
                terms, data = wavelets.expand(grid, data)
                self._forms[form] = Block(terms, 0, data)
            else:
                if form != "orthonormal" or not grid.is_orthonormal():
                    data = grid.convert("coefficients", data, "original", form)
                self._forms[form] = Block(grid.index_set, 0, data)
        block = self._forms[form]
        return function(block) if whole else block.in_pieces(function)

    def evaluate(self, points: np.ndarray, order: int) -> np.ndarray:
        return self.predictor(points, order, cores())

    def array(self) -> np.ndarray:
        return self._original

    def some(self, outputs: Chosen) -> "InMemory":
        return InMemory(self._grid, np.ascontiguousarray(self._table[:, outputs]))

    @functools.cached_property
    def predictor(self) -> Predictor:
        """A large cost set's own order comes close enough to the best."""
        indices, evaluator = self._grid.index_set, self._grid.evaluator
        if isinstance(indices, IndexList) or indices.size < _SORTED:
            return predictor_of(evaluator, indices.terms(0, indices.size), self._table)
        step = _BLOCK_BYTES // _TERM_BYTES
        spans = ((n, min(n + step, indices.size)) for n in range(0, indices.size, step))
        nodes = np.concatenate([tree(indices.terms(*span), evaluator.factors) for span in spans])
        return Predictor(evaluator, nodes, self._table)


def predictor_of(evaluator: Evaluator, terms: IndexList, coefficients: np.ndarray) -> Predictor:
    """Sorted, the tree has one node per term."""
    rows = terms.lexical_order()
    return Predictor(evaluator, tree(terms.take(rows), evaluator.factors), coefficients[rows])


class InStore:
    """A form that the store does not hold is written to scratch, which lasts as long as this."""

    def __init__(
        self, store: Stored, backend: Any, memory: int | str | None, scratch: Location | None
    ) -> None:
        self._backend, self._memory, self._scratch = backend, memory, scratch
        self._given, self._forms = store, {store.holds: store}

    def total(self, name: str, form: str, function: Sum, whole: bool = False) -> np.ndarray:
        store = self._form(form)
        function = function if whole else functools.partial(Block.in_pieces, function=function)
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

    def some(self, outputs: Chosen) -> "Source":
        return _Some(self, self._given.grid, outputs)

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
    function: Sum

    def __call__(self, task: int, stopping: Stopping) -> np.ndarray:
        size, outputs = self.view.shape
        rows = range(size * task // self.tasks, size * (task + 1) // self.tasks)
        step = max(self.room // (outputs * self.view.dtype.itemsize), 1)
        pieces = (rows[n : n + step] for n in range(0, len(rows), step) if n == 0 or not stopping())
        data = ((some.start, load(self.view, (some, range(outputs)))) for some in pieces)
        sums = (self.function(Block(self.indices, start, part, self.room)) for start, part in data)
        return functools.reduce(operator.iadd, sums)


@dataclass(frozen=True)
class _Some:
    source: Source
    grid: Grid
    outputs: Chosen

    def total(self, name: str, form: str, function: Sum, whole: bool = False) -> np.ndarray:
        return self.source.total(name, form, functools.partial(_of, self.outputs, function), whole)

    def evaluate(self, points: np.ndarray, order: int) -> np.ndarray:
        function = functools.partial(_evaluate, self.grid.evaluator, points, order)
        return self.total("evaluate", "original", function)

    def array(self) -> Any:
        return self.source.array().reshape(self.grid.size, -1)[:, self.outputs]

    def some(self, outputs: Chosen) -> "Source":
        return _Some(self, self.grid, outputs)


def _of(outputs: Chosen, function: Sum, block: Block) -> np.ndarray:
    chosen = np.ascontiguousarray(block.coefficients[:, outputs])
    return function(dataclasses.replace(block, coefficients=chosen))


def _evaluate(evaluator: Evaluator, points: np.ndarray, order: int, block: Block) -> np.ndarray:
    nodes = tree(block.terms, evaluator.factors)
    return Predictor(evaluator, nodes, block.coefficients)(points, order, 1)
