"""`femsets solve` in real processes: killed, interrupted, short of disk, and under torchrun."""

import json
import os
import signal
import socket
import subprocess
import sys
import time

import pytest
import torch
from safetensors.torch import load_file

import femsets

pytestmark = [pytest.mark.skipif(os.name != "posix", reason="needs signals"), pytest.mark.usefixtures("no_picture")]

PLATE = """
mesh = { box = [[0, 0], [2, 1]], cells = [4, 3] }
parameters.k = 2
physics = { kind = "poisson", diffusion = "k", source = "1 + y" }
region.soft = { where = "x > 1", diffusion = 0.5 }
boundary.xmin.value = 0
boundary.xmax.flux = 1
network = { width = 4, depth = 2 }
training = { steps = 6, points = 61, checkpoint_steps = 2 }
validation.tolerance = 10
"""
SOLVE = ["solve", "plate.toml", "--out", "run"]
GUESS = ["--set", "parameters.k={guess=3}", "--set", 'data.sensors={file="sensors.csv", noise=0.05}']
ADAM = ["--set", "training.optimizer=adam-lbfgs"]

# The command, with no picture. It pauses at the places given as its first argument, and runs a line of its input.
PAUSING = """
import signal, sys
import femsets.run.reference, femsets.run.result, femsets.training.optimisers.adam_lbfgs
from femsets.cli import main
from femsets.training.trainer import Trainer

def pause(place, trainer=None):
    if place in sys.argv[1].split(","):
        print("paused", flush=True)
        exec(sys.stdin.readline())

step, fem = Trainer.step, femsets.run.reference.solve_fem
Trainer.step = lambda self, seconds: (step(self, seconds), pause(str(self.steps), self))
femsets.run.reference.solve_fem = lambda *given, **named: pause("fem") or fem(*given, **named)
femsets.run.result.draw = lambda *_: pause("saving")
femsets.training.optimisers.adam_lbfgs.ADAM_STEPS = 5
signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's background job starts with it ignored.
sys.exit(main(sys.argv[2:]))
"""


