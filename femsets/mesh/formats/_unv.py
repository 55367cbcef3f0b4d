"""I-deas universal files, as Salome, Simcenter and Gmsh write them.

Gmsh's reader passes over groups of nodes, and over most of the datasets that hold groups.
"""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from femsets.errors import FemsetsWarning, InputError
from femsets.mesh.formats._numbering import Numbering, by_value, with_sets
from femsets.mesh.formats._text import cut_short, decoded, numbers, whole
from femsets.mesh.limits import check_cell_count
from femsets.mesh.raw import Block, RawMesh
from femsets.mesh.shapes import SHAPES, corner_lists

_NODES, _UNITS = (2411, 781, 15), 164
_ELEMENTS = {2412: (6, 3), 780: (8, 5)}
"""How many numbers come before an element's nodes, and how many more for a beam, by dataset."""
_GROUPS = dict.fromkeys((2435, 2452, 2467, 2477), 4) | dict.fromkeys((2417, 2429, 2430, 2432), 2)
"""How many numbers each member of a group takes, by dataset."""
_NODE, _ELEMENT = 7, 8
_LAST_BEAM = 32
_AXISYMMETRIC = range(81, 86)
_SHAPES = dict.fromkeys(range(11, _LAST_BEAM + 1), "line")
_SHAPES |= dict.fromkeys((41, 42, 43, 51, 52, 53, 61, 62, 63, 72, 73, 74, 81, 82, 91, 92, 93), "triangle")
_SHAPES |= dict.fromkeys((44, 45, 46, 54, 55, 56, 64, 65, 66, 71, 75, 76, 84, 85, 94, 95, 96), "quad")
_SHAPES |= dict.fromkeys((101, 102, 103, 112, 113), "wedge") | dict.fromkeys((111, 118), "tetra")
_SHAPES |= dict.fromkeys((104, 105, 106, 115, 116, 117), "hexahedron") | dict.fromkeys((114, 119, 312), "pyramid")
_PARABOLIC = {
    "line": "0 01 1",
    "triangle": "0 01 1 12 2 02",
    "quad": "0 01 1 12 2 23 3 03",
    "tetra": "0 01 1 12 2 02 03 13 23 3",
    "pyramid": "0 01 1 12 2 23 3 03 04 14 24 34 4",
    "wedge": "0 01 1 12 2 02 03 14 25 3 34 4 45 5 35",
    "hexahedron": "0 01 1 12 2 23 3 03 04 15 26 37 4 45 5 56 6 67 7 47",
}
"""The nodes run around the base, then up the sides, then around the top."""
_LENGTHS = {1e3: "millimetre", 1e2: "centimetre", 1 / 0.0254: "inch", 1 / 0.3048: "foot"}


def read_unv(path: Path) -> RawMesh:
    """Nodes and elements with their labels, and the groups of both."""
    datasets = list(_datasets(decoded(path.read_bytes())))
    tables = [numbers(body).reshape(-1, 7) for kind, body in datasets if kind in _NODES]
    if not tables:
        raise InputError("it is not a universal file with a mesh, for it has no dataset 2411. Export the mesh again.")
    table = np.concatenate(tables)
    labels = whole(table[:, 0])
    nodes, blocks, codes, others = Numbering(labels, "nodes"), [], set(), 0
    for code, head, listed in (e for kind, body in datasets if kind in _ELEMENTS for e in _elements(kind, body)):
        codes.add(code)
        if code in _SHAPES:
            ordered = nodes.nodes(listed[:, _columns(code, listed.shape[1])])
            blocks.append(Block(_SHAPES[code], ordered, positions=head[:, 0], labels=head[:, 0]))
        else:
            others += len(head)
    elements = Numbering(np.concatenate([labels[:0], *(b.labels for b in blocks if b.labels is not None)]), "elements")
    sets: dict[int, dict[str, np.ndarray]] = {_NODE: {}, _ELEMENT: {}}
    for name, members in (g for kind, body in datasets if kind in _GROUPS for g in _groups(body, _GROUPS[kind])):
        for entity, numbering in (_NODE, nodes), (_ELEMENT, elements):
            rows = numbering.rows(members[members[:, 0] == entity, 1])
            if len(rows := rows[rows >= 0] if others else rows):
                sets[entity][name] = np.append(sets[entity].get(name, rows[:0]), rows)
    # A group often holds elements together with their nodes.
    node_sets = {name: rows for name, rows in sets[_NODE].items() if name not in sets[_ELEMENT]}
    if any(code in _AXISYMMETRIC for code in codes):
        message = "The mesh's elements are axisymmetric. Set axisymmetric = true in the case, or it is plane."
        warnings.warn(message, FemsetsWarning, 2)
    notes = [f"Left out the springs, masses and rigid elements: {others:,}."] if others else []
    unit = next((_unit(body) for kind, body in datasets if kind == _UNITS), None)
    blocks = with_sets(blocks, sets[_ELEMENT])
    return RawMesh(table[:, 4:], blocks, node_sets=node_sets, notes=notes, unit=unit, node_labels=labels)


