"""From a case file, or from its tables and a mesh, to a Case."""

import warnings
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from sympy import Expr

from femsets.case.assembly import build_problem
from femsets.case.boundaries import named_boundary
from femsets.case.case import Case, Integral, Probe
from femsets.case.consistency import require_consistent
from femsets.case.contacts import opened_at_contacts
from femsets.case.data import EXACT, Files, named_files, read_files, scattered, with_noise
from femsets.case.dimensions import Dimensions
from femsets.case.document import Overrides, from_mapping, override, read_document, without_objects
from femsets.case.groups import span_of, with_groups
from femsets.case.output import chosen_units
from femsets.case.parameters import Parameters, resolve_parameters
from femsets.case.points import located
from femsets.case.quantities import Converter
from femsets.case.schema import CaseFile, IntegralTable, MeshTable, ProbeTable, in_schema_case, validate
from femsets.case.text import find_file
from femsets.case.time import final_time, instant
from femsets.errors import FemsetsWarning, InputError, suggest
from femsets.mesh import SUFFIXES, Mesh, box, read_mesh
from femsets.physics import AXES, Entries, Measurements, Physics, Problem, physics_of, require_resolved, spelt, symbol
from femsets.physics.revolution import require_section


def load_case(
    path: str | PathLike[str] | Mapping[str, Any], overrides: Overrides = (), *, trust_geo: bool = False
) -> Case:
    """Reads and checks a case file and its mesh. Raises InputError, naming the file and the key, if either is wrong.

    `path` may be a dict of the file's tables instead. Its `mesh`, or the `file` in that, may then be a mesh object.
    `overrides` sets dotted keys, as {"training.seconds": 30} or as ["training.seconds=30"].
    `trust_geo` lets a .geo file run commands and write files.
    """
    if isinstance(path, Mapping):
        return _loaded(from_mapping(path), "case", overrides, Path(), trust_geo)
    if not isinstance(path, str | PathLike):
        raise InputError(f"A case is the path of a file or a dict of its tables, not a {type(path).__name__}.")
    path = Path(path)
    try:
        return _loaded(_document(path), path.stem, overrides, path.parent, trust_geo)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _loaded(given: dict[str, Any], title: str, overrides: Overrides, folder: Path, trust_geo: bool) -> Case:
    document = in_schema_case(override({"title": title} | in_schema_case(given), overrides))
    document, held = without_objects(document)
    with warnings.catch_warnings():
        if (table := validate(document).mesh).axisymmetric:  # A reader asks for the key that the case has.
            warnings.filterwarnings("ignore", ".* elements are axisymmetric", FemsetsWarning)
        mesh = _mesh(table, held, folder, trust_geo)
    case = build_case(document, mesh, folder)
    require_resolved(case.problem)
    return case


def build_case(document: Mapping[str, Any], mesh: Mesh, files: Files = Path()) -> Case:
    """The case that a file's tables state, on a mesh that is already read and scaled."""
    tables = validate(document)
    physics = physics_of(tables.physics.kind, mesh.dim, tables.equation)
    with np.errstate(all="ignore"):
        if not (mesh.measures.min() > 1e-90 and mesh.measure < 1e90):
            raise InputError(
                f"mesh: its cells are too small or too large to compute with. Change scale. {span_of(mesh)}"
            )
    if tables.mesh.axisymmetric:
        require_section(mesh)
    dimensions = Dimensions(tables.physics.kind, mesh.dim, tables.mesh.axisymmetric) if tables.mesh.unit else None
    named, is_new = named_files(tables, physics), isinstance(files, Path)
    files = read_files(named, files, physics, mesh.dim, tables.time is not None, dimensions.of if dimensions else None)
    converter = Converter(physics, dimensions, files)
    tables = validate(converter.document(document))
    parameters = resolve_parameters(tables, physics, files)
    # A case that is built again, from a saved run or at inferred values, has passed these checks.
    if dimensions and is_new:
        require_consistent(tables, converter.slots, files)
    names = {axis: symbol(axis) for axis in AXES[: mesh.dim]} | parameters.expressions
    mesh = opened_at_contacts(with_groups(mesh, tables, names), tables)
    if end := final_time(tables, parameters):
        names["t"] = symbol("t")
    measured = {key: name for key, name in named.items() if not key.startswith("table.")}
    values = {key: scattered(key, name, files[key], physics, mesh, end) for key, name in measured.items()}
    data = tuple(
        with_noise(values[f"data.{name}"], table.noise, files[f"data.{name}"], physics, names)
        for name, table in tables.data.items()
    )
    scope = Entries(EXACT, tables.exact, names, mesh.centroids, end=end, parameters=parameters.nominal)
    for name in tables.integral.keys() & tables.probe.keys():
        raise InputError(f"integral.{name}: a probe has that name too, and they are listed together. Rename one.")
    problem = build_problem(tables, physics, mesh, names, end, parameters, data)
    return Case(
        title=tables.title,
        physics=physics,
        problem=problem,
        probes={
            name: _probe(f"probe.{name}", probe, physics, mesh, parameters, end) for name, probe in tables.probe.items()
        },
        integrals={
            name: _integral(f"integral.{name}", table, physics, mesh, parameters, end)
            for name, table in tables.integral.items()
        },
        exact=_exact(scope, physics, problem, values.get(EXACT)),
        network=tables.network,
        training=tables.training,
        tolerance=tables.validation.tolerance,
        derived_tolerance=tables.validation.derived_tolerance,
        document=dict(document),
        truth=values.get(EXACT),
        files=files,
        dimensions=dimensions,
        output_units=_output_units(tables),
    )


