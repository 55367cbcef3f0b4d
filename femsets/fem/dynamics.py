"""The weak residual of a time-dependent Problem, for evaluating thousands of times on one Space.

Terms that are linear in the unknowns, with coefficients constant in time, are assembled once into a stiffness, a
damping and a mass. So is each load that is a function of time times one of space. The rest is evaluated pointwise.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import sympy
from scipy import sparse
from scipy.sparse import linalg
from sympy import Expr, Symbol

from femsets.fem.assembly import Integral, Terms, differentiate, distant_terms, patches
from femsets.fem.elements import PatchBasis
from femsets.fem.pattern import MatrixSum
from femsets.fem.pointwise import Pointwise, integrals_in_time, jets, orders
from femsets.fem.space import Space
from femsets.mesh import Sites
from femsets.physics import AXES, Problem, evaluate, symbol
from femsets.physics.symbols import ZERO, Select

NUDGE = 1e-4  # of the whole time: the step over which a speed at t = 0 is taken from a field


class Dynamics:
    """A Problem's equations on a Space. A `state` (3, dofs, s) holds u, u_t and u_tt at each of s times."""

    def __init__(self, space: Space) -> None:
        problem = space.problem
        self.space, self.pointwise = space, list[Pointwise]()
        self._others = distant_terms(space)
        self._loads: dict[Expr, np.ndarray] = defaultdict(partial(np.zeros, space.dofs))
        self._levels = np.zeros((space.dofs, len(space.blocks)))
        sums = [MatrixSum(space) for _ in range(3)]
        for integral in integrals_in_time(problem):
            parts = _Parts.of(problem, integral)
            self._assemble(integral, parts, sums)
            if parts.rest.residual:
                self.pointwise += Pointwise.chunks(space, parts.rest)
        self._matrices = [total.matrix() for total in sums]
        slopes = [e for part in self.pointwise for block in part.integral.tangent.values() for e in block.values()]
        timeless = not any(slope.has(symbol("t")) for slope in slopes) and all(term.timeless for term in self._others)
        self.fixed_tangents = problem.linear and timeless
        """Whether the tangents are the same at every state and time."""

    def residual(self, state: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The residuals (dofs, s). Dirichlet values and periodic ties are left to the solver."""
        # Each unknown's level is taken apart. Over a long step, the rounding of its gradient would act as a source.
        departures, levels = state[0].copy(), np.array([state[0, block.start] for block in self.space.blocks])
        for block, level in zip(self.space.blocks, levels, strict=True):
            departures[block] -= level
        residual = self._levels @ levels
        for matrix, vectors in zip(self._matrices, (departures, *state[1:]), strict=True):
            if matrix.nnz:
                residual += matrix @ vectors
        factors = evaluate(list(self._loads), {**self.space.problem.parameters, "x": times, "t": times})
        for load, factor in zip(self._loads.values(), factors, strict=True):
            residual += load[:, None] * factor
        for part in self.pointwise:
            part.add_residual(residual, part.values(state, times))
        for other in self._others:
            residual += other.residual(state[0], times)
        return np.asarray(residual)

    def tangents(self, state: np.ndarray, times: np.ndarray) -> list[sparse.csr_matrix]:
        """The residual's derivatives (dofs, dofs) by u, u_t and u_tt, averaged over the times."""
        tangents, blocks = list(self._matrices), self.space.blocks
        sums: dict[tuple[int, int, int], sparse.csr_matrix] = {}
        for part in self.pointwise:
            for order, i, j, term in part.tangents(part.values(state, times)) if part.integral.tangent else ():
                sums[order, i, j] = sums.get((order, i, j), 0) + term
        for (order, i, j), block in sums.items():
            entries = block.tocoo()
            places = entries.row + blocks[i].start, entries.col + blocks[j].start
            tangents[order] = tangents[order] + sparse.csr_matrix((entries.data, places), tangents[order].shape)
        for other in self._others:
            tangents[0] = tangents[0] + other.tangent(state[0], times)
        return tangents

    def _assemble(self, integral: Integral, parts: "_Parts", sums: list[MatrixSum]) -> None:
        space, problem = self.space, self.space.problem
        for rule, bases in patches(space, integral.entities, integral.on_facets):
            known = problem.state(rule.sites.points, normals=rule.normals)
            for history, loads in parts.loads.items():
                for (i, a), factor in zip(loads, evaluate(list(loads.values()), known), strict=True):
                    self._loads[history][space.blocks[i]] += _tested(bases[i], a, factor)
            matrices: list[dict[tuple[int, int], np.ndarray]] = [{}, {}, {}]
            for (i, j), entries in parts.linear.items():
                for (a, b), factor in zip(entries, evaluate(list(entries.values()), known), strict=True):
                    order, entry = orders(b, problem.mesh.dim)
                    local = _paired(bases[i], a, factor, bases[j], entry)
                    matrices[order][i, j] = matrices[order].get((i, j), 0) + local
                    if b == 0:
                        self._levels[space.blocks[i], j] += _tested(bases[i], a, factor)
            for total, blocks in zip(sums, matrices, strict=True):
                total.add(rule.sites.cells[:: rule.per_entity], blocks)


@dataclass(frozen=True, eq=False)
class _Parts:
    """An integral as the coefficients of its `linear` terms, its `loads` and the `rest`."""

    linear: Terms
    loads: dict[Expr, dict[tuple[int, int], Expr]]
    """By their factor in time, and then by test unknown and entry of its jet."""
    rest: Integral

    @classmethod
    def of(cls, problem: Problem, integral: Integral) -> "_Parts":
        variables, time = jets(problem), symbol("t")
        zeros = {variable: ZERO for jet in variables for variable in jet}
        linear, rest = ({k: [ZERO] * (1 + problem.mesh.dim) for k in range(len(variables))} for _ in range(2))
        loads: dict[Expr, dict[tuple[int, int], Expr]] = defaultdict(lambda: defaultdict(lambda: ZERO))
        places = {symbol(prefix + axis) for prefix in ("", "n_") for axis in AXES}
        for (k,), block in integral.residual.items():
            for a, term in ((a, term) for (a,), factor in block.items() for term in sympy.Add.make_args(factor)):
                if not _is_affine(term, set(zeros)):
                    rest[k][a] += term
                    continue
                linear[k][a] += term
                for load in filter(None, sympy.Add.make_args(term.xreplace(zeros))):
                    shape, history = load.as_independent(time, as_Add=False)
                    if history.free_symbols & places:
                        rest[k][a] += load
                    else:
                        loads[history][k, a] += shape
        left = Integral(integral.entities, integral.on_facets, *differentiate(rest, variables))
        return cls(differentiate(linear, variables)[1], loads, left)


def _is_affine(term: Expr, variables: set[Symbol]) -> bool:
    """Whether a term is affine in the variables, with slopes that are constant in time."""
    slopes = [term.diff(variable) for variable in term.free_symbols & variables]
    # A jump has a zero derivative on both sides, so look at what it switches on.
    switches = [jump.args[0] for jump in term.atoms(Select, sympy.sign)]
    return not any(e.free_symbols & variables for e in slopes + switches) and not any(
        s.has(symbol("t")) for s in slopes
    )


def _tested(basis: PatchBasis, entry: int, factor: np.ndarray) -> np.ndarray:
    """(nodes,) the integrals of values (e·q,) times an entry of each shape function's jet."""
    local = np.einsum("beq,eq->be", basis.jets[:, entry], factor.reshape(basis.dx.shape) * basis.dx)
    return np.bincount(basis.element_dofs.ravel(), local.ravel(), basis.N)


def _paired(test: PatchBasis, a: int, factor: np.ndarray, trial: PatchBasis, b: int) -> np.ndarray:
    """(e, test functions, trial functions) the same for the product of two functions' entries."""
    left = test.jets[:, a].swapaxes(0, 1) * (factor.reshape(test.dx.shape) * test.dx)[:, None]
    return np.asarray(left @ trial.jets[:, b].transpose(1, 2, 0))


def initial_state(space: Space) -> np.ndarray:
    """u and u_t (2, dofs) at t = 0. They are L2 projections, which keep the integral of data that jump."""
    problem, state = space.problem, np.zeros((2, space.dofs))
    for k, (unknown, block) in enumerate(zip(problem.unknowns, space.blocks, strict=True)):
        state[0, block] = problem.start[k]
        for order, name in enumerate((unknown, f"{unknown}_t")):
            if name in problem.initial and problem.initial[name].is_number:
                state[order, block] = float(problem.initial[name])
            elif name in problem.initial or order < problem.orders[unknown]:
                state[order, block] = projected(space, k, partial(initial_values, space, name, k))
    return with_turned_ties(space, state)


def with_turned_ties(space: Space, state: np.ndarray) -> np.ndarray:
    """Vectors (k, dofs) that also meet the ties between components, which `projected` leaves out."""
    if not any(map(space.problem.turns, space.problem.unknowns)):
        return state
    return np.array([space.vector(space.averaged(space.nodal(vector))) for vector in state])


def initial_values(space: Space, name: str, k: int, sites: Sites) -> np.ndarray:
    """The values (n,) of the entry `name` of the initial state, which is unknown k or its speed."""
    problem = space.problem
    if name in problem.initial:
        return np.asarray(evaluate([problem.initial[name]], problem.state(sites.points))[0])
    if name == problem.unknowns[k]:
        return space.filled(sites, np.zeros(1))[:, 0, k]
    step = NUDGE * problem.duration
    return np.asarray(space.filled(sites, step * np.arange(3))[..., k] @ [-1.5, 2, -0.5] / step)


def projected(space: Space, k: int, function: Callable[[Sites], np.ndarray]) -> np.ndarray:
    """The entries of unknown k that come nearest to a function in the mean square."""
    block, total, level = space.blocks[k], MatrixSum(space), None
    load = np.zeros(block.stop - block.start)
    for rule, bases in patches(space, np.arange(len(space.problem.mesh.cells)), on_facets=False):
        values = function(rule.sites)
        level = values[0] if level is None else level
        load += _tested(bases[k], 0, values - level)
        local = _paired(bases[k], 0, np.ones(len(values)), bases[k], 0)
        total.add(rule.sites.cells[:: rule.per_entity], {(k, k): local})
    nodes = space.nodes(space.degrees[k])
    masters = nodes.joined(()) if space.problem.turns(space.problem.unknowns[k]) else nodes.masters
    ties = sparse.identity(len(load), format="csr")[masters][:, np.unique(masters)]
    mass = ties.T @ total.matrix()[block, block] @ ties
    return np.asarray(level + ties @ linalg.cg(mass, ties.T @ load, rtol=1e-13, M=sparse.diags(1 / mass.diagonal()))[0])


def mean_weights(space: Space, k: int) -> np.ndarray:
    """The weights of unknown k's entries in its mean over the domain."""
    rules = patches(space, np.arange(len(space.problem.mesh.cells)), on_facets=False)
    weights = sum(_tested(bases[k], 0, np.ones(len(rule.weights))) for rule, bases in rules)
    return np.asarray(weights / np.sum(weights))
