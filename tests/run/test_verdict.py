"""What the verdict makes of probes, integrals, derived fields and the balance, for fields with a known error."""

import warnings
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest

import femsets
from femsets.run import scored

# The temperature is x and the heat flux is (−1, 0), so a heat flow of 1 leaves through xmin.
WALL = """
mesh = { box = [[0, 0], [1, 1]], cells = [20, 4] }
physics = { kind = "heat", conductivity = 1 }
boundary = { xmin.temperature = 0, xmax.temperature = 1 }
"""
PROBE = WALL + 'probe.gauge = { at = [0.5, 0.5], field = "heat_flux_x" }\n'
FEM = {"dofs": 9, "degree": 2, "seconds": 0.0, "estimated_error": 1e-6}
TRAINING = {"model": "setpinn", "parameters": 1, "steps": 100, "seconds": 60.0, "stopped": "converged"}


@dataclass
class Formula:
    """A Field with one unknown, `value(x, y)`."""

    problem: object
    value: object = lambda x, y: x
    shape = SimpleNamespace(width=14)

    @property
    def shared(self):
        return self

    def __call__(self, sites, time=None):
        x, y = sites.points.T
        slopes = [(self.value(x + a, y + b) - self.value(x - a, y - b)) / 2e-6 for a, b in 1e-6 * np.eye(2)]
        return self.value(x, y)[:, None], np.stack(slopes, axis=1)[:, None]


@pytest.fixture
def score(tmp_path):
    def score(text, network, reference=lambda x, y: x, **fem):
        (tmp_path / "case.toml").write_text(text)
        case = femsets.load_case(tmp_path / "case.toml")
        fields = [value and Formula(case.problem, value) for value in (network, reference)]
        history = [{"step": 0, "loss": 1.0}]
        return scored(case, fields[0], network and TRAINING, history, fields[1], reference and FEM | fem)

    return score


def kink(along_x=0.0, along_y=0.0):
    """The solution, but with these slopes added at the middle. Its value hardly changes."""

    def value(x, y):
        u, v = x - 0.5, y - 0.5
        return x + (along_x * u + along_y * v) * np.exp(-(u**2 + v**2) / 0.05**2)

    return value


@pytest.mark.parametrize(
    ("slope", "own", "verdict", "words"),
    [
        (0.03, 0.0, "pass", "within the tolerance"),
        (0.2, 0.001, "fail", "differ in 'gauge' by 20%, outside the derived tolerance of 5%"),
        (0.2, 0.001, "fail", "The network is at fault in 'gauge'"),
        (0.08, 0.06, "unverified", "FEM is too coarse to judge 'gauge'"),
    ],
)
def test_a_probe_of_flux_decides(score, slope, own, verdict, words):
    result = score(PROBE, kink(slope), probe_errors={"gauge": own})
    assert result.verdict == verdict
    assert words in str(result)


def test_the_derived_tolerance_is_the_cases(score):
    assert score(PROBE + "validation.derived_tolerance = 0.3", kink(0.2)).verdict == "pass"


@pytest.mark.parametrize(("slope", "verdict"), [(0.01, "pass"), (0.1, "fail")])
def test_a_component_that_should_vanish_is_measured_against_the_others(score, slope, verdict):
    assert score(PROBE.replace("heat_flux_x", "heat_flux_y"), kink(along_y=slope)).verdict == verdict


@pytest.mark.parametrize(("slope", "verdict"), [(0.02, "pass"), (0.2, "fail")])
def test_an_integral_decides(score, slope, verdict):
    text = WALL + 'integral.out = { boundary = "xmin", of = "heat_flux_x", factor = 1000 }'
    result = score(text, lambda x, y: x + slope * x * np.exp(-x / 0.01))
    assert result.verdict == verdict
    assert result.summary["criteria"][2]["error"] == pytest.approx(slope, rel=1e-3)


