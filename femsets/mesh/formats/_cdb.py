"""Ansys archives (CDWRITE), with their components and material numbers.

mapdl-archive passes over a second NBLOCK, element types given by name, and commands in small letters without a word.
"""

import re
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from femsets.errors import FemsetsWarning, InputError
from femsets.mesh.formats._cdb_blocks import Command, commands
from femsets.mesh.formats._numbering import Numbering, by_value, with_sets
from femsets.mesh.formats._text import Rows, cut_short, decoded
from femsets.mesh.limits import check_cell_count
from femsets.mesh.raw import Block, RawMesh
from femsets.mesh.shapes import ABSENT, SHAPES

_SHAPES = {
    int(code): shape
    for shape, codes in {
        "hexahedron": "5 30 45 46 62 64 65 69 70 80 89 90 95 96 97 107 117 120 122 164 185 186 190 191 215 216 220 "
        "225 226 231 236 239 278 279",
        "tetra": "87 92 98 119 123 168 187 217 221 227 232 237 240 285 291",
        "quad": "13 25 28 29 41 42 43 53 55 57 63 67 75 77 78 79 81 82 83 88 91 93 99 106 108 118 121 131 132 143 "
        "152 154 157 162 163 181 182 183 212 213 222 223 230 233 238 281 292 293",
        "triangle": "2 35",
        "line": "151 153",
    }.items()
    for code in codes.split()
}
"""By element type. Their nodes are in our order."""
_MESH_ONLY = 200
_MESH_ONLY_SHAPES = ("line", "line", "triangle", "quad", "tetra", "hexahedron")
"""By half of KEYOPT(1)."""
_CONTACTS = range(169, 179)
_AXISYMMETRIC = (2, 13, 35, 42, 53, 55, 67, 77, 82, 121, 182, 183, 212, 213, 222, 223, 230, 233, 238, 292, 293)
"""The types that KEYOPT(3) = 1 turns about the y axis."""
_COLLAPSED = {
    "quad": (("triangle", "0122"),),
    "hexahedron": (("tetra", "01223333"), ("pyramid", "01234444"), ("wedge", "01223455")),
}
"""The simpler shapes that repeated nodes make, each with its corner at every corner of the full shape."""
_SHORTENED = {("hexahedron", 4): "tetra", ("quad", 3): "triangle"}
"""The shape of elements that list too few nodes for their type's."""
_UNITS = {"MPA": ("millimetre", 1e-3), "CGS": ("centimetre", 1e-2), "BIN": ("inch", 0.0254), "BFT": ("foot", 0.3048)}
_UNITS |= {"SI": ("metre", 1.0), "MKS": ("metre", 1.0), "UMKS": ("micrometre", 1e-6)}


def read_cdb(path: Path) -> RawMesh:
    """Solid, plane and surface elements. Collapsed ones become the shapes that they are."""
    node_tables, elements, components = [], list[tuple[np.ndarray, Rows]](), list[Command]()
    types, options, current, unit = dict[int, int](), dict[tuple[int, int], int](), {"MAT": 1, "TYPE": 1}, None
    for command in commands(decoded(path.read_bytes())):
        name, (first, second, *rest) = command.name, command.fields
        if name == "NBLO":
            node_tables.append(command.nodes())
        elif name == "EBLO":
            check_cell_count(sum(len(heads) for heads, _ in elements) + int(rest[1] if rest[1].isdigit() else 0))
            elements.append(_elements(command, current))
        elif name == "CMBL":
            components.append(command)
        elif name in ("ET", "ETBL"):
            for words in [command.fields] if name == "ET" else map(str.split, command.table.strip().split("\n")):
                if words[0].isdigit() and (code := re.search(r"\d+", words[1])):
                    types[int(words[0])] = int(code[0])
                    options |= {(int(words[0]), k): int(w) for k, w in enumerate(words[2:], 1) if w.isdigit()}
        elif name == "KEYO" and all(word.isdigit() for word in (first, second, rest[0])):
            options[int(first), int(second)] = int(rest[0])
        elif name in current and first.isdigit():
            current[name] = int(first)
        elif name == "/UNI":
            unit = _UNITS.get(first.upper())
    if not node_tables or not elements:
        raise InputError("it has no NBLOCK or no EBLOCK. Write it from Ansys with CDWRITE, in the blocked format.")
    labels, points = (np.concatenate(arrays) for arrays in zip(*node_tables, strict=True))
    nodes, blocks, others = Numbering(labels, "nodes"), list[Block](), Counter[int]()
    for heads, rows in elements:
        for number, chosen in by_value(heads[:, 2]).items():
            if number not in types:
                raise InputError(f"no ET command defines its element type {number}. Write it again with CDWRITE,DB.")
            if shape := _shape(types[number], options.get((number, 1), 0), options.get((number, 3), 0)):
                blocks += _blocks(shape, heads[chosen], rows[chosen], nodes)
            else:
                others[types[number]] += len(chosen)
    if any(code in _CONTACTS for code in others):
        message = "The contact elements of the Ansys mesh are left out, so they join no parts. Make parts share nodes."
        warnings.warn(message, FemsetsWarning, 2)
    notes = [f"Left out the elements of Ansys type {code}: {count:,}." for code, count in others.items()]
    node_sets = {c.fields[0]: _members(c, labels) for c in components if c.fields[1].upper().startswith("NODE")}
    return RawMesh(points, _grouped(blocks, components), {}, node_sets, notes, unit, node_labels=labels)


