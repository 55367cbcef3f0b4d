"""Shortening the long triangles that CAD programs export, on which Gmsh cannot lay out a curved face."""

import numpy as np

_MOST_TRIANGLES, _MOST_PASSES = 200_000, 60


def bisected(surface: dict[str, np.ndarray], size: float) -> dict[str, np.ndarray]:
    """The same closed surface, with edges longer than `size` halved. Each is the longest of both its triangles."""
    points, triangles, faces = surface["points"], surface["triangles"].astype(np.int64), surface["faces"]
    for remaining in reversed(range(_MOST_PASSES)):
        ends = np.sort(np.stack([triangles, np.roll(triangles, -1, axis=1)], axis=2).reshape(-1, 2), axis=1)
        pairs = np.argsort(ends[:, 0] * len(points) + ends[:, 1]).reshape(-1, 2)
        edges = ends[pairs[:, 0]]
        lengths = np.linalg.norm(points[edges[:, 0]] - points[edges[:, 1]], axis=1)
        ranks = np.empty(len(ends), dtype=int)
        ranks[pairs[np.argsort(lengths)]] = np.arange(len(pairs))[:, None]
        chosen = (ranks.reshape(-1, 3).argmax(axis=1)[pairs // 3] == pairs % 3).all(axis=1) & (lengths > size)
        if not (remaining and chosen.any() and len(triangles) < _MOST_TRIANGLES):
            break
        rows, sides = np.divmod(pairs[chosen].ravel(), 3)
        a, b, c = (triangles[rows, (sides + k) % 3] for k in range(3))
        middles = len(points) + np.arange(len(rows)) // 2
        points = np.vstack([points, points[edges[chosen]].mean(axis=1)])
        triangles[rows] = np.c_[a, middles, c]
        triangles, faces = np.vstack([triangles, np.c_[middles, b, c]]), np.r_[faces, faces[rows]]
    creases = edges[np.ptp(faces[pairs // 3], axis=1) > 0]
    return surface | {"points": points, "triangles": triangles, "faces": faces, "creases": creases}
