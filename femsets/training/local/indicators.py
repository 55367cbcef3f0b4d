"""What the jumps on the patches' faces say of a solution: where its error comes from, and what crosses the outside."""

from dataclasses import dataclass

import numpy as np

from femsets.training.local.newton import Solution
from femsets.training.local.space import Space

_NUDGE = 1e-3
"""The dual solution's jumps are those that adding it, at this share of the solution's size, makes."""


@dataclass(frozen=True, eq=False)
class Indicators:
    energies: np.ndarray
    """`(patches, unknowns)` the energy of the error that each patch's jumps in value and flux imply."""
    influence: np.ndarray
    """`(patches, unknowns)` each one's effect on the error of the unknowns themselves, up to a common factor."""
    inflows: np.ndarray
    """`(exterior facets, unknowns)` ∫ flux·n over each exterior facet of the undivided mesh."""

    @classmethod
    def of(cls, space: Space, solution: Solution, error: np.ndarray) -> "Indicators":
        """`error (cells, unknowns)` is a guess at the shape of the error. It loads the dual problem."""
        coupling, subdivision = solution.form.coupling, space.patches.subdivision
        load = np.zeros(solution.form.about.cells.shape)
        load[..., 0] = error[subdivision.roots[space.cells.pieces]]
        # Without symmetry the dual would need factors of its own, so the energies alone decide.
        dual = solution.solver(space.tested(load)) if solution.symmetric else np.zeros_like(solution.vector)
        dual *= _NUDGE * np.linalg.norm(solution.vector) / (np.linalg.norm(dual) or 1)
        primal, nudge = space.states(solution.vector, dual)
        faces = space.uniform(solution.levels).faces + primal.faces
        jumps, nudged = coupling.jumps(faces), coupling.jumps(faces + nudge.faces)
        energies = coupling.indicators(jumps.value, jumps.flux)
        influence = np.sqrt(energies * coupling.indicators(nudged.value - jumps.value, nudged.flux - jumps.flux))
        return cls(energies, influence, exterior_inflows(space, jumps.inflow))


def exterior_inflows(space: Space, inflow: np.ndarray) -> np.ndarray:
    """`(exterior facets, unknowns)` the integrals of `inflow (face points, unknowns)` on the undivided mesh."""
    subdivision = space.patches.subdivision
    mesh, roots = subdivision.coarse, subdivision.root_facets[space.faces.facets]
    outer = np.flatnonzero((roots >= 0) & (mesh.facet_cells[roots, 1] < 0))
    inflows = np.zeros((len(mesh.exterior), inflow.shape[1]))
    np.add.at(inflows, np.searchsorted(mesh.exterior, roots[outer]), inflow[outer] * space.faces.weights[outer, None])
    return inflows
