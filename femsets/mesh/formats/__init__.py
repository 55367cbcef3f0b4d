"""One private module per file format. A reader's InputError leaves out the file's name, which `read_mesh` adds."""

import gzip
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from zlib import error as ZlibError

from femsets.errors import InputError
from femsets.mesh.formats._abaqus import read_abaqus
from femsets.mesh.formats._cdb import read_cdb
from femsets.mesh.formats._exodus import read_exodus
from femsets.mesh.formats._fluent import read_fluent
from femsets.mesh.formats._fluent_sections import is_fluent
from femsets.mesh.formats._geometry import mesh_geometry
from femsets.mesh.formats._med import read_med
from femsets.mesh.formats._medit import read_medit
from femsets.mesh.formats._msh import read_msh
from femsets.mesh.formats._nastran import read_nastran
from femsets.mesh.formats._netgen import read_netgen
from femsets.mesh.formats._su2 import read_su2
from femsets.mesh.formats._text import check_pointer
from femsets.mesh.formats._unv import read_unv
from femsets.mesh.formats._vtk import read_vtk
from femsets.mesh.formats._xdmf import read_xdmf
from femsets.mesh.limits import check_bytes
from femsets.mesh.raw import RawMesh


def _read_gmsh_or_fluent(path: Path) -> RawMesh:
    with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
        start = file.read(256)
    return read_fluent(path) if is_fluent(start) else read_msh(path)


READERS: dict[str, Callable[[Path], RawMesh]] = {
    suffix: reader
    for reader, suffixes in (
        (_read_gmsh_or_fluent, ".msh .msh.gz"),
        (read_fluent, ".cas .cas.gz"),
        (read_unv, ".unv"),
        (read_cdb, ".cdb"),
        (read_abaqus, ".inp"),
        (read_med, ".med .rmed"),
        (read_exodus, ".exo .e .ex2 .exii .g .gen"),
        (read_nastran, ".bdf .nas .dat .fem .blk"),
        (read_medit, ".mesh .meshb"),
        (read_netgen, ".vol .vol.gz"),
        (read_su2, ".su2"),
        (read_vtk, ".vtk .vtu .vtp .pvtu .pvtp"),
        (read_xdmf, ".xdmf .xmf"),
    )
    for suffix in suffixes.split()
}
_DAMAGE = (
    ValueError,
    TypeError,
    LookupError,
    ArithmeticError,
    AttributeError,
    EOFError,
    RuntimeError,
    OSError,
    ZlibError,
)
"""What NumPy, HDF5, netCDF and gzip raise when counts, numbers or names are not what the format promises."""
MESHERS: dict[str, Callable[[Path, float | None, bool], RawMesh]] = dict.fromkeys(
    (".geo", ".step", ".stp", ".brep", ".iges", ".igs", ".stl"), mesh_geometry
)
SUFFIXES = (*READERS, *MESHERS)


def read_raw(path: Path, size: float | None, trust_geo: bool = False) -> RawMesh:
    """Read or mesh the file, as its suffix says."""
    suffix = "".join(path.suffixes[-2:] if path.suffix.lower() in (".gz", ".h5") else [path.suffix]).lower()
    check_bytes(path.stat().st_size)
    with path.open("rb") as file:
        check_pointer(file.read(64))
    if suffix in MESHERS:
        # The numbers of a mesh that is made here are in no file of the user's.
        made = MESHERS[suffix](path, size, trust_geo)
        return replace(made, blocks=[replace(block, labels=None) for block in made.blocks], node_labels=None)
    if suffix in (".msh.h5", ".cas.h5"):
        raise InputError("it is in Fluent's HDF5 format. Write it from Fluent as a legacy .msh or .cas file.")
    if suffix not in READERS:
        raise InputError(f"the format '{suffix}' is unknown. Give one of: {', '.join(SUFFIXES)}.")
    if size is not None:
        raise InputError(f"size applies to geometry ({', '.join(MESHERS)}), and this is a finished mesh. Remove size.")
    try:
        return READERS[suffix](path)
    except InputError:
        raise
    except (*_DAMAGE, MemoryError) as error:
        raise InputError(
            f"it is cut short or damaged, and does not follow the {suffix} format ({str(error)[:120].rstrip('.')}). "
            "Copy or export it again."
        ) from error
