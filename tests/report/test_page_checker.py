"""What a checker reads first, the deformed shape, and the page in print."""

import re
from dataclasses import replace

import numpy as np
import pytest

from femsets.case import build_case, output_units
from femsets.mesh import box
from femsets.report.page.checking import balance, criteria, peaks
from femsets.report.page.legend import material_table
from femsets.report.page.loads import supports_and_loads

from .pages import HOSTILE, changed, heat_case, opened, pictures, write


def block(dim=3):
    """A block with a side of 1 m, whose cells are labelled from 501 and whose nodes from 9001."""
    mesh = box([[0] * dim, [1] * dim], [2] * dim)
    labels = {"cell_labels": 501 + np.arange(len(mesh.cells)), "node_labels": 9001 + np.arange(len(mesh.points))}
    document = {
        "mesh": {"unit": "m"},
        "output": {"units": ["mm", "MPa", "kN"]},
        "physics": {"kind": "elasticity", "young": "210 GPa", "poisson_ratio": 0.3},
        "region": {"soft": {"where": "x > 0.5", "young": "70 GPa"}},
        "boundary": {"xmin": {"displacement": [0] * dim}, "xmax": {"pressure": "2 MPa"}, "ymin": {"displacement_y": 0}},
        "point": {HOSTILE: {"at": [1] * dim, "force": [0, 3000, 0][:dim]}},
    }
    document["physics"] |= {"plane": "stress"} if dim == 2 else {}
    return build_case(document, replace(mesh, **labels))


def stretch(sites, time=None):
    """The displacement (x / 1000, 0, 0)."""
    count, dim = sites.points.shape
    return sites.points * np.eye(dim)[0] / 1000, np.zeros((count, dim, dim)) + np.diag(np.eye(dim)[0]) / 1000


def extreme(value, at, singular=False):
    return {"value": value, "at": at, "singular": singular}


def test_each_support_and_load_has_its_marks_and_its_total():
    case = block()
    fixed, pressed, held, point = supports_and_loads(case, output_units(case))
    assert [each.kind for each in (fixed, pressed, held, point)] == ["fixed", "load", "held in y", "point force"]
    assert (fixed.totals, pressed.totals, point.totals) == ([], ["force (-2000, 0, 0) kN"], ["force (0, 3, 0) kN"])
    for load, along in (fixed, [-1, 0, 0]), (pressed, [-1, 0, 0]), (held, [0, -1, 0]), (point, [0, 1, 0]):
        assert np.abs(load.marks[0].along - along).max() < 1e-9
    assert pressed.marks[0].points[:, 0] == pytest.approx(1) and np.ptp(pressed.marks[0].points[:, 1]) > 0.7


def test_films_contacts_and_a_flux_that_starts_late_are_told_apart():
    boundary = {
        "xmin": {"heat_flux": "5 * t"},
        "xmax": {"convection": {"coefficient": 3, "ambient": 20}},
        "ymin": {"temperature": 0},
        "joint": {"contact_resistance": 0.1},
    }
    mesh = box([[0, 0], [1, 1]], [2, 2])
    inner = np.flatnonzero((mesh.points[mesh.facets, 0] == 0.5).all(axis=1))
    physics = {"kind": "heat", "conductivity": 1, "density": 1, "specific_heat": 1, "source": -4}
    document = {"physics": physics, "boundary": boundary, "time": {"end": 2}, "initial": {"temperature": 0}}
    case = build_case(document, replace(mesh, boundaries={**mesh.boundaries, "joint": inner}))
    found = {each.kind: each for each in supports_and_loads(case, output_units(case))}
    assert set(found) == {"heat flux", "film", "given temperature", "contact", "source"}
    assert found["heat flux"].totals == ["heat in 10; at its peak, t = 2"]
    assert np.abs(found["heat flux"].marks[0].along - [1, 0]).max() < 1e-9
    assert found["source"].marks[0].shape == "sink"


def test_materials_are_as_they_were_written():
    assert material_table(block())[1] == [
        ("region", "young", "poisson_ratio"),
        ("soft", "70 GPa", "0.3"),
        ("other cells", "210 GPa", "0.3"),
    ]


