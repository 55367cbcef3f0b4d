"""Where the time of a training step goes, and how soon `femsets --help` answers."""

import subprocess
import sys
from argparse import ArgumentParser
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import product
from math import prod
from operator import itemgetter
from pathlib import Path
from statistics import median
from unittest.mock import patch

import numpy as np
import torch
import twin
from common import FIGURES, load, provenance, save, table, timed
from threadpoolctl import threadpool_info, threadpool_limits
from torch.profiler import ProfilerActivity, profile

from femsets.case import load_case
from femsets.networks import Start, build_network
from femsets.run import bundled_cases
from femsets.training import train
from femsets.training.build import prepare
from femsets.training.optimisers.levenberg_marquardt import LevenbergMarquardt
from femsets.training.residuals.blocks import linearize
from femsets.training.residuals.loss import Checker

CASES = ("perforated-plate", "kovasznay", "heat-sink")
TWINNED = CASES[:2]
"""The cases whose network the twin covers."""
CHUNKS = (256, 1024, None)
WARMING = 3
OPERATIONS = {
    "mm": lambda a, b, *_: 2 * prod(a) * b[-1],
    "bmm": lambda a, b, *_: 2 * prod(a) * b[-1],
    "addmm": lambda _, a, b, *__: 2 * prod(a) * b[-1],
    "addmm_": lambda _, a, b, *__: 2 * prod(a) * b[-1],
    "mv": lambda *_: 0,  # It calls addmv_.
    "addmv_": lambda _, a, *__: 2 * prod(a),
    "linalg_cholesky_ex": lambda a, *_: a[0] ** 3 / 3,
    "linalg_solve_triangular": lambda a, b, *_: a[0] * prod(b),
}
"""The products and factorisations, each with its floating-point operations from its arguments' shapes."""


class Stepper:
    """Training's steps, without its checks, from a few steps in."""

    def __init__(self, loss):
        self.loss, self.rng = loss, np.random.default_rng(0)
        self.check, self.optimizer = Checker(loss, self.rng)(), LevenbergMarquardt(loss.field)
        self.steps(WARMING)

    def draw(self):
        return self.loss.draw(self.rng, self.check)

    def steps(self, count=1):
        for _ in range(count):
            self.optimizer.step(self.draw, 0.0)

    def replay(self, count):
        """The seconds of some steps, which are then undone, so that every call does the same work."""
        weights, optimizer, self.rng = self.loss.field.weights(), copy(self.optimizer), np.random.default_rng(1)
        seconds, _ = timed(self.steps, count)
        self.loss.field.assign(weights)
        self.optimizer = optimizer
        return seconds


def main():
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"bundled cases (default: {', '.join(CASES)})")
    parser.add_argument("--rounds", type=int, default=3, help="how often each timing is repeated (default: 3)")
    parser.add_argument("--out", type=Path, default=FIGURES / "step.json", help="for the raw figures")
    parser.add_argument("--report-only", action="store_true", help="use the figures already measured")
    arguments = parser.parse_args()
    if not arguments.report_only:
        cases = {name: load_case(bundled_cases()[name]) for name in arguments.names or CASES}
        rounds, pools = arguments.rounds, thread_pools(next(iter(cases.values())))
        figures = {"help": help_seconds(), "pools": pools, "dgemm": dgemm()}
        save(arguments.out, figures | {"cases": {name: measure(name, c, pools, rounds) for name, c in cases.items()}})
    print(report(load(arguments.out) or parser.error(f"there is no {arguments.out}")))


def help_seconds():
    command = [sys.executable, "-m", "femsets", "--help"]
    return [timed(lambda: subprocess.run(command, check=True, capture_output=True))[0] for _ in range(7)]


def dgemm(size=2000):
    """The best rate of torch's product of two large matrices, in operations a second."""
    matrix, out = torch.ones(size, size, dtype=torch.float64), torch.empty(size, size, dtype=torch.float64)
    return 2 * size**3 / min(timed(lambda: torch.mm(matrix, matrix, out=out))[0] for _ in range(4))


def thread_pools(case):
    """Each pool of threads, with its size outside `train` and inside."""
    check, inside = Checker.__call__, {}

    def watched(*arguments, **options):
        inside.update({pool["filepath"]: pool["num_threads"] for pool in threadpool_info()})
        return check(*arguments, **options)

    with patch.object(Checker, "__call__", watched):
        train(case.problem, case.network, case.training.model_copy(update={"steps": 1}), progress=False)
    return [
        {
            "library": f"{Path(pool['filepath']).parent.parent.name}/{Path(pool['filepath']).parent.name}",
            "prefix": pool["prefix"],
            "outside": pool["num_threads"],
            "inside": inside.get(pool["filepath"], pool["num_threads"]),
        }
        for pool in threadpool_info()
    ]


