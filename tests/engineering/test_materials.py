"""Bodies of revolution, thermal stress and anisotropy."""

import pytest

from femsets.errors import InputError

ROUND = "mesh.axisymmetric = true\n"
SOLID = 'physics = { kind = "elasticity", young = 100, poisson_ratio = 0.25 }\n'
THERMAL = """
[physics]
kind = "thermoelasticity"
conductivity = 2
young = 100
poisson_ratio = 0.25
thermal_expansion = 0.003
reference_temperature = 10
"""


def test_a_heated_rod_has_a_parabola_and_its_totals_over_the_full_turn(holds, shapes):
    text = """
    physics = { kind = "heat", conductivity = 2, power = "96 * pi" }
    boundary = { ymin = {}, ymax = {}, skin = { where = "rest", convection = { coefficient = 4, ambient = 1 } } }
    exact = { temperature = "7 - x^2", heat_flux_x = "4 * x" }
    integral.out = { boundary = "xmax", of = "heat_flow", expected = "96 * pi" }
    integral.mean = { boundary = "ymax", of = "temperature", factor = "1 / (4 * pi)", expected = 5 }
    """
    holds(ROUND + text, shapes.box([[0, 0], [2, 3]], [3, 2]))


@pytest.mark.parametrize("ratio", [0.25, 0.4999])
def test_a_closed_vessel_has_lames_stresses(holds, shapes, ratio):
    text = """
    boundary = { xmin.pressure = 3, ymin.displacement_normal = 0, ymax.force = [0, "3 * pi"] }
    exact = { stress_xx = "1 - 4 / x^2", stress_yy = 1, stress_zz = "1 + 4 / x^2" }
    integral.pull = { boundary = "ymin", of = "force_y", expected = "3 * pi" }
    """
    text = SOLID.replace("0.25", str(ratio)) + text
    holds(ROUND + text, shapes.box([[1, 0], [2, 1]], [8, 2]), rounds=3, tolerance=1e-3 if ratio < 0.4 else 1e-2)


def test_a_spinning_shaft_has_its_stress_on_the_axis_too(holds, shapes):
    text = """
    physics = { kind = "elasticity", young = 100, poisson_ratio = 0.25, body_force = ["12 * x", 0] }
    boundary.ends = { where = ["ymin", "ymax"], displacement_y = 0 }
    exact = { stress_xx = "5 * (1 - x^2)", stress_zz = "5 - 3 * x^2" }
    probe.axis = { at = [0, 0.3], field = "stress_zz", expected = 5 }
    """
    holds(ROUND + text, shapes.box([[0, 0], [1, 1]], [4, 2]))


def test_a_spinning_shaft_of_rubber_has_it_too(holds, shapes):
    text = """
    physics = { kind = "elasticity", young = 100, poisson_ratio = 0.4999, body_force = ["2 * x", 0] }
    boundary.ends = { where = ["ymin", "ymax"], displacement_y = 0 }
    probe.axis = { at = [0, 0.3], field = "stress_zz", expected = "(3 - 2 * 0.4999) / (4 * 0.5001)" }
    """
    _, field = holds(ROUND + text, shapes.box([[0, 0], [1, 1]], [4, 2]))
    assert len(getattr(field, "values", ())) < 2000


@pytest.mark.parametrize(("plane", "stress"), [("stress", -6), ("strain", -8)])
def test_a_warmed_bar_between_walls_is_compressed(holds, shapes, plane, stress):
    text = f"""
    boundary = {{ xmin.displacement_x = 0, xmax.displacement_x = 0, ymin.displacement_y = 0 }}
    exact = {{ stress_xx = {stress}, stress_zz = {stress * (plane == "strain")}, stress_yy = 0 }}
    integral.wall = {{ boundary = "xmax", of = "force_x", expected = {-stress} }}
    """
    physics = THERMAL.replace("thermoelasticity", "elasticity").replace("conductivity = 2", "temperature = 30")
    holds(f'{text}{physics}plane = "{plane}"', shapes.box([[0, 0], [2, 1]], [2, 1]))


