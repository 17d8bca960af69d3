import contextlib
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sgtransform as sg
from sgtransform.index_sets import CostSet, IndexList
from sgtransform.index_sets.fibres import BUNDLES
from sgtransform.jit import processor_features
from sgtransform.sweeps import driver, schedule, tasks, waves
from sgtransform.sweeps.driver import Sweeper
from sgtransform.sweeps.matrices import Phase, Sweeps

from oracles import assert_close, brute_force_indices, pruned_product, random_data
from strategies import cost_sets

UPPERS = st.lists(st.booleans(), min_size=1, max_size=3)


def random_phases(indices, uppers):
    rng = np.random.default_rng(0)
    for upper in uppers:
        triangle = np.triu if upper else np.tril
        matrices = [triangle(rng.uniform(-0.5, 0.5, (n, n))) + np.eye(n) for n in indices.extents]
        yield Phase(matrices, upper)


@contextlib.contextmanager
def cut_finely(panel):
    """Small sets then get the steps, panels and waves of large ones."""
    with pytest.MonkeyPatch.context() as patch:
        limits = {"_FEW": 4, "_PANEL_ENTRIES": panel, "_PANEL_SHARE": 1, "_PER_STEP": 1}
        for name, value in (limits | {"_CACHED": 30, "_PIECE": 50}).items():
            patch.setattr(schedule, name, value)
        patch.setattr(waves, "_LEAST_PART", 4)
        patch.setattr(driver, "_PER_THREAD", 1)
        yield


def swept(indices, sweeps, data, threads=1):
    """Both into another array and in place."""
    apart, in_place = np.full_like(data, np.nan), data.copy()
    Sweeper(indices).apply(sweeps, data, apart, threads)
    Sweeper(indices).apply(sweeps, in_place, in_place, threads)
    assert (apart + 0).tobytes() == (in_place + 0).tobytes()
    return apart


@given(cost_sets(1000), UPPERS, st.sampled_from([1, 1, 2, 37]), st.sampled_from([3, 20, 100]))
def test_every_way_to_cut_the_work_gives_the_dense_product_bit_for_bit(
    cost_set, uppers, outputs, panel
):
    costs, level = cost_set
    indices, dense = CostSet.of(list(map(tuple, costs)), level), brute_force_indices(costs, level)
    data = expected = np.random.default_rng(0).normal(size=(indices.size, outputs))
    phases = list(random_phases(indices, uppers))
    for phase in phases:
        expected = pruned_product(phase.matrices, dense) @ expected
    sweeps = Sweeps.pack(phases, data.dtype)
    whole = swept(indices, sweeps, data)
    assert_close(whole, expected, 1e-13)

    listed, order = (
        IndexList.from_dense(np.array(dense)),
        np.random.default_rng(0).permutation(len(data)),
    )
    with cut_finely(panel * outputs):
        for threads in (1, 3):
            assert swept(indices, sweeps, data, threads).tobytes() == whole.tobytes()
            assert swept(listed, sweeps, data, threads).tobytes() == whole.tobytes()
            shuffled = swept(listed.take(order), sweeps, data[order], threads)
            assert shuffled.tobytes() == whole[order].tobytes()
        for step in sweeps.by_dimension():
            data = swept(indices, step, data, 2)
        assert data.tobytes() == whole.tobytes()


@pytest.mark.skipif("fma" not in processor_features(), reason="sums are rounded otherwise")
@pytest.mark.parametrize("uppers", [[False], [True], [False, True], [True, False]])
@pytest.mark.parametrize(("dim", "level"), [(2, 14), (11, 2), (5, 4)])
def test_the_order_of_every_sum_is_the_stated_one(dim, level, uppers):
    indices = CostSet.of([tuple(range(level + 1))] * dim, level)
    rows = list(
        map(
            tuple,
            indices.terms(0, indices.size).look_up(
                np.tile(range(level + 1), (dim, 1)), 0, indices.size
            ),
        )
    )
    data, phases = (
        np.random.default_rng(1).normal(size=indices.size),
        list(random_phases(indices, uppers)),
    )
    phases = [Phase([m / m[0, 0] for m in phase.matrices], phase.upper) for phase in phases]
    values = dict(zip(rows, data, strict=True))
    for n, (matrices, upper) in enumerate(phases, 1):
        for k in range(dim)[:: -1 if n == len(phases) else 1]:
            before = values.copy()
            for i in rows:
                total, length = 0.0, level - sum(i) + i[k] + 1
                for j in range(length - 1, i[k] - 1, -1) if upper else range(i[k] + 1):
                    term = Fraction(matrices[k][i[k], j]) * Fraction(before[*i[:k], j, *i[k + 1 :]])
                    total = float(Fraction(total) + term)
                values[i] = total
    assert swept(indices, Sweeps.pack(phases, data.dtype), data).tolist() == list(values.values())


