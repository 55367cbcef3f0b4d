"""A unit stream past a cylinder: ∂u/∂t + u·∇u − ν Δu + ∇p = 0 and div u = 0, on Taylor-Hood triangles.

Shedding takes thousands of steps to settle, and the general solver factorises a matrix in each. Here third-order
backward differences treat viscosity and pressure, and convection is extrapolated, so one factorisation serves all.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.linalg import splu
from skfem.models import laplace, mass

from femsets.errors import SolverError
from femsets.mesh import Mesh

BACKWARD = np.array([11 / 6, -3, 3 / 2, -1 / 3])  # Δt du/dt, from the new velocity and the three before it
EXTRAPOLATED = np.array([3, -3, 1])
DRIFT = 0.6  # convection at this speed along x is implicit, which lowers the speed that limits the step
PENALTY = 1e-7  # div u = −PENALTY p fills the diagonal, so the factors need no pivoting and stay sparse
KICK = 6.0  # the cylinder turns one way and back during this time, about one period, which starts the shedding


@dataclass(frozen=True)
class Stream:
    """The mesh has the boundaries inlet, sides (free slip), outlet and cylinder (unit diameter, at the origin).

    A state is a vector of velocity_x and velocity_y at the P2 nodes, and then the pressure at the vertices.
    """

    mesh: Mesh
    viscosity: float

    def march(self, step: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The state and the force (2,) on the cylinder after each step, without end, from an impulsive start."""
        basis, linear = self._bases
        nodes = basis.N
        value, *slopes = self._at_quadrature(basis)
        tested = (value.T @ sparse.diags(basis.dx.ravel())).tocsr()
        inertia = mass.assemble(basis) / step
        momentum = BACKWARD[0] * inertia + self.viscosity * laplace.assemble(basis) + DRIFT * tested @ slopes[0]
        along, across = (-self._at_quadrature(linear)[0].T @ sparse.diags(basis.dx.ravel()) @ slope for slope in slopes)
        matrix = sparse.bmat(
            [[momentum, None, along.T], [None, momentum, across.T], [along, across, -PENALTY * mass.assemble(linear)]],
            "csr",
        )

        inlet, sides, cylinder = map(self._nodes_on, ("inlet", "sides", "cylinder"))
        wall = np.concatenate([cylinder, nodes + cylinder])
        free = np.setdiff1d(np.arange(matrix.shape[0]), np.concatenate([inlet, nodes + inlet, nodes + sides, wall]))
        entering, turning = np.zeros((2, matrix.shape[0]))
        entering[inlet] = 1
        turning[wall] = np.concatenate([-basis.doflocs[1, cylinder], basis.doflocs[0, cylinder]])
        pushed, turned, on_wall = matrix @ entering, matrix @ turning, matrix[wall]
        factors = splu(matrix[free][:, free].tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})

        velocities, convection = np.zeros((2, 3, 2, nodes))  # by age, the newest first
        velocities[:, 0] = 1
        load = np.zeros(matrix.shape[0])
        for index in count(1):
            spin = np.sin(2 * np.pi * min(index * step / KICK, 1))
            past = np.tensordot(BACKWARD[1:], velocities, 1)
            load[: 2 * nodes] = -((inertia @ past.T).T + np.tensordot(EXTRAPOLATED, convection, 1)).ravel()
            state = entering + spin * turning
            state[free] = factors.solve((load - pushed - spin * turned)[free])
            velocity = state[: 2 * nodes].reshape(2, nodes)
            if not np.abs(velocity).max() < 100:
                raise SolverError(f"The wake's simulation is unstable at t = {index * step:g}. Take a shorter step.")
            # The residual at the wall's nodes is a more accurate force than the integral of the stress.
            yield state, (load[wall] - on_wall @ state).reshape(2, -1).sum(axis=1)

            u, v = (value @ component for component in velocity - [[DRIFT], [0]])
            carried = [tested @ (u * (slopes[0] @ component) + v * (slopes[1] @ component)) for component in velocity]
            velocities, convection = np.stack([velocity, *velocities[:2]]), np.stack([carried, *convection[:2]])

    def probes(self, points: np.ndarray) -> sparse.csr_matrix:
        """The matrix (3 n, dofs) that takes a state to velocity_x, velocity_y and pressure at points (n, 2)."""
        sites = self.mesh.locate(points)
        quadratic, linear = (
            _rows(basis, sites.cells, [basis.elem.lbasis(sites.reference.T, k)[0] for k in range(basis.Nbfun)])
            for basis in self._bases
        )
        return sparse.block_diag([quadratic, quadratic, linear], "csr")

    @cached_property
    def _bases(self) -> tuple[skfem.Basis, skfem.Basis]:
        """The velocity's and the pressure's, on curved cells, with a rule that is exact for convection."""
        mesh, element = self.mesh, skfem.ElementTriP2()
        straight = skfem.MeshTri2.from_mesh(skfem.MeshTri1(mesh.points.T.copy(), mesh.cells.T.copy(), sort_t=False))
        cells, nodes = np.arange(len(mesh.cells)), straight.doflocs.copy()
        for dofs, reference in zip(straight.dofs.element_dofs, element.doflocs, strict=True):
            nodes[:, dofs] = mesh.map(cells, np.tile(reference, (len(cells), 1))).T
        basis = skfem.Basis(replace(straight, doflocs=nodes), element, intorder=5)
        return basis, basis.with_element(skfem.ElementTriP1())

    def _nodes_on(self, boundary: str) -> np.ndarray:
        basis, mesh = self._bases[0], self.mesh
        facets = mesh.boundaries[boundary]
        on_side = np.column_stack([1 - basis.elem.doflocs.sum(axis=1), basis.elem.doflocs]).T == 0
        return np.unique(basis.element_dofs.T[mesh.facet_cells[facets, 0]][on_side[mesh.facet_sides[facets, 0]]])

    @staticmethod
    def _at_quadrature(basis: skfem.Basis) -> list[sparse.csr_matrix]:
        """The matrices that take nodal values to the value, ∂/∂x and ∂/∂y at every quadrature point."""
        cells = np.repeat(np.arange(basis.nelems), basis.dx.shape[1])
        shapes = np.array([[np.asarray(shape), *shape.grad] for (shape,) in basis.basis])
        return [_rows(basis, cells, list(part)) for part in shapes.swapaxes(0, 1)]


def _rows(basis: skfem.Basis, cells: np.ndarray, shapes: list[np.ndarray]) -> sparse.csr_matrix:
    """A matrix (n, nodes) from each local shape function's values (n,) at points in cells (n,)."""
    rows, columns = np.tile(np.arange(len(cells)), len(shapes)), basis.element_dofs[:, cells].ravel()
    return sparse.csr_matrix((np.ravel(shapes), (rows, columns)), shape=(len(cells), basis.N))
