"""Abaqus and CalculiX input files, flat or as an assembly of instances of parts.

meshio knows few element types, and drops surfaces, instances and all but the last block of nodes.
"""

import re
import warnings
from dataclasses import replace
from pathlib import Path

from femsets.errors import FemsetsWarning, InputError
from femsets.mesh.analysis.deck import NOTES, Deck, warn_of
from femsets.mesh.analysis.plan import with_groups
from femsets.mesh.cleaning import used_nodes
from femsets.mesh.formats import _abaqus_deck as deck
from femsets.mesh.formats._abaqus_analysis import read_analysis
from femsets.mesh.formats._abaqus_deck import Keyword
from femsets.mesh.formats._abaqus_model import Model
from femsets.mesh.formats._text import cut_short, doubt_ending
from femsets.mesh.raw import RawMesh

_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT")


_JOINTS = {
    f"*{name}": name.replace(" ", "")
    for name in (
        *("TIE", "EQUATION", "MPC", "COUPLING", "KINEMATIC COUPLING", "DISTRIBUTING COUPLING", "RIGID BODY"),
        *("CONTACT", "CONTACT PAIR", "EMBEDDED ELEMENT", "SHELL TO SOLID COUPLING", "FASTENER"),
    )
}


def read_abaqus(path: Path) -> RawMesh:
    """The placed instances together, with element sets, surfaces, node sets, and the faces that loads name."""
    return with_groups(*read_abaqus_deck(path))


def read_abaqus_deck(path: Path) -> tuple[RawMesh, Deck]:
    text = deck.deck_text(path)
    keywords = list(deck.keywords(text, path.parent))
    if not keywords:
        raise InputError("it is not an Abaqus input file, for it has no *keyword. Export the mesh again.")
    model, scopes = Model(), _scopes(keywords)
    for scope, (instance, body) in scopes.items():
        model.add_mesh(scope, instance, body)
    for scope, (_, body) in scopes.items():
        for keyword in body:
            model.add_group(scope, keyword)
    raw = model.raw()
    if keywords[-1].name == "ELEMENT" and _has_spare_nodes(raw, keywords):
        doubt_ending(text, "it ends in elements while some nodes have none")
    elif keywords[-1].name in ("NSET", "ELSET", "SURFACE") and _is_empty(keywords[-1]):
        doubt_ending(text, f"it ends in an empty *{keywords[-1].name}")
    analysis = read_analysis(model, [(scope, keyword) for scope, (_, body) in scopes.items() for keyword in body])
    names = {keyword.name for keyword in keywords}
    warn_of(analysis.idealisation, [written for written, name in _JOINTS.items() if name in names])
    return replace(raw, notes=[*raw.notes, *NOTES[analysis.idealisation]]), analysis


def _is_empty(keyword: Keyword) -> bool:
    """A node set that is made from an element set has no data."""
    return not keyword.data.strip() and not (keyword.name == "NSET" and "ELSET" in keyword.parameters)


def _has_spare_nodes(raw: RawMesh, keywords: list[Keyword]) -> bool:
    """Whether some node has no element, as in a file that is cut short.

    Gmsh lists the geometry's points before the nodes inside its curves, and the centre of an arc never has an element.
    """
    # The nodes at the centres of these elements' faces are not read.
    if any(re.search("3D(18|27)", k.parameters.get("TYPE", "").upper()) for k in keywords if k.name == "ELEMENT"):
        return False
    first = 0
    if re.fullmatch(r"(Line|Surface|Volume)\d+", keywords[-1].parameters.get("ELSET", "")):
        first = min((b.nodes[1:, 0].min() for b in raw.blocks if b.dim == 1 and len(b.nodes) > 1), default=0)
    return not used_nodes(len(raw.points), raw.blocks)[max(first, 0) :].all()


def _scopes(keywords: list[Keyword]) -> dict[str, tuple[Keyword | None, list[Keyword]]]:
    """Each instance's own keyword and those of its mesh; and last, under an empty name, those of the model."""
    parts: dict[str, list[Keyword]] = {}
    scopes: dict[str, tuple[Keyword | None, list[Keyword]]] = {}
    outer: list[Keyword] = []
    body, opened = outer, []
    for keyword in keywords:
        name = keyword.parameters.get("NAME", "").upper()
        if keyword.name in _GENERATORS:
            raise InputError(f"it makes its mesh with *{keyword.name}. Export it with every node and element listed.")
        if keyword.name in ("PART", "INSTANCE", "ASSEMBLY"):
            opened.append(keyword.name)
        if keyword.name == "PART":
            body = parts[name] = []
        elif keyword.name == "INSTANCE":
            part = keyword.parameters.get("PART", "")
            if part.upper() not in parts or name in scopes or not name:
                raise InputError(f"the instance '{name}' needs a name of its own and the part '{part}'. Define them.")
            body = list(parts[part.upper()])
            scopes[name] = keyword, body
        elif opened and keyword.name == f"END{opened[-1]}":
            body = outer
            opened.pop()
        else:
            body.append(keyword)
    if opened:
        raise cut_short(f"before *END {opened[-1]}")
    if parts and not scopes:
        message = "The file has parts and no assembly, so it may be cut short. Each part is read where it was drawn."
        warnings.warn(message, FemsetsWarning, 2)
        scopes = {name: (None, body) for name, body in parts.items()}
    return scopes | {"": (None, outer)}
