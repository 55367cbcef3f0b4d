import tomllib

import pytest

from femsets import InputError
from femsets.run import copy_example, example_titles

CASE = '# A comment.\ntitle = "Wave"\n[mesh]\nfile = "../../meshes/bar.geo"\n[data.gauges]\nfile = "data/gauges.csv"\n'


@pytest.fixture
def bundle(tmp_path, monkeypatch):
    files = {"cases/paper/wave.toml": CASE, "cases/paper/data/gauges.csv": "x,u\n", "meshes/bar.geo": "// bar\n"}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr("femsets.run.examples._CASES", tmp_path / "cases")
    return tmp_path / "copy"


def test_every_bundled_case_is_listed_and_copied_with_its_mesh(command, tmp_path):
    listing = command("example").out
    assert "perforated-plate" in listing
    for name, title in example_titles().items():
        assert title
        assert title in listing
        case = copy_example(name, tmp_path / name)
        mesh = tomllib.loads(case.read_text("utf-8"))["mesh"]
        assert "box" in mesh or case.parent / mesh["file"] in case.parent.iterdir()


def test_a_nested_case_is_copied_with_its_data_and_comments(bundle):
    assert example_titles() == {"paper/wave": "Wave"}
    text = copy_example("paper/wave", bundle).read_text()
    assert text == CASE.replace("../../meshes/", "").replace("data/", "")
    assert {path.name for path in bundle.iterdir()} == {"wave.toml", "bar.geo", "gauges.csv"}


def test_an_edited_copy_is_never_overwritten(bundle):
    case = copy_example("paper/wave", bundle)
    assert copy_example("paper/wave", bundle) == case
    case.write_text("mine")
    (bundle / "bar.geo").unlink()
    with pytest.raises(InputError, match="wave.toml exists"):
        copy_example("paper/wave", bundle)
    assert case.read_text() == "mine"
    assert not (bundle / "bar.geo").exists()


def test_a_misspelt_name_gets_a_suggestion(bundle):
    with pytest.raises(InputError, match="Did you mean 'paper/wave'"):
        copy_example("paper/wav", bundle)
