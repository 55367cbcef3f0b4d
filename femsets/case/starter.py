"""A commented case file to start from, with a mesh's own groups."""

import re
import tomllib
import warnings
from collections.abc import Mapping

import numpy as np

from femsets.case.groups import span_of
from femsets.case.loading import build_case
from femsets.errors import FemsetsWarning, InputError
from femsets.mesh import Mesh
from femsets.physics import physics_of


def starter_case(mesh: Mesh, file: str, kind: str, size: float | None = None) -> str:
    """A case for the mesh at the path `file`. If it is not valid as it stands, its first line says what to add."""
    physics = physics_of(kind, mesh.dim, {"u": {}} if kind.lower() == "custom" else {})
    anchor = physics.sample_conditions[0]
    lines = [
        "# The values here are placeholders. Put in your own, then run 'femsets check' on this file.",
        "",
        "[mesh]",
        f"file = {_quoted(file)}  # relative to this file",
        *([f"size = {size!r}"] if size else []),
        "# scale = 0.001  # multiplies the coordinates, here from millimetres to metres",
        *(_comment(note) for note in (span_of(mesh).replace(", after scaling", ""), *mesh.notes)),
        "",
        "[physics]",
        f"kind = {_quoted(kind.lower())}",
        *physics.sample_coefficients,
        "",
        f"# A boundary with no condition is: {physics.natural or 'a mistake'}. These are the conditions:",
        *(f"#   {line}" for sample in physics.sample_conditions for line in sample.splitlines()),
        "# To see which group is where: femsets mesh FILE --plot groups.png",
    ]
    outer = [name for name, facets in mesh.boundaries.items() if (mesh.facet_cells[facets, 1] < 0).any()]
    if physics.natural is None:
        anchored = outer
        bare = len(np.setdiff1d(mesh.exterior, np.concatenate([mesh.exterior[:0], *mesh.boundaries.values()])))
    else:
        anchored, bare = outer[:1], not outer
    for name in mesh.boundaries:
        lines += ["", _header("boundary", name, mesh.boundary_aliases), *[anchor] * (name in anchored)]
    if bare:
        name, reach = ("low_x", _first_facets(mesh)) if physics.natural else ("everywhere", "x")
        lines += ["", "# `where` makes a group of the outer facets at whose vertices it holds."]
        lines += [f"[boundary.{name}]", f'where = "x <= {reach}"', anchor]
    if mesh.regions and physics.coefficients:
        lines += ["", "# A region may have its own value for any coefficient of [physics]."]
        lines += [f"# {_header('region', name, mesh.region_aliases)}" for name in mesh.regions]
    inside = ", ".join(f"{coordinate:.6g}" for coordinate in mesh.centroids[mesh.measures.argmax()])
    lines += ["", "# [probe.A]", f"# at = [{inside}]", "", "# [training]", "# seconds = 60", ""]
    try:
        build_case(tomllib.loads("\n".join(lines)), mesh)
    except InputError as error:
        warnings.warn(f"The case needs more before it can be solved. {error}", FemsetsWarning, stacklevel=2)
        lines.insert(0, _comment(f"To fill in: {error}"))
    return "\n".join(lines)


def _first_facets(mesh: Mesh) -> str:
    """A short number just above the least x up to which some exterior facet lies whole."""
    x = mesh.points[:, 0]
    reach, margin = x[mesh.facets[mesh.exterior]].max(axis=1).min(), 1e-4 * np.ptp(x)
    return next(
        text for digits in range(1, 18) if 0 <= float(text := f"{reach + margin / 2:.{digits}g}") - reach <= margin
    )


def _header(kind: str, name: str, aliases: Mapping[str, str]) -> str:
    numbers = ", ".join(number for number, named in aliases.items() if named == name)
    key = name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _quoted(name)
    return f"[{kind}.{key}]" + (f"  {_comment(f'number {numbers}')}" if numbers else "")


def _quoted(text: str) -> str:
    """A TOML string."""
    return '"' + "".join(c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08x}" for c in text) + '"'


def _comment(text: str) -> str:
    return "# " + "".join(letter if letter.isprintable() else " " for letter in text)
