"""Meshes, cases and results in words, for the terminal."""

from collections.abc import Mapping
from textwrap import indent
from typing import Any

import numpy as np

from femsets.case import Case, format_values
from femsets.mesh import Mesh
from femsets.physics import AXES, Problem
from femsets.report.free import describe_checks, describe_freedom, describe_inference
from femsets.report.tables import figures, table
from femsets.validation import deciding_groups

_CELLS = {1: "segments", 2: "triangles", 3: "tetrahedra"}
_MEASURES = {0: "count", 1: "length", 2: "area", 3: "volume"}
_STOPS = {
    "converged": "converged",
    "time": "reached the time limit",
    "steps": "reached the step limit",
    "interrupted": "interrupted",
}
_ERRORS = {
    "relative_to_spread": "over the spread",
    "network_vs_fem": "network vs FEM",
    "network_vs_exact": "network vs exact",
    "fem_vs_exact": "FEM vs exact",
}
_PROBES = {"network": "network", "fem": "FEM", "expected": "expected"}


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
    """A valid case: its mesh, its fields, and the condition that each boundary gets."""
    heading = f"{case.title}\n{_extent(case.problem)}\nFields: {', '.join(case.physics.fields)}"
    parts = [
        heading,
        describe_notes(case.mesh),
        indent(case.describe(), "  "),
        describe_freedom(case),
        "The case is valid.",
    ]
    return "\n\n".join(filter(None, parts))


def describe_result(problem: Problem, summary: Mapping[str, Any]) -> str:
    """A run: each solver's cost, the errors, the probes, the boundaries left at zero flux and the verdict."""
    parts = [
        f"{summary['title']}\n{_extent(problem)}",
        _solvers(summary["network"], summary["fem"]),
        *describe_inference(problem, summary),
        *describe_checks(problem, summary),
        figures("relative error", summary["errors"], _ERRORS, ".2e"),
        figures("probe", summary["probes"], _PROBES, ".6g"),
    ]
    if unmentioned := _left_at_zero_flux(problem):
        parts.append(f"Boundaries left at zero flux: {', '.join(unmentioned)}")
    parts.append(f"Verdict: {verdict_sentence(problem, summary)}")
    return "\n\n".join(filter(None, parts))


def verdict_sentence(problem: Problem, summary: Mapping[str, Any]) -> str:
    """The verdict, and the figure or the cause behind it."""
    if "checks" not in summary or summary["fem"] is None:
        return _judged(problem, summary)
    checks = summary["checks"]
    worst = checks[summary["worst"]]
    at = format_values(worst["parameters"])
    return f"{_judged(problem, {**summary, **worst})} That is at {at}, the worst of {len(checks)} checks."


def _judged(problem: Problem, summary: Mapping[str, Any]) -> str:
    verdict, tolerance = summary["verdict"], f"{100 * summary['tolerance']:g}%"
    if verdict == "unverified":
        if summary["network"] is None:
            return "unverified. Only FEM was run, so there is no network to judge."
        if summary["fem"] is None:
            return "unverified. There is no FEM reference to judge the network by."
    deciding = deciding_groups(problem)
    errors = np.array([summary["errors"][group]["relative_to_spread"] for group in deciding], dtype=float)
    worst = int(errors.argmax())
    if verdict == "fail" and errors[worst] <= summary["tolerance"]:
        return "fail. A field derived from the network is not a finite number."
    if not np.isfinite(errors[worst]):
        return f"{verdict}. The error in {deciding[worst]} is not a finite number."
    measured = f"{verdict}. The error in {deciding[worst]} is {100 * errors[worst]:.3g}% of its spread"
    if verdict == "unverified" and summary["fem"].get("degree") == 1:
        return f"{measured}, against linear elements whose own error is unknown. For a verdict, use a coarser mesh."
    if verdict == "unverified":
        return f"{measured}, but FEM's own error leaves open whether it is within {tolerance}. Refine the mesh."
    return f"{measured}, {'within' if verdict == 'pass' else 'outside'} the tolerance of {tolerance}."


def _extent(problem: Problem) -> str:
    return _mesh_line(problem.mesh) + (f", from t = 0 to {problem.end:g}" if problem.end else "")


def _mesh_line(mesh: Mesh) -> str:
    cells = _CELLS[mesh.dim] if mesh.midpoints is None else f"second-order {_CELLS[mesh.dim]}"
    if mesh.original is not None:
        cells += f" (from {len(mesh.original.types):,} cells in the file)"
    return f"{mesh.dim}D mesh of {len(mesh.cells):,} {cells}, {_MEASURES[mesh.dim]} {mesh.measure:.6g}"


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


def _solvers(network: Mapping[str, Any] | None, fem: Mapping[str, Any] | None) -> str:
    rows = []
    if network:
        work = f"{network['model']}, {network['parameters']:,} parameters, {network['steps']:,} steps"
        rows.append(("network", f"{network['seconds']:.1f} s", f"{work}, {_STOPS[network['stopped']]}"))
    if fem:
        error = "" if fem["estimated_error"] is None else f", estimated error {fem['estimated_error']:.1e}"
        if fem.get("degree") == 1:
            error = " of linear elements, as quadratic ones do not fit; error unknown"
        if fem.get("time_error") is not None:
            error += f" ({fem['time_error']:.1e} from the time steps)"
        rows.append(("FEM", f"{fem['seconds']:.1f} s", f"{fem['dofs']:,} degrees of freedom{error}"))
    return table(rows)