@pytest.mark.parametrize("dtype", ["float64", "float32", "complex64"])
@pytest.mark.parametrize(
    "options",
    [
        {"dim": 2, "level": 300},
        {"dim": 3, "level": 45},
        {"dim": 9, "level": 9},
        {"dim": 70, "level": 3},
        {"dim": 6, "level": 37, "weights": range(1, 7)},
        {"dim": 60, "level": 4, "weights": [3, 1, 2] * 20},
        {"dim": 40, "level": 3, "caps": 1},
    ],
)
def test_large_grids_give_the_bits_of_a_shuffled_list(options, dtype):
    grid, rng = sg.SparseGrid(sg.Axis.uniform(), **options), np.random.default_rng(0)
    values, order = random_data(rng, grid.size, dtype), rng.permutation(grid.size)
    listed = sg.SparseGrid.from_indices(grid.axes, grid.indices()[order])
    for action in ("transform", "inverse"):
        ours, theirs = getattr(grid, action), getattr(listed, action)
        assert (
            ours(values, "original")[order].tobytes() == theirs(values[order], "original").tobytes()
        )


@pytest.mark.parametrize(
    ("dim", "level", "outputs"), [(8, 9, 1), (60, 3, 1), (2, 200, 1), (5, 6, 40)]
)
def test_a_value_that_is_not_finite_is_found_wherever_it_is(dim, level, outputs):
    grid = sg.SparseGrid(sg.Axis.uniform(), level, dim=dim)
    for row in [0, grid.size - 1, *np.random.default_rng(0).integers(grid.size, size=30)]:
        values = np.ones((grid.size, outputs))
        values[row, -1] = np.inf
        with pytest.raises(ValueError, match=f"row {row}, "):
            grid.transform(values)


def test_a_list_in_grid_order_is_swept_in_runs():
    indices = sg.SparseGrid(sg.Axis.uniform(), 3, dim=60).indices()
    ordered = IndexList.from_dense(indices)
    shuffled = ordered.take(np.random.default_rng(0).permutation(len(indices)))
    assert len(ordered.fibres.table(BUNDLES)) < 3 * 60**2 / 2 + 4 * 60
    assert len(shuffled.fibres.table(BUNDLES)) > 2 * len(indices)


@pytest.mark.parametrize(("dim", "level"), [(300, 3), (20, 9), (6, 40)])
@pytest.mark.parametrize("apart", [False, True])
def test_no_job_keeps_many_threads_waiting(dim, level, apart):
    indices = CostSet.of([tuple(range(level + 1))] * dim, level)
    shells, _, _, subsets, table, jobs, *_ = schedule.schedule(
        indices, schedule.Problem(1, 16, 32, apart)
    ).tables
    ends = np.r_[0, np.cumsum(shells.cumsum(axis=1)[subsets[:, 0], subsets[:, 1]])]
    sizes = ends[table[:, tasks.SUBSET] + table[:, tasks.COUNT]] - ends[table[:, tasks.SUBSET]]
    assert sizes.sum() == indices.size
    assert max(sizes[first:last].sum() for first, last, _ in jobs[0]) < indices.size / 32


@pytest.mark.parametrize(("dim", "level"), [(300, 3), (40, 5), (10, 14), (4, 100)])
def test_in_place_needs_little_more_memory(dim, level):
    sg.SparseGrid(sg.Axis.uniform(), 2, dim=2).transform(np.ones(6))
    grid = sg.SparseGrid(sg.Axis.uniform(), level, dim=dim)
    values = np.ones(grid.size)
    tracemalloc.start()
    grid.transform(values, out=values, threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes / 4
