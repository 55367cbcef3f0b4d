"""How far a Field is from the solution, judged by its own residual and with no reference."""

from dataclasses import dataclass

import numpy as np

from femsets.errors import SolverError
from femsets.fem import corrected, corrected_in_time
from femsets.physics import Adapted, Field, Problem
from femsets.validation.comparison import compare
from femsets.validation.verdict import deciding_groups


@dataclass(frozen=True)
class Estimate:
    """Estimates of `relative_to_spread` for each group of unknowns: over the domain, and (nc,) per cell."""

    errors: dict[str, float]
    cell_errors: dict[str, np.ndarray]

    @property
    def worst(self) -> float:
        return max(self.errors.values())


def estimate(problem: Problem, field: Field) -> Estimate | None:
    """None where the error's equations are too large or have no finite solution."""
    # Such a field resolves more than the finite elements below would, so they would miss most of its error.
    if isinstance(field, Adapted) and field.errors:
        return Estimate(dict(field.errors), dict(field.cell_errors))
    correct = corrected_in_time if problem.transient else corrected
    try:
        comparison = compare(problem, *correct(problem, field))
    except SolverError:
        return None
    errors = {group: comparison.errors[group]["relative_to_spread"] or 0.0 for group in deciding_groups(problem)}
    if not np.isfinite(list(errors.values())).all():
        return None
    return Estimate(errors, {group: comparison.cell_errors[group] for group in errors})
