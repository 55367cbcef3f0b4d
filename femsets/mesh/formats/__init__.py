"""One private module per file format. A reader's InputError leaves out the file's name, which `read_mesh` adds."""

from collections.abc import Callable
from pathlib import Path

from femsets.errors import InputError
from femsets.mesh.formats._geometry import mesh_geometry
from femsets.mesh.formats._msh import read_msh
from femsets.mesh.raw import RawMesh

READERS: dict[str, Callable[[Path], RawMesh]] = {".msh": read_msh}
MESHERS: dict[str, Callable[[Path, float | None], RawMesh]] = dict.fromkeys(
    (".geo", ".step", ".stp", ".brep"), mesh_geometry
)


def read_raw(path: Path, size: float | None) -> RawMesh:
    """Read or mesh the file, as its suffix says."""
    suffix = path.suffix.lower()
    if suffix in MESHERS:
        return MESHERS[suffix](path, size)
    if suffix not in READERS:
        raise InputError(f"the format '{suffix}' is unknown. Give one of: {', '.join([*READERS, *MESHERS])}.")
    if size is not None:
        raise InputError(f"size applies to geometry ({', '.join(MESHERS)}), and this is a finished mesh. Remove size.")
    return READERS[suffix](path)
