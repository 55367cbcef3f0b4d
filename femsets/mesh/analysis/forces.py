"""Loads given at nodes become loads on the faces that they cover, or points where they cover none."""

from typing import Any, NamedTuple

import numpy as np

from femsets.mesh.analysis.deck import HEAT, Deck, Source
from femsets.mesh.analysis.surface import Rule, Surface
from femsets.mesh.analysis.terms import Term, linear
from femsets.mesh.groups import counted

MOST_POINTS = 24
"""Each adds a narrow source to the equations. More nodes than this are lumped."""
POINT_RADIUS = 0.1
"""In cell sizes. At the surface a point's load lies to one side of it, so a wider one would change its moment."""
_MISFIT = 0.01
"""Nodal loads within this share of those of a distributed load are that load."""


class Point(NamedTuple):
    sources: list[Source]
    entries: dict[str, Any]


def nodal_loads(deck: Deck, surface: Surface, columns: list[int], depth: float) -> tuple[list[Term], list[Point]]:
    """For the forces or the heat in some columns of `deck.forces`, per unit of a plane part's `depth`."""
    loads = np.nan_to_num(deck.forces.values[:, columns]) / depth
    loaded = loads.any(axis=1)
    if (stray := loaded & ~surface.used).any():
        deck.omit("it loads a node that belongs to no cell", *deck.forces.sources_of(np.flatnonzero(stray), columns))
    loaded &= surface.used
    # A uniform load gives nothing to the corners of a six-node triangle.
    nodes, is_six = surface.nodes, (surface.nodes[:, 3] < 0) & (surface.nodes[:, 6] >= 0)
    needed = (nodes >= 0) & ~(is_six[:, None] & (np.arange(8) < 4))
    terms = []
    for sides in surface.pieces(np.flatnonzero((loaded[nodes] | ~needed).all(axis=1) & (surface.dim > 1))):
        own = surface.nodes_of(sides)
        rule = surface.rule(sides)
        if deck.idealisation == "axisymmetric":
            rule = rule._replace(weights=rule.weights * 2 * np.pi * rule.points[:, 0])
        if rule.weights.sum() > 0:
            terms.append(_on_face(deck, surface, sides, rule, loads[own], columns))
            loaded[own] = False
    loads[~np.isnan(deck.fixed.values[:, columns])] = 0
    return terms, _points(deck, surface, np.flatnonzero(loaded & loads.any(axis=1)), loads, columns)


def _on_face(
    deck: Deck, surface: Surface, sides: np.ndarray, rule: Rule, loads: np.ndarray, columns: list[int]
) -> Term:
    """The pressure whose nodal forces are the `loads`, or else the linear load with their total and moment."""
    nodes, is_heat = surface.nodes_of(sides), columns == [HEAT]
    sources, origin = deck.forces.sources_of(nodes, columns), f"The loads on {counted(len(nodes), 'node')}"
    area, whole = rule.weights.sum(), loads.sum(axis=0)
    centre = rule.weights @ rule.points / area
    offsets, arms = rule.points - centre, surface.points[nodes] - centre

    def at_nodes(density: np.ndarray) -> np.ndarray:
        return np.asarray(rule.shapes.T @ (density * rule.weights[:, None]))[nodes]

    def fits(nodal: np.ndarray) -> bool:
        return bool(np.linalg.norm(nodal - loads) <= _MISFIT * np.linalg.norm(loads))

    if not is_heat and not fits(at_nodes(np.tile(whole / area, (len(offsets), 1)))):
        for shapes in np.ones((len(offsets), 1)), np.column_stack([np.ones(len(offsets)), offsets]):
            basis = np.column_stack([at_nodes(-rule.normals * shape[:, None]).ravel() for shape in shapes.T])
            factors = np.linalg.lstsq(basis, loads.ravel(), rcond=1e-9)[0]
            if fits((basis @ factors).reshape(loads.shape)):
                factors[np.abs(factors) * np.abs(shapes).max(axis=0) < 1e-7 * np.abs(shapes @ factors).max()] = 0
                factors[0] -= factors[1:] @ centre[: len(factors) - 1]
                return Term(sources, sides, "pressure", linear(factors), f"{origin} are those of this pressure.")
    second = (offsets.T * rule.weights) @ offsets
    slopes = loads.T @ arms @ np.linalg.pinv(second, rcond=1e-6)
    slopes[np.abs(slopes) * np.abs(offsets).max() < 1e-6 * np.abs(loads).sum() / area] = 0
    nodal = at_nodes(whole / area + offsets @ slopes.T)
    remark = f"{origin} are spread over their face, with the same total and moment."
    if not fits(nodal):
        deck.change("its nodal loads keep their total and moment, but are spread linearly over their face", *sources)
    value = [linear(np.append(mean - slope @ centre, slope)) for mean, slope in zip(whole / area, slopes, strict=True)]
    totals = None if slopes.any() else {"power": float(whole[0])} if is_heat else {"force": whole.tolist()}
    return Term(sources, sides, "heat_flux" if is_heat else "traction", value[0] if is_heat else value, remark, totals)


def _points(deck: Deck, surface: Surface, nodes: np.ndarray, loads: np.ndarray, columns: list[int]) -> list[Point]:
    places, kept = surface.points[nodes], np.arange(len(nodes))
    nearest = kept.copy()
    if len(nodes) > MOST_POINTS:
        how = f"its loads cover no face, and each is moved to the nearest of {MOST_POINTS} points"
        deck.change(how, *deck.forces.sources_of(nodes, columns))
        gaps, kept = np.full(len(nodes), np.inf), np.zeros(MOST_POINTS, dtype=int)
        for k in range(MOST_POINTS):
            kept[k] = gaps.argmax()
            distances = np.linalg.norm(places - places[kept[k]], axis=1)
            nearest[distances < gaps], gaps = k, np.minimum(gaps, distances)
    points = []
    for k in np.unique(nearest):
        whole, size = loads[own := nodes[nearest == k]].sum(axis=0).tolist(), surface.node_sizes[nodes[kept[k]]]
        entries = {"at": places[kept[k]].tolist()} | ({"power": whole[0]} if columns == [HEAT] else {"force": whole})
        radius = float(f"{POINT_RADIUS * size:.2g}")
        points.append(Point(deck.forces.sources_of(own, columns), entries | {"radius": radius}))
    return points
