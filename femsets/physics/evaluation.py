"""Numerical values of symbolic expressions, in NumPy or torch, by walking the tree."""

import operator
from collections.abc import Mapping, Sequence
from functools import lru_cache, reduce
from types import ModuleType
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from femsets.physics.curves import Lookup
from femsets.physics.symbols import Real, Select, cosh, sinh, tanh

Array = Any  # numpy.ndarray or torch.Tensor; this package does not import torch

# NumPy and torch both have a function of each of these names.
_FUNCTIONS = {
    **{getattr(sympy, name): name for name in ("sin", "cos", "tan", "exp", "log", "sign")},
    **{getattr(sympy, f"a{name}"): f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{function: function.__name__ for function in (sinh, cosh, tanh)},
    Real: "positive",
    sympy.atan2: "arctan2",
    sympy.Abs: "abs",  # SymPy makes it of sqrt(x^2); its derivatives are sign and DiracDelta
}
_OPERATORS = {sympy.Add: operator.add, sympy.Mul: operator.mul}


def evaluate(expressions: Sequence[Expr], values: Mapping[str, Array | float], xp: ModuleType = np) -> list[Array]:
    """Each expression's float64 values, broadcast to the shape of `values["x"]`; treat them as read-only.

    `values` maps symbols' names to arrays or numbers. `xp` is the numpy or the torch module; with torch the results
    are differentiable and on the device of `values["x"]`. Outside a function's domain the result is NaN, silently.
    """
    walker = _Walker(values, xp)
    shape = walker.array(values["x"]).shape
    with np.errstate(all="ignore"):
        results = [walker.array(walker.value(sympy.sympify(item, strict=True))) for item in expressions]
    return [result if result.shape == shape else xp.broadcast_to(result, shape) for result in results]


@lru_cache(maxsize=4096)
def _grows(node: sympy.Basic) -> bool:
    """Whether a node is an exponential, or arithmetic on one."""
    if node.func in (sympy.exp, sinh, cosh) or (node.is_Pow and not node.exp.is_Number):
        return True
    return node.func in (*_OPERATORS, sympy.Pow, Real) and any(map(_grows, node.args))


def _may_overflow(node: sympy.Basic) -> bool:
    """Whether a node can be finite though a part of it is not, as exp(a) / (1 + exp(a)) and log(cosh(a)) are."""
    if node.func is sympy.log:
        return _grows(node.args[0])
    return bool(node.is_Mul and _grows(node) and sum(not factor.is_Number for factor in node.args) > 1)


class _Walker:
    """Evaluates nodes at one set of values, each distinct node once."""

    def __init__(self, values: Mapping[str, Array | float], xp: ModuleType) -> None:
        self.values, self.xp = values, xp
        self.known: dict[sympy.Basic, Array] = {}

    def array(self, value: Array | float) -> Array:
        if self.xp is np:
            return np.asarray(value, dtype=np.float64)
        return self.xp.as_tensor(value, dtype=self.xp.float64, device=getattr(self.values["x"], "device", None))

    def value(self, node: sympy.Basic) -> Array:
        if node not in self.known:
            self.known[node] = found = self._compute(node)
            if _may_overflow(node) and (lost := self._lost(node, found)).any():
                sign, size = self._logarithm(node.args[0] if node.func is sympy.log else node)
                mended = size + self.xp.log(sign) if node.func is sympy.log else sign * self.xp.exp(size)
                self.known[node] = self.xp.where(lost, mended, found)
        return self.known[node]

    def _lost(self, node: sympy.Basic, found: Array) -> Array:
        """Where an overflow on the way may have spoilt a node's values. Dividing by one gives a false zero."""
        lost = ~self.xp.isfinite(found)
        for factor in node.args:
            if factor.is_Pow and factor.exp.is_negative and _grows(factor.base):
                lost = lost | (self.value(factor) == 0)
        return lost

    def _logarithm(self, node: sympy.Basic) -> tuple[Array, Array]:
        """A node's sign and the logarithm of its magnitude, which stay finite where the node itself overflows."""
        xp, kind = self.xp, node.func
        if kind is sympy.exp:
            return self.array(1.0), self.value(node.args[0])
        if kind in (sinh, cosh):
            argument = self.value(node.args[0])
            small = xp.expm1(-2 * xp.abs(argument))
            sign, rest = (xp.sign(argument), -small) if kind is sinh else (self.array(1.0), 2 + small)
            return sign, xp.abs(argument) + xp.log(rest / 2)
        if kind is Real:
            return self._logarithm(node.args[0])
        if kind is sympy.Pow:
            (sign, size), exponent = self._logarithm(node.base), self.value(node.exp)
            return xp.where(sign == 0, self.array(1.0), sign) ** exponent, size * exponent
        if kind in _OPERATORS:
            signs, sizes = zip(*map(self._logarithm, node.args), strict=True)
            if kind is sympy.Mul:
                return reduce(operator.mul, signs), reduce(operator.add, sizes)
            largest = xp.nan_to_num(reduce(xp.maximum, sizes))
            total = sum(sign * xp.exp(size - largest) for sign, size in zip(signs, sizes, strict=True))
            return xp.sign(total), largest + xp.log(xp.abs(total))
        value = self.value(node)
        return xp.sign(value), xp.log(xp.abs(value))

    def _compute(self, node: sympy.Basic) -> Array:
        xp, kind = self.xp, node.func
        if node.is_Symbol:
            return self.array(self.values[node.name])
        if node.is_Atom:
            return self.array(float(node))
        if kind is sympy.DiracDelta:
            return self.array(0.0)
        if kind is sympy.Pow and node.exp.is_Number:
            return self.value(node.base) ** float(node.exp)
        if kind is Select:
            switch = self.value(node.args[0])
            above, below = switch >= 0, switch < 0
            otherwise = xp.where(below, self._branch(node.args[2], below), self.array(np.nan))
            return xp.where(above, self._branch(node.args[1], above), otherwise)

        arguments = [self.value(argument) for argument in node.args]
        if kind in _OPERATORS:
            return reduce(_OPERATORS[kind], arguments)
        if isinstance(node, Lookup):
            return self.array(node.curve(arguments[0], xp, self.array))
        if kind in _FUNCTIONS:
            return getattr(xp, _FUNCTIONS[kind])(*arguments)
        if kind is sympy.Pow:
            return arguments[0] ** arguments[1]
        raise NotImplementedError(f"{kind.__name__} has no numerical form")

    def _branch(self, node: Expr, taken: Array) -> Array:
        """A branch's values. Backpropagation would leak its NaNs from where it is not taken, so cut it there."""
        if self.xp is np or node.is_Atom:
            return self.value(node)
        inputs = {free.name: self.value(free) for free in node.free_symbols}
        gated = {name: self.xp.where(taken, v, v.detach()) for name, v in inputs.items() if v.requires_grad}
        return _Walker({**self.values, **gated}, self.xp).value(node) if gated else self.value(node)
