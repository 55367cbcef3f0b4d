"""Writing a mesh, with its groups and its curvature, for other programs and for `read_mesh`."""

import base64
from collections.abc import Iterator, Mapping
from itertools import count
from pathlib import Path
from typing import NamedTuple, TextIO
from xml.sax.saxutils import quoteattr

import numpy as np

from femsets.errors import InputError
from femsets.mesh.mesh import Mesh
from femsets.mesh.shapes import SHAPES, SIMPLICES
from femsets.mesh.simplex import EDGES, find, quadratic_nodes

_GMSH_TYPES = ((15, 15), (1, 8), (2, 9), (4, 11))
"""By dimension: straight, and of second order."""


class _Elements(NamedTuple):
    """The cells, or the facets that are in a group: nodes (n, k) in VTK's order, and the rows in each group."""

    dim: int
    nodes: np.ndarray
    groups: Mapping[str, np.ndarray]
    aliases: Mapping[str, str]

    @property
    def curved(self) -> bool:
        return bool(self.nodes.shape[1] > self.dim + 1)


def write_mesh(mesh: Mesh, path: str | Path) -> None:
    """Write the simplices and every group as Gmsh 4.1 (.msh) or as VTK (.vtu), as the suffix says."""
    path = Path(path)
    writer = {".msh": _write_msh, ".vtu": _write_vtu}.get(path.suffix.lower())
    if writer is None:
        raise InputError(f"{path}: a mesh cannot be written as '{path.suffix}' with its groups. Use .msh or .vtu.")
    if unfit := [name for name in (*mesh.regions, *mesh.boundaries) if any(letter < " " for letter in name)]:
        raise InputError(f"{path}: the name of the group {unfit[0]!r} has a control character. Rename the group.")
    points, parts = _numbered(mesh)
    try:
        with path.open("w", encoding="utf-8", newline="\n") as file:
            writer(file, points, parts)
    except OSError as error:
        raise InputError(f"{path}: it cannot be written ({error.strerror}). Check the folder.") from error


def _numbered(mesh: Mesh) -> tuple[np.ndarray, list[_Elements]]:
    """Points (n, 3), with one for each mid-edge node, then the cells and the named facets."""
    named = np.unique(np.concatenate([np.empty(0, dtype=np.int64), *mesh.boundaries.values()]))
    points, cells, facets = mesh.points, mesh.cells, mesh.facets[named]
    if mesh.midpoints is not None:
        cells, ends, first = quadratic_nodes(cells, len(points))
        if mesh.dim > 1 and len(facets):
            middles = find(facets[:, np.array(EDGES[mesh.dim - 1])].reshape(-1, 2), ends)
            facets = np.hstack([facets, len(points) + middles.reshape(len(facets), -1)])
        points = np.concatenate([points, mesh.midpoints.reshape(-1, mesh.dim)[first]])
    boundaries = {name: np.searchsorted(named, ids) for name, ids in mesh.boundaries.items()}
    return np.pad(points, ((0, 0), (0, 3 - mesh.dim))), [
        _Elements(mesh.dim, cells, mesh.regions, mesh.region_aliases),
        _Elements(mesh.dim - 1, facets, boundaries, mesh.boundary_aliases),
    ]


