"""Narrow loads and short pulses are found, whatever their form, and smooth ones cost nothing."""

from math import acos, pi, sqrt

import numpy as np
import pytest
import torch

from femsets.case import build_case, load_case
from femsets.errors import InputError
from femsets.mesh import Mesh, box, cell_quadrature, facet_quadrature
from femsets.physics import breakpoints, evaluate, on_subdivision, parse, require_resolved, resolved, symbol
from femsets.physics.intervals import Encloser
from femsets.physics.operations import FUNCTIONS

X = symbol("x")


def problem_of(dim, cells, source=0, end=None, mesh=None, **tables):
    document = {"mesh": {"file": "unread"}, "physics": {"kind": "poisson", "source": source, "reaction": 1}}
    document |= {"time": {"end": end}, "initial": {"u": 0}} if end else {}
    return build_case(document | tables, mesh or box([[0] * dim, [1] * dim], [cells] * dim)).problem


def total(problem, expression=None, on_facets=False):
    """By the ordinary rules, on the resolved mesh and between the breakpoints."""
    require_resolved(problem)
    fine, knots = on_subdivision(problem, resolved(problem)), breakpoints(problem)
    rule = facet_quadrature(fine.mesh, fine.conditions[0].facets, 4) if on_facets else cell_quadrature(fine.mesh, 4)
    expression = expression or fine.materials[0].equations[0].source
    points, weights = np.polynomial.legendre.leggauss(3)
    halves = np.diff(knots)[:, None] / 2
    times = zip((knots[:-1, None] + halves * (1 + points)).flat, (halves * weights).flat, strict=True)
    return sum(
        spell * rule.weights @ evaluate([expression], fine.state(rule.sites.points, time=time) | {"u": 0})[0]
        for time, spell in (times if problem.transient else [(0, 1)])
    )


@pytest.mark.parametrize(
    ("source", "dim", "end", "expected"),
    [
        ("where(hypot(x - 0.43, y - 0.56) < 0.004, 1, 0)", 2, None, pi * 0.004**2),
        ("(x - 0.5)^2 + (y - 0.5)^2 < 1e-12", 2, None, pi * 1e-12),
        ("exp(-(1 - x)/0.002)", 2, None, 0.002),
        ("1 + 1e8 * exp(-((x - 0.3)^2 + (y - 0.77)^2)/1e-8)", 2, None, 1 + pi),
        ("max(0, 1 - abs(x - 0.4321)/1e-6)", 1, None, 1e-6),
        ("tanh((x - 0.31)/1e-6) - tanh((x - 0.3101)/1e-6)", 1, None, 2e-4),
        ("1/(1 + ((x - 0.37)/1e-7)^2)", 1, None, pi * 1e-7),
        ("sin(120*pi*x)^2", 1, None, 0.5),
        ("1/sqrt(x)", 1, None, 2),
        ("(x - 0.43)^2 + (y - 0.56)^2 + (z - 0.3)^2 < 1e-4", 3, None, 4 / 3 * pi * 1e-6),
        ("t < 1e-9", 1, 10, 1e-9),
        ("exp(-((t - 3.3)/1e-5)^2)", 1, 10, sqrt(pi) * 1e-5),
        ("sin(200*t) > 0.99", 1, 1, 64 * acos(0.99) / 200),
        ("1 < t < 1.02 and abs(x - 0.33) < 1e-3", 1, 10, 4e-5),
        ("exp(-((x - 0.2 - 0.6*t)^2 + (y - 0.5)^2)/5e-4)", 2, 1, pi * 5e-4),
        ("exp(-((x - 0.33)/1e-3)^2 - ((t - 0.4)/1e-4)^2)", 1, 1, pi * 1e-7),
    ],
)
def test_an_ordinary_rule_finds_the_total(source, dim, end, expected):
    assert total(problem_of(dim, 6, source, end)) == pytest.approx(expected, rel=3e-3)


@pytest.mark.parametrize("key", ["flux", "value"])
def test_a_spot_on_a_face_is_found(key):
    problem = problem_of(3, 3, boundary={"xmin": {key: "hypot(y - 0.43, z - 0.56) < 0.004"}})
    (condition,) = problem.conditions
    assert total(problem, (condition.fluxes | condition.values)["u"], True) == pytest.approx(pi * 0.004**2, rel=3e-3)


def test_a_thin_resistance_and_a_small_bump_on_a_high_level_are_found():
    problem = problem_of(1, 5, physics={"kind": "poisson", "reaction": 1, "diffusion": "1e-6 + (abs(x - 0.33) > 5e-7)"})
    assert total(problem, 1 / problem.materials[0].equations[0].flux[0].diff(symbol("u_x"))) == pytest.approx(2, 2e-3)
    problem = problem_of(1, 5, end=1, initial={"u": "300 + exp(-((x - 0.33)/1e-4)^2)"})
    assert total(problem, problem.initial["u"] - 300) == pytest.approx(sqrt(pi) * 1e-4, rel=2e-3)


