"""Parameters with a range: the values at which a network is checked, and those at which it may be asked."""

import math
import warnings
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

from femsets.case import Case, corners, format_values
from femsets.errors import FemsetsWarning, InputError, suggest
from femsets.physics import Adapted, Problem
from femsets.report.summary import Check
from femsets.sampling import draw_values
from femsets.validation import VERDICTS, deciding_groups

if TYPE_CHECKING:
    from femsets.training import Network

DRAWS = 6
_MOST_FOR_CORNERS = 2  # parameters
_STREAM = 7919  # With the seed, it gives other draws than training's.
_LARGE_REFERENCE = 40_000  # unknowns. Beyond them a FEM solve and its comparison take many seconds.
_FEW_DRAWS, _FEW_CORNERS = 2, 2  # The checks of such a case.


def checked_values(case: Case, network: "Network | None" = None, dofs: int = 0) -> list[dict[str, float]]:
    """Where to check besides the middle: at values drawn from the case's seed, and with few ranges at the corners.

    If FEM took many `dofs` at the middle there are fewer, and the corners are those that the `network` doubts most.
    """
    ranges, large = case.problem.ranges, dofs > _LARGE_REFERENCE
    drawn = draw_values(ranges, _FEW_DRAWS if large else DRAWS, np.random.default_rng([case.training.seed, _STREAM]))
    values = [dict(zip(ranges, row, strict=True)) for row in drawn.tolist()]
    if not large:
        return values + (corners(ranges) if len(ranges) <= _MOST_FOR_CORNERS else [])

    def doubt(corner: dict[str, float]) -> float:
        field = network and network.at(corner)
        return max(field.errors.values(), default=0.0) if isinstance(field, Adapted) else 0.0

    return values + sorted(corners(ranges), key=doubt)[-_FEW_CORNERS:]


def worst_check(problem: Problem, checks: Sequence[Check]) -> int:
    """The index of the check with the worst verdict, and among those the largest error, measured or estimated."""

    def badness(index: int) -> tuple[int, float]:
        groups = [checks[index]["errors"][group] for group in deciding_groups(problem)]
        found = [e["relative_to_spread"] or e.get("estimated") or e["network_vs_exact"] or 0.0 for e in groups]
        return VERDICTS.index(checks[index]["verdict"]), max(math.inf if math.isnan(e) else e for e in found)

    return max(range(len(checks)), key=badness)


def chosen_values(problem: Problem, given: Mapping[str, object] | None) -> dict[str, float]:
    """A value for each ranged parameter. One that is not `given` takes the middle of its range.

    That gives a warning, as does a value outside its range.
    """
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
        if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"{name} = {value!r} is not a number. Give one from {low:g} to {high:g}.")
        values[name] = value = float(value)
        if value <= 0 < low:
            raise InputError(
                f"{name} = {value:.12g} is not above zero, as its range from {low:.12g} to {high:.12g} is. "
                "Choose a value in it, or widen the range in the case and solve again."
            )
        # An end that was rounded on its way here counts as inside.
        if not low - 1e-12 * abs(low) <= value <= high + 1e-12 * abs(high):
            message = (
                f"{name} = {value:.12g} is outside the range from {low:.12g} to {high:.12g} that this run covers, "
                "so the network's answer may be far off. To cover it, widen the range in the case and solve again."
            )
            warnings.warn(message, FemsetsWarning, stacklevel=3)
    if unset := {name: problem.parameters[name] for name in problem.ranges if name not in values}:
        message = f"Answering for {format_values(unset)}, the middle of the range. Choose with --set or `parameters`."
        warnings.warn(message, FemsetsWarning, stacklevel=3)
    return values | unset
