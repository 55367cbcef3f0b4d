"""The functions that onnxruntime has only in float32, or not at all, from those that it has in float64."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import erfcx

from femsets.export.graph import Value

_ERFC_DEGREE, _ERFC_PIVOT = 24, 3.0
"""With these, a Chebyshev series of exp(x²) erfc(x) in (x − pivot) / (x + pivot) is right to round-off."""


def arctan2(y: Value, x: Value) -> Value:
    """The float32 angle, corrected by the tangent of what it misses by."""
    origin = (x("Abs") + y("Abs"))("Equal", 0.0)
    x = origin("Where", 1.0, x)
    rough = (y / x).cast(np.float32)("Atan").cast(np.float64)
    rough = rough + (x < 0.0)("Where", (y < 0.0)("Where", -np.pi, np.pi), 0.0)
    rough = x("Equal", 0.0)("Where", y("Sign") * (np.pi / 2), rough)
    sine, cosine = rough("Sin"), rough("Cos")
    return rough + (y * cosine - x * sine) / (x * cosine + y * sine)


def erfc(x: Value) -> Value:
    size = x("Abs")
    series = chebyshev.chebinterpolate(lambda s: erfcx(_ERFC_PIVOT * (1 + s) / (1 - s)), _ERFC_DEGREE)
    *lower, highest = chebyshev.cheb2poly(series)
    mapped, total = (size - _ERFC_PIVOT) / (size + _ERFC_PIVOT), x.graph.value(highest)
    for coefficient in reversed(lower):
        total = total * mapped + coefficient
    tail = total * (x * x)("Neg")("Exp")
    return (x < 0.0)("Where", 2.0 - tail, tail)


def log1p(x: Value) -> Value:
    """Kahan's formula, in which the rounding of 1 + x cancels."""
    rounded = x + 1.0
    return rounded("Equal", 1.0)("Where", x, rounded("Log") * (x / (rounded - 1.0)))


def expm1(x: Value) -> Value:
    return (x * 0.5)("Tanh") * (x("Exp") + 1.0)


def _leg(x: Value) -> Value:
    return ((1.0 - x) * (1.0 + x))("Sqrt")


def _arcsinh(x: Value) -> Value:
    return x("Sign") * log1p(x("Abs") + x * x / (1.0 + (1.0 + x * x)("Sqrt")))


FUNCTIONS: dict[str, Callable[..., Value]] = {
    "tan": lambda x: x("Sin") / x("Cos"),
    "atan": lambda x: arctan2(x, x.graph.value(1.0)),
    "atan2": arctan2,
    "asin": lambda x: arctan2(x, _leg(x)),
    "acos": lambda x: arctan2(_leg(x), x),
    "sinh": lambda x: (expm1(x) - expm1(x("Neg"))) * 0.5,
    "cosh": lambda x: (x("Exp") + x("Neg")("Exp")) * 0.5,
    "asinh": _arcsinh,
    "acosh": lambda x: (x + (x - 1.0)("Sqrt") * (x + 1.0)("Sqrt"))("Log"),
    "atanh": lambda x: (log1p(x) - log1p(x("Neg"))) * 0.5,
    "erfc": erfc,
    "log1p": log1p,
    "expm1": expm1,
    "rsqrt": lambda x: 1.0 / x("Sqrt"),
    "sigmoid": lambda x: 1.0 / (1.0 + x("Neg")("Exp")),
    "hypot": lambda x, y: (x * x + y * y)("Sqrt"),
    "logaddexp": lambda x, y: x("Max", y) + log1p((x - y)("Abs")("Neg")("Exp")),
}
"""By torch's name."""
