"""A Case: the problem, what to measure on its solution, and how to train."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sympy import Expr

from femsets.case.dimensions import Dimensions
from femsets.case.settings import NetworkSettings, TrainingSettings
from femsets.case.table import Table
from femsets.mesh import Mesh
from femsets.notebook import as_html
from femsets.physics import Condition, Measurements, Physics, Problem


@dataclass(frozen=True)
class Probe:
    """A field's value at one point, and what an outside source says it should be.

    Here and in an Integral, a number that depends on free parameters is an expression of them.
    """

    at: tuple[float, ...]
    field: str
    expected: float | Expr | None = None
    time: float | None = None


@dataclass(frozen=True, eq=False)
class Integral:
    """`factor` times the integral over facets (k,) of a field, or of one of the physics' outflows."""

    facets: np.ndarray
    of: str
    factor: float | Expr = 1.0
    expected: float | Expr | None = None
    time: float | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """A checked case file. `exact` (formulas) and `truth` (scattered values) serve only for scoring.

    `document` holds its tables with overrides applied, and `files` the contents of the CSV files that they name.
    """

    title: str
    physics: Physics
    problem: Problem
    probes: Mapping[str, Probe]
    integrals: Mapping[str, Integral]
    exact: Mapping[str, Expr]
    network: NetworkSettings
    training: TrainingSettings
    tolerance: float
    derived_tolerance: float
    document: dict[str, Any]
    truth: Measurements | None
    files: Mapping[str, Table]
    dimensions: Dimensions | None = None
    """The SI unit of each field and key, in a case with `mesh.unit`."""
    output_units: tuple[str, ...] = ()

    @property
    def si(self) -> bool:
        """Whether the case has declared its units. Otherwise it is in any consistent set."""
        return self.dimensions is not None

    def at(self, values: Mapping[str, float]) -> "Case":
        """The same case with other values for some of its free parameters."""
        return replace(self, problem=self.problem.at(values)) if values else self

    @property
    def mesh(self) -> Mesh:
        return self.problem.mesh

    def boundary_conditions(self) -> list[tuple[str, int, str]]:
        """The name, number of facets and condition of every boundary, those that the case leaves out included."""
        mesh, natural = self.mesh, self.physics.natural or ""
        conditions = list(self.problem.conditions)
        for pair in self.problem.periodic:
            names = [name for name, facets in mesh.boundaries.items() if set(facets) == set(pair.partners)]
            conditions.append(Condition(pair.name, pair.facets, description=f"periodic with {names[0]}"))
            conditions.append(Condition(names[0], pair.partners, description=f"periodic with {pair.name}"))
        rows = [(condition.name, len(condition.facets), condition.description) for condition in conditions]
        free = np.ones(len(mesh.facets), dtype=bool)
        for condition in conditions:
            free[condition.facets] = False
        ungrouped = free & (mesh.facet_cells[:, 1] < 0)
        for name, facets in mesh.boundaries.items():
            ungrouped[facets] = False
            if all(name != condition.name for condition in conditions):
                parts = [f"as {c.name}" for c in conditions if np.isin(facets, c.facets).any()]
                outside = mesh.facet_cells[facets[free[facets]], 1] < 0
                parts += [natural] * bool(outside.any()) + ["interior, no condition"] * bool((~outside).any())
                rows.append(
                    (name, len(facets), "; ".join(f"partly {p}" for p in parts) if parts[1:] else "".join(parts))
                )
        if ungrouped.any():
            rows.append(("(in no group)", int(ungrouped.sum()), natural))
        return rows

    def describe(self) -> str:
        """One aligned line per boundary, with the condition that it gets."""
        rows = self.boundary_conditions()
        width, digits = max(len(row[0]) for row in rows), max(len(str(row[1])) for row in rows)
        return "\n".join(
            f"{name:<{width}}  {count:>{digits}} {'facet ' if count == 1 else 'facets'}  {condition}"
            for name, count, condition in rows
        )

    def __repr__(self) -> str:
        return f"<Case {self.title!r}: {self._outline}>"

    def _repr_html_(self) -> str:
        rows = [(name, f"{count:,}", condition) for name, count, condition in self.boundary_conditions()]
        return as_html(self.title, self._outline, [("boundary", "facets", "condition"), *rows])

    @property
    def _outline(self) -> str:
        problem = self.problem
        parts = [f"{', '.join(problem.unknowns)} on {len(self.mesh.cells)} cells in {self.mesh.dim}D"]
        parts += [f"from t = 0 to {problem.end:g}"] if problem.transient else []
        parts += [f"inferring {name}" for name in problem.inferred]
        parts += [f"{name} from {low:g} to {high:g}" for name, (low, high) in problem.ranges.items()]
        return ", ".join([*parts, f"tolerance {self.tolerance:g}"])
