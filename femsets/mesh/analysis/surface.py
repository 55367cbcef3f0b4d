"""The outer sides of a file's own cells, on which a deck's supports and loads lie."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from femsets.mesh.cleaning import spanned_axes, used_nodes
from femsets.mesh.raw import Block, RawMesh
from femsets.mesh.shapes import ABSENT, FACE_SHAPES, SHAPES
from femsets.mesh.simplex import distinct, find

_CORNERS = {2: [[0, 0], [1, 0]], 3: [[0, 0], [1, 0], [0, 1]], 4: [[0, 0], [1, 0], [1, 1], [0, 1]]}
_POWERS = {2: "00 10 20", 3: "00 10 01 20 11 02", 4: "00 10 01 11 20 02 21 12"}
"""By a side's corners, the monomials of its shape functions: first those that need no mid-edge node."""


class Rule(NamedTuple):
    """q points (q, d) with weights (q,), outward normals (q, d), and the shape functions (q, nodes) there."""

    points: np.ndarray
    weights: np.ndarray
    normals: np.ndarray
    shapes: coo_array


class Surface:
    """nodes: (n, 8) each side's corners in turn, then its mid-edge nodes, each filled up with `ABSENT`.

    owners: (n,) their cells.  points: the nodes in the mesh's coordinates, which are the file's `axes`.
    solid: whether each row of the blocks is a cell.  used: whether each node belongs to one.
    """

    def __init__(self, raw: RawMesh) -> None:
        self.dim = max(block.dim for block in raw.blocks if len(block.nodes))
        self.used = used_nodes(len(raw.points), [block for block in raw.blocks if block.dim == self.dim])
        self.axes = spanned_axes(raw.points[self.used], self.dim)
        self.points = raw.points[:, self.axes]
        self.solid = np.concatenate([np.full(len(block.nodes), block.dim == self.dim) for block in raw.blocks])
        self.node_sizes, self.centres = np.zeros(len(self.points)), np.zeros((len(self.solid), self.dim))
        tables, owners, start = [], [], 0
        for block in raw.blocks:
            rows, start = start + np.arange(len(block.nodes)), start + len(block.nodes)
            if block.dim == self.dim and len(rows):
                kind, corners = SHAPES[block.shape], self.points[block.corners]
                self.centres[rows] = corners.mean(axis=1)
                lengths = np.linalg.norm(corners[:, kind.edges[:, 0]] - corners[:, kind.edges[:, 1]], axis=2)
                cells, places = np.nonzero(block.nodes >= 0)
                self.node_sizes[block.nodes[cells, places]] = np.median(lengths, axis=1)[cells]
                tables += [_side_nodes(block, face) for face in kind.faces]
                owners += [rows] * len(kind.faces)
        nodes = np.concatenate(tables)
        numbers = distinct(_keys(nodes[:, :4]))[1]
        outer = (np.bincount(numbers)[numbers] == 1) & ((_keys(nodes[:, :4]) > 0).sum(axis=1) >= self.dim)
        self.nodes, self.owners = nodes[outer], np.concatenate(owners)[outer]

    def find(self, corners: np.ndarray) -> np.ndarray:
        """The side that has each row of corners (n, k), or -1."""
        return find(_keys(widened(corners)), _keys(self.nodes[:, :4]))

    def within(self, held: np.ndarray) -> np.ndarray:
        """The sides whose nodes are all in a mask."""
        return np.flatnonzero((held[self.nodes] | (self.nodes < 0)).all(axis=1))

    def touching(self, nodes: np.ndarray) -> np.ndarray:
        return np.flatnonzero(np.isin(self.nodes, nodes).any(axis=1))

    def nodes_of(self, sides: np.ndarray) -> np.ndarray:
        return np.unique(self.nodes[sides][self.nodes[sides] >= 0])

    def middles(self, sides: np.ndarray) -> np.ndarray:
        """(n, d) the mean of each side's corners."""
        corners = self.nodes[sides, :4]
        return np.asarray(np.mean(self.points[corners], axis=1, where=corners[..., None] >= 0))

    def pieces(self, sides: np.ndarray, through: np.ndarray | None = None) -> list[np.ndarray]:
        """The sides, parted into those that hang together by any of their nodes, or only `through` some."""
        nodes = self.nodes[sides]
        rows, columns = np.nonzero(nodes >= 0 if through is None else np.isin(nodes, through))
        size = len(sides) + len(self.points)
        graph = coo_array((np.ones(len(rows)), (rows, len(sides) + nodes[rows, columns])), shape=(size, size))
        labels = connected_components(graph, directed=False)[1][: len(sides)]
        return [sides[labels == label] for label in np.unique(labels)]

    def blocks(self, sides: np.ndarray, name: str) -> list[Block]:
        """Some sides as a group of a mesh."""
        corners = self.nodes[sides, :4]
        counts = (corners >= 0).sum(axis=1)
        parts = (corners[counts == count, :count] for count in np.unique(counts))
        return [Block(FACE_SHAPES[part.shape[1]], part, {name: np.arange(len(part))}) for part in parts]

    def rule(self, sides: np.ndarray) -> Rule:
        """Gauss points on some sides of a 2D or 3D mesh, with the shape functions of the file's elements."""
        nodes, parts, start = self.nodes[sides], [], 0
        counts, is_quadratic = (nodes[:, :4] >= 0).sum(axis=1), (nodes[:, 4:] >= 0).any(axis=1)
        for count, quadratic in sorted(set(zip(counts.tolist(), is_quadratic.tolist(), strict=True))):
            chosen = (counts == count) & (is_quadratic == quadratic)
            weights, values, along, across = _reference(count, quadratic)
            own = nodes[chosen][:, [*range(count), *range(4, 4 + values.shape[1] - count)]]
            if (own < 0).any():
                raise ValueError("A side has only some of its mid-edge nodes.")
            places, tangents = values @ self.points[own], along @ self.points[own]
            normals = np.cross(tangents, across @ self.points[own]) if count > 2 else tangents[..., ::-1] * [1, -1]
            outward = (normals * (places - self.centres[self.owners[sides[chosen]], None])).sum(axis=(1, 2))
            areas = np.linalg.norm(normals, axis=2)
            normals = normals / areas[..., None] * np.sign(outward)[:, None, None]
            rows, start = start + np.arange(areas.size).reshape(areas.shape), start + areas.size
            entries = (each.ravel() for each in np.broadcast_arrays(values, rows[..., None], own[:, None]))
            parts.append(
                (places.reshape(-1, self.dim), (areas * weights).ravel(), normals.reshape(-1, self.dim), *entries)
            )
        places, weights, normals, values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return Rule(places, weights, normals, coo_array((values, (rows, columns)), shape=(start, len(self.points))))