def _write_msh(file: TextIO, points: np.ndarray, parts: list[_Elements]) -> None:
    names, entities = [], []
    for part in reversed(parts):
        tags = _tags(part)
        names += [f'{part.dim} {tag} "{name}"\n' for name, tag in tags.items() if name != str(tag)]
        for number, (rows, groups) in enumerate(_entities(part), 1):
            entities.append((part, number, rows, [tags[name] for name in groups]))
    file.write(f"$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$PhysicalNames\n{len(names)}\n{''.join(names)}")
    print("$EndPhysicalNames\n$Entities", file=file)
    print(*np.bincount([part.dim for part, *_ in entities], minlength=4), file=file)
    for part, number, rows, physical in entities:
        spanned = points[part.nodes[rows].ravel()]
        place = [*spanned.min(axis=0), *spanned.max(axis=0)] if part.dim else spanned[0]
        print(number, *place, len(physical), *physical, *([0] if part.dim else []), file=file)
    file.write(f"$EndEntities\n$Nodes\n1 {len(points)} 1 {len(points)}\n{parts[0].dim} 1 0 {len(points)}\n")
    np.savetxt(file, np.arange(1, len(points) + 1), "%d")
    np.savetxt(file, points, "%.17g")
    total, start = sum(len(part.nodes) for part in parts), 1
    file.write(f"$EndNodes\n$Elements\n{len(entities)} {total} 1 {total}\n")
    for part, number, rows, _ in entities:
        nodes = part.nodes[rows][:, [*range(8), 9, 8]] if part.nodes.shape[1] == 10 else part.nodes[rows]
        print(part.dim, number, _GMSH_TYPES[part.dim][part.curved], len(rows), file=file)
        np.savetxt(file, np.column_stack([start + np.arange(len(rows)), nodes + 1]), "%d")
        start += len(rows)
    file.write("$EndElements\n")


def _tags(part: _Elements) -> dict[str, int]:
    """Each group's physical number: its own where it has one that Gmsh allows."""
    own = {name: name for name in part.groups} | {name: number for number, name in part.aliases.items()}
    tags = {name: int(text) for name, text in own.items() if text.isascii() and text.isdigit() and text[0] != "0"}
    tags = {name: tag for name, tag in tags.items() if tag < 2**31}
    free = (tag for tag in count(1) if tag not in tags.values())
    return {name: tags.get(name) or next(free) for name in part.groups}


def _entities(part: _Elements) -> Iterator[tuple[np.ndarray, list[str]]]:
    """Gmsh gives groups to entities, so each combination of groups is one: its rows, and the groups' names."""
    combination = np.zeros(len(part.nodes), dtype=np.int64)
    for rows in part.groups.values():
        combination[rows] = combination.max(initial=0) + 1 + np.unique(combination[rows], return_inverse=True)[1]
    held = {name: set(np.unique(combination[rows]).tolist()) for name, rows in part.groups.items()}
    for number in np.unique(combination).tolist():
        yield np.flatnonzero(combination == number), [name for name in held if number in held[name]]


def _write_vtu(file: TextIO, points: np.ndarray, parts: list[_Elements]) -> None:
    """Each group is a cell array of zeros and ones, called region:NAME or boundary:NAME."""

    def array(name: str, values: np.ndarray, kind: str = "Int64") -> str:
        data = values.astype(np.dtype(kind.lower()).newbyteorder("<")).tobytes()
        text = base64.b64encode(len(data).to_bytes(8, "little") + data).decode()
        columns = f'NumberOfComponents="{values.shape[1]}" ' if values.ndim > 1 else ""
        return f'<DataArray type="{kind}" Name={quoteattr(name)} {columns}format="binary">{text}</DataArray>\n'

    counts = [len(part.nodes) for part in parts]
    file.write('<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n')
    file.write(f'<UnstructuredGrid>\n<Piece NumberOfPoints="{len(points)}" NumberOfCells="{sum(counts)}">\n')
    file.write(f"<Points>\n{array('Points', points, 'Float64')}</Points>\n<Cells>\n")
    file.write(array("connectivity", np.concatenate([part.nodes.ravel() for part in parts])))
    file.write(array("offsets", np.repeat([part.nodes.shape[1] for part in parts], counts).cumsum()))
    file.write(array("types", np.repeat([SHAPES[SIMPLICES[p.dim]].vtk[p.curved] for p in parts], counts), "UInt8"))
    file.write("</Cells>\n<CellData>\n")
    for kind, start, part in zip(("region", "boundary"), (0, counts[0]), parts, strict=True):
        for name, rows in part.groups.items():
            file.write(array(f"{kind}:{name}", np.bincount(start + rows, minlength=sum(counts)) > 0, "UInt8"))
    file.write("</CellData>\n</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")
