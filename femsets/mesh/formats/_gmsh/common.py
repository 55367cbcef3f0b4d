"""The request that a worker gets, and the steps that every kind of geometry shares."""

import json
from dataclasses import dataclass, field
from math import inf
from pathlib import Path
from typing import Any

CELLS_PER_CIRCLE = 12
"""Twelve second-order edges follow a circle to 0.02% of its radius."""
POOR_JACOBIAN = 0.1
DEFAULT_CELLS = 2000
"""What the default size aims at, before curvature adds more."""
MEASURE_ERROR = 0.005
UNIT_CELL = {1: 1.0, 2: 0.433, 3: 0.22}
"""The measure of Gmsh's average cell at size 1."""
LARGER = "Use a larger size: it is in the file's own unit, before any scale."
Entity = tuple[int, int]
"""A dimension and a tag."""


@dataclass(frozen=True)
class Request:
    folder: str
    source: str
    size: float | None
    max_cells: int
    millimetres: float = 1.0  # The file's unit. OpenCASCADE converts STEP and IGES to millimetres.
    marked: dict[str, list[str]] = field(default_factory=dict)  # By dimension, the names in marked-DIM.step.
    patience: float = inf  # Processor seconds after which a step counts as stuck.
    first: int = 0  # The attempt to begin with. Earlier workers got stuck or crashed in those before it.

    def save(self, name: str, content: object) -> None:
        """Write NAME.json whole or not at all, for the worker may be stopped at any moment."""
        (draft := Path(self.folder, f"{name}.draft")).write_text(json.dumps(content), encoding="utf-8")
        draft.replace(draft.with_suffix(".json"))

    def load(self, name: str) -> Any:
        return load(Path(self.folder), name)


class Refusal(Exception):
    """Its message is for the user as it stands."""


def load(folder: Path, name: str) -> Any:
    """What a worker saved as NAME.json, or an empty dictionary."""
    path = folder / f"{name}.json"
    return json.loads(path.read_bytes()) if path.exists() else {}


def listed(items: list[Any], most: int = 12) -> str:
    return ", ".join(map(str, items[:most])) + (f" and {len(items) - most} more" if items[most:] else "")


def errors(gmsh: Any) -> list[str]:
    """Those in Gmsh's log. The first has the cause, and later ones follow from it."""
    return [line.removeprefix("Error: ").strip() for line in gmsh.logger.get() if line.startswith("Error")]


def default_size(dim: int, measure: float, area: float) -> float:
    """In a thin solid it is the `area` of the faces that decides the count."""
    size = (measure / DEFAULT_CELLS / UNIT_CELL[dim]) ** (1 / dim)
    return float(max(size, (area / DEFAULT_CELLS / UNIT_CELL[2]) ** 0.5))


def dimension(gmsh: Any) -> int:
    if (dim := int(gmsh.model.getDimension())) < 1:
        raise Refusal("it defines no curve, surface or volume. Add the geometry to mesh.")
    return dim


def measure_of(gmsh: Any) -> float:
    mesh, total = gmsh.model.mesh, 0.0
    for kind in mesh.getElementTypes(gmsh.model.getDimension()):
        points, weights = mesh.getIntegrationPoints(kind, "Gauss3")
        total += abs(mesh.getJacobians(kind, points)[1].reshape(-1, len(weights)) @ weights).sum()
    return float(total)


def generate(gmsh: Any, dim: int) -> None:
    """Mesh every shape, or raise ValueError. Gmsh must run on after an error, or it does not tell where that was."""
    usual = gmsh.option.getNumber("General.AbortOnError")
    gmsh.option.setNumber("General.AbortOnError", 0)
    gmsh.model.mesh.generate(dim)
    gmsh.option.setNumber("General.AbortOnError", usual)
    if errors(gmsh) or any(not len(gmsh.model.mesh.getElementTypes(*shape)) for shape in gmsh.model.getEntities(dim)):
        raise ValueError("a part of it is left without cells")


def raise_order(gmsh: Any) -> None:
    if not len(gmsh.model.mesh.getElementTypes(gmsh.model.getDimension())):
        raise ValueError("no cells were made")
    gmsh.model.mesh.setOrder(2)


def worst_jacobian(gmsh: Any) -> float:
    """The least scaled Jacobian: 1 in a straight cell, and negative in a tangled one."""
    dim, mesh = gmsh.model.getDimension(), gmsh.model.mesh
    return min(mesh.getElementQualities(tags, "minSJ").min() for tags in mesh.getElements(dim)[1]) if dim > 1 else 1


def untangle(gmsh: Any) -> None:
    """Move the nodes of badly curved cells."""
    for method in "HighOrder", "HighOrderElastic", "HighOrder":
        if worst_jacobian(gmsh) > POOR_JACOBIAN:
            return
        gmsh.model.mesh.optimize(method)


def require(cells: float, limit: int) -> None:
    if cells > limit:
        count = f"about {cells:.2g}" if cells < inf else "countless"
        raise Refusal(f"its mesh would have {count} cells, and the limit is {limit:,}. {LARGER}")


def write(gmsh: Any, output: str) -> None:
    # Gmsh saves only what is in physical groups, which is no cell at all when only boundaries are named.
    if not gmsh.model.getPhysicalGroups(gmsh.model.getDimension()):
        gmsh.option.setNumber("Mesh.SaveAll", 1)
    gmsh.option.setNumber("Mesh.Format", 1)
    gmsh.option.setNumber("Mesh.MshFileVersion", 4.1)
    gmsh.option.setNumber("Mesh.Binary", 1)
    gmsh.write(output)
