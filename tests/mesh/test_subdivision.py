import numpy as np
import pytest

from femsets.case import build_case
from femsets.mesh import Subdivision, box
from femsets.physics import on_subdivision, undivided


def cut_at_random(subdivision, passes=3):
    rng = np.random.default_rng(0)
    for _ in range(passes):
        times = np.zeros(len(subdivision.cells), dtype=int)
        times[rng.integers(len(times), size=3)] = 1, 2, 3
        subdivision = subdivision.bisected(times)[0]
    return subdivision


def random_sites(mesh):
    cells = np.arange(len(mesh.cells)).repeat(4)
    return mesh.sites(cells, np.random.default_rng(0).dirichlet(np.ones(mesh.dim + 1), len(cells))[:, 1:])


@pytest.fixture
def cut(any_mesh):
    return cut_at_random(Subdivision.whole(any_mesh))


def test_cutting_nothing_leaves_the_mesh_itself(any_mesh):
    same, parents = Subdivision.whole(any_mesh).bisected(np.zeros(len(any_mesh.cells)))
    assert same.mesh is any_mesh
    assert np.array_equal(parents, np.arange(len(any_mesh.cells)))
    assert np.array_equal(same.root_facets, np.arange(len(any_mesh.facets)))


def test_the_pieces_fill_each_cell_and_each_facet(any_mesh, cut):
    assert len(cut.cells) > len(any_mesh.cells) and cut.mesh.measures.min() > 0
    assert np.bincount(cut.roots, cut.mesh.measures) == pytest.approx(any_mesh.measures)
    on_facets = np.bincount(cut.root_facets + 1, cut.mesh.facet_measures)[1:]
    assert on_facets == pytest.approx(any_mesh.facet_measures, rel=1e-4)


def test_no_vertex_hangs(any_mesh, cut):
    """A facet with a vertex hanging in it would have a cell on one side only, and so count as exterior."""
    assert np.array_equal(cut.mesh.exterior, cut.facets_of(any_mesh.exterior))


def test_a_site_stays_at_its_point_on_the_way_down_and_up(any_mesh, cut):
    sites = random_sites(any_mesh)
    below = cut.descend(sites)
    assert below.reference.min() >= 0 and below.reference.sum(axis=1).max() <= 1
    assert np.allclose(cut.mesh.map(below.cells, below.reference), sites.points, rtol=0, atol=1e-12)
    back = cut.ascend(below)
    assert np.array_equal(back.cells, sites.cells) and np.allclose(back.reference, sites.reference)


def test_each_piece_is_cut_as_often_as_asked_and_knows_its_parent(cut):
    times = np.arange(len(cut.cells)) % 11 // 4
    finer, parents = cut.bisected(times)
    assert (np.bincount(parents) >= 2**times).all()
    sites = random_sites(finer.mesh)
    assert np.array_equal(cut.descend(finer.ascend(sites)).cells, parents[sites.cells])


@pytest.mark.parametrize("dim", [2, 3])
def test_cutting_toward_a_corner_stays_local_and_keeps_the_pieces_stout(dim):
    subdivision = Subdivision.whole(box([[0] * dim, [1] * dim], 2))
    for _ in range(10 * dim):
        subdivision = subdivision.bisected((subdivision.cells == 0).any(axis=1))[0]

    def stoutness(mesh):
        corners = mesh.points[mesh.cells]
        return (mesh.measures / np.linalg.norm(corners[:, None] - corners[:, :, None], axis=3).max((1, 2)) ** dim).min()

    assert subdivision.mesh.measures.min() < 1e-6 and len(subdivision.cells) < 150 * dim**2
    assert stoutness(subdivision.mesh) > stoutness(subdivision.coarse) / 3


def test_its_arrays_restore_a_subdivision_that_is_then_cut_alike(any_mesh, cut):
    first, second = (cut_at_random(each, 1) for each in (cut, Subdivision.from_arrays(any_mesh, cut.arrays())))
    assert np.array_equal(first.cells, second.cells) and np.array_equal(first.mesh.points, second.mesh.points)


@pytest.mark.parametrize("cells", [[1, 1], [2, 2], [3, 4], [1, 1, 1], [2, 2, 2], [3, 3, 3]], ids=str)
def test_periodic_sides_are_cut_alike(cells):
    dim = len(cells)
    boundary = {f"{axis}min": {"periodic": f"{axis}max"} for axis in "xyz"[:dim]}
    document = {"physics": {"kind": "poisson", "reaction": 1}, "boundary": boundary}
    problem = build_case(document, box([[0] * dim, [1, 0.7, 1.3][:dim]], cells)).problem
    finer = on_subdivision(problem, cut_at_random(undivided(problem), 5))
    centres = finer.mesh.points[finer.mesh.facets].mean(axis=1)
    assert len(finer.periodic) == dim and len(finer.periodic_facets) > len(problem.periodic_facets)
    assert np.array_equal(np.sort(finer.periodic_facets), finer.mesh.exterior)
    for pair in finer.periodic:
        assert np.allclose(pair.carry(centres[pair.facets]), centres[pair.partners])
