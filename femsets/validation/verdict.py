"""Whether the network is within the tolerance, allowing for the reference's own error."""

from math import isfinite
from typing import Literal

from femsets.physics import Problem
from femsets.validation.comparison import Comparison


def deciding_groups(problem: Problem) -> list[str]:
    """The groups of unknowns. Derived fields are reported, but decide no verdict or score."""
    return list(problem.unknown_groups)


def verdict(
    problem: Problem, comparison: Comparison, tolerance: float, reference_error: float | None
) -> Literal["pass", "fail", "unverified"]:
    """Judge the worst `relative_to_spread` among the groups of unknowns.

    The true error lies within `reference_error` (FEM's estimate of its own) of the measured one, so the answer is
    "pass" or "fail" only when that whole interval is on one side of the tolerance.
    """
    if "network" in comparison.not_finite:
        return "fail"
    found = [comparison.errors[group]["relative_to_spread"] for group in deciding_groups(problem)]
    errors = [error for error in found if error is not None]
    if not errors or reference_error is None or "fem" in comparison.not_finite:
        return "unverified"
    if not isfinite(sum(errors) + reference_error):
        return "unverified"
    if max(errors) + reference_error <= tolerance:
        return "pass"
    return "fail" if max(errors) - reference_error > tolerance else "unverified"
