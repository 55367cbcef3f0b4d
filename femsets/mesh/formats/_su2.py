"""SU2's meshes, with their markers. meshio loses the markers' names and misreads Windows line ends."""

import re
from pathlib import Path

import numpy as np

from femsets.errors import InputError
from femsets.mesh.formats._numbering import by_value
from femsets.mesh.formats._text import Rows, cut_short, decoded, doubt_ending, whole
from femsets.mesh.limits import check_cell_count
from femsets.mesh.raw import Block, RawMesh
from femsets.mesh.shapes import VTK_TYPES


def read_su2(path: Path) -> RawMesh:
    text = decoded(path.read_bytes())
    parts = re.split(r"(?m)^[ \t]*([A-Z_]+)[ \t]*=(.*)", re.sub("%.*", "", text))
    sections = list(zip(parts[1::3], map(str.strip, parts[2::3]), parts[3::3], strict=True))
    keywords, values = [keyword for keyword, *_ in sections], {keyword: value for keyword, value, _ in sections}
    if "NDIME" not in values:
        raise InputError("it is not an SU2 mesh, for it has no NDIME. Export the mesh again.")
    if keywords.count("NELEM") > 1:
        raise InputError("it has several zones. Save each zone in a file of its own.")
    if not {"NELEM", "NPOIN"} <= set(values) or keywords.count("MARKER_ELEMS") < int(values.get("NMARK", 0)):
        raise cut_short("before the last of its elements, points and markers")
    check_cell_count(int(values["NELEM"].split()[0]))
    points, blocks, marker = np.empty((0, 3)), [], ""
    for keyword, value, body in sections:
        if keyword == "MARKER_TAG":
            marker = value
        if keyword not in ("NPOIN", "NELEM", "MARKER_ELEMS"):
            continue
        rows = Rows.of(body)
        if len(rows) != int(value.split()[0]):
            raise cut_short(f"or damaged after {keyword}")
        if keyword == "NPOIN":
            points = rows.columns(0, int(values["NDIME"]))
            continue
        for code, chosen in by_value(rows.integers(0)).items():
            shape, width = VTK_TYPES[code]
            groups = {} if keyword == "NELEM" else {marker: np.arange(len(chosen))}
            blocks.append(Block(shape, whole(rows[chosen].columns(1, width)), groups, chosen))
    if "NMARK" not in values:  # Gmsh leaves it out where no boundary is named.
        doubt_ending(text, "it has no NMARK")
    return RawMesh(points, blocks)
