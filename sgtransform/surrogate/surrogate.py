"""`Surrogate`: an expansion that predicts, and knows its statistics."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sgtransform import checks, text
from sgtransform.axes import prepared
from sgtransform.errors import InputError, InputTypeError
from sgtransform.grid.sparse_grid import SparseGrid
from sgtransform.jit import readonly
from sgtransform.samples import output_names
from sgtransform.store import importing
from sgtransform.store.locations import Location
from sgtransform.store.store import Store, writing
from sgtransform.surrogate import sources, statistics
from sgtransform.surrogate.statistics import FIRST, MEAN, VARIANCE
from sgtransform.units import require_memory

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Sobol(NamedTuple):
    """Each input's or group's share of the variance: alone, and with all its interactions."""

    first: np.ndarray
    total: np.ndarray


class Surrogate:
    """The interpolant of a model. Get one from `grid.fit`, `store.surrogate` or `Surrogate.load`.

    With several outputs, each result has one more axis at its end. Statistics are those of the
    interpolant, for independent inputs with the distributions of the axes.
    """

    def __init__(self, *_: Any) -> None:
        raise InputTypeError("Make a Surrogate with grid.fit, store.surrogate or Surrogate.load.")

    _grid: SparseGrid
    _source: sources.Source
    _shape: tuple[int, ...]
    _dtype: np.dtype
    _names: list[str] | None = None
    # What `fit` was given, for a larger grid to reuse.
    _values: np.ndarray | None = None
    _model: Any = None

    @classmethod
    def _of(cls, grid: SparseGrid, source: sources.Source, like: Any) -> "Surrogate":
        surrogate = cls.__new__(cls)
        surrogate._grid, surrogate._source = grid, source
        surrogate._shape, surrogate._dtype = tuple(like.shape[1:]), like.dtype
        return surrogate

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_model": None}

    @staticmethod
    def load(path: Location) -> "Surrogate":
        """What `save` wrote, or any other store."""
        return Store.open(path).surrogate()

    def save(self, path: Location, *, overwrite: bool = False) -> None:
        """Write the coefficients as a store."""
        with writing(path, None, None, overwrite) as output:
            importing.from_array(self._grid, self._source.array(), "original", output, self._names)

    @property
    def grid(self) -> SparseGrid:
        return self._grid

    @property
    def coefficients(self) -> np.ndarray:
        """In the original basis, one row per index of the grid."""
        return readonly(np.asarray(self._source.array()))

    def __call__(self, x: ArrayLike) -> np.ndarray:
        """The values at points `(n, dim)`, with shape `(n,)`."""
        return self._derivative(x, 0)

    def gradient(self, x: ArrayLike) -> np.ndarray:
        """With shape `(n, dim)`."""
        return self._derivative(x, 1)

    def hessian(self, x: ArrayLike) -> np.ndarray:
        """With shape `(n, dim, dim)`."""
        return self._derivative(x, 2)

    @property
    def mean(self) -> Any:
        return self._shaped(self._summary[MEAN])

    @property
    def variance(self) -> Any:
        return self._shaped(self._summary[VARIANCE].real)

    @property
    def error(self) -> Any:
        """An estimate of the root-mean-square error: the size of the last two shells of terms.

        It is usually too large, by up to a hundred times where the terms decay fast.
        """
        return self._shaped(self._error)

    @property
    def covariance(self) -> np.ndarray:
        """Between the outputs, with shape `(outputs, outputs)`."""
        size = 16 * self._outputs**2
        require_memory("The covariance", size, "Fit fewer outputs, or use variance.")
        return self._total("covariance", statistics.covariance)

    def sobol(self, groups: Sequence[Sequence[int | str]] | None = None) -> Sobol:
        """Sobol indices of each input, or of each group of inputs given by number or name.

        A group's `first` includes the interactions within it. A constant output has NaN indices.
        """
        if groups is None:
            parts = self._summary[FIRST:].real.reshape(2, self._grid.dim, -1)
        else:
            parts = self._total("sobol", partial(statistics.of_groups, self._members(groups)))
        variance = self._summary[VARIANCE].real
        shares = parts / np.where(variance > self._noise() ** 2, variance, np.nan)
        return Sobol(*map(self._shaped, shares))

    def plot(self, kind: str, output: int = 0, *, ax: "Axes | None" = None) -> "Axes":
        """Draw "sobol", "levels", "inputs", "distribution" or "effects" for one output."""
        from sgtransform.surrogate import plots

        output = checks.integer("output", output, least=0, most=self._outputs - 1)
        return plots.draw(self, checks.choice("kind", kind, plots.KINDS), output, ax)

    def __repr__(self) -> str:
        return "\n".join([self._title, *(text.table(*table) for table in self._known_moments())])

    def _repr_html_(self) -> str:
        return "".join(
            [text.html_caption(self._title), *(text.html_table(*t) for t in self._known_moments())]
        )

    @property
    def _title(self) -> str:
        outputs = f"{self._outputs:,} output{'s' * (self._outputs > 1)}"
        return f"Surrogate of {outputs} on {self._grid.size:,} points ({self._grid._summary})"

    def _known_moments(self) -> list[text.Table]:
        """Printing must not start a pass over a large store."""
        cheap = isinstance(self._source, sources.InMemory) or "_summary" in vars(self)
        return [self._moments(10)] if cheap and self._grid._has_measure else []

    def _moments(self, most: int) -> text.Table:
        mean, variance = self._summary[:FIRST, :most]
        columns = {
            "output": self._output_names[:most],
            "mean": [f"{number:.10g}" for number in mean],
            "variance": [f"{number:.10g}" for number in variance.real],
            "std": [f"{number:.10g}" for number in variance.real**0.5],
        }
        if self._error_is_cheap:
            columns["rms error"] = [f"{number:.1e}" for number in self._error[:most]]
        rows = list(map(list, zip(*columns.values(), strict=True)))
        return list(columns), text.abridged(rows, self._outputs)

    @property
    def _error_is_cheap(self) -> bool:
        """On a large store it would take another transform."""
        return isinstance(self._source, sources.InMemory) or "_error" in vars(self)

    @property
    def _outputs(self) -> int:
        return self._shape[0] if self._shape else 1

    @property
    def _output_names(self) -> list[str]:
        return self._names or output_names(self._outputs)

    def _derivative(self, x: ArrayLike, order: int) -> np.ndarray:
        points, shape = self._grid._evaluator.checked(x)
        size = 16 * len(points) * self._outputs * self._grid.dim**order
        require_memory("The result", size, "Pass fewer points at a time.")
        result = self._source.evaluate(points, order).swapaxes(1, 2)
        return np.ascontiguousarray(result).reshape(
            (*shape, *[self._grid.dim] * order, *self._shape)
        )[()]

    @cached_property
    def _summary(self) -> np.ndarray:
        return self._total("statistics", statistics.summary)

    @cached_property
    def _error(self) -> np.ndarray:
        grid = self._grid
        grid._in_orthonormal()
        ahead, norms = grid._node_numbers.copy(), np.ones(grid._nodes.shape)
        for k, axis in enumerate(grid._prepared):
            ends = np.array([*prepared.level_ends(grid.axes[k], len(axis.nodes)), 0])
            next_level = ends[np.searchsorted(ends[:-1], ahead[k], "right")]
            ahead[k] = np.maximum(axis.basis.look_ahead(ahead[k]), next_level)
            norms[k, : len(axis.nodes)] = axis.zappl_norms
        squares = partial(statistics.last_shells, grid._indices, ahead, norms)
        unknown = np.inf if grid.size == 1 else 0
        return np.asarray(self._source.total("error", "zappl", squares) ** 0.5 + unknown)

    def _total(self, name: str, function: Any) -> np.ndarray:
        return self._source.total(name, "orthonormal", function)

    def _noise(self) -> np.ndarray:
        """How far rounding alone can make a constant vary: in the sweeps, and in the model."""
        precision = np.finfo(self._dtype)
        growth = 8 * sum(self._grid._indices.extents) ** 0.5
        growth += min(self._grid.size, 10**5) if precision.bits == 64 else 0
        return np.asarray(growth * float(precision.eps) * np.abs(self._summary[MEAN]))

    def _members(self, groups: Any) -> np.ndarray:
        listed, names = checks.sequence("groups", groups), self._grid._names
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

    def _shaped(self, result: np.ndarray) -> Any:
        """Without the last axis if there is one output."""
        return result.reshape((*result.shape[:-1], *self._shape)).copy()[()]
