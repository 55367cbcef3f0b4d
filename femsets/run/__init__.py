"""A run from start to end: the bundled cases, solving one, its result, and the folder that keeps it."""

from femsets.run.columns import read_points, write_columns
from femsets.run.examples import bundled_cases, copy_example, example_titles
from femsets.run.folder import check_destination
from femsets.run.result import Result, load_result
from femsets.run.solving import run_fem, run_network, scored, solve

__all__ = [
    "Result",
    "bundled_cases",
    "check_destination",
    "copy_example",
    "example_titles",
    "load_result",
    "read_points",
    "run_fem",
    "run_network",
    "scored",
    "solve",
    "write_columns",
]
