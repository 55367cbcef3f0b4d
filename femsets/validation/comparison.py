"""L2 differences between the network, the FEM reference and an exact solution, overall and per cell.

In a time-dependent problem every integral is over time too.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from sympy import Expr

from femsets.fem.magnitudes import NEGLIGIBLE, denominator, fallback_sizes
from femsets.mesh import Quadrature, cell_points, cell_quadrature, simplex_rule
from femsets.mesh.simplex import chunks
from femsets.physics import Field, Measurements, Problem, evaluate
from femsets.validation.scattered import truth_errors

CHUNK = 30_000  # points at a time
QUADRATURE_DEGREE = {1: 8, 2: 8, 3: 5}
MOST_POINTS = 2_000_000  # in space and time; a mesh that would take more gets a lower degree
ROUGH_POINTS = 30_000  # likewise, where two digits are enough
SPACE_TIME_POINTS = 300_000
INSTANTS = (12, 160)  # the fewest and the most
PAIRS = (("network", "fem"), ("network", "exact"), ("fem", "exact"))

Key = tuple[str, str]  # (source, field name), where the source is "network", "fem" or "exact"


@dataclass(frozen=True)
class Comparison:
    """Errors by group and by component, None where one side is missing, and each group's errors (nc,) per cell.

    `relative_to_spread` and `cell_errors` measure the network against FEM. `not_finite` names the sources ("network",
    "fem", "exact") that gave NaN or infinity. `in_time` has for each group the rule's instants, and the share of the
    squared difference between the network and FEM that falls to each. `norms` has the RMS of each group in FEM.
    """

    errors: dict[str, dict[str, float | None]]
    cell_errors: dict[str, np.ndarray]
    not_finite: frozenset[str] = frozenset()
    in_time: dict[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)
    norms: dict[str, float] = field(default_factory=dict)


@dataclass
class _Integrals:
    """Sums over the quadrature points seen so far."""

    instants: int
    cell_measures: list[np.ndarray] = field(default_factory=list)
    # Per chunk, a field's weight, mean, variance and mean squared rounding scale. Pooling variances loses no digits.
    moments: dict[Key, list[tuple[float, float, float, float]]] = field(default_factory=dict)
    # ∫ (first − second)² per cell, by (first source, second source, field name).
    differences: dict[tuple[str, str, str], list[np.ndarray]] = field(default_factory=dict)
    # Each field's ∫ (network − FEM)², by instant.
    by_instant: dict[str, np.ndarray] = field(default_factory=dict)

    def add(self, weights: np.ndarray, columns: Mapping[Key, np.ndarray], scales: Mapping[str, np.ndarray]) -> None:
        """Take in weights (cells, q), and each field's values and rounding scale (cells·q,)."""
        self.cell_measures.append(weights.sum(axis=1))
        total = weights.sum()
        shares = weights.ravel() / total
        for (source, name), column in columns.items():
            mean = shares @ column
            moments = (total, mean, shares @ (column - mean) ** 2, shares @ scales[name] ** 2)
            self.moments.setdefault((source, name), []).append(moments)
            for first, second in PAIRS:
                if first == source and (second, name) in columns:
                    squares = (column - columns[second, name]).reshape(weights.shape) ** 2
                    self.differences.setdefault((first, second, name), []).append((weights * squares).sum(axis=1))
                    if second == "fem":
                        totals = (weights * squares).reshape(-1, self.instants).sum(axis=0)
                        self.by_instant[name] = self.by_instant.get(name, 0) + totals

    def denominators(self, source: str, names: Sequence[str]) -> tuple[float, float]:
        """The RMS and the spread of a group's fields together, each replaced where it is only rounding."""
        squares = np.zeros(3)
        for name in names:
            weights, means, variances, scales = np.array(self.moments[source, name]).T
            deviations = means - np.average(means, weights=weights)
            squares += np.average([variances + means**2, variances + deviations**2, scales], axis=1, weights=weights)
        norm, spread, scale = np.sqrt(squares).tolist()
        if norm <= NEGLIGIBLE * scale:
            return scale or 1.0, scale or 1.0
        return norm, norm if spread <= NEGLIGIBLE * scale else denominator(spread, norm)


