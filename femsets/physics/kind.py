"""What a kind of physics declares."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from sympy import Expr

from femsets.physics.entries import Entries
from femsets.physics.problem import Equation

Expressions = dict[str, Expr]


@dataclass(frozen=True)
class Physics:
    """One kind of physics, in a given number of dimensions."""

    unknowns: tuple[str, ...]
    groups: Mapping[str, tuple[str, ...]]  # every output field, as in Problem.groups
    coefficients: tuple[str, ...]  # the keys of [physics] and [region.NAME]
    boundary_keys: tuple[str, ...]
    material: Callable[[Entries], tuple[tuple[Equation, ...], Expressions]]  # coefficients -> equations, fields
    condition: Callable[[Entries], tuple[Expressions, Expressions]]  # boundary keys -> given values, given flux·n
    natural: str  # what a boundary with no condition is called
    anchors: str  # how to make the solution unique, as advice

    @property
    def fields(self) -> tuple[str, ...]:
        return tuple(name for members in self.groups.values() for name in members)
