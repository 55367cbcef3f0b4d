"""Verdicts and advice for constructed fields, whose error has a known size and sits in a known place."""

import json
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import meshio
import numpy as np
import pytest

import femsets
from femsets.report import verdict_sentence
from femsets.run import run_fem, scored

CASES = Path(__file__).parents[2] / "cases"
PLATE = """
mesh = { box = [[0, 0], [2, 1]], cells = [20, 10] }
physics = { kind = "poisson" }
region."<b>$a$" = { where = "x > 1.5", diffusion = 1 }
region.rest = { where = "x < 1.5", diffusion = 1 }
boundary.xmin.value = 0
boundary.xmax.value = 2
"""
ROD = """
mesh = { box = [[0], [1]], cells = [10] }
physics = { kind = "poisson" }
boundary = { xmin.value = 0, xmax.value = 1 }
"""
IN_TIME = """
mesh = { box = [[0], [1]], cells = [10] }
physics = { kind = "heat", conductivity = 1, density = 1, specific_heat = 1 }
boundary = { xmin.temperature = 0, xmax.temperature = 1 }
time.end = 8
initial.temperature = "x"
"""
RANGE = "parameters.k = { range = [1, 4] }\n" + ROD.replace('"poisson"', '"poisson", diffusion = "k"')
FALLING = [{"step": step, "loss": (1 + step) ** -4.0} for step in range(0, 201, 10)]
GOOD = {"dofs": 9, "degree": 2, "seconds": 0.0, "estimated_error": 1e-6}


@dataclass
class Line:
    """u = x, which solves every case here, plus `error(x, y, t, k)`."""

    problem: object
    error: object = lambda **_: 0
    shape = SimpleNamespace(width=14)

    @property
    def shared(self):
        return self

    def at(self, values):
        return Line(self.problem.at(values), self.error)

    def __call__(self, sites, time=None):
        def value(points):
            return points[:, 0] + self.error(x=points[:, 0], y=points[:, -1], t=time, **self.problem.parameters)

        slopes = [
            (value(sites.points + h) - value(sites.points - h)) / 2e-6 for h in 1e-6 * np.eye(sites.points.shape[1])
        ]
        return value(sites.points)[:, None], np.stack(slopes, axis=1)[:, None]


@pytest.fixture
def load(tmp_path):
    def load(text, overrides=()):
        (tmp_path / "case.toml").write_text(text)
        return femsets.load_case(tmp_path / "case.toml", overrides)

    return load


def score(case, error, fem=GOOD, stopped="time", history=FALLING):
    facts = {"model": "setpinn", "parameters": 1, "steps": history[-1]["step"], "seconds": 60.0, "stopped": stopped}
    return scored(case, Line(case.problem, error), facts, history, fem and Line(case.problem), fem)


def offset(size):
    """An error of `size` times the rod's spread."""
    return lambda **_: size / 12**0.5


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (lambda x, **_: 0.1 * (x > 1.5), "sits in the region '<b>$a$': 100% of its square is in 25% of the area"),
        (lambda y, **_: 0.1 * np.exp(-10 * y), "sits near the boundary 'ymin'"),
        (lambda x, **_: 0.1 * np.exp(-20 * abs(x - 1.5)), "sits near the interface between"),
        (lambda x, y, **_: np.exp(-80 * ((x - 0.665) ** 2 + (y - 0.435) ** 2)), "sits around (0.6"),
        (lambda x, y, **_: 0.1 + 0.01 * x * y, "spread over the whole part. It is largest at (1.9"),
    ],
)
def test_a_failed_verdict_says_where_the_error_sits(load, monkeypatch, error, words):
    monkeypatch.setattr("femsets.run.judging.estimate", lambda *_: None)
    result = score(load(PLATE), error)
    assert result.verdict == "fail"
    assert words in result.summary["advice"][0]
    assert all(sentence in str(result) for sentence in result.summary["advice"])
    assert "--solver fem" in result.summary["advice"][-1]
    assert "<b>" not in result._repr_html_()


def test_a_singular_corner_is_named(monkeypatch):
    monkeypatch.setattr("femsets.run.judging.estimate", lambda *_: None)
    case = femsets.load_case(CASES / "l-shape.toml")
    assert "singular corner" in str(score(case, lambda x, y, **_: np.exp(-8 * np.hypot(x, y))))
    assert "singular" not in str(score(case, lambda x, y, **_: np.exp(-8 * np.hypot(x + 0.5, y - 0.5))))


