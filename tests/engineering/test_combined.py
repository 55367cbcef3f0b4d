"""The keys for engineers together with time, with ranges, and with the shared network alone."""

import numpy as np
import pytest

from femsets.fem import solve_fem
from femsets.training import train
from femsets.validation import balance, compare, probe_values


def test_a_shaft_warms_by_its_power_and_pushes_on_its_walls(holds, shapes):
    text = """
    mesh.axisymmetric = true
    time.end = 2
    initial.temperature = 10
    boundary.ends = { where = ["ymin", "ymax"], displacement_normal = 0 }
    exact = { temperature = "10 + t^2", stress_yy = "-0.3 * t^2", displacement_x = "0.00375 * x * t^2" }
    integral.wall = { boundary = "ymax", of = "force_y", expected = "1.2 * pi" }
    [physics]
    kind = "thermoelasticity"
    conductivity = [2, 5]
    density = 2
    specific_heat = 3
    power = "12 * pi * t"
    young = 100
    poisson_ratio = 0.25
    thermal_expansion = 0.003
    reference_temperature = 10
    """
    holds(text, shapes.box([[0, 0], [1, 1]], [2, 2]))


def test_a_block_bounces_on_its_elastic_bed_under_a_sudden_force(holds, shapes):
    text = """
    physics = { kind = "elasticity", young = 1e6, poisson_ratio = 0, density = 1, plane = "stress" }
    boundary = { ymin.stiffness = 4, ymax.force = [0, 8] }
    time.end = 2
    initial = { displacement = [0, 0], displacement_t = [0, 0] }
    exact.displacement_y = "2 * (1 - cos(2 * t))"
    """
    holds(text, shapes.box([[0, 0], [1, 1]], [1, 1]), tolerance=3e-3)


def test_totals_follow_free_parameters(stated, shapes):
    text = """
    parameters = { F = { range = [1, 5] }, k = { range = [10, 100] } }
    physics = { kind = "elasticity", young = 100, poisson_ratio = 0.3, plane = "stress" }
    boundary = { xmin.bearing = ["F", "-2 * F"], xmax.stiffness = "k" }
    point.weight = { at = [0, 1.5], force = [0, "F"] }
    integral.x = { boundary = "xmax", of = "force_x" }
    integral.y = { boundary = "xmax", of = "force_y" }
    """
    case = stated(text, shapes.ring(12)).at({"F": 4, "k": 20})
    values = probe_values(case, None, solve_fem(case.problem, accuracy=1e-2).field)
    np.testing.assert_allclose([values[axis]["fem"] for axis in "xy"], [4, -4], rtol=1e-3)


def test_the_shared_network_alone_slides_on_a_slanted_roller(stated, shapes):
    text = """
    network.local = false
    training.steps = 25
    physics = { kind = "elasticity", young = 100, poisson_ratio = 0.25, plane = "stress" }
    boundary = { xmin.pressure = 3, cuts = { where = ["ymin", "ymax"], displacement_normal = 0 } }
    exact.displacement_x = "0.01 * x * (0.75 + 5 / (x^2 + y^2))"
    integral.push = { boundary = "ymax", of = "force_x" }
    """
    case = stated(text, shapes.sector(0.7, 8))
    field = train(case.problem, case.network, case.training, progress=False).field
    assert compare(case.problem, field, None, case.exact).errors["displacement_x"]["network_vs_exact"] < 3e-4
    assert probe_values(case, field, None)["push"]["network"] == pytest.approx(3 * np.sin(0.7), rel=3e-3)
    assert max(each["imbalance"] for each in balance(case.physics, case.problem, field).values()) < 3e-3
