import numpy as np
from dask.utils import key_split
from distributed import get_task_stream

import sgtransform as sg

from oracles import assert_close, sparse_polynomial


def test_worker_processes_give_the_same_bits_as_threads(client, tmp_path):
    grid = sg.SparseGrid(sg.Axis.uniform(), 7, dim=6)
    model, rows, weights = sparse_polynomial(grid, 5)
    expected = np.zeros(grid.size)
    expected[rows] = weights
    values = sg.Store.sample(grid, model, tmp_path / "values", backend=client)
    with get_task_stream(client) as stream:
        there = values.transform(tmp_path / "there", "original", backend=client).read()
    assert_close(there, expected)
    assert there.tobytes() == values.transform(tmp_path / "here", "original").read().tobytes()
    assert {key_split(task["key"]) for task in stream.data} >= set(
        sg.Store.plan(grid, "original").stages
    )
