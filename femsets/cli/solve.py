"""Train a network on a case, check it against FEM, and save the run."""

import os
import signal
import sys
import warnings
from argparse import ArgumentParser, Namespace
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from femsets.cli._options import add_case, read_case, torchrun_rank
from femsets.errors import InputError, SolverError
from femsets.progress import reporting, stage
from femsets.signals import handling

if TYPE_CHECKING:
    from femsets.case import Case
    from femsets.run import Result


def configure(parser: ArgumentParser) -> None:
    add_case(parser)
    parser.add_argument("--out", type=Path, metavar="DIR", help="the run's folder (default: runs/<case name>)")
    parser.add_argument("--only", choices=("fem", "network"), help="run one solver and skip the other")
    parser.add_argument("--model", metavar="NAME", help="the kind of network, in place of the case's network.model")
    parser.add_argument("--seconds", type=float, metavar="S", help="the time limit of training, in place of the case's")
    parser.add_argument("--seed", type=int, metavar="N", help="the seed of the weights and samples")
    parser.add_argument("--device", default="cpu", metavar="D", help="where to train: cpu (default), cuda or cuda:N")
    parser.add_argument("--resume", action="store_true", help="go on from the checkpoint of a run that was cut short")


def run(arguments: Namespace) -> int:
    with reporting(not torchrun_rank()):
        return _solve(arguments)


def _solve(arguments: Namespace) -> int:
    with stage("Starting"):
        from femsets.run import checkpoint_beside, solve

    folder = arguments.out or Path("runs", arguments.case.stem)
    checkpoint = None if arguments.only == "fem" else checkpoint_beside(folder)
    if checkpoint and torchrun_rank() is not None:
        result = _solve_together(arguments, folder, checkpoint)
        return _save(result, folder, checkpoint) if result else 0
    if torchrun_rank():  # FEM takes one process.
        return 0
    _check_place(folder, checkpoint, arguments.resume)
    result = solve(_case(arguments), only=arguments.only, device=arguments.device, checkpoint=checkpoint)
    return _save(result, folder, checkpoint)


def _solve_together(arguments: Namespace, folder: Path, checkpoint: Path) -> "Result | None":
    """The result in the first process. The others only help to train, and leave all the talking to it."""
    from femsets.run import open_session, run_network, solve_in

    with stage("Loading PyTorch"):
        from femsets.training import torchrun_group

    with torchrun_group(gpus=arguments.device != "cpu") as processes:
        if processes.rank:
            warnings.simplefilter("ignore")
        with processes.agreeing():
            if not processes.rank:
                _check_place(folder, checkpoint, arguments.resume)
            case = _case(arguments)
        session = open_session(case, arguments.device, checkpoint, processes)
        if not processes.rank:
            return solve_in(session, case, arguments.only, progress=True)
        # The first process meets the same fault, or reports that this one has gone.
        with suppress(InputError, SolverError, KeyboardInterrupt):
            run_network(case, False, session)
    return None


def _case(arguments: Namespace) -> "Case":
    from femsets.run import overridden

    with stage("Reading the case and its mesh"):
        case = read_case(arguments)
        return overridden(case, arguments.seconds, arguments.seed, arguments.model)


def _check_place(folder: Path, checkpoint: Path | None, resume: bool) -> None:
    from femsets.run import check_destination

    check_destination(folder)
    if checkpoint is None:
        if resume:
            raise InputError("--resume goes on with training, which --only fem skips. Leave one of them out.")
    elif resume and not checkpoint.exists():
        raise InputError(
            f"Cannot resume: there is no checkpoint {checkpoint}. A run has one from its first step of training until "
            "it is saved complete. Give that run's --out, or leave out --resume to start again."
        )
    elif not resume and os.path.lexists(checkpoint):
        raise InputError(
            f"{checkpoint} is there, as after a run that was cut short. Add --resume to go on from it. "
            "To start again, remove it or choose another folder (--out)."
        )


def _save(result: "Result", folder: Path, checkpoint: Path | None) -> int:
    from femsets.run.folder import REPORT

    network = result.summary["network"]
    interrupted = checkpoint and network and network["stopped"] == "interrupted"
    try:
        # As an exception, SIGTERM puts an earlier run back if it comes while the files move in.
        with handling(signal.default_int_handler, signal.SIGTERM):
            result.save(folder)
        if checkpoint and not interrupted:
            checkpoint.unlink(missing_ok=True)
    finally:  # The figures outlive a full disk. A closed pipe must not cost the run, so they are printed second.
        if checkpoint and checkpoint.exists():
            print(f"Training is kept in {checkpoint}. To go on, repeat the command with --resume.", file=sys.stderr)
        print(result)
    print(f"\nSaved in {folder}. Open {folder / REPORT} in a browser.")
    return 130 if interrupted else 3 if result.verdict == "fail" else 0
