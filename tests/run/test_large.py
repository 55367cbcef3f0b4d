"""What a run does on a mesh beyond its limits, shown on small meshes with the limits lowered."""

import json

import meshio
import numpy as np
import pytest

import femsets
from femsets.errors import FemsetsWarning, SolverError
from femsets.fem import capacity
from femsets.report import vtu
from femsets.validation import compare, comparison

MESH = "[mesh]\nbox = [[0, 0], [1, 1]]\ncells = [6, 6]\n[training]\nsteps = 1\n"
STEADY = '[physics]\nkind = "heat"\nconductivity = 1\n[boundary.xmin]\ntemperature = "y^2"\n'
TRANSIENT = """
[physics]
kind = "heat"
conductivity = 1
density = 1
specific_heat = 1
[time]
end = 0.1
[initial]
temperature = "cos(pi * x)"
[exact]
temperature = "exp(-pi^2 * t) * cos(pi * x)"
"""
FLOW = """
[physics]
kind = "flow"
viscosity = 1
density = 1
[boundary.xmin]
velocity = ["y * (1 - y)", 0]
[boundary.ymin]
velocity = [0, 0]
[boundary.ymax]
velocity = [0, 0]
[boundary.xmax]
outlet = true
"""


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "case.toml").write_text(MESH + text)
        return femsets.load_case(tmp_path / "case.toml")

    return load


def test_a_run_on_linear_elements_says_so_and_is_saved(load, monkeypatch, tmp_path):
    monkeypatch.setattr(capacity, "MULTIGRID", {2: 100})
    monkeypatch.setattr(vtu, "MOST_QUADRATIC", 50)
    monkeypatch.setattr("femsets.run.result.draw", lambda *_: False)
    result = femsets.solve(load(STEADY), progress=False)
    assert result.verdict == "fail"  # The network has hardly trained, and its own estimate shows it.
    assert "49 degrees of freedom of linear elements" in str(result)
    assert "Refine" not in str(result)
    result.save(tmp_path / "run")
    facts = json.loads((tmp_path / "run/result.json").read_text())["fem"]
    assert (facts["degree"], facts["estimated_error"]) == (1, None)
    grid = meshio.read(tmp_path / "run/solution.vtu")
    assert [(block.type, len(block)) for block in grid.cells] == [("triangle", 72)]
    restored = femsets.load_result(tmp_path / "run").fem(grid.points[:, :2])["temperature"]
    np.testing.assert_allclose(restored, grid.point_data["fem_temperature"], atol=1e-12)


def test_a_transient_falls_back_on_linear_elements(load, monkeypatch):
    monkeypatch.setattr(capacity, "MULTIGRID", {2: 100})
    summary = femsets.solve(load(TRANSIENT), only="fem", progress=False).summary
    assert (summary["fem"]["degree"], summary["fem"]["dofs"], summary["fem"]["estimated_error"]) == (1, 49, None)
    assert 1e-3 < summary["errors"]["temperature"]["fem_vs_exact"] < 0.03


@pytest.mark.parametrize("text", [STEADY, TRANSIENT, FLOW], ids=["steady", "transient", "flow"])
def test_where_no_reference_fits_the_network_still_trains(load, monkeypatch, text):
    for name in ("MULTIGRID", "FACTORISED", "TRANSIENT_FACTORISED", "TRANSIENT_POINTWISE"):
        monkeypatch.setattr(capacity, name, {2: 40})
    with pytest.warns(FemsetsWarning, match="no FEM reference .* takes at most 40"):
        result = femsets.solve(load(text), progress=False)
    assert (result.verdict, result.summary["fem"], result.summary["network"]["steps"]) == ("unverified", None, 1)
    with pytest.raises(SolverError, match="takes at most 40"):
        femsets.solve(load(text), only="fem", progress=False)


@pytest.mark.parametrize(("most", "within"), [(3 * 72, 1e-12), (72, 0.15)])
def test_fewer_points_measure_an_error_that_vanishes_at_every_centroid(load, monkeypatch, most, within):
    problem, asked = load(STEADY).problem, []

    def field(tilt):
        def values(sites, _):
            asked.append(len(sites))
            found = 1 + tilt * (sites.points - problem.mesh.centroids[sites.cells])[:, :1]
            return found, np.zeros((len(sites), 1, 2))

        return values

    monkeypatch.setattr(comparison, "MOST_POINTS", most)
    error = compare(problem, field(1), field(0)).errors["temperature"]["network_vs_fem"]
    assert sum(asked) == 2 * most
    assert error == pytest.approx(1 / 6 / 18**0.5, rel=within)
