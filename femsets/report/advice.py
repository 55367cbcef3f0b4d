"""Where the error of a run that did not pass sits, and what to try, chosen from the evidence in that run."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import ceil, floor, isfinite, log, log10

import numpy as np

from femsets.case import Case, output_units
from femsets.report.findings import format_place
from femsets.report.judgement import fem_doubts, largest, objections, percent, unbalanced, unknowns_verdict
from femsets.report.summary import (
    Check,
    NetworkFacts,
    Summary,
)
from femsets.validation import ESTIMATE_FACTOR, Location

_MEASURES = {1: "length", 2: "area", 3: "volume"}
_COARSE = {1: 8, 2: 50, 3: 200}  # cells
_FEWEST_STEPS = 30  # A shorter history shows no trend.
_STALLED = 1.25  # the least factor by which a loss that still falls does so when the steps double
_LONGEST = 8  # the largest factor on a budget that is worth suggesting
_BUDGETS = ("seconds", "steps", "seed", "checkpoint_steps")
_SPAN = 0.25  # of the whole time, at its start or its end


@dataclass(frozen=True)
class Evidence:
    """What a run knows of its network beside the summary. Over ranges, it is that of the worst check.

    `in_time` holds instants, and each one's share of the squared error.
    """

    location: Location | None
    in_time: tuple[np.ndarray, np.ndarray] | None
    history: Sequence[Mapping[str, float]]
    width: int


def guiding_error(case: Case, summary: Summary) -> tuple[str, float, bool]:
    """The worst group of unknowns, its error, and whether that is estimated, as it is with no reference."""
    estimated = _worst(summary)["fem"] is None
    return *largest(case.problem, summary["errors"], "estimated" if estimated else "relative_to_spread"), estimated


def advise(case: Case, summary: Summary, evidence: Evidence | None) -> list[str]:
    """Sentences for a run, of which a pass has none. `evidence` is None where there is no network."""
    if summary["verdict"] == "pass":
        return []
    if evidence is None or (network := summary["network"]) is None:
        remedy = [_fem_remedy(summary)] if fem_doubts(summary) else []
        return [*remedy, "To train a network and judge it against this solution, solve without --only fem."]
    group, error, estimated = guiding_error(case, summary)
    sentences = []
    if network["stopped"] == "interrupted":
        sentences.append("Training was interrupted. To go on, repeat the command with --resume.")
    if case.tolerance < error < np.inf:
        subject = f"{'estimated ' * estimated}error in {group}"
        sentences += _where(case, summary, subject, evidence)
        fault, reason = _at_fault(case, summary, error) if not estimated else ("network", "")
        sentences += filter(None, [reason])
        if fault != "fem":
            sentences += _improvements(case, network, error / case.tolerance, evidence)
    elif unknowns_verdict(summary) == "fail":
        sentences.append(
            "The network gives values that are not finite. Look for an expression that is undefined at some values "
            "of the unknowns, such as a root or a logarithm, or try another --seed."
        )
        sentences += _settings(case)
    else:
        sentences += _objections(case, summary, network, evidence)
    return [*sentences, *_reference(case, summary, error)]


def _at_fault(case: Case, summary: Summary, error: float) -> tuple[str | None, str]:
    """Which solver a difference of `error` in the unknowns is due to, if the run shows it, and a sentence on why."""
    fem, estimated = _worst(summary)["fem"], largest(case.problem, summary["errors"], "estimated")[1]
    own = np.nan if fem is None or fem["estimated_error"] is None else fem["estimated_error"]
    if unbalanced(summary, "fem"):
        if unbalanced(summary, "network") or estimated > ESTIMATE_FACTOR * case.tolerance:
            return None, "Both solvers are at fault: FEM does not balance the loads, and the network is off too."
        return "fem", "FEM is at fault: it does not balance the loads."
    if estimated >= error / ESTIMATE_FACTOR:
        if own >= error / ESTIMATE_FACTOR:
            return None, "Both solvers are at fault: by its own estimate, each accounts for much of the difference."
        return "network", f"The network is at fault: it estimates its own error at {percent(estimated, 2)}."
    if unbalanced(summary, "network"):
        return "network", "The network is at fault: it does not balance the loads."
    if own < error / ESTIMATE_FACTOR:
        return "network", f"The network is likely at fault: FEM estimates its own error at only {own:.1e}."
    if estimated <= case.tolerance:
        return "fem", f"FEM is likely at fault: the network estimates its own error at only {percent(estimated, 2)}."
    return None, ""


def _improvements(case: Case, network: NetworkFacts, excess: float, evidence: Evidence) -> Iterator[str]:
    if network.get("patches"):
        yield from _local_probes(case, network)
    else:
        yield from _training(case, network, excess, evidence)
        yield from _mesh(case, evidence.location)
    yield from _settings(case)


def _objections(case: Case, summary: Summary, network: NetworkFacts, evidence: Evidence) -> Iterator[str]:
    """What to try where the unknowns are within the tolerance, and something else is not."""
    for each in [each for each in objections(summary) if each["solver"] == "network"][:1]:
        name, error, own = each["name"], each["error"] or np.inf, each["reference_error"]
        if each["kind"] == "balance":
            yield f"The network is at fault: it does not balance the loads in {name}."
        elif unbalanced(summary, "fem"):
            return
        elif own is not None and own > error / 2:
            yield f"FEM is too coarse to judge '{name}'. Refine the mesh there, or raise validation.derived_tolerance."
            return
        elif own is None:
            yield f"Either solver may be at fault in '{name}', as FEM's own error in it is unknown."
        else:
            yield f"The network is at fault in '{name}': FEM's own error in it is only about {percent(own, 2)}."
        if network.get("patches") and network["stopped"] == "converged":
            yield "The local probes stop by the error in the unknowns. Lower validation.tolerance to make them go on."
        else:
            yield from _improvements(case, network, max(error / each["limit"], 1), evidence)


def _worst(summary: Summary) -> Check | Summary:
    return summary["checks"][summary["worst"]] if "checks" in summary else summary


def _where(case: Case, summary: Summary, subject: str, evidence: Evidence) -> Iterator[str]:
    units = output_units(case)
    if location := evidence.location:
        peak = units.length.after(format_place(case.problem, location.peak, units.length))
        peak += f", in {_listed(location.regions)}" * bool(location.regions)
        peak += f", next to {_listed(location.boundaries)}" * bool(location.boundaries)
        start = f"At {units.values(_worst(summary)['parameters'])}, the" if "checks" in summary else "The"
        if (part := location.part) is None:
            yield f"{start} {subject} is spread over the whole part. It is largest at {peak}."
        else:
            place = {
                "region": f"in the region {_listed(part.names)}",
                "boundary": f"near the boundary {_listed(part.names)}",
                "interface": f"near the interface between {_listed(part.names)}",
                "point": f"around {peak}",
            }[part.kind]
            measure = f"{percent(part.fraction, 2)} of the {_MEASURES[case.mesh.dim]}"
            rest = f" It is largest at {peak}." * (part.kind != "point")
            yield f"{start} {subject} sits {place}: {percent(part.share, 2)} of its square is in {measure}.{rest}"
    if evidence.in_time and (end := case.problem.end):
        times, shares = evidence.in_time
        early, late = shares[times < _SPAN * end].sum(), shares[times > (1 - _SPAN) * end].sum()
        if early > 0.5:
            yield (
                f"It comes early: {percent(early, 2)} of its square is before t = {units.time.text(_SPAN * end)}. "
                "If [initial] and the boundary values disagree at t = 0, ramp the boundary values up from the initial "
                "state."
            )
        elif late > 0.5:
            yield (
                f"It grows with time: {percent(late, 2)} of its square is after "
                f"t = {units.time.text((1 - _SPAN) * end)}. A shorter time.end is easier to train."
            )
        else:
            yield "It is neither mostly at the start of the time nor mostly at its end."


def _local_probes(case: Case, network: NetworkFacts) -> Iterator[str]:
    """What would bring local probes that are outside the tolerance within it."""
    stopped, patches = network["stopped"], f"{network.get('patches', 0):,} patches"
    if stopped == "time":
        seconds = _round_up(3 * max(network["seconds"], case.training.seconds or 0))
        yield f"The local probes stopped at {patches}, with no time for another round. Try --seconds {seconds}."
    elif stopped == "memory":
        yield (
            f"The local probes stopped at {patches}, the most that can be factorised, so more time will not help. "
            "Use a symmetry to model less of the part, or leave out details that do not matter."
        )
    elif stopped == "failed":
        yield f"The solve for more than {patches} failed, as a warning said. Try --set network.local=false."
    elif stopped == "stalled":
        yield "The local probes have not converged. Refine the mesh where the error sits."
    elif stopped == "converged":
        yield (
            "By their own estimate the local probes had converged, so one solver may have missed a small feature. "
            "Refine the mesh where the error sits, or lower validation.tolerance to make both refine further."
        )


def _training(case: Case, network: NetworkFacts, excess: float, evidence: Evidence) -> Iterator[str]:
    """More time or a wider network, for an error that is `excess` times the tolerance."""
    stopped, steps = network["stopped"], network["steps"]
    wider = f"a wider network (--set network.width={ceil(1.5 * evidence.width)}, up from {evidence.width})"
    if stopped == "interrupted":
        return
    # The end of a run is left out: the loss drops there as the steps settle, however long the run is.
    half, whole = (
        min((entry["loss"] for entry in evidence.history if entry["step"] <= share * steps), default=np.nan)
        for share in (0.42, 0.84)
    )
    gain = half / whole if whole > 0 else 1.0
    if stopped in ("converged", "stalled") or (steps >= _FEWEST_STEPS and not gain >= _STALLED):
        yield f"The loss had nearly stopped falling, so more time is unlikely to help. Try {wider}, or another --seed."
        return
    # The error goes as the root of the loss, and the aim is half the tolerance.
    doublings = log(2 * excess) / log(gain**0.5) if steps >= _FEWEST_STEPS else np.inf
    factor = 2 ** float(np.clip(doublings, 1, np.log2(_LONGEST)))
    if stopped == "steps":
        limit, option = "step", f"--set training.steps={_round_up(max(factor * steps, 100))}"
    else:
        spent = max(network["seconds"], case.training.seconds or 0)
        limit, option = "time", f"--seconds {_round_up(max(factor, 100 / max(steps, 1)) * spent)}"
    if steps < _FEWEST_STEPS:
        yield f"Training reached its {limit} limit after only {steps} step{'s' * (steps != 1)}. Try {option}."
    elif 2**-doublings >= 1 / _LONGEST:
        yield f"The loss was still falling at the {limit} limit. At that rate, {option} may reach the tolerance."
    else:
        yield f"The loss was still falling at the {limit} limit, but slowly. Try {option}, and {wider}."


def _mesh(case: Case, location: Location | None) -> Iterator[str]:
    cells = len(case.mesh.cells)
    if cells < _COARSE[case.mesh.dim]:
        yield f"The mesh has only {cells} cell{'s' * (cells > 1)}, and training samples by cell. Use a finer mesh."
    if location and location.part and location.singular:
        yield (
            f"The largest error is at a singular {'edge' if case.mesh.dim == 3 else 'corner'}, where the exact "
            "gradient is infinite. Refine the mesh towards it, or round it off or smooth the conditions that meet "
            "there, if the real part is so."
        )
    elif location and location.part and cells >= _COARSE[case.mesh.dim]:
        yield "A finer mesh where the error sits gives that place more of the training's samples."


def _settings(case: Case) -> Iterator[str]:
    changed = [
        f"{table}.{key}"
        for table, given in (("network", case.network), ("training", case.training))
        for key in given.model_dump(exclude_defaults=True)
        if key not in _BUDGETS
    ]
    if changed:
        yield f"The case changes {', '.join(changed)}. If you have not yet, try the defaults, which suit most problems."


def _reference(case: Case, summary: Summary, error: float) -> Iterator[str]:
    """How to get a reference that can decide, or that this one can be used in place of the network."""
    fem = _worst(summary)["fem"]
    if fem is None:
        yield (
            "For a verdict the network needs a FEM reference. Solve without --only network, "
            "or if a warning said that FEM gave none, follow that warning."
        )
    elif unbalanced(summary, "fem"):
        yield _fem_remedy(summary)
    elif (own := fem["estimated_error"]) is None or not isfinite(own):
        yield "FEM could not estimate its own error, which takes a refinement of the mesh. Use a coarser mesh."
    elif unknowns_verdict(summary) == "unverified" and isfinite(error):
        if own <= case.tolerance / 2:
            yield "The error is too close to the tolerance to tell. Train for longer, to bring it clearly within."
            return
        yield (
            f"FEM's own error of about {percent(own, 2)} is too large for this tolerance, and it could refine no "
            f"further. {_fem_remedy(summary)} "
            f"As it is, the network's error is shown to be under about {percent(error + own, 2)}."
        )
    elif any((each["reference_error"] or 0) > case.derived_tolerance for each in objections(summary)):
        return
    elif own <= case.tolerance and not (case.problem.incomplete or case.problem.inferred):
        yield (
            f"The FEM solution is within the tolerance by its own estimate ({own:.1e}), and can be used now: "
            "femsets predict RUN POINTS.csv --solver fem."
        )


def _fem_remedy(summary: Summary) -> str:
    fem = _worst(summary)["fem"]
    if unbalanced(summary, "fem"):
        return (
            "FEM has missed part of a load, so do not use its solution. Make the mesh finer where a load is narrow, "
            "or shorten time.end if one is brief."
        )
    if fem and (fem.get("time_error") or 0) > (fem["estimated_error"] or 0) / 2:
        return "Most of FEM's error comes from the time steps, so shorten time.end or smooth any sudden change."
    return "Make the mesh finer where the solution changes quickly, and coarser elsewhere."


def _listed(names: Sequence[str]) -> str:
    return " and ".join(f"'{name}'" for name in names[:3])


def _round_up(value: float) -> int:
    """Up to a whole number with two significant digits."""
    unit = int(10 ** max(floor(log10(value)) - 1, 0))
    return ceil(value / unit) * unit
