import collections
import functools
import json
import os
import re
import signal
import subprocess
import sys
import time
import urllib.request

import distributed
import numpy as np
import psutil
import pytest
from dask.utils import key_split

import sgtransform as sg
from sgtransform.backends.choice import using
from sgtransform.runs import fingerprints

from processes import hear_interrupts, kill_tree

GRID = sg.SparseGrid(sg.Axis.uniform(), 6, dim=5)
JOB = 'level = 6\nmodel = "model.py:f"\n[[inputs]]\ndistribution = "uniform"\nrepeat = 5\n'


@pytest.fixture(params=["local", "distributed"])
def backend(request):
    return request.getfixturevalue("client") if request.param == "distributed" else None


def test_stages_keep_their_names_and_run_again_when_asked(client, tmp_path):
    store = sg.Store.from_array(GRID, GRID.points()[:, 0], tmp_path / "values")
    for _ in range(2):
        with distributed.get_task_stream(client) as stream:
            store.transform(tmp_path / "result", backend=client, overwrite=True)
        names = {key_split(task["key"]) for task in stream.data}
        assert names >= {"dims2to4_lower_sweep", "dims0to1_lower_sweep"}
        assert sg.Store.open(tmp_path / "result").read()[1] == pytest.approx(3**-0.5)


def test_a_failing_stage_waits_for_running_tasks_and_skips_the_rest(backend, tmp_path):
    def work(task, stopping):
        (tmp_path / f"began{task}").touch()
        if not (tmp_path / "failed").exists():
            (tmp_path / "failed").write_text(str(task))
            time.sleep(0.3)
            (tmp_path / f"ended{task}").touch()
            raise ZeroDivisionError
        time.sleep(1)
        (tmp_path / f"ended{task}").touch()

    with using(backend, None) as chosen, pytest.raises(ZeroDivisionError):
        chosen.run("stage", work, range(100))
    assert len(list(tmp_path.glob("began*"))) == len(list(tmp_path.glob("ended*"))) < 100


def test_the_budget_follows_the_workers_limits(client, tmp_path):
    limit = min(worker["memory_limit"] for worker in client.scheduler_info()["workers"].values())
    with using(client, None) as chosen:
        assert chosen.resources == (limit // 4, 1, 2, True)
    with pytest.raises(ValueError, match="a worker is limited to"):
        sg.Store.sample(GRID, np.sin, tmp_path / "values", backend=client, memory=2 * limit)


def test_an_adaptive_cluster_starts_from_no_workers(tmp_path):
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=0, processes=False, threads_per_worker=1, **options
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        cluster.adapt(minimum=0, maximum=2, interval="100ms")
        store = sg.Store.sample(GRID, lambda x: x[:, 0], tmp_path / "values", backend=client)
        assert store.transform(tmp_path / "result", backend=client).read()[1] == pytest.approx(
            3**-0.5
        )


def test_a_worker_that_joins_after_an_interrupt_runs_nothing(tmp_path):
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=1, processes=False, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        using(client, None) as chosen,
        pytest.MonkeyPatch.context() as patch,
    ):
        cluster.scale(0)
        while client.nthreads():
            time.sleep(0.01)
        patch.setattr(distributed, "as_completed", lambda *_, **__: sys.exit())
        with pytest.raises(SystemExit) as kept:
            chosen.run("stage", lambda task, _: (tmp_path / str(task)).touch(), range(5))
        cluster.scale(1)
        assert client.submit(int, priority=-100).result() == 0
        assert kept.traceback
    assert not list(tmp_path.iterdir())


def test_tasks_do_not_ask_the_scheduler_whether_to_stop(client):
    def work(task, stopping):
        assert not any(stopping() for _ in range(500))

    scheduler = client.cluster.scheduler
    calls, handlers = [], dict(scheduler.handlers)
    for name, handler in handlers.items():
        scheduler.handlers[name] = counting(calls, name, handler)
    try:
        with using(client, None) as chosen:
            chosen.run("stage", work, range(4))
    finally:
        scheduler.handlers.update(handlers)
    assert 0 < sum(name != "heartbeat_worker" for name in calls) < 30


