"""Meshes in pieces, parts of arrays, Netgen's records, tangled cells, and sizes that a file declares."""

import h5py
import meshio
import numpy as np
import pytest
import pyvista

from femsets.errors import FemsetsWarning, InputError
from femsets.mesh import box, read_mesh
from femsets.mesh.building import build_mesh
from femsets.mesh.raw import Block, RawMesh
from femsets.mesh.shapes import SHAPES
from femsets.mesh.simplex import quadratic_nodes

pytestmark = pytest.mark.filterwarnings("error::femsets.errors.FemsetsWarning")
SQUARE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0.0]])
RIGHT = np.array([1, 0, 0])


def test_pieces_are_joined_and_ghosts_dropped(tmp_path):
    for k in range(2):
        points = np.vstack([SQUARE + k * RIGHT, SQUARE + (1 - k) * RIGHT])
        piece = pyvista.UnstructuredGrid({9: np.arange(8).reshape(2, 4)}, points)
        piece.cell_data.update({"vtkGhostType": np.array([0, 1], np.uint8), "material": np.array([k + 1, 9], np.int32)})
        piece.save(tmp_path / f"{k}.vtu")
    (tmp_path / "all.pvtu").write_text(
        '<VTKFile type="PUnstructuredGrid"><PUnstructuredGrid GhostLevel="1"><PCellData>'
        '<PDataArray type="UInt8" Name="vtkGhostType"/><PDataArray type="Int32" Name="material"/></PCellData>'
        '<PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints>'
        '<Piece Source="0.vtu"/><Piece Source="1.vtu"/></PUnstructuredGrid></VTKFile>'
    )
    mesh = read_mesh(tmp_path / "all.pvtu")
    assert (len(mesh.points), mesh.describe()["regions"]) == (6, {"1": 1, "2": 1})
    (tmp_path / "1.vtu").unlink()
    with pytest.raises(InputError, match="'1.vtu', which is missing"):
        read_mesh(tmp_path / "all.pvtu")


def test_pieces_within_one_file(tmp_path):
    texts = []
    for k in range(2):
        meshio.Mesh(SQUARE + k * RIGHT, [("quad", [range(4)])]).write(tmp_path / "a.vtu", binary=False)
        texts.append((tmp_path / "a.vtu").read_text())
    (tmp_path / "a.vtu").write_text(
        texts[0].partition("</Piece>")[0] + "</Piece><Piece" + texts[1].partition("<Piece")[2]
    )
    assert len(read_mesh(tmp_path / "a.vtu").exterior) == 6


