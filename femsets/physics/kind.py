"""What a kind of physics declares."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from sympy import Expr

from femsets.physics.entries import Entries
from femsets.physics.problem import Problem
from femsets.physics.terms import Equation, Material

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
    natural: str | None  # what a boundary with no condition is called; None when every boundary needs one
    anchors: str  # advice for when the conditions do not determine the solution
    sample_coefficients: tuple[str, ...]  # lines of TOML for a starter case's [physics]
    sample_conditions: tuple[str, ...]  # likewise for a boundary; the first alone makes the solution unique
    outflows: Mapping[str, str] = field(default_factory=dict)  # an integral's name -> the unknown whose −flux·n it sums
    point_loads: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # a key of [point] -> its unknowns
    omitted: Callable[[Material, int], tuple[Expr, ...]] | None = None  # what an outflow counts beyond that flux
    reserved: tuple[str, ...] = ()  # names that its expressions use, beside the fields
    finish: Callable[[Problem], Problem] = lambda problem: problem  # checks and steps that need the whole problem

    @property
    def fields(self) -> tuple[str, ...]:
        return tuple(name for members in self.groups.values() for name in members)
