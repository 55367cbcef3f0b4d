import pytest

import femsets
from femsets.studies import Plan, Runner


def test_a_transient_trial_is_scored_and_saved_as_solve_would(rod, tmp_path):
    settings = ["time.end=0.5", "initial.u=sin(pi*x)", "validation.tolerance=0.02", "probe.middle.time=0.25"]
    plan = Plan(Runner(tmp_path / "out"), 1, settings)
    (outcome,) = plan.runner.run(plan.trials([rod], {"setpinn": []}))
    assert outcome.status == "done", outcome.cause
    alone = femsets.solve(femsets.load_case(rod, settings), progress=False)
    assert outcome.error() == pytest.approx(alone.summary["errors"]["u"]["network_vs_fem"], rel=1e-6)

    plan.runner.save(outcome, tmp_path / "run")
    run = femsets.load_result(tmp_path / "run")
    assert run.summary["fem"]["time_error"] == pytest.approx(alone.summary["fem"]["time_error"], abs=1e-9)
    assert run.summary["probes"]["middle"] == pytest.approx(alone.summary["probes"]["middle"], rel=1e-6)
    assert (tmp_path / "run" / "space-time.png").is_file()