def test_peaks_have_both_values_the_files_label_and_a_word_where_singular():
    case, low = block(), extreme(0.0, [0, 0, 0])
    corner, inside = [1.0, 1.0, 1.0], case.mesh.centroids[7].tolist()
    extremes = {
        "von_mises": {
            solver: {"min": low, "max": extreme(value, corner, singular=True)}
            for solver, value in (("network", 110e6), ("fem", 100e6))
        },
        "displacement_x": {solver: {"min": extreme(-0.002, inside), "max": low} for solver in ("network", "fem")},
    }
    summary = {"extremes": extremes, "fem": {"estimated_errors": {"von_mises": 0.02, "displacement": 0.001}}}
    _, stress, moved = peaks(case.problem, summary, output_units(case))
    node = 9001 + np.flatnonzero((case.mesh.points == 1).all(axis=1))[0]
    assert stress[:5] == ("greatest von_mises [MPa]", "100", "110", "+10 (10%)", "unbounded")
    assert stress[5:] == ("(1000, 1000, 1000)", f"node {node}", "Singular: not a real value.")
    assert (*moved[:2], moved[4], moved[6]) == ("least displacement_x [mm]", "-2", "0.1%", "cell 508")


def test_the_balance_is_in_the_users_units_without_its_rounding():
    case = block()
    by_name = {
        "force_x": {"load": 2000.0, "reaction": 1990.0, "stored": 0.0, "imbalance": 0.005},
        "force_y": {"load": 1e-15, "reaction": -3e-10, "stored": 0.0, "imbalance": 1e-13},
    }
    assert balance(case.problem, {"balance": {"fem": by_name}}, output_units(case))[1:] == [
        ("force_x [kN]", "FEM", "2", "1.99", "0.5%"),
        ("force_y [kN]", "FEM", "0", "0", "<0.001%"),
    ]


def test_a_run_that_lists_no_criteria_is_judged_by_its_unknowns():
    errors, fem = {"temperature": {"relative_to_spread": 0.03}}, {"estimated_error": 1e-3}
    summary = {"verdict": "fail", "tolerance": 0.01, "network": {}, "fem": fem, "errors": errors}
    assert criteria(heat_case(1).problem, summary)[1][1:] == ("3%", "0.1%", "1%", "not met")


def test_a_solid_is_drawn_with_its_loads_is_deformed_and_prints(browser, path):
    case = block(2)
    with opened(browser, write(path, case, stretch, stretch)) as page:
        headings = page.locator("h2").all_text_contents()
        assert headings[:4] == ["Supports and loads", "Materials", "Balance", "Peaks"]
        assert f"point {HOSTILE}" in page.locator(".loads th").all_text_contents() and not page.locator("img").count()
        first, canvas = pictures(page), page.locator("canvas[data-kind=fem]")

        def pointed():
            size = canvas.bounding_box()
            canvas.hover(position={"x": 0.7 * size["width"], "y": 0.45 * size["height"]})
            tip = dict(zip(*(page.locator(f"#tip {tag}").all_text_contents() for tag in ("dt", "dd")), strict=True))
            return tip, np.array(re.findall(r"[\d.]+", tip["at"]), dtype=float) / 1000

        tip, at = pointed()
        assert int(tip["cell"]) == 501 + case.mesh.locate(at[None]).cells[0]
        assert int(tip["nearest node"]) == 9001 + np.linalg.norm(case.mesh.points - at, axis=1).argmin()

        places = []
        for factor in 1, 250:
            page.fill("#magnification", str(factor))
            assert changed(first, pictures(page)) >= {"network", "fem"}
            places.append(pointed()[1][0] * (1 + factor / 1000))
        assert places[0] == pytest.approx(places[1], abs=0.005)
        assert "deformed ×250" in page.text_content("#fem-shows")

        assert not page.locator(".signature").is_visible()
        page.set_viewport_size({"width": 688, "height": 900})  # A4, less the margins
        page.emulate_media(media="print")
        assert page.locator(".signature span:visible").all_text_contents() == ["Name", "Date", "Signature"]
        assert not page.locator("button:visible, input:visible, select:visible").count()
        assert page.evaluate("document.documentElement.scrollWidth") <= 688
