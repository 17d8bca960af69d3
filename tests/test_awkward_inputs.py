"""Labels, masks, and models and distributions that are not quite what was asked for."""

import os
import pickle

import dask.array
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import sgtransform as sg

AXES = [sg.Axis.uniform(0, 1, name=name) for name in "ab"]
GRID = sg.SparseGrid(AXES, 3)
VALUES = GRID.points() @ [1, 10]
FRAME = pd.DataFrame({"b": [0.9], "a": [0.1]})


@pytest.mark.parametrize(
    "x",
    [
        FRAME,
        FRAME.assign(case="first").rename(columns={"a": "A [m]"}),
        FRAME.convert_dtypes(),
        FRAME.iloc[0],
        list(FRAME.itertuples()),
        FRAME.to_dict("list"),
        FRAME.to_dict("records"),
        FRAME.to_records(index=False),
        pa.Table.from_pandas(FRAME),
        pd.DataFrame([[0.1, 0.9]]),
    ],
)
def test_points_are_matched_by_their_labels(x):
    assert_allclose(GRID.fit(VALUES)(x), 9.1)
    assert_allclose(GRID.interpolation_weights(x) @ VALUES, 9.1)


def test_labels_count_wherever_points_are_taken():
    def turned(rows):
        return pd.DataFrame(rows[:, ::-1], columns=["b", "a"])

    wider = [AXES[0], sg.Axis.uniform(0, 2, name="b")]
    points = sg.SparseGrid(wider, 2).points()
    assert_allclose(sg.SparseGrid.from_points(wider, turned(points)).points(), points)
    indices = GRID.indices()
    assert_allclose(sg.SparseGrid.from_indices(AXES, turned(indices)).indices(), indices)
    assert GRID.position(turned(indices)).tolist() == list(range(GRID.size))
    refinement = sg.Refinement(wider)
    for step in (1, -1, 1):
        asked = refinement.ask(4)
        values = pd.DataFrame({"f": asked @ [1, 10], "g": 7.0})
        refinement.tell(turned(asked), values.iloc[:, ::step])
    assert_allclose(refinement.surrogate()(FRAME), [[9.1, 7]])


def test_labels_that_do_not_fit():
    surrogate = GRID.fit(VALUES)
    with pytest.raises(sg.SGTransformError, match="has the columns 'b', 'c', and needs 'a', 'b'"):
        surrogate(FRAME.rename(columns={"a": "c"}))
    with pytest.warns(sg.SGTransformWarning, match="taken in order"):
        assert_allclose(surrogate(FRAME.set_axis(["p", "q"], axis=1)), 1.9)
    unnamed = sg.SparseGrid(sg.Axis.uniform(0, 1), 3, dim=2).fit(VALUES)
    assert_allclose(unnamed(FRAME.set_axis(["x0", "x1"], axis=1)), 1.9)
    assert_allclose(unnamed(FRAME.set_axis(["x2", "x1"], axis=1)), 9.1)


def test_values_that_pandas_has_in_another_order():
    shuffled = pd.Series(VALUES).sample(frac=1, random_state=0)
    with pytest.warns(sg.SGTransformWarning, match="sort_index"):
        GRID.fit(shuffled)
    assert_allclose(GRID.fit(shuffled.sort_index()).mean, 5.5)


MASKED = np.ma.array(np.c_[VALUES, VALUES], mask=np.c_[np.arange(10), np.arange(10)] == 3)


@pytest.mark.parametrize(
    "values",
    [
        MASKED,
        list(MASKED),
        list(MASKED[:, 0]),
        MASKED.tolist(),
        dask.array.from_array(MASKED, 4),
        pd.DataFrame(MASKED).convert_dtypes(),
    ],
    ids=["array", "rows", "numbers", "None", "Dask", "nullable"],
)
def test_a_masked_value_is_refused_by_its_row(values, tmp_path):
    for use in (GRID.fit, GRID.transform, lambda v: sg.Store.from_array(GRID, v, tmp_path / "s")):
        with pytest.raises(sg.SGTransformError, match="row 3, "):
            use(values)
    with pytest.raises(sg.SGTransformError, match="row 3, "):
        GRID.fit(lambda x: values)
    if np.ndim(values[:1]) == 2:
        with pytest.raises(sg.SGTransformError, match="Row 3 "):
            GRID.fit(VALUES)(values)


