import molecule
import numpy as np
import pytest

SMALL = "Modes: 2\n0 1000\n1 600\nForce_constants: 2\n3 0 1 1 -40\n4 0 0 0 0 48.0\n"
EVEN = "Modes: 2\n0 1000\n1 1000\nForce_constants: 2\n4 0 0 0 0 4000\n4 1 1 1 1 4000\n"
RESONANT = """Modes: 2\n0 1354\n1 673\nForce_constants: 5
3 0 0 0 -270\n3 0 1 1 150\n4 0 0 0 0 45\n4 1 1 1 1 55\n4 0 0 1 1 -20"""


def dense_levels(text, most):
    """With up to so many quanta, from the matrices of q's powers."""
    frequencies, monomials = molecule.read_force_field(text)
    q = np.diag(np.sqrt(np.arange(1, most + 8) / 2), 1)
    powers = [np.linalg.matrix_power(q + q.T, n) for n in range(5)]
    quanta = np.argwhere(np.ones((most + 1,) * len(frequencies)))
    quanta = quanta[quanta.sum(axis=1) <= most]
    matrix = np.diag((quanta + 0.5) @ frequencies)
    for key, coefficient in monomials.items():
        factors = [powers[key.count(k)][np.ix_(n, n)] for k, n in enumerate(quanta.T)]
        matrix += coefficient * np.prod(factors, axis=0)
    return np.linalg.eigvalsh(matrix)


def test_the_model_has_the_levels_of_a_dense_matrix(tmp_path, capsys):
    exact = dense_levels(molecule.MODEL, 12)[:8]
    molecule.main(["--levels", "8", "--plot", str(tmp_path / "plot.png")])
    lines = capsys.readouterr().out.splitlines()[-8:]
    printed = [float(line.split()[1]) for line in lines]
    np.testing.assert_allclose(printed, [exact[0], *exact[1:] - exact[0]], atol=0.01, rtol=0)
    assert [lines[0][-10:], *sorted(line[-2:] for line in lines[1:3])] == ["zero point", "v2", "v3"]
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("count", [1, 4, 10])
@pytest.mark.parametrize("text", [EVEN, RESONANT], ids=["even", "resonant"])
def test_levels_that_pause_for_a_step_have_not_settled(text, count):
    exact = dense_levels(text, 45)[:count]
    for accuracy in (0.1, 0.01, 0.001):
        *_, rung = molecule.ladder(*molecule.read_force_field(text), count, accuracy)
        np.testing.assert_allclose(rung.found.values, exact, atol=1.5 * accuracy, rtol=0)


def test_an_extrapolated_error_says_so(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(molecule, "DEAR_GRID", 1)
    molecule.main(["--levels", "3", "--plot", str(tmp_path / "plot.png")])
    assert " (extrapolated)\n\nWith" in capsys.readouterr().out


def test_a_hole_is_named_and_the_best_levels_are_kept(tmp_path, capsys):
    (tmp_path / "field").write_text("Modes: 1\n0 1000\nForce_constants: 1\n3 0 0 0 -350\n")
    options = ["--levels", "3", "--accuracy", "1e-9", "--plot", str(tmp_path / "p.png")]
    with pytest.raises(SystemExit, match="has a hole"):
        molecule.main([str(tmp_path / "field"), *options])
    zero_point = float(capsys.readouterr().out.splitlines()[-3].split()[1])
    assert zero_point == pytest.approx(
        500 - 11 / 8 * (350 / 6) ** 2 / 1000, abs=0.3
    )  # Second order.


def test_acetonitrile_has_its_published_levels(reference_data):
    text = (reference_data / "vhci/acetonitrile.inp").read_text()
    published = np.loadtxt(reference_data / "vhci/ref_acetonitrile_AVCI.dat")
    *_, rung = molecule.ladder(*molecule.read_force_field(text), 3, 0.5)
    values = rung.found.values
    np.testing.assert_allclose([values[0], *values[1:] - values[0]], published[:3], atol=0.05)


def test_derivatives_are_divided_by_the_factorials():
    typed = SMALL.replace("\n", " # note\r\n\n").replace("48.0", "4.8D+01").lower()
    titled = "Modes of water\n" + SMALL.replace("-40", "-40 ! from: a paper\nQuartic:")
    for text in (SMALL, typed, titled):
        frequencies, monomials = molecule.read_force_field(text)
        assert frequencies.tolist() == [1000, 600]
        assert molecule.polynomial(monomials)(np.array([[2.0, 3]])) == -20 * 2 * 9 + 2 * 16


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Modes", "Nodes", "needs one line such as 'Modes: 3'"),
        ("constants: 2", "constants: 3", "followed by 2 lines"),
        ("1 600", "2 600", "numbered 0, 1, 2"),
        ("48.0", "48.0\nMore:\n4 1 1 1 1 9", "followed by 3 lines"),
        ("1 600", "1 1 600.5", "Line 3"),
        ("600", "0.003", "too coarse"),
        ("600", "-600", "must be positive"),
        ("3 0 1 1", "3 0 1 2", "Line 5 .* modes below 2"),
        ("3 0 1 1", "3 0 1", "Line 5"),
        ("-40", "-40,5", "Line 5"),
        ("4 0 0 0 0", "3 1 1 0", "have 2 force constants"),
    ],
)
def test_a_faulty_file_is_refused_by_its_line(old, new, message, tmp_path):
    (tmp_path / "field").write_text(SMALL.replace(old, new))
    with pytest.raises(SystemExit, match=message):
        molecule.main([str(tmp_path / "field")])


def test_levels_that_have_not_settled_say_so(tmp_path):
    with pytest.raises(SystemExit, match="have not settled"):
        molecule.main(["--points", "5e3", "--accuracy", "1e-9", "--plot", str(tmp_path / "p.png")])
