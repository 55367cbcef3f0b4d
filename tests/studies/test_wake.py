import tomllib
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from scipy.io import savemat

from femsets.errors import SolverError
from femsets.mesh import read_mesh
from femsets.run import bundled_cases
from femsets.studies import wake, wake_case
from femsets.studies.stream import Stream
from femsets.studies.wake import Simulation, Wake, cached_wake

TINY = Simulation(size=24, step=0.025, settled=0.2, span=0.5)


def rows_of(path):
    return np.loadtxt(path, delimiter=",", skiprows=1).T


def fields(x, y, t):
    return x + 10 * y + 100 * t, 2 * x - y * t, x * y - t


def matlab(nx=4, ny=3, instants=5, start=0):
    """Raissi's layout, with values that tell every axis apart."""
    x, y = (axis.reshape(-1, 1) for axis in np.meshgrid(np.linspace(1, 8, nx), np.linspace(-2, 2, ny)))
    t = 0.1 * np.arange(instants)
    u, v, p = fields(x, y, t)
    return {"X_star": np.hstack([x, y]), "t": start + t[:, None], "U_star": np.stack([u, v], axis=1), "p_star": p}


@pytest.fixture(scope="module")
def stream():
    return Stream(read_mesh(wake.GEOMETRY, size=TINY.size), wake.VISCOSITY)


def test_a_coarse_simulation_sheds_at_about_the_right_rate_and_is_cached(command, tmp_path, monkeypatch):
    monkeypatch.setattr(wake_case, "Simulation", lambda: TINY)
    first = command("study", "wake")
    out = tmp_path / "runs" / "study-wake"
    tables = {path: path.read_bytes() for path in out.glob("navier-stokes*")}
    monkeypatch.setattr(wake, "simulate", None)
    again = command("study", "wake")
    assert first.status == again.status == 0 and first.out == again.out and "Strouhal" in first.out
    assert len(tables) == 3 and all(path.read_bytes() == content for path, content in tables.items())

    recorded, figures = cached_wake(out / "cache", TINY)
    assert figures["strouhal"] == pytest.approx(0.165, rel=0.08) and figures["drag"] == pytest.approx(1.35, rel=0.08)
    assert recorded.times == pytest.approx(np.linspace(0, 0.5, 6)) and recorded.values.shape == (6, 6161, 3)
    assert recorded.values[..., 0].mean() == pytest.approx(0.88, abs=0.1)


def test_other_settings_or_a_damaged_cache_simulate_again(tmp_path, monkeypatch):
    calls = []

    def simulate(simulation):
        calls.append(simulation)
        return Wake(np.ones((1, 2)), np.zeros(1), np.full((1, 1, 3), len(calls))), {"drag": 1.0}

    monkeypatch.setattr(wake, "simulate", simulate)
    assert [cached_wake(tmp_path, s)[0].values.max() for s in (TINY, replace(TINY, step=0.01), TINY)] == [1, 2, 1]
    for path in tmp_path.glob("*.npz"):
        path.write_bytes(path.read_bytes()[:200])
    assert [cached_wake(tmp_path, TINY)[0].values.max() for _ in range(2)] == [3, 3]


def test_the_stream_meets_its_boundary_conditions(stream):
    step = 0.02
    state, force = next(islice(stream.march(step), 24, None))
    u, v, _ = (stream.probes(np.array([[-25, 3], [0, 0.5], [4, 30]])) @ state).reshape(3, -1)
    # At t = 0.5 the cylinder turns anticlockwise at a rate of ½: its top moves upstream, and the lift is downward.
    assert u == pytest.approx([1, -0.25, 1], abs=0.01) and v == pytest.approx([0, 0, 0], abs=1e-6)
    assert force[0] > 0 > force[1]


def test_a_step_that_is_too_long_is_reported(stream):
    with pytest.raises(SolverError, match="unstable"):
        list(islice(stream.march(0.5), 100))


