from dataclasses import replace

import numpy as np
import pytest

from femsets.case import build_case
from femsets.mesh import box
from femsets.report.page import sketch as sketching


def problem_on(mesh):
    document = {
        "physics": {"kind": "heat", "conductivity": 1},
        "region": {"left": {"where": "x < 0.5", "conductivity": 2}},
        "boundary": {"xmin": {"temperature": 0}},
    }
    return build_case(document, mesh).problem


def unit_box(dim, count):
    return box([[0] * dim, [1] * dim], [count] * dim)


def measures(points, simplices):
    spans = points[simplices[:, 1:]] - points[simplices[:, :1]]
    return np.sqrt(np.abs(np.linalg.det(spans @ spans.swapaxes(1, 2)))) / [1, 1, 2, 6][spans.shape[1]]


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_subdivision_tiles_each_cell_and_facet_and_parts_the_materials(dim):
    problem = problem_on(unit_box(dim, 2))
    mesh, drawn = problem.mesh, sketching.sketch(problem)
    assert drawn.merged is None and len(drawn.cells) > len(mesh.cells)
    assert np.bincount(drawn.owners, measures(drawn.points, drawn.cells)) == pytest.approx(mesh.measures)
    assert (mesh.locate(drawn.points[drawn.cells].mean(axis=1)).cells == drawn.owners).all()
    covered = np.bincount(drawn.facets, measures(drawn.points, drawn.sides))
    assert covered[mesh.exterior] == pytest.approx(mesh.facet_measures[mesh.exterior])
    assert (problem.material_of[drawn.sites.cells][drawn.cells] == problem.material_of[drawn.owners, None]).all()
    distinct = len(np.unique(drawn.points.round(9), axis=0))
    assert len(drawn.points) - distinct == np.isclose(drawn.points[:, 0], 0.5).sum() / 2


@pytest.mark.parametrize(("dim", "count"), [(1, 4000), (2, 60), (3, 14)])
def test_a_large_mesh_is_thinned_to_its_shape_and_hides_no_peak(dim, count, monkeypatch):
    monkeypatch.setitem(sketching._MOST, dim, 1500)
    problem = problem_on(unit_box(dim, count))
    mesh, drawn = problem.mesh, sketching.sketch(problem)
    assert 150 < len(drawn.cells) <= 1500
    assert measures(drawn.points, drawn.cells).sum() == pytest.approx(1, rel=0.1)
    assert measures(drawn.points, drawn.sides).sum() == pytest.approx(2 * dim, rel=0.05)
    assert (problem.material_of[drawn.sites.cells][drawn.cells] == problem.material_of[drawn.owners, None]).all()
    assert np.median(np.abs(drawn.points - drawn.sites.points)) < 1e-12
    for cell in np.random.default_rng(0).choice(len(mesh.cells), 20):
        shown = drawn.peaks(mesh, (np.arange(len(mesh.cells)) == cell).astype(float), drawn.owners)
        assert shown.max() == 1 and shown.mean() < 0.1


def test_a_wall_thinner_than_the_grid_keeps_its_surface(monkeypatch):
    monkeypatch.setitem(sketching._MOST, 3, 1500)
    mesh = box([[0, 0, 0], [1, 1, 1]], [40, 40, 1])
    drawn = sketching.sketch(problem_on(replace(mesh, points=mesh.points * [1, 1, 1e-3])))
    assert measures(drawn.points, drawn.sides).sum() >= 0.98
