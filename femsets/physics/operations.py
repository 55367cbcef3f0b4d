"""The operators and functions that an expression may use, applied so that results stay real, finite and small."""

import math
import operator
from collections.abc import Callable

import sympy
from sympy import Expr

from femsets.errors import InputError
from femsets.physics.symbols import Real, Select, cosh, sinh, tanh

MAX_EXPONENT = 100
MAX_NODES = 5000
MAX_HEIGHT = 64
# Larger integers become floats, because exact arithmetic on them takes unbounded time.
_MAX_EXACT = 1000
_MAX_DECADES = 50


def power(base: Expr, exponent: Expr) -> Expr:
    if base.is_Number and base <= 0 and not exponent.is_Number:
        raise InputError(f"{float(base):g} has no real power with a varying exponent; use a positive base")
    if exponent.is_Number and not base.is_Number:
        _check_exponent(exponent)
        factor = abs(base.as_coeff_Mul()[0])
        # SymPy would raise the factor on its own, which may overflow where the whole does not.
        if abs(exponent * math.log10(factor)) > _MAX_DECADES:
            base = Real(base)
    return base**exponent if exponent.is_Integer else _opaque(base) ** _whole(exponent)


def _whole(exponent: Expr) -> Expr:
    """Keeps SymPy from turning a sum in an exponent into a product, whose factors may be zero and infinite."""
    return Real(exponent) if exponent.has(sympy.Add) else exponent


def _opaque(base: Expr) -> Expr:
    """Hides a power from a root or a logarithm, which would analyse its base in the complex plane to merge the two."""
    factors = sympy.Mul.make_args(base)
    hides = any(isinstance(factor, sympy.exp) or (factor.is_Pow and not factor.base.is_Atom) for factor in factors)
    return Real(base) if hides else base


def _least(*terms: Expr) -> Expr:
    if len(terms) == 1:
        return terms[0]
    left, right = _least(*terms[: len(terms) // 2]), _least(*terms[len(terms) // 2 :])
    return Select(left - right, right, left)


ARITHMETIC: dict[str, Callable[[Expr, Expr], Expr]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
}

# A condition is 1 where it holds and 0 elsewhere. Sides that differ by no more than `slack` count as equal.
COMPARISONS: dict[str, Callable[[Expr, Expr], Expr]] = {
    ">=": lambda difference, slack: Select(slack + difference, 1, 0),
    "<=": lambda difference, slack: Select(slack - difference, 1, 0),
    ">": lambda difference, slack: Select(slack - difference, 0, 1),
    "<": lambda difference, slack: Select(slack + difference, 0, 1),
    "==": lambda difference, slack: Select(slack + difference, Select(slack - difference, 1, 0), 0),
    "!=": lambda difference, slack: Select(slack + difference, Select(slack - difference, 0, 1), 1),
}


def where(condition: Expr, then: Expr | int, otherwise: Expr | int) -> Expr:
    return Select(condition - 1, then, otherwise)


_ELEMENTARY = "sin cos tan asin acos atan asinh acosh atanh"

# Each name's function and number of arguments, where None is two or more.
FUNCTIONS: dict[str, tuple[Callable[..., Expr], int | None]] = {
    **{name: (getattr(sympy, name), 1) for name in _ELEMENTARY.split()},
    **{function.__name__: (function, 1) for function in (sinh, cosh, tanh)},
    "exp": (lambda a: sympy.exp(_whole(a)), 1),
    "sqrt": (lambda a: sympy.sqrt(_opaque(a)), 1),
    "log": (lambda a: sympy.log(_opaque(a)), 1),
    "log10": (lambda a: sympy.log(_opaque(a)) / math.log(10), 1),
    "abs": (lambda a: Select(a, a, -a), 1),
    "sign": (lambda a: Select(a, Select(-a, 0, 1), -1), 1),
    "atan2": (sympy.atan2, 2),
    "hypot": (lambda a, b: sympy.sqrt(_opaque(a**2 + b**2)), 2),
    "min": (_least, None),
    "max": (lambda *terms: -_least(*(-term for term in terms)), None),
    "where": (where, 3),
}


def number(value: float | Expr) -> Expr:
    """A finite real constant in double precision, as an integer where it is a small one."""
    try:
        real = float(value)
    except (TypeError, OverflowError):
        real = math.nan
    if not math.isfinite(real):
        raise InputError("it is not a finite real number; look for an overflow, a division by zero or a negative root")
    return sympy.Integer(int(real)) if real.is_integer() and abs(real) <= _MAX_EXACT else sympy.Float(real)


def apply(function: Callable[..., Expr], *arguments: Expr) -> Expr:
    """`function(*arguments)`, with constants folded in floating point. Raises InputError past a limit."""
    constant = all(argument.is_Number for argument in arguments)
    try:
        if constant:
            return number(function(*(sympy.Float(a, precision=53) if a != 0 else a for a in arguments)))
        result = function(*arguments)
    except ZeroDivisionError:
        return number(math.nan)
    constants: dict[Expr, Expr] = {}
    _inspect(result, constants, {})
    return result.xreplace(constants) if constants else result


def _check_exponent(exponent: Expr) -> None:
    if abs(exponent) > MAX_EXPONENT:
        raise InputError(f"the exponent {float(exponent):g} is beyond the limit of {MAX_EXPONENT}; use exp and log")


def _inspect(node: Expr, constants: dict[Expr, Expr], seen: dict[Expr, tuple[int, int]]) -> tuple[int, int]:
    """The tree's node count and height. Notes in `constants` those to replace by floats, and enforces the limits."""
    if node.is_Symbol or (node.is_Rational and max(abs(node.p), node.q) <= _MAX_EXACT):
        return 1, 1
    if node.is_Atom:
        value = number(node)
        if not node.is_Float:
            constants[node] = value
        return 1, 1
    if node not in seen:
        if node.is_Pow and node.exp.is_Number:
            _check_exponent(node.exp)
        counts, heights = zip(*(_inspect(argument, constants, seen) for argument in node.args), strict=True)
        seen[node] = count, height = 1 + sum(counts), 1 + max(heights)
        if count > MAX_NODES or height > MAX_HEIGHT:
            raise InputError(f"it expands beyond {MAX_NODES} terms or {MAX_HEIGHT} levels; simplify it")
    return seen[node]
