"""Local probes in time, against closed forms."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import erfc

from femsets.errors import SolverError
from femsets.mesh import cell_quadrature
from femsets.physics import Adapted, evaluate
from femsets.training.local import Adaptation, LocalField, Overrun
from femsets.training.local.budget import GROWTH
from femsets.training.local.marching import krylov
from femsets.training.local.modes import Compressor

ROD = "mesh = { box = [[0], [1]], cells = [8] }\ntime.end = 1\n"
SQUARE = "mesh = { box = [[0, 0], [1, 1]], cells = [3, 3] }\ntime.end = 1\n"
CUSTOM = ROD + 'physics.kind = "custom"\n'
ENDS = 'boundary.ends.where = ["xmin", "xmax"]\n'
SIDES = 'boundary.sides.where = ["xmin", "xmax", "ymin", "ymax"]\n'
CASES = {
    "given values that swing": ROD + ENDS + """
        physics.kind = "poisson"
        boundary.ends.value = "exp(-3*x) * cos(18*t - 3*x)"
        initial.u = "exp(-3*x) * cos(3*x)"
        exact.u = "exp(-3*x) * cos(18*t - 3*x)"
    """,
    "a solution that follows its loads at once": CUSTOM + """
        equation.u = { rate = 1e-9, flux = ["u_x"] }
        boundary = { xmin.u = 0, xmax.u = "sin(30*t)" }
        initial.u = 0
        exact.u = "x * sin(30*t)"
    """,
    "a conductivity and a film that change": ROD + """
        physics = { kind = "heat", conductivity = "1 + t", density = 1, specific_heat = 1 }
        boundary.xmax.convection = { coefficient = "(1 + t) * tan(1)", ambient = 0 }
        initial.temperature = "cos(x)"
        exact.temperature = "cos(x) * exp(-t - t^2/2)"
    """,
    "a capacity and a conductivity that depend on the solution": CUSTOM + ENDS + """
        equation.u = { rate = "2*u", flux = ["2*u*u_x"] }
        boundary.ends.u = 1
        initial.u = "sqrt(1 + 3*sin(pi*x))"
        exact.u = "sqrt(1 + 3*sin(pi*x) * exp(-pi^2*t))"
    """,
    "a viscous front": CUSTOM + ENDS + """
        equation.u = { rate = 1, flux = ["0.02*u_x"], source = "-u*u_x" }
        boundary.ends.u = "0.4 - tanh((x - 0.3 - 0.4*t) / 0.04)"
        initial.u = "0.4 - tanh((x - 0.3) / 0.04)"
        exact.u = "0.4 - tanh((x - 0.3 - 0.4*t) / 0.04)"
    """,
    "periodic convection": CUSTOM + """
        equation.u = { rate = 1, source = "-3*u_x" }
        boundary.xmin.periodic = "xmax"
        initial.u = "sin(2*pi*x)"
        exact.u = "sin(2*pi*(x - 3*t))"
    """,
    "a reaction with no flux": CUSTOM + """
        equation.u = { rate = 1, source = "5*u*(1 - u)" }
        initial.u = "1 / (1 + exp(20*x - 4))"
        exact.u = "1 / (1 + exp(20*x - 4 - 5*t))"
    """,
    "a damped wave": CUSTOM + ENDS + """
        equation.u = { acceleration = 1, rate = 2, flux = ["101/pi^2*u_x"] }
        boundary.ends.u = 0
        initial = { u = 0, u_t = "10*sin(pi*x)" }
        exact.u = "exp(-t) * sin(10*t) * sin(pi*x)"
    """,
    "an unknown with no derivative in time": CUSTOM + """
        equation.u = { rate = 1, source = "-1e-6*v" }
        equation.v = { flux = ["v_x/pi^2"], source = "1e6*u" }
        boundary.ends = { where = ["xmin", "xmax"], v = 0 }
        initial.u = "sin(pi*x)"
        exact = { u = "exp(-t) * sin(pi*x)", v = "1e6 * exp(-t) * sin(pi*x)" }
    """,
    "a shear wave": SQUARE + SIDES + """
        physics = { kind = "elasticity", plane = "strain", young = 2.6, poisson_ratio = 0.3, density = 0.25 }
        boundary.sides.displacement = [0, "sin(2*x - 4*t)"]
        initial = { displacement = [0, "sin(2*x)"], displacement_t = [0, "-4*cos(2*x)"] }
        exact = { displacement_x = 0, displacement_y = "sin(2*x - 4*t)" }
    """,
}  # fmt: skip
CUBE = """
    mesh = { box = [[0, 0, 0], [1, 1, 1]], cells = [2, 2, 2] }
    time.end = 1
    physics = { kind = "poisson", source = "where(t < 0.25, 0, cos(pi*x))" }
    initial.u = "cos(pi*y)"
    exact.u = "cos(pi*y) * exp(-pi^2*t) + where(t < 0.25, 0, cos(pi*x) * (1 - exp(-pi^2*(t - 0.25))) / pi^2)"
"""
FLASH = ROD + """
    physics = { kind = "heat", conductivity = 2, density = 1, specific_heat = 1 }
    boundary.xmin.heat_flux = "where(0.1 < t < 0.1001, 1e4, 0)"
    initial.temperature = 300
