"""The script that runs Gmsh. Its argument is a JSON file with a `Request`. It writes mesh.msh and answer.json."""

import json
import os
import shutil
import sys
from contextlib import suppress
from dataclasses import dataclass, field
from math import ceil, dist, inf, prod
from pathlib import Path
from threading import Thread
from typing import Any

CELLS_PER_CIRCLE = 12
"""Twelve second-order edges follow a circle to 0.02% of its radius."""
POOR_JACOBIAN = 0.1
ROUGH_SIZES = 1e-3
"""A precision for integrating the size along a curve."""
CAD_CELLS = 2000
"""What the default size of a CAD file aims at, before curvature adds more."""
CAD_MEASURE_ERROR = 0.005
UNIT_CELL = {1: 1.0, 2: 0.433, 3: 0.22}
"""The measure of Gmsh's average cell at size 1."""
APT_PACKAGES = "libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libxrender1 libxfixes3 libfontconfig1 libgomp1"


@dataclass(frozen=True)
class Request:
    folder: str
    source: str
    size: float | None
    max_cells: int
    millimetres: float = 1.0  # The file's unit. OpenCASCADE converts STEP to millimetres.
    marked: dict[str, list[str]] = field(default_factory=dict)  # By dimension, the names in marked-DIM.step.


_LARGER = "Use a larger size: it is in the file's own unit, before any scale."


class Refusal(Exception):
    """Its message is for the user as it stands."""


def main(request: Request) -> dict[str, Any]:
    """Write the mesh. Returns `names` and `notes` for a CAD file, or `error`."""
    try:
        import gmsh
    except ImportError:
        return {"error": "meshing it needs Gmsh. Install it with: pip install gmsh"}
    except OSError as error:
        return {
            "error": f"Gmsh cannot load a system library ({error}). "
            f"On Debian or Ubuntu, install them with: sudo apt-get install {APT_PACKAGES}"
        }
    _end_with_parent(request.folder)
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", CELLS_PER_CIRCLE)
    gmsh.logger.start()
    try:
        answer = (_mesh_script if request.source.lower().endswith(".geo") else _mesh_cad)(gmsh, request)
        _write(gmsh, str(Path(request.folder, "mesh.msh")))
    except Refusal as refusal:
        return {"error": str(refusal)}
    except Exception as error:  # Gmsh raises nothing more specific.
        # The first error has the line number; later ones follow from it.
        errors = [line.removeprefix("Error: ") for line in gmsh.logger.get() if line.startswith("Error")]
        cause = errors[0] if errors else error
        return {"error": f"Gmsh cannot mesh it: {cause}. Correct the geometry, or try another size."}
    return answer


def _end_with_parent(folder: str) -> None:
    """Remove the temporary folder and stop once standard input closes, for then nobody waits for the mesh."""
    pipe = os.dup(0)
    # A script that asks for input must not wait on the pipe.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def watch() -> None:
        os.read(pipe, 1)
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(1)

    Thread(target=watch, daemon=True).start()


def _mesh_script(gmsh: Any, request: Request) -> dict[str, Any]:
    gmsh.open(request.source)
    dim = _dimension(gmsh)
    # One thread gives the same mesh every time.
    gmsh.option.setNumber("General.NumThreads", 1)
    # The built-in kernel's curvature is noisy but for lines and planes. Following it can take minutes.
    built_in = set(gmsh.model.getEntities()) - set(gmsh.model.occ.getEntities())
    kinds = {gmsh.model.getType(*entity) for entity in built_in if entity[0] in (1, 2)}
    if kinds - {"Line", "Plane"} and gmsh.option.getNumber("Mesh.MeshSizeFromCurvature") == CELLS_PER_CIRCLE:
        gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", 0)
        for name, least in ("Circle", CELLS_PER_CIRCLE), ("Curve", 5):
            option = f"Mesh.Minimum{name}Nodes"
            gmsh.option.setNumber(option, max(gmsh.option.getNumber(option), least))
    if request.size:
        _resize(gmsh, request.size, request.max_cells)
    if request.size or not len(gmsh.model.mesh.getElementTypes(dim)):
        _check_count(gmsh, request.max_cells)
        gmsh.model.mesh.generate(1)
        gmsh.model.mesh.generate(dim)
    _curve(gmsh)
    return {}


