"""The sliders of a ranged run, in headless Chromium. Where a formula stands in for the network, values are known."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest

import femsets
from femsets.case import build_case
from femsets.mesh import box
from femsets.report.page import write_page
from femsets.report.page.sketch import sketch

from .pages import HOSTILE, changed, heat_case, hovered, opened, pictures, write


@dataclass
class Formula:
    """A ranged Field whose `unknowns(points, t, **parameters)` are a formula, differentiated by a complex step."""

    unknowns: object
    values: dict

    def at(self, values):
        return Formula(self.unknowns, dict(values))

    def __call__(self, sites, time=None):
        steps = 1e-20j * np.eye(sites.points.shape[1])
        found = np.array([self.unknowns((sites.points + step).T, time, **self.values) for step in steps])
        return found[0].real.T, 1e20 * found.imag.T


def ranges(**ends):
    return {name: {"range": list(pair)} for name, pair in ends.items()}


def written(path, case, unknowns, **extra):
    field = Formula(unknowns, case.problem.parameters)
    return write(path, case, field, field, **extra)


def move(page, *places):
    for number, place in enumerate(places):
        page.fill(f"#parameter-{number}", str(place))
    pictures(page)


def shown(page, field):
    page.select_option("#field", label=field)
    pictures(page)
    return np.array(page.evaluate("Array.from(state.values.network)"))


def number(text):
    return float(text.replace("−", "-").split()[0])


def fin(x, _, k, h):
    """A fin of unit length, with 100 flowing into its root and its surroundings at 300."""
    m = np.sqrt(h / k)
    return [300 + 100 * np.cosh(m * (1 - x[0])) / (k * m * np.sinh(m))]


def fin_case(dim, **tables):
    return heat_case(
        dim,
        parameters=ranges(k=(1, 1000), h=(1, 100)),
        physics={"kind": "heat", "conductivity": "k"},
        boundary={"xmin": {"heat_flux": 100}, "xmax": {"convection": {"coefficient": "h", "ambient": 300}}},
        **tables,
    )


@pytest.mark.parametrize("dim", [1, 2])
def test_sliders_over_decades_give_that_design_and_hide_what_is_the_middles(browser, path, dim):
    case = fin_case(dim, probe={HOSTILE: {"at": [0] * dim}})
    with opened(browser, written(path, case, fin), width=360 * dim) as page:
        middle, x = pictures(page), sketch(case.problem).points.T
        assert page.locator(".design output").all_text_contents() == ["31.62", "10"]
        for places, k, h in (((-1, 1), 1, 100), ((1, -1), 1000, 1), ((0.5, -0.5), 10**2.25, 10**0.5)):
            move(page, *places)
            exact = fin(x, None, k, h)[0]
            assert shown(page, "temperature") == pytest.approx(exact, abs=2e-3 * (exact.max() - 300))
            assert number(page.text_content("[data-probe]")) == pytest.approx(exact.max(), abs=0.02)
            ends = re.search(r"run from (\S+) to (\S+)\.", page.text_content("#scale-note")).groups()
            assert list(map(number, ends)) == pytest.approx([exact.min(), exact.max()], abs=0.02)
            assert page.evaluate("state.field.high") == pytest.approx(exact.max(), abs=0.02)
            flux = 100 * np.sinh((h / k) ** 0.5 * (1 - x[0])) / np.sinh((h / k) ** 0.5)
            assert shown(page, "heat_flux (magnitude)" if dim == 2 else "heat_flux_x") == pytest.approx(flux, abs=0.2)
        shown(page, "temperature")
        assert changed(middle, pictures(page)) == {"network", "fem", "error"}
        assert not {"FEM", "error"} & set(hovered(page, "network"))
        assert page.text_content("#fem-shows") == page.text_content("#error-shows") == "not known for this design"
        assert HOSTILE in page.text_content(".readings") and not page.locator("img").count()
        assert page.evaluate("document.documentElement.scrollWidth") <= 360 * dim
        page.check("#hold")
        pictures(page)
        assert page.evaluate("state.field.high") == pytest.approx(fin([0], None, 1000**0.5, 10)[0])
        page.click("#middle")
        assert pictures(page) == middle
        page.get_by_label("k", exact=True).press("End")
        pictures(page)
        assert page.get_attribute("#parameter-0", "aria-valuetext") == "1000"


def test_six_parameters_of_a_solid_with_a_load_that_turns(browser, path):
    def bent(x, _, E, nu, F, G, a, b):
        stretch = F * x[0] ** 2 + a * x[1] * x[2]
        return [stretch / E, -nu * F * x[0] * x[1] / E, (G * x[0] ** 3 + np.sin(b * x[1])) / E]

    document = {
        "parameters": ranges(E=(1e3, 1e6), nu=(0.1, 0.4), F=(-10, 20), G=(0, 5), a=(1, 4), b=(1, 2)),
        "physics": {"kind": "elasticity", "young": "E", "poisson_ratio": "nu"},
        "boundary": {"xmin": {"displacement": [0, 0, 0]}, "xmax": {"traction": ["F", "G", "a * b"]}},
    }
    case = build_case(document, box([[0] * 3, [1] * 3], [1] * 3))
    values = {"E": 10**5.25, "nu": 0.1, "F": -4, "G": 5, "a": 2, "b": 2**0.25}
    sites = sketch(case.problem).sites
    exact = case.problem.at(values).fields(sites, *Formula(bent, values)(sites))
    with opened(browser, written(path, case, bent)) as page:
        move(page, 0.5, -1, -0.6, 1, 0, -0.5)
        for name in ("displacement_x", "stress_xz", "von_mises"):
            assert shown(page, name) == pytest.approx(exact[name], abs=5e-3 * np.abs(exact[name]).max())


def test_ranges_and_time_together_in_the_users_units(browser, path):
    def cooling(x, t, k, hot):
        return [280 + (hot - 280) * np.exp(-k * t / 8) * np.sin(2 * x[0]) + t * x[0] ** 2]

    case = heat_case(
        1,
        mesh={"unit": "m"},
        output={"units": ["degC"]},
        parameters=ranges(k=(1, 4), hot=(323.15, 423.15)),
        physics={"kind": "heat", "conductivity": "k", "density": 1, "specific_heat": 1},
        time={"end": 8},
        initial={"temperature": "hot"},
        probe={"early": {"at": [0.5], "time": 1.1}},
    )
    as_written = ranges(k=("0.001 kW/(m K)", "0.004 kW/(m K)"), hot=("50 degC", "150 degC"))
    case = replace(case, document={**case.document, "parameters": as_written})
    with opened(browser, written(path, case, cooling)) as page:
        move(page, 1, -1)
        assert page.locator(".design output").all_text_contents() == ["0.004 kW/(m K)", "50 °C"]
        early = cooling([0.5], 1.1, 4, 323.15)[0] - 273.15
        assert number(page.text_content("[data-probe]")) == pytest.approx(early, abs=0.01)
        page.fill("#time", "5")
        exact = cooling(sketch(case.problem).points.T, 2, 4, 323.15)[0] - 273.15
        assert shown(page, "temperature") == pytest.approx(exact, abs=0.01)


def test_a_fit_that_cannot_follow_says_so(browser, path):
    with opened(browser, written(path, fin_case(1), lambda x, _, k, h: [np.sin(k * h * x[0])])) as page:
        move(page, 0.5)
        assert "more than the tolerance" in page.text_content("#design-note.rough")


def test_a_network_that_is_not_finite_somewhere_has_no_sliders(path):
    text = written(path, fin_case(1), lambda x, _, k, h: [x[0] * (np.nan if k > 500 else 1)]).read_text("utf-8")
    assert "There are no sliders" in text and '<input id="parameter' not in text


def test_a_saved_network_is_followed_as_closely_as_the_page_says(browser, path):
    result = femsets.load_result(Path(__file__).parents[1] / "run/saved/format-1/ranged")
    problem = result.case.problem
    write_page(path, result.case, result.summary, result._solutions, result.cell_errors, {}, [])
    values = {
        name: low**0.2 * high**0.8 if low > 0 else 0.2 * low + 0.8 * high
        for name, (low, high) in problem.ranges.items()
    }
    name = problem.unknowns[0]
    exact = result.network(sketch(problem).points, values)[name]
    with opened(browser, path) as page:
        move(page, *[0.6] * len(values))
        assert np.sqrt(np.mean((shown(page, name) - exact) ** 2)) < 1e-3 * exact.std()
        assert number(re.search(r"([\d.]+)% of its spread", page.text_content("#design-note"))[1]) < 0.1
