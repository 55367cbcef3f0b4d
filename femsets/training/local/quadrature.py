"""Quadrature points in the patches and on their faces, crowded toward singular corners and edges."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
import sympy
from scipy.special import roots_jacobi
from sympy import Expr

from femsets.mesh import Mesh, cell_points, facet_points, simplex_rule
from femsets.mesh.simplex import chunks, to_barycentric
from femsets.physics import AXES, Periodic, Problem, symbol
from femsets.physics.search import DEGREE as LOAD_DEGREE
from femsets.physics.segments import Segment, segments
from femsets.training.local.layer import DEGREES
from femsets.training.local.patches import Patches

_CELL_DEGREES = {1: (15, 15, 9, 5), 2: (12, 9, 6, 4), 3: (5, 5, 3, 2)}
_FACE_DEGREES = {1: (0, 0, 0, 0), 2: (13, 11, 7, 5), 3: (6, 5, 4, 2)}
"""By a patch's size: the smaller a piece is beside its patch, the less the features vary in it."""
_SIZES = {1: (4, 100, 10_000), 2: (4, 400, 4_000), 3: (6, 300, 1_000)}
"""The numbers of pieces in a patch from which each next degree applies."""
_UNEVEN = 3
"""A piece may be this many times the mean of its patch before it takes a higher degree."""
_GRADING = {(2, 3): (4, 14, 15), (2, 2): (4, 20, 0), (3, 4): (2, 5, 7), (3, 3): (2, 7, 7)}
"""Toward a singularity the distance is a Gauss point to a power: that power, those points, and the degree across."""


@dataclass(frozen=True, eq=False)
class CellPoints:
    """Points `(n, d)` and weights `(n,)`, patch by patch, with the `pieces (n,)` that hold them."""

    points: np.ndarray
    weights: np.ndarray
    pieces: np.ndarray
    patches: np.ndarray
    spans: list[slice]
    """Each patch's points."""


@dataclass(frozen=True, eq=False)
class FacePoints:
    """Points on the faces of the patches, patch by patch. A face between two patches is listed from both sides."""

    points: np.ndarray
    weights: np.ndarray
    normals: np.ndarray
    """`(n, d)` pointing out of the patch."""
    patches: np.ndarray
    facets: np.ndarray
    """`(n,)` of the subdivided mesh."""
    twins: np.ndarray
    """`(n,)` the same point as listed from the other side, or itself if there is no other side."""
    paired: np.ndarray
    """`(n,)` whether there is one."""
    conditions: list[tuple[Segment, np.ndarray]]
    """Each segment that has a given value or flux, and its points."""
    pairs: list[tuple[Periodic, np.ndarray]]
    """Each pair, and the points on its own facets. Their twins are on its partners."""
    spans: list[slice]
    """Each patch's points."""
    active: list[slice]
    """Those of them that have a twin or a condition. The others add nothing to the weak form."""
    runs: list[list[slice]]
    """For each patch, its runs of points whose twins are a run of one patch too."""


def cell_rule(problem: Problem, patches: Patches, singular: np.ndarray) -> CellPoints:
    """`problem` is on the patches' subdivision, and `singular (vertices,)` marks its singular corners and edges."""
    mesh, parts = problem.mesh, []
    sizes = _sizes(patches)
    degrees = np.array(_CELL_DEGREES[mesh.dim])[np.searchsorted(_SIZES[mesh.dim], sizes, "right")]
    if problem.transient:
        degrees[sizes < _SIZES[mesh.dim][0]] = max(_CELL_DEGREES[mesh.dim][0], 2 * DEGREES[mesh.dim])
    for material in problem.materials:
        if _varies(equation.source for equation in material.equations):
            degrees[material.cells] = np.maximum(degrees[material.cells], LOAD_DEGREE)
    for pieces, where, shares in _rules(mesh, mesh.cells, degrees, singular):
        rule = cell_points(mesh, pieces.repeat(len(shares)), np.tile(where[:, 1:], (len(pieces), 1)))
        parts.append((rule.sites.points, rule.weights * np.tile(shares, len(pieces)), rule.sites.cells))
    points, weights, pieces = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(patches.labels[pieces], kind="stable")
    owners = patches.labels[pieces[order]]
    return CellPoints(points[order], weights[order], pieces[order], owners, _spans(owners, len(patches)))


