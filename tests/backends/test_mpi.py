import os
import subprocess
import sys
import textwrap

import pytest
import traffic

import sgtransform as sg

from processes import launcher

JOB = 'level = 6\nmodel = "model.py:f"\n[[inputs]]\ndistribution = "uniform"\nrepeat = 5\n'
START = """
import time, numpy as np, sgtransform as sg
from mpi4py import MPI
comm = MPI.COMM_WORLD
grid = sg.SparseGrid(sg.Axis.uniform(), 5, dim=4)
"""


def run(program, folder, ranks=3):
    command = [*launcher(ranks), "-c", START + textwrap.dedent(program)]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=200)


@pytest.fixture
def job(tmp_path):
    (tmp_path / "job.toml").write_text(JOB)
    (tmp_path / "model.py").write_text("def f(x):\n    return x.sum(axis=1)\n")
    return "job.toml"


@pytest.mark.parametrize(
    ("dim", "level", "ranks"),
    [(16, 14, 3), (6, 40, 13), (1000, 3, 64), (1000, 3, 1024), (100, 6, 1024), (20, 17, 10_000)],
)
def test_the_busiest_rank_has_little_more_than_the_mean(dim, level, ranks):
    """Each stage waits for its own busiest rank, so those are added up."""
    grid = sg.SparseGrid(sg.Axis.uniform(), level, dim=dim)
    loads = traffic.on_ranks(grid, ranks)
    assert loads[-1].sum() == grid.size
    assert loads.sum() <= 5 * grid.size
    assert loads.max(axis=1).sum() <= 1.25 * loads.mean(axis=1).sum()
    assert loads[-1].max() <= 1.25 * grid.size / ranks


def test_many_real_ranks_sweep_equal_shares_of_long_rows(tmp_path):
    program = """
    from sgtransform.engine.stages import PanelStep
    swept, sweep = [], PanelStep.sweep
    PanelStep.sweep = lambda step, x, *rest: swept.append(x.size) or sweep(step, x, *rest)
    for dim, level in [(120, 3), (30, 5)]:
        grid = sg.SparseGrid(sg.Axis.uniform(), level, dim=dim)
        part, values = sg.DistributedGrid(grid, comm), np.sin(np.arange(grid.size))
        rows = part.positions()
        swept.clear()
        mine = part.transform(values[rows], "original")
        assert mine.tobytes() == grid.transform(values, "original", threads=1)[rows].tobytes()
        for share in (comm.allgather(sum(swept)), comm.allgather(part.size)):
            assert 0 < max(share) <= 1.25 * np.mean(share), share
    """
    done = run(program, tmp_path, int(os.environ.get("SGTRANSFORM_TEST_RANKS", 8)))
    assert done.returncode == 0, done.stderr


def test_any_groups_of_any_cost_set_give_the_bits_of_one_process(tmp_path):
    program = """
    from sgtransform.engine import groups, rank_groups
    rng = np.random.default_rng(0)
    for trial in range(25):
        dim, level = rng.integers(3, 7), int(rng.integers(0, 6))
        steps = [rng.choice([1, 1, 1, 0, 2, 3], rng.integers(5)) for _ in range(dim)]
        costs = [np.cumsum([0, *some]) for some in steps]
        edges = 0, *np.flatnonzero(rng.random(dim - 1) < 0.7) + 1, dim
        rank_groups.choose = lambda whole, _: (groups.Groups(whole, tuple(map(int, edges))), 90)
        axis = sg.Axis.harmonic_oscillator() if trial % 2 else sg.Axis.uniform()
        grid = sg.SparseGrid(axis, level, dim=int(dim), costs=costs)
        part = sg.DistributedGrid(grid, comm)
        values, rows = rng.normal(size=(grid.size, 1 + trial % 3)), part.positions()
        assert sorted(np.concatenate(comm.allgather(rows))) == list(range(grid.size))
        for action in ("transform", "inverse"):
            for basis in ("zappl", "original"):
                mine, expected = values[rows], getattr(grid, action)(values, basis)[rows]
                assert getattr(part, action)(mine, basis).tobytes() == expected.tobytes()
                assert getattr(part, action)(mine, basis, out=mine).tobytes() == expected.tobytes()
    """
    done = run(program, tmp_path)
    assert done.returncode == 0, done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_the_plan_knows_the_busiest_ranks_share(tmp_path):
    program = """
    import psutil
    grid, options = sg.SparseGrid(sg.Axis.uniform(), 4, dim=60), {"backend": comm, "memory": "2MiB"}
    values = sg.Store.sample(grid, lambda x: x[:, 0], "values", **options)
    values.transform("warm", **options)
    before = psutil.Process().io_counters().write_chars
    values.transform("result", **options)
    written = comm.allgather(psutil.Process().io_counters().write_chars - before)
    planned = sg.Store.plan(grid, memory="2MiB", workers=comm.size).busiest
    assert abs(max(written) / sum(written) / planned - 1) < 0.25, (written, planned)
    """
    done = run(program, tmp_path)
    assert done.returncode == 0, done.stderr


