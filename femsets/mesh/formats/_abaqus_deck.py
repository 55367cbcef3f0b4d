"""The syntax of an Abaqus input file: keywords with their data, element types, and placements."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from femsets.errors import InputError
from femsets.mesh.analysis.deck import Source
from femsets.mesh.formats._text import Rows, beside, decoded, with_includes

COMMENT = re.compile(r"^[ \t]*\*\*.*\n?", re.MULTILINE)
INCLUDE = re.compile(r'^[ \t]*\*include\s*,\s*input[ \t]*=[ \t]*(?:"([^"\n]+)"|([^,\n]+)).*', re.MULTILINE | re.I)
# After a closing comma, the next line continues the keyword if it gives a parameter.
_KEYWORD = re.compile(r"^[ \t]*\*((?:.*,[ \t]*\n(?=[^*\n]*=|[ \t]*(?:generate|internal|unsorted)\b))*.*)", re.M | re.I)
_FIELD = re.compile(r'(?:"[^"]*"|[^,"])+')

_SOLIDS = {4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid", 6: "wedge", 15: "wedge", 18: "wedge"}
_SOLIDS |= dict.fromkeys((8, 20, 27), "hexahedron")
_PLANES = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
_LINES = {2: "line", 3: "line"}
_FAMILIES = (
    (r"(?:C|DC|DCC|AC|EC|EMC|FC|Q|QEC|COH|GK)3D(\d+)|SC(\d)|CSS(\d)", _SOLIDS),
    (r"(?:CPEG?|CPS|CG?AX|DCC?AX|ACAX|COHAX|(?:DC|DCC|AC|EMC|COH|C)2D)(\d)", _PLANES),
    (r"(?:S|DS|STRI|M3D|R3D|SFM3D)(\d)", _PLANES),
    (r"(?:T[23]D|DCC?1D|AC1D|R2D|RB[23]D|RAX|DSAX)(\d)", _LINES),
)
_BEAMS = re.compile(r"(?:B|PIPE)[23]([123])|[SM]G?AX([12])")
_DISCRETE = re.compile(r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN[23]D|DCOUP|D?GAP|JOINT|CIN|ACIN|DCIN")


@dataclass(frozen=True)
class Keyword:
    """The name and the parameters' names are in upper case and without blanks. `nth` counts those before it."""

    name: str
    parameters: dict[str, str]
    data: str
    nth: int = 0

    @property
    def source(self) -> Source:
        return Source(f"*{self.name}", self.nth)

    def lines(self) -> list[list[str]]:
        """The fields of each data line."""
        return [found for line in self.data.splitlines() if (found := fields(line))]

    def rows(self) -> Rows:
        """The numbers of each data line. A blank field is zero."""
        return Rows.of(re.sub(r",[ \t]*(?=,)", ",0", self.data))


def fields(line: str) -> list[str]:
    return [found for field in _FIELD.findall(line) if (found := field.strip().replace('"', ""))]


def deck_text(path: Path) -> str:
    return with_includes(path, COMMENT, INCLUDE)


def keywords(text: str, folder: Path) -> Iterator[Keyword]:
    parts, seen = _KEYWORD.split(text), Counter[str]()
    for line, data in zip(parts[1::2], parts[2::2], strict=True):
        name, *rest = fields(line) or [""]
        pairs = [field.partition("=") for field in rest]
        parameters = {"".join(key.upper().split()): value.strip() for key, _, value in pairs}
        name = "".join(name.upper().split())
        if "INPUT" in parameters and name in ("NODE", "ELEMENT"):
            data = COMMENT.sub("", decoded(beside(parameters["INPUT"], folder).read_bytes()))
        yield Keyword(name, parameters, data, seen[name])
        seen[name] += 1


def element_type(name: str) -> tuple[str, int] | None:
    """The shape and the node count; None for masses, springs and the like, which fill no finite space."""
    for pattern, shapes in _FAMILIES:
        if (match := re.match(pattern, name)) and (count := int(match[match.lastindex or 0])) in shapes:
            return shapes[count], count
    if match := _BEAMS.match(name):
        return "line", 3 if match[match.lastindex or 0] == "2" else 2
    if _DISCRETE.match(name):
        return None
    raise InputError(f"the element type '{name}' is unknown. Use solid or plane elements, such as C3D10 or CPS4.")


def placed(points: np.ndarray, instance: Keyword) -> np.ndarray:
    """A part's points after its instance's translation, and then its rotation about the line from a to b."""
    from scipy.spatial.transform import Rotation

    rows = instance.rows()
    for length, row in zip(rows.lengths, rows.columns(0, 7, fill=0), strict=True):
        if length <= 3:
            points = points + row[:3]
        elif row[6]:
            turn = Rotation.from_rotvec(_unit(row[3:6] - row[:3]) * row[6], degrees=True)
            points = (points - row[:3]) @ turn.as_matrix().T + row[:3]
    return points


def local_system(system: Keyword) -> tuple[np.ndarray, np.ndarray]:
    """The origin and the axes (as rows) that *SYSTEM gives by an origin, a point on x, and a point in the x-y plane."""
    rows = system.rows()
    given = rows.columns(0, 6, fill=0)
    if not len(rows) or rows.lengths[0] <= 3:
        return given[0, :3] if len(rows) else np.zeros(3), np.eye(3)
    origin, x = given[0, :3], given[0, 3:] - given[0, :3]
    if len(rows) == 1:
        x[2] = 0
    z = _unit(np.cross(x, given[1, :3] - origin)) if len(rows) > 1 else np.array([0.0, 0, 1])
    return origin, np.array([_unit(x), np.cross(z, _unit(x)), z])


def cartesian(points: np.ndarray, system: str) -> np.ndarray:
    """From (r, θ, z) for C, or from (r, θ, elevation) for S; angles are in degrees."""
    if system not in ("C", "S"):
        return points
    radius, theta, last = points[:, 0], np.radians(points[:, 1]), points[:, 2]
    if system == "S":
        radius, last = radius * np.cos(np.radians(last)), radius * np.sin(np.radians(last))
    return np.column_stack([radius * np.cos(theta), radius * np.sin(theta), last])


def _unit(vector: np.ndarray) -> np.ndarray:
    if not 0 < (length := np.linalg.norm(vector)) < np.inf:
        raise InputError("an axis of an instance or of a *SYSTEM has no direction. Give two different points.")
    return vector / length
