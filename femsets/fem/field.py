"""A finite-element solution on a refined mesh, evaluated at sites of the mesh that it was refined from."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from femsets.errors import InputError
from femsets.fem.elements import degree_of, shape_functions
from femsets.fem.history import Motion
from femsets.fem.mixed import Mixed
from femsets.mesh import CHILDREN, Mesh, Sites, Subdivision
from femsets.mesh.simplex import to_barycentric
from femsets.physics import Problem

CHUNK = 20_000
_MOTION = ("knots", "amplitudes", "modes")


def descend(cells: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cells (n,) of the refined mesh that hold sites, the reference coordinates (n, d) there, and their
    derivative (n, d, d) by the parent's. A site just outside its cell goes to the nearest child."""
    dim = reference.shape[1]
    # Each inverse takes a row of barycentric coordinates from the parent to one child.
    inverses = np.linalg.inv([to_barycentric(corners) for corners in CHILDREN[dim]])
    candidates = to_barycentric(reference) @ inverses
    child = candidates.min(axis=2).argmax(axis=0)
    derivatives = (inverses[:, 1:, 1:] - inverses[:, :1, 1:]).transpose(0, 2, 1)
    return cells.astype(np.int64) * 2**dim + child, candidates[child, np.arange(len(cells)), 1:], derivatives[child]


@dataclass(frozen=True, eq=False)
class FemField:
    """Functions on `mesh` after its `subdivision` and then `levels` uniform refinements, as a Field over `mesh` itself.

    Their degree, 2 or 3, follows from the number of nodes in a cell.
    """

    mesh: Mesh
    levels: int
    cell_nodes: np.ndarray  # (finest cells, nodes per cell)
    values: np.ndarray  # (nodes, U); with a motion, the state that it departs from
    motion: Motion | None = None
    subdivision: Subdivision | None = None
    mixed: Mixed | None = None
    """If the `values` have a column for each mean stress of this mixed form too."""

    def __call__(self, sites: Sites, time: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Values (n, U) and gradients (n, U, d), NaN at sites outside the mesh. With no time, those at the end."""
        times = np.broadcast_to((self.motion.knots[-1] if self.motion else 0.0) if time is None else time, len(sites))
        values = np.full((len(sites), self.values.shape[1]), np.nan)
        gradients = np.full((*values.shape, self.mesh.dim), np.nan)
        inside = np.flatnonzero(sites.cells >= 0)
        for first in range(0, len(inside), CHUNK):
            rows = inside[first : first + CHUNK]
            values[rows], gradients[rows] = self._evaluate(sites[rows], times[rows])
        return self.mixed.unmixed(sites, values, gradients, times) if self.mixed else (values, gradients)

    def _evaluate(self, sites: Sites, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mesh = self.mesh
        if self.subdivision:
            mesh, sites = self.subdivision.mesh, self.subdivision.descend(sites)
        cells, reference = sites.cells, sites.reference
        chain = mesh.inverse_jacobians(sites).transpose(2, 0, 1)
        for _ in range(self.levels):
            cells, reference, derivative = descend(cells, reference)
            chain = derivative @ chain
        shapes, slopes = shape_functions(degree_of(self.mesh.dim, self.cell_nodes.shape[1]) or 2, reference)
        coefficients = self.values[self.cell_nodes[cells]]
        if self.motion:
            coefficients += self.motion.at(self.cell_nodes[cells], times)
        return np.einsum("bn,nbu->nu", shapes, coefficients), np.einsum("bjn,nbu->nuj", slopes, coefficients) @ chain

    def arrays(self) -> dict[str, np.ndarray]:
        """Plain arrays that, with the problem's mesh, restore this field without refining again."""
        motion = {name: np.ascontiguousarray(getattr(self.motion, name)) for name in _MOTION if self.motion}
        found = {"levels": np.array([self.levels]), "cell_nodes": self.cell_nodes, "values": self.values} | motion
        found |= {"mixed": np.array(self.mixed.materials)} if self.mixed else {}
        return found | (self.subdivision.arrays() if self.subdivision else {})

    @staticmethod
    def from_arrays(problem: Problem, arrays: Mapping[str, np.ndarray]) -> "FemField":
        """The field that `arrays()` described."""
        mesh, advice = problem.mesh, "Solve the case again."
        try:
            motion = Motion(*(arrays[name] for name in _MOTION)) if problem.transient else None
            pieces = Subdivision.from_arrays(mesh, arrays) if "links" in arrays else None
            mixed = Mixed(problem, arrays["mixed"].tolist()) if "mixed" in arrays else None
            parts = mesh, int(arrays["levels"].item()), arrays["cell_nodes"], arrays["values"], motion, pieces, mixed
            field = FemField(*parts)
            if "inflows" in arrays:
                field = BalancedField(*parts, facets=arrays["facets"], inflows=arrays["inflows"])
        except KeyError as error:
            raise InputError(f"The saved finite-element solution is incomplete ({error}). {advice}") from error
        cells, nodes = field.cell_nodes.shape
        fits = field.values.shape == (
            field.cell_nodes.max() + 1,
            len(problem.unknowns + (mixed.names if mixed else ())),
        )
        fits &= cells == len((pieces or mesh).cells) * 2 ** (mesh.dim * field.levels)
        fits &= degree_of(mesh.dim, nodes) in (2, 3)
        if pieces:  # Every cut adds two nodes to the trees, and one piece.
            fits &= 2 * len(pieces.cells) - len(pieces.edges) == len(mesh.cells)
        if motion:
            fits &= motion.amplitudes.shape == (3 * motion.knots.size - 2, len(motion.modes))
            fits &= motion.modes.shape[1:] == field.values.shape and problem.end in motion.knots[-1:]
        if not fits:
            raise InputError(f"The saved finite-element solution belongs to another mesh or case. {advice}")
        return field


@dataclass(frozen=True, eq=False, kw_only=True)
class BalancedField(FemField):
    """A steady solution that knows ∫ flux·n (k, U) over the `facets` (k,) of `mesh`. Over the others it is zero."""

    facets: np.ndarray
    inflows: np.ndarray

    def inflow(self, facets: np.ndarray) -> np.ndarray:
        """(U,) ∫ flux·n over some facets. Both sides of an interior one count."""
        count = len(self.mixed.original.unknowns) if self.mixed else None
        return np.asarray(self.inflows[np.isin(self.facets, facets), :count].sum(axis=0))

    def arrays(self) -> dict[str, np.ndarray]:
        return super().arrays() | {"facets": self.facets, "inflows": self.inflows}
