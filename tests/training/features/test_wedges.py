from pathlib import Path

import numpy as np
import pytest

from femsets.case import load_case
from femsets.training.features.wedges import find_wedges

CASES = Path(__file__).parents[3] / "cases"


def wedges(name):
    problem = load_case(CASES / f"{name}.toml").problem
    return find_wedges(problem, np.zeros(problem.mesh.dim), 1.0, 20)


def across(wedge, point):
    return (wedge.quadrics @ [*point, 1] @ [*point, 1])[:2]


def test_a_smooth_problem_has_none():
    assert wedges("perforated-plate") == []


def test_a_re_entrant_corner_has_its_exponent_and_bisector():
    (wedge,) = wedges("l-shape")
    assert wedge.exponent == pytest.approx(2 / 3)
    assert across(wedge, [0, 0]) == pytest.approx([0, 0], abs=1e-12)
    xi, eta = across(wedge, [-0.5, 0.5])
    assert xi > 0
    assert eta == pytest.approx(0, abs=1e-9)


def test_the_root_of_each_pin_is_one_circle():
    found = wedges("heat-sink")
    assert [wedge.exponent for wedge in found] == pytest.approx([2 / 3] * 4, abs=0.01)
    mesh = load_case(CASES / "heat-sink.toml").mesh
    for wedge in found:
        on_edge = mesh.points[[np.hypot(*across(wedge, point)) < 1e-6 for point in mesh.points]]
        assert on_edge[:, 2] == pytest.approx(0.005)
        assert np.linalg.norm(on_edge - on_edge.mean(0), axis=1) == pytest.approx(0.004, rel=1e-3)


def test_a_suddenly_heated_wall_gets_the_distance_from_it_and_a_matching_wall_does_not(case_from, loss_of):
    case = case_from("""
        mesh = { box = [[0, 0], [2, 1]], cells = [4, 2] }
        physics = { kind = "heat", conductivity = 8, density = 2, specific_heat = 1 }
        boundary.xmax.temperature = 100
        boundary.xmin.temperature = 20
        time.end = 0.01
        initial.temperature = 20
        """)
    (front,) = loss_of(case).field.network.features.fronts.numpy()
    # In scaled coordinates the wall is at x = 1, and 2√(α · end) is 0.4.
    assert front @ [0.2, 0.3, 1] @ [0.2, 0.3, 1] == pytest.approx(0.8 / 0.4)
