"""Checkpoints within one process. tests/cli/test_long_runs.py has the real ones."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch

from femsets.errors import InputError
from femsets.run import open_session
from femsets.training import SINGLE_PROCESS, Checkpoint, find_device, train
from femsets.training.residuals.blocks import linearize
from femsets.training.residuals.loss import Checker
from femsets.training.runtime import checkpoint
from femsets.training.trainer import Trainer

ROD = """
mesh = { box = [[0], [1]], cells = [6] }
parameters.k = 2
physics = { kind = "poisson", diffusion = "k", source = "80 * x" }
boundary.xmin.value = 0
boundary.xmax.value = 0
network = { width = 4, depth = 2, local = false }
training = { steps = 13, points = 40, checkpoint_steps = 1 }
"""
GUESS = {"parameters.k": {"guess": 5}, "data.sensors": {"file": "sensors.csv", "noise": 0.05}}
ADAM = {"training.optimizer": "adam-lbfgs"}


@pytest.fixture
def run(case_from, tmp_path):
    (tmp_path / "sensors.csv").write_text("x,u\n0.25,1.56\n0.5,2.5\n0.75,2.19\n")

    def trained(overrides=(), name="run.checkpoint"):
        case = case_from(ROD, overrides)
        session = open_session(case, "cpu", name and tmp_path / name)
        return train(case.problem, case.network, case.training, progress=False, session=session)

    return trained


@pytest.fixture
def after_step(monkeypatch):
    def arrange(number, action):
        step = Trainer.step

        def followed(trainer, seconds):
            step(trainer, seconds)
            if trainer.steps == number:
                action(trainer)

        monkeypatch.setattr(Trainer, "step", followed)

    return arrange


@pytest.mark.parametrize(
    ("overrides", "stop"),
    [
        ({}, 11),
        ({"network.model": "ropinn"}, 5),
        ({"parameters.k": {"range": [1, 3]}}, 5),
        (GUESS, 5),
        (ADAM, 2),
        (ADAM | {"training.steps": 7}, 4),
        (ADAM | {"training.steps": 7, "training.sampler": "rad", "network.model": "ropinn"}, 5),
    ],
)
def test_a_resumed_run_ends_on_the_bits_of_an_unbroken_one(run, after_step, monkeypatch, overrides, stop):
    monkeypatch.setattr(
        "femsets.training.optimisers.adam_lbfgs.ADAM_STEPS", 3 if "training.steps" in overrides else 100
    )
    monkeypatch.setattr("femsets.training.inverse.warm_start._STEPS", 4)
    unbroken = run(overrides, None)
    after_step(stop, lambda _: signal.raise_signal(signal.SIGTERM))
    first = run(overrides)
    assert (first.stopped, first.steps, first.history[-1]["step"]) == ("interrupted", stop, stop)
    monkeypatch.delattr("femsets.training.loop.better_guesses")
    resumed = run(overrides)
    assert (resumed.stopped, resumed.inferred) == ("steps", unbroken.inferred)
    assert torch.equal(resumed.field.weights(), unbroken.field.weights())
    assert [entry["loss"] for entry in resumed.history] == [entry["loss"] for entry in unbroken.history]


def test_resuming_spends_only_what_is_left_of_the_budget(run, monkeypatch):
    ticks = iter(range(10_000))
    monkeypatch.setattr("femsets.training.loop.perf_counter", lambda: next(ticks))
    first = run({"training.steps": 100, "training.seconds": 20})
    assert first.stopped == "time"
    assert run({"training.steps": 100, "training.seconds": 20}).steps <= first.steps + 1
    longer = run({"training.steps": 100, "training.seconds": 40})
    assert first.steps + 3 < longer.steps < 3 * first.steps
    assert 30 < longer.seconds <= 40


@pytest.mark.parametrize("overrides", [{}, ADAM])
def test_a_nan_costs_neither_the_best_network_nor_the_rest_of_the_run(run, after_step, overrides):
    after_step(11, lambda trainer: trainer.field.assign(trainer.kept * torch.nan))
    losses = [entry["loss"] for entry in run(overrides | {"training.steps": 12}).history]
    assert losses[-1] == min(losses[:-1])
    assert run(overrides | {"training.steps": 24}).history[-1]["loss"] < losses[-1]


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"physics.source": 3}, r'physics.source was "80 \* x" and is 3\.'),
        ({"mesh.cells": [7]}, r": mesh.cells was \[6\] and is \[7\]\."),
        ({"training.seed": 1}, "training.seed was 0 and is 1"),
        ({"network.set_size": 3}, "network.set_size was 4 and is 3"),
        ({}, "the file sensors.csv has changed"),
    ],
)
def test_a_changed_case_is_refused_by_name(case_from, run, tmp_path, overrides, cause):
    open_session(case_from(ROD, GUESS), "cpu", tmp_path / "run.checkpoint").checkpoint.write({})
    if not overrides:
        (tmp_path / "sensors.csv").write_text("x,u\n0.25,1.56\n0.5,2.6\n0.75,2.19\n")
    with pytest.raises(InputError, match=cause):
        run(GUESS | overrides)


def test_a_changed_mesh_file_is_refused_by_name(case_from, triangle_file, tmp_path):
    text = 'mesh.file = "triangle.msh"\nphysics.kind = "poisson"\nboundary.slope.value = "x"'
    open_session(case_from(text), "cpu", tmp_path / "kept").checkpoint.write({})
    triangle_file.write_text(triangle_file.read_text().replace("2 4 0 0", "2 4.001 0 0"))
    with pytest.raises(InputError, match="the mesh triangle.msh has changed"):
        open_session(case_from(text), "cpu", tmp_path / "kept")


def test_any_damage_to_a_checkpoint_is_refused(case_from, tmp_path, monkeypatch):
    case, path = case_from(ROD), tmp_path / "kept"
    open_session(case, "cpu", path).checkpoint.write({"weights": torch.arange(9.0), "steps": 17})
    whole = path.read_bytes()
    for damaged in (
        b"",
        b"notes",
        whole[:-1],
        whole[:-1] + b"?",
        whole.replace(b" 17", b" 18"),
        whole.replace(b"F32", b"I32"),
    ):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="kept is damaged"):
            open_session(case, "cpu", path)
    path.write_bytes(whole)
    monkeypatch.setattr(checkpoint, "FORMAT", 0)
    with pytest.raises(InputError, match="has format 1"):
        open_session(case, "cpu", path)


def test_by_default_checkpoints_follow_the_first_step_the_clock_and_the_last(
    case_from, tmp_path, monkeypatch, after_step
):
    now, written, write = [0.0], [], Checkpoint.write
    monkeypatch.setattr(checkpoint, "perf_counter", lambda: now[0])
    monkeypatch.setattr(
        Checkpoint, "write", lambda *given: (written.append(given[1]["descent"]["steps"]), write(*given))
    )
    after_step(4, lambda _: now.insert(0, 11.0))
    case = case_from(ROD, {"training": {"steps": 6, "points": 40}})
    train(case.problem, case.network, case.training, progress=False, session=open_session(case, "cpu", tmp_path / "a"))
    assert written == [1, 4, 6]
    assert sorted(os.listdir(tmp_path)) == ["a", "case.toml"]  # noqa: PTH208


def test_handlers_are_restored_and_other_threads_train_without_them(run):
    before = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    run({"training.steps": 1})
    assert [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)] == before
    with ThreadPoolExecutor() as pool:
        assert pool.submit(run, {"training.steps": 2}).result().steps == 2


def test_without_a_checkpoint_ctrl_c_raises(run, after_step):
    after_step(1, lambda _: signal.raise_signal(signal.SIGINT))
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        run(name=None)
    signal.signal(signal.SIGINT, earlier)


@pytest.mark.parametrize(
    ("name", "gpus", "cause"),
    [
        ("gpu", 0, "no device 'gpu'"),
        ("mps", 0, "no float64"),
        ("cuda", 0, "cannot use 'cuda'"),
        ("cuda:2", 2, "no cuda:2"),
    ],
)
def test_a_device_that_cannot_train_is_refused(monkeypatch, name, gpus, cause):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: gpus > 0)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: gpus)
    with pytest.raises(InputError, match=cause):
        find_device(name, SINGLE_PROCESS)


MODELS = ["setpinn", "pinn", "fls", "qres", "ropinn"]
IN_TIME = {
    "network.model": "pinnsformer",
    "time.end": 1,
    "initial.u": 0,
    "physics": {"kind": "custom"},
    "boundary": {"xmin": {"u": 0}},
}
IN_TIME["equation.u"] = {"rate": 1, "flux": ["k * u_x"], "source": "where(x > 0.5, 1, max(u, 2))"}


@pytest.mark.parametrize("overrides", [*({"network.model": model} for model in MODELS), GUESS, ADAM, IN_TIME])
def test_a_step_makes_every_tensor_on_the_networks_device(run, case_from, loss_of, overrides):
    """With "meta" as torch's default device, a tensor that is made without naming one has no values."""
    case = case_from(ROD, overrides)
    loss, rng = loss_of(case), np.random.default_rng(0)
    with torch.device("meta"):
        trainer = Trainer(Checker(loss, rng), case.network, case.training)
        trainer.step(0.0)
        trainer.check(0.0)
    assert not torch.equal(trainer.field.weights(), loss_of(case).field.weights())

    if overrides is not GUESS:  # Its draws read the guess's value.
        loss.field.network.to("meta")
        vars(loss.field).pop("parameters"), vars(loss.field).pop("starts", None)
        rows = loss.collocation.draw(rng)
        jacobian = loss.field.weights().new_empty(len(trainer.kept), sum(map(len, rows)))
        assert linearize(rows, jacobian).is_meta


@pytest.mark.parametrize(("overrides", "keys"), [({}, "damping last"), (ADAM, "steps scale torch")])
def test_a_checkpoint_has_the_keys_of_format_1(case_from, loss_of, overrides, keys):
    case = case_from(ROD, overrides | {"network.model": "ropinn"})
    state = Trainer(Checker(loss_of(case), np.random.default_rng(0)), case.network, case.training).state()
    assert " ".join(state) == "steps weights kept checks drawn optimizer region history converged_at processes"
    assert " ".join(state["optimizer"]) == keys
    assert " ".join(state["region"]) == "gradients radius"
    assert " ".join(state["checks"][0]) == "loss defect"
