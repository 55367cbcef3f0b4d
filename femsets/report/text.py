"""Meshes, cases and results in words, for the terminal."""

from collections.abc import Mapping
from textwrap import indent
from typing import Any

import numpy as np

from femsets.case import BARE, Case, OutputUnits, Unit, output_units
from femsets.mesh import Mesh
from femsets.notebook import as_html
from femsets.physics import AXES, Problem
from femsets.report.findings import describe_balance, describe_extremes, describe_singular_probes
from femsets.report.free import describe_checks, describe_freedom, describe_inference
from femsets.report.judgement import judged
from femsets.report.summary import Check, FemFacts, NetworkFacts, Summary
from femsets.report.tables import figure_rows, figures, table
from femsets.report.totals import describe_loads, describe_part

_CELLS = {1: "segments", 2: "triangles", 3: "tetrahedra"}
_MEASURES = {0: "count", 1: "length", 2: "area", 3: "volume"}
_STOPS = {
    "converged": "converged",
    "stalled": "stalled far from the solution",
    "time": "reached the time limit",
    "steps": "reached the step limit",
    "interrupted": "interrupted",
    "memory": "reached the memory limit",
    "failed": "stopped by a failed solve",
}
_ERRORS = {
    "relative_to_spread": "over the spread",
    "estimated": "estimated",
    "fem": "FEM's own",
    "network_vs_fem": "network vs FEM",
    "network_vs_exact": "network vs exact",
    "fem_vs_exact": "FEM vs exact",
}
_PROBES = {"network": "network", "fem": "FEM", "expected": "expected"}
_INFERRED = {"value": "value", "standard_error": "standard error"}


def describe_notes(mesh: Mesh) -> str:
    """What reading the mesh changed or found, one line each."""
    return "\n".join(f"note: {note}" for note in mesh.notes)


def describe_mesh(mesh: Mesh) -> str:
    """The mesh's cells, extent, groups and notes."""
    facts = mesh.describe()
    extent = zip(AXES, mesh.points.min(axis=0), mesh.points.max(axis=0), strict=False)
    parts = [_mesh_line(mesh) + "\n" + ", ".join(f"{axis} from {low:g} to {high:g}" for axis, low, high in extent)]
    for kind, dim, aliases in (
        ("boundaries", mesh.dim - 1, mesh.boundary_aliases),
        ("regions", mesh.dim, mesh.region_aliases),
    ):
        rows = [
            (name, f"{measure:.6g}", ", ".join(number for number, known in aliases.items() if known == name))
            for name, measure in facts[kind].items()
        ]
        heading = (kind, _MEASURES[dim], "number" if aliases else "")
        parts.append(table([heading, *rows]) if rows else f"  no {kind} in the file; a case makes them with `where`")
    return "\n\n".join(filter(None, [*parts, describe_notes(mesh)]))


def describe_case(case: Case) -> str:
    """A valid case: its mesh, its fields, its size, the condition that each boundary gets, and its loads."""
    units = output_units(case)
    heading = f"{case.title}\n{describe_extent(case.problem, units)}\nFields: {', '.join(case.physics.fields)}"
    parts = [
        heading,
        describe_notes(case.mesh),
        describe_part(case.problem, units),
        indent(case.describe(), "  "),
        describe_loads(case, units),
        describe_freedom(case, units),
        "The case is valid.",
    ]
    return "\n\n".join(filter(None, parts))


def describe_result(case: Case, summary: Summary) -> str:
    """A run: each solver's cost, the errors, the values to read, the boundaries left alone, the verdict and advice."""
    problem, units = case.problem, output_units(case)
    parts = [
        f"{summary['title']}\n{describe_extent(problem, units)}",
        describe_solvers(summary["network"], summary["fem"]),
        describe_local_probes(summary["network"]),
        *describe_inference(problem, summary, units),
        *describe_checks(problem, summary, units),
        describe_errors(summary),
        describe_estimate(summary),
        *describe_extremes(problem, summary, units),
        describe_balance(problem, summary, units),
        figures("probe", _converted(summary["probes"], units.probes), _PROBES, ".6g"),
        describe_singular_probes(summary),
    ]
    if unmentioned := _left_at_zero_flux(problem):
        natural = "zero traction" if "traction" in (case.physics.natural or "") else "zero flux"
        parts.append(f"Boundaries left at {natural}: {', '.join(unmentioned)}")
    parts.append(f"Verdict: {verdict_sentence(problem, summary, units)}")
    parts.append("\n".join(f"  - {sentence}" for sentence in summary.get("advice", ())))
    return "\n\n".join(filter(None, parts))


def verdict_sentence(problem: Problem, summary: Summary, units: OutputUnits = BARE) -> str:
    """The verdict, and the figure or the cause behind it."""
    if "checks" not in summary:
        return judged(problem, summary)
    checks = summary["checks"]
    worst, estimated = checks[summary["worst"]], sum(_has_estimate(check) for check in checks)
    sentence = judged(problem, {**summary, **worst})
    count = len(checks) if summary["fem"] or summary["verdict"] == "fail" else estimated
    if not count:
        return sentence
    rest = f" The other {len(checks) - count} gave no estimate." * (count < len(checks))
    return f"{sentence} That is at {units.values(worst['parameters'])}, the worst of {count} checks.{rest}"


def result_html(problem: Problem, summary: Summary, units: OutputUnits) -> str:
    """A run for a notebook: the verdict, the advice, the errors and the probes."""
    return as_html(
        summary["title"],
        describe_extent(problem, units),
        f"Verdict: {verdict_sentence(problem, summary, units)}",
        *summary.get("advice", ()),
        figure_rows("relative error", summary["errors"], _ERRORS, ".2e"),
        figure_rows("probe", _converted(summary["probes"], units.probes), _PROBES, ".6g"),
        figure_rows("inferred", _converted(summary.get("inferred", {}), units.parameters), _INFERRED, ".6g"),
    )


