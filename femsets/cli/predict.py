"""Print a run's solution at the points of a CSV file."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from femsets.cli._options import add_run


def configure(parser: ArgumentParser) -> None:
    add_run(parser)
    parser.add_argument("points", type=Path, metavar="POINTS.csv", help="a CSV file with the columns x,y[,z][,t]")
    parser.add_argument("--solver", choices=("network", "fem"), default="network", help="default: network")


def run(arguments: Namespace) -> int:
    from femsets.run import load_result, read_points, write_columns

    result = load_result(arguments.folder)
    points, columns = read_points(arguments.points, result.case.mesh.dim, timed=result.case.problem.end is not None)
    solution = result.network if arguments.solver == "network" else result.fem
    write_columns(sys.stdout, columns | solution(points))
    return 0
