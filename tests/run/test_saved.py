"""Runs saved by a release open in every later one, and predict the same.

Never write the folders in saved/ again to make this pass: users hold runs like them. Keep the code that reads them,
and for a new format add a folder. Each is a run less its page, pictures and VTU files, which loading does not read,
and the JSON file beside it has what it predicted when it was made.
"""

import json
from pathlib import Path
from zipfile import ZipFile, is_zipfile

import numpy as np
import pytest

import femsets
from femsets.run.folder import FORMAT

SAVED = Path(__file__).with_name("saved")
RUNS = sorted(path.parent for path in SAVED.glob("*/*/result.json"))


def test_every_format_has_saved_runs():
    assert {run.parent.name for run in RUNS} == {f"format-{number + 1}" for number in range(FORMAT)}


@pytest.mark.parametrize("run", RUNS, ids=lambda run: f"{run.parent.name}-{run.name}")
@pytest.mark.parametrize("solver", ["network", "fem"])
def test_a_saved_run_predicts_what_it_did(run, solver):
    expected = json.loads(run.with_suffix(".json").read_text())
    result = femsets.load_result(run)
    found = getattr(result, solver)(expected["points"], expected.get("parameters", {}).get(solver))
    for name, values in expected[solver].items():
        assert found[name] == pytest.approx(values, rel=1e-9, abs=1e-9), name
    assert f"Verdict: {result.verdict}" in str(result)
    assert {len(errors) for errors in result.cell_errors.values()} == {len(result.case.mesh.cells)}


def test_a_run_holds_no_path_of_its_machine(tmp_path, triangle_file, no_picture):
    case = tmp_path / "case.toml"
    case.write_text('[physics]\nkind = "poisson"\nsource = 1\n[boundary.slope]\nvalue = 0\n')
    settings = {"mesh.file": str(triangle_file), "training.steps": 1, "network.width": 4, "validation.tolerance": 0.1}
    femsets.solve(femsets.load_case(case, settings), progress=False).save(tmp_path / "run")
    for path in (tmp_path / "run").iterdir():
        contents = path.read_bytes()
        if is_zipfile(path):
            with ZipFile(path) as archive:
                contents = b"".join(map(archive.read, archive.namelist()))
        assert not any(tmp_path.name.encode(code) in contents for code in ("utf-8", "utf-32-le")), path.name
    assert femsets.load_result(tmp_path / "run").case.document["mesh"]["file"] == "triangle.msh"


def test_an_unknown_may_have_any_name(tmp_path, no_picture):
    case = tmp_path / "case.toml"
    case.write_text(
        '[mesh]\nbox = [[0], [1]]\ncells = [2]\n[physics]\nkind = "custom"\n'
        '[equation.file]\nflux = ["file_x"]\nsource = 1\n[boundary.xmin]\nfile = 0\n[training]\nsteps = 1\n'
    )
    result = femsets.solve(case, progress=False)
    result.save(tmp_path / "run")
    np.testing.assert_array_equal(femsets.load_result(tmp_path / "run").cell_errors["file"], result.cell_errors["file"])
