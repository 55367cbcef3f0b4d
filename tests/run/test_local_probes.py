"""A run with local probes, from the outside. tests/cli/test_long_runs.py has one in two processes."""

import csv
import json
import signal

import meshio
import numpy as np
import pytest

import femsets
from femsets.errors import FemsetsWarning, InputError, SolverError
from femsets.linalg import TooLarge
from femsets.run.storage import load_arrays
from femsets.training.local import Adaptation, newton

pytestmark = pytest.mark.usefixtures("no_picture")

PLATE = """
mesh = { box = [[0, 0], [1, 1]], cells = [3, 3] }
physics = { kind = "heat", conductivity = 2 }
boundary.xmin.temperature = "cos(y)"
boundary.xmax.heat_flux = "2 * exp(1) * cos(y)"
boundary.ymax.convection = { coefficient = "2 * tan(1)", ambient = 0 }
integral = { wall = { boundary = "xmin", of = "heat_flow" }, top = { boundary = "ymax", of = "heat_flow" } }
exact.temperature = "exp(x) * cos(y)"
network = { width = 4, depth = 2, local = true }
training = { steps = 2, points = 40 }
"""
POINTS = np.vstack([np.random.default_rng(0).random((40, 2)), [[0, 0], [0.5, 0.5], [1 / 3, 2 / 3], [1, 0.5]]])
AUTO = {"network.local": "auto", "training.steps": 23}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("case") / "plate.toml"
    path.write_text(PLATE, encoding="utf-8")
    return path


@pytest.fixture(scope="module")
def result(path):
    return femsets.solve(path, progress=False)


@pytest.fixture
def run(result, tmp_path):
    result.save(tmp_path / "saved")
    return tmp_path / "saved"


@pytest.fixture
def alone(path):
    return lambda overrides=(): femsets.solve(femsets.load_case(path, overrides), only="network", progress=False)


@pytest.fixture
def failing_solves(monkeypatch):
    """Makes every factorisation after the first few raise an error."""

    def arrange(successes, error):
        solver, calls = newton.direct_solver, []

        def failing(*given, **named):
            calls.append(None)
            if len(calls) > successes:
                raise error
            return solver(*given, **named)

        monkeypatch.setattr(newton, "direct_solver", failing)

    return arrange


def error_of(result):
    return result.summary["errors"]["temperature"]["network_vs_exact"]


def assert_same_weights(first, second):
    assert (first / "network.safetensors").read_bytes() == (second / "network.safetensors").read_bytes()
    np.testing.assert_equal(load_arrays(first / "local-probes.npz"), load_arrays(second / "local-probes.npz"))


def test_the_run_passes_and_says_what_the_shared_network_alone_reaches(result):
    network = result.summary["network"]
    assert (result.verdict, network["stopped"]) == ("pass", "converged")
    assert error_of(result) < 1e-7 and network["estimated_error"] < 1e-6 and network["shared_error"] > 1e-4
    assert f"local weights on {network['patches']} patches" in str(result)


def test_the_heat_that_enters_leaves(result):
    wall, top = (result.summary["probes"][name]["network"] for name in ("wall", "top"))
    assert wall == pytest.approx(2 * np.sin(1), rel=1e-6)
    assert wall + top == pytest.approx(2 * np.e * np.sin(1), rel=1e-8)


def test_the_reference_plays_no_part_in_the_weights(command, path, run, tmp_path):
    assert command("solve", path, "--only", "network", "--out", "alone").status == 0
    assert_same_weights(tmp_path / "alone", run)


def test_a_prediction_depends_on_the_point_alone(alone, monkeypatch):
    monkeypatch.setattr("femsets.training.handover._USEFUL_LOSS", np.inf)
    result = alone()
    assert result.summary["network"]["shared_features"]
    together, backward = result.network(POINTS), result.network(POINTS[::-1])
    for name, values in together.items():
        assert backward[name][::-1] == pytest.approx(values, abs=1e-10)
        assert [result.network(point[None])[name][0] for point in POINTS[-8:]] == pytest.approx(values[-8:], abs=1e-10)


@pytest.mark.parametrize("useful_loss", [0, np.inf], ids=["alone", "with the shared network"])
def test_it_is_saved_as_format_2_and_reopens_with_equal_predictions(alone, tmp_path, monkeypatch, useful_loss):
    monkeypatch.setattr("femsets.training.handover._USEFUL_LOSS", useful_loss)
    result = alone()
    result.save(tmp_path)
    assert json.loads((tmp_path / "result.json").read_text())["format"] == 2
    reopened = femsets.load_result(tmp_path)
    np.testing.assert_equal(reopened.network(POINTS), result.network(POINTS))
    assert str(reopened) == str(result)


