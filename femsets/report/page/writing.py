"""The page's template, filled in and written with its style, script and data inside it."""

import hashlib
from base64 import b64encode
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from femsets.case import Case, output_units
from femsets.physics import Field
from femsets.report.page.history import loss_chart
from femsets.report.page.legend import boundary_legend, material_table, region_legend
from femsets.report.page.loads import supports_and_loads
from femsets.report.page.scene import scene
from femsets.report.page.sketch import sketch
from femsets.report.page.words import words
from femsets.report.page.worst import worst_cells
from femsets.report.summary import Summary
from femsets.validation import deciding_groups

_SCRIPTS = ("scene", "designs", "deformed", "raster", "marks", "curves", "panels", "loads", "controls")


def write_page(
    path: Path,
    case: Case,
    summary: Summary,
    solutions: Mapping[str, Field | None],
    cell_errors: Mapping[str, np.ndarray],
    estimated_cell_errors: Mapping[str, np.ndarray],
    history: Sequence[Mapping[str, Any]],
    patches: np.ndarray | None = None,
) -> None:
    """Write the report of a run.

    `summary` has the keys of result.json, `solutions` has "network" and "fem", and the errors (nc,) are by group.
    `patches` (nc,) has the patch of each cell, if the network has local probes.
    """
    from jinja2 import Environment, FunctionLoader, StrictUndefined  # Most commands write no page.

    solved = {solver: field for solver, field in solutions.items() if field is not None}
    errors = {kind: by for kind, by in (("measured", cell_errors), ("estimated", estimated_cell_errors)) if by}
    ranked = cell_errors or estimated_cell_errors
    boundaries, regions, drawn = boundary_legend(case), region_legend(case), sketch(case.problem)
    units = output_units(case)
    with np.errstate(all="ignore"):  # The page shows where a value is not finite.
        groups = [group for group in deciding_groups(case.problem) if group in ranked]
        worst = {group: worst_cells(case.mesh, regions, ranked[group]) for group in groups}
        loads = supports_and_loads(case, units)
        data = scene(case, units, drawn, solved, errors, worst, boundaries, regions, patches, loads)
    style, script = _source("style.css"), '"use strict";\n' + "\n".join(_source(f"{name}.js") for name in _SCRIPTS)
    # Autoescaping keeps the user's names as text, and `tojson` writes no character that could end a script.
    templates = Environment(
        loader=FunctionLoader(_source), autoescape=True, undefined=StrictUndefined, lstrip_blocks=True
    )
    templates.policies["json.dumps_kwargs"] = {"allow_nan": False, "separators": (",", ":")}
    page = templates.get_template("template.html").render(
        words(case, summary, units, worst),
        policy=f"default-src 'none'; script-src {_allowed(script)}; style-src {_allowed(style)}; img-src data:; "
        "base-uri 'none'; form-action 'none'",
        style=style,
        script=script,
        scene=data,
        solvers=list(solved),
        ranged=bool(case.problem.ranges),
        kinds=list(errors),
        boundaries=boundaries.groups,
        regions=regions.groups,
        loads=loads,
        materials=material_table(case)[1],
        thinned=None if drawn.merged is None else len(drawn.cells),
        chart=loss_chart(history),
    )
    # As bytes, since a translated line end would spoil the digests.
    path.write_bytes(page.encode("utf-8", "replace"))


def _source(name: str) -> str:
    return files("femsets.report.page").joinpath(name).read_text(encoding="utf-8")


def _allowed(text: str) -> str:
    """The entry of a Content-Security-Policy that lets this inline script or style, and no other, take effect."""
    return f"'sha256-{b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