@pytest.mark.parametrize(
    "model",
    [
        lambda x: np.full(len(x), x[0, 0] + 10 * x[0, 1]),
        lambda x: x[0, 0] + 10 * x[:, 1],
        lambda x: x[:, 0] + 10 * x[0, 1],
    ],
)
@pytest.mark.parametrize("level", [3, 4, 8])
def test_a_model_that_reads_only_the_first_row(model, level, tmp_path):
    grid = sg.SparseGrid(AXES, level)
    with pytest.raises(sg.SGTransformError, match="in a batch than alone"):
        grid.fit(model)
    try:
        variance = sg.Store.sample(grid, model, tmp_path / "s").surrogate().variance
    except sg.SGTransformError as error:
        variance = 101 / 12 * ("in a batch than alone" in str(error))
    assert_allclose(variance, 101 / 12)


def test_a_sound_model_with_equal_values_costs_two_more_runs_at_most():
    asked = []
    assert_allclose(GRID.fit(lambda x: asked.extend(x) or x[:, 0]).mean, 0.5)
    assert len(asked) <= GRID.size + 2


@pytest.mark.parametrize(
    "model",
    [
        lambda x: None if (x == [0, 0.5]).all(axis=1).any() else x,
        lambda x: [None if (a, b) == (0, 0.5) else a + b for a, b in x],
        lambda x: [None if (a, b) == (0, 0.5) else [a, b] for a, b in x],
    ],
)
def test_none_fails_its_point_alone(model, tmp_path):
    with pytest.raises(sg.SGTransformError, match=r"at 1 of 10 points:\n.*\(0, 0.5\)"):
        sg.Store.sample(GRID, model, tmp_path / "s")


def test_a_periodic_distribution_is_taken_over_one_turn():
    grid = sg.SparseGrid([sg.Axis.from_distribution(stats.vonmises(3, loc=1))], 16)
    mean = grid.fit(lambda x: np.cos(x[:, 0] - 1)).mean
    assert_allclose(mean, special.i1(3) / special.i0(3), rtol=1e-8)


def test_a_density_with_no_end_to_its_mass_is_refused():
    class Periodic(type(stats.vonmises)):
        pass

    with pytest.raises(sg.SGTransformError, match="does not integrate to 1"):
        sg.Axis.from_distribution(Periodic(name="turns")(3))


@pytest.mark.parametrize("samples", [np.linspace(0, 1, 500), [0.123456789] * 500])
def test_samples_are_no_distribution(samples):
    with pytest.raises(sg.SGTransformError, match=r"^.{,250}$") as caught:
        sg.Axis.from_distribution(samples)
    assert "Axis.from_samples" in str(caught.value)
    with pytest.raises(sg.SGTransformError, match=r"^.{,250}$"):
        sg.Axis.normal(samples)


@pytest.mark.parametrize("index", [[20] * 20, [1] * 40])
def test_too_large_a_closure_is_refused_at_once(index):
    with pytest.raises(sg.SGTransformError, match="the limit for one that must be listed"):
        sg.SparseGrid.from_indices(sg.Axis.uniform(), [index], close=True)


def test_lambdas_in_an_axis_can_be_pickled():
    axes = [
        sg.Axis.uniform(growth=lambda level: 2 * level + 1),
        sg.Axis.custom(lambda x, n: np.vander(x, n, increasing=True), [0, 1, -1]),
    ]
    surrogate = sg.SparseGrid(axes, 2).fit(lambda x: x[:, 0] ** 3 + x[:, 1])
    again = pickle.loads(pickle.dumps(surrogate))
    assert_allclose(again([0.5, 0.25]), 0.375)
    assert sg.SparseGrid(again.grid.axes[:1], 5).size == 11


def test_numba_without_its_compiler_is_named(cli):
    done = cli("info", "anything", status=1, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert "NUMBA_DISABLE_JIT is set" in done.stderr
