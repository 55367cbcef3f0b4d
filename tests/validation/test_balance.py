"""A right solution balances its loads, and one that missed a load does not."""

from math import pi

import numpy as np
import pytest

from femsets.case import build_case
from femsets.fem import solve_fem
from femsets.mesh import box
from femsets.physics import evaluate, parse, symbol
from femsets.validation import balance, estimate
from femsets.validation.integrals import integrate

HEAT = {"kind": "heat", "conductivity": 1, "density": 2, "specific_heat": 3}
HEATER = "where(hypot(x - 0.33, y - 0.56) < 0.003, 8/(pi*0.003^2), 0)"
ENDS = {"xmin": {"temperature": 0}, "xmax": {"temperature": 1}}


def case_of(dim, **tables):
    return build_case({"mesh": {"file": "unread"}} | tables, box([[0] * dim, [1] * dim], [5] * dim))


def formula(case, *texts):
    """A Field with these unknowns, which knows nothing of its reactions."""
    axes = [symbol(axis) for axis in "xyz"[: case.mesh.dim]]
    terms = [parse(text, {name: symbol(name) for name in "xyzt"}) for text in texts]

    def field(sites, time=None):
        state = case.problem.state(sites.points, time=time)
        columns = evaluate([part for term in terms for part in (term, *map(term.diff, axes))], state)
        jets = np.column_stack(columns).reshape(len(sites), len(terms), -1)
        return jets[..., 0], jets[..., 1:]

    return field


def balance_of(case, *texts):
    return balance(case.physics, case.problem, formula(case, *texts))


def test_a_missed_heater_shows_in_the_balance_and_in_the_estimate():
    case = case_of(2, physics=HEAT | {"source": HEATER}, boundary=ENDS)
    expected = {"load": 8, "reaction": 0, "stored": 0, "imbalance": 1}
    assert balance_of(case, "x") == {"heat": pytest.approx(expected, rel=2e-3, abs=1e-9)}
    assert estimate(case.problem, formula(case, "x")).worst > 0.5


def test_a_heater_divides_between_the_ends_by_the_lever_rule():
    flows = {side: {"boundary": side, "of": "heat_flow"} for side in ENDS}
    case = case_of(1, physics=HEAT | {"source": "4e4 * (abs(x - 0.1) < 1e-4)"}, boundary=ENDS, integral=flows)
    solution = solve_fem(case.problem).field
    for field in (solution, lambda sites, time=None: solution(sites)):
        assert balance(case.physics, case.problem, field)["heat"]["imbalance"] < 5e-3
        found = [integrate(case.physics, case.problem, field, integral) for integral in case.integrals.values()]
        assert found == pytest.approx([8.2, -0.2], abs=0.04)


def test_a_film_is_a_reaction_and_a_flux_beside_it_a_load():
    film = {"heat_flux": 5, "convection": {"coefficient": 2, "ambient": 20}}
    case = case_of(1, physics=HEAT, boundary={"xmin": {"heat_flux": 3}, "xmax": film})
    expected = {"load": 8, "reaction": 8, "stored": 0, "imbalance": 0}
    assert balance_of(case, "27 - 3*x")["heat"] == pytest.approx(expected, abs=1e-9)


def test_a_pulse_is_stored():
    tables = {"time": {"end": 10}, "initial": {"temperature": 300}}
    case = case_of(1, physics=HEAT | {"source": "where(1 < t < 1.001, 12000, 0)"}, **tables)
    expected = {"load": 12, "reaction": 0, "stored": 12, "imbalance": 0}
    assert balance_of(case, "300 + 2000*min(max(t - 1, 0), 0.001)")["heat"] == pytest.approx(expected, abs=1e-6)
    assert balance_of(case, "300")["heat"]["imbalance"] == pytest.approx(1)


def test_what_a_cooling_rod_loses_leaves_by_its_ends():
    ends = {side: {"temperature": 0} for side in ENDS}
    case = case_of(1, physics=HEAT, boundary=ends, time={"end": 1}, initial={"temperature": "sin(pi*x)"})
    lost = 12 / pi * (1 - np.exp(-(pi**2) / 6))
    expected = {"load": 0, "reaction": lost, "stored": -lost, "imbalance": 0}
    assert balance_of(case, "sin(pi*x)*exp(-pi^2*t/6)")["heat"] == pytest.approx(expected, abs=1e-5)


def test_an_impulse_becomes_momentum():
    solid = {"kind": "elasticity", "young": 1, "poisson_ratio": 0.3, "plane": "stress", "density": 2}
    rest = {"displacement": [0, 0], "displacement_t": [0, 0]}
    case = case_of(2, physics=solid | {"body_force": ["4*(t < 0.5)", 0]}, time={"end": 2}, initial=rest)
    found = balance_of(case, "where(t < 0.5, t^2, t - 0.25)", "0")
    assert found["force_x"] == pytest.approx({"load": 2, "reaction": 0, "stored": 2, "imbalance": 0}, abs=1e-6)
    assert found["force_y"]["imbalance"] == 0


def test_loads_that_cancel_and_no_loads_at_all_are_balanced():
    case = case_of(1, physics=HEAT | {"source": "4*pi^2*sin(2*pi*x)"}, boundary=ENDS)
    assert balance_of(case, "x + sin(2*pi*x)")["heat"]["imbalance"] < 1e-5
    case = case_of(1, physics=HEAT, boundary={"xmin": {"temperature": 300}})
    assert balance_of(case, "300 + 1e-6*x")["heat"]["imbalance"] < 1e-4
