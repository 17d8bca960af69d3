import itertools
import json
import signal
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import mathieu_a, mathieu_b

import sgtransform as sg
from sgtransform.operators.operator import Collocation
from sgtransform.units import parse_bytes

from operator_cases import OSCILLATOR, dense, henon_heiles
from oracles import assert_close


def assert_pairs(operator, found, tolerance):
    """The residuals are what they are said to be, and no vector repeats another."""
    missed = operator @ found.vectors - found.vectors * found.values
    np.testing.assert_allclose(np.linalg.norm(missed, axis=0), found.residuals, atol=tolerance / 50)
    assert found.residuals.max() <= tolerance
    assert_close(found.vectors.T @ found.vectors, np.eye(len(found.values)), 1e-4)


@pytest.fixture
def products(monkeypatch):
    counts, apply = [], Collocation.apply
    monkeypatch.setattr(Collocation, "apply", lambda *a: counts.append(a[1].shape[1]) or apply(*a))
    return counts


def test_henon_heiles_has_its_published_levels():
    published = [0.99859477260462, 1.99007676008316, 1.99007676008316, 2.95624298898781]
    found = (operator := henon_heiles(24)).eigenpairs(4)
    np.testing.assert_allclose(found.values, published, atol=1e-11, rtol=0)
    assert_pairs(operator, found, 1e-7)
    assert sorted(found.labels[:3].tolist()) == [[0, 0], [0, 1], [1, 0]]
    assert found.vectors[0, 0] > 0.99
    assert "1.99007676" in repr(found).splitlines()[2]


def test_every_copy_of_a_degenerate_level_is_found():
    """Six equal oscillators, all coupled alike: one normal mode, and five of one frequency."""
    basis, grid = (sg.SparseGrid(OSCILLATOR, level, dim=6) for level in (10, 12))
    coupling = {(): lambda q: 0.03 * (q.sum(axis=1) ** 2 - (q**2).sum(axis=1)) / 2}
    operator = sg.Operator(basis, coupling, grid=grid, diagonal=basis.indices().sum(axis=1) + 3)
    modes = np.sqrt([1 + 5 * 0.03, *[1 - 0.03] * 5])
    exact = np.sort([np.add(n, 0.5) @ modes for n in itertools.product(range(4), repeat=6)])
    for count in (28, 12):  # The second ends within a level of 15 copies.
        found = operator.eigenpairs(count)
        np.testing.assert_allclose(found.values, exact[:count], atol=1e-9, rtol=0)
        assert_pairs(operator, found, 1e-7)


def test_a_kinetic_term_that_depends_on_position():
    """Coupled oscillators in the coordinates x, where q = x + x^3 / 100, keep their levels."""
    basis, grid = (sg.SparseGrid(OSCILLATOR, level, dim=2) for level in (44, 56))
    inverse_masses, stiffness = np.array([[1, 0.2], [0.2, 1]]), np.array([[1, 0.1], [0.1, 1.3]])

    def slope(x, k):
        return 1 / (1 + 0.03 * x[:, k] ** 2)

    def potential(x):
        q = x + x**3 / 100
        return (q @ stiffness * q).sum(axis=1) / 2

    terms = {(): potential}
    for j, k in itertools.product(range(2), repeat=2):
        terms[j, k] = lambda x, j=j, k=k: -inverse_masses[j, k] / 2 * slope(x, j) * slope(x, k)
        terms[k,] = lambda x, k=k: 0.03 * x[:, k] * slope(x, k) ** 3
    modes = np.sqrt(np.linalg.eigvals(inverse_masses @ stiffness))
    exact = np.sort([np.add(n, 0.5) @ modes for n in itertools.product(range(6), repeat=2)])
    found = sg.Operator(basis, terms, grid=grid).eigenpairs(8)
    np.testing.assert_allclose(found.values, exact[:8], atol=1e-7, rtol=0)


def test_other_axes_need_no_diagonal(products):
    """Mathieu's equation in one variable, and Legendre's in another."""
    basis = sg.SparseGrid([sg.Axis.fourier(), sg.Axis.uniform()], 40)
    terms = {
        (0, 0): -1,
        (): lambda x: 3 * np.cos(2 * x[:, 0]),
        (1, 1): lambda x: x[:, 1] ** 2 - 1,
        (1,): lambda x: 2 * x[:, 1],
    }
    mathieu = [*mathieu_a(range(6), 1.5), *mathieu_b(range(1, 6), 1.5)]
    exact = np.sort(np.add.outer(mathieu, [n * (n + 1) for n in range(6)]), None)
    np.testing.assert_allclose(
        sg.Operator(basis, terms).eigenpairs(10).values, exact[:10], atol=1e-7
    )
    assert sum(products) < 250


