"""The weak rows: the residual against the test functions, measured as the error that it implies."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from torch import Tensor

from femsets.training.field import CHUNK, NetworkField
from femsets.training.quadrature import Rule
from femsets.training.rows import Blocks, Points, WeakRows
from femsets.training.scaling import Scales

_BLOCK = 256
SMOOTH = 3.0


@dataclass(frozen=True, eq=False)
class WeakForm:
    """Quadrature rules and the norm, as tensors on the network's device."""

    field: NetworkField
    rules: list[tuple[Rule, Blocks]]
    load: Tensor
    norm: Tensor

    @classmethod
    def of(cls, field: NetworkField, rules: list[Rule], load: np.ndarray, scales: Scales) -> "WeakForm":
        norm = _norm(scales, len(load))
        return cls(field, [(rule, _blocks(field, rule)) for rule in rules], field.tensor(load), field.tensor(norm))

    def rows(self, extras: np.ndarray, rng: Generator | None, defect: Tensor | None = None) -> WeakRows:
        """The rows at one value `(k,)` of the inputs after space, with fresh companions or the fixed ones."""
        parts = []
        for rule, blocks in self.rules:
            repeated = np.broadcast_to(extras, (len(rule.sites), len(extras)))
            parts.append((Points.at(self.field, rule.formulas, rule.sites, rule.normals, repeated, rng), blocks))
        return WeakRows(parts, self.norm, self.load if defect is None else self.load + defect)


def _norm(scales: Scales, functions: int) -> np.ndarray:
    """Rows N with |N r|² = the relative energy of the error K⁻¹r, plus its mean square relative to the spread.

    The second part holds the modes that store almost no energy, such as the mean temperature of a good conductor.
    """
    problem, spread = scales.coefficients.problem, scales.coefficients.spread
    blocks = []
    for modes in scales.modes:
        first = modes.members[0]
        squared = 1 / (modes.values * scales.energies[first])
        if problem.unknowns[first] not in problem.multipliers:
            squared += SMOOTH / (modes.values**2 * spread[first] ** 2 * problem.mesh.measure)
        block = np.zeros((len(modes.values), functions))
        block[:, modes.rows] = (modes.vectors * np.sqrt(squared)).T
        blocks.append(block)
    return np.vstack(blocks)


def _blocks(field: NetworkField, rule: Rule) -> Blocks:
    """Neighbouring points meet few test functions, so each run of them makes a small dense block."""
    blocks: dict[tuple[int, int], list[tuple[slice, Tensor, Tensor]]] = {}
    for index, matrix in enumerate(rule.matrices):
        for start in range(0, len(rule.sites), _BLOCK):
            columns = matrix[:, start : start + _BLOCK]
            rows = np.unique(columns.indices).astype(np.int64)
            offset = start % CHUNK
            block = (slice(offset, offset + _BLOCK), field.tensor(rows), field.tensor(columns[rows].toarray()))
            blocks.setdefault((index, start - offset), []).append(block)
    return blocks
