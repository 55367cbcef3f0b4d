"""The `[parameters]` table: named constants, each a number or an expression of the others."""

from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

from sympy import Expr

from femsets.errors import InputError
from femsets.physics import AXES, RESERVED, names_in, parse


def resolve_parameters(table: Mapping[str, object], fields: Iterable[str]) -> dict[str, Expr]:
    """Each parameter's value. They may refer to each other in any order, and may not be named like a field."""
    taken = {*RESERVED, *AXES, "t", *fields}
    for name in table:
        if name in taken:
            raise InputError(f"parameters.{name}: '{name}' already has a meaning in expressions. Choose another name.")
        if names_in(name) != {name}:
            raise InputError(f"parameters.{name}: not a name. Use letters, digits and _, and start with a letter.")
    needs = {name: sorted(names_in(text) & set(table)) if isinstance(text, str) else [] for name, text in table.items()}
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        circle = error.args[1]
        raise InputError(
            f"parameters.{circle[0]}: defined in a circle, {' -> '.join(circle)}. Give one of them a number."
        ) from None
    values: dict[str, Expr] = {}
    for name in order:
        values[name] = constant(f"parameters.{name}", table[name], values)
    return values


def constant(key: str, text: object, parameters: Mapping[str, Expr]) -> Expr:
    """The value under the dotted `key`: a number, or an expression of the parameters."""
    try:
        return parse(text, parameters)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
