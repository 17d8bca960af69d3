"""What goes wrong on thousands of workers, counted on few cores."""

import itertools
import shutil
import sys

import numpy as np
import pytest
import traffic
from measuring import known_values, total_degree

import sgtransform as sg
from sgtransform import units
from sgtransform.runs.sample_task import task_count
from sgtransform.store.locations import folder_at

linux = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


@linux
def test_many_workers_read_no_more_than_few(tmp_path):
    grid = total_degree(20, 9)
    plan, (opens, read, written, _) = traffic.through_files(grid, 128, tmp_path)
    assert read <= 1.5 * 2 * 8 * grid.size
    assert opens <= (read + written) / 2**18
    assert (plan.opens, plan.traffic) == pytest.approx((opens, read + written), rel=0.1)
    assert plan.tasks == sg.Store.plan(grid, memory=2**30, workers=2).tasks


@linux
@pytest.mark.parametrize(
    ("shape", "memory", "basis", "arranging"),
    [
        ((200, 3), 2**20, "zappl", True),
        ((12, 13), 2**20, "zappl", True),
        ((8, 17), 2**30, "original", False),
    ],
    ids=["long rows", "turns in two steps", "three stages"],
)
def test_the_plan_says_what_a_run_counts(tmp_path, shape, memory, basis, arranging):
    grid = total_degree(*shape)
    plan, (opens, read, written, _) = traffic.through_files(grid, 4, tmp_path, memory, basis)
    assert ("arrange" in plan.stages) == arranging
    assert (plan.opens, plan.traffic) == pytest.approx((opens, read + written), rel=0.25)
    expected = grid.transform(known_values(grid), basis)
    assert sg.Store.open(tmp_path / "result").read().tobytes() == expected.tobytes()


def test_a_hundred_billion_points_on_ten_thousand_workers():
    grid = total_degree(20, 20)
    plan = sg.Store.plan(grid, memory="3GiB", workers=10_000)
    passes = len(plan.stages) * 8 * grid.size
    assert len(plan.stages) <= 4
    assert plan.traffic - passes <= 1.5 * 2 * 8 * grid.size
    assert plan.opens <= plan.traffic / 2**18


@pytest.mark.parametrize("shape", [(20, 9), (20, 17), (100, 6), (1000, 3)], ids=str)
def test_more_workers_are_never_slower_in_the_model(shape):
    grid, counts = total_degree(*shape), (1, 2, 10, 33, 200, 10_000)
    times = [sg.Store.plan(grid, memory="3GiB", workers=count).seconds for count in counts]
    assert all(later <= earlier for earlier, later in itertools.pairwise(times))
    assert times[-1] < times[0] / 10


def test_small_shards_from_a_slow_model_are_joined_before_they_are_turned(tmp_path, monkeypatch):
    grid = total_degree(12, 13)
    with monkeypatch.context() as patch:
        patch.setattr("sgtransform.runs.sample_task.task_count", lambda *_: 500)
        values = sg.Store.sample(grid, lambda x: x[:, 0], tmp_path / "values")
    with traffic.workers(4) as client:
        opens = traffic.counted(lambda: values.transform(tmp_path / "result", backend=client))[0]
    assert opens < 3 * len(list(tmp_path.glob("values/cost*/c.*")))
    np.testing.assert_allclose(sg.Store.open(tmp_path / "result").read(0, 3), [0, 3**-0.5, 0])


@pytest.mark.parametrize(
    "files", [{"cpu.max": "50000 100000"}, {"cpu.cfs_quota_us": "100", "cpu.cfs_period_us": "100"}]
)
def test_a_containers_quota_limits_the_threads(tmp_path, monkeypatch, files):
    for name, content in (files | {"groups": "0::/job/step\n"}).items():
        (tmp_path / name).write_text(content)
    monkeypatch.setattr(units, "_GROUPS", tmp_path / "groups")
    monkeypatch.setattr(units, "_CONTROLS", tmp_path)
    monkeypatch.setattr(units, "_quota", units._quota.__wrapped__)
    assert units.cores() == 1


@linux
def test_a_disk_that_reports_no_free_space_is_not_taken_for_full():
    assert shutil.disk_usage("/proc").free == 0
    assert folder_at("/proc").space()[1] == np.inf


@pytest.mark.parametrize(
    ("call_seconds", "tasks"),
    [(3e-5, range(1, 2)), (2.5e-4, range(1, 18)), (9e-4, range(512, 513)), (1e-2, range(1, 2))],
)
def test_only_a_model_that_is_neither_vectorised_nor_dealt_out_gets_small_shards(
    call_seconds, tasks
):
    assert task_count(call_seconds, 10**7, 128) in tasks
