"""Repeat one of the SetPINNs paper's analyses."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from femsets.cli._trials import add_trials, plan_of, publish

NAMES = ("variance", "sampling", "element-size", "blocks", "heads", "landscape")


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("name", choices=NAMES, metavar="NAME", help="one of %(choices)s")
    parser.add_argument("case", type=Path, nargs="?", metavar="CASE", help="a case file (default: a bundled case)")
    add_trials(parser, "runs/study-NAME")


def run(arguments: Namespace) -> int:
    from femsets.studies import run_study

    plan = plan_of(arguments, Path("runs", f"study-{arguments.name}"))
    return publish(run_study(arguments.name, plan, arguments.case), plan)
