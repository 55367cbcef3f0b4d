"""Write a commented starter case with a mesh's groups, or the case that a solver's deck states."""

import os
import re
import warnings
from argparse import ArgumentParser, Namespace
from pathlib import Path

from femsets.cli._options import add_mesh, write_utf8
from femsets.errors import InputError
from femsets.progress import reporting, stage

_NO_PHYSICS = (
    "The file states no analysis. Give --physics: poisson, heat, elasticity, thermoelasticity, flow or custom."
)


def configure(parser: ArgumentParser) -> None:
    add_mesh(parser)
    parser.add_argument(
        "--physics",
        metavar="KIND",
        help="poisson, heat, elasticity, thermoelasticity, flow or custom (default: the deck's own)",
    )
    parser.add_argument("--out", type=Path, metavar="CASE", help="a new file to write (default: standard output)")


def run(arguments: Namespace) -> int:
    from femsets.case import starter_case
    from femsets.decks import deck_case, is_deck
    from femsets.mesh import read_mesh
    from femsets.mesh.analysis.deck import AXISYMMETRIC

    path, out, kind = arguments.file, arguments.out, arguments.physics
    if kind is None and not is_deck(path):
        raise InputError(_NO_PHYSICS)
    with reporting(), stage("Reading the mesh"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", re.escape(AXISYMMETRIC))  # The case gets that key.
        mesh = read_mesh(path, size=arguments.size, trust_geo=arguments.trust_geo)
    file = path
    if out is not None and not file.is_absolute():
        file = Path(os.path.relpath(file.parent.resolve(), out.parent.resolve()), file.name)
    carried = deck_case(path, mesh, file.as_posix(), kind) if is_deck(path) else None
    if carried is None and kind is None:
        raise InputError(_NO_PHYSICS)
    text = carried or starter_case(mesh, file.as_posix(), kind, arguments.size)
    if out is None:
        write_utf8()
        print(text, end="")
        return 0
    try:
        with out.open("x", encoding="utf-8") as stream:
            stream.write(text)
    except OSError as error:
        raise InputError(f"Cannot write {out}: {error.strerror}. Name a new file in a folder that exists.") from None
    advice = "Read its comments on what the deck states" if carried else "Put in your own values"
    print(f"Wrote {out}. {advice}, then run 'femsets check' on it.")
    return 0
