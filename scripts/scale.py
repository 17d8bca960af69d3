"""Runs far beyond the memory budget, checked against known coefficients. Needs 35 GiB of disk.

    python scripts/scale.py [FOLDER]

Prints a Markdown table of what was measured, and a projection from it to larger machines.
"""

import json
import math
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from measuring import known_error, model, processor, total_degree

import sgtransform as sg

from processes import launcher, peak_memory


class Constant:
    """An array of ones that takes no memory, for a grid whose points are too many to sample."""

    def __init__(self, size):
        self.shape, self.dtype = (size,), np.dtype(float)

    def __getitem__(self, key):
        return np.broadcast_to(1.0, self.shape)[key]


def many(x):
    return np.multiply.outer(model(x), np.ones(100_000))


def step(name, dim, level, memory, folder, ranks):
    """In a process of its own: a small run to load the libraries, and then the measured one."""
    comm = None
    if ranks:
        from mpi4py.MPI import COMM_WORLD as comm

    def call(grid, place, memory):
        options = {"backend": comm, "memory": memory, "overwrite": True}
        if name == "sample":
            sg.Store.sample(grid, many if grid.dim == 4 else model, f"{place}values", **options)
        elif name == "from_array":
            sg.Store.from_array(grid, Constant(grid.size), f"{place}values", **options)
        else:
            sg.Store.open(f"{place}values").transform(f"{place}result", **options)

    call(total_degree(8, 10), f"{folder}/small-", "1MiB")
    began = time.perf_counter()
    peak = peak_memory(lambda: call(total_degree(dim, level), f"{folder}/", memory))
    measured = time.perf_counter() - began, peak
    measured = np.max(comm.allgather(measured), axis=0).tolist() if comm else measured
    if not comm or comm.rank == 0:
        print(json.dumps(measured))


def measure(name, dim, level, memory, folder, ranks=None):
    shutil.rmtree(folder / "result", ignore_errors=True)
    os.sync()
    arguments = json.dumps([name, dim, level, memory, str(folder), ranks])
    before = np.array(psutil.cpu_times())
    printed = subprocess.check_output([*launcher(ranks), __file__, "--step", arguments])
    spent = dict(zip(psutil.cpu_times()._fields, psutil.cpu_times() - before, strict=True))
    shares = [spent.get(kind, 0) / sum(spent.values()) for kind in ("user", "system", "iowait")]
    (seconds, peak), grid, error = json.loads(printed), total_degree(dim, level), ""
    if name == "transform":
        store, worst = sg.Store.open(folder / "result"), 0
        rows = 2**26 // math.prod(store.shape[1:])
        for start in range(0, grid.size, rows):
            block = store.read(start, start + rows)
            if dim == 1000:
                block[0] -= start == 0
            worst = max(
                worst, np.abs(block).max() if dim == 1000 else known_error(grid, block, start)
            )
        error = f"{worst:.0e}"
    numbers, outputs = (grid.size * 100_000, ", 100,000 outputs") if dim == 4 else (grid.size, "")
    backend = f"{ranks} MPI ranks" if ranks else "local"
    cells = f"{seconds:.1f} | {seconds / numbers * 1e9:.1f} | {memory} | {peak / 2**20:.0f} MiB"
    cells += " | " + " / ".join(f"{100 * share:.0f}" for share in shares)
    print(f"| {name} ({dim}, {level}){outputs} | {backend} | {cells} | {error} |", flush=True)


def disk_rate(folder, size):
    """Bytes per second for a plain file of this size, written and forced to disk."""
    block, began = np.random.default_rng(0).random(2**21), time.perf_counter()
    with (folder / "plain").open("wb") as file:
        for _ in range(size // block.nbytes):
            file.write(block)
        os.fsync(file.fileno())
    seconds = time.perf_counter() - began
    (folder / "plain").unlink()
    return size / seconds


def main(folder):
    columns = "s | ns per value | Budget | Peak | User / system / disk wait, % | Error"
    print(f"{processor()}\n\n| Work (D, b) | Backend | {columns} |\n|---|---{'|--:' * 6}|")
    measure("from_array", 1000, 3, "128MiB", folder)
    measure("transform", 1000, 3, "128MiB", folder)
    measure("sample", 4, 20, "128MiB", folder)
    measure("transform", 4, 20, "128MiB", folder)
    for dim in (16, 20):
        measure("sample", dim, 14, "1GiB", folder)
        measure("transform", dim, 14, "1GiB", folder)
        measure("transform", dim, 14, "1GiB", folder, ranks=2)
    shutil.rmtree(folder / "result")
    for size in (2**30, 10 * 2**30):
        print(
            f"\nA plain file of {size >> 30} GiB is written at {disk_rate(folder, size) / 1e9:.2f} "
            "GB/s."
        )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--step"]:
        step(*json.loads(sys.argv[2]))
    else:
        with tempfile.TemporaryDirectory(dir=(sys.argv[1:] or [None])[0]) as scratch:
            main(Path(scratch))
