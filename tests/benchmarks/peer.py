"""Error against processor time for femsets, DeepXDE, ScimBa and scikit-fem. The peers come with the extra `benchmarks`.

Each training has a process of its own, on one thread, and is scored afterwards on the same points. Each side's figures
on each case are kept in a file, and the tables and the plot are made from all the files that there are.
"""

import os
import sys
from argparse import ArgumentParser
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path
from time import process_time
from unittest.mock import patch

import numpy as np
from common import FIGURES, ROOT, load, save, shared_alone
from peer_report import DEFAULTS, FEM, PEERS, SIDES, draw, least, report
from peer_settings import TRIALS
from solutions import Score, fem_at

from femsets.case import load_case
from femsets.physics import evaluate
from femsets.run import bundled_cases

FEM_LEVELS = {2: 3, 3: 2}
"""Refinements by degree. Flow gets one fewer."""
REFERENCE_DEGREE, REFERENCE_LEVELS = 3, 3
THREAD_LIMITS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS")
PRELOADED = ["__main__", "femsets.training", "torch._dynamo"]
"""Imported once for all the processes."""


def main():
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(TRIALS)} (default: all)")
    parser.add_argument("--side", action="append", choices=[side.lower() for side in SIDES], help="(default: all)")
    parser.add_argument("--seconds", type=float, default=120, help="of each full training (default: 120)")
    parser.add_argument("--sweep-seconds", type=float, default=10, help="of each trial (default: 10)")
    parser.add_argument("--trials", type=int, help="try only so many of each peer's settings; 1 needs no sweep")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=FIGURES / "peers", help="for the raw figures")
    parser.add_argument("--picture", type=Path, default=ROOT / "docs" / "performance.png")
    parser.add_argument("--report-only", action="store_true", help="use the figures already measured")
    arguments = parser.parse_args()
    for name in set(arguments.names) - set(TRIALS):
        parser.error(f"'{name}' is not one of {', '.join(TRIALS)}")
    if arguments.trials is not None and arguments.trials < 1:
        parser.error("--trials must be 1 or more")
    os.environ.update(dict.fromkeys(THREAD_LIMITS, "1"))

    def file(name, side):
        return arguments.out / f"{Path(name).name}-{side.lower()}.json"

    for name in [] if arguments.report_only else arguments.names or TRIALS:
        score, facts = reference(name)
        for side in SIDES:
            if not arguments.side or side.lower() in arguments.side:
                print(f"{name}: {side}", file=sys.stderr)
                save(file(name, side), facts | measure(side, name, score, arguments))
    cases = {name: {side: found for side in SIDES if (found := load(file(name, side)))} for name in TRIALS}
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
    field, dofs = fem_at(problem, REFERENCE_DEGREE, REFERENCE_LEVELS)
    score = Score.of(problem, lambda sites: field(sites)[0])
    return score, {"reference": f"P{REFERENCE_DEGREE}, {dofs:,} unknowns"}


def measure(side, name, score, arguments):
    seconds, seed = arguments.seconds, arguments.seed
    if side == FEM:
        return alone(run_fem, name, score)
    if side not in PEERS:
        return alone(run_femsets, name, side == DEFAULTS, seconds, seed, score) | {"seconds": seconds}
    trials, short = TRIALS[name][side][: arguments.trials], arguments.sweep_seconds
    sweep = [alone(run_peer, side, name, settings, short, seed, score) for settings in trials if len(trials) > 1]
    settings = min(sweep, key=least)["settings"] if sweep else trials[0]
    full = alone(run_peer, side, name, settings, seconds, seed, score)
    return full | {"seconds": seconds, "sweep": sweep, "sweep_seconds": short}


def alone(work, *arguments):
    context = get_context("spawn" if sys.platform == "win32" else "forkserver")
    context.set_forkserver_preload(PRELOADED)
    with ProcessPoolExecutor(1, context) as pool:
        return pool.submit(work, *arguments).result()


def run_peer(side, name, settings, *arguments):
    return import_module(f"peer_{side.lower()}").train(name, settings, *arguments) | {"settings": settings}


def run_femsets(name, defaults, seconds, seed, score):
    """The curve has each check that lowers the loss, each round of local probes, and the answer."""
    from femsets.training import train
    from femsets.training.local.adaptation import Adaptation
    from femsets.training.residuals.loss import Checker

    for module_name, module in list(sys.modules.items()):  # The trainer's budget is in processor time too.
        if module_name.startswith("femsets.training") and hasattr(module, "perf_counter"):
            module.perf_counter = process_time
    began = process_time()
    case = load_case(bundled_cases()[name], [f"training.seconds={seconds}", f"training.seed={seed}"])
    meshing, check, step, checks, rounds = process_time() - began, Checker.__call__, Adaptation.step, [], []

    def checking(checker, *arguments, **options):
        found = check(checker, *arguments, **options)
        if not rounds and (not checks or found.loss <= checks[-1][1]):
            checks.append((process_time() - began, found.loss, checker.loss.field, checker.loss.field.weights()))
        return found

    def stepping(adaptation, *arguments, **options):
        step(adaptation, *arguments, **options)
        rounds.append((process_time() - began, adaptation.latest))

    network = case.network if defaults else shared_alone(case)
    with patch.object(Checker, "__call__", checking), patch.object(Adaptation, "step", stepping):
        began = process_time()
        trained = train(case.problem, network, case.training, progress=False)
        last = [process_time() - began, score.field(trained.field)]
    later, curve = [[moment, score.field(field)] for moment, field in rounds], []
    for moment, _, field, weights in checks:
        field.assign(weights)
        curve.append([moment, score.field(field)])
    facts = {key: getattr(trained, key) for key in ("steps", "parameters", "stopped")}
    return {"curve": [*curve, *later, last], "meshing": meshing, "rounds": len(trained.rounds), **facts}


def run_fem(name, score):
    problem, solves = load_case(bundled_cases()[name]).problem, []
    fem_at(problem, 2, 0)  # Imports are not timed.
    for degree, most in FEM_LEVELS.items():
        for levels in range(most + 1 - bool(problem.multipliers)):
            began = process_time()
            field, dofs = fem_at(problem, degree, levels)
            seconds = process_time() - began
            solves.append({"degree": degree, "dofs": dofs, "seconds": seconds, "error": score.field(field)})
    return {"solves": solves}


if __name__ == "__main__":
    main()