@pytest.mark.parametrize(
    ("error", "words"),
    [(lambda t, **_: np.exp(-t), "is before t = 2"), (lambda t, **_: (t / 8) ** 4, "is after t = 6")],
)
def test_a_transient_says_when_and_estimates_its_error(load, error, words):
    result = score(load(IN_TIME), error)
    assert words in result.summary["advice"][1]
    errors = result.summary["errors"]["temperature"]
    assert errors["estimated"] == pytest.approx(errors["relative_to_spread"], rel=0.05)


@pytest.mark.parametrize(
    ("stopped", "history", "words", "absent"),
    [
        ("time", FALLING, "At that rate, --seconds 160 may reach", "wider"),
        ("steps", FALLING, "training.steps=520", "--seconds"),
        ("time", [entry | {"loss": entry["loss"] ** 0.1} for entry in FALLING], "slowly. Try --seconds 480", "rate"),
        ("time", [entry | {"loss": 1.0} for entry in FALLING], "network.width=21", "--seconds"),
        ("time", FALLING[:2], "only 10 steps. Try --seconds 600", "wider"),
        ("converged", FALLING, "network.width=21", "--seconds"),
        ("interrupted", FALLING, "--resume", "--seconds"),
    ],
)
def test_what_to_try_follows_from_the_history(load, stopped, history, words, absent):
    advice = " ".join(score(load(ROD), offset(0.032), stopped=stopped, history=history).summary["advice"])
    assert words in advice
    assert not any(word in advice for word in (absent, "defaults", "The mesh has only"))


def test_a_coarse_mesh_and_changed_settings_are_named(load):
    text = str(score(load(ROD, {"mesh.cells": [2], "training.loss": "paper", "training.seed": 3}), offset(0.1)))
    assert "only 2 cells" in text
    assert "The case changes training.loss. " in text


@pytest.mark.parametrize(
    ("size", "fem", "verdict", "words"),
    [
        (0.001, {}, "pass", "0.1% of its spread, within the tolerance of 1%"),
        (0.001, {"estimated_error": 0.07}, "unverified", "by 0.1% of its spread, but FEM's own error of about 7%"),
        (0.001, {"estimated_error": 0.07}, "unverified", "shown to be under about 7.1%"),
        (0.001, {"estimated_error": 0.07, "time_error": 0.06}, "unverified", "shorten time.end"),
        (0.009, {"estimated_error": 0.002}, "unverified", "too close to the tolerance"),
        (0.001, {"estimated_error": np.nan}, "unverified", "could not estimate its own error"),
        (0.001, {"estimated_error": None, "degree": 1}, "unverified", "as it used linear elements"),
        (0.02, {"estimated_error": None}, "unverified", "Do not rely on this run"),
        (0.4, {"estimated_error": None}, "fail", "The network is at fault"),
        (0.4, {"estimated_error": 0.07}, "fail", "40% of its spread, outside"),
        (np.nan, {}, "fail", "values that are not finite"),
    ],
)
def test_the_references_own_error_limits_the_verdict(load, size, fem, verdict, words):
    result = score(load(ROD), offset(size), GOOD | fem)
    assert (result.verdict, bool(result.summary["advice"])) == (verdict, verdict != "pass")
    assert words in str(result)
    assert "--solver fem" not in str(result) or not fem


def test_a_pass_tells_of_an_exact_solution_that_disagrees(load):
    assert "relative L2 error in u is 50%" in repr(score(load(ROD, {"exact.u": "2 * x"}), offset(0)))


@pytest.mark.parametrize(
    ("verdict", "own", "words"),
    [
        ("unverified", 0.07, "differ in pressure by 2% of its spread, but FEM's own error of about 7% leaves open"),
        ("pass", 0.01, "FEM took the unknown conditions from the network, so those are not checked."),
    ],
)
def test_agreement_with_a_reference_that_follows_the_network_is_not_oversold(verdict, own, words):
    problem = femsets.load_case(CASES / "paper" / "navier-stokes.toml").problem
    errors = {
        "velocity": {"relative_to_spread": 0.01, "network_vs_exact": None},
        "pressure": {"relative_to_spread": 0.02, "network_vs_exact": 0.08},
    }
    summary = {"verdict": verdict, "tolerance": 0.05, "network": {}, "fem": {"estimated_error": own}, "errors": errors}
    assert words in verdict_sentence(problem, summary)
    assert "Against [exact], its relative L2 error in pressure is 8%." in verdict_sentence(problem, summary)


