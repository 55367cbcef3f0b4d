import re
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from femsets.case import build_case, load_case
from femsets.errors import InputError, SolverError
from femsets.fem import kernels, solve_fem
from femsets.fem.assembly import WeakForm
from femsets.fem.space import Space
from femsets.mesh import box
from femsets.validation import compare

LINE = box([[0], [1]], [5])
# Its cells differ in length, are listed from right to left, and have their middle nodes off centre.
UNEVEN = replace(LINE, points=LINE.points**1.3, cells=LINE.cells[::-1], boundaries={}, regions={})
UNEVEN = replace(UNEVEN, midpoints=np.einsum("cvd,v->cd", UNEVEN.points[UNEVEN.cells], [0.45, 0.55])[:, None])

STEADY = {
    "Fredholm": """
        equation.u = { source = "exp(x) - (exp(x + 1) - 1) / (2*x + 2) - u", integral.kernel = "exp(x*s) / 2" }
        exact.u = "exp(x)"
    """,
    "Volterra": """
        equation.u = { source = "x - u", integral = { kernel = "s - x", to = "x" } }
        exact.u = "sin(x)"
    """,
    "reversed limits": """
        equation.u = { source = "x - u", integral = { kernel = "x - s", from = "x", to = -3 } }
        exact.u = "sin(x)"
    """,
    "kink on the diagonal": """
        equation.u = { source = "(1 + 1/pi^2) * sin(pi*x) - u", integral.kernel = "x*s - min(x, s)" }
        exact.u = "sin(pi*x)"
    """,
    "nonlinear, with limits that cut cells": """
        equation.u.flux = ["u_x"]
        equation.u.source = "-exp(x) - x * (exp(2 * min(x + 0.4, 1)) - exp(0.26)) / 2"
        equation.u.integral = { kernel = "x", of = "u^2", from = 0.13, to = "x + 0.4" }
        boundary = { a = { where = "x < 0.001", u = 1 }, b = { where = "x > 0.999", flux_u = "exp(1)" } }
        exact.u = "exp(x)"
    """,
    "coupled pair": """
        equation.u = { source = "-u", integral = { kernel = 1, of = "v", to = "x" } }
        equation.v.source = "1 - v - x * sin(1)^2 / 2"
        equation.v.integral = [{ kernel = -1, of = "u", to = "x" }, { kernel = "x", of = "u * v" }]
        exact = { u = "sin(x)", v = "cos(x)" }
    """,
}


def stated(text, mesh=LINE):
    return build_case(tomllib.loads(f'physics.kind = "custom"\n{text}'), mesh)


def solved(case, accuracy):
    reference = solve_fem(case.problem, accuracy=accuracy)
    errors = compare(case.problem, None, reference.field, case.exact).errors
    return reference, max(entry["fem_vs_exact"] for entry in errors.values())


@pytest.mark.parametrize("mesh", [LINE, UNEVEN], ids=["even", "uneven"])
@pytest.mark.parametrize("name", STEADY)
def test_steady_integral_equations(name, mesh):
    reference, error = solved(stated(STEADY[name], mesh), 1e-5)
    assert 0.8 * error < reference.estimated_error < 1e-5


def test_a_kernel_may_be_infinite_at_a_limit():
    text = 'equation.u = { source = "x + 4/3 * x^1.5 - u", integral = { kernel = "-1 / sqrt(x - s)", to = "x" } }'
    assert solved(stated(text + '\nexact.u = "x"'), 1e-3)[1] < 1e-4


def test_the_tangent_is_the_residuals_derivative():
    form = WeakForm(Space(stated(STEADY["coupled pair"], UNEVEN).problem))
    vector, change = np.random.default_rng(0).standard_normal((2, form.space.dofs))
    slope = (form.residual(vector + change) - form.residual(vector - change)) / 2
    np.testing.assert_allclose(form.linearised(vector)[1] @ change, slope, atol=1e-13)


def test_breakage_meets_its_closed_form():
    reference, error = solved(load_case(Path(__file__).parents[2] / "cases/paper/breakage.toml"), 1e-5)
    assert error < reference.estimated_error < 1e-5


@pytest.mark.parametrize(
    ("integral", "value"),
    [
        ('{ kernel = "x * exp(t)", of = "u^2", from = "x" }', "x * exp(-t) * (exp(2) - exp(2*x)) / 2"),
        ('{ kernel = "exp(-x*t*s - s)", to = "t" }', "exp(-t) * (1 - exp(-x*t^2)) / (x*t)"),
    ],
)
def test_kernels_and_limits_that_change_with_time(integral, value):
    text = f"""equation.u = {{ rate = 1, source = "-u - {value}", integral = {integral} }}
    time.end = 0.9
    initial.u = "exp(x)"
    exact.u = "exp(x - t)"
    """
    reference, error = solved(stated(text), 1e-3)
    assert error < reference.estimated_error < 1e-3


def test_integral_terms_count_as_part_of_an_equation():
    problem = stated('equation.u = { flux = ["u_x"], source = 1, integral = { kernel = -1, of = "u^3" } }').problem
    assert not problem.linear
    assert stated(STEADY["Volterra"]).problem.linear
    assert not stated('equation.u = { source = "x", integral = { kernel = -1, to = "x" } }').problem.multipliers


def test_refinement_stops_at_the_dense_budget(monkeypatch):
    monkeypatch.setattr("femsets.fem.adaptive.DENSE_BUDGET", 50)
    assert solve_fem(stated(STEADY["Fredholm"]).problem, accuracy=0).dofs == 41
    monkeypatch.setattr(kernels, "MOST_CELLS", 4)
    with pytest.raises(SolverError, match="at most 4"):
        solve_fem(stated(STEADY["Fredholm"]).problem)


def test_a_kernel_that_is_undefined_between_the_limits_is_reported():
    with pytest.raises(SolverError, match=r"equation\.u\.integral: the kernel or a limit is not finite"):
        solve_fem(stated('equation.u = { source = "1 - u", integral.kernel = "sqrt(x - s)" }').problem)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("integral = 2", "expected a table"),
        ("integral.of = 'u'", "integral.kernel: missing"),
        ("integral = [{ kernel = 1 }, { kernal = 1 }]", "integral[2].kernal: unknown key. Did you mean 'kernel'"),
        ("integral.kernel = 'u'", "kernel: cannot depend on 'u'"),
        ("integral.kernel = 't'", "t is the time"),
        ("integral = { kernel = 1, of = 'u_x' }", "of: cannot depend on 'u_x'"),
        ("integral = { kernel = 1, of = 'x * u' }", "write s, or move x to the kernel"),
        ("integral = { kernel = 1, to = 's' }", "to: cannot depend on 's'"),
        ("integral.kernel = 1\n[parameters]\ns = 1", "parameters.s: 's' is the position"),
        ("integral.kernel = 1\n[equation.s]\nsource = 'u - s'", "equation.s: 's' is the position"),
    ],
)
def test_bad_integrals_are_refused(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        stated(f"[equation.u]\nsource = '1 - u'\n{text}")


def test_integrals_need_one_interval_and_reserve_nothing_elsewhere():
    with pytest.raises(InputError, match="needs a 1D mesh"):
        stated(STEADY["Volterra"], box([[0, 0], [1, 1]], 1))
    with pytest.raises(InputError, match="2 separate pieces"):
        stated(STEADY["Volterra"], replace(LINE, cells=LINE.cells[[0, 1, 3, 4]], boundaries={}, regions={}))
    assert stated("equation.s.source = '1 - s'").problem.unknowns == ("s",)
