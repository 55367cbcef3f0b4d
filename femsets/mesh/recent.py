"""Point location that remembers its last answer."""

import numpy as np

from femsets.mesh.mesh import Mesh
from femsets.mesh.sites import Sites


class RecentSites:
    """Locates points. Asked for the same ones again, as in a sweep over designs, it gives the same objects at once."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        self._latest: tuple[np.ndarray, np.ndarray, Sites] | None = None

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, Sites]:
        """The rows of `points` (n, d) that lie in the mesh, and their sites. Both are read-only."""
        latest = self._latest
        if latest is None or not np.array_equal(latest[0], points):
            sites = self._mesh.locate(points := np.array(points, dtype=float))
            rows = np.flatnonzero(sites.cells >= 0)
            self._latest = latest = points, rows, sites[rows]
        return latest[1:]
