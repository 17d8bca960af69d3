"""Measures speed as ratios to a baseline in the same run, and prints a Markdown table.

    python scripts/benchmark.py [SECTION ...]

Work and baseline take turns, and each counts with its best time. Beside each time is the largest
error in the coefficients of a known polynomial.
"""

import argparse
import os
import platform
import shutil
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np

import sgtransform as sg


def best(*calls, rounds=7, before=lambda: None):
    """The best time of each call."""
    times = np.empty((rounds, len(calls)))
    for turn in np.ndindex(times.shape):
        before()
        began = time.perf_counter()
        calls[turn[1]]()
        times[turn] = time.perf_counter() - began
    return times.min(axis=0)


def report(work, seconds, baseline, ratio, target, error=None):
    sign, bound = target.split()
    met = ratio <= float(bound) if sign == "≤" else ratio >= float(bound)
    shown = "" if error is None else f"{error:.0e}"
    verdict = target if met else f"{target}, **missed**"
    print(
        f"| {work} | {seconds * 1e3:,.1f} | {baseline} | {ratio:.2f} | {verdict} | {shown} |",
        flush=True,
    )


def total_degree(dim, level):
    return sg.SparseGrid(sg.Axis.uniform(), level, dim=dim)


def model(x):
    return 2 + x[:, 0] * x[:, -1] + x[:, 1]


def known_values(grid):
    blocks = [model(grid.points(n, n + 2**14)) for n in range(0, grid.size, 2**14)]
    return np.concatenate(blocks)


def known_error(grid, coefficients, start=0):
    """The error in rows of the model's coefficients. With a first node at 0, both bases agree."""
    indices = np.zeros((3, grid.dim), int)
    indices[1, [0, -1]] = indices[2, 1] = 1
    error = np.array(coefficients, float)
    for row, value in zip(grid.position(indices) - start, [2, 1 / 3, 3**-0.5], strict=True):
        if 0 <= row < len(error):
            error[row] -= value
    return np.abs(error).max()


def against_copy(label, grid, target):
    values = known_values(grid)
    out = np.empty_like(values)
    copy, seconds = best(
        lambda: np.copyto(out, values), lambda: grid.transform(values, out=out, threads=1)
    )
    report(label, seconds, "`np.copyto`", seconds / copy, target, known_error(grid, out))


def memory(_):
    for dim, level, bound in [(6, 40, 12), (12, 14, 12), (20, 9, 12), (100, 4, 20)]:
        against_copy(f"transform ({dim}, {level})", total_degree(dim, level), f"≤ {bound}")


def multiplications(grid):
    """Row i of a fibre takes i + 1 of them, and row 0 none."""
    blocks = (grid.indices(n, n + 2**14) for n in range(0, grid.size, 2**14))
    return sum(int(block.sum() + np.count_nonzero(block)) for block in blocks)


def index_sets(_):
    curtis = sg.Axis.uniform(nodes="clenshaw-curtis")
    grids = {
        "total degree": total_degree(12, 14),
        "weights 1 to 12 (12, 70)": sg.SparseGrid(
            sg.Axis.uniform(), 70, dim=12, weights=range(1, 13)
        ),
        "Clenshaw-Curtis (13, 8)": sg.SparseGrid(curtis, 8, dim=13),
    }
    arrays = [(grid, known_values(grid), np.empty(grid.size)) for grid in grids.values()]
    times = best(*(partial(grid.transform, x, out=out, threads=1) for grid, x, out in arrays))
    rates = [multiplications(grid) for grid in grids.values()] / times
    for n, (label, grid) in list(enumerate(grids.items()))[1:]:
        baseline = "multiplications per second at (12, 14)"
        error = known_error(grid, arrays[n][2])
        report(
            f"{label}, {grid.size:.1e} points",
            times[n],
            baseline,
            rates[n] / rates[0],
            "≥ 0.33",
            error,
        )

    weights = 1 + np.sqrt(np.arange(1000)) / 8
    source = sg.SparseGrid(sg.Axis.uniform(), 6.3, dim=1000, weights=weights)
    indices = np.concatenate(
        [source.indices(n, n + 2**12).astype(np.int8) for n in range(0, source.size, 2**12)]
    )
    indices = np.random.default_rng(0).permutation(indices)
    tracemalloc.start()
    began = time.perf_counter()
    grid = sg.SparseGrid.from_indices(sg.Axis.uniform(), indices)
    grid.transform(np.ones(grid.size))
    seconds, peak = time.perf_counter() - began, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    label = f"shuffled list of {grid.size:.1e} indices, D = 1000"
    report(f"{label}: preparing", seconds, "1 s", seconds, "≤ 10")
    report(f"{label}: memory for that", seconds, "1 GiB", peak / 2**30, "≤ 1")
    against_copy(f"{label}: transform", grid, "≤ 100")


def store(folder):
    import dask.array as da
    import zarr

    grid = total_degree(16, 14)
    values = sg.Store.sample(grid, model, folder / "values")
    layout = {"shape": (grid.size,), "chunks": (2**22,), "dtype": "f8", "compressors": None}
    flat = zarr.create_array(folder / "flat", **layout)
    da.store(da.random.default_rng(0).random(grid.size, chunks=2**22), flat, lock=False)

    def clear():
        shutil.rmtree(folder / "out", ignore_errors=True)
        os.sync()

    copy, seconds = best(
        lambda: da.store(
            da.from_zarr(flat), zarr.create_array(folder / "out", **layout), lock=False
        ),
        lambda: values.transform(folder / "out"),
        rounds=3,
        before=clear,
    )
    error = known_error(grid, sg.Store.open(folder / "out").read())
    report("store (16, 14)", seconds, "Dask copy of flat Zarr", seconds / copy, "≤ 6", error)


SECTIONS = {section.__name__: section for section in (memory, index_sets, store)}


def processor():
    info = Path("/proc/cpuinfo")
    names = (
        [line for line in info.read_text().splitlines() if "model name" in line]
        if info.exists()
        else []
    )
    return f"{names[0].split(': ')[1] if names else platform.machine()}, {os.cpu_count()} cores"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"of {', '.join(SECTIONS)}")
    print(f"{processor()}, Python {platform.python_version()}, NumPy {np.__version__}\n")
    print("| Work (D, b) | ms | Baseline | Ratio | Target | Error |\n|---|--:|---|--:|---|--:|")
    for name in parser.parse_args().sections or SECTIONS:
        with tempfile.TemporaryDirectory() as scratch:
            SECTIONS[name](Path(scratch))
