"""Loads that are short, sudden or moving, intervals that are too long, and the error of a field in time."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import erf, erfc

from femsets.case import build_case
from femsets.errors import FemsetsWarning
from femsets.fem import FemField, corrected_in_time, shifted, solve_fem, trajectory, transient
from femsets.fem.space import Space
from femsets.mesh import box
from femsets.physics import evaluate, symbol
from femsets.validation import compare, sample

UNIT = {"kind": "heat", "conductivity": 1, "density": 1, "specific_heat": 1}
ALL = {"where": "x > -1"}


def heated(end=1, cells=(8,), initial=0, physics=None, **tables):
    document = {"physics": UNIT | (physics or {}), "time": {"end": end}, "initial": {"temperature": initial}, **tables}
    return build_case(document, box([[0] * len(cells), [1] * len(cells)], list(cells)))


def temperature(case, reference, points, time=None):
    return sample(case.problem, reference.field, np.reshape(points, (-1, case.mesh.dim)), time)["temperature"]


def true_errors(case, field):
    return {
        group: entry["relative_to_spread"] for group, entry in compare(case.problem, field, exact(case)).errors.items()
    }


def exact(case, texts=None):
    """A Field from the case's exact solution, or from other expressions."""
    problem = case.problem
    expressions = texts or [case.exact[name] for name in problem.unknowns]
    slopes = [each.diff(symbol(axis)) for each in expressions for axis in "xyz"[: case.mesh.dim]]

    def field(sites, time):
        state = problem.state(sites.points, time=time)
        gradients = np.transpose(evaluate(slopes, state)).reshape(len(sites), len(expressions), -1)
        return np.transpose(evaluate(expressions, state)), gradients

    return field


@pytest.mark.parametrize(
    ("flux", "heat"),
    [
        ("where(t < 0.0002, 35000, 0)", 7),
        ("where(0.7 < t <= 0.7003, 10000, 0)", 3),
        ("4000 * exp(-((t - 0.413) / 0.0005)^2)", 2 * np.pi**0.5),
        ("where(t < 0.9, where(sin(20*t) > 0.999, 100, 0), 0)", 3 * 100 * 2 * np.arccos(0.999) / 20),
    ],
)
def test_the_heat_of_a_short_pulse_is_kept(flux, heat):
    case = heated(end=3, initial=20, boundary={"xmin": {"heat_flux": flux}})
    reference = solve_fem(case.problem, accuracy=2e-3)
    assert temperature(case, reference, [0, 1]) - 20 == pytest.approx(heat, rel=1e-4)


def test_a_boundary_value_may_jump_at_a_later_time():
    case = heated(end=0.32, boundary={"xmin": {"temperature": "where(t < 0.3, 0, 5)"}})
    reference, x = solve_fem(case.problem, accuracy=1e-4), np.linspace(0, 0.4, 9)
    assert temperature(case, reference, x, 0.29999) == pytest.approx(0, abs=1e-6)
    for age in 1e-3, 0.02:
        assert temperature(case, reference, x, 0.3 + age) == pytest.approx(5 * erfc(x / (4 * age) ** 0.5), abs=3e-3)


def test_a_boundary_value_is_followed_between_the_steps():
    case = heated(cells=(2,), physics={"conductivity": 1e6}, boundary={"xmin": {"temperature": "sin(90*t)"}})
    reference, times = solve_fem(case.problem, accuracy=1e-3), np.linspace(0.01, 1, 77)
    assert temperature(case, reference, np.ones(77), times) == pytest.approx(np.sin(90 * times), abs=2e-3)


@pytest.mark.parametrize("end", [1e3, 1e12])
@pytest.mark.parametrize("held", [True, False])
def test_an_interval_that_is_far_too_long_is_solved_and_warned_of(end, held):
    shape = "sin(pi*x)" if held else "cos(pi*x)"
    boundary = {"ends": ALL | {"temperature": 300}} if held else {}
    case = heated(end=end, initial=f"300 + 10 * {shape}", boundary=boundary)
    with pytest.warns(FemsetsWarning, match=r"settles by t = (0\.[4-9]|1)"):
        reference = solve_fem(case.problem, accuracy=1e-3)
    assert reference.estimated_error < 1e-3
    for time in 0.05, 0.3, end / 3:
        expected = 10 * 0.5**0.5 * np.exp(-(np.pi**2) * time)
        assert temperature(case, reference, [0.25], time) - 300 == pytest.approx(expected, abs=3e-3)


