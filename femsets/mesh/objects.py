"""The meshes of meshio, scikit-fem and PyVista, as the RawMesh that a file's reader would give.

A library is looked for among the loaded modules: whoever holds one of its objects has imported it.
"""

import re
import sys
from importlib import import_module
from typing import Any

import numpy as np

from femsets.errors import InputError
from femsets.mesh.formats._cell_arrays import array_groups
from femsets.mesh.formats._numbering import by_value, with_sets
from femsets.mesh.formats._text import Rows
from femsets.mesh.formats._vtk import _blocks
from femsets.mesh.limits import check_cell_count
from femsets.mesh.raw import Block, RawMesh
from femsets.mesh.shapes import SHAPES

_SKFEM_CORNERS = {
    "RefLine": ("line", "0 1"),
    "RefTri": ("triangle", "00 10 01"),
    "RefQuad": ("quad", "00 10 11 01"),
    "RefTet": ("tetra", "000 100 010 001"),
    "RefWedge": ("wedge", "000 100 010 001 101 011"),
    "RefHex": ("hexahedron", "000 100 110 010 001 101 111 011"),
}
"""By scikit-fem's reference cell: our shape, and the coordinates there of its corners."""
_PHYSICAL = "gmsh:physical"


def raw_from(mesh: object) -> RawMesh:
    """The cells and groups of another library's mesh, which is left as it is."""
    for module, kind, convert in (
        ("meshio", "Mesh", _meshio),
        ("skfem", "Mesh", _skfem),
        ("pyvista", "DataSet", _pyvista),
    ):
        if isinstance(mesh, getattr(sys.modules.get(module), kind, ())):
            return convert(mesh)
    advice = "Join its blocks with combine()." if type(mesh).__name__ == "MultiBlock" else ""
    raise InputError(f"it is no mesh. {advice or 'Give a path, or a mesh of femsets, meshio, scikit-fem or PyVista.'}")


def _meshio(mesh: Any) -> RawMesh:
    """meshio has VTK's order of nodes. Groups come from Gmsh's numbers, cell sets, cell data and point sets."""
    if any(name.startswith("skfem:") for name in mesh.cell_data):  # scikit-fem's own code for its groups.
        return _skfem(import_module("skfem.io.meshio").from_meshio(mesh))
    blocks, notes = [], []
    for cells in mesh.cells:
        shape = re.sub(r"\d+$", "", cells.type)
        if shape not in SHAPES:
            raise InputError(f"it has cells of the type '{cells.type}'. Split them into triangles or tetrahedra.")
        kind, nodes = SHAPES[shape], np.array(cells.data, dtype=np.int64)
        if len(nodes) and nodes.shape[1] not in (*kind.widths, len(kind.nodes)):
            notes.append(f"Reduced the cells of the type {cells.type} to the first order.")
            nodes = nodes[:, : kind.corners]
        blocks.append(Block(shape, nodes))
    check_cell_count(sum(len(block.nodes) for block in blocks))
    data = {name: np.concatenate([np.ravel(part) for part in parts]) for name, parts in mesh.cell_data.items() if parts}
    starts = np.cumsum([0, *(len(block.nodes) for block in blocks)])
    arrays = {name: values for name, values in data.items() if len(values) == starts[-1]}
    sets = {
        name: np.concatenate([start + _rows(rows) for start, rows in zip(starts, parts, strict=False)])
        for name, parts in mesh.cell_sets.items()
        if not name.startswith("gmsh:") and len(parts)
    }
    node_sets = {name: _rows(rows) for name, rows in mesh.point_sets.items()}
    # meshio gives a MED file's groups as the names of each family.
    for tags, values, groups in (
        (getattr(mesh, "cell_tags", None), arrays.get("cell_tags"), sets),
        (getattr(mesh, "point_tags", None), mesh.point_data.get("point_tags"), node_sets),
    ):
        if not tags or values is None:
            continue
        for name in dict.fromkeys(name for names in tags.values() for name in names):
            groups[name] = np.flatnonzero(np.isin(values, [tag for tag, names in tags.items() if name in names]))
    names = _gmsh_names(mesh.field_data)
    numbered = _numbered(arrays)
    # A set that Gmsh's numbers also give would make a second group of its name.
    known = {name: number for (_, number), name in names.items() if number in numbered}
    for name in known.keys() & sets.keys():
        numbered[known[name]] = np.union1d(numbered[known[name]], sets.pop(name))
    return RawMesh(
        _points(mesh.points), with_sets(blocks, numbered | sets), names, node_sets, list(dict.fromkeys(notes))
    )


