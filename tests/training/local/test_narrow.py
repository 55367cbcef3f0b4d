"""Loads narrower than a cell or briefer than a step, and which network is the answer when there are some."""

import signal

import numpy as np
import pytest

import femsets
from femsets.training.handover import Handover
from femsets.training.local import Adaptation, Budget
from femsets.training.trainer import Trainer

pytestmark = pytest.mark.usefixtures("no_picture")

SHOT = """
    mesh = { box = [[0], [1]], cells = [6] }
    physics = { kind = "heat", conductivity = 0.1, density = 1, specific_heat = 1, source = "where(1<t<1.001,500,0)" }
    time.end = 2
    initial.temperature = "cos(pi*x)"
    network = { width = 4, depth = 2 }
    training = { steps = 20, points = 40 }
"""
POINTS = np.column_stack([np.linspace(0, 1, 7), np.full(7, 1.5)])


def test_a_heater_inside_one_cell_sends_its_heat_to_the_walls(probed):
    found = probed("""
        mesh = { box = [[0, 0], [1, 1]], cells = [4, 4] }
        physics = { kind = "heat", conductivity = 1, source = "exp(-((x - 0.3)^2 + (y - 0.6)^2) / 1e-5) / (pi*1e-5)" }
        boundary = { xmin.temperature = 0, xmax.temperature = 0 }
    """, rounds=2)  # fmt: skip
    flows = [-found.field.inflow(found.case.problem.conditions[k].facets)[0] for k in (0, 1)]
    assert flows == pytest.approx([0.7, 0.3], rel=2e-3)


def test_a_layer_inside_one_cell_is_found_and_counted_in_the_estimate(probed):
    text = """
        mesh = { box = [[0], [1]], cells = [10] }
        physics.kind = "custom"
        equation.u = { flux = ["5e-4 * u_x"], source = "1 - u_x" }
        boundary.ends = { where = ["xmin", "xmax"], u = 0 }
    """
    assert probed(text).rounds[-1]["error"] > 1e-3
    found = probed(text, rounds=6)
    assert found.field(found.case.mesh.locate(np.array([[0.9995]])))[0] == pytest.approx(0.9995 - 1 / np.e, abs=1e-5)


class Claimant:
    """Stands for a shared network that has `seen` this share of the shot."""

    def __init__(self, problem, seen):
        self.problem, self.seen = problem, seen

    def __call__(self, sites, time):
        values = np.cos(np.pi * sites.points[:, 0]) * np.exp(-0.1 * np.pi**2 * time)
        return (values + self.seen * 500 * np.clip(time - 1, 0, 0.001))[:, None], None


@pytest.mark.parametrize("rounds", [1, 3])
@pytest.mark.parametrize(("seen", "holds"), [(0, False), (1, True)])
def test_a_tiny_loss_counts_only_if_the_network_has_seen_the_pulse(case_from, rounds, seen, holds):
    handover = Handover.of(Claimant(case_from(SHOT).problem, seen), 1e-28, Budget(0.01, True), False)
    for _ in range(rounds):
        handover.adaptation.step(1.8)
    assert handover.shared_holds_its_own() == holds


@pytest.fixture
def path(tmp_path):
    (tmp_path / "shot.toml").write_text(SHOT, encoding="utf-8")
    return tmp_path / "shot.toml"


def assert_right(result):
    expected = 0.5 + np.cos(np.pi * POINTS[:, 0]) * np.exp(-0.15 * np.pi**2)
    assert result.network(POINTS)["temperature"] == pytest.approx(expected, abs=1e-6)


def test_a_transient_run_is_saved_and_resumed_between_rounds(path, command, monkeypatch):
    whole, step, taken = femsets.solve(path, only="network", progress=False), Adaptation.step, []
    assert_right(whole)

    def interrupting(adaptation, *limits):
        step(adaptation, *limits)
        taken.append(len(adaptation.rounds))
        if len(taken) == 2:
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(Adaptation, "step", interrupting)
    arguments = "solve", path, "--only", "network", "--out", "resumed"
    assert (command(*arguments).status, command(*arguments, "--resume").status) == (130, 0)
    assert taken == list(range(1, len(whole.summary["network"]["rounds"]) + 1))
    np.testing.assert_equal(femsets.load_result("resumed").network(POINTS), whole.network(POINTS))


def test_rounds_in_reserve_outlast_a_resume_and_answer_if_they_are_not_overtaken(path, command, monkeypatch):
    step = Trainer.step

    def interrupting(trainer, seconds):
        step(trainer, seconds)
        if trainer.steps == 21:
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(Trainer, "step", interrupting)
    monkeypatch.setattr(Handover, "shared_may_overtake", lambda _: True)
    monkeypatch.setattr("femsets.training.loop._RISING_GAIN", 0)
    arguments = "solve", path, "--only", "network", "--out", "resumed", "--set", "training.steps=23"
    assert (command(*arguments).status, command(*arguments, "--resume").status) == (130, 0)
    result = femsets.load_result("resumed")
    assert result.summary["network"]["steps"] == 23
    assert_right(result)
