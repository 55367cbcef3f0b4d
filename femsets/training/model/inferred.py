"""The parameters to be inferred from measurements, which train along with the network's weights."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import sympy
import torch
from sympy import Expr
from torch import Tensor, nn

from femsets.networks import Tape
from femsets.physics import Problem, gradient, symbol
from femsets.physics.symbols import Select


@dataclass(frozen=True, eq=False)
class InferredParameters:
    """Maps trainable `raw` values, which start at 0, to the parameters' values. Each tensor is `(parameters,)`.

    A value is guess · exp(raw) if it `keeps_sign`, and otherwise guess + scale · raw.
    """

    names: tuple[str, ...]
    guesses: Tensor
    scales: Tensor
    keeps_sign: tuple[bool, ...]
    is_load: tuple[bool, ...]
    """Whether each is a load: it drives the problem, and multiplies no unknown."""
    raw: nn.Parameter

    @classmethod
    def of(cls, problem: Problem, device: torch.device) -> "InferredParameters":
        names, stiff = problem.inferred, list(stiffnesses(problem))
        held = set().union(*map(_factors, stiff))
        guesses = torch.tensor([problem.parameters[name] for name in names], dtype=torch.float64, device=device)
        keeps_sign = tuple(symbol(name) in held and problem.parameters[name] != 0 for name in names)
        scales = torch.where(guesses == 0, 1, guesses.abs())
        factors = set().union(*(term.free_symbols for term in chain(stiff, _other_coefficients(problem))))
        is_load = tuple(symbol(name) not in factors for name in names)
        return cls(names, guesses, scales, keeps_sign, is_load, nn.Parameter(torch.zeros_like(guesses)))

    def per_point(self, tape: Tape, points: int) -> dict[str, Tensor]:
        """The values `(points,)` by name, as copies that the tape can differentiate point by point."""
        return self._values(tape.per_point(self.raw, points))

    def values(self) -> dict[str, float]:
        """The present values by name, in physical units."""
        return {name: float(value) for name, value in self._values(self.raw.detach()).items()}

    def slopes(self) -> list[float]:
        """|d value / d raw| for each parameter."""
        values = zip(self.values().values(), self.scales.tolist(), self.keeps_sign, strict=True)
        return [abs(value) if logarithmic else scale for value, scale, logarithmic in values]

    def _values(self, raw: Tensor) -> dict[str, Tensor]:
        parts = zip(self.names, self.guesses, self.scales, self.keeps_sign, raw, strict=True)
        return {name: guess * r.exp() if log else guess + scale * r for name, guess, scale, log, r in parts}


def stiffnesses(problem: Problem) -> Iterator[Expr]:
    """The coefficients whose change of sign makes the problem ill-posed: diffusion, inertia, films and contacts."""
    slopes = list(chain(*(gradient(name, problem.mesh.dim) for name in problem.unknowns)))
    for equation in chain(*(material.equations for material in problem.materials)):
        yield from map(sympy.sympify, (equation.rate, equation.acceleration))
        yield from (sympy.diff(flux, slope) for flux in equation.flux for slope in slopes)
    for condition in problem.conditions:
        for name, flux in condition.fluxes.items():
            yield from sympy.Add.make_args(sympy.diff(flux, symbol(name)))
    yield from (resistance for pair in problem.contacts for resistance in pair.resistances.values())


def _factors(term: Expr) -> set[Expr]:
    """The symbols that are a factor or a divisor of `term`, or of a branch of it: k in k·(1 + b·u), but not b."""
    if term.is_Pow:
        return _factors(term.base)
    if isinstance(term, Select):
        return _factors(term.args[1]) | _factors(term.args[2])
    if term.is_Mul or (term.is_Add and all(part.has(Select) for part in term.args)):
        return set().union(*map(_factors, term.args))
    if term.is_Add:
        return set.intersection(*map(_factors, term.args))
    return {term} if term.is_Symbol else set()


def _other_coefficients(problem: Problem) -> Iterator[Expr]:
    """The coefficients of reaction, advection and the integral terms, and the integrals' limits."""
    state = [term for name in problem.unknowns for term in (symbol(name), *gradient(name, problem.mesh.dim))]
    for equation in chain(*(material.equations for material in problem.materials)):
        yield from (limit for integral in equation.integrals for limit in (integral.lower, integral.upper))
        terms = (*equation.flux, equation.source, *(integral.integrand for integral in equation.integrals))
        yield from (sympy.diff(term, variable) for term in terms for variable in state)
