"""Guesses fitted by rounds of local probes, to readings from closed forms."""

import signal

import numpy as np
import pytest

import femsets
from femsets.errors import FemsetsWarning
from femsets.run.resuming import open_session
from femsets.training import train
from femsets.training.inverse.fitting import Fitting
from femsets.training.local import Budget

ROD = """
mesh = { box = [[0], [1]], cells = [10] }
parameters = { k = 2, q = 80 }
physics = { kind = "poisson", diffusion = "k", source = "q" }
boundary.xmin.value = 0
boundary.xmax.value = 0
data.sensors = { file = "sensors.csv", noise = 0.05 }
network = { width = 4, local = true }
training = { steps = 1, points = 40 }
"""
HEAT = """
mesh = { box = [[0], [1]], cells = [6] }
data.sensors = { file = "sensors.csv", noise = 1e-3 }
"""
X = np.linspace(0.05, 0.95, 12)
SHAPE = X * (1 - X) / 2
NOISE = np.random.default_rng(0).normal(size=len(X))
MEASURED = 40 * SHAPE + 0.04 * NOISE
RATIO, ERROR = SHAPE @ MEASURED / (SHAPE @ SHAPE), 0.05 / np.linalg.norm(SHAPE)


@pytest.fixture
def measured(case_from, tmp_path):
    def load(text, overrides=(), **columns):
        table = np.column_stack(list(columns.values()))
        np.savetxt(tmp_path / "sensors.csv", table, delimiter=",", header=",".join(columns), comments="")
        return case_from(text, overrides)

    return load


@pytest.fixture
def fitted(measured, loss_of):
    """Some rounds that do not see the shared network, which is untrained."""

    def run(text, overrides=(), rounds=2, **columns):
        fitting = Fitting(loss_of(measured(text, overrides, **columns)).field, sees_shared=False)
        for _ in range(rounds):
            fitting.step(1.8)
        return fitting

    return run


def values(fitting):
    return {name: found["value"] for name, found in fitting.inferred().items()}


@pytest.mark.parametrize("guess", [0, 1e-9, -30, 8000])
def test_a_load_matches_least_squares_from_any_guess(fitted, guess):
    found = fitted(ROD, {"parameters.q": {"guess": guess}}, x=X, u=MEASURED).inferred()["q"]
    assert found["value"] == pytest.approx(2 * RATIO, abs=0.05 * 2 * ERROR)
    assert found["standard_error"] == pytest.approx(2 * ERROR, rel=0.03)


@pytest.mark.parametrize("guess", [0.02, 200])
def test_a_coefficient_matches_least_squares_from_a_guess_100_times_off(fitted, guess):
    found = fitted(ROD, {"parameters.k": {"guess": guess}}, x=X, u=MEASURED).inferred()["k"]
    deviation = 80 * ERROR / RATIO**2
    assert found["value"] == pytest.approx(80 / RATIO, abs=0.05 * deviation)
    assert found["standard_error"] == pytest.approx(deviation, rel=0.03)


def test_a_misfit_above_the_stated_noise_widens_the_error(fitted):
    u = 40 * SHAPE + 0.5 * NOISE
    scatter = np.sqrt(np.linalg.lstsq(SHAPE[:, None], u)[1][0] / (len(X) - 1))
    found = fitted(ROD, {"parameters.q": {"guess": 50}}, x=X, u=u).inferred()["q"]
    assert found["standard_error"] == pytest.approx(2 * scatter / np.linalg.norm(SHAPE), rel=0.03)


def test_two_parameters_with_one_effect_are_named_and_a_third_keeps_its_error(fitted):
    guesses = {"parameters": {"k": {"guess": 1}, "q": {"guess": 600}, "b": {"guess": 1}}, "boundary.xmax.value": "b"}
    with pytest.warns(FemsetsWarning, match="cannot tell 'k' and 'q' apart") as caught:
        found = fitted(ROD, guesses, x=X, u=40 * SHAPE + 3 * X).inferred()
    assert len(caught) == 1
    assert found["k"]["standard_error"] is found["q"]["standard_error"] is None
    assert found["q"]["value"] / found["k"]["value"] == pytest.approx(40, rel=1e-3)
    design = np.column_stack([SHAPE, X]) / 0.05
    assert found["b"]["standard_error"] == pytest.approx(np.linalg.inv(design.T @ design)[1, 1] ** 0.5, rel=0.03)


