"""A material's equations as the factors of a test function's jet, and their derivatives by the unknowns' jets."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import sympy
from sympy import Expr

from femsets.physics import Material, Problem, evaluate, gradient, symbol

Index = tuple[int, int, int, int]

_STIFF_VOLUME = 15
"""Lamé's λ over μ from which a solid counts as nearly incompressible. Poisson's ratio is then 0.47."""


@dataclass(frozen=True, eq=False)
class Terms:
    """The weak form is ∫ Σ factor[i, a] · jet[a] of vᵢ. Entry 0 of a jet is the value, and its factor is −source.

    `tangent[i, a, j, b]` is the derivative of that factor by entry b of the jet of unknown j.
    """

    problem: Problem
    expressions: list[Expr]
    constant: np.ndarray
    varying: Mapping[Index, Expr]
    """The entries of the tangent that are not in `constant`."""
    symmetric: bool
    time: float = 0.0
    """At which coefficients and loads are taken. It is the same in all the materials of a form."""

    @classmethod
    def of(cls, problem: Problem, material: Material) -> "Terms":
        jets = [(symbol(name), *gradient(name, problem.mesh.dim)) for name in problem.unknowns]
        factors = [[sympy.S(term) for term in (-equation.source, *equation.flux)] for equation in material.equations]
        entries = list(product(range(len(jets)), range(len(jets[0]))))
        slopes = {(i, a, j, b): factors[i][a].diff(jets[j][b]) for (i, a), (j, b) in product(entries, repeat=2)}
        constant = np.zeros((len(jets), len(jets[0])) * 2)
        for index, slope in slopes.items():
            constant[index] = 0 if slope.free_symbols else float(slope)
        varying = {index: slope for index, slope in slopes.items() if slope.free_symbols}
        symmetric = all(varying.get((j, b, i, a)) == slope for (i, a, j, b), slope in varying.items())
        symmetric &= np.allclose(constant, constant.transpose(2, 3, 0, 1), rtol=1e-13, atol=0)
        return cls(problem, [term for row in factors for term in row], constant, varying, symmetric)

    def at(self, values: Mapping[str, float]) -> "Terms":
        """The terms at these values of the free parameters. What depends on those alone becomes constant."""
        problem, constant = self.problem.at(values), self.constant.copy()
        fixed = {k: v for k, v in self.varying.items() if {free.name for free in v.free_symbols} <= set(values)}
        for index, value in zip(fixed, evaluate(list(fixed.values()), {**values, "x": 0.0}), strict=True):
            constant[index] = value
        varying = {index: slope for index, slope in self.varying.items() if index not in fixed}
        return replace(self, problem=problem, constant=constant, varying=varying)

    def factors(self, points: np.ndarray, jets: np.ndarray) -> np.ndarray:
        """`(n, unknowns, 1 + d)` at `points (n, d)`, where the unknowns have `jets` of that same shape."""
        return np.stack(evaluate(self.expressions, self._state(points, jets)), axis=1).reshape(jets.shape)

    def tangent(self, points: np.ndarray, jets: np.ndarray) -> np.ndarray:
        """`(n, unknowns, 1 + d, unknowns, 1 + d)`, with a single row if it is the same everywhere."""
        if not self.varying:
            return self.constant[None]
        tangent = np.repeat(self.constant[None], len(points), axis=0)
        found = evaluate(list(self.varying.values()), self._state(points, jets))
        for index, column in zip(self.varying, found, strict=True):
            tangent[:, *index] = column
        return tangent

    def nearly_incompressible(self, points: np.ndarray) -> bool:
        """Whether, at any of the points, a vector unknown resists a change of volume far more than a shear."""
        problem = self.problem
        groups = [problem.unknown_groups.get(group, []) for group in problem.vectors]
        tangent = np.abs(self.tangent(points, np.zeros((len(points), *self.constant.shape[:2]))))
        pairs = [members[:2] for members in groups if len(members) > 1]
        return any((tangent[:, i, 1, j, 2] > _STIFF_VOLUME * tangent[:, i, 2, i, 2]).any() for i, j in pairs)

    def _state(self, points: np.ndarray, jets: np.ndarray) -> dict[str, np.ndarray]:
        return self.problem.state(points, jets[..., 0], jets[..., 1:], self.time)


def across(tangent: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """`(n, i, j, b)` the derivative of unknown i's flux·n by entry b of unknown j's jet."""
    if len(tangent) > 1:
        return np.einsum("niajb,na->nijb", tangent[:, :, 1:], normals)
    return np.tensordot(normals, tangent[0, :, 1:], (1, 1))


def adjoint(tangent: np.ndarray) -> np.ndarray:
    return tangent.transpose(0, 3, 4, 1, 2)
