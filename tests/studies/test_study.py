import csv

import numpy as np
import pytest

from femsets.cli.study import NAMES
from femsets.run import bundled_cases
from femsets.studies import element_size, landscape, variance
from femsets.studies.catalogue import STUDIES

SETS = ["4 cells, sets of 4", "3 cells, sets of 5", "2 cells, sets of 8", "1 cells, sets of 16", "pinn, uniform"]


def test_the_command_offers_every_study_and_each_has_its_case():
    assert tuple(STUDIES) == NAMES
    assert {study.case for study in STUDIES.values()} <= set(bundled_cases())


@pytest.mark.parametrize(
    ("name", "label", "labels", "figure"),
    [
        ("variance", "sampler", ["uniform", "element", "proportional"], "gradient_variance"),
        ("blocks", "method", ["blocks=1", "blocks=2", "blocks=3"], "parameters"),
        ("element-size", "method", SETS, "coverage_gap"),
        ("landscape", "method", ["setpinn", "pinn"], "eigenvalue_2"),
    ],
)
def test_a_study_gives_a_table_and_a_plot(command, exact_rod, tmp_path, monkeypatch, name, label, labels, figure):
    monkeypatch.setattr(variance, "DRAWS", 4)
    monkeypatch.setattr(element_size, "DRAWS", 4)
    monkeypatch.setattr(landscape, "OFFSETS", np.linspace(-0.5, 0.5, 3))
    done = command("study", name, exact_rod, "--seeds", 1, "--jobs", 2)
    assert done.status == 0 and figure in done.out
    out = tmp_path / "runs" / f"study-{name}"
    rows = list(csv.DictReader((out / "summary.csv").read_text().splitlines()))
    assert [row[label] for row in rows] == labels
    figures = {float(row[figure]) for row in rows}
    assert len(figures) == len(rows) and min(figures) > 0
    assert (out / "summary.png").stat().st_size > 5_000
    assert not (out / "references").exists()


def test_lanczos_finds_the_largest_curvatures_of_a_known_function():
    # f = Σ c·exp(Qw) has the Hessian Qᵀ diag(c) Q at 0. The most negative curvature is the largest in size.
    rng = np.random.default_rng(0)
    rotation, curvatures = np.linalg.qr(rng.normal(size=(40, 40)))[0], np.r_[9, 5, -20, rng.random(37)]
    values, vectors = landscape.leading_directions(
        lambda weights: rotation.T @ (curvatures * np.exp(rotation @ weights)), np.zeros(40), rng
    )
    assert values == pytest.approx([9, 5], rel=1e-5)
    assert np.abs(vectors @ rotation[:2].T) == pytest.approx(np.eye(2), abs=1e-3)
