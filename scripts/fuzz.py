"""Feeds a parser damaged files, under a cap on memory. Each must end in a result or our own error.

    python scripts/fuzz.py tables|jobs|manifests|journals [--minutes 10] [--keep FOLDER]

Manifests and journals are damaged under their checksums too, as a faulty writer would leave them.
The first input of each kind of finding is kept. The status is 1 if there is any.
"""

import argparse
import collections
import contextlib
import io
import json
import random
import re
import resource
import signal
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from pathlib import Path

import google_crc32c
import numpy as np
import openpyxl
import scipy.stats

import sgtransform as sg
from sgtransform.cli.job_file import Job
from sgtransform.runs.table_job import missing_points
from sgtransform.store.manifest import digest
from sgtransform.store.stored import Stored
from sgtransform.tables import writing
from sgtransform.tables.columns import RunTable

STALL_SECONDS = 20
ODD = [
    *[None, True, -1, 0, 1, 2, 7, 2**31, 2**64, 10**400, 0.5, -1e308, 1e308, 1e-320, float("nan")],
    *[float("inf"), "", "x", "..", "leja", "float32", "values", [], [0], [[]], [[0, 1]], ["x"], {}],
]
WORDS = [
    *(json.dumps(odd).lower().replace("infinity", "inf") for odd in ODD),
    *"\n\r\t\0 ,;|\"'#%()[]=-.²٣\ufeff",
    *["FAILED", "1e999", "1,234", "5 mm", "1.0D-03", "9" * 5000, "[" * 2000, "2026-01-01"],
]
INPUTS = [
    'distribution = "uniform"; low = 1; high = 2; nodes = "clenshaw-curtis"; weight = 1.5',
    'distribution = "normal"; mean = 1; std = 2; growth = [1, 2, 5]; repeat = 2; cap = 1',
    'distribution = "lognormal"; mean = 3; std = 1',
    'distribution = "lognormal"; mu = 3; sigma = 0.1',
    'distribution = "weibull"; mean = 2; std = 1',
    'distribution = "triangular"; low = 0; mode = 1; high = 3',
    'distribution = "beta"; a = 2; b = 3; low = 1; high = 4',
    'distribution = "log-uniform"; low = 1; high = 9',
    'distribution = "truncated-normal"; mean = 0; std = 1; low = 0',
    'distribution = "gamma"; a = 2; scale = 3; costs = [0, 1, 3]',
    'basis = "bspline"; degree = 3; low = 0; high = 1',
    'basis = "harmonic-oscillator"; width = 2; nodes = [0, 1, -1]',
]
TOPS = [
    'level = 2; outputs = ["f"]',
    "level = 2; norm = 0.5",
    "indices = [[0], [2]]; close = true",
    "points = [[1], [1.5], [2]]",
]


class Stall(BaseException):
    pass


def mutated(data):
    for _ in range(random.choice([1, 1, 1, 2, 4])):
        at = random.randrange(len(data) + 1)
        span, word = random.choice([1, 1, 2, 8, 40]), random.choice(WORDS).encode()
        tokens = [found.span() for found in re.finditer(rb'"\w*"|[-\w.]+', data)] or [(0, 0)]
        start, stop = random.choice(tokens)
        data = random.choice(
            [
                data[:at] + random.randbytes(span) + data[at + span :],
                data[:at] + data[at + span :],
                data[:at] + data[max(at - span, 0) :],
                data[:at] + word + data[at:],
                data[:start] + word + data[stop:],
                data[:start] + word + data[stop:],
                data[:at],
            ]
        )
    return data


def mutated_tree(node):
    """One entry of nested lists and dictionaries is replaced or removed."""
    if not (isinstance(node, dict | list) and node) or random.random() < 0.1:
        return random.choice(ODD)
    node = node.copy()
    key = random.choice(list(node) if isinstance(node, dict) else range(len(node)))
    if random.random() < 0.05:
        del node[key]
    else:
        node[key] = mutated_tree(node[key])
    return node


def tables(folder):
    path, numbers = folder / "table", np.random.default_rng(0).normal(size=(6, 3))
    text = (
        "run,x [m],y,f,g,status\n1,0,10%,1.5,2 mm,ok\n2,1,0.2,-9999,3 mm,FAILED\n3,2,0,1,4 mm,ok\n"
    )
    seeds = [
        text.encode(),
        text.replace(",", ";").replace(".", ",").encode(),
        text.encode("utf-16"),
    ]
    for form in ["csv", "tsv", "npy", "parquet", "dakota", "tasgrid", "tasgrid-text"]:
        writing.write(str(path), form, writing.Content(["x", "y", "f"], 6, [numbers]), True)
        seeds.append(path.read_bytes())
    np.save(saved := io.BytesIO(), np.ones(3, "f8,f4,i8,U2"))
    seeds.append(saved.getvalue())
    book = openpyxl.Workbook()
    for row in [["x", "y", "f", "g"], *([*row, "=1+1"] for row in numbers.tolist())]:
        book.active.append(row)
    book.save(saved := io.BytesIO())
    with zipfile.ZipFile(saved) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}

    def make():
        if random.random() > 0.1:
            return mutated(random.choice(seeds))
        chosen = random.choice([*parts, *["xl/worksheets/sheet1.xml"] * 10])
        with zipfile.ZipFile(saved := io.BytesIO(), "w") as archive:
            for name, part in parts.items():
                archive.writestr(name, mutated(part) if name == chosen else part)
        return saved.getvalue()

    def parse():
        for outputs in (None, ["f"], ()):
            with (
                contextlib.suppress(sg.SGTransformError)
                if outputs != ()
                else contextlib.ExitStack()
            ):
                table = RunTable(path, ["x", "y"], outputs)
                list(table), table.account(), table.doubts(), list(table.labelled([*table.labels]))

    return path, make, parse