def _mesh_cad(gmsh: Any, request: Request) -> dict[str, Any]:
    model, put = gmsh.model, gmsh.option.setNumber
    names, notes = _join(gmsh, _import(gmsh, request))
    dim = model.getDimension()
    measure = sum(model.occ.getMass(*entity) for entity in model.getEntities(dim))
    size = (measure / CAD_CELLS / UNIT_CELL[dim]) ** (1 / dim)
    if dim == 3:  # In a thin part it is the faces that decide the count.
        area = sum(model.occ.getMass(*face) for face in model.getEntities(2))
        size = max(size, (area / CAD_CELLS / UNIT_CELL[2]) ** 0.5)
    size = request.size * request.millimetres if request.size else size
    _require(measure / UNIT_CELL[dim] * prod([1 / size] * dim), request.max_cells)
    put("Mesh.MeshSizeMax", size)
    put("Mesh.MeshSizeExtendFromBoundary", 0)
    put("Mesh.ScalingFactor", 1 / request.millimetres)
    # Small holes and fillets get more cells only if the mesh is tangled or misses the measure without them.
    *coarse, finest = (8, size / 3), (CELLS_PER_CIRCLE, size / 20), (2 * CELLS_PER_CIRCLE, 0)

    def attempt(per_circle: int, smallest: float) -> bool:
        model.mesh.clear()
        put("Mesh.MeshSizeFromCurvature", per_circle)
        put("Mesh.MeshSizeMin", smallest)
        model.mesh.generate(dim)
        if any(not len(model.mesh.getElementTypes(*entity)) for entity in model.getEntities(dim)):
            raise Refusal("Gmsh left a part of it without cells. Repair the geometry, or try another size.")
        untangled = _curve(gmsh)
        return untangled and abs(_measure(gmsh) / measure - 1) < CAD_MEASURE_ERROR

    for sizes in coarse:
        with suppress(Exception):
            if attempt(*sizes):
                break
    else:
        attempt(*finest)
    if abs(error := _measure(gmsh) / measure - 1) > CAD_MEASURE_ERROR:
        notes.append(
            f"The mesh's measure differs from the geometry's by {error:+.1%}. A smaller size follows it better."
        )
    if not request.size:
        notes.append(f"No size was given, so it is meshed with size = {size / request.millimetres:.3g}.")
    numbered: dict[int, dict[int, list[str]]] = {}
    for each in dim - 1, dim:
        for number, entity in enumerate(model.getEntities(each), 1):
            model.addPhysicalGroup(each, [entity[1]], number)
            numbered.setdefault(each, {})[number] = names.get(entity, [])
    return {"names": numbered, "notes": notes}


def _import(gmsh: Any, request: Request) -> dict[tuple[int, int], list[str]]:
    """Load the file's shapes of the highest dimension. Returns their names and those of their faces."""
    model = gmsh.model

    def load(path: str) -> list[tuple[int, int]]:
        gmsh.clear()
        model.occ.importShapes(path)
        model.occ.synchronize()
        return list(model.getEntities())

    marked = []
    for dim, listed in request.marked.items():
        entities = load(str(Path(request.folder, f"marked-{dim}.step")))
        colours = {entity: model.getColor(*entity) for entity in model.getEntities(int(dim))}
        codes = {entity: int.from_bytes(bytes(colour[:3])) for entity, colour in colours.items() if colour[3]}
        marked.append(
            (entities, {entity: listed[code - 1] for entity, code in codes.items() if 0 < code <= len(listed)})
        )
    entities = load(request.source)
    # Gmsh labels a solid with its path in the assembly, and its material after an ampersand.
    labels = {entity: model.getEntityName(*entity) for entity in model.getEntities(_dimension(gmsh))}
    names = {entity: [label.split(" & ")[0].rpartition("/")[2]] for entity, label in labels.items()}
    for same, found in marked:
        for entity, name in found.items() if same == entities else ():
            names.setdefault(entity, []).append(name)
    return names


