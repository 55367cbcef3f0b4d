import meshio
import numpy as np
import pytest
from matplotlib.image import imread

import femsets
from femsets.case import BARE
from femsets.report import draw, write_vtu

SUMMARY = {"title": r"Cost in $\oops$ <b>", "verdict": "unverified", "tolerance": 0.01, "network": None, "fem": None}


def parabola(sites, time=None):
    return (sites.points**2).sum(axis=1, keepdims=True), 2 * sites.points[:, None, :]


@pytest.fixture(params=[1, 2, 3])
def written(request, tmp_path):
    """A problem on a box, and its solution file."""
    dim = request.param
    (tmp_path / "case.toml").write_text(
        f"[mesh]\nbox = {[[0] * dim, [1] * dim]}\ncells = {[2] * dim}\n"
        '[physics]\nkind = "poisson"\n[boundary.xmin]\nvalue = 0\n'
    )
    problem = femsets.load_case(tmp_path / "case.toml").problem
    errors = {"u": np.linspace(0, 1e-3, len(problem.mesh.cells))}
    write_vtu(tmp_path / "solution.vtu", problem, {"network": parabola, "fem": parabola}, errors)
    return problem, tmp_path / "solution.vtu"


def test_the_solution_file_has_shared_nodes_in_vtks_order(written):
    import pyvista

    problem, path = written
    dim = problem.mesh.dim
    assert meshio.read(path).cells[0].type == ["line3", "triangle6", "tetra10"][dim - 1]
    grid = pyvista.read(path)
    assert grid.n_points == 5**dim
    assert grid["error_u"][-1] == 1e-3
    # VTK's quadratic interpolation gives back a parabola only if every node is where VTK expects it.
    points = np.pad(np.random.default_rng(0).uniform(size=(20, dim)), ((0, 0), (0, 3 - dim)))
    sampled = pyvista.PolyData(points).sample(grid)
    for solver in ("network", "fem"):
        np.testing.assert_allclose(sampled[f"{solver}_u"], (points**2).sum(axis=1), atol=1e-4)


def test_the_picture_has_colour_in_both_halves(written, tmp_path):
    problem, path = written
    assert draw(path, problem, SUMMARY, BARE, tmp_path / "picture.png")
    coloured = np.ptp(imread(tmp_path / "picture.png")[..., :3], axis=2) > 0.2
    least = 0.002 if problem.mesh.dim == 1 else 0.1
    assert all(half.mean() > least for half in np.array_split(coloured, 2, axis=1))


def test_a_renderer_that_dies_costs_only_the_picture(fem_result, tmp_path, monkeypatch):
    (tmp_path / "dies.py").write_text("import os\nos._exit(134)\n")
    monkeypatch.setattr("femsets.report.picture._RENDERER", tmp_path / "dies.py")
    with pytest.warns(femsets.FemsetsWarning, match="libosmesa6"):
        fem_result.save(tmp_path / "run")
    assert (tmp_path / "run" / "solution.vtu").exists()
    assert femsets.load_result(tmp_path / "run").fem([1, 1])["u"] == pytest.approx([1])