def test_a_steepening_wave_meets_cole_and_hopf():
    nu, time, x, s = 0.005, 0.6, np.array([0.01, 0.05, 0.6]), np.linspace(-1.5, 1.5, 20001)
    document = {
        "physics": {"kind": "custom"},
        "equation": {"u": {"rate": 1, "flux": [f"{nu} * u_x"], "source": "-u * u_x"}},
        "time": {"end": time},
        "initial": {"u": "-sin(pi*x)"},
        "boundary": {"ends": ALL | {"u": 0}},
    }
    problem = build_case(document, box([[0], [1]], [25])).problem
    reference, behind = solve_fem(problem, accuracy=2e-5), x[:, None] - s
    weights = np.exp(-np.cos(np.pi * behind) / (2 * np.pi * nu) - s**2 / (4 * nu * time))
    expected = -(np.sin(np.pi * behind) * weights).sum(axis=1) / weights.sum(axis=1)
    assert sample(problem, reference.field, x[:, None])["u"] == pytest.approx(expected, abs=3e-5)
    assert reference.estimated_error < 2e-5


def test_a_moving_spot_meets_its_greens_function():
    source = "exp(-((x - 0.3 - 4*t)^2 + y^2) / 0.004) / (0.004 * pi)"
    case = heated(end=0.1, cells=(6, 6), physics={"conductivity": 0.05, "source": source})
    reference = solve_fem(case.problem, accuracy=5e-3)
    for x in 0.5, 0.7:

        def kernel(age, x=x):
            return np.exp(-((x - 0.7 + 4 * age) ** 2) / (0.004 + 0.2 * age)) / (np.pi * (0.004 + 0.2 * age))

        assert temperature(case, reference, [x, 0]) == pytest.approx(quad(kernel, 0, 0.1)[0], rel=5e-3)


@pytest.mark.parametrize("accuracy", [1e-2, 1e-4])
def test_the_estimates_are_near_the_true_errors(accuracy):
    solution = "exp(-(x - 0.5)^2 / (0.002 + 4*t)) / sqrt(0.002 + 4*t)"
    tables = {"boundary": {"ends": ALL | {"temperature": solution}}, "exact": {"temperature": solution}}
    case = heated(end=0.005, cells=(6,), initial=solution, **tables)
    reference = solve_fem(case.problem, accuracy=accuracy)
    errors = true_errors(case, reference.field)
    for group in "temperature", "heat_flux":
        assert 1 / 3 < reference.estimated_errors[group] / errors[group] < 3
    assert reference.estimated_error < accuracy


@pytest.mark.parametrize("most_bytes", [1e9, 0], ids=["factors", "multigrid"])
def test_the_subspace_solver_gives_the_same_answer(monkeypatch, most_bytes):
    monkeypatch.setattr(shifted, "SUBSPACE_FASTER", {2: 0})
    monkeypatch.setattr(shifted, "BASIS_SIZES", (12, 12))
    monkeypatch.setattr(shifted, "MOST_BYTES", most_bytes)
    monkeypatch.setattr("femsets.linalg._SMALL", 0)
    monkeypatch.setattr(transient, "BUDGET", {2: 400})
    case = heated(end=0.02, cells=(6, 6), boundary={"xmin": {"heat_flux": 1}})
    reference, x = solve_fem(case.problem, accuracy=1e-3), np.array([0, 0.1, 0.3])
    expected = 2 * (0.02 / np.pi) ** 0.5 * np.exp(-(x**2) / 0.08) - x * (1 - erf(x / 0.08**0.5))
    assert temperature(case, reference, np.column_stack([x, x + 0.2])) == pytest.approx(expected, abs=2e-4)


