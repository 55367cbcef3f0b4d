"""Interval arithmetic on expressions: what one can do anywhere in a box, however narrow the place where it does it.

To teach it a function, add a `Rule` to `RULES`.
"""

from collections.abc import Callable, Mapping
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
import sympy
from sympy import Expr

from femsets.physics.curves import Lookup
from femsets.physics.symbols import Real, Select, cosh, sinh, tanh

_GENTLE = 1.0
"""A function's argument, or the logarithm of a power, may change by this much in a box and leave it smooth there."""
_LOW_DEGREE = 4
"""Whole powers up to this one are smooth in any box."""


class Enclosure(NamedTuple):
    """Bounds (n,) on an expression in n boxes, and on the mean size of its part that is not smooth in each.

    `rough` leaves out poles, which show as infinite bounds.
    """

    low: np.ndarray
    high: np.ndarray
    rough: np.ndarray

    @property
    def width(self) -> np.ndarray:
        return np.asarray(self.high - self.low)

    @property
    def largest(self) -> np.ndarray:
        return np.asarray(np.maximum(-self.low, self.high))

    @property
    def smallest(self) -> np.ndarray:
        return np.asarray(np.maximum(np.maximum(self.low, -self.high), 0))


Rule = Callable[..., Enclosure]
"""A function's enclosure, from those of its arguments."""
Sides = Callable[[Expr, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""For a smooth switch and some boxes (m,), the greatest shares (m,) of each in which it is positive, and negative."""


class Encloser:
    """Encloses expressions in boxes, given each symbol's least and greatest values (n,). `cut` (n,) tells in which
    boxes a switch that it has met may change sign."""

    def __init__(self, boxes: Mapping[str, tuple[np.ndarray, np.ndarray]], sides: Sides | None = None) -> None:
        self.boxes, self.sides = boxes, sides
        self.zero = np.zeros(len(next(iter(boxes.values()))[0]))
        self.cut = self.zero > 0
        self.known: dict[sympy.Basic, Enclosure] = {}

    def __call__(self, node: Expr) -> Enclosure:
        if node not in self.known:
            with np.errstate(all="ignore"):
                low, high, rough = self._compute(node)
                rough = np.where(np.isfinite(rough), np.fmin(rough, high - low), 0)
            self.known[node] = Enclosure(np.fmax(low, -np.inf), np.fmin(high, np.inf), rough)
        return self.known[node]

    def _compute(self, node: Expr) -> Enclosure:
        if node.is_Symbol:
            return Enclosure(*self.boxes[node.name], self.zero)
        if node.is_Atom or node.func is sympy.DiracDelta:
            value = self.zero + (float(node) if node.is_Atom else 0)
            return Enclosure(value, value, self.zero)
        if node.func is Select:
            return self._select(*node.args)
        if node.func is sympy.sign:
            return self(Select(node.args[0], 1, -1))
        if node.func is sympy.Abs:
            return self(Select(node.args[0], node.args[0], -node.args[0]))
        if isinstance(node, Lookup):
            argument = self(node.args[0])
            low, high, bend = node.curve.bounds(argument.low, argument.high)
            return Enclosure(low, high, np.fmin(bend, high - low) + _through(argument, low, high, True).rough)
        if node.is_Pow and node.exp.is_Number:
            return _power(self(node.base), float(node.exp))
        return RULES[node.func](*map(self, node.args))

    def _select(self, condition: Expr, first: Expr, second: Expr) -> Enclosure:
        switch, above, below = self(condition), self(first), self(second)
        up, down = (switch.high >= 0) * 1.0, (switch.low < 0) * 1.0
        both = up * down > 0
        # A switch that reaches zero and no further is another condition, which changes only where it is rough.
        share = np.where((switch.high == 0) & (switch.rough > 0), switch.rough / switch.width, 1.0)
        if self.sides and len(rows := np.flatnonzero(both & (switch.rough == 0) & np.isfinite(switch.width))):
            up[rows], down[rows] = self.sides(condition, rows)
            share[rows] = np.minimum(up, down)[rows]
            both = up * down > 0
        self.cut |= both
        one = Enclosure(*(np.where(down > 0, b, a) for a, b in zip(above, below, strict=True)))
        low, high = np.minimum(above.low, below.low), np.maximum(above.high, below.high)
        if first == -second and condition in (first, second):
            low, high = (self.zero, high) if condition == first else (low, self.zero)
        mixed = (low, high, share * (high - low) + above.rough + below.rough)
        return Enclosure(*(np.where(both, a, b) for a, b in zip(mixed, one, strict=True)))


def _through(argument: Enclosure, low: np.ndarray, high: np.ndarray, gentle: np.ndarray | bool) -> Enclosure:
    """A function with these bounds. Where it is `gentle` it is as rough as its argument, and elsewhere wholly so."""
    share = np.where(gentle, np.where(argument.rough > 0, argument.rough / argument.width, 0), 1)
    return Enclosure(low, high, share * (high - low))


def _sum(*terms: Enclosure) -> Enclosure:
    return Enclosure(*(reduce(np.add, parts) for parts in zip(*terms, strict=True)))


def _times(a: Enclosure, b: Enclosure) -> Enclosure:
    def product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        found = first * second
        return np.where(np.isnan(found), 0, found)

    ends = [product(first, second) for first in a[:2] for second in b[:2]]
    rough = product(a.largest, b.rough) + product(b.largest, a.rough)
    return Enclosure(reduce(np.minimum, ends), reduce(np.maximum, ends), rough)


def _power(base: Enclosure, exponent: float) -> Enclosure:
    whole = exponent.is_integer()
    if whole and exponent % 2:
        ends = base.low**exponent, base.high**exponent
        if exponent < 0:
            pole = (base.low < 0) & (base.high > 0)
            ends = (
                np.where(pole | (base.high == 0), -np.inf, ends[1]),
                np.where(pole | (base.low == 0), np.inf, ends[0]),
            )
    elif whole:
        ends = base.smallest**exponent, base.largest**exponent
    else:
        ends = np.maximum(base.low, 0) ** exponent, np.maximum(base.high, 0) ** exponent
    gentle = max(abs(exponent), 1) * np.log(base.largest / base.smallest) <= _GENTLE
    return _through(base, np.minimum(*ends), np.maximum(*ends), gentle | (whole and 0 < exponent <= _LOW_DEGREE))


def _monotone(function: np.ufunc, a: Enclosure, least: float = -np.inf, most: float = np.inf) -> Enclosure:
    """A function that is smooth on the scale of 1, or of the distance to either end of its domain if that is less."""
    ends = function(np.clip(a.low, least, most)), function(np.clip(a.high, least, most))
    room = np.minimum(a.low - least, most - a.high)
    scale = room if function is np.log else np.minimum(room, 1)
    return _through(a, np.minimum(*ends), np.maximum(*ends), a.width <= _GENTLE * scale)


def _wave(function: np.ufunc, crest: float, a: Enclosure) -> Enclosure:
    def holds(phase: float) -> np.ndarray:
        return np.asarray(np.floor((a.high - phase) / (2 * np.pi)) >= np.ceil((a.low - phase) / (2 * np.pi)))

    ends = function(a.low), function(a.high)
    low, high = np.where(holds(crest + np.pi), -1, np.minimum(*ends)), np.where(holds(crest), 1, np.maximum(*ends))
    return _through(a, low, high, a.width <= _GENTLE)


def _angle(y: Enclosure, x: Enclosure) -> Enclosure:
    # The sign of a zero keeps a box that only touches the branch cut on its own side.
    top = np.where((y.high == 0) & (y.low < 0), -0.0, y.high + 0.0)
    corners = [np.arctan2(b, a + 0.0) for a in x[:2] for b in (y.low + 0.0, top)]
    across = (x.low < 0) & (y.low < 0) & (y.high > 0)
    low, high = np.where(across, -np.pi, np.min(corners, axis=0)), np.where(across, np.pi, np.max(corners, axis=0))
    return _through(_sum(x, y), low, high, high - low <= _GENTLE)


RULES: dict[type, Rule] = {
    sympy.Add: _sum,
    sympy.Mul: lambda *factors: reduce(_times, factors),
    sympy.Pow: lambda base, exponent: RULES[sympy.exp](_times(exponent, RULES[sympy.log](base))),
    Real: lambda a: a,
    sympy.exp: partial(_monotone, np.exp),
    sympy.log: partial(_monotone, np.log, least=0),
    sympy.sin: partial(_wave, np.sin, np.pi / 2),
    sympy.cos: partial(_wave, np.cos, 0),
    sympy.tan: lambda a: _times(RULES[sympy.sin](a), _power(RULES[sympy.cos](a), -1.0)),
    sympy.asin: partial(_monotone, np.arcsin, least=-1, most=1),
    sympy.acos: partial(_monotone, np.arccos, least=-1, most=1),
    sympy.atan: partial(_monotone, np.arctan),
    sympy.atan2: _angle,
    sympy.asinh: partial(_monotone, np.arcsinh),
    sympy.acosh: partial(_monotone, np.arccosh, least=1),
    sympy.atanh: partial(_monotone, np.arctanh, least=-1, most=1),
    sinh: partial(_monotone, np.sinh),
    cosh: lambda a: _through(a, np.cosh(a.smallest), np.cosh(a.largest), a.width <= _GENTLE),
    tanh: partial(_monotone, np.tanh),
}
