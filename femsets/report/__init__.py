"""What people read and look at: text for the terminal, the VTU file and the picture."""

from femsets.report.picture import draw
from femsets.report.text import describe_case, describe_mesh, describe_notes, describe_result, table
from femsets.report.vtu import write_original_vtu, write_vtu

__all__ = [
    "describe_case",
    "describe_mesh",
    "describe_notes",
    "describe_result",
    "draw",
    "table",
    "write_original_vtu",
    "write_vtu",
]
