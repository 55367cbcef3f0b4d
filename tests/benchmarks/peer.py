"""Error against time for femsets, DeepXDE and scikit-fem. DeepXDE comes with the extra `benchmarks`.

Each training has a process of its own, one after another, and is scored afterwards on the same points. Each side's
figures on each case are kept in a file, and the tables and the plot are made from all the files that there are.
"""

import math
import sys
from argparse import ArgumentParser
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from time import perf_counter
from unittest.mock import patch

import numpy as np
from common import FIGURES, ROOT, load, number, provenance, save, shared_alone, table, timed
from matplotlib.figure import Figure
from solutions import Score, fem_at, resolutions

from femsets.case import load_case
from femsets.physics import evaluate
from femsets.run import bundled_cases

WEIGHTS = {
    "perforated-plate": [1e2, 1e3, 1e4, 1e5],
    "paper/harmonic": [1e2, 1e3, 1e4, 1e5],
    "kovasznay": [0.1, 1, 10, 100],
}
"""DeepXDE's boundary weights to try, by case."""
SIDES = {"femsets": "tab:blue", "DeepXDE": "tab:orange", "scikit-fem": "tab:green"}
FEM_LEVELS, REFERENCE_LEVELS = 3, 4
CAPTION = """Errors are relative L2 errors of the worst group of unknowns, at the same quadrature points, against the
exact solution or refined FEM. Times include the set-up, and leave out imports, scoring and meshing. DeepXDE is credited
with its least error at any moment, and femsets with the error of the weights that had the least loss until then."""


