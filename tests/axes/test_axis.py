import numpy as np
import pytest

import sgtransform as sg

from oracles import assert_close, chebyshev_basis, hermite_basis, monomials


def nodes(axis, count):
    return sg.SparseGrid([axis], count - 1).points()[:, 0]


def test_leja_starts_at_the_centre_and_ties_go_up():
    np.testing.assert_allclose(nodes(sg.Axis.uniform(), 4), [0, 1, -1, 3**-0.5], rtol=1e-15)
    np.testing.assert_allclose(nodes(sg.Axis.normal(3, 2), 2), [3, 3 + 2 * 2**0.5], rtol=1e-15)


def test_the_ends_of_a_range_are_hit_exactly():
    assert nodes(sg.Axis.uniform(0.05, 0.15), 3)[1:].tolist() == [0.15, 0.05]


@pytest.mark.parametrize(
    ("axis", "reach", "curvature"), [(sg.Axis.uniform(), 1, 0), (sg.Axis.normal(), 20, 0.5)]
)
def test_each_leja_node_beats_a_fine_scan(axis, reach, curvature):
    z, scan = nodes(axis, 60), np.linspace(-reach, reach, 20_001) * (1 - 1e-12) + 1e-13

    def score(x, n):
        return np.log(np.abs(np.subtract.outer(x, z[:n]))).sum(-1) - curvature * x**2 / 2

    for n in range(1, len(z)):
        assert score(z[n], n) >= score(scan, n).max() - 1e-9


@pytest.mark.parametrize(
    ("axis", "basis", "count"),
    [
        (sg.Axis.chebyshev(), chebyshev_basis(-1, 1), 1025),
        (sg.Axis.normal(), hermite_basis(0, 1), 150),
    ],
)
def test_long_axes_stay_accurate(axis, basis, count):
    grid = sg.SparseGrid([axis], count - 1)
    expected = np.random.default_rng(0).normal(size=count)
    values = basis(grid.points()[:, 0], count) @ expected
    assert_close(grid.transform(values, "original"), expected)


def test_zappl_functions_of_monomials_are_monic():
    grid = sg.SparseGrid([sg.Axis.custom(monomials, [2, 5, 3])], 2)
    x = grid.points()[:, 0]
    assert_close(grid.transform(7 + (x - 2) * (x - 5)), np.array([7.0, 0, 1]))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sg.Axis.uniform(1, 1, name="depth"), "'depth': low=1 is not below high=1"),
        (lambda: sg.Axis.normal(0, 0, name="depth"), "'depth': std=0 is not positive"),
        (lambda: sg.Axis.uniform(0, np.inf), "high must be finite"),
        (lambda: sg.Axis.uniform(nodes=[0, 1, 0], name="depth"), "'depth': Nodes 0 and 2 are both"),
        (lambda: sg.Axis.uniform(5, 9, nodes=[7, 1]), r"Node 1 is 1, outside \[5, 9\]"),
        (lambda: sg.Axis.uniform(nodes="lejja"), "Did you mean 'leja'"),
        (lambda: sg.Axis.uniform(nodes=[]), "at least one node"),
        (lambda: sg.Axis.custom(monomials, "leja"), "Give the nodes as numbers"),
    ],
)
def test_bad_axes_are_refused(make, message):
    with pytest.raises(ValueError, match=message) as caught:
        make()
    assert isinstance(caught.value, sg.SGTransformError)


@pytest.mark.parametrize(
    ("basis", "given", "message"),
    [
        (lambda x, n: monomials(x**2, n), [0.3, -0.3, 1], "singular"),
        (lambda x, n: np.stack([x**0, x, 3 * x + 0.1], 1), [0.1, 0.7, 0.3], "singular"),
        (lambda x, n: x[:, None] * monomials(x, n), [0, 1, 2], "singular"),
        (lambda x, n: monomials(x, n)[:, :2], [0, 1, 2], r"shape \(3, 2\)"),
        (lambda x, n: monomials(x, n) * 1j, [0, 1, 2], "real numbers"),
        (lambda x, n: monomials(np.where(x, x, np.nan), n), [1, 0, 2], "nan at node 1"),
        (monomials, [0, 1], "has 2 nodes, but the grid needs 3"),
    ],
)
def test_an_unusable_axis_is_named(basis, given, message):
    with pytest.raises(ValueError, match=rf"Axis 1 \('depth'\): .*{message}"):
        sg.SparseGrid([sg.Axis.uniform(), sg.Axis.custom(basis, given, name="depth")], 2)


def test_sorted_nodes_warn_and_then_fail():
    def grid(count):
        ordered = np.cos(np.linspace(0, np.pi, count))
        return sg.SparseGrid([sg.Axis.chebyshev(nodes=ordered, name="depth")], count - 1)

    with pytest.warns(sg.SGTransformWarning, match="'depth'.*badly conditioned"):
        grid(24)
    with pytest.raises(ValueError, match=r"'depth'.*Leja order"):
        grid(65)


def test_conditioning_is_judged_in_the_type_of_the_data():
    grid = sg.SparseGrid([sg.Axis.uniform(nodes=[0, 1, 1 - 1e-4])], 2)
    with pytest.warns(sg.SGTransformWarning, match="float32"):
        grid.transform(np.ones(3, np.float32))


def test_nodes_that_coincide_by_rounding_are_refused():
    with pytest.raises(ValueError, match="coincide"):
        sg.SparseGrid([sg.Axis.normal(1e10, 1e-9)], 3)
