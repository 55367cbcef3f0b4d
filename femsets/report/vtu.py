"""Solutions and errors as a VTU file, for ParaView and PyVista."""

from collections.abc import Mapping
from pathlib import Path

import meshio
import numpy as np

from femsets.mesh import Mesh, OriginalCells, Sites
from femsets.mesh.simplex import quadratic_nodes, reference_nodes
from femsets.physics import Field, Problem

_QUADRATIC_CELLS = {1: "line3", 2: "triangle6", 3: "tetra10"}
_LINEAR_CELLS = {2: "triangle", 3: "tetra"}
MOST_QUADRATIC = 250_000
"""A straight mesh of more cells is written at its vertices alone, which in 3D are an eighth of the nodes."""


def write_vtu(
    path: Path,
    problem: Problem,
    solutions: Mapping[str, Field | None],
    cell_errors: Mapping[str, np.ndarray],
    estimates: Mapping[str, np.ndarray] | None = None,
    time: float | None = None,
    patches: np.ndarray | None = None,
) -> None:
    """Write `SOLVER_FIELD` on the points for each solution, and `[estimated_]error_GROUP` on the cells.

    A vector is written whole too, with three components, as `SOLVER_GROUP`. The `time` is by default the end.
    `patches` (nc,) is written as `patch`.
    """
    mesh = problem.mesh
    linear = mesh.dim > 1 and len(mesh.cells) > MOST_QUADRATIC and mesh.midpoints is None
    connectivity = mesh.cells if linear else quadratic_nodes(mesh.cells, len(mesh.points))[0]
    nodes = _nodes(mesh, connectivity)
    times = np.full(len(nodes), problem.end if time is None else time) if problem.transient else None
    point_data = {
        f"{solver}_{name}": np.ascontiguousarray(values)
        for solver, field in solutions.items()
        if field is not None
        for name, values in problem.fields(nodes, *field(nodes, times), times).items()
    }
    for solver in (solver for solver, field in solutions.items() if field is not None):
        for group in problem.vectors:
            vector = np.column_stack([point_data[f"{solver}_{name}"] for name in problem.groups[group]])
            point_data[f"{solver}_{group}"] = np.pad(vector, ((0, 0), (0, 3 - mesh.dim)))
    cell_data = _cell_arrays(cell_errors, estimates or {}) | ({} if patches is None else {"patch": patches})
    meshio.Mesh(
        np.pad(nodes.points, ((0, 0), (0, 3 - mesh.dim))),
        [((_LINEAR_CELLS if linear else _QUADRATIC_CELLS)[mesh.dim], connectivity)],
        point_data=point_data,
        cell_data={name: [values] for name, values in cell_data.items()},
    ).write(path, "vtu")


def write_original_vtu(
    path: Path, cells: OriginalCells, errors: Mapping[str, np.ndarray], estimates: Mapping[str, np.ndarray]
) -> None:
    """Write `error_GROUP` and `estimated_error_GROUP` on the mesh file's own cells."""
    import pyvista  # meshio lacks some of VTK's cell types, and reorders the nodes of others.

    listed = np.insert(cells.connectivity, cells.offsets[:-1], np.diff(cells.offsets))
    points = np.pad(cells.points, ((0, 0), (0, 3 - cells.points.shape[1])))
    grid = pyvista.UnstructuredGrid(listed, cells.types, points)
    for name, values in _cell_arrays(errors, estimates).items():
        grid.cell_data[name] = values
    grid.save(path)


def _cell_arrays(errors: Mapping[str, np.ndarray], estimates: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    kinds = {"error": errors, "estimated_error": estimates}
    return {f"{kind}_{group}": values for kind, groups in kinds.items() for group, values in groups.items()}


def _nodes(mesh: Mesh, connectivity: np.ndarray) -> Sites:
    """The nodes of linear or quadratic cells, each seen from its first cell."""
    cells, local = np.divmod(np.unique(connectivity, return_index=True)[1], connectivity.shape[1])
    return mesh.sites(cells, reference_nodes(mesh.dim)[local])