def main():
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(WEIGHTS)} (default: all)")
    parser.add_argument("--side", action="append", choices=[side.lower() for side in SIDES], help="(default: all)")
    parser.add_argument("--seconds", type=float, default=120, help="of each full training (default: 120)")
    parser.add_argument("--sweep-seconds", type=float, default=10, help="of each boundary weight (default: 10)")
    parser.add_argument("--weights", type=float, nargs="+", help="the boundary weights to try; one needs no sweep")
    parser.add_argument("--hidden", type=int, nargs="+", default=[32] * 3, help="DeepXDE's layers (default: 32 32 32)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=FIGURES / "peer", help="for the raw figures")
    parser.add_argument("--picture", type=Path, default=ROOT / "docs" / "performance.png")
    parser.add_argument("--report-only", action="store_true", help="use the figures already measured")
    arguments = parser.parse_args()
    for name in set(arguments.names) - set(WEIGHTS):
        parser.error(f"'{name}' is not one of {', '.join(WEIGHTS)}")

    def file(name, side):
        return arguments.out / f"{Path(name).name}-{side.lower()}.json"

    for name in [] if arguments.report_only else arguments.names or WEIGHTS:
        score, facts = reference(name)
        for side in SIDES:
            if not arguments.side or side.lower() in arguments.side:
                print(f"{name}: {side}", file=sys.stderr)
                save(file(name, side), facts | measure(side, name, score, arguments))
    cases = {name: {side: found for side in SIDES if (found := load(file(name, side)))} for name in WEIGHTS}
    if not (cases := {name: sides for name, sides in cases.items() if sides}):
        parser.error(f"there are no figures in {arguments.out}")
    print(report(cases))
    draw(cases, arguments.picture)


def reference(name):
    case = load_case(bundled_cases()[name])
    problem = case.problem
    if case.exact:
        formulas = [case.exact[unknown] for unknown in problem.unknowns]
        score = Score.of(problem, lambda sites: np.stack(evaluate(formulas, problem.state(sites.points)), 1))
        return score, {"reference": "exact"}
    field, dofs = fem_at(problem, 2, REFERENCE_LEVELS)
    score = Score.of(problem, lambda sites: field(sites)[0])
    change = score.field(fem_at(problem, 2, REFERENCE_LEVELS - 1)[0])
    return score, {"reference": f"FEM, {dofs:,} unknowns, {change:.0e} from the mesh before"}


def measure(side, name, score, arguments):
    seconds, seed = arguments.seconds, arguments.seed
    if side == "scikit-fem":
        return alone(run_fem, name, score)
    if side == "femsets":
        return alone(run_femsets, name, seconds, seed, score) | {"seconds": seconds}
    weights, short, hidden = arguments.weights or WEIGHTS[name], arguments.sweep_seconds, arguments.hidden
    sweep = [alone(run_deepxde, name, hidden, weight, short, seed, score) for weight in weights if len(weights) > 1]
    weight = min(sweep, key=least)["weight"] if sweep else weights[0]
    full = alone(run_deepxde, name, hidden, weight, seconds, seed, score)
    return full | {"seconds": seconds, "sweep": sweep, "sweep_seconds": short}


def alone(work, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def run_deepxde(*arguments):
    from peer_deepxde import train

    return train(*arguments)


def run_femsets(name, seconds, seed, score):
    import torch

    from femsets.training import train
    from femsets.training.residuals.loss import Checker

    settings = [f"training.seconds={seconds}", f"training.seed={seed}"]
    meshing, case = timed(load_case, bundled_cases()[name], settings)
    check, kept = Checker.__call__, []

    def recording(checker, *arguments, **options):
        found = check(checker, *arguments, **options)
        if not kept or found.loss <= kept[-1][1]:
            kept.append((perf_counter() - began, found.loss, checker.loss.field.weights()))
        return found

    with patch.object(Checker, "__call__", recording):
        began = perf_counter()
        trained = train(case.problem, shared_alone(case), case.training, progress=False)
        last = [perf_counter() - began, score.field(trained.field)]
    curve = []
    for moment, _, weights in kept:
        trained.field.assign(weights)
        curve.append([moment, score.field(trained.field)])
    facts = {key: getattr(trained, key) for key in ("steps", "parameters", "stopped")}
    return {"curve": [*curve, last], "meshing": meshing, "threads": torch.get_num_threads(), **facts}


def run_fem(name, score):
    problem, solves = load_case(bundled_cases()[name]).problem, []
    fem_at(problem, 2, 0)  # Imports are not timed.
    for degree, levels in resolutions(problem, FEM_LEVELS - bool(problem.multipliers)):
        seconds, (field, dofs) = timed(fem_at, problem, degree, levels)
        solves.append({"degree": degree, "dofs": dofs, "seconds": seconds, "error": score.field(field)})
    return {"solves": solves, "curve": [[s["seconds"], s["error"]] for s in solves if s["degree"] == 2]}


def least(run):
    return min((error for _, error in run["curve"]), default=math.inf)


def report(cases):
    heading = ["Case", "Budget", "DeepXDE's error", "femsets reaches it", "Sooner by", "With meshing"]
    both = {name: sides for name, sides in cases.items() if {"femsets", "DeepXDE"} <= set(sides)}
    verdicts = [[name, *ratios(sides["femsets"], sides["DeepXDE"])] for name, sides in both.items()]
    runs, sweeps, solves = [], [], []
    for name, sides in cases.items():
        for side, run in sides.items():
            if side == "scikit-fem":
                solves += [
                    [name, f"P{s['degree']}", f"{s['dofs']:,}", f"{s['seconds']:.2f} s", number(s["error"])]
                    for s in run["solves"]
                ]
                continue
            error = least(run) if side == "DeepXDE" else run["curve"][-1][1]
            label = f"DeepXDE {run['version']}, weight {run['weight']:g}" if side == "DeepXDE" else side
            sizes = [f"{run[key]:,}" for key in ("parameters", "steps", "threads")]
            runs.append([name, label, *sizes, f"{run['curve'][-1][0]:.1f} s", number(error), run["reference"]])
            if run.get("sweep"):
                tried = ", ".join(f"{trial['weight']:g}: {least(trial):.1e}" for trial in run["sweep"])
                sweeps.append([name, f"{run['sweep_seconds']:g} s", tried])
    tables = [
        ([*heading, "femsets' error", "More accurate by"], verdicts),
        (["Case", "Side", "Parameters", "Steps", "Threads", "Time", "Error", "Against"], runs),
        (["Case", "Each trial", "DeepXDE's error by boundary weight"], sweeps),
        (["Case", "scikit-fem", "Unknowns", "Time", "Error"], solves),
    ]
    records = [run for sides in cases.values() for run in sides.values()]
    return "\n\n".join([*(table(*each) for each in tables if each[1]), CAPTION, provenance(records)])


def ratios(ours, theirs):
    """Both sides at the end of the shorter budget."""
    budget = min(ours["seconds"], theirs["seconds"])
    within = [[point for point in run["curve"] if point[0] <= budget] for run in (ours, theirs)]
    if not all(within):
        return [f"{budget:g} s", *"------"]
    final, target = within[0][-1][1], min(error for _, error in within[1])
    reached = next((moment for moment, error in within[0] if error <= target), None)
    sooner = ["never", "-", "-"]
    if reached:
        sooner = [f"{reached:.1f} s", f"{budget / reached:.1f}×", f"{budget / (reached + ours['meshing']):.1f}×"]
    return [
        f"{budget:g} s",
        number(target),
        *sooner,
        number(final),
        f"{target / final:,.0f}×" if target < 1e6 * final else f"{target / final:.0e}×",
    ]


def draw(cases, path):
    figure = Figure(figsize=(3.7 * len(cases), 3.7), layout="constrained")
    panels, lines = figure.subplots(1, len(cases), sharex=True, sharey=True, squeeze=False)[0], {}
    for axes, (name, sides) in zip(panels, cases.items(), strict=True):
        for side, run in sides.items():
            moments, errors = np.transpose(run["curve"])
            errors = np.minimum.accumulate(errors) if side == "DeepXDE" else errors
            style = {"marker": "o", "markersize": 4} if side == "scikit-fem" else {"drawstyle": "steps-post"}
            (lines[side],) = axes.loglog(moments, errors, color=SIDES[side], **style)
        axes.set(title=name, xlabel="seconds")
        axes.grid(alpha=0.3)
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("relative L2 error")
    labels = [side + ", P2 on finer and finer meshes" * (side == "scikit-fem") for side in lines]
    figure.legend(lines.values(), labels, loc="outside lower center", ncols=len(lines), frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=120)


if __name__ == "__main__":
    main()
