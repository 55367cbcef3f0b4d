"""Thermal layers: from a wall whose value jumps at t = 0, a front erfc(distance / 2√(αt)) spreads."""

from collections.abc import Iterator

import numpy as np

from femsets.mesh import Mesh, Quadrature, facet_quadrature
from femsets.mesh.chains import chains
from femsets.physics import evaluate
from femsets.training.features.quadrics import lifted, quadric, values
from femsets.training.model.inputs import extremes
from femsets.training.scaling.coefficients import Coefficients

_WALL_DEGREE = 4
"""The Gauss degree whose points a wall's quadric is fitted to. Empirical."""
_SLACK = 0.1
"""How far a wall may stray from its quadric, in cell sizes. Empirical."""
_LEAST_JUMP = 1e-3
"""The least jump at t = 0 that gets a layer, as a share of the unknown's spread. Empirical."""
_CREASE = np.radians(40)
"""Facets whose normals differ by more than this belong to different walls. Empirical."""
_RANK_CUTOFF = 1e-9
"""Relative singular values under this are dropped from the fit: a flat wall has no extent along its normal."""


def find_fronts(coefficients: Coefficients, centre: np.ndarray, half: float, limit: int) -> list[np.ndarray]:
    """Up to `limit` quadrics in (x − centre) / half: each is the distance from one wall, over 2√(α · end).

    A wall counts if a plane, circle, cylinder or sphere fits it and has the whole mesh on one side.
    """
    problem, mesh = coefficients.problem, coefficients.problem.mesh
    found = []
    for index, facets in _sudden(coefficients):
        diffusion = coefficients.by_order(index, index)[2]
        rate = coefficients.per_cell([material.equations[index].rate for material in problem.materials])
        for wall in _smooth_pieces(mesh, facets):
            points = facet_quadrature(mesh, wall, _WALL_DEGREE)
            cells, distance = points.sites.cells, _distance(points, centre, half)
            slack = _SLACK * mesh.sizes[cells].mean() / half
            fits = np.abs(values(distance, (points.sites.points - centre) / half)).max() < slack
            clear = values(distance, (mesh.centroids - centre) / half).min() > -slack
            if fits and clear and diffusion[cells].all() and rate[cells].all():
                depth = 2 * np.sqrt(np.mean(diffusion[cells] / rate[cells]) * problem.duration)
                found.append((points.weights.sum(), distance * half / depth))
    return [distance for _, distance in sorted(found, key=lambda entry: -entry[0])[:limit]]


def _sudden(coefficients: Coefficients) -> Iterator[tuple[int, np.ndarray]]:
    """Each unknown's index, and the facets on which its Dirichlet value at t = 0 is not its initial one."""
    problem = coefficients.problem
    for index, unknown in enumerate(problem.unknowns):
        found = []
        for condition in problem.conditions:
            if unknown in condition.values and unknown in problem.initial:
                points = facet_quadrature(problem.mesh, condition.facets, 1)
                states = (there.state(points.sites.points, normals=points.normals) for there in extremes(problem))
                jumps = [evaluate([condition.values[unknown] - problem.initial[unknown]], state) for state in states]
                if np.abs(jumps).max() > _LEAST_JUMP * coefficients.spread[index]:
                    found.append(condition.facets)
        if found:
            yield index, np.concatenate(found)


def _smooth_pieces(mesh: Mesh, facets: np.ndarray) -> list[np.ndarray]:
    normals = np.asarray(facet_quadrature(mesh, facets, 1).normals)
    found = chains(mesh.facets[facets], lambda a, b: (normals[a] * normals[b]).sum(1) > np.cos(_CREASE))
    return [facets[chain] for chain in found]


def _distance(points: Quadrature, centre: np.ndarray, half: float) -> np.ndarray:
    """The quadric that is closest to zero on the wall, with a slope closest to the inward normal."""
    scaled = (points.sites.points - centre) / half
    origin = scaled.mean(0)
    slopes = np.linalg.lstsq(lifted(scaled - origin), -np.asarray(points.normals), rcond=_RANK_CUTOFF)[0]
    shape = quadric(origin, (slopes[:-1] + slopes[:-1].T) / 4, slopes[-1], 0)
    shape[-1, -1] -= values(shape, scaled).mean()
    return shape