def measure(name, case, pools, rounds):
    print(name, file=sys.stderr)
    inside, outside = ({pool["prefix"]: pool[where] for pool in pools} for where in ("inside", "outside"))
    with threadpool_limits(inside):
        loss = prepare(case.problem, case.network, case.training, np.random.default_rng(0))
        models = {"setpinn": Stepper(loss), "pinn": Stepper(pointwise(case, loss))}
        figures = {
            model: {"parameters": len(each.loss.field.weights()), "rows": sum(map(len, each.draw())), "seconds": []}
            for model, each in models.items()
        }
        for _, (model, each) in product(range(3 * rounds), models.items()):
            figures[model]["seconds"].append(timed(each.steps)[0])
        ours = models["setpinn"]
        figures |= {"limited": [], "unlimited": []}
        for _, (key, limits) in product(range(rounds), {"unlimited": outside, "limited": inside}.items()):
            with threadpool_limits(limits):
                figures[key].append(ours.replay(2) / 2)
        return figures | {"products": products(ours, 2), "jacobian": jacobians(ours, rounds) if name in TWINNED else []}


def pointwise(case, loss):
    """The loss of the pointwise network that is nearest in size, with the same rows: the seams' too."""

    def excess(width):
        shape = replace(loss.field.shape, model="pinn", width=width)
        network = build_network(shape, Start.blank(shape), torch.Generator())
        return abs(sum(parameter.numel() for parameter in network.parameters()) - len(loss.field.weights()))

    settings = case.network.model_copy(update={"model": "pinn", "width": min(range(4, 64), key=excess)})
    other, ours = prepare(case.problem, settings, case.training, np.random.default_rng(0)), loss.collocation
    return replace(other, collocation=replace(other.collocation, terms=ours.terms, points=ours.points))


def products(stepper, count):
    """Each product's and factorisation's own seconds and operations in a step."""
    with profile(activities=[ProfilerActivity.CPU], record_shapes=True) as profiler:
        stepper.replay(count)
    found = {}
    for event in profiler.events():
        if operations := OPERATIONS.get(name := event.name.removeprefix("aten::")):
            entry = found.setdefault(name, {"seconds": 0.0, "operations": 0.0})
            entry["seconds"] += event.self_cpu_time_total / 1e6 / count
            # An operation that only calls another form of itself would count twice.
            if all(child.name != event.name for child in event.cpu_children):
                entry["operations"] += operations(*event.input_shapes) / count
    return found


def jacobians(stepper, rounds):
    """The Jacobian of the equation's rows, by our tape and by each form of vmap(jacrev) with its fastest chunks."""
    rows = next(block for block in stepper.draw() if block.place == "equation")
    weights = stepper.loss.field.weights()
    out, found = weights.new_empty(len(weights), len(rows)), []
    for name, form in twin.FORMS.items():
        theirs = partial(timed, twin.jacobian, rows, form)
        _, chunk = min(((theirs(chunk)[0], chunk) for chunk in 2 * CHUNKS), key=itemgetter(0))
        pairs = [(timed(linearize, [rows], out)[0], theirs(chunk)[0]) for _ in range(2 * rounds + 1)]
        difference = float((twin.transposed(theirs(chunk)[1]) - out).norm() / out.norm())
        found.append({"rows": len(rows), "form": name, "chunk": chunk, "seconds": pairs, "difference": difference})
    return found


def report(figures):
    def milliseconds(*seconds):
        return [f"{1e3 * value:.1f} ms" for value in seconds]

    sets, slopes, shares, limits = [], [], [], []
    for name, case in figures["cases"].items():
        models = case["setpinn"], case["pinn"]
        ours, theirs = (median(model["seconds"]) for model in models)
        sizes = [" / ".join(f"{model[key]:,}" for model in models) for key in ("parameters", "rows")]
        sets.append([name, *sizes, *milliseconds(ours, theirs), f"{ours / theirs:.2f}"])
        for found in case["jacobian"]:
            ours, theirs = np.median(found["seconds"], 0)
            way = f"{found['form']}, " + (f"chunks of {found['chunk']}" if found["chunk"] else "one chunk")
            ratios = f"{theirs / ours:.1f}×", f"{found['difference']:.0e}"
            slopes.append([name, f"{found['rows']:,}", *milliseconds(ours, theirs), *ratios, way])
        step, free = median(case["limited"]), median(case["unlimited"])
        seconds, operations = (sum(op[key] for op in case["products"].values()) for key in ("seconds", "operations"))
        rates = f"{operations / seconds / 1e9:.1f}", f"{operations / seconds / figures['dgemm']:.0%}"
        shares.append([name, *milliseconds(step, seconds), f"{seconds / step:.0%}", *rates])
        limits.append([name, *milliseconds(step, free), f"{free / step:.2f}"])
    pools = [[f"{p['prefix']} in {p['library']}", str(p["outside"]), str(p["inside"])] for p in figures["pools"]]
    peak = f"Of dgemm's {figures['dgemm'] / 1e9:.1f}"
    parts = [
        table(["Case", "Parameters", "Rows", "SetPINN step", "Pointwise step", "Ratio"], sets),
        table(["Case", "Rows", "Jacobian", "`vmap(jacrev)`", "Faster by", "Difference", "Its form"], slopes),
        table(["Case", "Step", "Products and factorisations", "Share", "Their GFLOP/s", peak], shares),
        table(["Thread pool", "Threads outside `train`", "Inside"], pools),
        table(["Case", "Step with the limit", "Without", "Ratio"], limits),
        f"`femsets --help` answers in {median(figures['help']):.2f} s. Times are medians of interleaved runs.",
    ]
    return "\n\n".join([*parts, provenance([figures])])


if __name__ == "__main__":
    main()
