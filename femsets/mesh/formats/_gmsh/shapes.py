"""The shapes of a CAD file: loaded, sewn, joined, numbered and, if need be, healed."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from math import dist
from pathlib import Path
from typing import Any

import numpy as np

from .common import MEASURE_ERROR, Entity, Refusal, Request, dimension, listed
from .faults import blame, save_outline

_GAPS = (1e-7, 1e-5, 1e-4, 1e-3)
"""The tolerances at which sewing is tried, as shares of the part's diagonal."""
_SLIVER = 1e-4
"""Healing removes edges and faces that are narrower than this share of the diagonal."""
_SAME = 0.02
"""A healed shape is the one whose measure and centre differ from its own by less than this share."""


@dataclass(frozen=True)
class Shapes:
    """The number and the names of each shape of the highest dimension and of each of their sides."""

    numbers: dict[Entity, int]
    names: dict[Entity, list[str]]
    notes: list[str]


def load_shapes(gmsh: Any, request: Request) -> Shapes:
    model, names, notes = gmsh.model, _import(gmsh, request), list[str]()
    if model.getDimension() == 2 and not _is_flat(gmsh):
        names, notes = _sew(gmsh, request, names)
    names, joints = _join(gmsh, names)
    return Shapes(_numbers(gmsh), names, notes + joints)


def healed(gmsh: Any, shapes: Shapes) -> Shapes:
    """Remove slivers and degenerate edges. The shapes that are left keep their numbers and names."""
    model, before, whole = gmsh.model, _marks(gmsh), total_measure(gmsh, gmsh.model.getDimension())
    dim = model.getDimension()
    model.removePhysicalGroups()
    model.mesh.clear()
    model.occ.healShapes([], _SLIVER * _diagonal(gmsh), sewFaces=False, makeSolids=False)
    model.occ.synchronize()
    _join(gmsh, {entity: [] for entity in model.getEntities(dim)})
    if not abs(total_measure(gmsh, dim) / whole - 1) < MEASURE_ERROR:
        raise ValueError("healing changes the part")
    origins = _origins(before, _marks(gmsh))
    numbers = {new: shapes.numbers[old] for new, old in origins.items()}
    for entity in _numbers(gmsh):
        if entity not in numbers:
            numbers[entity] = 1 + max(n for of, n in (*shapes.numbers.items(), *numbers.items()) if of[0] == entity[0])
    gone = [shapes.numbers[old] for old in before if old[0] < dim and old not in origins.values()]
    note = "The geometry had to be healed" + (
        f", which removed or renumbered boundary {listed(gone)}." if gone else "."
    )
    return Shapes(numbers, {new: shapes.names.get(old, []) for new, old in origins.items()}, [*shapes.notes, note])


def total_measure(gmsh: Any, dim: int) -> float:
    return float(sum(gmsh.model.occ.getMass(*entity) for entity in gmsh.model.getEntities(dim)))


def _numbers(gmsh: Any) -> dict[Entity, int]:
    dim = gmsh.model.getDimension()
    return {entity: n for each in (dim - 1, dim) for n, entity in enumerate(gmsh.model.getEntities(each), 1)}


def _diagonal(gmsh: Any) -> float:
    bounds = gmsh.model.getBoundingBox(-1, -1)
    return dist(bounds[:3], bounds[3:])


def _is_flat(gmsh: Any) -> bool:
    bounds = np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
    return bool(np.ptp(bounds, axis=0).min() < _SLIVER * _diagonal(gmsh) + 1e-6)  # OpenCASCADE pads each box.


def _marks(gmsh: Any) -> dict[Entity, tuple[float, Any]]:
    """The measure and the centre, by which a shape is known again after its tag has changed."""
    occ = gmsh.model.occ
    return {entity: (abs(occ.getMass(*entity)), occ.getCenterOfMass(*entity)) for entity in _numbers(gmsh) if entity[0]}


def _origins(before: dict[Entity, tuple[float, Any]], after: dict[Entity, tuple[float, Any]]) -> dict[Entity, Entity]:
    """For each shape that is still there, what it was."""
    found, left = {}, dict(before)
    for new, (measure, centre) in after.items():
        changes = [
            (abs(size / measure - 1) + dist(centre, place) / measure ** (1 / new[0]), old)
            for old, (size, place) in left.items()
            if old[0] == new[0] and measure
        ]
        if changes and min(changes)[0] < _SAME:
            found[new] = min(changes)[1]
            del left[found[new]]
    return found


