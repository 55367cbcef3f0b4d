"""The size of each unknown, estimated from the problem's data, so that any system of units trains alike."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from femsets.mesh import facet_quadrature
from femsets.physics import Problem, evaluate
from femsets.training.model.inputs import extremes
from femsets.training.scaling.coefficients import Coefficients
from femsets.training.scaling.modes import Modes, energy_operators
from femsets.training.scaling.resolution import Resolution
from femsets.training.testspace.functions import Space
from femsets.training.testspace.quadrature import Rule

_SWING = 0.25
"""The least spread, as a share of the most that the loads change the solution from the middle of their ranges."""
_SPREAD_OF_RANGE = 0.3
"""An unknown's spread over the range of its known values. A uniform distribution has 0.29."""
_FIRST_SPREAD = 1e-3
"""The spread to start from where all known values are equal, as a share of that value. Empirical."""
_ROUNDS = 4
"""How often the estimate is repeated where the problem is nonlinear or couples several groups. Empirical."""
_ESTIMATE_MODES = 16
"""The most modes for each unknown in that estimate. Empirical."""
_BUMPS_PER_CELL = 5
"""With no free vertex, the solution is taken to vary over a cell's size divided by this. Empirical."""
_LEAST_SPREAD = 1e-9
"""As a share of the level. A field that is constant to round-off still needs a scale."""
_MOST_ENERGY = 30
"""The cap on a group's energy, over that of a smooth field of the same variance. Empirical."""
_LEAST_ENERGY = 1e-12
"""Under this share of a smooth field's energy, the estimate is taken for round-off."""
_INSTANTS = 0.03, 0.23, 0.41, 0.67, 0.97
"""The times at which loads and boundary values are looked at, as shares of the duration. Empirical."""
_BOUNDARY_DEGREE = 3
"""The Gauss degree whose points sample the Dirichlet values. Empirical."""


@dataclass(frozen=True, eq=False)
class Scales:
    """The estimated size of the solution, and the test modes of each group of unknowns."""

    coefficients: Coefficients
    """Holds each unknown's level and spread."""
    modes: list[Modes]
    energies: np.ndarray
    """Per unknown, the energy that its group's solution roughly has. Dividing by it makes the loss relative."""


def find_scales(problem: Problem, space: Space, resolution: Resolution, rules: list[Rule], load: np.ndarray) -> Scales:
    """Estimate each unknown's level, spread and energy before training.

    It combines the range of the known values with the response K⁻¹r to the loads on a constant state. `rules` and
    `load` give the weak residual r, as `weak_rules` and `fixed_load` make them.
    """
    low, high = _known_ranges(problem)
    base, known = (low + high) / 2, np.zeros(len(low))
    for members in problem.unknown_groups.values():
        known[members] = _SPREAD_OF_RANGE * (high - low)[members].max()
    coefficients = Coefficients(
        problem, base, np.where(known > 0, known, np.where(base, _FIRST_SPREAD * np.abs(base), 1))
    )
    held = np.array([len(problem.fixed_facets(unknown)) + len(problem.open_facets) > 0 for unknown in problem.unknowns])

    # In a linear, steady problem K depends neither on the state nor on a duration.
    constant = energy_operators(coefficients, space, resolution) if problem.linear and not problem.transient else None
    for _ in range(1 if problem.linear and len(problem.unknown_groups) == 1 else _ROUNDS):
        operators = constant or energy_operators(coefficients, space, replace(resolution, time_scale=problem.end))
        groups, loads = [operator.modes(min(resolution.modes, _ESTIMATE_MODES)) for operator in operators], []
        # One unknown can be another's only load, so each group feels the others at a typical value.
        typical = coefficients.level + coefficients.spread / 2
        for modes in groups:
            own = [k in modes.members or name in problem.multipliers for k, name in enumerate(problem.unknowns)]
            state = np.where(own, base, typical)
            residuals = [[_residual(p, rules, space, state, t) for t in _times(problem)] for p in extremes(problem)]
            loads.append(-load - np.array(residuals))
        coefficients, energies = _estimate(coefficients, space, groups, loads, base, known)
        # Where nothing holds the level, moving the constant state to it is a step of Newton's method.
        base = np.where(held | problem.transient, base, coefficients.level)
    operators = constant or energy_operators(coefficients, space, resolution)
    return Scales(coefficients, [operator.modes(resolution.modes) for operator in operators], energies)


