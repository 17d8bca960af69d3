"""The two promises: programs keep working, and what was stored keeps opening.

As a program, this adds what is new to interface.txt, and writes the stores of a new format version.
It never changes what is there.
"""

import inspect
import shutil
from pathlib import Path

import click
import numpy as np
import pytest

import sgtransform as sg
from sgtransform.cli import inputs, keys
from sgtransform.cli.main import main
from sgtransform.store.manifest import FORMAT
from sgtransform.store.plan import Plan
from sgtransform.surrogate.surrogate import Sobol

from oracles import ALL_AXES, assert_close, dense_matrix

HERE = Path(__file__).parent


def members(owner):
    """A line for each public member and each of its parameters, so that more may be added."""
    for name in ["__init__", "__call__", *(name for name in vars(owner) if name[0] != "_")]:
        if name in vars(owner) and not (name == "__init__" and owner not in CONSTRUCTED):
            member, label = getattr(owner, name), f"{owner.__name__}.{name}"
            yield label
            parameters = inspect.signature(member).parameters if inspect.isroutine(member) else {}
            for n, (key, p) in enumerate(item for item in parameters.items() if item[0] != "self"):
                default = "" if p.default is p.empty else f"={p.default!r}"
                yield f"{label} {'*' if p.kind == p.KEYWORD_ONLY else n} {key}{default}"


CONSTRUCTED = sg.SparseGrid, sg.DistributedGrid, sg.Refinement


def interface():
    for owner in [*(getattr(sg, name) for name in sg.__all__), Plan, Sobol]:
        yield owner.__name__
        yield from members(owner)
    for name, command in main.commands.items():
        arguments = [p for p in command.params if isinstance(p, click.Argument)]
        yield f"sgtransform {name} {' '.join(p.name.upper() for p in arguments)}"
        for option in (p for p in command.params if p not in arguments):
            for flag in option.opts:
                yield from (
                    f"sgtransform {name} {flag} {word}".strip()
                    for word in getattr(option.type, "choices", [""])
                )
    yield from (f"job {key}" for key in keys.TOP)
    yield from (f"job input {key}" for key in inputs._COMMON)
    yield from (
        f"job {kind} {key}"
        for kind, make in inputs._KINDS.items()
        for key in inputs._parameters(make)
    )


def test_the_interface_is_what_was_pinned():
    pinned, current = set((HERE / "interface.txt").read_text().splitlines()), set(interface())
    assert sorted(pinned - current) == [], "These were promised."
    assert sorted(current - pinned) == [], "Run this file to pin these for good."


def model(x, outputs, dtype):
    values = np.cos(
        np.multiply.outer(x.sum(axis=1), np.arange(1, 1 + np.prod(outputs)).reshape(outputs))
    )
    return (values * (1 + 2j if "complex" in dtype else 1)).astype(dtype)


# Kinds of axis, the grid's options, outputs, type, and what the store holds.
STORES = {
    "values": (["uniform", "normal", "chebyshev"], {"level": 2}, (), "float64", "values"),
    "zappl": (
        ["custom", "oscillator"],
        {"level": 2, "weights": [1, 2]},
        (2,),
        "complex64",
        "zappl",
    ),
    "original": (["lognormal", "beta", "fourier"], {"level": 1}, (), "complex128", "original"),
    "listed": (["hat", "bspline"], {"level": 2, "norm": "hyperbolic"}, (3,), "float32", "original"),
    "unsplit": (["clenshaw-curtis"], {"level": 3}, (2,), "float64", "values"),
}
GRID = sg.SparseGrid(sg.Axis.uniform(), 2, dim=2)
VERSIONS = range(1, FORMAT + 1)


def total(x):
    return x.sum(axis=1)


@pytest.mark.parametrize("name", STORES)
@pytest.mark.parametrize("version", VERSIONS)
def test_stored_data_opens_whole(version, name, tmp_path):
    kinds, options, outputs, dtype, holds = STORES[name]
    store = sg.Store.open(HERE / f"stores/{version}/{name}")
    store.verify()
    axes, bases = zip(*map(ALL_AXES.get, kinds), strict=True)
    assert (store.holds, store.dtype, store.grid.level) == (holds, dtype, options["level"])
    np.testing.assert_array_equal(store.grid.indices(), sg.SparseGrid(axes, **options).indices())
    values = model(store.grid.points(), outputs, dtype)
    tolerance = 1e-11 if np.finfo(dtype).bits == 64 else 1e-5
    if holds == "values":
        assert_close(store.read(), values, tolerance)
        store, holds = store.transform(tmp_path / "result"), "zappl"
    assert_close(dense_matrix(store.grid, bases, holds) @ store.read(), values, tolerance)
    assert_close(store.inverse(tmp_path / "values").read(), values, tolerance)


@pytest.mark.parametrize("version", VERSIONS)
def test_unfinished_work_carries_on(version, tmp_path):
    shutil.copytree(HERE / f"stores/{version}/unfinished", tmp_path / "values")
    asked = []
    store = sg.Store.sample(
        GRID, lambda x: asked.extend(x.tolist()) or total(x), tmp_path / "values"
    )
    assert store.read().tolist() == [0, 1, 1, -1, 2, -1]
    assert [0, 0] not in asked

    refinement = sg.Refinement.load(HERE / f"stores/{version}/refinement.npz", sg.Axis.uniform())
    assert (refinement.failed.tolist(), refinement.pending.tolist()) == ([[-1, 0]], [[1, 1]])
    assert refinement.surrogate()([0.25, 0.5]) == pytest.approx(0.75)


def write_stores(folder):
    for name, (kinds, options, outputs, dtype, holds) in STORES.items():
        grid = sg.SparseGrid([ALL_AXES[kind][0] for kind in kinds], **options)
        values = model(grid.points(), outputs, dtype)
        data = values if holds == "values" else grid.transform(values, holds)
        sg.Store.from_array(grid, data, folder / name, holds=holds)
    with pytest.raises(sg.SGTransformError, match="failed at 1 of"):
        sg.Store.sample(
            GRID, lambda x: np.where(x[:, 1] == -1, np.nan, total(x)), folder / "unfinished"
        )
    refinement = sg.Refinement(GRID.axes)
    refinement.tell(refinement.ask(5)[:4], [0, 1, 1, np.nan])
    refinement.save(folder / "refinement.npz")


if __name__ == "__main__":
    with (HERE / "interface.txt").open("a+") as file:
        file.seek(0)
        known = set(file.read().splitlines())
        file.writelines(f"{line}\n" for line in interface() if line not in known)
    if not (HERE / f"stores/{FORMAT}").exists():
        write_stores(HERE / f"stores/{FORMAT}")
