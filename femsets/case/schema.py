"""The tables of a case file and their keys. The keys that belong to a physics are checked by that physics."""

from collections.abc import Mapping
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, PositiveInt, StrictBool, ValidationError

from femsets.case.settings import (
    DEFAULT_DERIVED_TOLERANCE,
    DEFAULT_TOLERANCE,
    NetworkSettings,
    StrictTable,
    TrainingSettings,
)
from femsets.case.units import metres_in, split
from femsets.errors import InputError, suggest
from femsets.physics import respelt, spelt


class MeshTable(StrictTable):
    file: str | None = None
    size: PositiveFloat | None = None
    scale: PositiveFloat = 1.0
    unit: str | None = None
    axisymmetric: StrictBool = False
    box: list[list[float]] | None = None
    cells: list[PositiveInt] | None = None

    @property
    def factor(self) -> float:
        """What the file's coordinates are multiplied by."""
        return self.scale if self.unit is None else metres_in(self.unit)


class PhysicsTable(StrictTable):
    model_config = ConfigDict(extra="allow")
    kind: str


class GroupTable(StrictTable):
    model_config = ConfigDict(extra="allow")
    where: Any = None


class PointTable(StrictTable):
    model_config = ConfigDict(extra="allow")
    at: list[Any]
    radius: Any = None


class ProbeTable(StrictTable):
    at: list[Any]
    time: Any = None
    field: str | None = None
    expected: Any = None


class IntegralTable(StrictTable):
    boundary: Any
    of: str
    time: Any = None
    factor: Any = 1
    expected: Any = None


class DataTable(StrictTable):
    file: str
    noise: Any = None


class FunctionTable(StrictTable):
    at: list[Any] | None = None
    values: list[Any] | None = None
    file: str | None = None


class TimeTable(StrictTable):
    end: Any


class ValidationTable(StrictTable):
    tolerance: PositiveFloat = DEFAULT_TOLERANCE
    derived_tolerance: PositiveFloat = DEFAULT_DERIVED_TOLERANCE


class OutputTable(StrictTable):
    units: list[str] = Field(default_factory=list)


class CaseFile(StrictTable):
    title: str = "Untitled"
    mesh: MeshTable = MeshTable()
    parameters: dict[str, Any] = Field(default_factory=dict)
    table: dict[str, FunctionTable] = Field(default_factory=dict)
    physics: PhysicsTable
    equation: dict[str, dict[str, Any]] = Field(default_factory=dict)
    region: dict[str, GroupTable] = Field(default_factory=dict)
    boundary: dict[str, GroupTable] = Field(default_factory=dict)
    time: TimeTable | None = None
    initial: dict[str, Any] = Field(default_factory=dict)
    exact: dict[str, Any] = Field(default_factory=dict)
    data: dict[str, DataTable] = Field(default_factory=dict)
    point: dict[str, PointTable] = Field(default_factory=dict)
    probe: dict[str, ProbeTable] = Field(default_factory=dict)
    integral: dict[str, IntegralTable] = Field(default_factory=dict)
    network: NetworkSettings = NetworkSettings.model_validate({})
    training: TrainingSettings = TrainingSettings.model_validate({})
    validation: ValidationTable = ValidationTable()
    output: OutputTable = OutputTable()


def in_schema_case(value: Any, kind: Any = CaseFile, path: str = "") -> Any:
    """A document with its fixed keys and choices in the schema's letter case. Names that the user chose are kept."""
    kind = TimeTable if kind == TimeTable | None else kind
    if isinstance(value, str) and get_origin(kind) is Literal:
        return spelt(value, get_args(kind))
    if isinstance(value, dict) and get_origin(kind) is dict:
        return {name: in_schema_case(item, get_args(kind)[1], f"{path}.{name}") for name, item in value.items()}
    if isinstance(value, dict) and isinstance(kind, type) and issubclass(kind, BaseModel):
        kinds = {key: field.annotation for key, field in kind.model_fields.items()}
        table = respelt(value, [*kinds, "periodic"] if kind is GroupTable else kinds, path)
        return {key: in_schema_case(item, kinds.get(key), f"{path}.{key}") for key, item in table.items()}
    return value


def validate(document: Mapping[str, Any]) -> CaseFile:
    """The document as typed tables. Strict, so that `true` is never read as 1."""
    document = _in_mesh_unit(document)
    try:
        return CaseFile.model_validate(document, strict=True)
    except ValidationError as error:
        # A misspelt key also makes the right one missing, and the misspelling is the better news.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    *parents, last = location = fault["loc"]
    key = ".".join(part for part in location if isinstance(part, str))
    if last == "trust_geo":
        raise InputError(f"{key}: a case cannot vouch for its own script. Remove the key, and pass --trust-geo.")
    if fault["type"] == "extra_forbidden":
        raise InputError(f"{key}: unknown key. {suggest(str(last), _keys_of(parents))}")
    if fault["type"] == "missing":
        fix = f"Add it to [{'.'.join(map(str, parents))}]" if parents else f"Add a [{key}] table"
        raise InputError(f"{key}: missing. {fix}.")
    if fault["type"] in ("model_type", "dict_type"):
        form = f"{parents[0]}.NAME" if parents else key
        form += ".NAME" * (key in ("equation", "region", "boundary", "data", "point", "probe", "integral", "table"))
        raise InputError(f"{key}: expected a table, but found {fault['input']!r}. Put its keys under [{form}].")
    raise InputError(f"{key}: {fault['msg'].removeprefix('Input ')}, but is {fault['input']!r}.")


def _in_mesh_unit(document: Mapping[str, Any]) -> Mapping[str, Any]:
    """The document with the lengths of [mesh] as numbers in the mesh's own unit."""
    if not isinstance(mesh := document.get("mesh"), dict):
        return document

    def metres(key: str, unit: str) -> float:
        try:
            return metres_in(unit)
        except InputError as error:
            raise InputError(f"mesh.{key}: {error}") from None

    own = metres("unit", mesh["unit"]) if isinstance(mesh.get("unit"), str) else None
    if own and "scale" in mesh:
        raise InputError("mesh.scale: mesh.unit already scales the mesh to metres. Remove one of them.")

    def number(key: str, value: Any) -> Any:
        if isinstance(value, list):
            return [number(key, item) for item in value]
        if not (isinstance(value, str) and (parts := split(value))):
            return value
        if own is None:
            raise InputError(f'mesh.{key}: {value!r} has a unit, and the mesh has none. Add mesh.unit, such as "mm".')
        return float(f"{parts[0] * metres(key, parts[1]) / own:.15g}")

    return {**document, "mesh": mesh | {key: number(key, mesh[key]) for key in ("size", "box") if key in mesh}}


def _keys_of(location: list[str | int]) -> list[str]:
    table: Any = CaseFile
    for part in location:
        named = get_args(table)
        table = named[1] if named else table.model_fields[part].annotation
    return list((get_args(table) or [table])[0].model_fields)