def test_scratch_stays_in_the_ranks_only_if_it_fits(cli, job, tmp_path):
    cli("sample", job, "values", ranks=2)
    roomy = cli("transform", "values", "a", "--scratch", "unused", ranks=2)
    assert roomy.stdout.count("ZAPPL coefficients") == 1
    assert not (tmp_path / "unused").exists()
    cli("transform", "values", "b", "--scratch", "used", "--memory", "4000", ranks=2)
    assert (tmp_path / "used").exists()


def test_a_failure_on_one_rank_ends_all_with_one_message(cli, job, tmp_path):
    (tmp_path / "model.py").write_text(
        "from mpi4py import MPI\n"
        "if MPI.COMM_WORLD.rank == 2: raise OSError('no licence')\n"
        "def f(x): return x.sum(axis=1)\n"
    )
    stderr = cli("run", job, ranks=3, status=1).stderr
    assert stderr.count("Error: ") - stderr.count("OSError: ") == stderr.count("no licence") == 1


@pytest.mark.parametrize("memory", ["1GiB", "4000"])
def test_a_damaged_shard_is_reported_once(cli, job, tmp_path, memory):
    cli("sample", job, "values")
    next((tmp_path / "values/cost6").glob("c.*")).unlink()
    stderr = cli("transform", "values", "result", "--memory", memory, ranks=3, status=1).stderr
    assert stderr.count("is missing") == 1


def test_every_rank_raises_the_same_error_and_can_go_on(tmp_path):
    program = """
    part = sg.DistributedGrid(grid, comm)
    values = np.ones(part.size)
    poisoned = values * (np.nan if comm.rank == 1 else 1)
    for bad in [poisoned, values[comm.rank // 2 :], values.astype("ddf"[comm.rank])]:
        try:
            part.transform(bad)
        except sg.SGTransformError as error:
            print(str(error)[:22] + "|", end="", flush=True)
    assert comm.allreduce(part.transform(values).sum()) == 1
    """
    done = run(program, tmp_path)
    assert done.returncode == 0, done.stderr
    for start in ["values on rank 1 is Na", "values on rank 2 has s", "values on rank 2 is (d"]:
        assert done.stdout.count(start) == 3


@pytest.mark.parametrize("workers", [None, 3])
def test_a_rank_that_is_stuck_does_not_hold_up_a_failure(tmp_path, workers):
    program = f"""
    def model(x):
        time.sleep(1000 * (comm.rank == 1))
        return x[:, :2] if comm.rank == 2 else x[:, 0]
    sg.Store.sample(grid, model, "values", backend=comm, workers={workers})
    """
    done = run(program, tmp_path)
    assert done.returncode != 0
    assert "The model first returned" in done.stderr


@pytest.mark.parametrize("variable", ["OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS", "PMI_SIZE"])
def test_a_wrong_launcher_is_refused(cli, job, tmp_path, variable):
    done = cli(
        "sample", job, "values", "--backend", "mpi", status=1, env=os.environ | {variable: "4"}
    )
    assert "started 4 processes" in done.stderr
    assert not (tmp_path / "values").exists()


def test_a_missing_library_is_explained(cli, job):
    environment = os.environ | {"MPI4PY_LIBMPI": "/no/such/libmpi.so"}
    done = cli("sample", job, "values", "--backend", "mpi", status=1, env=environment)
    assert "MPI is not available" in done.stderr
