from dataclasses import replace

import numpy as np
import pytest
import sympy
from safetensors.numpy import load_file

import femsets
from femsets.physics import symbol


def test_the_weights_are_the_same_with_and_without_the_reference(plate_file, both_result, tmp_path, no_picture):
    case = tmp_path / "blind.toml"
    case.write_text(plate_file.read_text().replace('[exact]\nu = "x^2"', ""))
    blind = femsets.solve(case, only="network", progress=False)
    assert blind.verdict == "unverified"
    blind.save(tmp_path / "blind")
    both_result.save(tmp_path / "both")
    np.testing.assert_equal(*(load_file(tmp_path / run / "network.safetensors") for run in ("blind", "both")))


def test_an_override_leaves_the_callers_case_alone(plate_file, capsys):
    case = femsets.load_case(plate_file)
    result = femsets.solve(case, only="fem", seconds=5, progress=False)
    assert result.case.training.seconds == 5
    assert case.document["training"] == {"steps": 2}
    assert capsys.readouterr() == ("", "")


def test_an_unknown_solver_is_refused(plate_file):
    with pytest.raises(femsets.InputError, match="Did you mean 'fem'"):
        femsets.solve(plate_file, only="FEM")


def test_cell_errors_hold_one_value_per_cell(both_result):
    assert both_result.cell_errors["u"].shape == (len(both_result.case.mesh.cells),)


def test_points_may_be_one_or_many_and_outside_is_nan(fem_result):
    assert fem_result.fem([1.5, 0.5])["u"] == pytest.approx([2.25])
    with pytest.warns(femsets.FemsetsWarning, match="1 of 2 points"):
        np.testing.assert_allclose(fem_result.fem([[5, 5], [1, 1]])["u"], [np.nan, 1])


@pytest.mark.parametrize("points", [[[1, 2, 3]], [1, 2, 3, 4], [[1, np.nan]], [["a", "b"]], [[1, 2], [3]]])
def test_malformed_points_are_refused(fem_result, points):
    with pytest.raises(femsets.InputError, match="must"):
        fem_result.fem(points)


def test_an_exact_solution_that_is_not_finite_leaves_the_verdict_alone(plate_file):
    case = femsets.load_case(plate_file, {"validation.tolerance": 1e-9, "training.steps": 1})
    result = femsets.solve(replace(case, exact={"u": sympy.log(symbol("x") - 1)}), progress=False)
    assert result.verdict == "fail"


def test_an_unverified_verdict_gives_the_measured_error(both_result):
    error = both_result.summary["errors"]["u"]["relative_to_spread"]
    summary = {key: value for key, value in both_result.summary.items() if key != "criteria"}
    unsure = replace(both_result, summary=summary | {"verdict": "unverified"})
    assert f"unverified. The network and FEM differ in u by {100 * error:.3g}% of its spread, but" in str(unsure)
