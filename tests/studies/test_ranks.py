import csv
import os
import socket
import subprocess
import sys

import torch

from femsets.studies import Plan, Runner, runner, workers
from femsets.training.runtime.processes import ProcessGroup


def torchrun(folder, *arguments):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    launch = ["-m", "torch.distributed.run", "--nproc-per-node=2", "--master-addr=127.0.0.1", f"--master-port={port}"]
    loopback = "lo0" if sys.platform == "darwin" else "lo"
    environment = os.environ | {"OMP_NUM_THREADS": "1", "GLOO_SOCKET_IFNAME": loopback}
    command = [sys.executable, *launch, "-m", "femsets", *map(str, arguments)]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=300)


def without_seconds(path):
    with path.open(newline="", encoding="utf-8") as file:
        return [row | {"seconds": ""} for row in csv.DictReader(file)]


def test_two_ranks_give_the_tables_of_one_process_once(command, rod, tmp_path):
    arguments = ("compare", rod, "--seeds", 2)
    two = torchrun(tmp_path, *arguments, "--out", "two")
    assert two.returncode == 0, two.stderr
    assert two.stdout.count("Saved in") == two.stderr.count("FEM reference") == two.stderr.count("[4/4]") == 1
    # As many jobs as threads leave each trial one thread, as in a rank.
    assert command(*arguments, "--out", "one", "--jobs", torch.get_num_threads()).status == 0
    for name in ("summary.csv", "trials.csv"):
        assert without_seconds(tmp_path / "two" / name) == without_seconds(tmp_path / "one" / name)


def test_every_job_falls_to_one_rank(monkeypatch):
    monkeypatch.setattr(workers, "isolated", lambda work, job: job)
    shares = [sorted(workers._own(None, "abcde", 2, ProcessGroup(rank, 2))) for rank in range(2)]
    assert shares == [[(0, "a"), (1, "b")], [(2, "c"), (3, "d"), (4, "e")]]


def test_a_result_left_on_another_machine_is_a_failure_that_says_so(exact_rod, tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "each", lambda work, jobs, *_: [(index, "") for index in range(len(jobs))])
    plan = Plan(Runner(tmp_path), 1)
    (outcome,) = plan.runner.run(plan.trials([exact_rod], {"default": []}))
    assert outcome.status == "failed" and "Every machine must see" in outcome.cause
