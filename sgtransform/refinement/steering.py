"""Which runs to start next, and when to stop.

The terms give an estimate of the error, which cannot see what vanishes on the grid. So a tolerance
must also hold at random check points. Both are looked at again only when the runs have grown by a
share, which keeps the work of all the fits in proportion to that of the last.
"""

import warnings

import numpy as np

from sgtransform import checks
from sgtransform.axes.bases import require_positive
from sgtransform.axes.rules import MOST_NODES
from sgtransform.errors import InputError, SGTransformWarning
from sgtransform.refinement import estimate
from sgtransform.refinement.search import Key, Search
from sgtransform.runs import calls
from sgtransform.surrogate.surrogate import Expansion

_GROWTH, _FEWEST_CHECKS, _MOST_CHECKS = 1.05, 8, 128
# A model that seems constant, or to be matched exactly, may do all its work between the points.
_CHECKS_IF_CONSTANT, _CHECKS_IF_EXACT = 64, 32
_AHEAD, _FEWEST_TO_GIVE_UP = 64, 100


class Goal:
    """With both tolerances, an output must meet the wider one."""

    def __init__(
        self, tolerance: float | None, relative_tolerance: float | None, budget: int | None
    ) -> None:
        self.has_tolerance = tolerance is not None or relative_tolerance is not None
        if not self.has_tolerance and budget is None:
            raise InputError(
                "Give a tolerance, a relative_tolerance or a budget, so that refinement can end."
            )
        self.tolerance = _positive("tolerance", tolerance)
        self.relative_tolerance = _positive("relative_tolerance", relative_tolerance)
        self.budget = None if budget is None else checks.integer("budget", budget, least=1)

    def allowed(self, surrogate: Expansion) -> np.ndarray:
        """The error that each output may have. Rounding sets a floor."""
        std = surrogate.variance**0.5
        floor = surrogate.rounding() + 100 * float(np.finfo(surrogate.dtype).eps) * std
        asked = np.maximum((self.relative_tolerance or 0) * std, self.tolerance or 0)
        return np.asarray(np.maximum(asked, floor))


