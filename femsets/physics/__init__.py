"""Expressions, the symbolic Problem, and one file per kind of physics."""

from collections.abc import Callable, Mapping

from femsets.errors import InputError, suggest
from femsets.physics.custom import custom
from femsets.physics.elasticity import elasticity
from femsets.physics.entries import Entries, number_at, respelt, spelt, values_at
from femsets.physics.evaluation import evaluate
from femsets.physics.flow import flow
from femsets.physics.heat import heat
from femsets.physics.kind import Physics
from femsets.physics.measurements import Measurements
from femsets.physics.modal import Modal
from femsets.physics.parser import RESERVED, names_in, parse, parse_condition
from femsets.physics.periodic import Periodic, facet_centres, pair_facets
from femsets.physics.places import Place
from femsets.physics.poisson import poisson
from femsets.physics.problem import Adapted, Balanced, Field, Problem
from femsets.physics.resolving import breakpoints, require_resolved, resolved
from femsets.physics.subdividing import on_subdivision, undivided
from femsets.physics.symbols import ALONG, AXES, gradient, symbol
from femsets.physics.terms import Condition, Equation, IntegralTerm, Material
from femsets.physics.thermoelasticity import thermoelasticity

# The values of `physics.kind` besides "custom". Each function takes the number of dimensions.
KINDS: Mapping[str, Callable[[int], Physics]] = {
    "poisson": poisson,
    "heat": heat,
    "elasticity": elasticity,
    "thermoelasticity": thermoelasticity,
    "flow": flow,
}


def physics_of(kind: str, dim: int, equations: Mapping[str, Mapping[str, object]]) -> Physics:
    """The physics that `physics.kind` and the `[equation.NAME]` tables state."""
    kind = spelt(kind, [*KINDS, "custom"])
    if kind == "custom":
        return custom(dim, equations)
    if kind not in KINDS:
        raise InputError(f"physics.kind: there is no kind '{kind}'. {suggest(kind, [*KINDS, 'custom'])}")
    if equations:
        raise InputError(f"equation: '{kind}' has its own equations. Remove these, or set physics.kind = \"custom\".")
    return KINDS[kind](dim)


__all__ = [
    "ALONG",
    "AXES",
    "KINDS",
    "RESERVED",
    "Adapted",
    "Balanced",
    "Condition",
    "Entries",
    "Equation",
    "Field",
    "IntegralTerm",
    "Material",
    "Measurements",
    "Modal",
    "Periodic",
    "Physics",
    "Place",
    "Problem",
    "breakpoints",
    "evaluate",
    "facet_centres",
    "gradient",
    "names_in",
    "number_at",
    "on_subdivision",
    "pair_facets",
    "parse",
    "parse_condition",
    "physics_of",
    "require_resolved",
    "resolved",
    "respelt",
    "spelt",
    "symbol",
    "undivided",
    "values_at",
]
