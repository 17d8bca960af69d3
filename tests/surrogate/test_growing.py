import warnings

import numpy as np
import pytest

import sgtransform as sg

from oracles import assert_close

AXIS = sg.Axis.uniform()


def smooth(x):
    return np.exp(x @ 0.5 ** np.arange(x.shape[1]))


class Counted:
    def __init__(self):
        self.points = []

    def __call__(self, x):
        self.points += x.tolist()
        return smooth(x)


@pytest.mark.parametrize("old", [{"level": 4}, {"level": 9, "weights": [1, 2, 3, 2**0.5]}])
def test_a_larger_grid_runs_only_its_new_points(old, tmp_path):
    before, after = sg.SparseGrid(AXIS, dim=4, **old), sg.SparseGrid(AXIS, 7, dim=4)
    new = set(map(tuple, after.points())) - set(map(tuple, before.points()))
    model = Counted()
    coarse = before.fit(model)
    model.points.clear()
    grown = after.fit(model, reuse=coarse)
    assert sorted(map(tuple, model.points)) == sorted(new)
    assert_close(grown.coefficients, after.transform(smooth(after.points()), "original"))

    model, stored = Counted(), sg.Store.sample(before, smooth, tmp_path / "before")
    store = sg.Store.sample(after, model, tmp_path / "after", reuse=stored, memory="4KiB")
    assert new <= set(map(tuple, model.points))
    assert len(model.points) <= len(new) + (6 if "weights" in old else 3)
    assert_close(store.read(), smooth(after.points()), 1e-15)


def test_values_of_another_model_are_not_reused(tmp_path):
    before, after = sg.SparseGrid(AXIS, 2, dim=2), sg.SparseGrid(AXIS, 3, dim=2)
    with pytest.raises(ValueError, match="another value"):
        after.fit(lambda x: smooth(x) + 1, reuse=before.fit(smooth))
    stored = sg.Store.sample(before, smooth, tmp_path / "before")
    with pytest.raises(ValueError, match="another value"):
        sg.Store.sample(after, lambda x: smooth(x) + 1, tmp_path / "after", reuse=stored)


def test_values_on_other_nodes_are_not_reused():
    old = sg.SparseGrid(sg.Axis.uniform(0, 1), 2, dim=2).fit(smooth)
    with pytest.raises(ValueError, match="Axis 0: reuse has other nodes"):
        sg.SparseGrid(AXIS, 3, dim=2).fit(smooth, reuse=old)


def rms_error(surrogate, model, dim):
    x = np.random.default_rng(0).uniform(-1, 1, (20_000, dim))
    return np.sqrt(np.mean((surrogate(x) - model(x)) ** 2))


def test_fifty_inputs_at_least_as_well_as_dali3():
    g = 1 / np.arange(1, 51) ** 2

    def model(x):
        return 1 / (1 + x @ (g / (2 * g.sum())))

    surrogate = sg.Refinement(AXIS, dim=50).run(model, budget=1036)
    assert surrogate.grid.size == 1036
    assert rms_error(surrogate, model, 50) < 3.4e-4


@pytest.mark.parametrize(
    "model",
    [
        smooth,
        lambda x: np.sin(np.pi * x[:, 0]) * x[:, 2] ** 4,
        lambda x: x[:, 0] * x[:, 1],
        lambda x: np.cos(x).prod(axis=1),
    ],
)
def test_a_tolerance_is_met(model):
    refinement = sg.Refinement(AXIS, dim=3)
    assert rms_error(refinement.run(model, tolerance=1e-6, budget=2000), model, 3) < 1e-6
    assert refinement.evaluations < 1000


def test_a_term_that_vanishes_at_the_first_points_is_found():
    refinement = sg.Refinement(sg.Axis.normal(), dim=13)
    with pytest.warns(sg.SGTransformWarning, match="before the tolerance"):
        refinement.run(lambda x: x[:, 0] + x[:, 5] * x[:, 7], tolerance=1e-4, budget=30)
    with warnings.catch_warnings(action="ignore"):
        found = refinement.run(lambda x: x[:, 0] + x[:, 5] * x[:, 7], tolerance=1e-4, budget=300)
    assert found.variance == pytest.approx(2)


