"""Measurements and free parameters in words."""

import numpy as np

from femsets.case import Case, OutputUnits
from femsets.physics import Problem
from femsets.report.judgement import largest
from femsets.report.summary import Summary
from femsets.report.tables import Table, figures, table

_MISFITS = {
    "count": "values",
    "network": "network",
    "network_over_noise": "over the noise",
    "fem": "FEM",
    "fem_over_noise": "over the noise",
}


def describe_freedom(case: Case, units: OutputUnits) -> Table:
    """A case's free parameters, its unknown initial values and its files of values, one line each."""
    problem = case.problem
    rows = [
        (f"parameter {name}", f"inferred, from the guess {units.parameter(name).text(problem.parameters[name])}")
        for name in problem.inferred
    ]
    for name, ends in problem.ranges.items():
        rows.append((f"parameter {name}", f"ranges from {' to '.join(map(units.parameter(name).text, ends))}"))
    if problem.open_initial:
        rows.append((f"initial {', '.join(problem.open_initial)}", "unknown, filled in from the data"))
    for data in problem.data:
        for name, noise in data.noise.items():
            unit = units.field(name).difference
            span = " to ".join(dict.fromkeys(unit.text(end, ".3g") for end in (np.nanmin(noise), np.nanmax(noise))))
            rows.append((f"data {data.name}", f"{_count(noise)} of {name}, noise {span}"))
    for name, values in case.truth.values.items() if case.truth else ():
        rows.append(("exact file", f"{_count(values)} of {name}, only for scoring"))
    return table(rows)


def describe_inference(problem: Problem, summary: Summary, units: OutputUnits) -> list[str]:
    """The inferred values, the misfits to the data, and what FEM took from the network."""
    parts: list[str] = []
    if inferred := summary.get("inferred"):
        rows = [("inferred", "value", "standard error")]
        for name, found in inferred.items():
            unit = units.parameter(name)
            error = unit.difference(found["standard_error"])
            value = f"{unit(found['value']):.6g}"
            rows.append((unit.heading(name), value, "not determined" if error is None else f"{error:.2g}"))
        parts.append(table(rows))
    fits = {}
    for name, fields in summary.get("data", {}).items():
        for field, fit in fields.items():
            unit = units.field(field).difference
            fits[unit.heading(f"{name}: {field}")] = {**fit, "network": unit(fit["network"]), "fem": unit(fit["fem"])}
    parts.append(figures("RMS misfit", fits, _MISFITS, ".3g"))
    if summary["fem"] and problem.inferred:
        at = units.values(problem.parameters)
        parts.append(
            f"FEM was solved at the inferred {at}." if inferred else f"Nothing was inferred: FEM used the guess {at}."
        )
    if summary["fem"] and problem.incomplete:
        taken = [f"values on {', '.join(names)}" for names in [[c.name for c in problem.conditions if c.open]] if names]
        taken += ["initial state"] * bool(problem.open_initial)
        parts.append(
            f"FEM took its {' and its '.join(taken)} from the network. "
            "So the verdict tells whether the network meets the equations, and not whether those values are right."
        )
    return parts


def describe_checks(problem: Problem, summary: Summary, units: OutputUnits) -> list[str]:
    """The checks over the ranges, and the values that the rest of the summary is for."""
    if not problem.ranges:
        return []
    middle = f"{units.values(problem.parameters)}, the middle of the ranges"
    if "checks" not in summary:
        return [f"Probes, pictures and errors are for {middle}."]
    names = [units.parameter(name).heading(name) for name in problem.ranges]
    rows = [(*names, "over the spread", "estimated", "FEM's own error", "FEM seconds", "verdict")]
    for check in summary["checks"]:
        errors = [(largest(problem, check["errors"], key)[1], ".2e") for key in ("relative_to_spread", "estimated")]
        own, seconds = (fem["estimated_error"], fem["seconds"]) if (fem := check["fem"]) else (None, None)
        found = (*errors, (own, ".1e"), (seconds, ".2f"))
        cells = ["-" if value is None or np.isnan(value) else format(value, style) for value, style in found]
        values = [f"{units.parameter(name)(check['parameters'][name]):.6g}" for name in problem.ranges]
        rows.append((*values, *cells, check["verdict"]))
    return [table(rows), f"The errors below are those of the worst check. Probes and pictures are for {middle}."]


def titled(title: str, problem: Problem, units: OutputUnits) -> str:
    """A picture's title, with the values of the free parameters that it shows."""
    return f"{title} ({units.values(problem.parameters)})" if problem.parameters else title


def _count(values: np.ndarray) -> str:
    count = int(np.isfinite(values).sum())
    return f"{count:,} {'value' if count == 1 else 'values'}"
