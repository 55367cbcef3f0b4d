import re
from pathlib import Path

import pytest

from femsets.errors import InputError
from femsets.physics import KINDS

WALL = """physics = { kind = "heat", conductivity = 1000 }
region.lining = { where = "x > 0.5", conductivity = 1 }
boundary.xmin.temperature = 120
boundary.xmax.convection = { coefficient = 10, ambient = 20 }
"""


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_heat_flows_through_a_layered_wall_as_through_resistances_in_series(stated, solved, dim):
    text = f"""{WALL}[integral]
    hot = {{ boundary = "xmin", of = "heat_flow" }}
    cold = {{ boundary = "xmax", of = "heat_flow", factor = "1 / 2" }}
    surface = {{ boundary = "xmax", of = "temperature" }}
    """
    flow = 100 / (0.5 / 1000 + 0.5 / 1 + 1 / 10)
    expected = {"hot": -flow, "cold": flow / 2, "surface": 20 + flow / 10}
    assert solved(stated(text, (1,) * dim)).values == pytest.approx(expected, rel=1e-8)


def test_heat_balances_where_the_flux_is_singular(stated, solved):
    text = """physics = { kind = "heat", conductivity = 1, source = 30 }
    boundary.ymin.temperature = 100
    boundary.xmax.convection = { coefficient = 15, ambient = 0 }
    integral.base = { boundary = "ymin", of = "heat_flow" }
    integral.side = { boundary = "xmax", of = "heat_flow" }
    """
    assert sum(solved(stated(text)).values.values()) == pytest.approx(30, rel=1e-8)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('integral.a = { boundary = "xmn", of = "heat_flow" }', "integral.a.boundary: the mesh has no boundary"),
        ('integral.a = { boundary = "xmin", of = "heatflow" }', "Did you mean 'heat_flow'"),
        ('integral.a = { boundary = "xmin" }', "integral.a.of: missing"),
        ('integral.a = { boundary = "xmin", of = "heat_flow" }\nprobe.a.at = [0, 0]', "a probe has that name"),
    ],
)
def test_bad_input_is_refused(stated, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        stated(WALL + text)


def test_the_manuals_example_of_a_new_physics_works(stated, solved, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "adding-a-physics.md").read_text("utf-8")
    example = {}
    exec(page.split("```python")[1].split("```")[0], example)
    monkeypatch.setitem(KINDS, "seepage", example["seepage"])
    text = """physics = { kind = "seepage", permeability = 2 }
    boundary = { xmin.head = 3, xmax.head = 0 }
    integral.out = { boundary = "xmax", of = "discharge" }
    """
    assert solved(stated(text)).values["out"] == pytest.approx(6)
