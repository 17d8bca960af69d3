"""Running a model for refinement, where a point that fails costs only itself."""

from collections.abc import Iterator

import numpy as np

from sgtransform.runs import calls
from sgtransform.runs.guard import Guarded
from sgtransform.surrogate.surrogate import Expansion

SPOTS = 8


class Trials:
    """`error` is the first exception that the model raised at a single point."""

    def __init__(self, model: calls.Model) -> None:
        self._model = Guarded(model)
        self.error: Exception | None = None

    def __call__(self, points: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
        """Points with their values, or one with None. A batch that raises is halved."""
        try:
            returned = self._model(points.copy())
        except Exception as error:
            if len(points) == 1:
                self.error = self.error or error
                yield points, None
            else:
                for half in np.array_split(points, 2):
                    yield from self(half)
        else:
            yield points, calls.checked_result(returned, points)


class SpotCheck:
    """The model at random points. They show the terms that vanish at every point tried so far."""

    def __init__(self, trials: Trials) -> None:
        self._trials, self.count = trials, 0
        self._spots: list[tuple[np.ndarray, np.ndarray]] = []

    @property
    def failed(self) -> int:
        return self.count - len(self._spots)

    def passes(self, surrogate: Expansion, tolerance: float) -> bool:
        """At the points where the model has a value."""
        if not self.count:
            self.count = SPOTS
            for points, values in self._trials(surrogate.grid.random_points(SPOTS)):
                pairs = () if values is None else zip(points, values.copy(), strict=True)
                self._spots += [(x, value) for x, value in pairs if np.isfinite(value).all()]
        if not self._spots:
            return True
        x, y = map(np.array, zip(*self._spots, strict=True))
        return bool(
            (
                np.abs(surrogate.derivative(x, 0) - y) <= np.maximum(tolerance, 1e-12 * np.abs(y))
            ).all()
        )
