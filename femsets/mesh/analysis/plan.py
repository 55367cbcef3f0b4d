"""A deck's statements, sorted into groups of sides and of cells that do not overlap, as a case's tables must not."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple

import numpy as np

from femsets.errors import InputError
from femsets.mesh.analysis.deck import HEAT, Deck, Load, Section
from femsets.mesh.analysis.forces import Point, nodal_loads
from femsets.mesh.analysis.supports import support_terms
from femsets.mesh.analysis.surface import Surface, widened
from femsets.mesh.analysis.terms import Term, fitted, times
from femsets.mesh.raw import Block, RawMesh

_MOST_VALUES = 12
"""Beyond so many pressures or fluxes, one for each side, a linear function that fits them to 1% stands for them."""
_THERMAL_LOADS = ("heat_flux", "convection", "radiation", "source")
_OUT_OF_PLANE = "it acts out of the mesh's plane"


class Patch(NamedTuple):
    """Sides on which the same terms hold. `depth` is the thickness there over the plan's."""

    name: str
    sides: np.ndarray
    terms: list[Term]
    depth: float


class Zone(NamedTuple):
    """Cells with the same section and loads."""

    name: str
    cells: np.ndarray
    section: Section | None
    loads: list[Load]


@dataclass(frozen=True)
class Plan:
    """`raw` has a group for every patch and, if there are several, every zone. `depth` is a plane part's thickness."""

    deck: Deck
    raw: RawMesh
    surface: Surface
    depth: float
    patches: list[Patch]
    zones: list[Zone]
    points: list[Point]


def with_groups(raw: RawMesh, deck: Deck) -> RawMesh:
    """The mesh with the groups that its deck needs. A faulty mesh stays as it is, for the builder to name the fault."""
    if deck.kind and (deck.is_loaded or len(deck.sections) > 1):
        with suppress(InputError, ValueError, LookupError):
            return plan_of(raw, deck).raw
    return raw


def plan_of(raw: RawMesh, deck: Deck) -> Plan:
    _omit_other_physics(deck)
    surface = Surface(raw)
    section_of, thickness = np.full(len(surface.solid), -1), np.ones(len(surface.solid))
    for k, section in enumerate(deck.sections):
        if not surface.solid[section.cells].all():
            deck.omit("shells, beams and bars beside the cells are left out", section.source)
        section_of[section.cells] = k
        if surface.dim < 3 and deck.idealisation != "axisymmetric":
            thickness[section.cells] = section.thickness
    values, counts = np.unique(thickness[surface.solid], return_counts=True)
    depth = float(values[counts.argmax()])
    terms, points = _nodal_terms(deck, surface, depth)
    spread = len(terms)
    terms += _side_terms(deck, surface)
    if deck.idealisation == "axisymmetric":
        off_axis = surface.middles(np.arange(len(surface.nodes)))[:, 0] > 1e-9 * np.ptp(surface.points[surface.used])
        terms = [term._replace(sides=term.sides[off_axis[term.sides]]) for term in terms]
    depths, patches, added = thickness[surface.owners] / depth, [], list[Block]()
    known = _side_groups(raw, surface)
    taken = {str(key).upper() for groups in (raw.node_sets, *(b.groups for b in raw.blocks)) for key in groups}
    for sides in _classes(np.unique(depths, return_inverse=True)[1], [term.sides for term in terms]):
        # Only a load per unit area grows with the thickness.
        own = [(k >= spread, term) for k, term in enumerate(terms) if sides[0] in term.sides]
        if own:
            if (name := _named(sides, known)) is None:
                added += surface.blocks(sides, name := _new_name(own[0][1].sources[0].name, taken))
            share = float(depths[sides[0]])
            patches.append(Patch(name, sides, [_deepened(t, share) if grows else t for grows, t in own], share))
    zones, blocks = _zones(raw, deck, surface, section_of, taken)
    return Plan(deck, replace(raw, blocks=[*blocks, *added]), surface, depth, patches, zones, points)


