import mpmath
import numpy as np
import pytest
from scipy import stats

import sgtransform as sg

from oracles import lognormal_moment, moment_basis, truncated_normal_moment


@pytest.mark.parametrize(
    ("frozen", "moment", "degree"),
    [
        (stats.lognorm(0.1), lognormal_moment(0.1), 25),
        (stats.lognorm(1), lognormal_moment(1), 12),
        (stats.truncnorm(-2, 3), truncated_normal_moment(-2, 3), 30),
        (stats.truncnorm(4, np.inf), truncated_normal_moment(4, mpmath.inf), 15),
        (stats.weibull_min(0.5), lambda k: mpmath.factorial(2 * k), 10),
        (stats.arcsine(), lambda k: mpmath.rf(0.5, k) / mpmath.factorial(k), 20),
        (stats.beta(0.5, 0.5), lambda k: mpmath.rf(0.5, k) / mpmath.factorial(k), 20),
        (
            stats.triang(0.25),
            lambda k: 8 * (1 - mpmath.mpf(4) ** (-k - 1)) / (3 * (k + 1) * (k + 2)),
            20,
        ),
        (stats.pareto(11), lambda k: mpmath.mpf(11) / (11 - k) if k < 11 else 0, 5),
    ],
)
def test_polynomials_match_those_from_exact_moments(frozen, moment, degree):
    grid = sg.SparseGrid([sg.Axis.from_distribution(frozen)], degree)
    x = grid.points()[:, 0]
    assert x[0] == frozen.median()
    assert np.isfinite(frozen.logpdf(x)).all()
    ours, exact = grid.inverse(np.eye(degree + 1), "original"), moment_basis(moment)(x, degree + 1)
    assert (np.abs(ours - exact).max(axis=1) < 1e-8 * np.abs(exact).max(axis=1)).all()


@pytest.mark.parametrize(
    ("frozen", "function", "mean"),
    [
        (stats.lognorm(0.1, scale=3e4), np.sqrt, 3e4**0.5 * np.exp(0.1**2 / 8)),
        (
            stats.truncnorm(0, 2),
            lambda x: np.exp(x**2 / 2),
            2 / (2 * np.pi) ** 0.5 / (stats.norm.cdf(2) - 0.5),
        ),
        (stats.uniform(2, 3), np.exp, (np.exp(5) - np.exp(2)) / 3),
        (stats.norm(loc=1, scale=0.5), np.exp, np.exp(1.125)),
    ],
)
def test_means_of_smooth_functions_converge(frozen, function, mean):
    grid = sg.SparseGrid([sg.Axis.from_distribution(frozen)], 20)
    assert grid.transform(function(grid.points()[:, 0]), "original")[0] == pytest.approx(
        mean, rel=1e-9
    )


def test_nodes_do_not_depend_on_the_level():
    low, high = (sg.SparseGrid([sg.Axis.from_distribution(stats.gumbel_r())], b) for b in (4, 15))
    np.testing.assert_array_equal(high.points(0, 5), low.points())


@pytest.mark.parametrize(
    ("frozen", "level", "message"),
    [
        (stats.cauchy(), 0, "moment of order 2"),
        (stats.t(8), 4, "moment of order 8"),
        (stats.pareto(11), 6, "moment of order 12"),
        (stats.zipf(4), 2, "moment of order 4"),
        (stats.gamma, 1, "with its parameters set"),
        ("gamma", 1, "with its parameters set"),
        (stats.gamma(-1), 1, "not valid"),
    ],
)
def test_unusable_distributions_are_refused(frozen, level, message):
    with pytest.raises(sg.SGTransformError, match=f"'load'.*{message}"):
        sg.SparseGrid([sg.Axis.from_distribution(frozen, name="load")], level)


class TwoBells(stats.rv_continuous):
    def _pdf(self, x):
        return 0.995 * stats.norm.pdf(x) + 0.005 * stats.norm.pdf(x - 30)

    def _cdf(self, x):
        return 0.995 * stats.norm.cdf(x) + 0.005 * stats.norm.cdf(x - 30)


@pytest.mark.parametrize(
    ("frozen", "mean", "variance"),
    [
        (stats.rv_histogram(([995, 0, 5], [0, 1, 9, 10]), density=False)(), 0.545, 0.4863083333),
        (TwoBells()(), 0.15, 5.4775),
    ],
)
def test_mass_behind_a_gap_counts(frozen, mean, variance):
    surrogate = sg.SparseGrid([sg.Axis.from_distribution(frozen)], 2).fit(lambda x: x[:, 0])
    assert [surrogate.mean, surrogate.variance] == pytest.approx([mean, variance], rel=1e-8)
