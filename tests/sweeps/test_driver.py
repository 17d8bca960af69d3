import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sgtransform as sg
from sgtransform.index_sets.cost_set import CostSet
from sgtransform.sweeps import driver
from sgtransform.sweeps.driver import Sweeper
from sgtransform.sweeps.matrices import Phase, Sweeps

from oracles import assert_close, brute_force_indices, pruned_product, random_data
from strategies import cost_sets


@given(
    cost_sets(1000), st.lists(st.booleans(), min_size=1, max_size=3), st.sampled_from([1, 2, 37])
)
def test_every_way_to_cut_the_work_gives_the_dense_product_bit_for_bit(cost_set, uppers, outputs):
    costs, level = cost_set
    indices, rng = CostSet.of(list(map(tuple, costs)), level), np.random.default_rng(0)
    data = expected = rng.normal(size=(indices.size, outputs))
    phases = []
    for upper in uppers:
        triangle = np.triu if upper else np.tril
        matrices = [triangle(rng.uniform(-0.5, 0.5, (n, n))) + np.eye(n) for n in indices.extents]
        phases.append(Phase(matrices, upper))
        expected = pruned_product(matrices, brute_force_indices(costs, level)) @ expected
    sweeps = Sweeps.pack(phases, data.dtype)

    whole = np.empty_like(data)
    panels = np.empty_like(data)
    split_again = data.copy()
    one_by_one = data.copy()
    assert Sweeper(indices).apply(sweeps, data, whole)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(driver, "_SMALL", 0)
        assert Sweeper(indices).apply(sweeps, data, panels)
        assert Sweeper(indices, panel_bytes=1024).apply(sweeps, split_again, split_again)
        for step in sweeps.by_dimension():
            assert Sweeper(indices).apply(step, one_by_one, one_by_one)
    assert_close(whole, expected, 1e-13)
    assert whole.tobytes() == panels.tobytes() == split_again.tobytes() == one_by_one.tobytes()


@pytest.mark.parametrize("dtype", ["float64", "float32", "complex64"])
@pytest.mark.parametrize(
    "options",
    [
        {"dim": 3, "level": 45},
        {"dim": 9, "level": 9},
        {"dim": 70, "level": 3},
        {"dim": 6, "level": 37, "weights": range(1, 7)},
    ],
)
def test_panels_of_large_grids_give_the_bits_of_the_plain_list(options, dtype):
    grid = sg.SparseGrid(sg.Axis.uniform(), **options)
    values = random_data(np.random.default_rng(0), grid.size, dtype)
    listed = sg.SparseGrid.from_indices(grid.axes, grid.indices())
    assert grid.size > driver._SMALL
    assert (
        grid.transform(values, "original").tobytes()
        == listed.transform(values, "original").tobytes()
    )
