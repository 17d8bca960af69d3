"""Refinement on hat axes, against closed forms and fresh points."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import qmc

import sgtransform as sg

HAT = sg.Axis.hat(0, 1)


def ridge(x):
    return 1 / (np.abs(0.3 - (x**2).sum(axis=1)) + 0.1)


def step(x):
    return (x[:, 0] < 0.62) * (1 + x[:, 1])


def rms(surrogate, model):
    x = qmc.Sobol(surrogate.grid.dim, seed=1).random(2**14)
    return np.sqrt(np.mean((surrogate(x) - model(x)) ** 2))


def test_the_points_gather_at_the_kink_and_beat_a_regular_grid():
    found = sg.Refinement(HAT, dim=2).run(ridge, budget=700)
    regular = sg.SparseGrid(HAT, 7, dim=2).fit(ridge)
    assert regular.grid.size > 700
    assert rms(found, ridge) < 0.25 * rms(regular, ridge)
    points = found.grid.points()
    assert_allclose(found(points), ridge(points), rtol=1e-12)
    assert np.mean(np.abs(np.hypot(*points.T) - 0.3**0.5) < 0.1) > 0.4  # Its area is 0.17.
    assert 0.5 < found.error / rms(found, ridge) < 3


def test_statistics_of_a_product_of_kinks():
    a = np.array([0.3, 0.6, 0.45])
    means, squares = (a**2 + (1 - a) ** 2) / 2, (a**3 + (1 - a) ** 3) / 3
    parts = squares / means**2 - 1
    found = sg.Refinement(HAT, dim=3).run(lambda x: np.abs(x - a).prod(axis=1), budget=1000)
    variance = squares.prod() - means.prod() ** 2
    assert_allclose([found.mean, found.variance], [means.prod(), variance], rtol=1e-3)
    assert_allclose(found.sobol().first, parts / ((1 + parts).prod() - 1), rtol=1e-3)


def test_few_runs_go_to_inputs_that_do_not_matter_or_only_add():
    def model(x):
        return np.abs(x[:, :4] - 0.3).sum(axis=1)

    assert rms(sg.Refinement(HAT, dim=12).run(model, budget=500), model) < 1e-5


def test_hats_mix_with_polynomials():
    def model(x):
        return np.abs(x[:, 0] - 0.3) * np.exp(x[:, 1])

    found = sg.Refinement([HAT, sg.Axis.uniform(0, 1)]).run(model, tolerance=1e-4, budget=400)
    assert rms(found, model) < 1e-4
    assert_allclose(found.mean, 0.29 * (np.e - 1), rtol=1e-5)


def test_a_tolerance_is_met_at_a_jump_that_the_check_points_miss():
    found = sg.Refinement(HAT, dim=2).run(step, tolerance=0.05)
    assert rms(found, step) < 0.05
    assert found.error > 0.5 * rms(found, step)


def exact_rms(surrogate, model, at):
    """For a model that is bilinear on either side of x1 = `at`: by Gauss rules in each cell."""
    x, y = surrogate.grid.points().T
    t, w = np.polynomial.legendre.leggauss(2)
    cells = [
        (ends[:-1, None], np.diff(ends)[:, None]) for ends in map(np.unique, (np.r_[x, at], y))
    ]
    points = np.meshgrid(*((low + width * (1 + t) / 2).ravel() for low, width in cells))
    weights = np.multiply(*np.meshgrid(*((width * w / 2).ravel() for _, width in cells)))
    points = np.stack(points, axis=-1).reshape(-1, 2)
    return np.sqrt(weights.ravel() @ (surrogate(points) - model(points)) ** 2)


@pytest.mark.parametrize("at", [0.1, 0.2, 0.3, 0.37, 0.45, 0.61, 0.7, 0.83])
@pytest.mark.parametrize(
    ("shape", "tolerance"), [(np.sign, 1e-2), (np.sign, 2e-4), (np.abs, 1e-7)], ids=str
)
def test_a_flat_half_does_not_hide_the_kink_in_the_other(shape, tolerance, at):
    def model(x):
        return shape(x[:, 0] - at) + x[:, 1]

    found = sg.Refinement(HAT, dim=2).run(model, tolerance=tolerance, budget=300)
    truth = exact_rms(found, model, at)
    assert truth < tolerance
    assert 0.5 < found.error / truth < 10


def test_a_tolerance_below_the_finest_hats_ends_with_a_warning():
    refinement = sg.Refinement(HAT, dim=2)
    with pytest.warns(sg.SGTransformWarning, match="out of reach"):
        found = refinement.run(step, tolerance=1e-8)
    assert refinement.evaluations < 1000
    # Across the last cell, the surrogate falls in a line where the model drops at a share s.
    s = 0.62 * 2**30 % 1
    assert 0.5 < found.error / np.sqrt((s**3 + (1 - s) ** 3) / 3 / 2**30 * 7 / 3) < 3


def test_an_axis_stops_growing_when_it_is_full():
    def model(x):
        return np.sqrt(x[:, 0])

    with pytest.warns(sg.SGTransformWarning, match="out of reach"):
        found = sg.Refinement([HAT]).run(model, tolerance=1e-12)
    assert found.grid.size == 4097
    assert 0.5 < found.error / rms(found, model) < 10
    assert_allclose([found.mean, found.variance], [2 / 3, 1 / 18], rtol=1e-6)


def test_cells_stay_wider_than_rounding():
    def model(x):
        return 1.0 * (x[:, 0] < 1e9 + 0.3)

    with pytest.warns(sg.SGTransformWarning, match="out of reach"):
        found = sg.Refinement([sg.Axis.hat(1e9, 1e9 + 1)]).run(model, tolerance=1e-9)
    assert_allclose(found.mean, 0.3, atol=1e-4)


def test_hats_finer_than_any_regular_grids_serve_as_the_others_do(tmp_path):
    refinement = sg.Refinement(HAT, dim=2)
    refinement.run(step, budget=120, checkpoint=tmp_path / "new/state.npz")
    found = sg.Refinement.load(tmp_path / "new/state.npz", HAT).run(step, budget=400)
    assert exact_rms(found, step, 0.62) < 1e-4
    found.save(tmp_path / "found.zarr")
    grid = (opened := sg.Surrogate.load(tmp_path / "found.zarr")).grid
    others = [
        sg.SparseGrid.from_indices(grid.axes, grid.indices(), close=True),
        sg.SparseGrid.from_points(grid.axes, grid.points()),
    ]
    assert 0.5 < opened.error / exact_rms(opened, step, 0.62) < 10
    mean, variance = 0.62 * 1.5, 0.62 * 7 / 3 - (0.62 * 1.5) ** 2
    for surrogate in [found, opened, *(other.fit(step) for other in others)]:
        assert_allclose([surrogate.mean, surrogate.variance], [mean, variance], rtol=1e-8)
        assert_allclose(surrogate.sobol().first[0], 2.25 * 0.62 * 0.38 / variance, rtol=1e-7)
        assert_allclose(surrogate([[0.62 - 1e-8, 0.3], [0.62 + 1e-8, 0.3]]), [1.3, 0], atol=1e-6)
    assert rms(sg.Refinement(grid.axes).run(ridge, budget=300), ridge) < 0.3


def test_failed_runs_are_filled():
    def failing(x):
        return np.where(np.sin(1e4 * x @ [1, 0.7]) > 0.99, np.nan, ridge(x))

    refinement = sg.Refinement(HAT, dim=2)
    with pytest.warns(sg.SGTransformWarning, match="filled"):
        found = refinement.run(failing, budget=500)
    assert len(refinement.failed) > 10
    assert rms(found, ridge) < 2 * rms(sg.Refinement(HAT, dim=2).run(ridge, budget=500), ridge)


def test_it_is_saved_resumed_and_reported(cli, tmp_path):
    refinement = sg.Refinement(HAT, dim=2)
    found = refinement.run(ridge, budget=200, checkpoint=tmp_path / "state.npz")
    found.save(tmp_path / "found.zarr")
    opened = sg.Store.open(tmp_path / "found.zarr").surrogate()
    assert_array_equal(opened.grid.points(), found.grid.points())
    assert_allclose([opened.variance, opened.error], [found.variance, found.error])
    later = sg.Refinement.load(tmp_path / "state.npz", HAT).run(ridge, budget=400)
    assert_array_equal(later.grid.points()[:200], found.grid.points())
    assert rms(later, ridge) < 0.7 * rms(found, ridge)
    cli("report", "found.zarr", "report.html")
    assert "Main effects" in (tmp_path / "report.html").read_text()


def test_the_main_effects_of_a_local_surrogate():
    found = sg.Refinement(HAT, dim=2).run(lambda x: np.abs(x[:, 0] - 0.3) * x[:, 1], budget=150)
    first, second = found.plot("effects").lines
    p = first.get_xdata()
    assert_allclose(
        [first.get_ydata(), second.get_ydata()], [np.abs(p - 0.3) / 2, 0.29 * p], atol=1e-3
    )


def test_six_digits_name_the_points_of_a_narrow_range(tmp_path):
    def printed(points):
        return np.char.mod("%.6g", points).astype(float)

    def model(x):
        return np.abs(x.sum(axis=1) - 200.7)

    axis = sg.Axis.hat(100, 101)
    refinement = sg.Refinement(axis, dim=2)
    for turn in range(7):
        points = refinement.ask(12)
        if turn == 5:
            refinement.save(tmp_path / "state.npz")
            refinement = sg.Refinement.load(tmp_path / "state.npz", axis)
        refinement.tell(printed(points), model(points))
    with pytest.raises(sg.SGTransformError, match="never asked"):
        refinement.tell([[100.3, 100.5]], [0])
    surrogate = refinement.surrogate()
    points = surrogate.grid.points()
    assert_allclose(surrogate(points), model(points), atol=1e-12)
    assert_array_equal(sg.SparseGrid.from_points(axis, printed(points)).points(), points)


def test_a_rounded_point_never_goes_to_a_neighbour():
    refinement, refused = sg.Refinement([sg.Axis.hat(10, 11)]), 0
    refinement.run(lambda x: x[:, 0] > 10.3, tolerance=0.02)
    for _ in range(30):
        for [x] in refinement.ask(4):
            try:
                refinement.tell([[float(f"{x:.6g}")]], [float(x > 10.3)])
            except sg.SGTransformError:
                refused += 1
                refinement.tell([[x]], [float(x > 10.3)])
            assert x not in refinement.pending
    assert refused
    surrogate = refinement.surrogate()
    x = surrogate.grid.points()
    np.testing.assert_allclose(surrogate(x), x[:, 0] > 10.3, atol=1e-9)
