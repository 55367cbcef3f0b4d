"""One bent cell of each type, with its nodes where VTK or Gmsh says they are, and saved by that library's writers."""

import json
import subprocess
import sys

import meshio
import numpy as np
import pytest
import pyvista
from vtkmodules.vtkCommonDataModel import vtkGenericCell
from vtkmodules.vtkIOIOSS import vtkIOSSWriter

from femsets.errors import FemsetsWarning
from femsets.mesh import EDGES, read_mesh


def bent(points):
    x, y, z = points.T
    return np.column_stack([x + 0.1 * y**2 + 0.05 * z**2, y + 0.1 * z**2, z])


def straightened(points):
    x, y, z = np.pad(points, ((0, 0), (0, 3 - points.shape[1]))).T
    y = y - 0.1 * z**2
    return np.column_stack([x - 0.1 * y**2 - 0.05 * z**2, y, z])


def assert_bent(path):
    """The bend is quadratic, so every edge of every simplex must follow it exactly."""
    mesh = read_mesh(path)
    middles = straightened(mesh.points)[mesh.cells[:, np.array(EDGES[mesh.dim])]].mean(axis=2).reshape(-1, 3)
    assert straightened(mesh.midpoints.reshape(-1, mesh.dim)) == pytest.approx(middles, abs=1e-5), path.name


def vtk_cell(code):
    cell = vtkGenericCell()
    cell.SetCellType(code)
    points = np.reshape(cell.GetRepresentativeCell().GetParametricCoords(), (-1, 3))
    if code == pyvista.CellType.QUADRATIC_PYRAMID:  # Its parametric coordinates are those of a collapsed cube.
        points[4] = 0.5, 0.5, 1
        points[9:] = (points[:4] + points[4]) / 2
    return pyvista.UnstructuredGrid(np.r_[len(points), : len(points)], [code], bent(points))


@pytest.mark.skipif(pyvista.vtk_version_info < (9, 7), reason="An older writer can abort the process.")
@pytest.mark.parametrize("code", [24, 25, 26, 27, 28, 29, 32])
def test_exodus_as_its_own_library_writes_it(tmp_path, code):
    writer = vtkIOSSWriter()
    writer.SetFileName(str(tmp_path / "cell.exo"))
    writer.SetInputDataObject(vtk_cell(code))
    writer.Write()
    assert_bent(tmp_path / "cell.exo")


@pytest.mark.parametrize("code", [27, 29, 32])
def test_vtk_and_the_cells_kept_for_writing_back(tmp_path, code):
    (grid := vtk_cell(code)).save(tmp_path / "cell.vtu")
    assert_bent(tmp_path / "cell.vtu")
    original = read_mesh(tmp_path / "cell.vtu").original
    assert original.types.tolist() == [code]
    assert original.points[original.connectivity] == pytest.approx(np.asarray(grid.points))


def test_a_vtk_grid_whose_cells_are_all_alike(tmp_path):
    pyvista.ImageData(dimensions=(3, 2, 2)).save(tmp_path / "grid.vtk")
    assert read_mesh(tmp_path / "grid.vtk").measure == pytest.approx(2)


@pytest.mark.parametrize(
    ("code", "name", "suffixes"),
    [
        (22, "triangle6", "xdmf bdf inp vol"),
        (23, "quad8", "xdmf bdf inp vol"),
        (24, "tetra10", "xdmf bdf inp vol"),
        (25, "hexahedron20", "xdmf bdf inp"),
        (28, "quad9", "xdmf bdf inp"),
        (29, "hexahedron27", "xdmf"),
        (32, "wedge18", "xdmf"),
    ],
)
def test_files_from_meshio(tmp_path, code, name, suffixes):
    points = np.array(vtk_cell(code).points)
    for suffix in suffixes.split():
        meshio.Mesh(points, [(name, [np.arange(len(points))])]).write(tmp_path / f"cell.{suffix}")
        assert_bent(tmp_path / f"cell.{suffix}")


GMSH = {  # The suffixes, by element type. In the other formats Gmsh has no such element, or breaks the format's rules.
    9: "msh unv med inp bdf mesh su2",
    10: "msh med inp bdf su2",
    11: "msh unv med inp bdf mesh su2",
    12: "msh med inp su2",
    13: "msh med",
    14: "msh",
    16: "msh unv med inp bdf su2",
    17: "msh unv med inp bdf su2",
    18: "msh unv med inp bdf su2",
    19: "msh med",
    **dict.fromkeys([20, 21, 23, 29, 30, 36, 39, 92, 99, 118, 137], "msh"),
}
WRITE_WITH_GMSH = """
import json, sys
import gmsh, numpy as np
gmsh.initialize()
for code, suffixes in json.loads(sys.argv[1]).items():
    _, dim, _, count, local, _ = gmsh.model.mesh.getElementProperties(int(code))
    x, y, z = np.pad(local.reshape(count, -1), ((0, 0), (0, 3 - local.size // count))).T
    points, tags = np.column_stack([x + 0.1 * y**2 + 0.05 * z**2, y + 0.1 * z**2, z]), range(1, count + 1)
    gmsh.clear()
    gmsh.model.addDiscreteEntity(dim, 1)
    gmsh.model.mesh.addNodes(dim, 1, tags, points.ravel())
    gmsh.model.mesh.addElementsByType(1, int(code), [1], tags)
    for suffix in suffixes.split():
        gmsh.write(f"{code}.{suffix}")
"""


@pytest.fixture(scope="module")
def from_gmsh(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gmsh")
    subprocess.run([sys.executable, "-c", WRITE_WITH_GMSH, json.dumps(GMSH)], cwd=folder, check=True)
    return folder


@pytest.mark.filterwarnings("error::femsets.FemsetsWarning", "ignore:.*no NMARK")
@pytest.mark.parametrize("code", GMSH)
def test_files_from_gmsh(from_gmsh, code):
    for suffix in GMSH[code].split():
        assert_bent(from_gmsh / f"{code}.{suffix}")


def test_su2_without_markers_is_read_and_doubted(from_gmsh):
    with pytest.warns(FemsetsWarning, match="no NMARK"):
        assert len(read_mesh(from_gmsh / "9.su2").cells) == 1
