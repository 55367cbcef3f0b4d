"""Loads given as totals, point loads, the normal in loads, and `where = "rest"`."""

import numpy as np
import pytest

from femsets.errors import FemsetsWarning, InputError
from femsets.mesh import facet_quadrature
from femsets.physics import evaluate

SOLID = 'physics = { kind = "elasticity", young = 100, poisson_ratio = 0 }\n'
PLATE = SOLID.replace("}", ', plane = "stress" }')
HEAT = 'physics = { kind = "heat", conductivity = 2 }\n'


def reactions(boundary, *totals):
    lines = (
        f'{{ boundary = "{boundary}", of = "force_{a}", expected = {t} }}' for a, t in zip("xyz", totals, strict=False)
    )
    return "".join(f"integral.r{number} = {line}\n" for number, line in enumerate(lines))


def test_a_force_and_a_moment_stretch_and_bend_a_beam(holds, shapes):
    text = """
    boundary.xmin.displacement = [0, 0]
    boundary.xmax = { force = [6, 0], moment = 2 }
    exact = { displacement_x = "0.03 * x - 0.03 * x * y", displacement_y = "0.015 * x^2", stress_xx = "3 - 3 * y" }
    """
    holds(PLATE + text + reactions("xmin", 6, 0), shapes.box([[0, -1], [5, 1]], [5, 2]))


def test_a_moment_bends_a_bar_in_3d(holds, shapes):
    text = """
    boundary.xmin.displacement = [0, 0, 0]
    boundary.xmax.moment = [0, 1, 2]
    exact = { stress_xx = "6 * (z - 0.5) - 3 * (y - 1)", displacement_y = "0.015 * x^2" }
    """
    holds(SOLID + text, shapes.box([[0, 0, 0], [3, 2, 1]], [3, 2, 1]))


def test_a_torque_twists_a_ring(holds, shapes):
    text = """
    boundary.xmin.displacement = [0, 0]
    boundary.xmax.moment = "200 * pi"
    exact = { displacement_x = "-y * (1 - 1 / (x^2 + y^2))", displacement_y = "x * (1 - 1 / (x^2 + y^2))" }
    """
    holds(PLATE + text, shapes.ring(24), rounds=3)


@pytest.mark.parametrize("height", [None, 1])
def test_a_bearing_is_a_cosine_pressure_that_the_support_carries(holds, shapes, height):
    load = [3, -4] + [0] * bool(height)
    text = f"boundary.xmin.bearing = {load}\nboundary.xmax.displacement = {[0] * len(load)}\n"
    mesh = shapes.ring(12, height)
    case, _ = holds((SOLID if height else PLATE) + text + reactions("xmax", *load), mesh, rounds=1)
    rule = facet_quadrature(mesh, mesh.boundaries["xmin"], 2)
    fluxes = case.problem.conditions[0].fluxes
    found = np.column_stack(
        evaluate([fluxes[f"displacement_{a}"] for a in "xy"], case.problem.state(rule.sites.points))
    )
    outward = rule.sites.points[:, :2]
    np.testing.assert_allclose(found, np.maximum(outward @ [3, -4], 0)[:, None] * outward * 2 / np.pi, atol=0.01)


def test_half_a_bore_keeps_the_total_along_the_load(stated, shapes):
    text = PLATE + "boundary.xmax.displacement = [0, 0]\nboundary.xmin.bearing = [1, 0]"
    with pytest.warns(FemsetsWarning, match="sideways, by 64%"):
        stated(text, shapes.sector(np.pi, 8))


def test_powers_are_spread_over_their_regions_and_faces(holds, shapes):
    text = """
    physics = { kind = "heat", conductivity = 2, power = 4 }
    region.chip = { where = "x > 1", power = 8 }
    boundary = { xmin.temperature = 0, xmax.power = 12 }
    exact.temperature = "where(x < 1, 6 * x - x^2 / 2, 5.5 + 7 * (x - 1) - x^2 + 1)"
    integral.out = { boundary = "xmin", of = "heat_flow", expected = 24 }
    """
    holds(text, shapes.box([[0, 0, 0], [2, 2, 1]], [2, 1, 1]))


