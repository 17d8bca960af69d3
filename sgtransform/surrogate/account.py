"""What is known of a surrogate besides its coefficients, and how a store keeps that."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sgtransform.store import schema
from sgtransform.store.manifest import damaged
from sgtransform.store.stored import Stored

# A store keeps this much of the test runs themselves, for plots.
_KEPT_RUNS, _KEPT_OUTPUTS = 1000, 8


class Measured(NamedTuple):
    """The RMS error at some test runs. `pairs[run, output]` is the model's value and ours."""

    runs: int
    error: np.ndarray
    pairs: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, predicted: np.ndarray, weights: Any = 1) -> "Measured":
        pairs = np.stack([values, predicted], axis=-1).reshape(len(values), -1, 2)
        misses = np.abs(pairs[..., 0] - pairs[..., 1]) * np.sqrt(weights).reshape(-1, 1)
        return cls(len(pairs), np.hypot.reduce(misses) / len(pairs) ** 0.5, pairs.real)

    def bound(self, width: float = 10) -> np.ndarray:
        """How large the true error may be, since few runs show it only roughly."""
        return np.asarray(self.error * (1 + width / self.runs**0.5))


@dataclass
class Account:
    """`filled` lists rows of the grid. `error` is an estimate that knew more than the terms do.

    `noise` is the standard deviation that smoothing found in each output.
    """

    filled: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    error: np.ndarray | None = None
    measured: Measured | None = None
    noise: np.ndarray | None = None

    def record(self) -> dict[str, Any]:
        """Keys for a manifest's `job`. An infinite error is null."""
        record: dict[str, Any] = {"filled": self.filled.tolist()} if len(self.filled) else {}
        if self.error is not None:
            record["estimated_error"] = [e if e < np.inf else None for e in self.error.tolist()]
        if self.noise is not None:
            record["noise"] = self.noise.tolist()
        if self.measured:
            runs, error, pairs = self.measured
            kept = pairs[:_KEPT_RUNS, :_KEPT_OUTPUTS].tolist()
            record["measured"] = {"runs": runs, "error": error.tolist(), "pairs": kept}
        return record

    @classmethod
    def of(cls, store: Stored) -> "Account":
        job, outputs, account = store.manifest.job, store.layout.outputs, cls()
        number, row = schema.number, schema.whole(0, store.grid.size - 1)
        pairs = schema.list_of(_exactly(min(outputs, _KEPT_OUTPUTS), _exactly(2, number)), 1)
        sound = schema.record(
            filled=schema.optional(schema.list_of(row)),
            estimated_error=schema.optional(_exactly(outputs, schema.optional(number))),
            noise=schema.optional(_exactly(outputs, number)),
            measured=schema.optional(
                schema.record(runs=schema.whole(1), error=_exactly(outputs, number), pairs=pairs)
            ),
        )
        if not sound(job):
            raise damaged(store.folder)
        account.filled = np.array(job.get("filled") or [], np.int64)
        if error := job.get("estimated_error"):
            account.error = np.array([np.inf if e is None else e for e in error], float)
        if noise := job.get("noise"):
            account.noise = np.array(noise, float)
        if kept := job.get("measured"):
            account.measured = Measured(
                kept["runs"], np.array(kept["error"]), np.array(kept["pairs"])
            )
        return account


def _exactly(count: int, rule: schema.Rule) -> schema.Rule:
    return lambda value: schema.list_of(rule)(value) and len(value) == count
