"""scikit-fem's Lagrange elements on femsets' own cells.

No scikit-fem mesh is built: it would sort the vertices of each cell, and so move the reference coordinates.
The nodes come in the order of `node_vertices`.
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations, combinations_with_replacement
from math import comb

import numpy as np
import skfem
from scipy import sparse

from femsets.mesh.simplex import EDGES

DEGREES = (1, 2, 3)
_LOWER = {
    1: (skfem.ElementLineP1(), skfem.ElementLineP2()),
    2: (skfem.ElementTriP1(), skfem.ElementTriP2()),
    3: (skfem.ElementTetP1(), skfem.ElementTetP2()),
}


@cache
def node_vertices(dim: int, degree: int) -> np.ndarray:
    """(nodes, degree) the local vertices that each node is the mean of: vertices first, then edges, then faces."""
    nodes = [(vertex,) * degree for vertex in range(dim + 1)]
    nodes += [(a,) * (degree - k) + (b,) * k for a, b in EDGES[dim] for k in range(1, degree)]
    return np.array(nodes + (list(combinations(range(dim + 1), 3)) if degree == 3 else []))


def node_places(dim: int, degree: int) -> np.ndarray:
    """(nodes, d) the reference coordinates of the nodes."""
    return np.asarray(np.eye(dim + 1)[node_vertices(dim, degree), 1:].mean(axis=1))


def degree_of(dim: int, nodes: int) -> int | None:
    """The degree of the element with so many nodes, if there is one."""
    return next((degree for degree in DEGREES if comb(dim + degree, dim) == nodes), None)


def shape_functions(degree: int, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Values (nodes, n) and reference gradients (nodes, d, n) at reference coordinates (n, d)."""
    dim, coordinates = reference.shape[1], np.ascontiguousarray(reference.T)
    if degree == 3:
        found = _cubic(dim) @ _monomials(coordinates)
        return found[0], found[1:].swapaxes(0, 1)
    element = _LOWER[dim][degree - 1]
    values, gradients = zip(*(element.lbasis(coordinates, i) for i in range(len(element.doflocs))), strict=True)
    return np.array(values), np.array(gradients)


def _factors(dim: int) -> list[tuple[int, ...]]:
    """Each monomial up to degree 3, as the axes that it is the product of."""
    return [axes for count in range(4) for axes in combinations_with_replacement(range(dim), count)]


def _monomials(coordinates: np.ndarray) -> np.ndarray:
    factors = _factors(len(coordinates))
    values = np.ones((len(factors), coordinates.shape[1]))
    for row, axes in enumerate(factors[1:], 1):
        np.multiply(values[factors.index(axes[:-1])], coordinates[axes[-1]], out=values[row])
    return values


@cache
def _cubic(dim: int) -> np.ndarray:
    """(1 + d, nodes, monomials) the cubic shape functions and their derivatives. scikit-fem has none in 3D."""
    factors = _factors(dim)
    values = np.linalg.inv(_monomials(node_places(dim, 3).T)).round(9)  # Every coefficient is a multiple of a half.
    lowered = np.zeros((dim, len(factors), len(factors)))
    for number, axes in enumerate(factors):
        for place, axis in enumerate(axes):
            lowered[axis, number, factors.index(axes[:place] + axes[place + 1 :])] += 1
    return np.concatenate([values[None], values @ lowered])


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
