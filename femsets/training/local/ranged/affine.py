"""A linear problem's matrix and load at every design, as combinations of those at a few designs.

The form is affine in its coefficients. So the weights that combine the few designs' coefficients into another's do the
same for its matrix and its load. This is empirical interpolation, and it is exact where the coefficients separate.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import sympy
from scipy import sparse
from sympy import Expr

from femsets.physics import evaluate, gradient, symbol
from femsets.training.local.ranged.designs import Designs

_MOST_MATRICES, _MOST_LOADS = 16, 64
_EXACT, _CLOSE = 1e-10, 1e-5
"""Designs are added until the coefficients are met to the first share of their size. The second is accepted."""
_POINTS, _SCOUTS = 200, 24
"""A coefficient that varies in space is taken at so many points, and wherever it changes most in so many designs."""


@dataclass(frozen=True, eq=False)
class Coefficient:
    """An expression in the parameters and in the position, which counts at some `points (n, d)`."""

    expression: Expr
    in_matrix: bool
    points: np.ndarray
    normals: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Affine:
    """For design i, Σ matrix_weights[i, j] matrices[j] times the heads is Σ load_weights[i, j] loads[j]."""

    matrices: list[sparse.csc_array]
    symmetric: bool
    """Whether each holds only its lower triangle."""
    loads: np.ndarray
    matrix_weights: np.ndarray
    load_weights: np.ndarray

    @classmethod
    def of(cls, designs: Designs, values: np.ndarray, tick: Callable[[], None]) -> "Affine | None":
        """For the designs `values (n, parameters)`. None if that takes too many. `tick` follows each assembly."""
        found = list(coefficients(designs))
        tables = [
            np.hstack([np.zeros((len(values), 1)), *(_table(designs, c, values) for c in found if c.in_matrix == part)])
            for part in (True, False)
        ]
        if not (first := _interpolation(tables[0], [], _MOST_MATRICES)):
            return None
        if not (second := _interpolation(tables[1], first[0], _MOST_LOADS)):
            return None
        matrices, loads, symmetries = list[sparse.csc_array](), [], set()
        for row in second[0]:
            form = designs.affine_form(values[row])
            if row in first[0]:
                residual, matrix, symmetric = form.linearised()
                if matrices and matrix.nnz == matrices[0].nnz:
                    matrix.indices = matrices[0].indices
                matrices.append(matrix)
                symmetries.add(symmetric)
            else:
                residual = form.residual(form.about)
            loads.append(-residual)
            tick()
        if len(symmetries) != 1 or not all(np.isfinite(each).all() for each in [*loads, *(m.data for m in matrices)]):
            return None
        return cls(matrices, symmetries.pop(), np.array(loads), first[1], second[1])

    def matrix(self, design: int) -> sparse.csc_array:
        first, data = self.matrices[0], np.zeros(self.matrices[0].nnz)
        for weight, matrix in zip(self.matrix_weights[design], self.matrices, strict=True):
            data += weight * matrix.data
        return sparse.csc_array((data, first.indices, first.indptr), first.shape)

    def product(self, matrix: sparse.csc_array) -> Callable[[np.ndarray], np.ndarray]:
        """What multiplies a vector by the whole of one of these matrices."""
        if not self.symmetric:
            return lambda vector: np.asarray(matrix @ vector)
        diagonal, upper = matrix.data[matrix.indptr[:-1]], matrix.T
        return lambda vector: np.asarray(matrix @ vector + upper @ vector - diagonal * vector)


def coefficients(designs: Designs) -> Iterator[Coefficient]:
    """All that a linear problem's matrix and load are affine in."""
    space, problem = designs.space, designs.space.problem
    start = {symbol(name): sympy.Float(level) for name, level in zip(problem.unknowns, designs.levels, strict=True)}
    start |= {slope: sympy.S.Zero for name in problem.unknowns for slope in gradient(name, problem.mesh.dim)}
    tangents = [[*dict.fromkeys(term.varying.values()), sympy.S(int(term.constant.any()))] for term in designs.terms]
    for number, term in enumerate(designs.terms):
        points = space.cells.points[space.materials[space.cells.patches] == number]
        yield from (Coefficient(entry, True, points) for entry in tangents[number])
        yield from (Coefficient(sympy.S(factor.xreplace(start)), False, points) for factor in term.expressions)
    for condition, rows in space.faces.conditions:
        place = space.faces.points[rows], space.faces.normals[rows]
        for flux in map(sympy.S, condition.fluxes.values()):
            yield Coefficient(sympy.S(flux.xreplace(start)), False, *place)
            yield from (Coefficient(flux.diff(symbol(name)), True, *place) for name in problem.unknowns)
        for number in np.unique(space.materials[space.faces.patches[rows]]):
            for name, value in condition.values.items():
                jump = value - start[symbol(name)]
                yield from (Coefficient(jump * entry, False, *place) for entry in tangents[number])
    for pair, rows in space.faces.pairs:
        for resistance in pair.resistances.values():
            if not sympy.S(resistance).is_zero:
                yield Coefficient(1 / sympy.S(resistance), True, space.faces.points[rows])


