"""Fixtures for the tests that use femsets from the outside."""

from types import SimpleNamespace

import pytest

import femsets
from femsets.cli import main

# The solution, u = x², is one that quadratic elements hold exactly. The sides ymin and ymax have zero flux.
PLATE = """
title = "Small plate"

[mesh]
box = [[0, 0], [2, 1]]
cells = [3, 2]

[physics]
kind = "poisson"
source = -2

[boundary.xmin]
value = 0

[boundary.xmax]
value = 4

[probe.middle]
at = [1, 0.5]
field = "u"
expected = 1

[exact]
u = "x^2"

[training]
steps = 2
"""

TRIANGLE = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
2
1 1 "slope"
2 2 "steel"
$EndPhysicalNames
$Nodes
3
1 0 0 0
2 4 0 0
3 0 3 0
$EndNodes
$Elements
2
1 1 2 1 1 2 3
2 2 2 2 1 1 2 3
$EndElements
"""


@pytest.fixture
def triangle_file(tmp_path):
    path = tmp_path / "triangle.msh"
    path.write_text(TRIANGLE, encoding="utf-8")
    return path


@pytest.fixture(scope="session")
def plate_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("case") / "plate.toml"
    path.write_text(PLATE, encoding="utf-8")
    return path


@pytest.fixture(scope="session")
def fem_result(plate_file):
    return femsets.solve(plate_file, only="fem", progress=False)


@pytest.fixture(scope="session")
def both_result(plate_file):
    return femsets.solve(plate_file, progress=False)


@pytest.fixture
def no_picture(monkeypatch):
    """Saves runs without their picture, which takes seconds to draw."""
    monkeypatch.setattr("femsets.run.result.draw", lambda *_: True)


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs `femsets ARGUMENTS` in an empty folder, and gives its status and both streams."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run
