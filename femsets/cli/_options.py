"""Arguments that more than one verb takes."""

from argparse import ArgumentParser
from pathlib import Path


def add_case(parser: ArgumentParser) -> None:
    """A case file as `case`, and changes to it as `overrides`."""
    parser.add_argument("case", type=Path, metavar="CASE", help="a case file (TOML)")
    parser.add_argument(
        "--set",
        dest="overrides",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="override a key of the case, such as mesh.size=0.02; may be repeated",
    )


def add_run(parser: ArgumentParser) -> None:
    """A run's folder as `folder`."""
    parser.add_argument("folder", type=Path, metavar="RUN", help="a folder written by 'femsets solve'")
