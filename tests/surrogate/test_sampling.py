"""Samples, quantiles, probabilities and pairs, against closed forms."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import sgtransform as sg
from sgtransform.report import digits
from sgtransform.surrogate.shortening import shortened

SLOPES = np.array([0.3, 0.2, 0.2, 0.1, 0.1, 0.05])
LAW = stats.lognorm(np.linalg.norm(SLOPES))


@pytest.fixture(scope="module")
def lognormal():
    return sg.SparseGrid(sg.Axis.normal(), 8, dim=6).fit(lambda x: np.exp(x @ SLOPES))


def test_samples_are_repeatable_and_even(lognormal):
    samples = lognormal.sample(4096)
    assert lognormal.std == pytest.approx(LAW.std())
    np.testing.assert_array_equal(lognormal.sample(1000), samples[:1000])
    assert not np.isin(lognormal.sample(10, seed=1), samples).any()
    assert abs(samples.mean() - LAW.mean()) < 0.1 * LAW.std() / 4096**0.5
    assert stats.kstest(samples, LAW.cdf).pvalue > 0.3


def test_quantiles_lie_within_their_stated_errors(lognormal):
    q = np.array([1e-3, 0.05, 0.5, 0.95, 0.999])
    found, error = lognormal.quantile(q, return_error=True)
    assert (abs(found - LAW.ppf(q)) < 4 * error).all()
    assert (error < 2e-3 * found).all()
    assert lognormal.quantile(0.5).shape == ()


def test_a_probability_of_one_percent_is_right_to_two_percent_of_itself(lognormal):
    found = [
        lognormal.probability(above=LAW.isf(0.01), seed=s, return_error=True) for s in range(4)
    ]
    values, errors = np.transpose(found)
    assert (abs(values - 0.01) < np.minimum(2e-4, 4 * errors)).all()
    assert len(set(values)) == 4
    between = lognormal.probability(above=LAW.ppf([0.2, 0.5]), below=LAW.ppf(0.9))
    np.testing.assert_allclose(between, [0.7, 0.4], rtol=0.01)


def test_the_stated_error_is_the_spread_between_seeds(lognormal):
    ask = {"below": LAW.ppf(0.1), "samples": 2**12, "return_error": True}
    values, errors = np.transpose([lognormal.probability(seed=s, **ask) for s in range(40)])
    assert np.sqrt(np.mean((values - 0.1) ** 2) / np.mean(errors**2)) == pytest.approx(1, abs=0.3)


def test_what_is_too_rare_says_so():
    line = sg.SparseGrid(sg.Axis.normal(), 2, dim=1).fit(lambda x: x[:, 0])
    with pytest.warns(sg.SGTransformWarning, match="too near 0 or 1 to resolve"):
        value, error = line.probability(above=6, return_error=True)
    assert abs(value - stats.norm.sf(6)) < error < 1e-6
    with pytest.warns(sg.SGTransformWarning, match="too few to resolve"):
        line.quantile(1e-4, samples=1000)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.quantile(95), "between 0 and 1"),
        (lambda s: s.quantile([]), "Give a real number"),
        (lambda s: s.probability(), "Give above, below"),
        (lambda s: s.probability(above=np.nan), "Give a real number"),
        (lambda s: s.probability(above=2, below=1), "less than below"),
        (lambda s: s.probability(above=[1, 2, 3]), "one for each output"),
        (lambda s: s.sample(0), "at least 1"),
        (lambda s: s.sample(5, seed=None), "whole number"),
        (lambda s: s.grid.fit(s.grid.points() * 1j).quantile(0.5), "no order"),
    ],
)
def test_bad_questions(call, message):
    with pytest.raises(sg.SGTransformError, match=message):
        call(sg.SparseGrid(sg.Axis.uniform(), 2, dim=2).fit(lambda x: x))


@pytest.mark.parametrize("axis", [sg.Axis.uniform(), sg.Axis.chebyshev()])
def test_only_terms_that_cannot_matter_are_left_out(axis, tmp_path):
    def model(x):
        return np.c_[np.exp(x @ SLOPES), 1e-9 * np.cos(3 * x[:, 5])]

    store = sg.Store.sample(sg.SparseGrid(axis, 14, dim=6), model, tmp_path / "values")
    x = np.random.default_rng(0).uniform(-1, 1, (500, 6))
    for surrogate in (store.surrogate(), store.surrogate(memory="2MiB")):
        short = shortened(surrogate.__record__)
        assert short.terms < store.grid.size / 20
        assert ((short.predict(x) - model(x)).std(axis=0) < 2e-6 * surrogate.std).all()


@settings(max_examples=15)
@given(st.integers(0, 99), st.sampled_from([{}, {"norm": "hyperbolic"}]))
def test_pairs_and_sums_of_a_quadratic_form(seed, options):
    rng = np.random.default_rng(seed)
    slopes, couplings = rng.normal(size=(4, 2)), np.triu(rng.normal(size=(2, 4, 4)), 1).T
    surrogate = sg.SparseGrid(sg.Axis.normal(), 3, dim=4, **options).fit(
        lambda x: x @ slopes + np.einsum("ni,nj,ijo->no", x, x, couplings)
    )
    pairs = couplings**2 + couplings.swapaxes(0, 1) ** 2
    variance = (slopes**2).sum(axis=0) + pairs.sum(axis=(0, 1)) / 2
    np.testing.assert_allclose(surrogate.sobol_pairs(), pairs / variance, atol=1e-12)
    summed = pairs.sum(axis=2) / variance.sum()
    np.testing.assert_allclose(surrogate.sobol_pairs(summed=True), summed, atol=1e-12)
    first, total = surrogate.sobol(summed=True)
    np.testing.assert_allclose(first, (slopes**2).sum(axis=1) / variance.sum())
    np.testing.assert_allclose(total, first + summed.sum(axis=1))


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [
        (77.651234, 0.003, "77.651"),
        (77.651234, 30, "78"),
        (1.5, 2e-4, "1.5000"),
        (123456.0, 700, "1.235e+05"),
        (3e-17, 1e-9, "~0"),
        (0, 1e-9, "0"),
        (np.pi, 0, "3.141592654"),
        (np.pi, np.nan, "3.141592654"),
        (np.pi, np.inf, "3.1"),
        (1.234 - 2.5j, 0.02, "1.23-2.50j"),
    ],
)
def test_only_supported_digits_are_printed(value, error, shown):
    assert digits.supported(value, error) == shown


def test_stats_and_the_report_have_it_all(cli, tmp_path):
    axes = [sg.Axis.normal(name=name) for name in "abc"]
    values = sg.SparseGrid(axes, 4).fit(
        lambda a, b, c: [3 * a + 4 * b, a + 2 * b * c], outputs=["sum", "product"]
    )
    values.save(tmp_path / "store")
    asked = ["--quantile", 0.9, "--above", "sum=5", "--below", -99]
    done = cli("stats", "store", "--json", *asked)
    found = json.loads(done.stdout)
    total, product = found["outputs"]
    [quantile], [above, below] = total["quantiles"], total["probabilities"]
    assert abs(quantile["value"] - 5 * stats.norm.ppf(0.9)) < 4 * quantile["sampling_error"] < 0.02
    assert (above["above"], above["value"]) == (5, pytest.approx(stats.norm.sf(1), rel=0.01))
    assert (below["value"], len(product["probabilities"])) == (0, 1)
    assert "too near 0 or 1" in found["warnings"][0]
    assert "too near 0 or 1" in done.stderr
    assert (found["pairs"][0], product["pairs"][0]) == (["b", "c"], pytest.approx(0.8))
    np.testing.assert_allclose(found["summed"]["total"], np.array([10, 20, 4]) / 30)
    cli("report", "store", "page.html", *asked)
    for shown in (cli("stats", "store", *asked).stdout, (tmp_path / "page.html").read_text()):
        for words in ("90%", "b, c", "0.800000", "all outputs", "0.15", "sampling error"):
            assert words in shown
    assert "Did you mean 'sum'" in cli("stats", "store", "--above", "sun=1", status=1).stderr


@pytest.mark.filterwarnings("ignore:The probability for")
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_an_outcome_at_a_limit_is_on_neither_side(dtype):
    def check(surrogate, limits, above, below):
        for side, truth in ("above", above), ("below", below):
            found = surrogate.probability(**{side: limits}, samples=2**14)
            np.testing.assert_allclose(found, truth, atol=0.003)

    grid = sg.SparseGrid(sg.Axis.from_distribution(stats.binom(4, 0.3)), 4, dim=2)
    law, counts = stats.binom(8, 0.3), np.arange(9)
    total = grid.fit(grid.points().sum(axis=1).astype(dtype))
    check(total, counts, law.sf(counts), law.cdf(counts - 1))

    grid = sg.SparseGrid([sg.Axis.hat(0, 0.7), sg.Axis.uniform()], 5)
    x, y = grid.points().T
    contact = np.c_[np.maximum(x - 0.175, 0) * (3 + y), np.full(grid.size, 0.1)]
    check(grid.fit(contact.astype(dtype)), [0, 0.1], [0.75, 0], [0, 0])


def test_a_large_mean_does_not_widen_the_limits():
    far = sg.SparseGrid([sg.Axis.normal()], 1).fit(lambda x: 1e11 + x[:, 0])
    assert far.probability(above=1e11 + 1) == pytest.approx(stats.norm.sf(1), abs=1e-3)
