import molecule
import numpy as np
import pytest

SMALL = "Modes: 2\n0 1000\n1 600\nForce_constants: 2\n3 0 1 1 -40\n4 0 0 0 0 48.0\n"


def test_the_model_has_the_levels_of_a_dense_matrix(tmp_path, capsys):
    """With up to 12 quanta, from the matrices of q's powers."""
    frequencies, monomials = molecule.read_force_field(molecule.MODEL)
    q = np.diag(np.sqrt(np.arange(1, 20) / 2), 1)
    powers = [np.linalg.matrix_power(q + q.T, n) for n in range(5)]
    quanta = np.argwhere(np.ones((13,) * 4))
    quanta = quanta[quanta.sum(axis=1) <= 12]
    matrix = np.diag((quanta + 0.5) @ frequencies)
    for key, coefficient in monomials.items():
        factors = [powers[key.count(k)][np.ix_(n, n)] for k, n in enumerate(quanta.T)]
        matrix += coefficient * np.prod(factors, axis=0)
    exact = np.linalg.eigvalsh(matrix)[:8]

    molecule.main(["--levels", "8", "--plot", str(tmp_path / "plot.png")])
    lines = capsys.readouterr().out.splitlines()[-8:]
    printed = [float(line.split()[1]) for line in lines]
    np.testing.assert_allclose(printed, [exact[0], *exact[1:] - exact[0]], atol=0.01, rtol=0)
    assert [lines[0][-10:], *sorted(line[-2:] for line in lines[1:3])] == ["zero point", "v2", "v3"]
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_acetonitrile_has_its_published_levels(reference_data):
    text = (reference_data / "vhci/acetonitrile.inp").read_text()
    published = np.loadtxt(reference_data / "vhci/ref_acetonitrile_AVCI.dat")
    *_, rung = molecule.ladder(*molecule.read_force_field(text), 3, 0.05)
    values = rung.found.values
    np.testing.assert_allclose([values[0], *values[1:] - values[0]], published[:3], atol=0.05)


def test_derivatives_are_divided_by_the_factorials():
    typed = SMALL.replace("\n", " # note\r\n\n").replace("48.0", "4.8D+01").lower()
    for text in (SMALL, typed):
        frequencies, monomials = molecule.read_force_field(text)
        assert frequencies.tolist() == [1000, 600]
        assert molecule.polynomial(monomials)(np.array([[2.0, 3]])) == -20 * 2 * 9 + 2 * 16


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Modes", "Nodes", "needs one line such as 'Modes: 3'"),
        ("constants: 2", "constants: 3", "followed by 2 lines"),
        ("1 600", "2 600", "numbered 0, 1, 2"),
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
        molecule.main(["--points", "2e4", "--accuracy", "1e-9", "--plot", str(tmp_path / "p.png")])