def test_a_coefficient_that_the_field_ignores_is_undetermined(fitted):
    overrides = {"parameters.k": {"guess": 1}, "parameters.q": 0, "boundary.xmax.value": 5}
    with pytest.warns(FemsetsWarning, match="cannot determine 'k'"):
        assert fitted(ROD, overrides, x=X, u=5 * X + 0.04 * NOISE).inferred()["k"]["standard_error"] is None


def test_one_round_gives_no_standard_error(fitted):
    with pytest.warns(FemsetsWarning, match="only one round"):
        found = fitted(ROD, {"parameters.k": {"guess": 1}}, rounds=1, x=X, u=MEASURED).inferred()
    assert found["k"]["standard_error"] is None


def test_the_intervals_hold_the_truth_as_often_as_they_claim(measured, loss_of):
    fin = {"parameters.k": {"guess": 6}, "parameters.q": 80, "physics.reaction": 50}
    true, scores = 1.6 * (1 - np.cosh(5 * (X - 0.5)) / np.cosh(2.5)), []
    shared = loss_of(measured(ROD, fin, x=X, u=true)).field
    for seed in range(20):
        shared.problem.data[0].values["u"][:] = true + 0.05 * np.random.default_rng(seed).normal(size=len(X))
        fitting = Fitting(shared, sees_shared=False)
        for _ in range(2):
            fitting.step(1.8)
        found = fitting.inferred()["k"]
        scores.append((found["value"] - 2) / found["standard_error"])
    assert np.count_nonzero(np.abs(scores) < 1.96) >= 17
    assert np.std(scores) > 0.6


def test_the_error_of_coarse_patches_is_in_the_standard_error_and_keeps_the_rounds_going(fitted):
    """u = sin 3πx sin 3πy, read almost without noise by one sensor, so that no misfit gives the patches away."""
    text = """
    mesh = { box = [[0, 0], [1, 1]], cells = [6, 6] }
    parameters.q = { guess = 50 }
    physics = { kind = "poisson", source = "q * sin(3*pi*x) * sin(3*pi*y)" }
    boundary = { xmin.value = 0, xmax.value = 0, ymin.value = 0, ymax.value = 0 }
    data.sensors = { file = "sensors.csv", noise = 1e-9 }
    """
    fitting = fitted(text, rounds=4, x=[0.47], y=[0.55], u=[np.sin(1.41 * np.pi) * np.sin(1.65 * np.pi)])
    found = fitting.inferred()["q"]
    assert 1e-5 < abs(found["value"] - 18 * np.pi**2) < 2 * found["standard_error"] < 20
    for each in fitting.rounds:
        each["error"] = 5e-8
    assert Budget(0.01, True).next_growth(fitting.rounds, np.inf) == "converged"
    assert fitting.next_growth(Budget(0.01, True), np.inf) == 1.8


def test_a_modulus_and_poissons_ratio_from_a_displacement_and_a_load_from_a_stress(fitted):
    text = """
    mesh = { box = [[0, 0], [2, 1]], cells = [4, 2] }
    parameters = { E = { guess = 7e9 }, nu = { guess = 0.2 }, p = { guess = 0 } }
    physics = { kind = "elasticity", plane = "strain", young = "E", poisson_ratio = "nu" }
    boundary = { xmin.displacement_x = 0, ymin.displacement_y = 0, xmax.traction = ["p", 0] }
    data.sensors = { file = "sensors.csv", noise = "1e-4 * abs(value)" }
    """
    strain = 1e8 / 2e11 * 1.48
    readings = {"displacement_x": [1.5 * strain * 0.52], "displacement_y": [-0.7 * strain * 0.48], "stress_xx": [1e8]}
    found = values(fitted(text, x=[1.5], y=[0.7], **readings))
    assert found == pytest.approx({"E": 2e11, "nu": 0.48, "p": 1e8}, rel=1e-3)


