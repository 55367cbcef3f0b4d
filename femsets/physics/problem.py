"""The statement of a problem that both solvers work from, and the form in which both answer."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Protocol, runtime_checkable

import numpy as np
import sympy
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from sympy import Expr

from femsets.mesh import format_point
from femsets.physics.evaluation import Array, evaluate
from femsets.physics.periodic import Periodic, parted
from femsets.physics.symbols import AXES, Select, gradient, symbol

if TYPE_CHECKING:
    from femsets.mesh import Mesh, Sites
    from femsets.physics.measurements import Measurements
    from femsets.physics.terms import Condition, Equation, Material, PointLoad


class Field(Protocol):
    """A solution, whichever solver made it."""

    def __call__(self, sites: Sites, time: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The unknowns' values (n, U) and gradients (n, U, d) at n sites and times (n,), in physical units."""
        ...


@runtime_checkable
class Balanced(Protocol):
    """A Field that meets a weak form, and so knows its reactions better than its gradient on the boundary does."""

    def inflow(self, facets: np.ndarray) -> np.ndarray:
        """(U,) ∫ flux·n over some exterior facets."""
        ...


@runtime_checkable
class Adapted(Protocol):
    """A Field that was refined in rounds, whose changes estimate its error over the spread. Both are by group."""

    @property
    def errors(self) -> Mapping[str, float]: ...

    @property
    def cell_errors(self) -> Mapping[str, np.ndarray]: ...


