"""Meshing a CAD file: finer and finer, then by other algorithms, then healed, until an attempt gives a sound mesh."""

from math import inf, prod
from pathlib import Path
from typing import Any, NamedTuple

from .common import (
    CELLS_PER_CIRCLE,
    MEASURE_ERROR,
    POOR_JACOBIAN,
    UNIT_CELL,
    Refusal,
    Request,
    default_size,
    errors,
    generate,
    listed,
    measure_of,
    raise_order,
    require,
    untangle,
    worst_jacobian,
    write,
)
from .faults import blame, leave_if_spoilt, save_outline, suspects, tangles
from .shapes import Shapes, healed, load_shapes, total_measure
from .watch import Watch

_FRONTAL, _MESH_ADAPT, _DELAUNAY, _HXT = 6, 1, 1, 10
"""Gmsh's numbers for two algorithms for faces, and two for volumes."""
_WORST_SPARE = 0.2
"""A mesh whose share of tangled cells and error of measure add up to more is not worth falling back on."""


class _Attempt(NamedTuple):
    per_circle: int
    finer: float  # How many times smaller than the size a cell may be.
    faces: int = _FRONTAL
    volume: int = _DELAUNAY
    healing: bool = False


# Small holes and fillets get more cells only if the mesh is tangled or misses the measure without them.
_USUAL = (_Attempt(8, 3), _Attempt(CELLS_PER_CIRCLE, 20), _Attempt(2 * CELLS_PER_CIRCLE, inf))
_RESCUES = (
    _Attempt(CELLS_PER_CIRCLE, 20, _MESH_ADAPT),
    _Attempt(20, 100, _MESH_ADAPT, _HXT),
    _Attempt(CELLS_PER_CIRCLE, 20, healing=True),
    _Attempt(20, 100, _MESH_ADAPT, _HXT, healing=True),
)


def mesh_cad(gmsh: Any, request: Request, watch: Watch) -> dict[str, Any]:
    """Write mesh.msh. On the way, the best flawed mesh is kept as a spare, and the last failure as faults.json."""
    model, put = gmsh.model, gmsh.option.setNumber
    shapes, is_healed = load_shapes(gmsh, request), False
    dim = model.getDimension()
    if not (measure := total_measure(gmsh, dim)) > 0:
        raise Refusal("it is empty or inside out. Repair it in the CAD program, and export it again.")
    size = default_size(dim, measure, total_measure(gmsh, 2) if dim == 3 else 0)
    size = request.size * request.millimetres if request.size else size
    require(cells := measure / UNIT_CELL[dim] * prod([1 / size] * dim), request.max_cells)
    put("Mesh.MeshSizeMax", size)
    put("Mesh.MeshSizeExtendFromBoundary", 0)
    put("Mesh.ScalingFactor", 1 / request.millimetres)
    save_outline(gmsh, request, shapes.numbers)
    sized = (
        [] if request.size else [f"No size was given, so it is meshed with size = {size / request.millimetres:.3g}."]
    )

    def keep(name: str, notes: list[str]) -> dict[str, Any]:
        if abs(error := measure_of(gmsh) / measure - 1) > MEASURE_ERROR:
            notes.append(
                f"The mesh's measure differs from the geometry's by {error:+.1%}. A smaller size follows it better."
            )
        names = _write_groups(gmsh, shapes, Path(request.folder, name))
        return {"mesh": name, "names": names, "notes": [*shapes.notes, *notes, *sized]}

    def offer_spare(name: str) -> None:
        share, faces = tangles(gmsh)
        if (flaw := share + abs(measure_of(gmsh) / measure - 1)) < request.load("spare").get("flaw", _WORST_SPARE):
            numbers = listed([shapes.numbers[face] for face in faces])
            exact = measure / request.millimetres**dim
            notes = [f"Gmsh left tangled cells on these faces: {numbers}."] if faces else []
            notes += [f"Straightening changes the mesh's measure. The geometry's is {exact:.6g}."] * bool(share)
            request.save("spare", keep(name, notes) | {"flaw": flaw})
        elif faces and not request.load("faults"):
            blame(gmsh, request, shapes.numbers, "its curved cells are tangled", faces)

    for index, attempt in list(enumerate(_USUAL + _RESCUES))[request.first :]:
        if index >= len(_USUAL) and request.load("spare"):
            break
        watch.attempt(index, cells, {tag: number for (of, tag), number in shapes.numbers.items() if of == 2})
        gmsh.logger.stop()
        gmsh.logger.start()
        if attempt.healing and not is_healed:
            try:
                shapes, is_healed = healed(gmsh, shapes), True
            except Exception:  # The faults that were found before healing stand.
                break
        try:
            _generate(gmsh, attempt, size)
            watch.expect(sum(map(len, model.mesh.getElements(dim)[1])))
            if worst_jacobian(gmsh) <= POOR_JACOBIAN:
                offer_spare(f"spare-{index}.msh")
                if not request.load("stuck-untangling"):
                    watch.step("untangling", renewed=False)
                    untangle(gmsh)
            watch.step("checking")
            close = abs(measure_of(gmsh) / measure - 1) < (MEASURE_ERROR if index < len(_USUAL) - 1 else _WORST_SPARE)
            if close and worst_jacobian(gmsh) > 0:
                return keep(
                    "mesh.msh", ["Gmsh's usual algorithms failed, so others were used."] * (attempt.faces != _FRONTAL)
                )
            offer_spare(f"spare-{index}-untangled.msh")
        except Exception as error:  # Gmsh raises nothing more specific.
            if not is_healed:
                blame(gmsh, request, shapes.numbers, str([*errors(gmsh), error][0]), suspects(gmsh))
            leave_if_spoilt(error)
    return {"failed": True}


def _generate(gmsh: Any, attempt: _Attempt, size: float) -> None:
    model, put, dim = gmsh.model, gmsh.option.setNumber, gmsh.model.getDimension()
    model.mesh.clear()
    put("Mesh.MeshSizeFromCurvature", attempt.per_circle)
    put("Mesh.MeshSizeMin", size / attempt.finer)
    put("Mesh.Algorithm", attempt.faces)
    put("Mesh.Algorithm3D", attempt.volume)
    generate(gmsh, dim)
    raise_order(gmsh)


def _write_groups(gmsh: Any, shapes: Shapes, path: Path) -> dict[int, dict[int, list[str]]]:
    """Write the mesh with a group for each shape. Returns their names, by dimension and number."""
    names: dict[int, dict[int, list[str]]] = {}
    for (dim, tag), number in shapes.numbers.items():
        gmsh.model.addPhysicalGroup(dim, [tag], number)
        names.setdefault(dim, {})[number] = shapes.names.get((dim, tag), [])
    write(gmsh, str(path))
    gmsh.model.removePhysicalGroups()
    return names
