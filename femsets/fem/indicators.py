"""Where a finite-element solution's error comes from, by Zienkiewicz and Zhu's method, and the mesh that mends it.

The true gradient is continuous within a material, so the departures of a cell's gradient from the mean of its
neighbours' are about as large as its error.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from femsets.fem.elements import node_places, shape_functions
from femsets.fem.space import Space
from femsets.mesh import Sites, Subdivision
from femsets.mesh.simplex import ENTITIES, chunks
from femsets.physics import Problem, evaluate, gradient

GAINS = {1: (1.3, 16.0), 2: (1.3, 8.0), 3: (1.3, 4.0)}
"""Bounds on the factor by which a bisection is believed to divide the error. The indicators give it."""
GAINS_BY_DEGREE = 2.25, 8.0
"""The same for raising the degree. The lower one is that at a crack, where the error goes as 1 / degree²."""
_HALVING_GAIN = 2.5
"""A bisection is taken to leave each half with this many times less of the indicator, as at a singular edge."""
_SMALLEST = 1e-6
"""Of the mesh's size. Smaller pieces would cost the equations more digits than they gain."""
_MOST_BISECTIONS = {1: 3, 2: 4, 3: 3}
_TRIALS, _SHORTFALL = 5, 0.85
"""Conformity adds cuts that cannot be foreseen. The marks are tried so often, to come within this share of a size."""


@dataclass(frozen=True, eq=False)
class Indicators:
    """For each cell and group of unknowns, (nc, groups), the error's energy and its square. Both are integrals."""

    energies: np.ndarray
    squares: np.ndarray

    def __add__(self, other: "Indicators") -> "Indicators":
        return Indicators(self.energies + other.energies, self.squares + other.squares)

    def gains(self, before: "Indicators") -> np.ndarray:
        """(groups,) the factor by which the unknowns' error has fallen since `before`. It is 2 where nothing tells.

        What spreads from a singularity falls as the energy does, and what stays in its cell as the squares' root.
        """
        parts = (before.energies, self.energies), (before.squares, self.squares)
        totals = [(old.sum(axis=0), new.sum(axis=0)) for old, new in parts]
        spreading, local = (np.divide(old, new, out=np.full(len(new), 4.0), where=new > 0) for old, new in totals)
        return np.asarray(np.minimum(spreading, np.sqrt(local)))

    def priorities(self, errors: Sequence[float] | None = None) -> np.ndarray:
        """(nc,) each cell's share of both, summed over the groups in proportion to their `errors`."""
        shares = sum(part / np.maximum(part.sum(axis=0), 1e-300) for part in (self.energies, self.squares))
        found = np.asarray(shares) @ (np.ones(self.energies.shape[1]) if errors is None else np.asarray(errors))
        return found if found.any() else np.ones(len(found))


def indicators(space: Space, nodal: np.ndarray) -> Indicators:
    """Those of values (nodes, U) at the stored nodes. A multiplier's are zero: its error follows the others'."""
    problem, mesh = space.problem, space.problem.mesh
    places = node_places(mesh.dim, 2)
    slopes = shape_functions(space.stored.degree, places)[1]
    gradients = np.empty((len(mesh.cells), len(places), nodal.shape[1], mesh.dim))
    for rows in chunks(len(mesh.cells), ENTITIES):
        cells = np.arange(len(mesh.cells))[rows]
        reference = np.tile(places, (len(cells), 1))
        inverse = mesh.inverse_jacobians(Sites(cells.repeat(len(places)), reference, reference))
        local = np.tensordot(nodal[space.cell_nodes[rows]], slopes, (1, 0)).transpose(0, 3, 1, 2)
        gradients[rows] = local @ inverse.transpose(2, 0, 1).reshape(*local.shape[:2], mesh.dim, mesh.dim)
    # A curved cell's map can be singular at a vertex.
    np.nan_to_num(gradients, copy=False, posinf=0, neginf=0)

    nodes, departures = space.nodes(2), np.zeros((len(mesh.cells), nodal.shape[1]))
    masters = nodes.joined(pair for pair in problem.periodic if not pair.turned)
    for material in problem.materials:
        own = masters[nodes.of_cells[material.cells]]
        weights = mesh.measures[material.cells].repeat(len(places))
        totals = np.maximum(np.bincount(own.ravel(), weights), 1e-300)
        for k, axis in np.ndindex(gradients.shape[2:]):
            values = gradients[material.cells, :, k, axis]
            means = np.bincount(own.ravel(), weights * values.ravel()) / totals
            departures[material.cells, k] += np.square(values - means[own]).mean(axis=1)
    departures[:, [name in problem.multipliers for name in problem.unknowns]] = 0
    departures *= mesh.measures[:, None]
    stiffness = _stiffness(problem, nodal[space.cell_nodes].mean(axis=1), gradients.mean(axis=1))
    parts = departures * stiffness, departures * mesh.sizes[:, None] ** 2
    return Indicators(*(np.column_stack([part[:, group].sum(axis=1) for group in space.groups]) for part in parts))


def _stiffness(problem: Problem, values: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """(nc, U) the derivative of each unknown's flux by its own gradient, along the softest axis. 1 with no flux."""
    found = np.ones(values.shape)
    for material in problem.materials:
        cells = material.cells
        state = problem.state(problem.mesh.centroids[cells], values[cells], gradients[cells], problem.duration / 2)
        for k, (name, equation) in enumerate(zip(problem.unknowns, material.equations, strict=True)):
            pairs = zip(equation.flux, gradient(name, problem.mesh.dim), strict=True)
            if slopes := [slope for flux, variable in pairs if (slope := flux.diff(variable)) != 0]:
                found[cells, k] = np.nan_to_num(np.abs(evaluate(slopes, state)).min(axis=0), posinf=0)
    return found


def bisected(
    subdivision: Subdivision, priorities: np.ndarray, growth: float, least: np.ndarray | int = 0
) -> Subdivision:
    """The subdivision with up to `growth` times as many pieces, cut so that the worst `priorities` come out equal.

    Each piece is cut at `least` (pieces,) so often.
    """
    count, most = len(priorities), _MOST_BISECTIONS[subdivision.coarse.dim]
    priorities = np.where(subdivision.mesh.sizes > _SMALLEST * subdivision.coarse.extent, priorities, 0)
    order = np.argsort(-(priorities[:, None] / _HALVING_GAIN ** np.arange(most)).ravel(), kind="stable")
    added, room = np.cumsum(2 ** (order % most)), max((growth - 1) * count, 1)
    asked, trials = room / subdivision.coarse.dim, []
    for _ in range(_TRIALS):
        times = np.bincount(order[: np.searchsorted(added, asked) + 1] // most, minlength=count)
        trials.append(subdivision.bisected(np.maximum(times, least))[0])
        if _SHORTFALL <= (share := (len(trials[-1].cells) - count) / room) <= 1:
            break
        asked *= (1 + _SHORTFALL) / 2 / share
    trials.sort(key=lambda trial: len(trial.cells))
    return next((trial for trial in reversed(trials) if len(trial.cells) <= count + room), trials[0])
