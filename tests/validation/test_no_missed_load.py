"""Loads of random width, place and duration, with known totals: FEM gets them right, and no wrong network passes."""

from math import pi, sqrt

import numpy as np
import pytest

import femsets

SHAPES = [("(abs({s} - {c}) < {w})", 2), ("exp(-(({s} - {c})/{w})^2)", sqrt(pi)), ("max(0, 1 - abs({s} - {c})/{w})", 1)]
ROD = """
mesh = {{ box = [[0], [1]], cells = [8] }}
physics = {{ kind = "heat", conductivity = 1, density = 1, specific_heat = 1, source = "{source}" }}
training.steps = 2
"""
HELD = """
boundary = { xmin.temperature = 0, xmax.temperature = 1 }
integral.read = { boundary = "xmin", of = "heat_flow" }
"""
INSULATED = """
time.end = 3
initial.temperature = "cos(pi*x)"
probe.read.at = [0.5]
"""


def unit_pulse(random, name):
    """A pulse in one variable whose integral is 1, and its centre."""
    (text, area), centre = SHAPES[random.integers(len(SHAPES))], random.uniform(0.1, 0.9)
    width = 10 ** random.uniform(-5, -2)
    return f"{text.format(s=name, c=centre, w=width)}/{area * width}", centre


@pytest.mark.parametrize("seed", range(6))
def test_a_random_narrow_load_is_found_and_gives_no_false_pass(seed, tmp_path):
    random, path = np.random.default_rng(seed), tmp_path / "case.toml"
    total, (spot, centre), (pulse, _) = random.uniform(2, 9), unit_pulse(random, "x"), unit_pulse(random, "t")
    # An insulated rod keeps all the heat. One that is held at both ends divides it by the lever rule.
    source, tables, right = (
        (f"{spot}*{pulse}", INSULATED, total) if seed % 2 else (spot, HELD, total * (1 - centre) + 1)
    )
    path.write_text(ROD.format(source=f"{total}*{source}") + tables)
    summary = femsets.solve(path, progress=False).summary
    read, heat = summary["probes"]["read"], summary["balance"]["fem"]["heat"]
    assert read["fem"] == pytest.approx(right, rel=3e-3)
    assert heat["load"] == pytest.approx(total, rel=2e-3)
    assert heat["imbalance"] < 3e-3
    assert summary["verdict"] != "pass" or read["network"] == pytest.approx(right, rel=0.05)
