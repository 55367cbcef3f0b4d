"""A Field's error in time, estimated without a reference: its weak residual, marched through the equations.

The equations get an offset with which the field's interpolant has the field's own residual. Their solution then
departs from that interpolant by the field's error. The errors of the cells and of the steps drop out, but for a
fraction of that error, so coarse ones serve however small it is.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from femsets.fem.capacity import fitting
from femsets.fem.contacts import Contacts
from femsets.fem.dynamics import (
    NUDGE,
    Dynamics,
    initial_state,
    initial_values,
    mean_weights,
    projected,
    with_turned_ties,
)
from femsets.fem.elements import node_places
from femsets.fem.field import FemField
from femsets.fem.kernels import Kernels
from femsets.fem.marching import Control, latest, march
from femsets.fem.pointwise import Pointwise, integrals_in_time, jets
from femsets.fem.refinement import subdivided
from femsets.fem.space import Space
from femsets.fem.statement import first_space
from femsets.fem.stepping import Step, Stepper, diverged
from femsets.fem.trajectory import Recorder
from femsets.mesh import Sites, Subdivision, simplex_rule
from femsets.physics import Field, Problem, breakpoints, resolved

_FEWEST_CELLS = {1: 60, 2: 150, 3: 0}
"""A mesh is bisected until it has so many, as a well-trained network's error varies within a cell."""
_MOST_CELLS = 20_000
"""Beyond this the error has degree 1."""
_POINTS, _DEGREES = 400_000, (10, 8, 6, 5, 4)
"""The rule has the highest of these degrees with which the field is evaluated at about so many points in all."""
_TOLERANCE, _FEWEST_STEPS, _WORK = 1e-2, 8, 3e6
"""Of the plain march that chooses the steps."""
_SLACK = 1e-9
"""Of the spread: what a step's equations may be left with."""
_NUDGES = {1: 1e-6, 2: 1e-3}
"""Of a step: over what the field's derivatives in time are taken, by the highest order."""
_VANISHING = 1e-3
"""A step that is so much shorter than the next stands for a jump."""
_HALVINGS = 100
"""Of steps on which Newton's method fails."""


def corrected_in_time(problem: Problem, field: Field) -> tuple[FemField, FemField]:
    """A time-dependent problem's field at finite-element nodes, and the same with its estimated error taken off.

    The first keeps any jumps between materials and the second has none, so their difference counts those too.
    Raises SolverError if the equations cannot be marched from the field.
    """
    pieces = resolved(problem)
    while len(pieces.cells) < _FEWEST_CELLS[problem.mesh.dim]:
        pieces = pieces.bisected(np.ones(len(pieces.cells), dtype=int))[0]
    degree = 1 if len(pieces.cells) > _MOST_CELLS and not problem.multipliers else 2
    space = fitting(subdivided(problem, pieces, degree, field))
    dynamics, initial = Dynamics(space), initial_state(space)
    breaks = breakpoints(first_space(problem, field).problem)
    spreads = march(
        pieces, dynamics, initial, Control(breaks, fewest=_FEWEST_STEPS * (1 if problem.linear else 4))
    ).spreads
    knots = march(pieces, dynamics, initial, Control(breaks, spreads, _TOLERANCE, _WORK, _FEWEST_STEPS)).motion.knots
    with np.errstate(all="ignore"):
        return _marched(pieces, dynamics, _Sampler(space, len(knots)), knots, breaks, _SLACK * spreads)


def _marched(
    pieces: Subdivision,
    dynamics: Dynamics,
    sampler: "_Sampler",
    knots: np.ndarray,
    breaks: np.ndarray,
    slack: np.ndarray,
) -> tuple[FemField, FemField]:
    space, problem, stepper = dynamics.space, dynamics.space.problem, Stepper(dynamics)
    means = {k: mean_weights(space, k) for k in stepper.floating}
    plain, improved = (Recorder(space, slack) for _ in range(2))
    by_side, own, state = sampler.initial()
    plain.add(by_side)
    improved.add(space.nodal(state[0]))
    reached, ahead = [0.0], knots[:0:-1].tolist()
    while ahead:
        start, length = reached[-1], ahead[-1] - reached[-1]
        following = ahead[-2] - ahead[-1] if ahead[1:] else length
        vanishing, after = length < _VANISHING * following, int(np.searchsorted(breaks, start, side="right"))
        last = latest(breaks[after - 1], breaks[after])
        step = Step(own, start, length, last)
        sides, vectors, residual = sampler.sample(step.times(), following if vanishing else length)
        stages = step.stages(vectors - own[0][:, None])
        offset = residual - dynamics.residual(stages, step.times())
        solved = stepper.solve(Step(state, start, length, last), slack, vectors - own[0][:, None], offset)
        if solved is None:
            if len(reached) + len(ahead) > len(knots) + _HALVINGS:
                raise diverged(start)
            ahead.append(start + length / 2)
            continue
        if vanishing:  # The rates and the multipliers of a jump are impulses.
            stages[1], solved[1] = own[1][:, None], state[1][:, None]
            for block in (space.blocks[problem.unknowns.index(name)] for name in problem.multipliers):
                solved[0, block] = stages[0, block]
        for k, weights in means.items():
            solved[0, space.blocks[k]] -= weights @ (solved - stages)[0, space.blocks[k]]
        for stage in range(3):
            plain.add(sides[:, stage])
            improved.add(space.nodal(solved[0, :, stage]))
        own, state = stages[:2, :, -1], solved[:2, :, -1]
        reached.append(ahead.pop())
    subdivision = None if pieces.mesh is pieces.coarse else pieces
    return (
        FemField(pieces.coarse, 0, sampler.sides, *plain.finished(np.array(reached)), subdivision),
        FemField(pieces.coarse, 0, space.cell_nodes, *improved.finished(np.array(reached)), subdivision),
    )


