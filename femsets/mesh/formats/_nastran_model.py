"""The grid points, elements and coordinate systems that Nastran's cards define."""

import re
from functools import cached_property

import numpy as np

from femsets.errors import InputError
from femsets.mesh.analysis.deck import NotCarried, finite
from femsets.mesh.formats._numbering import Numbering, by_value, per_block
from femsets.mesh.formats._text import numbers, whole
from femsets.mesh.raw import Block
from femsets.mesh.shapes import SHAPES, arranged

_SHORT_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-])")
ELEMENTS = {
    card: (shape, count)
    for shape, count, cards in (
        ("line", 2, "CROD CBAR CBEAM CTUBE"),
        ("triangle", 3, "CTRIA3 CTRIAR CPLSTN3 CPLSTS3 CTRAX3"),
        ("triangle", 6, "CTRIA6 CPLSTN6 CPLSTS6 CTRAX6 CTRIAX CTRIAX6 CTAXI"),
        ("quad", 4, "CQUAD4 CQUADR CSHEAR CPLSTN4 CPLSTS4 CQUADX4"),
        ("quad", 8, "CQUAD8 CPLSTN8 CPLSTS8 CQUADX8 CQAXI"),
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
Systems = dict[int, tuple[str, np.ndarray, np.ndarray]]
"""By number, the kind (R, C or S), the origin and the axes."""
AXISYMMETRIC_CARDS = {"CTRAX3", "CTRAX6", "CTRIAX", "CQUADX", "CQUADX4", "CQUADX8"}
_RINGS = {"CTRIAX6", "CTAXI", "CQAXI"}
"""Axisymmetric too. They list corners and mid-edge nodes in turn, and their forces are totals around the ring."""


class Card:
    """The fields after a card's name. Those beyond its end are blank."""

    def __init__(self, fields: list[str]) -> None:
        self.fields = fields

    def __getitem__(self, index: int) -> str:
        return self.fields[index].strip() if index < len(self.fields) else ""

    def real(self, index: int, blank: float = 0.0) -> float:
        return finite(_SHORT_EXPONENT.sub("e", self[index])) if self[index] else blank

    def integer(self, index: int) -> int:
        return int(self[index] or 0)

    def integers(self, start: int, among: np.ndarray | None = None) -> list[int]:
        """The list from a field on. A range, "a THRU b" or "a THRU b BY c", has those `among` the numbers in it."""
        found: list[int] = []
        for first, last, step in re.findall(r"(\S+)(?: +THRU +(\S+)(?: +BY +(\S+))?)?", " ".join(self.fields[start:])):
            if last and among is not None:
                inside = (int(first) <= among) & (among <= int(last)) & ((among - int(first)) % int(step or 1) == 0)
                found += among[inside].tolist()
            else:
                found.append(int(f"{first} {last}"))
        return found


class Model:
    """The mesh in the cards. Cells are rows that count through the blocks, and `labels` has their numbers."""

    def __init__(self, cards: Cards, positions: dict[str, list[int]], corners_first: bool) -> None:
        self.cards, self.node_labels = cards, whole(_table(cards["GRID"], 0, 1)[:, 0])
        self.nodes = Numbering(self.node_labels, "GRID cards")
        self.names, self.blocks = [name for name in cards if name in ELEMENTS], list[Block]()
        self._numbered: dict[str, dict[int, Card]] = {}
        for name in self.names:
            shape, count = ELEMENTS[name]
            table = whole(_table(cards[name], 0, 2 + count))
            if name == "CTRIAX6" or (name in _RINGS and not corners_first):
                table = np.hstack([table[:, :2], table[:, 2::2], table[:, 3::2]])
            table = table if table[:, 2 + SHAPES[shape].corners :].any() else table[:, : 2 + SHAPES[shape].corners]
            properties = by_value(np.where(table[:, 1] > 0, table[:, 1], table[:, 0]))
            found = arranged(shape, self.nodes.nodes(table[:, 2:]), _LISTINGS.get(shape))
            self.blocks.append(Block(shape, found, properties, np.array(positions[name]), labels=table[:, 0]))
        self.labels = np.concatenate([self.node_labels[:0], *(b.labels for b in self.blocks if b.labels is not None)])
        self.dim = max((block.dim for block in self.blocks), default=0)
        self.points, self.systems = _points(cards, self.nodes)

    @property
    def idealisation(self) -> str:
        if self.dim != 2:
            return "stress"
        if (AXISYMMETRIC_CARDS | _RINGS) & self.cards.keys():
            return "axisymmetric"
        is_long = any(Card(fields)[3] == "-1" for fields in self.cards.get("PSHELL", ()))
        return "strain" if is_long or any(name.startswith("CPLSTN") for name in self.names) else "stress"

    @cached_property
    def elements(self) -> Numbering:
        return Numbering(self.labels, "elements")

    @cached_property
    def heat_faces(self) -> dict[int, tuple[str, Card]]:
        return {number: (name, card) for name in ("CHBDYE", "CHBDYG") for number, card in self.numbered(name).items()}

    def numbered(self, name: str) -> dict[int, Card]:
        if name not in self._numbered:
            self._numbered[name] = {int(fields[0]): Card(fields) for fields in self.cards.get(name, ())}
        return self._numbered[name]

    def node(self, label: int) -> int:
        return _row(self.nodes, label)

    def cell(self, label: int) -> int:
        return _row(self.elements, label)

    def corners(self, label: int) -> tuple[str, np.ndarray]:
        """An element's shape and corners."""
        index, _, rows = next(per_block(self.blocks, np.array([self.cell(label)])))
        return self.blocks[index].shape, self.blocks[index].corners[rows[0]]

    def with_property(self, number: int, by_material: bool = False) -> np.ndarray:
        """The cells that name a property. A CTRIAX6 names its material instead."""
        starts, none = np.cumsum([0, *(len(block.nodes) for block in self.blocks)]), self.labels[:0]
        listed = zip(self.names, starts, self.blocks, strict=False)
        return np.concatenate(
            [none, *(s + b.groups.get(number, none) for n, s, b in listed if (n == "CTRIAX6") == by_material)]
        )

    def vector(self, card: Card, start: int, system: int, at: np.ndarray | None = None) -> np.ndarray:
        """Three fields in the basic system. The directions of a curved system depend on where the vector is."""
        vector, (kind, origin, axes) = np.array([card.real(start + k) for k in range(3)]), self.systems[system]
        if kind == "R" or not vector.any():
            return np.asarray(vector @ axes)
        if kind == "S" or at is None:
            raise NotCarried("its direction is given in a curved coordinate system")
        x, y, _ = axes @ (at - origin)
        cos, sin = np.cos(np.arctan2(y, x)), np.sin(np.arctan2(y, x))
        return np.asarray(vector @ np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]]) @ axes)


