"""Counts what a transform through files really opens, reads and writes, beside what its plan says.

    python scripts/traffic.py

Counts need no cores, so the workers are threads of one Dask worker. The counts are the operating
system's and the interpreter's, so this is for Linux only.
"""

import contextlib
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import distributed
import numpy as np
import psutil
from measuring import heading, model, row, total_degree

import sgtransform as sg
from sgtransform.engine import costs
from sgtransform.engine.rank_part import Spread

_OPENED = Counter()
sys.addaudithook(lambda event, args: event == "open" and _OPENED.update(["/c." in str(args[0])]))


@contextlib.contextmanager
def workers(count):
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=count, processes=False, memory_limit=0, **options
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def counted(call):
    """The shards that a call opens, the bytes that it reads and writes, and its CPU time."""

    def now():
        io = psutil.Process().io_counters()
        return np.array([_OPENED[True], io.read_chars, io.write_chars, time.process_time()])

    before = now()
    call()
    return now() - before


def through_files(grid, count, folder, memory=2**30, basis="zappl", rounds=2):
    """The plan and the counts, for this many workers with `memory` each."""
    with workers(count) as client:
        options = {"backend": client, "memory": memory * count, "overwrite": True}
        values = sg.Store.sample(grid, model, folder / "values", **options)
        runs = [
            counted(lambda: values.transform(folder / "result", basis, **options))
            for _ in range(rounds)
        ]
    return sg.Store.plan(grid, basis, memory=memory, workers=count), np.min(runs, axis=0)


def on_ranks(grid, ranks):
    """For each stage of a `DistributedGrid`, the points that each rank sweeps."""
    record = grid.__record__
    stages = Spread(record.index_set, ranks).stages(
        record.sweeps("values", "zappl", np.dtype(float))
    )
    return np.array([costs.loads(stage.sizes(), ranks) for stage in stages])


def main(folder):
    heading(
        "Workers", "Tasks", "Opens", "Planned", "Read, MiB", "Traffic, MiB", "Planned", "CPU, s"
    )
    for count in (2, 32, 128):
        plan, (opens, read, written, cpu) = through_files(
            total_degree(20, 9), count, folder, rounds=5
        )
        sizes = (f"{size / 2**20:.0f}" for size in (read, read + written, plan.traffic))
        row(count, plan.tasks, int(opens), plan.opens, *sizes, cpu)

    counts = (1, 10, 100, 1000, 10_000)
    heading("D, b", "GB", "Stages", "Opens", "Passes", *(f"{count:,}" for count in counts))
    for shape in [(20, 9), (1000, 3), (100, 6), (20, 17), (20, 20), (20, 23)]:
        grid = total_degree(*shape)
        plans = [sg.Store.plan(grid, memory="3GiB", workers=count) for count in counts]
        last, times = plans[-1], (f"{plan.seconds:,.1f}" for plan in plans)
        passes = last.traffic / (16 * grid.size)
        row(
            f"{shape[0]}, {shape[1]}",
            8e-9 * grid.size,
            len(last.stages),
            last.opens,
            passes,
            *times,
        )

    heading("D, b", "Ranks", "Stages", "Passes", "Busiest over the mean")
    for dim, level, ranks in [
        (1000, 3, 64),
        (1000, 3, 1024),
        (100, 6, 64),
        (100, 6, 1024),
        (20, 17, 10_000),
    ]:
        loads = on_ranks(total_degree(dim, level), ranks)
        busiest = loads.max(axis=1).sum() / loads.mean(axis=1).sum()
        row(f"{dim}, {level}", ranks, len(loads), loads.sum() / loads[-1].sum(), busiest)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
