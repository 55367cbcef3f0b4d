import shutil
from pathlib import Path

import pytest

from femsets.activity.folder import load_model, save_model
from femsets.activity.prediction import predict
from femsets.errors import InputError

TERNARY = "smiles1,smiles2,smiles3,T_K,x1,x2\nCCCCCC,c1ccccc1,ClC(Cl)(Cl)Cl,310,0.3,0.4"


@pytest.fixture
def folder(saved, tmp_path):
    return shutil.copytree(saved, tmp_path / "model")


@pytest.fixture
def other(saved):
    network = load_model(saved)
    network.head.weight.data *= 2
    return network


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_model_of_format_1_predicts_what_it_did(saved, mixtures_of):
    expected = [0.225547987822, 0.11344993711, 0.015159095139]
    assert predict(load_model(saved), mixtures_of(TERNARY))[0] == pytest.approx(expected, abs=1e-10)


def test_saving_replaces_a_model_and_keeps_the_other_files(folder, other, example):
    (folder / "notes.txt").write_text("mine")
    save_model(folder, other, {})
    assert (len(contents(folder)), contents(folder)["notes.txt"]) == (3, b"mine")
    assert (predict(load_model(folder), example) == predict(other, example)).all()


def test_a_save_that_fails_leaves_the_earlier_model(folder, saved, other, monkeypatch):
    move = Path.replace

    def failing(source, target):
        if source.name == "model.json":
            raise OSError("No space left on device")
        return move(source, target)

    monkeypatch.setattr(Path, "replace", failing)
    with pytest.raises(OSError, match="No space"):
        save_model(folder, other, {})
    assert contents(saved).items() <= contents(folder).items()


@pytest.mark.parametrize(
    ("name", "out"), [("notes.txt", "."), ("model.json", "."), ("file", "file"), ("file", "file/a")]
)
def test_saving_never_overwrites_a_users_file(tmp_path, other, name, out):
    (tmp_path / name).write_text("{}")
    with pytest.raises(InputError, match="Cannot save"):
        save_model(tmp_path / out, other, {})
    assert contents(tmp_path) == {name: b"{}"}


@pytest.mark.parametrize(
    ("pattern", "damage", "message"),
    [
        ("*.safetensors", lambda data: data[:-1] + bytes([data[-1] ^ 1]), "safetensors is damaged"),
        ("*.safetensors", None, "safetensors is missing"),
        ("*.json", None, "has no model.json"),
        ("*.json", lambda data: data[:50], "model.json cannot be read"),
        ("*.json", lambda data: data.replace(b'"exact"', b'"none"'), "model.json is damaged"),
        ("*.json", lambda data: data.replace(b'"weights": "', b'"weights": "../'), "model.json is damaged"),
        ("*.json", lambda data: data.replace(b'"format": 1', b'"format": 2'), "Upgrade femsets"),
    ],
)
def test_damage_is_refused_by_name(folder, pattern, damage, message):
    (path,) = folder.glob(pattern)
    path.write_bytes(damage(path.read_bytes())) if damage else path.unlink()
    with pytest.raises(InputError, match=message):
        load_model(folder)
