"""The heads over the whole time on one set of patches, and where their error comes from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from femsets.training.local.history import History
from femsets.training.local.marching.equations import Equations
from femsets.training.local.marching.krylov import march_projected, worth_projecting
from femsets.training.local.marching.radau import STAGES
from femsets.training.local.marching.stepper import Control, Trajectory, march
from femsets.training.local.space import Space
from femsets.training.local.terms import Terms

_NOISE = 1e-11
"""An error under this share of an unknown's level may be rounding, which no shorter step would mend."""
_INSTANTS, _POINT_INSTANTS = (16, 200), 1_500_000
"""Bounds on the instants at which the jumps are taken, and within them, on their number times that of face points."""
_EVALUATION = 150
"""A step, or an evaluation of the weak form, counts as this many entries of a steady round's matrix. Empirical."""


@dataclass(frozen=True, eq=False)
class Marched:
    heads: np.ndarray
    """`(patches, features, modes, unknowns)`"""
    history: History
    errors: np.ndarray
    """`(groups,)` the estimated error in time, as an RMS over space and time."""
    energies: np.ndarray
    """`(patches, unknowns)` the mean over time of the energy that each patch's jumps imply."""
    influence: np.ndarray
    """Likewise the square of the error in the unknowns themselves. An equation with no flux has only this."""
    weights: int
    entries: int
    """Of all the real matrices that were factorised at once. A complex one counts twice."""
    work: int
    """The entries of a steady round that would take about as long."""


def march_heads(
    space: Space,
    terms: Sequence[Terms],
    breakpoints: np.ndarray,
    tolerance: float,
    spreads: np.ndarray | None,
    seconds_left: Callable[[], float],
) -> Marched:
    """Each step errs by at most `tolerance` times the `spreads (groups,)`, if those are known."""
    equations = Equations(space, terms, breakpoints)
    levels = [np.linalg.norm(equations.levels[members]) for members in space.problem.unknown_groups.values()]
    control = Control(breakpoints, tolerance, spreads, _NOISE * np.array(levels), seconds_left)
    if worth_projecting(equations):
        found, entries = march_projected(equations, control), equations.stiffness.nnz
    else:
        found, entries = march(equations, equations.value, equations.speed, control), STAGES * equations.stiffness.nnz
    energies, influence = _indicators(equations, found)

    # The first mode is the constant levels.
    heads = space.heads(np.vstack([np.zeros(space.starts[-1]), found.modes]))
    heads[:, 0, 0] = equations.levels
    series = np.pad(found.history.series, ((0, 0), (0, 0), (1, 0)))
    series[:, 0, 0] = 1
    history, work = History(found.history.times, series), entries + _EVALUATION * (equations.evaluations + len(series))
    return Marched(heads, history, found.errors, energies, influence, int(space.starts[-1]), entries, work)


def _indicators(equations: Equations, found: Trajectory) -> tuple[np.ndarray, np.ndarray]:
    space, faces = equations.space, equations.space.faces
    times, shares = found.history.rule(int(np.clip(_POINT_INSTANTS // len(faces.weights), *_INSTANTS)))
    energies = np.zeros((len(space.patches), len(space.problem.unknowns)))
    squares = np.zeros((len(faces.weights), energies.shape[1]))
    for time, share, amplitudes in zip(times, shares, found.history(times), strict=True):
        state = equations.state(amplitudes @ found.modes)
        coupling = equations.form(time, state).coupling
        jumps = coupling.jumps(state.faces)
        energies += share * coupling.indicators(jumps.value, jumps.flux)
        squares += share * jumps.value**2
    squares *= (faces.weights * space.widths)[:, None]
    return energies, np.column_stack([np.bincount(faces.patches, column, len(energies)) for column in squares.T])
