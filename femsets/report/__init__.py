"""What people read and look at: text for the terminal, the VTU file and the picture."""

from femsets.report.free import titled
from femsets.report.picture import animate, draw
from femsets.report.series import draw_space_time, write_series
from femsets.report.tables import table
from femsets.report.text import describe_case, describe_mesh, describe_notes, describe_result
from femsets.report.vtu import write_original_vtu, write_vtu

__all__ = [
    "animate",
    "describe_case",
    "describe_mesh",
    "describe_notes",
    "describe_result",
    "draw",
    "draw_space_time",
    "table",
    "titled",
    "write_original_vtu",
    "write_series",
    "write_vtu",
]
