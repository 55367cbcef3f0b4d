"""From the groups of a file to the regions and boundaries of a mesh."""

import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from femsets.errors import FemsetsWarning
from femsets.mesh.cleaning import Cells
from femsets.mesh.mesh import Mesh
from femsets.mesh.raw import Block
from femsets.mesh.shapes import ABSENT, SHAPES
from femsets.mesh.simplex import find, ids_among
from femsets.mesh.splitting import facets_of, is_proper

Names = Mapping[tuple[int, int], str]


class Named(NamedTuple):
    """Members by name, and names by number."""

    groups: dict[str, np.ndarray]
    aliases: dict[str, str]


@dataclass(frozen=True)
class Skin:
    """The exterior facets, each with the side of a file's cell that it is part of.

    facets: (n,) ids.  nodes: (n, 8) the side's corners, then its mid-edge nodes, each filled up with `ABSENT`.
    crossed: the facets of quadrilaterals that face triangles cut along the other diagonal.
    """

    facets: np.ndarray
    nodes: np.ndarray
    crossed: np.ndarray

    def covered_by(self, members: np.ndarray) -> np.ndarray:
        """The facets whose whole side is in a node set. A set may leave out all the mid-edge nodes."""
        held = np.isin(self.nodes, members)
        width = 8 if held[:, 4:].any() else 4
        return np.unique(self.facets[(held | (self.nodes == ABSENT))[:, :width].all(axis=1)])


def skin_of(mesh: Mesh, vertices: np.ndarray, parents: np.ndarray, blocks: Sequence[Cells]) -> Skin:
    """`vertices` (nv,) gives the file's node for each of the mesh's points."""
    exterior, outer = vertices[mesh.facets[mesh.exterior]], parents[mesh.facet_cells[mesh.exterior, 0]]
    parts = []
    for block in blocks:
        kind, cells = SHAPES[block.shape], block.nodes[np.isin(block.numbers, outer)]
        for face in kind.faces:
            middles = [k for k, node in enumerate(kind.nodes[: cells.shape[1]]) if len(node) == 2 and node <= set(face)]
            nodes = np.full((len(cells), 8), ABSENT)
            nodes[:, : len(face)], nodes[:, 4 : 4 + len(middles)] = cells[:, face], cells[:, middles]
            found = _find_sides(facets_of(cells[:, face]), exterior)
            crossed = np.zeros(len(cells), dtype=bool)
            if len(face) == 4:
                crossed[:] = (_find_sides(facets_of(cells[:, face], other_diagonal=True), exterior) >= 0).all(axis=1)
            rows, columns = np.nonzero(found >= 0)
            parts.append((mesh.exterior[found[rows, columns]], nodes[rows], crossed[rows]))
    facets, nodes, crossed = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    return Skin(facets, nodes, facets[crossed])


def _find_sides(wanted: np.ndarray, among: np.ndarray) -> np.ndarray:
    return find(wanted.reshape(-1, among.shape[1]), among).reshape(wanted.shape[:2])


def regions_of(blocks: Sequence[Block], numbers: np.ndarray, parents: np.ndarray, names: Names) -> Named:
    """`numbers` gives the cell for each row of the blocks in turn, and `parents` (ascending) that of each simplex."""
    bounds = np.searchsorted(parents, np.arange(parents[-1] + 2))
    starts = np.cumsum([0, *(len(block.nodes) for block in blocks)])
    listed = ((key, numbers[s + rows]) for s, b in zip(starts, blocks, strict=False) for key, rows in b.groups.items())
    found = named(listed, names, blocks[0].dim)
    for name, cells in found.groups.items():
        counts = bounds[cells + 1] - bounds[cells]
        found.groups[name] = np.repeat(bounds[cells + 1] - counts.cumsum(), counts) + np.arange(counts.sum())
    return found


def boundaries_of(mesh: Mesh, vertices: np.ndarray, blocks: Sequence[Block], names: Names, notes: list[str]) -> Named:
    """The groups of the elements that are sides of cells. The others get a note and, in a group, a warning."""
    if not blocks:
        return Named({}, {})
    pieces = [facets_of(block.corners) for block in blocks]
    found = find(np.concatenate([piece.reshape(-1, mesh.dim) for piece in pieces]), vertices[mesh.facets])
    listed, loose, start = [], 0, 0
    for block, piece in zip(blocks, pieces, strict=True):
        facets, wanted = found[start : start + piece.size // mesh.dim].reshape(piece.shape[:2]), is_proper(piece)
        start += facets.size
        if block.exterior_only:
            wanted &= mesh.facet_cells[facets, 1] < 0
        loose += int((wanted & (facets < 0)).any(axis=1).sum())
        listed += [(key, facets[rows][wanted[rows]]) for key, rows in block.groups.items()]
    if loose:
        notes.append(f"Left out {counted(loose, f'{mesh.dim - 1}D element')} that no cell has as a side.")
    groups, aliases = named(listed, names, mesh.dim - 1)
    for name, facets in groups.items():
        if facets[0] < 0:
            warnings.warn(
                f"{'Part' if facets[-1] >= 0 else 'All'} of the boundary group '{name}' touches no cell and is left "
                "out. Make it share the cells' nodes; in Gmsh, embed it, or put its cells in a physical group.",
                FemsetsWarning,
                4,
            )
    groups = {name: facets[facets >= 0] for name, facets in groups.items() if facets[-1] >= 0}
    return Named(groups, {number: name for number, name in aliases.items() if name in groups})


def with_node_sets(boundaries: Named, sets: Named, skin: Skin, notes: list[str]) -> Named:
    """The boundaries, and one more for the exterior facets that each node set covers."""
    groups, aliases, bare = dict(boundaries.groups), dict(boundaries.aliases), []
    numbers = {name: number for number, name in sets.aliases.items()}
    for own, members in sets.groups.items():
        name, facets = own, skin.covered_by(members)
        if not len(facets):
            bare.append(own)
            continue
        while name in aliases or not np.array_equal(groups.get(name, facets), facets):
            name += "_nodes"
        if name != own:
            notes.append(f"The node set '{own}' is the boundary '{name}', because another boundary has its name.")
        groups[name] = facets
        if own in numbers and numbers[own] not in groups:
            aliases.setdefault(numbers[own], name)
    if bare:
        notes.append(f"Left out the node sets that cover no side of the exterior: {listing(bare)}.")
    return Named(groups, aliases)


def named(members: Iterable[tuple[str | int, np.ndarray]], names: Names, dim: int) -> Named:
    """Groups by name, with sorted members. Numbers that share a name make one group, and each keeps its own too."""
    given = {str(number): name for (of, number), name in names.items() if of == dim and name}
    uses = Counter(given.values())
    parts: dict[str, list[np.ndarray]] = {}
    aliases = {}
    for key, ids in members:
        if not len(ids):
            continue
        name = given.get(key := str(key))
        own = f"number_{key}" if key.isdigit() and key in uses and name != key else key
        labels = [own] if name is None else [name] if uses[name] == 1 else [name, own]
        if name and own not in labels:
            aliases[key] = name
        for label in labels:
            parts.setdefault(label, []).append(ids)
    # An id may be -1, for an element that is no cell's side.
    groups = {name: ids_among(np.concatenate(arrays) + 1) - 1 for name, arrays in parts.items()}
    return Named(groups, {number: name for number, name in aliases.items() if number not in groups})


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {plural or noun + 's'}"


def listing(names: Sequence[str], most: int = 8) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