def _elements(command: Command, current: dict[str, int]) -> tuple[np.ndarray, Rows]:
    """The label, the material and the type (n, 3) of each element of an EBLOCK, and its nodes' labels."""
    lines, layout = command.integers(), command.fields[1].upper()
    values = lines.values
    if layout == "SOLID":  # Eleven attributes, of which the ninth counts the nodes that follow them.
        listed, ends, places = values.tolist(), (lines.starts + lines.lengths).tolist(), [0]
        for end in ends:
            if places[-1] + 11 + listed[places[-1] + 8] <= end:
                places.append(end)
        if places[-1] != len(values):
            raise cut_short("or damaged in an EBLOCK")
        starts = np.array(places[:-1], dtype=np.int64)
        return np.column_stack([values[starts + k] for k in (10, 0, 1)]), Rows(values, starts + 11, values[starts + 8])
    if layout == "COMPACT":  # A label and the nodes, with the attributes that were set last.
        count = int(command.fields[3] or len(lines))
        if count != len(lines):
            table = values.reshape(count, -1)
            lines = Rows(values, np.arange(count) * table.shape[1], np.full(count, table.shape[1]))
        heads = np.column_stack(np.broadcast_arrays(values[lines.starts], current["MAT"], current["TYPE"]))
        return heads, Rows(values, lines.starts + 1, lines.lengths - 1)
    return lines.columns(0, 5)[:, [0, 3, 1]], Rows(values, lines.starts + 5, lines.lengths - 5)


def _shape(code: int, first_option: int, third_option: int) -> str | None:
    if code in _AXISYMMETRIC and third_option == 1:
        message = "The Ansys elements are axisymmetric about y. Set axisymmetric = true in the case, or it is plane."
        warnings.warn(message, FemsetsWarning, 2)
    if code == _MESH_ONLY:
        return _MESH_ONLY_SHAPES[first_option // 2]
    return "triangle" if code in (183, 293) and first_option == 1 else _SHAPES.get(code)


def _blocks(shape: str, heads: np.ndarray, rows: Rows, numbering: Numbering) -> Iterator[Block]:
    """Blocks whose groups are the materials. A mid-edge node may be 0, or left out at the end of its record."""
    shape = _SHORTENED.get((shape, int(rows.lengths.max())), shape)
    kind = SHAPES[shape]
    # One node more than the corners orients a surface element.
    width = kind.widths[int(rows.lengths.max() > kind.corners + 1)]
    nodes, left = numbering.nodes(rows.columns(0, width, fill=0).astype(np.int64)), np.ones(len(rows), dtype=bool)
    for simpler, pattern in (*_COLLAPSED.get(shape, ()), (shape, "01234567"[: kind.corners])):
        chosen = left & (nodes[:, [pattern.index(corner) for corner in pattern]] == nodes[:, : kind.corners]).all(
            axis=1
        )
        left &= ~chosen
        places = [frozenset(int(pattern[corner]) for corner in node) for node in kind.nodes[:width]]
        own = nodes[chosen][:, [places.index(node) for node in SHAPES[simpler].nodes if node in places]]
        # Some writers repeat a corner in place of a mid-edge node that is missing.
        corners, middles = np.split(own, [SHAPES[simpler].corners], axis=1)
        middles[(middles[:, :, None] == corners[:, None]).any(axis=2)] = ABSENT
        if len(own):
            yield Block(simpler, own, by_value(heads[chosen, 1]), heads[chosen, 0], labels=heads[chosen, 0])


def _grouped(blocks: list[Block], components: list[Command]) -> list[Block]:
    """The blocks with the components of elements as groups. Only cells keep their materials."""
    dim = max((block.dim for block in blocks), default=0)
    labels = np.concatenate([np.empty(0, dtype=np.int64), *(b.labels for b in blocks if b.labels is not None)])
    sets = {c.fields[0]: _members(c, labels) for c in components if c.fields[1].upper().startswith("ELEM")}
    return with_sets([block if block.dim == dim else replace(block, groups={}) for block in blocks], sets)


def _members(component: Command, labels: np.ndarray) -> np.ndarray:
    """The rows of the labels that a component lists. A negative number ends a range."""
    values, declared = component.integers().values, int(component.fields[2])
    if len(values) < declared:
        raise cut_short(f"inside its component {component.fields[0]}")
    values = values[:declared]
    firsts = np.flatnonzero(values > 0)
    lasts = np.maximum(values[firsts], -np.append(values, 0)[firsts + 1])
    opened, closed = np.searchsorted(np.sort(values[firsts]), labels, "right"), np.searchsorted(np.sort(lasts), labels)
    return np.flatnonzero(opened > closed)
