"""Write a run's network as an ONNX file, which runs without femsets."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from femsets.cli._options import add_run


def configure(parser: ArgumentParser) -> None:
    add_run(parser)
    parser.add_argument("file", type=Path, metavar="FILE.onnx", help="the file to write")
    parser.add_argument(
        "--points", type=Path, metavar="CSV", help="a CSV file with the columns x,y[,z]; default: the mesh's nodes"
    )


def run(arguments: Namespace) -> int:
    from femsets.run.exporting import export_onnx

    print(export_onnx(arguments.folder, arguments.file, arguments.points))
    return 0
