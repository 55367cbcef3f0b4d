"""Runs Gmsh on a `Request`, and leaves answer.json and a mesh in its folder."""

import json
import os
import shutil
import sys
from pathlib import Path
from threading import Thread
from typing import Any

from .cad import mesh_cad
from .common import CELLS_PER_CIRCLE, Refusal, Request, errors
from .facets import mesh_facets
from .script import mesh_script
from .watch import Watch

APT_PACKAGES = "libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libxrender1 libxfixes3 libfontconfig1 libgomp1"


def main() -> None:
    request = Request(**json.loads(Path(sys.argv[1]).read_bytes()))
    request.save("answer", _answer(request))


def _answer(request: Request) -> dict[str, Any]:
    """An `error`, or `failed` if every attempt did, or else any `names` and `notes` that go with mesh.msh."""
    try:
        import gmsh
    except ImportError:
        return {"error": "meshing it needs Gmsh. Install it with: pip install gmsh"}
    except OSError as error:
        return {
            "error": f"Gmsh cannot load a system library ({error}). "
            f"On Debian or Ubuntu, install them with: sudo apt-get install {APT_PACKAGES}"
        }
    _end_with_parent(request.folder)
    gmsh.initialize(readConfigFiles=False)
    watch = Watch(request)
    gmsh.option.setNumber("General.Terminal", 1)
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", CELLS_PER_CIRCLE)
    gmsh.logger.start()
    suffix = Path(request.source).suffix.lower()
    try:
        if suffix == ".geo":
            return mesh_script(gmsh, request)
        return (mesh_facets if suffix == ".npz" else mesh_cad)(gmsh, request, watch)
    except Refusal as refusal:
        return {"error": str(refusal)}
    except Exception as error:  # Gmsh raises nothing more specific.
        cause = [*errors(gmsh), error][0]
        return {"error": f"Gmsh cannot mesh it: {cause}. Correct the geometry, or try another size."}


def _end_with_parent(folder: str) -> None:
    """Remove the temporary folder and stop once standard input closes, for then nobody waits for the mesh."""
    pipe = os.dup(0)
    # A script that asks for input must not wait on the pipe.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def watch() -> None:
        os.read(pipe, 1)
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(1)

    Thread(target=watch, daemon=True).start()
