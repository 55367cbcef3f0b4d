"""A commented case file to start from, with a mesh's own groups."""

import json
import re
import tomllib
import warnings
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from femsets.case.groups import span_of
from femsets.case.loading import build_case
from femsets.case.units import metres_in
from femsets.errors import FemsetsWarning, InputError
from femsets.mesh import Mesh
from femsets.mesh.analysis.deck import AXISYMMETRIC, PLANE_STRAIN
from femsets.physics import physics_of

_IN_UNITS = {
    "conductivity": '"50 W/(m K)"',
    "source": '"0 W/m^3"',
    "temperature": '"20 degC"',
    "power": '"15 W{per}"',
    "heat_flux": '"1000 W/m^2"',
    "convection": '{{ coefficient = "10 W/(m^2 K)", ambient = "20 degC" }}',
    "radiation": '{{ emissivity = 0.8, ambient = "20 degC" }}',
    "young": '"210 GPa"',
    "force": '["1 kN{per}"{zeros}]',
    "traction": '["1 MPa"{zeros}]',
    "pressure": '"1 MPa"',
    "thermal_expansion": '"12e-6 1/K"',
    "reference_temperature": '"20 degC"',
    "viscosity": '"1 Pa s"',
    "density": '"1000 kg/m^3"',
}
"""What replaces a physics' sample values where the file has a unit. A total is per unit depth in 2D."""
_SHOWN = {"von_mises": ("MPa", "psi"), "temperature": ("degC", "degF")}
"""By field, the unit of [output] for a metric part and for one in inches or feet."""


def starter_case(mesh: Mesh, file: str, kind: str, size: float | None = None) -> str:
    """A case for the mesh at the path `file`. If it is not valid as it stands, its first line says what to add.

    The mesh is in the file's own unit. If the file declares one, the case has units.
    """
    physics = physics_of(kind, mesh.dim, {"u": {}} if kind.lower() == "custom" else {})
    unit, coefficients, conditions = mesh.file_unit, physics.sample_coefficients, physics.sample_conditions
    is_turned = AXISYMMETRIC in mesh.notes and kind.lower() != "flow"
    if is_turned or PLANE_STRAIN in mesh.notes:
        plane = () if is_turned else ('plane = "strain"  # as the file\'s elements are',)
        coefficients = tuple(new for old in coefficients for new in (plane if old.startswith("plane =") else (old,)))
    metres = metres_in(unit) if unit else 1.0
    if unit and kind.lower() not in ("poisson", "custom"):
        coefficients, conditions = (_with_units(samples, mesh.dim) for samples in (coefficients, conditions))
        coefficients += ('density = "7850 kg/m^3"  # for the mass',) * bool(physics.fields & _SHOWN.keys())
    shown = [unit, *(names[unit in ("in", "ft")] for name, names in _SHOWN.items() if name in physics.fields)]
    notes = [note for note in mesh.notes if not (unit and "mesh.unit" in note) and note != PLANE_STRAIN]
    notes = [note for note in notes if not (is_turned and note == AXISYMMETRIC)]
    anchor = conditions[0]
    lines = [
        "# The values here are placeholders. Put in your own, then run 'femsets check' on this file.",
        "",
        "[mesh]",
        f"file = {quoted(file)}  # relative to this file",
        *([f"size = {size!r}"] if size else []),
        *["axisymmetric = true  # as the file's elements are: x is the radius"] * is_turned,
        f'unit = "{unit}"  # as the file declares' if unit else '# unit = "mm"  # lets values have units: "210 GPa"',
        *(comment(note) for note in (span_of(mesh).replace(", after scaling", f" {unit}" if unit else ""), *notes)),
        *(["", "[output]  # the units that results are shown in", f"units = {json.dumps(shown)}"] if unit else []),
        "",
        "[physics]",
        f"kind = {quoted(kind.lower())}",
        *coefficients,
        "",
        f"# A boundary with no condition is: {physics.natural or 'a mistake'}. These are the conditions:",
        *(f"#   {line}" for sample in conditions for line in sample.splitlines()),
        "# To see which group is where: femsets mesh FILE --plot groups.png",
    ]
    outer = [name for name, facets in mesh.boundaries.items() if (mesh.facet_cells[facets, 1] < 0).any()]
    if physics.natural is None:
        anchored = outer
        bare = len(np.setdiff1d(mesh.exterior, np.concatenate([mesh.exterior[:0], *mesh.boundaries.values()])))
    else:
        anchored, bare = outer[:1], not outer
    for name in mesh.boundaries:
        lines += ["", header("boundary", name, mesh.boundary_aliases), *[anchor] * (name in anchored)]
    if bare:
        name, reach = ("low_x", _first_facets(mesh, metres)) if physics.natural else ("everywhere", "x")
        lines += ["", "# `where` makes a group of the outer facets at whose vertices it holds."]
        lines += [f"[boundary.{name}]", f'where = "x <= {reach}"', anchor]
    if mesh.regions and physics.coefficients:
        lines += ["", "# A region may have its own value for any coefficient of [physics]."]
        lines += [f"# {header('region', name, mesh.region_aliases)}" for name in mesh.regions]
    centre = mesh.centroids[mesh.measures.argmax()]
    inside = ", ".join(f'"{part:.6g} {unit}"' if unit else f"{part:.6g}" for part in centre)
    if metres != 1:
        midpoints = None if mesh.midpoints is None else mesh.midpoints * metres
        mesh = replace(mesh, points=mesh.points * metres, midpoints=midpoints)
    lines += ["", "# [probe.A]", f"# at = [{inside}]", "", "# [training]", "# seconds = 60", ""]
    return checked(lines, mesh)


def checked(lines: list[str], mesh: Mesh) -> str:
    """The text of a case. If it is not valid, a warning and its first line say why."""
    try:
        build_case(tomllib.loads("\n".join(lines)), mesh)
    except InputError as error:
        warnings.warn(f"The case needs more before it can be solved. {error}", FemsetsWarning, stacklevel=2)
        lines = [comment(f"To fill in: {error}"), *lines]
    return "\n".join(lines)


def _with_units(samples: tuple[str, ...], dim: int) -> tuple[str, ...]:
    def line(found: re.Match[str]) -> str:
        if (key := found[1]) not in _IN_UNITS:
            return found[0]
        value = _IN_UNITS[key].format(per=("/m^2", "/m", "")[dim - 1], zeros=", 0" * (dim - 1))
        # Radiation's comment asks for kelvin, which the units see to.
        return f"{key} = {value}{found[2] * (key != 'radiation')}"

    return tuple(re.sub(r"(?m)^(\w+) = .*?(  #.*|)$", line, sample) for sample in samples)


def _first_facets(mesh: Mesh, metres: float) -> str:
    """A short number just above the least x up to which some exterior facet lies whole."""
    x = mesh.points[:, 0] * metres
    reach, margin = x[mesh.facets[mesh.exterior]].max(axis=1).min(), 1e-4 * np.ptp(x)
    return next(
        text for digits in range(1, 18) if 0 <= float(text := f"{reach + margin / 2:.{digits}g}") - reach <= margin
    )


def header(kind: str, name: str, aliases: Mapping[str, str]) -> str:
    numbers = ", ".join(number for number, named in aliases.items() if named == name)
    key = name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else quoted(name)
    return f"[{kind}.{key}]" + (f"  {comment(f'number {numbers}')}" if numbers else "")


def quoted(text: str) -> str:
    """A TOML string."""
    return '"' + "".join(c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08x}" for c in text) + '"'


def comment(text: str) -> str:
    return "# " + "".join(letter if letter.isprintable() else " " for letter in text)
