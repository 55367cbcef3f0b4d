"""What a contact's resistance is large or small against."""

import numpy as np

from femsets.physics.evaluation import evaluate
from femsets.physics.problem import Problem
from femsets.physics.symbols import gradient


def wall_resistance(problem: Problem, facets: np.ndarray, unknown: str) -> float:
    """The resistance of a wall of the part's typical thickness, made of the best conductor at some outer facets."""
    mesh, row = problem.mesh, problem.unknowns.index(unknown)
    cells, best = mesh.facet_cells[facets, 0], 0.0
    for number in np.unique(problem.material_of[cells]):
        parts = zip(problem.materials[number].equations[row].flux, gradient(unknown, mesh.dim), strict=True)
        conductivities = [flux.diff(slope) / problem.turn for flux, slope in parts]
        points = mesh.centroids[cells[problem.material_of[cells] == number]]
        for offset in (0, 1):  # A conductivity that depends on the unknown may vanish at its start.
            state = problem.state(points, np.array(problem.start) + offset, time=problem.duration / 2)
            with np.errstate(all="ignore"):
                best = max(best, np.nan_to_num(evaluate(conductivities, state), posinf=0).max())
    return float(mesh.dim * mesh.measure / mesh.facet_measures[mesh.exterior].sum() / (best or 1))
