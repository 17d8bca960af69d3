"""Measures speed as ratios to a baseline in the same run, and prints a Markdown table.

    python scripts/benchmark.py [SECTION ...]

Work and baseline take turns, and each counts with its best time. The error is the largest one in
the coefficients of a known polynomial. `peer` and `everyday` need Tasmanian, and `ranks` MPI.
"""

import argparse
import itertools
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
from everyday import everyday
from measuring import (
    best,
    heading,
    known_error,
    known_values,
    model,
    processor,
    row,
    tasmanian,
    total_degree,
)
from scipy import sparse

import sgtransform as sg

from processes import importable, launcher

SHAPES = [(1000, 3), (300, 3), (100, 4), (40, 6), (20, 9), (12, 14), (8, 24), (6, 40), (4, 100)]
UNIFORM = sg.Axis.uniform()


def report(work, seconds, baseline, ratio, error=None):
    shown = f"{seconds * 1e3:,.{1 + 2 * (seconds < 1e-3)}f}"
    row(work, shown, baseline, float(ratio), "" if error is None else f"{error:.0e}")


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


def grids():
    """Each with its label and its number of outputs."""
    yield from ((f"{dim}, {level}", total_degree(dim, level), 1) for dim, level in SHAPES)
    yield "12, 12 with 3 outputs", total_degree(12, 12), 3
    yield "10, 10 with 64 outputs", total_degree(10, 10), 64
    for label, level, weights in [
        ("1, 2, 3 in turn", 6, 1 + np.arange(100) % 3),
        ("1, 2, 3 in blocks", 8, np.repeat([1, 2, 3], [10, 40, 70])),
        ("1 to 12", 70, range(1, 13)),
    ]:
        grid = sg.SparseGrid(UNIFORM, level, dim=len(weights), weights=weights)
        yield f"{grid.dim}, {level} with weights {label}", grid, 1
    yield (
        "13, 8 on Clenshaw-Curtis nodes",
        sg.SparseGrid(sg.Axis.uniform(nodes="clenshaw-curtis"), 8, dim=13),
        1,
    )


def memory(_):
    heading("D, b", "ms", "Copies", "Original", "Float32", "Two threads", "Control", "Error")
    for label, grid, outputs in grids():
        values = np.tile(known_values(grid)[:, None], outputs)
        plain, twin = transforming(grid, values), transforming(grid, values.copy())
        out = plain.keywords["out"]
        with ThreadPoolExecutor(2) as pool:
            copy, one, original, single, two, both = best(
                partial(np.copyto, out, values),
                plain,
                partial(plain, basis="original"),
                transforming(grid, values.astype("f4")),
                partial(plain, threads=2),
                lambda calls=(plain, twin): list(pool.map(operator.call, calls)),
                rounds=5 if grid.size > 1e8 else 25,
            )
        error = max(known_error(grid, plain(basis=basis)) for basis in ("zappl", "original"))
        ratios = one / copy, original / one, 2 * single / one, one / two, 2 * one / both
        row(label, f"{one * 1e3:.1f}", *ratios, f"{error:.0e}")


def planning(_):
    heading("D, b", "First call", "Extra memory")
    total_degree(2, 2).transform(np.ones(6))
    for dim, level in SHAPES:
        values = np.ones(total_degree(dim, level).size)
        calls = []

        def forget(shape=(dim, level), values=values, calls=calls):
            calls.append(partial(total_degree(*shape).transform, values, out=values, threads=1))

        forget()
        out = values.copy()
        later = partial(calls[0], out=out)
        later()
        first, again = best(lambda c=calls, out=out: c[-1](out=out), later, rounds=3, before=forget)
        forget()
        row(f"{dim}, {level}", first / again, traced(calls[-1])[1] / values.nbytes)
    program = "import numpy, sgtransform as sg\n"
    program += "sg.SparseGrid(sg.Axis.uniform(), 9, dim=9).transform(numpy.ones(48620))"
    with tempfile.TemporaryDirectory() as cache:
        run = partial(subprocess.run, [sys.executable, "-c", program], check=True)
        cold, warm = best(
            *[partial(run, env=os.environ | {"NUMBA_CACHE_DIR": cache})] * 2, rounds=1
        )
    print(f"\nCompiling takes {cold - warm:.1f} s.")


