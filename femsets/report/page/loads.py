"""The supports and loads of a case: a line of the legend for each, and the marks that stand for it on the part."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from string import ascii_uppercase

import numpy as np
from scipy.spatial import KDTree
from sympy import Expr, S

from femsets.case import Case, OutputUnits
from femsets.mesh import facet_quadrature
from femsets.physics import Condition, Problem, evaluate, gradient, symbol
from femsets.report.page.legend import written
from femsets.report.totals import describe_total
from femsets.validation.totals import Total, load_totals

SHAPES = {
    "fixed": ("M0 0l11-6v12z", True),
    "sliding": ("M0 0l9-5v10zM12-6v12", False),
    "value": ("M0-3.5h7v7h-7z", True),
    "film": ("M0 0q2.7-6 5.3 0t5.3 0t5.3 0", None),
    "pair": ("M-2-6v12M2-6v12", None),
    "arrow": ("M0 0l8-3.5v7zM8 0h8", True),
    "inflow": ("M0 0l8-4v8zM8 0h8", False),
    "source": ("M-5 0a5 5 0 1 0 10 0a5 5 0 1 0-10 0M-3 0h6M0-3v6", False),
    "sink": ("M-5 0a5 5 0 1 0 10 0a5 5 0 1 0-10 0M-3 0h6", False),
}
"""Each mark's SVG path, with x pointing away from the part, and whether it is solid, hollow or (None) a line."""

_COOL = ("#0072b2", "#009e73", "#6a3d9a", "#2aa5c9", "#4d5d9c", "#5f8a1f")
_WARM = ("#d5400b", "#c2378a", "#c98a00", "#8c564b", "#9e1428")
_LOADS = ("arrow", "inflow", "source", "sink")
_CANDIDATES = 3000  # facets or cells among which a group's marks are placed
_FEWEST, _MOST, _SPACING = 5, 48, 0.1  # marks on a group, and their distance as a share of the part's size
_FAINT = 0.05  # of a load's greatest intensity, below which it has no arrow
_TIMES = 9  # at which a given motion is tried, to draw it at its largest


@dataclass(frozen=True, eq=False)
class Marks:
    """One of the `SHAPES` at points (n, d) with outward `normals` (n, d), which are zero inside the part.

    `along` (n, d) is an arrow's direction, with a length of at most 1, or the side on which another shape stands.
    """

    shape: str
    points: np.ndarray
    normals: np.ndarray
    along: np.ndarray


@dataclass(frozen=True, eq=False)
class Applied:
    """A support or a load. `tag` is its letter in the picture, and `boundaries` names the groups in its colour."""

    tag: str
    colour: str
    place: str
    boundaries: tuple[str, ...]
    kind: str
    given: str
    totals: list[str]
    marks: list[Marks]


def supports_and_loads(case: Case, units: OutputUnits) -> list[Applied]:
    """Those on boundaries, then in regions, then at points. Supports have cool colours, and loads warm ones."""
    problem, totals, found, used = case.problem, load_totals(case), list[Applied](), Counter[bool]()

    def add(place: str, given: str, parts: Sequence[tuple[str, Marks]], *boundaries: str) -> None:
        loaded = any(marks.shape in _LOADS for _, marks in parts)
        colours = _WARM if loaded else _COOL
        colour, tag = colours[used[loaded] % len(colours)], ascii_uppercase[len(found) : len(found) + 1]
        used[loaded] += 1
        described = (describe_total(problem, total, units) for total in at(place))
        sums = ["; ".join([f"{name} {size}", *notes]) for name, size, notes in described]
        kind = ", ".join(dict.fromkeys(word for word, _ in parts))
        found.append(Applied(tag, colour, place, boundaries, kind, given, sums, [marks for _, marks in parts]))

    def at(place: str) -> list[Total]:
        return [total for total in totals if total.place == place]

    for condition in problem.conditions:
        place = f"boundary {condition.name}"
        add(place, condition.description, list(_on_boundary(problem, condition, at(place))), condition.name)
    for pair in problem.periodic:
        others = [name for name, facets in case.mesh.boundaries.items() if set(facets) == set(pair.partners)][:1]
        marks = _standing(problem, "pair", *_samples(problem, pair.sides))
        add(f"boundary {pair.name}", f"periodic with {''.join(others)}", [("periodic", marks)], pair.name, *others)
    for material in problem.materials:
        place = material.name if material.name in ("all cells", "other cells") else f"region {material.name}"
        points = case.mesh.centroids[_some(material.cells)]
        if at(place):
            points = points[_spread(points, np.inf)]
            add(place, "see Materials", [_inside(total, points, "body force", "source") for total in at(place)])
    for point in problem.point_loads:
        place, table = f"point {point.name}", case.document["point"][point.name]
        parts = [_inside(total, np.array([point.at]), "point force", "point source") for total in at(place)]
        add(place, written({key: item for key, item in table.items() if item is not None}), parts)
    return found