"""  # fmt: skip


@pytest.fixture
def marched(case_from):
    def take(text, rounds):
        case = case_from(text)
        adaptation = Adaptation(SimpleNamespace(problem=case.problem), False)
        for _ in range(rounds):
            adaptation.step(GROWTH)
        return case, adaptation

    return take


def error_of(case, field):
    """The RMS error over the spread, in the worst group, with a time of its own for each point."""
    problem, rule, rng = case.problem, cell_quadrature(case.mesh, 9), np.random.default_rng(0)
    sites = rule.sites[rng.choice(len(rule.weights), 4000, p=rule.weights / rule.weights.sum())]
    times = rng.random(len(sites)) * problem.duration
    exact = np.column_stack(
        evaluate([case.exact[u] for u in problem.unknowns], problem.state(sites.points, time=times))
    )
    squares = np.mean((field(sites, times)[0] - exact) ** 2, axis=0)
    return max(
        np.sqrt(squares[group].sum() / exact.var(axis=0)[group].sum()) for group in problem.unknown_groups.values()
    )


def at(case, field, x, time):
    values, gradients = field(case.mesh.locate(np.reshape(x, (-1, 1))), np.full(np.size(x), time))
    return values[:, 0], gradients[:, 0, 0]


@pytest.mark.parametrize("name", CASES)
def test_rounds_reach_the_closed_form_and_do_not_understate_their_error(marched, name):
    case, adaptation = marched(CASES[name], 4 if "front" in name else 3)
    error = error_of(case, adaptation.latest)
    assert error < 1e-4
    assert isinstance(adaptation.latest, Adapted)
    assert error < 3 * max(adaptation.latest.errors.values())


def test_a_flash_far_shorter_than_the_run_gives_its_peak_and_keeps_its_heat(marched):
    case, adaptation = marched(FLASH, 4)
    peak, slope = at(case, adaptation.latest, 0.0, 0.1001)
    assert peak - 300 == pytest.approx(2e4 * np.sqrt(1e-4 / (2 * np.pi)), rel=1e-3)
    assert slope == pytest.approx(-1e4 / 2, rel=1e-2)
    assert at(case, adaptation.latest, [0, 1], 0.1)[0] == pytest.approx(300, abs=1e-8)
    assert at(case, adaptation.latest, [0, 1], 1.0)[0] == pytest.approx(301, abs=1e-5)


def test_an_initial_state_may_disagree_with_a_given_value(marched):
    case, adaptation = marched(ROD + 'physics.kind = "poisson"\nboundary.xmin.value = 1\ninitial.u = 0', 3)
    x = np.linspace(0, 0.2, 30)
    assert at(case, adaptation.latest, x, 1e-3)[0] == pytest.approx(erfc(x / (2 * 1e-3**0.5)), abs=1e-3)


@pytest.mark.parametrize("text", [CUBE, CASES["a shear wave"].replace("2*x - 4*t", "2*x)*cos(4*t) - cos(2*x)*sin(4*t")])
def test_a_projection_gives_what_the_steps_themselves_do(marched, monkeypatch, text):
    monkeypatch.setattr(krylov, "_DEAR", (np.inf, np.inf))
    case, stepped = marched(text, 2)
    monkeypatch.setattr(krylov, "_DEAR", (0, 0))
    projected = marched(text, 2)[1]
    assert projected.rounds[0]["entries"] < stepped.rounds[0]["entries"]
    assert projected.distance(stepped.latest) < 5e-4
    assert error_of(case, projected.latest) < 1e-2


def test_a_field_is_the_same_after_saving_and_whether_times_are_shared_or_not(marched):
    case, adaptation = marched(CASES["a damped wave"], 2)
    restored = LocalField.from_arrays(adaptation.shared, adaptation.latest.arrays())
    sites, times = case.mesh.locate(np.array([[0.2], [0.5], [0.9]])), np.array([0, 0.37, 1])
    together = restored(sites, times)
    for k in range(3):
        for alone, among in zip(adaptation.latest(sites[k : k + 1], times[k : k + 1]), together, strict=True):
            assert alone[0] == pytest.approx(among[k], abs=1e-9)
    assert restored.errors == adaptation.latest.errors


def test_a_round_that_overruns_leaves_the_last(marched):
    adaptation = marched(CASES["a damped wave"], 1)[1]
    last = adaptation.latest
    with pytest.raises(Overrun):
        adaptation.step(GROWTH, seconds=0)
    assert (adaptation.latest, len(adaptation.rounds)) == (last, 1)


def test_a_solution_that_blows_up_is_an_error_with_its_time(marched):
    with pytest.raises(SolverError, match=r"t = 0\.(5|4999)"):
        marched(CUSTOM + 'equation.u = { rate = 1, source = "u^2" }\ninitial.u = 2', 1)


def test_a_state_in_which_nothing_happens_stays(marched):
    case, adaptation = marched(FLASH.replace("1e4", "0"), 2)
    assert at(case, adaptation.latest, [0, 0.3], 0.7)[0] == pytest.approx(300, abs=1e-9)
    assert adaptation.rounds[-1]["error"] < 1e-5


def test_snapshots_are_compressed_to_their_rank_each_to_its_own_size():
    rng = np.random.default_rng(0)
    snapshots = np.logspace(0, -3, 150)[:, None] * np.tril(rng.normal(size=(150, 70))) @ rng.normal(size=(70, 300))
    compressor = Compressor(300, 1e-7)
    for block in np.split(snapshots, 30):
        compressor.add(block)
    modes, amplitudes = compressor.finish()
    assert len(modes) == 70
    assert (np.linalg.norm(amplitudes @ modes - snapshots, axis=1) < 2e-7 * np.linalg.norm(snapshots, axis=1)).all()
