"""An equation's integral terms, by a Gauss rule of its own at every point."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from femsets.physics import ALONG, IntegralTerm, evaluate
from femsets.training.field import NetworkField
from femsets.training.formulas import Formulas
from femsets.training.points import Points
from femsets.training.rows import Summed

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(14)


@dataclass(frozen=True, eq=False)
class Integral:
    """A term of the source of equation number `row`."""

    row: int
    term: IntegralTerm
    integrand: Formulas

    def at(self, field: NetworkField, points: np.ndarray, extras: np.ndarray, rng: Generator) -> Summed:
        """Minus the integral at `points (n, 1)`. The rule breaks at s = x, where kernels tend to jump or kink."""
        mesh, here = field.problem.mesh, points[:, 0]
        limits = evaluate([self.term.lower, self.term.upper], field.known(points, extras))
        lower, upper = np.clip(limits, mesh.points.min(), mesh.points.max())
        middle = np.clip(here, np.minimum(lower, upper), np.maximum(lower, upper))
        starts, lengths = np.r_[lower, middle], np.r_[middle - lower, upper - middle]
        pieces = np.flatnonzero(lengths)
        along = (starts[pieces, None] + lengths[pieces, None] * (_NODES + 1) / 2).ravel()
        weights, owners = np.outer(lengths[pieces], _WEIGHTS / 2).ravel(), (pieces % len(here)).repeat(len(_NODES))
        sites = mesh.locate(along[:, None])
        inside = np.flatnonzero(sites.cells >= 0)
        owners = owners[inside]
        nodes = Points.at(field, self.integrand, sites[inside], None, extras[owners], rng)
        nodes = replace(nodes, known={**nodes.known, ALONG: nodes.known["x"], "x": field.tensor(here[owners])})
        return Summed(self.row, nodes, field.tensor(owners), field.tensor(-weights[inside]))