def test_a_level_whose_functions_start_high_is_not_missed():
    """Odd and even never mix, and the lowest odd function is tenth. Coupling sinks it to first."""
    basis, grid = (sg.SparseGrid(OSCILLATOR, 12 + n, dim=2) for n in (0, 4))
    i, j = basis.indices().T
    diagonal = np.where(j % 2, 4.5 + 0.01 * i + j, 1.0 * i + j)
    terms = {(): lambda x: 0.3 * x[:, 0] * x[:, 1] ** 2}
    operator = sg.Operator(basis, terms, grid=grid, diagonal=diagonal)
    exact = np.linalg.eigvalsh(operator @ np.eye(basis.size))
    np.testing.assert_allclose(operator.eigenpairs(2).values, exact[:2], atol=1e-9)


@settings(max_examples=40)
@given(st.integers(0, 2**32))
def test_operators_that_are_not_symmetric_have_their_dense_values(seed):
    rng = np.random.default_rng(seed)
    dim, level = rng.integers(1, 4), int(rng.integers(8))
    basis = sg.SparseGrid(sg.Axis.harmonic_oscillator(1, 0.7), level, dim=int(dim))
    a, b = rng.normal(size=(2, dim))
    unit, count = rng.choice([1, 1, 1j]), int(rng.integers(min(basis.size, 25))) + 1
    unit = unit if unit.imag else 1
    terms = {(): lambda x: 0.2 * np.sin(x @ a), (0,): lambda x: 0.1 * unit * np.cos(x @ b)}
    diagonal = basis.indices().sum(axis=1) + 1
    matrix = dense(["oscillator"] * dim, basis, terms, None, diagonal)
    exact = np.linalg.eigvals(matrix)
    exact = exact[np.argsort(exact.real)][:count]
    operator = sg.Operator(basis, terms, diagonal=diagonal)
    for found in (operator.eigenpairs(count), operator.H.eigenpairs(count)):
        np.testing.assert_allclose(found.values, exact.real, atol=1e-5)
        np.testing.assert_allclose(abs(found.imaginary), abs(exact.imag), atol=1e-5)


def test_a_complex_pair_has_two_real_vectors_in_its_plane():
    """A rotation at the rate 0.1 gives the level n the imaginary parts 0.1 m."""
    basis, grid = (sg.SparseGrid(OSCILLATOR, level, dim=2) for level in (12, 14))
    terms = {(0,): lambda x: 0.1 * x[:, 1], (1,): lambda x: -0.1 * x[:, 0]}
    operator = sg.Operator(basis, terms, grid=grid, diagonal=basis.indices().sum(axis=1) + 1)
    found = operator.eigenpairs(3)
    np.testing.assert_allclose(found.values + 1j * found.imaginary, [1, 2 - 0.1j, 2 + 0.1j])
    plane = found.vectors[:, 1:]
    assert_close(plane @ (plane.T @ (operator @ plane)), operator @ plane, 1e-7)
    assert_close(plane.T @ plane, np.eye(2), 1e-7)


