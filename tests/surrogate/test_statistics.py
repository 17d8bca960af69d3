import gc
import itertools

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import sgtransform as sg

from oracles import ALL_AXES, assert_close, g6

UNIT = sg.Axis.uniform(0, 1)


def test_very_different_scales():
    spreads = [
        (0.999, 0.0052),
        (27.1, 17),
        (0.318, 0.1),
        (0.015, 0.0087),
        (0.0817, 0.0077),
        (1.309, 0.086),
    ]
    surrogate = sg.SparseGrid([sg.Axis.normal(*pair) for pair in spreads], 4).fit(
        lambda x: x.sum(axis=1)
    )
    assert_allclose([surrogate.mean, surrogate.variance], [29.8227, 289.01755802], rtol=1e-12)


def test_sobol_indices_by_hand():
    surrogate = sg.SparseGrid(UNIT, 2, dim=3).fit(
        lambda x: x[:, 0] + x[:, 1] + 3 * x[:, 0] * x[:, 2]
    )
    assert_allclose(surrogate.sobol(), np.array([[25, 4, 9], [28, 4, 12]]) / 41)
    groups = surrogate.sobol([[0, 2], ["x1", "x2"], [2]])
    assert_allclose(groups, np.array([[37, 29, 9], [37, 32, 12]]) / 41)


def test_sobol_indices_in_many_dimensions():
    k = np.arange(1, 17)
    assert_allclose(sg.SparseGrid(UNIT, 3, dim=16).fit(lambda x: x @ k).sobol().first, k**2 / 1496)


def test_ishigami():
    def model(x):
        return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2

    found = sg.SparseGrid(sg.Axis.uniform(-np.pi, np.pi), 26, dim=3).fit(model).sobol()
    assert_allclose(
        found, [[0.313905191, 0.442411145, 0], [0.557588855, 0.442411145, 0.243683664]], atol=1e-9
    )


def gauss(edges, density):
    t, w = np.polynomial.legendre.leggauss(12)
    x = np.concatenate([(a + b + (b - a) * t) / 2 for a, b in itertools.pairwise(edges)])
    return x, np.kron(np.diff(edges) / 2, w) * density(x)


MEASURES = {
    "chebyshev": (-1 + 2 * np.cos(np.pi * (np.arange(20) + 0.5) / 20), np.full(20, 1 / 20)),
    "fourier": gauss(np.linspace(0, 2 * np.pi, 9), lambda x: 1 / (2 * np.pi)),
    "hat": gauss(np.linspace(-1, 1, 9), lambda x: 1 / 2),
    "bspline": gauss(np.linspace(-1, 1, 9), lambda x: 1 / 2),
    "truncated normal": gauss(np.linspace(-1, 3, 5), stats.truncnorm(-1, 3).pdf),
}


@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.parametrize("kind", MEASURES)
def test_statistics_match_quadrature_for_every_measure(kind, streamed, tmp_path):
    grid, (x, w) = sg.SparseGrid(ALL_AXES[kind][0], 3, dim=2), MEASURES[kind]
    values = np.exp(np.outer(grid.points().prod(axis=1) + grid.points()[:, 0], [0.1, 0.3j]))
    surrogate = grid.fit(values)
    table = surrogate(np.stack(np.meshgrid(x, x, indexing="ij"), axis=-1))
    if streamed:
        surrogate = sg.Store.from_array(grid, values, tmp_path / "values").surrogate(memory=3000)
    mean = np.einsum("i,j,ijm", w, w, table)
    covariance = np.einsum("i,j,ijm,ijn", w, w, table - mean, (table - mean).conj())
    alone = np.array([w @ abs(np.tensordot(w, table - mean, (0, other))) ** 2 for other in (1, 0)])
    assert_close(surrogate.mean, mean)
    assert_close(grid.quadrature_weights() @ values, mean)
    assert_close(surrogate.covariance, covariance)
    assert_close(surrogate.variance, np.diag(covariance).real)
    assert_close(surrogate.sobol().first, alone / surrogate.variance)
    assert_close(surrogate.sobol().total, 1 - alone[::-1] / surrogate.variance)