def _join(gmsh: Any, names: dict[tuple[int, int], list[str]]) -> tuple[dict[tuple[int, int], list[str]], list[str]]:
    """Make touching shapes share their faces. Returns the names of what they became, and notes."""
    model, dim = gmsh.model, gmsh.model.getDimension()
    shapes = model.getEntities(dim)
    if len(shapes) == 1:
        return names, []
    sources = [*shapes, *(entity for entity in names if entity[0] < dim)]
    # Gmsh does not say reliably what becomes of a solid's own face, but it does for a copy that merges with it.
    pieces = model.occ.fragment(shapes, [model.occ.copy([side])[0] for side in sources[len(shapes) :]])[1]
    model.occ.synchronize()
    inherited: dict[tuple[int, int], list[str]] = {}
    for source, parts in zip(sources, pieces, strict=True):
        for part in parts:
            inherited.setdefault(part, []).extend(names[source])
    noun, side = {1: ("curves", "point"), 2: ("faces", "edge"), 3: ("solids", "face")}[dim]
    shared = sum(len(model.getAdjacencies(*entity)[0]) > 1 for entity in model.getEntities(dim - 1))
    notes = [f"Touching {noun} are joined at {shared} shared {side}{'s' * (shared > 1)}."] * bool(shared)
    if sum(map(len, pieces[: len(shapes)])) > len(model.getEntities(dim)):
        notes.append(f"Some {noun} overlap. Each overlap is meshed once, as a region of its own.")
    return inherited, notes


def _dimension(gmsh: Any) -> int:
    if (dim := int(gmsh.model.getDimension())) < 1:
        raise Refusal("it defines no curve, surface or volume. Add the geometry to mesh.")
    return dim


def _measure(gmsh: Any) -> float:
    mesh, total = gmsh.model.mesh, 0.0
    for kind in mesh.getElementTypes(gmsh.model.getDimension()):
        points, weights = mesh.getIntegrationPoints(kind, "Gauss3")
        total += abs(mesh.getJacobians(kind, points)[1].reshape(-1, len(weights)) @ weights).sum()
    return float(total)


def _curve(gmsh: Any) -> bool:
    """Raise the mesh to second order. Returns whether no cell is tangled."""
    dim, mesh = gmsh.model.getDimension(), gmsh.model.mesh
    if not len(mesh.getElementTypes(dim)):
        raise ValueError("no cells were made")
    mesh.setOrder(2)

    def worst() -> float:
        return min(mesh.getElementQualities(tags, "minSJ").min() for tags in mesh.getElements(dim)[1]) if dim > 1 else 1

    for method in "HighOrder", "HighOrderElastic", "HighOrder":
        if worst() > POOR_JACOBIAN:
            return True
        mesh.optimize(method)
    return worst() > 0


def _require(cells: float, limit: int) -> None:
    if cells > limit:
        count = f"about {cells:.2g}" if cells < inf else "countless"
        raise Refusal(f"its mesh would have {count} cells, and the limit is {limit:,}. {_LARGER}")


def _edge_size(gmsh: Any, limit: float) -> float:
    """The mean edge on the most coarsely meshed curve, or 0 if the curves alone would have more edges than `limit`.

    It is read from trial meshes of the curves, each 100 times finer, and the last is left out if it would be slow.
    """
    get, put, mesh = gmsh.option.getNumber, gmsh.option.setNumber, gmsh.model.mesh
    own = {name: get(f"Mesh.{name}") for name in ("MeshSizeFactor", "FlexibleTransfinite", "LcIntegrationPrecision")}
    put("Mesh.FlexibleTransfinite", 1)
    put("Mesh.LcIntegrationPrecision", ROUGH_SIZES)
    before = 0
    for coarser in 1e300, 1e12, 1e10, 1e8, 1e6, 1e4, 1e2, 1:
        put("Mesh.MeshSizeFactor", own["MeshSizeFactor"] * coarser)
        mesh.generate(1)
        curves = [tags for curve in gmsh.model.getEntities(1) for tags in mesh.getElements(*curve)[1]]
        before = before or sum(map(len, curves))
        added = sum(map(len, curves)) - before
        size = max((mesh.getElementQualities(tags, "maxEdge").mean() / coarser for tags in curves), default=1e22)
        if added * coarser > limit / 100:
            size *= added * coarser <= limit
            break
    for name, value in own.items():
        put(f"Mesh.{name}", value)
    return float(size)