@dataclass(frozen=True, eq=False)
class _Sampler:
    """The field `space.filled_by` at the nodes, and its weak residual, for a march of so many `steps`.

    A network has a head for each material, so a node on an interface has a value on each of its sides.
    """

    space: Space
    steps: int

    @property
    def sides(self) -> np.ndarray:
        """(nc, nodes per cell) the side of each cell's nodes."""
        return self._sides[2]

    def initial(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At t = 0: the values (sides, U), then u and u_t (2, dofs) of the interpolant, and those less their errors."""
        space, problem, step = self.space, self.space.problem, NUDGE * self.space.problem.duration / self.steps
        times, weights = step * np.arange(3), np.array([[1, 0, 0], [-1.5 / step, 2 / step, -0.5 / step]])
        by_side, vectors, gaps = self._at_nodes(times)
        own = weights @ vectors.T

        def misfit(name: str, k: int, order: int, sites: Sites) -> np.ndarray:
            closed = self._closed(sites, times, gaps)[0][..., k]
            return np.asarray(initial_values(space, name, k, sites) - closed @ weights[order])

        state = own.copy()
        for k, unknown in enumerate(problem.unknowns):
            for order, name in enumerate((unknown, f"{unknown}_t")[: problem.orders[unknown]]):
                if name in problem.initial:
                    state[order, space.blocks[k]] += projected(space, k, partial(misfit, name, k, order))
        return by_side[:, 0], own, with_turned_ties(space, state)

    def sample(self, times: np.ndarray, length: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At times (s,) of a step: the values (sides, s, U), the interpolant (dofs, s) and the residual (dofs, s)."""
        space, order = self.space, max(max(self.space.problem.orders.values()), 1)
        nudge, count = _NUDGES[order] * length, len(times)
        around = np.concatenate([times + shift * nudge for shift in (0, -1, 1)[: order + 1]])
        by_side, vectors, gaps = self._at_nodes(around if self._has_gaps else times)
        residual = self._contacts.of_field(lambda sites: self._closed(sites, times, gaps[:, :count])[0], times)
        for part in self._parts:
            values, gradients = self._closed(part.rule.sites, around, gaps)
            now, before, *after = np.split(values, order + 1, axis=1)
            rates = [(now - before) / nudge, np.zeros_like(now)]
            if after:
                rates = [(after[0] - before) / (2 * nudge), (after[0] - 2 * now + before) / nudge**2]
            entries, known = [now, *np.moveaxis(gradients[:, :count], 3, 0), *rates], part.known(times)
            for k, jet in enumerate(jets(space.problem)):
                known |= {variable.name: entry[..., k] for variable, entry in zip(jet, entries, strict=True)}
            part.add_residual(residual, known)
        if space.problem.has_integrals:
            residual += self._kernels.residual(vectors[:, :count], times)
        return by_side[:, :count], vectors[:, :count], residual

    def _at_nodes(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The values (sides, s, U), the interpolant (dofs, s), and what each side lacks of that (sides, s, U)."""
        space, (nodes, sites, _) = self.space, self._sides
        by_side = space.filled(sites, times)
        sums = np.zeros((space.stored.count, *by_side.shape[1:]))
        np.add.at(sums, nodes, by_side)
        nodal = space.averaged(sums / np.bincount(nodes)[:, None, None])
        vectors = np.column_stack([space.vector(values) for values in nodal.swapaxes(0, 1)])
        return by_side, vectors, nodal[nodes] - by_side

    def _closed(self, sites: Sites, times: np.ndarray, gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values (n, s, U) and gradients (n, s, U, d) with the jumps closed. The gradient alone would not show them."""
        assert self.space.filled_by
        mesh, shape = self.space.problem.mesh, (len(sites), len(times), -1)
        rows = np.arange(len(sites)).repeat(len(times))
        values, gradients = self.space.filled_by(sites[rows], np.tile(times, len(sites)))
        values, gradients = values.reshape(shape), gradients.reshape(*shape, mesh.dim)
        if not self._has_gaps:
            return values, gradients
        change, slope = FemField(mesh, 0, self.sides, gaps.reshape(len(gaps), -1))(sites)
        return values + change.reshape(shape), gradients + slope.reshape(gradients.shape)

    @property
    def _has_gaps(self) -> bool:
        return len(self.space.problem.materials) > 1 or bool(self.space.problem.pairs)

    @cached_property
    def _sides(self) -> tuple[np.ndarray, Sites, np.ndarray]:
        """Each side's node and site, and each cell's sides."""
        problem, nodes = self.space.problem, self.space.cell_nodes
        pairs = nodes.astype(np.int64) * len(problem.materials) + problem.material_of[:, None]
        pairs, first, sides = np.unique(pairs, return_index=True, return_inverse=True)
        cells, local = np.divmod(first, nodes.shape[1])
        sites = problem.mesh.sites(cells, node_places(problem.mesh.dim, 2)[local])
        return pairs // len(problem.materials), sites, sides.reshape(nodes.shape)

    @cached_property
    def _parts(self) -> list[Pointwise]:
        space, mesh = self.space, self.space.problem.mesh
        each = _POINTS / (6 * self.steps * len(mesh.cells))
        degree = next((d for d in _DEGREES if len(simplex_rule(mesh.dim, d)[1]) <= each), 2 * space.degree)
        return [part for whole in integrals_in_time(space.problem) for part in Pointwise.chunks(space, whole, degree)]

    @cached_property
    def _kernels(self) -> Kernels:
        return Kernels(self.space)

    @cached_property
    def _contacts(self) -> Contacts:
        return Contacts(self.space)
