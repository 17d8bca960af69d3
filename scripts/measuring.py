"""What the benchmarks share: timing in turns, and a model with known coefficients."""

import os
import platform
import time
from pathlib import Path

import numpy as np

import sgtransform as sg


def best(*calls, rounds=9, before=lambda: None):
    """The best time of each call. They take turns, so that all meet the same machine."""
    times = np.empty((rounds, len(calls)))
    for turn in np.ndindex(times.shape):
        before()
        began = time.perf_counter()
        calls[turn[1]]()
        times[turn] = time.perf_counter() - began
    return times.min(axis=0)


def heading(*columns):
    print(f"\n| {' | '.join(columns)} |\n|---|{'--:|' * (len(columns) - 1)}")


def row(*cells):
    formats = (",.2f" if isinstance(c, float) else "," if isinstance(c, int) else "" for c in cells)
    print(f"| {' | '.join(map(format, cells, formats))} |", flush=True)


def processor():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(": ")[1] for line in lines if line.startswith("model name")]
    return f"{names[0] if names else platform.machine()}, {os.cpu_count()} cores"


def total_degree(dim, level):
    return sg.SparseGrid(sg.Axis.uniform(), level, dim=dim)


def model(x):
    return 2 + x[:, 0] * x[:, -1] + x[:, 1]


def known_values(grid):
    """In many dimensions, only the three coordinates that the model reads are looked up."""
    if isinstance(grid, sg.SparseGrid) and grid.dim > 3:
        record, parts = grid.__record__, []
        for start in range(0, grid.size, 2**18):
            terms = record.index_set.terms(start, min(start + 2**18, grid.size))
            rows, dims, entries = terms.entries(0, terms.size)
            x = np.tile(record.nodes[[0, 1, -1], 0], (terms.size, 1))
            for column, k in enumerate([0, 1, grid.dim - 1]):
                x[rows[dims == k], column] = record.nodes[k, entries[dims == k]]
            parts.append(model(x))
        return np.concatenate(parts)
    return np.concatenate([model(grid.points(n, n + 2**14)) for n in range(0, grid.size, 2**14)])


def known_error(grid, coefficients, start=0):
    """The error in rows of the model's coefficients. With a first node at 0, both bases agree."""
    indices = np.zeros((3, grid.dim), int)
    indices[1, [0, -1]] = indices[2, 1] = 1
    error = np.array(coefficients, float)
    for row, value in zip(grid.position(indices) - start, [2, 1 / 3, 3**-0.5], strict=True):
        if 0 <= row < len(error):
            error[row] -= value
    return np.abs(error).max()


def tasmanian(dim, level):
    """Tasmanian's total-degree grid with the model loaded, and a call that transforms again."""
    import Tasmanian

    peer = Tasmanian.makeSequenceGrid(dim, 1, level, "level", "rleja")
    values = model(peer.getNeededPoints())[:, None]
    peer.loadNeededValues(values)
    return peer, lambda: peer.loadNeededValues(values)
