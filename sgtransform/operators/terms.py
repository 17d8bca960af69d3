"""From the user's terms to products of triangular factors, each with one coefficient.

Each derivative is `(M + shift) - shift`, so a term expands into products of the `M + shift` of
some of its dimensions. Terms that lead to the same product share it, and their coefficients add up.
"""

import collections
import itertools
import math
import numbers
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from sgtransform import array_checks, checks, labels
from sgtransform.axes import prepared
from sgtransform.axes.derivatives import Derivative, derivative
from sgtransform.errors import InputError, InputTypeError, ModelError, SGTransformWarning
from sgtransform.grid.grid import Grid
from sgtransform.operators.rows import Rows
from sgtransform.runs import calls
from sgtransform.units import require_memory

_HOW = "It gets many points at once, as an array (n, dim)."
# Pairs of a dimension and the order of the derivative along it, by dimension.
Path = tuple[tuple[int, int], ...]
_MOST_SHIFTED = 8


class Terms:
    """`coefficients` has an array for each path: one number, or one for each of `points`."""

    def __init__(self, terms: Any, basis: Grid, points: Rows) -> None:
        if not isinstance(terms, Mapping):
            raise InputTypeError(
                f"terms must be a dictionary, not {checks.brief(terms)}. Write it like "
                "{(): potential, (0, 0): -0.5}, where a key lists the dimensions to differentiate."
            )
        self._basis, self._points = basis, points
        self._made: dict[tuple[prepared.Prepared, int, int], Derivative | None] = {}
        self.factors: dict[tuple[int, int], Derivative] = {}
        self.coefficients: dict[Path, np.ndarray] = {}
        # For each distinct coefficient: its name, itself, and its share in each path.
        sources: dict[int, tuple[str, Any, dict[Path, float]]] = {}
        for key, given in terms.items():
            name = f"terms[{checks.brief(key)}]"
            shares = sources.setdefault(id(given), (name, given, collections.defaultdict(float)))[2]
            for path, share in self._expanded(name, _path(name, key, basis)):
                shares[path] += share
        self._evaluate(list(sources.values()))

    def _expanded(self, name: str, path: Path) -> Iterator[tuple[Path, float]]:
        if not all(self._factor(name, *step) for step in path):
            return
        shifted = [step for step in path if self.factors[step].shift]
        if len(shifted) > _MOST_SHIFTED:
            raise InputError(
                f"{name} differentiates along {len(shifted)} axes that are not polynomial, and "
                f"each doubles the work. The limit is {_MOST_SHIFTED}."
            )
        for count in range(len(shifted) + 1):
            for dropped in itertools.combinations(shifted, count):
                share = math.prod(-self.factors[step].shift for step in dropped)
                yield tuple(step for step in path if step not in dropped), share

    def _factor(self, name: str, k: int, order: int) -> bool:
        grid = self._points.grid
        key = grid.prepared[k], order, self._basis.index_set.extents[k]
        label = f"{name}: {prepared.label(k, grid.axes[k])}"
        if key not in self._made:
            if order > getattr(key[0].basis, "degree", order):
                warnings.warn(
                    f"{label}: Its derivative of order {order} is zero between the knots, so this "
                    "term is zero. Use splines of a higher degree.",
                    SGTransformWarning,
                    stacklevel=7,
                )
            with checks.context(label):
                self._made[key] = derivative(*key)
        if made := self._made[key]:
            self.factors[k, order] = made
        return made is not None

    def _evaluate(self, sources: list[tuple[str, Any, dict[Path, float]]]) -> None:
        points, constants = self._points, dict[Path, Any]()
        varying: list[tuple[Callable[[slice, np.ndarray], np.ndarray], dict[Path, float]]] = []
        for name, given, shares in sources:
            if callable(given):
                varying.append((_calling(name, given), shares))
            elif (array := checked_numbers(name, given, points)).ndim:
                varying.append((_reading(array), shares))
            else:
                constants |= {p: constants.get(p, 0) + s * array for p, s in shares.items()}
        paths = dict.fromkeys(path for _, shares in varying for path in shares)
        size, remedy = 8 * len(paths) * points.size, "Use a smaller grid, or more ranks."
        require_memory(f"{len(paths):,} coefficients at each point", size, remedy)
        found = {path: np.asarray(number) for path, number in constants.items() if number}
        found |= {path: np.full(points.size, constants.get(path, 0.0)) for path in paths}
        for span, x in points.blocks(points.grid.nodes) if varying else ():
            for values_at, shares in varying:
                values = values_at(span, x)
                for path, share in shares.items():
                    if values.dtype.kind == "c":
                        found[path] = found[path].astype(complex, copy=False)
                    found[path][span] += share * values
        self.coefficients = found


def checked_numbers(name: str, given: Any, rows: Rows) -> np.ndarray:
    """One finite number, or one for each row, in double precision."""
    labels.check_rows(name, given)
    array = array_checks.as_array(name, given)
    if array.dtype.kind not in "iufc":
        raise InputTypeError(f"{name} must be a number or numbers, not {checks.brief(given)}.")
    if array.shape not in ((), (rows.size,)):
        whose = f"rank {rows.team.rank}'s part of " * (rows.team.size > 1)
        raise InputError(
            f"{name} has shape {array.shape}. Give one number, or one for each of the "
            f"{rows.size:,} rows of {whose}its grid ({rows.grid.summary})."
        )
    if len(bad := np.flatnonzero(~np.isfinite(array))):
        where = f" in row {bad[0]}" * array.ndim
        raise InputError(f"{name} is {array.flat[bad[0]]}{where}. It must be finite.")
    return array.astype(np.result_type(array, float))


def _path(name: str, key: Any, grid: Grid) -> Path:
    if not isinstance(key, tuple):
        raise InputTypeError(
            f"{name}: A key must be a tuple of the dimensions to differentiate along: () for none, "
            "(0,) for a first derivative, (0, 0) or (0, 1) for a second."
        )
    with checks.context(name):
        dims = [
            checks.integer("Each dimension", k, least=0, most=grid.dim - 1)
            if isinstance(k, numbers.Number)
            else grid.names.index(checks.choice("input", k, grid.names))
            for k in key
        ]
    return tuple(sorted(collections.Counter(dims).items()))


def _reading(array: np.ndarray) -> Callable[[slice, np.ndarray], np.ndarray]:
    return lambda span, _: array[span]


def _calling(name: str, function: calls.Model) -> Callable[[slice, np.ndarray], np.ndarray]:
    def values_at(_: slice, x: np.ndarray) -> np.ndarray:
        try:
            returned = function(x.copy())
        except Exception as error:
            raise ModelError(f"{name} raised {calls.reason(error)}. {_HOW}") from error
        values = array_checks.as_array(f"The result of {name}", returned)
        if values.shape != (len(x),) or values.dtype.kind not in "biufc":
            raise InputError(
                f"{name} returned {values.dtype} of shape {values.shape} for points of shape "
                f"{x.shape}. It must return a number for each. {_HOW}"
            )
        if len(bad := np.flatnonzero(~np.isfinite(values))):
            raise ModelError(
                f"{name} is {values[bad[0]]} at the point {array_checks.format_point(x[bad[0]])}. "
                "Make it finite at every point of the grid, for example by capping it."
            )
        return values.astype(np.result_type(values, float), copy=False)

    return values_at