@pytest.mark.parametrize("own", [0.07, None])
def test_one_poor_reference_in_a_range_prevents_a_pass(load, monkeypatch, own):
    def reference(case, _, check=False):
        return Line(case.problem), GOOD | ({"estimated_error": own} if case.problem.parameters["k"] == 4 else {})

    monkeypatch.setattr("femsets.run.scoring.try_fem", reference)
    result = score(load(RANGE), lambda k, **_: 0.001 / k)
    assert result.verdict == "unverified"
    assert "That is at k = 4" in repr(result)


@pytest.mark.parametrize(
    ("size", "words"), [(0.001, "well within"), (0.007, "probably within"), (0.02, "probably outside")]
)
def test_with_no_reference_the_estimate_is_given_against_the_tolerance(load, size, words):
    result = score(load(ROD), offset(size), None)
    summary = result.summary
    assert result.verdict == "unverified"
    assert summary["network"]["estimated_error"] == summary["errors"]["u"]["estimated"] == pytest.approx(size, rel=1e-3)
    assert f"estimated at {100 * size:g}% of its spread, {words} the tolerance of 1%" in str(result)
    assert ("The estimated error in u is spread" in str(result)) == ("--seconds" in str(result)) == (size > 0.01)


def test_over_a_range_the_worst_estimate_is_reported(load):
    result = score(load(RANGE), lambda k, **_: 0.01 * k / 12**0.5, None)
    assert result.summary["network"]["estimated_error"] == pytest.approx(0.04, rel=1e-3)
    assert result.estimated_cell_errors["u"] == pytest.approx(0.02, rel=1e-3)
    assert "That is at k = 4, the worst of 9 checks." in str(result)


def test_a_failure_in_the_estimate_does_not_cost_the_run(load, monkeypatch):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr("femsets.run.judging.estimate", fail)
    with pytest.warns(femsets.FemsetsWarning, match="could not be estimated"):
        result = score(load(ROD), offset(0.001))
    assert (result.verdict, result.summary["network"]["estimated_error"]) == ("pass", None)


def test_fem_alone_has_no_estimate(load):
    case = load(ROD)
    result = scored(case, None, None, [], *run_fem(case))
    assert (result.estimated_cell_errors, result.summary["errors"]["u"]["estimated"]) == ({}, None)
    assert "without --only fem" in result.summary["advice"][0]


def test_the_estimate_is_saved_and_restored_and_is_on_the_files_own_cells(load, tmp_path, no_picture):
    points = [[x, y, 0.0] for y in (0, 1) for x in (0, 1, 2)]
    meshio.Mesh(points, [("quad", [[0, 1, 4, 3], [1, 2, 5, 4]])]).write(tmp_path / "quads.vtu")
    case = load(
        'mesh.file = "quads.vtu"\nphysics = { kind = "poisson", source = 1 }\n'
        'boundary.left = { where = "x < 1e-9", value = 0 }\ntraining.steps = 1\nnetwork.width = 4\n'
    )
    result, run = femsets.solve(case, only="network", progress=False), tmp_path / "run"
    result.save(run)
    restored, cells = femsets.load_result(run), result.estimated_cell_errors["u"]
    overall = json.loads((run / "result.json").read_text())["network"]["estimated_error"]
    assert np.average(cells**2, weights=case.mesh.measures) ** 0.5 == pytest.approx(overall)
    assert (str(restored), restored.cell_errors) == (str(result), {})
    np.testing.assert_array_equal(restored.estimated_cell_errors["u"], cells)
    np.testing.assert_array_equal(meshio.read(run / "solution.vtu").cell_data["estimated_error_u"][0], cells)
    on_quads = meshio.read(run / "original-cells.vtu").cell_data["estimated_error_u"][0]
    np.testing.assert_array_equal(restored.original_estimated_cell_errors["u"], on_quads)
    assert np.mean(on_quads**2) ** 0.5 == pytest.approx(overall)
