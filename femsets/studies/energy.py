"""A network's residual energy I = ∫ |R|², its estimates Î from samples, and their gradients in the weights."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from femsets.mesh import cell_quadrature
from femsets.sampling import Sample, draw_sample
from femsets.training import NetworkField
from femsets.training.model.formulas import Formulas, strong_residuals
from femsets.training.residuals.points import Points, values_of

_FINE_POINTS = 500_000
_INSTANTS = 5
"""Gauss points in each slab of time."""


@dataclass(frozen=True, eq=False)
class Energy:
    """R is the equations' residual in the case's own units, and in time the integral is a mean over the duration.

    Each point has the companions that it has in a prediction, so that R is a function of the point alone.
    """

    field: NetworkField

    @cached_property
    def _formulas(self) -> list[Formulas]:
        problem = self.field.problem
        return [Formulas.of(problem, strong_residuals(problem, material.equations)) for material in problem.materials]

    @property
    def elements(self) -> int:
        return len(self.field.problem.mesh.cells) * self.field.units.slabs

    def draw(self, sampler: str, count: int, rng: Generator) -> Sample:
        mesh = self.field.problem.mesh
        return draw_sample(sampler, mesh, np.arange(len(mesh.cells)), self.field.units.slabs, count, rng)

    def quadrature(self) -> Sample:
        """A Gauss rule on every element, of degree 10 where that is affordable."""
        problem, slabs = self.field.problem, self.field.units.slabs
        nodes, shares = np.polynomial.legendre.leggauss(_INSTANTS if problem.transient else 1)
        moments = (np.arange(slabs)[:, None] + (nodes + 1) / 2).ravel() / slabs
        for degree in (10, 6, 4):
            points = cell_quadrature(problem.mesh, degree)
            if len(points.sites) * len(moments) <= _FINE_POINTS:
                break
        weights = np.outer(points.weights, np.tile(shares / 2 / slabs, slabs)).ravel()
        sites = points.sites[np.arange(len(points.sites)).repeat(len(moments))]
        return Sample(sites, weights, np.tile(moments, len(points.sites)))

    def value(self, sample: Sample) -> float:
        with torch.no_grad():
            return float(self._sum(sample))

    def with_gradient(self, sample: Sample) -> tuple[float, np.ndarray]:
        total = self._sum(sample)
        return float(total.detach()), gradient_of(total, self.field)

    def _sum(self, sample: Sample) -> Tensor:
        field, problem = self.field, self.field.problem
        total = field.tensor(np.zeros(1))[0]
        for number, formulas in enumerate(self._formulas):
            part = sample[np.flatnonzero(problem.material_of[sample.sites.cells] == number)]
            if len(part.sites):
                extras = (
                    part.moments[:, None] * problem.duration if problem.transient else np.zeros((len(part.sites), 0))
                )
                (residuals,) = values_of([Points.at(field, formulas, part.sites, None, extras, None)])
                total = total + residuals.square().sum(0) @ field.tensor(part.weights)
        return total


def gradient_of(value: Tensor, field: NetworkField) -> np.ndarray:
    """The gradient of a scalar, in the order of `field.weights()`."""
    parts = torch.autograd.grad(value, field.parameters, materialize_grads=True)
    return torch.cat([part.ravel() for part in parts]).cpu().numpy()