def test_answers_in_any_order_with_failures_and_a_restart(tmp_path):
    refinement, rng, seen = sg.Refinement(AXIS, dim=3), np.random.default_rng(0), []
    for _ in range(12):
        seen += refinement.ask(20).tolist()
        points = rng.permutation(refinement.pending)[: 1 + 2 * len(refinement.pending) // 3]
        broken = (points[:, 1] == -1) & (points[:, 2] == 1)
        refinement.tell(
            np.char.mod("%.6g", points).astype(float), np.where(broken, np.nan, smooth(points))
        )
        refinement.save(tmp_path / "state.npz")
        pending, refinement = refinement.pending, sg.Refinement.load(tmp_path / "state.npz", AXIS)
        np.testing.assert_array_equal(refinement.pending, pending)
    assert len(set(map(tuple, seen))) == len(seen)
    assert [0, -1, 1] in refinement.failed.tolist()
    filled = refinement.surrogate()
    assert [0, -1, 1] in filled.grid.points()[filled.filled].tolist()
    for points in (refinement.failed, refinement.pending):
        refinement.tell(points, smooth(points))
    surrogate = refinement.surrogate()
    assert (surrogate.grid.size, len(surrogate.filled)) == (len(seen), 0)
    assert_close(surrogate(seen), smooth(np.array(seen)))


def test_the_driver_fills_where_a_model_raises(tmp_path):
    def model(x):
        if ((x[:, 0] == -1) & (x[:, 2] == -1)).any():
            raise ArithmeticError
        return smooth(x)

    with pytest.warns(sg.SGTransformWarning, match=r"failed at \d of \d+ points"):
        found = sg.Refinement(AXIS, dim=3).run(model, budget=80, checkpoint=tmp_path / "state.npz")
    failed = sg.Refinement.load(tmp_path / "state.npz", AXIS).failed
    assert (failed[:, [0, 2]] == -1).all()
    np.testing.assert_allclose(found(failed), smooth(failed), atol=0.01)
    with pytest.raises(FileExistsError, match=r"Refinement\.load"):
        sg.Refinement(AXIS, dim=3).run(smooth, budget=5, checkpoint=tmp_path / "state.npz")
    with pytest.raises(ValueError, match="other nodes"):
        sg.Refinement.load(tmp_path / "state.npz", sg.Axis.normal())


@pytest.mark.parametrize(("point", "message"), [([0.3, 0], "never asked for"), ([0, 0], "already")])
def test_a_wrong_answer_records_nothing(point, message):
    refinement = sg.Refinement(AXIS, dim=2)
    refinement.tell(refinement.ask(2)[:1], [1.0])
    with pytest.raises(ValueError, match=message):
        refinement.tell([[1, 0], point], [5.0, 6.0])
    assert refinement.evaluations == 1


@pytest.mark.parametrize("k", range(10))
def test_a_change_in_any_one_input_is_noticed(k, tmp_path):
    before, after = sg.SparseGrid(AXIS, 2, dim=10), sg.SparseGrid(AXIS, 3, dim=10)

    def changed(x):
        return smooth(x) + x[:, k] ** 2

    with pytest.raises(ValueError, match="another value"):
        after.fit(changed, reuse=before.fit(smooth))
    stored = sg.Store.sample(before, smooth, tmp_path / "before")
    with pytest.raises(ValueError, match="another value"):
        sg.Store.sample(after, changed, tmp_path / "after", reuse=stored)


def test_stored_axes_keep_their_levels(tmp_path):
    grid = sg.SparseGrid(sg.Axis.uniform(nodes="clenshaw-curtis"), 4, dim=2)
    grid.fit(smooth).save(tmp_path / "saved")
    axes = sg.Surrogate.load(tmp_path / "saved").grid.axes
    assert [sg.SparseGrid(axes, level).size for level in (3, 4)] == [29, 65]
    with pytest.raises(ValueError, match="ends at level 4"):
        sg.SparseGrid(axes, 5)


@pytest.mark.parametrize("fail", [lambda x: np.full(len(x), np.nan), lambda x: 1 / 0])
def test_a_model_that_fails_off_the_grid_does_not_pass_in_silence(fail):
    def model(x):
        return fail(x) if x.all(axis=1).any() else np.ones(len(x))

    with pytest.warns(sg.SGTransformWarning, match="failed at 8 of the 8 random points"):
        sg.Refinement(AXIS, dim=20).run(model, tolerance=1e-3)


def test_the_warning_gives_the_models_exception():
    with pytest.warns(sg.SGTransformWarning, match="ZeroDivisionError"):
        sg.Refinement(AXIS, dim=2).run(lambda x: 1 / 0 if x.any() else [1.0], budget=10)


def test_a_converged_refinement_resumes_with_no_run(tmp_path):
    sg.Refinement(AXIS, dim=3).run(smooth, tolerance=1e-5, checkpoint=tmp_path / "state.npz")
    model = Counted()
    sg.Refinement.load(tmp_path / "state.npz", AXIS).run(model, tolerance=1e-5)
    assert not model.points


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: sg.Refinement([sg.Axis.harmonic_oscillator()]).run(m, tolerance=1), "budget"),
        (lambda m: sg.Refinement([AXIS]).run(m, budget=9, checkpoint=True), "text or a Path"),
        (lambda m: sg.Refinement.load(AXIS, "state.npz"), "text or a Path"),
        (lambda m: sg.SparseGrid([AXIS], 1, norm=np.ones(2)).fit(m), "norm must be"),
        (lambda m: sg.SparseGrid([AXIS], 1, weights=np.ones(())).fit(m), "must be a list"),
        (lambda m: sg.Axis.custom(m, [0, 1]), r"basis\(x, n\)"),
        (lambda m: sg.Axis.uniform(1e6, 1e6 + 1, nodes=[1e6, 1e6 + 4]), "1000004, outside"),
    ],
)
def test_mistakes_cost_no_run(call, message):
    model = Counted()
    with pytest.raises(sg.SGTransformError, match=message):
        call(model)
    assert not model.points
