"""What `stats` and the report find out beyond the moments: quantiles, probabilities and pairs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from sgtransform import checks
from sgtransform.errors import InputError
from sgtransform.outputs import Outputs
from sgtransform.surrogate import sampling
from sgtransform.surrogate.sampling import Sampled
from sgtransform.surrogate.surrogate import Expansion
from sgtransform.text import name_key

QUANTILES = (0.025, 0.5, 0.975)
_MOST_PAIRS, _MOST_PAIRED, _PAIR_NUMBERS = 100, 64, 2**22


class Limit(NamedTuple):
    """`side` is "above" or "below". It holds for the outputs in `span`."""

    side: str
    value: float
    span: slice

    @classmethod
    def parse(cls, side: str, given: str, outputs: Outputs) -> "Limit":
        """From `3.5`, or `name=3.5` for one quantity."""
        name, _, number = given.rpartition("=")
        try:
            value = checks.real(f"--{side}", float(number))
        except ValueError:
            raise InputError(f"--{side} is {given!r}. Write it like 3.5 or stress=3.5.") from None
        if not name:
            return cls(side, value, slice(0, outputs.count))
        keys = list(map(name_key, outputs.quantities))
        return cls(
            side, value, outputs.span(keys.index(checks.choice("output", name_key(name), keys)))
        )


class Chance(NamedTuple):
    """`shift` is how far the probability moves if the limit moves by the surrogate's error."""

    limit: Limit
    sampled: Sampled
    shift: np.ndarray


@dataclass(frozen=True, eq=False)
class Answers:
    """Without `levels` and `limits`, nothing is sampled."""

    surrogate: Expansion
    levels: Sequence[float] = ()
    limits: Sequence[Limit] = ()
    samples: int | None = None

    @cached_property
    def error(self) -> np.ndarray:
        """The estimate, held near what was measured. NaN if neither is at hand."""
        surrogate, measured = self.surrogate, self.surrogate.account.measured
        error = surrogate.error if surrogate.is_cheap("error") else surrogate.variance * np.nan
        if measured:
            error = np.fmax(error, measured.error)
            error = error if surrogate.grid.is_local else np.minimum(error, measured.bound())
        return np.asarray(np.maximum(error, surrogate.rounding()))

    @cached_property
    def quantiles(self) -> Sampled | None:
        if not self.levels or self.surrogate.dtype.kind == "c":
            return None
        return sampling.quantile(self.surrogate, self.levels, samples=self.samples)

    @cached_property
    def chances(self) -> list[Chance]:
        found = []
        for limit in self.limits:
            some, error = self.surrogate.some(limit.span), np.nan_to_num(self.error[limit.span])
            moved = limit.value + np.outer([-1, 1], error)
            ask: Any = partial(sampling.probability, some)
            sampled = ask(**{limit.side: limit.value}, seed=0, samples=self.samples)
            ends = ask(**{limit.side: moved}, seed=0, samples=min(sampled.samples, 2**18))
            found.append(Chance(limit, sampled, np.ptp(ends.value, axis=0) / 2))
        return found

    @cached_property
    def pairs(self) -> tuple[list[tuple[int, int]], np.ndarray]:
        """The leading pairs of inputs, and the variance of each: `[pair, output]`."""
        surrogate = self.surrogate
        first, total = map(np.nan_to_num, surrogate.sobol())
        most = min(max(int((_PAIR_NUMBERS / surrogate.outputs.count) ** 0.5), 2), _MOST_PAIRED)
        inputs = np.sort(np.argsort((first - total).sum(axis=1), kind="stable")[:most])
        rows, columns = np.triu_indices(len(inputs), 1)
        variances = surrogate.pair_variances(inputs)[rows, columns]
        sizes = np.nan_to_num(surrogate.shares(variances)).sum(axis=1)
        order = np.argsort(-sizes.round(12), kind="stable")[:_MOST_PAIRS]
        pairs = zip(inputs[rows[order]].tolist(), inputs[columns[order]].tolist(), strict=True)
        return list(pairs), variances[order]

    @property
    def doubts(self) -> list[str]:
        sampled = [self.quantiles, *(chance.sampled for chance in self.chances)]
        return [found.doubt for found in sampled if found and found.doubt]
