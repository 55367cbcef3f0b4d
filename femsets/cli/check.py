"""Validate a case without solving it, and list its size, mass, conditions, total loads, data and free parameters."""

from argparse import ArgumentParser, Namespace

from femsets.cli._options import add_case, read_case
from femsets.progress import reporting, stage


def configure(parser: ArgumentParser) -> None:
    add_case(parser)


def run(arguments: Namespace) -> int:
    with reporting(), stage("Reading the case and its mesh"):
        from femsets.report import describe_case

        text = describe_case(read_case(arguments))
    print(text)
    return 0
