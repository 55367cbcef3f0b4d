"""The loss: which rows it has, how they are weighted, and its value on a large independent sample."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from femsets.training.field import NetworkField
from femsets.training.rows import PointRows, Rows
from femsets.training.scaling import Scales
from femsets.training.strong import Density, Kind, Term
from femsets.training.weak import WeakForm

ELL = 0.2
VALUE = 5.0
FLUX = 0.3
FACETS = 0.35
ADAPT = 0.5
CHECK = 4


def hybrid_density(scales: Scales, sizes: np.ndarray) -> Density:
    """Weights that make every squared residual an energy, as in a residual error estimator.

    For diffusion k on cells of size h they are (0.3 h)²/k for the equation, 0.4 h/k for a flux and 9 k/h for a value.
    """
    lengths = ELL * sizes
    stiffness = scales.coefficients.stiffness(lengths, None)

    def density(kind: Kind, index: int, sides: Sequence[np.ndarray]) -> np.ndarray:
        if kind == "equation":
            return 1 / stiffness[index, sides[0]] / scales.energies[index]
        # Across an interface the softer side takes up a jump in value, and the stiffer side a jump in flux.
        conductances = [stiffness[index, cells] * lengths[cells] * ELL for cells in sides]
        if kind == "value":
            return VALUE / sum(1 / conductance for conductance in conductances) / scales.energies[index]
        return FLUX / sum(conductances) / scales.energies[index]

    return density


def paper_density(cells: int) -> Density:
    """The mean over elements of each localized residual energy, with unit weights and in the case's own units."""
    return lambda kind, index, sides: np.full(len(sides[0]), 1 / cells)


@dataclass(frozen=True, eq=False)
class Check:
    """The loss at some weights, on the independent sample and by the finer quadrature."""

    loss: float
    cell_losses: np.ndarray
    """The rows at random points, summed by cell."""
    defect: Tensor | None
    """The finer quadrature's weak residual less the coarser's."""


@dataclass(frozen=True, eq=False)
class Loss:
    field: NetworkField
    terms: list[Term]
    density: Density
    proportional: bool
    budget: int
    """The number of rows at random points in one step."""
    weak: tuple[WeakForm, WeakForm] | None
    """By the quadrature of a step, and by the finer one of a check."""

    def _counts(self) -> list[int]:
        """Points for each term: a share for the cells and one for the facets, each divided by number of entities."""
        counts = []
        for term in self.terms:
            peers = [len(other.entities) ** 0.75 for other in self.terms if other.on_facets == term.on_facets]
            share = (FACETS if term.on_facets else 1 - FACETS) * len(term.entities) ** 0.75 / sum(peers)
            counts.append(max(round(self.budget * share / len(term.kinds)), 8))
        return counts

    def sample(self, rng: Generator, times: int = 1) -> list[PointRows]:
        mesh = self.field.problem.mesh
        rows = []
        for term, count in zip(self.terms, self._counts(), strict=True):
            measures = (mesh.facet_measures if term.on_facets else mesh.measures)[term.entities]
            shares = measures if self.proportional else np.ones(len(measures))
            rows.append(term.draw(self.field, self.density, shares, count * times, rng))
        return rows

    def draw(self, rng: Generator, check: Check) -> list[Rows]:
        """Fresh rows for one step.

        The weak rows are shifted by the defect of the latest check. That removes the bias of their cheap quadrature,
        which would otherwise put a floor under the error.
        """
        weak = [self.weak[0].rows(np.zeros(0), rng, check.defect)] if self.weak else []
        return [*self.sample(rng), *weak]


class Checker:
    """Evaluates the loss on one large sample that training never sees."""

    def __init__(self, loss: Loss, rng: Generator) -> None:
        self.cells = len(loss.field.problem.mesh.cells)
        self.sample = loss.sample(rng, times=CHECK)
        self.weak = [form.rows(np.zeros(0), None) for form in loss.weak or ()]

    @torch.no_grad()
    def __call__(self) -> Check:
        cell_losses = np.zeros(self.cells)
        self.parts = []
        for rows in self.sample:
            squares = rows.residual().view(rows.weights.shape).square().sum(0)
            self.parts.append(float(squares.sum()))
            cell_losses += np.bincount(rows.cells, squares.cpu().numpy(), self.cells)
        if not self.weak:
            return Check(float(cell_losses.sum()), cell_losses, None)
        coarse, fine = (rows.residual() for rows in self.weak)
        weak = float(fine.square().sum())
        self.parts += [weak, float((fine - coarse).square().sum())]
        return Check(float(cell_losses.sum()) + weak, cell_losses, fine - coarse)