def _omit_other_physics(deck: Deck) -> None:
    if deck.kind == "thermoelasticity":
        return
    is_heat, reason = deck.kind == "heat", f"it has no effect in a step of {deck.kind}"
    for loads in deck.on_sides, deck.on_cells:
        for load in loads:
            if (load.key in _THERMAL_LOADS) != is_heat:
                deck.omit(reason, load.source)
        loads[:] = [load for load in loads if (load.key in _THERMAL_LOADS) == is_heat]
    columns = [0, 1, 2] if is_heat else [HEAT]
    for nodal in deck.fixed, deck.forces:
        if sources := nodal.sources_of(np.flatnonzero((abs(nodal.values[:, columns]) > 0).any(axis=1)), columns):
            deck.omit(reason, *sources)


def _deepened(term: Term, share: float) -> Term:
    if term.key in ("convection", "radiation"):
        return term._replace(value=(term.value[0] * share, term.value[1]))
    return term._replace(
        value=[times(share, v) for v in term.value] if term.key == "traction" else times(share, term.value)
    )


def _nodal_terms(deck: Deck, surface: Surface, depth: float) -> tuple[list[Term], list[Point]]:
    terms, points, axes = list[Term](), list[Point](), surface.axes.tolist()
    if deck.kind != "heat":
        clamped = (deck.fixed.values[:, axes] == 0).all(axis=1)
        for nodal, nodes in (deck.fixed, deck.turned & ~clamped), (deck.forces, deck.turned & deck.forces_turn):
            if sources := nodal.sources_of(np.flatnonzero(nodes), [0, 1, 2]):
                deck.omit("it acts along the local axes of its nodes", *sources)
                nodal.values[nodes, :3] = np.nan
            for axis in {0, 1, 2} - set(axes):
                if len(across := np.flatnonzero(np.nan_to_num(nodal.values[:, axis]))):
                    deck.omit(_OUT_OF_PLANE, *nodal.sources_of(across, [axis]))
        for letter, column in zip("xyz", axes, strict=False):
            terms += support_terms(deck, surface, column, f"displacement_{letter}")
    if deck.kind != "elasticity":
        terms += support_terms(deck, surface, HEAT, "temperature")
    for columns in [axes] * (deck.kind != "heat") + [[HEAT]] * (deck.kind != "elasticity"):
        spread, single = nodal_loads(deck, surface, columns, depth)
        terms, points = terms + spread, points + single
    return terms, points


def _side_terms(deck: Deck, surface: Surface) -> Iterator[Term]:
    loads = deck.on_sides
    found = surface.find(np.concatenate([widened(load.members) for load in loads])) if loads else np.empty(0, dtype=int)
    alike: dict[str, dict[tuple[float, ...], list[tuple[Load, np.ndarray]]]] = {}
    for load, sides in zip(loads, np.split(found, np.cumsum([len(load.members) for load in loads])), strict=False):
        if (sides < 0).any():
            deck.omit("it loads faces that are not on the outside of the cells", load.source)
        if load.key == "traction" and np.delete(load.values, surface.axes).any():
            deck.omit(_OUT_OF_PLANE, load.source)
        alike.setdefault(load.key, {}).setdefault(load.values, []).append((load, sides[sides >= 0]))
    for key, by_values in alike.items():
        terms = []
        for values, listed in by_values.items():
            sides, repeats = np.unique(np.concatenate([sides for _, sides in listed]), return_counts=True)
            value = [values[k] for k in surface.axes] if key == "traction" else values if values[1:] else values[0]
            sources = list(dict.fromkeys(load.source for load, _ in listed))
            # A load that is given twice acts twice.
            terms += [Term(sources, sides[repeats > k], key, value) for k in range(repeats.max(initial=0))]
        if len(terms) > _MOST_VALUES and key in ("pressure", "heat_flux"):
            sides, rows = np.unique(np.concatenate([term.sides for term in terms]), return_inverse=True)
            sums = np.bincount(rows, np.concatenate([np.full(len(term.sides), term.value) for term in terms]))
            if (fit := fitted(surface.middles(sides), sums, 0.01)) is not None:
                sources = list(dict.fromkeys(source for term in terms for source in term.sources))
                terms = [Term(sources, sides, key, fit, "This fits the value at the middle of each side to 1%.")]
        yield from terms