def jobs(folder):
    """No seed names a model or a custom basis, so no code is run."""
    path = folder / "job.toml"

    def make():
        chosen = random.sample(INPUTS, random.choice([1, 1, 2]))
        lines = "; [[inputs]]; ".join([random.choice(TOPS), *chosen]).split("; ")
        if random.random() < 0.3:
            return mutated("\n".join(lines).encode())
        n = random.choice([n for n, line in enumerate(lines) if "=" in line])
        lines[n] = f"{lines[n].partition('=')[0]}= {random.choice(WORDS[: len(ODD)])}"
        return "\n".join(lines).encode()

    def parse():
        job = Job.read(path)
        job.outputs, job.grid()

    return path, make, parse


def manifests(folder):
    """The seed decides whether the store has a cost set or a listed one."""
    axes = [sg.Axis.uniform(), sg.Axis.from_distribution(scipy.stats.gamma(2)), sg.Axis.hat()]
    store, path = folder / "store", folder / "store/zarr.json"
    sg.Store.sample(
        sg.SparseGrid(axes, 2, norm=random.choice([1, "hyperbolic"])), lambda x: x[:, :2], store
    )
    seed = path.read_bytes()

    def make():
        if random.random() < 0.3:
            return mutated(seed)
        document = json.loads(seed)
        record = document["attributes"]["sgtransform"]
        del record["checksum"]
        for key in random.sample([*record, *["grid", "arrays"] * 8], 1):
            record[key] = mutated_tree(record[key])
        record["checksum"] = digest(record)
        return json.dumps(document).encode()

    def parse():
        opened = sg.Store.open(store)
        repr(opened), opened.read(), repr(opened.surrogate()), opened.surrogate()([0, 1, 0])

    return path, make, parse


def journals(folder):
    grid, store = sg.SparseGrid(sg.Axis.uniform(), 6, dim=3), folder / "store"
    with contextlib.suppress(sg.SGTransformError):
        sg.Store.sample(grid, lambda x: np.where(x < -0.9, np.nan, x), store)
    path = max((store / "journal").iterdir(), key=lambda path: path.stat().st_size)
    seed = path.read_bytes()

    def make():
        if random.random() < 0.5:
            return mutated(seed)
        body = mutated(seed[:-4])
        return body + google_crc32c.value(body).to_bytes(4, "little")

    return path, make, lambda: list(missing_points(Stored.open(store, unfinished=True)))


def stall(*_):
    raise Stall


def main():
    targets = {target.__name__: target for target in (tables, jobs, manifests, journals)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", choices=targets)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--gibibytes", type=int, default=4, help="the cap on address space")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, default=Path("fuzz-findings"))
    options = parser.parse_args()
    random.seed(options.seed)
    resource.setrlimit(resource.RLIMIT_AS, (options.gibibytes * 2**30,) * 2)
    signal.signal(signal.SIGPROF, stall)
    warnings.simplefilter("ignore")
    counts = collections.Counter()
    with tempfile.TemporaryDirectory() as folder:
        path, make, parse = targets[options.target](Path(folder))
        end = time.monotonic() + 60 * options.minutes
        while time.monotonic() < end:
            path.write_bytes(data := make())
            signal.setitimer(signal.ITIMER_PROF, STALL_SECONDS)
            try:
                parse()
                counts["results"] += 1
            except sg.SGTransformError:
                counts["refusals"] += 1
            except (Exception, Stall) as error:
                frames = traceback.extract_tb(error.__traceback__)
                last = [frame for frame in frames if "sgtransform" in frame.filename][-1]
                kind = f"{type(error).__name__}-{Path(last.filename).stem}-{last.lineno}"
                if kind not in counts:
                    options.keep.mkdir(parents=True, exist_ok=True)
                    (options.keep / f"{options.target}-{kind}").write_bytes(data)
                    print(f"{kind}: {str(error)[:150]}", flush=True)
                counts[kind] += 1
            finally:
                signal.setitimer(signal.ITIMER_PROF, 0)
    print(f"{options.target}: {counts.total():,} inputs in {options.minutes:g} min: {dict(counts)}")
    return bool(counts.keys() - {"results", "refusals"})


if __name__ == "__main__":
    sys.exit(main())
