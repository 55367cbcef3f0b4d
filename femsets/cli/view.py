"""Open a run in a PyVista window."""

from argparse import ArgumentParser, Namespace

from femsets.cli._options import add_run


def configure(parser: ArgumentParser) -> None:
    add_run(parser)


def run(arguments: Namespace) -> int:
    from femsets.run import load_result

    return 0 if load_result(arguments.folder).plot() else 1
