from pathlib import Path

import numpy as np
import pytest

from femsets import SolverError, load_case
from femsets.case import build_case
from femsets.fem import solve_fem, transient
from femsets.fem.dynamics import Dynamics, initial_state
from femsets.fem.history import instants
from femsets.fem.marching import Control, march
from femsets.fem.space import Space
from femsets.mesh import box
from femsets.physics import evaluate, resolved
from femsets.validation import compare, probe_values, sample

CASES = Path(__file__).parents[2] / "cases"
ALL = {"where": "x > -1"}


def case_of(dim, cells, kind, end=1, coefficients=None, **tables):
    document = {"physics": {"kind": kind, **(coefficients or {})}, "time": {"end": end}, **tables}
    return build_case(document, box([[0] * dim, [1] * dim], [cells] * dim))


def errors_of(case, accuracy=1e-3):
    reference = solve_fem(case.problem, accuracy=accuracy)
    errors = compare(case.problem, None, reference.field, case.exact).errors
    return {group: entry["fem_vs_exact"] for group, entry in errors.items()}, reference


@pytest.fixture
def one_mesh(monkeypatch):
    monkeypatch.setattr(transient, "BUDGET", dict.fromkeys((1, 2, 3), 0))


# Each solution is quadratic in x, so all of the error comes from the steps.
@pytest.mark.parametrize(
    ("equation", "initial"),
    [
        ({"rate": 1, "source": "-3 * (1 + x^2) * sin(3*t) - 2 * cos(3*t)"}, {}),
        ({"acceleration": 1, "source": "-(11 + 9 * x^2) * cos(3*t)"}, {"u_t": 0}),
        ({"rate": "1 + u^2", "source": "-3 * (1 + u^2) * (1 + x^2) * sin(3*t) - 2 * cos(3*t)"}, {}),
        ({"rate": "1 + t", "source": "-3 * (1 + t) * (1 + x^2) * sin(3*t) - 2 * cos(3*t)"}, {}),
    ],
)
def test_the_steps_converge_at_third_order_or_better(equation, initial, monkeypatch):
    monkeypatch.setattr("femsets.fem.stepping.RANGE_SHARE", 1e-9)
    exact = "(1 + x^2) * cos(3*t)"
    tables = {"equation": {"u": {"flux": ["u_x"], **equation}}, "boundary": {"ends": ALL | {"u": exact}}}
    case = case_of(1, 3, "custom", initial={"u": exact, **initial}, exact={"u": exact}, **tables)
    dynamics, errors = Dynamics(Space(case.problem)), []
    for steps in (8, 16):
        control = Control(np.array([0.0, 1.0]), fewest=steps)
        solution = march(resolved(case.problem), dynamics, initial_state(dynamics.space), control)
        motion = solution.motion
        expected = np.outer(np.cos(3 * instants(motion.knots)), 1 + dynamics.space.stored.sites.points**2)
        errors.append(np.abs(solution.final[:, 0] + motion.amplitudes @ motion.modes[..., 0] - expected).max())
    assert np.log2(errors[0] / errors[1]) > 2.9
    assert errors[1] < 1e-4


def test_nafems_t3():
    case = load_case(CASES / "nafems-t3.toml")
    values = probe_values(case, None, solve_fem(case.problem, accuracy=1e-3).field)["B"]
    assert values["fem"] == pytest.approx(values["expected"], rel=3e-3)


@pytest.mark.parametrize("name", ["wave", "reaction", "convection"])
def test_the_papers_time_dependent_cases_are_within_the_estimate(name):
    errors, reference = errors_of(load_case(CASES / "paper" / f"{name}.toml"), 2e-3)
    assert errors["u"] < reference.estimated_error < 2e-3
    assert 0 < reference.time_error < reference.estimated_error


@pytest.mark.parametrize(("name", "bound"), [("harmonic", 3e-3), ("helmholtz", 6e-2)])
def test_the_papers_steady_cases(name, bound, monkeypatch):
    monkeypatch.setattr("femsets.fem.adaptive._limit", lambda _: 0)
    assert errors_of(load_case(CASES / "paper" / f"{name}.toml"))[0]["u"] < bound


def test_the_plate_matches_its_double_sine_series():
    problem = load_case(CASES / "paper" / "plate.toml").problem
    points, k = np.random.default_rng(0).random((40, 2)), np.pi * np.arange(1, 801)
    points[0] = 0.275, 0.725
    across, along = ((np.cos(k * start) - np.cos(k * (start + 0.05))) / k for start in (0.25, 0.7))
    coefficients = 4 * 20 * np.outer(across, along) / np.add.outer(k**2, k**2)
    series = ((np.sin(np.outer(points[:, 0], k)) @ coefficients) * np.sin(np.outer(points[:, 1], k))).sum(axis=1)
    found = sample(problem, solve_fem(problem, accuracy=1e-2).field, points)["u"]
    assert found == pytest.approx(series, abs=1e-4 * series.max())


