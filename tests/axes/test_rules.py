import json

import nested_rules
import numpy as np
import pytest

import sgtransform as sg

from oracles import hermite_basis, legendre_basis


def nodes(axis, level):
    return sg.SparseGrid([axis], level).points()[:, 0]


@pytest.mark.parametrize(
    ("axis", "sizes"),
    [
        (sg.Axis.uniform(nodes="symmetric-leja"), [1, 3, 5, 7, 9]),
        (sg.Axis.normal(nodes="symmetric-leja"), [1, 3, 5, 7, 9]),
        (sg.Axis.uniform(nodes="clenshaw-curtis"), [1, 3, 5, 9, 17]),
        (sg.Axis.uniform(nodes="gauss-patterson"), [1, 3, 7, 15, 31, 63]),
        (sg.Axis.normal(nodes="genz-keister"), [1, 3, 9, 19, 35]),
        (sg.Axis.hat(), [1, 3, 5, 9, 17]),
    ],
)
def test_each_level_is_symmetric_and_has_its_size(axis, sizes):
    for level, size in enumerate(sizes):
        x = np.sort(nodes(axis, level))
        assert len(x) == size
        np.testing.assert_array_equal(x, -x[::-1])


def test_clenshaw_curtis_nodes_are_chebyshev_extrema():
    x = np.sort(nodes(sg.Axis.uniform(nodes="clenshaw-curtis"), 6))
    np.testing.assert_allclose(x, -np.cos(np.linspace(0, np.pi, 65)), atol=1e-15)


@pytest.mark.parametrize(
    ("axis", "basis", "degrees"),
    [
        (sg.Axis.uniform(nodes="gauss-patterson"), legendre_basis(-1, 1), [1, 5, 11, 23, 47, 95]),
        (sg.Axis.normal(nodes="genz-keister"), hermite_basis(0, 1), [1, 5, 15, 29, 51]),
    ],
)
def test_the_rules_reach_their_published_degrees(axis, basis, degrees):
    for level, degree in enumerate(degrees):
        table = basis(nodes(axis, level), degree + 1)
        integrals = sg.SparseGrid([axis], level).transform(table, "original")[0]
        np.testing.assert_allclose(integrals, np.eye(degree + 1)[0], atol=1e-9)


def test_the_shipped_table_is_what_its_script_computes():
    assert json.loads(nested_rules.TABLE.read_text()) == nested_rules.compute()


@pytest.mark.parametrize(
    ("axis", "level", "message"),
    [
        (sg.Axis.normal(nodes="genz-keister"), 5, "'genz-keister' ends at level 4, with 35 nodes"),
        (sg.Axis.uniform(nodes="gauss-patterson"), 6, "ends at level 5"),
        (sg.Axis.uniform(nodes="clenshaw-curtis"), 13, "ends at level 12"),
        (sg.Axis.uniform(growth=[1, 4]), 2, "growth ends at level 1"),
        (sg.Axis.uniform(growth=lambda level: 3 - level), 2, "never decrease"),
        (sg.Axis.uniform(growth=lambda level: 10**level), 100, "limit for one axis"),
        (sg.Axis.normal(nodes="genz-keister", growth=[1, 50]), 1, "has 35 nodes"),
    ],
)
def test_a_level_beyond_the_last_is_refused(axis, level, message):
    with pytest.raises(ValueError, match=f"Axis 0: .*{message}"):
        sg.SparseGrid([axis], level)


def test_growth_groups_the_users_nodes():
    axis = sg.Axis.uniform(nodes=[0.5, -0.5, 1, -1, 0], growth=[2, 2, 5])
    assert [sg.SparseGrid(axis, level, dim=2).size for level in range(3)] == [4, 4, 16]
