"""The `[parameters]` table: named constants, and free parameters that are to be inferred or cover a range."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from itertools import product

from sympy import Expr

from femsets.case.functions import function_of, rows_of
from femsets.case.schema import CaseFile
from femsets.case.table import Table
from femsets.errors import InputError, suggest
from femsets.physics import AXES, RESERVED, Physics, names_in, number_at, parse, respelt, symbol

Ranges = Mapping[str, tuple[float, float]]

_FORMS = ("guess", "range")
_MOST_CORNERS = 32


@dataclass(frozen=True)
class Parameters:
    """What each name stands for: a number, an expression of the free parameters, or a table's function."""

    expressions: dict[str, Expr]
    guesses: dict[str, float]
    ranges: dict[str, tuple[float, float]]

    @property
    def nominal(self) -> dict[str, float]:
        """Each guess, and the middle of each range, which is geometric for a positive one."""
        middles = {
            name: math.sqrt(low) * math.sqrt(high) if low > 0 else low / 2 + high / 2
            for name, (low, high) in self.ranges.items()
        }
        return self.guesses | {name: float(f"{middle:.15g}") for name, middle in middles.items()}

    def fixed(self, key: str, text: object) -> float:
        """The number under the dotted `key`, which no free parameter may change."""
        return _fixed(key, text, self.expressions)

    def varying(self, key: str, text: object) -> float | Expr:
        """The number under the dotted `key`, or its expression if that has a free parameter."""
        value = _parsed(key, text, self.expressions)
        if not math.isfinite(number_at(value, self.nominal)):
            raise InputError(f"{key}: must be finite, but is not at {format_values(self.nominal)}.")
        return value if value.free_symbols else float(value)


def resolve_parameters(tables: CaseFile, physics: Physics, files: Mapping[str, Table]) -> Parameters:
    """The parameters and tables may refer to each other in any order, and may not be named like a field."""
    table = tables.parameters
    taken = {*RESERVED, *AXES, "t", *physics.fields, *physics.reserved}
    # A free parameter stays in the equations, beside the symbols of the derivatives and the normal.
    symbols = {f"{name}_{axis}" for name in (*physics.unknowns, "n") for axis in (*AXES, "t")} - {"n_t"}
    for name, written in table.items():
        if name in taken or (name in symbols and isinstance(written, Mapping)):
            raise InputError(f"parameters.{name}: '{name}' already has a meaning in expressions. Choose another name.")
        if isinstance(written, list):
            raise InputError(f"parameters.{name}: cannot be a list. To cover a range, write {{ range = [low, high] }}.")
        if names_in(name) != {name}:
            raise InputError(f"parameters.{name}: not a name. Use letters, digits and _, and start with a letter.")
    for name in tables.table:
        if name in taken | symbols | {*table, "temperature"}:
            raise InputError(f"table.{name}: '{name}' already has a meaning in expressions. Choose another name.")
        if names_in(name) != {name}:
            raise InputError(f"table.{name}: not a name. Use letters, digits and _, and start with a letter.")
    rows = {name: rows_of(name, given, files) for name, given in tables.table.items()}
    needs = {name: sorted(mentioned(written) & {*table, *rows}) for name, written in (table | rows).items()}
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        circle = error.args[1]
        raise InputError(
            f"{'table' if circle[0] in rows else 'parameters'}.{circle[0]}: defined in a circle, "
            f"{' -> '.join(circle)}. Give one of them a number."
        ) from None
    values: dict[str, Expr] = {}

    def entry(key: str, text: object) -> float | Expr:
        if isinstance(text, float) and math.isfinite(text):
            return float(text)
        return value if (value := _parsed(key, text, values)).free_symbols else float(value)

    for name in order:
        if name in rows:
            values[name] = function_of(name, rows[name], files.get(f"table.{name}"), entry)
            continue
        free = isinstance(table[name], Mapping)
        values[name] = symbol(name) if free else _parsed(f"parameters.{name}", table[name], values)
    guesses, ranges = {}, {}
    for name, written in table.items():
        if isinstance(written, Mapping):
            form, given = _form(key := f"parameters.{name}", written)
            if form == "guess":
                guesses[name] = _fixed(f"{key}.guess", given, values)
            else:
                ranges[name] = _range(f"{key}.range", given, values)
    return Parameters(values, guesses, ranges)


def corners(ranges: Ranges) -> list[dict[str, float]]:
    """Every combination of the ranges' ends; if those are many, the two extreme ones and their neighbours."""
    count = len(ranges)
    ends: Iterable[tuple[int, ...]] = product((0, 1), repeat=count) if count else ()
    if 2**count > _MOST_CORNERS:
        ends = (tuple(end ^ (i == odd) for i in range(count)) for end in (0, 1) for odd in range(-1, count))
    return [{name: ranges[name][end] for name, end in zip(ranges, choice, strict=True)} for choice in ends]


def format_values(values: Mapping[str, float]) -> str:
    """Values of parameters, as "k = 2, h = 750"."""
    return ", ".join(f"{name} = {value:.6g}" for name, value in values.items())


def require_fixed(key: str, expression: Expr, allowed: Iterable[str] = ()) -> Expr:
    """The expression under the dotted `key`, after refusing it if it has a symbol that is not `allowed`."""
    for name in sorted({free.name for free in expression.free_symbols} - set(allowed)):
        raise InputError(
            f"{key}: depends on '{name}', which has a guess or a range, and this must be known before solving. "
            "Write a number, or use a parameter with a fixed value."
        )
    return expression


def mentioned(value: object) -> set[str]:
    """Every name in the texts of a value, a list or a table, at any depth."""
    if isinstance(value, dict | list):
        return set().union(*map(mentioned, value.values() if isinstance(value, dict) else value))
    return names_in(value) if isinstance(value, str) else set()


def _form(key: str, table: Mapping[str, object]) -> tuple[str, object]:
    table = respelt(table, _FORMS, key)
    for word in table.keys() - _FORMS:
        raise InputError(f"{key}.{word}: unknown key. {suggest(word, _FORMS)}")
    if len(table) != 1:
        raise InputError(f"{key}: write either {{ guess = 1 }} to infer it, or {{ range = [1, 4] }} to cover a range.")
    return next(iter(table.items()))


def _range(key: str, given: object, values: Mapping[str, Expr]) -> tuple[float, float]:
    if not isinstance(given, list) or len(given) != 2:
        raise InputError(f"{key}: found {given!r}. Give the lowest and the highest value, such as [1, 4].")
    low, high = (_fixed(key, end, values) for end in given)
    if not low < high:
        raise InputError(f"{key}: {low:g} is not below {high:g}. Give the lowest value first, and then a higher one.")
    return low, high


def _fixed(key: str, text: object, values: Mapping[str, Expr]) -> float:
    return float(require_fixed(key, _parsed(key, text, values)))


def _parsed(key: str, text: object, values: Mapping[str, Expr]) -> Expr:
    try:
        return parse(text, values)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
