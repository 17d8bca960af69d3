"""`Refinement`: growing an index set where the model needs it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sgtransform import checks
from sgtransform.api.axis import Axis
from sgtransform.api.axis_arguments import axis_list
from sgtransform.api.cover import Cover, covering
from sgtransform.api.grid_and_surrogate import Surrogate
from sgtransform.api.models import running
from sgtransform.api.program import Program
from sgtransform.outputs import Coordinates, Names, Outputs
from sgtransform.refinement import checkpoints, loop
from sgtransform.refinement.search import Search
from sgtransform.refinement.steering import Goal
from sgtransform.runs import calls
from sgtransform.store.locations import Location


class Refinement(Cover[Search]):
    """Dimension-adaptive refinement: `ask` for points and `tell` their values, or `run` a model.

    `axes` and `dim` are as in `SparseGrid`. Outputs count by their size, unless `run` is given a
    relative tolerance.
    """

    def __init__(
        self,
        axes: Axis | Sequence[Axis],
        *,
        dim: int | None = None,
        outputs: Names = None,
        coordinates: Coordinates = None,
    ) -> None:
        self.__record__ = Search(axis_list(axes, dim), Outputs.given(outputs, coordinates))

    @property
    def evaluations(self) -> int:
        """How many points have been told, failed ones included."""
        return self.__record__.evaluations

    @property
    def pending(self) -> np.ndarray:
        """The points that were asked for and have not been told."""
        return self.__record__.pending

    @property
    def failed(self) -> np.ndarray:
        """The points whose runs failed. Their values are filled in, until they are told one."""
        return self.__record__.failed

    def __repr__(self) -> str:
        counts = f"{self.evaluations:,} told, {len(self.failed):,} failed"
        dim = len(self.__record__.axes)
        return f"<Refinement: dim={dim}, {counts}, {len(self.pending):,} pending>"

    def ask(self, count: int = 1) -> np.ndarray:
        """Up to `count` new points, `(n, dim)`; fewer if the rest must wait for answers."""
        return self.__record__.ask(checks.integer("count", count, least=1))

    def tell(self, points: ArrayLike, values: ArrayLike) -> None:
        """Give the values at any of the points asked for, in any order. NaN marks a failed run."""
        self.__record__.tell(points, values)

    def surrogate(self) -> Surrogate:
        """The interpolant through every point that has a value, as have all the points below it."""
        return covering(Surrogate, self.__record__.surrogate())

    def run(
        self,
        model: calls.Model | Program,
        *,
        tolerance: float | None = None,
        budget: int | None = None,
        checkpoint: Location | None = None,
        relative_tolerance: float | None = None,
        workers: int | None = None,
        backend: Any = None,
    ) -> Surrogate:
        """Run a model where it is needed most, until a tolerance is met or the budget is spent.

        Args:
            model: A function or a `Program`. A later call must get the same one.
            tolerance: The root-mean-square error that is good enough, for every output.
            budget: The most points to start, with those of earlier calls.
            checkpoint: A file that the state is saved to as results come in; see `load`.
            relative_tolerance: The same error as a share of each output's standard deviation.
            workers: How many runs to make at once.
            backend: Where they are made: a Dask client, or an mpi4py communicator.

        Example:
            >>> refinement = sg.Refinement(sg.Axis.uniform(0, 1), dim=3)
            >>> found = refinement.run(lambda x: np.exp(x @ [1, 0.1, 0]), relative_tolerance=1e-6)
            >>> round(float(found.mean), 5)
            1.80713
        """
        search, goal = self.__record__, Goal(tolerance, relative_tolerance, budget)
        keep = None if checkpoint is None else loop.saving(search, checkpoint)
        with running(model, search.axes, search.outputs, workers, backend) as (runner, chosen):
            steering = loop.run(search, goal, runner, chosen, keep)
        return covering(Surrogate, steering.conclude(runner.error))

    def save(self, path: Location, *, overwrite: bool = False) -> None:
        """Write the state as an `.npz` file. An earlier state of this refinement is replaced."""
        checkpoints.save(self.__record__, path, overwrite=overwrite)

    @classmethod
    def load(
        cls,
        path: Location,
        axes: Axis | Sequence[Axis],
        *,
        outputs: Names = None,
        coordinates: Coordinates = None,
    ) -> "Refinement":
        """Carry on from the file at `path`. It holds the runs alone, so the `axes` are given again,
        and any `outputs` and `coordinates`."""
        search = checkpoints.load(path, lambda dim: axis_list(axes, dim))
        search.outputs = Outputs.given(outputs, coordinates)
        return covering(cls, search)
