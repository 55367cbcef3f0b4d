import csv
import sys
from pathlib import Path

import pytest


def test_example_fit_and_predict(command):
    example = command("activity", "example").out
    assert "Not measured" in example.splitlines()[0]
    Path("liquids.csv").write_text(example)
    fitted = command("activity", "fit", "liquids.csv", "--steps", 2, "--model", "fls", "--consistency", "penalty")
    assert (fitted.status, fitted.err) == (0, "")
    assert "fls, consistency penalty, seed 0: 2 steps" in fitted.out
    rows = list(csv.DictReader(command("activity", "predict", "runs/activity/liquids", "liquids.csv").out.splitlines()))
    assert len(rows) == 660
    assert list(rows[1].values())[:5] == ["CCCCC", "CCCCCC", "290.0", "0.25", "0.75"]


def test_infinite_dilution_is_answered_in_its_own_layout(command, saved):
    Path("dilute.csv").write_text("solute_smiles,solvent_smiles,T_K,ln_gamma_inf\nC1=CC=CC=C1,CCCCCC,300,?\n")
    Path("binary.csv").write_text("smiles1,smiles2,T_K,x1\nCCCCCC,c1ccccc1,300,1\n")
    (dilute,), (binary,) = (
        csv.DictReader(command("activity", "predict", saved, name).out.splitlines())
        for name in ("dilute.csv", "binary.csv")
    )
    assert dilute["solute_smiles"] == "C1=CC=CC=C1"
    assert float(dilute["ln_gamma_inf"]) == pytest.approx(float(binary["ln_gamma2"]))


def test_rows_beyond_the_training_data_get_a_warning(command, saved):
    Path("far.csv").write_text("smiles1,smiles2,T_K,x1\nCCCCC,CCCCCC,400,0.5\nCCCCC,CC#N,300,0.5\n")
    result = command("activity", "predict", saved, "far.csv")
    assert (result.status, len(result.out.splitlines())) == (0, 3)
    assert "line 3: a compound has a kind of atom" in result.err
    assert "line 2: T_K is outside training's 290 to 330" in result.err


@pytest.mark.parametrize("arguments", [("fit", "data.csv"), ("predict", "model", "data.csv")])
def test_without_rdkit_the_extra_is_named(command, monkeypatch, arguments):
    for name in [name for name in sys.modules if name.startswith("femsets.activity.")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "rdkit", None)
    result = command("activity", *arguments)
    assert result.status == 2
    assert "pip install 'femsets[activity]'" in result.err
