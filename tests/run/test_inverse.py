import json
import runpy

import numpy as np
import pytest

import femsets
from femsets.fem import solve_fem
from femsets.run import bundled_cases, copy_example, try_fem
from femsets.validation import sample

pytestmark = pytest.mark.filterwarnings("ignore::femsets.FemsetsWarning")

# The temperature is x / k, and the sensors read it for k = 4.
ROD = """
mesh = { box = [[0], [1]], cells = [4] }
parameters.k = { guess = 2 }
physics = { kind = "heat", conductivity = "k" }
boundary.xmin.temperature = 0
boundary.xmax.heat_flux = 1
data.sensors = { file = "FOLDER/sensors.csv", noise = 0.001 }
exact.file = "FOLDER/sensors.csv"
probe.tip = { at = [1], expected = "1 / k" }
training.steps = 2
"""
OPEN = {"parameters.k": 4, "boundary.xmax": {"unknown": True}}


@pytest.fixture
def rod(tmp_path):
    folder = tmp_path / "private"
    folder.mkdir()
    (folder / "sensors.csv").write_text("x,temperature\n0.5,0.125\n1,0.25\n")
    (folder / "rod.toml").write_text(ROD.replace("FOLDER", folder.as_posix()))
    return folder / "rod.toml"


def test_fem_is_solved_at_the_inferred_value_and_the_run_can_be_moved(rod, tmp_path, no_picture):
    result = femsets.solve(rod, seed=1, progress=False)
    k = result.summary["inferred"]["k"]["value"]
    assert k != 2
    assert result.summary["probes"]["tip"]["fem"] == pytest.approx(1 / k)
    assert result.summary["probes"]["tip"]["expected"] == pytest.approx(1 / k)
    assert f"FEM was solved at the inferred k = {k:.6g}." in str(result)

    result.save(tmp_path / "run")
    assert not any(b"private" in path.read_bytes() for path in (tmp_path / "run").iterdir())
    (rod.parent / "sensors.csv").unlink()
    loaded = femsets.load_result((tmp_path / "run").rename(tmp_path / "moved"))
    assert str(loaded) == str(result)
    assert loaded.fem([0.3])["heat_flux_x"] == pytest.approx([-1])
    np.testing.assert_equal(loaded.network([0.3]), result.network([0.3]))
    np.testing.assert_equal(loaded.case.problem.data[0].values, {"temperature": [0.125, 0.25]})
    np.testing.assert_equal(loaded.case.truth.values, {"temperature": [0.125, 0.25]})


def test_fem_alone_uses_the_guess_and_says_so(rod, command, tmp_path, no_picture):
    done = command("solve", rod, "--only", "fem")
    assert "Nothing was inferred: FEM used the guess k = 2." in done.out
    assert "warning" not in done.err
    record = json.loads((tmp_path / "runs/rod/result.json").read_text())
    rms, fit = np.sqrt((0.125**2 + 0.25**2) / 2), record["data"]["sensors"]["temperature"]
    assert (fit["count"], fit["fem"], fit["fem_over_noise"]) == pytest.approx((2, rms, 1000 * rms))
    assert (record["inferred"], record["errors"]["temperature"]["fem_vs_exact"]) == ({}, pytest.approx(1))


def test_a_misfit_far_above_the_noise_is_warned_of(rod, command, no_picture):
    assert "times the noise for FEM" in command("solve", rod, "--only", "fem", "--set", "parameters.k=3").err
    assert "warning" not in command("solve", rod, "--only", "fem", "--set", "parameters.k=4").err


def test_fem_takes_an_unknown_boundary_from_the_network(rod):
    case = femsets.load_case(rod, OPEN)
    result = femsets.solve(case, progress=False)
    assert result.fem([1])["temperature"] == pytest.approx(result.network([1])["temperature"])
    assert "FEM took its values on xmax from the network." in str(result)
    with pytest.raises(femsets.InputError, match="FEM alone cannot"):
        femsets.solve(case, only="fem")


def test_the_network_outlives_a_failure_of_fem(rod, monkeypatch):
    def fail(*_, **__):
        raise femsets.SolverError("It diverged.")

    monkeypatch.setattr("femsets.run.reference.solve_fem", fail)
    with pytest.warns(femsets.FemsetsWarning, match="no FEM reference at k = .*It diverged"):
        result = femsets.solve(rod, progress=False)
    assert result.verdict == "unverified"
    assert np.isfinite(result.network([1])["temperature"])


def test_an_impossible_inferred_value_gets_no_reference(rod):
    with pytest.warns(femsets.FemsetsWarning, match="conductivity: must be positive"):
        assert try_fem(femsets.load_case(rod).at({"k": -1}), None) == (None, None)


def test_the_bundled_sensors_come_from_a_finer_mesh_and_determine_the_conductivity(tmp_path):
    script = runpy.run_path(str(bundled_cases()["inverse-conductivity"].with_suffix(".py")))
    problem = femsets.load_case(copy_example("inverse-conductivity", tmp_path)).problem
    (data,), true = problem.data, script["CONDUCTIVITY"]
    np.testing.assert_allclose(data.sites.points, script["SENSORS"])
    np.testing.assert_allclose(data.values["temperature"], script["readings"](), atol=0.01)
    low, high = (
        sample(there, solve_fem(there, accuracy=1e-2).field, data.sites.points)["temperature"]
        for there in (problem.at({"k": true}), problem.at({"k": 1.01 * true}))
    )
    assert 0.01 / np.linalg.norm((high - low) / data.noise["temperature"]) < 0.01
