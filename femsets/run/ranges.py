"""Parameters with a range: the values at which a network is checked, and those at which it may be asked."""

import math
import warnings
from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np

from femsets.case import Case, corners, format_values
from femsets.errors import FemsetsWarning, InputError, suggest
from femsets.physics import Problem
from femsets.report.summary import Check
from femsets.sampling import draw_values
from femsets.validation import VERDICTS, deciding_groups

DRAWS = 6
_MOST_FOR_CORNERS = 2  # parameters
_STREAM = 7919  # With the seed, it gives other draws than training's.


def checked_values(case: Case) -> list[dict[str, float]]:
    """Where to check besides the middle: at values drawn from the case's seed, and with few ranges at the corners."""
    ranges = case.problem.ranges
    drawn = draw_values(ranges, DRAWS, np.random.default_rng([case.training.seed, _STREAM]))
    values = [dict(zip(ranges, row, strict=True)) for row in drawn.tolist()]
    return values + (corners(ranges) if len(ranges) <= _MOST_FOR_CORNERS else [])


def worst_check(problem: Problem, checks: Sequence[Check]) -> int:
    """The index of the check with the worst verdict, and among those the largest error, measured or estimated."""

    def badness(index: int) -> tuple[int, float]:
        groups = [checks[index]["errors"][group] for group in deciding_groups(problem)]
        found = [e["relative_to_spread"] or e.get("estimated") or e["network_vs_exact"] or 0.0 for e in groups]
        return VERDICTS.index(checks[index]["verdict"]), max(math.inf if math.isnan(e) else e for e in found)

    return max(range(len(checks)), key=badness)


def chosen_values(problem: Problem, given: Mapping[str, object] | None) -> dict[str, float]:
    """A value for each ranged parameter. One that is not `given` takes the middle of its range, with a warning."""
    if not isinstance(given := {} if given is None else given, Mapping):
        raise InputError(f'parameters: found {given!r}. Give values by name, such as {{"k": 2}}.')
    values = {}
    for name, value in given.items():
        if name not in problem.ranges:
            advice = suggest(str(name), problem.ranges) if problem.ranges else "This run has none that does."
            raise InputError(
                f"'{name}' is not a parameter with a range, so it cannot be set after training. {advice} "
                "To vary another, give it { range = [low, high] } in the case and solve again."
            )
        low, high = problem.ranges[name]
        if isinstance(value, bool) or not isinstance(value, Real):
            raise InputError(f"{name} = {value!r} is not a number. Give one from {low:g} to {high:g}.")
        # An end that was rounded on its way here counts as inside.
        if not low - 1e-12 * abs(low) <= float(value) <= high + 1e-12 * abs(high):
            raise InputError(
                f"{name} = {float(value):.12g} is outside the range from {low:.12g} to {high:.12g} that this run "
                "covers. Choose a value in it, or widen the range in the case and solve again."
            )
        values[name] = min(max(float(value), low), high)
    if unset := {name: problem.parameters[name] for name in problem.ranges if name not in values}:
        message = f"Answering for {format_values(unset)}, the middle of the range. Choose with --set or `parameters`."
        warnings.warn(message, FemsetsWarning, stacklevel=3)
    return values | unset
