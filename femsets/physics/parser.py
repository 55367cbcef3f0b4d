"""Users' expressions become SymPy trees by recursive descent. The text is never run as Python.

From the loosest binding to the tightest: or; and; not; comparisons, which chain; + and -; * and /; a sign;
** or ^, which groups to the right. So -x^2 is -(x^2), and 2^3^2 is 512.
"""

import math
import operator
import re
from collections.abc import Callable, Mapping
from functools import reduce
from typing import NamedTuple

from sympy import Expr, Lambda

from femsets.errors import InputError, suggest
from femsets.physics.operations import ARITHMETIC, COMPARISONS, FUNCTIONS, apply, number, power, where

MAX_LENGTH = 4000
MAX_NESTING = 24
RESERVED = frozenset({*FUNCTIONS, "pi", "and", "or", "not"})

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|(?P<name>[^\W\d]\w*)|(?P<sign>\*\*|[<>=!]=|\S)"
)


def parse(text: object, names: Mapping[str, Expr]) -> Expr:
    """The expression that a number or a text states, in `names` and pi. A condition counts as 1 or 0.

    A name that stands for a Lambda is a function.
    """
    if isinstance(text, str):
        return _Parser(text, names, 0.0).whole(condition=False)
    if isinstance(text, bool) or not isinstance(text, int | float):
        raise InputError(f"expected a number, or an expression in quotes, but found {text!r}.")
    try:
        return number(text)
    except InputError:
        raise InputError("expected a finite number.") from None


def parse_condition(text: str, names: Mapping[str, Expr], slack: float = 0.0) -> Expr:
    """An expression that is 1 where the condition holds and 0 elsewhere. Sides within `slack` count as equal."""
    return _Parser(text, names, slack).whole(condition=True)


def names_in(text: str) -> set[str]:
    """Every name that the text mentions."""
    return {token.group() for token in _TOKEN.finditer(text) if token.lastgroup == "name"}


class _Term(NamedTuple):
    value: Expr
    is_condition: bool = False

    def condition(self) -> Expr:
        if not self.is_condition:
            raise InputError("a number stands where a condition is needed; write a comparison such as x > 0")
        return self.value


class _Parser:
    """One method per level of precedence, each consuming tokens from `position` on."""

    def __init__(self, text: str, names: Mapping[str, Expr], slack: float) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"the expression has {len(text)} characters; shorten it to at most {MAX_LENGTH}.")
        self.text, self.names, self.slack = text, names, number(slack)
        self.tokens = list(_TOKEN.finditer(text))
        self.position = self.nesting = 0

    def whole(self, condition: bool) -> Expr:
        try:
            term = self.disjunction()
            if self.position < len(self.tokens):
                raise self.unexpected("an operator such as *, ^, ==, and, or")
            return term.condition() if condition else term.value
        except InputError as error:
            shown = self.text if len(self.text) <= 80 else self.text[:77] + "..."
            reason = str(error)
            raise InputError(f"cannot use {shown!r}: {reason}{'' if reason[-1] in '.?' else '.'}") from None

    def take(self, *options: str) -> str | None:
        if self.position < len(self.tokens) and (text := self.tokens[self.position].group()) in options:
            self.position += 1
            return text
        return None

    def close(self) -> None:
        if not self.take(")"):
            raise self.unexpected("')'")

    def unexpected(self, wanted: str) -> InputError:
        if self.position == len(self.tokens):
            return InputError(f"expected {wanted} at the end")
        token = self.tokens[self.position]
        return InputError(f"found {token.group()!r} at character {token.start() + 1}, but expected {wanted}")

    def nested(self, level: Callable[[], _Term]) -> _Term:
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            raise InputError(f"it nests more than {MAX_NESTING} levels deep; simplify it")
        term = level()
        self.nesting -= 1
        return term

    def disjunction(self) -> _Term:
        term = self.conjunction()
        while self.take("or"):
            term = _Term(apply(where, term.condition(), number(1), self.conjunction().condition()), True)
        return term

    def conjunction(self) -> _Term:
        term = self.negation()
        while self.take("and"):
            term = _Term(_both(term.condition(), self.negation().condition()), True)
        return term

    def negation(self) -> _Term:
        if self.take("not"):
            return _Term(1 - self.nested(self.negation).condition(), True)
        return self.comparison()

    def comparison(self) -> _Term:
        left, links = self.sum(), []
        while sign := self.take(*COMPARISONS):
            right = self.sum()
            links.append(apply(COMPARISONS[sign], apply(operator.sub, left.value, right.value), self.slack))
            left = right
        return _Term(reduce(_both, links), True) if links else left

    def sum(self) -> _Term:
        return self.chain(self.product, "+", "-")

    def product(self) -> _Term:
        return self.chain(self.signed, "*", "/")

    def chain(self, operand: Callable[[], _Term], *signs: str) -> _Term:
        term = operand()
        while sign := self.take(*signs):
            term = _Term(apply(ARITHMETIC[sign], term.value, operand().value))
        return term

    def signed(self) -> _Term:
        if sign := self.take("+", "-"):
            value = self.nested(self.signed).value
            return _Term(-value if sign == "-" else value)
        base = self.atom()
        if self.take("**", "^"):
            return _Term(apply(power, base.value, self.nested(self.signed).value))
        return base

    def atom(self) -> _Term:
        if self.take("("):
            term = self.nested(self.disjunction)
            self.close()
            return term
        if self.position == len(self.tokens) or (token := self.tokens[self.position]).lastgroup == "sign":
            raise self.unexpected("a number, a name or '('")
        self.position += 1
        text = token.group()
        if token.lastgroup == "number":
            return _Term(number(float(text)))
        if self.take("("):
            return _Term(self.call(text))
        if isinstance(self.names.get(text), Lambda):
            raise InputError(f"{text} is a table; give its argument, as in {text}(t)")
        if text in self.names:
            return _Term(self.names[text])
        if text == "pi":
            return _Term(number(math.pi))
        if text == "t":
            raise InputError("t is the time, which only coefficients, conditions and [exact] of a case with [time] use")
        if text in FUNCTIONS:
            raise InputError(f"{text} is a function; write {text}(...)")
        raise InputError(f"the name '{text}' is not known here. {suggest(text, [*self.names, 'pi'])}")

    def call(self, name: str) -> Expr:
        functions = FUNCTIONS | {key: (table, 1) for key, table in self.names.items() if isinstance(table, Lambda)}
        if name not in functions and (name in self.names or name == "pi"):
            raise InputError(f"{name} is not a function; to multiply, write {name} * (...)")
        if name not in functions:
            raise InputError(f"there is no function '{name}'. {suggest(name, functions)}")
        function, count = functions[name]
        terms = [self.nested(self.disjunction)]
        while self.take(","):
            terms.append(self.nested(self.disjunction))
        self.close()
        if len(terms) != (count or max(len(terms), 2)):
            raise InputError(f"{name} takes {count or '2 or more'} argument(s), not {len(terms)}")
        if function is where:
            terms[0].condition()
        return apply(function, *(term.value for term in terms))


def _both(first: Expr, second: Expr) -> Expr:
    return apply(where, first, second, number(0))