def _output_units(tables: CaseFile) -> tuple[str, ...]:
    if tables.output.units and tables.mesh.unit is None:
        raise InputError('output.units: the case has no units to convert from. Add mesh.unit, such as "mm".')
    try:
        chosen_units(tables.output.units)
    except InputError as error:
        raise InputError(f"output.units: {error}") from None
    return tuple(tables.output.units)


def _document(path: Path) -> dict[str, Any]:
    try:
        return read_document(path)
    except InputError:
        if path.name.lower().endswith(SUFFIXES) and path.is_file():
            raise InputError(
                "this is a mesh or a geometry, not a case file. "
                "To start a case for it: femsets init FILE --physics KIND --out case.toml"
            ) from None
        raise


def _exact(given: Entries, physics: Physics, problem: Problem, truth: Measurements | None) -> dict[str, Expr]:
    """The formulas of [exact], which gives each field in one way."""
    given = given.only([*physics.fields, *["file"] * ("file" not in map(str.casefold, physics.fields))])
    formulas = {name: given.scalar(name) for name in given.table if not (truth and name.casefold() == "file")}
    if truth:
        for name in problem.ranges:
            raise InputError(f"exact.file: its values belong to one value of '{name}', which has a range. Remove it.")
        for group, members in physics.groups.items():
            if formulas.keys() & members and truth.values.keys() & members:
                raise InputError(f"exact: both a formula and the file give '{group}'. Keep one of them.")
        for name in filter(truth.values.__contains__, problem.floating):
            known = np.isfinite(truth.values[name])
            if known.sum() == (1 if truth.times is None else len(np.unique(truth.times[known]))):
                raise InputError(
                    f"exact.file: '{name}' is fixed only up to a constant, so its mean is removed at each instant, "
                    "and no instant has two values of it. Give several points per instant."
                )
    return formulas


def _mesh(table: MeshTable, held: object, folder: Path, trust_geo: bool) -> Mesh:
    if (table.file is None) == (table.box is None):
        raise InputError('mesh: give either file = "part.msh", or box = [[0, 0], [1, 1]] with cells = [20, 20].')
    if table.file is not None and table.cells is not None:
        raise InputError("mesh.cells: applies only to a box. For a geometry file, set mesh.size.")
    if table.box is not None:
        if table.size is not None or table.cells is None:
            raise InputError("mesh.cells: a box takes its number of cells per axis, such as [20, 20], and no size.")
        if [len(corner) for corner in table.box] != [len(table.cells)] * 2:
            raise InputError("mesh.box: give two corners, each with as many coordinates as mesh.cells has entries.")
    try:
        if table.file is not None:
            source = find_file(folder, table.file) if held is None else held
            return read_mesh(source, size=table.size, scale=table.factor, trust_geo=trust_geo)
        return box((np.array(table.box) * table.factor).tolist(), table.cells or [])
    except InputError as error:
        raise InputError(f"mesh.{'box' if table.file is None else 'file'}: {error}") from None


def _integral(
    key: str, table: IntegralTable, physics: Physics, mesh: Mesh, parameters: Parameters, end: float | None
) -> Integral:
    facets, known = named_boundary(mesh, f"{key}.boundary", table.boundary), (*physics.outflows, *physics.fields)
    if (of := spelt(table.of, known)) not in known:
        raise InputError(f"{key}.of: there is no quantity '{of}'. {suggest(of, known)}")
    if of in physics.outflows and (mesh.facet_cells[facets, 1] >= 0).any():
        raise InputError(
            f"{key}.boundary: '{table.boundary}' lies inside the mesh, where '{of}' has no outward direction. "
            "Name a boundary on the outside, or integrate one component of a field."
        )
    expected = None if table.expected is None else parameters.varying(f"{key}.expected", table.expected)
    time = instant(f"{key}.time", table.time, end, parameters)
    return Integral(facets, of, parameters.varying(f"{key}.factor", table.factor), expected, time)


def _probe(
    key: str, table: ProbeTable, physics: Physics, mesh: Mesh, parameters: Parameters, end: float | None
) -> Probe:
    at = located(f"{key}.at", table.at, mesh, parameters)
    field = physics.unknowns[0] if table.field is None else spelt(table.field, physics.fields)
    if field not in physics.fields:
        raise InputError(f"{key}.field: there is no field '{field}'. {suggest(field, physics.fields)}")
    expected = None if table.expected is None else parameters.varying(f"{key}.expected", table.expected)
    return Probe(at, field, expected, instant(f"{key}.time", table.time, end, parameters))
