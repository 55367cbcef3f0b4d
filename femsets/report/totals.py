"""The size and the mass of a part and the totals of its loads, in which a slip of units shows."""

import numpy as np

from femsets.case import Case, OutputUnits
from femsets.physics import Problem
from femsets.report.tables import Table, table
from femsets.validation.totals import Total, load_totals, mass, volume

_MEASURES = {1: "length", 2: "area", 3: "volume"}
_SI = {"power": "W", "force": "N", "moment": "N·m"}
_DIGITS = 4
"""Of a total, counted from the first of its gross size. A narrow load is integrated no better."""
_CANCELLING = 0.5
"""The gross size of a load is given too where its net size is under this share of it."""


def describe_part(problem: Problem, units: OutputUnits) -> Table:
    mesh, weight = problem.mesh, mass(problem)
    dim, turn = (3, ", over the full turn") if problem.axisymmetric else (mesh.dim, "")
    sides = " × ".join(f"{units.length(side):.4g}" for side in np.ptp(mesh.points, axis=0))
    rows = [
        ("size", units.length.after(sides)),
        (_MEASURES[dim], units.measure(dim).text(volume(problem), ".6g") + turn),
    ]
    return table(rows if weight is None else [*rows, ("mass", units.total("kg").text(weight, ".4g") + turn)])


def describe_loads(case: Case, units: OutputUnits) -> str:
    """A line for each load, and what they are for if the case has free parameters."""
    problem = case.problem
    points = {
        f"point {point.name}": f"at {units.point(point.at)}, over a radius of {units.length.text(point.radius, '.3g')}"
        for point in problem.point_loads
    }
    rows = []
    for total in load_totals(case):
        name, size, notes = describe_total(problem, total, units)
        rows.append((total.place, name, size, "; ".join(filter(None, [points.get(total.place), *notes]))))
    return f"Total loads{describe_basis(problem, units)}:\n{table(rows)}" if rows else ""


def describe_basis(problem: Problem, units: OutputUnits) -> str:
    """What the totals are for, as clauses that each start with a comma. Nothing for a plain 3D case."""
    per = ("", ", per unit area", ", per unit depth", "")[problem.mesh.dim]
    at = f", at {units.values(problem.parameters)}" if problem.parameters else ""
    return (", over the full turn" if problem.axisymmetric else per) + at


def describe_total(problem: Problem, total: Total, units: OutputUnits) -> tuple[str, str, list[str]]:
    """What a total is called, its size, and any remarks."""
    known = total.kind != "power" or "temperature" in problem.unknowns
    unit = units.total(_SI[total.kind] if known else "")
    digits = _DIGITS - 1 - int(np.floor(np.log10(unit(total.gross))))
    parts = [f"{round(float(part), digits) + 0.0:.8g}" for part in unit(total.net)]
    notes = []
    if problem.axisymmetric and total.kind == "force":
        notes.append("outward all round, and along the axis")
    if np.linalg.norm(total.net) < _CANCELLING * total.gross and total.kind != "moment":
        notes.append(f"{unit.text(total.gross, f'.{_DIGITS}g')} before it cancels")
    if total.time is not None:
        notes.append(f"at its peak, t = {units.time.text(total.time, '.4g')}")
    if total.partial:
        notes.append("plus what depends on the solution")
    name = total.kind if total.kind != "power" else "heat in" if known else "inflow"
    return name, unit.after(f"({', '.join(parts)})" if parts[1:] else parts[0]), notes