def _sew(gmsh: Any, request: Request, names: dict[Entity, list[str]]) -> tuple[dict[Entity, list[str]], list[str]]:
    """Make solids of loose faces. Returns the names that the faces keep, and a note."""
    model, before, diagonal = gmsh.model, _marks(gmsh), _diagonal(gmsh)
    area = total_measure(gmsh, 2)
    for gap in _GAPS:
        with suppress(Exception):
            model.occ.healShapes([], gap * diagonal, False, False, False, sewFaces=True, makeSolids=False)
        model.occ.synchronize()
        sides = {face: model.getBoundary([face], False, False) for face in model.getEntities(2)}
        uses = Counter(curve for curves in sides.values() for curve in curves)
        free = {curve for curve, count in uses.items() if count == 1 and model.occ.getMass(*curve) > gap * diagonal}
        if not (faulty := [face for face in sides if free.intersection(sides[face])]):
            _fill(gmsh, sides)
            _hollow(gmsh)
            if abs(total_measure(gmsh, 2) / area - 1) > MEASURE_ERROR:
                raise Refusal("its loose faces cannot all be sewn into solids. Export the part as a solid, in STEP.")
            kept = {new: names.get(old, []) for new, old in _origins(before, _marks(gmsh)).items()}
            tolerance = gap * diagonal / request.millimetres
            note = f"Sewed {len(sides)} loose faces together, with a tolerance of {tolerance:.1g}."
            return {solid: [] for solid in model.getEntities(3)} | kept, [note]
        if gap != _GAPS[-1]:
            gmsh.clear()
            model.occ.importShapes(request.source)
            model.occ.synchronize()
    numbers = {face: number for number, face in enumerate(sides, 1)}
    save_outline(gmsh, request, numbers)
    blame(gmsh, request, numbers, "", faulty)
    raise Refusal(
        "its faces do not close round a solid, and curved shells are not supported. Export the part as a solid, or "
        "close the gaps."
    )


def _fill(gmsh: Any, sides: dict[Entity, list[Entity]]) -> None:
    """Make a solid of each shell, given each face's curves. Gmsh's own healing would keep only one of them."""
    model, shells = gmsh.model, {tag: {tag} for _, tag in sides}
    for curve in model.getEntities(1):
        joined = set().union(*(shells[tag] for tag in model.getAdjacencies(*curve)[0]))
        shells.update(dict.fromkeys(joined, joined))
    for shell in sorted({tuple(sorted(shell)) for shell in shells.values()}):
        model.occ.addVolume([model.occ.addSurfaceLoop(shell)])
    model.occ.synchronize()
    model.occ.remove([face for face in model.getEntities(2) if not len(model.getAdjacencies(*face)[0])], True)
    model.occ.synchronize()


def _hollow(gmsh: Any) -> None:
    """A solid that lies within another stands for a cavity, so cut it out."""
    model, solids = gmsh.model, gmsh.model.getEntities(3)
    boxes = {solid: np.reshape(model.getBoundingBox(*solid), (2, 3)) for solid in solids}

    def within(inner: Entity, outer: Entity) -> bool:
        if not ((boxes[inner] - boxes[outer]) * [[1], [-1]] > 0).all():
            return False
        corners = model.getBoundary([inner], False, False, True)
        return all(model.isInside(*outer, model.getValue(*corner, [])) for corner in corners)

    around = {inner: [outer for outer in solids if within(inner, outer)] for inner in solids}
    for solid, outers in around.items():
        cavities = [inner for inner in solids if solid in around[inner] and len(around[inner]) == len(outers) + 1]
        if cavities and len(outers) % 2 == 0:
            model.occ.cut([solid], cavities)
    model.occ.synchronize()


def _import(gmsh: Any, request: Request) -> dict[Entity, list[str]]:
    """Load the file's shapes of the highest dimension. Returns their names and those of their faces."""
    model = gmsh.model

    def load(path: str) -> list[Entity]:
        gmsh.clear()
        model.occ.importShapes(path)
        model.occ.synchronize()
        return list(model.getEntities())

    marked = []
    for dim, known in request.marked.items():
        entities = load(str(Path(request.folder, f"marked-{dim}.step")))
        colours = {entity: model.getColor(*entity) for entity in model.getEntities(int(dim))}
        codes = {entity: int.from_bytes(bytes(colour[:3])) for entity, colour in colours.items() if colour[3]}
        marked.append((entities, {entity: known[code - 1] for entity, code in codes.items() if 0 < code <= len(known)}))
    entities = load(request.source)
    # Gmsh labels a solid with its path in the assembly, and its material after an ampersand.
    labels = {entity: model.getEntityName(*entity) for entity in model.getEntities(dimension(gmsh))}
    names = {entity: [label.split(" & ")[0].rpartition("/")[2]] for entity, label in labels.items()}
    for same, found in marked:
        for entity, name in found.items() if same == entities else ():
            names.setdefault(entity, []).append(name)
    return names


def _join(gmsh: Any, names: dict[Entity, list[str]]) -> tuple[dict[Entity, list[str]], list[str]]:
    """Make touching shapes share their faces. Returns the names of what they became, and notes."""
    model, dim = gmsh.model, gmsh.model.getDimension()
    shapes = model.getEntities(dim)
    if len(shapes) == 1:
        return names, []
    sources = [*shapes, *(entity for entity in names if entity[0] < dim)]
    # Gmsh does not say reliably what becomes of a solid's own face, but it does for a copy that merges with it.
    pieces = model.occ.fragment(shapes, [model.occ.copy([side])[0] for side in sources[len(shapes) :]])[1]
    model.occ.synchronize()
    inherited: dict[Entity, list[str]] = {}
    for source, parts in zip(sources, pieces, strict=True):
        for part in parts:
            inherited.setdefault(part, []).extend(names[source])
    noun, side = {1: ("curves", "point"), 2: ("faces", "edge"), 3: ("solids", "face")}[dim]
    shared = sum(len(model.getAdjacencies(*entity)[0]) > 1 for entity in model.getEntities(dim - 1))
    notes = [f"Touching {noun} are joined at {shared} shared {side}{'s' * (shared > 1)}."] * bool(shared)
    if sum(map(len, pieces[: len(shapes)])) > len(model.getEntities(dim)):
        notes.append(f"Some {noun} overlap. Each overlap is meshed once, as a region of its own.")
    return inherited, notes
