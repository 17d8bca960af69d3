"""The planner with any number of groups, carried out through shards."""

import tempfile

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from sgtransform.backends.local import Local
from sgtransform.engine.destination import run_stage
from sgtransform.engine.groups import Groups
from sgtransform.engine.new_store import shards_in
from sgtransform.engine.planner import Planner
from sgtransform.engine.shard_sizes import Tiling
from sgtransform.store import boxes
from sgtransform.store.locations import folder_at

from oracles import assert_close, dense_matrix
from strategies import grids


def positions(groups, panel):
    """In the whole grid, of each point of a panel of group 0."""
    axes, shape = groups.axes(0, panel), groups.shape(0, panel)
    places, columns = np.indices(shape).reshape(len(shape), -1), []
    for g, group in enumerate(groups.sets):
        every = group.look_up(np.tile(np.arange(10), (group.dim, 1)), 0, group.size)
        at = places[axes.index(g)] if g in axes else 0 * places[0]
        columns.append(every[group.bounds[panel[g]] + at])
    return groups.whole.position(np.hstack(columns)).reshape(shape)


@settings(max_examples=15)
@given(grids(150), st.sets(st.integers(1, 4), min_size=2), st.sampled_from([160, 10_000]))
def test_any_groups_give_the_dense_solution(case, cuts, limit):
    (grid, bases), dtype = case, np.dtype(float)
    record, values = grid.__record__, np.random.default_rng(0).normal(size=(grid.size, 1))
    groups = Groups(record.index_set, (0, *sorted(k for k in cuts if k < grid.dim), grid.dim))
    found = np.full_like(values, np.nan)
    with tempfile.TemporaryDirectory() as folder:
        planner = Planner(Tiling(limit, 160, 40), 8, shards_in(folder_at(folder), "test", dtype))
        source, result = (
            {panel: planner.scratch((*groups.shape(0, panel), 1)) for panel in groups.panels(0)}
            for _ in range(2)
        )
        for panel, array in source.items():
            array.folder.make()
            for shard in range(array.count):
                part = tuple(boxes.local(span, 0) for span in array.box(shard))
                array.write(shard, values[positions(groups, panel)][part])
        sweeps = record.sweeps("values", "original", dtype)
        for stage in planner.across(groups, [sweeps], groups.homes(0, source, ()), result):
            run_stage(Local(None), stage, range(stage.tasks))
        for panel, array in result.items():
            found[positions(groups, panel)] = boxes.fetch(array, boxes.whole(array.shape))
    assert_close(found, np.linalg.solve(dense_matrix(grid, bases, "original"), values), 1e-11)
    assert found.tobytes() == grid.transform(values, "original").tobytes()
