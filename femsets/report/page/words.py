"""The page's sentences and tables. A table is a list of rows of text, the first its heading."""

import platform
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import PureWindowsPath
from typing import Any

import numpy as np

from femsets.case import Case, OutputUnits, Unit
from femsets.mesh import format_point
from femsets.report.findings import describe_extremes, describe_singular_probes
from femsets.report.free import describe_checks, describe_freedom, describe_inference
from femsets.report.page.checking import Rows, balance, criteria, filled, peaks
from femsets.report.page.legend import written
from femsets.report.page.worst import WorstCell
from femsets.report.summary import (
    Probe,
    Summary,
)
from femsets.report.text import (
    describe_errors,
    describe_estimate,
    describe_extent,
    describe_local_probes,
    describe_rounds,
    describe_solvers,
    verdict_sentence,
)
from femsets.report.totals import describe_basis, describe_part

_LIBRARIES = ("numpy", "scipy", "scikit-fem", "torch")


def words(case: Case, summary: Summary, units: OutputUnits, worst: Mapping[str, Sequence[WorstCell]]) -> dict[str, Any]:
    """What the template says, by the names it uses. The terminal's own tables come as they are, with their `rows`."""
    problem, network = case.problem, summary["network"]
    verdict, _, reason = verdict_sentence(problem, summary, units).partition(" ")
    writer = f"femsets {summary.get('femsets', '')}".strip()
    versions = [f"Python {platform.python_version()}", *(f"{name} {version(name)}" for name in _LIBRARIES)]
    return {
        "title": case.title,
        "extent": describe_extent(problem, units),
        "values": units.values(problem.parameters),
        "outcome": summary["verdict"],
        "verdict": verdict.capitalize(),
        "reason": reason,
        "advice": summary.get("advice", []),
        "interrupted": network is not None and network["stopped"] == "interrupted",
        "notes": case.mesh.notes,
        "cells": len(case.mesh.cells),
        "model": _model(case, units),
        "errors": describe_errors(summary),
        "estimate": describe_estimate(summary),
        "extremes": describe_extremes(problem, summary, units),
        "balance": balance(problem, summary, units),
        "criteria": criteria(problem, summary),
        "peaks": peaks(problem, summary, units),
        "natural": case.physics.natural,
        "basis": describe_basis(problem, units),
        "si": case.si,
        "labelled": case.mesh.cell_labels is not None,
        "singular": describe_singular_probes(summary),
        "probes": _probes(case, summary["probes"], units),
        "inference": list(filter(None, describe_inference(problem, summary, units))),
        "checks": describe_checks(problem, summary, units),
        "worst": {group: _worst(cells, units.length) for group, cells in worst.items()},
        "work": describe_solvers(network, summary["fem"]),
        "rounds": describe_rounds(network),
        "probing": describe_local_probes(network),
        "versions": f"{writer}, with {', '.join(versions)}",
    }


def _model(case: Case, units: OutputUnits) -> Rows:
    """The rest of the problem's statement. Of a file's path only the name is given, as the page is passed on."""
    document = case.document
    mesh = {
        key: PureWindowsPath(item).name if key == "file" else item for key, item in document.get("mesh", {}).items()
    }
    tables = {
        "physics": {"kind": document["physics"]["kind"]},
        "mesh": {key: item for key, item in mesh.items() if item is not None},
        **{f"equation {name}": table for name, table in document.get("equation", {}).items()},
        "parameters": document.get("parameters"),
        "initial": document.get("initial"),
    }
    # A solved case holds the inferred values in place of the guesses, so the parameters are given as they were written.
    data = [tuple(row) for row in describe_freedom(case, units).rows if not row[0].startswith("parameter ")]
    part = [tuple(row) for row in describe_part(case.problem, units).rows]
    return [*part, *((name, written(table)) for name, table in tables.items() if table), *data]


def _probes(case: Case, values: Mapping[str, Probe], units: OutputUnits) -> Rows:
    """Each probe and integral, and how far each solver is from the expected value, or failing that from FEM."""
    places = {name: f"{probe.field} at {units.point(probe.at)}" for name, probe in case.probes.items()}
    for name, integral in case.integrals.items():
        over = np.ravel(case.document["integral"][name]["boundary"])
        places[name] = f"{integral.of} over {', '.join(map(str, over))}" + (", scaled" if integral.factor != 1 else "")
    rows: Rows = [("name", "what", "expected", "FEM", "network", "FEM off by", "network off by")]
    for name, found in values.items():
        time = (case.probes.get(name) or case.integrals[name]).time
        when = (
            f", t = {units.time.text(case.problem.duration if time is None else time)}"
            if case.problem.transient
            else ""
        )
        unit = units.probes.get(name, Unit())
        expected, fem, network = unit(found.get("expected")), unit(found.get("fem")), unit(found.get("network"))
        figures = ("-" if value is None else f"{value:.6g}" for value in (expected, fem, network))
        apart = _gap(network, fem, unit, " from FEM") if expected is None else _gap(network, expected, unit)
        gaps = _gap(fem, expected, unit), apart
        rows.append((unit.heading(name), places[name] + when, *figures, *gaps))
    return filled(rows)


def _gap(value: float | None, reference: float | None, unit: Unit, suffix: str = "") -> str:
    """A difference as a percentage, or as it is where the reference is zero or its scale has an offset."""
    if value is None or reference is None or not np.isfinite(value - reference):
        return "-"
    if reference and not unit.zero:
        return _percent((value - reference) / abs(reference), "+") + suffix
    return unit.after(f"{value - reference:+.2g}") + suffix


def _worst(cells: Sequence[WorstCell], length: Unit) -> Rows:
    return [("rank", "cell", length.heading("centre"), "region", "error", "share")] + [
        (
            str(rank),
            str(cell.number),
            format_point(length(cell.centre)),
            cell.region,
            *map(_percent, (cell.error, cell.share)),
        )
        for rank, cell in enumerate(cells, 1)
    ]


def _percent(share: float, sign: str = "") -> str:
    return f"{float(f'{100 * share:.3g}'):{sign}g}%" if np.isfinite(share) else "not a number"