def test_a_conductivity_from_a_thermal_expansion(fitted):
    text = """
    mesh = { box = [[0, 0], [1, 1]], cells = [3, 3] }
    parameters.k = { guess = 1 }
    boundary.xmin = { displacement_x = 0, temperature = 0 }
    boundary.xmax.heat_flux = 1000
    boundary.ymin.displacement_y = 0
    boundary.ymax.displacement_y = 0
    data.sensors = { file = "sensors.csv", noise = 1e-7 }
    [physics]
    kind = "thermoelasticity"
    plane = "stress"
    young = 2e11
    poisson_ratio = 0.3
    thermal_expansion = 1e-5
    reference_temperature = 0
    conductivity = "k"
    """
    # The sides slide but stay straight, so the strain along x is (1 + ν) α T.
    assert values(fitted(text, x=[1], y=[0.5], displacement_x=[1.3e-5 * 10])) == pytest.approx({"k": 50}, rel=2e-3)


def test_a_conductivity_that_varies_with_the_temperature(fitted):
    text = """
    parameters = { k = { guess = 20 }, b = { guess = 0.1 } }
    physics = { kind = "heat", conductivity = "k * (1 + b * temperature)" }
    boundary = { xmin.temperature = 0, xmax.heat_flux = 6 }
    """
    found = values(fitted(HEAT + text, x=X, temperature=2 * (np.sqrt(1 + 3 * X) - 1)))
    assert found == pytest.approx({"k": 2, "b": 0.5}, rel=1e-3)


def test_a_diffusivity_and_a_start_from_a_cooling_curve(fitted):
    text = """
    parameters = { k = { guess = 1 }, a = { guess = 1 } }
    physics = { kind = "heat", conductivity = "k", density = 1, specific_heat = 1 }
    boundary = { xmin.temperature = 0, xmax.temperature = 0 }
    initial.temperature = "a * sin(pi * x)"
    time.end = 1
    """
    t = np.tile([0.1, 0.5, 1], 4)
    shape = np.sin(np.pi * X) * np.exp(-0.1 * np.pi**2 * t)
    found = fitted(HEAT + text, x=X, t=t, temperature=3 * shape).inferred()
    design = np.column_stack([-3 * np.pi**2 * t * shape, shape]) / 1e-3
    assert [found[name]["value"] for name in "ka"] == pytest.approx([0.1, 3], rel=1e-3)
    errors = np.sqrt(np.linalg.inv(design.T @ design).diagonal())
    assert [found[name]["standard_error"] for name in "ka"] == pytest.approx(errors, rel=0.2)


def test_data_without_a_guess_do_not_bend_the_solution(measured):
    case = measured(ROD, x=X, u=2 * MEASURED)
    with pytest.warns(FemsetsWarning, match="misfit in u"):
        result = femsets.solve(case, only="network", progress=False)
    assert result.network([0.5])["u"] == pytest.approx([5], rel=1e-4)


def test_a_fit_is_resumed_saved_and_checked_at_its_value(measured, tmp_path, monkeypatch, no_picture):
    case, step = measured(ROD, {"parameters.k": {"guess": 6}}, x=X, u=MEASURED), Fitting.step
    unbroken = train(case.problem, case.network, case.training, progress=False)
    with monkeypatch.context() as patch:
        patch.setattr(Fitting, "step", lambda it, *a: (step(it, *a), it.rounds[1:] and signal.raise_signal(15)))
        session = open_session(case, "cpu", tmp_path / "checkpoint")
        assert (
            train(case.problem, case.network, case.training, progress=False, session=session).stopped == "interrupted"
        )
    femsets.solve(case, checkpoint=tmp_path / "checkpoint", progress=False).save(tmp_path / "run")
    result = femsets.load_result(tmp_path / "run")
    assert result.summary["inferred"] == unbroken.inferred
    assert len(result.summary["network"]["rounds"]) == len(unbroken.rounds) > 2
    for field in result.network, result.fem:
        assert field([0.5])["u"] == pytest.approx([10 / unbroken.inferred["k"]["value"]], rel=1e-5)
