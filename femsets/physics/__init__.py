"""Expressions, the symbolic Problem, and one file per kind of physics."""

from collections.abc import Callable, Mapping

from femsets.physics.entries import Entries, format_point, values_at
from femsets.physics.evaluation import evaluate
from femsets.physics.heat import heat
from femsets.physics.kind import Physics
from femsets.physics.parser import RESERVED, names_in, parse, parse_condition
from femsets.physics.poisson import poisson
from femsets.physics.problem import Condition, Equation, Field, Material, Problem
from femsets.physics.symbols import AXES, gradient, symbol

# The values of `physics.kind`. Each function takes the number of dimensions.
KINDS: Mapping[str, Callable[[int], Physics]] = {"poisson": poisson, "heat": heat}

__all__ = [
    "AXES",
    "KINDS",
    "RESERVED",
    "Condition",
    "Entries",
    "Equation",
    "Field",
    "Material",
    "Physics",
    "Problem",
    "evaluate",
    "format_point",
    "gradient",
    "names_in",
    "parse",
    "parse_condition",
    "symbol",
    "values_at",
]