def _estimate(
    earlier: Coefficients,
    space: Space,
    groups: list[Modes],
    loads: list[np.ndarray],
    base: np.ndarray,
    known: np.ndarray,
) -> tuple[Coefficients, np.ndarray]:
    """One round of the estimate: the new levels and spreads, and the energies `(unknowns,)`.

    `base` is the constant state that the loads were found at, and `known` is the spread of each unknown's known values.
    `loads` has an array `(extremes, times, functions)` for each of `groups`.
    """
    problem, mesh = earlier.problem, earlier.problem.mesh
    shares = mesh.measures / mesh.measure
    # The energy of a smooth field of unit spread.
    unit = earlier.stiffness(earlier.length / 2, problem.end) @ mesh.measures
    level, spread, energies = base.copy(), np.ones(len(base)), np.ones(len(base))
    for modes, own in zip(groups, loads, strict=True):
        members, first = modes.members, modes.members[0]
        if problem.unknowns[first] in problem.multipliers:
            energies[members] = energies[groups[0].members[0]]
            spread[members] = np.sqrt(energies[first] / unit[first])
            continue
        amplitudes = _largest(modes, own[0])
        swing = _SWING * _largest(modes, np.concatenate(own - own[0]))
        response = np.zeros(space.starts[-1])
        response[modes.rows] = modes.vectors @ amplitudes
        fields = np.array([(space.bases[k] @ response[space.span(k)])[mesh.cells].mean(1) for k in members])
        level[members] += fields @ shares
        # In time the mean moves too, so it counts toward the spread.
        varying = fields if problem.transient else fields - (fields @ shares)[:, None]
        variance = (np.square(varying) @ shares).sum()
        if not len(modes.values):
            # Every vertex is held, so all the variation is inside the cells.
            sources = [earlier.per_cell([m.equations[k].source for m in problem.materials]) for k in members]
            variance = (
                np.square(sources / earlier.stiffness(mesh.sizes / _BUMPS_PER_CELL, problem.end)[members]) @ shares
            ).sum()
        elif variance + known[first] ** 2 < (swung := swing @ swing / mesh.measure):
            amplitudes, variance = swing, swung
        spread[members] = max(np.sqrt(variance + known[first] ** 2), _LEAST_SPREAD * np.abs(level[members]).max()) or 1
        # A uniform rise against a convective boundary stores energy that says nothing about the spread.
        loaded = min(modes.values @ amplitudes**2 or np.inf, _MOST_ENERGY * variance * unit[first])
        stored, smooth = loaded + known[first] ** 2 * unit[first], spread[first] ** 2 * unit[first]
        energies[members] = stored if stored > _LEAST_ENERGY * smooth else smooth
    return Coefficients(problem, level, spread), energies


def _largest(modes: Modes, loads: np.ndarray) -> np.ndarray:
    """The amplitudes of the largest response to any of `loads (n, functions)`."""
    return max(map(modes.amplitudes, loads), key=np.linalg.norm)


def _times(problem: Problem) -> np.ndarray:
    return problem.duration * np.array(_INSTANTS) if problem.transient else np.zeros(1)


def _known_ranges(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Each unknown's least and greatest Dirichlet, initial or measured value, or with none its `start` for both."""
    found: dict[str, list[np.ndarray]] = {unknown: [] for unknown in problem.unknowns}
    for condition in problem.conditions:
        if condition.values:
            points = facet_quadrature(problem.mesh, condition.facets, _BOUNDARY_DEGREE)
            for there, time in product(extremes(problem), _times(problem)):
                state = there.state(points.sites.points, time=time, normals=points.normals)
                for unknown, value in condition.values.items():
                    found[unknown] += evaluate([value], state)
    for there in extremes(problem) if problem.initial else ():
        state = there.state(problem.mesh.centroids)
        for unknown in found.keys() & problem.initial.keys():
            found[unknown] += evaluate([problem.initial[unknown]], state)
    for data in problem.data:
        for unknown in found.keys() & data.values.keys():
            if len(measured := data.values[unknown][~np.isnan(data.values[unknown])]):
                found[unknown].append(measured)
    known = [
        np.concatenate(values or [np.array([start])])
        for values, start in zip(found.values(), problem.start, strict=True)
    ]
    return np.array([values.min() for values in known]), np.array([values.max() for values in known])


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
