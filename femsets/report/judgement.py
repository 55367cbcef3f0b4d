"""The verdict at one set of values in words, with the figure or the cause behind it."""

from collections.abc import Mapping

import numpy as np

from femsets.physics import Problem
from femsets.report.summary import (
    Check,
    Errors,
    Summary,
)
from femsets.validation import ESTIMATE_FACTOR, Criterion, deciding_groups

SOLVERS = {"network": "the network", "fem": "FEM"}
_MOST_NAMED = 3  # criteria in one verdict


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
        return " ".join(["unverified. Only FEM was run, so there is no network to judge.", *fem_doubts(summary)])
    objected = [_objection(criterion) for criterion in objections(summary)[:_MOST_NAMED]]
    if summary["fem"] is None and summary["verdict"] == "unverified":
        sentences = [_estimated(problem, summary), *objected]
    elif unknowns_verdict(summary) == "pass" or unbalanced(summary, "fem"):
        sentences = [*objected, _measured(problem, summary), *_reservations(problem, summary)]
    else:
        sentences = [_measured(problem, summary), *objected, *_reservations(problem, summary)]
    if summary["network"].get("stopped") == "stalled":
        sentences.append("The network has not converged.")
    return " ".join([f"{summary['verdict']}.", *sentences])


def unknowns_verdict(summary: Summary) -> str:
    """The verdict by the unknowns alone."""
    return summary["criteria"][0]["verdict"] if "criteria" in summary else summary["verdict"]


def unbalanced(summary: Summary | Check, solver: str) -> list[Criterion]:
    return [
        each
        for each in summary.get("criteria", ())
        if each["kind"] == "balance" and each["solver"] == solver and each["verdict"] != "pass"
    ]


def objections(summary: Summary) -> list[Criterion]:
    """What prevents a pass, beside the unknowns: each solver's worst imbalance, then failures, then doubts.

    Where the unknowns do not pass, what is derived from them is news only if it makes the verdict worse.
    """
    news = {"pass": ("fail", "unverified"), "unverified": ("fail",)}.get(unknowns_verdict(summary), ())
    found = [
        each for each in summary.get("criteria", ()) if each["kind"] in ("probe", "derived") and each["verdict"] in news
    ]
    found.sort(key=lambda each: (each["verdict"] != "fail", each["kind"] != "probe", -(each["error"] or 0)))
    balances = [unbalanced(summary, solver) for solver in ("fem", "network")]
    return [max(each, key=lambda criterion: criterion["error"] or 0) for each in balances if each] + found


def fem_doubts(summary: Summary) -> list[str]:
    """Sentences on why the FEM solution is not to be relied on, if there is a reason."""
    fem, sentences = summary["fem"], [_objection(each) for each in unbalanced(summary, "fem")[:1]]
    if fem and (own := fem["estimated_error"]) is not None and own > summary["tolerance"]:
        size = f"about {percent(own, 2)} of the spread" if own < 10 else "many times the spread"
        sentences.append(
            f"FEM's own error is {size}, outside the tolerance of {percent(summary['tolerance'], 6)}. "
            "Do not rely on its solution."
        )
    return sentences


def _objection(criterion: Criterion) -> str:
    name, own, limit = criterion["name"], criterion["reference_error"], percent(criterion["limit"], 6)
    error = criterion["error"]
    size = percent(error, 2) if error is not None and np.isfinite(error) else "an amount that is not finite"
    if criterion["kind"] == "balance":
        who = "FEM" if criterion["solver"] == "fem" else "The network"
        return f"{who} is out of balance in {name} by {size}, beyond the limit of {limit}."
    subject = f"'{name}'" if criterion["kind"] == "probe" else f"{name} as a whole"
    differs = f"The network and FEM differ in {subject} by {size}"
    if criterion["verdict"] == "fail":
        return f"{differs}, outside the {'derived tolerance' if criterion['kind'] == 'probe' else 'limit'} of {limit}."
    doubt = "is in doubt" if own is None else f"is about {percent(own, 2)}"
    return f"{differs}, and FEM's own error there {doubt}, so it is not shown to be within {limit}."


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
    (group, error), verdict = largest(problem, summary["errors"], "relative_to_spread"), unknowns_verdict(summary)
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
    if unbalanced(summary, "fem"):
        return f"{differs}."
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
        sentences.append(f"By its own estimate, the network's error in {group} is {percent(error, 2)}.")
    derived = [each for each in summary.get("criteria", ()) if each["kind"] == "derived" and verdict == "pass"]
    for each in sorted(derived, key=lambda each: -(each["error"] or 0))[:1]:
        if (gap := each["error"] or 0) > summary["derived_tolerance"]:
            own = each["reference_error"]
            beside = "" if own is None else f", and FEM's own error in it is about {percent(own, 2)}"
            sentences.append(f"As a whole, {each['name']} differs by {percent(gap, 2)}{beside}.")
    exact = {group: summary["errors"][group]["network_vs_exact"] or 0.0 for group in deciding_groups(problem)}
    group = max(exact, key=exact.__getitem__)
    if verdict != "fail" and exact[group] > tolerance:
        sentences.append(f"Against [exact], its relative L2 error in {group} is {percent(exact[group])}.")
    if verdict == "pass" and problem.incomplete:
        sentences.append("FEM took the unknown conditions from the network, so those are not checked.")
    return sentences