def widened(corners: np.ndarray) -> np.ndarray:
    """(n, 4)."""
    wide = np.full((len(corners), 4), ABSENT)
    wide[:, : corners.shape[1]] = corners
    return wide


def _keys(corners: np.ndarray) -> np.ndarray:
    """Rows that are equal for the same side, also if a collapsed cell repeats a corner. Zero stands for none."""
    keys = np.sort(np.maximum(corners + 1, 0), axis=1)
    keys[:, 1:][keys[:, 1:] == keys[:, :-1]] = 0
    return keys


def _side_nodes(block: Block, face: list[int]) -> np.ndarray:
    listed, nodes = SHAPES[block.shape].nodes[: block.nodes.shape[1]], np.full((len(block.nodes), 8), ABSENT)
    nodes[:, : len(face)] = block.nodes[:, face]
    for k in range(len(face) if len(face) > 2 else len(face) - 1):
        if (edge := frozenset((face[k], face[(k + 1) % len(face)]))) in listed:
            nodes[:, 4 + k] = block.nodes[:, listed.index(edge)]
    return nodes


def _reference(count: int, quadratic: bool) -> tuple[np.ndarray, ...]:
    """On a side with `count` corners: weights (q,), and the shape functions (q, k) with their two derivatives."""
    places, weights = np.polynomial.legendre.leggauss(3)
    s, t = (grid.ravel() for grid in np.meshgrid((places + 1) / 2, (places + 1) / 2))
    weights = np.outer(weights, weights).ravel() / 4
    if count == 3:
        t, weights = t * (1 - s), weights * (1 - s)
    nodes = np.array(_CORNERS[count], dtype=float)
    if quadratic:
        nodes = np.vstack([nodes, (nodes + np.roll(nodes, -1, axis=0)) / 2])[: len(_POWERS[count].split())]
    a, b = np.array([[int(digit) for digit in pair] for pair in _POWERS[count].split()[: len(nodes)]]).T
    inverse = np.linalg.inv(nodes[:, :1] ** a * nodes[:, 1:] ** b)
    monomials = s[:, None] ** a * t[:, None] ** b
    return weights, monomials @ inverse, (a * monomials / s[:, None]) @ inverse, (b * monomials / t[:, None]) @ inverse
