"""A run from start to end: the bundled cases, solving one, its result, and the folder that keeps it."""

from femsets.run.columns import read_points, write_columns
from femsets.run.examples import bundled_cases, copy_example, example_titles
from femsets.run.folder import check_destination
from femsets.run.reference import follows_network, run_fem, try_fem
from femsets.run.result import Result, load_result
from femsets.run.resuming import checkpoint_beside, open_session
from femsets.run.scoring import scored
from femsets.run.solving import overridden, run_network, solve, solve_in

__all__ = [
    "Result",
    "bundled_cases",
    "check_destination",
    "checkpoint_beside",
    "copy_example",
    "example_titles",
    "follows_network",
    "load_result",
    "open_session",
    "overridden",
    "read_points",
    "run_fem",
    "run_network",
    "scored",
    "solve",
    "solve_in",
    "try_fem",
    "write_columns",
]
