"""Where and when a Problem's loads and coefficients change faster than its cells, or a time step, would show."""

from collections.abc import Iterator
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
from sympy import Expr

from femsets.errors import InputError
from femsets.mesh import Mesh, Sites, Subdivision, facet_points, format_point
from femsets.mesh.simplex import EDGES, chunks
from femsets.physics.loads import SPACE, TIME, Load, loads_of
from femsets.physics.pieces import Pieces
from femsets.physics.problem import Problem
from femsets.physics.search import DEGREE, Finding, search
from femsets.physics.subdividing import undivided
from femsets.physics.symbols import Select
from femsets.physics.timing import MOST_KNOTS, added_knots, knots_of, merged, shapes_of, spans_between

_TOLERANCES = {1: 2e-4, 2: 7e-4, 3: 2e-3}
"""The likely error of a load's integral, over that of its magnitude. Accuracy costs more in more dimensions."""
_BUDGETS = {1: 5_000, 2: 10_000, 3: 6_000}
"""Pieces that one load may add. Keeping the mesh conforming then adds about as many again, or twice as many in 3D."""
_MOVING, _SHARP_MOVING = 3e-3, 2e-2
"""The tolerances at which a moving load gives its knots: one or two each time that it moves by its own width."""
_FEW = 5_000
"""Beyond this many pieces, those in which a load is certain to be smooth are not looked at further."""
_NEGLIGIBLE = 1e-5
"""The share of a load that all such pieces together may hide."""
_MOST_STARTS = 100_000
"""A moving load is searched between its own knots if that starts with no more pieces than this."""

_findings: WeakKeyDictionary[Mesh, dict[object, Finding | None]] = WeakKeyDictionary()
_subdivisions: WeakKeyDictionary[Problem, Subdivision] = WeakKeyDictionary()
_MOST_KEPT = 64


def resolved(problem: Problem) -> Subdivision:
    """The mesh, bisected until an ordinary rule integrates every load on it, at every time. Solvers start from it."""
    if problem not in _subdivisions:
        subdivision = undivided(problem)
        for load, finding in _in_space(problem):
            subdivision = _as_fine_as(subdivision, finding.pieces[finding.pieces.shares < 1], load.on_facets)
        _subdivisions[problem] = subdivision
    return _subdivisions[problem]


def breakpoints(problem: Problem) -> np.ndarray:
    """Times from 0 to the end, ascending, between any two of which every load is smooth and has no narrow pulse."""
    end, knots = problem.duration, [np.empty(0)]
    if not problem.transient:
        return np.zeros(2)
    for load in loads_of(problem):
        knots.append(knots_of(load.expression, end)[0])
        for shape, start in _shapes(load, end):
            tolerance = _SHARP_MOVING if shape.expression.has(Select) else _MOVING
            if start is not None and (finding := _found(problem.mesh, shape, start, tolerance)):
                knots.append(added_knots(finding, start))
    return merged(np.concatenate(knots), end)


def require_resolved(problem: Problem) -> None:
    """Raises InputError, with the key and the place or time, if a load is too fine for `resolved` or `breakpoints`."""
    for load in loads_of(problem) if problem.transient else ():
        knots, time = knots_of(load.expression, problem.duration)
        if time is not None or len(knots) > MOST_KNOTS:
            time = knots[np.diff(knots).argmin()] if time is None else time
            raise InputError(
                f"{load.key}: changes too fast or too often near t = {time:.6g} to be followed in {MOST_KNOTS:,} "
                "steps. Give its mean over many pulses, widen a pulse and keep its total, or shorten time.end."
            )
    for load, finding in _in_space(problem):
        if not finding.resolved:
            worst = finding.pieces[np.array([finding.doubts.argmax()])]
            when = f" at t = {worst.spans.mean():.6g}" if worst.spans.any() else ""
            raise InputError(
                f"{load.key}: is too narrow or too steep near {format_point(worst.nodes[0].mean(axis=0))}{when} to be "
                "integrated on this mesh, so the solvers would miss part of it. Refine the mesh there, give that place "
                "its own region or boundary, or widen it and keep its total. Give a thin skin's source as a flux."
            )


def _found(mesh: Mesh, load: Load, knots: np.ndarray | None = None, tolerance: float | None = None) -> Finding | None:
    """The search for a load, between some knots if it depends on t. None if it is smooth on the mesh as it is.

    On a large mesh, its pieces leave out the cells or facets that need no halving.
    """
    tolerance, kept = tolerance or _TOLERANCES[mesh.dim], _findings.setdefault(mesh, {})
    times = None if knots is None else knots.tobytes()
    key = (load.expression, hash(load.owners.tobytes()), load.on_facets, load.level, load.factor, times, tolerance)
    if key not in kept:
        if len(kept) >= _MOST_KEPT:
            del kept[next(iter(kept))]
        found = _search(mesh, load, knots, tolerance)
        # No pieces resolve a pole such as 1 / x, which is sound beside a given value. The solvers get its cells.
        if found and not found.resolved and np.isinf(found.pieces.encloser()(load.expression).largest).any():
            found = _search(mesh, replace(load, factor=True), knots, tolerance)
        kept[key] = found
    return kept[key]