def test_a_solved_temperature_stresses_a_confined_block(holds, shapes):
    text = """
    boundary.xmin = { temperature = 10, displacement_x = 0 }
    boundary.xmax.power = 20
    boundary.sides = { where = ["ymin", "ymax"], displacement_y = 0 }
    boundary.faces = { where = ["zmin", "zmax"], displacement_z = 0 }
    exact = { temperature = "10 + 10 * x", displacement_x = "0.025 * x^2", stress_yy = "-4 * x" }
    integral.out = { boundary = "xmin", of = "heat_flow", expected = 20 }
    integral.wall = { boundary = "ymax", of = "force_y", expected = 8 }
    """
    holds(text + THERMAL, shapes.box([[0, 0, 0], [2, 1, 1]], [2, 1, 1]))


def test_a_hot_core_stresses_a_long_rod_whose_modulus_may_follow_its_temperature(holds, shapes):
    text = """
    boundary.xmax.temperature = 10
    boundary.ends = { where = ["ymin", "ymax"], displacement_y = 0 }
    exact = { temperature = "20 - 10 * x^2", stress_xx = "x^2 - 1", stress_zz = "3 * x^2 - 1" }
    """
    physics = THERMAL.replace("young = 100", 'young = "max(100, 5 * temperature - 200)"') + "source = 80"
    holds(ROUND + text + physics, shapes.box([[0, 0], [1, 1]], [4, 1]))


@pytest.mark.parametrize(
    ("conductivity", "solution", "flux"),
    [
        ("[4, 1]", "sin(x) * exp(2 * y)", "-4 * cos(x) * exp(2 * y)"),
        ("[[5, 2], [2, 1]]", "x^2 - 2.5 * x * y", "12.5 * y - 5 * x"),
    ],
)
def test_heat_follows_an_anisotropic_conductivity(holds, shapes, conductivity, solution, flux):
    text = f"""
    physics = {{ kind = "heat", conductivity = {conductivity} }}
    boundary.xmax.heat_flux = "-({flux})"
    boundary.rim = {{ where = "rest", temperature = "{solution}" }}
    exact = {{ temperature = "{solution}", heat_flux_x = "{flux}" }}
    """
    holds(text, shapes.box([[0, 0], [1, 1]], [4, 4]), rounds=3)


def test_diffusion_may_differ_a_hundredfold_between_axes(holds, shapes):
    text = """
    physics = { kind = "poisson", diffusion = [100, 1, 1], source = "101 * sin(x) * cos(y)" }
    boundary.rim = { where = "rest", value = "sin(x) * cos(y)" }
    exact.u = "sin(x) * cos(y)"
    """
    holds(text, shapes.box([[0, 0, 0], [1, 1, 0.5]], [3, 3, 1]), rounds=3)


COOLED = 'boundary.xmax.temperature = 0\n[physics]\nkind = "heat"\nconductivity = '
MISTAKES = {
    "conductivity: must be positive definite": COOLED + "[[1, 2], [2, 1]]",
    "must be symmetric": COOLED + "[[2, 1], [0, 2]]",
    r"conductivity \(y\): must be positive": COOLED + "[1, 0]",
    "one entry per axis": COOLED + "[1, 2, 3]",
    "neither plane stress nor strain": ROUND + SOLID.replace("}", ', plane = "strain" }'),
    "free to translate along y": ROUND + SOLID + "boundary.xmax.displacement_x = 0",
    "not the same all round": ROUND + SOLID + "boundary.ymin.displacement_y = 0\nboundary.ymax.moment = 1",
    "lies on the axis": ROUND + "boundary.xmin.power = 1\n" + COOLED + "1",
    "no effect without a temperature": SOLID.replace("}", ', plane = "strain", thermal_expansion = 1 }'),
    "reference_temperature: missing": THERMAL.replace("reference_temperature = 10", 'plane = "strain"'),
    "nothing fixes 'temperature'": "boundary.xmin.displacement = [0, 0]\n" + THERMAL + 'plane = "strain"',
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistakes_name_their_cause(stated, shapes, message):
    with pytest.raises(InputError, match=message):
        stated(MISTAKES[message], shapes.box([[0, 0], [1, 1]], [2, 2]))


def test_a_negative_radius_is_refused(stated, shapes):
    with pytest.raises(InputError, match=r"x is the radius, and it is negative at \(-1, "):
        stated(ROUND + COOLED + "1", shapes.box([[-1, 0], [1, 1]], [2, 2]))
