"""One table of cases for every backend. As a program, it runs them on MPI's ranks."""

import sys
from pathlib import Path

import numpy as np

import sgtransform as sg

from oracles import AXES, assert_close, dense_matrix

KINDS = ["uniform", "normal", "chebyshev", "custom", "uniform", "uniform"]
# The dimension, the grid's options, outputs, type, and the options of the transform.
CASES = {
    "level 0": (3, {"level": 0}, (), "float64", {}),
    "one dimension": (1, {"level": 9}, (), "float64", {}),
    "fewer panels than ranks": (2, {"level": 1}, (2,), "float64", {}),
    "total degree": (6, {"level": 6}, (), "float64", {}),
    "through scratch": (6, {"level": 6}, (3,), "complex128", {"memory": "24KiB"}),
    "rows beyond memory": (4, {"level": 7}, (), "float64", {"memory": 1000}),
    "weights, per dimension": (
        4,
        {"level": 8, "weights": [1, 3, 1, 2]},
        (),
        "float32",
        {"per_dimension": True},
    ),
    "shards that cut the outputs": (
        2,
        {"level": 12, "weights": [1, 6]},
        (8,),
        "float64",
        {"memory": 2048},
    ),
    "listed, many outputs": (
        5,
        {"level": 7, "norm": "hyperbolic"},
        (50,),
        "complex64",
        {"memory": "256KiB"},
    ),
}


def build(name):
    dim, options, outputs, dtype, _ = CASES[name]
    axes, bases = zip(*(AXES[kind] for kind in KINDS[:dim]), strict=True)
    factors = np.arange(1, 1 + np.prod(outputs)).reshape(outputs) * (
        1 + 2j if "complex" in dtype else 1
    )

    def model(x):
        return np.multiply.outer(1 / (1 + (x**2).sum(axis=1)), factors).astype(dtype)

    return sg.SparseGrid(axes, **options), bases, model


def check_store(name, backend, folder):
    (grid, bases, model), options = build(name), CASES[name][-1]
    values = model(grid.points())
    sampled = sg.Store.sample(
        grid, model, f"{folder}/sampled", backend=backend, memory=options.get("memory")
    )
    given = sg.Store.from_array(grid, values, f"{folder}/given", backend=backend)
    assert sampled.read().tobytes() == given.read().tobytes() == values.tobytes()
    for basis, store in [("zappl", given), ("original", sampled)]:
        result = store.transform(f"{folder}/{basis}", basis, backend=backend, **options)
        back = result.inverse(f"{folder}/back-{basis}", backend=backend, **options)
        result.verify(backend=backend)
        expected = np.linalg.solve(dense_matrix(grid, bases, basis), values)
        assert_close(result.read(), expected, 1e-11 if np.finfo(values.dtype).bits == 64 else 1e-4)
        assert result.read().tobytes() == grid.transform(values, basis).tobytes()
        assert back.read().tobytes() == grid.inverse(result.read(), basis).tobytes()


def check_without_disk(name, comm):
    grid, _, model = build(name)
    part, values = sg.DistributedGrid(grid, comm), model(grid.points())
    rows = part.positions()
    assert sorted(np.concatenate(comm.allgather(rows))) == list(range(grid.size))
    np.testing.assert_array_equal(part.indices(), grid.indices()[rows])
    np.testing.assert_array_equal(part.points(3, -2), grid.points()[rows[3:-2]])
    for basis in ("zappl", "original"):
        mine = part.transform(values[rows], basis)
        expected = grid.transform(values, basis)
        np.testing.assert_array_equal(mine, expected[rows], strict=True)
        assert part.inverse(mine, basis, out=mine) is mine
        np.testing.assert_array_equal(mine, grid.inverse(expected, basis)[rows])


if __name__ == "__main__":
    from mpi4py import MPI

    from sgtransform.engine import rounds

    for n, case in enumerate(CASES):
        check_store(case, MPI.COMM_WORLD, Path(sys.argv[1], str(n)))
        for rounds.ROUND_BYTES in (200, 2**20) if "listed" not in case else ():
            check_without_disk(case, MPI.COMM_WORLD)
    print("passed")
