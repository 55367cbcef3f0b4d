"""Geometry files, meshed by Gmsh in a process of its own.

Gmsh keeps global state after a failure, takes over Ctrl-C, and can abort the process that loaded it.
"""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from femsets.errors import InputError
from femsets.mesh.formats._msh import read_msh
from femsets.mesh.raw import RawMesh

_WORKER = Path(__file__).with_name("_gmsh_worker.py")


def mesh_geometry(path: Path, size: float | None) -> RawMesh:
    """Second-order simplices no larger than about `size`, or of the file's own sizes."""
    with TemporaryDirectory(prefix="femsets-") as folder:
        output, complaint = Path(folder, "mesh.msh"), Path(folder, "error.txt")
        command = [
            sys.executable,
            "-P",
            str(_WORKER),
            str(path.absolute()),
            str(output),
            str(complaint),
            str(size or 0),
        ]
        finished = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=False)
        if complaint.exists():
            raise InputError(complaint.read_text(encoding="utf-8"))
        if finished.returncode or not output.exists():
            last_words = finished.stderr.decode(errors="replace").strip().splitlines()[-1:]
            raise InputError(
                f"Gmsh stopped without a mesh ({', '.join([f'exit status {finished.returncode}', *last_words])}). "
                "Remove any Exit command from the file, or try another size."
            )
        return read_msh(output)
