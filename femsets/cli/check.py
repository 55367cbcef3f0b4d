"""Validate a case without solving it, and list its boundary conditions, data and free parameters."""

from argparse import ArgumentParser, Namespace

from femsets.cli._options import add_case


def configure(parser: ArgumentParser) -> None:
    add_case(parser)


def run(arguments: Namespace) -> int:
    from femsets.case import load_case
    from femsets.report import describe_case

    print(describe_case(load_case(arguments.case, arguments.overrides, trust_geo=arguments.trust_geo)))
    return 0