def _datasets(text: str) -> Iterator[tuple[int, str]]:
    """The number and the text of each. A line with -1 in its first six columns opens and closes it."""
    parts = re.split(r"(?m)^ {0,4}-1[ \t]*$", text)
    if len(parts) % 2 == 0 and parts[-1].strip():
        raise cut_short("inside its last dataset")
    for part in parts[1:]:
        if match := re.match(r"\s*(\d+)[ \t]*\n", part):
            yield int(match[1]), part[match.end() :]


def _elements(dataset: int, body: str) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Elements of one type and size: their type, the numbers that open their records, and their nodes' labels."""
    values, (opening, beam) = whole(numbers(body)), _ELEMENTS[dataset]
    listed, places = values.tolist(), [0]
    while (start := places[-1]) < len(listed):
        places.append(start + opening + beam * (listed[start + 1] <= _LAST_BEAM) + max(listed[start + opening - 1], 0))
    check_cell_count(len(places) - 1)
    starts, ends = np.array(places[:-1], dtype=np.int64), np.array(places[1:], dtype=np.int64)
    for code, of_type in by_value(values[starts + 1]).items():
        for count, chosen in by_value(values[starts[of_type] + opening - 1]).items():
            if ends[-1] != len(values):
                raise cut_short("inside its last element")
            rows = of_type[chosen, None]
            yield code, values[starts[rows] + np.arange(opening)], values[ends[rows] - count + np.arange(count)]


def _columns(code: int, count: int) -> list[int]:
    """Where each of our nodes stands among an element's."""
    kind, listing = SHAPES[_SHAPES[code]], _PARABOLIC[_SHAPES[code]]
    if count == kind.corners:
        return list(range(count))
    order = list(map(frozenset, corner_lists(listing + (" 0123" if (_SHAPES[code], count) == ("quad", 9) else ""))))
    if count != len(order):
        raise InputError(f"it has elements of type {code} with {count} nodes. Export the mesh at order 1 or 2.")
    return [order.index(node) for node in kind.nodes[:count]]


def _groups(body: str, width: int) -> Iterator[tuple[str, np.ndarray]]:
    """Each group's name, and its members (n, 2) as their kind and label."""
    lines, start = body.split("\n"), 0
    while start < len(lines) and (head := lines[start].split()):
        name, count, end, words = lines[start + 1].strip() or head[0], int(head[-1]), start + 2, list[str]()
        while len(words) < count * width:
            words += lines[end].split()
            end += 1
        yield name, np.array(words, dtype=np.int64).reshape(count, width)[:, :2]
        start = end


def _unit(body: str) -> tuple[str, float] | None:
    """The metre is not believed, because Salome declares it for every mesh."""
    per_metre = float(body.split("\n")[1][:25].split()[0].upper().replace("D", "E"))
    return next(((name, 1 / factor) for factor, name in _LENGTHS.items() if np.isclose(per_metre, factor)), None)