def _on_boundary(problem: Problem, condition: Condition, totals: Sequence[Total]) -> Iterator[tuple[str, Marks]]:
    """What a condition does to each group of unknowns: a word for it, and its marks."""
    points, normals = _samples(problem, condition.facets)
    state = [each for name in problem.unknowns for each in (symbol(name), *gradient(name, problem.mesh.dim))]
    peaks = [total.time for total in totals if total.time is not None]
    times = peaks or np.linspace(problem.duration, 0, _TIMES if problem.transient else 1).tolist()

    def largest(terms: Sequence[Expr]) -> np.ndarray:
        tried = [evaluate(list(terms), problem.state(points, time=time, normals=normals)) for time in times]
        return max((np.nan_to_num(np.array(each).T, posinf=0, neginf=0) for each in tried), key=lambda a: abs(a).sum())

    if any(pair.name == condition.name for pair in problem.contacts):
        yield "contact", _standing(problem, "pair", points, normals)
    for group, members in problem.unknown_groups.items():
        names, vector = [problem.unknowns[k] for k in members], group in problem.vectors
        held = [k for k, name in enumerate(names) if name in condition.values]
        split = [S(condition.fluxes.get(name, 0)).as_independent(*state, as_Add=True) for name in names]
        if held and not vector:
            yield f"given {group}", _standing(problem, "value", points, normals)
        elif held:
            motion = largest([condition.values.get(name, S.Zero) for name in names])
            if motion.any():
                yield f"given {group}", _arrows(problem, "arrow", points, normals, motion)
            elif len(held) == len(names):
                yield "fixed" if group == "displacement" else "wall", _standing(problem, "fixed", points, normals)
            else:
                for k in held:
                    yield f"held in {names[k][-1]}", _standing(problem, "sliding", points, normals, axis=k)
        if any(rest != 0 for _, rest in split):
            if group == "displacement":
                word = "roller" if "displacement_normal" in condition.description else "elastic support"
                yield word, _standing(problem, "sliding", points, normals)
            elif not vector:
                yield "film" if group == "temperature" else "exchange", _standing(problem, "film", points, normals)
        load = largest([given / problem.turn for given, _ in split])
        if load.any() and vector:
            yield "load", _arrows(problem, "arrow", points, normals, load)
        elif load.any():
            word = "heat flux" if group == "temperature" else "flux"
            yield word, _arrows(problem, "inflow", points, normals, -load[:, :1] * normals)


def _inside(total: Total, points: np.ndarray, force: str, source: str) -> tuple[str, Marks]:
    """A load in a region or at a point. Arrows give the direction of its total, so one that cancels has none."""
    nothing, size = np.zeros_like(points), float(np.linalg.norm(total.net))
    if total.kind != "force":
        return source, Marks("source" if total.net[0] >= 0 else "sink", points, nothing, nothing)
    count = len(points) if size > _FAINT * total.gross else 0
    return force, Marks("arrow", points[:count], nothing[:count], nothing[:count] + total.net / (size or 1))


def _standing(problem: Problem, shape: str, points: np.ndarray, normals: np.ndarray, axis: int | None = None) -> Marks:
    """Marks that stand on a face: along its normal, or along an axis."""
    chosen = _spread(points, _SPACING * problem.mesh.extent)
    along = normals = normals[chosen]
    if axis is not None:
        along = np.where(normals[:, axis, None] < -_FAINT, -1, 1) * np.eye(problem.mesh.dim)[axis]
    return Marks(shape, points[chosen], normals, along)


def _arrows(problem: Problem, shape: str, points: np.ndarray, normals: np.ndarray, vectors: np.ndarray) -> Marks:
    sizes = np.linalg.norm(vectors, axis=1)
    strong = np.flatnonzero(sizes >= _FAINT * sizes.max())
    chosen = strong[_spread(points[strong], _SPACING * problem.mesh.extent)]
    return Marks(shape, points[chosen], normals[chosen], vectors[chosen] / sizes.max())


def _samples(problem: Problem, facets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points (n, d) all over some facets, and their normals (n, d)."""
    rule = facet_quadrature(problem.mesh, _some(facets), 4)
    assert rule.normals is not None
    return rule.sites.points, rule.normals


def _some(members: np.ndarray) -> np.ndarray:
    return members[:: len(members) // _CANDIDATES + 1]


def _spread(points: np.ndarray, spacing: float) -> np.ndarray:
    """The rows of some points (n, d) that lie about `spacing` apart, by farthest-point sampling from the middle."""
    chosen = [_middle(points)]
    gaps = np.linalg.norm(points - points[chosen[0]], axis=1)
    while len(chosen) < _MOST and gaps.max() > (spacing if len(chosen) >= _FEWEST else 0):
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(points - points[chosen[-1]], axis=1))
    # Those lie on the rim, where a mark could be the neighbour's, so each moves to the middle of the points nearest it.
    owners = KDTree(points[chosen]).query(points)[1]
    shares = [np.flatnonzero(owners == number) for number in range(len(chosen))]
    return np.array([rows[_middle(points[rows])] for rows in shares])


def _middle(points: np.ndarray) -> int:
    return int(np.linalg.norm(points - points.mean(axis=0), axis=1).argmin())
