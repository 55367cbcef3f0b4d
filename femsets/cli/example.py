"""List the bundled cases, or copy one with its mesh."""

import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="the case to copy; leave out to list them")
    parser.add_argument("folder", nargs="?", type=Path, default=Path(), metavar="DIR", help="default: here")


def run(arguments: Namespace) -> int:
    from femsets.report import table
    from femsets.run import copy_example, example_titles

    if arguments.name is None:
        print(table(list(example_titles().items()), indent=""))
    else:
        case = copy_example(arguments.name, arguments.folder)
        print(f"Copied {arguments.name}. Solve it with:\n  femsets solve {shlex.quote(str(case))}")
    return 0