def face_rule(problem: Problem, patches: Patches, singular: np.ndarray) -> FacePoints:
    """Points on the outside, between patches, across pairs, and on surfaces inside that have a condition."""
    mesh = problem.mesh
    given = [segment for segment in segments(problem) if segment.values or segment.fluxes]
    condition = np.full(len(mesh.facets), -1)
    for number, segment in enumerate(given):
        condition[segment.facets] = number
    sides, partners = mesh.facet_cells.copy(), np.arange(len(mesh.facets))
    for pair in problem.pairs:
        sides[pair.facets, 1], partners[pair.facets] = sides[pair.partners, 0], pair.partners
    owners = np.where(sides >= 0, patches.labels[sides], -1)
    listed = (owners[:, 0] != owners[:, 1]) | (condition >= 0) | (partners != np.arange(len(partners)))
    for pair in problem.pairs:
        listed[pair.partners] = False
    facets = np.flatnonzero(listed)
    counts = np.append(_sizes(patches), np.inf)[sides[facets]].min(axis=1)
    degrees = np.array(_FACE_DEGREES[mesh.dim])[np.searchsorted(_SIZES[mesh.dim], counts, "right")]
    varying = [_varies([*segment.values.values(), *segment.fluxes.values()]) for segment in given]
    degrees = np.maximum(degrees, LOAD_DEGREE * np.append(varying, 0).astype(int)[condition[facets]])
    for pair in (pair for pair in problem.contacts if _varies(pair.resistances.values())):
        degrees = np.maximum(degrees, LOAD_DEGREE * np.isin(facets, pair.facets))

    parts = []
    for rows, where, shares in _rules(mesh, mesh.facets[facets], degrees, singular):
        own = facets[rows].repeat(len(shares))
        rule = facet_points(mesh, own, np.tile(where, (len(rows), 1)))
        parts.append((rule.sites.points, rule.weights * np.tile(shares, len(rows)), rule.normals, own))
    points, weights, normals, own = map(np.concatenate, zip(*parts, strict=True))
    first = np.flatnonzero(owners[own, 1] >= 0)
    far, reversed_normals = points[first], -normals[first]
    for pair in problem.pairs:
        across = np.isin(own[first], pair.facets)
        far[across], reversed_normals[across] = pair.carry(far[across]), reversed_normals[across] @ pair.rotation.T
    twins = np.r_[np.arange(len(own)), first]
    twins[first] = len(own) + np.arange(len(first))
    side, patch = np.arange(len(twins)) >= len(own), np.r_[owners[own, 0], owners[own[first], 1]]
    own, paired = np.r_[own, partners[own[first]]], twins != np.arange(len(twins))
    # Only a patch that meets itself has to keep its two sides in runs of their own.
    run = np.where(paired, 2 * patch[twins] + (side & (patch == patch[twins])), 2 * len(patches) + (condition[own] < 0))
    order = np.lexsort((np.minimum(twins, np.arange(len(twins))), run, patch))
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    patch, run, own, paired = patch[order], run[order], own[order], paired[order]

    spans, runs = _spans(patch, len(patches)), [list[slice]() for _ in range(len(patches))]
    starts = np.flatnonzero(np.r_[True, (np.diff(patch) != 0) | (np.diff(run) != 0), True]).tolist()
    for start, stop in pairwise(starts):
        if paired[start]:
            runs[patch[start]].append(slice(start, stop))
    busy = np.bincount(patch, run <= 2 * len(patches), len(patches)).astype(int).tolist()
    return FacePoints(
        points=np.vstack([points, far])[order],
        weights=np.r_[weights, weights[first]][order],
        normals=np.vstack([normals, reversed_normals])[order],
        patches=patch,
        facets=own,
        twins=places[twins[order]],
        paired=paired,
        conditions=[(segment, np.flatnonzero(condition[own] == number)) for number, segment in enumerate(given)],
        pairs=[(pair, np.flatnonzero(np.isin(own, pair.facets))) for pair in problem.pairs],
        spans=spans,
        active=[slice(span.start, span.start + count) for span, count in zip(spans, busy, strict=True)],
        runs=runs,
    )


def _varies(loads: Iterable[Expr]) -> bool:
    """Whether a load depends on position, and so needs the rule that the first patches were made fine enough for."""
    return any(sympy.S(load).has(*map(symbol, AXES)) for load in loads)


def _sizes(patches: Patches) -> np.ndarray:
    """`(pieces,)` the number of pieces in each one's patch. A piece that fills much of its patch counts fewer."""
    measures, labels = patches.subdivision.mesh.measures, patches.labels
    return np.asarray(np.minimum(patches.counts[labels], _UNEVEN * np.bincount(labels, measures)[labels] / measures))


def _spans(owners: np.ndarray, count: int) -> list[slice]:
    starts = np.searchsorted(owners, np.arange(count + 1)).tolist()
    return list(map(slice, starts[:-1], starts[1:]))


def _rules(
    mesh: Mesh, simplices: np.ndarray, degrees: np.ndarray, singular: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Batches of rows of `simplices (n, k)`, each with its rule's barycentric points `(q, k)` and shares `(q,)`."""
    corners = simplices.shape[1]
    touching = singular[simplices] @ 2 ** np.arange(corners)
    kinds = np.where((touching > 0) & (touching < 2**corners - 1), -touching, degrees + 2 * (touching > 0))
    for kind in np.unique(kinds).tolist():
        rows = np.flatnonzero(kinds == kind)
        if kind < 0:
            where, shares = _graded(mesh.dim, corners, -kind)
        else:
            reference, shares = simplex_rule(corners - 1, kind)
            where = to_barycentric(reference)
        for batch in chunks(len(rows), 2**18 // len(shares)):
            yield rows[batch], where, shares


@cache
def _graded(dim: int, corners: int, touching: int) -> tuple[np.ndarray, np.ndarray]:
    """A rule on a simplex that crowds toward the vertices whose bits are set in `touching`.

    Every point lies between one of those vertices' simplex and one of the others', at a fraction t of the way.
    """
    power, radial, across = _GRADING[dim, corners]
    near = (touching >> np.arange(corners) & 1).astype(bool)
    (a, a_shares), (b, b_shares) = (simplex_rule(int(part.sum()) - 1, across) for part in (near, ~near))
    # The rule's own weight takes what is left of the measure's t^k dt beside a factor as singular as 1 / t.
    built_in = max(power * b.shape[1] - 1, 0)
    root, shares = roots_jacobi(radial, 0, built_in)
    root = (root + 1) / 2
    t = root**power
    shares = shares * root ** (power * (b.shape[1] + 1) - 1 - built_in) * (1 - t) ** a.shape[1]
    where = np.empty((len(t), len(a), len(b), corners))
    where[..., near] = (1 - t)[:, None, None, None] * to_barycentric(a)[:, None]
    where[..., ~near] = t[:, None, None, None] * to_barycentric(b)
    shares = (shares[:, None, None] * np.outer(a_shares, b_shares)).ravel()
    return where.reshape(-1, corners), shares / shares.sum()
