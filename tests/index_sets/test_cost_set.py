import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sgtransform as sg
from sgtransform.index_sets.cost_set import CostSet
from sgtransform.index_sets.staircase import Staircase

from oracles import brute_force_indices
from strategies import cost_sets

AXIS = sg.Axis.uniform()


def test_the_documented_order():
    words = ["".join(map(str, index)) for index in sg.SparseGrid(AXIS, 2, dim=3).indices()]
    assert " ".join(words) == "000 100 010 001 200 110 020 101 011 002"


@given(cost_sets(), st.integers(-50, 400), st.integers(-50, 400))
def test_any_range_matches_brute_force(cost_set, start, stop):
    costs, level = cost_set
    grid = sg.SparseGrid(AXIS, level, dim=len(costs), costs=costs)
    expected = brute_force_indices(costs, level)
    nodes = sg.SparseGrid([AXIS], 8).points()[:, 0]
    assert grid.size == len(expected)
    np.testing.assert_array_equal(grid.indices(), expected)
    np.testing.assert_array_equal(grid.indices(start, stop), expected[start:stop])
    np.testing.assert_array_equal(grid.points(start, stop), nodes[expected[start:stop]])
    np.testing.assert_array_equal(grid.position(expected), np.arange(grid.size))


@given(cost_sets(), st.data())
def test_tiles_cover_a_range_exactly(cost_set, data):
    costs, level = cost_set
    whole, expected = CostSet.of(list(map(tuple, costs)), level), brute_force_indices(costs, level)
    split = data.draw(st.integers(1, len(costs)))
    start = data.draw(st.integers(0, whole.size))
    stop = data.draw(st.integers(start, whole.size))
    inner, outer = (brute_force_indices(half, level) for half in (costs[:split], costs[split:]))
    staircase, seen = Staircase(whole, split), []
    for tile in staircase.tiles(start, stop):
        for lane, first in zip(tile.lanes, staircase.starts(tile), strict=True):
            for position, entry in enumerate(tile.entries, first):
                index = [*inner[entry], *outer[staircase.outer.bounds[tile.outer_cost] + lane]]
                assert index == list(expected[position])
                seen.append(position)
    assert sorted(seen) == list(range(start, stop))


def test_weights_multiply_the_levels():
    expected = brute_force_indices([range(8), range(0, 8, 2), range(0, 8, 3)], 7)
    grid = sg.SparseGrid(AXIS, 7, dim=3, weights=[1, 2, 3])
    np.testing.assert_array_equal(grid.indices(), expected)


def test_a_grid_is_a_prefix_of_the_next_level():
    low, high = (sg.SparseGrid(sg.Axis.normal(), b, dim=3, weights=[2, 1, 1]) for b in (5, 6))
    np.testing.assert_array_equal(high.points(0, low.size), low.points())


@pytest.mark.parametrize(("dim", "level"), [(34, 10), (100, 20), (1000, 3), (1000, 200)])
def test_sizes_are_exact_python_integers(dim, level):
    size = sg.SparseGrid(AXIS, level, dim=dim).size
    assert type(size) is int
    assert size == math.comb(dim + level, dim)


def test_positions_are_64_bit():
    grid = sg.SparseGrid(AXIS, 20, dim=40)
    assert grid.indices(grid.size - 1).tolist() == [[0] * 39 + [20]]
    assert grid.position([20] + [0] * 39) == math.comb(59, 19)
    start = 10**15 + 7
    assert grid.position(grid.indices(start, start + 3)).tolist() == [start, start + 1, start + 2]


@pytest.mark.parametrize("work", [lambda g: g.points(0, 1), lambda g: g.transform([1.0])])
def test_work_past_64_bits_is_refused(work):
    with pytest.raises(sg.SGTransformError, match="29,462,227,291,176,635,718,126 points"):
        work(sg.SparseGrid(AXIS, 20, dim=100))


def test_more_points_than_memory_are_refused():
    with pytest.raises(MemoryError, match="start and stop"):
        sg.SparseGrid(AXIS, 20, dim=40).points()


@pytest.mark.parametrize("index", [(2, 1), (-1, 0), (0, 3), (0, 2**40)])
def test_an_index_outside_is_named(index):
    with pytest.raises(ValueError, match=f"{index[0]}, {index[1]}. is not in the grid"):
        sg.SparseGrid(AXIS, 2, dim=2).position([(0, 0), index])