def compare(
    problem: Problem,
    network: Field | None,
    fem: Field | None,
    exact: Mapping[str, Expr] | None = None,
    truth: Measurements | None = None,
    rough: bool = False,
) -> Comparison:
    """Compare whichever solutions there are. `exact` may give any of the fields; a group's errors against it cover
    the components that it gives. A floating unknown is compared with `exact` less its mean.
    `truth` gives other fields' exact values at scattered points. A `rough` comparison takes fewer points."""
    solvers = {name: solver for name, solver in (("network", network), ("fem", fem)) if solver is not None}
    exact, instants = exact or {}, len(_time_rule(problem)[0])
    means = {name: _means(problem, exact[name], instants) for name in problem.floating if name in exact}
    integrals, not_finite = _Integrals(instants), set()
    errors: dict[str, dict[str, float | None]] = {}
    cell_errors, in_time, norms = {}, {}, {}
    with np.errstate(all="ignore"):  # NaN is reported in the result
        for quadrature, times in _quadratures(problem, rough) if solvers else ():
            columns, scales = _columns(problem, quadrature, times, solvers, exact)
            for name, mean in means.items():
                columns["exact", name] = (columns["exact", name].reshape(-1, instants) - mean).ravel()
            not_finite |= {source for (source, _), column in columns.items() if not np.isfinite(column).all()}
            integrals.add(quadrature.weights.reshape(-1, quadrature.per_entity), columns, scales)

        fallbacks = fallback_sizes(problem, [*solvers.values()][-1]) if solvers else {}
        for group, names in problem.groups.items():
            keys = ("network_vs_fem", "relative_to_spread", "network_vs_exact", "fem_vs_exact")
            errors |= {name: dict.fromkeys(keys) for name in (group, *names)}
            for first, second in PAIRS:
                known = [name for name in names if (first, second, name) in integrals.differences]
                if not known:
                    continue
                measures = np.concatenate(integrals.cell_measures)
                squares = {name: np.concatenate(integrals.differences[first, second, name]) for name in known}
                squares[group] = np.sum(list(squares.values()), axis=0)
                norm, spread = (fallbacks[group],) * 2 if group in fallbacks else integrals.denominators(second, known)
                decides = second == "fem"
                for name, square in squares.items():
                    difference = float(np.sqrt(square.sum() / measures.sum()))
                    errors[name][f"{first}_vs_{second}"] = difference / norm
                    if decides:
                        errors[name]["relative_to_spread"] = difference / spread
                if decides:
                    norms[group] = norm
                    cell_errors[group] = np.sqrt(squares[group] / measures) / spread
                    totals = np.sum([integrals.by_instant[name] for name in known], axis=0)
                    in_time[group] = _time_rule(problem)[0], totals / totals.sum()
        for source, solver in solvers.items():
            for name, error in truth_errors(problem, solver, truth).items() if truth else ():
                errors[name][f"{source}_vs_exact"] = error
    return Comparison(errors, cell_errors, frozenset(not_finite), in_time, norms)


def _means(problem: Problem, expression: Expr, instants: int) -> np.ndarray:
    """An expression's mean over the domain (instants,) at each of the rule's times."""
    total = np.zeros(instants)
    for rule, times in _quadratures(problem):
        values = evaluate([expression], problem.state(rule.sites.points, time=times))[0]
        total += (rule.weights * values).reshape(-1, instants).sum(axis=0)
    return total / (problem.mesh.measure * _time_rule(problem)[1])


def _degree(problem: Problem, rough: bool = False) -> int:
    """The highest degree that the mesh can afford, or 0 if that is under 2.

    A mesh so fine resolves both solutions, so their difference is nearly a polynomial of low degree in each cell.
    """
    mesh = problem.mesh
    each = (ROUGH_POINTS if rough else MOST_POINTS) / len(mesh.cells) / (INSTANTS[0] if problem.transient else 1)
    degrees = range(QUADRATURE_DEGREE[mesh.dim], 1, -1)
    return next((degree for degree in degrees if len(simplex_rule(mesh.dim, degree)[1]) <= each), 0)


def _time_rule(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Times and weights that sum to 1. Gauss points crowd towards t = 0, where a solution often changes fastest."""
    if not problem.transient:
        return np.zeros(1), np.ones(1)
    mesh = problem.mesh
    points = len(mesh.cells) * len(simplex_rule(mesh.dim, _degree(problem))[1])
    nodes, weights = np.polynomial.legendre.leggauss(int(np.clip(SPACE_TIME_POINTS // points, *INSTANTS)))
    return problem.duration * (nodes + 1) / 2, weights / 2


def _quadratures(problem: Problem, rough: bool = False) -> Iterator[tuple[Quadrature, np.ndarray | None]]:
    """Rules on chunks of cells. In time, each point is repeated for every instant, and has its time (n,) beside it."""
    mesh, (times, shares) = problem.mesh, _time_rule(problem)
    cells, degree, rng = np.arange(len(mesh.cells)), _degree(problem, rough), np.random.default_rng(0)
    for rows in chunks(len(cells), CHUNK // (len(times) * len(simplex_rule(mesh.dim, degree)[1])) + 1):
        if degree:
            rule = cell_quadrature(mesh, degree, cells[rows])
        else:
            # One random point in each cell has no bias. The centroid would miss an error that is odd about it.
            rule = cell_points(mesh, cells[rows], rng.dirichlet(np.ones(mesh.dim + 1), len(cells[rows]))[:, 1:])
        count = len(rule.weights)
        sites, weights = rule.sites[np.repeat(np.arange(count), len(times))], np.outer(rule.weights, shares).ravel()
        rule = replace(rule, sites=sites, weights=weights, per_entity=rule.per_entity * len(times))
        yield rule, np.tile(times, count) if problem.transient else None


def _columns(
    problem: Problem,
    quadrature: Quadrature,
    times: np.ndarray | None,
    solvers: Mapping[str, Field],
    exact: Mapping[str, Expr],
) -> tuple[dict[Key, np.ndarray], dict[str, np.ndarray]]:
    """Each source's fields (n,), and the scale (n,) against which each field's rounding is judged.

    The heat flux of a uniform temperature is pure rounding. Its scale is the flux that the temperature would drive
    if it changed by its own size across the domain.
    """
    sites = quadrature.sites
    given = evaluate(list(exact.values()), problem.state(sites.points, time=times))
    columns = {("exact", name): column for name, column in zip(exact, given, strict=True)}
    for source, solver in solvers.items():
        values, gradients = solver(sites, times)
        fields = problem.fields(sites, values, gradients, times)
        columns |= {(source, name): column for name, column in fields.items()}
    # The last solver is FEM when there is one.
    steeper = gradients + np.abs(values)[..., None] / problem.mesh.extent
    moved = problem.fields(sites, values, steeper, times)
    return columns, {name: np.nan_to_num(moved[name] - fields[name], posinf=0, neginf=0) for name in fields}
