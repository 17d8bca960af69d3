"""The paper's counts and its authors' application."""

import itertools
import math

import comparison
import numpy as np
import pytest

import sgtransform as sg

from oracles import ALL_AXES, assert_close, axis_nodes, random_data


@pytest.mark.parametrize(
    ("dim", "b", "expected"),
    [
        (3, 4, [35, 210, 1_550, 13_116]),
        (10, 9, [92_378, 1_679_600, 1_479_047_489, 271_765_986_357]),
        (10, 14, [1_961_256, 44_574_000, 1_600_482_443_768, 2_578_618_014_095_880]),
    ],
)
def test_counts_match_the_published_formulas(dim, b, expected):
    separate = [comparison.separate_grids(dim, b, power) for power in (2, 3)]
    assert [comparison.points(dim, b), comparison.sequential_sums(dim, b), *separate] == expected


@pytest.mark.parametrize(("dim", "b"), [(1, 6), (2, 0), (3, 4), (5, 5)])
def test_counts_match_plain_loops(dim, b):
    box = list(itertools.product(range(b + 1), repeat=dim))
    inside = [index for index in box if sum(index) <= b]
    assert comparison.sequential_sums(dim, b) == sum(i + 1 for index in inside for i in index)
    assert comparison.full_tensor_grid(dim, b) == sum(b + 1 for index in box for _ in index)
    assert comparison.separate_grids(dim, b, 3) == sum(
        math.prod(i + 1 for i in index) ** 3 for index in inside
    )
    eliminating = sum(left * (left + 1) for left in range(len(inside)))
    assert comparison.dense_solve(dim, b) == eliminating + len(inside) ** 2

    listed = sum(i + 1 for index in inside for i in index if i)
    assert comparison.this_implementation(dim, b) == listed + len(inside)


@pytest.mark.parametrize("options", [{"level": 5}, {"level": 7, "norm": "hyperbolic", "caps": 4}])
def test_separate_grids_agree_beyond_the_reach_of_a_dense_solve(options):
    axes, bases = zip(
        *[ALL_AXES[kind] for kind in ("oscillator", "clenshaw-curtis", "uniform")] * 3, strict=True
    )
    grid = sg.SparseGrid(axes, **options)
    values = random_data(np.random.default_rng(0), grid.size)
    tables = [basis(x, len(x)) for basis, x in zip(bases, axis_nodes(grid), strict=True)]
    expected = comparison.solve_on_separate_grids(tables, grid.indices(), values)
    assert_close(grid.transform(values, "original"), expected)
