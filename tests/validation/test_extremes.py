"""Peaks and their places, against closed forms."""

import numpy as np
import pytest

import femsets
from femsets.validation import SingularPlaces, extremes

SQUARE = "mesh = { box = [[0, 0], [1, 1]], cells = [4, 4] }\n"
HEAT = SQUARE + 'physics = { kind = "heat", conductivity = 1, density = 1, specific_heat = 1 }\n'
SOLID = SQUARE + 'physics = { kind = "elasticity", young = 1, poisson_ratio = 0.3, plane = "stress" }\n'


@pytest.fixture
def problem(tmp_path):
    def problem(text):
        (tmp_path / "case.toml").write_text(text)
        return femsets.load_case(tmp_path / "case.toml").problem

    return problem


def test_a_peak_between_nodes_and_instants_is_found(problem):
    def hill(sites, time):
        offsets = sites.points - (0.31, 0.57)
        height = np.exp(-(((time - 0.7) / 0.05) ** 2))
        return (height * (1 - (offsets**2).sum(axis=1)))[:, None], (-2 * offsets * height[:, None])[:, None]

    heated = problem(HEAT + "boundary.xmin.temperature = 0\ntime.end = 3\ninitial.temperature = 0")
    peak = extremes(heated, hill, SingularPlaces(heated))["temperature"]["max"]
    assert peak["value"] == pytest.approx(1, abs=5e-3)
    assert peak["at"] == pytest.approx([0.31, 0.57], abs=0.02)
    assert (peak["time"], peak["singular"]) == (pytest.approx(0.7, abs=5e-3), False)


CRACK = 'boundary = { xmin.displacement_x = 0, ligament = { where = "y < 1e-9 and x < 0.501", displacement_y = 0 } }'


@pytest.mark.parametrize(
    ("text", "point", "singular"),
    [
        (HEAT + "boundary.xmin.temperature = 0", (0, 0), False),
        (HEAT + "boundary = { xmin.temperature = 0, ymin.temperature = 1 }", (0, 0), True),
        (HEAT + "boundary = { xmin.temperature = 0, ymin.heat_flux = 1 }", (0, 0), True),
        (SOLID + "boundary.xmin.displacement = [0, 0]", (0, 1), True),
        (SOLID + "boundary.xmin.displacement = [0, 0]", (0, 0.5), False),
        (SOLID + CRACK, (0.5, 0), True),
        (SOLID + CRACK, (0, 1), False),
    ],
)
def test_singular_places(problem, text, point, singular):
    stated = problem(text)
    assert SingularPlaces(stated).near(stated.mesh.locate(np.array([point], dtype=float)), 0.1) == [singular]