def _zones(
    raw: RawMesh, deck: Deck, surface: Surface, section_of: np.ndarray, taken: set[str]
) -> tuple[list[Zone], list[Block]]:
    """The zones, and the blocks with their groups."""
    for load in deck.on_cells:
        if load.key != "source" and np.delete(np.reshape(load.values, (3, 4))[:, 0], surface.axes).any():
            deck.omit(_OUT_OF_PLANE, load.source)
    classes = _classes(np.where(surface.solid, section_of + 2, 0), [load.members for load in deck.on_cells])
    classes = sorted((cells for cells in classes if surface.solid[cells[0]]), key=len, reverse=True)
    starts, groups = np.cumsum([0, *(len(b.nodes) for b in raw.blocks)]), [dict(b.groups) for b in raw.blocks]
    known: dict[str, np.ndarray] = {}
    for start, block in zip(starts, raw.blocks, strict=False):
        for key, rows in block.groups.items() if block.dim == surface.dim else ():
            known[str(key)] = np.union1d(known.get(str(key), rows[:0]), start + rows)
    zones = []
    for cells in classes:
        if (name := _named(cells, known) if classes[1:] else "") is None:
            name = _new_name("section", taken)
            for own, start, stop in zip(groups, starts, starts[1:], strict=False):
                own[name] = cells[(start <= cells) & (cells < stop)] - start
        section = deck.sections[section_of[cells[0]]] if section_of[cells[0]] >= 0 else None
        zones.append(Zone(name, cells, section, [load for load in deck.on_cells if cells[0] in load.members]))
    return zones, [replace(block, groups=own) for block, own in zip(raw.blocks, groups, strict=True)]


def _classes(labels: np.ndarray, sets: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The rows that have the same label and are in the same sets, in the order of the last set that they are in."""
    labels, unused = labels.copy(), labels.max(initial=0) + 1
    for members in sets:
        found, ranks = np.unique(labels[members], return_inverse=True)
        labels[members], unused = unused + ranks, unused + len(found)
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else []


def _side_groups(raw: RawMesh, surface: Surface) -> dict[str, np.ndarray]:
    """The sides of the boundaries that the file names itself, with -1 for any that is not an outer one."""
    known: dict[str, np.ndarray] = {}
    blocks = [block for block in raw.blocks if block.dim == surface.dim - 1 and len(block.nodes)]
    if blocks:
        found = surface.find(np.concatenate([widened(block.corners) for block in blocks]))
        for block, sides in zip(blocks, np.split(found, np.cumsum([len(b.nodes) for b in blocks])), strict=False):
            for key, rows in block.groups.items():
                own = sides[rows][(sides[rows] >= 0) | (not block.exterior_only)]
                known[str(key)] = np.union1d(known.get(str(key), own), own)
    for key, nodes in raw.node_sets.items():
        known.setdefault(str(key), surface.within(np.bincount(nodes, minlength=len(raw.points)) > 0))
    return known


def _named(members: np.ndarray, known: Mapping[str, np.ndarray]) -> str | None:
    return next((name for name, own in known.items() if np.array_equal(own, members)), None)


def _new_name(keyword: str, taken: set[str]) -> str:
    """Such as dload_1."""
    name = next(name for k in count(1) if (name := f"{keyword.strip('*')}_{k}".upper()) not in taken)
    taken.add(name)
    return name.lower()
