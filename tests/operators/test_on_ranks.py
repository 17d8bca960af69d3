import subprocess
import sys
import textwrap

import numpy as np
import pytest

import sgtransform as sg
from sgtransform.engine.in_ranks import owners_of
from sgtransform.engine.rank_part import Spread

from operator_cases import OSCILLATOR, henon_heiles
from processes import launcher

START = f"""
import sys
sys.path = {sys.path}
import numpy as np, pytest, sgtransform as sg
from mpi4py import MPI
from operator_cases import *
from oracles import assert_close
comm = MPI.COMM_WORLD
"""


def run(program, folder, ranks):
    command = [*launcher(ranks), "-c", START + textwrap.dedent(program)]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize("ranks", [1, 2, 3, 5])
def test_products_adjoints_and_eigenpairs(ranks, tmp_path):
    program = """
    from sgtransform.engine import groups, rank_groups
    rng, choose = np.random.default_rng(comm.size), rank_groups.choose
    for trial in range(12):
        kinds, basis, grid = random_case(rng, listed=False)
        edges = 0, *(np.flatnonzero(rng.random(basis.dim - 1) < 0.7) + 1).tolist(), basis.dim
        any_groups = lambda whole, _: (groups.Groups(whole, edges), 90)
        rank_groups.choose = any_groups if trial % 2 else choose
        terms, diagonal = random_terms(rng, basis.dim), rng.normal(size=basis.size)
        expected, part = dense(kinds, basis, terms, grid, diagonal), sg.DistributedGrid(basis, comm)
        rows, block = part.positions(), rng.normal(size=(basis.size, 3))
        operator = sg.Operator(part, terms, grid=grid, diagonal=diagonal[rows])
        for action, matrix in [(operator, expected), (operator.H, expected.conj().T)]:
            for x in (block, block[:, 0]):
                close = {"atol": 1e-9 * np.abs(matrix @ x).max(), "rtol": 0}
                np.testing.assert_allclose(action @ x[rows], (matrix @ x)[rows], **close)
    rank_groups.choose = choose

    small = henon_heiles(1, comm=comm).eigenpairs(3)
    found = henon_heiles(14, comm=comm).eigenpairs(6, start=small, progress=True)
    alone, whole = henon_heiles(14).eigenpairs(6), sg.SparseGrid(OSCILLATOR, 14, dim=2)
    assert_close(found.values, alone.values)
    rows = sg.DistributedGrid(whole, comm).positions()
    np.testing.assert_allclose(found.vectors[:, 0], alone.vectors[rows, 0], atol=1e-7)
    assert len(set(comm.allgather(found.values.tobytes() + found.labels.tobytes()))) == 1
    """
    assert run(program, tmp_path, ranks).stderr.count("Iteration 0,") == 1


def test_no_rank_holds_more_than_its_share(tmp_path):
    program = """
    import tracemalloc
    from sgtransform.operators.davidson import Davidson
    basis, grid = (sg.SparseGrid(OSCILLATOR, level, dim=10) for level in (10, 12))
    part, seen = sg.DistributedGrid(basis, comm), []
    terms = {(): lambda q: seen.append(len(q)) or 0.01 * q.sum(axis=1) ** 2}
    frequencies = np.linspace(1, 2, 10)
    operator = sg.Operator(part, terms, grid=grid, diagonal=(part.indices() + 0.5) @ frequencies)
    assert comm.allreduce(sum(seen)) == grid.size and sum(seen) < 1.25 * grid.size / comm.size
    operator.eigenpairs(1, tolerance=1)
    tracemalloc.start()
    found = operator.eigenpairs(3, tolerance=1e-3)
    predicted = Davidson(operator.__record__, False, 3).memory()
    assert tracemalloc.get_traced_memory()[1] < predicted < 1.25 * comm.allreduce(predicted) / 4
    assert found.vectors.shape == (part.size, 3) and part.size < 1.25 * basis.size / comm.size
    roots = np.sqrt(frequencies)
    modes = np.sqrt(np.linalg.eigvalsh(np.diag(frequencies**2) + 0.02 * np.outer(roots, roots)))
    assert_close(found.values, modes.sum() / 2 + np.r_[0, modes[:2]], 1e-6)
    """
    run(program, tmp_path, 4)


def test_a_checkpoint_resumes_on_any_number_of_ranks(tmp_path):
    program = """
    operator = henon_heiles(16, comm=comm)
    with pytest.raises(sg.SGTransformError, match="have not converged"):
        operator.eigenpairs(4, checkpoint="saved", max_iterations=2, progress=True)
    """
    assert "Resuming" not in run(program, tmp_path, 3).stderr
    assert "Resuming" in run(program, tmp_path, 2).stderr
    found = henon_heiles(16).eigenpairs(4, checkpoint=tmp_path / "saved")
    np.testing.assert_allclose(found.values, henon_heiles(16).eigenpairs(4).values)
    run(
        'henon_heiles(16, comm=comm).eigenpairs(4, checkpoint="saved", max_iterations=0)',
        tmp_path,
        3,
    )


def test_a_fault_on_one_rank_reaches_all(tmp_path):
    program = """
    whole = sg.SparseGrid(OSCILLATOR, 8, dim=3)
    part, last = sg.DistributedGrid(whole, comm), comm.rank == 2
    good, ones = sg.Operator(part, {(0,): 1}), np.ones(part.size)
    for action, message in [
        (lambda: sg.Operator(part, {(): lambda x: x[:, 0] + 1 // (not last)}), "ZeroDivision"),
        (lambda: sg.Operator(part, {(int(last),): 1}), "Rank 2 has other terms"),
        (lambda: sg.Operator(part, {}, diagonal=np.ones(whole.size)), "rank 0's part"),
        (lambda: sg.Operator(whole, {}, grid=part), "basis must be a DistributedGrid"),
        (lambda: good @ ones[int(last) :], "on rank 2"),
        (lambda: good.matvec(ones[int(last) :]), "on rank 2"),
        (lambda: good.rmatvec(ones[int(last) :]), "on rank 2"),
        (lambda: good @ (ones * (1j if last else 1)), "Rank 2 has another type"),
        (lambda: good.eigenpairs(2 + last), "Rank 2 has other arguments"),
        (lambda: good.eigenpairs(2, memory=1 if last else None), "on rank 2"),
    ]:
        with pytest.raises(sg.SGTransformError, match=message):
            action()
    """
    run(program, tmp_path, 3)


@pytest.mark.parametrize("ranks", [64, 1024])
def test_at_many_ranks_a_product_moves_little_more_than_two_transforms(ranks):
    basis, grid = (sg.SparseGrid(OSCILLATOR, level, dim=16) for level in (6, 10))
    operator = sg.Operator(basis, {(): np.ones(grid.size)}, grid=grid).__record__
    spread = Spread(grid.__record__.index_set, ranks)

    def loads(sweeps):
        for stage in spread.stages(*sweeps):
            arrays = [step.target for step in stage.steps]
            pairs = zip(owners_of(arrays, ranks), arrays, strict=True)
            yield sum(np.bincount(owners, array.sizes(), ranks) for owners, array in pairs)

    product = np.array([*loads(operator._root.spread.forward), *loads(operator._transform.forward)])
    transform = np.array([*loads([grid.__record__.sweeps("values", "original", np.dtype(float))])])
    assert product.sum() <= 2.25 * transform.sum()
    assert product.max(axis=1).sum() <= 1.3 * product.mean(axis=1).sum()
