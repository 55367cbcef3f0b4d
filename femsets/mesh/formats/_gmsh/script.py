"""Meshing a .geo script, at its own sizes or scaled ones."""

from contextlib import suppress
from math import ceil, dist
from typing import Any

from .common import (
    CELLS_PER_CIRCLE,
    LARGER,
    UNIT_CELL,
    Refusal,
    Request,
    dimension,
    measure_of,
    raise_order,
    require,
    untangle,
    write,
)

ROUGH_SIZES = 1e-3
"""A precision for integrating the size along a curve."""


def mesh_script(gmsh: Any, request: Request) -> dict[str, Any]:
    gmsh.open(request.source)
    dim = dimension(gmsh)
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
    raise_order(gmsh)
    untangle(gmsh)
    write(gmsh, f"{request.folder}/mesh.msh")
    return {}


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
        raise Refusal(f"its mesh would have far more cells than the limit of {limit:,}. {LARGER}")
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
    require(measure_of(gmsh) / UNIT_CELL[dim] / size**dim, limit)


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
