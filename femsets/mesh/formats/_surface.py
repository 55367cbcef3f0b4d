"""Loose triangles as a closed surface: its faces, its shells, and which of those are cavities."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from femsets.errors import InputError

FEATURE_ANGLE = np.radians(40)
"""A sharper fold parts two faces. It lies between the facets of a coarse round (36°) and a chamfer (45°)."""
_WELD = 1e-6
"""Corners on open edges are one point if they are within this share of the part's size: ten single-precision steps."""
_PROBES = 64
"""Points of a shell that are tested for lying inside another."""
_RAY = np.array([0.5377, 0.3188, 0.7805])
"""A direction along which no edge of a designed part is likely to lie."""
_LEANINGS = np.diag([1, 1.001, 1.002])
"""A face that wraps round is cut by the axis that each normal is nearest to. The factors settle a tie."""


class Surface(NamedTuple):
    """Faces, shells and solids count from 0, in the order of the file's triangles."""

    points: np.ndarray
    triangles: np.ndarray
    blocks: np.ndarray  # Of each triangle, and so is `faces`.
    faces: np.ndarray
    creases: np.ndarray  # (k, 2) the edges between faces
    seams: np.ndarray  # Those, and the edges that cut a face such as a tube into pieces that can be laid flat
    areas: np.ndarray
    face_shells: np.ndarray
    shell_solids: np.ndarray
    cavities: np.ndarray  # Whether each shell is one.
    volume: float
    angle: float = FEATURE_ANGLE


def closed_surface(corners: np.ndarray, blocks: np.ndarray) -> Surface:
    """From corners (n, 3, 3) in any orientation. No face spans two `blocks` (n,)."""
    points, triangles, kept = _welded(corners)
    edges, keys = _edges(triangles)
    _require_closed(points, edges, keys)
    one, other = np.argsort(keys, kind="stable").reshape(-1, 2).T
    count, left, right, blocks = len(triangles), one // 3, other // 3, blocks[kept]
    shells = _components(count, left, right)
    # Each triangle is linked, as it is and turned over, with the neighbours that agree with it.
    clash = edges[one, 0] == edges[other, 0]
    sides = _components(2 * count, np.r_[left, left + count], np.r_[right + count * clash, right + count * ~clash])
    triangles = np.where((sides[:count] > sides[count:])[:, None], triangles[:, ::-1], triangles)
    a, b, c = (points - points.mean(axis=0))[triangles].swapaxes(0, 1)
    normals = np.cross(b - a, c - a) / 2
    areas = np.linalg.norm(normals, axis=1)
    smooth = (normals[left] * normals[right]).sum(axis=1) > np.cos(FEATURE_ANGLE) * areas[left] * areas[right]
    # A triangle without area has no normal, and joins the neighbour along its longest edge.
    lengths = np.linalg.norm(np.diff(points[edges], axis=1)[:, 0], axis=1).reshape(-1, 3)
    needle, longest = areas < _WELD * lengths.max(axis=1) ** 2, lengths.argmax(axis=1)
    joins = needle[left] & (one % 3 == longest[left]) | needle[right] & (other % 3 == longest[right])
    smooth = np.where(needle[left] | needle[right], joins, smooth) & (blocks[left] == blocks[right])
    faces = _components(count, left[smooth], right[smooth])
    solids, cavities = _nesting([points[triangles[shells == shell]] for shell in range(shells.max() + 1)])
    volume = np.abs(np.bincount(shells, (a * normals).sum(axis=1))) @ np.where(cavities, -1, 1) / 3
    if not volume > _WELD * areas.sum() * np.ptp(points, axis=0).max():
        raise InputError("its surface encloses no volume. Export a solid body.")
    creases, first = edges[one[faces[left] != faces[right]]], np.unique(faces, return_index=True)[1]
    wraps = np.linalg.norm([np.bincount(faces, part) for part in normals.T], axis=0) < np.bincount(faces, areas) / 2
    leaning = normals @ _LEANINGS
    pieces = np.where(wraps[faces], np.c_[leaning, -leaning].argmax(axis=1), 0)
    seams = edges[one[(faces[left] != faces[right]) | (pieces[left] != pieces[right])]]
    return Surface(
        points,
        triangles,
        blocks,
        faces,
        creases,
        seams,
        np.bincount(faces, areas),
        shells[first],
        solids,
        cavities,
        volume,
    )