def counting(calls, name, handler):
    @functools.wraps(handler)
    def counted(*args, **kwargs):
        calls.append(name)
        return handler(*args, **kwargs)

    return counted


def test_a_dead_worker_costs_nothing(client, tmp_path):
    def model(x):
        if (x[:, 4] == -1).any() and len(x) > 1 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return x.sum(axis=1)

    store = sg.Store.sample(GRID, model, tmp_path / "values", backend=client)
    client.wait_for_workers(2)
    assert (tmp_path / "died").exists()
    np.testing.assert_array_equal(store.read(), GRID.points().sum(axis=1))


def test_joining_a_cluster_by_address_or_file(cli, client, tmp_path):
    sg.Store.from_array(GRID, np.ones(GRID.size), tmp_path / "values")
    (tmp_path / "scheduler.json").write_text(json.dumps({"address": client.scheduler.address}))
    for n, scheduler in enumerate([client.scheduler.address, "scheduler.json"]):
        assert (
            client.dashboard_link in cli("transform", "values", n, "--scheduler", scheduler).stderr
        )
        assert sg.Store.open(tmp_path / str(n)).read().sum() == pytest.approx(1)
    assert (
        "neither a file" in cli("verify", "values", "--scheduler", "absent.json", status=1).stderr
    )


def test_a_local_cluster_serves_its_dashboard_on_loopback_alone(tmp_path):
    (tmp_path / "job.toml").write_text(JOB)
    (tmp_path / "model.py").write_text("import time\ndef f(x):\n    time.sleep(200)\n")
    command = [sys.executable, "-m", "sgtransform", "run", "job.toml", "--backend", "distributed"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        try:
            address = re.search(r"Dashboard: (http://127\.0\.0\.1:\S+)", process.stderr.readline())[
                1
            ]
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            assert b"Dask Diagnostic UI" in direct.open(address).read()
            parent = psutil.Process(process.pid)
            sockets = [
                s for p in [parent, *parent.children(recursive=True)] for s in p.net_connections()
            ]
            assert {s.laddr.ip for s in sockets if s.status == "LISTEN"} == {"127.0.0.1"}
        finally:
            kill_tree(process)


def test_ctrl_c_on_a_local_cluster_saves_the_work_and_ends_cleanly(cli, tmp_path):
    (tmp_path / "job.toml").write_text(
        'level = 6\nmodel = "model.py:f"\n[[inputs]]\ndistribution = "uniform"\nrepeat = 4\n'
    )
    (tmp_path / "model.py").write_text(
        "import os, time\n"
        "def f(x):\n"
        "    time.sleep(0.1 * len(x) * (not os.path.exists('hurry')))\n"
        "    open('calls', 'a').write(''.join(f'{point}\\n' for point in x.tolist()))\n"
        "    return x.sum(axis=1)\n"
    )
    calls, arguments = tmp_path / "calls", ["sample", "job.toml", "values"]
    calls.touch()
    command = [sys.executable, "-m", "sgtransform", *arguments, "--backend", "distributed"]
    with subprocess.Popen(
        command,
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=hear_interrupts,
    ) as process:
        try:
            while calls.read_text().count("\n") < 30 and process.poll() is None:
                time.sleep(0.05)
            os.killpg(process.pid, signal.SIGINT)
            stderr = process.communicate(timeout=60)[1]
        finally:
            kill_tree(process)
    assert "Interrupted" in stderr
    assert "Traceback" not in stderr
    (tmp_path / "hurry").touch()
    cli(*arguments)
    counts = collections.Counter(calls.read_text().splitlines())
    assert len(counts) == 210
    # Only the first points are run again: to check the model, and as controls beside others.
    assert set(counts) - {point for point in counts if counts[point] == 1} <= set(
        list(counts)[: fingerprints.COUNT]
    )
    assert 210 < counts.total() <= 210 + fingerprints.COUNT + 4
