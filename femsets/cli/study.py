"""Repeat one of the SetPINNs paper's analyses, or make the data of its cylinder wake."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from femsets.cli._options import torchrun_rank
from femsets.cli._trials import add_trials, conduct
from femsets.errors import InputError

NAMES = ("variance", "sampling", "element-size", "blocks", "heads", "landscape")
_FOR_TRAINING = {
    "case": "CASE",
    "seeds": "--seeds",
    "seconds": "--seconds",
    "jobs": "--jobs",
    "overrides": "--set",
    "trust_geo": "--trust-geo",
}


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("name", choices=(*NAMES, "wake"), metavar="NAME", help="one of %(choices)s")
    parser.add_argument("case", type=Path, nargs="?", metavar="CASE", help="a case file (default: a bundled case)")
    add_trials(parser, "runs/study-NAME")
    parser.add_argument(
        "--raissi", type=Path, metavar="FILE", help="for wake: read cylinder_nektar_wake.mat instead of simulating"
    )
    parser.set_defaults(default_of=parser.get_default)


def run(arguments: Namespace) -> int:
    from femsets.studies import run_study, wake_study

    folder = Path("runs", f"study-{arguments.name}")
    if arguments.name == "wake":
        for key, option in _FOR_TRAINING.items():
            if getattr(arguments, key) != arguments.default_of(key):
                raise InputError(f"The study 'wake' trains nothing and takes only --out and --raissi. Drop {option}.")
        if not torchrun_rank():  # Under torchrun, one simulation is enough.
            print(wake_study(arguments.out or folder, arguments.raissi))
        return 0
    if arguments.raissi:
        raise InputError(f"--raissi belongs to the study 'wake', not to '{arguments.name}'. Drop it.")
    return conduct(arguments, folder, lambda plan: run_study(arguments.name, plan, arguments.case))
