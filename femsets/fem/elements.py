"""scikit-fem's Lagrange elements on femsets' own cells.

No scikit-fem mesh is built: it would sort the vertices of each cell, and so move the reference coordinates.
The P2 nodes come in the order of `reference_nodes`.
"""

from dataclasses import dataclass

import numpy as np
import skfem
from scipy import sparse

ELEMENTS = {
    1: (skfem.ElementLineP1(), skfem.ElementLineP2()),
    2: (skfem.ElementTriP1(), skfem.ElementTriP2()),
    3: (skfem.ElementTetP1(), skfem.ElementTetP2()),
}


def shape_functions(degree: int, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Values (nodes, n) and reference gradients (nodes, d, n) at reference coordinates (n, d)."""
    element = ELEMENTS[reference.shape[1]][degree - 1]
    coordinates = np.ascontiguousarray(reference.T)
    values, gradients = zip(*(element.lbasis(coordinates, i) for i in range(len(element.doflocs))), strict=True)
    return np.array(values), np.array(gradients)


@dataclass(frozen=True, eq=False)
class PatchBasis:
    """Shape functions at q points on each of e cells or facets, with the attributes that scikit-fem's forms read.

    A function is handed to a form as its jet (1 + d, e, q): the value, then the physical gradient.
    """

    jets: np.ndarray  # (nodes, 1 + d, e, q)
    dx: np.ndarray  # (e, q)
    element_dofs: np.ndarray  # (nodes, e)
    N: int

    @property
    def basis(self) -> np.ndarray:
        return self.jets[:, None]

    @property
    def Nbfun(self) -> int:
        return len(self.jets)

    @property
    def nelems(self) -> int:
        return len(self.dx)

    @property
    def X(self) -> np.ndarray:
        """Stands in for the quadrature points, which the forms only count."""
        return self.dx

    def default_parameters(self) -> dict[str, np.ndarray]:
        return {}

    def tables(self) -> list[sparse.csr_matrix]:
        """The matrices (e·q, N) that take coefficients to each entry of the jet."""
        columns = np.repeat(self.element_dofs.T, self.dx.shape[1], axis=0).ravel()
        starts = np.arange(0, len(columns) + 1, self.Nbfun)
        entries = self.jets.transpose(1, 2, 3, 0)
        return [sparse.csr_matrix((e.ravel(), columns.copy(), starts), (self.dx.size, self.N)) for e in entries]

    def interpolate(self, coefficients: np.ndarray) -> np.ndarray:
        """The jet (1 + d, e·q) of the function with these coefficients (N,)."""
        return np.einsum("be,baeq->aeq", coefficients[self.element_dofs], self.jets).reshape(-1, self.dx.size)
