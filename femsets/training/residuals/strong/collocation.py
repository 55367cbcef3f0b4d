"""Draws random points for each term of the strong residual, and makes its residual block."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np
import torch
from numpy.random import Generator

from femsets.physics import gradient
from femsets.sampling import Sample, by_residual, draw_facets, draw_sample, draw_whole_sets
from femsets.training.model.field import NetworkField
from femsets.training.model.inputs import draw_ranged
from femsets.training.residuals.blocks import Place, PointBlock
from femsets.training.residuals.points import Points
from femsets.training.residuals.strong.terms import Term
from femsets.training.scaling.loss_weights import LossWeight

SHARES: dict[Place, float] = {"equation": 1.0, "boundary": 0.55, "initial": 0.25, "seam": 0.12}
"""Rows in each place, for every row of the equation. Empirical."""
PAPER_SHARES: dict[Place, float] = SHARES | {"boundary": 0.08, "initial": 0.04}
"""The same under the paper's preset, whose only boundary points are the edges of a 50 × 50 grid."""
_CANDIDATES = 5
"""The `rad` sampler draws this many uniform candidates for each point that it keeps. Empirical."""
_FEWEST = 8
"""The fewest points for a term, however small its region or boundary. Empirical."""
_SIZE_POWER = 0.75
"""A term's points grow as this power of its cells or facets, so a small one gets more than its share. Empirical."""
_LINE_SHARE = 0.6
"""The factor on a boundary's points where it is a line, which needs fewer than a surface. Empirical."""
_DIFFUSION_GRADING = 2
"""Diffusion spreads as √t, so its times are drawn uniformly in √t."""


@dataclass(frozen=True, eq=False)
class Collocation:
    field: NetworkField
    terms: list[Term]
    loss_weight: LossWeight
    factors: dict[str, float]
    """The case's `training.weights`: a factor on the loss weights of each place."""
    sampler: str
    points: int
    """How many points the equation gets in one draw."""
    shares: dict[Place, float]
    whole_sets: bool
    """Whether the equation's points are each other's companions, rather than each having its own."""

    @cached_property
    def _grading(self) -> float:
        """Times are uniform draws to this power. Diffusion changes fastest at the start, and is sampled most there."""
        equations = [equation for material in self.field.problem.materials for equation in material.equations]
        slopes = [gradient(name, self.field.shape.dim) for name in self.field.problem.unknowns]
        diffuses = any(e.order == 1 and any(flux.has(*chain(*slopes)) for flux in e.flux) for e in equations)
        return _DIFFUSION_GRADING if diffuses and self.field.problem.initial and self.sampler == "element" else 1

    @cached_property
    def counts(self) -> list[int]:
        """Points for each term. Small regions and boundaries get more than their share of entities."""
        counts = []
        for term in self.terms:
            peers = sum(len(other.entities) ** _SIZE_POWER for other in self.terms if other.place == term.place)
            share = self.shares[term.place] * len(term.entities) ** _SIZE_POWER / peers
            if term.place == "boundary" and self.field.shape.coordinates < 3:
                share *= _LINE_SHARE
            points = self.points * share * len(self.field.problem.unknowns) / len(term.kinds)
            counts.append(max(round(points), _FEWEST))
        return counts

    def draw(self, rng: Generator) -> list[PointBlock]:
        """A block for each term, at fresh points."""
        pairs = zip(self.terms, self.counts, strict=True)
        return [self.block(term, self._samples(term, count, rng), rng) for term, count in pairs]

    def block(self, term: Term, samples: list[Sample], rng: Generator) -> PointBlock:
        """The term's block at some points. `samples` has those points as seen from each of the term's sides."""
        field, first = self.field, samples[0]
        if term.place != "initial":
            power, moments = self._grading, first.moments
            first = replace(first, moments=moments**power, weights=first.weights * power * moments ** (power - 1))
        times = first.moments[:, None] * field.problem.duration * (term.place != "initial")
        extras = times if field.problem.transient else np.zeros((len(first.sites), 0))
        extras = np.hstack([extras, draw_ranged(field.problem, len(extras), rng)])
        sides = [
            Points.at(field, formulas, sample.sites, sample.normals, extras, rng)
            for formulas, sample in zip(term.sides, samples, strict=True)
        ]
        if self._in_whole_sets(term):
            sides = [replace(side, sets=side.sets.among_themselves()) for side in sides]
        sites = [sample.sites for sample in samples]
        loss_weights = np.array([self.loss_weight(kind, index, sites) for kind, index in term.kinds])
        row_scales = np.sqrt(loss_weights * first.weights * self.factors.get(term.place, 1))
        integrals = [part for each in term.integrals for part in each.at(field, first.sites.points, extras, rng)]
        return PointBlock(sides, field.tensor(row_scales), term.place, integrals)

    def _in_whole_sets(self, term: Term) -> bool:
        return self.whole_sets and not self.field.problem.ranges and term.place == "equation"

    def _samples(self, term: Term, count: int, rng: Generator) -> list[Sample]:
        mesh, slabs = self.field.problem.mesh, self.field.units.slabs
        if term.on_facets:
            even = self.sampler == "element"
            shares = None if even else mesh.facet_measures[term.entities]
            views = draw_facets(mesh, term.entities, count, rng, shares, 1 if term.pair else len(term.sides))
            views += [term.pair.opposite(mesh, views[0])] if term.pair else []
            return [Sample.stratified(view, slabs, rng) for view in views]
        if self._in_whole_sets(term):
            size = self.field.shape.set_size
            return [draw_whole_sets(mesh, term.entities, slabs, max(count // size, 1), size, rng)]
        if self.sampler != "rad":
            return [draw_sample(self.sampler, mesh, term.entities, slabs, count, rng)]
        candidates = draw_sample("uniform", mesh, term.entities, slabs, _CANDIDATES * count, rng)
        with torch.no_grad():
            residuals = self.block(term, [candidates], rng).squares().sqrt().cpu().numpy()
        return [by_residual(candidates, residuals, count, rng)]
