"""One round over ranges: the modes and amplitudes on a set of patches, and where their error comes from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.stats import qmc

from femsets.errors import SolverError
from femsets.mesh.simplex import chunks
from femsets.sampling import values_at
from femsets.training.local.features import BATCH
from femsets.training.local.field import RangedField
from femsets.training.local.indicators import Indicators
from femsets.training.local.marching.stepper import Overrun
from femsets.training.local.modes import Modes
from femsets.training.local.newton import Solution
from femsets.training.local.ranged.affine import Affine, proportional
from femsets.training.local.ranged.amplitudes import Amplitudes, Estimates, Inputs
from femsets.training.local.ranged.designs import Designs
from femsets.training.local.ranged.fitting import fit_group, joined, spreads_of
from femsets.training.local.ranged.reduced import Group, Solved, solve_each, solve_reduced
from femsets.training.local.sample import Sample
from femsets.training.model.field import NetworkField

_REDUCED, _MOST_REDUCED = 150, 3000
"""The designs solved on the basis: this many times 2 for each parameter, up to the second number."""
_MOST_EFFORT = 2.25
"""The most by which their number is multiplied. The fit takes time as its cube."""
_WHOLE = 8
"""Without a basis, the designs solved at first: this many times the number of parameters to the power 1.5."""
_MOST_CORNERS, _TRIED_CORNERS = 64, 16
"""Corners among the designs, and those of them that the basis must have tried."""
_MOST_ANCHORS, _ALIKE, _SAME = 5, 0.05, 1e-4
"""The patches are adapted to so many designs, of which no two are alike in shape. A second need only differ."""


@dataclass(frozen=True, eq=False)
class Covered:
    """A round's field, which is yet without the errors of its patches."""

    field: RangedField
    anchors: np.ndarray
    """`(designs, parameters)` those to which the patches are adapted."""
    indicators: list[Indicators]
    sample: Sample
    squares: np.ndarray
    """`(designs, n, unknowns)` of the change from the round before, at the sample."""
    variances: np.ndarray
    """`(designs, unknowns)`"""
    entries: int
    solves: int
    """Of whole designs. It is zero if the basis served."""

    def estimated(self, gains: Mapping[str, float] | None) -> tuple[RangedField, np.ndarray, np.ndarray]:
        """The field with its errors, their worst `(groups,)`, and each patch's priority `(patches,)`.

        `gains` has, by group, the factor by which a round divides the error. It is None in the first.
        """
        field, sample, groups = self.field, self.sample, self.field.problem.unknown_groups
        errors = np.ones((len(self.anchors), len(groups)))
        cells, priorities = np.empty((*errors.shape, len(field.problem.mesh.cells))), np.zeros(len(field.patches))
        for (row, found), (column, (group, members)) in product(enumerate(self.indicators), enumerate(groups.items())):
            if gains:
                squares = self.squares[row][:, members].sum(axis=1) / (gains[group] - 1) ** 2
                squares /= self.variances[row, members].sum() or 1.0
                errors[row, column] = np.sqrt(sample.shares @ squares)
                cells[row, column] = np.sqrt(sample.by_cell(squares[:, None])[:, 0])
            parts = [part[:, members].sum(axis=1) for part in (found.energies, found.influence)]
            priorities += (errors[row, column] or 1e-30) * sum(part / (part.sum() or 1) for part in parts)
        if gains:
            estimates = replace(field.estimates, patch_errors=errors, patch_cell_errors=cells.astype(np.float32))
            field = replace(field, estimates=estimates).at({})
        return field, np.hypot(errors.max(axis=0), field.estimates.fit_errors), priorities


