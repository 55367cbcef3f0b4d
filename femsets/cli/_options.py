"""Arguments that more than one verb takes."""

import io
import os
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from femsets.errors import InputError

if TYPE_CHECKING:
    from femsets.case import Case


def torchrun_rank() -> int | None:
    """This process's rank, if it is one of several that torchrun started."""
    rank, size = (os.environ.get(name, "") for name in ("RANK", "WORLD_SIZE"))
    return int(rank) if rank.isdecimal() and size not in ("", "1") and "MASTER_ADDR" in os.environ else None


def add_case(parser: ArgumentParser) -> None:
    """A case file as `case`, and changes to it as `overrides`."""
    parser.add_argument("case", type=Path, metavar="CASE", help="a case file (TOML), as 'init' and 'example' write")
    add_overrides(parser)


def read_case(arguments: Namespace) -> "Case":
    """The case that `add_case` asks for. The name of a bundled one, where no such file is, gets the way to have it."""
    from femsets.case import load_case
    from femsets.run import bundled_cases

    path = arguments.case
    if not path.is_file() and (name := path.as_posix().removesuffix(".toml")) in bundled_cases():
        copy = f"{Path(name).name}.toml"
        raise InputError(
            f"{path}: there is no such file, but there is a bundled case of that name. "
            f"Copy it here first: femsets example {name} && femsets {arguments.verb} {copy}"
        )
    return load_case(path, arguments.overrides, trust_geo=arguments.trust_geo)


def add_overrides(parser: ArgumentParser) -> None:
    """Changes to a case as `overrides`."""
    parser.add_argument(
        "--set",
        dest="overrides",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="override a key of the case, such as mesh.size=0.02; may be repeated",
    )
    _add_trust(parser)


def add_mesh(parser: ArgumentParser) -> None:
    """A mesh or geometry file as `file`, and how to mesh it."""
    parser.add_argument("file", type=Path, metavar="FILE", help="a mesh or geometry file")
    parser.add_argument("--size", type=float, metavar="H", help="the cell size for a geometry, in the file's units")
    _add_trust(parser)


def _add_trust(parser: ArgumentParser) -> None:
    parser.add_argument("--trust-geo", action="store_true", help="let a .geo file run commands and write files")


def add_run(parser: ArgumentParser) -> None:
    """A run's folder as `folder`."""
    parser.add_argument("folder", type=Path, metavar="RUN", help="a folder written by 'femsets solve'")


def write_utf8() -> None:
    """Make standard output UTF-8, for text that is a file's content: an escape in place of a name would change it."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
