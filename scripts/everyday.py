"""The benchmark's section on what users do around the transform, at a size and at ten times it."""

import contextlib
import io
import shutil
import subprocess
import sys
import tracemalloc
from functools import partial

import numpy as np
from measuring import best, heading, model, row, tasmanian, total_degree

import sgtransform as sg
from sgtransform.cli.main import main


def everyday(folder):
    heading("Work", "ms", "Baseline", "Ratio", "Memory, MiB")
    for shape in [(13, 11), (14, 14)]:
        statistics(*shape)
    for outputs, points in [(2000, 2000), (2000, 20000)]:
        prediction(outputs, points)
    one_point()
    for shape in [(8, 17), (10, 17)]:
        importing(folder, *shape)
    for dim, runs in [(4, 1000), (20, 1000), (20, 10_000)]:
        refining(dim, runs)


def compare(work, call, baseline, other, rounds=9, before=lambda: None):
    seconds, base = best(call, other, rounds=rounds, before=before)
    before()
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    shown = f"{seconds * 1e3:,.{1 + 2 * (seconds < 1e-3)}f}"
    row(work, shown, baseline, seconds / base, round(peak / 2**20))


def smooth(x):
    return 1 / (2 + x @ (0.9 / np.arange(1, x.shape[1] + 1) ** 1.5) / 1.5)


def statistics(dim, level):
    grid = total_degree(dim, level)
    values = np.concatenate([smooth(grid.points(n, n + 2**16)) for n in range(0, grid.size, 2**16)])

    def call():
        surrogate = grid.fit(values)
        return surrogate.sobol(), surrogate.error

    work = f"`fit`, `sobol()` and `error` at ({dim}, {level}), {grid.size:,} points"
    compare(
        work, call, "a transform to the original basis", partial(grid.transform, values, "original")
    )


def prediction(outputs, points):
    grid, rng = total_degree(8, 5), np.random.default_rng(0)
    surrogate, x = grid.fit(rng.random((grid.size, outputs))), rng.uniform(-1, 1, (points, 8))
    product = partial(np.matmul, rng.random((points, grid.size)), surrogate.coefficients)
    work = f"{outputs:,} outputs at {points:,} points, (8, 5)"
    compare(work, partial(surrogate, x), "a matrix product of that size", product, 5)


def one_point():
    surrogate, peer, x = total_degree(4, 5).fit(model), tasmanian(4, 5)[0], np.full(4, 0.3)
    compare(
        "one point at (4, 5)", partial(surrogate, x), "Tasmanian", partial(peer.evaluate, x), 2000
    )
    grid = total_degree(2, 4)
    call = partial(grid.transform, model(grid.points()))
    compare("a transform of 15 points", call, "Tasmanian", tasmanian(2, 4)[1], 2000)


def importing(folder, dim, level):
    import pyarrow as pa
    from pyarrow import csv

    grid, job, table = total_degree(dim, level), folder / "job.toml", folder / "runs.csv"
    job.write_text(f'level = {level}\n[[inputs]]\ndistribution = "uniform"\nrepeat = {dim}\n')
    x = np.random.default_rng(0).permutation(grid.points())
    csv.write_csv(pa.table([*x.T, smooth(x)], [*(f"x{k + 1}" for k in range(dim)), "y"]), table)
    arguments = ["import", str(job), str(table), str(folder / "store"), "--quiet"]

    def call():
        with contextlib.redirect_stdout(io.StringIO()):
            main(arguments, standalone_mode=False)

    clear = partial(shutil.rmtree, folder / "store", ignore_errors=True)
    work, run = (
        f"importing {grid.size:,} shuffled runs",
        partial(subprocess.run, check=True, capture_output=True),
    )
    compare(work, call, "`pyarrow.csv.read_csv`", partial(csv.read_csv, table), 3, clear)
    if grid.size > 2e6:
        return
    whole = partial(run, [sys.executable, "-m", "sgtransform", *arguments])
    reading = [sys.executable, "-c", f"from pyarrow import csv; csv.read_csv({str(table)!r})"]
    compare("the same as whole commands", whole, "the same", partial(run, reading), 3, clear)


def refining(dim, fewer):
    def call(runs):
        sg.Refinement(sg.Axis.uniform(), dim=dim).run(smooth, budget=runs)

    work = f"refining {dim} inputs with {10 * fewer:,} runs"
    compare(work, partial(call, 10 * fewer), f"{fewer:,} runs", partial(call, fewer), 2)
