"""Read a mesh, or mesh a geometry, and describe it."""

import json
from argparse import ArgumentParser, Namespace
from pathlib import Path


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a mesh or geometry file")
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_argument("--size", type=float, metavar="H", help="the cell size for a geometry, in the file's units")


def run(arguments: Namespace) -> int:
    from femsets.mesh import read_mesh
    from femsets.report import describe_mesh, mesh_facts

    mesh = read_mesh(arguments.file, size=arguments.size)
    print(json.dumps(mesh_facts(mesh), indent=2) if arguments.json else describe_mesh(mesh))
    return 0
