import re
from dataclasses import replace

import numpy as np
import pytest

from femsets.errors import InputError
from femsets.fem import linear
from femsets.mesh import box, read_mesh

POISSON = 'physics.kind = "poisson"\n'
CELL = """SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 1};
Periodic Curve{2} = {4} Translate{1, 0, 0};
Periodic Curve{3} = {1} Translate{0, 1, 0};
Physical Surface("cell") = {1};
Physical Curve("ymin") = {1};
Physical Curve("xmax") = {2};
Physical Curve("ymax") = {3};
Physical Curve("xmin") = {4};
MeshSize{1} = 0.08;
Mesh.MeshSizeMax = 0.15;
"""


def wave(dim):
    """A wave that runs obliquely through a cell that is periodic along every axis."""
    axes = "xyz"[:dim]
    u = f"sin(2 * pi * (x + 0.1)) + cos(2 * pi * ({axes[-1]} - 0.2))"
    pairs = "".join(f'boundary.{axis}min.periodic = "{axis}max"\n' for axis in axes)
    return f'{POISSON}physics.reaction = 1\nphysics.source = "(1 + 4 * pi^2) * ({u})"\nexact.u = "{u}"\n{pairs}'


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("multigrid", [False, True])
def test_a_wave_on_a_box(stated, solved, monkeypatch, dim, multigrid):
    if multigrid:
        monkeypatch.setattr(linear, "DIRECT_FASTER", dict.fromkeys((1, 2, 3), 0))
        monkeypatch.setattr(linear, "DIRECT_FITS", dict.fromkeys((1, 2, 3), 0))
    assert solved(stated(wave(dim), (1,) * dim, 4)).errors["u"] < 0.01


def test_a_wave_on_a_periodic_gmsh_mesh(stated, solved, tmp_path):
    (tmp_path / "cell.geo").write_text(CELL)
    assert solved(stated(wave(2), mesh=read_mesh(tmp_path / "cell.geo"))).errors["u"] < 1e-3


def test_sides_that_name_each_other_make_one_pair(stated):
    case = stated(POISSON + 'boundary = { xmin.periodic = "xmax", xmax.periodic = "xmin", ymin.value = 0 }', (2, 1))
    (pair,) = case.problem.periodic
    corners = case.mesh.points[case.mesh.facets]
    assert corners[pair.facets] + [2, 0] == pytest.approx(corners[pair.partners])
    assert ("xmax", 2, "periodic with xmin") in case.boundary_conditions()


@pytest.mark.parametrize(
    ("boundaries", "message"),
    [
        ('xmin.periodic = "xmx"', "Did you mean 'xmax'"),
        ('xmin.periodic = "xmin"', "Name the opposite side"),
        (
            'xmin.periodic = "ends"\nends.where = "y == 1 and x < 0.6 or y == 0 and x < 0.6"',
            "no match on the other side",
        ),
        ('xmin = { periodic = "xmax", value = 1 }', "Remove 'value'"),
        ('xmin.periodic = "xmax"\nxmax.value = 1', "shares 2 facet(s) with boundary.xmin.periodic"),
        ('xmin.periodic = "xmax"', "nothing fixes 'u'"),
    ],
)
def test_bad_input_is_refused(stated, boundaries, message):
    with pytest.raises(InputError, match=re.escape(message)):
        stated(f"{POISSON}[boundary]\n{boundaries}")


def test_sides_that_are_meshed_differently_are_refused(stated):
    mesh = box([[0, 0], [1, 1]], 2)
    moved = mesh.points + np.outer((mesh.points == [1, 0.5]).all(axis=1), [0, 0.05])
    with pytest.raises(InputError, match="Periodic Curve"):
        stated(wave(2), mesh=replace(mesh, points=moved))
