"""Reading a mesh: the format's reader gives a RawMesh, and one builder makes the Mesh."""

from dataclasses import replace
from math import inf
from os import PathLike
from pathlib import Path

from femsets.errors import InputError
from femsets.mesh.building import build_mesh
from femsets.mesh.formats import read_raw
from femsets.mesh.mesh import Mesh
from femsets.mesh.objects import raw_from


def read_mesh(path: object, *, size: float | None = None, scale: float = 1.0, trust_geo: bool = False) -> Mesh:
    """Read a mesh file, or mesh a geometry file, with its named groups. An unnamed group goes by its number.

    path: the file, or in its place a mesh of femsets, meshio, scikit-fem or PyVista.
    size: for geometry, the largest cell size in the file's units. The file's finer sizes keep their proportion.
    scale: multiplies the coordinates, such as 0.001 from millimetres to metres.
    trust_geo: lets a .geo file run commands and write files.
    """
    file = Path(path) if isinstance(path, str | PathLike) else None
    label = file or f"the {type(path).__name__} object"
    try:
        for key, value in ("size", size), ("scale", scale):
            if value is not None and not 0 < value < inf:
                raise InputError(f"{key} = {value} cannot be used. Give a positive number.")
        if file is None:
            if size is not None:
                raise InputError("size applies to a geometry file, and this is a finished mesh. Remove size.")
            return _scaled(path, scale) if isinstance(path, Mesh) else build_mesh(raw_from(path), scale)
        if not file.is_file():
            raise InputError(f"{'this is a folder' if file.is_dir() else 'there is no such file'}. Check the path.")
        return build_mesh(read_raw(file, size, trust_geo), scale)
    except OSError as error:
        raise InputError(
            f"{label}: it cannot be read ({error.strerror}). Check the path and its permissions."
        ) from error
    except InputError as error:
        raise InputError(f"{label}: {error}") from error.__cause__


def _scaled(mesh: Mesh, scale: float) -> Mesh:
    if scale == 1:
        return mesh
    midpoints = None if mesh.midpoints is None else mesh.midpoints * scale
    original = mesh.original and replace(mesh.original, points=mesh.original.points * scale)
    # The reader's advice on how to convert the file's unit does not hold for scaled coordinates.
    notes = tuple(note for note in mesh.notes if not note.startswith("The unit of length"))
    return replace(mesh, points=mesh.points * scale, midpoints=midpoints, original=original, notes=notes)
