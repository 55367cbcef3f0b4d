"""Exodus II, in any netCDF container. meshio drops the side sets and the names of blocks."""

import re
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from femsets.errors import InputError
from femsets.mesh.formats._numbering import by_value, from_one, per_block, side_block, with_sets
from femsets.mesh.formats._text import decoded, whole
from femsets.mesh.limits import check_bytes, check_cell_count
from femsets.mesh.raw import NODE_SETS, Block, RawMesh
from femsets.mesh.shapes import arranged

_WANTED = re.compile(
    r"coord[xyz]?|(connect|elem_ss|side_ss|node_ns|elem_els)\d+|(eb|ss|ns|els)_(prop1|names)|(node|elem)_num_map"
)
_SHAPES = {"HEX": "hexahedron", "TET": "tetra", "WED": "wedge", "PYR": "pyramid", "TRI": "triangle", "QUA": "quad"}
_SHAPES |= dict.fromkeys(("BAR", "BEA", "TRU", "EDG", "ROD"), "line") | dict.fromkeys(("SPH", "CIR"), "vertex")
_SHELLS = {2: "line", 3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
_LISTINGS = {
    "wedge": "01 12 02 03 14 25 34 45 35 0134 1245 0235",
    "hexahedron": "01 12 23 03 04 15 26 37 45 56 67 47 01234567 0123 4567 0347 1256 0145 2367",
}
_READ_NODES = {"triangle": (3, 6), "quad": (4, 8, 9), "tetra": (4, 10), "pyramid": (5, 13), "wedge": (6, 15)}
"""Other types add nodes on faces or inside, which are passed over."""
_SIDES = {
    "tetra": "013 123 032 021",
    "pyramid": "014 124 234 304 0321",
    "wedge": "0143 1254 0352 021 345",
    "hexahedron": "0154 1265 2376 0473 0321 4567",
}
Arrays = dict[str, np.ndarray]


def read_exodus(path: Path) -> RawMesh:
    """Element blocks and sets, side sets and node sets, by their numbers and with their names."""
    arrays, types = _variables(path.read_bytes())
    if not any(name.startswith("coord") for name in arrays):
        raise InputError("it is a netCDF file without Exodus coordinates. Export the mesh as Exodus II.")
    columns = arrays["coord"] if "coord" in arrays else [arrays[f"coord{a}"] for a in "xyz" if f"coord{a}" in arrays]
    points = np.array(columns, dtype=float).T
    listed = list(_entries(arrays, "eb", "connect"))
    kinds = [types[variable].upper() for *_, variable in listed]
    blocks = [_block(kind, arrays[variable]) for kind, (*_, variable) in zip(kinds, listed, strict=True)]
    dim, names = max((block.dim for block in blocks), default=0), {}
    counts = np.cumsum([0, *(len(block.nodes) for block in blocks)])
    labels = np.split(_labels(arrays, "elem", counts[-1]), counts[1:-1])
    for index, (block, (number, name, _)) in enumerate(zip(blocks, listed, strict=True)):
        # A lower block is a boundary, where its number could be a side set's.
        key = number if block.dim == dim else name or f"block_{number}"
        blocks[index] = Block(block.shape, block.nodes, {key: np.arange(len(block.nodes))}, labels=labels[index])
        if block.dim == dim:
            names[dim, number] = name
    sets = {name or f"set_{n}": from_one(arrays[v]) for n, name, v in _entries(arrays, "els", "elem_els")}
    sides, node_sets = [], {}
    for number, name, variable in _entries(arrays, "ss", "elem_ss"):
        names[dim - 1, number] = name
        numbers = whole(arrays[variable.replace("elem", "side")])
        sides += [(number, k, numbers[at], rows) for k, at, rows in per_block(blocks, from_one(arrays[variable]))]
    for number, name, variable in _entries(arrays, "ns", "node_ns"):
        names[NODE_SETS, number], node_sets[number] = name, from_one(arrays[variable])
    blocks = [*with_sets(blocks, sets), *_sides(blocks, kinds, sides, points.shape[1])]
    return RawMesh(points, blocks, names, node_sets, node_labels=_labels(arrays, "node", len(points)))


def _labels(arrays: Arrays, kind: str, count: int) -> np.ndarray:
    """Without a map, the format numbers nodes and elements from 1."""
    given = arrays.get(f"{kind}_num_map")
    return given if given is not None and given.shape == (count,) and given.min() > 0 else np.arange(1, count + 1)


def _variables(data: bytes) -> tuple[Arrays, dict[str, str]]:
    """The arrays that describe the mesh, and the element type of those that have one."""
    source: Any
    if data[:4] in (b"CDF\1", b"CDF\2"):
        # The netCDF library would fill the missing part of a truncated file with zeros.
        from scipy.io import netcdf_file

        source = netcdf_file(BytesIO(data))
    elif data.startswith((b"CDF", b"\x89HDF")):
        from netCDF4 import Dataset

        source = Dataset("mesh", memory=data)
        source.set_auto_mask(False)
        source.set_auto_chartostring(False)
    else:
        raise InputError("it is not an Exodus mesh, for it is no netCDF file. Export the mesh as Exodus II.")
    with source:
        wanted = {name: variable for name, variable in source.variables.items() if _WANTED.fullmatch(name)}
        check_bytes(8 * int(sum(np.prod(variable.shape, dtype=float) for variable in wanted.values())))
        check_cell_count(sum(variable.shape[0] for name, variable in wanted.items() if name.startswith("connect")))
        types = {name: getattr(variable, "elem_type", "") for name, variable in wanted.items()}
        arrays = {name: np.array(variable[:]) for name, variable in wanted.items()}
    return arrays, {name: decoded(kind) if isinstance(kind, bytes) else kind for name, kind in types.items()}


def _entries(arrays: Arrays, prefix: str, stem: str) -> Iterator[tuple[int, str, str]]:
    """The number, the name and the variable of each block or set that is not empty."""
    numbers, names = arrays.get(f"{prefix}_prop1"), arrays.get(f"{prefix}_names")
    indices = sorted(int(name.removeprefix(stem)) for name in arrays if name.startswith(stem))
    # Some writers number every block alike, or not at all.
    numbered = numbers is not None and len(np.unique(numbers)) == len(numbers)
    for index in indices:
        name = "" if names is None else decoded(names[index - 1].tobytes().partition(b"\0")[0]).strip()
        yield int(numbers[index - 1]) if numbered and numbers is not None else index, name, f"{stem}{index}"


def _block(kind: str, nodes: np.ndarray) -> Block:
    shape = _SHELLS.get(nodes.shape[-1]) if kind.startswith("SHE") else _SHAPES.get(kind[:3])
    if shape is None or nodes.ndim != 2:
        raise InputError(f"the element type '{kind}' is unknown. Export simplices, quadrilaterals or hexahedra.")
    counts = _READ_NODES.get(shape, (1, 2, 3, 8, 20, 27)) + ((18,) if nodes.shape[1] == 18 else ())
    width = max((count for count in counts if count <= nodes.shape[1]), default=0)
    if nodes.shape[1] > 27 or (shape, nodes.shape[1]) in (("quad", 16), ("quad", 12), ("line", 4), ("tetra", 16)):
        raise InputError(f"it has cubic elements ({kind}). Export the mesh at order 1 or 2.")
    return Block(shape, arranged(shape, from_one(nodes[:, :width]), _LISTINGS.get(shape)))


def _sides(
    blocks: list[Block], kinds: list[str], sides: list[tuple[int, int, np.ndarray, np.ndarray]], space: int
) -> Iterator[Block]:
    """`sides` holds a set's number, a block's index, side numbers and rows. Sides 1 and 2 of a shell are its faces."""
    on_triangles = [numbers for _, index, numbers, _ in sides if blocks[index].shape == "triangle"]
    # By the standard a triangle in space is a shell, but some writers still number its edges from 1.
    used = np.concatenate([[3], *on_triangles])
    triangles_are_shells = space == 3 and (used.max() > 3 or used.min() == 3 or any(b.dim == 3 for b in blocks))
    for number, index, numbers, rows in sides:
        block = blocks[index]
        is_shell = "SHELL" in kinds[index] or (block.shape == "triangle" and triangles_are_shells)
        for side, chosen in by_value(numbers).items():
            if is_shell and side <= 2:
                if block.dim < max(other.dim for other in blocks):
                    yield Block(block.shape, block.nodes[rows[chosen]], {number: np.arange(len(chosen))})
            else:
                yield side_block(block, rows[chosen], side - 2 * is_shell, _SIDES, number)
