import math
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import sgtransform as sg

from processes import importable

MIB = 2**20
PROGRAM = """
import sys, numpy as np, sgtransform as sg
from processes import peak_memory
dim, level, outputs = map(int, sys.argv[1:])

def steps(level, name, memory):
    grid = sg.SparseGrid(sg.Axis.uniform(), level, dim=dim)
    np.save("array.npy", np.ones((grid.size, outputs)))
    model = lambda x: x[:, :1] + np.ones(outputs)
    yield lambda: sg.Store.sample(grid, model, name + "1", memory=memory)
    array = np.load("array.npy", mmap_mode="r")
    yield lambda: sg.Store.from_array(grid, array, name + "2", memory=memory)
    sg.Store.from_array(grid, array, name + "3")
    yield lambda: sg.Store.open(name + "3").transform(name + "4", "original", memory=memory)

for step in steps(2, "warm", "1MiB"):
    step()
print(*map(peak_memory, steps(level, "real", "16MiB")))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("shape", [(12, 13, 1), (60, 5, 1), (4, 12, 4000)], ids=str)
def test_resident_memory_stays_within_the_budget(tmp_path, shape):
    assert math.comb(shape[0] + shape[1], shape[1]) * shape[2] * 8 > 2 * 16 * MIB
    command = [sys.executable, "-c", PROGRAM, *map(str, shape)]
    done = subprocess.run(command, cwd=tmp_path, env=importable(), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert max(map(int, done.stdout.split())) <= 16 * MIB


@pytest.mark.parametrize(
    ("dim", "level", "dtype"),
    [(12, 11, "float64"), (200, 3, "float32"), (4, 40, "float64"), (2, 400, "float32")],
)
def test_allocations_stay_within_the_prediction(tmp_path, dim, level, dtype):
    grid = sg.SparseGrid(sg.Axis.uniform(), level, dim=dim)
    store = sg.Store.from_array(grid, np.ones(grid.size, dtype), tmp_path / "values", memory="2MiB")
    store.transform(tmp_path / "warm", memory="2MiB")
    tracemalloc.start()
    result = store.transform(tmp_path / "result", memory="2MiB")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    bookkeeping = MIB / 2 + 3000 * sg.Store.plan(grid, dtype=dtype, memory="2MiB").tasks
    assert peak - bookkeeping <= sg.Store.plan(grid, dtype=dtype, memory="2MiB").memory <= 2 * MIB
    np.testing.assert_allclose(result.read(), np.arange(grid.size) == 0, atol=1e-4)


def test_rows_beyond_the_budget_add_stages():
    grid = sg.SparseGrid(sg.Axis.uniform(), 3, dim=1000)
    tight = sg.Store.plan(grid, memory="128MiB")
    assert len(tight.stages) > 2
    assert tight.memory <= 128 * MIB


def test_a_plan_for_a_trillion_points_is_made_from_counts():
    grid = sg.SparseGrid(sg.Axis.uniform(), 23, dim=20)
    plan = sg.Store.plan(grid, memory="16GiB", workers=1000)
    assert grid.size > 9e11
    assert 1 < plan.traffic / (2 * 8 * grid.size * len(plan.stages)) < 1.25
    assert plan.disk == pytest.approx(2 * 8 * grid.size, rel=0.02)
    assert plan.tasks >= 8000