def lists(_):
    heading("Listed copy of D, b", "ms", "Over the cost set", "Two threads", "Error")
    for dim, level in [(300, 3), (100, 4), (20, 8), (12, 12), (6, 32)]:
        grid = total_degree(dim, level)
        listed = sg.SparseGrid.from_indices(UNIFORM, sparse_indices(grid))
        values = known_values(grid)
        call = transforming(listed, values)
        plain, one, two = best(transforming(grid, values), call, partial(call, threads=2))
        row(
            f"{dim}, {level}",
            f"{one * 1e3:.1f}",
            one / plain,
            one / two,
            f"{known_error(grid, call()):.0e}",
        )


def sparse_indices(grid):
    return sparse.vstack(
        [sparse.csr_array(grid.indices(n, n + 2**12)) for n in range(0, grid.size, 2**12)]
    )


def shuffled(_):
    source = sg.SparseGrid(UNIFORM, 6.3, dim=1000, weights=1 + np.sqrt(np.arange(1000)) / 8)
    indices, made = sparse_indices(source)[np.random.default_rng(0).permutation(source.size)], []

    def prepare():
        made.append(sg.SparseGrid.from_indices(UNIFORM, indices))
        made[0].transform(np.ones(source.size))

    (seconds, peak), label = traced(prepare), f"shuffled list of {source.size:.1e}, D = 1000"
    report(f"{label}: preparing", seconds, "1 s", seconds)
    report(f"{label}: memory for that", seconds, "1 GiB", peak / 2**30)
    call = transforming(made[0], known_values(made[0]))
    copy, seconds = best(partial(np.copyto, call.keywords["out"], call.args[0]), call)
    report(
        f"{label}: transform", seconds, "`np.copyto`", seconds / copy, known_error(made[0], call())
    )


def peer(_):
    for shape in [(10, 14), (5, 8), (2, 4)]:
        grid = total_degree(*shape)
        ours = transforming(grid, known_values(grid), threads=None)
        theirs, seconds = best(tasmanian(*shape)[1], ours, rounds=3 if grid.size > 1e5 else 200)
        report(
            f"transform {shape}, all cores",
            seconds,
            "Tasmanian's speed",
            theirs / seconds,
            known_error(grid, ours()),
        )
    surrogate, other = total_degree(10, 6).fit(model), tasmanian(10, 6)[0]
    for count in (20_000, 1):
        x = np.random.default_rng(0).uniform(-1, 1, (count, 10))
        theirs, seconds = best(partial(other.evaluateBatch, x), partial(surrogate, x))
        error = np.abs(surrogate(x) - model(x)).max()
        report(
            f"evaluation (10, 6), n = {count:,}",
            seconds,
            "Tasmanian's speed",
            theirs / seconds,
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
    report("sampling (16, 14)", seconds, "filling N x D and writing N", seconds / plain, error)
    copy, seconds = best(
        lambda: da.store(da.from_zarr(flat), zarr.create_array(out, **layout), lock=False),
        lambda: values.transform(out),
        rounds=3,
        before=clear,
    )
    error = known_error(grid, sg.Store.open(out).read())
    report("store (16, 14)", seconds, "Dask copy of flat Zarr", seconds / copy, error)


def on_ranks():
    """In turns: one thread without MPI while the other rank sleeps, both at once, and together."""
    from mpi4py.MPI import COMM_WORLD

    def meet():
        request = COMM_WORLD.Ibarrier()
        while not request.Test():
            time.sleep(1e-4)

    grid = total_degree(13, 13)
    part, alone = sg.DistributedGrid(grid, COMM_WORLD), transforming(grid, known_values(grid))
    both = partial(part.transform, known_values(part), out=np.zeros(part.size))
    calls = int if COMM_WORLD.rank else alone, lambda: (alone(), meet()), both
    times = best(*calls, rounds=25, before=meet)
    if found := COMM_WORLD.gather((part.positions(), both.keywords["out"])):
        positions, coefficients = map(np.hstack, zip(*found, strict=True))
        print(*times, known_error(grid, coefficients[np.argsort(positions)]))


def ranks(_):
    command = [*launcher(2), "-c", "import benchmark; benchmark.on_ranks()"]
    one, apart, two, error = map(float, subprocess.check_output(command, env=importable()).split())
    report("control: half of two transforms at once", apart / 2, "one thread", apart / 2 / one)
    report("two MPI ranks in memory (13, 13)", two, "one thread without MPI", two / one, error)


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
    report("`sgtransform --help`", helping, "`import numpy`", helping / numpy)
    report("`sgtransform run`, 1,001 points", running, "`import numpy`", running / numpy)
    report("`sgtransform plan`, 9.6e11 points", planned, "1 s", planned)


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
        error,
    )


