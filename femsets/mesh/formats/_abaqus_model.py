"""The nodes, elements, sets and surfaces that the keywords of an Abaqus input file define."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from femsets.errors import InputError
from femsets.mesh.formats import _abaqus_deck as deck
from femsets.mesh.formats._abaqus_deck import Keyword
from femsets.mesh.formats._numbering import Numbering, per_block, side_block, with_sets
from femsets.mesh.formats._text import numbers, whole
from femsets.mesh.groups import listing
from femsets.mesh.raw import Block, RawMesh
from femsets.mesh.shapes import SHAPES, arranged

_SIDES = {
    "tetra": "012 031 132 230",
    "pyramid": "0123 041 142 243 340",
    "wedge": "012 354 0341 1452 2530",
    "hexahedron": "0123 4765 0451 1562 2673 3740",
}
_NONE = np.empty(0, dtype=np.int64)
Key = tuple[str, str]
"""An instance (empty for the model itself) and a name in it, both in upper case."""


class Model:
    """What the keywords have defined so far. Sets hold rows that count through all the instances."""

    def __init__(self) -> None:
        self.points: list[np.ndarray] = []
        self.node_labels: list[np.ndarray] = []
        self.blocks: list[Block] = []
        self.sides: list[Block] = []
        self.skipped: list[str] = []
        self.numberings: dict[tuple[str, str], tuple[Numbering, int]] = {}
        self.sets: dict[str, dict[Key, np.ndarray]] = {"NSET": {}, "ELSET": {}}
        self.spelling: dict[str, str] = {}
        self.internal: set[Key] = set()
        self.hidden: set[Key] = set()

    def add_mesh(self, scope: str, instance: Keyword | None, body: list[Keyword]) -> None:
        first_node, first_element = sum(map(len, self.points)), sum(len(block.nodes) for block in self.blocks)
        labels, points, (origin, axes) = [_NONE], [np.empty((0, 3))], (np.zeros(3), np.eye(3))
        for keyword in body:
            if keyword.name == "SYSTEM":
                origin, axes = deck.local_system(keyword)
            elif keyword.name == "NODE":
                rows = keyword.rows()
                local = deck.cartesian(rows.columns(1, 3, fill=0), keyword.parameters.get("SYSTEM", "").upper())
                labels.append(rows.integers(0))
                points.append(origin + local @ axes)
        given = np.concatenate(labels)
        # A node that is defined again takes its last place.
        last = np.sort(len(given) - 1 - np.unique(given[::-1], return_index=True)[1])
        if len(last) < len(given):
            self.skipped.append("all but the last definition of each repeated node")
        kept, nodes = np.concatenate(points)[last], Numbering(given[last], "nodes")
        self.points.append(deck.placed(kept, instance) if instance else kept)
        self.node_labels.append(given[last])
        for keyword, listed in zip((k for k in body if k.name == "NODE"), labels[1:], strict=True):
            self._extend("NSET", scope, keyword, first_node + nodes.rows(listed))
        labels = [_NONE]
        for keyword in body:
            if keyword.name == "ELEMENT":
                shape, table = self._elements(keyword)
                found, start = nodes.nodes(table[:, 1:]), first_element + sum(map(len, labels))
                found = arranged(shape, np.where(found < 0, found, found + first_node))
                self.blocks.append(Block(shape, found, labels=table[:, 0]))
                labels.append(table[:, 0])
                self._extend("ELSET", scope, keyword, start + np.arange(len(table)))
        self.numberings["NSET", scope] = nodes, first_node
        self.numberings["ELSET", scope] = Numbering(np.concatenate(labels), "elements"), first_element
        if instance:
            self.spelling[scope] = instance.parameters["NAME"]

    def add_group(self, scope: str, keyword: Keyword) -> None:
        given = keyword.parameters
        if keyword.name in self.sets:
            kind, source = keyword.name, given.get("INSTANCE", scope).upper()
            if kind == "NSET" and "ELSET" in given:
                rows = self.members("ELSET", source, [given["ELSET"]])
                rows = np.concatenate(
                    [_NONE, *(self.blocks[k].nodes[r].ravel() for k, _, r in per_block(self.blocks, rows))]
                )
            elif "GENERATE" in given:
                rows = self._generated(kind, source, keyword)
            else:
                rows = self.members(kind, source, deck.fields(keyword.data.replace("\n", ",")))
            self._extend(kind, scope, keyword, rows[rows >= 0])
        elif keyword.name == "SURFACE":
            kind, key = given.get("TYPE", "ELEMENT").upper(), self._key(scope, given["NAME"])
            if kind == "NODE":
                self.sets["NSET"][key] = self.members("NSET", scope, [line[0] for line in keyword.lines()])
            elif kind == "ELEMENT" and not {"COMBINE", "CROP"} & set(given):
                self.sides += self._surface(scope, key, keyword)
            elif given.get("COMBINE", "").upper() == "UNION":
                parts = {self._find(scope, name) for line in keyword.lines() for name in line}
                self.sides += [
                    replace(b, groups={key: r}) for b in self.sides for k, r in b.groups.items() if k in parts
                ]
            else:
                self.skipped.append(f"the surface {given['NAME']}")

    def raw(self) -> RawMesh:
        elements = {key: rows for key, rows in self.sets["ELSET"].items() if key not in self.hidden}
        scopes = [(scope, *found) for (kind, scope), found in self.numberings.items() if kind == "ELSET" and scope]
        for scope, numbering, first in scopes if len(scopes) > 1 else ():
            elements.setdefault(self._key("", scope), first + numbering.order)
        keys = {*elements, *self.sets["NSET"], *(key for block in self.sides for key in block.groups)}
        uses = Counter(name for _, name in keys)
        labels = {
            (scope, name): (f"{self.spelling.get(scope, scope)}." if scope and uses[name] > 1 else "")
            + self.spelling[name]
            for scope, name in keys
        }
        blocks = with_sets(self.blocks, {labels[key]: rows for key, rows in elements.items()})
        blocks += [replace(b, groups={labels[key]: rows for key, rows in b.groups.items()}) for b in self.sides]
        node_sets = {labels[key]: rows for key, rows in self.sets["NSET"].items()}
        notes = [f"Left out {listing(list(dict.fromkeys(self.skipped)))}."] if self.skipped else []
        points, numbered = np.concatenate(self.points), np.concatenate(self.node_labels)
        return RawMesh(points, blocks, node_sets=node_sets, notes=notes, node_labels=numbered)

    def faces(self, elements: np.ndarray, side: int) -> list[np.ndarray]:
        """The corners (n, k) of one side of some elements, for each shape."""
        found = ((self.blocks[index], rows) for index, _, rows in per_block(self.blocks, elements))
        return [side_block(block, rows, side, _SIDES, "").nodes for block, rows in found]

    def surface(self, scope: str, name: str) -> list[np.ndarray]:
        """The corners (n, k) of a surface's faces, for each shape."""
        key, dim = self._find(scope, name), max(block.dim for block in self.blocks)
        return [b.corners[b.groups[key]] for b in self.sides if key in b.groups and b.dim == dim - 1]

    def _elements(self, keyword: Keyword) -> tuple[str, np.ndarray]:
        """The shape, and a row for each element with its number and its nodes' numbers."""
        name, rows = keyword.parameters["TYPE"].upper(), keyword.rows()
        if (kind := deck.element_type(name)) is None:
            self.skipped.append(f"the {name} elements")
            return "vertex", np.empty((0, 2), dtype=np.int64)
        shape, count = kind
        if shape == "line":  # A beam may end in a node that only orients it.
            return shape, whole(rows.columns(0, 1 + count))[:, [0, 1, 3, 2] if count == 3 else slice(None)]
        if len(rows.values) % (1 + count) or not np.isin(np.arange(0, len(rows.values), 1 + count), rows.starts).all():
            raise InputError(f"it is cut short or damaged: a {name} element lacks its {count} nodes. Export it again.")
        # Nodes at the centres of faces are optional in Abaqus, and the edges imply them.
        return shape, whole(rows.values).reshape(-1, 1 + count)[
            :, : 1 + (count if count < 10 else SHAPES[shape].widths[1])
        ]

    def _surface(self, scope: str, key: Key, keyword: Keyword) -> Iterator[Block]:
        by_face: dict[str, list[str]] = {}
        for member, *rest in keyword.lines():
            by_face.setdefault("".join(rest[:1]).upper(), []).append(member)
            self.hidden |= {self._find(scope, member)} & self.internal
        for face, members in by_face.items():
            for index, _, rows in per_block(self.blocks, self.members("ELSET", scope, members)):
                block = self.blocks[index]
                if re.fullmatch(r"(S|E|END)\d", face):
                    yield side_block(block, rows, int(face[-1]), _SIDES, key)
                elif block.dim < max(other.dim for other in self.blocks):
                    yield Block(block.shape, block.nodes[rows], {key: np.arange(len(rows))})
                elif face in ("", "EDGE"):
                    for side in range(len(SHAPES[block.shape].faces)):
                        yield replace(side_block(block, rows, side + 1, _SIDES, key), exterior_only=True)
                else:
                    self.skipped.append(f"the {face} faces of the surface {self.spelling[key[1]]}")

    def _generated(self, kind: str, scope: str, keyword: Keyword) -> np.ndarray:
        """Ranges are matched against the numbers that exist, because they may be far longer."""
        (numbering, start), found = self.numberings[kind, scope], [_NONE]
        for first, last, step in whole(keyword.rows().columns(0, 3, fill=1)):
            span = slice(*np.searchsorted(numbering.ascending, [first, last + 1]))
            found.append(start + numbering.order[span][(numbering.ascending[span] - first) % max(step, 1) == 0])
        return np.concatenate(found)

    def members(self, kind: str, scope: str, entries: Iterable[str]) -> np.ndarray:
        """Rows, from numbers and names of sets. Either may follow an instance's name and a dot."""
        labels: dict[str, list[str]] = {}
        found = [_NONE]
        for entry in entries:
            owner, name = (scope, entry) if entry.isdigit() else self._find(scope, entry)
            if name.isdigit():
                labels.setdefault(owner, []).append(name)
            elif (owner, name) in self.sets[kind]:
                found.append(self.sets[kind][owner, name])
            else:
                raise InputError(f"it uses the set '{entry}' before any *{kind} defines it. Define the set first.")
        for owner, listed in labels.items():
            numbering, start = self.numberings[kind, owner]
            rows = numbering.rows(whole(numbers(" ".join(listed))))
            found.append(start + rows[rows >= 0])
            if (rows < 0).any():
                self.skipped.append(f"the members of a *{kind} that are not in the mesh")
        return np.unique(np.concatenate(found))

    def _find(self, scope: str, entry: str) -> Key:
        owner, _, name = entry.upper().rpartition(".")
        return (owner, name) if owner and ("NSET", owner) in self.numberings else (scope, entry.upper())

    def _key(self, scope: str, name: str) -> Key:
        self.spelling.setdefault(name.upper(), name)
        return scope, name.upper()

    def _extend(self, kind: str, scope: str, keyword: Keyword, rows: np.ndarray) -> None:
        """Add to the set that the keyword names, if it names one."""
        if name := keyword.parameters.get(kind):
            key = self._key(scope, name)
            self.sets[kind][key] = np.append(self.sets[kind].get(key, _NONE), rows)
            if "INTERNAL" in keyword.parameters:
                self.internal.add(key)
