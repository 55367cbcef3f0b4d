"""Local probes against closed forms, equation by equation and condition by condition.

Each bound is about five times the error found, and no less than 1e-6, near which rounding takes over.
"""

import pytest

ROD = """
mesh = { box = [[0], [1]], cells = [4] }
physics = { kind = "poisson", diffusion = "1 + x", source = "9 * (1 + x) * sin(3*x) - 3 * cos(3*x)" }
boundary = { xmin.value = 0, xmax.flux = "6 * cos(3)" }
exact.u = "sin(3*x)"
"""
PLATE = """
mesh = { box = [[0, 0], [1, 1]], cells = [4, 4] }
physics = { kind = "heat", conductivity = 2 }
boundary.xmin.temperature = "cos(y)"
boundary.xmax.heat_flux = "2 * exp(1) * cos(y)"
boundary.ymax.convection = { coefficient = "2 * tan(1)", ambient = 0 }
exact.temperature = "exp(x) * cos(y)"
"""
CUBE = """
mesh = { box = [[0, 0, 0], [1, 1, 1]], cells = [2, 2, 2] }
physics = { kind = "heat", conductivity = 2 }
boundary.xmax.temperature = "cosh(sqrt(2)) * cos(y) * cos(z)"
boundary.ymax.heat_flux = "-2 * cosh(sqrt(2)*x) * sin(1) * cos(z)"
boundary.zmax.convection = { coefficient = "2 * tan(1)", ambient = 0 }
exact.temperature = "cosh(sqrt(2)*x) * cos(y) * cos(z)"
"""
FIN = """
mesh = { box = [[0], [1]], cells = [4] }
physics = { kind = "poisson", reaction = 9 }
boundary.xmax.flux = "3 * sinh(3)"
exact.u = "cosh(3*x)"
"""
# All the heat made in the wall leaves by radiation.
RADIATION = """
mesh = { box = [[0, 0], [0.1, 0.05]], cells = [4, 2] }
physics = { kind = "heat", conductivity = 5, source = 4e5 }
boundary.xmax.radiation = { emissivity = 0.8, ambient = 300 }
exact.temperature = "(300^4 + 4e4 / (0.8 * 5.670374419e-8))^0.25 + 4e4 * (0.01 - x^2)"
"""
# Kirchhoff's transform, T + T²/2, is harmonic.
CONDUCTIVITY = """
mesh = { box = [[0, 0], [1, 1]], cells = [4, 4] }
physics = { kind = "heat", conductivity = "1 + temperature" }
boundary.ends = { where = "x == 0 or x == 1", temperature = "sqrt(1 + 8 * exp(x) * cos(y)) - 1" }
boundary.ymax.heat_flux = "-4 * exp(x) * sin(1)"
exact.temperature = "sqrt(1 + 8 * exp(x) * cos(y)) - 1"
"""
BRATU = """
mesh = { box = [[0], [1]], cells = [4] }
physics.kind = "custom"
equation.u = { flux = ["u_x"], source = "1.28 * exp(u) / cosh(0.8)^2" }
boundary.xmax.u = 0
exact.u = "2 * log(cosh(0.8) / cosh(0.8*x))"
"""
DRIFT = """
mesh = { box = [[0, 0], [1, 0.5]], cells = [6, 3] }
physics.kind = "custom"
boundary = { xmin.u = 0, xmax.u = 1 }
exact.u = "(exp(20*x) - 1) / (exp(20) - 1)"
"""
HELMHOLTZ = """
mesh = { box = [[0, 0], [1, 1]], cells = [6, 6] }
physics = { kind = "poisson", reaction = -100 }
boundary.all = { where = "x == 0 or x == 1 or y == 0 or y == 1", value = "sin(6*x + 8*y)" }
exact.u = "sin(6*x + 8*y)"
"""
PAIR = """
mesh = { box = [[0], [1]], cells = [4] }
physics.kind = "custom"
equation = { u = { flux = ["u_x"], source = "v / 1000" }, v = { flux = ["v_x"], source = "16000 * u" } }
boundary = { xmin = { u = 0, v = 0 }, xmax = { u = "sin(2)", flux_v = "8000 * cos(2)" } }
exact = { u = "sin(2*x)", v = "4000 * sin(2*x)" }
"""
ALGEBRAIC = """
mesh = { box = [[0], [1]], cells = [4] }
physics.kind = "custom"
equation = { u = { flux = ["u_x"], source = "v" }, v.source = "4 * u - v" }
boundary = { xmin.u = 0, xmax.u = "sin(2)" }
exact = { u = "sin(2*x)", v = "4 * sin(2*x)" }
"""
TRANSPORT = """
mesh = { box = [[0, 0], [1, 1]], cells = [4, 4] }
physics.kind = "custom"
equation.u.source = "-u_x - u_y / 2"
boundary.inlet = { where = "x == 0 or y == 0", u = "sin(x - 2*y)" }
exact.u = "sin(x - 2*y)"
"""
PERIODIC = """
mesh = { box = [[0, 0], [1, 1]], cells = [4, 4] }
physics = { kind = "poisson", reaction = 1, source = "(1 + 8*pi^2) * sin(2*pi*x + 1) * cos(2*pi*y + 2)" }
boundary = { xmin.periodic = "xmax", ymin.periodic = "ymax" }
exact.u = "sin(2*pi*x + 1) * cos(2*pi*y + 2)"
"""
LOOP = """
mesh = { box = [[0], [1]], cells = [1] }
physics = { kind = "poisson", reaction = 1, source = "(1 + 4*pi^2) * sin(2*pi*x + 1)" }
boundary.xmin.periodic = "xmax"
exact.u = "sin(2*pi*x + 1)"
"""
# Timoshenko and Goodier's cantilever, under a parabolic shear load at its end.
CANTILEVER = """
mesh = { box = [[0, -0.5], [4, 0.5]], cells = [8, 2] }
physics = { kind = "elasticity", plane = "stress", young = "E", poisson_ratio = "nu" }
parameters = { E = 2e11, nu = 0.3, P = 1e6, L = 4, c = "2 * P / E" }
boundary.xmin.displacement = ["c * y * (2 + nu) * (y^2 - 1/4)", "-3 * c * nu * L * y^2"]
boundary.xmax.traction = [0, "-6 * P * (1/4 - y^2)"]
exact.displacement_x = "c * y * ((6*L - 3*x) * x + (2 + nu) * (y^2 - 1/4))"
exact.displacement_y = "-c * (3 * nu * y^2 * (L - x) + (4 + 5*nu) * x / 4 + (3*L - x) * x^2)"
"""
BLOCK = """
mesh = { box = [[0, 0, 0], [2, 1, 1]], cells = [2, 1, 1] }
physics = { kind = "elasticity", young = 100, poisson_ratio = 0.25 }
boundary = { xmin.displacement_x = 0, ymin.displacement_y = 0, zmin.displacement_z = 0, xmax.pressure = 4 }
exact = { displacement_x = "-0.04 * x", displacement_y = "0.01 * y", displacement_z = "0.01 * z" }
"""
SMOOTH = {
    "rod": (ROD, 1e-6),
    "plate": (PLATE, 1e-6),
    "cube": (CUBE, 2e-3),
    "no given value": (FIN, 1e-6),
    "radiation": (RADIATION, 1e-6),
    "nonlinear conductivity": (CONDUCTIVITY, 1e-6),
    "nonlinear source": (BRATU, 1e-6),
    "drift in the source": (DRIFT + 'equation.u = { flux = ["u_x", "u_y"], source = "-20 * u_x" }', 2e-3),
    "drift in the flux": (DRIFT + 'equation.u.flux = ["u_x - 20 * u", "u_y"]', 2e-3),
    "helmholtz": (HELMHOLTZ, 2e-2),
    "two unknowns": (PAIR, 1e-6),
    "an unknown with no flux": (ALGEBRAIC, 1e-6),
    "transport": (TRANSPORT, 2e-6),
    "periodic": (PERIODIC, 3e-3),
    "one periodic cell": (LOOP, 1e-5),
    "traction": (CANTILEVER, 1e-6),
    "pressure and rollers": (BLOCK, 1e-6),
}