@pytest.mark.parametrize(("sizes", "samples", "scored"), [((4, 3, 5), 60, 48), ((100, 50, 20, 7), 2500, 3000)])
def test_raissis_file_keeps_each_value_at_its_place_and_time(command, tmp_path, sizes, samples, scored):
    savemat(tmp_path / "wake.mat", matlab(*sizes))
    assert command("study", "wake", "--raissi", "wake.mat", "--out", "made").status == 0
    velocity, truth = (rows_of(tmp_path / "made" / f"navier-stokes-{name}.csv") for name in ("velocity", "truth"))
    assert velocity.shape == (5, samples) and truth.shape == (6, scored)
    np.testing.assert_allclose(velocity[3:], fields(*velocity[:3])[:2], atol=1e-3)
    np.testing.assert_allclose(truth[3:], fields(*truth[:3]), atol=1e-3)
    case = tomllib.loads((tmp_path / "made" / "navier-stokes.toml").read_text())
    assert case["mesh"]["box"] == [[1, -2], [8, 2]] and case["time"]["end"] == pytest.approx(0.1 * (sizes[2] - 1))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.pop("p_star"), "no variable p_star"),
        (lambda m: m.update(p_star=m["p_star"].T), "p_star has the shape (5, 12), not (12, 5)"),
        (lambda m: m.update(U_star=m["U_star"].swapaxes(1, 2)), "U_star has the shape (12, 5, 2), not (12, 2, 5)"),
        (lambda m: m.update(X_star=m["X_star"].T), "X_star has the shape (2, 12)"),
        (lambda m: m.update(X_star=m["X_star"] * [1, 0]), "cover no area"),
        (lambda m: m.update(t=m["t"][::-1]), "increasing order"),
        (lambda m: m.update(t="soon"), "t is not a full array"),
        (lambda m: m.update(p_star=m["p_star"] * 1j), "p_star is not a full array"),
        (lambda m: m["U_star"].put(7, np.nan), "U_star is not a full array"),
    ],
)
def test_a_file_with_other_contents_is_refused(command, tmp_path, change, message):
    contents = matlab()
    change(contents)
    savemat(tmp_path / "wake.mat", contents)
    done = command("study", "wake", "--raissi", "wake.mat")
    assert done.status == 2 and "wake.mat: " in done.err and message in done.err
    assert not (tmp_path / "runs").exists()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda whole: b"", "not a MATLAB file"),
        (lambda whole: b"<!DOCTYPE html>" * 40, "not a MATLAB file"),
        (lambda whole: whole[: len(whole) // 2], "cut short"),
        (lambda whole: b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM" + bytes(400), "v7.3"),
    ],
)
def test_a_file_that_cannot_be_read_is_refused(command, tmp_path, damage, message):
    path = tmp_path / "wake.mat"
    savemat(path, matlab(), do_compression=True)
    path.write_bytes(damage(path.read_bytes()))
    done = command("study", "wake", "--raissi", path)
    assert done.status == 2 and message in done.err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["wake", "--raissi", "absent.mat"], "no such file"),
        (["wake", "wake.mat"], "Drop CASE"),
        (["wake", "--set", "mesh.size=1"], "Drop --set"),
        (["heads", "--raissi", "wake.mat"], "belongs to the study 'wake'"),
    ],
)
def test_arguments_that_cannot_be_used_are_refused(command, words, message):
    done = command("study", *words)
    assert done.status == 2 and message in done.err


def test_the_bundled_case_is_what_the_command_writes(tmp_path):
    corners = Wake(wake.WINDOW, np.array([0, Simulation().span]), np.zeros((2, 2, 3)))
    written = wake_case.write_case(corners, tmp_path, wake_case.COMPUTED).read_text()
    assert tomllib.loads(written) == tomllib.loads(bundled_cases()["paper/navier-stokes"].read_text())


def test_the_bundled_tables_hold_a_periodic_wake():
    folder = bundled_cases()["paper/navier-stokes"].parent
    x, y, t, u, v = samples = rows_of(folder / "navier-stokes-velocity.csv")
    truth = rows_of(folder / "navier-stokes-truth.csv")
    assert samples.shape == (5, 2500) and truth.shape == (6, 3000)
    assert not set(map(tuple, samples[:3].T)) & set(map(tuple, truth[:3].T))
    assert u[np.abs(y) < 0.3].mean() < 0.7 < 1 < u[np.abs(y) > 1.7].mean()

    # The cross-stream velocity is a wave that travels downstream a little slower than the stream.
    frequency, speed = np.meshgrid(np.arange(0.1, 0.3, 0.005), np.arange(0.5, 1.3, 0.05))
    power = np.abs(np.exp(2j * np.pi * frequency[..., None] * (t - x / speed[..., None])) @ (v * (x > 3)))
    assert frequency.flat[power.argmax()] == pytest.approx(0.165) and 0.75 < speed.flat[power.argmax()] < 1

    # Pressure belongs to velocity by Δp = 2 (u_x v_y − u_y v_x), as far as differences on so coarse a grid can tell.
    u, v, p = truth[3:].reshape(3, 8, 15, 25)
    (u_y, u_x), (v_y, v_x) = (np.gradient(field, 4 / 15, 7 / 25, axis=(1, 2)) for field in (u, v))
    laplacian = np.diff(p, 2, axis=1)[:, :, 1:-1] / (4 / 15) ** 2 + np.diff(p, 2, axis=2)[:, 1:-1] / (7 / 25) ** 2
    source = 2 * (u_x * v_y - u_y * v_x)[:, 1:-1, 1:-1]
    assert np.linalg.norm(laplacian - source) < 0.25 * np.linalg.norm(laplacian)
