"""From what a file holds to a valid Mesh, whatever the format."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from femsets.errors import FemsetsWarning, InputError
from femsets.mesh import simplex
from femsets.mesh.mesh import Mesh
from femsets.mesh.raw import Block, RawMesh
from femsets.mesh.simplex import EDGES, MIRROR, chunks
from femsets.mesh.validity import check_cells

SIMPLICES = ("vertex", "line", "triangle", "tetra")
STRAIGHT = 1e-7
"""A mid-edge node this close to the middle, relative to the edge's length, is there but for rounding."""


def build_mesh(raw: RawMesh, scale: float = 1.0) -> Mesh:
    """The elements of the highest dimension become the cells, and those one lower name the boundaries.

    Repeated cells and unused nodes are dropped, and every cell is oriented positively.
    """
    blocks = [block for block in raw.blocks if len(block.nodes)]
    dim = _dimension(blocks, len(raw.points))
    solid, sides = ([block for block in blocks if block.dim == d] for d in (dim, dim - 1))
    points = _flattened(raw.points, solid, dim) * scale

    listed = np.concatenate([block.nodes[:, : dim + 1] for block in solid])
    first, numbers = simplex.distinct(listed)
    kept = np.sort(first)
    used, cells = np.unique(listed[kept], return_inverse=True)
    midpoints = None
    if any(block.nodes.shape[1] > dim + 1 for block in solid):
        midpoints = np.concatenate([_midpoints(points, block) for block in solid])[kept]
    regions = _groups(solid, np.searchsorted(kept, first[numbers]))
    boundaries: dict[str, np.ndarray] = {}
    mesh = _oriented(Mesh(points[used], cells.reshape(-1, dim + 1), midpoints, regions, boundaries))
    check_cells(mesh)
    if sides:
        facets = simplex.find(np.concatenate([block.nodes[:, :dim] for block in sides]), used[mesh.facets])
        boundaries |= _attached(_groups(sides, facets))
    return mesh


def _dimension(blocks: Sequence[Block], point_count: int) -> int:
    """The dimension of the cells, once the blocks that matter are known to be usable."""
    dim = max((block.dim for block in blocks), default=0)
    if dim == 0:
        raise InputError("it holds no cells. Mesh the geometry before saving it.")
    if others := sorted({block.shape for block in blocks if block.dim >= dim - 1} - set(SIMPLICES)):
        raise InputError(
            f"it has {' and '.join(others)} elements. Use triangles or tetrahedra (in Gmsh, leave out Recombine)."
        )
    if any(block.nodes.min() < 0 or block.nodes.max() >= point_count for block in blocks):
        raise InputError("an element refers to a node that the file does not define. Export the mesh again.")
    return dim


def _flattened(points: np.ndarray, solid: Sequence[Block], dim: int) -> np.ndarray:
    """The `dim` coordinates in which the cells extend."""
    used = np.zeros(len(points), dtype=bool)
    for block in solid:
        used[block.nodes] = True
    if not np.isfinite(points[used]).all():
        raise InputError("a node has a coordinate that is NaN or infinite. Export the mesh again.")
    extent = np.ptp(points[used], axis=0)
    varies = extent > 1e-9 * extent.max()
    if varies.sum() > dim:
        kind, place = ("lines", "along a coordinate axis") if dim == 1 else ("triangles", "in a coordinate plane")
        raise InputError(
            f"its cells are {kind} that do not lie {place}, and shells and frames cannot be solved. Turn a flat mesh "
            "to match the axes. If the part is solid, mesh its inside and, in Gmsh, put that in a physical group."
        )
    axes = np.sort(np.argsort(~varies, kind="stable")[:dim])
    if axes[-1] >= dim:
        names = ", ".join("xyz"[axis] for axis in axes)
        warnings.warn(f"The mesh's coordinates ({names}) are read as ({', '.join('xyz'[:dim])}).", FemsetsWarning, 4)
    return points[:, axes]


def _midpoints(points: np.ndarray, block: Block) -> np.ndarray:
    """(n, n_edges, d) mid-edge coordinates, exactly in the middle on straight edges."""
    a, b = np.array(EDGES[block.dim]).T
    parts = []
    for rows in chunks(len(block.nodes)):
        nodes = points[block.nodes[rows]]
        middles, given = (nodes[:, a] + nodes[:, b]) / 2, nodes[:, block.dim + 1 :]
        if given.size:
            bent = np.linalg.norm(given - middles, axis=2) > STRAIGHT * np.linalg.norm(
                nodes[:, a] - nodes[:, b], axis=2
            )
            middles[bent] = given[bent]
        parts.append(middles)
    return np.concatenate(parts)


def _oriented(mesh: Mesh) -> Mesh:
    """The mesh with its inverted cells mirrored, and with no mid-edge nodes unless a cell is curved."""
    count, corners = mesh.cells.shape
    centres = np.full((count, mesh.dim), 1 / corners)
    inverted = simplex.determinants(mesh.jacobian(np.arange(count), centres)) < 0
    order = np.array(MIRROR[mesh.dim])
    cells = np.where(inverted[:, None], mesh.cells[:, order[:corners]], mesh.cells)
    if mesh.midpoints is None or not mesh.curved.any():
        return replace(mesh, cells=cells, midpoints=None)
    midpoints = np.where(inverted[:, None, None], mesh.midpoints[:, order[corners:] - corners], mesh.midpoints)
    return replace(mesh, cells=cells, midpoints=midpoints)


def _groups(blocks: Sequence[Block], ids: np.ndarray) -> dict[str, np.ndarray]:
    """The sorted members of each group, where `ids` numbers the rows of all the blocks in turn."""
    parts: dict[str, list[np.ndarray]] = {}
    start = 0
    for block in blocks:
        for name, rows in block.groups.items():
            parts.setdefault(name, []).append(ids[start + rows])
        start += len(block.nodes)
    return {name: np.unique(np.concatenate(members)) for name, members in parts.items()}


def _attached(groups: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The groups without their elements (-1) that are no side of any cell."""
    for name, facets in groups.items():
        if (facets < 0).any():
            warnings.warn(
                f"{'Part' if facets.max() >= 0 else 'All'} of the boundary group '{name}' touches no cell and is left "
                "out. In Gmsh, embed it in the domain, or put the cells next to it in a physical group.",
                FemsetsWarning,
                4,
            )
    return {name: facets[facets >= 0] for name, facets in groups.items() if (facets >= 0).any()}