class Steering:
    """`repeats` counts the runs at points that had been run before. They use up budget too."""

    def __init__(self, search: Search, goal: Goal) -> None:
        if goal.has_tolerance and not search.has_measure:
            raise InputError(
                "A tolerance needs a probability distribution on every axis. Give a budget."
            )
        self._search, self._goal, self.repeats = search, goal, 0
        self._met, self._checks_wanted = False, 0
        self._at_floor = False  # Whether the finest hats are too wide for the tolerance.
        self._only_checks = False  # Whether nothing but more check points is lacking.
        # The search's counts of changes and of runs when it was last judged.
        self._judged, self._judged_runs = -1, 0

    @property
    def met(self) -> bool:
        """Whether there is a tolerance, and the runs so far show it to be met."""
        self._review()
        return self._met

    def next(self, count: int) -> list[Key]:
        """Up to `count` new runs. None means: wait for those that are out, or else stop."""
        chosen = self._choose(count)
        if count > 0 and not chosen and not self._search.waiting:
            self._review(last=True)
            chosen = self._choose(count)
        return chosen

    def batch(self) -> int:
        """How many points to ask for in one round trip."""
        return max(len(self._search.frontier.seed), self._search.evaluations // 4, 16)

    def conclude(self, cause: BaseException | None = None, listing: str = ".failed") -> Expansion:
        """The surrogate, with warnings. `cause` is the first exception that the model raised."""
        search = self._search
        surrogate = search.surrogate()
        self._review(last=True)
        for problem in self._problems(
            f" It raised {calls.reason(cause)}." if cause else "", listing
        ):
            warnings.warn(problem, SGTransformWarning, stacklevel=3)
        return surrogate

    def summary(self) -> str:
        search, failed = self._search, len(self._search.failed_keys)
        lines = [f"{search.evaluations:,} runs" + f", of which {failed:,} failed" * bool(failed)]
        if self.repeats:
            lines[0] += f", and {self.repeats:,} made again"
        if search.has_surrogate and search.has_measure:
            self._review(last=True)
            lines.append(_errors(search.surrogate()))
        if self._met:
            lines.append("The tolerance is met")
        elif self._room <= 0 and not search.waiting:
            lines.append(
                "The budget is spent" + " short of the tolerance" * self._goal.has_tolerance
            )
        elif self._at_floor:
            lines.append("The tolerance is out of reach")
        elif self._goal.has_tolerance:
            lines.append("The tolerance is not yet met")
        return ". ".join(lines) + "."

    @property
    def _room(self) -> float:
        budget = np.inf if self._goal.budget is None else self._goal.budget
        return budget - self._search.started - self.repeats

    @property
    def _hopeless(self) -> bool:
        """Nothing else would end a search in which most runs fail."""
        runs, failed = self._search.evaluations, len(self._search.frontier.failures)
        return self._goal.budget is None and runs >= _FEWEST_TO_GIVE_UP and 2 * failed > runs

    def _choose(self, count: int) -> list[Key]:
        search, count = self._search, int(min(count, self._room))
        if self.met or count <= 0 or self._hopeless or self._at_floor:
            return []
        chosen = search.choose_checks(min(count, self._checks_wanted - len(search.checks.open)))
        if self._only_checks and (chosen or search.waiting):
            return chosen
        chosen += search.choose(count - len(chosen))
        # Idle workers may run ahead of the answers, but not so far that the search is no search.
        ahead = max(_AHEAD, search.evaluations // 2) - len(search.waiting)
        return chosen + search.choose_ahead(min(count - len(chosen), ahead))

    def _review(self, last: bool = False) -> None:
        search = self._search
        if search.changes == self._judged or not search.has_surrogate:
            return
        checked = self._only_checks and search.checks.answered >= self._checks_wanted
        settling = checked or (self._met and not search.waiting)
        if last or settling or search.evaluations >= _GROWTH * self._judged_runs:
            self._judged, self._judged_runs = search.changes, search.evaluations
            self._met = self._judge()

    def _judge(self) -> bool:
        search, goal = self._search, self._goal
        if not goal.has_tolerance:
            return False
        surrogate = search.surrogate()
        allowed = goal.allowed(surrogate)
        if goal.relative_tolerance:
            search.weigh(1 / np.where(allowed > 0, allowed, allowed.max() or 1))
        suggested, measured = estimate.from_terms(surrogate), surrogate.account.measured
        short = surrogate.error > allowed
        floor = estimate.floor(surrogate)
        self._at_floor = bool((floor > 0.95 * np.maximum(allowed, suggested)).any())
        # Where the check points show far more than the terms do, the terms are no guide.
        blind = measured is not None and (short & (measured.error > 3 * suggested)).any()
        search.frontier.exploring = bool(blind)
        within = not short.any() and surrogate.grid.size > surrogate.grid.dim
        within &= all(index in search.frontier.settled for index in search.frontier.rare)
        most, answered = search.checks.most(search.grid_points), search.checks.answered
        wanted = self._checks_for(surrogate, allowed, suggested, within)
        self._checks_wanted = wanted = int(most) if most <= wanted * (1 + within) else wanted
        # Once all are started, the slowest quarter need not be waited for.
        share = 0.75 if len(search.checks.open) >= wanted else 1
        enough = max(share * wanted, min(_FEWEST_CHECKS, most))
        self._only_checks = within and answered < enough
        # If the model fails at most check points, at least the seed must be there.
        seen = not search.frontier.seed or 2 * (measured.runs if measured else 0) >= answered
        return within and answered >= enough and seen

    def _checks_for(
        self, surrogate: Expansion, allowed: np.ndarray, suggested: np.ndarray, within: bool
    ) -> int:
        grid, measured = surrogate.grid, surrogate.account.measured
        count = min(max(_FEWEST_CHECKS, grid.size // 8), _MOST_CHECKS)
        if not within:
            affordable = (self._goal.budget or np.inf) >= 4 * count
            return count if affordable and grid.size > grid.dim else 0
        if measured and (surrogate.variance**0.5 <= allowed).any():
            return max(count, _CHECKS_IF_CONSTANT)
        if measured and (np.minimum(measured.error, suggested) <= 1e-3 * allowed).all():
            return max(count, _CHECKS_IF_EXACT)
        return count

    def _problems(self, cause: str, listing: str) -> list[str]:
        search, problems = self._search, []
        if search.frontier.failures:
            problems.append(
                f"The model failed at {len(search.failed_keys):,} of {search.evaluations:,} "
                f"points, listed in {listing}. Their values were filled from the others.{cause}"
            )
        if (failed := len(search.checks.failed)) > (count := len(search.checks.open)) / 4:
            problems.append(
                f"The model failed at {failed} of the {count} random points that "
                f"check the tolerance, so the result may be far off.{cause} Repair it, or narrow "
                "the axes."
            )
        if self._hopeless and not self._met:
            problems.append(
                "Refinement gave up, since most runs fail. Repair the model, or narrow the axes."
            )
        elif self._at_floor and not self._met:
            problems.append(
                f"The tolerance is out of reach: a hat axis has at most {MOST_NODES:,} nodes, and "
                "none closer than a billionth of its range. Widen the tolerance, use polynomials "
                "for a smooth input, or split the range at a jump."
            )
        elif self._goal.has_tolerance and not self._met:
            problems.append(
                "Refinement ended before the tolerance was shown to be met. Raise the budget."
            )
        return problems


def _positive(name: str, value: float | None) -> float | None:
    if value is not None:
        require_positive(name, value := checks.real(name, value))
    return value


def _errors(surrogate: Expansion) -> str:
    """Of the output whose error is the largest share of its std."""
    std, measured = surrogate.variance**0.5, surrogate.account.measured
    shares = surrogate.error / np.where(
        std > surrogate.rounding(), std, np.inf if np.isfinite(surrogate.error).all() else 1
    )
    worst = int(shares.argmax())
    line = f"RMS error of {surrogate.outputs.labels[worst]}: {surrogate.error[worst]:.1e} estimated"
    if measured:
        line += f", {measured.error[worst]:.1e} measured at {measured.runs} random points"
    return f"{line}, beside a std of {std[worst]:.1e}"
