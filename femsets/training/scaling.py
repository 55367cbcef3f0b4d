"""The size of each unknown, estimated from the problem's data, so that any system of units trains alike."""

from dataclasses import dataclass

import numpy as np

from femsets.mesh import cell_quadrature, facet_quadrature
from femsets.physics import Problem, evaluate
from femsets.training.coefficients import Coefficients
from femsets.training.modes import Modes, find_modes, unknown_groups
from femsets.training.quadrature import Rule
from femsets.training.testspace import Space, hats


@dataclass(frozen=True, eq=False)
class Scales:
    coefficients: Coefficients
    """Holds each unknown's level and spread."""
    modes: list[Modes]
    energies: np.ndarray
    """Per unknown, the energy that its group's solution roughly has. Dividing by it makes the loss relative."""


def find_scales(problem: Problem, space: Space, rules: list[Rule], load: np.ndarray, count: int) -> Scales:
    """Combine the range of the given values with the response K⁻¹r to the loads on a constant state."""
    low, high = _given_ranges(problem)
    level, spread = (low + high) / 2, np.ones(len(low))
    for members in unknown_groups(problem):
        spread[members] = 0.3 * (high - low)[members].max() or 1e-3 * np.abs(level[members]).max() or 1
    centroids = cell_quadrature(problem.mesh, 1)
    means, shares = hats(problem.mesh, centroids.sites), centroids.weights / centroids.weights.sum()
    energies = np.ones(len(low))
    base = level.copy()
    for remaining in range(0 if problem.linear else 3, -1, -1):
        coefficients = Coefficients(problem, level.copy(), spread.copy())
        groups = find_modes(coefficients, space, count // 4 if remaining else count)
        smooth = coefficients.stiffness(coefficients.length / 2, problem.end) @ problem.mesh.measures
        loads = [-load - _residual(problem, rules, space, base, time) for time in _times(problem)]
        for modes in groups:
            members = modes.members
            if problem.unknowns[members[0]] in problem.multipliers:
                energies[members] = energies[groups[0].members[0]]
                spread[members] = np.sqrt(energies[members] / smooth[members])
                continue
            amplitudes = max((modes.amplitudes(load) for load in loads), key=np.linalg.norm)
            response = np.zeros(space.starts[-1])
            response[modes.rows] = modes.vectors @ amplitudes
            fields = np.array([means @ (space.bases[k] @ response[slice(*space.starts[k : k + 2])]) for k in members])
            shift = fields @ shares
            variation = np.sqrt((np.square(fields - shift[:, None]) @ shares).sum())
            given = 0.3 * (high - low)[members].max()
            if problem.end:
                variation = np.hypot(variation, np.linalg.norm(shift))
            # A field that is constant to round-off still needs a scale.
            floor = 1e-9 * np.abs(base[members] + shift).max()
            spread[members] = max(np.hypot(variation, given), floor) or 1
            level[members] = base[members] + shift
            stored = min(modes.values @ amplitudes**2, variation**2 * 30 * smooth[members].mean())
            energies[members] = stored + given**2 * smooth[members].mean()
            if not energies[members[0]] > 0:
                energies[members] = spread[members] ** 2 * smooth[members].mean()
            if not problem.end and not any(problem.unknowns[members[0]] in c.values for c in problem.conditions):
                base[members] = level[members]
    return Scales(Coefficients(problem, level, spread), groups, energies)


def _times(problem: Problem) -> np.ndarray:
    return problem.end * np.array([0.03, 0.23, 0.41, 0.67, 0.97]) if problem.end else np.zeros(1)


def _given_ranges(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The least and greatest value given for each unknown, or twice its `start` where none is."""
    found: dict[str, list[np.ndarray]] = {unknown: [] for unknown in problem.unknowns}
    for condition in problem.conditions:
        if condition.values:
            points = facet_quadrature(problem.mesh, condition.facets, 3)
            for time in _times(problem):
                state = problem.state(points.sites.points, time=time, normals=points.normals)
                for unknown, value in condition.values.items():
                    found[unknown] += evaluate([value], state)
    if problem.initial:
        state = problem.state(problem.mesh.centroids)
        for unknown in found.keys() & problem.initial.keys():
            found[unknown] += evaluate([problem.initial[unknown]], state)
    given = [np.concatenate(values or [[start]]) for values, start in zip(found.values(), problem.start, strict=True)]
    return np.array([values.min() for values in given]), np.array([values.max() for values in given])


def _residual(problem: Problem, rules: list[Rule], space: Space, level: np.ndarray, time: float) -> np.ndarray:
    """The weak residual of the constant state `level`, less its fixed load."""
    total = np.zeros(space.starts[-1])
    for rule in rules:
        state = dict.fromkeys(rule.formulas.channels, 0.0)
        state |= problem.state(rule.sites.points, level, time=time, normals=rule.normals)
        with np.errstate(all="ignore"):
            integrands = evaluate(rule.formulas.expressions, state)
        for matrix, integrand in zip(rule.matrices, integrands, strict=True):
            total += matrix @ np.where(np.isfinite(integrand), integrand, 0)
    return total
