import numpy as np
import pytest

from femsets.mesh import box, cell_points, cell_quadrature, facet_points, facet_quadrature, simplex_rule


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("degree", range(1, 11))
def test_rules_are_positive_and_exact(dim, degree):
    rule = cell_quadrature(box([[0] * dim, [1] * dim], 1), degree)
    powers = np.random.default_rng(degree).multinomial(degree, np.ones(dim) / dim, size=8)
    integrals = (rule.sites.points ** powers[:, None]).prod(axis=2) @ rule.weights
    assert integrals == pytest.approx(1 / (powers + 1).prod(axis=1), rel=1e-11)
    assert rule.weights.min() > 0 and rule.sites.reference.min() > 0


def test_rules_are_short():
    assert [len(simplex_rule(dim, 5)[1]) for dim in (1, 2, 3)] == [3, 7, 14]


def test_normals_and_weights_satisfy_the_divergence_theorem(any_mesh):
    inside, skin = cell_quadrature(any_mesh, 6), facet_quadrature(any_mesh, any_mesh.exterior, 6)
    outflow = skin.weights @ (skin.normals * (skin.sites.points + 2) ** 2).sum(axis=1)
    assert outflow == pytest.approx(inside.weights @ (2 * (inside.sites.points + 2)).sum(axis=1), rel=1e-11)
    assert np.allclose(np.linalg.norm(skin.normals, axis=1), 1)


def test_both_sides_of_a_facet_agree(any_mesh):
    facets = np.flatnonzero(any_mesh.facet_cells[:, 1] >= 0)
    near, far = (facet_quadrature(any_mesh, facets, 3, side) for side in (0, 1))
    assert np.allclose(near.sites.points, far.sites.points, atol=1e-13)
    assert np.allclose(near.weights, far.weights) and np.allclose(near.normals, -far.normals)
    assert np.array_equal(far.sites.cells[:: far.per_entity], any_mesh.facet_cells[facets, 1])


def test_single_points_carry_the_whole_measure():
    mesh = box([[0, 0], [3, 2]], 1)
    assert cell_points(mesh, np.array([1]), np.array([[0.1, 0.2]])).weights == pytest.approx([3])
    edge = facet_points(mesh, mesh.boundaries["xmax"], np.array([[0.25, 0.75]]))
    assert np.allclose([*edge.sites.points[0], *edge.normals[0], *edge.weights], [3, 1.5, 1, 0, 2])


def test_an_empty_selection_gives_an_empty_rule(any_mesh):
    none = np.zeros(0, dtype=int)
    assert cell_quadrature(any_mesh, 2, none).sites.points.shape == (0, any_mesh.dim)
    assert facet_quadrature(any_mesh, none, 2).normals.shape == (0, any_mesh.dim)


def test_an_exterior_facet_has_no_second_side(any_mesh):
    with pytest.raises(ValueError, match="side 0 only"):
        facet_quadrature(any_mesh, any_mesh.exterior, 1, side=1)
