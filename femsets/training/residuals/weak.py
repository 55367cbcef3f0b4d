"""The weak rows: the residual against the test functions, measured as the error that it implies."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from torch import Tensor

from femsets.training.model.field import NetworkField
from femsets.training.residuals.blocks import Band, WeakBlock
from femsets.training.residuals.points import Points
from femsets.training.scaling.scales import Scales
from femsets.training.testspace.quadrature import Rule

_MEAN_SQUARE = 3.0
"""The loss weight of the error's relative mean square, beside 1 for its relative energy. Empirical."""


@dataclass(frozen=True, eq=False)
class WeakForm:
    """Makes the weak residual block, from quadrature rules whose matrices already hold the norm of `_norm`."""

    field: NetworkField
    rules: list[tuple[Rule, list[Band]]]
    load: Tensor

    @classmethod
    def of(cls, field: NetworkField, rules: list[Rule], load: np.ndarray, scales: Scales) -> "WeakForm":
        norm = _norm(scales, len(load))
        bands = [[_band(field, matrix.T @ norm.T) for matrix in rule.matrices] for rule in rules]
        return cls(field, list(zip(rules, bands, strict=True)), field.tensor(norm @ load))

    def block(self, slices: np.ndarray, rng: Generator | None) -> WeakBlock:
        """The block at `slices (count, k)`, each a time and ranged parameters. With no `rng`, companions are fixed."""
        parts = []
        for rule, bands in self.rules:
            each = np.tile(np.arange(len(rule.sites)), len(slices))
            normals, extras = None if rule.normals is None else rule.normals[each], slices.repeat(len(rule.sites), 0)
            parts.append((Points.at(self.field, rule.formulas, rule.sites[each], normals, extras, rng), bands))
        return WeakBlock(parts, self.load, len(slices))


def _band(field: NetworkField, matrix: np.ndarray) -> Band:
    """The run of columns of `matrix (points, rows)` that are not all zero, and the matrix cut to them."""
    used = np.flatnonzero(matrix.any(0))
    rows = slice(int(used[0]), int(used[-1]) + 1) if len(used) else slice(0, 0)
    return rows, field.tensor(matrix[:, rows])


def _norm(scales: Scales, functions: int) -> np.ndarray:
    """Rows N with |N r|² = the relative energy of the error K⁻¹r, plus its mean square relative to the spread.

    The second part, in a steady problem, holds the modes that store almost no energy, such as the mean temperature of
    a good conductor.
    """
    problem, spread = scales.coefficients.problem, scales.coefficients.spread
    blocks = []
    for modes in scales.modes:
        first = modes.members[0]
        squared = 1 / (modes.values * scales.energies[first])
        if not problem.transient and problem.unknowns[first] not in problem.multipliers:
            squared += _MEAN_SQUARE / (modes.values**2 * spread[first] ** 2 * problem.mesh.measure)
        block = np.zeros((len(modes.values), functions))
        block[:, modes.rows] = (modes.vectors * np.sqrt(squared)).T
        blocks.append(block)
    return np.vstack(blocks)