def _skfem(mesh: Any) -> RawMesh:
    """Each node is found by its place in the reference cell, so nothing rests on scikit-fem's order."""
    if type(mesh).__name__.endswith("DG"):
        raise InputError("its cells share no nodes. Give the mesh before `periodic`, and use the case's periodic key.")
    element = mesh.elem()
    shape, listed = _SKFEM_CORNERS[element.refdom.__name__]
    corners = np.array([[int(digit) for digit in corner] for corner in listed.split()])
    places = np.array([corners[sorted(node)].mean(axis=0) for node in SHAPES[shape].nodes])
    matches = np.isclose(places[:, None], element.doflocs).all(axis=2)
    nodes = mesh.dofs.element_dofs[matches.argmax(axis=1)[matches.any(axis=1)]].T.astype(np.int64)
    check_cell_count(len(nodes))
    blocks = [Block(shape, nodes, {name: _rows(rows) for name, rows in (mesh.subdomains or {}).items()})]
    for name, facets in (mesh.boundaries or {}).items():
        owners = nodes[mesh.f2t[0, facets := _rows(facets)]]
        for face in SHAPES[shape].faces:
            chosen = (mesh.facets[:, facets].T[:, :, None] == owners[:, None, face]).any(axis=2).all(axis=1)
            side = ("vertex", "line", "triangle", "quad")[len(face) - 1]
            blocks.append(Block(side, owners[chosen][:, face], {name: np.arange(chosen.sum())}))
    return RawMesh(_points(mesh.doflocs.T), blocks)


def _pyvista(mesh: Any) -> RawMesh:
    """Groups come from the integer and boolean cell arrays, and node sets from the boolean point arrays."""
    if not mesh.n_cells:
        return RawMesh(np.empty((0, 3)), [])
    check_cell_count(mesh.n_cells)
    grid, notes = mesh.cast_to_unstructured_grid(), list[str]()
    offsets = np.array(sys.modules["pyvista"].convert_array(grid.GetCells().GetOffsetsArray()), dtype=np.int64)
    cells = Rows(np.array(grid.cell_connectivity, dtype=np.int64), offsets[:-1], np.diff(offsets))
    blocks = list(_blocks(np.array(grid.celltypes), cells, notes))
    order = np.concatenate([block.positions for block in blocks if block.positions is not None])
    arrays = {name: np.asarray(mesh.cell_data[name])[order] for name in mesh.cell_data}
    node_sets = {name: np.flatnonzero(on) for name, on in mesh.point_data.items() if on.dtype == bool and on.ndim == 1}
    names = _gmsh_names(dict(mesh.field_data.items()))
    return RawMesh(
        _points(grid.points), with_sets(blocks, _numbered(arrays)), names, node_sets, list(dict.fromkeys(notes))
    )


def _numbered(arrays: dict[str, np.ndarray]) -> dict[Any, np.ndarray]:
    """The groups that arrays of one value per cell give: by number, by a mask's name, or by the text in each cell."""
    groups = array_groups(arrays)
    if _PHYSICAL in arrays:
        groups |= by_value(arrays[_PHYSICAL].astype(np.int64))
        groups.pop(0, None)  # Gmsh's mark for a cell in no group.
    for name, values in arrays.items():
        if values.ndim == 1 and values.dtype == bool:
            groups[name.removeprefix("region:").removeprefix("boundary:")] = np.flatnonzero(values)
        elif values.ndim == 1 and values.dtype.kind == "U":
            groups |= {str(label): np.flatnonzero(values == label) for label in np.unique(values) if label}
    return groups


def _gmsh_names(field_data: dict[str, Any]) -> dict[tuple[int, int], str]:
    """Gmsh's physical names, which field data holds as a number and a dimension each."""
    entries = {name: np.asarray(entry) for name, entry in field_data.items()}
    return {(int(e[1]), int(e[0])): name for name, e in entries.items() if e.shape == (2,) and e.dtype.kind in "iu"}


def _rows(members: Any) -> np.ndarray:
    """Row numbers, from those or from a mask. None is no row."""
    members = np.asarray(() if members is None else members)
    return np.flatnonzero(members) if members.dtype == bool else members.astype(np.int64).ravel()


def _points(points: Any) -> np.ndarray:
    array = np.array(points, dtype=float)
    return array[:, None] if array.ndim == 1 else array
