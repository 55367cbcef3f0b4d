"""Coarser elements with proportionally larger sets: the error and the coverage ratio."""

from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from femsets.case import Case
from femsets.case.schema import validate
from femsets.errors import InputError
from femsets.studies.comparison import (
    CAPTION,
    Groups,
    draw_errors,
    draw_seeds,
    finished,
    grouped,
    summarise,
    trial_rows,
)
from femsets.studies.energy import Energy
from femsets.studies.findings import Findings, Row
from femsets.studies.plan import Methods, Plan
from femsets.studies.runner import Outcome
from femsets.studies.trial import require_plain

FACTORS = (1, 1.5, 2, 3, 4)
DRAWS = 50
_LARGEST_SET = 256
_CAPTION = (
    "coverage: the residual energy over its estimate from one set per element; coverage_gap: its distance from 1."
)


def element_size_study(plan: Plan, path: Path) -> Findings:
    outcomes = plan.runner.run(plan.trials([path], _methods(plan, path)))
    (groups,) = grouped(outcomes).values()
    rows: list[Row] = []
    gaps = {}
    for row, (method, group) in zip(summarise(groups), groups.items(), strict=True):
        ratios = np.array([_coverage(outcome) for outcome in finished(group)]).reshape(-1, DRAWS)
        gaps[method] = np.abs(ratios - 1).mean(1).tolist()
        rows.append({**row, "coverage": ratios.mean(), "coverage_gap": np.mean(gaps[method])} if ratios.size else row)
    caption = f"{CAPTION}\n{_CAPTION}"
    return Findings(rows, caption, partial(_draw, groups, gaps), outcomes, {"trials": trial_rows(outcomes)})


def _methods(plan: Plan, path: Path) -> Methods:
    """The SetPINN on each distinct coarser mesh, and a uniformly sampled PINN on the case's own."""
    base = plan.load(path)
    require_plain(base, path, pointwise=True)
    methods: dict[str, list[str]] = {}
    for factor in FACTORS:
        coarser = _coarser(base, path, factor)
        cells = len(plan.load(path, [coarser]).mesh.cells)
        # Slabs of time grow with the cells' edges.
        growth = (len(base.mesh.cells) / cells) ** (1 + int(base.problem.transient) / base.mesh.dim)
        if (size := round(base.network.set_size * growth)) <= _LARGEST_SET:
            settings = [coarser, "network.model=setpinn", f"network.set_size={max(size, 1)}"]
            methods.setdefault(f"{cells} cells, sets of {max(size, 1)}", settings)
    return methods | {"pinn, uniform": ["network.model=pinn", "training.sampler=uniform"]}


def _coarser(case: Case, path: Path, factor: float) -> str:
    mesh = case.document["mesh"]
    if "cells" in mesh:
        return f"mesh.cells={[max(round(count / factor), 1) for count in mesh['cells']]}"
    if "size" in mesh:
        return f"mesh.size={(validate(case.document).mesh.size or 0) * factor}"
    raise InputError(
        f"{path}: mesh: this study remeshes, so it needs a box, or a geometry with a size (--set mesh.size=H)."
    )


def _coverage(outcome: Outcome) -> np.ndarray:
    """I / Î `(DRAWS,)`, by the kind of sampling that the network was trained with."""
    case, energy = outcome.trial.case, Energy(outcome.network())
    sampler = case.training.under(case.network).sampler.replace("rad", "uniform")
    rng, count = np.random.default_rng(outcome.trial.seed), case.network.set_size * energy.elements
    estimates = np.array([energy.value(energy.draw(sampler, count, rng)) for _ in range(DRAWS)])
    return energy.value(energy.quadrature()) / estimates


def _draw(groups: Groups, gaps: dict[str, list[float]], figure: Figure) -> None:
    figure.set_size_inches(9, 1 + 0.32 * len(groups))
    left, right = figure.subplots(1, 2)
    draw_errors(left, groups)
    draw_seeds(right, gaps, "mean distance of the coverage ratio from 1")
    right.tick_params(labelleft=False)
