"""A mesh in a NumPy archive, without loss and without pickle."""

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any
from zipfile import BadZipFile
from zlib import error as ZlibError

import numpy as np

from femsets.errors import InputError
from femsets.mesh.mesh import Mesh
from femsets.mesh.original import OriginalCells

_OPTIONAL = ("midpoints", "parents", "cell_labels", "node_labels")
_GROUPS = ("regions", "boundaries")
_ALIASES = ("region_aliases", "boundary_aliases")


def save_mesh(mesh: Mesh, path: str | Path) -> None:
    """Write `mesh` to exactly `path`, in .npz format."""
    arrays: dict[str, Any] = {"points": mesh.points, "cells": mesh.cells, "notes": np.array(mesh.notes, dtype=str)}
    arrays |= {key: getattr(mesh, key) for key in _OPTIONAL if getattr(mesh, key) is not None}
    arrays |= {key: np.array(list(getattr(mesh, key).items()), dtype=str) for key in _ALIASES}
    if mesh.original is not None:
        arrays |= {f"original_{key}": values for key, values in vars(mesh.original).items()}
    for kind in _GROUPS:
        # Names are data, because not every name is a valid member of an archive.
        arrays[kind] = np.array(list(getattr(mesh, kind)), dtype=str)
        arrays |= {f"{kind}_{number}": ids for number, ids in enumerate(getattr(mesh, kind).values())}
    with Path(path).open("wb") as file:
        np.savez_compressed(file, **arrays)


def load_mesh(path: str | Path) -> Mesh:
    """Read what `save_mesh` wrote."""
    try:
        with Path(path).open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            return _restored(arrays)
    except (OSError, ValueError, TypeError, KeyError, EOFError, BadZipFile, ZlibError) as error:
        raise InputError(f"{path}: the saved mesh is missing or damaged. Restore the file, or solve again.") from error


def _restored(arrays: Mapping[str, np.ndarray]) -> Mesh:
    parts: dict[str, Any] = {key: arrays.get(key) for key in _OPTIONAL}
    parts |= {key: dict(arrays[key].tolist()) for key in _ALIASES if key in arrays}
    for kind in _GROUPS:
        parts[kind] = {str(name): arrays[f"{kind}_{number}"] for number, name in enumerate(arrays[kind])}
    if "original_points" in arrays:
        parts["original"] = OriginalCells(*(arrays[f"original_{field.name}"] for field in fields(OriginalCells)))
    return Mesh(arrays["points"], arrays["cells"], notes=tuple(map(str, arrays.get("notes", ()))), **parts)
