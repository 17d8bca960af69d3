"""When refinement stops, what it says of its error, and how it keeps workers busy."""

import heapq
import itertools
import warnings

import numpy as np
import pytest
import scipy.stats
from published_functions import HELD_BACK, TUNING, Case, cube
from refinement_quality import Truth, failing

import sgtransform as sg
from sgtransform.refinement.frontier import Frontier
from sgtransform.refinement.steering import Goal, Steering
from sgtransform.surrogate import fitting

CASES = TUNING | HELD_BACK


def steer(case, goal, workers=1):
    """Runs take from 1 to 10 units of a simulated clock. Gives the share of it spent working."""
    refinement, rng = sg.Refinement(case.axes), np.random.default_rng(0)
    search, running, order = refinement.__record__, [], itertools.count()
    steering, now, work = Steering(search, goal), 0, 0
    while True:
        for key in steering.next(workers - len(running)):
            work += (duration := rng.uniform(1, 10))
            heapq.heappush(running, (now + duration, next(order), key))
        if not running:
            return refinement, steering, work / workers / now
        now, _, key = heapq.heappop(running)
        [value] = case.model(search.points([key]))
        search.record(key, value if np.isfinite(value).all() else None)


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.smooth])
def test_a_tolerance_is_met_within_three_times_the_runs_it_needs(name):
    refinement, truth = sg.Refinement(CASES[name].axes), Truth(CASES[name], 4000)
    found = refinement.run(CASES[name].model, relative_tolerance=0.01)
    errors = truth.errors_on_the_way(found)
    assert errors[-1] == pytest.approx(truth.error(found))
    assert errors[-1] <= 0.01 * truth.std
    assert refinement.evaluations <= 3 * (1 + np.argmax(errors <= 0.01 * truth.std))
    assert 0.5 < found.error / errors[-1] < 10


@pytest.mark.parametrize("name", ["borehole", "Genz oscillatory", "wing weight"])
def test_failed_runs_are_filled_and_cost_little(name):
    case, truth = CASES[name], Truth(CASES[name], 2000)
    errors = []
    for draw in range(3):
        refinement, *_ = steer(Case(failing(case.model, draw), case.axes), Goal(None, None, 150))
        found = refinement.surrogate()
        assert np.array_equal(found.grid.points()[found.filled], refinement.failed)
        errors.append(truth.error(found))
    assert np.median(errors) < 2 * truth.error(steer(case, Goal(None, None, 150))[0].surrogate())


def test_ishigami_is_found_although_it_vanishes_at_the_first_nodes():
    found = sg.Refinement(CASES["Ishigami"].axes).run(CASES["Ishigami"].model, budget=120)
    exact = 7**2 / 8 + 0.1 * np.pi**4 / 5 + 0.01 * np.pi**8 / 18 + 0.5
    assert found.variance == pytest.approx(exact, rel=1e-5)


def test_no_bump_on_the_square_is_taken_for_zero():
    for centre in itertools.product(np.linspace(0.16, 0.84, 7), repeat=2):

        def bump(x, centre=centre):
            return np.maximum(1 - ((x - centre) ** 2).sum(axis=1) / 0.16**2, 0) ** 3

        refinement, steering, _ = steer(Case(bump, cube(2)), Goal(1e-3, None, 100), workers=16)
        assert (refinement.evaluations, steering.met) == (100, False)


def test_outputs_count_alike_whatever_their_units():
    def model(x):
        return np.c_[np.exp(2 * x[:, 0] + x[:, 1]), 1e-12 * np.cos(3 * x[:, 2] + x[:, 3])]

    refinement, x = sg.Refinement(cube(4)), np.random.default_rng(0).random((2000, 4))
    found = refinement.run(model, relative_tolerance=1e-5)
    assert ((found(x) - model(x)).std(axis=0) < 1e-5 * model(x).std(axis=0)).all()
    assert refinement.evaluations < 250


def test_a_tighter_tolerance_goes_on_from_the_file(tmp_path):
    case, asked = CASES["OTL circuit"], []

    def model(x):
        asked.extend(map(tuple, x))
        return case.model(x)

    first = sg.Refinement(case.axes).run(model, tolerance=1e-2, checkpoint=tmp_path / "state.npz")
    resumed = sg.Refinement.load(tmp_path / "state.npz", case.axes)
    assert repr(resumed.surrogate()) == repr(first)
    found = resumed.run(model, tolerance=1e-3)
    assert Truth(case, 2000).error(found) < 1e-3 < Truth(case, 2000).error(first)
    assert len(set(asked)) == resumed.evaluations


def test_check_points_are_told_like_any_others():
    refinement, model = sg.Refinement(cube(2)), CASES["Lim"].model
    steering = Steering(refinement.__record__, Goal(1e-3, None, None))
    while steering.next(steering.batch()):
        points = refinement.pending[::-1]
        refinement.tell(points.round(4), model(points))
    assert steering.met
    assert "estimated" in steering.summary()
    assert "measured at" in steering.summary()
    assert Truth(CASES["Lim"], 2000).error(refinement.surrogate()) < 1e-3


