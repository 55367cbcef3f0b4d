"""Loose faces, loose bodies, and parts on which Gmsh fails."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from femsets.errors import InputError
from femsets.mesh import read_mesh
from femsets.mesh.formats import _gmsh_process

WRITE = """
import gmsh
gmsh.initialize()
occ = gmsh.model.occ
def save(name):
    occ.synchronize(); gmsh.write(name); gmsh.clear()
occ.cut([(3, occ.addCylinder(0, 0, 0, 0, 0, 2, 1))], [(3, occ.addBox(-0.25, -0.25, 0.5, 0.5, 0.5, 1))])
save("hollow.iges")
occ.remove([(3, occ.addBox(0, 0, 0, 1, 1, 1))]); occ.remove([(2, 6)])
save("open.iges")
occ.addBox(0, 0, 0, 1, 1, 1); occ.addBox(1, 0, 0, 1, 1, 1); occ.addBox(2.1, 0, 0, 1, 1, 1)
save("row.brep")
occ.addBox(0, 0, 0, 1, 2, 3)
save("block.brep")
# A post that goes through a box's lid, as a cavity: its sides cut the lid, which is face 6.
occ.remove([(3, occ.addBox(0, 0, 0, 3, 3, 3)), (3, occ.addBox(1.1, 1.2, 1, 0.7, 0.7, 2.4))])
occ.addVolume([occ.addSurfaceLoop(range(1, 7)), occ.addSurfaceLoop(range(7, 13))])
save("crossed.brep")
"""
FAULTY_WORKER = """
import os, runpy, gmsh
generate, heal, healed = gmsh.model.mesh.generate, gmsh.model.occ.healShapes, []
def faulty(dim):
    {}
    generate(dim)
gmsh.model.mesh.generate = faulty
gmsh.model.occ.healShapes = lambda *arguments, **options: healed.append(heal(*arguments, **options))
runpy.run_path({!r}, run_name="__main__")
"""


@pytest.fixture(scope="module")
def parts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("repair")
    subprocess.run([sys.executable, "-c", WRITE], cwd=folder, check=True, capture_output=True)
    return folder


@pytest.fixture(autouse=True)
def own_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))


@pytest.fixture
def before_meshing(tmp_path, monkeypatch):
    """Makes the worker run a line of Python whenever it is about to mesh."""

    def install(line):
        (tmp_path / "worker.py").write_text(FAULTY_WORKER.format(line, str(_gmsh_process.WORKER)))
        monkeypatch.setattr(_gmsh_process, "WORKER", tmp_path / "worker.py")

    return install


@pytest.mark.parametrize(("declared", "unit"), [(",2,2HMM,", "mm"), (",1,2HIN,", "in"), (",3,2HFT,", "ft")])
def test_iges_faces_are_sewn_round_a_cavity_in_the_declared_unit(parts, tmp_path, declared, unit):
    (tmp_path / "a.IGS").write_text((parts / "hollow.iges").read_text().replace(",2,2HMM,", declared))
    mesh = read_mesh(tmp_path / "a.IGS", size=0.6)
    assert mesh.measure == pytest.approx(2 * np.pi - 0.25, rel=0.005)
    assert (mesh.file_unit, len(mesh.boundaries), len(mesh.regions)) == (unit, 9, 1)


def test_an_open_shell_is_refused_with_the_faces_round_the_gap(parts):
    with pytest.raises(InputError, match=r"do not close.*At fault: faces \d, \d, \d, \d\. The picture"):
        read_mesh(parts / "open.iges")


def test_a_loose_body_is_named(parts):
    assert re.search(
        "joined at 1 shared.*2 pieces.*: region 3\\.", " ".join(read_mesh(parts / "row.brep", size=1).notes)
    )


def test_faces_that_cut_each_other_are_named_and_drawn(parts):
    with pytest.raises(InputError, match=r"At fault: faces? 6(, (7|8|9|10))*\. ") as caught:
        read_mesh(parts / "crossed.brep", size=1)
    picture = imread(Path(re.search(r"The picture (.*\.png)", str(caught.value))[1]))
    assert (picture[..., 0] - picture[..., 1] > 0.5).sum() > 1000


@pytest.mark.parametrize(
    ("line", "note"),
    [
        ("gmsh.option.getNumber('Mesh.Algorithm') == 6 and os._exit(9)", "usual algorithms failed"),
        ("while gmsh.option.getNumber('Mesh.MeshSizeFromCurvature') == 8: pass", "no unit"),
        ("assert healed", "healed"),
    ],
    ids=["crash", "stuck", "healing"],
)
def test_a_later_attempt_gives_the_same_faces(parts, before_meshing, monkeypatch, line, note):
    monkeypatch.setattr(_gmsh_process, "_PATIENCE", 1 / 600)
    before_meshing(line)
    mesh = read_mesh(parts / "block.brep", size=1)
    assert mesh.describe()["boundaries"] == pytest.approx({"1": 6, "2": 6, "3": 3, "4": 3, "5": 2, "6": 2})
    assert note in " ".join(mesh.notes)


def test_an_interrupt_leaves_no_process_and_no_folder(parts, before_meshing, monkeypatch, tmp_path):
    workers, start = [], subprocess.Popen

    def interrupt(_):
        raise KeyboardInterrupt

    before_meshing("while True: pass")
    monkeypatch.setattr(
        subprocess, "Popen", lambda *given, **options: workers.append(start(*given, **options)) or workers[0]
    )
    monkeypatch.setattr(_gmsh_process, "note", interrupt)
    with pytest.raises(KeyboardInterrupt):
        read_mesh(parts / "block.brep")
    assert workers[0].returncode is not None and not list(tmp_path.glob("femsets-*"))


def test_the_command_sets_the_time_limit(command, tmp_path):
    (tmp_path / "endless.geo").write_text("For k In {1:1e18}\nEndFor")
    assert "within the limit of 0.3 s" in command("mesh", "endless.geo", "--seconds", "0.3").err
