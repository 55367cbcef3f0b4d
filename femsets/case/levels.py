"""What fixes the level of each unknown: that something does, and roughly where."""

from contextlib import suppress
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq
from sympy import Expr, Symbol

from femsets.errors import InputError
from femsets.mesh import facet_points
from femsets.physics import AXES, Problem, evaluate, facet_centres, gradient, symbol, values_at


def floating_unknowns(problem: Problem, advice: str) -> tuple[str, ...]:
    """The multipliers to which a constant could be added. Refuses any other unknown of which that is true on some
    connected piece of the mesh, and a multiplier too when there are several pieces."""
    floating = []
    for unknown in problem.unknowns:
        loose = np.setdiff1d(problem.pieces, problem.pieces[_holding_cells(problem, unknown)])
        if len(loose) and unknown in problem.multipliers and not problem.pieces.any():
            floating.append(unknown)
        elif len(loose):
            fix = (
                "Open that piece to the outside, or solve it on its own." if unknown in problem.multipliers else advice
            )
            place = problem.place(loose[0])
            raise InputError(f"boundary: nothing fixes '{unknown}' on {place}, so there is no unique solution. {fix}")
    return tuple(floating)


def _holding_cells(problem: Problem, unknown: str) -> np.ndarray:
    """A mask (nc,) of the cells in which adding a constant to the unknown would break an equation or a condition."""
    mesh, level = problem.mesh, symbol(unknown)
    held = np.zeros(len(mesh.cells), dtype=bool)
    for pair in problem.periodic if problem.turns(unknown) else ():
        held[mesh.facet_cells[pair.facets, 0]] |= pair.turned
    for condition in problem.conditions:
        cells = mesh.facet_cells[condition.facets, 0]
        held[cells] |= unknown in condition.values or (condition.open and unknown not in problem.multipliers)
        for flux in condition.fluxes.values():
            held[cells[_responds(problem, flux, level, facet_centres(mesh, condition.facets))]] = True
    for material in problem.materials:
        # The initial value fixes the level wherever the unknown has inertia.
        held[material.cells] |= problem.transient and material.equations[problem.unknowns.index(unknown)].order > 0
        for other, equation in zip(problem.unknowns, material.equations, strict=True):
            if other != unknown and _stands_alone(problem, unknown):
                continue
            in_flux = other != unknown and any(part.has(level) for part in equation.flux)
            held[material.cells] |= _responds(problem, equation.source, level, mesh.centroids[material.cells])
            held |= any(term.integrand.has(level) for term in equation.integrals)
            if in_flux and unknown not in problem.multipliers:
                held[material.cells] = True
            elif in_flux:
                # A constant in a flux has no divergence, so it shows only where flux·n is given.
                unloaded = np.r_[problem.fixed_facets(other), problem.periodic_facets, problem.open_facets]
                facets = np.setdiff1d(mesh.exterior, unloaded)
                rule = facet_points(mesh, facets, np.full((len(facets), mesh.dim), 1 / mesh.dim))
                crossing = np.abs(np.asarray(rule.normals)[:, [part.has(level) for part in equation.flux]]) > 1e-8
                held[np.intersect1d(rule.sites.cells[crossing.any(axis=1)], material.cells)] = True
    return held


def _stands_alone(problem: Problem, unknown: str) -> bool:
    """Whether an unknown's own equation and conditions have no other in them, so that no other can fix its level."""
    equations = [material.equations[problem.unknowns.index(unknown)] for material in problem.materials]
    terms = [term for equation in equations for term in (*equation.flux, *equation.loads)]
    terms += [c.fluxes[unknown] for c in problem.conditions if unknown in c.fluxes]
    others = [name for name in problem.unknowns if name != unknown]
    symbols = [each for name in others for each in (symbol(name), *gradient(name, problem.mesh.dim))]
    return not any(term.has(*symbols) for term in terms)


def _responds(problem: Problem, load: Expr, level: Symbol, points: np.ndarray) -> np.ndarray:
    """(n,) whether a load may change with `level` at each point. It does not where its coefficient is zero."""
    known = set(map(symbol, (*AXES, *problem.parameters)))
    if load.has(level) and (slope := load.diff(level)) != 0 and slope.free_symbols <= known:
        return np.asarray(values_at(slope, points, problem.parameters) != 0)
    return np.full(len(points), load.has(level))


def starting_values(problem: Problem) -> tuple[float, ...]:
    """A plausible constant per unknown: the mean of its initial, given or measured values, or where loads balance."""
    mesh, parameters, start = problem.mesh, problem.parameters, []
    for index, unknown in enumerate(problem.unknowns):
        if unknown in problem.initial:
            values = values_at(problem.initial[unknown], mesh.centroids, parameters)
            start.append(float(np.average(values, weights=mesh.measures)))
        elif fixed := [condition for condition in problem.conditions if unknown in condition.values]:
            values = np.concatenate(
                [values_at(c.values[unknown], facet_centres(mesh, c.facets), parameters) for c in fixed]
            )
            weights = np.concatenate([mesh.facet_measures[c.facets] for c in fixed])
            start.append(float(np.average(values, weights=weights)))
        elif unknown in problem.multipliers:
            start.append(0.0)
        elif measured := [data.values[unknown] for data in problem.data if unknown in data.values]:
            start.append(float(np.nanmean(np.concatenate(measured))))
        else:
            start.append(_balance(problem, index))
    return tuple(start)


def _balance(problem: Problem, index: int) -> float:
    """The uniform value at which sources and boundary fluxes sum to zero, positive if possible; 0 if there is none."""
    mesh, unknown = problem.mesh, problem.unknowns[index]
    loads: list[tuple[Expr, np.ndarray, np.ndarray, np.ndarray | None]] = [
        (m.equations[index].source, mesh.centroids[m.cells], mesh.measures[m.cells], None) for m in problem.materials
    ]
    for c in (c for c in problem.conditions if unknown in c.fluxes):
        centres = facet_points(mesh, c.facets, np.full((len(c.facets), mesh.dim), 1 / mesh.dim))
        loads.append((c.fluxes[unknown], centres.sites.points, mesh.facet_measures[c.facets], centres.normals))

    def inflow(level: float) -> float:
        uniform = np.eye(len(problem.unknowns))[index] * level, np.zeros((len(problem.unknowns), mesh.dim))
        return float(sum(w @ evaluate([load], problem.state(at, *uniform, normals=n))[0] for load, at, w, n in loads))

    decades = np.concatenate([[0.0], np.logspace(-12, 12, 25)])
    with np.errstate(all="ignore"):
        for levels in (decades, -decades):
            for low, high in pairwise(levels):
                # brentq raises unless the sign changes within the bracket.
                with suppress(ValueError):
                    return float(brentq(inflow, low, high, xtol=1e-24, rtol=1e-10, disp=False))
    return 0.0
