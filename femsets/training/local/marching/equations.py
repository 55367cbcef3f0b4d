"""The patches' weak form as ordinary differential equations for the heads."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy
from scipy import sparse
from scipy.sparse.linalg import splu
from sympy import Expr

from femsets.errors import SolverError
from femsets.linalg import Solver, direct_solver
from femsets.physics import evaluate, symbol
from femsets.training.local.coupling import Coupling
from femsets.training.local.form import WeakForm
from femsets.training.local.marching.loads import TIME, SeparableLoads
from femsets.training.local.marching.radau import STAGES
from femsets.training.local.marching.table import Table, block_diagonal
from femsets.training.local.newton import MOST_BYTES, MOST_ENTRIES
from femsets.training.local.space import Space, State
from femsets.training.local.terms import Terms

_RIDGE = 1e-13
"""Keeps the initial state's projection finite where a patch has more functions than its points tell apart."""
_KEYS = "rate", "acceleration"


class Equations:
    """A `System` for the heads, which are added to the constant `levels (unknowns,)`.

    If it is `symmetric`, the `stiffness` holds only its lower triangle. The mass matrices are block diagonal.
    """

    def __init__(self, space: Space, terms: Sequence[Terms], breakpoints: np.ndarray) -> None:
        problem = space.problem
        self.space, self.terms, self.table = space, terms, Table(space)
        self.evaluations = 0
        """How often the weak form has been evaluated."""
        self.groups = [np.sort(self.table.order[:, members].ravel()) for members in problem.unknown_groups.values()]
        self.algebraic = np.zeros(space.starts[-1], dtype=bool)
        self.algebraic[self.table.order[:, [not order for order in problem.orders.values()]]] = True
        self.second_order = 2 in problem.orders.values()

        # By material, the factors on the first derivatives in time and then those on the second.
        self._factors = [[sympy.S(getattr(e, key)) for key in _KEYS for e in m.equations] for m in problem.materials]
        tangents = [slope for term in terms for slope in term.varying.values()]
        films = [f.diff(symbol(u)) for c in problem.conditions for f in c.fluxes.values() for u in problem.unknowns]
        films += [resistance for pair in problem.contacts for resistance in pair.resistances.values()]
        self._fixed_masses = self._fixed([factor for row in self._factors for factor in row])
        self._fixed_coupling = self._fixed(tangents)
        self.constant = problem.linear and self._fixed_masses and self._fixed_coupling and self._fixed(films)

        self._gram = self._mass(np.ones((len(space.cells.weights), len(problem.unknowns))))
        values = self._initial("")
        self.levels = np.clip(np.average(values, axis=0, weights=space.cells.weights), values.min(0), values.max(0))
        self._uniform = space.uniform(self.levels)
        self.value, self.speed = self._projected(values - self.levels), self._projected(self._initial("_t"))
        """The vectors at t = 0."""
        self._coupling: Coupling | None = None
        self._assemble(float(breakpoints[1]) / 2, self.value)
        self.kept_lengths = max(MOST_ENTRIES // (2 * STAGES * self.stiffness.nnz), 1) if self.constant else 1
        self.loads = SeparableLoads.of(problem, breakpoints, self._load) if self.constant else None

    def state(self, vector: np.ndarray) -> State:
        return self._uniform.plus(self.table.state(vector))

    def form(self, time: float, state: State) -> WeakForm:
        terms = [replace(term, time=time) for term in self.terms]
        form = WeakForm(self.space, terms, state, self._coupling and replace(self._coupling, terms=terms))
        self._coupling = form.coupling if self._fixed_coupling else None
        return form

    def residual(
        self, times: np.ndarray, values: np.ndarray, speeds: np.ndarray, accelerations: np.ndarray
    ) -> np.ndarray:
        if self.constant:
            found = self.loads(times) if self.loads else np.array([self._load(time) for time in times])
            found += self.stiff(values.T).T
        else:
            found = np.array([self._residual(*row) for row in zip(times, values, speeds, accelerations, strict=True)])
        if self._fixed_masses:
            found += (self.capacity @ speeds.T + self.inertia @ accelerations.T).T
        return found

    def stiff(self, columns: np.ndarray) -> np.ndarray:
        """The stiffness matrix times `columns (size, k)`."""
        found = self.stiffness @ columns
        return np.asarray(found + self.stiffness.T @ columns - self._diagonal * columns if self.symmetric else found)

    def linearise(self, time: float, vector: np.ndarray) -> None:
        if not self.constant:
            self._assemble(time, vector)

    def solver(self, shift: complex, alone: bool = False) -> Solver:
        """Its factors may take all the memory for factors if they are `alone`, and else their share of a step's."""
        masses = shift * self.capacity + shift**2 * self.inertia
        matrix = sparse.csc_array(self.stiffness + (sparse.tril(masses, format="csc") if self.symmetric else masses))
        share = 1 if alone else (1 + np.iscomplexobj(shift)) / STAGES
        return direct_solver(matrix, lower=self.symmetric, most_bytes=share * MOST_BYTES)

    def sizes(self, vectors: np.ndarray) -> np.ndarray:
        squares = vectors.T * self.mean_product(vectors.T)
        return np.sqrt(np.abs([squares[rows].sum(axis=0).max() for rows in self.groups]))

    def mean_product(self, columns: np.ndarray) -> np.ndarray:
        """What gives, times a vector, the mean over the domain of its product with each of `columns (size, k)`."""
        return np.asarray(self._gram @ columns / self.space.measures.sum())

    def _assemble(self, time: float, vector: np.ndarray) -> None:
        state = self.state(vector)
        _, self.stiffness, self.symmetric = self.form(time, state).linearised()
        self._diagonal = self.stiffness.diagonal()[:, None]
        if not (self._fixed_masses and hasattr(self, "capacity")):
            self.capacity, self.inertia = map(self._mass, self._coefficients(time, state))
        if not all(np.isfinite(matrix.data).all() for matrix in (self.stiffness, self.capacity, self.inertia)):
            raise SolverError(f"A coefficient, or its derivative, is not finite on some patch at t = {time:.6g}.")

    def _load(self, time: float) -> np.ndarray:
        self.evaluations += 1
        return self.table.tested(*self.form(time, self._uniform).factors(self._uniform))

    def _residual(self, time: float, value: np.ndarray, speed: np.ndarray, acceleration: np.ndarray) -> np.ndarray:
        """It leaves out mass matrices that are fixed."""
        self.evaluations += 1
        state = self.state(value)
        cells, faces = self.form(time, state).factors(state)
        if not self._fixed_masses:
            for factors, vector in zip(self._coefficients(time, state), (speed, acceleration), strict=True):
                if factors.any():
                    cells[..., 0] += factors * self.table.state(vector).cells[..., 0]
        return self.table.tested(cells, faces)

    def _fixed(self, terms: list[Expr]) -> bool:
        """Whether the terms depend neither on time nor on the solution."""
        problem = self.space.problem
        given = problem.state(np.zeros(problem.mesh.dim), normals=np.zeros(problem.mesh.dim)).keys() - {TIME.name}
        return all(free.name in given for term in terms for free in term.free_symbols)

    def _coefficients(self, time: float, state: State) -> list[np.ndarray]:
        """The factors `(n, unknowns)` on the first and on the second derivative in time, at the cell points."""
        space, jets = self.space, state.cells
        found, materials = np.empty((len(jets), 2 * jets.shape[1])), space.materials[space.cells.patches]
        for number, factors in enumerate(self._factors):
            rows = materials == number
            known = space.problem.state(space.cells.points[rows], jets[rows, :, 0], jets[rows, :, 1:], time)
            found[rows] = np.column_stack(evaluate(factors, known))
        return np.hsplit(found, 2)

    def _blocks(self, patch: int, factors: np.ndarray) -> np.ndarray:
        """`(unknowns, functions, functions)` the integrals of `factors (n, unknowns)` times two functions."""
        span, values = self.space.cells.spans[patch], self.space.jets(patch)[0][:, 0]
        return np.asarray((factors[span].T * self.space.cells.weights[span])[:, None] * values.T @ values)

    def _mass(self, factors: np.ndarray) -> sparse.csc_array:
        if not factors.any():
            return sparse.csc_array((self.space.starts[-1],) * 2)
        blocks = self.space.each(lambda patch: self._blocks(patch, factors))
        return block_diagonal([block for patch in blocks for block in patch]).T

    def _initial(self, suffix: str) -> np.ndarray:
        """`(n, unknowns)` the values or speeds at t = 0, at the cell points."""
        problem = self.space.problem
        defaults = [0.0] * len(problem.start) if suffix else problem.start
        given = [problem.initial.get(u + suffix, value) for u, value in zip(problem.unknowns, defaults, strict=True)]
        return np.column_stack(evaluate(given, problem.state(self.space.cells.points)))

    def _projected(self, values: np.ndarray) -> np.ndarray:
        """The vector nearest to `values (n, unknowns)` in the mean square, which keeps each patch's integral."""
        if not values.any():
            return np.zeros(self.space.starts[-1])
        factors = np.zeros(self._uniform.cells.shape)
        factors[..., 0] = values
        ridge = sparse.diags_array(_RIDGE * self.space.measures.repeat(np.diff(self.space.starts)))
        return splu(sparse.csc_array(self._gram + ridge), "NATURAL").solve(self.table.tested(factors))
