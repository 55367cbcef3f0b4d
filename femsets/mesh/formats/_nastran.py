"""Nastran bulk data in small, large and free fields. meshio ignores coordinate systems and included files."""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from femsets.errors import FemsetsWarning, InputError
from femsets.mesh.cleaning import used_nodes
from femsets.mesh.formats._numbering import Numbering, by_value
from femsets.mesh.formats._text import doubt_ending, numbers, whole, with_includes
from femsets.mesh.groups import listing
from femsets.mesh.raw import Block, RawMesh
from femsets.mesh.shapes import SHAPES, arranged

_COMMENT = re.compile(r"\$.*")
_INCLUDE = re.compile(r"""^[ \t]*include[ \t]+(?:'([^']+)'|"([^"]+)"|(\S+)).*""", re.MULTILINE | re.IGNORECASE)
_SHORT_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-])")
_CELL_CARD = re.compile("C(TRIA|TRAX|QUAD|PLST|TETRA|PYRA|PENTA|HEX)")
_ELEMENTS = {
    card: (shape, count)
    for shape, count, cards in (
        ("line", 2, "CROD CBAR CBEAM CTUBE"),
        ("triangle", 3, "CTRIA3 CTRIAR CPLSTN3 CPLSTS3 CTRAX3"),
        ("triangle", 6, "CTRIA6 CPLSTN6 CPLSTS6 CTRAX6 CTRIAX"),
        ("quad", 4, "CQUAD4 CQUADR CSHEAR CPLSTN4 CPLSTS4 CQUADX4"),
        ("quad", 8, "CQUAD8 CPLSTN8 CPLSTS8 CQUADX8"),
        ("quad", 9, "CQUAD CQUADX CQUAD9"),
        ("tetra", 10, "CTETRA"),
        ("pyramid", 13, "CPYRAM CPYRA"),
        ("wedge", 15, "CPENTA"),
        ("hexahedron", 20, "CHEXA"),
    )
    for card in cards.split()
}
_LISTINGS = {"wedge": "01 12 02 03 14 25 34 45 35", "hexahedron": "01 12 23 03 04 15 26 37 45 56 67 47"}
Cards = dict[str, list[list[str]]]


def read_nastran(path: Path) -> RawMesh:
    """Grid points in the basic system, elements grouped by property, and constraint sets as node sets."""
    text = with_includes(path, _COMMENT, _INCLUDE).upper()
    begin, end = re.search(r"(?m)^[ \t]*BEGIN +BULK.*", text), re.search(r"(?m)^[ \t]*ENDDATA", text)
    cards: Cards = {}
    positions: dict[str, list[int]] = {}
    for position, (name, fields) in enumerate(_cards(text[begin.end() if begin else 0 : end.start() if end else None])):
        cards.setdefault(name, []).append(fields)
        positions.setdefault(name, []).append(position)
    if begin and not end:
        doubt_ending(text, "it has no ENDDATA")
    if "GRID" not in cards:
        raise InputError("it has no GRID card, so it is no Nastran mesh. Give the bulk data file.")
    nodes = Numbering(whole(_table(cards["GRID"], 0, 1)[:, 0]), "GRID cards")
    blocks = []
    for name in filter(_ELEMENTS.__contains__, cards):
        shape, count = _ELEMENTS[name]
        table = whole(_table(cards[name], 0, 2 + count))
        table = table if table[:, 2 + SHAPES[shape].corners :].any() else table[:, : 2 + SHAPES[shape].corners]
        properties = by_value(np.where(table[:, 1] > 0, table[:, 1], table[:, 0]))
        found = arranged(shape, nodes.nodes(table[:, 2:]), _LISTINGS.get(shape))
        blocks.append(Block(shape, found, properties, np.array(positions[name])))
    points = _points(cards, nodes)
    if not begin and not end and not used_nodes(len(points), blocks).all():
        doubt_ending(text, "it has no ENDDATA and some nodes have no element")
    others = [name for name in cards if re.match("C(?!ORD)|RB", name) and name not in _ELEMENTS]
    if cells := list(filter(_CELL_CARD.match, others)):
        message = f"The Nastran cards {listing(cells)} are not read, so their cells are missing. Export standard cards."
        warnings.warn(message, FemsetsWarning, 2)
    notes = [f"Left out the cards {listing(others)}."] if others else []
    return RawMesh(points, blocks, node_sets=_constraints(cards, nodes), notes=notes)