@pytest.fixture(autouse=True)
def start(tmp_path, monkeypatch):
    """Starts Python with these arguments in a folder that holds the case, and ends what is left running."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("femsets.training.optimisers.adam_lbfgs.ADAM_STEPS", 5)
    (tmp_path / "plate.toml").write_text(PLATE)
    (tmp_path / "sensors.csv").write_text("x,y,u\n0.5,0.2,0.9\n0.9,0.5,1.5\n1.5,0.8,3.8\n")
    started = []

    def python(*arguments, **variables):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        # The bits of a sum depend on the number of threads.
        variables |= {"OMP_NUM_THREADS": str(torch.get_num_threads()), "GLOO_SOCKET_IFNAME": socket.if_indextoname(1)}
        started.append(subprocess.Popen([sys.executable, *arguments], text=True, env=os.environ | variables, **pipes))
        return started[-1]

    yield python
    for process in started:
        process.kill()
        process.communicate()


def paused(process):
    assert process.stdout.readline() == "paused\n", process.stderr.read()
    return process


def go_on(process, code=""):
    process.stdin.write(code + "\n")
    process.stdin.flush()


def ended(process):
    out, err = process.communicate(timeout=120)
    return process.returncode, out, err


def weights(folder):
    return torch.cat([tensor.ravel() for tensor in load_file(f"{folder}/network.safetensors").values()])


def facts(tmp_path):
    return json.loads((tmp_path / "run/result.json").read_text())["network"]


def unbroken(command, *options):
    assert command("solve", "plate.toml", "--out", "unbroken", "--only", "network", *options).status == 0
    return weights("unbroken")


def test_after_kill_resuming_ends_on_the_same_weights(start, command, tmp_path):
    process = paused(start("-c", PAUSING, "5", *SOLVE))
    process.kill()
    process.wait()
    kept = (tmp_path / "run.checkpoint").read_bytes()
    for options, message in [([], "Add --resume"), (["--resume", "--seed", 4], "training.seed was 0 and is 4")]:
        refused = command(*SOLVE, *options)
        assert refused.status == 2 and message in refused.err
    assert command(*SOLVE, "--only", "fem").status == 0
    assert (tmp_path / "run.checkpoint").read_bytes() == kept

    assert command(*SOLVE, "--resume").status == 0
    assert torch.equal(weights("run"), unbroken(command))
    assert not list(tmp_path.glob("*checkpoint*"))
    again = command(*SOLVE, "--resume")
    assert again.status == 2 and "there is no checkpoint run.checkpoint" in again.err


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_in_training_saves_the_best_network_so_far(start, command, tmp_path, number):
    process = paused(start("-c", PAUSING, "3", *SOLVE))
    process.send_signal(number)
    go_on(process)
    status, out, err = ended(process)
    assert status == 130 and "3 steps, interrupted" in out and "--resume" in err
    assert facts(tmp_path)["stopped"] == "interrupted"
    assert femsets.load_result("run").summary["errors"]["u"]["network_vs_fem"] < 0.5
    assert command(*SOLVE, "--resume").status == 0
    assert torch.equal(weights("run"), unbroken(command))


def test_a_second_ctrl_c_aborts(start, tmp_path):
    process = paused(start("-c", PAUSING, "3", *SOLVE))
    process.send_signal(signal.SIGINT)
    assert any("Ctrl-C aborts" in line for line in process.stderr)
    time.sleep(0.15)  # A quicker repeat counts as the same signal.
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 130
    assert sorted(path.name for path in tmp_path.glob("*run*")) == ["run.checkpoint"]


@pytest.mark.parametrize(("place", "number"), [("saving", signal.SIGTERM), ("fem", signal.SIGINT)])
def test_a_signal_outside_training_loses_nothing(start, command, tmp_path, place, number):
    command(*SOLVE, "--only", "fem")
    earlier = {path: path.read_bytes() for path in (tmp_path / "run").iterdir()}
    process = paused(start("-c", PAUSING, place, *SOLVE))
    process.send_signal(number)
    assert process.wait(60) == 130
    assert {path: path.read_bytes() for path in (tmp_path / "run").iterdir()} == earlier
    assert {path.name for path in tmp_path.glob("*run*")} == {"run", *["run.checkpoint"] * (place == "saving")}


def test_a_full_disk_warns_and_keeps_the_last_checkpoint(start, command, tmp_path):
    process = paused(start("-c", PAUSING, "3", *SOLVE))
    kept = (tmp_path / "run.checkpoint").read_bytes()
    go_on(process, "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))")
    status, out, err = ended(process)
    assert status == 1 and "6 steps" in out and "Traceback" not in err
    assert err.count("warning: Cannot write the checkpoint") == 1
    assert {path.name: path.read_bytes() for path in tmp_path.glob("*run*")} == {"run.checkpoint": kept}
    assert command(*SOLVE, "--resume").status == 0
    assert torch.equal(weights("run"), unbroken(command))


def test_a_checkpoint_written_after_a_nan_still_holds_the_best_network(start, command, tmp_path):
    options = [*SOLVE, "--set", "training.steps=20"]
    process = paused(start("-c", PAUSING, "11,13", *options))
    go_on(process, "trainer.field.assign(trainer.kept * float('nan'))")
    paused(process).kill()
    process.wait()
    assert command(*options, "--resume").status == 0
    history = json.loads((tmp_path / "run/history.json").read_text())
    assert history[1]["step"] == 10 and history[-1]["loss"] <= history[1]["loss"] < 0.1 * history[0]["loss"]


def test_a_bad_device_is_refused_before_any_work(command):
    refused = command(*SOLVE, "--device", "tpu")
    assert refused.status == 2 and refused.err.startswith("error: device: there is no device 'tpu'")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return str(server.getsockname()[1])


def pair(start, *arguments):
    """Two processes with the variables that torchrun gives them."""
    place = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": free_port(), "WORLD_SIZE": "2"}
    return [start("-c", PAUSING, *arguments, RANK=str(rank), **place) for rank in range(2)]


def assert_close(found, expected):
    assert (found - expected).norm() < 1e-6 * expected.norm()


def test_torchrun_takes_the_steps_of_one_process(start, command, tmp_path):
    launcher = ["-m", "torch.distributed.run", "--nproc-per-node=2", "--master-addr=127.0.0.1"]
    status, out, err = ended(start(*launcher, f"--master-port={free_port()}", "-m", "femsets", *SOLVE))
    assert status == 0, err
    assert out.count("Verdict") == err.count("Solving by finite elements") == 1
    assert_close(weights("run"), unbroken(command))


@pytest.mark.parametrize("options", [GUESS, ADAM], ids=["guess", "adam"])
def test_two_processes_stop_on_a_signal_to_one_and_one_process_resumes(start, command, tmp_path, options):
    first, second = map(paused, pair(start, "4", *SOLVE, *options))
    second.send_signal(signal.SIGTERM)
    go_on(first), go_on(second)
    assert ended(second) == (0, "", "")
    assert ended(first)[0] == 130
    assert facts(tmp_path)["steps"] == 4
    if options is ADAM:
        assert [ended(process)[0] for process in pair(start, "", *SOLVE, *options, "--resume")] == [0, 0]
    else:
        assert command(*SOLVE, *options, "--resume").status == 0
    assert_close(weights("run"), unbroken(command, *options))


def test_two_processes_end_with_the_local_probes_of_one(start, command, tmp_path):
    options = ["--set", "network.local=true", "--set", "region.soft.diffusion=1", "--set", "physics.source=1"]
    first, second = pair(start, "", *SOLVE, "--only", "network", *options)
    assert ended(second) == (0, "", "")
    assert ended(first)[0] == 0 and facts(tmp_path)["patches"]
    assert_close(weights("run"), unbroken(command, *options))
    together, alone = (femsets.load_result(run).network([[0.7, 0.2], [1.6, 0.9]])["u"] for run in ("run", "unbroken"))
    assert together == pytest.approx(alone, rel=1e-7)


def test_bad_input_in_two_processes_gives_one_message(start):
    first, second = pair(start, "", *SOLVE, "--set", "physics.sorce=1")
    assert ended(second) == (0, "", "")
    status, _, err = ended(first)
    assert status == 2 and err.count("\n") == 1 and "sorce" in err
