import numpy as np
import pytest

import femsets
from femsets.run.ranges import checked_values, worst_check

# The temperature is q x / k.
ROD = """
mesh = { box = [[0], [1]], cells = [4] }
parameters = { k = { range = [1, 4] }, q = { range = [2, 8] }, cold = 0 }
physics = { kind = "heat", conductivity = "k" }
boundary.xmin.temperature = "cold"
boundary.xmax.heat_flux = "q"
exact.temperature = "q * x / k"
integral.share = { boundary = "xmin", of = "heat_flow", factor = "1 / q" }
training.steps = 2
"""


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    path = tmp_path_factory.mktemp("ranges") / "rod.toml"
    path.write_text(ROD)
    return femsets.solve(path, progress=False)


@pytest.fixture
def predict(result, command, tmp_path, no_picture):
    result.save(tmp_path / "run")
    (tmp_path / "points.csv").write_text("x\n1\n")
    return lambda *options: command("predict", "run", "points.csv", *options)


def test_the_middle_random_values_and_corners_are_checked_and_the_worst_decides(result):
    summary, checks = result.summary, result.summary["checks"]
    values = [tuple(check["parameters"].values()) for check in checks]
    assert (values[0], values[-4:], len(set(values))) == ((2, 4), [(1, 2), (1, 8), (4, 2), (4, 8)], 11)
    assert [check["parameters"] for check in checks[1:]] == checked_values(result.case)
    assert max(check["errors"]["temperature"]["fem_vs_exact"] for check in checks) < 1e-8
    errors = [check["errors"]["temperature"]["relative_to_spread"] for check in checks]
    assert summary["errors"]["temperature"]["relative_to_spread"] == max(errors) == errors[summary["worst"]]
    assert summary["probes"]["share"]["fem"] == pytest.approx(1)
    assert "Probes and pictures are for k = 2, q = 4" in str(result)
    assert "the worst of 11 checks.\n" in str(result)


def test_a_check_without_a_reference_outranks_a_pass(result):
    def check(verdict, error):
        return {"verdict": verdict, "errors": {"temperature": {"relative_to_spread": error, "network_vs_exact": None}}}

    checks = [check("pass", 0.005), check("unverified", None)]
    assert worst_check(result.case.problem, checks) == 1
    assert worst_check(result.case.problem, [*checks, check("fail", 0.5), check("fail", np.nan)]) == 3


def test_predict_answers_for_the_values_that_are_set(result, predict):
    done = predict("--set", "k=4", "--set", "q=3")
    found = result.network([1], parameters={"k": 4, "q": 3})
    assert done.out.split()[1] == f"1.0,{found['temperature'][0]},{found['heat_flux_x'][0]}"
    assert [line.partition(":")[0] for line in done.err.splitlines()] == ["Estimated error over the spread"]
    assert found["temperature"] != result.network([1], parameters={"k": 1, "q": 3})["temperature"]


def test_fem_is_solved_anew_for_other_values(predict):
    row = predict("--solver", "fem", "--set", "k=4", "--set", "q=3").out.split()[1]
    assert list(map(float, row.split(","))) == pytest.approx([1, 0.75, -3])


def test_a_parameter_left_unset_is_named_with_the_value_used(predict):
    assert "Answering for q = 4, the middle of the range" in predict("--set", "k=1").err


def test_a_design_outside_the_ranges_is_answered_with_a_warning(predict):
    done = predict("--solver", "fem", "--set", "k=8", "--set", "q=4")
    assert "k = 8 is outside the range from 1 to 4" in done.err
    assert float(done.out.split()[1].split(",")[1]) == pytest.approx(0.5)


def test_a_large_reference_is_solved_at_fewer_designs(result):
    assert len(checked_values(result.case, dofs=10**6)) == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["k=0"], "not above zero"),
        (["k=nan"], "not a number"),
        (["cold=1"], "'cold' is not a parameter with a range"),
        (["k"], "write PARAMETER=NUMBER"),
        (["k=1", "--set", "k=2"], "set twice"),
    ],
)
def test_other_values_are_refused(predict, options, message):
    done = predict("--set", *options)
    assert (done.status, done.out) == (2, "")
    assert message in done.err


def test_a_run_without_ranges_takes_no_values(fem_result):
    with pytest.raises(femsets.InputError, match="This run has none"):
        fem_result.fem([1, 0.5], parameters={"k": 1})


def test_local_probes_cover_the_ranges_and_are_resumed_and_saved(tmp_path, no_picture):
    (path := tmp_path / "rod.toml").write_text(ROD + "network.local = true")
    first, again = (
        femsets.solve(path, only="network", progress=False, checkpoint=tmp_path / "checkpoint") for _ in range(2)
    )
    assert again.summary["network"]["rounds"] == first.summary["network"]["rounds"]
    assert max(check["errors"]["temperature"]["network_vs_exact"] for check in again.summary["checks"]) < 1e-4
    again.save(tmp_path / "run")
    found = femsets.load_result(tmp_path / "run").network([0.5], parameters={"k": 3, "q": 7})
    assert (found["temperature"][0], found["heat_flux_x"][0]) == pytest.approx((7 / 6, -7), rel=1e-4)
