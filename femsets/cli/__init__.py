"""The `femsets` command.

Each verb is a module with `configure(parser)` and `run(arguments) -> exit status`, and its docstring is its help.
A verb imports what it needs inside `run`, so that `--help` loads no numerical library.
"""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout, suppress

from femsets import __version__
from femsets.cli import activity, check, compare, example, export, init, mesh, predict, solve, study, view
from femsets.cli._options import torchrun_rank
from femsets.errors import FemsetsWarning, InputError, SolverError
from femsets.progress import say

_VERBS = {
    "solve": solve,
    "predict": predict,
    "export": export,
    "mesh": mesh,
    "check": check,
    "init": init,
    "example": example,
    "view": view,
    "compare": compare,
    "study": study,
    "activity": activity,
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        # A character that the stream's encoding lacks is written as its escape, such as \u0394.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    arguments = _parse(argv)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", FemsetsWarning)
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            status: int = _VERBS[arguments.verb].run(arguments)
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, SolverError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130


def _parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """The arguments. Under torchrun, only the first process prints help or a fault in them."""
    if not torchrun_rank():
        return _parser().parse_args(argv)
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()), suppress(SystemExit):
        return _parser().parse_args(argv)
    raise SystemExit(0)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="femsets",
        description="Train a SetPINN on a mesh, and check it against finite elements, element by element. "
        "For your own part: mesh --plot, init, check, solve. For a bundled case: example, solve.",
        epilog="Exit status: 0 done; 1 could not finish; 2 bad input; 3 finished and saved, but outside the tolerance; "
        "130 interrupted.",
    )
    parser.add_argument("--version", action="version", version=f"femsets {__version__}")
    verbs = parser.add_subparsers(dest="verb", required=True, metavar="COMMAND")
    for name, verb in _VERBS.items():
        verb.configure(verbs.add_parser(name, help=verb.__doc__, description=verb.__doc__, allow_abbrev=False))
    return parser
