"""`Refinement`: growing an index set where the model needs it."""

import io
import itertools
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from sgtransform import checks, samples
from sgtransform.axes.arguments import axis_list
from sgtransform.axes.axis import Axis
from sgtransform.axes.bases import require_positive
from sgtransform.errors import (
    ExistsError,
    InputError,
    MissingError,
    ModelError,
    SGTransformWarning,
    StoreError,
)
from sgtransform.grid.matching import nearest_nodes
from sgtransform.grid.sparse_grid import SparseGrid
from sgtransform.store.folders import LocalFolder
from sgtransform.store.locations import Location
from sgtransform.surrogate.frontier import Frontier, Index
from sgtransform.surrogate.surrogate import Surrogate
from sgtransform.surrogate.trials import SPOTS, SpotCheck, Trials

_FORMAT = 1


class Refinement:
    """Dimension-adaptive refinement: `ask` for points and `tell` their values, or `run` a model.

    `axes` and `dim` are as in `SparseGrid`. Outputs count by their size, so scale them alike.
    """

    def __init__(self, axes: Axis | Sequence[Axis], *, dim: int | None = None) -> None:
        self._axes = axis_list(axes, dim)
        self._frontier = Frontier(self._axes)
        self._failed: set[Index] = set()

    @property
    def evaluations(self) -> int:
        """How many points have been told, failed ones included."""
        return len(self._frontier.values) + len(self._failed)

    @property
    def pending(self) -> np.ndarray:
        """The points that were asked for and have not been told."""
        told = self._frontier.values.keys() | self._failed
        return self._points(index for index in self._frontier.asked if index not in told)

    @property
    def failed(self) -> np.ndarray:
        """The points whose runs failed. Refinement goes round them until they are told a value."""
        return self._points(index for index in self._frontier.asked if index in self._failed)

    def __repr__(self) -> str:
        counts = f"{self.evaluations:,} told, {len(self._failed):,} failed"
        return f"<Refinement: dim={len(self._axes)}, {counts}, {len(self.pending):,} pending>"

    def ask(self, count: int = 1) -> np.ndarray:
        """Up to `count` new points, `(n, dim)`; fewer if the rest must wait for answers."""
        chosen: list[Index] = []
        for index in itertools.islice(
            iter(self._frontier.next, None), checks.integer("count", count, least=1)
        ):
            self._frontier.asked[index] = None
            chosen.append(index)
        return self._points(chosen)

    def tell(self, points: ArrayLike, values: ArrayLike) -> None:
        """Give the values at any of the points asked for, in any order. NaN marks a failed run."""
        rows, frontier = samples.as_array("points", points), self._frontier
        if rows.ndim != 2 or rows.shape[1] != len(self._axes) or rows.dtype.kind not in "iuf":
            raise InputError(f"points has shape {rows.shape}. Pass rows that ask() returned.")
        if not len(rows):
            return
        results, told = samples.checked_result(values, rows).copy(), dict[Index, np.ndarray]()
        if frontier.values and np.isfinite(results).any():
            samples.require_alike(
                results, next(iter(frontier.values.values())).shape, np.dtype(complex)
            )
        found = nearest_nodes([axis.nodes for axis in frontier.prepared], rows)
        for point, index, value in zip(rows, map(_sparse, found), results, strict=True):
            if index not in frontier.asked:
                raise InputError(
                    f"The point {samples.format_point(point)} was never asked for. Nothing was "
                    "recorded."
                )
            earlier = told.get(index, frontier.values.get(index))
            if earlier is None or not np.isfinite(earlier).all():
                told[index] = value
            elif np.isfinite(value).all() and not samples.agree(earlier, value).all():
                raise InputError(
                    f"The point {samples.format_point(point)} has the value {earlier} already, not "
                    f"{value}. Nothing was recorded."
                )
        for index, value in told.items():
            self._record(index, value)

    def surrogate(self) -> Surrogate:
        """The interpolant through every point that has a value, as have all the points below it."""
        indices = [index for index in self._frontier.asked if index in self._frontier.settled]
        if not indices:
            raise InputError(
                "The first point has no value yet, and every surrogate needs it. Tell it first."
            )
        grid = SparseGrid.from_indices(self._axes, self._dense(indices))
        return grid.fit(np.array([self._frontier.values[index] for index in indices]))

    def run(
        self,
        model: samples.Model,
        *,
        tolerance: float | None = None,
        budget: int | None = None,
        checkpoint: Location | None = None,
    ) -> Surrogate:
        """Refine until the error is below `tolerance`, or the model has run `budget` times in all.

        A tolerance must be met by the surrogate's `error`, and at eight random points off the grid.
        After each batch, the state is saved to `checkpoint`.
        """
        if tolerance is None and budget is None:
            raise InputError("Give a tolerance, a budget or both, so that refinement can end.")
        if tolerance is not None:
            require_positive("tolerance", checks.real("tolerance", tolerance))
            if any(axis.in_orthonormal is None for axis in self._frontier.prepared):
                raise InputError(
                    "A tolerance needs a probability distribution on every axis. Give a budget."
                )
        limit = np.inf if budget is None else checks.integer("budget", budget, least=1)
        if checkpoint is not None:
            self.save(checkpoint)
        trials = Trials(model)
        check = SpotCheck(trials)
        while (room := limit - self.evaluations - check.count) > 0:
            met, self._frontier.exploring = self._estimate_within(tolerance), False
            if met and tolerance is not None:
                if room < SPOTS - check.count or check.passes(self.surrogate(), tolerance):
                    break
                self._frontier.exploring, room = True, limit - self.evaluations - check.count
            count = int(min(room, max(self.evaluations // 20, len(self._frontier.seed), 1)))
            points = self.pending[:count] if len(self.pending) or not count else self.ask(count)
            if not len(points):
                break
            try:
                self._evaluate(trials, points)
            finally:
                if checkpoint is not None:
                    self.save(checkpoint)
        surrogate, problems = self.surrogate(), []
        cause = f" It raised {samples.reason(trials.error)}." if trials.error else ""
        if self._failed:
            count = len(self._failed)
            problems.append(f"The model failed at {count:,} points, listed in .failed.{cause}")
        if check.failed:
            problems.append(
                f"The model failed at {check.failed} of the {SPOTS} random points that check the "
                f"tolerance, so the result may be far off.{cause} Repair it, or narrow the axes."
            )
        if tolerance is not None and not (
            check.count and self._estimate_within(tolerance) and check.passes(surrogate, tolerance)
        ):
            problems.append(
                "Refinement ended before the tolerance was shown to be met. Raise the budget."
            )
        for problem in problems:
            warnings.warn(problem, SGTransformWarning, stacklevel=2)
        return surrogate

    def save(self, path: Location, *, overwrite: bool = False) -> None:
        """Write the state as an `.npz` file. An earlier state of this refinement is replaced."""
        file, asked, known = _file(path), list(self._frontier.asked), self._frontier.values
        if file.exists() and not overwrite and not self._continues(file):
            raise ExistsError(
                f"{file} exists, and is no earlier state of this refinement. Resume from it with "
                "Refinement.load, choose another path, or pass overwrite=True."
            )
        content = io.BytesIO()
        np.savez_compressed(
            content,
            sgtransform_refinement=_FORMAT,
            indices=self._dense(asked),
            points=self._points(asked),
            failed=np.array([index in self._failed for index in asked], bool),
            told=np.array([index in known for index in asked], bool),
            values=np.array([known[index] for index in asked if index in known]),
        )
        LocalFolder(file.parent).write(file.name, [content.getvalue()])

    @classmethod
    def load(cls, path: Location, axes: Axis | Sequence[Axis]) -> "Refinement":
        """Carry on from `save`. The file holds no code, so the axes are given again."""
        state = _read(_file(path))
        refinement = cls(axes, dim=state["indices"].shape[1])
        frontier, indices = refinement._frontier, list(map(_sparse, state["indices"]))
        reached = all(
            frontier.reach(k, j) for k, j in enumerate(state["indices"].max(axis=0, initial=0))
        )
        nodes = [axis.nodes for axis in frontier.prepared]
        if not reached or (nearest_nodes(nodes, state["points"]) != state["indices"]).any():
            raise InputError(
                f"{path} was made on other nodes. Give the axes that it was made with."
            )
        frontier.asked = dict.fromkeys(indices)
        frontier.seed = [index for index in frontier.seed if index not in frontier.asked]
        refinement._failed = set(itertools.compress(indices, state["failed"]))
        for index, value in zip(
            itertools.compress(indices, state["told"]), state["values"], strict=True
        ):
            frontier.add(index, value)
        return refinement

    def _evaluate(self, trials: Trials, points: np.ndarray) -> None:
        for some, values in trials(points):
            if trials.error and not self._frontier.values:
                raise ModelError(
                    f"The model raised {samples.reason(trials.error)} at its first point."
                ) from trials.error
            self.tell(some, [np.nan] if values is None else values)

    def _record(self, index: Index, value: np.ndarray) -> None:
        if np.isfinite(value).all():
            self._failed.discard(index)
            self._frontier.add(index, value)
        else:
            self._failed.add(index)

    def _estimate_within(self, tolerance: float | None) -> bool:
        started = self._frontier.settled and not (self._frontier.seed or len(self.pending))
        if tolerance is None or not started:
            return False
        surrogate = self.surrogate()
        attainable = np.maximum(tolerance, surrogate._noise())
        return bool((np.ravel(surrogate.error) <= attainable).all())

    def _continues(self, file: Path) -> bool:
        try:
            state = _read(file)
        except StoreError:
            return False
        told = itertools.compress(map(_sparse, state["indices"]), state["told"])
        known = self._frontier.values
        return all(
            np.array_equal(known.get(index, np.nan), value)
            for index, value in zip(told, state["values"], strict=True)
        )

    def _dense(self, indices: Iterable[Index]) -> np.ndarray:
        listed = list(indices)
        dense = np.zeros((len(listed), len(self._axes)), np.int16)
        for row, index in zip(dense, listed, strict=True):
            for k, j in index:
                row[k] = j
        return dense

    def _points(self, indices: Iterable[Index]) -> np.ndarray:
        columns = zip(self._frontier.prepared, self._dense(indices).T, strict=True)
        return np.stack([axis.nodes[column] for axis, column in columns], axis=1)


def _sparse(index: np.ndarray) -> Index:
    return tuple((k, int(index[k])) for k in np.flatnonzero(index).tolist())


def _file(path: Location) -> Path:
    return Path(checks.path(path)).expanduser().resolve()


def _read(file: Path) -> dict[str, np.ndarray]:
    try:
        with np.load(file, allow_pickle=False) as archive:
            state = dict(archive)
        version = state["sgtransform_refinement"]
    except FileNotFoundError:
        raise MissingError(f"{file} does not exist. Check the path.") from None
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        raise StoreError(f"{file} is not a saved refinement, or it is damaged.") from None
    if version > _FORMAT:
        raise StoreError(f"{file} has format version {version}. Upgrade sgtransform to open it.")
    return state