def _in_space(problem: Problem) -> Iterator[tuple[Load, Finding]]:
    for load in loads_of(problem):
        for shape, knots in _shapes(load, problem.duration):
            if finding := _found(problem.mesh, shape, knots):
                yield shape, finding


def _shapes(load: Load, end: float) -> Iterator[tuple[Load, np.ndarray | None]]:
    """A load's shapes in space. One that moves comes with the knots to search it between."""
    for shape, (first, last) in shapes_of(load.expression, end):
        knots = None
        if shape.has(TIME):
            inner = knots_of(shape, end)[0]
            inner = inner[(inner > first) & (inner < last) & (len(inner) * len(load.owners) <= _MOST_STARTS)]
            knots = np.r_[first, inner, last]
        yield replace(load, expression=shape), knots


def _search(mesh: Mesh, load: Load, knots: np.ndarray | None, tolerance: float) -> Finding | None:
    expression = load.expression
    if not len(load.owners) or _degree(expression) <= DEGREE:
        return None
    large, parts, elsewhere = len(load.owners) > _FEW, [], 0.0
    for rows in chunks(len(load.owners), 4 * _FEW):
        pieces = Pieces.whole(mesh, load.owners[rows], load.on_facets)
        pieces = pieces if knots is None else pieces.during(spans_between(knots))
        if load.factor:
            pieces = pieces[np.isfinite(pieces.encloser()(expression).largest)]
        if large and len(pieces):
            bounds = pieces.encloser()(expression)
            least = np.where(np.isfinite(bounds.smallest), bounds.smallest, 0) * pieces.measures * (not load.level)
            smooth = np.isfinite(bounds.width) & (bounds.rough * pieces.measures <= _NEGLIGIBLE * least.mean())
            # With a level to take off, the change within each piece is what is certain to count.
            least += load.level * np.where(smooth, bounds.width, 0) * pieces.measures
            pieces, elsewhere = pieces[~smooth], elsewhere + least[smooth].sum()
        parts.append(pieces)
    if not len(pieces := Pieces.joined(parts)):
        return None
    budget = _BUDGETS[mesh.dim] // (2 if load.on_facets else 1) * (1 if knots is None else 2)
    return search(expression, pieces, tolerance, budget, elsewhere=elsewhere, level=load.level)


def _degree(node: Expr) -> float:
    """An expression's degree as a polynomial, which is infinite if it is none."""
    if node.is_Atom:
        return float(node in (*SPACE, TIME))
    if node.is_Add or node.is_Mul:
        return max(map(_degree, node.args)) if node.is_Add else sum(map(_degree, node.args))
    return _degree(node.base) * int(node.exp) if node.is_Pow and node.exp.is_Integer and node.exp > 0 else np.inf


def _as_fine_as(subdivision: Subdivision, pieces: Pieces, on_facets: bool) -> Subdivision:
    """Bisects until the middle of each of some pieces lies in a cell that is no larger: by measure, or for a piece of
    a facet by its longest edge."""
    if not len(pieces):
        return subdivision
    mesh, middles = subdivision.coarse, pieces.corners.mean(axis=1)
    sites: Sites = (
        facet_points(mesh, pieces.owners, middles).sites if on_facets else mesh.sites(pieces.owners, middles[:, 1:])
    )
    (a, b), longest = np.array(EDGES[mesh.dim]).T, pieces.lengths.max(axis=1)
    while True:
        holders = subdivision.descend(sites).cells
        if on_facets:
            vertices = subdivision.mesh.points[subdivision.cells[holders]]
            excess = np.log2(np.linalg.norm(vertices[:, a] - vertices[:, b], axis=2).max(axis=1) / longest)
        else:
            corners = subdivision.corners[holders]
            excess = np.log2(np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / pieces.shares)
        # Several cuts at once save rounds, while few cells are being cut and far more cuts are to come.
        cuts = np.where(excess > 3 * mesh.dim, mesh.dim, excess > 0.25)
        if not cuts.any():
            return subdivision
        times = np.zeros(len(subdivision.cells), dtype=np.int64)
        np.maximum.at(times, holders, cuts)
        subdivision = subdivision.bisected(times)[0]