def _cards(text: str) -> Iterator[tuple[str, list[str]]]:
    """Each card's name and data fields, with its continuation lines joined."""
    name, fields = "", []
    for line in text.splitlines():
        if not line.strip():
            continue
        if "," in line[:72]:
            head, *data = line.split(",")
            count = 4 if "*" in head else 8
            # One more field is the mark of a continuation; a longer line runs on without marks.
            if len(data) == count + 1 and not re.fullmatch(r"\s*-?[\d.][-+.\dED]*\s*", data[-1]):
                data.pop()
            data += [""] * (-len(data) % count if data else count)
        else:
            line = line.expandtabs(8)
            head, width = line[:8], 16 if "*" in line[:8] else 8
            data = [line[start : start + width] for start in range(8, 72, width)]
        head = head.strip()
        if head.startswith(("=", "BEGIN")):
            raise InputError("it uses replication (=) or superelements. Export one mesh with every card written out.")
        if head[:1] in ("", "+", "*"):
            fields += data
            continue
        if name:
            yield name, fields
        # meshio marks its second-order solids with an underscore.
        name, fields = head.rstrip("*_ "), data
        if name.split()[0] in (*_ELEMENTS, "GRID") and " " in name:
            raise InputError(f"a {name.split()[0]} card is not in columns of eight. Align it, or use commas.")
    if name:
        yield name, fields


def _table(cards: list[list[str]], start: int, count: int, blank: str = "0") -> np.ndarray:
    """(n, count) numbers. Nastran writes 1.5e-3 as 1.5-3."""
    fields = [field.strip() or blank for card in cards for field in (card + [""] * (start + count))[start:][:count]]
    return numbers(_SHORT_EXPONENT.sub("e", " ".join(fields))).reshape(len(cards), count)


def _points(cards: Cards, nodes: Numbering) -> np.ndarray:
    """(n, 3) in the basic system. Systems may rest on other systems, and on grid points."""
    default = cards["GRDSET"][0][1].strip() if "GRDSET" in cards else ""
    points, pending = _table(cards["GRID"], 2, 3), by_value(whole(_table(cards["GRID"], 1, 1, default or "0")[:, 0]))
    known = np.zeros(len(points), dtype=bool)
    systems = {0: ("R", np.zeros(3), np.eye(3))}
    by_points = [(k, row) for k in "RCS" for row in _table(cards.get(f"CORD2{k}", []), 0, 11)]
    by_grids = [(k, row) for k in "RCS" for row in whole(_table(cards.get(f"CORD1{k}", []), 0, 8)).reshape(-1, 4)]
    while True:
        count = len(systems)
        for number in [number for number in pending if number in systems]:
            rows = pending.pop(number)
            points[rows], known[rows] = _basic(points[rows], *systems[number]), True
        if not pending:
            return points
        for kind, row in by_points:
            if row[0] not in systems and row[1] in systems:
                systems[int(row[0])] = kind, *_frame(_basic(row[2:].reshape(3, 3), *systems[int(row[1])]))
        for kind, row in by_grids:
            if row[0] not in systems and ((rows := nodes.rows(row[1:])) >= 0).all() and known[rows].all():
                systems[int(row[0])] = kind, *_frame(points[rows])
        if len(systems) == count:
            raise InputError(f"no CORD1 or CORD2 card defines the coordinate system {min(pending)}. Add that card.")


def _frame(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The origin and the axes (as rows), from the origin, a point on z, and a point in the x-z plane."""
    z = points[1] - points[0]
    y = np.cross(z, points[2] - points[0])
    if not y.any():
        raise InputError("the three points of a coordinate system lie on one line. Correct its CORD card.")
    axes = np.array([np.cross(y, z), y, z])
    return points[0], axes / np.linalg.norm(axes, axis=1, keepdims=True)


def _basic(local: np.ndarray, kind: str, origin: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """From (x, y, z), (r, θ, z) or (r, θ from z, φ), in degrees."""
    if kind != "R":
        r, theta, phi = local[:, 0], np.radians(local[:, 1]), np.radians(local[:, 2])
        across, angle, z = (r, theta, local[:, 2]) if kind == "C" else (r * np.sin(theta), phi, r * np.cos(theta))
        local = np.column_stack([across * np.cos(angle), across * np.sin(angle), z])
    return origin + local @ axes


def _constraints(cards: Cards, nodes: Numbering) -> dict[str, np.ndarray]:
    sets: dict[str, list[np.ndarray]] = {}
    for name in "SPC", "SPC1":
        for card in cards.get(name, []):
            if card[3].strip() == "THRU":
                first, last = int(card[2]), int(card[4])
                rows = nodes.order[(first <= nodes.ascending) & (nodes.ascending <= last)]
            else:
                rows = nodes.rows(whole(numbers(" ".join(card[2:] if name == "SPC1" else card[1:5:3]))))
            sets.setdefault(f"spc_{int(card[0])}", []).append(rows[rows >= 0])
    return {name: np.concatenate(parts) for name, parts in sets.items()}