def test_a_spot_in_a_curved_cell_is_found_beyond_its_chord():
    points = np.array([[0.0, 0], [1, 0], [0, 1]])
    mesh = Mesh(points, np.array([[0, 1, 2]]), np.array([[[0.5, -0.2], [0.5, 0.5], [0, 0.5]]]))
    assert total(problem_of(2, 1, "hypot(x - 0.5, y + 0.15) < 1e-3", mesh=mesh)) == pytest.approx(pi * 1e-6, rel=3e-3)


@pytest.mark.parametrize("cells", [10, 60])
@pytest.mark.parametrize(
    "source", [3, "x*y*t", "sin(pi*x)*exp(y - t)", "where(x < 0.3, 1, 2)", "x < y", "abs(x - 0.5)"]
)
def test_what_the_mesh_holds_adds_nothing(source, cells):
    problem = problem_of(2, cells, source, end=1)
    assert resolved(problem).mesh is problem.mesh
    assert breakpoints(problem).tolist() == [0, 1]


def test_a_spot_is_found_in_a_large_mesh():
    assert total(problem_of(2, 60, "1e-6 + (hypot(x - 0.43, y - 0.56) < 1e-3)")) == pytest.approx(1e-6 * (1 + pi), 3e-3)


def test_switching_times_are_those_typed():
    assert breakpoints(problem_of(1, 4, "where(1 < t < 1.02, x, 0) + min(t, 7)", 10)).tolist() == [0, 1, 1.02, 7, 10]


@pytest.mark.parametrize(
    ("source", "words"), [("0.4321 < x < 0.4321001", r"source.*near \(0\.43"), ("sin(1e5*t) > 0", "source.*near t = ")]
)
def test_what_cannot_be_resolved_is_refused_with_its_place_but_still_builds(tmp_path, source, words):
    path = tmp_path / "case.toml"
    path.write_text(
        "mesh = { box = [[0, 0], [1, 1]], cells = [4, 4] }\ntime.end = 1\ninitial.u = 0\n"
        f'physics = {{ kind = "poisson", source = "{source}" }}'
    )
    with pytest.raises(InputError, match=words):
        load_case(path)
    assert problem_of(2, 4, source, 1).transient


@pytest.mark.parametrize("name", [*FUNCTIONS, "x^3", "x^-1", "x^-2", "x^0.3", "2^x", "sqrt(x^2)"])
def test_an_enclosure_holds_every_value(name):
    arguments = {1: "(x)", 3: "(x < 0.2, x, -2)"}.get(FUNCTIONS[name][1], "(x, 0.3 - x)") if name in FUNCTIONS else ""
    expression, random = parse(name + arguments, {"x": X}), np.random.default_rng(0)
    low = random.uniform(-4, 4, 500)
    high = low + 10 ** random.uniform(-2, 1, 500)
    bounds = Encloser({"x": (low, high)})(expression)
    values = evaluate([expression], {"x": np.linspace(low, high, 50)})[0]
    assert np.isfinite(bounds.largest).any()
    assert not ((values < bounds.low - 1e-9) | (values > bounds.high + 1e-9)).any()


@pytest.mark.parametrize("xp", [np, torch])
@pytest.mark.parametrize(
    ("text", "values", "slopes"),
    [
        ("exp(-(1 - x)/0.001)", [0, 1], [0, 1000]),
        ("2^(2000*(x - 1))", [0, 1], [0, 2000 * np.log(2)]),
        ("exp(900*x) * exp(-900*(x - 0.001))", [np.exp(0.9)] * 2, [0, 0]),
        ("1/(1 + exp(2000*(x - 0.5)))", [1, 0], [0, 0]),
        ("exp(2000*x)/(1 + exp(2000*x))", [0.5, 1], [500, 0]),
        ("1/cosh(2000*x)^2", [1, 0], [0, 0]),
        ("log(cosh(2000*x))", [0, 2000 - np.log(2)], [0, 2000]),
        ("(1e4*x*1e-4*(x > 0.5))^100 + (1e4*sin(1e-4*x))^90", [0, 2], [0, 190]),
    ],
)
def test_an_overflow_on_the_way_spoils_neither_a_value_nor_its_slope(text, values, slopes, xp):
    expression = parse(text, {"x": X})
    found = evaluate([expression, expression.diff(X)], {"x": xp.asarray([0.0, 1.0], dtype=xp.float64)}, xp)
    assert np.array([part.tolist() for part in found]) == pytest.approx(np.array([values, slopes]), rel=1e-5, abs=1e-7)
