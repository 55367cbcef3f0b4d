import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from femsets.errors import FemsetsWarning, InputError
from femsets.fem.space import Space
from femsets.fem.steady import solve_steady
from femsets.mesh import box, load_mesh, read_mesh, save_mesh, write_mesh
from femsets.mesh.building import build_mesh
from femsets.mesh.raw import Block, RawMesh
from femsets.mesh.shapes import SHAPES
from femsets.physics import Condition, Equation, Material, Problem, gradient, symbol

strict = pytest.mark.filterwarnings("error::femsets.errors.FemsetsWarning")
SAMPLES = Path(__file__).parents[3] / "shared" / "meshes"
TRUTHS = json.loads((SAMPLES / "manifest.json").read_text()) if SAMPLES.is_dir() else []
CUBE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]])
ONE_CUBE = Block("hexahedron", np.arange(8)[None])


def mixed_cube(rng, dim, count=3):
    """The unit square or cube in cells of several shapes, with the inner nodes moved at random."""
    grid = np.indices((count + 1,) * dim).reshape(dim, -1).T
    points = (grid + rng.uniform(-0.25, 0.25, grid.shape) * (grid % count > 0)) / count
    steps = (count + 1) ** np.arange(dim)[::-1]
    cells = (grid[(grid < count).all(axis=1), None] + CUBE[: 2**dim, :dim]) @ steps
    if dim == 2:
        cut = rng.random(len(cells)) < 0.4
        return points, {"quad": cells[~cut], "triangle": cells[cut][:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)}
    kind = np.repeat(rng.permutation(count**2) % 4, count)  # Wedges fill whole columns, so that their faces match.
    hexahedra, wedges, collapsed, pyramids = (cells[kind == k] for k in range(4))
    bases = pyramids[:, SHAPES["hexahedron"].faces].reshape(-1, 4)
    return np.vstack([points, points[pyramids].mean(axis=1)]), {
        "hexahedron": np.vstack(
            [hexahedra, collapsed[:, [0, 1, 2, 2, 4, 5, 6, 6]], collapsed[:, [0, 2, 3, 3, 4, 6, 7, 7]]]
        ),
        "wedge": wedges[:, [0, 1, 2, 4, 5, 6, 0, 2, 3, 4, 6, 7]].reshape(-1, 6),
        "pyramid": np.column_stack([bases, len(points) + np.arange(len(bases)) // 6]),
    }


def untidy(rng, points, shapes):
    """With nodes renumbered and to spare, cells mirrored and repeated, and a group for each shape."""
    numbers, blocks = rng.permutation(len(points) + 4), []
    for shape, cells in shapes.items():
        cells = np.vstack([cells, cells[:2]])
        cells = np.where(rng.random((len(cells), 1)) < 0.5, cells, cells[:, list(map(int, SHAPES[shape].mirror))])
        blocks.append(Block(shape, numbers[cells], {shape: np.arange(len(cells))}))
    moved = np.full((len(numbers), points.shape[1]), np.nan)
    moved[numbers[: len(points)]] = points
    return RawMesh(moved, blocks, node_sets={"walls": numbers[np.flatnonzero((points[:, 1:] % 1 == 0).any(axis=1))]})


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("seed", range(12))
@strict
def test_an_untidy_mixed_mesh_becomes_a_conforming_one(dim, seed):
    rng = np.random.default_rng(seed)
    points, shapes = mixed_cube(rng, dim)
    mesh = build_mesh(untidy(rng, points, shapes))
    assert np.linalg.det(mesh.jacobian(np.arange(len(mesh.cells)), np.zeros((len(mesh.cells), dim)))).min() > 0
    assert mesh.measure == pytest.approx(1)
    assert mesh.facet_measures[mesh.exterior].sum() == pytest.approx(2 * dim)
    assert mesh.describe()["boundaries"] == pytest.approx({"walls": 2 * dim - 2})
    assert len(mesh.original.types) == mesh.parents.max() + 1 == sum(map(len, shapes.values()))
    for shape, ids in mesh.regions.items():
        assert np.array_equal(ids, np.flatnonzero(mesh.original.types[mesh.parents] == SHAPES[shape].vtk[0]))
    assert "Dropped 4 nodes that no cell uses." in mesh.notes


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("seed", range(4))
@strict
def test_splitting_keeps_curvature(dim, seed):
    points, shapes = mixed_cube(np.random.default_rng(seed), dim)
    blocks = []
    for shape, cells in shapes.items():
        middles = points[cells[:, SHAPES[shape].edges]].mean(axis=2)
        added = len(points) + np.arange(middles.size // dim).reshape(middles.shape[:2])
        points = np.vstack([points, middles.reshape(-1, dim)])
        blocks.append(Block(shape, np.hstack([cells, added])))
    points[:, 0] *= 1 + 0.3 * points[:, 1] ** 2  # Straight cells would have 0.5% too much.
    assert build_mesh(RawMesh(points, blocks)).measure == pytest.approx(1.1, rel=2e-4)


@strict
def test_distorted_cells_are_split_without_folding():
    dart = np.array([[0, 0], [3, -1], [1, 0], [3, 1]]) * [1, 0.1]
    for turn in range(4):
        quad = Block("quad", np.roll(np.arange(4), turn)[None])
        assert build_mesh(RawMesh(dart, [quad])).measure == pytest.approx(0.1)
    # A thin saddle, numbered so that its two faces are cut along different diagonals.
    saddle = np.column_stack([CUBE[:, :2], 0.01 * CUBE[:, 2] + 0.3 * CUBE[:, 0] * CUBE[:, 1]])
    order = np.array([0, 1, 2, 3, 5, 4, 6, 7])
    assert build_mesh(RawMesh(saddle[order], [Block("hexahedron", order[None])])).measure == pytest.approx(0.01)
    rng = np.random.default_rng(0)
    meshes = [build_mesh(RawMesh(CUBE + rng.uniform(-0.35, 0.35, (8, 3)), [ONE_CUBE])) for _ in range(30)]
    assert {len(mesh.cells) for mesh in meshes} == {6, 12}


def test_flat_and_folded_cells_are_refused():
    with pytest.raises(InputError, match="tangled"):
        build_mesh(RawMesh(CUBE[[0, 1, 3, 2, 4, 5, 7, 6]], [ONE_CUBE]))
    with pytest.raises(InputError, match="flat"):
        build_mesh(RawMesh(CUBE * [1, 1, 0], [ONE_CUBE]))


@strict
def test_cells_that_touch_unjoined_are_reported():
    points = np.array([[0, 0], [1, 0], [0, 1], [1, 1], [1, 0], [0.5, 0.5]])
    with pytest.warns(FemsetsWarning, match=r"coincident.*near \(1, 0\)"):
        build_mesh(RawMesh(points, [Block("triangle", np.array([[0, 1, 2], [4, 3, 2]]))]))
    with pytest.warns(FemsetsWarning, match=r"hanging.*near \(0.5, 0.5\)"):
        build_mesh(RawMesh(points, [Block("triangle", np.array([[0, 1, 2], [1, 3, 5], [5, 3, 2]]))]))
    roof = Block("tetra", np.array([[4, 5, 7, 8], [5, 6, 7, 8]]))
    with pytest.warns(FemsetsWarning, match="face a quadrilateral"):
        build_mesh(RawMesh(np.vstack([CUBE, [0.5, 0.5, 2]]), [ONE_CUBE, roof]))
    assert build_mesh(RawMesh(CUBE * [1, 1, 1e-7], [ONE_CUBE])).measure == pytest.approx(1e-7)


def test_a_huge_box_is_refused():
    with pytest.raises(InputError, match="limit is 10,000,000"):
        box([[0, 0, 0], [1, 1, 1]], 10**7)


def test_the_files_own_cells_survive_saving_and_refining(tmp_path):
    mesh = read_mesh(Path(__file__).with_name("files") / "plate.msh")
    save_mesh(mesh, tmp_path / "mesh.npz")
    loaded = load_mesh(tmp_path / "mesh.npz")
    assert (loaded.notes, loaded.region_aliases, loaded.boundary_aliases) == (mesh.notes, {"1": "left"}, {"7": "base"})
    np.testing.assert_equal(vars(loaded.original), vars(mesh.original))
    fine = loaded.refined()
    assert np.bincount(fine.parents, fine.measures) == pytest.approx([0.5, 1, 0.5])


@pytest.mark.parametrize("suffix", [".msh", ".vtu"])
@strict
def test_a_written_mesh_reads_back(tmp_path, any_mesh, suffix):
    cells = np.arange(len(any_mesh.cells))
    regions = {'<a "b"> é': cells[:2], "1": cells[1:-1], "0": cells[:1]}
    mesh = replace(any_mesh, regions=regions, region_aliases={"5": '<a "b"> é'})
    write_mesh(mesh, tmp_path / f"out{suffix}")
    back = read_mesh(tmp_path / f"out{suffix}")
    for key, value in mesh.describe().items():
        assert back.describe()[key] == pytest.approx(value, rel=1e-12)
    assert suffix == ".vtu" or back.region_aliases["5"] == '<a "b"> é'


def test_writing_refuses_a_format_without_groups(tmp_path):
    with pytest.raises(InputError, match="Use .msh or .vtu"):
        write_mesh(box([[0], [1]], 2), tmp_path / "out.stl")


@pytest.mark.filterwarnings("ignore::femsets.errors.FemsetsWarning")
@pytest.mark.parametrize(
    "truth",
    [t for t in TRUTHS if t["expect"] == "read" and t["format"] not in ("step", "gmsh-geo")],
    ids=lambda t: t["file"],
)
def test_a_sample_file_has_its_measures_and_carries_a_linear_field(truth):
    mesh = read_mesh(SAMPLES / truth["file"])
    found = mesh.describe()
    assert (mesh.dim, mesh.measure) == pytest.approx((truth["dim"], truth["measure"]), rel=truth["tolerance"])
    for kind in "boundaries", "regions":
        assert {name: found[kind][name] for name in truth[kind]} == pytest.approx(truth[kind], rel=truth["tolerance"])

    slope = np.array([1, 2, 3][: mesh.dim]) / np.ptp(mesh.points, axis=0)
    exact = sum(float(a) * symbol(axis) for a, axis in zip(slope, "xyz", strict=False))
    equation = Equation(gradient("u", mesh.dim), 0 * exact)
    material = Material("all", np.arange(len(mesh.cells)), (equation,), {"u": symbol("u")})
    held = Condition("held", mesh.exterior, {"u": exact})
    space = Space(Problem(mesh, ("u",), (material,), (held,), {"u": ("u",)}, (0.0,)))
    values = space.nodal(solve_steady(space))[space.cell_nodes[:, : mesh.dim + 1]].reshape(mesh.cells.shape)
    assert np.abs(values - mesh.points[mesh.cells] @ slope).max() < 1e-8
