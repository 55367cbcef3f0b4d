"""Finite elements at a chosen resolution, and one error for solutions of any origin."""

from dataclasses import dataclass, replace

import numpy as np

from femsets.fem import FemField
from femsets.fem.refinement import prolong, refined
from femsets.fem.statement import first_space
from femsets.fem.steady import solve_steady
from femsets.mesh import Quadrature, cell_quadrature
from femsets.validation import deciding_groups


def fem_at(problem, degree, levels):
    """The solution and its number of unknowns. Newton's method starts from the solution on the mesh before."""
    space, guess = replace(first_space(problem, None), degree=degree), None
    for _ in range(levels):
        coarse, space = space, refined(space)
        guess = None if problem.linear else prolong(coarse, solve_steady(coarse, guess), space)
    return FemField(problem.mesh, levels, space.cell_nodes, space.nodal(solve_steady(space, guess))), space.dofs


@dataclass(frozen=True)
class Score:
    """The L2 error of the worst group of unknowns, over the truth's norm or spread. A floating one loses its mean."""

    rule: Quadrature
    truth: np.ndarray
    groups: list[list[int]]
    floating: np.ndarray

    @classmethod
    def of(cls, problem, truth):
        """`truth` gives the values (n, unknowns) at sites."""
        rule, names = cell_quadrature(problem.mesh, 8), problem.unknowns
        groups = [[names.index(name) for name in problem.groups[group]] for group in deciding_groups(problem)]
        return cls(rule, truth(rule.sites), groups, np.isin(names, list(problem.floating)))

    def __call__(self, values, *, spread=False):
        weights = self.rule.weights / self.rule.weights.sum()

        def squares(columns, centred):
            return weights @ (columns - centred * (weights @ columns)) ** 2

        error, size = squares(values - self.truth, self.floating), squares(self.truth, self.floating | spread)
        return float(np.sqrt(np.max([error[group].sum() / size[group].sum() for group in self.groups])))

    def field(self, field, *, spread=False):
        return self(field(self.rule.sites)[0], spread=spread)
