"""Loads that are a few shapes in space, each times a function of time, and so need integrating only a few times."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
import sympy
from numpy.polynomial.chebyshev import chebpts1
from scipy.linalg import qr
from sympy import Expr

from femsets.physics import Problem, evaluate, symbol
from femsets.physics.symbols import ONE, Select

TIME = symbol("t")
_MOST_SIGNALS = 24
_INDEPENDENT = 1e-11
"""A signal that the others give to within this is dropped."""


@dataclass(frozen=True, eq=False)
class SeparableLoads:
    """The load vector at some times is `weights(times) @ vectors`."""

    problem: Problem
    signals: list[Expr]
    mixing: np.ndarray
    """`(signals, shapes)`"""
    vectors: np.ndarray
    """`(shapes, size)`"""

    @classmethod
    def of(
        cls, problem: Problem, breakpoints: np.ndarray, load_at: Callable[[float], np.ndarray]
    ) -> "SeparableLoads | None":
        """For a linear problem with constant matrices. None if a load moves or changes its shape."""
        terms = [term for m in problem.materials for each in m.equations for term in (each.source, *each.flux)]
        terms += [term for c in problem.conditions for term in (*c.values.values(), *c.fluxes.values())]
        parts = [_signals(sympy.S(term)) for term in terms]
        if None in parts:
            return None
        signals = list(dict.fromkeys([ONE, *(signal for part in parts for signal in part or ())]))
        fractions = (chebpts1(2 * len(signals) + 5) + 1) / 2
        times = (breakpoints[:-1, None] + np.diff(breakpoints)[:, None] * fractions).ravel()
        samples = _values(problem, signals, times)
        if not np.isfinite(samples).all():
            return None
        scales = np.abs(samples).max(axis=0) + 1e-300
        triangle, order = qr((samples / scales).T, mode="r", pivoting=True)
        chosen = order[: np.count_nonzero(np.abs(triangle.diagonal()) > _INDEPENDENT)]
        mixing = np.linalg.pinv(samples[chosen] / scales) / scales[:, None]
        return cls(problem, signals, mixing, np.array([load_at(time) for time in times[chosen]]))

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """`(k, size)`"""
        return np.asarray(_values(self.problem, self.signals, times) @ self.mixing @ self.vectors)


def _values(problem: Problem, signals: list[Expr], times: np.ndarray) -> np.ndarray:
    return np.column_stack(evaluate(signals, problem.state(np.zeros((len(times), 1)), time=times)))


def _signals(term: Expr) -> list[Expr] | None:
    """Functions of time alone of which `term` is a combination, with factors that do not depend on time."""
    if not term.has(TIME):
        return [ONE]
    if term.free_symbols == {TIME}:
        return [term]
    switch = term.args[0] if isinstance(term, Select) else None
    parts = [_signals(argument) for argument in term.args[switch is not None :]]
    known = [part for part in parts if part]
    if len(known) < len(parts):
        return None
    if term.is_Mul:
        found = [sympy.Mul(*factors) for factors in product(*known)]
    elif term.is_Add or (switch is not None and not switch.has(TIME)):
        found = [signal for part in known for signal in part]
    elif switch is not None and switch.free_symbols == {TIME}:
        found = [Select(switch, signal, 0) for signal in known[0]] + [Select(switch, 0, signal) for signal in known[1]]
    else:
        return None
    found = list(dict.fromkeys(found))
    return found if len(found) <= _MOST_SIGNALS else None
