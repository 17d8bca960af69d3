"""The record of a surrogate: an expansion that predicts, and knows its statistics."""

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from sgtransform import checks
from sgtransform.axes import prepared
from sgtransform.engine import array_job
from sgtransform.engine.destination import Destination
from sgtransform.errors import InputError
from sgtransform.grid.grid import Grid
from sgtransform.jit import readonly
from sgtransform.outputs import Outputs
from sgtransform.runs.in_memory import Runs
from sgtransform.surrogate import sources, statistics
from sgtransform.surrogate.account import Account
from sgtransform.surrogate.statistics import FIRST, MEAN, VARIANCE
from sgtransform.units import require_memory

_FLOAT = np.dtype(float)


class Sobol(NamedTuple):
    """Each input's or group's share of the variance: alone, and with all its interactions."""

    first: np.ndarray
    total: np.ndarray


@dataclass(eq=False)
class Expansion:
    """Statistics always end with one axis of outputs, whatever their shape.

    `fitted` has the values, where they are at hand. `doubts` are the reasons to distrust the
    statistics once they are known, and `warned` those that the user has been given.
    """

    grid: Grid
    source: sources.Source
    outputs: Outputs
    dtype: np.dtype
    fitted: Runs | None = None
    account: Account = field(default_factory=Account)
    doubts: list[str] | None = None
    warned: set[str] = field(default_factory=set)

    @property
    def coefficients(self) -> np.ndarray:
        return readonly(np.asarray(self.source.array()).reshape(-1, *self.outputs.shape))

    def runs(self) -> Runs:
        """With NaN for the values that were filled, since those are no runs."""
        if self.fitted:
            return self.fitted
        if self.account.noise is not None:
            raise InputError("reuse was smoothed, and no longer has its runs. Pass their values.")
        values = self.grid.convert("coefficients", self.coefficients, "original", "values")
        values[self.account.filled] = np.nan
        return Runs(self.grid, values, None, self.outputs)

    def save(self, output: Destination) -> None:
        array, notes = self.source.array(), self.account.record()
        array_job.from_array(self.grid, array, "original", output, self.outputs, notes)

    def some(self, chosen: sources.Chosen) -> "Expansion":
        """These outputs alone, as a flat row."""
        numbers = np.arange(self.outputs.count)[chosen].ravel()
        outputs = Outputs((len(numbers),), [self.outputs.labels[n] for n in numbers.tolist()])
        return Expansion(self.grid, self.source.some(numbers), outputs, self.dtype)

    def derivative(self, x: Any, order: int) -> np.ndarray:
        """At the user's points. An optimiser's one plain point skips the checks if it can."""
        dim, source = self.grid.dim, self.source
        if type(x) is list and x and type(x[0]) is float:
            x = np.array(x)
        if type(x) is np.ndarray and x.size == dim and x.dtype is _FLOAT and x.shape[-1:] == (dim,):
            point = np.array(x, ndmin=2, order="C")
            if isinstance(source, sources.InMemory) and point.ndim == 2:
                found = source.predictor.at_one(point, order)
                if found is not None:
                    lead = x.shape if dim == 1 == x.ndim else x.shape[:-1]
                    return found.reshape(lead + (dim,) * order + self.outputs.shape)[()]
        points, shape = self.grid.evaluator.checked(x)
        size = 16 * len(points) * self.outputs.count * dim**order
        require_memory("The result", size, "Pass fewer points at a time.")
        result = source.evaluate(points, order)
        return result.reshape((*shape, *[dim] * order, *self.outputs.shape))[()]

    def is_cheap(self, statistic: str) -> bool:
        """Whether "summary", "error" or "doubts" can be had without a pass over a large store."""
        known = vars(self).get(statistic)
        if statistic == "error":
            known = vars(self).get("beyond", self.account.error)
        return isinstance(self.source, sources.InMemory) or known is not None

    @cached_property
    def summary(self) -> np.ndarray:
        return self.source.total("statistics", "orthonormal", statistics.summary, whole=True)

    @property
    def mean(self) -> np.ndarray:
        return np.asarray(self.summary[MEAN])

    @property
    def variance(self) -> np.ndarray:
        return np.asarray(self.summary[VARIANCE].real)

    def covariance(self) -> np.ndarray:
        size = 16 * self.outputs.count**2
        require_memory("The covariance", size, "Fit fewer outputs, or use variance.")
        return self.total("covariance", statistics.covariance)

    def sobol(self, groups: Any = None, summed: slice | None = None) -> Sobol:
        """With `summed`, the shares of those outputs' variance together, as one output."""
        if groups is None:
            parts = self.summary[FIRST:].real.reshape(2, self.grid.dim, -1)
        else:
            parts = self.total("sobol", partial(statistics.of_groups, self._members(groups)))
        return Sobol(*self.shares(parts, summed))

    def pair_variances(self, inputs: np.ndarray) -> np.ndarray:
        """`[a, b, output]` for the inputs of this rising list."""
        size = 32 * len(inputs) ** 2 * self.outputs.count
        require_memory("The pairs", size, "Use sobol with groups of two inputs.")
        places = np.full(self.grid.dim, -1)
        places[inputs] = np.arange(len(inputs))
        upper = self.total("pairs", partial(statistics.of_pairs, places))
        return np.asarray(upper + upper.swapaxes(0, 1))

    def shares(self, variances: np.ndarray, summed: slice | None = None) -> np.ndarray:
        """Over each output's variance, or both summed. NaN where only rounding varies."""
        varies = self.variance > self.rounding() ** 2
        whole = self.variance * varies
        if summed:
            variances = (variances * varies)[..., summed].sum(axis=-1, keepdims=True)
            whole = whole[summed].sum(keepdims=True)
        return np.asarray(variances / np.where(whole > 0, whole, np.nan))

    @property
    def error(self) -> np.ndarray:
        """An estimate of the root-mean-square error."""
        return self.beyond if self.account.error is None else self.account.error

    @cached_property
    def beyond(self) -> np.ndarray:
        """The size of the terms beyond the grid, as its last shells suggest."""
        grid, j = self.grid, self.grid.node_numbers
        grid.in_orthonormal()
        two_on = np.array([axis.basis.look_ahead(j[0]) for axis in grid.prepared])
        step = np.maximum((j + two_on + 1) // 2, self.next_levels)
        ahead = [step]
        for _ in range(3):
            ahead.append(np.take_along_axis(step, np.minimum(ahead[-1], j[0, -1]), axis=1))
        squares = partial(statistics.last_shells, grid.headroom, np.array(ahead), self.zappl_norms)
        self.doubts = None  # With the error known, there may be more.
        unknown = np.inf if grid.size == 1 else 0
        sizes = self.source.total("error", "zappl", squares, whole=True) ** 0.5
        return np.asarray(statistics.next_shells(sizes) + unknown)

    @property
    def depth(self) -> int:
        """The highest level of any axis, in steps that add nodes."""
        ends = zip(self.next_levels, self.grid.index_set.extents, strict=True)
        return max(len(set(row[:count].tolist())) for row, count in ends) - 1

    @property
    def zappl_norms(self) -> np.ndarray:
        return self.grid.by_node([axis.zappl_norms for axis in self.grid.prepared])

    @cached_property
    def next_levels(self) -> np.ndarray:
        """`[k, j]` is the first node of the level after that of node j, or 0 if that is unknown."""
        grid, table = self.grid, self.grid.node_numbers.copy()
        for k, axis in enumerate(grid.prepared):
            ends = np.array([*prepared.level_ends(grid.axes[k], len(axis.nodes)), 0])
            table[k] = ends[np.searchsorted(ends[:-1], table[k], "right")]
        return table

    def total(self, name: str, function: Any) -> np.ndarray:
        """The sum of a function over all blocks of orthonormal coefficients."""
        return self.source.total(name, "orthonormal", function)

    def rounding(self) -> np.ndarray:
        """How far rounding alone can make a constant vary: in the sweeps, and in the model."""
        precision = np.finfo(self.dtype)
        growth = 8 * sum(self.grid.index_set.extents) ** 0.5
        growth += min(self.grid.size, 10**5) if precision.bits == 64 else 0
        return np.asarray(growth * float(precision.eps) * np.abs(self.mean))

    def _members(self, groups: Any) -> np.ndarray:
        listed, names = checks.sequence("groups", groups), self.grid.names
        if not listed:
            raise InputError("groups is empty. List groups of inputs, such as [[0, 1], [2]].")
        members = np.zeros((len(listed), len(names)), bool)
        for mask, group in zip(members, listed, strict=True):
            for member in checks.sequence("Each group", group):
                if isinstance(member, str):
                    mask |= np.array(names) == checks.choice("input", member, names)
                else:
                    mask[checks.integer("Each input", member, least=0, most=len(names) - 1)] = True
        return members
