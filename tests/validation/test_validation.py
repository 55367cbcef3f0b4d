import numpy as np
import pytest

from femsets.case import load_case
from femsets.physics import symbol
from femsets.validation import Comparison, compare, comparison, probe_values, sample, verdict

CASE = """
mesh = { box = [[0, 0], [1, 1]], cells = [4, 4] }
physics = { kind = "heat", conductivity = 2 }
boundary.xmin.temperature = 300
probe.middle = { at = [0.5, 0.25], field = "heat_flux_x", expected = -2 }
"""
SPREAD = np.sqrt(1 / 12)  # of x on the unit square


@pytest.fixture
def case(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    return load_case(tmp_path / "case.toml")


def plane(offset, *slope):
    """The Field offset + slope·x."""
    return lambda sites, time=None: (offset + (sites.points @ slope)[:, None], np.tile(slope, (len(sites), 1, 1)))


@pytest.mark.parametrize("offset", [300, 1e6])
def test_errors_against_hand_values_in_any_chunks(case, monkeypatch, offset):
    monkeypatch.setattr(comparison, "CHUNK", 5)
    result = compare(case.problem, plane(offset + 0.25, 1, 0), plane(offset, 1, 0), {})
    assert result.errors["temperature"] == {
        "network_vs_fem": pytest.approx(0.25 / np.hypot(offset + 0.5, SPREAD)),
        "relative_to_spread": pytest.approx(0.25 / SPREAD),
        "network_vs_exact": None,
        "fem_vs_exact": None,
    }
    np.testing.assert_allclose(result.cell_errors["temperature"], np.full(32, 0.25 / SPREAD))


def test_cell_errors_point_at_the_wrong_cell(case):
    def network(sites, time=None):
        values, gradients = plane(0, 1, 0)(sites)
        return values + (sites.cells == 7)[:, None], gradients

    errors = compare(case.problem, network, plane(0, 1, 0), {}).cell_errors["temperature"]
    np.testing.assert_allclose(errors, (np.arange(32) == 7) / SPREAD)


def test_components_share_a_denominator(case):
    errors = compare(case.problem, plane(300, 1.03, 0.04), plane(300, 1, 0), {}).errors
    for key in ("network_vs_fem", "relative_to_spread"):  # a uniform flux has no spread, so its norm stands in
        assert [errors[f"heat_flux{part}"][key] for part in ("", "_x", "_y")] == pytest.approx([0.05, 0.03, 0.04])


def test_constant_and_zero_references(case):
    errors = compare(case.problem, plane(303, 0.3, 0), plane(300, 1e-13, 0), {}).errors
    assert errors["temperature"]["relative_to_spread"] == pytest.approx(0.0105, rel=1e-3)
    assert errors["heat_flux"]["relative_to_spread"] == pytest.approx(1e-3 / np.sqrt(2))
    errors = compare(case.problem, plane(0.5, 0, 0), plane(0, 0, 0), {}).errors
    assert errors["temperature"]["relative_to_spread"] == pytest.approx(0.5)


def test_exact_may_give_only_some_fields(case):
    errors = compare(case.problem, plane(0, 1.1, 5), plane(0, 1, 0), {"heat_flux_x": -2 + 0 * symbol("x")}).errors
    assert errors["heat_flux"]["network_vs_exact"] == errors["heat_flux_x"]["network_vs_exact"] == pytest.approx(0.1)
    assert errors["heat_flux"]["fem_vs_exact"] == 0
    assert errors["heat_flux_y"]["network_vs_exact"] is errors["temperature"]["network_vs_exact"] is None


def test_one_solver_alone_is_scored_but_unverified(case):
    for solvers, key in ((plane(0, 1.1, 0), None), "network_vs_exact"), ((None, plane(0, 1.1, 0)), "fem_vs_exact"):
        result = compare(case.problem, *solvers, {"temperature": symbol("x")})
        assert result.errors["temperature"][key] == pytest.approx(0.1)
        assert not result.cell_errors
        assert verdict(case.problem, result, 1, 0.0) == "unverified"


@pytest.mark.parametrize(
    ("error", "reference_error", "expected"),
    [
        (0.005, 1e-5, "pass"),
        (0.02, 1e-5, "fail"),
        (0.008, 0.003, "unverified"),
        (0.012, 0.003, "unverified"),
        (0.5, 0.1, "fail"),
        (0.0, None, "unverified"),
        (0.0, np.nan, "unverified"),
        (np.nan, 0.0, "unverified"),
    ],
)
def test_verdict_allows_for_the_reference_and_ignores_derived_fields(case, error, reference_error, expected):
    errors = {"temperature": {"relative_to_spread": error}, "heat_flux": {"relative_to_spread": 9.0}}
    assert verdict(case.problem, Comparison(errors, {}), 0.01, reference_error) == expected


def test_nan_never_passes(case):
    def broken(sites, time=None):
        values, gradients = plane(0, 1, 0)(sites)
        return values, np.where(sites.cells[:, None, None] == 3, np.nan, gradients)

    assert verdict(case.problem, compare(case.problem, broken, plane(0, 1, 0), {}), 0.01, 0.0) == "fail"
    assert verdict(case.problem, compare(case.problem, plane(0, 1, 0), broken, {}), 0.01, 0.0) == "unverified"


def test_samples_and_probes(case):
    columns = sample(case.problem, plane(300, 1, 0), np.array([[2, 2], [1, 0.5]]))
    np.testing.assert_allclose(columns["temperature"], [np.nan, 301])
    assert np.isnan(sample(case.problem, plane(0, 1, 0), np.array([[2, 2]]))["heat_flux_y"]).all()
    assert probe_values(case, plane(0, 1.5, 0), None) == {"middle": {"network": -3, "fem": None, "expected": -2}}
