"""The shared network alone, on a rod with u = q·x(1 − x)/2k, whose best estimate and standard error are known."""

import numpy as np
import pytest

from femsets.errors import FemsetsWarning
from femsets.training import train
from femsets.training.features.spectrum import measured_waves

ROD = """
mesh = { box = [[0], [1]], cells = [10] }
parameters = { k = 2, q = 80 }
physics = { kind = "poisson", diffusion = "k", source = "q" }
boundary.xmin.value = 0
boundary.xmax.value = 0
data.sensors = { file = "sensors.csv", noise = 0.05 }
network = { width = 5, local = false }
training = { steps = 30, points = 80 }
"""
X = np.linspace(0.05, 0.95, 12)
SHAPE = X * (1 - X) / 2
NOISE = np.random.default_rng(0).normal(size=len(X))
MEASURED = 40 * SHAPE + 0.04 * NOISE
RATIO, ERROR = SHAPE @ MEASURED / (SHAPE @ SHAPE), 0.05 / np.linalg.norm(SHAPE)


def write(path, **columns):
    np.savetxt(path, np.column_stack(list(columns.values())), delimiter=",", header=",".join(columns), comments="")


@pytest.fixture
def fit(case_from, tmp_path, monkeypatch):
    monkeypatch.setattr("femsets.training.inverse.warm_start._STEPS", 3)

    def run(overrides, text=ROD, measured=MEASURED):
        write(tmp_path / "sensors.csv", x=X, u=measured)
        case = case_from(text, overrides)
        return train(case.problem, case.network, case.training, progress=False)

    return run


def test_a_coefficient_matches_least_squares(fit):
    trained, deviation = fit({"parameters.k": {"guess": 5}}), 80 * ERROR / RATIO**2
    assert trained.inferred["k"]["value"] == pytest.approx(80 / RATIO, abs=0.2 * deviation)
    assert 0.95 < trained.inferred["k"]["standard_error"] / deviation < 1.2
    assert trained.field.problem.parameters["k"] == trained.inferred["k"]["value"]


def test_two_parameters_with_one_effect_are_undetermined(fit):
    with pytest.warns(FemsetsWarning, match="cannot tell 'k' and 'q' apart"):
        inferred = fit({"parameters.k": {"guess": 1.7}, "parameters.q": {"guess": 75}}).inferred
    assert inferred["k"]["standard_error"] is inferred["q"]["standard_error"] is None
    assert inferred["q"]["value"] / inferred["k"]["value"] == pytest.approx(RATIO, rel=0.01)


def test_the_data_fill_in_an_unknown_boundary(fit):
    text = ROD.replace("xmax.value = 0", "xmax.unknown = true")
    field = fit({}, text, MEASURED + 3 * X).field
    assert field(field.problem.mesh.locate(np.array([[1.0]])))[0].item() == pytest.approx(3, abs=0.1)


def test_a_travelling_wave_is_found_in_scattered_data_and_none_in_noise(case_from, tmp_path):
    x, t, noise = np.random.default_rng(0).random((3, 300))
    text = ROD.replace('kind = "poisson", diffusion = "k", source = "q"', 'kind = "custom"')
    text += 'equation.u = { rate = 1, flux = ["u_x"] }\ntime.end = 1\ninitial.unknown = true'
    found = []
    for values in (np.sin(12 * x - 25 * t), noise):
        write(tmp_path / "sensors.csv", x=x, t=t, u=values)
        found.append(measured_waves(case_from(text.replace(".value = 0", ".unknown = true")).problem, 1))
    assert found[0][0] * np.sign(found[0][0, 0]) == pytest.approx([12, -25], abs=0.8)
    assert not len(found[1])
