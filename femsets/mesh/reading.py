"""Reading a mesh: the format's reader gives a RawMesh, and one builder makes the Mesh."""

from math import inf
from pathlib import Path

from femsets.errors import InputError
from femsets.mesh.building import build_mesh
from femsets.mesh.formats import read_raw
from femsets.mesh.mesh import Mesh


def read_mesh(path: str | Path, *, size: float | None = None, scale: float = 1.0, trust_geo: bool = False) -> Mesh:
    """Read a mesh file, or mesh a geometry file, with its named groups. An unnamed group goes by its number.

    size: for geometry, the largest cell size in the file's units. The file's finer sizes keep their proportion.
    scale: multiplies the coordinates, such as 0.001 from millimetres to metres.
    trust_geo: lets a .geo file run commands and write files.
    """
    path = Path(path)
    try:
        for key, value in ("size", size), ("scale", scale):
            if value is not None and not 0 < value < inf:
                raise InputError(f"{key} = {value} cannot be used. Give a positive number.")
        if not path.is_file():
            raise InputError(f"{'this is a folder' if path.is_dir() else 'there is no such file'}. Check the path.")
        return build_mesh(read_raw(path, size, trust_geo), scale)
    except OSError as error:
        raise InputError(
            f"{path}: it cannot be read ({error.strerror}). Check the path and its permissions."
        ) from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error.__cause__
