"""The reference alone, refined once, against the published values and exact solutions of the bundled cases."""

from pathlib import Path

import pytest

from femsets.case import load_case

CASES = Path(__file__).parents[2] / "cases"


@pytest.mark.parametrize("name", ["nafems-le1", "kirsch", "cook-membrane", "cantilever", "cylinder-channel"])
def test_published_values(solved, name):
    case = load_case(CASES / f"{name}.toml")
    values = solved(case).values
    published = {key: entry.expected for key, entry in {**case.probes, **case.integrals}.items() if entry.expected}
    if name == "cylinder-channel":
        values["drop"], published["drop"] = values["front"] - values["back"], 0.117520
    assert published
    for key, expected in published.items():
        assert values[key] == pytest.approx(expected, rel=0.03 if key == "lift" else 0.003), key


@pytest.mark.parametrize(
    ("name", "limits"),
    [("kovasznay", {"velocity": 2e-4, "pressure": 5e-4}), ("reaction-diffusion", {"u": 1e-4, "v": 1e-4})],
)
def test_exact_solutions(solved, name, limits):
    errors = solved(load_case(CASES / f"{name}.toml")).errors
    assert all(errors[group] < limit for group, limit in limits.items()), errors


def test_all_the_heat_of_the_die_leaves_the_package(solved):
    case = load_case(CASES / "chip-package.toml", {"integral.into_air": {"boundary": "air", "of": "heat_flow"}})
    values = solved(case).values
    assert values["into_board"] + values["into_air"] == pytest.approx(200, rel=1e-6)
