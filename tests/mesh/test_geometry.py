from pathlib import Path

import numpy as np
import pytest

from femsets.errors import InputError
from femsets.mesh import read_mesh

MESHES = Path(__file__).parents[2] / "meshes"
OCC = 'SetFactory("OpenCASCADE");\n'


def mesh_text(tmp_path, text, **options):
    (tmp_path / "a part.geo").write_text(text + "\n")
    return read_mesh(tmp_path / "a part.geo", **options)


@pytest.mark.parametrize(
    ("name", "measure", "boundaries"),
    [
        ("perforated-plate", 1 - 0.04 * np.pi, {"outer": 4, "holes": 0.8 * np.pi}),
        ("l-shape", 3, {"boundary": 8}),
        ("nafems-t4", 0.6, {"base": 0.6, "insulated": 1, "cooled": 1.6}),
        ("heat-sink", 8000 + 1600 * np.pi, {"heated": 1600, "cooled": 2400 + 800 * np.pi}),
    ],
)
def test_bundled_geometry(name, measure, boundaries):
    found = read_mesh(MESHES / f"{name}.geo").describe()
    assert found["measure"] == pytest.approx(measure, rel=3e-4)
    assert found["boundaries"] == pytest.approx(boundaries, rel=3e-4)


def test_size_scales_a_graded_file_throughout():
    own, halved = read_mesh(MESHES / "l-shape.geo"), read_mesh(MESHES / "l-shape.geo", size=0.09)
    assert np.median(halved.sizes) < 0.09 < halved.sizes.max() * 1.2 < 0.135
    assert halved.sizes.min() / own.sizes.min() == pytest.approx(0.5, rel=0.3)


@pytest.mark.parametrize("own", ["", "MeshSize{:} = 0.02;", "Mesh.MeshSizeMin = 0.5;", "Mesh 2;"])
def test_size_overrides_the_file(tmp_path, own):
    mesh = mesh_text(tmp_path, OCC + "Rectangle(1) = {0, 0, 0, 1, 1};\n" + own, size=0.07)
    assert np.median(mesh.sizes) == pytest.approx(0.07, rel=0.15)


def test_a_coarse_size_keeps_a_thin_tube_round_and_untangled(tmp_path):
    tube = """Cylinder(1) = {0, 0, 0, 0, 0, 1, 1}; Cylinder(2) = {0, 0, 0, 0, 0, 1, 0.9};
              BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};"""
    assert mesh_text(tmp_path, OCC + tube, size=5).measure == pytest.approx(0.19 * np.pi, rel=0.01)


def test_cells_are_kept_when_only_boundaries_are_named(tmp_path):
    text = 'Point(1) = {0, 0, 0}; Point(2) = {2, 0, 0}; Line(1) = {1, 2}; Physical Point("tip") = {2};'
    mesh = mesh_text(tmp_path, text, size=0.5)
    assert (mesh.dim, mesh.measure, mesh.midpoints) == (1, pytest.approx(2), None)
    assert mesh.points[mesh.facets[mesh.boundaries["tip"]]].item() == 2


@pytest.mark.parametrize(("text", "cause"), [("a = 1;\nPoint(1) = {0, 0 0};", "line 2"), ("", "no curve")])
def test_a_bad_script_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"a part.geo: .*{cause}"):
        mesh_text(tmp_path, text)


@pytest.mark.parametrize(
    ("fake", "advice"),
    [("raise OSError('libGLU.so.1')", "apt-get install libglu1-mesa"), ("import os; os._exit(9)", "exit status 9")],
)
def test_a_gmsh_that_cannot_run_is_explained(tmp_path, monkeypatch, fake, advice):
    (tmp_path / "gmsh.py").write_text(fake)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pytest.raises(InputError, match=advice):
        mesh_text(tmp_path, "")
