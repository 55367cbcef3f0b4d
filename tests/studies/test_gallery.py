import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from matplotlib import colormaps
from PIL import Image

import femsets
from femsets.studies import Plan, Runner


@pytest.fixture
def gallery(monkeypatch):
    monkeypatch.syspath_prepend(folder := Path(__file__).parents[1] / "benchmarks")
    return runpy.run_path(str(folder / "gallery.py"))


def test_the_page_shows_what_was_measured_and_names_what_was_not(gallery, rod, tmp_path):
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


def test_the_page_shows_inferred_values_misfits_the_truth_file_and_the_worst_design(gallery, rod, tmp_path):
    (tmp_path / "u.csv").write_text("x,u\n0.25,0.7071\n0.5,1\n0.8,0.5878\n")
    extras = {
        "inverse": 'parameters.k.guess = 1\ndata.gauges = { file = "u.csv", noise = 0.01 }\nexact.file = "u.csv"',
        "ranged": "parameters.k.range = [1, 2]",
    }
    plan, text, records = Plan(Runner(tmp_path / "out"), 1), rod.read_text().replace("pi^2", "k * pi^2"), []
    (tmp_path / "gallery").mkdir()
    for name, extra in extras.items():
        rod.write_text(extra + text)
        (outcome,) = plan.runner.run(plan.trials([rod], {"default": []}), fem=True)
        entry = {"command": "", "hardware": "", "budget": 1, **gallery["figures"]([outcome])}
        gallery["write_json"](tmp_path / "gallery" / f"{name}.json", entry)
        records.append(outcome.record)
    gallery["write_page"](tmp_path, extras)

    page, (inverse, ranged) = (tmp_path / "gallery.md").read_text(), records
    k, worst = inverse["inferred"]["k"], ranged["checks"][ranged["worst"]]
    assert f"| k | 0 | {k['value']:.5g} | {k['standard_error']:.2g} |" in page
    assert f"| gauges: u | 3 | {inverse['data']['gauges']['u']['network']:.3g} |" in page
    assert f"| {inverse['errors']['u']['network_vs_exact']:.1e} (truth file) |" in page
    assert f"| 9 | k = {worst['parameters']['k']:.6g} | {worst['errors']['u']['relative_to_spread']:.1e} |" in page


def test_a_picture_keeps_the_rare_colours_of_a_colour_bar(gallery, tmp_path):
    pixels = colormaps["viridis"](np.random.default_rng(0).random((400, 256)), bytes=True)[..., :3]
    pixels[:2] = colormaps["magma"](np.arange(256), bytes=True)[:, :3]
    Image.fromarray(pixels).save(tmp_path / "full.png")
    gallery["shrink"](tmp_path / "full.png", tmp_path / "small.png")
    with Image.open(tmp_path / "small.png") as small:
        assert np.abs(np.asarray(small.convert("RGB"), float) - pixels).max() < 16
