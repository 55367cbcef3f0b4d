"""The guessed parameters on the scale on which they are fitted, and the sensors' misfits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from sympy import Expr

from femsets.physics import Field, Problem, evaluate, symbol
from femsets.training.model.inferred import InferredParameters, stiffnesses
from femsets.training.runtime.session import CPU


@dataclass(eq=False)
class Guesses:
    """A value is guess · exp(raw) if it keeps its sign, and otherwise size · sinh(raw). Arrays are `(parameters,)`.

    So a unit of any raw value is a large change, and a few units cross decades.
    """

    problem: Problem
    guesses: np.ndarray
    sizes: np.ndarray
    keeps_sign: np.ndarray
    is_load: np.ndarray

    @classmethod
    def of(cls, problem: Problem) -> "Guesses":
        kinds = InferredParameters.of(problem, CPU)
        return cls(problem, kinds.guesses.numpy(), kinds.scales.numpy(), *np.array([kinds.keeps_sign, kinds.is_load]))

    @property
    def start(self) -> np.ndarray:
        """The raw values of the guesses."""
        return np.where(self.keeps_sign, 0, np.arcsinh(self.guesses / self.sizes))

    def values(self, raw: np.ndarray) -> dict[str, float]:
        found = np.where(self.keeps_sign, self.guesses * np.exp(raw), self.sizes * np.sinh(raw))
        return dict(zip(self.problem.inferred, found.tolist(), strict=True))

    def slopes(self, raw: np.ndarray) -> np.ndarray:
        """|d value / d raw|"""
        return np.where(self.keeps_sign, np.abs(self.guesses) * np.exp(raw), self.sizes * np.cosh(raw))

    def allows(self, raw: np.ndarray) -> bool:
        """Whether every stiffness has the sign that it has at the guesses. A Poisson's ratio above ½ flips one."""
        return bool((self._signs(raw) * self._signs(self.start) >= 0).all())

    def _signs(self, raw: np.ndarray) -> np.ndarray:
        state = self.problem.at(self.values(raw)).state(self.problem.mesh.centroids[:1])
        return np.sign(evaluate(self._stiffnesses, state)) if self._stiffnesses else np.empty(0)

    @cached_property
    def _stiffnesses(self) -> list[Expr]:
        """Those that depend on the parameters, and on nothing else but the radius."""
        free = set(map(symbol, self.problem.inferred))
        allowed = free | self.problem.turn.free_symbols
        terms = dict.fromkeys(stiffnesses(self.problem))
        return [term for term in terms if term.free_symbols & free and term.free_symbols <= allowed]


def misfits(problem: Problem, field: Field) -> np.ndarray:
    """For each measured value, the field's less that, over its noise."""
    rows = []
    for data in problem.data:
        fields = problem.fields(data.sites, *field(data.sites, data.times), data.times)
        rows += [((fields[name] - got) / data.noise[name])[np.isfinite(got)] for name, got in data.values.items()]
    return np.concatenate(rows)
