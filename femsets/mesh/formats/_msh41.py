"""Gmsh's element types, and the $Entities, $Nodes and $Elements sections of MSH 4.1."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from femsets.errors import InputError
from femsets.mesh.formats._numbering import Numbering
from femsets.mesh.formats._text import numbers as text_numbers
from femsets.mesh.formats._text import whole
from femsets.mesh.shapes import SHAPES


class ElementType(NamedTuple):
    shape: str
    order: int
    nodes: int


class Elements(NamedTuple):
    """Elements of one type: point rows (n, k) in Gmsh's order, the rows in each physical group, and as `Block`."""

    kind: ElementType
    nodes: np.ndarray
    members: dict[int, np.ndarray]
    labels: np.ndarray
    positions: np.ndarray | None = None


def _types() -> dict[int, ElementType]:
    # For each shape: the node count at order p, then the codes by order with and without nodes off the edges.
    families = {
        "line": (lambda p: p + 1, (1, 8, 26, 27, 28, 62, 63, 64, 65, 66), ()),
        "triangle": (lambda p: (p + 1) * (p + 2) // 2, (2, 9, 21, 23, 25, 42, 43, 44, 45, 46), (9, 20, 22, 24)),
        "quad": (lambda p: (p + 1) ** 2, (3, 10, 36, 37, 38, 47, 48, 49, 50, 51), (16, 39, 40, 41)),
        "tetra": (
            lambda p: (p + 1) * (p + 2) * (p + 3) // 6,
            (4, 11, 29, 30, 31, 71, 72, 73, 74, 75),
            (11, 137, 32, 33),
        ),
        "hexahedron": (lambda p: (p + 1) ** 3, (5, 12, 92, 93, 94, 95, 96, 97, 98), (17, 99, 100, 101)),
        "wedge": (lambda p: (p + 1) ** 2 * (p + 2) // 2, (6, 13, 90, 91, 106), (18, 111, 112, 113)),
        "pyramid": (lambda p: (p + 1) * (p + 2) * (2 * p + 3) // 6, (7, 14, 118, 119, 120), (19, 125, 126, 127)),
    }
    types = {15: ElementType("vertex", 1, 1)}
    for shape, (count, complete, incomplete) in families.items():
        corners, edges = SHAPES[shape].corners, len(SHAPES[shape].edges)
        types |= {code: ElementType(shape, p, count(p)) for p, code in enumerate(complete, 1)}
        types |= {code: ElementType(shape, p, corners + edges * (p - 1)) for p, code in enumerate(incomplete, 2)}
    return types


_TYPES = _types()


def element_type(code: int) -> ElementType:
    if code not in _TYPES:
        raise InputError(f"it is damaged, or has elements of the unknown type {code}. Save it at order 1 or 2.")
    return _TYPES[code]


class _Numbers:
    """The numbers of a section in turn, whether it is text or binary."""

    def __init__(self, data: bytes, binary: bool, word: int) -> None:
        self.types = {"int": np.dtype("<i4"), "size": np.dtype(f"<u{word}"), "real": np.dtype("<f8")}
        self.binary, self.position = binary, 0
        self.data = np.frombuffer(data, np.uint8) if binary else text_numbers(data)

    def take(self, kind: str, count: int) -> np.ndarray:
        end = self.position + int(count) * (self.types[kind].itemsize if self.binary else 1)
        if not self.position <= end <= len(self.data):
            raise ValueError("A section is shorter than its counts say.")
        values, self.position = self.data[self.position : end], end
        values = values.view(self.types[kind]) if self.binary else values
        return values if kind == "real" else whole(values)

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])

    def finish(self) -> None:
        rest = self.data[self.position :]
        if rest.tobytes().strip():
            raise ValueError("A section is longer than its counts say.")


def read_version_4(
    sections: dict[str, bytes], binary: bool, word: int
) -> tuple[np.ndarray, np.ndarray, list[Elements]]:
    """Node tags (n,), points (n, 3) and elements. `word` is the size in bytes of a count in a binary file."""
    if "PartitionedEntities" in sections:
        raise InputError("the mesh is partitioned. Save it from Gmsh without partitions.")
    groups = _entities(_Numbers(sections["Entities"], binary, word)) if "Entities" in sections else {}
    tags, points = _nodes(_Numbers(sections["Nodes"], binary, word))
    elements = _elements(_Numbers(sections["Elements"], binary, word), Numbering(tags, "nodes"), groups)
    return tags, points, list(elements)


def _entities(numbers: _Numbers) -> dict[tuple[int, int], list[int]]:
    """The physical groups of each entity, by its dimension and tag."""
    groups = {}
    for dim, count in enumerate(numbers.take("size", 4)):
        for _ in range(count):
            tag = numbers.one("int")
            numbers.take("real", 6 if dim else 3)
            groups[dim, tag] = numbers.take("int", numbers.one("size")).tolist()
            if dim:
                numbers.take("int", numbers.one("size"))
    numbers.finish()
    return groups


def _nodes(numbers: _Numbers) -> tuple[np.ndarray, np.ndarray]:
    """Ascending node tags (n,) and their points (n, 3)."""
    tags, points = [np.zeros(0, dtype=np.int64)], [np.zeros((0, 3))]
    for _ in range(numbers.take("size", 4)[0]):
        dim, _, parametric = numbers.take("int", 3).tolist()
        count, width = numbers.one("size"), 3 + dim * parametric
        tags.append(numbers.take("size", count))
        points.append(numbers.take("real", count * width).reshape(count, width)[:, :3])
    numbers.finish()
    order = np.argsort(np.concatenate(tags))
    return np.concatenate(tags)[order], np.concatenate(points)[order]


def _elements(numbers: _Numbers, nodes: Numbering, groups: dict[tuple[int, int], list[int]]) -> Iterator[Elements]:
    for _ in range(numbers.take("size", 4)[0]):
        dim, entity, code = numbers.take("int", 3).tolist()
        kind, count = element_type(code), numbers.one("size")
        table = numbers.take("size", count * (1 + kind.nodes)).reshape(count, 1 + kind.nodes)
        members = dict.fromkeys(groups.get((dim, entity), ()), np.arange(count))
        yield Elements(kind, nodes.rows(table[:, 1:]), members, table[:, 0])
    numbers.finish()
