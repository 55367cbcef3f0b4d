"""From how many designs a network over ranges costs less than a finite-element solve for each."""

import math
import sys
from argparse import ArgumentParser
from pathlib import Path
from statistics import median

from common import FIGURES, load, number, provenance, save, table, timed
from solutions import Score, fem_at, resolutions

import femsets
from femsets.case import format_values
from femsets.fem import solve_fem
from femsets.run import bundled_cases
from femsets.run.ranges import checked_values

TARGET = 1e-2
LEVELS = 1
CAPTION = """Errors are over the spread, against refined FEM, for the worst of {designs} designs. Costs are medians over
them: the network's values and gradients at {vertices:,} vertices, or FEM's assembly and solve on the case's mesh or its
refinement. FEM reuses nothing between designs. Training took {training:.0f} s."""


def main():
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("run", nargs="?", type=Path, help="a saved run with ranges (default: train design-range)")
    parser.add_argument("--seconds", type=float, help="for that training (default: the case's own)")
    parser.add_argument("--designs", type=int, help="at most this many (default: all that a run is checked at)")
    parser.add_argument("--out", type=Path, default=FIGURES / "design-range.json", help="for the raw figures")
    parser.add_argument("--report-only", action="store_true", help="use the figures already measured")
    arguments = parser.parse_args()
    if not arguments.report_only:
        if arguments.run:
            result = femsets.load_result(arguments.run)
        else:
            result = femsets.solve(bundled_cases()["design-range"], seconds=arguments.seconds, only="network")
        if not (result.case.problem.ranges and result.summary["network"]) or result.case.problem.end:
            parser.error("the run needs a network for a steady case with ranges")
        designs = [measure(result, values) for values in checked_values(result.case)[: arguments.designs]]
        training, vertices = result.summary["network"]["seconds"], len(result.case.mesh.points)
        save(arguments.out, {"training": training, "vertices": vertices, "designs": designs})
    print(report(load(arguments.out) or parser.error(f"there is no {arguments.out}")))


def measure(result, values):
    print(format_values(values), file=sys.stderr)
    problem, network = result.case.problem.at(values), result._network
    reference, vertices = solve_fem(problem), problem.mesh.locate(problem.mesh.points)
    score = Score.of(problem, lambda sites: reference.field(sites)[0])
    seconds = median(timed(lambda: network.at(values)(vertices))[0] for _ in range(5))
    solvers = {"Network": {"seconds": seconds, "error": score.field(network.at(values), spread=True)}}
    for degree, levels in resolutions(problem, min(LEVELS, reference.field.levels - 1)):
        solves = [timed(fem_at, problem, degree, levels) for _ in range(3)]
        (field, dofs), seconds = solves[0][1], median(seconds for seconds, _ in solves)
        solvers[f"P{degree}, {dofs:,} unknowns"] = {"seconds": seconds, "error": score.field(field, spread=True)}
    return {"values": values, "reference_error": reference.estimated_error, "solvers": solvers}


def report(figures):
    designs = [design["solvers"] for design in figures["designs"]]
    names = [name for name in designs[0] if all(name in design for design in designs)]
    cost = {name: median(design[name]["seconds"] for design in designs) for name in names}
    error = {name: max(design[name]["error"] for design in designs) for name in names}
    rows = []
    for label, target in ((f"{TARGET:.0e}", TARGET), (f"{error['Network']:.1e}, the network's", error["Network"])):
        cheapest = min((name for name in names[1:] if error[name] <= target), key=cost.get, default=None)
        if cheapest is None:
            count = "-"
        elif error["Network"] > target:
            count = "never: it misses this accuracy"
        elif (saving := cost[cheapest] - cost["Network"]) > 0:
            count = f"{math.ceil(figures['training'] / saving):,} designs"
        else:
            count = "never"
        rows.append([label, cheapest or "none of these", count])
    costs = [[name, f"{1e3 * cost[name]:.1f} ms", number(error[name])] for name in names]
    parts = [
        table(["Solver", "Cost of a design", "Error"], costs),
        table(["Accuracy", "Cheapest FEM", "The network is cheaper from"], rows),
        CAPTION.format(**figures | {"designs": len(designs)}),
    ]
    return "\n\n".join([*parts, provenance([figures])])


if __name__ == "__main__":
    main()
