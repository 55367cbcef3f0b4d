"""The commands that take a mesh file: init, mesh, and what solve says about the file's own cells."""

import json
from dataclasses import replace
from pathlib import Path

import meshio
import numpy as np
import pytest
from matplotlib.image import imread

import femsets
from femsets.case import starter_case
from femsets.mesh import Mesh, box
from femsets.report.groups import draw_groups

QUADS = """*NODE
1, 0, 0
2, 1, 0
3, 3, 0
4, 0, 1
5, 1, 1
6, 3, 2
*ELEMENT, TYPE=CPS4
1, 1, 2, 5, 4
2, 2, 3, 6, 5
"""


@pytest.fixture
def quads(command):
    Path("two quads.inp").write_text(QUADS)
    return "two quads.inp"


@pytest.mark.parametrize("kind", ["poisson", "heat", "elasticity", "flow", "custom"])
def test_a_starter_case_passes_check_with_or_without_groups(command, triangle_file, quads, kind):
    Path("cases").mkdir()
    assert command("init", quads, "--physics", kind, "--out", "cases/a.toml").err == ""
    Path("b.toml").write_text(text := command("init", triangle_file, "--physics", kind).out)
    assert "[boundary.slope]  # number 1" in text
    assert [command("check", name).status for name in ("cases/a.toml", "b.toml")] == [0, 0]


def test_init_keeps_an_existing_file(command, quads):
    assert command("init", quads, "--physics", "heat", "--out", quads).status == 2
    assert Path(quads).read_text() == QUADS


def test_a_starter_case_says_what_it_lacks_and_keeps_names_as_text():
    mesh = Mesh(np.arange(4.0)[:, None], np.array([[0, 1], [2, 3]]), boundaries={'a"]\nb = 1': np.array([0])})
    with pytest.warns(femsets.FemsetsWarning, match="separate piece"):
        assert starter_case(mesh, "a.msh", "heat").startswith("# To fill in: boundary: nothing fixes 'temperature'")


def test_notes_are_printed_and_stay_out_of_json(command, quads):
    Path("a.toml").write_text(command("init", quads, "--physics", "heat").out)
    done = command("mesh", quads, "--json")
    assert json.loads(done.out)["cells"] == 4
    assert done.err.startswith("note: ")
    assert done.err in command("mesh", quads).out
    assert done.err in command("check", "a.toml").out


def test_out_writes_the_mesh_but_never_over_its_source(command, triangle_file):
    first = command("mesh", triangle_file, "--json", "--out", "copy.msh", "--plot", "groups.png")
    assert command("mesh", "copy.msh", "--json").out == first.out
    assert Path("groups.png").exists()
    for flags in ("--out", "triangle.msh"), ("--plot", "a.msh"), ("--plot", "absent/a.png"):
        assert command("mesh", triangle_file, *flags).status == 2


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_plot_colours_a_group_on_the_far_side(tmp_path, dim):
    mesh = box([[0] * dim, [1] * dim], 2)
    draw_groups(replace(mesh, boundaries={r"$\far$": mesh.boundaries["xmin"]}), "box", tmp_path / "a.png")
    coloured = np.ptp(imread(tmp_path / "a.png")[..., :3], axis=2) > 0.25
    assert coloured.sum() > 50


def test_errors_are_given_on_the_files_own_cells(command, quads, no_picture):
    Path("a.toml").write_text(command("init", quads, "--physics", "poisson").out)
    result = femsets.solve("a.toml", only="fem", progress=False)
    mesh = result.case.mesh
    replace(result, cell_errors={"u": np.where(mesh.centroids[:, 0] < 1, 5.0, mesh.measures**-0.5)}).save("run")
    expected = [5, (2 / 3) ** 0.5]
    assert femsets.load_result("run").original_cell_errors["u"] == pytest.approx(expected)
    written = meshio.read("run/original-cells.vtu")
    assert (written.cells[0].type, written.cell_data["error_u"][0]) == ("quad", pytest.approx(expected))
