"""Contributions to a case's boundary tables, and the numbers and expressions in them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from femsets.mesh.analysis.deck import Source

Value = float | str
ROUNDING = 1e-4
"""The relative misfit that a deck's short number fields can explain."""


class Term(NamedTuple):
    """A key's value on some sides (n,). `totals` are keys that say the same of all those sides together."""

    sources: Sequence[Source]
    sides: np.ndarray
    key: str
    value: Any
    remark: str = ""
    totals: dict[str, Any] | None = None


def linear(factors: np.ndarray) -> Value:
    """From the factors of 1, x, ...."""
    if not factors[1:].any():
        return float(factors[0])
    parts = (f"{f:.10g}{axis}" for f, axis in zip(factors, ("", " * x", " * y", " * z"), strict=False) if f)
    return " + ".join(parts).replace("+ -", "- ").replace(" 1 * ", " ").removeprefix("1 * ")


def fitted(points: np.ndarray, values: np.ndarray, tolerance: float = ROUNDING) -> Value | None:
    """The number or linear expression that has these values (n,) at the points (n, d), if there is one."""
    if not (spread := np.ptp(values)):
        return float(values[0])
    centre, mean = points.mean(axis=0), values.mean()
    slope = np.linalg.lstsq(points - centre, values - mean, rcond=1e-6)[0]
    slope[np.abs(slope) * np.ptp(points, axis=0) < 1e-9 * spread] = 0
    if np.abs(mean + (points - centre) @ slope - values).max() > tolerance * spread:
        return None
    level = mean - centre @ slope
    return linear(np.append(level * (abs(level) > 1e-9 * spread), slope))


def total(values: Sequence[Value]) -> Value:
    number = float(sum(value for value in values if not isinstance(value, str)))
    texts = [value for value in values if isinstance(value, str)]
    return " + ".join(texts + [f"{number:.10g}"] * bool(number)) if texts else number


def times(factor: float, value: Value) -> Value:
    if factor == 1 or not factor:
        return value if factor else 0.0
    return f"{factor:.10g} * ({value})" if isinstance(value, str) else float(factor * value)