def operators(_):
    """In transforms of the grid to the original basis, with `out` given and on as many threads."""
    heading("Terms", "Functions", "Points", "ms", "Product", "Adjoint", "On two threads")
    pairs = list(itertools.combinations_with_replacement(range(12), 2))
    oscillator, weights = sg.Axis.harmonic_oscillator(), [2] * 10 + [1] * 2
    for name, keys, axis, levels, chosen in [
        ("diagonal and potential", [()], oscillator, (17, 25), weights),
        ("diagonal and potential", [()], oscillator, (8, 12), None),
        ("diagonal and potential", [()], oscillator, (12, 12), None),
        ("78 second derivatives", pairs, oscillator, (7, 10), None),
        ("78 second derivatives", pairs, oscillator, (10, 10), None),
        ("78 second derivatives, on polynomials", pairs, UNIFORM, (10, 10), None),
    ]:
        basis, grid = (sg.SparseGrid(axis, level, dim=12, weights=chosen) for level in levels)
        grid = basis if levels[0] == levels[1] else grid
        terms = {key: lambda x, key=key: np.cos(x[:, sum(key) % 12]) for key in keys}
        vector, values = (np.random.default_rng(0).normal(size=g.size) for g in (basis, grid))
        out, times = values.copy(), []
        for threads in (1, 2):
            built = sg.Operator(basis, terms, grid=grid, diagonal=vector, threads=threads)
            transform = partial(grid.transform, values, "original", out=out, threads=threads)
            times.append(best(transform, partial(built.dot, vector), partial(built.H.dot, vector)))
        one, two = times
        row(name, basis.size, grid.size, one[1] * 1e3, *one[1:] / one[0], two[1] / two[0])


def workers(folder):
    """Whole commands. Each run sleeps for 0.5 to 5 s, log-uniformly by a hash of its point."""
    heading("Job", "Backend", "Runs", "Ideal, s", "Command over ideal", "First to last run")
    (folder / "sleeper").write_text(
        "#!/bin/sh\ns=$(echo \"$*\" | cksum | awk '{print 0.5 * 10 ^ ($1 % 1000 / 999)}')\n"
        'echo "$(date +%s.%N) $s" >> "$(dirname "$0")/log"\nsleep "$s"\n'
        'awk "BEGIN {print exp($1 + $2 / 2 + $3 / 3 + $4 / 4)}"\n'
    )
    (folder / "sleeper").chmod(0o755)
    job = 'outputs = ["y"]\n[program]\n'
    job += 'command = ["./sleeper", "{{x1}}", "{{x2}}", "{{x3}}", "{{x4}}"]'
    job += '\n[[inputs]]\ndistribution = "uniform"\nrepeat = 4\n'
    for goal in ("level = 6", "budget = 210"):
        for backend in ("local", "distributed", "mpi"):
            (folder / "job.toml").write_text(f"{goal}\n{job}")
            (folder / "log").write_text("")
            command = [*launcher(8 if backend == "mpi" else None), "-m", "sgtransform", "run"]
            command += ["job.toml", "--workers", "8", "--backend", backend, "--overwrite"]
            run = partial(subprocess.run, command, cwd=folder, check=True, capture_output=True)
            [seconds], (began, slept) = best(run, rounds=1), np.loadtxt(folder / "log").T
            ideal, span = slept.sum() / 8, (began + slept).max() - began.min()
            row(f"`{goal}`", backend, len(slept), f"{ideal:.1f}", seconds / ideal, span / ideal)


def noise(_):
    heading("D, b", "Points", "ZAPPL", "Original")
    for shape in [(2, 14), (5, 8), (10, 4), (10, 14), (20, 9), (100, 4)]:
        grid = total_degree(*shape)
        values = np.random.default_rng(0).normal(size=grid.size)
        sizes = (
            f"{np.abs(grid.transform(values, basis)).max():.2g}" for basis in ("zappl", "original")
        )
        print(f"| {shape[0]}, {shape[1]} | {grid.size:,} | {' | '.join(sizes)} |")


# These share one table.
RATIOS = [shuffled, peer, store, ranks, startup, refinement]
SECTIONS = [memory, planning, lists, everyday, operators, workers, noise, *RATIOS]

if __name__ == "__main__":
    sections = {section.__name__: section for section in SECTIONS}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"of {', '.join(sections)}")
    chosen = parser.parse_args().sections or sections
    print(f"{processor()}, Python {platform.python_version()}, NumPy {np.__version__}")
    shared = [name for name in chosen if sections[name] in RATIOS]
    for name in sorted(chosen, key=shared.__contains__):
        if name in shared[:1]:
            heading("Work (D, b)", "ms", "Baseline", "Ratio", "Error")
        with tempfile.TemporaryDirectory() as scratch:
            sections[name](Path(scratch))
