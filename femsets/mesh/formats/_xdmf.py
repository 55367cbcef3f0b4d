"""XDMF, with its data inline, in HDF5 or in binary files. meshio reads one grid, and FEniCS puts tags in others."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, fromstring

import numpy as np

from femsets.errors import InputError
from femsets.mesh.formats._cell_arrays import array_groups
from femsets.mesh.formats._med import dataset
from femsets.mesh.formats._numbering import with_sets
from femsets.mesh.formats._pieces import joined
from femsets.mesh.formats._text import beside, numbers, runs, whole
from femsets.mesh.limits import check_bytes, check_cell_count
from femsets.mesh.raw import Block, RawMesh
from femsets.mesh.shapes import arranged

_TYPES = {
    1: ("vertex", 1, "polyvertex"),
    2: ("line", 2, "polyline"),
    4: ("triangle", 3, "triangle"),
    5: ("quad", 4, "quadrilateral"),
    6: ("tetra", 4, "tetrahedron"),
    7: ("pyramid", 5, "pyramid"),
    8: ("wedge", 6, "wedge"),
    9: ("hexahedron", 8, "hexahedron"),
    34: ("line", 3, "edge3"),
    35: ("quad", 9, "quadrilateral9 quad9"),
    36: ("triangle", 6, "triangle6 tri6"),
    37: ("quad", 8, "quadrilateral8 quad8"),
    38: ("tetra", 10, "tetrahedron10 tet10"),
    39: ("pyramid", 13, "pyramid13"),
    40: ("wedge", 15, "wedge15"),
    41: ("wedge", 18, "wedge18"),
    48: ("hexahedron", 20, "hexahedron20 hex20"),
    50: ("hexahedron", 27, "hexahedron27 hex27"),
}
"""The shape, the node count and the names, by the code in a mixed topology."""
_CODES = {name: code for code, (*_, names) in _TYPES.items() for name in names.split()}
_UNKNOWN = "it has the unsupported topology '{}'. Export an unstructured mesh without polygons or polyhedra."


def read_xdmf(path: Path) -> RawMesh:
    """Every grid, and of a time series the first. Grids with the same geometry share their nodes."""
    try:
        root = fromstring(path.read_bytes())
    except ParseError as error:
        raise InputError(f"it is cut short or is not XML ({error}). Copy or export it again.") from error
    document = _Document(root, path.parent)
    points: list[np.ndarray] = []
    blocks: list[Block] = []
    node_sets = {}
    for grid in _grids(root):
        if (topology := document.child(grid, "Topology")) is None:
            continue
        check_cell_count(int(topology.get("NumberOfElements", "0").split()[0]))
        own = document.points(grid)
        index = next((k for k, known in enumerate(points) if np.array_equal(known, own)), len(points))
        points[index : index + 1], start = [own], sum(map(len, points[:index]))
        cells = [Block(shape, _shifted(nodes, start, len(own))) for shape, nodes in _cells(document, topology)]
        count = sum(len(block.nodes) for block in cells)
        arrays = {
            attribute.get("Name", ""): document.values(attribute).reshape(-1)
            for attribute in grid.findall("Attribute")
            if attribute.get("Center") == "Cell" and attribute.get("AttributeType", "Scalar") == "Scalar"
        }
        groups = array_groups({name: values for name, values in arrays.items() if len(values) == count})
        for members in grid.findall("Set"):
            if members.get("SetType") == "Cell":
                groups[members.get("Name", "set")] = whole(document.values(members)).ravel()
            elif members.get("SetType") == "Node":
                node_sets[members.get("Name", "set")] = start + whole(document.values(members)).ravel()
        blocks += with_sets(cells, groups)
    raw = RawMesh(np.concatenate([np.empty((0, 3)), *points]), blocks, node_sets=node_sets)
    collections = [grid for grid in root.iter("Grid") if grid.get("GridType") == "Collection"]
    in_pieces = any(grid.get("CollectionType", "Spatial") == "Spatial" for grid in collections)
    return joined(raw, [len(own) for own in points]) if in_pieces else raw


def _shifted(nodes: np.ndarray, start: int, count: int) -> np.ndarray:
    return np.where((nodes >= 0) & (nodes < count), nodes + start, -1)


def _grids(parent: Element) -> Iterator[Element]:
    children = [child for child in parent if child.tag in ("Domain", "Grid")]
    for child in children[:1] if parent.get("CollectionType") == "Temporal" else children:
        yield from _grids(child) if child.find("Grid") is not None else [child]


@dataclass(frozen=True)
class _Document:
    root: Element
    folder: Path

    def child(self, grid: Element, tag: str) -> Element | None:
        """The grid's own element, or the one that it refers to."""
        found = grid.find(tag)
        return None if found is None else self._resolved(found)

    def points(self, grid: Element) -> np.ndarray:
        """(n, 3). A grid that has no geometry includes that of a grid that it names, or else of the first."""
        geometry = self.child(grid, "Geometry")
        if geometry is None:
            named = re.findall(r"@Name=['\"]([^'\"]*)", " ".join(child.get("xpointer", "") for child in grid))
            owners = [other for other in self.root.iter("Grid") if other.get("Name") in named]
            geometry = (owners[0] if owners else self.root).findall(".//Geometry")[0]
        kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        if kind in ("X_Y", "X_Y_Z"):
            points = np.column_stack([self._item(item).ravel() for item in geometry.findall("DataItem")])
        else:
            points = self.values(geometry).reshape(-1, {"X": 1, "XY": 2, "XYZ": 3}[kind])
        return np.pad(points.astype(float), ((0, 0), (0, 3 - points.shape[1])))

    def values(self, parent: Element) -> np.ndarray:
        return self._item(parent.findall("DataItem")[0])

    def _resolved(self, element: Element) -> Element:
        if (reference := element.get("Reference")) is None:
            return element
        path = (element.text or "").strip() if reference == "XML" else reference
        return self.root.findall("." + path.removeprefix("/Xdmf"))[0]

    def _item(self, item: Element, slab: tuple[slice, ...] = ()) -> np.ndarray:
        """The values of a DataItem, or a `slab` of them."""
        item = self._resolved(item)
        layout = item.get("ItemType", item.get("Type", "Uniform"))
        if layout.lower() == "hyperslab":
            selection, source = item.findall("DataItem")
            return self._item(source, _slices(*whole(self._item(selection)).reshape(3, -1).tolist()))[slab]
        if layout.lower() != "uniform":
            raise InputError(f"it has a DataItem of type {layout}. Export it with plain arrays.")
        text, form = (item.text or "").strip(), item.get("Format", "XML")
        kind = {"Float": "f", "UInt": "u", "UChar": "u"}.get(item.get("NumberType", item.get("DataType", "Float")), "i")
        shape = [int(count) for count in item.get("Dimensions", "-1").split()]
        if form == "HDF":
            import h5py

            # After the dataset may come |start:stride:count:shape, with a number for each of its axes.
            address, _, part_taken = text.partition("|")
            name, _, inside = address.rpartition(":")
            with h5py.File(beside(name, self.folder), "r") as file:
                stored = file[inside.strip()]
                if part_taken:
                    own = _slices(*([int(n) for n in part.split()] for part in part_taken.split(":")[:3]))
                    return _slab(stored, own).reshape(shape)[slab]
                if slab and len(slab) == stored.ndim:
                    return _slab(stored, slab)
                return dataset(stored).reshape(shape)[slab] if slab else dataset(stored)
        if form == "Binary":
            dtype = f"{'>' if item.get('Endian') == 'Big' else '<'}{kind}{item.get('Precision', '4')}"
            values = np.fromfile(beside(text, self.folder), dtype, offset=int(item.get("Seek", "0")))
            return values[: np.prod(shape)].reshape(shape)[slab]
        return (numbers(text) if kind == "f" else whole(numbers(text))).reshape(shape)[slab]