def proportional(designs: Designs) -> np.ndarray:
    """`(parameters,)` whether each only scales or shifts a load of a linear problem, and so the solution too."""
    found, names = list(coefficients(designs)), map(symbol, designs.space.problem.ranges)
    return np.array(
        [not any((c.expression if c.in_matrix else c.expression.diff(name)).has(name) for c in found) for name in names]
    )


def _table(designs: Designs, coefficient: Coefficient, values: np.ndarray) -> np.ndarray:
    """`(designs, columns)` the coefficient at some of its points, over its largest size."""
    problem, expression, count = designs.space.problem, coefficient.expression, len(coefficient.points)
    names = {free.name for free in expression.free_symbols}
    if expression.is_zero or not count or not names & set(problem.ranges):
        return np.ones((len(values), int(bool(count) and not expression.is_zero)))

    def at(rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        normals = None if coefficient.normals is None else coefficient.normals[rows]
        state = problem.state(np.tile(coefficient.points[rows], (len(values), 1, 1)), normals=normals)
        return np.asarray(
            evaluate([expression], state | dict(zip(problem.ranges, values.T[..., None], strict=True)))[0]
        )

    rows = np.zeros(1, dtype=int)
    if names - set(problem.ranges):
        everywhere, rng = np.arange(count), np.random.default_rng(0)
        middle = at(everywhere, designs.middle[None])
        peaks = [np.abs(at(everywhere, design[None]) - middle).argmax() for design in values[-_SCOUTS:]]
        rows = np.unique(np.r_[peaks, rng.choice(count, min(count, _POINTS), replace=False)])
    table = at(rows, values)
    return np.asarray(table / (np.abs(table).max() or 1))


def _interpolation(table: np.ndarray, first: list[int], most: int) -> tuple[list[int], np.ndarray] | None:
    """Rows of the table, beginning with the `first`, and the weights `(rows, chosen)` that make every row of those."""
    if not np.isfinite(table).all():
        return None
    chosen, useful, rest = list[int](), [], table.copy()
    while len(chosen) < most:
        sizes = np.linalg.norm(rest, axis=1)
        if len(chosen) >= len(first) and sizes.max() <= _EXACT:
            break
        row = first[len(chosen)] if len(chosen) < len(first) else int(sizes.argmax())
        # A row that adds little that is new would make the weights large.
        if sizes[row] > max(_EXACT, 1e-3 * sizes.max()):
            useful.append(len(chosen))
            rest -= np.outer(rest @ rest[row], rest[row] / sizes[row] ** 2)
        elif row in chosen:
            break
        chosen.append(row)
    if np.abs(rest).max() > _CLOSE:
        return None
    weights, rows = np.zeros((len(table), len(chosen))), np.array(chosen, dtype=int)
    weights[:, useful] = np.linalg.lstsq(table[rows[useful]].T, table.T, rcond=1e-14)[0].T
    distinct = list(dict.fromkeys(chosen))
    return distinct, weights @ (rows[:, None] == distinct)