def _check_count(gmsh: Any, limit: int) -> None:
    """Refuse sizes that would give more than `limit` cells, without making those cells."""
    get, put, model = gmsh.option.getNumber, gmsh.option.setNumber, gmsh.model
    dim, factor, bounds = model.getDimension(), get("Mesh.MeshSizeFactor"), model.getBoundingBox(-1, -1)
    if not (on_curves := _edge_size(gmsh, limit)):
        raise Refusal(f"its mesh would have far more cells than the limit of {limit:,}. {_LARGER}")
    largest, across = get("Mesh.MeshSizeMax") * factor, dist(bounds[:3], bounds[3:])
    if across**dim / UNIT_CELL[dim] < limit * min(largest, on_curves) ** dim:
        return
    # A coarse trial gives the measure, and shows whether a field lets the cells grow away from the curves.
    inside = [0.0]

    def record(entity_dim: int, *place_and_size: float) -> float:
        inside.append(place_and_size[-1] * factor if entity_dim == dim else 0)
        return place_and_size[-1]

    model.mesh.setSizeCallback(record)
    put("Mesh.MeshSizeFactor", factor * across / min(largest, on_curves) / 20)
    with suppress(Exception):  # A part that is too intricate for the trial may still be meshed.
        model.mesh.generate(1)
        model.mesh.generate(dim)
    model.mesh.removeSizeCallback()
    put("Mesh.MeshSizeFactor", factor)
    graded = len(model.mesh.field.list()) or not get("Mesh.MeshSizeExtendFromBoundary")
    size = min(largest, max(on_curves, max(inside) if graded else 0))
    _require(_measure(gmsh) / UNIT_CELL[dim] / size**dim, limit)


def _resize(gmsh: Any, size: float, limit: int) -> None:
    """Multiply all of the file's sizes by the factor that takes its largest to `size`, which keeps its grading."""
    get, put = gmsh.option.getNumber, gmsh.option.setNumber
    own_factor, bounds = get("Mesh.MeshSizeFactor"), gmsh.model.getBoundingBox(-1, -1)
    largest = get("Mesh.MeshSizeMax") * own_factor
    if largest > dist(bounds[:3], bounds[3:]):
        if not _edge_size(gmsh, limit):
            raise Refusal(f"its own sizes would give far more cells than the limit of {limit:,}. Make them larger.")
        gmsh.model.mesh.generate(1)
        edges = gmsh.model.mesh.getElements(1)[1]
        largest = max((gmsh.model.mesh.getElementQualities(tags, "maxEdge").max() for tags in edges), default=size)
    factor = own_factor * size / largest
    put("Mesh.MeshSizeFactor", factor)
    put("Mesh.MeshSizeMax", size / factor)
    put("Mesh.MeshSizeMin", min(get("Mesh.MeshSizeMin"), size / factor))
    put("Mesh.FlexibleTransfinite", 1)
    # Gmsh applies the factor to curvature too. A circle never loses cells, and only a file's own count grows.
    per_circle = get("Mesh.MeshSizeFromCurvature")
    per_circle *= factor if per_circle == CELLS_PER_CIRCLE else max(factor, 1)
    put("Mesh.MeshSizeFromCurvature", ceil(min(per_circle, 1e9)))


def _write(gmsh: Any, output: str) -> None:
    # Gmsh saves only what is in physical groups, which is no cell at all when only boundaries are named.
    if not gmsh.model.getPhysicalGroups(gmsh.model.getDimension()):
        gmsh.option.setNumber("Mesh.SaveAll", 1)
    gmsh.option.setNumber("Mesh.Format", 1)
    gmsh.option.setNumber("Mesh.MshFileVersion", 4.1)
    gmsh.option.setNumber("Mesh.Binary", 1)
    gmsh.write(output)


if __name__ == "__main__":
    asked = Request(**json.loads(Path(sys.argv[1]).read_bytes()))
    Path(asked.folder, "answer.json").write_text(json.dumps(main(asked)), encoding="utf-8")
