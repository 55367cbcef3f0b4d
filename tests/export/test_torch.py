"""`Result.to_torch`."""

import numpy as np
import pytest
import torch

import femsets


def variable(values):
    return torch.tensor(values, dtype=torch.float64, requires_grad=True)


def test_it_is_the_network_and_its_gradients_are_true(asked):
    result, points, time, design = asked
    model, whole = result.to_torch(), points if time is None else np.c_[points, np.full(3, time)]
    expected = result.network(whole, design)
    expected = np.column_stack([expected[name] for name in model.unknowns])
    for found in model(points, time, design), model(whole, parameters=[design[n] for n in model.parameter_names]):
        assert found.numpy() == pytest.approx(expected, rel=1e-9, abs=1e-11 * np.abs(expected).max())
    inputs = variable(points), time and variable(time), variable(list(design.values())) if design else None
    scale = np.abs(expected).max(axis=0)
    assert torch.autograd.gradcheck(lambda *given: model(*given) / torch.tensor(scale), inputs)


def test_each_point_may_have_its_own_time_and_design(trained):
    result = trained("bar")
    rows = [(0.3, 0.5, 2.0), (5.0, 1.0, 3.0), (1.7, 2.9, 9.0), (1.0, 3.5, 2.0)]
    x, t, k = map(variable, zip(*rows, strict=True))
    found = result.to_torch()(x, t, {"k": k})[:, 0]
    assert found.isnan().tolist() == [False, True, False, True]
    for row in 0, 2:
        assert found[row].item() == pytest.approx(result.network(rows[row][:2], {"k": rows[row][2]})["temperature"][0])
    found.nansum().backward()
    assert all((each.grad != 0).tolist() == [True, False, True, False] for each in (x, t, k))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[0.5]], None, {"k": 2}), "with the time last"),
        (([[0.5]], [1, 2], {"k": 2}), "time: found the shape"),
        (([[0.5]], 1, {"K": 2}), "'K' is not a parameter with a range"),
        (([[0.5]], 1, [2, 3]), r"in the order \['k'\]"),
        (([[np.nan]], 1, {"k": 2}), "must be finite"),
    ],
)
def test_bad_input_is_named(trained, arguments, message):
    with pytest.raises(femsets.InputError, match=message):
        trained("bar").to_torch()(*arguments)


def test_a_design_outside_the_range_gets_a_warning(trained):
    with pytest.warns(femsets.FemsetsWarning, match="outside the trained range from 1 to 10"):
        trained("bar").to_torch()([[0.5]], 1, {"k": 11})


def test_local_probes_refuse_a_second_derivative_by_the_points(trained):
    points = variable([[0.3, 0.4]])
    (slopes,) = torch.autograd.grad(trained("local corner").to_torch()(points).sum(), points, create_graph=True)
    with pytest.raises(femsets.InputError, match="only first derivatives"):
        torch.autograd.grad(slopes.sum(), points)


def test_the_grid_has_the_solution(fem_result):
    grid = fem_result.to_pyvista()
    assert grid["fem_u"] == pytest.approx(grid.points[:, 0] ** 2, abs=1e-9)


def test_a_prediction_estimates_its_error(command, saved, trained, tmp_path):
    result = trained("ranged")
    check = result.summary["checks"][1]
    ((group, error),) = result.estimated_error(check["parameters"]).items()
    assert 0.5 < error / check["errors"][group]["relative_to_spread"] < 2
    mesh = result.case.mesh
    np.savetxt(tmp_path / "p.csv", mesh.centroids[:1], delimiter=",", header=",".join("xyz"[: mesh.dim]), comments="")
    done = command("predict", saved / "ranged", "p.csv", *(f"--set={n}={v!r}" for n, v in check["parameters"].items()))
    assert done.err == f"Estimated error over the spread: {group} {error:.1e}\n"