@pytest.mark.parametrize("name", SMOOTH)
def test_three_rounds_reach_the_closed_form(probed, name):
    text, bound = SMOOTH[name]
    found = probed(text)
    assert found.error < bound
    assert found.slope_error < 30 * bound


@pytest.mark.parametrize("name", ["plate", "nonlinear conductivity", "periodic", "traction"])
def test_a_useless_shared_network_among_the_features_does_no_harm(probed, name):
    text, bound = SMOOTH[name]
    assert probed(text, sees_shared=True).error < bound


@pytest.mark.parametrize("name", ["rod", "helmholtz", "nonlinear conductivity", "drift in the flux"])
def test_the_estimate_is_near_the_true_error(probed, name):
    found = probed(SMOOTH[name][0], rounds=4)
    assert found.rounds[0]["error"] is None
    assert found.error / 3 < found.rounds[-1]["error"] < 30 * found.error


@pytest.mark.parametrize("conductivity", ["1", '"temperature / 1000"'])
def test_a_small_variation_on_a_large_offset_keeps_its_digits(probed, conductivity):
    found = probed(f"""
        mesh = {{ box = [[0, 0], [1, 1]], cells = [4, 4] }}
        physics = {{ kind = "heat", conductivity = {conductivity} }}
        boundary.all.where = "x == 0 or x == 1 or y == 1"
        boundary.all.temperature = "1000 + 1e-3 * exp(x) * cos(y)"
        exact.temperature = "1000 + 1e-3 * exp(x) * cos(y)"
        """)
    assert found.error < 1e-5


@pytest.mark.parametrize("level", [0, 300])
@pytest.mark.parametrize("conductivity", ["1", '"1 + temperature"'])
def test_a_constant_solution_is_found_and_known_to_be_right(probed, level, conductivity):
    found = probed(f"""
        mesh = {{ box = [[0, 0], [1, 1]], cells = [2, 2] }}
        physics = {{ kind = "heat", conductivity = {conductivity} }}
        boundary.xmin.convection = {{ coefficient = 3, ambient = {level} }}
        exact.temperature = {level}
        """)
    assert found.error < 1e-9 and found.slope_error < 1e-9
    assert found.rounds[-1]["error"] < 1e-7