def _row(numbering: Numbering, label: int) -> int:
    if (row := int(numbering.rows(np.array([label]))[0])) < 0:
        raise NotCarried("it names a node or an element that is not in the mesh")
    return row


def _table(cards: list[list[str]], start: int, count: int, blank: str = "0") -> np.ndarray:
    """(n, count) numbers. Nastran writes 1.5e-3 as 1.5-3."""
    fields = [field.strip() or blank for card in cards for field in (card + [""] * (start + count))[start:][:count]]
    return numbers(_SHORT_EXPONENT.sub("e", " ".join(fields))).reshape(len(cards), count)


def _points(cards: Cards, nodes: Numbering) -> tuple[np.ndarray, Systems]:
    """(n, 3) in the basic system, and the systems. Systems may rest on other systems, and on grid points."""
    default = cards["GRDSET"][0][1].strip() if "GRDSET" in cards else ""
    points, pending = _table(cards["GRID"], 2, 3), by_value(whole(_table(cards["GRID"], 1, 1, default or "0")[:, 0]))
    known = np.zeros(len(points), dtype=bool)
    systems: Systems = {0: ("R", np.zeros(3), np.eye(3))}
    by_points = [(k, row) for k in "RCS" for row in _table(cards.get(f"CORD2{k}", []), 0, 11)]
    by_grids = [(k, row) for k in "RCS" for row in whole(_table(cards.get(f"CORD1{k}", []), 0, 8)).reshape(-1, 4)]
    while True:
        count = len(systems)
        for number in [number for number in pending if number in systems]:
            rows = pending.pop(number)
            points[rows], known[rows] = _basic(points[rows], *systems[number]), True
        for kind, row in by_points:
            if row[0] not in systems and row[1] in systems:
                systems[int(row[0])] = kind, *_frame(_basic(row[2:].reshape(3, 3), *systems[int(row[1])]))
        for kind, row in by_grids:
            if row[0] not in systems and ((rows := nodes.rows(row[1:])) >= 0).all() and known[rows].all():
                systems[int(row[0])] = kind, *_frame(points[rows])
        if len(systems) == count and not pending:
            return points, systems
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
