import tomllib
from dataclasses import replace

import numpy as np
import pytest

from femsets.case import build_case
from femsets.errors import InputError, SolverError
from femsets.fem import solve_fem
from femsets.mesh import box, cell_quadrature
from femsets.physics import Condition, evaluate, parse, symbol

LINE, SQUARE = box([[0], [1]], [4]), box([[0, 0], [1, 1]], [3, 3])
FLOW = 'physics = { kind = "flow", viscosity = 0.05 }\nboundary.all = { where = "x > -1", velocity = [0, 0] }\n'


def stated(text, mesh):
    return build_case(tomllib.loads(text), mesh).problem


def expressions(*texts):
    return [parse(text, {name: symbol(name) for name in "xyt"}) for text in texts]


def opened(problem, facets, kept=()):
    return replace(problem, initial={}, conditions=(*kept, Condition("open", facets, open=True)))


def filler(problem, formulas):
    """A field that, like a network, goes by the cells and reference coordinates of the problem's own mesh."""

    def field(sites, time=None):
        assert (time is None) == (problem.end is None)
        points = problem.mesh.map(sites.cells, sites.reference)
        np.testing.assert_allclose(points, sites.points, atol=1e-12)
        return np.stack(evaluate(formulas, problem.state(points, time=time)), axis=1), None

    return field


def errors(problem, field, formulas, time=None):
    """Each unknown's RMS error over its spread at one time, with a pressure's mean removed."""
    rule = cell_quadrature(problem.mesh, 6)
    times = None if time is None else np.full(len(rule.sites), time)
    truth = filler(problem, formulas)(rule.sites, times)[0]
    truth -= np.isin(problem.unknowns, problem.floating) * np.average(truth, axis=0, weights=rule.weights)
    return np.sqrt(np.average((field(rule.sites, times)[0] - truth) ** 2, axis=0, weights=rule.weights)) / truth.std(0)


@pytest.mark.parametrize("time", ["", 'time.end = 0.5\ninitial.u = "k * x * (x - 1)^2"'], ids=["steady", "in time"])
def test_free_parameters_give_what_fixed_ones_do(time):
    text = f"""physics.kind = "custom"
    equation.u.rate = "k"
    equation.u.flux = ["k * u_x"]
    equation.u.source = "k - u^n"
    equation.u.integral = {{ kernel = "-k * s", to = "x / k" }}
    boundary = {{ xmin.u = "k - 2", xmax.flux_u = "1 - k * u" }}
    {time}
    """
    free = stated(text + "parameters = { k = { range = [1, 9] }, n = { range = [1, 9] } }", LINE).at({"k": 2, "n": 2})
    fixed = stated(text + "parameters = { k = 2, n = 2 }", LINE)
    first, second = (solve_fem(p, accuracy=1e-2).field(LINE.locate(LINE.centroids))[0] for p in (free, fixed))
    np.testing.assert_allclose(first, second, rtol=1e-6)


def test_a_value_at_which_an_expression_is_not_real_is_reported():
    text = 'physics = { kind = "poisson", source = "sqrt(k)" }\nboundary.xmin.value = 0\nparameters.k.range = [1, 2]'
    with pytest.raises(SolverError, match="k = -1"):
        solve_fem(stated(text, LINE).at({"k": -1}))


def test_a_steady_open_boundary_takes_the_fillers_values_and_given_ones_hold():
    problem = stated('physics.kind = "poisson"\nboundary.xmin.value = "sin(y)"', SQUARE)
    problem = opened(problem, np.setdiff1d(SQUARE.exterior, SQUARE.boundaries["xmin"]), problem.conditions)
    wrong_elsewhere = expressions("exp(x) * sin(y) + x * (1 - x) * y * (1 - y) + (x < 1e-9)")
    reference = solve_fem(problem, filled_by=filler(problem, wrong_elsewhere))
    assert reference.field.subdivision
    assert errors(problem, reference.field, expressions("exp(x) * sin(y)")) < reference.estimated_error < 1e-5

    with pytest.raises(InputError, match=r"boundary\.open: is unknown"):
        solve_fem(problem)
    with pytest.raises(SolverError, match="fills in unknown boundary and initial values is not finite"):
        solve_fem(problem, filled_by=filler(problem, expressions("sqrt(x - 0.5)")))


def test_a_missing_value_and_speed_come_from_the_filler():
    text = """physics.kind = "custom"
    equation = { u = { acceleration = 1, flux = ["u_x"] }, w.source = "2 * u - w" }
    time.end = 1
    initial = { u = 0, u_t = 0 }
    """
    problem, exact = stated(text, LINE), expressions("sin(2*x - 2*t)", "2 * sin(2*x - 2*t)")
    with pytest.raises(InputError, match=r"initial\.u_t: is unknown"):
        solve_fem(replace(problem, initial={"u": problem.initial["u"]}))
    problem = opened(problem, LINE.exterior)
    reference = solve_fem(problem, accuracy=1e-4, filled_by=filler(problem, [exact[0], *expressions("7")]))
    for time in (0, 0.4, 1):
        assert errors(problem, reference.field, exact, time).max() < 1e-4


def test_a_steady_flow_bears_a_filler_that_leaks():
    problem, exact = opened(stated(FLOW, SQUARE), SQUARE.exterior), expressions("x", "-y", "-(x^2 + y^2) / 2")
    reference = solve_fem(problem, accuracy=1, filled_by=filler(problem, expressions("1.001 * x", "-y", "5")))
    assert errors(problem, reference.field, exact).max() < 0.02


def test_a_vortex_bears_a_filler_that_leaks_and_starts_with_divergence():
    problem = opened(stated(FLOW + "time.end = 1\ninitial.velocity = [0, 0]", SQUARE), SQUARE.exterior)
    exact = expressions(
        "0.5 + sin(2*x - t) * cos(2*y) * exp(-0.4*t)",
        "-cos(2*x - t) * sin(2*y) * exp(-0.4*t)",
        "(cos(4*x - 2*t) + cos(4*y)) * exp(-0.8*t) / 4",
    )
    flaws = expressions("1e-3 * x * cos(3*t)", "1e-3 * sin(3*y + x + t)", "9 * x")
    filled_by = filler(problem, [true + flaw for true, flaw in zip(exact, flaws, strict=True)])
    reference = solve_fem(problem, accuracy=0.02, filled_by=filled_by)
    assert reference.coarser is not None
    assert reference.estimated_error < 0.02
    for time in (0, 0.01, 0.5, 1):
        assert (errors(problem, reference.field, exact, time) < [5e-3, 5e-3, 0.02]).all()
