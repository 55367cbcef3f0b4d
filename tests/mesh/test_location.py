import numpy as np
import pytest

from femsets.errors import InputError
from femsets.mesh import Mesh, box, facet_quadrature


def assert_finds_own_points(mesh):
    cells = np.repeat(np.arange(len(mesh.cells)), 8)
    weights = np.random.default_rng(0).dirichlet(np.full(mesh.dim + 1, 0.3), len(cells))
    sites = mesh.sites(cells, 1e-6 + (1 - 1e-5) * weights[:, 1:])
    found = mesh.locate(sites.points)
    assert np.array_equal(found.cells, cells)
    assert np.allclose(found.reference, sites.reference, atol=1e-9)


def test_points_are_found_in_their_own_cell(any_mesh):
    assert_finds_own_points(any_mesh)


def test_strong_grading_and_thin_cells():
    uniform = box([[0, 0], [1, 1]], 30)
    assert_finds_own_points(Mesh(uniform.points ** np.array([6, 3]), uniform.cells))


def test_a_strongly_curved_cell():
    midpoints = np.array([[[0.5, 0.12], [0.75, 0.75], [-0.2, 0.5]]])
    mesh = Mesh(np.eye(3)[:, 1:], np.array([[0, 1, 2]]), midpoints)
    assert_finds_own_points(mesh.refined())
    assert mesh.locate(np.array([[0.5, 0.05], [0.7, 0.7], [-0.19, 0.5], [1, 0]])).cells.tolist() == [-1, 0, 0, 0]


def test_the_true_boundary_is_inside_and_the_hole_is_not(round_meshes):
    angles = np.linspace(0, 2 * np.pi, 200)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    for radius, inside in (0.39, False), (0.4, True), (1, True), (1.01, False):
        assert ((round_meshes[2].locate(radius * circle).cells >= 0) == inside).all()


def test_an_answer_does_not_depend_on_the_other_points(any_mesh):
    points = np.concatenate([any_mesh.points[:20], facet_quadrature(any_mesh, np.arange(4), 3).sites.points])
    together = any_mesh.locate(points)
    assert together.cells.min() >= 0
    for row, point in enumerate(points):
        alone = any_mesh.locate(point[None])
        assert alone.cells[0] == together.cells[row]
        assert np.array_equal(alone.reference[0], together.reference[row])


def test_far_missing_and_misshapen_points():
    mesh = box([[0, 0], [1, 1]], 3)
    assert mesh.locate(np.array([[9, 9], [np.nan, 0], [np.inf, 0]])).cells.tolist() == [-1, -1, -1]
    assert len(mesh.locate(np.zeros((0, 2)))) == 0
    with pytest.raises(InputError, match="2-dimensional"):
        mesh.locate(np.zeros((4, 3)))
