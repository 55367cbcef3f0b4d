"""The symbols that equations are written in, and the functions that stand in for SymPy's own."""

import sympy
from sympy import Expr

AXES = "xyz"
ALONG = "x'"
"""The position that an integral term runs over. No name that a user can type has a prime."""
ZERO = sympy.S.Zero
ONE = sympy.S.One


def symbol(name: str) -> sympy.Symbol:
    """The real symbol `name`. SymPy tells symbols apart by their assumptions, so all are made here."""
    return sympy.Symbol(name, real=True)


def gradient(unknown: str, dim: int) -> tuple[sympy.Symbol, ...]:
    """The symbols of an unknown's first derivatives in space: u_x, u_y, ..."""
    return tuple(symbol(f"{unknown}_{axis}") for axis in AXES[:dim])


class Select(sympy.Function):
    """Select(s, a, b) is a where s >= 0, b where s < 0, and NaN where s is.

    It stands for comparisons, where, abs, min and max. SymPy's own versions simplify in exponential time when
    nested, and differentiate into complex parts whenever they cannot prove an argument real.
    """

    @classmethod
    def eval(cls, switch: Expr, above: Expr, below: Expr) -> Expr | None:
        if above == below:
            return above
        if switch.is_Number:
            return above if switch >= 0 else below
        return None

    def _eval_derivative(self, variable: sympy.Symbol) -> Expr:
        switch, above, below = self.args
        return Select(switch, above.diff(variable), below.diff(variable))


# SymPy's hyperbolic functions split their argument into real and imaginary parts, in exponential time when nested.
# These know only their derivative. SymPy finds their numerical values by the class's name.
class sinh(sympy.Function):
    def fdiff(self, argindex: int = 1) -> Expr:
        return cosh(*self.args)


class cosh(sympy.Function):
    def fdiff(self, argindex: int = 1) -> Expr:
        return sinh(*self.args)


class tanh(sympy.Function):
    def fdiff(self, argindex: int = 1) -> Expr:
        return 1 - self**2


class Real(sympy.Function):
    """Real(a) is a, declared real, which keeps SymPy from expanding it in search of an imaginary part."""

    is_extended_real = True

    @classmethod
    def eval(cls, argument: Expr) -> Expr | None:
        return argument if argument.is_Atom or isinstance(argument, cls) else None

    def fdiff(self, argindex: int = 1) -> Expr:
        return sympy.S.One
