"""A table as a function in expressions: piecewise linear, constant beyond its ends, and one node however long."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import Any, ClassVar
from weakref import WeakValueDictionary

import numpy as np
import sympy
from sympy import Expr

from femsets.physics.symbols import ZERO, symbol

_FEW_KNOTS = 100
_FAITHFUL = 1e-3
"""Of more knots than a few, those are kept that trace the curve to this share of its mean distance from its median."""


@dataclass(frozen=True, eq=False)
class Curve:
    """Values (n,) at ascending knots `at` (n,). As a `derivative`, it stands for the slope between them."""

    at: np.ndarray
    values: np.ndarray
    derivative: bool = False

    @cached_property
    def slopes(self) -> np.ndarray:
        """(n + 1,) before the first knot, and after each."""
        return np.r_[0.0, np.diff(self.values) / np.diff(self.at), 0.0]

    def __call__(self, x: Any, xp: ModuleType = np, array: Callable[[Any], Any] = np.asarray) -> Any:
        """Its values at x, in NumPy or torch. `array` makes the module's arrays."""
        at, inside = array(self.at), xp.clip(x, float(self.at[0]), float(self.at[-1]))
        passed = xp.searchsorted(at, x.ravel(), side="right").reshape(x.shape)
        slope, last = array(self.slopes)[passed], xp.clip(passed - 1, 0, None)
        # The product with zero keeps a NaN.
        return slope + 0 * inside if self.derivative else array(self.values)[last] + slope * (inside - at[last])

    def bounds(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """In each interval: the least and greatest value, and a bound on the distance from a straight line."""
        first = np.searchsorted(self.at, low, side="right")
        last = np.maximum(np.searchsorted(self.at, high), first)
        least, most = _extremes(self.slopes, first, last + 1)
        if self.derivative:
            return least, most, most - least
        ends, (lowest, highest) = (self(low), self(high)), _extremes(self.values, first, last)
        bend = np.where(most > least, (most - least) * (high - low) / 4, 0)
        return np.fmin(np.minimum(*ends), lowest), np.fmax(np.maximum(*ends), highest), bend

    @cached_property
    def kinks(self) -> np.ndarray:
        """The knots at which it bends. A long record is thinned by the method of Ramer, Douglas and Peucker."""
        bends = self.slopes[1:] != self.slopes[:-1]
        at, values = self.at[bends], self.values[bends]
        if len(at) <= _FEW_KNOTS:
            return at
        size = np.trapezoid(np.abs(values - np.median(values)), at) / (at[-1] - at[0])
        kept, spans = [0, len(at) - 1], [(0, len(at) - 1)]
        while spans:
            first, last = spans.pop()
            rows, ends = slice(first, last + 1), [first, last]
            gaps = np.abs(values[rows] - np.interp(at[rows], at[ends], values[ends]))
            if gaps.max() > _FAITHFUL * size:
                # Among the worst rows, the middle one keeps a regular zigzag from being peeled row by row.
                worst = np.flatnonzero(gaps >= 0.99 * gaps.max())
                kept.append(row := first + int(worst[len(worst) // 2]))
                spans += [(first, row), (row, last)]
        return at[np.unique(kept)]


class Lookup(sympy.Function):
    """A curve's value. Each curve has a subclass, so that the argument is the node's only child."""

    curve: ClassVar[Curve]
    is_extended_real = True

    @classmethod
    def eval(cls, argument: Expr) -> Expr | None:
        if not argument.is_Number:
            return None
        return sympy.Float(value) if (value := float(cls.curve(np.asarray(float(argument))))) else ZERO

    def fdiff(self, argindex: int = 1) -> Expr:
        return ZERO if self.curve.derivative else lookup(Curve(self.curve.at, self.curve.values, True), *self.args)

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        return lookup, (self.curve, *self.args)


_classes: WeakValueDictionary[str, type[Lookup]] = WeakValueDictionary()


def lookup(curve: Curve, argument: Expr) -> Expr:
    """A curve's value at an expression. Equal curves give equal nodes."""
    if not np.ptp(curve.values):
        return sympy.Float(curve.values[0]) if curve.values[0] and not curve.derivative else ZERO
    digest = hashlib.sha256(curve.at.tobytes() + curve.values.tobytes()).hexdigest()[:24]
    name = f"{'slope' if curve.derivative else 'table'}_{digest}"
    if (kind := _classes.get(name)) is None:
        kind = _classes[name] = type(name, (Lookup,), {"curve": curve})
    return kind(argument)


def tabulated(at: np.ndarray, values: Sequence[float | Expr]) -> sympy.Lambda:
    """The function through values at ascending knots. A value may be an expression of free parameters."""
    x = symbol("table'")
    numbers = np.array([0.0 if isinstance(value, Expr) else value for value in values])
    total = lookup(Curve(at, numbers), x)
    for free in dict.fromkeys(value for value in values if isinstance(value, Expr)):
        total += free * lookup(Curve(at, np.array([float(value == free) for value in values])), x)
    return sympy.Lambda(x, total)


def _extremes(values: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest of each values[start:stop], or NaN if it is empty. Two windows cover each."""
    least, most = np.full((2, *starts.shape), np.nan)
    lows, highs, width = values, values, 1
    while (long := stops - starts >= width).any():
        left, right = starts[long], stops[long] - width
        least[long], most[long] = np.minimum(lows[left], lows[right]), np.maximum(highs[left], highs[right])
        lows, highs = np.minimum(lows[:-width], lows[width:]), np.maximum(highs[:-width], highs[width:])
        width *= 2
    return least, most
