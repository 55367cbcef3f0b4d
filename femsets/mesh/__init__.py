"""The domain: meshes, their readers, curved cells, quadrature, point location and refinement."""

from femsets.mesh.box import box
from femsets.mesh.formats import SUFFIXES
from femsets.mesh.mesh import Mesh
from femsets.mesh.original import OriginalCells
from femsets.mesh.quadrature import Quadrature, cell_points, cell_quadrature, facet_points, facet_quadrature
from femsets.mesh.reading import read_mesh
from femsets.mesh.refinement import CHILDREN
from femsets.mesh.rules import simplex_rule
from femsets.mesh.simplex import EDGES
from femsets.mesh.sites import Sites
from femsets.mesh.storage import load_mesh, save_mesh
from femsets.mesh.subdivision import Subdivision
from femsets.mesh.validity import format_point
from femsets.mesh.writing import write_mesh

__all__ = [
    "CHILDREN",
    "EDGES",
    "SUFFIXES",
    "Mesh",
    "OriginalCells",
    "Quadrature",
    "Sites",
    "Subdivision",
    "box",
    "cell_points",
    "cell_quadrature",
    "facet_points",
    "facet_quadrature",
    "format_point",
    "load_mesh",
    "read_mesh",
    "save_mesh",
    "simplex_rule",
    "write_mesh",
]
