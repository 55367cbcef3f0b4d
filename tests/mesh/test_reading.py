import subprocess
import sys

import numpy as np
import pytest

from femsets.errors import FemsetsWarning, InputError
from femsets.mesh import read_mesh
from femsets.mesh.building import build_mesh
from femsets.mesh.raw import Block, RawMesh

HEAD = '$MeshFormat\n{} 0 8\n$EndMeshFormat\n$PhysicalNames\n2\n1 1 "my part"\n2 1 "my part"\n$EndPhysicalNames\n'
# A 2 x 1 rectangle: one name in two dimensions, overlapping and unnamed groups, a clockwise cell, an unused node.
VERSION_2 = HEAD.format("2.2") + (
    "$Nodes\n5\n1 0 0 0\n2 2 0 0\n3 2 1 0\n7 0 1 0\n9 5 5 5\n$EndNodes\n"
    "$Elements\n5\n1 1 2 1 1 1 2\n2 1 2 4 1 1 2\n3 2 2 1 1 1 2 3\n4 2 2 6 1 1 2 3\n5 2 2 0 2 1 7 3\n$EndElements\n"
)
VERSION_4 = HEAD.format("4.1") + (
    "$Entities\n0 1 2 0\n1 0 0 0 2 0 0 2 1 -4 0\n1 0 0 0 2 1 0 2 1 6 0\n2 0 0 0 2 1 0 0 0\n$EndEntities\n"
    "$Nodes\n1 5 1 9\n2 1 0 5\n9\n1\n2\n3\n7\n5 5 5\n0 0 0\n2 0 0\n2 1 0\n0 1 0\n$EndNodes\n"
    "$Elements\n3 3 1 3\n1 1 1 1\n1 1 2\n2 1 2 1\n2 1 2 3\n2 2 2 1\n3 1 7 3\n$EndElements\n"
)
SQUARE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]], dtype=float)
HALVES = Block("triangle", np.array([[0, 1, 2], [0, 2, 3]]))


def read_text(tmp_path, text, name="part.msh", **options):
    (tmp_path / name).write_bytes(text.encode())
    return read_mesh(tmp_path / name, **options)


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("text", [VERSION_2, VERSION_4], ids=["2.2", "4.1"])
def test_every_group_is_kept(tmp_path, text, newline):
    mesh = read_text(tmp_path, text.replace("\n", newline), scale=2)
    assert len(mesh.points) == 4
    assert mesh.describe() == {
        "dim": 2,
        "cells": 2,
        "measure": 8,
        "boundaries": {"my part": 4, "4": 4},
        "regions": {"my part": 4, "6": 4},
    }


def test_versions_encodings_and_orders_agree(tmp_path):
    script = """
import gmsh
gmsh.initialize()
gmsh.model.occ.addSphere(0, 0, 0, 1)
gmsh.model.occ.synchronize()
gmsh.model.addPhysicalGroup(3, [1], name="ball")
gmsh.model.addPhysicalGroup(2, [1], 5)
gmsh.option.setNumber("Mesh.MeshSizeMin", 0.5)
gmsh.model.mesh.generate(3)
for order in 2, 3:
    gmsh.model.mesh.setOrder(order)
    for version in 2.2, 4.1:
        for binary in 0, 1:
            gmsh.option.setNumber("Mesh.MshFileVersion", version)
            gmsh.option.setNumber("Mesh.Binary", binary)
            gmsh.option.setNumber("Mesh.SaveParametric", version > 4)
            gmsh.write(f"{order}-{version}-{binary}.msh")
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, capture_output=True)
    found = [read_mesh(path).describe() for path in tmp_path.glob("*.msh")]
    assert [mesh["regions"]["ball"] for mesh in found] == pytest.approx([4 * np.pi / 3] * 8, rel=3e-3)
    assert [mesh["boundaries"]["5"] for mesh in found] == pytest.approx([4 * np.pi] * 8, rel=3e-3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "not a Gmsh mesh"),
        (VERSION_2[:-20], "cut short"),
        (VERSION_4.replace("4.1", "4"), "version 4 "),
        (VERSION_4.replace("3 3 1 3", "2 3 1 3"), "damaged"),
        (VERSION_4.replace("5 5 5", "5 five 5"), "damaged"),
        (VERSION_4.replace("3 1 7 3", "3 1 8 3"), "does not define"),
        (VERSION_2.replace("1 7 3", "1 8 3"), "does not define"),
        (VERSION_2.replace("2 2 0 0", "2 nan 0 0"), "NaN"),
        (VERSION_2.replace("7 0 1 0", "7 0 1 1"), "coordinate plane"),
        (VERSION_2.replace("7 0 1 0", "7 4 2 0"), "flat"),
        (VERSION_2.replace("7 0 1 0", "7 1 0.1 0"), "on top of another"),
    ],
    ids=range(11),
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"part.msh: .*{cause}"):
        read_text(tmp_path, text)


def test_bad_paths_and_options(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_mesh(tmp_path / "absent.msh")
    with pytest.raises(InputError, match="'.doc' is unknown"):
        read_text(tmp_path, "", "part.doc")
    with pytest.raises(InputError, match="Remove size"):
        read_text(tmp_path, VERSION_2, size=0.1)
    with pytest.raises(InputError, match="scale = -1"):
        read_text(tmp_path, VERSION_2, scale=-1)


def test_mirrored_curved_cells_keep_their_shape(round_meshes):
    for dim, mesh in round_meshes.items():
        middles = len(mesh.points) + np.arange(mesh.midpoints.size // dim).reshape(len(mesh.cells), -1)
        block = Block("triangle" if dim == 2 else "tetra", np.hstack([mesh.cells, middles]))
        points = np.concatenate([mesh.points, mesh.midpoints.reshape(-1, dim)]) * [-1, 1, 1][:dim]
        assert build_mesh(RawMesh(points, [block])).measures == pytest.approx(mesh.measures)


def test_a_cell_with_its_nodes_out_of_order_is_refused():
    points = np.array([[0, 0], [1, 0], [0, 1], [0.5, 0.5], [0, 0.5], [0.5, 0]])
    with pytest.raises(InputError, match="tangled"):
        build_mesh(RawMesh(points, [Block("triangle", np.arange(6)[None])]))


def test_changes_are_announced():
    assert "(x, z) are read as (x, y)" in build_mesh(RawMesh(SQUARE[:, [0, 2, 1]], [HALVES])).notes[0]
    lines = Block("line", np.array([[0, 2], [1, 3]]), {"inside": np.array([0]), "loose": np.array([1])})
    with pytest.warns(FemsetsWarning, match="'loose' touches no cell"):
        assert build_mesh(RawMesh(SQUARE, [HALVES, lines])).describe()["boundaries"] == {"inside": 2**0.5}
