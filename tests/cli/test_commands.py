import json
from pathlib import Path

import pytest

from femsets import SolverError

pytestmark = pytest.mark.usefixtures("no_picture")


def record(folder):
    return json.loads(Path(folder, "result.json").read_text())


def test_solve_saves_under_the_case_name_and_prints_a_summary(command, plate_file):
    done = command("solve", plate_file, "--only", "fem")
    assert done.status == 0
    assert record("runs/plate")["verdict"] == "unverified"
    for expected in ("Small plate", "degrees of freedom", "middle", "zero flux: ymin, ymax", "Verdict: unverified"):
        assert expected in done.out
    assert "Solving" in done.err
    assert "Solving" not in done.out


@pytest.mark.parametrize(("tolerance", "status", "verdict"), [(1e-8, 3, "fail"), (1e3, 0, "pass")])
def test_the_verdict_sets_the_status_and_the_run_is_saved_either_way(command, plate_file, tolerance, status, verdict):
    done = command("solve", plate_file, "--out", "run", "--set", f"validation.tolerance={tolerance}")
    assert (done.status, record("run")["verdict"]) == (status, verdict)
    assert f"Verdict: {verdict}" in done.out


def test_flags_override_the_case(command, plate_file):
    flags = ("--seconds", 500, "--seed", 7, "--model", "pinn", "--set", "training.seconds=1")
    command("solve", plate_file, "--out", "run", "--only", "network", *flags)
    assert json.loads(Path("run/case.json").read_text())["training"] == {"steps": 2, "seconds": 500, "seed": 7}
    assert record("run")["network"]["model"] == "pinn"
    assert record("run")["fem"] is None


@pytest.mark.parametrize(
    ("flags", "named"),
    [(("--set", "physics.sorce=1"), "sorce"), (("--seconds", "-1"), "seconds"), (("--model", "big"), "model")],
)
def test_a_bad_setting_is_status_2_and_writes_nothing(command, plate_file, flags, named):
    done = command("solve", plate_file, *flags)
    assert (done.status, done.out) == (2, "")
    assert named in done.err
    assert not Path("runs").exists()


@pytest.mark.parametrize("verb", ["solve", "check", "mesh", "view", "example"])
def test_a_missing_input_is_status_2(command, verb):
    done = command(verb, "absent.msh")
    assert (done.status, done.out) == (2, "")
    assert "absent.msh" in done.err


def test_a_foreign_folder_is_refused_before_solving(command, plate_file):
    Path("notes.txt").write_text("mine")
    done = command("solve", plate_file, "--out", ".")
    assert done.status == 2
    assert "not empty" in done.err
    assert "Solving" not in done.err


def test_a_failed_reference_stops_the_run_before_training(command, plate_file, monkeypatch):
    def diverge(*_, **__):
        raise SolverError("Newton's method diverged.")

    monkeypatch.setattr("femsets.run.reference.solve_fem", diverge)
    monkeypatch.setattr("femsets.training.train", lambda *_, **__: pytest.fail("trained"))
    done = command("solve", plate_file)
    assert done.status == 1
    assert "error: Newton's method diverged." in done.err


def test_mesh_describes_the_groups(command, triangle_file):
    assert json.loads(command("mesh", triangle_file, "--json").out) == {
        "dim": 2,
        "cells": 1,
        "measure": pytest.approx(6),
        "boundaries": {"slope": pytest.approx(5)},
        "regions": {"steel": pytest.approx(6)},
    }
    assert ["slope", "5", "1"] in [line.split() for line in command("mesh", triangle_file).out.splitlines()]


def test_check_lists_every_boundary(command, plate_file):
    done = command("check", plate_file)
    lines = {line.split()[0]: line for line in done.out.splitlines() if line}
    assert done.status == 0
    assert "4" in lines["xmax"]
    assert ["zero flux" in lines[name] for name in ("xmin", "xmax", "ymin", "ymax")] == [False, False, True, True]


def test_view_says_when_it_has_no_screen(command, fem_result, monkeypatch):
    from femsets.report import draw

    fem_result.save("run")
    monkeypatch.setattr("femsets.run.result.draw", draw)
    monkeypatch.setattr("femsets.report.picture._has_screen", lambda: False)
    done = command("view", "run")
    assert done.status == 1
    assert "report.html" in done.err
