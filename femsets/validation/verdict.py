"""Whether the network is within the tolerance, allowing for the reference's own error."""

from math import isfinite
from typing import Literal

from femsets.physics import Problem
from femsets.validation.comparison import Comparison


def verdict(
    problem: Problem, comparison: Comparison, tolerance: float, reference_error: float | None
) -> Literal["pass", "fail", "unverified"]:
    """Judge the worst `relative_to_spread` among the groups of unknowns.

    The true error lies within `reference_error` (FEM's estimate of its own) of the measured one, so the answer is
    "pass" or "fail" only when that whole interval is on one side of the tolerance.
    """
    if "network" in comparison.not_finite:
        return "fail"
    deciding = [group for group, names in problem.groups.items() if set(names) & set(problem.unknowns)]
    errors = [error for group in deciding if (error := comparison.errors[group]["relative_to_spread"]) is not None]
    if not errors or reference_error is None or comparison.not_finite or not isfinite(sum(errors) + reference_error):
        return "unverified"
    if max(errors) + reference_error <= tolerance:
        return "pass"
    return "fail" if max(errors) - reference_error > tolerance else "unverified"
