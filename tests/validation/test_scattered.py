import numpy as np
import pytest

from femsets.case import build_case
from femsets.mesh import box
from femsets.validation import compare, misfits


def flow(sites, time=None):
    """The velocity (1, 0) and the pressure x + 100 t."""
    x = sites.points[:, 0]
    return np.column_stack([1 + 0 * x, 0 * x, x + 100 * time]), np.zeros((len(x), 3, 2))


@pytest.fixture
def case(tmp_path):
    (tmp_path / "data.csv").write_text("x,y,t,velocity_x,velocity_y\n0,0,0,4,\n1,0,1,-3,2\n")
    rows = ["0,0,0,3,4,7", "1,0,0,3,4,9", "0,0,1,3,4,-5", "1,0,1,3,4,-3"]
    (tmp_path / "truth.csv").write_text("\n".join(["x,y,t,velocity_x,velocity_y,pressure", *rows]))
    document = {
        "physics": {"kind": "flow", "viscosity": 1},
        "boundary": {"all": {"where": "x < 2", "unknown": True}},
        "time": {"end": 1},
        "initial": {"unknown": True},
        "data": {"piv": {"file": "data.csv", "noise": "1 + t"}},
        "exact": {"file": "truth.csv"},
    }
    return build_case(document, box([[0, 0], [1, 1]], 1), tmp_path)


def test_a_floating_pressure_is_scored_without_its_mean_at_each_instant(case):
    errors = compare(case.problem, flow, None, case.exact, case.truth).errors
    found = {name: figures["network_vs_exact"] for name, figures in errors.items()}
    assert found == pytest.approx({"pressure": 0.5, "velocity_x": 0.4, "velocity_y": 0.8, "velocity": 0.8**0.5})


def test_misfits_count_only_what_was_measured(case):
    found = misfits(case.problem, None, flow)["piv"]
    assert found["velocity_y"] == {
        "count": 1,
        "network": None,
        "network_over_noise": None,
        "fem": 2,
        "fem_over_noise": 1,
    }
    assert found["velocity_x"]["fem"] == pytest.approx(12.5**0.5)
    assert found["velocity_x"]["fem_over_noise"] == pytest.approx(6.5**0.5)
