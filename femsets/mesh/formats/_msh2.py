"""The $Nodes and $Elements sections of MSH 2."""

from collections.abc import Iterator

import numpy as np

from femsets.mesh.formats._msh41 import Elements, element_type
from femsets.mesh.formats._numbering import Numbering, by_value
from femsets.mesh.formats._text import Rows, numbers, runs, whole


def read_version_2(sections: dict[str, bytes], binary: bool) -> tuple[np.ndarray, np.ndarray, list[Elements]]:
    """Node tags (n,), points (n, 3) and elements."""
    count, _, data = (sections.get("Nodes") or sections["ParametricNodes"]).partition(b"\n")
    # A binary file has the integer 1 after its version.
    endian = ">" if b"\0\0\0\1" in sections["MeshFormat"] else "<"
    if binary:
        if "Nodes" not in sections:
            raise ValueError("Parametric nodes are read from text only.")
        table = np.frombuffer(data, [("tag", f"{endian}i4"), ("point", f"{endian}f8", 3)], int(count))
        tags, points = table["tag"].astype(np.int64), table["point"].astype(float)
    else:
        rows = Rows.of(data.decode())
        tags, points = rows.integers(0), rows.columns(1, 3)
    if len(tags) != int(count):
        raise ValueError("The nodes are not as many as their count says.")
    numbering = Numbering(tags, "nodes")

    count, _, data = sections["Elements"].partition(b"\n")
    by_type: dict[int, list[np.ndarray]] = {}
    total = 0
    for code, tag_count, table in _binary_elements(data, endian) if binary else _text_elements(data):
        physical = table[:, 1] if tag_count else np.zeros(len(table), dtype=np.int64)
        positions = total + np.arange(len(table))
        by_type.setdefault(code, []).append(
            np.column_stack([positions, physical, table[:, 0], table[:, 1 + tag_count :]])
        )
        total += len(table)
    if total != int(count):
        raise ValueError("The elements are not as many as their count says.")
    elements = []
    for code, tables in by_type.items():
        table = np.concatenate(tables)
        members = {number: rows for number, rows in by_value(table[:, 1]).items() if number}
        elements.append(Elements(element_type(code), numbering.rows(table[:, 3:]), members, table[:, 2], table[:, 0]))
    return tags, points, elements


def _width(code: int, tag_count: int) -> int:
    if tag_count < 0:
        raise ValueError("A count is negative.")
    return 1 + tag_count + element_type(code).nodes


def _text_elements(data: bytes) -> Iterator[tuple[int, int, np.ndarray]]:
    """Runs of elements: their type, their count of tags, and a table of their numbers, tags and nodes."""
    for table in runs(whole(numbers(data)), slice(1, 3), lambda code, tags: 2 + _width(code, tags)):
        yield int(table[0, 1]), int(table[0, 2]), np.delete(table, (1, 2), axis=1)


def _binary_elements(data: bytes, endian: str) -> Iterator[tuple[int, int, np.ndarray]]:
    values = np.frombuffer(data, f"{endian}i4", len(data) // 4)
    for table in runs(values, slice(0, 3), lambda code, count, tags: 3 + count * _width(code, tags)):
        code, _, tag_count = table[0, :3].tolist()
        yield code, tag_count, table[:, 3:].reshape(-1, _width(code, tag_count))
