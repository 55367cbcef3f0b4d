"""The page as text, and as headless Chromium shows it. Formulas stand in for the solvers, so values are known."""

import re

import meshio
import numpy as np
import pytest

import femsets
from femsets.case import build_case
from femsets.report.page import sketch
from femsets.report.page.legend import region_legend
from femsets.report.page.scene import _scale
from femsets.report.page.worst import worst_cells

from .pages import HOSTILE, changed, heat_case, hovered, opened, pictures, ramp, write


def test_a_saved_run_has_a_small_page_with_no_path_and_no_address(both_result, plate_file, tmp_path, no_picture):
    both_result.save(tmp_path / "run")
    text = (tmp_path / "run/report.html").read_text(encoding="utf-8")
    assert "<h1>Small plate</h1>" in text and len(text) < 500_000
    assert f"femsets {femsets.__version__}, with Python" in text
    assert not re.search(r"https?:|url\(|@import", text) and "default-src &#39;none&#39;" in text
    assert not any(str(place) in text for place in (tmp_path, plate_file.parent, femsets.__path__[0]))


@pytest.mark.parametrize("file", ["/home/someone/part.msh", r"C:\Users\someone\part.msh"])
def test_only_the_name_of_the_mesh_file_is_given(path, file):
    text = write(path, heat_case(1, mesh={"file": file}), None, ramp()).read_text(encoding="utf-8")
    assert "file = part.msh" in text and "someone" not in text


def test_regions_show_their_own_coefficients_over_the_common_ones():
    legend = region_legend(heat_case(1, 4, region={"left": {"where": "x < 0.25", "Conductivity": 7}}))
    assert [(group.name, group.count, group.given.split(",")[0]) for group in legend.groups] == [
        ("left", 1, "conductivity = 7"),
        ("(in no group)", 3, "conductivity = 1"),
    ]
    assert legend.drawn_as.tolist() == [0, 1, 1, 1]


def test_worst_cells_are_those_of_the_users_file(tmp_path):
    points = [[x, y, 0.0] for x in range(3) for y in range(2)]
    meshio.Mesh(points, [("quad", [[0, 2, 3, 1], [2, 4, 5, 3]])]).write(tmp_path / "quads.vtu")
    document = {"physics": {"kind": "poisson"}, "boundary": {"left": {"where": "x == 0", "value": 0}}}
    case = build_case(document, femsets.read_mesh(tmp_path / "quads.vtu"))
    first, second = worst_cells(case.mesh, region_legend(case), np.where(case.mesh.centroids[:, 0] > 1, 0.3, 0.1))
    assert (first.number, second.number, first.centre.tolist()) == (2, 1, [1.5, 0.5])
    assert (first.error, first.share) == pytest.approx((0.3, 0.9))


def test_only_a_narrow_peak_of_a_derived_field_is_left_off_the_scale():
    smooth = np.linspace(0, 1, 1000)
    assert _scale(smooth, robust=True) == {"low": 0, "high": 1, "least": 0, "most": 1}
    assert _scale(np.r_[smooth, 50], robust=True) == {"low": 0, "high": pytest.approx(1, 0.03), "least": 0, "most": 50}
    assert _scale(np.r_[smooth, 50], robust=False)["high"] == 50


@pytest.mark.parametrize("dim", [1, 2])
def test_a_transient_shows_the_right_values_at_the_chosen_time(browser, path, dim):
    case = heat_case(dim, time={"end": 8}, initial={"temperature": 0})
    with opened(browser, write(path, case, ramp(2), ramp())) as page:
        last, tip = pictures(page), hovered(page)
        assert set(last) == {"loads", "network", "fem", "error", "mesh"}
        assert all(count > 10 for count, _ in last.values())
        assert float(tip["FEM"]) == pytest.approx(100 * tip["at"][0] + 8, abs=0.1)
        assert float(tip["network"]) == pytest.approx(float(tip["FEM"]) + 2, abs=0.02)
        assert float(tip["error"].strip("%")) == pytest.approx(200 / np.hypot(100, 8) * 12**0.5, rel=0.01)
        page.fill("#time", "0")
        assert changed(last, pictures(page)) == {"network", "fem"}
        assert float(hovered(page)["FEM"]) == pytest.approx(100 * tip["at"][0], abs=0.1)
        page.select_option("#field", label="heat_flux (magnitude)" if dim == 2 else "heat_flux_x")
        assert hovered(page)["FEM"] == ("100" if dim == 2 else "−100")