@pytest.mark.parametrize("diagonal", [0, 3, np.arange(45) // 20, -np.arange(45) * 1e-100])
def test_a_diagonal_alone(diagonal):
    found = sg.Operator(sg.SparseGrid(OSCILLATOR, 8, dim=2), {}, diagonal=diagonal).eigenpairs(3)
    np.testing.assert_allclose(
        found.values, np.sort(diagonal + np.zeros(45))[:3], 1e-9, 1e-250 + 1e-14 * np.max(diagonal)
    )


def test_a_start_saves_products(products):
    small, operator = henon_heiles(16).eigenpairs(6), henon_heiles(24)
    products.clear()
    cold, needed = operator.eigenpairs(6), sum(products)
    for start in (small, small.vectors, henon_heiles(26, weights=[1, 2]).eigenpairs(6)):
        products.clear()
        np.testing.assert_allclose(operator.eigenpairs(6, start=start).values, cold.values)
        assert sum(products) < 0.8 * needed
    for start in (cold.vectors[:, 3:], cold.vectors[:, 5], np.zeros((3, 40))):
        np.testing.assert_allclose(operator.eigenpairs(6, start=start).values, cold.values)


def test_failing_to_converge_is_an_error_that_keeps_the_work():
    operator = henon_heiles(20)
    with pytest.raises(sg.SGTransformError, match=r"0 of 4 converged.*Raise max_iter") as caught:
        operator.eigenpairs(4, max_iterations=2)
    assert_pairs(operator, caught.value.found, 0.1)
    assert operator.eigenpairs(4, start=caught.value.found).residuals.max() < 1e-7
    with pytest.raises(sg.SGTransformError, match="Raise the tolerance"):
        operator.eigenpairs(4, tolerance=1e-30)


def test_progress_is_shown_when_asked_for(capsys):
    henon_heiles(12).eigenpairs(2)
    assert not capsys.readouterr().err
    henon_heiles(12).eigenpairs(2, progress=True)
    lines = capsys.readouterr().err.splitlines()
    assert "Iteration 0, 8 products: 0 of 2 converged" in lines[0]
    assert "2 of 2 converged" in lines[-1]


@pytest.mark.parametrize(("dim", "level", "count"), [(8, 9, 20), (10, 9, 3)])
def test_memory_is_predicted_and_refused_beforehand(dim, level, count, products):
    basis, grid = (sg.SparseGrid(OSCILLATOR, b, dim=dim) for b in (level, level + 2))
    harmonic = basis.indices() @ np.linspace(1, 2, dim) + 1

    def solve(**options):
        terms = {(): lambda q: 0.01 * q.sum(axis=1) ** 2}
        operator = sg.Operator(basis, terms, grid=grid, diagonal=harmonic)
        return operator.eigenpairs(count, tolerance=1e-3, **options)

    with pytest.raises(MemoryError, match="memory allows 1 MiB") as caught:
        solve(memory="1MiB")
    assert not products
    predicted = parse_bytes("", str(caught.value).split("would take ")[1].split(",")[0])
    solve()
    tracemalloc.start()
    solve(memory=int(predicted * 1.01))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.85 * predicted < peak < 1.01 * predicted


def test_more_than_the_machine_has_is_refused():
    operator = sg.Operator(sg.SparseGrid(OSCILLATOR, 12, dim=12), {})
    with pytest.raises(MemoryError, match="the machine allows"):
        operator.eigenpairs(500_000)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": 0}, "at least 1"),
        ({"k": 22}, "at most 21"),
        ({"k": 2, "tolerance": 0}, "must be positive"),
        ({"k": 2, "start": np.ones(22)}, "the basis has 21 functions"),
        ({"k": 2, "start": [1, np.nan]}, "in row 1"),
        ({"k": 2, "memory": "lots"}, "not a size"),
        ({"k": 2, "checkpoint": __file__}, "is no checkpoint"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(sg.SGTransformError, match=message):
        henon_heiles(5).eigenpairs(**options)


def test_a_killed_solver_resumes(tmp_path, products):
    program = """
import os, signal, sys
from operator_cases import henon_heiles
from sgtransform.operators import checkpoints
checkpoints._THRIFT, commit = 0, checkpoints.Checkpoint._commit
def die(self):
    if self._state["generation"] == 9:
        os.kill(os.getpid(), signal.SIGTERM)
    commit(self)
checkpoints.Checkpoint._commit = die
henon_heiles(20).eigenpairs(6, checkpoint=sys.argv[1])
"""
    command = [sys.executable, "-c", f"import sys; sys.path = {sys.path}{program}", tmp_path]
    assert subprocess.run(command).returncode == -signal.SIGTERM
    cold, needed = henon_heiles(20).eigenpairs(6), sum(products)
    for most in (0.7 * needed, 12):
        products.clear()
        found = henon_heiles(20).eigenpairs(6, checkpoint=tmp_path)
        np.testing.assert_allclose(found.values, cold.values)
        assert sum(products) <= most
    assert len(list(tmp_path.iterdir())) == 3
    for count in (15, 2):
        found = henon_heiles(20).eigenpairs(count, checkpoint=tmp_path)
        np.testing.assert_allclose(found.values, henon_heiles(20).eigenpairs(count).values)


def test_a_checkpoint_of_something_else_is_left_alone(tmp_path):
    henon_heiles(12).eigenpairs(3, checkpoint=tmp_path)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    for operator, message in [
        (henon_heiles(13), "a basis of 91 functions, not 105"),
        (henon_heiles(12, strength=0.1), "another operator"),
    ]:
        with pytest.raises(FileExistsError, match=message):
            operator.eigenpairs(3, checkpoint=tmp_path)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before
    for file, content in before.items():
        file.write_bytes(content[:-9])
        with pytest.raises(sg.SGTransformError, match="is damaged"):
            henon_heiles(12).eigenpairs(3, checkpoint=tmp_path)
        file.write_bytes(content)
    (tmp_path / "eigenpairs.json").write_text(json.dumps({"sgtransform_eigenpairs": 99}))
    with pytest.raises(sg.SGTransformError, match="version 99"):
        henon_heiles(12).eigenpairs(3, checkpoint=tmp_path)