def _slices(starts: list[int], strides: list[int], counts: list[int]) -> tuple[slice, ...]:
    return tuple(slice(a, a + step * count, step) for a, step, count in zip(starts, strides, counts, strict=True))


def _slab(stored: Any, slab: tuple[slice, ...]) -> np.ndarray:
    """A part of an HDF5 dataset, which is read without the rest."""
    counts = [len(range(part.start, part.stop, part.step)) for part in slab]
    check_bytes(stored.dtype.itemsize * prod(counts) * prod(stored.shape[len(slab) :]))
    return np.asarray(stored[slab]).reshape(counts)


def _cells(document: _Document, topology: Element) -> Iterator[tuple[str, np.ndarray]]:
    given = topology.get("TopologyType", topology.get("Type", ""))
    name = given.lower().replace("_", "")
    if name != "mixed" and name not in _CODES:
        raise InputError(_UNKNOWN.format(given))
    values, base = whole(document.values(topology)).ravel(), int(topology.get("BaseOffset", "0"))
    if name != "mixed":
        shape, count, _ = _TYPES[_CODES[name]]
        if int(topology.get("NodesPerElement", count)) != count:
            raise InputError(_UNKNOWN.format(f"{given} of {topology.get('NodesPerElement')} nodes"))
        yield shape, arranged(shape, values.reshape(-1, count) - base)
        return
    for table in runs(values, slice(0, 1), _mixed_width):
        shape, count, _ = _TYPES[int(table[0, 0])]
        if count <= 2 and (table[:, 1] != count).any():
            raise InputError(_UNKNOWN.format("Polyline"))
        yield shape, arranged(shape, table[:, -count:] - base)


def _mixed_width(code: int) -> int:
    """A record is the code, for points and lines their count, and the nodes."""
    if code not in _TYPES:
        raise InputError(_UNKNOWN.format(code))
    return 1 + (code <= 2) + _TYPES[code][1]
