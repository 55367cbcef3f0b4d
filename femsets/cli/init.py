"""Write a commented starter case with a mesh's groups."""

import os
from argparse import ArgumentParser, Namespace
from pathlib import Path

from femsets.cli._options import add_mesh, write_utf8
from femsets.errors import InputError
from femsets.progress import reporting, stage


def configure(parser: ArgumentParser) -> None:
    add_mesh(parser)
    parser.add_argument(
        "--physics", required=True, metavar="KIND", help="poisson, heat, elasticity, thermoelasticity, flow or custom"
    )
    parser.add_argument("--out", type=Path, metavar="CASE", help="a new file to write (default: standard output)")


def run(arguments: Namespace) -> int:
    from femsets.case import starter_case
    from femsets.mesh import read_mesh

    file, out = arguments.file, arguments.out
    with reporting(), stage("Reading the mesh"):
        mesh = read_mesh(file, size=arguments.size, trust_geo=arguments.trust_geo)
    if out is not None and not file.is_absolute():
        file = Path(os.path.relpath(file.parent.resolve(), out.parent.resolve()), file.name)
    text = starter_case(mesh, file.as_posix(), arguments.physics, arguments.size)
    if out is None:
        write_utf8()
        print(text, end="")
        return 0
    try:
        with out.open("x", encoding="utf-8") as stream:
            stream.write(text)
    except OSError as error:
        raise InputError(f"Cannot write {out}: {error.strerror}. Name a new file in a folder that exists.") from None
    print(f"Wrote {out}. Put in your own values, then run 'femsets check' on it.")
    return 0
