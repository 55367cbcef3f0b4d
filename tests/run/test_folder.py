import json
import shutil
from dataclasses import replace
from itertools import count

import numpy as np
import pytest

import femsets
from femsets import InputError
from femsets.run.folder import write_json

pytestmark = pytest.mark.usefixtures("no_picture")


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def run(tmp_path, fem_result, no_picture):
    fem_result.save(tmp_path / "run")
    return tmp_path / "run"


def test_a_moved_run_predicts_the_same_with_its_case_and_mesh_gone(tmp_path, triangle_file):
    case = tmp_path / "case.toml"
    case.write_text(
        '[mesh]\nfile = "triangle.msh"\nscale = 0.5\n[physics]\nkind = "heat"\nconductivity = 2\nsource = 3\n'
        '[boundary.slope]\ntemperature = 1\n[boundary.base]\nwhere = "y < 1e-9"\nheat_flux = 1\n[training]\nsteps = 2\n'
    )
    result = femsets.solve(case, seed=3, progress=False)
    result.save(tmp_path / "run")
    case.unlink()
    triangle_file.unlink()
    moved = femsets.load_result((tmp_path / "run").rename(tmp_path / "moved"))
    points = [[0.1, 0.2], [1.0, 0.4], [0, 0]]
    np.testing.assert_equal(moved.network(points), result.network(points))
    np.testing.assert_equal(moved.fem(points), result.fem(points))
    np.testing.assert_equal(dict(moved.cell_errors), dict(result.cell_errors))
    assert str(moved) == str(result)


def test_result_json_has_the_documented_keys(tmp_path, both_result):
    both_result.save(tmp_path)
    record = json.loads((tmp_path / "result.json").read_text(), parse_constant=pytest.fail)
    assert record["format"] == 2
    trained = {"model", "parameters", "steps", "seconds", "stopped"}
    assert record["network"].keys() == {*trained, "patches", "shared_error", "estimated_error"}
    assert record["fem"].keys() == {"dofs", "degree", "seconds", "estimated_error", "estimated_errors", "probe_errors"}
    measured = {"network_vs_fem", "relative_to_spread", "network_vs_exact", "fem_vs_exact"}
    assert record["errors"]["u"].keys() == {*measured, "estimated"}
    assert record["probes"]["middle"]["fem"] == pytest.approx(1)
    assert {*record["files"], "result.json"} == {path.name for path in tmp_path.iterdir()}


def test_numbers_that_json_lacks_become_null(tmp_path):
    write_json(tmp_path / "a.json", {"a": [np.float64("nan"), float("inf"), np.int64(3)]})
    assert json.loads((tmp_path / "a.json").read_text()) == {"a": [None, None, 3]}


def test_saving_again_drops_the_old_run_and_keeps_the_users_files(tmp_path, both_result, fem_result):
    run = tmp_path / "run"
    both_result.save(run)
    (run / "notes").mkdir()
    (run / "notes" / "mine.txt").write_text("mine")
    fem_result.save(run)
    assert (run / "notes" / "mine.txt").read_text() == "mine"
    assert not (run / "network.safetensors").exists()
    assert femsets.load_result(run).summary["network"] is None
    assert list(tmp_path.iterdir()) == [run]


def test_a_failed_save_leaves_the_earlier_run_whole(run, fem_result, monkeypatch):
    def full_disk(*_, **__):
        raise OSError("No space left on device")

    before = contents(run.parent)
    monkeypatch.setattr("femsets.run.result.write_vtu", full_disk)
    with pytest.raises(OSError, match="No space"):
        fem_result.save(run)
    assert contents(run.parent) == before


@pytest.mark.parametrize(
    ("file", "target"),
    [("other/result.json", "other"), ("other", "other"), ("other", "other/run"), ("run/history.json", "run")],
)
def test_files_that_are_not_a_runs_are_never_replaced(run, fem_result, tmp_path, file, target):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text('{"format": 1}')
    before = contents(tmp_path)
    with pytest.raises(InputError, match="Cannot save"):
        fem_result.save(tmp_path / target)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("result.json", '{"format": 3}', "format 3.*Upgrade"),
        ("result.json", "[]", "not written by femsets"),
        ("result.json", '{"form', "cannot be read"),
        ("fem.npz", "PK", "fem.npz is damaged"),
        ("case.json", "{}", "case.json is damaged"),
        ("mesh.npz", None, "mesh.npz is missing"),
    ],
)
def test_a_newer_or_damaged_run_is_refused(run, name, text, cause):
    (run / name).unlink()
    if text is not None:
        (run / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        femsets.load_result(run)


@pytest.mark.parametrize("moves", [0, 3, 8])
def test_an_interruption_while_the_files_move_in_puts_the_earlier_run_back(run, fem_result, monkeypatch, moves):
    move, calls = shutil.move, count()

    def interrupted(*paths):
        if next(calls) == moves:
            raise KeyboardInterrupt
        move(*paths)

    before = contents(run.parent)
    monkeypatch.setattr(shutil, "move", interrupted)
    with pytest.raises(KeyboardInterrupt):
        replace(fem_result, summary={**fem_result.summary, "title": "New"}, cell_errors={"u": np.ones(12)}).save(run)
    assert contents(run.parent) == before
