import numpy as np
import pytest

from femsets.mesh import box

CHANNEL = """
physics = { kind = "flow", viscosity = 0.5 }
boundary.xmin.velocity = ["y * (1 - y)", 0]
boundary.ymin.velocity = [0, 0]
boundary.ymax.velocity = [0, 0]
boundary.xmax.outlet = true
exact = { velocity_x = "y * (1 - y)", velocity_y = 0, pressure = "2 - x" }
"""
# Kovasznay's flow at a Reynolds number of 40, whose pressure has zero mean.
WAKE = """
parameters.a = "20 - sqrt(400 + 4 * pi^2)"
physics = { kind = "flow", viscosity = 0.025 }
boundary.all.where = "x > -1"
boundary.all.velocity = ["1 - exp(a * x) * cos(2 * pi * y)", "a / (2 * pi) * exp(a * x) * sin(2 * pi * y)"]
exact.velocity_x = "1 - exp(a * x) * cos(2 * pi * y)"
exact.velocity_y = "a / (2 * pi) * exp(a * x) * sin(2 * pi * y)"
exact.pressure = "((exp(2 * a) - 1) / (2 * a) - exp(2 * a * x)) / 2"
"""


def test_a_channel_has_poiseuilles_flow_and_its_drag(probed):
    found = probed(CHANNEL, box([[0, 0], [2, 1]], [4, 2]), rounds=1)
    assert found.error < 1e-4
    walls = np.r_[found.case.mesh.boundaries["ymin"], found.case.mesh.boundaries["ymax"]]
    assert found.field.inflow(walls)[0] == pytest.approx(-2, rel=1e-4)


def test_an_enclosed_flow_has_a_pressure_of_zero_mean(probed):
    assert probed(WAKE, box([[0, 0], [1, 1]], [6, 6]), rounds=4).error < 1e-3
