"""Every command here only makes the file `mark` in the test's own folder."""

import json
import subprocess
import sys

import pytest

from femsets.errors import InputError
from femsets.mesh import read_mesh
from femsets.mesh.formats._geo_script import checked_copy
from femsets.mesh.formats._gmsh_process import WORKER

LINE = "Point(1) = {0, 0, 0, 1}; Point(2) = {2, 0, 0, 1}; Line(1) = {1, 2};\n"
TOUCH = 'SystemCall "touch mark";\n'


@pytest.fixture
def script(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(text, others=()):
        for name, content in {"part.geo": text, **dict(others)}.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(content, encoding="utf-8")
        return tmp_path / "part.geo"

    return write


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TOUCH, "SystemCall runs a program"),
        ('/* " */ System/**/"touch mark";', "System runs"),
        ('a = "//"; NonBlockingSystemCall "touch mark";', "NonBlockingSystemCall runs"),
        ('OnelabRun("a", "touch mark");', "OnelabRun runs"),
        ('Field[1] = ExternalProcess; Field[1].CommandLine = "touch mark";', "ExternalProcess runs"),
        ('Merge "client.py";', "client.py runs"),
        ('Save "mark.msh"; Merge "mark.msh";', "Save writes"),
        ('Print "mark.msh";', "Print writes"),
        ('CreateDir "mark";', "CreateDir writes"),
        ('Printf("a;%g", 1) >> "mark";', "Printf with '>' writes"),
        ('Printf("a") > StrCat("ma", "rk");', "Printf with '>' writes"),
        ('General.LogFileName = "mark";', "LogFileName writes"),
        ('Include StrCat("a", ".geo");', "Include has a computed file name"),
        ('name = "a.geo"; Merge name;', "Merge has a computed file name"),
        ('S2N["Sys"] "touch mark";', "any command"),
        ('If(0) EndIf1System "touch mark";', "may read EndIf1System"),
    ],
)
def test_commands_are_refused_with_their_line(script, text, cause):
    with pytest.raises(InputError, match=f"part.geo: line 2: .*{cause}.*--trust-geo"):
        read_mesh(script(LINE + text))


@pytest.mark.parametrize(
    ("text", "others", "culprit"),
    [
        ('Include "a/b.geo";', {"a/b.geo": "Include 'c.txt';", "a/c.txt": TOUCH}, "c.txt"),
        ('Include "a.step";', {"a.step": TOUCH}, "a.step"),
        ('Merge "a.msh";', {"a.msh": TOUCH}, "a.msh"),
        ('Merge "a.pos";', {"a.pos": TOUCH}, "a.pos"),
        ('Merge "a.brep";', {"a.brep": "", "a.brep.opt": TOUCH}, "a.brep.opt"),
        ("", {"part.geo.opt": "", "part.geo.opt.opt": TOUCH}, "part.geo.opt.opt"),
    ],
)
def test_loaded_files_are_checked_too(script, text, others, culprit):
    with pytest.raises(InputError, match=f"{culprit}, line 1: SystemCall"):
        read_mesh(script(LINE + text, others))


def test_gmsh_is_given_no_command_in_a_comment_or_a_string(script, tmp_path):
    (copies := tmp_path / "copies").mkdir()
    path = script(f"// {TOUCH}a = '{TOUCH}'; Printf('Save %g', 2 > 1); Include \"part.geo\";")
    (name,) = [name for name in checked_copy(path, copies)[0] if "0" in name]
    assert not any(word in (copies / name).read_text() for word in ("System", "Save", "Printf"))


def test_a_harmless_script_keeps_its_meaning(script):
    text = '\ufeff// Save "a.msh";\r\nInclude "my parts\\line.geo";\r\nPhysical Point("Cooling System") = {2};'
    mesh = read_mesh(script(text, {"my parts/line.geo": LINE, "part.geo.opt": "Mesh.MeshSizeMax = 0.25;"}))
    assert (len(mesh.cells), list(mesh.boundaries)) == (8, ["Cooling System"])


def test_errors_name_the_users_own_file(script):
    with pytest.raises(InputError, match=r"inner.geo', line 3"):
        read_mesh(script('Include "inner.geo";', {"inner.geo": "/* a\n b */\nPoint(1) = {0 0};\n"}))


def test_only_the_flag_lets_a_command_run(script, command, tmp_path):
    script(LINE + TOUCH, {"case.toml": '[mesh]\nfile = "part.geo"\n[physics]\nkind = "poisson"\nreaction = 1\n'})
    for arguments in (
        ("mesh", "part.geo"),
        ("init", "part.geo", "--physics", "heat"),
        ("solve", "case.toml"),
        ("check", "case.toml", "--set", "mesh.trust_geo=true"),
    ):
        done = command(*arguments)
        assert (done.status, "--trust-geo" in done.err, (tmp_path / "mark").exists()) == (2, True, False)
    assert command("check", "case.toml", "--trust-geo").status == 0
    assert (tmp_path / "mark").exists()


@pytest.mark.parametrize(
    "ending", ['Mesh 1;\nSave "mark.msh"; // done', 'Save "a;b.vtk"; Save StrCat("m", ".msh"); Exit;']
)
def test_a_closing_save_is_left_out_with_a_note(script, tmp_path, ending):
    mesh = read_mesh(script(LINE + 'Physical Point("Save me") = {2};\n' + ending), size=0.5)
    assert (len(mesh.cells), list(mesh.boundaries)) == (4, ["Save me"])
    assert "closing Save" in mesh.notes[0]
    assert [path.name for path in tmp_path.iterdir()] == ["part.geo"]


def test_the_worker_ends_when_nobody_waits_for_it(script, tmp_path):
    (folder := tmp_path / "work").mkdir()
    source = script("For i In {1:1e12}\na = i;\nEndFor\n")
    request = {"folder": str(folder), "source": str(source), "size": None, "max_cells": 10}
    (folder / "request.json").write_text(json.dumps(request))
    done = subprocess.run([sys.executable, "-P", WORKER, folder / "request.json"], input=b"", timeout=60, check=False)
    assert (done.returncode, folder.exists()) == (1, False)