def test_a_flow_that_should_vanish_does_not_fail_on_a_trace(score):
    text = WALL.replace("}\nboundary = {", '}\nboundary = { ymax.temperature = "x",')
    text += 'integral.leak = { boundary = "ymax", of = "heat_flow" }'
    assert score(text, lambda x, y: x + 1e-4 * y).verdict == "pass"
    assert "'leak'" in repr(score(text, lambda x, y: x + 8e-3 * (y - 0.5)))


@pytest.mark.parametrize(
    ("size", "own", "verdict"), [(0.12, 0.08, "pass"), (0.4, 0.01, "fail"), (0.4, 0.5, "unverified")]
)
def test_a_derived_field_that_is_far_off_as_a_whole_never_passes(score, size, own, verdict):
    def rippled(x, y):
        return x + size * 2**0.5 * np.sin(80 * np.pi * x) ** 3 / (80 * np.pi) * 2 / 3

    result = score(WALL, rippled, estimated_errors={"heat_flux": own})
    assert result.summary["criteria"][0]["verdict"] == "pass"
    assert result.verdict == verdict
    assert "heat_flux" in repr(result)


def test_a_probe_on_a_singular_point_has_no_say(score):
    # The fixed part of ymin ends at x = 0.5.
    text = WALL.replace("boundary = {", 'boundary = { half = { where = "y < 1e-9 and x < 0.501", temperature = "x" },')
    text += 'probe.tip = { at = [0.5, 0], field = "heat_flux_x" }'
    result = score(text, lambda x, y: kink(0.5)(x, y + 0.5))
    assert result.summary["probes"]["tip"]["network"] == pytest.approx(-1.5)
    assert result.verdict == "pass"
    assert "On a singular point, where the exact value is infinite: 'tip'" in str(result)
    peak = result.summary["extremes"]["heat_flux_x"]["network"]["min"]
    assert peak == {"value": pytest.approx(-1.5), "at": pytest.approx([0.5, 0]), "singular": True}
    assert "means nothing, and grows" in str(result)


def test_peaks_that_disagree_at_a_regular_place_are_named(score):
    assert "disagree on the least heat_flux_x, by 50%" in str(score(WALL, kink(0.5)))
    assert "disagree" not in str(score(WALL, kink(0.01)))


def test_a_network_that_is_far_off_fails_without_fems_estimate_and_has_not_converged(score):
    result = score(WALL, lambda x, y: x + 0.02, estimated_error=None)
    assert (result.verdict, result.summary["network"]["stopped"]) == ("fail", "stalled")
    assert "The network is at fault" in str(result)
    assert "has not converged" in repr(score(WALL, lambda x, y: x + 0.02, None))


def test_a_poor_reference_is_blamed_and_not_recommended(score):
    result = score(WALL, lambda x, y: x, lambda x, y: x + 0.1, estimated_error=None)
    assert result.verdict == "unverified"
    assert "FEM is likely at fault" in str(result)
    assert not any(words in str(result) for words in ("--solver fem", "--seed"))


def test_fem_warns_when_its_own_error_is_outside_the_tolerance(score):
    result = score(WALL, None, estimated_error=0.3)
    assert "FEM's own error is about 30% of the spread, outside the tolerance" in str(result)
    with pytest.warns(femsets.FemsetsWarning, match="Do not rely"):
        result.fem([0.5, 0.5])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        score(WALL, None).fem([0.5, 0.5])


@pytest.mark.parametrize(
    ("imbalances", "words"),
    [
        ((0.03, 1e-9), "pass. "),
        ((0.2, 1e-9), "unverified. The network is out of balance in heat by 20%"),
        ((0.0, 0.03), "unverified. FEM is out of balance in heat by 3%"),
    ],
)
def test_an_unbalanced_run_never_passes(score, monkeypatch, imbalances, words):
    balances = ({"heat": {"load": 1, "reaction": 1 - each, "stored": 0, "imbalance": each}} for each in imbalances)
    monkeypatch.setattr("femsets.run.judging.balance", lambda *_: next(balances))
    result = score(WALL, lambda x, y: x)
    assert f"Verdict: {words}" in str(result)
    assert result.summary["balance"]["fem"]["heat"]["imbalance"] == imbalances[1]
    assert imbalances[1] < 0.01 or "--solver fem" not in str(result)
