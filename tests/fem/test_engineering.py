"""What engineers read from the reference, against closed forms: stresses in rubber, boundary layers and reactions."""

import numpy as np
import pytest

from femsets.case import build_case, load_case
from femsets.fem import FemField, solve_fem
from femsets.mesh import EDGES, Mesh, box
from femsets.run.reference import run_fem
from femsets.validation import sample

SYMMETRY = {"ymin": {"displacement_y": 0}, "ymax": {"displacement_x": 0}}


def quarter_ring():
    """Radii from 1 to 2, with the bore at xmin."""
    flat = box([[1, 0], [2, np.pi / 2]], [2, 8])

    def bent(points):
        return points[..., :1] * np.stack([np.cos(points[..., 1]), np.sin(points[..., 1])], axis=-1)

    middles = flat.points[flat.cells[:, np.array(EDGES[2])]].mean(axis=2)
    return Mesh(bent(flat.points), flat.cells, bent(middles), boundaries=flat.boundaries)


@pytest.mark.parametrize("ratio", [0.3, 0.48, 0.4999])
def test_a_thick_tube_has_lames_stresses_however_incompressible(ratio):
    physics = {"kind": "elasticity", "plane": "strain", "young": 5, "poisson_ratio": ratio}
    problem = build_case({"physics": physics, "boundary": SYMMETRY | {"xmin": {"pressure": 3}}}, quarter_ring()).problem
    found = solve_fem(problem, accuracy=1e-4)
    radii = np.array([1.1, 1.4, 1.9])
    stresses = sample(problem, FemField.from_arrays(problem, found.field.arrays()), np.outer(radii, [0.8, 0.6]))
    np.testing.assert_allclose(stresses["stress_xy"], -0.48 * 8 / radii**2, rtol=5e-3)
    np.testing.assert_allclose(stresses["stress_zz"], 2 * ratio, rtol=5e-3)
    assert set(found.estimated_errors) == {"displacement", "stress", "von_mises"}
    assert found.estimated_errors["stress"] < 0.02


def test_confined_rubber_beside_steel_carries_a_pressure_that_jumps():
    slides = {f"{axis}{end}": {f"displacement_{axis}": 0} for axis in "xy" for end in ("min", "max")}
    document = {
        "physics": {"kind": "elasticity", "young": 1000, "poisson_ratio": 0.25},
        "region": {"rubber": {"where": "z > 0.5", "young": 1, "poisson_ratio": 0.4999}},
        "boundary": slides | {"zmin": {"displacement_z": 0}, "zmax": {"pressure": 3}},
    }
    case = build_case(document, box([[0] * 3, [1] * 3], [1, 1, 2]))
    field = solve_fem(case.problem).field
    stresses = sample(case.problem, field, np.array([[0.3, 0.4, 0.49], [0.3, 0.4, 0.51]]))
    np.testing.assert_allclose(stresses["stress_xx"], [-1, -3 * 0.4999 / 0.5001], rtol=1e-7)
    np.testing.assert_allclose(field.inflow(case.mesh.boundaries["zmin"]), [0, 0, 3], atol=1e-7)


@pytest.mark.parametrize("dim", [1, 2])
def test_a_boundary_layer_at_a_peclet_number_of_1000_is_resolved(dim):
    document = {
        "physics": {"kind": "custom"},
        "equation": {"c": {"flux": ["c_x / 1000", "c_y / 1000"][:dim], "source": "-c_x"}},
        "boundary": {"xmin": {"c": 0}, "xmax": {"c": 1}},
    }
    problem = build_case(document, box([[0, 0][:dim], [1, 0.1][:dim]], [10, 1][:dim])).problem
    points = np.array([[0.5, 0.05], [0.999, 0.03]])[:, :dim]
    values = sample(problem, solve_fem(problem, accuracy=1e-3).field, points)["c"]
    np.testing.assert_allclose(values, [0, np.exp(-1)], atol=2e-3)


def test_heat_flows_divide_between_walls_that_meet_and_a_probe_knows_its_error():
    walls = {side: {"temperature": "x^2 + sin(x) * exp(y)"} for side in ("xmin", "xmax", "ymin", "ymax")}
    document = {
        "physics": {"kind": "heat", "conductivity": 3, "source": -6},
        "boundary": walls,
        "probe": {"flux": {"at": [0.3, 0.3], "field": "heat_flux_y"}},
    }
    case = build_case(document, box([[0, 0], [1, 1]], [2, 2]))
    field, facts = run_fem(case)
    flows = [field.inflow(case.mesh.boundaries[side])[0] / 3 for side in walls]
    rise, fall = np.e - 1, 1 - np.cos(1)
    np.testing.assert_allclose(flows, [-rise, 2 + np.cos(1) * rise, -fall, np.e * fall], rtol=1e-4)
    assert sum(flows) == pytest.approx(2, abs=1e-10)
    flux = sample(case.problem, field, np.array([[0.3, 0.3]]))["heat_flux_y"][0]
    assert abs(flux + 3 * np.sin(0.3) * np.exp(0.3)) < facts["probe_errors"]["flux"] < 1e-2
    assert facts["estimated_errors"]["temperature"] < facts["estimated_errors"]["heat_flux"] < 1e-3


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("source", "middle"), [("1 / x", np.log(2) / 2), ("5e3 * (abs(x - 0.1) < 1e-4)", 0.05)])
def test_a_pole_or_a_sliver_of_a_source_is_solved_without_complaint(tmp_path, source, middle):
    (path := tmp_path / "case.toml").write_text(
        f'mesh = {{ box = [[0], [1]], cells = [5] }}\nphysics = {{ kind = "poisson", source = "{source}" }}\n'
        "boundary = { xmin.value = 0, xmax.value = 0 }"
    )
    case = load_case(path)
    assert sample(case.problem, run_fem(case)[0], np.array([[0.5]]))["u"] == pytest.approx([middle], rel=1e-3)
