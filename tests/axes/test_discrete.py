"""Discrete distributions and measured samples, against sums over their values."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import sgtransform as sg

DATA = np.random.default_rng(0).lognormal(0, 0.5, 500)


def discrete(frozen, *nodes, **options):
    return sg.Axis.from_distribution(frozen, *nodes, **options)


def fit(axis, level, function):
    return sg.SparseGrid([axis], level).fit(lambda x: function(x[:, 0]))


@pytest.mark.parametrize(
    "frozen",
    [
        stats.poisson(3),
        stats.poisson(1e4),
        stats.poisson(0.01, loc=0.5),
        stats.binom(10, 0.3),
        stats.geom(0.1),
        stats.randint(0, 1000),
        stats.hypergeom(20, 7, 12),
        stats.skellam(2, 3),
        stats.rv_discrete(values=([0.1, 2.5, 7], [0.2, 0.7, 0.1]))(),
    ],
    ids=range(9),
)
def test_moments_from_nodes_among_the_values(frozen):
    surrogate = fit(discrete(frozen), 6, lambda x: np.c_[x, (x - frozen.mean()) ** 2])
    variance, kurtosis = frozen.stats("vk")
    assert_allclose(surrogate.mean, [frozen.mean(), variance], 1e-10)
    assert_allclose(surrogate.variance, [variance, (kurtosis + 2) * variance**2], 1e-9)
    assert (frozen.pmf(surrogate.grid.points()) > 0).all()


def test_a_generating_function_converges():
    surrogate = fit(discrete(stats.poisson(3)), 20, lambda x: 0.7**x)
    assert_allclose(
        [surrogate.mean, surrogate.variance], [np.exp(-0.9), np.exp(-1.53) - np.exp(-1.8)]
    )


@given(st.lists(st.integers(0, 9), min_size=2, max_size=20).filter(lambda data: len(set(data)) > 1))
def test_quantiles_give_each_sample_its_share(data):
    basis = sg.Axis.from_samples(data).__record__.basis
    assert basis.quantile((np.arange(len(data)) + 0.5) / len(data)).tolist() == sorted(data)
    assert basis.quantile(np.array([0.0, 1.0])).tolist() == [min(data), max(data)]


@pytest.mark.parametrize(("through", "level"), [(None, 60), ("log", 14)])
def test_statistics_are_those_over_the_samples(through, level):
    surrogate = fit(sg.Axis.from_samples(DATA, through=through), level, np.reciprocal)
    assert_allclose(
        [surrogate.mean, surrogate.variance], [np.mean(1 / DATA), np.var(1 / DATA)], 1e-9
    )
    assert np.isin(surrogate.grid.points(), DATA).all()


def test_the_first_nodes_are_no_outliers():
    data = np.random.default_rng(0).normal(size=20_000)
    assert np.abs(sg.SparseGrid([sg.Axis.from_samples(data)], 2).points()).max() < 2.5


def test_a_prediction_in_a_wide_gap_warns():
    axis, gap = sg.Axis.from_samples(DATA, name="k"), np.sort(DATA)[-2:].mean()
    assert_allclose(fit(axis, 8, np.sqrt)(gap), gap**0.5, 1e-2)
    high = fit(axis, 40, np.sqrt)
    assert_allclose(high(DATA), DATA**0.5, 1e-10)
    with pytest.warns(sg.SGTransformWarning, match="'k'.*none of its values.*lower the level"):
        high(gap)


@pytest.mark.parametrize(
    ("growth", "options"),
    [
        (None, {"level": 5000}),
        (None, {"level": 9, "norm": np.inf}),
        (None, {"level": 30, "norm": "hyperbolic"}),
        (None, {"level": 20, "costs": [range(9)] * 2}),
        ([1, 3, 9], {"level": 7}),
        (lambda level: 2**level, {"level": 40}),
    ],
)
def test_the_level_stops_where_the_values_do(growth, options):
    grid = sg.SparseGrid(discrete(stats.randint(0, 4), growth=growth), dim=2, **options)
    assert sorted(map(tuple, grid.points())) == list(itertools.product(range(4), repeat=2))


def test_refinement_runs_out():
    refinement = sg.Refinement([discrete(stats.binom(4, 0.3)), discrete(stats.bernoulli(0.5))])
    surrogate = refinement.run(lambda x: 2 ** x.sum(axis=1), budget=100)
    assert (surrogate.grid.size, len(refinement.ask())) == (10, 0)
    assert_allclose(surrogate.mean, 1.3**4 * 1.5)


@pytest.mark.parametrize("listed", [False, True])
def test_a_used_up_axis_leaves_room_as_far_as_the_grid_does(listed):
    def room(dim, level):
        coin = discrete(stats.bernoulli(0.5))
        grid = sg.SparseGrid(coin, level, dim=dim)
        grid = (sg.SparseGrid.from_indices(coin, grid.indices()) if listed else grid).__record__
        terms = grid.index_set.terms(0, grid.size)
        degrees = grid.indices().sum(axis=1)[terms.entries(0, grid.size)[0]]
        steps = np.minimum(grid.headroom.fibre_lengths(0, terms) - 2, 99)
        return set(zip(degrees.tolist(), steps.tolist(), strict=True)), grid.headroom.is_nil

    assert room(6, 3) == ({(1, 2), (2, 1), (3, 0)}, False)
    assert room(2, 2) == ({(1, 99), (2, 99)}, True)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: discrete(stats.poisson), "with its parameters set"),
        (lambda: discrete(stats.binom(3, 1.5)), "not valid"),
        (lambda: discrete(stats.bernoulli(1)), "only the value 1.*inside the model"),
        (lambda: discrete(stats.poisson(3), [3, 1.5]), "1.5 is not a value.*nearest is 1"),
        (lambda: discrete(stats.poisson(3), "clenshaw-curtis"), "leja"),
        (lambda: discrete(stats.poisson(3), through="log"), "down to 0"),
        (lambda: discrete(stats.poisson(3), through="normal"), "needs a continuous"),
        (
            lambda: sg.SparseGrid.from_indices([discrete(stats.bernoulli(0.5))], [[2]], close=True),
            "takes 2 values",
        ),
        (lambda: sg.Axis.from_samples([]), "no values"),
        (lambda: sg.Axis.from_samples([0.3, 0.1 + 0.2]), "only the value 0.3"),
        (lambda: sg.Axis.from_samples([1, 2, np.nan]), "position 2"),
        (lambda: sg.Axis.from_samples(np.ma.masked_equal([1, -9, 2], -9)), "mask"),
        (lambda: sg.Axis.from_samples(np.eye(3)), "single column"),
        (lambda: sg.Axis.from_samples(["a", "b"]), "real numbers"),
        (lambda: sg.Axis.from_samples(stats.norm()), "real numbers"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(sg.SGTransformError, match=message):
        make()


def test_nodes_depend_on_neither_the_level_nor_the_order_of_the_samples():
    low, high = (
        sg.SparseGrid([sg.Axis.from_samples(DATA)], 4),
        sg.SparseGrid([sg.Axis.from_samples(DATA[::-1])], 15),
    )
    assert_array_equal(high.points(0, 5), low.points())


@given(st.lists(st.integers(-40, 40), max_size=30).filter(lambda data: len(set(data)) > 1))
def test_with_all_its_values_every_model_is_exact(data):
    x = np.array(data) / 8
    surrogate, y = fit(sg.Axis.from_samples(x), 50, lambda x: np.cos(9 * x + 1)), np.cos(9 * x + 1)
    assert sorted(surrogate.grid.points()[:, 0]) == sorted(set(x))
    assert_allclose([surrogate.mean, surrogate.variance], [y.mean(), y.var()], atol=1e-10)
    assert_allclose(surrogate(x), y, atol=1e-10)


def test_sobol_indices_of_a_product():
    frozen = [stats.bernoulli(0.3), stats.poisson(2), stats.binom(3, 0.6)]
    surrogate = sg.SparseGrid(list(map(discrete, frozen)), 5).fit(lambda x: x.prod(axis=1))
    ratios = np.array([each.var() / each.mean() ** 2 for each in frozen])
    whole = np.prod(1 + ratios)
    assert_allclose(surrogate.sobol().first, ratios / (whole - 1))
    assert_allclose(surrogate.sobol().total, ratios / (1 + ratios) * whole / (whole - 1))


def test_the_end_of_an_axis_is_no_error_but_missing_products_are():
    coin = discrete(stats.bernoulli(0.5))
    mixed = sg.SparseGrid([coin, sg.Axis.uniform()], 12).fit(lambda x: np.exp(x.sum(axis=1)))
    assert mixed.error < 1e-8
    many = sg.SparseGrid(coin, 3, dim=8).fit(lambda x: np.exp(x.sum(axis=1) / 8))
    x = np.array(list(itertools.product([0, 1], repeat=8)))
    assert 0.5 < many.error / np.std(many(x) - np.exp(x.sum(axis=1) / 8)) < 10
    assert sg.Refinement(coin, dim=2).run(lambda x: 3 ** x.sum(axis=1), budget=50).error < 1e-12
