"""From how many designs a network over ranges costs less than a finite-element solve for each."""

import math
import sys
from argparse import ArgumentParser
from pathlib import Path
from statistics import median

import numpy as np
from common import FIGURES, load, number, provenance, save, table, timed

import femsets
from femsets.case import format_values
from femsets.fem import solve_fem
from femsets.mesh import cell_quadrature
from femsets.run import bundled_cases
from femsets.run.scoring import scored
from femsets.run.solving import run_network
from femsets.sampling import draw_values

SEED = 15  # Neither training nor the verdict draws designs from it.
TIMED = 2  # The designs at which the reference is timed.
CAPTION = """Errors are over the spread, against the reference aimed at {accuracy:.0e}, whose own estimated error is at
most {own:.1e}. A design is every field at the mesh's {nodes:,} nodes. "FEM" is the reference aimed at the network's
worst error, which reuses nothing between designs."""


def main():
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", type=Path, help="a steady case (default: design-range)")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="as for femsets solve")
    parser.add_argument("--designs", type=int, default=10, help="unseen ones to score at (default: 10)")
    parser.add_argument("--accuracy", type=float, default=1e-3, help="of the reference that scores (default: 1e-3)")
    parser.add_argument("--out", type=Path, default=FIGURES / "design-range.json", help="for the raw figures")
    parser.add_argument("--report-only", action="store_true", help="use the figures already measured")
    arguments = parser.parse_args()
    if not arguments.report_only:
        case = femsets.load_case(arguments.case or bundled_cases()["design-range"], arguments.set)
        if not case.problem.ranges or case.problem.transient:
            parser.error("the case must be steady and have a range, such as --set 'parameters.k={range=[1,10]}'")
        save(arguments.out, measure(case, arguments.designs, arguments.accuracy))
    print(report(load(arguments.out) or parser.error(f"there is no {arguments.out}")))


def measure(case, count, accuracy):
    network, facts, history = run_network(case, progress=True)
    result = scored(case, network, facts, history, None, None, explained=False)
    problem, nodes, rule = case.problem, case.mesh.points, cell_quadrature(case.mesh, 4)
    shares, designs = rule.weights / rule.weights.sum(), []
    drawn = draw_values(problem.ranges, count, np.random.default_rng(SEED)).tolist()
    for values in (dict(zip(problem.ranges, row, strict=True)) for row in drawn):
        reference, field = solve_fem(problem.at(values), accuracy=accuracy), network.at(values)
        truth = reference.field(rule.sites)[0]
        squares, variances = shares @ (field(rule.sites)[0] - truth) ** 2, shares @ (truth - shares @ truth) ** 2
        error = max(math.sqrt(squares[k].sum() / variances[k].sum()) for k in problem.unknown_groups.values())
        designs.append({"values": values, "error": error, "reference_error": reference.estimated_error})
        print(f"{format_values(values)}: {error:.1e}", file=sys.stderr)
    worst = max(design["error"] for design in designs)
    result.network(nodes, designs[0]["values"])  # The first call locates the nodes and evaluates the modes.
    return {
        "title": case.title,
        "training": facts["seconds"],
        "rounds": facts.get("rounds", []),
        "accuracy": accuracy,
        "nodes": len(nodes),
        "designs": designs,
        "network": median(timed(result.network, nodes, design["values"])[0] for design in designs),
        "fem": median(solve_fem(problem.at(design["values"]), accuracy=worst).seconds for design in designs[:TIMED]),
    }


def report(figures):
    designs, saving = figures["designs"], figures["fem"] - figures["network"]
    row = {
        "Case": figures["title"],
        "Training": f"{figures['training']:.0f} s",
        f"Worst of {len(designs)} unseen designs": number(max(design["error"] for design in designs)),
        "A design": f"{1e3 * figures['network']:.1f} ms",
        "FEM at that error": f"{figures['fem']:.2f} s",
        "Pays from": f"{math.ceil(figures['training'] / saving):,} designs" if saving > 0 else "never",
    }
    own = max(design["reference_error"] or math.inf for design in designs)
    parts = table(list(row), [list(row.values())]), CAPTION.format(**figures, own=own), provenance([figures])
    return "\n\n".join(parts)


if __name__ == "__main__":
    main()
