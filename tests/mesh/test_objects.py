"""Meshes of other libraries, and cases given as dicts."""

from copy import deepcopy
from dataclasses import replace
from pathlib import Path

import meshio
import numpy as np
import pytest
import pyvista
import skfem
from skfem.io.meshio import to_meshio

import femsets
from femsets import InputError, read_mesh

THIRDS = np.linspace(0, 1, 4)
CUBE = {"left": lambda x: x[0] == 0}, {"near": lambda x: x[0] < 1 / 3}
KINDS = {
    "line": lambda: skfem.MeshLine(THIRDS),
    "triangle": lambda: skfem.MeshTri.init_tensor(THIRDS, THIRDS),
    "quad": lambda: skfem.MeshQuad.init_tensor(THIRDS, THIRDS),
    "tetra": lambda: skfem.MeshTet.init_tensor(THIRDS, THIRDS, THIRDS),
    "hexahedron": lambda: skfem.MeshHex.init_tensor(THIRDS, THIRDS, THIRDS),
    "wedge": lambda: skfem.MeshTri.init_tensor(THIRDS, THIRDS) * skfem.MeshLine(THIRDS),
}
SECOND_ORDER = {
    "triangle": skfem.MeshTri2,
    "quad": skfem.MeshQuad2,
    "tetra": skfem.MeshTet2,
    "hexahedron": skfem.MeshHex2,
}


def sizes(mesh):
    """The measure of every group."""
    regions = {name: mesh.measures[cells].sum() for name, cells in mesh.regions.items()}
    return regions | {name: mesh.facet_measures[facets].sum() for name, facets in mesh.boundaries.items()}


@pytest.mark.parametrize("kind", KINDS)
def test_scikit_fem_with_its_groups(kind):
    mesh = KINDS[kind]()
    left = np.flatnonzero((mesh.p[0, mesh.facets] == 0).all(axis=0))
    found = read_mesh(mesh.with_boundaries({"left": left}).with_subdomains(CUBE[1]))
    assert (found.measure, sizes(found)) == (pytest.approx(1), pytest.approx({"near": 1 / 3, "left": 1}))


@pytest.mark.parametrize("kind", SECOND_ORDER)
@pytest.mark.parametrize("through", [lambda m: m, to_meshio, lambda m: pyvista.from_meshio(to_meshio(m))])
def test_second_order_nodes_keep_their_places(kind, through):
    """The sides y = 0 and y = 1 + x² enclose 4/3, and quadratic cells hold both."""
    mesh = SECOND_ORDER[kind].from_mesh(KINDS[kind]())
    places = mesh.doflocs.copy()
    places[1] *= 1 + places[0] ** 2
    assert read_mesh(through(replace(mesh, doflocs=places))).measure == pytest.approx(4 / 3, rel=1e-9)


@pytest.mark.parametrize("version", ["gmsh22", "gmsh"])
def test_meshio_keeps_the_names_in_a_gmsh_file(triangle_file, version):
    given = meshio.read(triangle_file)
    if version == "gmsh":  # This version's reader gives each name as a cell set too.
        given.cell_sets = {"slope": [[0], []], "steel": [[], [0]], "gmsh:bounding_entities": [[1, -2], [1]]}
    assert sizes(read_mesh(given)) == pytest.approx({"steel": 6, "slope": 5})


def test_meshio_sets():
    points, cells = [[0, 0], [4, 0], [0, 3]], [("triangle", [[0, 1, 2]]), ("line", [[1, 2]])]
    given = meshio.Mesh(
        points, cells, cell_sets={"steel": [[0], None], "slope": [None, [0]]}, point_sets={"base": [0, 1]}
    )
    assert sizes(read_mesh(given, scale=2)) == pytest.approx({"steel": 24, "slope": 10, "base": 8})


def test_pyvista_with_its_arrays():
    grid = pyvista.ImageData(dimensions=(4, 2, 2))
    grid.cell_data["material"], grid.cell_data["tip"] = [1, 1, 2], np.array([False, False, True])
    grid.point_data["wall"] = grid.points[:, 0] == 0
    assert sizes(read_mesh(grid)) == pytest.approx({"1": 2, "2": 1, "tip": 1, "wall": 1})


def test_what_is_no_mesh_is_refused():
    with pytest.raises(InputError, match="the list object: it is no mesh"):
        read_mesh([[0, 0], [1, 1]])
    with pytest.raises(InputError, match="Remove size"):
        read_mesh(KINDS["line"](), size=0.1)


@pytest.mark.parametrize("own", [False, True])
def test_a_dict_with_a_mesh_object_solves_saves_and_reopens(own, tmp_path, no_picture):
    mesh = KINDS["quad"]().with_boundaries(CUBE[0] | {"right": lambda x: x[0] == 1})
    tables = {
        "physics": {"kind": "heat", "conductivity": np.float32(2)},
        "boundary": {"left": {"temperature": np.int64(300)}, "right": {"heat_flux": 4000}},
        "probe": {"end": {"at": np.array([1e-3, 0])}, "start": {"at": (0, 0)}},
    }
    given = deepcopy(tables) | {"mesh": {"file": (held := read_mesh(mesh) if own else mesh), "unit": "mm"}}
    femsets.solve(given, only="fem", progress=False).save(tmp_path / "run")
    assert given.pop("mesh") == {"file": held, "unit": "mm"} and repr(given) == repr(tables)
    assert femsets.load_result(tmp_path / "run").fem([1e-3, 5e-4])["temperature"] == pytest.approx([302])


def test_a_dict_finds_files_from_the_current_folder(triangle_file, monkeypatch):
    monkeypatch.chdir(triangle_file.parent)
    tables = {"physics": {"kind": "poisson", "source": 1}, "boundary": {"slope": {"value": 0}}}
    for mesh in Path("triangle.msh"), {"file": "triangle.msh"}, meshio.read(triangle_file):
        assert femsets.load_case(tables | {"mesh": mesh}, {"mesh.scale": 2}).mesh.measure == pytest.approx(24)
    with pytest.raises(InputError, match="physics.source: a function cannot be used"):
        femsets.load_case(tables | {"mesh": mesh}, {"physics.source": lambda x: x})
