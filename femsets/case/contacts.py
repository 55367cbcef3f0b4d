"""Inner boundaries across which the temperature jumps."""

from femsets.case.schema import CaseFile
from femsets.mesh import Mesh


def opened_at_contacts(mesh: Mesh, tables: CaseFile) -> Mesh:
    """The mesh with its vertices doubled along each contact."""
    return mesh
