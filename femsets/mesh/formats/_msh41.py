"""The $Entities, $Nodes and $Elements sections of MSH 4.1."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from femsets.errors import InputError

_LINEAR_NODES = {
    "vertex": 1,
    "line": 2,
    "triangle": 3,
    "quad": 4,
    "tetra": 4,
    "hexahedron": 8,
    "wedge": 6,
    "pyramid": 5,
}


class Elements(NamedTuple):
    """Elements of one meshio type: point rows (n, k) in Gmsh's order, and the rows in each physical group."""

    kind: str
    nodes: np.ndarray
    members: dict[int, np.ndarray]


class _Numbers:
    """The numbers of a section in turn, whether it is text or binary."""

    def __init__(self, data: bytes, binary: bool, word: int) -> None:
        self.types = {"int": np.dtype("<i4"), "size": np.dtype(f"<u{word}"), "real": np.dtype("<f8")}
        self.binary, self.position = binary, 0
        self.data = np.frombuffer(data, np.uint8) if binary else np.fromstring(data, sep=" ")

    def take(self, kind: str, count: int) -> np.ndarray:
        end = self.position + int(count) * (self.types[kind].itemsize if self.binary else 1)
        if not self.position <= end <= len(self.data):
            raise ValueError("A section is shorter than its counts say.")
        values, self.position = self.data[self.position : end], end
        return (values.view(self.types[kind]) if self.binary else values).astype(float if kind == "real" else np.int64)

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])

    def finish(self) -> None:
        rest = self.data[self.position :]
        if rest.tobytes().strip():
            raise ValueError("A section is longer than its counts say.")


def read_version_4(sections: dict[str, bytes], binary: bool, word: int) -> tuple[np.ndarray, Iterator[Elements]]:
    """Points (n, 3) and elements. `word` is the size in bytes of a count in a binary file."""
    if "PartitionedEntities" in sections:
        raise InputError("the mesh is partitioned. Save it from Gmsh without partitions.")
    groups = _entities(_Numbers(sections["Entities"], binary, word)) if "Entities" in sections else {}
    tags, points = _nodes(_Numbers(sections["Nodes"], binary, word))
    return points, _elements(_Numbers(sections["Elements"], binary, word), tags, groups)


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
        dim, _, parametric = numbers.take("int", 3)
        count, width = numbers.one("size"), 3 + dim * parametric
        tags.append(numbers.take("size", count))
        points.append(numbers.take("real", count * width).reshape(count, width)[:, :3])
    numbers.finish()
    ascending, rows = np.unique(np.concatenate(tags), return_index=True)
    if len(ascending) < sum(map(len, tags)):
        raise InputError("two of its nodes have the same number. Export the mesh again.")
    return ascending, np.concatenate(points)[rows]


def _elements(numbers: _Numbers, tags: np.ndarray, groups: dict[tuple[int, int], list[int]]) -> Iterator[Elements]:
    from meshio.gmsh import gmsh_to_meshio_type

    for _ in range(numbers.take("size", 4)[0]):
        dim, entity, code = numbers.take("int", 3).tolist()
        kind, count = gmsh_to_meshio_type[code], numbers.one("size")
        # meshio's names end in the node count, except at first order.
        width = 1 + (_LINEAR_NODES.get(kind) or int(kind.lstrip("abcdefghijklmnopqrstuvwxyz")))
        wanted = numbers.take("size", count * width).reshape(count, width)[:, 1:]
        rows = np.searchsorted(tags, wanted)
        nodes = np.where(tags.take(rows, mode="clip") == wanted, rows, -1)
        yield Elements(kind, nodes, dict.fromkeys(groups.get((dim, entity), ()), np.arange(count)))
    numbers.finish()