def _converted(entries: Mapping[str, Mapping[str, Any]], units: Mapping[str, Unit]) -> dict[str, dict[str, Any]]:
    """Probes or inferred values, each in its unit and with that after its name."""
    converted = {}
    for name, entry in entries.items():
        unit = units.get(name, Unit())
        values = {key: unit(entry.get(key)) for key in (*_PROBES, "value")}
        converted[unit.heading(name)] = values | {"standard_error": unit.difference(entry.get("standard_error"))}
    return converted


def _has_estimate(check: Check | Summary) -> bool:
    return any(errors.get("estimated") is not None for errors in check["errors"].values())


def describe_estimate(summary: Summary) -> str:
    """What the estimated error is, or that there is none."""
    if summary["network"] is None:
        return ""
    if len(summary["network"].get("rounds", ())) > 1:
        return "'estimated' is the error over the spread as the last round's change gives it, with no reference."
    if _has_estimate(summary):
        return "'estimated' is the error over the spread as the network's own residual gives it, with no reference."
    return "This run has no estimate of the network's error without a reference."


def describe_errors(summary: Summary) -> str:
    """A table of every error that the run has."""
    fem = (summary["checks"][summary["worst"]] if "checks" in summary else summary)["fem"]
    own = fem.get("estimated_errors", {}) if fem else {}
    errors = {name: {**each, "fem": own.get(name)} for name, each in summary["errors"].items()}
    return figures("relative error", errors, _ERRORS, ".2e")


def describe_extent(problem: Problem, units: OutputUnits) -> str:
    span = f", from t = 0 to {units.time.text(problem.duration)}" if problem.transient else ""
    return _mesh_line(problem.mesh, units) + ", turned about the y axis" * problem.axisymmetric + span


def _mesh_line(mesh: Mesh, units: OutputUnits = BARE) -> str:
    cells = _CELLS[mesh.dim] if mesh.midpoints is None else f"second-order {_CELLS[mesh.dim]}"
    if mesh.original is not None:
        cells += f" (from {len(mesh.original.types):,} cells in the file)"
    measure = units.measure(mesh.dim).text(mesh.measure, ".6g")
    return f"{mesh.dim}D mesh of {len(mesh.cells):,} {cells}, {_MEASURES[mesh.dim]} {measure}"


def _left_at_zero_flux(problem: Problem) -> list[str]:
    """The boundary groups, or parts of them, that lie on the outside and have no condition."""
    mesh = problem.mesh
    free = np.zeros(len(mesh.facets), dtype=bool)
    free[mesh.exterior] = True
    free[problem.periodic_facets] = False
    for condition in problem.conditions:
        free[condition.facets] = False
    unnamed = free.copy()
    names = []
    for name, facets in mesh.boundaries.items():
        unnamed[facets] = False
        if free[facets].any():
            names.append(name if free[facets].all() else f"part of {name}")
    if count := int(unnamed.sum()):
        names.append(f"{count:,} {'facet' if count == 1 else 'facets'} in no group")
    return names


def describe_local_probes(network: NetworkFacts | None) -> str:
    """How much of the accuracy is the shared network's, and how much a linear solve's."""
    if not (network and network.get("patches")):
        return ""
    error = network.get("shared_error")
    alone = "" if error is None else f" Alone, the shared network's error is {error:.1e}."
    use = "include" if network.get("shared_features") else "leave out"
    limit = " More patches would not fit in memory." * (network["stopped"] == "memory")
    return f"The local weights come from a sparse solve, on features that {use} the shared network.{alone}{limit}"


def describe_rounds(network: NetworkFacts | None) -> str:
    """A table of the rounds of local probes, if there were any."""
    rows = [
        (
            str(number),
            f"{each['patches']:,}",
            f"{each['weights']:,}",
            f"{each['seconds']:.1f} s",
            "-" if each["estimated_error"] is None else f"{each['estimated_error']:.1e}",
        )
        for number, each in enumerate(network.get("rounds", ()) if network else (), 1)
    ]
    return table([("round", "patches", "weights", "time", "estimated error"), *rows]) if rows else ""


def describe_solvers(network: NetworkFacts | None, fem: FemFacts | None) -> str:
    rows = []
    if network:
        steps = f"{network['steps']:,} step{'s' * (network['steps'] != 1)}"
        work = f"{network['model']}, {network['parameters']:,} parameters, {steps}"
        if rounds := network.get("rounds"):
            work += f", then {rounds[-1]['weights']:,} local weights on {rounds[-1]['patches']:,} patches"
        error = "" if network.get("estimated_error") is None else f", estimated error {network['estimated_error']:.1e}"
        stop = "no time for another round" if rounds and network["stopped"] == "time" else _STOPS[network["stopped"]]
        rows.append(("network", f"{network['seconds']:.1f} s", f"{work}, {stop}{error}"))
    if fem:
        error = "" if fem["estimated_error"] is None else f", estimated error {fem['estimated_error']:.1e}"
        if fem.get("degree") == 1:
            error = " of linear elements, as quadratic ones do not fit; error unknown"
        elif fem.get("degree") == 3:
            error = f" of cubic elements{error}"
        if fem.get("time_error") is not None:
            error += f" ({fem['time_error']:.1e} from the time steps)"
        rows.append(("FEM", f"{fem['seconds']:.1f} s", f"{fem['dofs']:,} degrees of freedom{error}"))
    return table(rows)
