"""Nastran bulk data in small, large and free fields. meshio ignores coordinate systems and included files."""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from femsets.errors import FemsetsWarning, InputError
from femsets.mesh.analysis.deck import NOTES, Deck, warn_of
from femsets.mesh.analysis.plan import with_groups
from femsets.mesh.cleaning import used_nodes
from femsets.mesh.formats._nastran_analysis import read_analysis
from femsets.mesh.formats._nastran_model import ELEMENTS, Cards, Model
from femsets.mesh.formats._numbering import Numbering
from femsets.mesh.formats._text import doubt_ending, numbers, whole, with_includes
from femsets.mesh.groups import listing
from femsets.mesh.raw import RawMesh

COMMENT = re.compile(r"\$.*")
INCLUDE = re.compile(r"""^[ \t]*include[ \t]+(?:'([^']+)'|"([^"]+)"|(\S+)).*""", re.MULTILINE | re.IGNORECASE)
_CELL_CARD = re.compile("C(TRIA|TRAX|[TQ]AXI|QUAD|PLST|TETRA|PYRA|PENTA|HEX)")
_JOINTS = re.compile("RBE[123]|RBAR1?|RROD|RSPLINE|MPC|BGSET|BCTSET|BCTABLE?1?|BCONECT|CONTACT|TIE|CWELD|CFAST|CGAP")


def read_nastran(path: Path) -> RawMesh:
    """Grid points in the basic system, elements grouped by property, constraint sets, and the faces that loads name."""
    return with_groups(*read_nastran_deck(path))


def read_nastran_deck(path: Path) -> tuple[RawMesh, Deck]:
    text = with_includes(path, COMMENT, INCLUDE).upper()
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
    control = text[: begin.start()] if begin else ""
    model = Model(cards, positions, corners_first=bool(re.search(r"AXEGORD *[=,] *1", control)))
    points, blocks = model.points, model.blocks
    if not begin and not end and not used_nodes(len(points), blocks).all():
        doubt_ending(text, "it has no ENDDATA and some nodes have no element")
    others = [name for name in cards if re.match("C(?!ORD)|RB", name) and name not in ELEMENTS]
    if cells := list(filter(_CELL_CARD.match, others)):
        message = f"The Nastran cards {listing(cells)} are not read, so their cells are missing. Export standard cards."
        warnings.warn(message, FemsetsWarning, 2)
    notes = [f"Left out the cards {listing(others)}."] if others else []
    warn_of(model.idealisation, list(filter(_JOINTS.fullmatch, cards)))
    sets, notes = _constraints(cards, model.nodes), notes + NOTES[model.idealisation]
    raw = RawMesh(points, blocks, node_sets=sets, notes=notes, node_labels=model.node_labels)
    return raw, read_analysis(model, control)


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
        if name.split()[0] in (*ELEMENTS, "GRID") and " " in name:
            raise InputError(f"a {name.split()[0]} card is not in columns of eight. Align it, or use commas.")
    if name:
        yield name, fields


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
