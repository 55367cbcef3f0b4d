"""All the heads at once: one sparse solve, or damped Newton steps for a nonlinear problem."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from femsets.errors import SolverError
from femsets.linalg import Solver, direct_solver
from femsets.training.local.floating import Floating
from femsets.training.local.form import WeakForm
from femsets.training.local.space import Space, State
from femsets.training.local.terms import Terms

MOST_BYTES = 2.0e9
"""For the factorisation. With the matrix, the points and the libraries, a run then stays under 4 GB."""
MOST_ENTRIES = 22_000_000
"""Of a round's matrix. Its factors then take about that much."""
_LARGE = 8_000_000
"""Entries, beyond which the factorisation needs the memory that the functions' values take."""
_STAGED = 2
_ITERATIONS = 40
_DAMPINGS = 0.5 ** np.arange(12)
_GAIN = 1e-3
"""A round's steps end once a correction is this share of the first, which is about the last round's error."""
_COARSEST, _FINEST = 1e-5, 1e-10
"""Bounds on that tolerance, relative to the spread of the solution."""
_VANISHED = 1e-12
"""Values under this share of the first guess's are its rounding, so the steps start again from exactly zero."""
_FAST = 0.1
"""The factors are used again while each correction is under this share of the one before."""


@dataclass(frozen=True, eq=False)
class Solution:
    """The heads `vector`, which are added to the constant `levels (unknowns,)`, and what solving for them left."""

    levels: np.ndarray
    vector: np.ndarray
    form: WeakForm
    solver: Solver
    symmetric: bool
    entries: int
    """Of the matrix, as it was factorised."""


def solve_heads(space: Space, terms: Sequence[Terms], guess: np.ndarray | None) -> Solution:
    """`guess` holds jets `(n, unknowns, 1 + d)` at the cell points. Raises SolverError if no solution is found."""
    levels = np.array(space.problem.start, dtype=float)
    state, vector = space.uniform(levels), np.zeros(space.starts[-1])
    floating = Floating(space)
    if guess is not None:
        vector = floating.centred(space.projection(guess - state.cells))
        state = state.plus(space.states(vector)[0])
    tolerance, solver = None, None
    noise = _VANISHED * np.maximum(_largest(state), np.abs(levels))
    for _ in range(_ITERATIONS):
        if (_largest(state) < noise).all():
            levels, vector, noise = np.zeros_like(levels), np.zeros_like(vector), np.zeros_like(noise)
            state = space.uniform(levels)
        form = WeakForm(space, terms, state)
        if fresh := solver is None:
            residual, matrix, symmetric = form.linearised()
            if not (np.isfinite(residual).all() and np.isfinite(matrix.data).all()):
                raise SolverError("A coefficient, source or flux, or its derivative, is not finite on some patch.")
            if (entries := matrix.nnz) > _LARGE:
                space.forget()
            # A solid and its temperature are factorised apart, each by one triangle.
            entries //= _STAGED if "displacement" in space.problem.vectors and not symmetric else 1
            solver = floating.centring(direct_solver(floating.pinned(matrix), lower=symmetric, most_bytes=MOST_BYTES))
            del matrix
        else:
            residual = form.residual(state)
        assert solver is not None
        correction = -solver(residual)
        if space.problem.linear:
            return Solution(levels, vector + correction, form, solver, symmetric, entries)

        (change,) = space.states(correction)
        scales = _spreads(space, state.plus(change))
        size = _size(space, change, scales)
        tolerance = tolerance or float(np.clip(_GAIN * size, _FINEST, _COARSEST))
        if size <= tolerance:
            return Solution(levels, vector + correction, form, solver, symmetric, entries)
        # Deuflhard's test: accept a step when the correction that follows it is smaller.
        for damping in _DAMPINGS if fresh else _DAMPINGS[:1]:
            if np.isfinite(residual := form.residual(trial := state.plus(change, damping))).all():
                remaining = _size(space, space.states(solver(residual))[0], scales)
                if remaining <= (1 - damping / 4) * size:
                    state, vector = trial, vector + damping * correction
                    break
        else:
            if fresh and size <= _COARSEST:  # What is left is rounding.
                return Solution(levels, vector, form, solver, symmetric, entries)
            if fresh:
                break
            remaining = size
        if remaining > _FAST * size:
            solver = None
    raise SolverError("Newton's method did not converge on the patches.")


def _largest(state: State) -> np.ndarray:
    """`(unknowns,)` the largest magnitude of each."""
    return np.asarray(np.abs(state.cells[..., 0]).max(axis=0))


def _spreads(space: Space, state: State) -> np.ndarray:
    """`(unknowns,)` the standard deviation of each one's group, or failing that its size."""
    values, weights = state.cells[..., 0], space.cells.weights
    means = np.average(values, axis=0, weights=weights)
    squares = np.average((values - means) ** 2, axis=0, weights=weights) + 1e-12 * means**2
    for members in space.problem.unknown_groups.values():
        squares[members] = squares[members].sum() or 1
    return np.asarray(np.sqrt(squares))


def _size(space: Space, change: State, scales: np.ndarray) -> float:
    return float(np.sqrt(np.average((change.cells[..., 0] / scales) ** 2, axis=0, weights=space.cells.weights).sum()))
