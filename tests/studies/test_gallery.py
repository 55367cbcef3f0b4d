import json
import runpy
from pathlib import Path

import pytest

import femsets
from femsets.studies import Plan, Runner


def test_the_page_shows_what_was_measured_and_names_what_was_not(rod, tmp_path):
    gallery = runpy.run_path(str(Path(__file__).parents[1] / "benchmarks" / "gallery.py"))
    plan, docs = Plan(Runner(tmp_path / "out"), 1, ["title=A <b>|", "training.seconds=40"]), tmp_path / "docs"
    assert gallery["measure"](plan, {"bars/rod": rod}, 0.5, docs / "gallery")
    gallery["write_page"](docs, ["bars/rod", "other"])

    run = femsets.load_result(tmp_path / "out" / "runs" / "bars" / "rod")
    error = run.summary["errors"]["u"]["relative_to_spread"]
    assert run.case.training.seconds == 20
    assert json.loads((docs / "gallery/bars/rod.json").read_text())["spread_errors"] == [pytest.approx(error)]
    page = (docs / "gallery.md").read_text()
    assert f"| {error:.1e} |" in page and "Not measured: other." in page and r"A \<b\>\|" in page
    assert f"| middle | {run.summary['probes']['middle']['network']:.6g} |" in page
    assert 0 < (docs / "gallery/bars/rod.png").stat().st_size <= gallery["PICTURE_BYTES"]