def test_compression_on_the_way_keeps_every_instant(monkeypatch):
    monkeypatch.setattr(trajectory, "WAITING", (5, 5))
    case = heated(cells=(20,))
    space, knots = Space(case.problem), np.linspace(0, 1, 21)
    times = trajectory.instants(knots)
    values = 300 + np.sin(3 * space.stored.sites.points + 5 * times[:, None, None])
    recorder = trajectory.Recorder(space, np.array([1e-6]))
    for nodal in values:
        recorder.add(nodal)
    final, motion = recorder.finished(knots)
    field = FemField(case.mesh, 0, space.cell_nodes, final, motion)
    assert len(motion.modes) == 2
    np.testing.assert_allclose(field(space.stored.sites, times[17])[0], values[17], atol=1e-6, rtol=0)
    nodes = np.arange(61) % 41
    np.testing.assert_allclose(
        field(space.stored.sites[nodes], times)[0], values[np.arange(61), nodes], atol=1e-6, rtol=0
    )


SWIRL = ["-cos(2*x) * sin(2*y) * exp(-0.8*t)", "sin(2*x) * cos(2*y) * exp(-0.8*t)"]
KNOWN = {
    "heat": (1, {
        "physics": UNIT | {"conductivity": 0.1},
        "boundary": {"xmin": {"temperature": 0}, "xmax": {"heat_flux": "0.3 * cos(3) * exp(-0.9*t)"}},
        "initial": {"temperature": "sin(3*x)"},
        "exact": {"temperature": "sin(3*x) * exp(-0.9*t)"},
    }),
    "wave": (1, {
        "physics": {"kind": "custom"},
        "equation": {"u": {"acceleration": 1, "flux": ["u_x"]}},
        "boundary": {"xmin": {"periodic": "xmax"}},
        "initial": {"u": "sin(2*pi*x)", "u_t": "-2*pi * cos(2*pi*x)"},
        "exact": {"u": "sin(2*pi*(x - t))"},
    }),
    "flow": (2, {
        "physics": {"kind": "flow", "viscosity": 0.1},
        "boundary": {"walls": ALL | {"velocity": SWIRL}},
        "initial": {"velocity": SWIRL},
        "exact": {
            "velocity_x": SWIRL[0],
            "velocity_y": SWIRL[1],
            "pressure": "(sin(4) / 2 - cos(4*x) - cos(4*y)) * exp(-1.6*t) / 4",
        },
    }),
}  # fmt: skip


def known(name):
    dim, document = KNOWN[name]
    return build_case(document | {"time": {"end": 1}}, box([[0] * dim, [1] * dim], [4] * dim))


def test_a_flow_estimates_its_errors():
    case = known("flow")
    reference = solve_fem(case.problem, accuracy=1e-2)
    errors = true_errors(case, reference.field)
    for group in "velocity", "pressure":
        assert 1 / 4 < reference.estimated_errors[group] / errors[group] < 4


@pytest.mark.parametrize(("name", "size"), [("heat", 0.1), ("heat", 1e-6), ("wave", 1e-5), ("flow", 1e-3)])
def test_a_fields_error_is_found_from_its_residual(name, size):
    case, x, t = known(name), symbol("x"), symbol("t")
    field = exact(
        case, [case.exact[unknown] + size * (x**2 + t) * (1 - 3 * x * t) for unknown in case.problem.unknowns]
    )
    estimated = compare(case.problem, *corrected_in_time(case.problem, field)).errors
    group = next(iter(case.problem.groups))
    assert estimated[group]["relative_to_spread"] == pytest.approx(true_errors(case, field)[group], rel=0.1)


def test_a_field_that_misses_a_pulse_is_found_out():
    case = heated(initial=20, physics={"source": "where(0.31 < t < 0.3101, 5e4, 0)"})
    plain, improved = corrected_in_time(case.problem, exact(case, [20 + 0 * symbol("x")]))
    middle = np.array([[0.5]])
    assert sample(case.problem, plain, middle, 0.9)["temperature"] == pytest.approx(20)
    assert sample(case.problem, improved, middle, 0.9)["temperature"] == pytest.approx(25)
