"""What `compare` and `study` share: the arguments that plan their trials, and how they end."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from femsets.cli._options import add_overrides

if TYPE_CHECKING:
    from femsets.studies import Findings, Plan


def add_trials(parser: ArgumentParser, folder: str) -> None:
    parser.add_argument("--seeds", type=count, default=3, metavar="N", help="how many seeds to train (default: 3)")
    parser.add_argument("--seconds", type=float, metavar="S", help="the time limit of each training")
    parser.add_argument("--jobs", type=count, default=1, metavar="N", help="trainings at once; they divide the cores")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help=f"the folder to write and resume in (default: {folder})"
    )
    add_overrides(parser)


def count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"give a whole number of at least 1, not '{text}'")
    return int(text)


def plan_of(arguments: Namespace, folder: Path) -> "Plan":
    from femsets.studies import Plan, Runner

    limit = [] if arguments.seconds is None else [f"training.seconds={arguments.seconds}"]
    runner = Runner(arguments.out or folder, arguments.jobs)
    return Plan(runner, arguments.seeds, [*arguments.overrides, *limit], arguments.trust_geo)


def publish(findings: "Findings", plan: "Plan") -> int:
    """Save and print the findings. The status is 1 if a trial failed."""
    findings.save(plan.runner.folder)
    print(f"{findings}\n\nSaved in {plan.runner.folder}")
    return 0 if findings.complete else 1
