import json

import numpy as np
import pytest

from femsets.errors import InputError
from femsets.mesh import CHILDREN, Mesh, box, load_mesh, save_mesh
from femsets.mesh.simplex import row_keys
from femsets.mesh.validity import check_cells, tangled_cells


def test_facets_are_the_sides_opposite_their_vertex(any_mesh):
    for column in 0, 1:
        facets = np.flatnonzero(any_mesh.facet_cells[:, column] >= 0)
        cells = any_mesh.cells[any_mesh.facet_cells[facets, column]]
        kept = np.arange(any_mesh.dim + 1) != any_mesh.facet_sides[facets, column, None]
        assert np.array_equal(np.sort(cells[kept].reshape(len(facets), -1)), any_mesh.facets[facets])
    skin = sum(any_mesh.describe()["boundaries"].values())
    assert any_mesh.facet_measures[any_mesh.exterior].sum() == pytest.approx(skin)
    assert np.array_equal(np.sort(np.concatenate(list(any_mesh.boundaries.values()))), any_mesh.exterior)


def test_jacobian_is_the_derivative_of_the_map(any_mesh):
    cells = np.arange(len(any_mesh.cells))
    reference = np.random.default_rng(0).dirichlet(np.ones(any_mesh.dim + 1), len(cells))[:, 1:]
    steps = 0.01 * np.eye(any_mesh.dim)
    slopes = [(any_mesh.map(cells, reference + s) - any_mesh.map(cells, reference - s)) / 0.02 for s in steps]
    jacobians = any_mesh.jacobian(cells, reference)
    assert np.allclose(jacobians, np.stack(slopes, axis=2), atol=1e-12)
    assert np.linalg.det(jacobians).min() > 0


def test_curved_cells_measure_the_round_shape(round_meshes):
    assert round_meshes[2].measure == pytest.approx(np.pi * 0.84, rel=1e-4)
    assert round_meshes[2].describe()["boundaries"]["skin"] == pytest.approx(2 * np.pi * 1.4, rel=1e-4)
    assert round_meshes[3].measure == pytest.approx(4 * np.pi / 3, rel=2e-3)
    assert round_meshes[3].describe()["boundaries"]["skin"] == pytest.approx(4 * np.pi, rel=2e-3)


def test_size_of_an_equilateral_triangle_is_its_edge():
    assert Mesh(np.array([[0, 0], [2, 0], [1, 3**0.5]]), np.array([[0, 1, 2]])).sizes == pytest.approx([2])


def test_description_and_repr():
    mesh = box([[0, 0], [2, 1]], [2, 1])
    assert json.loads(json.dumps(mesh.describe())) == {
        "dim": 2,
        "cells": 4,
        "measure": 2,
        "boundaries": {"xmin": 1, "xmax": 1, "ymin": 2, "ymax": 2},
        "regions": {},
    }
    assert "4 triangles in [0, 2] x [0, 1]; boundaries: xmin, xmax, ymin, ymax" in repr(mesh)


def test_row_keys_do_not_overflow():
    rows = np.random.default_rng(0).integers(2**30, size=(500, 4))
    assert np.array_equal(np.argsort(row_keys(rows)), np.lexsort(rows.T[::-1]))


@pytest.mark.parametrize("axis", range(3))
def test_opposite_faces_of_a_box_match(axis):
    mesh = box([[0, 0, 0], [1, 1, 1]], [2, 3, 4])
    low, high = (mesh.points[mesh.facets[mesh.boundaries["xyz"[axis] + end]]] for end in ("min", "max"))
    assert np.array_equal(low + np.eye(3)[axis], high)


@pytest.mark.parametrize(
    ("corners", "cells", "key"),
    [
        ([[0, 0], [1, 0]], [2, 2], "box"),
        ([[0, 0], [1]], [2, 2], "box"),
        ([[0] * 4, [1] * 4], 2, "box"),
        ([[0], [np.inf]], 2, "box"),
        ([[0, 0], [1, 1]], [2], "cells"),
        ([[0], [1]], [0], "cells"),
        ([[0], [1]], [2.5], "cells"),
    ],
)
def test_a_bad_box_names_its_key(corners, cells, key):
    with pytest.raises(InputError, match=f"^{key} = "):
        box(corners, cells)


def test_refinement_keeps_the_map_and_the_groups(any_mesh):
    fine, dim = any_mesh.refined(), any_mesh.dim
    check_cells(fine, tangled_cells(fine))
    cells = np.arange(len(fine.cells))
    weights = np.random.default_rng(0).dirichlet(np.ones(dim + 1), len(cells))
    in_parent = np.einsum("nv,nvi->ni", weights, CHILDREN[dim][cells % 2**dim])
    assert np.allclose(fine.map(cells, weights[:, 1:]), any_mesh.map(cells // 2**dim, in_parent), atol=1e-13)
    assert len(fine.exterior) == len(any_mesh.exterior) * 2 ** (dim - 1)
    for kind in "boundaries", "regions":
        assert fine.describe()[kind] == pytest.approx(any_mesh.describe()[kind], rel=1e-6)


def test_repeated_refinement_keeps_the_shape_of_tetrahedra():
    mesh = box([[0, 0, 0], [1, 1, 1]], 1).refined().refined().refined()
    assert np.ptp(mesh.points[mesh.cells], axis=1) == pytest.approx(1 / 8)


def test_saving_loses_nothing(any_mesh, tmp_path):
    regions = {"a/b é": np.array([0]), "file": np.array([1, 2])}
    mesh = Mesh(any_mesh.points, any_mesh.cells, any_mesh.midpoints, regions, any_mesh.boundaries)
    save_mesh(mesh, tmp_path / "mesh")
    loaded = load_mesh(tmp_path / "mesh")
    for name in "points", "cells", "midpoints", "regions", "boundaries":
        np.testing.assert_equal(getattr(loaded, name), getattr(mesh, name))


def test_a_damaged_archive_is_refused(tmp_path):
    (tmp_path / "mesh.npz").write_bytes(b"PK\x03\x04 cut")
    with pytest.raises(InputError, match="mesh.npz: .*damaged"):
        load_mesh(tmp_path / "mesh.npz")
