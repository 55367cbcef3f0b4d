"""From what a file holds to a valid Mesh, whatever the format."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from femsets.errors import InputError
from femsets.mesh import groups
from femsets.mesh.cleaning import Cells, distinct_cells, spanned_axes, used_nodes
from femsets.mesh.curvature import is_misordered
from femsets.mesh.groups import counted
from femsets.mesh.mesh import CELL_NAMES, Mesh
from femsets.mesh.original import original_cells
from femsets.mesh.raw import NODE_SETS, UNLABELLED, Block, RawMesh, extended_labels
from femsets.mesh.seams import warn_of_seams
from femsets.mesh.shapes import ABSENT, SHAPES
from femsets.mesh.simplex import MIRROR, determinants, lattice
from femsets.mesh.splitting import Split, split
from femsets.mesh.straightening import straightened
from femsets.mesh.validity import check_cells, tangled_cells

_METRES = {"km": 1e3, "m": 1, "dm": 0.1, "cm": 0.01, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "ft": 0.3048, "in": 0.0254}
_NOUNS = {"quad": ("quadrilateral", ""), "hexahedron": ("hexahedron", "hexahedra")}


def build_mesh(raw: RawMesh, scale: float = 1.0) -> Mesh:
    """The elements of the highest dimension become the cells, and those one lower name the boundaries.

    Repeated cells and unused nodes are dropped, other shapes are split, and every simplex is oriented positively.
    """
    blocks, notes = [block for block in raw.blocks if len(block.nodes)], [*_unit_notes(raw, scale), *raw.notes]
    dim = _dimension(blocks, len(raw.points))
    solid, sides = ([block for block in blocks if block.dim == d] for d in (dim, dim - 1))
    points = _flattened(raw.points, scale, solid, notes)
    cells, numbers = distinct_cells(solid)
    if repeats := len(numbers) - numbers.max() - 1:
        notes.append(f"Dropped {counted(repeats, 'repeated cell')}.")
    pieces = split(points, cells)
    vertices, simplices = np.unique(pieces.simplices, return_inverse=True)
    mesh, flipped = _oriented(Mesh(pieces.points[vertices], simplices.reshape(-1, dim + 1), pieces.midpoints))
    tangled = tangled_cells(mesh)
    if len(tangled) and not any(is_misordered(points, block) for block in cells):
        notes.append(f"Straightened {counted(len(tangled), 'tangled cell')}.")
        mesh = straightened(mesh, tangled)
        tangled = tangled_cells(mesh)
    check_cells(mesh, tangled)
    inverted = np.bincount(pieces.parents, flipped) > 0
    if inverted.any():
        notes.append(f"Reversed the orientation of {counted(inverted.sum(), 'cell')}.")

    regions = groups.regions_of(solid, numbers, pieces.parents, raw.names)
    skin = groups.skin_of(mesh, vertices, pieces.parents, cells)
    boundaries = groups.boundaries_of(mesh, vertices, sides, raw.names, notes)
    boundaries = groups.with_node_sets(
        boundaries, groups.named(raw.node_sets.items(), raw.names, NODE_SETS), skin, notes
    )
    warn_of_seams(mesh, skin.crossed)
    notes += _lower_notes([block for block in blocks if block.dim < dim - 1], raw)
    was_split = not all(SHAPES[block.shape].is_simplex for block in cells)
    if was_split:
        notes += _split_notes(cells, pieces, int((vertices >= len(points)).sum()))
    node_labels = extended_labels(raw.node_labels, len(pieces.points))
    finished = replace(
        mesh,
        regions=regions.groups,
        boundaries=boundaries.groups,
        region_aliases=regions.aliases,
        boundary_aliases=boundaries.aliases,
        parents=pieces.parents if was_split else None,
        original=original_cells(points, cells, inverted) if was_split else None,
        notes=tuple(notes),
        file_unit=_unit_symbol(raw),
        cell_labels=_cell_labels(solid, numbers, pieces.parents),
        node_labels=None if node_labels is None else node_labels[vertices].astype(np.int64),
    )
    # The cached facets and measures depend on the cells alone, and take long to find in a large mesh.
    vars(finished).update(vars(mesh) | vars(finished))
    return finished


def _cell_labels(blocks: Sequence[Block], numbers: np.ndarray, parents: np.ndarray) -> np.ndarray | None:
    """The label of each simplex. A repeated cell goes by that of its first copy."""
    if all(block.labels is None for block in blocks):
        return None
    labels = np.concatenate([np.full(len(b.nodes), UNLABELLED) if b.labels is None else b.labels for b in blocks])
    return labels[np.unique(numbers, return_index=True)[1][parents]].astype(np.int64)


def _dimension(blocks: Sequence[Block], point_count: int) -> int:
    """The dimension of the cells, once every element is known to have its nodes."""
    dim = max((block.dim for block in blocks), default=0)
    if dim == 0:
        raise InputError("it holds no cells. Mesh the geometry before saving it, and copy the whole file.")
    for block in blocks:
        if (
            block.corners.min() < 0
            or ((block.nodes < 0) & (block.nodes != ABSENT) | (block.nodes >= point_count)).any()
        ):
            raise InputError("an element refers to a node that the file does not define. Export the mesh again.")
    return dim


def _flattened(points: np.ndarray, scale: float, solid: Sequence[Block], notes: list[str]) -> np.ndarray:
    """The scaled points in the coordinates in which the cells extend. Those of unused nodes are zero."""
    dim, used = solid[0].dim, used_nodes(len(points), solid)
    with np.errstate(over="ignore", invalid="ignore"):
        points = np.where(used[:, None], points.astype(float) * scale, 0)
    axes = spanned_axes(points[used], dim)
    if axes[-1] >= dim:
        old, new = ", ".join("xyz"[axis] for axis in axes), ", ".join("xyz"[:dim])
        notes.append(f"The mesh is {dim}D, and the file's coordinates ({old}) are read as ({new}).")
    if not used.all():
        notes.append(f"Dropped {counted(int((~used).sum()), 'node')} that no cell uses.")
    return points[:, axes]


def _oriented(mesh: Mesh) -> tuple[Mesh, np.ndarray]:
    """The mesh with no inverted cell, and no mid-edge nodes unless a cell is curved; and which cells were mirrored."""
    count, corners = mesh.cells.shape
    centres = np.full((count, mesh.dim), 1 / corners)
    inverted = determinants(mesh.jacobian(np.arange(count), centres)) < 0
    if mesh.midpoints is not None:
        # A tangled cell can be inside out at its centre too, so it goes by its corners.
        straight = determinants(mesh.points[mesh.cells[:, 1:]] - mesh.points[mesh.cells[:, :1]]) < 0
        doubtful, samples = np.flatnonzero(straight != inverted), lattice(mesh.dim, 4)
        jacobians = mesh.jacobian(np.repeat(doubtful, len(samples)), np.tile(samples, (len(doubtful), 1)))
        inverted[doubtful] ^= ((determinants(jacobians) < 0).reshape(-1, len(samples)) != inverted[doubtful, None]).any(
            axis=1
        )
    order = np.array(MIRROR[mesh.dim])
    cells = np.where(inverted[:, None], mesh.cells[:, order[:corners]], mesh.cells)
    if mesh.midpoints is None or not mesh.curved.any():
        return replace(mesh, cells=cells, midpoints=None), inverted
    midpoints = np.where(inverted[:, None, None], mesh.midpoints[:, order[corners:] - corners], mesh.midpoints)
    return replace(mesh, cells=cells, midpoints=midpoints), inverted


def _unit_symbol(raw: RawMesh) -> str | None:
    matches = (name for name, metres in _METRES.items() if raw.unit and np.isclose(raw.unit[1], metres, 1e-5, 0))
    return next(matches, None)


def _unit_notes(raw: RawMesh, scale: float) -> list[str]:
    if raw.unit is None:
        return []
    name, metres = raw.unit
    note = f"The unit of length is the {name}, as the file declares."
    if not np.isclose(scale, metres, rtol=1e-5, atol=0):
        symbol = _unit_symbol(raw)
        setting = f'mesh.unit = "{symbol}"' if symbol else f"mesh.scale = {metres:g}"
        return [f"{note} To convert it, set {setting}."]
    return [note if scale == 1 else f"{note} It is scaled to metres."]


def _lower_notes(blocks: Sequence[Block], raw: RawMesh) -> list[str]:
    """What to say of the elements that are neither cells nor their sides."""
    notes = []
    for dim, noun in enumerate(("point element", "line element")):
        if chosen := [block for block in blocks if block.dim == dim]:
            names = list(
                groups.named((item for block in chosen for item in block.groups.items()), raw.names, dim).groups
            )
            ending = f", and so their groups: {groups.listing(names)}." if names else "."
            notes.append(f"Left out {counted(sum(len(block.nodes) for block in chosen), noun)}{ending}")
    return notes


def _split_notes(cells: Sequence[Cells], pieces: Split, centres: int) -> list[str]:
    others = [block for block in cells if not SHAPES[block.shape].is_simplex]
    kinds = " and ".join(counted(len(b.nodes), *_NOUNS.get(b.shape, (b.shape, ""))) for b in others)
    notes = [f"Split {kinds}, which makes {len(pieces.parents):,} {CELL_NAMES[pieces.points.shape[1]]} in all."]
    if centres:
        notes.append(f"Added a node at the centre of {counted(centres, 'distorted cell')}.")
    if pieces.warped:
        notes.append("The tetrahedra are curved, to follow the warped faces of the cells.")
    return notes