def test_a_point_of_heat_has_its_total_and_its_logarithm(holds, shapes):
    text = """
    point.heater = { at = [0.1, 0.05], power = "4 * pi", radius = 0.02 }
    boundary.rim = { where = "rest", temperature = "-log(hypot(x - 0.1, y - 0.05))" }
    probe.near = { at = [0.2, 0.05], expected = "log(10)" }
    integral.out = { boundary = "rim", of = "heat_flow", expected = "4 * pi" }
    """
    holds(HEAT + text, shapes.box([[-1, -1], [1, 1]], [4, 4]), rounds=3)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_force_at_a_corner_reaches_the_support_whole(holds, shapes, dim):
    load = [1, -2, 3][:dim]
    text = f"boundary.xmin.displacement = {[0] * dim}\npoint.tip = {{ at = {[1] * dim}, force = {load} }}\n"
    mesh = shapes.box([[0] * dim, [1] * dim], [2] * dim)
    holds([PLATE, SOLID][dim - 2] + text + reactions("xmin", *load), mesh, rounds=1)


def test_a_load_may_use_the_normal_on_the_rest(holds, shapes):
    text = """
    boundary.xmin.temperature = "3 * x - y"
    boundary.others = { where = "rest", heat_flux = "6 * n_x - 2 * n_y" }
    exact.temperature = "3 * x - y"
    """
    holds(HEAT + text, shapes.sector(1))


def test_a_parameter_keeps_the_name_of_the_normal(holds, shapes):
    text = (
        'parameters.n_x = 4\nboundary = { xmin.temperature = 0, xmax.heat_flux = "n_x" }\nexact.temperature = "2 * x"'
    )
    holds(HEAT + text, shapes.box([[0, 0], [1, 1]], [1, 1]))


HELD = PLATE + "boundary.ymin.displacement = [0, 0]\n"
COOLED = HEAT + "boundary.ymin.temperature = 0\n"
MISTAKES = {
    "this face is flat": HELD + "boundary.ymax.bearing = [1, 0]",
    "the outside of a shaft": HELD + "boundary.xmax.bearing = [1, 0]",
    "no part on the side": HELD + "boundary.xmin.bearing = [-1, -1]",
    "not a whole bore": HELD.replace("}", ", density = 1 }")
    + 'boundary.xmin.bearing = [1, "t"]\ntime.end = 1\ninitial = { displacement = [0, 0], displacement_t = [0, 0] }',
    "a total cannot depend on 'x'": HELD + 'boundary.ymax.force = ["x", 0]',
    "one number": HELD + "boundary.ymax.moment = [0, 0, 1]",
    r"point.p.at: \(0, 0\) is outside the mesh": HELD + "point.p = { at = [0, 0], force = [1, 0] }",
    "point.p.power: unknown key": HELD + "point.p = { at = [1, 1], power = 1 }",
    "point.p: has no load": COOLED + "point.p = { at = [1, 1] }",
    "point.p.radius: must be at least": COOLED + "point.p = { at = [1, 1], power = 1, radius = -1 }",
    "only a load can use the normal": COOLED + 'boundary.xmin.temperature = "n_x"',
    "leave no rest": COOLED + 'boundary.a.where = ["xmin", "xmax", "ymax"]\nboundary.b.where = "rest"',
    "takes the rest too": COOLED + 'boundary.a.where = "rest"\nboundary.b.where = "rest"',
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistakes_name_their_cause(stated, shapes, message):
    with pytest.raises(InputError, match=message):
        stated(MISTAKES[message], shapes.sector(np.pi / 2))


def test_a_bore_cannot_push_along_its_axis(stated, shapes):
    with pytest.raises(InputError, match="along its own axis"):
        stated(SOLID + "boundary.xmax.displacement = [0, 0, 0]\nboundary.xmin.bearing = [1, 0, 1]", shapes.ring(12, 1))
