"""Read a mesh, or mesh a geometry, and describe, draw or convert it."""

import json
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from femsets.cli._options import add_mesh
from femsets.errors import InputError
from femsets.progress import reporting, stage


def configure(parser: ArgumentParser) -> None:
    add_mesh(parser)
    parser.add_argument("--seconds", type=float, metavar="S", help="the time limit for meshing (default: 600)")
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_argument("--out", type=Path, metavar="FILE", help="write the mesh as it was read, as .msh or .vtu")
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="draw each group (.png), or write a page to pick them on (.html)"
    )


def run(arguments: Namespace) -> int:
    from femsets.mesh import read_mesh, write_mesh
    from femsets.mesh.formats._geometry import time_limit
    from femsets.report import describe_mesh, describe_notes

    file, out = arguments.file, arguments.out
    if out is not None and out.exists() and file.exists() and out.samefile(file):
        raise InputError(f"--out {out} would overwrite the file that is being read. Name another file.")
    if arguments.seconds is not None and not arguments.seconds > 0:
        raise InputError(f"--seconds {arguments.seconds:g} cannot be used. Give a positive number.")
    with reporting(), stage("Reading the mesh"), time_limit(arguments.seconds):
        mesh = read_mesh(file, size=arguments.size, trust_geo=arguments.trust_geo)
        if out is not None:
            with stage("Writing the mesh"):
                write_mesh(mesh, out)
        if arguments.plot is not None:
            with stage("Drawing the groups"):
                if arguments.plot.suffix.lower() in (".html", ".htm"):
                    from femsets.report.picker import write_picker as draw
                else:
                    from femsets.report.groups import draw_groups as draw  # Loads Matplotlib.
                draw(mesh, file.name, arguments.plot)
    if arguments.json and mesh.notes:
        print(describe_notes(mesh), file=sys.stderr)
    print(json.dumps(mesh.describe(), indent=2) if arguments.json else describe_mesh(mesh))
    return 0
