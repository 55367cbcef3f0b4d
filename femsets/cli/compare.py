"""Train several methods on several cases and seeds, and test whether their errors differ."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from femsets.cli._trials import add_trials, conduct


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("cases", type=Path, nargs="+", metavar="CASE", help="case files (TOML)")
    parser.add_argument(
        "--models",
        default="setpinn,pinn",
        metavar="A,B",
        help="the methods, each a model with any overrides, such as setpinn,pinn,setpinn+training.loss=paper "
        "(default: %(default)s)",
    )
    add_trials(parser, "runs/compare")


def run(arguments: Namespace) -> int:
    from femsets.studies import compare_methods, parse_methods

    folder = Path("runs", "compare")
    return conduct(
        arguments, folder, lambda plan: compare_methods(plan, arguments.cases, parse_methods(arguments.models))
    )
