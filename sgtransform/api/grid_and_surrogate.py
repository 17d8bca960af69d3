"""`SparseGrid` and `Surrogate`. Each hands out the other, so they share a file."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from sgtransform import array_checks, checks, text
from sgtransform.api.axis import Axis
from sgtransform.api.axis_arguments import axes_for, axis_list, in_order
from sgtransform.api.cover import Cover, covering, record_of
from sgtransform.api.models import runs_on
from sgtransform.api.program import Program
from sgtransform.engine.destination import writing
from sgtransform.errors import InputTypeError
from sgtransform.grid import linear_maps, listing, pruning, recovery
from sgtransform.grid.forms import BASES
from sgtransform.grid.grid import Grid
from sgtransform.outputs import Coordinates, Names, Outputs
from sgtransform.report import labelled, summaries
from sgtransform.runs import calls, in_memory
from sgtransform.store.locations import Location
from sgtransform.store.stored import Stored
from sgtransform.surrogate import doubts, fitting, sampling, validation
from sgtransform.surrogate.surrogate import Expansion, Sobol

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from scipy.sparse.linalg import LinearOperator

BasisName = Literal["zappl", "original"]


class SparseGrid(Cover[Grid]):
    """The points to run a model at, and as many basis functions to expand it in.

    A multi-index i names both a point and a function. With l the levels of its nodes, the grid has
    those with `sum(l) <= level`. They are sorted by total cost, then by i_D, ..., i_1. So a grid
    other than a tensor grid is a prefix of the same grid at any higher level.

    Args:
        axes: An axis for each input, or one for all.
        level: A higher one gives more points and more accuracy.
        dim: The number of inputs, if one axis is given.
        weights: A factor on each input's levels. A larger one gives fewer nodes.
        costs: For each input, a table of its nodes' costs, to sum in place of their levels. It
            starts at 0 and never decreases.
        caps: The highest level of each input, or of all.
        norm: The p in `|weights * l|_p <= level`. `np.inf` gives a tensor grid, and "hyperbolic"
            means `prod(1 + weights * l) <= 1 + level`.

    Example:
        >>> sg.SparseGrid(sg.Axis.uniform(), level=2, dim=2).indices().tolist()
        [[0, 0], [1, 0], [0, 1], [2, 0], [1, 1], [0, 2]]
    """

    def __init__(
        self,
        axes: Axis | Sequence[Axis],
        level: float,
        *,
        dim: int | None = None,
        weights: ArrayLike | None = None,
        costs: Sequence[ArrayLike] | None = None,
        caps: int | Sequence[int | None] | None = None,
        norm: float | Literal["hyperbolic"] = 1,
    ) -> None:
        listed = axis_list(axes, dim)
        norm = pruning.checked_norm(norm)
        level = pruning.checked_level(level, whole=weights is None and costs is None and norm == 1)
        self.__record__ = Grid(
            listed, pruning.index_set(listed, level, weights, costs, caps, norm), level
        )

    @classmethod
    def from_indices(
        cls, axes: Axis | Sequence[Axis], indices: Any, *, close: bool = False
    ) -> "SparseGrid":
        """The grid on `axes` of these `indices`, in their order: dense or sparse rows `(n, dim)`.

        Every index needs all those below it, or along a hat axis only its parent. With `close`,
        all those below that are missing are appended.
        """
        rows = listing.as_rows("indices", in_order("indices", indices, axes))
        listed = axes_for("indices", rows, axes)
        return covering(cls, Grid(listed, listing.index_list(listed, rows, close)))

    @classmethod
    def from_points(cls, axes: Axis | Sequence[Axis], points: ArrayLike) -> "SparseGrid":
        """The grid of these `points`, in their order, as another tool may have made them.

        The `axes` give the bases; the nodes come from the points, which need six digits or more.
        """
        points = in_order("points", points, axes)
        rows = listing.as_rows("points", array_checks.as_array("points", points))
        return covering(cls, Grid(*recovery.recover(axes_for("points", rows, axes), rows)))

    @property
    def axes(self) -> tuple[Axis, ...]:
        """The axis of each input."""
        return self._axes

    @cached_property
    def _axes(self) -> tuple[Axis, ...]:
        return tuple(Axis(axis, axis.name) for axis in self.__record__.axes)

    @property
    def dim(self) -> int:
        """The number of inputs."""
        return self.__record__.dim

    @property
    def level(self) -> float | None:
        """As it was given, or None for a grid that was made from indices or points."""
        return self.__record__.level

    @property
    def size(self) -> int:
        """The number of points, which is also the number of basis functions."""
        return self.__record__.size

    def __repr__(self) -> str:
        return (
            f"<SparseGrid: {self.__record__.summary}, {self.size:,} point{'s' * (self.size > 1)}>"
        )

    def indices(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """The multi-indices of the rows from `start` up to `stop`, as `(n, dim)` integers."""
        return self.__record__.indices(start, stop)

    def points(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """The coordinates of the rows from `start` up to `stop`, as `(n, dim)` floats."""
        return self.__record__.points(start, stop)

    def position(self, indices: ArrayLike) -> np.ndarray:
        """The row of the grid for each of these `indices`, which have shape `(..., dim)`."""
        return self.__record__.position(indices)

    def transform(
        self,
        values: ArrayLike,
        basis: BasisName = "zappl",
        *,
        out: np.ndarray | None = None,
        threads: int | None = None,
    ) -> np.ndarray:
        """The coefficients of the interpolant through the values, with their shape and type.

        Args:
            values: A row for each point, of any shape. Integers become float64.
            basis: "original" for products of the axes' own functions. "zappl" is half the work: to
                each function it adds earlier ones, so that it is zero at all earlier nodes.
            out: The array for the result, which may be the input itself.
            threads: All cores by default. It does not change the result.

        Example:
            >>> grid = sg.SparseGrid([sg.Axis.chebyshev()], level=2)
            >>> grid.transform(2 * grid.points()[:, 0] ** 2, "original")  # T_0 + T_2
            array([1., 0., 1.])
        """
        return self.__record__.convert(
            "values", values, "values", checks.choice("basis", basis, BASES), out, threads
        )

    def inverse(
        self,
        coefficients: ArrayLike,
        basis: BasisName = "zappl",
        *,
        out: np.ndarray | None = None,
        threads: int | None = None,
    ) -> np.ndarray:
        """The values at the points, of the expansion with these `coefficients` in `basis`.

        `out` and `threads` are as for `transform`.

        Example:
            >>> sg.SparseGrid([sg.Axis.chebyshev()], level=2).inverse([1, 0, 1], "original")
            array([0., 2., 2.])
        """
        held = checks.choice("basis", basis, BASES)
        return self.__record__.convert("coefficients", coefficients, held, "values", out, threads)

    def fit(
        self,
        values_or_model: ArrayLike | calls.Model | Program,
        *,
        reuse: "Surrogate | ArrayLike | None" = None,
        fill: bool = False,
        smooth: bool = False,
        workers: int | None = None,
        backend: Any = None,
        outputs: Names = None,
        coordinates: Coordinates = None,
    ) -> "Surrogate":
        """The surrogate of a model, from its values at the points or by running it there.

        Args:
            values_or_model: A row of outputs for each point, or a function, or a `Program`.
            reuse: A surrogate of the same model on the same axes, or values on this grid with NaN
                for the points to run, as an error's `values` has them. Only new points are run.
            fill: Whether to choose the values of failed runs from the others. A value that is NaN,
                None or masked counts as failed, and up to a third may be.
            smooth: Whether the values are noisy. They are then fitted by least squares, on as few
                terms as they support, and not interpolated.
            workers: How many runs to make at once.
            backend: Where they are made: a Dask client, or an mpi4py communicator.
            outputs: The names of the outputs, or of the series or fields.
            coordinates: The values along each axis of a series or field, by its name.

        Example:
            >>> grid = sg.SparseGrid(sg.Axis.uniform(0, 1), level=2, dim=2)
            >>> grid.fit(lambda x1, x2: [x1 * x2, x1], outputs=["area", "width"]).mean
            array([0.25, 0.5 ])
        """
        grid, given, labels = self.__record__, values_or_model, Outputs.given(outputs, coordinates)
        if smooth:
            grid.require_closed("Smoothing")
        if callable(given) or isinstance(given, Program):
            earlier = reuse.__record__.runs() if isinstance(reuse, Surrogate) else reuse
            runs = runs_on(grid, given, labels, earlier, fill, workers, backend)
            with in_memory.keeping(runs):
                return covering(Surrogate, fitting.fit(runs, fill, smooth), grid=self)
        unused = {"reuse": reuse, "workers": workers, "backend": backend}
        runs = fitting.given_runs(grid, given, labels, **unused)
        return covering(Surrogate, fitting.fit(runs, fill, smooth), grid=self)

    def quadrature_weights(self) -> np.ndarray:
        """The w for which `w @ values` is the mean of the interpolant."""
        return linear_maps.quadrature_weights(self.__record__)

    def interpolation_weights(self, x: ArrayLike) -> np.ndarray:
        """The W of shape `(n, size)` for which `W @ values` is the interpolant at points `x`."""
        return linear_maps.interpolation_weights(self.__record__, x)

    def operator(
        self, basis: BasisName = "zappl", *, inverse: bool = False
    ) -> "LinearOperator[Any]":
        """The transform to `basis`, or its `inverse`, as a SciPy operator with its adjoint."""
        ends = "values", checks.choice("basis", basis, BASES)
        return linear_maps.operator(self.__record__, *(ends[::-1] if inverse else ends))

    def apply(
        self,
        matrices: Mapping[int, ArrayLike] | Sequence[ArrayLike | None],
        data: ArrayLike,
        *,
        out: np.ndarray | None = None,
        threads: int | None = None,
    ) -> np.ndarray:
        """`result[i] = sum over j of M_1[i_1, j_1] ... M_D[i_D, j_D] data[j]`, i and j in the grid.

        Args:
            matrices: Real matrices by dimension; the others get the identity. The product is exact
                for any. Triangular ones are the cheapest, and each other one doubles the work.
            data: A row for each index.
            out, threads: As for `transform`.

        Example:
            >>> grid = sg.SparseGrid(sg.Axis.uniform(), level=1, dim=2)
            >>> grid.apply({1: np.diag([1, 10])}, [1, 2, 3])
            array([ 1.,  2., 30.])
        """
        return linear_maps.product(self.__record__, matrices, data, out, threads)

    def _repr_html_(self) -> str:
        return text.html_caption(repr(self)[1:-1]) + text.html_table(
            *self.__record__.inputs(), left=2
        )


def workable(grid: SparseGrid) -> Grid:
    """The record of the argument `grid`, which must be small enough to work on."""
    return record_of("grid", grid, SparseGrid).addressable()


class Surrogate(Cover[Expansion]):
    """A cheap stand-in for a model. Get one from `grid.fit`, `store.surrogate` or `Surrogate.load`.

    Each result ends with the shape of the outputs. Statistics are those of the surrogate, for
    independent inputs with the distributions of the axes. The first one that is asked for warns if
    there is reason to distrust them. Those that are sampled share these arguments:

    - `seed`: the same one gives the same result.
    - `samples`: how many to draw at least. By default, enough for the question.
    - `return_error`: also give the standard error of the sampling, as the second of a pair.

    Example:
        >>> surrogate = sg.SparseGrid(sg.Axis.normal(), 2, dim=2).fit(lambda x: x @ [3, 4])
        >>> print(f"{surrogate([1, 1]):.1f} {surrogate.std:.1f}")
        7.0 5.0
    """

    def __init__(self, *_: Any) -> None:
        raise InputTypeError("Make a Surrogate with grid.fit, store.surrogate or Surrogate.load.")

    @staticmethod
    def load(path: Location, *, fill: bool = False) -> "Surrogate":
        """What `save` wrote at `path`, or any other store. With `fill`, it may lack some runs."""
        store = Stored.open(path, unfinished=fill)
        if store.manifest.complete:
            return covering(Surrogate, fitting.of_store(store, None, None, None))
        return covering(Surrogate, fitting.of_stored_runs(store, None))

    def save(self, path: Location, *, overwrite: bool = False) -> None:
        """Write a store at `path`, which every later version opens. `overwrite` replaces one.

        A pickle is only for passing a surrogate between processes of one version.

        Example:
            >>> sg.SparseGrid([sg.Axis.uniform(0, 2)], 1).fit([1, 2]).save("line.zarr")
            >>> float(sg.Surrogate.load("line.zarr").mean)
            1.0
        """
        with writing(path, None, None, overwrite) as output:
            self.__record__.save(output)

    @property
    def grid(self) -> SparseGrid:
        """The points that it was fitted at, and the indices of its coefficients."""
        return self._grid

    @cached_property
    def _grid(self) -> SparseGrid:
        return covering(SparseGrid, self.__record__.grid)

    @property
    def coefficients(self) -> np.ndarray:
        """Of the axes' own functions, one row per index of the grid."""
        return self.__record__.coefficients

    @property
    def filled(self) -> np.ndarray:
        """The rows of `grid.points()` whose runs failed, and whose values were chosen instead."""
        return self.__record__.account.filled.copy()

    @property
    def noise(self) -> Any:
        """The standard deviation of the noise that `smooth=True` found, and else None."""
        noise = self.__record__.account.noise
        return None if noise is None else self._shaped(noise)

    def __call__(self, x: ArrayLike) -> np.ndarray:
        """The predictions at points `x` of shape `(n, dim)`, with shape `(n,)`."""
        return self.__record__.derivative(x, 0)

    def gradient(self, x: ArrayLike) -> np.ndarray:
        """The first derivatives at points `x`, with shape `(n, dim)`."""
        return self.__record__.derivative(x, 1)

    def hessian(self, x: ArrayLike) -> np.ndarray:
        """The second derivatives at points `x`, with shape `(n, dim, dim)`."""
        return self.__record__.derivative(x, 2)

    @property
    def mean(self) -> Any:
        """The expected value."""
        return self._shaped(doubts.warn_once(self.__record__).mean)

    @property
    def variance(self) -> Any:
        """The mean square distance from the mean."""
        return self._shaped(doubts.warn_once(self.__record__).variance)

    @property
    def std(self) -> Any:
        """The standard deviation."""
        return self._shaped(doubts.warn_once(self.__record__).variance ** 0.5)

    @property
    def covariance(self) -> np.ndarray:
        """Between the outputs, with their shape twice. One output gives `(1, 1)`."""
        shape = self.__record__.outputs.shape or (1,)
        return doubts.warn_once(self.__record__).covariance().reshape(2 * shape)

    @property
    def error(self) -> Any:
        """An estimate of the root-mean-square error, from the last terms and their decay.

        It is usually one to five times the truth, but cannot see what no run has seen. `validate`
        measures the error instead.
        """
        return self._shaped(doubts.warn_once(self.__record__, beside_error=True).error)

    def validate(self, points: ArrayLike, values: ArrayLike) -> Any:
        """The root-mean-square error, measured at test runs: `points` and the model's `values`.

        Failed runs and the grid's own points are left out, with a warning. Printing, `save` and
        the "parity" plot then show this test.

        Example:
            >>> line = sg.SparseGrid([sg.Axis.uniform()], 1).fit(lambda x: x[:, 0] ** 2)
            >>> print(line.validate([[0.5]], [0.5**2]).round(9))
            0.25
        """
        return self._shaped(validation.validate(self.__record__, points, values))

    def sample(self, n: int, seed: int = 0) -> np.ndarray:
        """The outputs at `n` quasi-random points of the inputs' distributions."""
        return sampling.sample(doubts.warn_once(self.__record__), n, seed)

    def quantile(
        self, q: ArrayLike, *, seed: int = 0, samples: int | None = None, return_error: bool = False
    ) -> Any:
        """The value that a share `q` of the outcomes lies below, for one share or an array of them.

        Example:
            >>> line = sg.SparseGrid([sg.Axis.uniform(0, 10)], 1).fit(lambda x: x[:, 0])
            >>> line.quantile([0.05, 0.95]).round(3)
            array([0.5, 9.5])
        """
        found = sampling.quantile(doubts.warn_once(self.__record__), q, seed, samples).warned()
        value, error = map(self._shaped, found[:2])
        return (value, error) if return_error else value

    def probability(
        self,
        *,
        above: ArrayLike | None = None,
        below: ArrayLike | None = None,
        seed: int = 0,
        samples: int | None = None,
        return_error: bool = False,
    ) -> Any:
        """The probability that each output lies `above` one limit, `below` one, or between both.

        Limits are broadcast against the outputs' shape. By default 1% is right to 2% of itself,
        and a probability that is too small to resolve gives a warning. An outcome that equals a
        limit, up to rounding, is neither above nor below it.

        Example:
            >>> line = sg.SparseGrid([sg.Axis.normal()], 1).fit(lambda x: x[:, 0])
            >>> print(line.probability(above=2).round(3))
            0.023
        """
        surrogate = doubts.warn_once(self.__record__)
        value, error, *_ = sampling.probability(surrogate, above, below, seed, samples).warned()
        return (value[()], error[()]) if return_error else value[()]

    def sobol(
        self, groups: Sequence[Sequence[int | str]] | None = None, *, summed: bool = False
    ) -> Sobol:
        """Sobol indices: each input's share of the variance, as the pair `first` and `total`.

        `first` is its share alone, and `total` with all its interactions. A constant output has
        NaN for both.

        Args:
            groups: Lists of inputs, by number or name, to take in place of single ones. A group's
                `first` includes the interactions within it.
            summed: Whether to give shares of the variance summed over all outputs.

        Example:
            >>> sg.SparseGrid(sg.Axis.normal(), 1, dim=2).fit(lambda x: x @ [3, 4]).sobol().total
            array([0.36, 0.64])
        """
        found = doubts.warn_once(self.__record__).sobol(groups, slice(None) if summed else None)
        return Sobol(*(shares[..., 0] if summed else self._shaped(shares) for shares in found))

    def sobol_pairs(self, *, summed: bool = False) -> np.ndarray:
        """`[i, j]` is the share of the variance that inputs i and j have together and not alone.

        The diagonal is zero. `summed` is as for `sobol`.
        """
        surrogate = doubts.warn_once(self.__record__)
        variances = surrogate.pair_variances(np.arange(surrogate.grid.dim))
        shares = surrogate.shares(variances, slice(None) if summed else None)
        return np.asarray(shares[..., 0] if summed else self._shaped(shares))

    def to_xarray(self, x: ArrayLike | None = None) -> Any:
        """The statistics as an `xarray.Dataset`, or the predictions at points `x` as a DataArray.

        Example:
            >>> grid = sg.SparseGrid([sg.Axis.uniform(0, 2)], 1)
            >>> ramp = grid.fit(lambda x: x * [10, 20, 30], coordinates={"time": [1, 2, 3]})
            >>> float(ramp.to_xarray()["mean"].sel(time=2))
            20.0
        """
        if x is None:
            return labelled.statistics(doubts.warn_once(self.__record__))
        return labelled.predictions(self.__record__, x)

    def to_pandas(self, x: ArrayLike | None = None) -> Any:
        """A DataFrame with each output's statistics, or with the predictions at points `x`."""
        if x is None:
            return labelled.statistics_table(doubts.warn_once(self.__record__))
        return labelled.predictions_table(self.__record__, x)

    def plot(self, kind: str, output: int | str = 0, *, ax: "Axes | None" = None) -> "Axes":
        """Draw with Matplotlib.

        Args:
            kind: For one output "sobol", "effects", "distribution", "levels", "inputs" or
                "parity". For a series or a field "mean", "std" or "shares".
            output: The number or name of that output, series or field.
            ax: Where to draw; by default, in a new figure.
        """
        from sgtransform.report import plots

        return plots.draw(doubts.warn_once(self.__record__), kind, output, ax)

    def __repr__(self) -> str:
        tables = (text.table(*table) for table in summaries.known_moments(self.__record__))
        notes = summaries.known_notes(self.__record__)
        return "\n".join([summaries.title(self.__record__), *tables, *notes])

    def _repr_html_(self) -> str:
        tables = (text.html_table(*table) for table in summaries.known_moments(self.__record__))
        notes = map(text.html_caption, summaries.known_notes(self.__record__))
        return "".join([text.html_caption(summaries.title(self.__record__)), *tables, *notes])

    def _shaped(self, result: np.ndarray) -> Any:
        """With the outputs' shape in place of the last axis."""
        return result.reshape((*result.shape[:-1], *self.__record__.outputs.shape)).copy()[()]