def test_a_sudden_change_at_the_boundary_does_not_ring():
    tables = {"boundary": {"xmin": {"value": 0}}}
    case = case_of(1, 20, "poisson", initial={"u": 1}, **tables)
    field = solve_fem(case.problem, accuracy=1e-3).field
    assert len(field.motion.knots) < 100
    assert sample(case.problem, field, np.array([[0.001], [0.01]]), 0)["u"] == pytest.approx(1)
    x, k = np.linspace(0, 1, 30), np.pi * (np.arange(200) + 0.5)
    for time in (0.003, 0.1, 1):
        series = np.sin(np.outer(x, k)) @ (2 / k * np.exp(-(k**2) * time))
        assert sample(case.problem, field, x[:, None], time)["u"] == pytest.approx(series, abs=1e-3)


def test_a_system_of_second_first_and_zeroth_order(one_mesh):
    equations = {"u": {"acceleration": 1, "source": "-u"}, "v": {"rate": 1, "source": "u"}, "w": {"source": "u*v - w"}}
    exact = {"u": "x * cos(t)", "v": "x * sin(t)", "w": "x^2 * sin(2*t) / 2"}
    case = case_of(1, 2, "custom", equation=equations, initial={"u": "x", "u_t": 0, "v": 0}, exact=exact)
    assert max(errors_of(case)[0].values()) < 1e-6


def test_an_enclosed_flow_has_its_pressure_from_the_start(one_mesh):
    velocity = ["y^2 * cos(t)", "0"]
    exact = {"velocity_x": velocity[0], "pressure": "(x + 1) * exp(t)"}
    coefficients = {"viscosity": 0.1, "body_force": ["exp(t) - y^2 * sin(t) - 0.2 * cos(t)", 0]}
    tables = {"boundary": {"walls": ALL | {"velocity": velocity}}, "initial": {"velocity": velocity}, "exact": exact}
    case = case_of(2, 2, "flow", coefficients=coefficients, **tables)
    errors, reference = errors_of(case)
    assert max(errors["velocity"], errors["pressure"]) < 1e-5
    assert sample(case.problem, reference.field, np.array([[0.9, 0.3]]), 0)["pressure"] == pytest.approx(0.4, rel=1e-4)


def test_an_unsupported_solid_falls(one_mesh):
    coefficients = {"young": 10, "poisson_ratio": 0.3, "density": 2, "body_force": [0, 0, -4]}
    initial = {"displacement": [0, 0, 0], "displacement_t": [1, 0, 0]}
    exact = {"displacement_x": "t", "displacement_z": "-t^2"}
    case = case_of(3, 1, "elasticity", coefficients=coefficients, initial=initial, exact=exact)
    assert errors_of(case)[0]["displacement"] < 1e-6


def test_a_heat_flow_counts_the_heat_being_stored(one_mesh):
    coefficients = {"conductivity": 3, "density": 2, "specific_heat": 3}
    exact = "(x + 1)^2 + t"
    tables = {
        "boundary": {"xmin": {"temperature": exact}, "xmax": {"heat_flux": 12}},
        "initial": {"temperature": exact},
    }
    flows = {str(time): {"boundary": "xmin", "of": "heat_flow", "time": time} for time in (0, 0.4, 1)}
    case = case_of(1, 2, "heat", coefficients=coefficients, integral=flows, **tables)
    values = probe_values(case, None, solve_fem(case.problem).field)
    assert [entry["fem"] for entry in values.values()] == pytest.approx([6] * 3, rel=1e-5)


def test_errors_are_integrated_over_time():
    case = case_of(1, 2, "poisson", end=2, initial={"u": 0})

    def field(text):
        (expression,) = case_of(1, 2, "poisson", initial={"u": 0}, exact={"u": text}).exact.values()
        values = lambda sites, time: evaluate([expression], case.problem.state(sites.points, time=time))[0]  # noqa: E731
        return lambda sites, time: (values(sites, time)[:, None], np.zeros((len(sites), 1, 1)))

    comparison = compare(case.problem, field("t + where(x > 0.5, t, 0)"), field("t"))
    assert comparison.cell_errors["u"] == pytest.approx([0, 2])
    assert comparison.errors["u"]["network_vs_fem"] == pytest.approx(0.5**0.5)


def test_a_blow_up_is_reported_with_its_time():
    case = case_of(1, 1, "custom", equation={"u": {"rate": 1, "source": "2 * u^2"}}, initial={"u": 1})
    with pytest.raises(SolverError, match=r"cannot step past t = 0\.(5|49)"):
        solve_fem(case.problem)
