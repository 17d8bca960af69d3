"""An operator's product with a block of vectors, and its adjoint's.

Upper sweeps never leave the basis, so they run there: first W, and then each product's own factors,
along a tree in which products share their first ones. From each product a lower phase spreads to
the grid, where its coefficient multiplies the values. Their sum is transformed once, and the last
upper phase works only towards the basis's rows. The adjoint takes the same way backwards.
"""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sgtransform import array_checks, labels
from sgtransform.axes import prepared
from sgtransform.errors import InputError
from sgtransform.grid import forms
from sgtransform.grid.grid import Grid
from sgtransform.operators import pointwise
from sgtransform.operators.rows import Route, Rows
from sgtransform.operators.terms import Path, Terms, checked_numbers
from sgtransform.sweeps.matrices import Phase, Sweeps

# Vectors are multiplied several at a time while that many fit this many numbers on the grid.
_WIDEST, _NUMBERS = 32, 2**22


class _Map(NamedTuple):
    """Sweeps to apply in turn, and those of the adjoint."""

    forward: Sequence[Sweeps]
    backward: Sequence[Sweeps]


@dataclass
class _Node:
    """A product. One with a coefficient and no `spread` is constant, and stays on the basis."""

    upper: _Map
    coefficient: np.ndarray | None = None
    spread: _Map | None = None
    children: dict[tuple[int, int], "_Node"] = field(default_factory=dict)


class _Space(NamedTuple):
    """Arrays on the basis, one for each depth of the tree and two more, and on the grid."""

    path: np.ndarray
    inside: np.ndarray
    other: np.ndarray
    total: np.ndarray
    values: np.ndarray


