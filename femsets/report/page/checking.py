"""The tables that a checker reads first: the criteria, the balance and the peaks. Each starts with its heading."""

from collections.abc import Iterator

import numpy as np

from femsets.case import OutputUnits
from femsets.mesh import Mesh
from femsets.physics import Problem
from femsets.report.findings import ENDS, format_where
from femsets.report.judgement import largest, percent
from femsets.report.page.worst import file_numbers
from femsets.report.summary import Summary
from femsets.validation import Criterion, Extreme

Rows = list[tuple[str, ...]]

_NAMES = {"fem": "FEM", "network": "network"}
_RESULTS = {"pass": "met", "fail": "not met", "unverified": "not shown", "singular": "singular, so not judged"}
_NEGLIGIBLE = 1e-5  # A share below this is given only as such.
_ROUNDING = 1e-7  # of the largest figure of its kind, below which one in the balance is zero
_AT_NODE = 1e-3  # of a cell's size


def criteria(problem: Problem, summary: Summary) -> Rows:
    """What the verdict rests on. Of each solver's balances, only the worst is listed."""
    found = summary.get("criteria") or list(_by_unknowns(problem, summary))
    rows: Rows = [("criterion", "found", "FEM's own error", "limit", "result")]
    for each in found:
        if each["kind"] != "balance":
            name = each["name"]
            what = {
                "unknowns": f"{name}: RMS difference from FEM, over the spread",
                "derived": f"{name}: RMS difference from FEM, over its RMS value",
                "probe": f"{name}: difference from FEM",
            }[each["kind"]]
            rows += [(what, *_judged(each))] * (summary["fem"] is not None and summary["network"] is not None)
    for solver, who in _NAMES.items():
        if balances := [each for each in found if each["kind"] == "balance" and each["solver"] == solver]:
            worst = max(balances, key=lambda each: (each["verdict"] != "pass", each["error"] or 0))
            rows.append((f"balance, by {'the ' * (solver == 'network')}{who}: largest imbalance", *_judged(worst)))
    return filled(rows)


def balance(problem: Problem, summary: Summary, units: OutputUnits) -> Rows:
    """Each quantity's load and reaction by each solver."""
    rows: Rows = [("quantity", "solver", "load", "reaction", "stored", "imbalance")]
    by_solver = summary.get("balance", {})
    found = [(name, solver, each) for solver in _NAMES for name, each in by_solver.get(solver, {}).items()]
    figures = {
        (name, solver): [each.get("load"), each.get("reaction"), each.get("stored")] for name, solver, each in found
    }
    stores = any(stored for _, _, stored in figures.values())
    for name, solver, each in sorted(found, key=lambda item: item[0]):
        unit, kind = units.balance(name, problem.transient), name.partition("_")[0]
        size = max(abs(x or 0) for (other, _), row in figures.items() if other.partition("_")[0] == kind for x in row)
        load, reaction, stored = (
            "-" if x is None else "0" if abs(x) <= _ROUNDING * size else f"{unit(x):.6g}" for x in figures[name, solver]
        )
        rows.append(
            (unit.heading(name), _NAMES[solver], load, reaction, stored if stores else "-", _share(each["imbalance"]))
        )
    return filled(rows)


def peaks(problem: Problem, summary: Summary, units: OutputUnits) -> Rows:
    """Both ends of a scalar field, the greatest von Mises stress, and the larger end of each component."""
    at = units.length.heading("at")
    rows: Rows = [("peak", "FEM", "network", "difference", "FEM's own error", at, "in the mesh", "remark")]
    extremes, fem = summary.get("extremes", {}), summary["fem"]
    own = fem.get("estimated_errors", {}) if fem else {}
    for group, names in sorted(problem.groups.items(), key=lambda item: len(item[1]) > 1):
        for name in (name for name in names if extremes.get(name)):
            unit, by = units.field(name), extremes[name]
            first = by.get("fem") or by["network"]
            larger = "min" if abs(first["min"]["value"]) > abs(first["max"]["value"]) else "max"
            level = group in problem.unknown_groups and group not in problem.vectors
            for end in ("max", "min") if level else (larger,):
                found = {solver: by[solver][end] for solver in _NAMES if solver in by}
                values = (f"{unit(found[solver]['value']):.5g}" if solver in found else "-" for solver in _NAMES)
                singular = [_NAMES[solver] for solver, each in found.items() if each["singular"]]
                whose = "" if len(singular) == len(found) else f" ({''.join(singular)})"
                remarks = [f"Singular{whose}: not a real value."] * bool(singular)
                where, size = _in_mesh(problem.mesh, first[end])
                gap = "-"
                if len(found) == len(_NAMES):
                    network, reference = found["network"]["value"], found["fem"]["value"]
                    gap = f"{unit.difference(network - reference):+.2g}"
                    if reference and not level:
                        gap += f" ({_share(abs(network / reference - 1), 2)})"
                    apart = np.linalg.norm(np.subtract(found["network"]["at"], found["fem"]["at"]))
                    if apart > size and len(singular) < len(found):
                        remarks.append(f"The network's is at {format_where(problem, found['network'], units)}.")
                place, remark = format_where(problem, first[end], units), " ".join(remarks) or "-"
                title = unit.heading(f"{ENDS[end]} {name}")
                error = "unbounded" if "FEM" in singular else _share(own.get(group), 2)
                rows.append((title, *values, gap, error, place, where, remark))
    return filled(rows)


def filled(rows: Rows) -> Rows:
    """A table without the columns that hold only dashes, and so nothing if it has only a heading."""
    columns = [column for column in zip(*rows, strict=True) if set(column[1:]) - {"-"}]
    return list(zip(*columns, strict=True))


def _by_unknowns(problem: Problem, summary: Summary) -> Iterator[Criterion]:
    """The one criterion of a saved run that lists none."""
    if fem := summary["fem"]:
        group, error = largest(problem, summary["errors"], "relative_to_spread")
        yield Criterion(
            kind="unknowns",
            name=group,
            solver="network",
            error=error,
            reference_error=fem["estimated_error"],
            limit=summary["tolerance"],
            verdict=summary["verdict"],
        )


def _judged(each: Criterion) -> tuple[str, ...]:
    return (
        _share(each["error"]),
        _share(each["reference_error"], 2),
        percent(each["limit"], 6),
        _RESULTS[each["verdict"]],
    )


def _share(share: float | None, digits: int = 3) -> str:
    if share is None or not np.isfinite(share):
        return "-" if share is None else "not a number"
    return f"<{percent(_NEGLIGIBLE)}" if abs(share) < _NEGLIGIBLE else percent(share, digits)


def _in_mesh(mesh: Mesh, extreme: Extreme) -> tuple[str, float]:
    """The file's node at a peak, or failing that its cell, and the size of that cell."""
    point = np.array(extreme["at"], dtype=float)
    cell = int(mesh.locate(point[None]).cells[0])
    if cell < 0:
        return "-", 0.0
    vertices, size = mesh.cells[cell], float(mesh.sizes[cell])
    gaps = np.linalg.norm(mesh.points[vertices] - point, axis=1)
    label = -1 if mesh.node_labels is None else mesh.node_labels[vertices[gaps.argmin()]]
    return f"node {label}" if label >= 0 and gaps.min() < _AT_NODE * size else f"cell {file_numbers(mesh)[cell]}", size
