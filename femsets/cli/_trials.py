"""What `compare` and `study` share: the arguments that plan their trials, and how they end."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from femsets.cli._options import add_overrides, torchrun_rank
from femsets.errors import InputError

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


def conduct(arguments: Namespace, folder: Path, find: Callable[["Plan"], "Findings"]) -> int:
    """Run the trials, then save and print the findings. The status is 1 if a trial failed.

    Under torchrun the first rank does so, and the others take their share of its trials.
    """
    from femsets.studies import Plan, Runner, dismiss, serve
    from femsets.training.runtime.processes import SINGLE_PROCESS, torchrun_group

    folder = arguments.out or folder
    limit = [] if arguments.seconds is None else [f"training.seconds={arguments.seconds}"]
    with nullcontext(SINGLE_PROCESS) if torchrun_rank() is None else torchrun_group(gpus=False) as processes:
        if processes.rank:
            serve(processes)
            return 0
        runner = Runner(folder, arguments.jobs, processes)
        try:
            findings = find(Plan(runner, arguments.seeds, [*arguments.overrides, *limit], arguments.trust_geo))
        except InputError:
            dismiss(processes)
            raise
        dismiss(processes)
    findings.save(folder)
    print(f"{findings}\n\nSaved in {folder}")
    return 0 if findings.complete else 1