def test_xdmf_hyperslabs_in_a_spatial_collection(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["points"] = [5 * SQUARE, SQUARE, SQUARE + RIGHT]
    items = [
        '<DataItem Dimensions="4 3" Format="HDF">a.h5:/points|1 0 0:1 1 1:1 4 3:3 4 3</DataItem>',
        '<DataItem ItemType="HyperSlab" Dimensions="4 3"><DataItem Dimensions="3 3">2 0 0 1 1 1 1 4 3</DataItem>'
        '<DataItem Dimensions="3 4 3" Format="HDF">a.h5:/points</DataItem></DataItem>',
    ]
    cells = '<Topology Type="Quadrilateral"><DataItem DataType="Int" Dimensions="1 4">0 1 2 3</DataItem></Topology>'
    grids = "".join(f"<Grid><Geometry>{item}</Geometry>{cells}</Grid>" for item in items)
    (tmp_path / "a.xdmf").write_text(f'<Xdmf><Domain><Grid GridType="Collection">{grids}</Grid></Domain></Xdmf>')
    mesh = read_mesh(tmp_path / "a.xdmf")
    assert (mesh.measure, len(mesh.exterior)) == (2, 6)


@pytest.mark.parametrize(
    "edges", ["edgesegmentsgi3\n1\n3 1 -1 -1 0 1 1", "edgesegmentsgi2\n1\n2 0 3 1 -1 -1\n1 0 1 0 1 1"]
)
def test_netgen_edges_and_curved_elements(tmp_path, edges):
    # The second edge, from node 1 to node 3, is cubic. Its parabola bulges by 0.15.
    curved = "3  1 3 1  1  1  4  0 0 2 2  2  0 0  2  0.3 0 0  0.01 0 0  0  3 f t".replace("  ", " ").replace(" ", "\n")
    text = f"mesh3d\ndimension\n2\nsurfaceelements\n1\n2 1 0 0 3 1 2 3\n{edges}\npoints\n3\n0 0 0\n1 0 0\n0 1 0\n"
    (tmp_path / "a.vol").write_text(f"{text}bcnames\n2\n1 a\n2 left\ncurvedelements\n{curved}\nendmesh\npoints\n0\n")
    mesh = read_mesh(tmp_path / "a.vol")
    assert mesh.measure == pytest.approx(0.5 + 2 / 3 * 0.15)
    assert mesh.points[mesh.facets[mesh.boundaries["left"]]].tolist() == [[[0, 0], [0, 1]]]


@pytest.mark.parametrize("dim", [2, 3])
def test_tangled_cells_are_straightened_conformingly(dim):
    straight = box([[0] * dim, [3] * dim], 3)
    nodes, ends, _ = quadratic_nodes(straight.cells, len(straight.points))
    points = np.vstack([straight.points, straight.points[ends].mean(axis=1)])
    moved = np.flatnonzero((points == [1.5, 1, 1][:dim]).all(axis=1))[0]
    points[moved, 1] += 0.9
    with pytest.warns(FemsetsWarning, match="Straightened .* tangled cell"):
        mesh = build_mesh(RawMesh(points, [Block(("triangle", "tetra")[dim - 2], nodes)]))
    assert mesh.measure == pytest.approx(3**dim)
    assert np.array_equal(mesh.cells, straight.cells)
    # The Jacobian at a corner first vanishes when the node is a quarter of the way across.
    assert mesh.bulges[nodes[:, dim + 1 :] == moved][:, 1] == pytest.approx(0.225)


def test_a_tangled_hexahedron_is_straightened_and_a_misordered_one_refused():
    corners = np.vstack([SQUARE, SQUARE + np.array([0, 0, 1])])
    points = np.vstack([corners, corners[SHAPES["hexahedron"].edges].mean(axis=1)])
    with pytest.raises(InputError, match="out of order"):
        build_mesh(RawMesh(points, [Block("hexahedron", np.r_[:12, 16:20, 12:16][None])]))
    points[8, 1] = 1.4
    with pytest.warns(FemsetsWarning, match="Straightened"):
        assert 0.7 < build_mesh(RawMesh(points, [Block("hexahedron", np.arange(20)[None])])).measure < 1


HUGE = {
    "a.msh": "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Nodes\n$EndNodes\n$Elements\n1 20000000 1 2\n$EndElements\n",
    "a.cas": "(2 3)\n(12 (0 1 1312d00 0))",
    "a.cdb": "EBLOCK,19,SOLID,,20000000\n(19i9)\n-1\n",
    "a.vtu": '<VTKFile><Piece NumberOfPoints="8" NumberOfCells="20000000"/></VTKFile>',
    "a.vtk": "# vtk DataFile Version 3.0\n\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 1001 1001 21\n",
    "a.vol": "mesh3d\nvolumeelements\n20000000\npoints\n0\nendmesh\n",
    "a.mesh": "MeshVersionFormatted 2\nTetrahedra\n20000000\nEnd\n",
    "a.su2": "NDIME= 2\nNELEM= 20000000\nNPOIN= 0\n",
    "a.xdmf": '<Xdmf><Domain><Grid><Topology NumberOfElements="20000000"/></Grid></Domain></Xdmf>',
}


@pytest.mark.parametrize("name", HUGE)
def test_a_declared_count_is_refused_before_any_data(tmp_path, name):
    (tmp_path / name).write_text(HUGE[name])
    with pytest.raises(InputError, match="20,000,000 cells, and the limit"):
        read_mesh(tmp_path / name)