def test_a_run_without_its_probes_is_refused(run):
    (run / "local-probes.npz").unlink()
    with pytest.raises(InputError, match="local-probes.npz"):
        femsets.load_result(run)


def test_a_run_with_no_probes_replaces_one_with_them(alone, run):
    alone({"network.local": False}).save(run)
    assert not (run / "local-probes.npz").exists() and "patch" not in meshio.read(run / "solution.vtu").cell_data


def test_the_page_and_the_vtu_file_show_the_patches(result, run):
    (patches,) = meshio.read(run / "solution.vtu").cell_data["patch"]
    assert len(set(patches)) > 4 and 0 <= patches.min() <= patches.max() < result.summary["network"]["patches"]
    page = (run / "report.html").read_text(encoding="utf-8")
    assert "<h2>Local probes</h2>" in page and '<canvas data-kind="patches"' in page


@pytest.mark.parametrize("foreseen", [True, False])
def test_a_stop_for_memory_is_reported(path, monkeypatch, failing_solves, foreseen):
    if foreseen:
        monkeypatch.setattr("femsets.training.local.budget.MOST_ENTRIES", 10_000)
    else:
        failing_solves(2, TooLarge("Too many."))
    result = femsets.solve(path, progress=False)
    assert result.summary["network"]["stopped"] == "memory" and error_of(result) < 1e-4
    assert "More patches would not fit in memory" in " ".join(str(result).split())


@pytest.mark.parametrize("error", [SolverError("Singular."), MemoryError()], ids=["singular", "out of memory"])
def test_a_failed_round_warns_and_keeps_the_one_before(alone, failing_solves, error):
    failing_solves(2, error)
    with pytest.warns(FemsetsWarning, match=r"The local probes stay at \d+ patches"):
        result = alone()
    assert (result.summary["network"]["stopped"], len(result.summary["network"]["rounds"])) == ("failed", 2)
    assert error_of(result) < 1e-4


def test_by_default_the_probes_take_over_after_the_shared_networks_trial(alone):
    network = alone(AUTO).summary["network"]
    assert (network["steps"], network["stopped"]) == (20, "converged") and network["patches"]


def test_if_the_first_round_fails_the_shared_network_gets_the_rest_of_the_budget(alone, failing_solves):
    failing_solves(0, TooLarge("Too many."))
    with pytest.warns(FemsetsWarning, match="The local probes are left out. Too many."):
        network = alone(AUTO).summary["network"]
    assert (network["steps"], network["stopped"], network["patches"]) == (23, "steps", 0)


def test_a_case_that_cannot_have_them_says_so(alone):
    ranged = {"parameters.spare": {"range": [1, 2]}, "physics.source": "spare", "time.end": 1, "initial.temperature": 0}
    ranged |= {"physics.density": 1, "physics.specific_heat": 1, "training.steps": 1}
    with pytest.warns(FemsetsWarning, match="a case with both a range and time has no local probes"):
        assert alone(ranged).summary["network"]["patches"] == 0


def test_a_run_resumed_between_rounds_ends_on_the_same_weights(command, path, run, tmp_path, monkeypatch):
    step, taken = Adaptation.step, []

    def interrupting(adaptation, *limits):
        step(adaptation, *limits)
        taken.append(len(adaptation.rounds))
        if len(taken) == 2:
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(Adaptation, "step", interrupting)
    arguments = "solve", path, "--only", "network", "--out", "resumed"
    assert command(*arguments).status == 130
    assert len(femsets.load_result("resumed").summary["network"]["rounds"]) == 2
    assert command(*arguments, "--resume").status == 0
    assert taken == list(range(1, len(taken) + 1))
    assert_same_weights(tmp_path / "resumed", run)


def test_compare_counts_the_patches_and_says_what_they_hide(command, path, result, tmp_path):
    done = command("compare", path, "--models", "setpinn,setpinn+network.local=false", "--seeds", 1, "--jobs", 1)
    assert done.status == 0 and "--set network.local=false" in " ".join(done.out.split())
    with (tmp_path / "runs/compare/summary.csv").open(newline="", encoding="utf-8") as file:
        local, shared = csv.DictReader(file)
    assert (int(local["patches"]), shared["patches"]) == (result.summary["network"]["patches"], "")
    assert float(local["mean"]) < 1e-7 < float(shared["mean"])
