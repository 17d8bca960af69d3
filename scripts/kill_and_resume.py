"""Kills `sgtransform run` at seeded random moments, resumes it, and checks the result.

    python scripts/kill_and_resume.py [KILLS [SET-UP ...]]

After each kill the same command must succeed, leave every finished shard untouched, remove its
scratch, and give the bits of a run that was never interrupted.
"""

import random
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import sgtransform as sg

from processes import kill_tree, launcher

BOREHOLE = Path(__file__).parents[1] / "examples/borehole.toml"
JOB = 'level = {1}\nmodel = "model.py:f"\n[[inputs]]\ndistribution = "uniform"\nrepeat = {0}\n'
MODEL = "def f(x):\n    return 1 / (3 + x[:, 0] * x[:, -1] + x[:, 1])\n"
# Ranks, a grid in place of the borehole's, and options. The small budgets make many tasks, send MPI
# through scratch, split long rows again, and make turns take two steps.
BACKENDS = {
    "local": (None, None, ["--memory", "2MiB"]),
    "distributed": (None, None, ["--backend", "distributed", "--memory", "2MiB"]),
    "mpi through scratch": (3, None, ["--backend", "mpi", "--memory", "2MiB"]),
    "mpi in memory": (2, None, ["--backend", "mpi"]),
    "long rows": (None, (50, 4), ["--memory", "512KiB"]),
    "turns in two steps": (None, (12, 13), ["--memory", "2MiB"]),
}


def start(backend, folder):
    """The process, from the moment that it has claimed its output."""
    ranks, shape, options = BACKENDS[backend]
    job = folder.with_name("job.toml") if shape else BOREHOLE
    if shape:
        job.write_text(JOB.format(*shape))
        job.with_name("model.py").write_text(MODEL)
    command = [*launcher(ranks), "-m", "sgtransform", "run", job, "-q", "-o", folder, *options]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    while process.poll() is None and not folder.exists():
        time.sleep(0.002)
    return process


def shards(folder):
    files = (file for file in folder.glob("*.zarr/cost*/c.*") if file.suffix != ".partial")
    return {file: (file.stat().st_ino, file.stat().st_mtime_ns) for file in files}


def contents(folder):
    return [
        sg.Store.open(folder / f"{name}.zarr").read().tobytes()
        for name in ("values", "coefficients")
    ]


def trials(backend, kills, folder, seed=0):
    """For each kill: how many shards were finished by then, and how many there are in the end."""
    process, began = start(backend, folder), time.time()
    assert process.wait() == 0
    written = [mtime / 1e9 for _, mtime in shards(folder).values()]
    expected, rng = contents(folder), random.Random(f"{backend} {seed}")
    for _ in range(kills):
        shutil.rmtree(folder)
        process = start(backend, folder)
        if rng.random() < 0.15:  # Starting up takes much of the time, and writes little.
            time.sleep(rng.uniform(0, min(written) - began))
        else:
            while process.poll() is None and not any(folder.glob("values.zarr/cost*/c.*")):
                time.sleep(0.002)
            time.sleep(rng.uniform(0, 1.05 * (max(written) - min(written))))
        kill_tree(process)
        finished = shards(folder)
        assert start(backend, folder).wait() == 0, "The resumed run failed."
        assert finished.items() <= shards(folder).items(), "A finished shard was written again."
        assert not [*folder.rglob("sgtransform.*"), *folder.rglob("*.partial")], "Litter is left."
        assert contents(folder) == expected, "The result differs."
        yield len(finished), len(shards(folder))


if __name__ == "__main__":
    total = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    for n, name in enumerate(BACKENDS):
        if name not in (sys.argv[2:] or BACKENDS):
            continue
        with tempfile.TemporaryDirectory() as scratch:
            start(name, Path(scratch, "warm")).wait()  # Compiling would distort the moments.
            counts = list(trials(name, len(range(n, total, len(BACKENDS))), Path(scratch, "out")))
        print(
            f"{name}: all match; killed after",
            *(f"{done}/{every}" for done, every in counts),
            "shards",
            flush=True,
        )
