"""Measures speed as ratios to a baseline in the same run, and prints a Markdown table.

    python scripts/benchmark.py [SECTION ...]

Work and baseline take turns, and each counts with its best time. The error is the largest one in
the coefficients of a known polynomial. `peer` needs Tasmanian, and `ranks` the test dependencies.
"""

import argparse
import operator
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from measuring import best, known_error, known_values, model, processor, tasmanian, total_degree

import sgtransform as sg

from processes import importable, launcher

# Each with its bound, in copies.
SHAPES = {
    (6, 40): 5,
    (8, 24): 5,
    (12, 14): 5,
    (16, 11): 5,
    (20, 9): 5,
    (100, 4): 7,
    (300, 3): 7,
    (4, 100): 8,
}


def report(work, seconds, baseline, ratio, target, error=None):
    sign, bound = target.split()
    met = ratio <= float(bound) if sign == "≤" else ratio >= float(bound)
    cells = [work, f"{seconds * 1e3:,.{1 + 2 * (seconds < 1e-3)}f}", baseline, f"{ratio:,.2f}"]
    cells += [target if met else f"{target} **missed**", "" if error is None else f"{error:.0e}"]
    print(f"| {' | '.join(cells)} |", flush=True)


def traced(call):
    """The time of a call, and the most that it allocates."""
    tracemalloc.start()
    [seconds] = best(call, rounds=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


def transforming(grid, values, **options):
    out = np.empty_like(values)
    return partial(grid.transform, values, out=out, **{"threads": 1} | options)


def against_copy(label, grid, values, bound):
    call = transforming(grid, values)
    copy, seconds = best(partial(np.copyto, call.keywords["out"], values), call)
    report(label, seconds, "`np.copyto`", seconds / copy, f"≤ {bound}", known_error(grid, call()))


def memory(_):
    for shape, bound in SHAPES.items():
        grid = total_degree(*shape)
        against_copy(f"transform {shape}", grid, known_values(grid), bound)


def variants(_):
    grid, small = total_degree(20, 9), total_degree(10, 10)
    values = known_values(grid)
    calls = {
        "two threads (20, 9)": transforming(grid, values, threads=2),
        "original basis (20, 9)": transforming(grid, values, basis="original"),
        "float32 (20, 9)": transforming(grid, values.astype("f4")),
        "64 outputs (10, 10)": transforming(small, np.tile(known_values(small)[:, None], 64)),
    }
    twins = [transforming(grid, values.copy()) for _ in range(2)]
    with ThreadPoolExecutor(2) as pool:
        at_once = lambda: list(pool.map(operator.call, twins))  # noqa: E731
        plain, both, *times = best(transforming(grid, values), at_once, *calls.values(), rounds=21)
    report(
        "control: two one-thread transforms at once",
        both,
        "the rate of one",
        2 * plain / both,
        "≥ 1.7",
    )
    for (label, call), seconds, target in zip(
        calls.items(), times, ["≥ 1.7", "≤ 2", "≤ 1", "≤ 1"], strict=True
    ):
        ratio, faster = seconds / call.args[0].nbytes / (plain / values.nbytes), "≥" in target
        baseline = f"{'speed' if faster else 'time per byte'} of the plain (20, 9)"
        report(
            label,
            seconds,
            baseline,
            1 / ratio if faster else ratio,
            target,
            known_error(call.func.__self__, call()),
        )


def planning(_):
    for shape in SHAPES:
        values = known_values(total_degree(*shape))
        call = transforming(total_degree(*shape), values)
        call()
        fresh = iter([total_degree(*shape) for _ in range(3)])
        first, later = best(
            lambda c=call, f=fresh: next(f).transform(*c.args, **c.keywords), call, rounds=3
        )
        report(f"first call, with planning {shape}", first, "a later call", first / later, "≤ 3")
        peak = traced(partial(total_degree(*shape).transform, values, out=values, threads=1))[1]
        report(f"extra memory in place {shape}", first, "the data", peak / values.nbytes, "≤ 0.25")


def multiplications(grid):
    """Row i of a fibre takes i + 1 of them, and row 0 none."""
    blocks = (grid.indices(n, n + 2**14) for n in range(0, grid.size, 2**14))
    return sum(int(block.sum() + np.count_nonzero(block)) for block in blocks)


def index_sets(_):
    uniform, curtis = sg.Axis.uniform(), sg.Axis.uniform(nodes="clenshaw-curtis")
    grids = {
        "total degree": total_degree(12, 14),
        "weights 1 to 12 (12, 70)": sg.SparseGrid(uniform, 70, dim=12, weights=range(1, 13)),
        "Clenshaw-Curtis (13, 8)": sg.SparseGrid(curtis, 8, dim=13),
    }
    calls = [transforming(grid, known_values(grid)) for grid in grids.values()]
    times = best(*calls)
    rates = [multiplications(grid) for grid in grids.values()] / times
    for n, (label, grid) in list(enumerate(grids.items()))[1:]:
        baseline, error = "multiplications per second at (12, 14)", known_error(grid, calls[n]())
        report(
            f"{label}, {grid.size:.1e} points",
            times[n],
            baseline,
            rates[n] / rates[0],
            "≥ 0.33",
            error,
        )

    source = sg.SparseGrid(uniform, 6.3, dim=1000, weights=1 + np.sqrt(np.arange(1000)) / 8)
    blocks = [source.indices(n, n + 2**12).astype(np.int8) for n in range(0, source.size, 2**12)]
    indices, made = np.random.default_rng(0).permutation(np.concatenate(blocks)), []

    def prepare():
        made.append(sg.SparseGrid.from_indices(uniform, indices))
        made[0].transform(np.ones(len(indices)))

    (seconds, peak), label = traced(prepare), f"shuffled list of {len(indices):.1e}, D = 1000"
    report(f"{label}: preparing", seconds, "1 s", seconds, "≤ 10")
    report(f"{label}: memory for that", seconds, "1 GiB", peak / 2**30, "≤ 1")
    against_copy(f"{label}: transform", made[0], known_values(made[0]), 100)


def peer(_):
    for shape, bound in [((10, 14), 200), ((5, 8), 10), ((2, 4), 1)]:
        grid = total_degree(*shape)
        ours = transforming(grid, known_values(grid), threads=None)
        theirs, seconds = best(tasmanian(*shape)[1], ours, rounds=3 if grid.size > 1e5 else 200)
        report(
            f"transform {shape}, all cores",
            seconds,
            "Tasmanian's speed",
            theirs / seconds,
            f"≥ {bound}",
            known_error(grid, ours()),
        )
    surrogate, other = total_degree(10, 6).fit(model), tasmanian(10, 6)[0]
    for count, bound in [(20_000, 10), (1, 1)]:
        x = np.random.default_rng(0).uniform(-1, 1, (count, 10))
        theirs, seconds = best(partial(other.evaluateBatch, x), partial(surrogate, x))
        error = np.abs(surrogate(x) - model(x)).max()
        report(
            f"evaluation (10, 6), n = {count:,}",
            seconds,
            "Tasmanian's speed",
            theirs / seconds,
            f"≥ {bound}",
            error,
        )


def store(folder):
    import dask.array as da
    import zarr

    grid, out = total_degree(16, 14), folder / "out"
    layout = {"shape": (grid.size,), "chunks": (2**22,), "dtype": "f8", "compressors": None}
    values = sg.Store.sample(grid, model, folder / "values")
    flat = zarr.create_array(folder / "flat", **layout)
    da.store(da.random.default_rng(0).random(grid.size, chunks=2**22), flat, lock=False)

    def clear():
        shutil.rmtree(out, ignore_errors=True)
        os.sync()

    def fill_and_write():
        out.mkdir()
        with (out / "plain").open("wb") as file:
            for _ in range(0, grid.size, 2**14):
                file.write(np.full((2**14, grid.dim), 0.5)[:, 0].copy())
            os.fsync(file.fileno())

    plain, seconds = best(
        fill_and_write,
        lambda: sg.Store.sample(grid, lambda x: x[:, 0], out),
        rounds=3,
        before=clear,
    )
    error = np.abs(sg.Store.open(out).read(-(10**5)) - grid.points(-(10**5))[:, 0]).max()
    report(
        "sampling (16, 14)", seconds, "filling N x D and writing N", seconds / plain, "≤ 2", error
    )
    copy, seconds = best(
        lambda: da.store(da.from_zarr(flat), zarr.create_array(out, **layout), lock=False),
        lambda: values.transform(out),
        rounds=3,
        before=clear,
    )
    error = known_error(grid, sg.Store.open(out).read())
    report("store (16, 14)", seconds, "Dask copy of flat Zarr", seconds / copy, "≤ 3", error)


def on_ranks():
    """In turns: rank 0 alone while the other sleeps, each with a grid of its own, and together."""
    from mpi4py.MPI import COMM_SELF, COMM_WORLD

    def prepared(comm):
        part = sg.DistributedGrid(total_degree(16, 14), comm)
        return part, partial(part.transform, known_values(part), out=np.zeros(part.size))

    def meet():
        request = COMM_WORLD.Ibarrier()
        while not request.Test():
            time.sleep(1e-3)

    (part, both), alone = prepared(COMM_WORLD), prepared(COMM_SELF)[1]
    times = best(int if COMM_WORLD.rank else alone, lambda: (alone(), meet()), both, before=meet)
    out = both.keywords["out"]
    rows = np.abs(out) > 1e-3
    if found := COMM_WORLD.gather((part.positions()[rows], out[rows], np.abs(out[~rows]).max())):
        positions, sizes, rest = map(np.hstack, zip(*found, strict=True))
        error = max(known_error(part.grid, np.bincount(positions, sizes, 1000)), *rest)
        print(*times, error)


def ranks(_):
    command = [*launcher(2), "-c", "import benchmark; benchmark.on_ranks()"]
    one, apart, two, error = map(float, subprocess.check_output(command, env=importable()).split())
    control = "control: two one-rank transforms at once"
    report(control, apart, "the rate of one", 2 * one / apart, "≥ 1.6")
    report("two MPI ranks in memory (16, 14)", two, "one rank's speed", one / two, "≥ 1.6", error)


def startup(folder):
    job = 'level = {}\nmodel = "model.py:f"\n[[inputs]]\ndistribution = "uniform"\nrepeat = {}\n'
    (folder / "small.toml").write_text(job.format(10, 4))
    (folder / "huge.toml").write_text(job.format(23, 20))
    (folder / "model.py").write_text("def f(x):\n    return x.sum(axis=1)\n")
    run = partial(subprocess.run, cwd=folder, check=True, capture_output=True)
    command = str(Path(sys.executable).with_name("sgtransform"))
    numpy, helping, running, planned = best(
        partial(run, [sys.executable, "-c", "import numpy"]),
        partial(run, [command, "--help"]),
        partial(run, [command, "run", "small.toml", "--overwrite"]),
        partial(run, [command, "plan", "huge.toml", "--workers", "1000", "--memory", "3GiB"]),
    )
    report("`sgtransform --help`", helping, "`import numpy`", helping / numpy, "≤ 3")
    report("`sgtransform run`, 1,001 points", running, "`import numpy`", running / numpy, "≤ 20")
    report("`sgtransform plan`, 9.6e11 points", planned, "1 s", planned, "≤ 2")


def refinement(_):
    g, x = 1 / np.arange(1, 51) ** 2, np.random.default_rng(0).uniform(-1, 1, (100_000, 50))

    def rational(x):
        return 1 / (1 + x @ (g / (2 * g.sum())))

    began = time.perf_counter()
    surrogate = sg.Refinement(sg.Axis.uniform(), dim=50).run(rational, budget=1036)
    seconds = time.perf_counter() - began
    error = np.sqrt(np.mean((surrogate(x) - rational(x)) ** 2))
    report(
        "refinement, 50 inputs, 1,036 runs",
        seconds,
        "DALI3's RMS error of 3.4e-4",
        error / 3.4e-4,
        "≤ 1",
        error,
    )


def noise(_):
    print("\n| D, b | Points | ZAPPL | Original |\n|---|--:|--:|--:|")
    for shape in [(2, 14), (5, 8), (10, 4), (10, 14), (20, 9), (100, 4)]:
        grid = total_degree(*shape)
        values = np.random.default_rng(0).normal(size=grid.size)
        sizes = (
            f"{np.abs(grid.transform(values, basis)).max():.2g}" for basis in ("zappl", "original")
        )
        print(f"| {shape[0]}, {shape[1]} | {grid.size:,} | {' | '.join(sizes)} |")


SECTIONS = [memory, variants, planning, index_sets, peer, store, ranks, startup, refinement, noise]

if __name__ == "__main__":
    sections = {section.__name__: section for section in SECTIONS}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"of {', '.join(sections)}")
    chosen = parser.parse_args().sections or sections
    print(f"{processor()}, Python {platform.python_version()}, NumPy {np.__version__}\n")
    print("| Work (D, b) | ms | Baseline | Ratio | Target | Error |\n|---|--:|---|--:|---|--:|")
    for name in chosen:
        with tempfile.TemporaryDirectory() as scratch:
            sections[name](Path(scratch))
