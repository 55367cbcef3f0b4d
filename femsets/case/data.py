"""The `[data.NAME]` tables and `exact.file`: values of fields at scattered points, from CSV files."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from sympy import Expr

from femsets.case.groups import span_of
from femsets.case.parameters import require_fixed
from femsets.case.schema import CaseFile
from femsets.case.table import Table, UnitOf, read_curve, read_table
from femsets.case.text import find_file
from femsets.errors import InputError, suggest
from femsets.mesh import Mesh, format_point
from femsets.physics import AXES, Measurements, Physics, evaluate, parse, respelt, spelt, symbol

Files = Path | Mapping[str, Table]
"""The folder that a case's file names start from, or their contents by table: "data.NAME", "table.NAME", "exact"."""

EXACT = "exact"


def named_files(tables: CaseFile, physics: Physics) -> dict[str, str]:
    """The file that each table names. In [exact], `file` may also be a field of a custom equation."""
    names = {f"data.{name}": table.file for name, table in tables.data.items()}
    names |= {f"table.{name}": table.file for name, table in tables.table.items() if table.file is not None}
    written = respelt(tables.exact, ["file", *physics.fields], EXACT).get("file")
    is_field = spelt("file", physics.fields) in physics.fields and not str(written).lower().endswith(".csv")
    if written is None or is_field:
        return names
    if not isinstance(written, str):
        raise InputError(f'exact.file: found {written!r}. Name a CSV file, such as "truth.csv".')
    return names | {EXACT: written}


def read_files(
    names: Mapping[str, str], files: Files, physics: Physics, dim: int, timed: bool, unit_of: UnitOf | None
) -> dict[str, Table]:
    """The contents of `named_files`."""
    if not isinstance(files, Path):
        return {key: files[key] for key in names}
    required, contents = [*AXES[:dim], *"t" * timed], {}
    spare = [name for name in (*AXES, "t") if name not in required]
    for key, name in names.items():
        try:
            if key.startswith("table."):
                contents[key] = read_curve(find_file(files, name), si=bool(unit_of))
            else:
                path = find_file(files, name)
                contents[key] = read_table(path, required, spare, measured=physics.fields, unit_of=unit_of)
        except InputError as error:
            raise InputError(f"{key}.file: {error}") from None
    return contents


def scattered(key: str, file: str, table: Table, physics: Physics, mesh: Mesh, end: float | None) -> Measurements:
    """A file's values at their sites, with no noise. Rows and columns that hold no value are left out."""
    columns, source = table.columns, f"{key}.file: {file}"
    values = {name: columns[name] for name in physics.fields if name in columns and np.isfinite(columns[name]).any()}
    if not values:
        raise InputError(f"{source} holds no value of any field. Fill a column named {' or '.join(physics.fields)}.")
    if end is None and "t" in columns:
        raise InputError(f"{source} has a column t, but the case is steady. Add [time], or remove the column.")
    for axis in AXES[mesh.dim :]:
        for line in table.lines[np.flatnonzero(columns.get(axis, 0))]:
            raise InputError(f"{source}: line {line}: {axis} is not 0, but the mesh is {mesh.dim}D. Remove {axis}.")
    rows = _filled(values)
    lines, points = table.lines[rows], np.column_stack([columns[axis][rows] for axis in AXES[: mesh.dim]])
    sites = mesh.locate(points)
    if len(outside := np.flatnonzero(sites.cells < 0)):
        raise InputError(
            f"{source}: line {lines[outside[0]]}: {format_point(points[outside[0]])} is outside the mesh "
            f"({len(outside)} of {len(points)} points are). {span_of(mesh)} Give coordinates in those units."
        )
    times = None
    if end is not None:
        # A time that was rounded on its way here counts as inside.
        for row in np.flatnonzero(np.abs(columns["t"][rows] - end / 2) > end / 2 + 1e-6 * end):
            raise InputError(
                f"{source}: line {lines[row]}: t = {columns['t'][rows][row]:g} is outside the time from 0 to {end:g}. "
                "Remove the row, or change time.end."
            )
        times = np.clip(columns["t"][rows], 0, end)
    return Measurements(key.removeprefix("data."), sites, times, {k: v[rows] for k, v in values.items()}, {})


def with_noise(
    data: Measurements, written: object, table: Table, physics: Physics, names: Mapping[str, Expr]
) -> Measurements:
    """The measurements with the standard deviations that `noise` states, for all fields or by field or group."""
    key = f"data.{data.name}.noise"
    if written is None:
        raise InputError(f"{key}: missing. Give the measurements' standard deviation, in their own units.")
    texts: dict[str, tuple[str, object]] = dict.fromkeys(data.values, (key, written))
    if isinstance(written, Mapping):
        groups = {**physics.groups, **{name: (name,) for name in physics.fields}}
        known, texts = [name for name, members in groups.items() if data.values.keys() & members], {}
        for name, text in respelt(written, known, key).items():
            if name not in known:
                raise InputError(f"{key}.{name}: the file has no values of that name. {suggest(name, known)}")
            for field in texts.keys() & groups[name]:
                raise InputError(f"{key}.{name}: {texts[field][0]} covers '{field}' too. Keep one of them.")
            texts |= dict.fromkeys(groups[name], (f"{key}.{name}", text))
    lines = table.lines[_filled({name: table.columns[name] for name in data.values})]
    state = {**dict(zip(AXES, data.sites.points.T, strict=False)), "t": data.times, **data.values}
    noise = {}
    for field, values in data.values.items():
        if field not in texts:
            raise InputError(f"{key}.{field}: missing. Give every measured field a standard deviation.")
        place, text = texts[field]
        try:
            expression = parse(text, {"value": symbol(field), **names, **{name: symbol(name) for name in data.values}})
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        found = evaluate([require_fixed(place, expression, state)], state)[0]
        for row in np.flatnonzero(np.isfinite(values) & ~(np.isfinite(found) & (found > 0))):
            where = "" if expression.is_Number else f" for the {field} on line {lines[row]}"
            raise InputError(
                f"{place}: must be positive, but is {found[row]:g}{where}. For exact values, give a small one."
            )
        noise[field] = np.where(np.isfinite(values), found, np.nan)
    return replace(data, noise=noise)


def _filled(values: Mapping[str, np.ndarray]) -> np.ndarray:
    """The rows that hold at least one value."""
    return np.flatnonzero(np.isfinite(list(values.values())).any(axis=0))
