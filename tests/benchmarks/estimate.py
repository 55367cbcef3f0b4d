"""The estimate of a network's error against its true error, on every bundled steady case, early and late in training.

The truth is the exact solution where the case gives every unknown, and otherwise FEM refined as far as it goes.
A row whose true error is not well above FEM's own says more about FEM than about the estimate.
"""

import sys
from argparse import ArgumentParser
from pathlib import Path

import numpy as np
from common import FIGURES, load, number, provenance, save, shared_alone, table, timed
from scipy.stats import spearmanr
from solutions import fem_at

from femsets import load_case, load_result
from femsets.errors import suggest
from femsets.fem import solve_fem
from femsets.mesh import cell_quadrature
from femsets.physics import evaluate
from femsets.run import bundled_cases, follows_network
from femsets.training import train
from femsets.validation import compare, deciding_groups, estimate

EARLY_STEPS = 8
ACCURACY = 1e-6
HEADING = ["Case", "Group", "Steps", "True error", "Estimate / true", "Spearman", "FEM's own error", "Seconds"]


def main(argv=None):
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="bundled cases (default: all that are steady)")
    parser.add_argument("--gallery", type=Path, metavar="DIR", help="gallery.py's --out, whose runs are the late ones")
    parser.add_argument("--seconds", type=float, default=60, help="the training of a late network with no such run")
    parser.add_argument(
        "--levels", type=int, help="refine FEM this often, past its usual limits (default: as a run does)"
    )
    parser.add_argument("--out", type=Path, default=FIGURES / "estimate.json", help="for the raw figures")
    arguments = parser.parse_args(argv)
    cases, rows = bundled_cases(), []
    for name in set(arguments.names) - set(cases):
        parser.error(f"there is no bundled case '{name}'. {suggest(name, cases)}")
    for name in arguments.names or cases:
        if not (case := load_case(cases[name])).problem.end:
            print(f"Measuring {name}", file=sys.stderr)
            run = arguments.gallery and arguments.gallery / "runs" / name
            networks = [trained(case, EARLY_STEPS, None), late(case, run, arguments.seconds)]
            rows += measure(name, networks, arguments.levels)
        save(arguments.out, {"rows": rows})
    print(f"{table(HEADING, map(line, rows))}\n\n{provenance([load(arguments.out)])}")


def trained(case, steps, seconds):
    """The case at the values that its network inferred, that network, and the steps that it took."""
    settings = case.training.model_copy(update={"steps": steps, "seconds": seconds})
    done = train(case.problem, shared_alone(case), settings, progress=False)
    return case.at(done.field.problem.parameters), done.field, done.steps


def late(case, run, seconds):
    if run and run.is_dir():
        result = load_result(run)
        return result.case, result._network, result.summary["network"]["steps"]
    if run:
        print(f"There is no {run}, so training for {seconds:g} s", file=sys.stderr)
    return trained(case, None, seconds)


def measure(name, networks, levels):
    truth = mesh = None
    for case, network, steps in networks:
        problem = case.problem
        if follows_network(problem) or not np.array_equal(mesh, case.mesh.cells):
            (truth, own), mesh = true_solution(case, network, levels), case.mesh.cells
        (seconds, found), true = timed(estimate, problem, network), compare(problem, network, truth)
        for group in deciding_groups(problem):
            error = true.errors[group]["relative_to_spread"]
            yield {
                "case": name,
                "group": group,
                "steps": steps,
                "true": error,
                "ratio": found and found.errors[group] / error,
                "spearman": found and spearmanr(found.cell_errors[group], true.cell_errors[group]).statistic,
                "fem": own,
                "seconds": seconds,
            }


def true_solution(case, network, levels):
    """A Field, and its own error, which is 0 for an exact solution and None at a given refinement."""
    problem = case.problem
    if levels:
        return fem_at(problem, 2, levels)[0], None
    if follows_network(problem) or not set(problem.unknowns) <= set(case.exact):
        reference = solve_fem(problem, accuracy=ACCURACY, filled_by=network if problem.incomplete else None)
        return reference.field, reference.estimated_error

    def values(sites):
        return np.column_stack(evaluate([case.exact[name] for name in problem.unknowns], problem.state(sites.points)))

    rule = cell_quadrature(problem.mesh, 8)
    means = np.average(values(rule.sites), 0, rule.weights) * np.isin(problem.unknowns, problem.floating)
    # Only the unknowns are scored, so the gradients can be anything.
    return lambda sites, time=None: (values(sites) - means, np.zeros((len(sites), len(means), problem.mesh.dim))), 0


def line(row):
    figures = [number(row["true"]), number(row["ratio"], ".2f"), number(row["spearman"], ".2f")]
    own = "exact" if row["fem"] == 0 else number(row["fem"])
    return [row["case"], row["group"], str(row["steps"]), *figures, own, number(row["seconds"], ".1f")]


if __name__ == "__main__":
    main()
