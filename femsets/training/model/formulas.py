"""The residuals of a Problem as expressions, and the jet channels that those expressions need."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import sympy
from sympy import Expr

from femsets.networks import Orders
from femsets.physics import AXES, Equation, Problem, gradient, symbol

LAPLACIAN = "lap"


def second(unknown: str, axes: str) -> sympy.Symbol:
    """The symbol for a second derivative, such as u,xy. The comma keeps it apart from any name that a user can type."""
    return symbol(f"{unknown},{axes}")


def depends_on_position_alone(term: Expr) -> bool:
    """Whether the only symbols in `term` are coordinates and components of the normal."""
    return {str(name) for name in term.free_symbols} <= {*AXES, *(f"n_{axis}" for axis in AXES)}


def volume_term(problem: Problem, unknown: str, equation: Equation) -> Expr:
    """acceleration·u_tt + rate·u_t − source: all of the residual but the flux's divergence."""
    if not problem.transient:
        return -equation.source
    return equation.acceleration * second(unknown, "tt") + equation.rate * symbol(f"{unknown}_t") - equation.source


def normal_flux(equation: Equation) -> Expr:
    return sympy.Add(*(flux * symbol(f"n_{axis}") for flux, axis in zip(equation.flux, AXES, strict=False)))


def strong_residuals(problem: Problem, equations: Sequence[Equation]) -> list[Expr]:
    """Each equation's left side less its right, with the divergence expanded by the chain rule."""
    axes = AXES[: problem.mesh.dim]

    def total_derivative(term: Expr, axis: str) -> Expr:
        result = sympy.diff(term, symbol(axis))
        for unknown in problem.unknowns:
            result += sympy.diff(term, symbol(unknown)) * symbol(f"{unknown}_{axis}")
            for other, slope in zip(axes, gradient(unknown, len(axes)), strict=True):
                result += sympy.diff(term, slope) * second(unknown, "".join(sorted(axis + other)))
        return result

    residuals = [
        volume_term(problem, unknown, equation) - sum(map(total_derivative, equation.flux, axes))
        for unknown, equation in zip(problem.unknowns, equations, strict=True)
    ]
    diagonals = {unknown: [second(unknown, axis * 2) for axis in axes] for unknown in problem.unknowns}
    if any(len({residual.diff(term) for term in terms}) > 1 for residual in residuals for terms in diagonals.values()):
        return residuals
    merged: dict[Expr, Expr | int] = {term: 0 for terms in diagonals.values() for term in terms}
    merged |= {terms[0]: second(unknown, LAPLACIAN) for unknown, terms in diagonals.items()}
    return [residual.subs(merged) for residual in residuals]


@dataclass(frozen=True)
class Formulas:
    """Expressions to evaluate at points, with the place of each of their symbols in the network's jets."""

    expressions: tuple[Expr, ...]
    orders: Orders
    channels: Mapping[str, tuple[int, int, tuple[int, ...]]]
    """By symbol: the unknown, the channel, and the inputs that it is differentiated along."""

    @classmethod
    def of(cls, problem: Problem, expressions: Sequence[Expr]) -> "Formulas":
        """The expressions, with the fewest derivative channels that cover their symbols."""
        dim = problem.mesh.dim
        inputs = AXES[:dim] + "t"
        used = {str(name) for expression in expressions for name in expression.free_symbols}
        sums = {inputs[a] + inputs[b]: ((a, b),) for a, b in combinations_with_replacement(range(dim + 1), 2)}
        candidates = sums | {LAPLACIAN: tuple((a, a) for a in range(dim))}
        needed = {
            axes: pairs
            for axes, pairs in candidates.items()
            if any(str(second(unknown, axes)) in used for unknown in problem.unknowns)
        }
        along = {a for a, axis in enumerate(inputs) for unknown in problem.unknowns if f"{unknown}_{axis}" in used}
        along |= {a for pairs in needed.values() for pair in pairs for a in pair}
        orders = Orders(max(dim, max(along) + 1) if along else 0, tuple(needed.values()))

        channels: dict[str, tuple[int, int, tuple[int, ...]]] = {}
        for index, unknown in enumerate(problem.unknowns):
            channels[unknown] = (index, 0, ())
            channels |= {f"{unknown}_{inputs[a]}": (index, 1 + a, (a,)) for a in range(orders.first)}
            for channel, (axes, pairs) in enumerate(needed.items(), 1 + orders.first):
                channels[str(second(unknown, axes))] = (index, channel, pairs[0])
        return cls(tuple(expressions), orders, {name: place for name, place in channels.items() if name in used})
