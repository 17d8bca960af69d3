"""Axes through a logarithm or a normal variable, against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import sgtransform as sg


def fit(frozen, through, level, function):
    axis = sg.Axis.from_distribution(frozen, through=through)
    return sg.SparseGrid([axis], level).fit(lambda x: function(x[:, 0]))


@pytest.mark.parametrize("through", ["log", "normal"])
@pytest.mark.parametrize(
    ("sigma", "mean", "variance"), [(0.5, 1.1331485, 0.3646959), (1, 1.6487213, 4.6707743)]
)
def test_the_reciprocal_of_a_log_normal(through, sigma, mean, variance):
    surrogate = fit(stats.lognorm(sigma), through, 20, np.reciprocal)
    assert_allclose([surrogate.mean, surrogate.variance], [mean, variance], atol=5e-8, rtol=0)
    assert surrogate.error < 1e-7


@settings(max_examples=25)
@given(st.floats(0.05, 0.7), st.floats(-20, 20), st.sampled_from([-1.5, -1, 0.5, 1]))
def test_powers_of_log_normals(sigma, mu, power):
    surrogate = fit(stats.lognorm(sigma, scale=np.exp(mu)), "log", 20, lambda x: x**power)
    exact = stats.lognorm(abs(power) * sigma, scale=np.exp(power * mu))
    assert_allclose([surrogate.mean, surrogate.variance], exact.stats(), 1e-8)


@pytest.mark.parametrize(
    ("frozen", "through", "tolerance"),
    [
        (stats.t(5, loc=1), "normal", 1e-6),
        (stats.invgamma(5), "normal", 1e-6),
        (stats.gumbel_r(), "normal", 1e-6),
        (stats.weibull_max(2), "normal", 1e-6),
        (stats.beta(2, 3), "normal", 1e-6),
        (stats.lognorm(0.5, loc=3), "normal", 1e-10),
        (stats.pareto(4), "log", 1e-10),
        (stats.fisk(6), "log", 1e-10),
        (stats.gamma(2), "log", 1e-8),
        (stats.loguniform(1e-3, 1e3), "log", 1e-10),
        (stats.uniform(1, 2), "log", 1e-12),
    ],
)
def test_the_input_keeps_its_moments_and_quantiles(frozen, through, tolerance):
    surrogate, p = fit(frozen, through, 20, lambda x: x), np.array([1e-4, 0.1, 0.5, 0.77, 0.9999])
    assert_allclose([surrogate.mean, surrogate.variance], frozen.stats(), tolerance)
    basis = surrogate.grid.axes[0].__record__.basis
    assert_allclose(basis.quantile(p), frozen.ppf(p), 1e-8)
    assert np.isfinite(basis.table(basis.quantile(np.array([0.0, 1.0])), 2)).all()


def test_a_tail_with_no_moments():
    surrogate = fit(stats.cauchy(), "normal", 20, np.arctan)
    assert_allclose([surrogate.mean, surrogate.variance], [0, np.pi**2 / 12], atol=3e-5)


def test_derivatives_are_in_the_inputs_own_units():
    axes = [
        sg.Axis.from_distribution(stats.lognorm(1, scale=3), through="log"),
        sg.Axis.from_distribution(stats.logistic(), through="normal"),
    ]
    x = np.array([[0.2, -3.0], [3.0, 0.1], [11.0, 2.0]])
    surrogate = sg.SparseGrid(axes, 3).fit(
        lambda x: np.log(x[:, 0]) ** 2 * stats.norm.ppf(stats.logistic.cdf(x[:, 1]))
    )
    (a, b), t = x.T, stats.norm.ppf(stats.logistic.cdf(x[:, 1]))
    slope, u = stats.logistic.pdf(b) / stats.norm.pdf(t), np.log(a)
    assert_allclose(surrogate(x), u**2 * t, 1e-9)
    assert_allclose(surrogate.gradient(x), np.c_[2 * u / a * t, u**2 * slope], 1e-6)
    mixed, bend = 2 * u / a * slope, slope * (t * slope - np.tanh(b / 2))
    exact = np.c_[2 * (1 - u) / a**2 * t, mixed, mixed, u**2 * bend]
    assert_allclose(surrogate.hessian(x).reshape(-1, 4), exact, 1e-6, 1e-4)


def test_an_operator_has_the_right_derivatives_or_refuses():
    def euler(sigma, level):
        axis = sg.Axis.from_distribution(stats.lognorm(sigma), through="log")
        grid = sg.SparseGrid([axis], level)
        return grid, sg.Operator(grid, {(0, 0): lambda x: x[:, 0] ** 2, (0,): lambda x: x[:, 0]})

    grid, operator = euler(0.5, 8)
    t = np.log(grid.points()[:, 0])
    assert_allclose(
        grid.inverse(operator @ grid.transform(t**3, "original"), "original"), 6 * t, atol=1e-8
    )
    with pytest.raises(sg.SGTransformError, match="rounding would spoil"):
        euler(2, 10)
    with pytest.raises(sg.SGTransformError, match="up to order 2"):
        sg.Operator(grid, {(0, 0, 0): 1})


@pytest.mark.parametrize(
    ("frozen", "through", "level", "message"),
    [
        (stats.norm(9), "log", 1, "down to -inf.*normal"),
        (stats.gamma(2), "exp", 1, "log"),
        (stats.pareto(4), "normal", 20, "farther into its tail.*Lower the level"),
    ],
)
def test_refusals(frozen, through, level, message):
    with pytest.raises(sg.SGTransformError, match=message):
        fit(frozen, through, level, np.sin)


@pytest.mark.parametrize("through", ["log", "normal"])
def test_there_is_no_value_at_zero(through):
    with pytest.raises(sg.SGTransformError, match=r"Axis 0.* 0.*Give"):
        fit(stats.gamma(2), through, 4, np.sqrt)([1.0, 0.0])


def test_a_point_is_not_taken_for_a_node_because_others_are_huge():
    refinement = sg.Refinement([sg.Axis.from_distribution(stats.lognorm(4), through="log")])
    points = refinement.ask(5)
    with pytest.raises(sg.SGTransformError, match="never asked"):
        refinement.tell(points[:1] * 1.01, [1.0])