class Collocation:
    """`basis` and `points` are the same object if the grid is no larger than the basis."""

    def __init__(self, basis: Rows, points: Rows, terms: Any, diagonal: Any) -> None:
        self.basis, self.points, self.team, grid = basis, points, basis.team, points.grid
        for rows in (basis, points):
            rows.grid.require_closed("An Operator")
        embedding = (None, None) if points is basis else _embedding(basis, points)
        self._route: Route | None = embedding[0]
        reach = embedding[1]
        self.diagonal = None if diagonal is None else checked_numbers("diagonal", diagonal, basis)
        self.terms = Terms(terms, basis.grid, points)
        given = [*self.terms.coefficients.values(), *([] if diagonal is None else [self.diagonal])]
        kinds = self.team.gather(np.result_type(float, *given))
        self.dtype = np.result_type(*kinds)
        shape = sorted((path, g.ndim) for path, g in self.terms.coefficients.items())
        self.require_agreement("other terms", shape)
        # B and its inverse are both scaled to a first entry of 1, which cancels.
        distinct = {axis: axis.factors for axis in grid.prepared}
        self._lower = {axis: f.lower / f.lower[0, 0] for axis, f in distinct.items()}
        inverse = {axis: f.lower_inverse * f.lower[0, 0] for axis, f in distinct.items()}
        [up], [down] = (
            forms.phases(grid.prepared, *ends) for ends in (forms.BASES[::-1], forms.BASES)
        )
        self._root, self._to_original = _Node(_on_basis(up)), _on_basis(down)
        lower = Phase([inverse[axis] for axis in grid.prepared], False)
        self._transform = _on_grid([(lower, None), (down, reach)])
        self._spreads: dict[Path, _Map] = {}
        self._uppers: dict[tuple[int, int], _Map] = {}
        self._depth = self._leaving = self._staying = 0
        for path, coefficient in self.terms.coefficients.items():
            self._add(path, coefficient, reach)
        self.width = max(min(_NUMBERS * self.team.size // grid.size, _WIDEST), 1)
        self._spare: list[np.ndarray] = []

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_spare": []}

    def product(self, given: Any, adjoint: bool) -> np.ndarray:
        """Of the user's vector or block."""
        with self.team.together():
            block = self.checked("The vector", given)
            result = np.empty(block.shape, np.result_type(block, self.dtype))
            kind = result.dtype, block.shape[1:], adjoint
            self.require_agreement("another type or number of vectors", kind)
            source, target = (a if a.ndim == 2 else a[:, None] for a in (block, result))
            self.apply(source, target, adjoint)
            return result

    def require_agreement(self, what: str, mine: Any) -> None:
        if self.team.lead(lambda: mine) != mine:
            raise InputError(f"Rank {self.team.rank} has {what} than rank 0. All ranks must agree.")

    def checked(self, name: str, given: Any, fewer: bool = False) -> np.ndarray:
        """A vector or a block with this process's rows, or with `fewer`."""
        labels.check_rows(name, given)
        block, size = array_checks.as_array(name, given), self.basis.size
        if block.ndim not in (1, 2) or (len(block) > size if fewer else len(block) != size):
            whose = f" on rank {self.team.rank}" * (self.team.size > 1)
            raise InputError(
                f"{name} has shape {block.shape}, and the basis has {size:,} functions{whose}. "
                f"Pass original-basis coefficients with shape ({size},) or ({size}, vectors)."
            )
        if not array_checks.all_finite(block := array_checks.contiguous(name, block)):
            row = np.argwhere(~np.isfinite(block))[0, 0]
            raise InputError(f"{name} is NaN or infinite in row {row}. It must be finite.")
        return block

    def apply(self, block: np.ndarray, result: np.ndarray, adjoint: bool) -> None:
        """Both are `[rows, vectors]`, with any strides."""
        for first in range(0, block.shape[1], self.width):
            source, target = (a[:, first : first + self.width] for a in (block, result))
            source = np.ascontiguousarray(source, result.dtype)
            with self._space(source.shape[1], result.dtype) as space:
                made = (self._backward if adjoint else self._forward)(source, space)
                if self.diagonal is not None:
                    self._scale(
                        self.diagonal.conj() if adjoint else self.diagonal, source, made, True
                    )
                if not array_checks.all_finite(made):
                    raise array_checks.overflow(made.dtype)
                target[...] = made

    def room(self, width: int) -> int:
        """The numbers of workspace for this many vectors at a time."""
        return width * sum(self._sizes())

    def _forward(self, source: np.ndarray, space: _Space) -> np.ndarray:
        begun, inside = False, space.inside
        if self._staying or not self._leaving:
            inside.fill(0)

        def descend(node: _Node, parent: np.ndarray, depth: int) -> None:
            nonlocal begun
            self.basis.sweep(node.upper.forward, parent, own := space.path[depth])
            if node.coefficient is not None and node.spread:
                values = space.values if begun else space.total
                self._onto_grid(node.spread.forward, own, values)
                self._scale(node.coefficient, values, space.total, begun)
                begun = True
            elif node.coefficient is not None:
                self._scale(node.coefficient, own, inside, True)
            for child in node.children.values():
                descend(child, own, depth + 1)

        descend(self._root, source, 0)
        if self._staying:
            self.basis.sweep(self._to_original.forward, inside, inside)
        if not self._leaving:
            return inside
        made = self._onto_basis(self._transform.forward, space.total, space.other)
        return np.add(made, inside, out=made) if self._staying else made

    def _backward(self, source: np.ndarray, space: _Space) -> np.ndarray:
        if self._leaving:
            self._onto_grid(self._transform.backward, source, space.total)
        if self._staying:
            self.basis.sweep(self._to_original.backward, source, space.inside)

        def ascend(node: _Node, depth: int) -> np.ndarray:
            own = space.path[depth]
            if node.coefficient is None:
                own.fill(0)
            elif node.spread:
                values = space.values if self._leaving > 1 else space.total
                self._scale(node.coefficient.conj(), space.total, values, False)
                if (made := self._onto_basis(node.spread.backward, values, own)) is not own:
                    own[...] = made
            else:
                self._scale(node.coefficient.conj(), space.inside, own, False)
            for child in node.children.values():
                own += ascend(child, depth + 1)
            self.basis.sweep(node.upper.backward, own, own)
            return np.asarray(own)

        return ascend(self._root, 0)

    def _onto_grid(self, sweeps: Sequence[Sweeps], source: np.ndarray, values: np.ndarray) -> None:
        if self._route:
            pointwise.clear(values, self.points.threads)
            self._route.put(source, values)
        self.points.sweep(sweeps, values if self._route else source, values)

    def _onto_basis(
        self, sweeps: Sequence[Sweeps], values: np.ndarray, room: np.ndarray
    ) -> np.ndarray:
        self.points.sweep(sweeps, values, values)
        if not self._route:
            return values
        self._route.take(values, room)
        return room

    def _scale(self, by: np.ndarray, source: np.ndarray, target: np.ndarray, add: bool) -> None:
        pointwise.scale(np.asarray(by), source, target, add, self.points.threads)

    def _add(self, path: Path, coefficient: np.ndarray, reach: int | None) -> None:
        node, factors, axes = self._root, self.terms.factors, self.points.grid.prepared
        for step in path:
            if step not in self._uppers:
                self._uppers[step] = _on_basis(_along({step[0]: factors[step].upper}, len(axes)))
            node = node.children.setdefault(step, _Node(self._uppers[step]))
        node.coefficient, self._depth = coefficient, max(self._depth, len(path))
        shifted = tuple(step for step in path if factors[step].lower is not None)
        if not shifted and not coefficient.ndim:
            self._staying += 1
            return
        if shifted not in self._spreads:
            matrices = [self._lower[axis] for axis in axes]
            for k, order in shifted:
                matrices[k] = matrices[k] @ factors[k, order].lower
            self._spreads[shifted] = _on_grid([(Phase(matrices, False), reach)])
        node.spread, self._leaving = self._spreads[shifted], self._leaving + 1

    def _sizes(self) -> list[int]:
        n, size = self.basis.size, self.points.size
        return [(self._depth + 1) * n, n, n, size * (self._leaving > 0), size * (self._leaving > 1)]

    @contextlib.contextmanager
    def _space(self, width: int, dtype: np.dtype) -> Iterator[_Space]:
        """Kept between products, since fresh memory costs as much as a sweep."""
        needed, memory = self.room(width) * dtype.itemsize, np.empty(0, np.uint8)
        with contextlib.suppress(IndexError):
            memory = self._spare.pop()
        if len(memory) < needed:
            del memory
            memory = np.empty(needed, np.uint8)
        numbers = memory[:needed].view(dtype).reshape(-1, width)
        path, *rest = np.split(numbers, np.cumsum(self._sizes())[:-1])
        with np.errstate(over="ignore", invalid="ignore"):
            yield _Space(path.reshape(self._depth + 1, self.basis.size, width), *rest)
        self._spare.append(memory)


def _along(matrices: Mapping[int, np.ndarray], dim: int) -> Phase:
    return Phase([matrices.get(k) for k in range(dim)], True)


def _on_basis(phase: Phase) -> _Map:
    both = [phase], forms.adjoint([phase])
    return _Map(*([Sweeps.pack(phases, np.dtype(float))] for phases in both))


def _on_grid(phases: Sequence[tuple[Phase, int | None]]) -> _Map:
    """Each phase comes with its reach."""
    backward = [(forms.adjoint([phase])[0], reach) for phase, reach in reversed(phases)]
    return _Map(*([Sweeps.alone(*pair) for pair in way] for way in (phases, backward)))


def _embedding(basis: Rows, points: Rows) -> tuple[Route, int]:
    """The way to the basis's rows of the grid, and how many first rows hold them all."""
    remedy = "Build grid from the same axes and weights as basis, at a level that is no lower."
    require_same_axes("grid", points.grid, basis.grid, remedy)
    positions = basis.positions_in(points.grid)
    if len(lacking := np.flatnonzero(positions < 0)):
        [index] = basis.look_up(basis.grid.node_numbers, lacking[0], lacking[0] + 1).tolist()
        raise InputError(f"grid lacks the index {tuple(index)} of basis. {remedy}")
    return points.route(positions), max(basis.team.gather(int(positions.max(initial=0)))) + 1


def require_same_axes(name: str, other: Grid, basis: Grid, remedy: str) -> None:
    if other.dim != basis.dim:
        raise InputError(f"{name} has {other.dim} axes, and basis has {basis.dim}. {remedy}")
    for k, axes in enumerate(zip(basis.prepared, other.prepared, strict=True)):
        n = min(len(axis.nodes) for axis in axes)
        mine, theirs = (np.r_[axis.nodes[:n], axis.table[:n, :n].flat] for axis in axes)
        alike = axes[0].basis.label() == axes[1].basis.label()
        if not (alike and np.allclose(mine, theirs, 1e-9, 1e-12 * np.abs(mine).max())):
            label = prepared.label(k, basis.axes[k])
            raise InputError(f"{label}: {name} has other functions or nodes than basis. {remedy}")
