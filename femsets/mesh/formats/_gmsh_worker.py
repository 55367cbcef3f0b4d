"""The script that runs Gmsh. Arguments: GEOMETRY OUTPUT.msh ERROR.txt SIZE (0 for the file's own sizes)."""

import sys
from math import ceil, dist
from pathlib import Path
from typing import Any

CELLS_PER_CIRCLE = 12
"""Twelve second-order edges follow a circle to 0.02% of its radius."""
POOR_JACOBIAN = 0.1
APT_PACKAGES = "libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libxrender1 libxfixes3 libfontconfig1 libgomp1"


def main(source: str, output: str, size: float) -> str | None:
    """Write the mesh, or return what went wrong."""
    try:
        import gmsh
    except ImportError:
        return "meshing it needs Gmsh. Install it with: pip install gmsh"
    except OSError as error:
        return (
            f"Gmsh cannot load a system library ({error}). "
            f"On Debian or Ubuntu, install them with: sudo apt-get install {APT_PACKAGES}"
        )
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", CELLS_PER_CIRCLE)
    gmsh.logger.start()
    try:
        gmsh.open(source)
        if gmsh.model.getDimension() < 1:
            return "it defines no curve, surface or volume. Add the geometry to mesh."
        _generate(gmsh, size)
        _write(gmsh, output)
    except Exception as error:  # Gmsh raises nothing more specific.
        # The first error has the line number; later ones follow from it.
        errors = [line.removeprefix("Error: ") for line in gmsh.logger.get() if line.startswith("Error")]
        return f"Gmsh cannot mesh it: {errors[0] if errors else error}. Correct the geometry, or try another size."
    return None


def _generate(gmsh: Any, size: float) -> None:
    dim, mesh = gmsh.model.getDimension(), gmsh.model.mesh
    # One thread gives the same mesh every time.
    gmsh.option.setNumber("General.NumThreads", 1)
    if size:
        _resize(gmsh, size)
        mesh.generate(1)
    if not len(mesh.getElementTypes(dim)):
        mesh.generate(dim)
    if not len(mesh.getElementTypes(dim)):
        raise ValueError("no cells were made")
    mesh.setOrder(2)
    for method in ("HighOrder", "HighOrderElastic", "HighOrder") if dim > 1 else ():
        if min(mesh.getElementQualities(tags, "minSJ").min() for tags in mesh.getElements(dim)[1]) > POOR_JACOBIAN:
            break
        mesh.optimize(method)


def _resize(gmsh: Any, size: float) -> None:
    """Multiply all of the file's sizes by the factor that takes its largest to `size`, which keeps its grading."""
    get, put = gmsh.option.getNumber, gmsh.option.setNumber
    own_factor, bounds = get("Mesh.MeshSizeFactor"), gmsh.model.getBoundingBox(-1, -1)
    largest = get("Mesh.MeshSizeMax") * own_factor
    if largest > dist(bounds[:3], bounds[3:]):
        gmsh.model.mesh.generate(1)
        edges = gmsh.model.mesh.getElements(1)[1]
        largest = max((gmsh.model.mesh.getElementQualities(tags, "maxEdge").max() for tags in edges), default=size)
    factor = own_factor * size / largest
    put("Mesh.MeshSizeFactor", factor)
    put("Mesh.MeshSizeMax", size / factor)
    put("Mesh.MeshSizeMin", min(get("Mesh.MeshSizeMin"), size / factor))
    put("Mesh.FlexibleTransfinite", 1)
    # Gmsh applies the factor to curvature too. A circle never loses cells, and only a file's own count grows.
    per_circle = get("Mesh.MeshSizeFromCurvature")
    put("Mesh.MeshSizeFromCurvature", ceil(per_circle * (factor if per_circle == CELLS_PER_CIRCLE else max(factor, 1))))


def _write(gmsh: Any, output: str) -> None:
    # Gmsh saves only what is in physical groups, which is no cell at all when only boundaries are named.
    if not gmsh.model.getPhysicalGroups(gmsh.model.getDimension()):
        gmsh.option.setNumber("Mesh.SaveAll", 1)
    gmsh.option.setNumber("Mesh.Format", 1)
    gmsh.option.setNumber("Mesh.MshFileVersion", 4.1)
    gmsh.option.setNumber("Mesh.Binary", 1)
    gmsh.write(output)


if __name__ == "__main__":
    if problem := main(sys.argv[1], sys.argv[2], float(sys.argv[4])):
        Path(sys.argv[3]).write_text(problem, encoding="utf-8")
