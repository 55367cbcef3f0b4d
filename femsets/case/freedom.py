"""What a case leaves open (free parameters, boundaries, the initial state), and that something can settle each."""

from collections.abc import Iterable, Mapping

from sympy import Expr

from femsets.errors import InputError
from femsets.physics import Problem, spelt

_ADD_DATA = 'Add [data.NAME] with file = "sensors.csv" and its noise'


def split_unknown(path: str, table: Mapping[str, object], keys: Iterable[str]) -> tuple[bool, dict[str, object]]:
    """Whether the table says `unknown = true`, and its other entries. One of `keys` may be called `unknown` too."""
    keys, is_open, rest = list(keys), False, {}
    for key, value in table.items():
        if key.casefold() != "unknown" or (spelt(key, keys) in keys and not isinstance(value, bool)):
            rest[key] = value
        elif isinstance(value, bool):
            is_open |= value
        else:
            raise InputError(f"{path}.{key}: found {value!r}. Write unknown = true, or remove the key.")
    return is_open, rest


def require_settled(problem: Problem) -> None:
    """Refuses what is left open with nothing to determine it, and what cannot be combined."""
    ranged = next(iter(problem.ranges), None)
    if ranged and (problem.inferred or problem.data):
        other = f"the guess of '{problem.inferred[0]}'" if problem.inferred else f"[data.{problem.data[0].name}]"
        raise InputError(
            f"parameters.{ranged}: a range cannot be combined with {other}, because measurements belong to one value "
            "of it. Give it a number or a guess, or infer first and cover the range in a second case."
        )
    if not problem.data:
        for name in problem.inferred:
            raise InputError(f"parameters.{name}: a guess needs measurements to infer it from. {_ADD_DATA}.")
        keys = [f"boundary.{c.name}" for c in problem.conditions if c.open] + ["initial"] * bool(problem.open_initial)
        for key in keys:
            raise InputError(f"{key}.unknown: needs measurements to fill it in. {_ADD_DATA}.")
    used = {free.name for term in _terms(problem) for free in getattr(term, "free_symbols", ())}
    for name in problem.parameters:
        if name not in used:
            raise InputError(
                f"parameters.{name}: no equation or condition uses it, so the solution does not depend on it. "
                f'Write "{name}" in a coefficient or a condition, or give it a number.'
            )


def require_measurable(problem: Problem) -> None:
    """Refuses measurements of an unknown whose level is a convention."""
    for data in problem.data:
        for name in filter(data.values.__contains__, problem.floating):
            raise InputError(
                f"data.{data.name}: '{name}' is measured, but the conditions fix it only up to a constant, and it is "
                "given zero mean. Remove the column, or give a boundary a condition that sets its level, as an outlet."
            )


def _terms(problem: Problem) -> list[Expr]:
    terms = [*problem.initial.values(), *(each for pair in problem.contacts for each in pair.resistances.values())]
    for condition in problem.conditions:
        terms += [*condition.values.values(), *condition.fluxes.values()]
    for equation in (equation for material in problem.materials for equation in material.equations):
        terms += [*equation.flux, equation.source, *(equation.rate, equation.acceleration) * problem.transient]
        terms += [part for term in equation.integrals for part in (term.integrand, term.lower, term.upper)]
    return terms
