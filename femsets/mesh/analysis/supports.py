"""Values given at nodes become values on the sides that those cover, or springs where they cover none."""

from collections.abc import Iterator

import numpy as np

from femsets.mesh.analysis.deck import HEAT, Deck
from femsets.mesh.analysis.surface import Surface
from femsets.mesh.analysis.terms import Term, Value, fitted, linear

PIN_RADIUS = {2: 0.01, 3: 0.05}
"""Of a spring that stands for a held node or edge, in cell sizes and by the dimension.

A wider one would also keep the part from turning, and in 3D a narrower one would sink in.
"""
PIN_STIFFNESS = 300
"""Of that spring, over the stiffness of a cell."""
_FAINT = 1e-9
"""The share of the stiffness that the rest of the side gets, for a case looks for supports at the middles of sides."""
MOST_PINS = 12
"""For one component. Each is a narrow feature that both solvers must resolve."""


def support_terms(deck: Deck, surface: Surface, column: int, key: str) -> Iterator[Term]:
    """For one column of `deck.fixed`, which the case calls `key`."""
    values = deck.fixed.values[:, column]
    given = ~np.isnan(values)
    if column != HEAT and (stray := given & ~surface.used & (values != 0)).any():
        deck.omit("it moves a node that belongs to no cell", *deck.fixed.sources_of(np.flatnonzero(stray), [column]))
    bare = given & surface.used
    sides = surface.within(bare)
    table = values[np.where(surface.nodes[sides] < 0, surface.nodes[sides, :1], surface.nodes[sides])]
    is_even = np.ptp(table, axis=1) == 0
    found: list[tuple[np.ndarray, Value]] = [
        (sides[is_even & (table[:, 0] == value)], float(value)) for value in np.unique(table[is_even, 0])
    ]
    bare[surface.nodes_of(sides[is_even])] = False
    uneven = np.intersect1d(sides, surface.touching(np.flatnonzero(bare)))
    for piece in surface.pieces(uneven):
        nodes = surface.nodes_of(piece)
        if (value := fitted(surface.points[nodes], values[nodes])) is None:
            deck.omit("its values vary over a face, and not linearly", *deck.fixed.sources_of(nodes, [column]))
        else:
            found.append((piece, value))
        bare[nodes] = False
    for piece, held in found:
        yield Term(deck.fixed.sources_of(surface.nodes_of(piece), [column]), piece, key, held)
    if deck.idealisation == "axisymmetric" and key == "displacement_x":
        bare &= (surface.points[:, 0] != 0) | (values != 0)
    yield from _pins(deck, surface, np.flatnonzero(bare), column, key)


def _pins(deck: Deck, surface: Surface, bare: np.ndarray, column: int, key: str) -> Iterator[Term]:
    """Terms whose value is a spring's stiffness per unit modulus, and the value toward which it pulls."""
    pieces = surface.pieces(surface.touching(bare), bare) if surface.dim > 1 else []
    for sides in pieces if len(pieces) <= MOST_PINS else ():
        nodes = np.intersect1d(surface.nodes[sides], bare)
        for own in nodes[:, None] if surface.dim == 2 and len(nodes) <= MOST_PINS else [nodes]:
            values, size = deck.fixed.values[own, column], float(surface.node_sizes[own].min())
            if np.ptp(values) or not (spring := _spring(surface.points[own], size)):
                continue
            sources, place = deck.fixed.sources_of(own, [column]), "an edge" if len(own) > 1 else "a single node"
            deck.change(f"it holds {place}, for which a narrow, stiff spring stands", *sources)
            remark = f"A narrow spring holds {key} at {place}."
            yield Term(sources, surface.touching(own), f"pin_{key}", (spring, float(values[0])), remark)
            bare = np.setdiff1d(bare, own)
    if len(bare):
        reason = "it holds nodes that make up no outer face, straight edge or single point of the surface"
        deck.omit(reason, *deck.fixed.sources_of(bare, [column]))


def _spring(points: np.ndarray, size: float) -> str | None:
    """An expression that is all but zero except near one point, or near the straight line through several."""
    radius, dim = PIN_RADIUS[points.shape[1]] * size, points.shape[1]
    start = points[np.linalg.norm(points - points[0], axis=1).argmax()]
    offsets = [f"{linear(np.append(-start[k], np.eye(dim)[k]))}" for k in range(dim)]
    stiffness = PIN_STIFFNESS / radius * (size / radius if dim == 3 and len(points) == 1 else 1)
    if len(points) > 1:
        lengths = np.linalg.norm(points - start, axis=1)
        tangent = ((points[lengths.argmax()] - start) / lengths.max()).round(10)
        if dim == 2 or np.linalg.norm(np.cross(points - start, tangent), axis=1).max() > radius / 10:
            return None
        along = f"min(max({linear(np.append(-start @ tangent, tangent))}, 0), {lengths.max():.10g})"
        offsets = [f"{text} - {t:.10g} * {along}" if t else text for text, t in zip(offsets, tangent, strict=True)]
    return f"{stiffness:.4g} * max({_FAINT:g}, 1 - ({' + '.join(f'({text})^2' for text in offsets)}) / {radius**2:.4g})"
