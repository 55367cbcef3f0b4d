from math import inf

import numpy as np
import pytest

from femsets.training.local import Budget
from femsets.training.local.adaptation import halvings
from femsets.training.local.budget import GROWTH, LEAST_GROWTH, MOST_ENTRIES

COSTLY = 2_000_000


def rounds(*errors, entries=COSTLY):
    return [{"error": error, "entries": entries, "seconds": 10.0} for error in (None, *errors)]


@pytest.mark.parametrize(
    ("taken", "expected"),
    [
        ([], GROWTH),
        (rounds(1e-9), GROWTH),
        (rounds(2e-3, 9e-4), "converged"),
        (rounds(4e-3, 2e-3), GROWTH),
        (rounds(0.1, 1e-5), GROWTH),
        (rounds(2e-3, 9e-4, entries=1000), GROWTH),
        (rounds(1e-7, 5e-8, entries=1000), "converged"),
        (rounds(0.1, 0.05, entries=MOST_ENTRIES / 1.5), pytest.approx(1.5)),
        (rounds(0.1, 0.05, entries=MOST_ENTRIES), "memory"),
    ],
)
def test_rounds_go_on_until_two_estimates_are_well_inside_the_tolerance(taken, expected):
    assert Budget(0.01, repeatable=False).next_growth(taken, inf) == expected


def test_the_clock_shrinks_the_last_round_unless_the_run_is_repeatable():
    assert LEAST_GROWTH < Budget(0.01, repeatable=False).next_growth(rounds(0.1), 20) < GROWTH
    assert Budget(0.01, repeatable=True).next_growth(rounds(0.1), 20) == "time"
    assert Budget(0.01, repeatable=False).next_growth(rounds(0.1), -1) == "time"


def test_the_worst_patches_are_halved_most():
    priorities = np.r_[np.ones(18), 5, 1000]
    times = halvings(priorities, 1.5)
    assert times.tolist() == [0] * 18 + [2, 3]
    assert halvings(np.zeros(3), 1.2).sum() == 1
