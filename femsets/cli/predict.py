"""Print a run's solution at the points of a CSV file."""

import sys
import warnings
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from femsets.cli._options import add_run, write_utf8
from femsets.errors import FemsetsWarning, InputError

if TYPE_CHECKING:
    from femsets.case import Case


def configure(parser: ArgumentParser) -> None:
    add_run(parser)
    parser.add_argument("points", type=Path, metavar="POINTS.csv", help="a CSV file with the columns x,y[,z][,t]")
    parser.add_argument("--solver", choices=("network", "fem"), default="network", help="default: network")
    parser.add_argument(
        "--set",
        dest="values",
        action="append",
        default=[],
        metavar="PARAMETER=VALUE",
        help="the value of a parameter that has a range, such as k=2.5; may be repeated",
    )


def run(arguments: Namespace) -> int:
    from femsets.run import load_result, read_points, write_columns

    result = load_result(arguments.folder)
    case, values = result.case, _values(arguments.values, result.case)
    points, columns = read_points(arguments.points, case.mesh.dim, timed=case.problem.transient, si=case.si)
    solution = result.network if arguments.solver == "network" else result.fem
    columns |= solution(points, values)
    write_utf8()
    write_columns(sys.stdout, columns)
    if arguments.solver == "network":
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FemsetsWarning)  # The prediction has given those about the values.
            errors = result.estimated_error(values)
        if listed := ", ".join(f"{group} {error:.1e}" for group, error in errors.items()):
            print(f"Estimated error over the spread: {listed}", file=sys.stderr)
    return 0


def _values(assignments: list[str], case: "Case") -> dict[str, float]:
    values = {}
    for assignment in assignments:
        name, _, text = assignment.partition("=")
        if (name := name.strip().removeprefix("parameters.")) in values:
            raise InputError(f"--set {assignment}: '{name}' is set twice. Run once for each value.")
        try:
            values[name] = float(text)
        except ValueError:
            values[name] = _with_unit(f"--set {assignment}", name, text, case)
    return values


def _with_unit(source: str, name: str, text: str, case: "Case") -> float:
    """A value such as "40 W/(m K)" in SI, for a parameter whose range has a unit of the same dimension."""
    from femsets.case.units import conversion, require_dimension, split

    ends = case.document["parameters"][name].values() if name in case.problem.ranges else ()
    own = next((found for pair in ends for end in pair if (found := split(str(end)))), None)
    if not (case.si and own and (given := split(text))):
        raise InputError(f"{source}: write PARAMETER=NUMBER, such as k=2.5.") from None
    require_dimension(source, given[1], own[1])
    return given[0] * conversion(given[1]).factor + conversion(given[1]).offset