@pytest.mark.parametrize("holds", ["values", "original"])
@pytest.mark.parametrize("distributed", [False, True])
def test_a_large_store_streams(holds, distributed, request, tmp_path):
    grid = sg.SparseGrid(sg.Axis.uniform(), 7, dim=7)
    whole = grid.fit(lambda x: np.exp(x @ np.linspace(0.1, 0.4, 14).reshape(7, 2)))
    data = (
        whole.coefficients if holds == "original" else grid.inverse(whole.coefficients, "original")
    )
    store = sg.Store.from_array(grid, data, tmp_path / "store", holds=holds)
    backend = request.getfixturevalue("client") if distributed else None
    streamed, x = store.surrogate(backend=backend, memory="160KiB"), grid.points(100, 130) / 2
    assert "mean" not in repr(streamed)
    for name in ("__call__", "gradient", "hessian"):
        assert_close(getattr(streamed, name)(x), getattr(whole, name)(x))
    assert_allclose(streamed.sobol([[0, 3]]), whole.sobol([[0, 3]]))
    assert_allclose(
        [streamed.mean, streamed.variance, streamed.error],
        [whole.mean, whole.variance, whole.error],
        rtol=1e-6,
    )
    del streamed
    gc.collect()
    assert [entry.name for entry in tmp_path.iterdir()] == ["store"]


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_constant_output_has_undefined_indices(dtype):
    def model(x):
        s = x.sum(axis=1)
        return np.stack(
            [0 * s, 0.1 + 0 * s, np.sin(s) ** 2 + np.cos(s) ** 2, 1000 + s], axis=1
        ).astype(dtype)

    first, total = sg.SparseGrid(sg.Axis.uniform(), 6, dim=5).fit(model).sobol()
    assert np.isnan([first[:, :3], total[:, :3]]).all()
    assert_allclose(first[:, 3], 0.2, rtol=1e-2)


@pytest.mark.parametrize(
    "ask",
    [
        lambda s: s.mean,
        lambda s: s.sobol(),
        lambda s: s.error,
        lambda s: s.grid.quadrature_weights(),
    ],
)
def test_statistics_without_a_measure_are_refused(ask):
    grid, values, _ = g6()
    with pytest.raises(ValueError, match=r"'x'.*no probability distribution"):
        ask(grid.fit(values))


def test_plots_show_the_right_numbers():
    axes = [sg.Axis.uniform(0, 1, name=name) for name in ("_a", "$b^$", "c")]
    surrogate = sg.SparseGrid(axes, 2).fit(lambda x: x[:, 0] + x[:, 1] + 3 * x[:, 0] * x[:, 2])
    drawn = {
        kind: surrogate.plot(kind)
        for kind in ("sobol", "effects", "levels", "inputs", "distribution")
    }
    assert_allclose([41 * bar.get_width() for bar in drawn["sobol"].patches], [28, 12, 4, 25, 9, 4])
    p, effect = drawn["effects"].lines[0].get_data()
    assert_allclose(effect, 2.5 * p + 0.5)
    assert_allclose(drawn["levels"].lines[0].get_ydata() ** 2, np.array([38, 3]) / 48)
    assert_allclose(drawn["inputs"].lines[0].get_ydata()[0] ** 2, 28 / 48)
    bars = drawn["distribution"].patches
    assert sum(b.get_height() * b.get_width() * b.get_center()[0] for b in bars) == pytest.approx(
        1.75, rel=0.02
    )
    for ax in drawn.values():
        ax.figure.canvas.draw()
    plt.close("all")


def test_printing():
    grid = sg.SparseGrid([sg.Axis.uniform(0, 1, name="<b>")], 1)
    assert "0.50     0.083" in repr(grid.fit(lambda x: x[:, 0]))
    assert "&lt;b&gt;" in grid._repr_html_()
    assert ">0.50</td>" in grid.fit(lambda x: x[:, 0])._repr_html_()
    assert ">dim0_lower_sweep</td>" in sg.Store.plan(grid)._repr_html_()


@pytest.mark.parametrize(("nodes", "level"), [("gauss-patterson", 5), ("clenshaw-curtis", 4)])
def test_the_error_takes_a_whole_level_of_nodes(nodes, level):
    def kink(x):
        return np.abs(x[:, 0] - 0.3)

    surrogate = sg.SparseGrid([sg.Axis.uniform(nodes=nodes)], level).fit(kink)
    x = np.linspace(-1, 1, 10_001)[:, None]
    assert 1 < surrogate.error / np.sqrt(np.mean((surrogate(x) - kink(x)) ** 2)) < 20


def test_a_name_in_a_group_stands_for_all_inputs_that_have_it():
    axes = [sg.Axis.uniform(name=name) for name in "wwv"]
    surrogate = sg.SparseGrid(axes, 1).fit(lambda x: x.sum(axis=1))
    assert surrogate.sobol([["w"]]).first == pytest.approx([2 / 3])
    with pytest.raises(TypeError, match="one Matplotlib Axes"):
        surrogate.plot("sobol", ax=np.empty(2, object))