def test_check_points_weigh_the_tails_as_the_inputs_do():
    """A constant surrogate misses x^4 by the root of E x^8 = 105."""
    search = sg.Refinement([sg.Axis.normal()]).__record__
    for key in search.choose(1) + search.choose_checks(128):
        search.record(key, search.points([key])[0] ** 4)
    assert search.surrogate().account.measured.error == pytest.approx(105**0.5, rel=0.05)


@pytest.mark.parametrize("name", ["Franke", "borehole"])
def test_eight_workers_are_kept_busy(name):
    _, steering, busy = steer(CASES[name], Goal(None, 1e-3, None), workers=8)
    assert steering.met
    assert busy > 0.9


@pytest.mark.parametrize("workers", [1, 8, 1000])
def test_the_budget_bounds_all_points_started(workers):
    refinement, steering, _ = steer(CASES["piston"], Goal(1e-9, None, 200), workers)
    assert refinement.evaluations == 200 > refinement.surrogate().grid.size
    with pytest.warns(sg.SGTransformWarning, match="Raise the budget"):
        steering.conclude()


def test_a_model_that_mostly_fails_is_given_up():
    case = Case(lambda x: np.where(x[:, :2].sum(axis=1) < 0.6, np.exp(x.sum(1)), np.nan), cube(4))
    refinement, steering, _ = steer(case, Goal(1e-9, None, None))
    with warnings.catch_warnings(record=True, action="always") as caught:
        steering.conclude()
    assert any("gave up" in str(warning.message) for warning in caught)
    assert refinement.evaluations == 100


def test_the_work_grows_as_the_runs_do(monkeypatch):
    """Terms in all fits and resizings together, for each run."""
    work, of_runs, resize = [], fitting.of_runs, Frontier.resize
    monkeypatch.setattr(fitting, "of_runs", lambda r, f: work.append(r.grid.size) or of_runs(r, f))
    monkeypatch.setattr(Frontier, "resize", lambda f, s: work.append(len(s)) or resize(f, s))
    case = Case(failing(CASES["piston"].model, 0), CASES["piston"].axes)
    for runs in (150, 600):
        work.clear()
        steer(case, Goal(None, 1e-9, runs), workers=8)
        assert runs < sum(work) < 50 * runs


@pytest.mark.parametrize(("pumps", "others"), [(2, 1), (3, 2), (2, 20)])
@pytest.mark.parametrize("p", [0.001, 0.05, 0.2])
def test_rare_values_that_only_matter_together_are_found(p, pumps, others):
    def model(x):
        return np.exp(x[:, -1]) + x[:, :pumps].prod(axis=1) / p**pumps

    pump = sg.Axis.from_distribution(scipy.stats.bernoulli(p))
    refinement = sg.Refinement([pump] * pumps + [sg.Axis.uniform(0, 1)] * others)
    np.testing.assert_allclose(refinement.run(model, tolerance=1e-3).mean, np.e, rtol=1e-3)


@pytest.mark.parametrize(
    ("law", "dim", "model"),
    [
        (scipy.stats.bernoulli(0.02), 10, lambda x: 1.0 * (x.sum(axis=1) >= 3)),
        (scipy.stats.bernoulli(0.1), 8, lambda x: 1.0 * (x.sum(axis=1) >= 4)),
        (scipy.stats.bernoulli(0.5), 6, lambda x: x.sum(axis=1) + 3 * x.prod(axis=1)),
        (scipy.stats.binom(3, 0.3), 3, lambda x: x.max(axis=1)),
    ],
)
@pytest.mark.parametrize("workers", [1, 4])
def test_on_discrete_inputs_every_run_is_a_new_state(law, dim, model, workers, tmp_path):
    axis, runs, file = sg.Axis.from_distribution(law), [], tmp_path / "state.npz"
    states = np.argwhere(np.ones((int(law.support()[1]) + 1,) * dim))

    def logged(x):
        runs.extend(map(tuple, x))
        return model(x)

    refinement = sg.Refinement(axis, dim=dim)
    for tolerance in (0.05, 0.02):
        found = refinement.run(logged, tolerance=tolerance, workers=workers)
        assert law.pmf(states).prod(axis=1) @ (found(states) - model(states)) ** 2 < tolerance**2
        assert refinement.evaluations == len(set(runs))
        refinement.save(file)
        refinement.save(file)
        refinement = sg.Refinement.load(file, axis)
    assert len(runs) - len(set(runs)) <= 6  # For the checks that it runs alike alone.


@pytest.mark.parametrize(("pumps", "together"), [(13, 2), (8, 3)])
def test_any_pair_or_triple_of_so_many_rare_values_is_found(pumps, together):
    refinement = sg.Refinement(sg.Axis.from_distribution(scipy.stats.bernoulli(0.01)), dim=pumps)
    found = refinement.run(lambda x: x[:, -together:].prod(axis=1) * 100**together, tolerance=1)
    np.testing.assert_allclose(found.mean, 1)
