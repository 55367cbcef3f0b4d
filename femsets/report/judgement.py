"""The verdict at one set of values in words, with the figure or the cause behind it."""

from collections.abc import Mapping

import numpy as np

from femsets.physics import Problem
from femsets.report.summary import (
    Errors,
    Summary,
)
from femsets.validation import deciding_groups

ESTIMATE_FACTOR = 3
"""The estimate from the residual is trusted to within this factor."""


def percent(fraction: float, digits: int = 3) -> str:
    return f"{float(f'{100 * fraction:.{digits}g}'):g}%"


def largest(problem: Problem, errors: Mapping[str, Errors], key: str) -> tuple[str, float]:
    """The group of unknowns with the largest error under `key`, and that error. NaN if any group lacks a figure."""
    groups = deciding_groups(problem)
    found = np.array([errors[group].get(key) for group in groups], dtype=float)
    return groups[found.argmax()], float(found.max())


def judged(problem: Problem, summary: Summary) -> str:
    """The verdict's word, and then sentences that support it."""
    if summary["network"] is None:
        return "unverified. Only FEM was run, so there is no network to judge."
    if summary["fem"] is None and summary["verdict"] == "unverified":
        sentences = [_estimated(problem, summary)]
    else:
        sentences = [_measured(problem, summary), *_reservations(problem, summary)]
    return " ".join([f"{summary['verdict']}.", *sentences])


def _estimated(problem: Problem, summary: Summary) -> str:
    (group, error), tolerance = largest(problem, summary["errors"], "estimated"), summary["tolerance"]
    if np.isnan(error):
        return "There is no FEM reference to judge the network by."
    side = "within" if error <= tolerance else "outside"
    margin = "probably" if 1 / ESTIMATE_FACTOR < error / tolerance < ESTIMATE_FACTOR else "well"
    return (
        f"With no FEM reference, the error in {group} is estimated at {percent(error, 2)} of its spread, "
        f"{margin} {side} the tolerance of {percent(tolerance, 6)}."
    )


def _measured(problem: Problem, summary: Summary) -> str:
    (group, error), verdict = largest(problem, summary["errors"], "relative_to_spread"), summary["verdict"]
    outside, tolerance = error > summary["tolerance"], percent(summary["tolerance"], 6)
    if not np.isfinite(error):
        return f"The error in {group} is not a finite number."
    if verdict == "fail" and not outside:
        return "A field derived from the network is not a finite number."
    if verdict != "unverified":
        side = "outside" if outside else "within"
        return f"The error in {group} is {percent(error)} of its spread, {side} the tolerance of {tolerance}."
    # Against a reference in doubt, a difference is not yet the network's error.
    differs = f"The network and FEM differ in {group} by {percent(error)} of its spread"
    fem = summary["fem"]
    assert fem is not None
    if (own := fem["estimated_error"]) is not None:
        return (
            f"{differs}, but FEM's own error of about {percent(own, 2)} leaves open "
            f"whether the network is within the tolerance of {tolerance}."
        )
    unknown = "FEM's own error is unknown" + ", as it used linear elements" * (fem.get("degree") == 1)
    if outside:
        times = error / summary["tolerance"]
        return (
            f"Do not rely on this run. {differs}, {times:,.{int(times < 10)}f} times the tolerance of {tolerance}. "
            f"Either may be at fault: {unknown}."
        )
    return f"{differs}, which is within the tolerance of {tolerance}, but {unknown}."


def _reservations(problem: Problem, summary: Summary) -> list[str]:
    """What the comparison with FEM cannot show, where the run has evidence of it."""
    verdict, tolerance, sentences = summary["verdict"], summary["tolerance"], []
    group, error = largest(problem, summary["errors"], "estimated")
    if error > ESTIMATE_FACTOR * tolerance if verdict == "pass" else verdict == "unverified" and error >= 0:
        sentences.append(f"From its own residual, the network's error in {group} is estimated at {percent(error, 2)}.")
    exact = {group: summary["errors"][group]["network_vs_exact"] or 0.0 for group in deciding_groups(problem)}
    group = max(exact, key=exact.__getitem__)
    if verdict != "fail" and exact[group] > tolerance:
        sentences.append(f"Against [exact], its relative L2 error in {group} is {percent(exact[group])}.")
    if verdict == "pass" and problem.incomplete:
        sentences.append("FEM took the unknown conditions from the network, so those are not checked.")
    return sentences
