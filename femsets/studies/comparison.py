"""Methods by cases by seeds: the errors' statistics, and Welch's t-test against the first method."""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from femsets.errors import InputError
from femsets.studies.findings import Findings, Row
from femsets.studies.plan import Methods, Plan
from femsets.studies.runner import Outcome
from femsets.studies.trial import measure_of

Groups = Mapping[str, Sequence[Outcome]]
"""The outcomes on one case, by method."""

CAPTION = (
    "Errors are relative L2 errors, over the seeds that finished; seconds and steps are means.\n"
    "t and p: Welch's two-sided test against the case's first method. A positive t is a larger error."
)
_LOCAL = (
    "\nWith patches, the error is that of local probes, and says little of the shared networks. "
    "To compare those, add --set network.local=false."
)


def parse_methods(text: str) -> Methods:
    """`setpinn,pinn+training.loss=paper` as each method's overrides. Lists and sums in a value stay whole."""
    methods: dict[str, list[str]] = {}
    for label in map(str.strip, re.split(r",(?![^\[\]()]*[\])])(?!\s*\[)", text)):
        model, *overrides = re.split(r"\+(?=\s*[A-Za-z][^+=]*=)", label)
        if not model or label in methods:
            fault = f"'{label}' is named twice" if model else "a method has no model"
            raise InputError(f"--models: {fault}. Write a list such as setpinn,pinn,setpinn+training.loss=paper.")
        methods[label] = [f"network.model={model.strip()}", *overrides]
    return methods


def compare_methods(plan: Plan, paths: Sequence[Path], methods: Methods) -> Findings:
    outcomes = plan.runner.run(plan.trials(paths, methods))
    cases = grouped(outcomes)
    rows = [row for groups in cases.values() for row in summarise(groups)]
    caption = CAPTION + _LOCAL * any("patches" in row for row in rows)
    return Findings(rows, caption, partial(_draw, cases), outcomes, {"trials": trial_rows(outcomes)})


def grouped(outcomes: Sequence[Outcome]) -> Mapping[str, Groups]:
    cases: dict[str, dict[str, list[Outcome]]] = {}
    for outcome in outcomes:
        cases.setdefault(outcome.trial.name, {}).setdefault(outcome.trial.method, []).append(outcome)
    return cases


def finished(outcomes: Sequence[Outcome]) -> list[Outcome]:
    return [outcome for outcome in outcomes if outcome.status == "done"]


def welch(errors: Sequence[float], baseline: Sequence[float]) -> tuple[float | None, float | None]:
    """Welch's t and its two-sided p, where there are two errors on each side and they vary."""
    if min(len(errors), len(baseline)) < 2 or not (np.ptp(errors) or np.ptp(baseline)):
        return None, None
    test = stats.ttest_ind(errors, baseline, equal_var=False)
    return float(test.statistic), float(test.pvalue)


def summarise(groups: Groups) -> list[Row]:
    """A row per method."""
    errors = {method: [outcome.error() for outcome in finished(group)] for method, group in groups.items()}
    first = next(iter(groups))
    rows: list[Row] = []
    for method, group in groups.items():
        trial, done, own = group[0].trial, finished(group), errors[method]
        labels = {"case": trial.name, "method": method}
        if not done:
            rows.append({**labels, "seeds": group[0].status})
            continue
        t, p = welch(own, errors[first] if method != first else [])
        figures: Row = {
            "seeds": len(done) if len(done) == len(group) else f"{len(done)} of {len(group)}",
            "against": measure_of(trial.case).removeprefix("network_vs_"),
            "mean": float(np.mean(own)),
            "deviation": float(np.std(own, ddof=1)) if len(own) > 1 else None,
            "median": float(np.median(own)),
            "seconds": float(np.mean([outcome.record["network"]["seconds"] for outcome in done])),
            "cores": done[0].record["cores"],
            "steps": round(np.mean([outcome.record["network"]["steps"] for outcome in done])),
            "parameters": done[0].record["network"]["parameters"],
        }
        if any(patches := [outcome.record["network"]["patches"] for outcome in done]):
            figures = {**figures, "patches": round(np.mean(patches))}
        rows.append({**labels, **figures, "t": t, "p": p})
    return rows


def trial_rows(outcomes: Sequence[Outcome]) -> list[Row]:
    """A row per trial."""
    rows: list[Row] = []
    for outcome in outcomes:
        trial, figures = outcome.trial, {}
        if outcome.status == "done":
            figures = {"error": outcome.error()}
            figures |= {key: outcome.record["network"][key] for key in ("seconds", "steps", "parameters", "stopped")}
        rows.append(
            {"case": trial.name, "method": trial.method, "seed": trial.seed, "status": outcome.status, **figures}
        )
    return rows


def draw_seeds(axes: Axes, values: Mapping[str, Sequence[float]], label: str) -> None:
    """A line per method, with a dot for each seed and a bar at their median, on a logarithmic scale."""
    for place, found in enumerate(values.values()):
        if found:
            axes.plot(found, [place] * len(found), "o", color="tab:blue", alpha=0.6)
            axes.plot(np.median(found), place, "|", color="black", markersize=14)
        else:
            axes.text(0.02, place, "no result", color="gray", va="center", transform=axes.get_yaxis_transform())
    if positive := [value for found in values.values() for value in found if value > 0]:
        axes.set_xscale("log")
        axes.tick_params(axis="x", which="minor", labelbottom=False)
        axes.set_xlim(10 ** np.floor(np.log10(min(positive)) - 0.05), 10 ** np.ceil(np.log10(max(positive)) + 0.05))
    axes.set_yticks(range(len(values)), list(values), parse_math=False)
    axes.set_ylim(len(values) - 0.5, -0.5)
    axes.set_xlabel(label)
    axes.grid(axis="x", alpha=0.3)


def draw_errors(axes: Axes, groups: Groups) -> None:
    errors = {method: [outcome.error() for outcome in finished(group)] for method, group in groups.items()}
    draw_seeds(axes, errors, "relative L2 error (dots: seeds; bar: median)")


def _draw(cases: Mapping[str, Groups], figure: Figure) -> None:
    columns, methods = min(len(cases), 3), next(iter(cases.values()))
    rows = -(-len(cases) // columns)
    figure.set_size_inches(3.6 * columns + 0.4 + 0.075 * max(map(len, methods)), rows * (1 + 0.32 * len(methods)))
    for index, (name, groups) in enumerate(cases.items()):
        axes = figure.add_subplot(rows, columns, index + 1)
        draw_errors(axes, groups)
        axes.set_title(name, parse_math=False)
        axes.tick_params(labelleft=index % columns == 0)
