"""Medit's .mesh (text) and .meshb (binary) files. Each element's reference number is its group."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import numpy as np

from femsets.errors import InputError
from femsets.mesh.formats._numbering import by_value, from_one
from femsets.mesh.formats._text import cut_short, decoded, doubt_ending, numbers, whole
from femsets.mesh.limits import check_cell_count
from femsets.mesh.raw import Block, RawMesh
from femsets.mesh.shapes import SHAPES, arranged

_ELEMENTS = {
    "edges": (5, "line", 2),
    "triangles": (6, "triangle", 3),
    "quadrilaterals": (7, "quad", 4),
    "tetrahedra": (8, "tetra", 4),
    "prisms": (9, "wedge", 6),
    "hexahedra": (10, "hexahedron", 8),
    "pyramids": (49, "pyramid", 5),
    "edgesp2": (25, "line", 3),
    "trianglesp2": (24, "triangle", 6),
    "quadrilateralsq2": (27, "quad", 9),
    "tetrahedrap2": (30, "tetra", 10),
    "hexahedraq2": (33, "hexahedron", 27),
}
"""Each keyword's binary code, shape and node count."""
_SYNONYMS = {"pentahedra": "prisms", "quadrangles": "quadrilaterals", "tetrahedrons": "tetrahedra"}
_DIMENSION, _VERTICES, _END = 3, 4, 54
_UNSUPPORTED = {46, 47, *range(86, 94), *range(96, 104)}
"""The binary codes of polygons, polyhedra, second-order prisms and pyramids, and all elements of order 3 or 4."""
Tables = Iterator[tuple[str, np.ndarray]]


def read_medit(path: Path) -> RawMesh:
    data = path.read_bytes()
    points, blocks = np.empty((0, 3)), []
    for keyword, table in _binary(data) if data[:4] in (b"\1\0\0\0", b"\0\0\0\1") else _text(decoded(data)):
        if keyword == "vertices":
            points = table
            continue
        shape, table = _ELEMENTS[keyword][1], whole(table)
        nodes = from_one(table[:, :-1])[:, : SHAPES[shape].widths[-1 if shape == "quad" else 1]]
        blocks.append(Block(shape, arranged(shape, nodes), by_value(table[:, -1])))
    return RawMesh(points, blocks)


def _text(text: str) -> Tables:
    """The coordinates, and each kind of element's nodes and reference."""
    if text.lstrip().startswith("MFEM"):
        raise InputError("it is in MFEM's own format, not Medit's. Save it from MFEM as VTK.")
    parts = re.split(r"(?i)(?<!\S)(?!nan\b|inf\b)([a-z]\w*)", re.sub(r'#.*|"[^"\n]*"', "", text))
    sections = [(_SYNONYMS.get(k.lower(), k.lower()), data) for k, data in zip(parts[1::2], parts[2::2], strict=True)]
    found = dict(sections)
    if "meshversionformatted" not in found:
        raise InputError("it is not a Medit mesh, for it has no MeshVersionFormatted. Export the mesh again.")
    for keyword, data in sections:
        if re.fullmatch(r"\w+[pq][2-4](ordering)?|poly\w+", keyword) and keyword not in _ELEMENTS:
            raise InputError(f"its '{keyword}' section is not supported. Export the mesh at order 1.")
        if keyword == "vertices" or keyword in _ELEMENTS:
            width = 1 + (int(found["dimension"]) if keyword == "vertices" else _ELEMENTS[keyword][2])
            if keyword != "vertices" and (declared := re.match(r"\s*(\d+)", data)):
                check_cell_count(int(declared[1]))
            values = numbers(data)
            if not len(values) or len(values) - 1 < values[0] * width:
                raise cut_short(f"in its {keyword}")
            table = values[1:].reshape(int(values[0]), width)
            yield keyword, table[:, :-1] if keyword == "vertices" else table
    if "end" not in found:
        doubt_ending(text, "it has no End")


def _binary(data: bytes) -> Tables:
    endian: Literal["<", ">"] = "<" if data[0] else ">"
    position, dim = 4, 0

    def take(kind: np.dtype | str, count: int = 1) -> np.ndarray:
        nonlocal position
        start, position = position, position + count * np.dtype(kind).itemsize
        if not start <= position <= len(data):
            raise cut_short("before its End")
        return np.frombuffer(data, np.dtype(kind).newbyteorder(endian), count, start)

    # The versions widen in turn the reals, the positions in the file, and the integers.
    real, address, integer = {1: "f4 i4 i4", 2: "f8 i4 i4", 3: "f8 i8 i4", 4: "f8 i8 i8"}[int(take("i4")[0])].split()
    keywords = {code: keyword for keyword, (code, *_) in _ELEMENTS.items()}
    while (code := int(take("i4")[0])) != _END:
        following = int(take(address)[0])
        if code == _DIMENSION:
            dim = int(take("i4")[0])
        elif code == _VERTICES:
            yield "vertices", take(np.dtype([("x", real, (dim,)), ("", integer)]), int(take(integer)[0]))["x"]
        elif code in keywords:
            width = 1 + _ELEMENTS[keywords[code]][2]
            check_cell_count(count := int(take(integer)[0]))
            yield keywords[code], take(integer, count * width).reshape(-1, width)
        elif code in _UNSUPPORTED and take(integer)[0]:
            raise InputError(f"its elements of keyword {code} are not supported. Export the mesh at order 1.")
        if following == 0:
            return
        position = max(position, following)
