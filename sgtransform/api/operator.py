"""`Operator`, and the `Eigenpairs` that it finds."""

import copy
import sys
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from sgtransform import checks, text
from sgtransform.api.cover import Cover, covering, record_of
from sgtransform.api.distributed_grid import DistributedGrid
from sgtransform.api.grid_and_surrogate import SparseGrid
from sgtransform.display import Display
from sgtransform.engine.rank_part import RankPart
from sgtransform.errors import ConvergenceError, InputError, InputTypeError
from sgtransform.grid import buffers
from sgtransform.grid.grid import Grid
from sgtransform.operators.checkpoints import Checkpoint
from sgtransform.operators.davidson import Davidson, Found
from sgtransform.operators.on_ranks import RankRows, RankTeam
from sgtransform.operators.operator import Collocation, require_same_axes
from sgtransform.operators.rows import Rows
from sgtransform.operators.starts import Guess
from sgtransform.store.locations import Location

# SciPy's type stubs describe its class as a factory, and not as a base.
_Linear: Any = LinearOperator
Terms = Mapping[tuple[int | str, ...], ArrayLike | Callable[[np.ndarray], ArrayLike]]


class Eigenpairs(Cover[Found]):
    """What `Operator.eigenpairs` found, lowest first. Print it for a table.

    Example:
        >>> basis = sg.SparseGrid(sg.Axis.harmonic_oscillator(), 6, dim=2)
        >>> found = sg.Operator(basis, {}, diagonal=(basis.indices() + 0.5) @ [2, 3]).eigenpairs(3)
        >>> found.values.round(9), found.labels.tolist()
        (array([2.5, 4.5, 5.5]), [[0, 0], [1, 0], [0, 1]])
    """

    def __init__(self, *_: Any) -> None:
        raise InputTypeError("Get Eigenpairs from Operator.eigenpairs.")

    @property
    def values(self) -> np.ndarray:
        """The real parts of the eigenvalues."""
        return self._wanted(self.__record__.values.real)

    @property
    def imaginary(self) -> np.ndarray:
        """Their imaginary parts. In a symmetric problem they show that the grid is too small."""
        return self._wanted(self.__record__.values.imag)

    @property
    def vectors(self) -> np.ndarray:
        """Original-basis coefficients, in a column of length 1 for each value.

        On ranks these are each rank's own rows. Equal values have orthogonal vectors. Those of a
        real operator are real: the two of a complex pair span the plane of its eigenvectors.
        """
        return self._wanted(self.__record__.vectors).T

    @property
    def residuals(self) -> np.ndarray:
        """The length of `H @ v - value * v`, or for a complex pair, of `H @ v` off its plane."""
        return self._wanted(self.__record__.residuals)

    @property
    def labels(self) -> np.ndarray:
        """The multi-index of each vector's largest coefficient, with shape `(k, dim)`."""
        return self.__record__.labels

    def __repr__(self) -> str:
        return text.table(*self._table(), left=2)

    def _repr_html_(self) -> str:
        return text.html_table(*self._table(), left=2)

    def _wanted(self, array: np.ndarray) -> np.ndarray:
        return array[: self.__record__.wanted]

    def _table(self) -> text.Table:
        names, rows = self.__record__.basis.grid.names, []
        columns = self.labels, self.values, self.imaginary, self.residuals
        for n, (index, value, imaginary, residual) in enumerate(zip(*columns, strict=True)):
            label = " ".join(f"{names[k]}:{index[k]}" for k in np.flatnonzero(index)) or "0"
            rows.append([str(n), label, f"{value:.10g}", f"{imaginary:.2g}", f"{residual:.1e}"])
        return ["", "largest function", "value", "imaginary", "residual"], rows


