"""What the picker's script draws and tells, in the form that the report's `scene.js` and `raster.js` take."""

import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from femsets.mesh import Mesh
from femsets.report.page.packing import packed
from femsets.report.picker.kinds import kind_of, vector

_SMOOTH = 100_000
"""Curved cells are drawn in pieces, so that a bore looks round, if that makes no more than this many."""
_MOST_CELLS = 500_000
"""Of a larger solid only the faces are drawn, and a cut stays hollow."""
_MEASURES = {1: "Length", 2: "Area", 3: "Volume"}


def scene(mesh: Mesh) -> dict[str, Any]:
    """A *patch* is the facets, or the cells, that are in just the same groups. Patches stand in for the elements."""
    drawn = mesh.refined() if mesh.curved.any() and len(mesh.cells) * 2**mesh.dim <= _SMOOTH else mesh
    facets = np.unique(np.concatenate([drawn.exterior, *drawn.boundaries.values()]))
    cells = np.arange(0 if mesh.dim == 3 and len(drawn.cells) > _MOST_CELLS else len(drawn.cells))
    used = np.unique(np.r_[drawn.cells[cells].ravel(), drawn.facets[facets].ravel()])
    centre = (drawn.points.min(axis=0) + drawn.points.max(axis=0)) / 2
    facet_patches, boundaries = _patches(drawn.boundaries, len(drawn.facets))
    cell_patches, regions = _patches(drawn.regions, len(drawn.cells))
    return {
        "dim": mesh.dim,
        "centre": centre.tolist(),
        "extent": mesh.extent,
        "points": packed((drawn.points[used] - centre) / mesh.extent),
        "cells": packed(np.searchsorted(used, drawn.cells[cells])),
        "sides": packed(np.searchsorted(used, drawn.facets[facets])),
        "cellElements": packed(cell_patches[cells]),
        "sideElements": packed(cell_patches[drawn.facet_cells[facets, 0]]),
        "sideGroups": packed(facet_patches[facets]),
        "elementRegions": packed(np.arange(len(regions))),
        "patches": {"boundary": boundaries, "region": regions},
        "groups": {kind: _groups(mesh, kind) for kind in ("boundary", "region")},
    }


def _patches(groups: Mapping[str, np.ndarray], count: int) -> tuple[np.ndarray, list[list[int]]]:
    """The patch (count,) of each entity, and each patch's groups: the smallest first, and a name before a number."""
    patch_of, patches = np.zeros(count, dtype=np.int64), [list[int]()]
    ranked = sorted(enumerate(groups.items()), key=lambda item: (len(item[1][1]), item[1][0].isdecimal()))
    for index, (_, members) in ranked:
        divided, parts = np.unique(patch_of[members], return_inverse=True)
        patch_of[members] = len(patches) + parts
        patches += [[*patches[patch], index] for patch in divided]
    return patch_of, patches


def _groups(mesh: Mesh, kind: str) -> list[dict[str, Any]]:
    """Each group's name, its spellings in TOML as a `key` and as an `item` of a list, and its `facts`."""
    outer, described = kind == "boundary", []
    groups, aliases = (mesh.boundaries, mesh.boundary_aliases) if outer else (mesh.regions, mesh.region_aliases)
    numbers, dim = {name: number for number, name in aliases.items()}, mesh.dim - outer
    unit = f" {mesh.file_unit}{['', '²', '³'][dim - 1]}" if mesh.file_unit else ""
    for name, members in groups.items():
        measure = (mesh.facet_measures if outer else mesh.measures)[members].sum()
        facts = {"Number": numbers[name]} if name in numbers else {}
        facts[_MEASURES[dim]] = f"{measure:.5g}{unit}"
        if len(members):
            points = mesh.points[(mesh.facets if outer else mesh.cells)[members].ravel()]
            facts |= kind_of(mesh, members) if outer else {}
            facts |= {"From": vector(points.min(axis=0), mesh.extent), "To": vector(points.max(axis=0), mesh.extent)}
        quoted = json.dumps(name, ensure_ascii=False).replace("\x7f", "\\u007f")
        key = name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else quoted
        item = name if re.fullmatch(r"0|[1-9][0-9]{0,17}", name) else quoted
        described.append({"name": name, "key": key, "item": item, "facts": list(facts.items())})
    return described
