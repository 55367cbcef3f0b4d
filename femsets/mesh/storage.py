"""A mesh in a NumPy archive, without loss and without pickle."""

from pathlib import Path
from typing import Any
from zipfile import BadZipFile
from zlib import error as ZlibError

import numpy as np

from femsets.errors import InputError
from femsets.mesh.mesh import Mesh


def save_mesh(mesh: Mesh, path: str | Path) -> None:
    """Write `mesh` to exactly `path`, in .npz format."""
    arrays: dict[str, Any] = {"points": mesh.points, "cells": mesh.cells}
    if mesh.midpoints is not None:
        arrays["midpoints"] = mesh.midpoints
    for kind, groups in ("regions", mesh.regions), ("boundaries", mesh.boundaries):
        # Names are data, because not every name is a valid member of an archive.
        arrays[kind] = np.array(list(groups), dtype=str)
        arrays |= {f"{kind}_{number}": ids for number, ids in enumerate(groups.values())}
    with Path(path).open("wb") as file:
        np.savez_compressed(file, **arrays)


def load_mesh(path: str | Path) -> Mesh:
    """Read what `save_mesh` wrote."""
    try:
        with Path(path).open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            regions, boundaries = (
                {str(name): arrays[f"{kind}_{number}"] for number, name in enumerate(arrays[kind])}
                for kind in ("regions", "boundaries")
            )
            return Mesh(arrays["points"], arrays["cells"], arrays.get("midpoints"), regions, boundaries)
    except (OSError, ValueError, TypeError, KeyError, EOFError, BadZipFile, ZlibError) as error:
        raise InputError(f"{path}: the saved mesh is missing or damaged. Restore the file, or solve again.") from error
