"""The extremes and the balance of a run, as tables and words."""

from collections.abc import Iterable, Iterator
from math import floor, log10

from femsets.case import OutputUnits, Unit
from femsets.physics import Problem
from femsets.report.judgement import SOLVERS, percent
from femsets.report.summary import Summary
from femsets.report.tables import table
from femsets.validation import Extreme

ENDS = {"min": "least", "max": "greatest"}
_DERIVED_TOLERANCE = 0.05  # for a summary that does not give its own


def format_place(problem: Problem, point: Iterable[float], length: Unit) -> str:
    """A point to a thousandth of the part's size, however far it is from the origin."""
    digits = 3 - floor(log10(length(problem.mesh.extent)))
    return f"({', '.join(f'{round(length(coordinate), digits) + 0.0:.12g}' for coordinate in point)})"


def describe_extremes(problem: Problem, summary: Summary, units: OutputUnits) -> list[str]:
    """A table of each field's least and greatest value, and what to make of them."""
    at = units.length.heading("at")
    rows: list[tuple[str, ...]] = [("extremes", "solver", "least", at, "greatest", at)]
    found = summary.get("extremes", {})
    for name, solvers in found.items():
        unit = units.field(name)
        for number, (solver, ends) in enumerate(solvers.items()):
            cells = [
                text for end in ENDS for text in (_value(ends[end], unit), format_where(problem, ends[end], units))
            ]
            rows.append(("" if number else unit.heading(name), SOLVERS[solver].removeprefix("the "), *cells))
    if not found:
        return []
    notes = []
    if any(end["singular"] for solvers in found.values() for ends in solvers.values() for end in ends.values()):
        notes.append(
            "* This place is singular: a sharp inner corner, a change of condition or a corner between materials. "
            "The exact peak there is infinite, so the figure means nothing, and grows as either solver refines. "
            "Read the value a little way off, or model the real radius."
        )
    if apart := list(_disagreements(problem, summary)):
        notes.append(f"At regular places, the solvers disagree on {'; '.join(apart)}. Do not rely on such a peak.")
    return [table(rows), *notes]


def describe_balance(problem: Problem, summary: Summary, units: OutputUnits) -> str:
    """A table of what the loads put in, what the supports take out and what is stored, by each solver."""
    rows = [("balance", "solver", "load", "reaction", "stored", "imbalance")]
    for solver, by_name in summary.get("balance", {}).items():
        for name, each in by_name.items():
            unit = units.balance(name, problem.transient)
            load, reaction, stored = (_figure(unit(each.get(key)), ".6g") for key in ("load", "reaction", "stored"))
            who = SOLVERS[solver].removeprefix("the ")
            rows.append((unit.heading(name), who, load, reaction, stored, _figure(each["imbalance"], ".1e")))
    rows[1:] = sorted(rows[1:], key=lambda row: row[0])
    stores = any(row[4] not in ("0", "-") for row in rows[1:])
    return table([row if stores else row[:4] + row[5:] for row in rows]) if rows[1:] else ""


def describe_singular_probes(summary: Summary) -> str:
    names = [f"'{name}'" for name, probe in summary["probes"].items() if probe.get("singular")]
    if not names:
        return ""
    return (
        f"On a singular point, where the exact value is infinite: {', '.join(names)}. Such a probe means nothing, "
        "and has no say in the verdict. Move it a little way off, or model the real radius."
    )


def _disagreements(problem: Problem, summary: Summary) -> Iterator[str]:
    """For each group, the regular peak on which the solvers are furthest apart, if that is beyond the tolerance."""
    found = summary.get("extremes", {})
    for group, names in problem.groups.items():
        pairs = [
            (name, end, found[name]["network"][end], found[name]["fem"][end])
            for name in names
            for end in ENDS
            if len(found.get(name, ())) == len(SOLVERS)
        ]
        values = [fem["value"] for *_, fem in pairs] or [0.0]
        # A level such as 300 K says nothing of an unknown's size. The range of a uniform field is only rounding.
        size = max(map(abs, values))
        if group in problem.unknown_groups and max(values) - min(values) > 1e-6 * size:
            size = max(values) - min(values)
        gaps = [
            (abs(network["value"] - fem["value"]) / max(size, abs(network["value"] - fem["value"]), 1e-300), name, end)
            for name, end, network, fem in pairs
            if not (network["singular"] or fem["singular"])
        ]
        gap, name, end = max(gaps, default=(0.0, "", ""))
        rounding = (summary["errors"][group]["network_vs_fem"] or 0) < 1e-6
        if gap > summary.get("derived_tolerance", _DERIVED_TOLERANCE) and not rounding:
            yield f"the {ENDS[end]} {name}, by {percent(gap, 2)}{' or more' * (gap == 1)} of the field's size"


def _figure(value: object, style: str) -> str:
    return format(value + 0.0, style) if isinstance(value, int | float) else "-"


def _value(extreme: Extreme, unit: Unit) -> str:
    return f"{unit(extreme['value']):.5g}" + " *" * extreme["singular"]


def format_where(problem: Problem, extreme: Extreme, units: OutputUnits) -> str:
    when = f", t = {units.time.text(extreme['time'], '.4g')}" if "time" in extreme else ""
    return format_place(problem, extreme["at"], units.length) + when