@dataclass(frozen=True, eq=False)
class Problem:
    """Equations on a mesh.

    The materials partition the cells. For each unknown a facet is in at most one condition, and an exterior facet
    in none has flux·n = 0. `groups` lists the fields that share an error denominator, those of the unknowns first.
    `start` is a plausible constant per unknown to linearise about. `parameters` gives nominal values for the symbols
    left free in the expressions. `end` is the final time, or None when steady. The facets of `periodic` pairs are in
    no condition. `floating` lists the multipliers that are fixed only up to a constant, and so are given zero mean.
    `initial` holds the state at t = 0: by unknown, and as NAME_t the speed of one whose equation has an acceleration.
    An entry that it lacks is left for `data` to fill in. Of the `parameters`, those in `inferred` are to be found from
    `data`, and those in `ranges` are inputs of the network between a low and a high value.
    """

    mesh: Mesh
    unknowns: tuple[str, ...]
    materials: tuple[Material, ...]
    conditions: tuple[Condition, ...]
    groups: Mapping[str, tuple[str, ...]]
    start: tuple[float, ...]
    parameters: Mapping[str, float] = field(default_factory=dict)
    end: float | None = None
    periodic: tuple[Periodic, ...] = ()
    floating: tuple[str, ...] = ()
    initial: Mapping[str, Expr] = field(default_factory=dict)
    data: tuple[Measurements, ...] = ()
    inferred: tuple[str, ...] = ()
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    penalised: tuple[str, ...] = ()
    """Unknowns that count as multipliers although their constraints give way a little."""
    axisymmetric: bool = False
    """Whether the mesh is the section of a body of revolution. The equations and fluxes then carry `turn`."""
    contacts: tuple[Periodic, ...] = ()
    """The pairs of sides along which the mesh is open. A condition on their facets gives nothing but a description."""
    point_loads: tuple[PointLoad, ...] = ()

    def at(self, values: Mapping[str, float]) -> Problem:
        """The same problem with other values for some of its free parameters."""
        return replace(self, parameters={**self.parameters, **values})

    @property
    def transient(self) -> bool:
        """Whether the problem depends on time."""
        return self.end is not None

    @property
    def turn(self) -> Expr:
        """The length that a point sweeps about the axis, 2πx. It is 1 unless the problem is axisymmetric."""
        return sympy.Float(2 * np.pi) * symbol("x") if self.axisymmetric else sympy.S.One

    @property
    def duration(self) -> float:
        """The length of the time interval, which starts at 0. Zero when steady."""
        return self.end or 0.0

    @cached_property
    def open_facets(self) -> np.ndarray:
        """The facets on which nothing is known."""
        return np.concatenate([np.empty(0, dtype=int), *(c.facets for c in self.conditions if c.open)])

    @cached_property
    def open_initial(self) -> tuple[str, ...]:
        """The entries of the state at t = 0 that `initial` lacks."""
        needed = (name + suffix for name, order in self.orders.items() for suffix in ("", "_t")[:order])
        return tuple(name for name in needed if name not in self.initial)

    @property
    def incomplete(self) -> bool:
        """Whether a boundary or the initial state is left to the measurements."""
        return bool(len(self.open_facets) or self.open_initial)

    @cached_property
    def unknown_groups(self) -> dict[str, list[int]]:
        """The groups that are not derived fields, each with its members' indices into `unknowns`."""
        unknowns = self.unknowns
        groups = {group: [unknowns.index(n) for n in names if n in unknowns] for group, names in self.groups.items()}
        return {group: members for group, members in groups.items() if members}

    @cached_property
    def vectors(self) -> tuple[str, ...]:
        """The groups whose fields are the components of a vector."""
        axes = AXES[: self.mesh.dim]
        return tuple(group for group, names in self.groups.items() if names == tuple(f"{group}_{a}" for a in axes))

    @cached_property
    def pieces(self) -> np.ndarray:
        """The connected piece (nc,) that each cell is in, from 0. Cells connect through facets and pairs."""
        cells = self.mesh.facet_cells
        links = [cells[cells[:, 1] >= 0].T, *(cells[[pair.facets, pair.partners], 0] for pair in self.pairs)]
        first, second = np.hstack(links)
        graph = coo_array((np.ones(len(first), dtype=bool), (first, second)), shape=(len(self.mesh.cells),) * 2)
        return np.asarray(connected_components(graph, directed=False)[1])

    def place(self, piece: int, whole: str = "the domain") -> str:
        """A piece in words, for a message."""
        inside = format_point(self.mesh.centroids[np.argmax(self.pieces == piece)])
        return f"the separate piece of the mesh around {inside}" if self.pieces.any() else whole

    def fixed_facets(self, unknown: str) -> np.ndarray:
        """The facets on which an unknown's value is given."""
        return np.concatenate([np.empty(0, dtype=int), *(c.facets for c in self.conditions if unknown in c.values)])

    @property
    def pairs(self) -> tuple[Periodic, ...]:
        """The periodic pairs and the contacts."""
        return *self.periodic, *self.contacts

    @cached_property
    def periodic_facets(self) -> np.ndarray:
        """The facets on either side of any of the `pairs`."""
        return np.concatenate([np.empty(0, dtype=int), *(pair.sides for pair in self.pairs)])

    def carrying(self, pair: Periodic) -> np.ndarray:
        """(U, U) what takes the unknowns, or their fluxes, from a pair's facets to its partners. Vectors turn."""
        matrix = np.eye(len(self.unknowns))
        for members in (self.unknown_groups[group] for group in self.vectors if group in self.unknown_groups):
            matrix[np.ix_(members, members)] = pair.rotation
        return matrix

    def turns(self, unknown: str) -> bool:
        """Whether some pair mixes an unknown with the other components of its vector."""
        k = self.unknowns.index(unknown)
        return any(not np.allclose(self.carrying(pair)[k], np.eye(len(self.unknowns))[k]) for pair in self.periodic)

    @cached_property
    def material_of(self) -> np.ndarray:
        """Each cell's index into `materials`, (nc,)."""
        index = np.zeros(len(self.mesh.cells), dtype=np.int64)
        for number, material in enumerate(self.materials):
            index[material.cells] = number
        return index

    @cached_property
    def zones(self) -> list[np.ndarray]:
        """The cells of each set in which the solution is smooth: a material, parted where it touches itself."""
        return [part for material in self.materials for part in parted(self.mesh, material.cells, self.contacts)]

    @cached_property
    def zone_of(self) -> np.ndarray:
        """Each cell's index into `zones`, (nc,)."""
        index = np.zeros(len(self.mesh.cells), dtype=np.int64)
        for number, cells in enumerate(self.zones):
            index[cells] = number
        return index

    @cached_property
    def interfaces(self) -> np.ndarray:
        """The facets between two materials."""
        first, second = self.mesh.facet_cells.T
        return np.flatnonzero((second >= 0) & (self.material_of[first] != self.material_of[second]))

    @cached_property
    def multipliers(self) -> tuple[str, ...]:
        """The unknowns whose own equation only constrains the others, as continuity does for a pressure."""

        def constrains(unknown: str, equation: Equation) -> bool:
            terms = (*equation.flux, equation.rate, equation.acceleration)
            own = any(_symbols(load) & self._symbols_of(unknown) for load in equation.loads)
            return all(term == 0 for term in terms) and not own

        return tuple(
            unknown
            for index, unknown in enumerate(self.unknowns)
            if unknown in self.penalised
            or all(constrains(unknown, material.equations[index]) for material in self.materials)
        )

    @cached_property
    def has_integrals(self) -> bool:
        """Whether any equation has an integral term, which couples every cell to every other."""
        return any(equation.integrals for material in self.materials for equation in material.equations)

    @cached_property
    def orders(self) -> dict[str, int]:
        """The order of each unknown's highest time derivative in any material; 0 in a steady problem."""
        return {
            unknown: max(material.equations[index].order for material in self.materials) if self.transient else 0
            for index, unknown in enumerate(self.unknowns)
        }

    @cached_property
    def linear(self) -> bool:
        """Whether every equation and condition is affine in the unknowns and their derivatives."""
        state = set().union(*map(self._symbols_of, self.unknowns))
        equations = [equation for material in self.materials for equation in material.equations]
        terms = [term for equation in equations for term in (*equation.flux, *equation.loads)]
        terms += [flux for condition in self.conditions for flux in condition.fluxes.values()]
        factors = [factor for equation in equations for factor in (equation.rate, equation.acceleration)]
        for term in terms:
            if variables := _symbols(term) & state:
                factors += [term.diff(variable) for variable in variables]
                # A jump has a zero derivative on both sides, so look at what it switches on.
                factors += [jump.args[0] for jump in term.atoms(Select, sympy.sign)]
        return not any(_symbols(factor) & state for factor in factors)

    def _symbols_of(self, unknown: str) -> set[sympy.Symbol]:
        return {symbol(unknown), symbol(f"{unknown}_t"), *gradient(unknown, self.mesh.dim)}

    def state(
        self,
        points: Array,
        values: Array | None = None,
        gradients: Array | None = None,
        time: Array | float | None = None,
        normals: Array | None = None,
    ) -> dict[str, Array]:
        """The mapping that `evaluate` takes, from points (n, d), values (n, U), gradients (n, U, d), time (n,) and
        normals (n, d), as NumPy arrays or torch tensors. What is None is left out, except that t is then 0."""
        state: dict[str, Array] = {**self.parameters, "t": 0.0 if time is None else time}
        axes = list(enumerate(AXES[: points.shape[-1]]))
        state |= {axis: points[..., i] for i, axis in axes}
        if normals is not None:
            state |= {f"n_{axis}": normals[..., i] for i, axis in axes}
        for k, unknown in enumerate(self.unknowns):
            if values is not None:
                state[unknown] = values[..., k]
            if gradients is not None:
                state |= {f"{unknown}_{axis}": gradients[..., k, i] for i, axis in axes}
        return state

    def fields(
        self, sites: Sites, values: np.ndarray, gradients: np.ndarray, time: np.ndarray | None = None
    ) -> dict[str, np.ndarray]:
        """Every output field (n,) from the unknowns' values (n, U) and gradients (n, U, d); NaN outside the mesh."""
        fields = {name: np.full(len(sites), np.nan) for name in self.materials[0].fields}
        owners = np.where(sites.cells >= 0, self.material_of[sites.cells], -1)
        times = np.broadcast_to(0.0 if time is None else time, len(sites))
        for number, material in enumerate(self.materials):
            rows = owners == number
            state = self.state(sites.points[rows], values[rows], gradients[rows], times[rows])
            for name, column in zip(material.fields, evaluate(list(material.fields.values()), state), strict=True):
                fields[name][rows] = column
        return fields


def _symbols(term: Expr | float) -> set[sympy.Symbol]:
    return getattr(term, "free_symbols", set())