def cover(
    designs: Designs,
    shared: NetworkField,
    earlier: RangedField | None,
    tolerance: float,
    effort: float,
    seconds_left: Callable[[], float],
) -> Covered:
    """The amplitudes aim at `tolerance` of the spread. `effort` is a factor on the number of designs."""
    space, problem = designs.space, designs.space.problem
    groups, count = Group.all_of(space), len(problem.ranges)

    def tick() -> None:
        if seconds_left() < 0:
            raise Overrun

    linear = problem.linear and not problem.multipliers
    scaling = proportional(designs) if linear else np.zeros(count, dtype=bool)
    inputs = Inputs(problem.ranges, np.array([low > 0 for low, _ in problem.ranges.values()]) & ~scaling, scaling)
    values, corners = _values(designs, int(min(effort, _MOST_EFFORT) * min(_REDUCED * 2**count, _MOST_REDUCED)))
    if affine := Affine.of(designs, values, tick) if linear else None:
        solved, solves = solve_reduced(affine, groups, count, min(corners, _TRIED_CORNERS), tolerance, tick), 0
    else:
        values, corners = _values(designs, int(effort * _WHOLE * count**1.5))
        solves = len(values)
        solved = solve_each(designs, groups, values, tick)
    del affine

    heads, amplitudes, errors = _compressed(designs, groups, solved, inputs, values, tolerance, tick)
    rows = _anchors(groups, solved, 1 + corners)
    estimates = Estimates(inputs(values[rows]), np.empty((0, len(groups))), np.empty((0, len(groups), 0)), errors)
    field = RangedField(shared, space.patches, space.features, heads, amplitudes, estimates, not solves)
    sample = Sample.of(field)
    found = _at(field, sample, values[rows])
    means = np.tensordot(sample.shares, found, (0, 1))
    changes = found - (_at(earlier, sample, values[rows]) if earlier else means[:, None])
    variances = np.tensordot(sample.shares, (found - means[:, None]) ** 2, (0, 1)) + 1e-12 * means**2
    # A design that has no load has no spread to measure its error by.
    variances = np.maximum(variances, 1e-14 * variances.max(axis=0))

    indicators = []
    for row, change in zip(rows, changes, strict=True):
        vector, about = solved.vector(groups, row), space.uniform(designs.levels)
        form = designs.form(values[row], about if problem.linear else about.plus(space.states(vector)[0]))
        solution = Solution(designs.levels, vector, form, solved.solver, solved.symmetric, solved.entries)
        indicators.append(Indicators.of(form.space, solution, sample.by_cell(change)))
    if not (np.isfinite(changes).all() and all(np.isfinite(each.energies).all() for each in indicators)):
        raise SolverError("The local probes' solution is not finite.")
    return Covered(field, values[rows], indicators, sample, changes**2, variances, solved.entries, solves)


def _values(designs: Designs, count: int) -> tuple[np.ndarray, int]:
    """`(count, parameters)` the middle, so many corners, and then designs that crowd the ends as Chebyshev's points."""
    ranges = designs.space.problem.ranges
    halton = qmc.Halton(len(ranges), seed=0).random(count)
    corners = list(dict.fromkeys(map(tuple, halton.round().tolist())))[: min(_MOST_CORNERS, count // 4)]
    fractions = np.vstack([np.full(len(ranges), 0.5), corners, (1 - np.cos(np.pi * halton)) / 2])
    return values_at(ranges, fractions[:count]), len(corners)


def _compressed(
    designs: Designs,
    groups: list[Group],
    solved: Solved,
    inputs: Inputs,
    values: np.ndarray,
    tolerance: float,
    tick: Callable[[], None],
) -> tuple[np.ndarray, Amplitudes, np.ndarray]:
    """The modes' heads, their amplitudes, and the errors `(groups,)`. The first mode is the constant levels."""
    space, problem = designs.space, designs.space.problem
    vectors, parts, errors = [np.zeros((1, space.starts[-1]))], [], []
    for number, (group, members) in enumerate(zip(groups, problem.unknown_groups.values(), strict=True)):
        lumped = solved.lumped[number] if solved.lumped else None
        modes, series, error = fit_group(
            inputs, values, solved.coordinates[number], len(members), tolerance, lumped, tick
        )
        vectors.append(np.zeros((len(modes), space.starts[-1])))
        vectors[-1][:, group.rows] = modes @ solved.bases[number] / group.weights
        parts += series
        errors.append(error)
    heads = space.heads(np.vstack(vectors))
    heads[:, 0, 0] = designs.levels
    return heads, joined(inputs, parts), np.hypot(errors, solved.errors)


def _anchors(groups: list[Group], solved: Solved, among: int) -> list[int]:
    """The middle, and of the first designs those whose solutions differ most in shape."""
    parts = [
        (each[:, len(group.constants) :] / spreads_of(each, len(group.constants))[:, None])[:among]
        for group, each in zip(groups, solved.coordinates, strict=True)
    ]
    shapes, rows = np.hstack(parts), [0]
    while len(rows) < _MOST_ANCHORS:
        distances = np.linalg.norm(shapes[:, None] - shapes[rows], axis=2).min(axis=1)
        distances *= np.linalg.norm(shapes, axis=1) > 1 / 2
        if distances.max() < (_ALIKE if rows[1:] else _SAME):
            break
        rows.append(int(distances.argmax()))
    return rows


def _at(field: RangedField, sample: Sample, values: np.ndarray) -> np.ndarray:
    """`(designs, n, unknowns)` a field's values at the sample."""
    modes, sites = Modes(field.features, field.amplitudes(values) @ field.heads), sample.sites
    patches = field.patch_at(sites)
    parts = [modes.each(sites.points[rows], patches[rows], gradients=False) for rows in chunks(len(sites), BATCH)]
    return np.concatenate(parts)[:, 0].swapaxes(0, 1)
