"""The page for picking groups, as headless Chromium shows it."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest

from femsets.mesh import box, read_mesh
from femsets.report.picker import write_picker
from femsets.report.picker.kinds import kind_of

from .pages import HOSTILE, opened


def click(page, point, **options):
    """Clicks where a point of the mesh is drawn. Returns the facts shown, and the snippet as TOML."""
    page.wait_for_selector("body[aria-busy=false]")
    x, y, _ = page.evaluate(
        "p => state.raster.project(...p.map((x, k) => (x - scene.centre[k]) / scene.extent))", point
    )
    page.click("canvas", position={"x": x, "y": y}, **options)
    facts = dict(zip(*(page.locator(tag).all_text_contents() for tag in ("dt", "dd")), strict=True))
    return facts, tomllib.loads(page.input_value("#snippet"))


def test_faces_are_picked_collected_turned_to_and_cut_open(browser, path):
    mesh = box([[0, 0, 0], [2, 1, 1]], [2, 2, 2])
    sides = {HOSTILE: mesh.boundaries["zmax"], "7": mesh.boundaries["ymin"], "back": mesh.boundaries["ymax"]}
    write_picker(replace(mesh, boundaries=sides, regions={"steel": np.arange(len(mesh.cells))}), HOSTILE, path)
    with opened(browser, path) as page:
        facts, case = click(page, [1, 0.5, 1])
        assert case == {"boundary": {HOSTILE: {}}} and page.text_content("h1") == facts["Name"] == HOSTILE
        assert (facts["Area"], facts["Kind"], facts["Outward normal"]) == ("2", "plane", "(0, 0, 1)")
        assert click(page, [1, 0, 0.5], modifiers=["Shift"])[1] == {"boundary": {"picked": {"where": [HOSTILE, 7]}}}
        assert click(page, [2, 0.5, 0.5])[0]["Name"] == "none"
        page.select_option("#axis", "1")
        page.check("#hollow")
        assert click(page, [1, 1, 0.4])[0]["Name"] == "back"
        page.uncheck("#hollow")
        page.select_option("#kind", "region")
        facts, case = click(page, [1, 0.5, 0.4])
        assert (facts["Volume"], case) == ("2", {"region": {"steel": {}}})
        page.select_option("#axis", "")
        page.select_option("#kind", "boundary")
        page.drag_and_drop("canvas", "canvas", source_position={"x": 100, "y": 99}, target_position={"x": 477, "y": 99})
        assert click(page, [1, 1, 0.5])[0]["Name"] == "back"


def test_the_edges_of_a_flat_mesh_are_picked_after_zooming(browser, path):
    write_picker(box([[0, 0], [2, 1]], [4, 2]), "plate", path)
    with opened(browser, path) as page:
        before = click(page, [2, 0.5])[0], page.evaluate("state.raster.project.scale")
        page.mouse.wheel(0, -100)
        page.wait_for_function(f"() => state.raster?.project.scale > {1.1 * before[1]}")
        assert click(page, [2, 0.4])[0] == before[0]
        assert [before[0][key] for key in ("Name", "Length", "Outward normal")] == ["xmax", "1", "(1, 0)"]


def test_round_faces_have_their_radius_and_axis(tmp_path):
    (tmp_path / "tube.geo").write_text(
        'SetFactory("OpenCASCADE"); Cylinder(1) = {0, 0, 5, 0, 2, 0, 2}; Cylinder(2) = {0, 0, 5, 0, 2, 0, 1};\n'
        "BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};\n"
        "For k In {0:3}\nfaces() = Surface{:}; Physical Surface(k + 1) = {faces(k)};\nEndFor\nPhysical Volume(1) = {3};"
    )
    mesh = read_mesh(tmp_path / "tube.geo", size=1)
    found = {words.pop("Kind"): words for words in (kind_of(mesh, facets) for facets in mesh.boundaries.values())}
    assert set(found) == {"plane", "bore", "shaft"}
    assert found["bore"] == {"Radius": "1", "Axis": "(0, 1, 0)", "Centre": "(0, 1, 5)"}
    assert float(found["shaft"]["Radius"]) == pytest.approx(2)
    assert kind_of(mesh, mesh.exterior)["Kind"].startswith("no single")


def test_the_command_writes_the_page(command, tmp_path):
    (tmp_path / "a.geo").write_text('SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 1}; Physical Curve("rim") = {1};')
    assert command("mesh", "a.geo", "--plot", "faces.html").status == 0
    assert "round edge" in (tmp_path / "faces.html").read_text(encoding="utf-8")