def _components(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    graph = coo_array((np.ones(len(first)), (first, second)), shape=(count, count))
    return np.asarray(connected_components(graph, directed=False)[1])


def _edges(triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sides (3n, 2) of the triangles in turn, and a key that is the same in both directions."""
    edges = triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2).astype(np.int64)
    return edges, edges.min(axis=1) * (triangles.max(initial=0) + 1) + edges.max(axis=1)


def _uses(keys: np.ndarray) -> np.ndarray:
    _, inverse, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return np.asarray(counts[inverse])


def _welded(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points, triangles, and which of the given triangles those are: the ones with three different corners."""
    points, triangles = np.unique(corners.reshape(-1, 3) + 0.0, axis=0, return_inverse=True)
    edges, keys = _edges(triangles := triangles.reshape(-1, 3))
    rim = np.unique(edges[_uses(keys) == 1])
    pairs = rim[KDTree(points[rim]).query_pairs(_WELD * np.ptp(points, axis=0).max(), output_type="ndarray")]
    labels = _components(len(points), *pairs.T)
    triangles = np.unique(labels, return_index=True)[1][labels[triangles]]
    kept = (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)
    if not kept.any():
        raise InputError("none of its triangles has any area. Export it again, with more digits.")
    used, triangles = np.unique(triangles[kept], return_inverse=True)
    return points[used], triangles.reshape(-1, 3), kept


def _require_closed(points: np.ndarray, edges: np.ndarray, keys: np.ndarray) -> None:
    uses = _uses(keys)
    for faulty, fault, fix in (
        (uses == 1, "is not watertight: there is a hole", "Close the holes, or export the solid again"),
        (
            uses > 2,
            "has doubled triangles or touching bodies",
            "Unite the bodies, or give a STEP file, whose solids are joined",
        ),
    ):
        if faulty.any():
            start, end = map(_written, points[edges[faulty][0]])
            count = len(np.unique(keys[faulty]))
            raise InputError(f"its surface {fault} at the edge from {start} to {end} ({count:,} such in all). {fix}.")


def _written(point: np.ndarray) -> str:
    return f"({', '.join(f'{coordinate:g}' for coordinate in point)})"


def _nesting(shells: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """For shells of corners (n, 3, 3): the solid that each bounds, and whether it does so from inside, as a cavity."""
    low, high = (np.array([end(shell, axis=(0, 1)) for shell in shells]) for end in (np.min, np.max))
    within = np.zeros((len(shells),) * 2, dtype=bool)
    for inner, shell in enumerate(shells):
        probes = shell[:: 1 + len(shell) // _PROBES].swapaxes(1, 2) @ [0.9, 0.06, 0.04]
        for outer in np.flatnonzero(((low < high[inner]) & (high > low[inner])).all(axis=1)):
            inside = _inside(probes, shells[outer]) if outer != inner else np.zeros(1, dtype=bool)
            boxed = (low[inner] >= low[outer]).all() and (high[inner] <= high[outer]).all()
            if inside.any() and not (inside.all() and boxed):
                raise InputError(
                    f"two of its bodies touch or overlap near {_written(probes[inside][0])}. Unite them, or give a "
                    "STEP file, whose solids are joined."
                )
            within[inner, outer] = inside.all()
    depth = within.sum(axis=1)
    owners = np.where(depth % 2, (within * (depth + 1)).argmax(axis=1), np.arange(len(shells)))
    return np.unique(owners, return_inverse=True)[1], depth % 2 == 1


def _inside(points: np.ndarray, shell: np.ndarray) -> np.ndarray:
    """Whether a ray from each point crosses the shell an odd number of times (Möller and Trumbore's test)."""
    first, second = shell[:, 1] - shell[:, 0], shell[:, 2] - shell[:, 0]
    normals = np.cross(first, second)
    with np.errstate(all="ignore"):
        duals = np.stack([np.cross(second, _RAY), np.cross(_RAY, first), -normals]) / (normals @ _RAY)[:, None]
        hits = (np.einsum("knd,nd->kn", duals, point - shell[:, 0]) for point in points)
        return np.array([((u > 0) & (v > 0) & (u + v < 1) & (t > 0)).sum() % 2 == 1 for u, v, t in hits])
