import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import sgtransform as sg


def fit(axis, level, dim, model):
    return sg.SparseGrid(axis, level, dim=dim).fit(model)


def lognormal(sigma):
    return sg.Axis.from_distribution(stats.lognorm(sigma), name="k")


@pytest.mark.parametrize(("sigma", "level"), [(0.5, 20), (1, 20), (0.7, 20), (1, 4), (0.5, 8)])
def test_a_long_tail_is_named_and_the_remedy_works(sigma, level, tmp_path):
    surrogate = fit(lognormal(sigma), level, 1, lambda x: 1 / x[:, 0])
    surrogate.save(tmp_path / "s")
    for same in (surrogate, sg.Surrogate.load(tmp_path / "s")):
        with pytest.warns(sg.SGTransformWarning, match="Input 'k'.*through=.log"):
            _ = same.variance
        assert "Warning: Input 'k'" in repr(same)
    mapped = fit(
        sg.Axis.from_distribution(stats.lognorm(sigma), through="log"), 20, 1, lambda x: 1 / x[:, 0]
    )
    factor = np.exp(sigma**2)
    assert_allclose([mapped.mean, mapped.variance], [factor**0.5, factor * (factor - 1)], 1e-6)


def test_a_long_tail_does_no_harm_to_a_polynomial():
    assert_allclose(fit(lognormal(1), 6, 2, lambda x: x[:, 0] ** 2 * x[:, 1]).mean, np.exp(2.5))
    assert_allclose(fit(lognormal(0.2), 8, 1, lambda x: 1 / x[:, 0]).mean, np.exp(0.02), 1e-4)


def test_rounding_that_grows_over_several_axes():
    grid = sg.SparseGrid(sg.Axis.from_distribution(stats.beta(0.2, 3)), 6, dim=5)
    values = 2 + np.cos(0.3 + grid.points() @ (0.7 / np.arange(1, 6)))
    with pytest.warns(sg.SGTransformWarning, match="Rounding in float32.*Use float64.*'x1'"):
        _ = grid.fit(values.astype("float32")).variance
    assert_allclose(grid.fit(values).variance, 0.002275, rtol=1e-3)


def fractions(x):
    return (x / x.sum(axis=1, keepdims=True)).sum(axis=1) - 1


def ishigami(x):
    return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2


@pytest.mark.parametrize(
    ("axis", "level", "dim", "model"),
    [(sg.Axis.uniform(1, 2), 4, 4, fractions), (sg.Axis.uniform(-np.pi, np.pi), 2, 3, ishigami)],
)
def test_indices_of_rounding_noise(axis, level, dim, model):
    with pytest.warns(sg.SGTransformWarning, match="as rounding alone would"):
        fit(axis, level, dim, model).sobol()


def test_a_small_output_is_not_noise():
    surrogate = fit(sg.Axis.uniform(), 4, 2, lambda x: 1e-16 * (x[:, 0] + 2 * x[:, 1]))
    assert_allclose(surrogate.sobol().first, [0.2, 0.8])


def test_a_surrogate_that_is_worse_than_the_mean_warns_once():
    surrogate = fit(sg.Axis.uniform(), 7, 3, lambda x: x[:, 0] + x[:, 2] > 0.3)
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert surrogate.error > surrogate.variance**0.5
    [warning] = caught
    assert warning.filename == __file__
    assert all(word in str(warning.message) for word in ("exceeds the std", "'x1'", "hat basis"))
    assert "'x2'" not in str(warning.message)


def test_a_streamed_surrogate_warns_once_its_error_is_known(tmp_path):
    store = sg.Store.sample(
        sg.SparseGrid(sg.Axis.uniform(), 7, dim=3), lambda x: x.sum(axis=1) > 0.3, tmp_path / "s"
    )
    surrogate = store.surrogate(memory="8KiB")
    assert surrogate.variance**0.5 < surrogate.error
    with pytest.warns(sg.SGTransformWarning, match="exceeds the std"):
        surrogate.sobol()


@pytest.mark.parametrize("level", [2, 3, 4])
def test_a_quadratic_is_exact_whatever_the_estimate(level):
    assert_allclose(fit(sg.Axis.uniform(), level, 2, lambda x: x[:, 0] ** 2).variance, 4 / 45)


def test_a_std_that_nobody_gave():
    with pytest.warns(sg.SGTransformWarning, match="'E'.*default std"):
        axis = sg.Axis.normal(210e9, name="E")
    with pytest.warns(sg.SGTransformWarning, match="'E'.*1 is the default"):
        _ = fit(axis, 1, 1, lambda x: x[:, 0] - 210e9).mean
    assert "std=1)" in repr(sg.Axis.normal(1000, 1))
