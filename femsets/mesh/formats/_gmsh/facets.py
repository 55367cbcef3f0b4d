"""Filling a closed surface of triangles with tetrahedra: on new triangles if those follow it, or else on its own."""

from math import ceil, pi, prod
from typing import Any

import numpy as np

from .common import (
    CELLS_PER_CIRCLE,
    MEASURE_ERROR,
    UNIT_CELL,
    Request,
    default_size,
    errors,
    generate,
    measure_of,
    raise_order,
    require,
    worst_jacobian,
    write,
)
from .faults import blame, leave_if_spoilt, suspects
from .watch import Watch

_ATTEMPTS = ((1, 1), (2, 1), (0, 1), (0, 10))
"""How many times finer than the size the new triangles are, or 0 for none; and Gmsh's algorithm for the volume."""
_AREA_ERROR = 0.02
"""New triangles must give each face its area to within this share."""
_LINE, _TRIANGLE, _CURVED_TRIANGLE = 1, 2, 9


def mesh_facets(gmsh: Any, request: Request, watch: Watch) -> dict[str, Any]:
    """Write mesh.msh from the arrays of a `Surface`, with a group for each of its faces and solids."""
    model, put, surface = gmsh.model, gmsh.option.setNumber, dict(np.load(request.source))
    volume, areas = float(surface["volume"]), surface["areas"]
    size = request.size or default_size(3, volume, areas.sum())
    require(cells := volume / UNIT_CELL[3] * prod([1 / size] * 3), request.max_cells)
    put("Mesh.MeshSizeFromCurvature", 0)
    for index, (finer, algorithm) in list(enumerate(_ATTEMPTS))[request.first :]:
        watch.attempt(index, cells + len(surface["triangles"]), {})
        gmsh.logger.stop()
        gmsh.logger.start()
        gmsh.clear()
        put("Mesh.MeshSizeMax", size / (finer or 1))
        put("Mesh.Algorithm3D", algorithm)
        faces = _add_faces(gmsh, surface)
        try:
            if finer:
                require(cells * finer**3, request.max_cells)
                faces = _parametrise(gmsh, surface, size / finer, CELLS_PER_CIRCLE * finer)
            _fill(gmsh, surface, faces)
            if finer and not (_follows(gmsh, faces, areas, volume) and (finer > 1 or worst_jacobian(gmsh) > 0)):
                continue
        except Exception as error:  # Gmsh raises nothing more specific.
            if not finer:
                numbers = {(2, tag): tag for tag in faces}
                blame(gmsh, request, numbers, str([*errors(gmsh), error][0]), suspects(gmsh))
            leave_if_spoilt(error)
            continue
        for face in set(faces.values()):
            model.addPhysicalGroup(2, [tag for tag in faces if faces[tag] == face], face + 1)
        for _, tag in model.getEntities(3):
            model.addPhysicalGroup(3, [tag], tag)
        write(gmsh, f"{request.folder}/mesh.msh")
        notes = [] if request.size else [f"No size was given, so it is meshed with size = {size:.3g}."]
        kept = "The file's own triangles are kept, for new ones did not follow them. The size applies only inside."
        return {"notes": notes if finer else [*notes, kept]}
    return {"failed": True}


def _add_faces(gmsh: Any, surface: dict[str, np.ndarray]) -> dict[int, int]:
    """Returns the face, counted from 0, of each of Gmsh's surfaces."""
    model, points = gmsh.model, surface["points"]
    faces = {model.addDiscreteEntity(2, face + 1): face for face in range(len(surface["areas"]))}
    model.mesh.addNodes(2, 1, np.arange(len(points)) + 1, points.ravel())
    for tag, face in faces.items():
        model.mesh.addElementsByType(tag, _TRIANGLE, [], surface["triangles"][surface["faces"] == face].ravel() + 1)
    model.mesh.reclassifyNodes()
    return faces


def _parametrise(gmsh: Any, surface: dict[str, np.ndarray], size: float, per_circle: int) -> dict[int, int]:
    """Cut the faces into patches that can be meshed anew. Returns the face of each."""
    from scipy.spatial import KDTree

    model, mesh = gmsh.model, gmsh.model.mesh
    if len(surface["seams"]):
        mesh.addElementsByType(model.addDiscreteEntity(1), _LINE, [], surface["seams"].ravel() + 1)
    mesh.classifySurfaces(pi, True, True, float(surface["angle"]))
    centres, faces = KDTree(surface["points"][surface["triangles"]].mean(axis=1)), {}
    for _, tag in model.getEntities(2):
        if len(own := mesh.getBarycenters(_TRIANGLE, tag, False, True)):
            faces[tag] = int(surface["faces"][centres.query(own[:3])[1]])
    mesh.createGeometry()
    for _, tag in model.getEntities(1):  # A small hole needs more edges than the size gives it.
        ends = np.reshape([mesh.getNode(node)[0] for node in mesh.getElementsByType(_LINE, tag)[1]], (-1, 2, 3))
        lengths = np.linalg.norm(steps := ends[:, 1] - ends[:, 0], axis=1)
        cosines = (steps[1:] * steps[:-1]).sum(axis=1) / (lengths[1:] * lengths[:-1])
        if (count := np.arccos(cosines.clip(-1, 1)).sum() / (2 * pi) * per_circle) > max(lengths.sum() / size, 1):
            mesh.setTransfiniteCurve(tag, ceil(count) + 1)
    return faces


def _fill(gmsh: Any, surface: dict[str, np.ndarray], faces: dict[int, int]) -> None:
    """Mesh each solid. Its outer shell comes first, and then those of its cavities."""
    model, shells = gmsh.model, surface["face_shells"]
    for solid in np.unique(surface["shell_solids"]):
        own = sorted(np.flatnonzero(surface["shell_solids"] == solid), key=surface["cavities"].__getitem__)
        loops = [model.geo.addSurfaceLoop([tag for tag in faces if shells[faces[tag]] == shell]) for shell in own]
        model.geo.addVolume(loops, int(solid) + 1)
    model.geo.synchronize()
    generate(gmsh, 3)


def _follows(gmsh: Any, faces: dict[int, int], areas: np.ndarray, volume: float) -> bool:
    """Curve the new cells onto the surface. Returns whether they have its areas and its volume."""
    raise_order(gmsh)
    mesh, found = gmsh.model.mesh, np.zeros(len(areas))
    points, weights = mesh.getIntegrationPoints(_CURVED_TRIANGLE, "Gauss4")
    for tag, face in faces.items():
        found[face] += (mesh.getJacobians(_CURVED_TRIANGLE, points, tag)[1].reshape(-1, len(weights)) @ weights).sum()
    return np.allclose(found, areas, _AREA_ERROR, 0) and abs(measure_of(gmsh) / volume - 1) < MEASURE_ERROR