class Operator(_Linear, Cover[Collocation]):  # type: ignore[misc]
    """A diagonal, plus functions of the point times derivatives, as a SciPy `LinearOperator`.

    Let u be the expansion with original-basis coefficients c on `basis`. Then `H @ c` is
    `diagonal * c`, plus the coefficients on `basis` of the interpolant on `grid` of the terms
    applied to u. `H.H` is the adjoint. Both take a vector or columns, and work in double precision.

    Args:
        basis: The functions. With a `DistributedGrid` everything is collective, and vectors and
            `diagonal` are each rank's own rows.
        terms: Each key lists the dimensions to differentiate along, by number or name. Its value
            multiplies that derivative: a number, a function of points `(n, dim)`, or its values at
            the points of `grid`. A function is called once for each block of points.
        grid: The points. It contains `basis`, and is `basis` by default.
        diagonal: A number for each function, or one for all.
        threads: All cores by default, and one on each rank.

    Example:
        >>> basis = sg.SparseGrid(sg.Axis.harmonic_oscillator(), 10, dim=2)
        >>> terms = {(0, 0): -0.5, (1, 1): -0.5, (): lambda x: (x**2).sum(axis=1) / 2}
        >>> sg.Operator(basis, terms).eigenpairs(3).values.round(9)
        array([1., 2., 2.])
    """

    def __init__(
        self,
        basis: SparseGrid | DistributedGrid,
        terms: Terms,
        *,
        grid: SparseGrid | DistributedGrid | None = None,
        diagonal: ArrayLike | None = None,
        threads: int | None = None,
    ) -> None:
        if isinstance(basis, DistributedGrid):
            team = RankTeam((part := basis.__record__).comm)
            with team.together():
                rows: Rows = RankRows(part, team)
                larger = part if grid is None else _part(grid, part)
                points = rows if larger is part else RankRows(larger, team)
                self.__record__ = Collocation(rows, points, terms, diagonal)
        else:
            whole, count = _whole("basis", basis), buffers.thread_count(threads)
            rows, other = Rows(whole, count), whole if grid is None else _whole("grid", grid)
            points = rows if other is whole else Rows(other, count)
            self.__record__ = Collocation(rows, points, terms, diagonal)
        self._is_adjoint = False
        super().__init__(self.__record__.dtype, (rows.size, rows.size))

    def eigenpairs(
        self,
        k: int,
        *,
        tolerance: float | None = None,
        start: Eigenpairs | ArrayLike | None = None,
        checkpoint: Location | None = None,
        max_iterations: int = 200,
        memory: int | str | None = None,
        progress: bool | None = None,
    ) -> Eigenpairs:
        """The k eigenvalues with the least real parts, with every copy of a degenerate one.

        Args:
            k: How many.
            tolerance: The largest residual, in the units of the eigenvalues. By default it is 1e-8
                of their size.
            start: Eigenpairs from another basis on the same axes, or vectors as columns. Rows that
                are missing at their end count as zero.
            checkpoint: A folder to save the vectors in as they improve, and to resume from.
            max_iterations: After this many, an error is raised. Its `found` is as far as they got.
            memory: The most that each process may take, such as "4GiB". By default, its share of
                the machine. A need for more is refused beforehand.
            progress: Whether to print a line for each iteration. By default, on a terminal.

        Example:
            >>> basis = sg.SparseGrid([sg.Axis.harmonic_oscillator()], 30)
            >>> quartic = {(): lambda q: 0.1 * q[:, 0] ** 4}
            >>> H = sg.Operator(basis, quartic, diagonal=np.arange(31) + 0.5)
            >>> H.eigenpairs(2).values.round(5)
            array([0.55915, 1.7695 ])
        """
        operator = self.__record__
        with operator.team.together():
            k = checks.integer("k", k, least=1, most=operator.basis.grid.size)
            if tolerance is not None and checks.real("tolerance", tolerance) <= 0:
                raise InputError(f"tolerance must be positive, not {tolerance}.")
            checks.integer("max_iterations", max_iterations, least=0)
            asked = k, tolerance, max_iterations, start is None, checkpoint is None
            operator.require_agreement("other arguments", asked)
            solver = Davidson(operator, self._is_adjoint, k)
            solver.require_memory(memory)
            shown = sys.stderr.isatty() if progress is None else progress
            found = solver.solve(
                tolerance,
                max_iterations,
                None if start is None else _guess(start, operator),
                None if checkpoint is None else Checkpoint(checkpoint, operator.basis),
                Display(quiet=not shown or operator.team.rank > 0).say,
            )
        result = covering(Eigenpairs, found)
        if found.shortfall:
            error = ConvergenceError(
                f"The eigenpairs have not converged {found.shortfall}. This error's attribute "
                "found has them as they are, to look at or to pass as start."
            )
            error.found = result
            raise error
        return result

    def dot(self, x: Any) -> Any:
        """The product with `x`, which is a vector, columns, a number or another operator."""
        if isinstance(x, LinearOperator) or np.isscalar(x):
            return super().dot(x)
        return self._matmat(x)

    def matvec(self, x: Any) -> np.ndarray:
        """The product with the vector or columns `x`. A wrong shape raises on all ranks."""
        return self._matmat(x)

    def rmatvec(self, x: Any) -> np.ndarray:
        """The adjoint's product with the vector or columns `x`."""
        return self.__record__.product(x, not self._is_adjoint)

    matmat, rmatmat = matvec, rmatvec

    def __repr__(self) -> str:
        basis, grid = (rows.grid for rows in (self.__record__.basis, self.__record__.points))
        title = "Adjoint operator" if self._is_adjoint else "Operator"
        return f"<{title}: dim={basis.dim}, {basis.size:,} functions, {grid.size:,} points>"

    def _matmat(self, x: Any) -> np.ndarray:
        return self.__record__.product(x, self._is_adjoint)

    _matvec = _matmat

    def _adjoint(self) -> Any:
        adjoint: Any = copy.copy(self)
        adjoint.__dict__.update(_is_adjoint=not self._is_adjoint)
        return adjoint


def _whole(name: str, grid: Any) -> Grid:
    remedy = "On ranks, basis must be a DistributedGrid too." * isinstance(grid, DistributedGrid)
    return record_of(name, grid, SparseGrid, remedy).addressable()


def _part(grid: SparseGrid | DistributedGrid, basis: RankPart) -> RankPart:
    if not isinstance(grid, DistributedGrid):
        whole = _whole("grid", grid)
        return basis if whole is basis.grid else RankPart(whole, basis.comm)
    if grid.__record__.comm != basis.comm:
        raise InputError("grid and basis have different communicators. Give both the same.")
    return grid.__record__


def _guess(start: Eigenpairs | ArrayLike, operator: Collocation) -> Guess:
    basis = operator.basis
    if isinstance(start, Eigenpairs):
        found = start.__record__
        remedy = "Start from eigenpairs on the same axes and the same ranks."
        require_same_axes("start", found.basis.grid, basis.grid, remedy)
        if found.basis.team.size != basis.team.size:
            raise InputError(f"start was found on another number of ranks. {remedy}")
        vectors, positions = found.vectors, found.basis.positions_in(basis.grid)
    else:
        given = operator.checked("start", start, fewer=basis.team.size == 1)
        vectors, positions = np.atleast_2d(given.T), basis.positions()[: len(given)]
    operator.require_agreement("another start", (len(vectors), vectors.dtype))
    if vectors.dtype.kind == "c" and operator.dtype.kind != "c":
        vectors = vectors.real + vectors.imag
    return Guess(vectors, positions)
