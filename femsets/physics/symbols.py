"""The symbols that equations are written in, and the one branching function that expressions use."""

import sympy
from sympy import Expr

AXES = "xyz"
ZERO = sympy.S.Zero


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
