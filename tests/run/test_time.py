import numpy as np
import pytest
import pyvista
from PIL import Image

import femsets

CASE = """
[mesh]
box = {box}
cells = {cells}
[physics]
kind = "poisson"
[boundary.sides]
where = "x == 0 or x == 1"
value = "x^2 + 2*t"
[time]
end = 2
[initial]
u = "x^2"
"""


def solved(folder, **mesh):
    (folder / "case.toml").write_text(CASE.format(**mesh))
    return femsets.solve(folder / "case.toml", only="fem", progress=False)


def test_a_moved_run_predicts_in_time(tmp_path, command, monkeypatch):
    monkeypatch.setattr("femsets.run.result.draw", lambda *arguments: False)
    result = solved(tmp_path, box=[[0], [1]], cells=[2])
    result.save(tmp_path / "run")
    (tmp_path / "run" / "series" / "notes.txt").write_text("mine")
    result.save(tmp_path / "run")
    run = (tmp_path / "run").rename(tmp_path / "moved")
    assert (run / "series" / "notes.txt").exists()
    assert (run / "space-time.png").exists()
    assert femsets.load_result(run).fem([0.3, 0.7])["u"] == result.fem([[0.3, 0.7]])["u"] == pytest.approx(1.49)
    with pytest.raises(femsets.InputError, match=r"\(x, t\)"):
        result.fem([[0.3]])

    (points := tmp_path / "points.csv").write_text("t,x\n0,0.5\n2,0.5\n2.1,0.5\n-1,0.5\n")
    answer = command("predict", run, points, "--solver", "fem")
    values = np.genfromtxt(answer.out.splitlines(), delimiter=",", names=True)["u"]
    assert values == pytest.approx([0.25, 4.25, np.nan, np.nan], nan_ok=True, abs=1e-6)
    assert "time from 0 to 2" in answer.err

    series = pyvista.PVDReader(run / "solution.pvd")
    series.set_active_time_value(0.5)
    for grid, time in ((series.read()[0], 0.5), (pyvista.read(run / "solution.vtu"), 2)):
        assert grid["fem_u"] == pytest.approx(grid.points[:, 0] ** 2 + 2 * time, abs=1e-6)


def test_a_2d_run_has_an_animation(tmp_path, monkeypatch):
    monkeypatch.setattr("femsets.run.result.draw", lambda *arguments: True)
    monkeypatch.setattr("femsets.run.folder.FRAMES", femsets.run.folder.FRAMES[:3])
    solved(tmp_path, box=[[0, 0], [1, 1]], cells=[1, 1]).save(tmp_path / "run")
    with Image.open(tmp_path / "run" / "animation.gif") as image:
        assert image.n_frames == 3
