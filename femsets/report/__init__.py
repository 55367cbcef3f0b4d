"""What people read and look at: text for the terminal, the VTU file and the picture."""

from femsets.report.advice import Evidence, advise, guiding_error
from femsets.report.free import titled
from femsets.report.picture import animate, draw
from femsets.report.series import draw_space_time, write_series
from femsets.report.tables import table
from femsets.report.text import (
    describe_case,
    describe_mesh,
    describe_notes,
    describe_result,
    result_html,
    verdict_sentence,
)
from femsets.report.vtu import write_original_vtu, write_vtu

__all__ = [
    "Evidence",
    "advise",
    "animate",
    "describe_case",
    "describe_mesh",
    "describe_notes",
    "describe_result",
    "draw",
    "draw_space_time",
    "guiding_error",
    "result_html",
    "table",
    "titled",
    "verdict_sentence",
    "write_original_vtu",
    "write_series",
    "write_vtu",
]
