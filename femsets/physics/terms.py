"""The parts of a Problem: its equations, the materials that they hold in, and the conditions on facets."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from sympy import Expr

from femsets.physics.symbols import AXES, ZERO, symbol


@dataclass(frozen=True)
class IntegralTerm:
    """∫ integrand ds from `lower` to `upper`, on a 1D mesh.

    The integrand is in x, t, the position `ALONG` (s), and the unknowns' values at s. The limits are in x and t.
    """

    integrand: Expr
    lower: Expr
    upper: Expr


@dataclass(frozen=True)
class Equation:
    """acceleration·u_tt + rate·u_t − div flux = source, for one unknown u.

    `flux` has one entry per axis. It and `source` are in x, t, all unknowns, their gradients and free parameters.
    Each of `integrals` adds to the source.
    """

    flux: tuple[Expr, ...]
    source: Expr
    rate: Expr = ZERO
    acceleration: Expr = ZERO
    integrals: tuple[IntegralTerm, ...] = ()

    @property
    def order(self) -> int:
        """That of the highest time derivative."""
        return 2 if self.acceleration != 0 else int(self.rate != 0)

    @property
    def loads(self) -> tuple[Expr, ...]:
        """The source and the integrands."""
        return self.source, *(term.integrand for term in self.integrals)

    @property
    def across(self) -> Expr:
        """flux·n, in the normal's symbols n_x, ...."""
        return sum((part * symbol(f"n_{axis}") for part, axis in zip(self.flux, AXES, strict=False)), ZERO)


@dataclass(frozen=True, eq=False)
class Material:
    """Cells (k,) that share one equation per unknown and one expression per output field, the unknowns included."""

    name: str
    cells: np.ndarray
    equations: tuple[Equation, ...]
    fields: Mapping[str, Expr]
    density: Expr | None = None


@dataclass(frozen=True, eq=False)
class PointLoad:
    """A record of a load that the materials' sources hold: its totals by unknown, times a multiple of `bump`."""

    name: str
    at: tuple[float, ...]
    radius: float
    totals: Mapping[str, Expr]
    bump: Expr


@dataclass(frozen=True, eq=False)
class Condition:
    """What is given on facets (k,), by unknown: its value, or its flux·n with n pointing outward.

    A flux may depend on the normal (n_x, ...) and the unknowns' values. On interior facets it is a surface source:
    the sum of flux·n over both sides. Where `open`, nothing is given, not even zero flux: the measurements fill it in.
    """

    name: str
    facets: np.ndarray
    values: Mapping[str, Expr] = field(default_factory=dict)
    fluxes: Mapping[str, Expr] = field(default_factory=dict)
    description: str = ""
    open: bool = False
