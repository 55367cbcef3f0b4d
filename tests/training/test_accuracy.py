"""Shared networks alone against closed forms. A seed and a step count fix each run, so the clock plays no part.

Each bound is about five times the largest error with seeds 0, 1 and 2, since other processors round differently.
"""

import pytest

from femsets.training import train
from femsets.validation import compare

# Timoshenko and Goodier's cantilever of length L and unit depth, under a parabolic shear load P at its end.
CANTILEVER = """
mesh = { box = [[0, -0.5], [4, 0.5]], cells = [12, 4] }
physics = { kind = "elasticity", plane = "stress", young = "E", poisson_ratio = "nu" }
parameters = { E = 1000, nu = 0.3, P = 1, L = 4, c = "2 * P / E" }
boundary.xmin.displacement = ["c * y * (2 + nu) * (y^2 - 1/4)", "-3 * c * nu * L * y^2"]
boundary.xmax.traction = [0, "-6 * P * (1/4 - y^2)"]
exact.displacement_x = "c * y * ((6*L - 3*x) * x + (2 + nu) * (y^2 - 1/4))"
exact.displacement_y = "-c * (3 * nu * y^2 * (L - x) + (4 + 5*nu) * x / 4 + (3*L - x) * x^2)"
network.width = 8
training.steps = 40
"""

# Kovasznay's solution of the Navier-Stokes equations, at a Reynolds number of 40.
KOVASZNAY = """
mesh = { box = [[-0.5, -0.5], [1, 0.5]], cells = [9, 6] }
physics = { kind = "flow", viscosity = "1 / Re" }
parameters = { Re = 40, decay = "Re/2 - sqrt(Re^2/4 + 4*pi^2)" }
boundary.all.where = "x == -0.5 or x == 1 or y == -0.5 or y == 0.5"
boundary.all.velocity = ["1 - exp(decay*x) * cos(2*pi*y)", "decay / (2*pi) * exp(decay*x) * sin(2*pi*y)"]
exact.velocity_x = "1 - exp(decay*x) * cos(2*pi*y)"
exact.velocity_y = "decay / (2*pi) * exp(decay*x) * sin(2*pi*y)"
exact.pressure = "(1 - exp(2*decay*x)) / 2"
network.width = 8
training.steps = 40
"""

# A harmonic function in a cube, with a temperature, a heat flux and convection. The other three faces are insulated.
CUBE = """
mesh = { box = [[0, 0, 0], [1, 1, 1]], cells = [4, 4, 4] }
physics = { kind = "heat", conductivity = 2 }
boundary.xmax.temperature = "cosh(sqrt(2)) * cos(y) * cos(z)"
boundary.ymax.heat_flux = "-2 * cosh(sqrt(2)*x) * sin(1) * cos(z)"
boundary.zmax.convection = { coefficient = "2 * tan(1)", ambient = 0 }
exact.temperature = "cosh(sqrt(2)*x) * cos(y) * cos(z)"
network.width = 8
training.steps = 40
"""

# Two modes that decay at different rates, on the way to a linear profile.
COOLING_ROD = """
mesh = { box = [[0], [1]], cells = [16] }
physics = { kind = "heat", conductivity = 6, density = 2, specific_heat = 3 }
boundary.xmin.temperature = 0
boundary.xmax.temperature = 1
time.end = 0.2
initial.temperature = "x + sin(pi*x) + sin(2*pi*x) / 2"
exact.temperature = "x + exp(-pi^2*t) * sin(pi*x) + exp(-4*pi^2*t) * sin(2*pi*x) / 2"
network.width = 8
training.steps = 40
"""


@pytest.fixture
def errors_of(case_from):
    """Trains on a case, and gives the relative L2 error against its closed form, by field and group."""

    def errors(text):
        case = case_from(text, {"training.seed": 0, "network.local": False})
        trained = train(case.problem, case.network, case.training, progress=False)
        assert trained.stopped == "steps"
        found = compare(case.problem, trained.field, None, case.exact).errors
        return {name: figures["network_vs_exact"] for name, figures in found.items()}

    return errors


def test_elasticity_a_cantilever_bends_as_timoshenkos(errors_of):
    assert errors_of(CANTILEVER)["displacement"] < 3e-5


def test_flow_matches_kovasznays(errors_of):
    errors = errors_of(KOVASZNAY)
    assert errors["velocity"] < 1e-4
    assert errors["pressure"] < 4e-4


def test_a_cube_conducts_under_every_kind_of_linear_condition(errors_of):
    assert errors_of(CUBE)["temperature"] < 3e-5


def test_in_time_each_mode_of_a_rod_decays_at_its_own_rate(errors_of):
    assert errors_of(COOLING_ROD)["temperature"] < 1e-4
