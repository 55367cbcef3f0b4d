from pathlib import Path

import numpy as np
import pytest

from femsets.mesh import box, cell_quadrature, read_mesh
from femsets.sampling import draw_cells, draw_facets, space_offsets, time_offsets
from femsets.sampling.patches import fit, patches


@pytest.fixture(scope="module")
def plate():
    return read_mesh(Path(__file__).parents[2] / "meshes" / "perforated-plate.geo")


def draw(mesh, count, proportional, seed=0):
    shares = mesh.measures if proportional else np.ones(len(mesh.cells))
    return draw_cells(mesh, np.arange(len(mesh.cells)), count, np.random.default_rng(seed), shares)


def test_samples_and_their_companions_lie_in_their_curved_cells(plate):
    sites = draw(plate, 20 * len(plate.cells), False).sites
    companions = sites.points + space_offsets(plate, sites, 3, np.random.default_rng(1))
    for points in (sites.points, *companions):
        assert (plate.locate(points).cells == sites.cells).all()
        # Straight-sided cells would reach 3e-3 into the holes.
        assert np.hypot(*(np.abs(points) - 0.3).T).min() > 0.1 - 3e-5


def test_fixed_size_sets_have_that_size(plate):
    assert set(np.bincount(draw(plate, 4 * len(plate.cells), False).sites.cells)) == {4}


def test_proportional_counts_follow_the_cells_measures(plate):
    counts = np.bincount(draw(plate, 30_000, True).sites.cells)
    assert np.abs(counts - 30_000 * plate.measures / plate.measure).max() < 1


@pytest.mark.parametrize("proportional", [False, True])
def test_weights_sum_to_the_measure(plate, proportional):
    assert draw(plate, 5000, proportional).weights.sum() == pytest.approx(1 - 0.04 * np.pi, rel=1e-3)
    assert draw(box([[0, 0, 0], [1, 2, 3]], [2, 2, 2]), 100, proportional).weights.sum() == pytest.approx(6)


def test_a_batch_smaller_than_the_mesh_is_unbiased(plate):
    draws = [draw(plate, 100, False, seed) for seed in range(300)]
    estimates = [points.weights @ points.sites.points[:, 0] ** 2 for points in draws]
    exact = 1 / 12 - 4 * np.pi * 0.01 * (0.09 + 0.01 / 4)
    assert abs(np.mean(estimates) - exact) < 4 * np.std(estimates) / np.sqrt(300)


def test_facet_samples_lie_on_the_circles(plate):
    holes = plate.boundaries["holes"]
    (points,) = draw_facets(plate, holes, 500, np.random.default_rng(0), np.ones(len(holes)))
    assert np.hypot(*(np.abs(points.sites.points) - 0.3).T) == pytest.approx(0.1, abs=3e-5)
    assert points.weights.sum() == pytest.approx(0.8 * np.pi, rel=1e-3)


def test_companions_in_time_share_the_slab():
    times = np.array([0.0, 0.7, 2.0])
    companions = times + time_offsets(times, 2.0, 4, 50, np.random.default_rng(0))
    assert (np.floor(companions * 2) == [0, 1, 3]).all()


def test_patches_partition_the_cells_and_their_fits_reproduce_polynomials(plate):
    groups = patches(plate.cells, plate.points, 20)
    assert sorted(np.concatenate(groups)) == list(range(len(plate.cells)))
    points = cell_quadrature(plate, 4, groups[0])
    chosen, basis, coefficients = fit(points.sites.points, points.weights, 3)
    x, y = points.sites.points.T
    cubic = 1 + x * y**2 - x**3
    assert len(chosen) == 16
    np.testing.assert_allclose(basis @ coefficients @ cubic[chosen], cubic, atol=1e-10)


@pytest.mark.parametrize("count", [7, 1000])
def test_no_shares_draw_as_equal_shares_do(plate, count):
    found = draw_cells(plate, np.arange(len(plate.cells)), count, np.random.default_rng(0), None)
    expected = draw(plate, count, proportional=False)
    np.testing.assert_array_equal(found.sites.points, expected.sites.points)
    np.testing.assert_allclose(found.weights, expected.weights)


def test_a_crowded_patch_is_still_fitted_exactly():
    points = np.random.default_rng(0).random((5000, 3))
    values = (points @ [1, -2, 3]) ** 3
    chosen, basis, coefficients = fit(points, np.ones(len(points)), 3)
    assert len(chosen) == 31
    np.testing.assert_allclose(basis @ (coefficients @ values[chosen]), values, atol=1e-9)