def test_a_solid_turns_zooms_and_is_cut_in_every_panel(browser, path):
    case = heat_case(3)
    with opened(browser, write(path, case, ramp(2), ramp())) as page:
        first = pictures(page)
        assert hovered(page)["boundary"]
        page.mouse.down()
        page.mouse.move(*(page.locator("canvas[data-kind=fem]").bounding_box()[axis] + 90 for axis in "xy"))
        page.mouse.up()
        assert changed(first, turned := pictures(page)) == set(first)
        page.mouse.wheel(0, -100)
        page.wait_for_function("() => state.camera.zoom > 1")
        assert changed(turned, pictures(page)) == set(first)
        page.click("#home")
        assert pictures(page) == first
        page.select_option("#axis", "x")
        page.fill("#position", "0.2")
        assert changed(first, pictures(page)) == set(first)
        inside = hovered(page)
        assert "boundary" not in inside and inside["at"][0] == pytest.approx(0.6, abs=1e-3)
        assert float(inside["FEM"]) == pytest.approx(60, abs=0.1)
        assert int(inside["cell"]) == case.mesh.locate(np.array([inside["at"]])).cells[0] + 1


def test_names_stay_text_and_fit_a_narrow_screen(browser, path):
    case = heat_case(
        2,
        title=HOSTILE,
        region={HOSTILE: {"where": "x < 2"}},
        boundary={HOSTILE: {"where": "x == 0", "temperature": 0}},
        probe={HOSTILE: {"at": [0.5, 0.5], "expected": 50}},
    )
    inferred = {HOSTILE: {"value": 1.0, "standard_error": None}}
    with opened(browser, write(path, case, ramp(2), ramp(), advice=[HOSTILE], inferred=inferred), width=360) as page:
        assert page.title() == page.text_content("h1") == page.text_content(".verdict li") == HOSTILE
        assert page.locator("tbody th").all_text_contents().count(HOSTILE) == 5
        assert hovered(page)["region"] == HOSTILE
        assert (page.locator("img").count(), page.locator("script").count()) == (0, 2)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_the_text_and_tables_need_no_script(browser, path):
    case = heat_case(2, probe={"middle": {"at": [0.5, 0.5], "expected": 50}})
    with opened(browser, write(path, case, ramp(2), ramp()), java_script_enabled=False) as page:
        text = " ".join(page.inner_text("body").split())
        assert not page.locator("canvas").first.is_visible() and page.locator("polyline").is_visible()
    for part in (
        "Fail. The error in temperature is 6.93%",
        "interrupted",
        "xmin 3 temperature = 0",
        "50 50 52 +0% +4%",
    ):
        assert part in text


def test_one_solver_alone_shows_what_there_is(browser, path):
    case = heat_case(2)
    with opened(browser, write(path, case, None, ramp())) as page:
        assert set(pictures(page)) == {"loads", "fem", "mesh"} and "Worst cells" not in page.inner_text("main")
    with opened(browser, write(path, case, ramp(), None, {"temperature": np.full(18, 0.05)})) as page:
        assert set(pictures(page)) == {"loads", "network", "error", "mesh"}
        assert page.text_content("#error-name") == "Estimated error"
        assert hovered(page, "error")["estimated error"] == "5%"
        page.select_option("#field", label="heat_flux_x")
        assert "estimated error" not in hovered(page, "error")
        assert page.text_content("#error-shows") == "none for heat_flux"


def test_the_estimate_can_be_chosen_beside_fem_on_a_thinned_mesh(browser, path, monkeypatch):
    monkeypatch.setitem(sketch._MOST, 2, 200)
    with opened(browser, write(path, heat_case(2, 20), ramp(2), ramp(), {"temperature": np.full(800, 1e-3)})) as page:
        measured = pictures(page)
        page.select_option("#kind", "estimated")
        assert changed(measured, pictures(page)) == {"error"}
        assert "The pictures are simplified" in page.inner_text("main") and "cell" not in hovered(page)


@pytest.mark.parametrize(("dim", "offset"), [(1, np.nan), (2, np.inf)])
def test_a_network_that_is_not_finite_is_shown_as_such(browser, path, dim, offset):
    with opened(browser, write(path, heat_case(dim), ramp(offset), ramp())) as page:
        tip = hovered(page)
        assert tip["network"] == tip["error"] == "not a number"
        assert float(tip["FEM"]) == pytest.approx(100 * tip["at"][0], abs=0.1)
        assert "not a number" in page.text_content("#network-shows")
