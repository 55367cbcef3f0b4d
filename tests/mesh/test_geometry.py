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


SQUARE = OCC + "Rectangle(1) = {0, 0, 0, 1, 1};\n"


@pytest.mark.parametrize(
    ("text", "size"),
    [
        (SQUARE, 1e-9),
        (SQUARE + "Mesh.MeshSizeMax = 1e-9; Mesh 2;", None),
        (SQUARE + "MeshSize{:} = 1e-9;", None),
        (SQUARE + 'Field[1] = MathEval; Field[1].F = "1e-4"; Background Field = 1;', None),
        (SQUARE + "Transfinite Curve{:} = 1e9;", None),
        (OCC + "Box(1) = {0, 0, 0, 1, 1, 1};", 1e-3),
    ],
)
def test_too_many_cells_are_refused_before_they_are_made(tmp_path, monkeypatch, text, size):
    monkeypatch.setattr("femsets.mesh.formats._geometry.MAX_SECONDS", 60)
    with pytest.raises(InputError, match="cells.*limit.*10,000,000"):
        mesh_text(tmp_path, text, size=size)


def test_a_tiny_size_at_one_point_is_allowed(tmp_path):
    assert mesh_text(tmp_path, SQUARE + "MeshSize{:} = 0.3; MeshSize{1} = 1e-5;").sizes.min() < 1e-4


def test_built_in_splines_are_meshed_promptly(tmp_path, monkeypatch):
    monkeypatch.setattr("femsets.mesh.formats._geometry.MAX_SECONDS", 30)
    text = """Point(1) = {0, 0, 0, 1}; Point(2) = {1, 0, 0, 1}; Point(3) = {0, 1, 0, 1}; Point(4) = {0.7, 0.7, 0, 1};
              Line(1) = {1, 2}; Spline(2) = {2, 4, 3}; Line(3) = {3, 1};
              Curve Loop(1) = {1:3}; Plane Surface(1) = {1};"""
    assert mesh_text(tmp_path, text).measure == pytest.approx(np.pi / 4, rel=0.08)


def test_a_built_in_surface_of_revolution_is_meshed_promptly(tmp_path, monkeypatch):
    monkeypatch.setattr("femsets.mesh.formats._geometry.MAX_SECONDS", 30)
    text = """Point(1) = {1, 0, 0, 0.5}; Extrude {1, 0, 0} {Point{1};} Extrude {0, 1, 0} {Curve{1};}
              Extrude {{0, 1, 0}, {0, 0, 0}, Pi / 2} {Surface{5};}"""
    assert mesh_text(tmp_path, text).measure == pytest.approx(0.75 * np.pi, rel=1e-3)


def test_small_built_in_holes_are_meshed_promptly_and_stay_round(tmp_path, monkeypatch):
    monkeypatch.setattr("femsets.mesh.formats._geometry.MAX_SECONDS", 30)
    text = """Point(9) = {55, 0, 0}; Mesh.MeshSizeMax = 5.5;
              For k In {1:4}
                Point(k) = {55 + 7 * Cos(k * Pi / 2), 7 * Sin(k * Pi / 2), 0};
              EndFor
              For k In {1:4}
                Circle(k) = {k, 9, k % 4 + 1};
              EndFor
              Curve Loop(1) = {1:4}; Plane Surface(1) = {1};"""
    assert mesh_text(tmp_path, text).measure == pytest.approx(49 * np.pi, rel=1e-3)


def test_an_endless_script_meets_the_time_limit(tmp_path, monkeypatch):
    monkeypatch.setattr("femsets.mesh.formats._geometry.MAX_SECONDS", 0.5)
    with pytest.raises(InputError, match="within the limit of 0.5 s"):
        mesh_text(tmp_path, "For k In {1:1e18}\nEndFor")
