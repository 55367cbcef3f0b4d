"""A trial that FEM must score fails, before any training, where no reference fits."""

import pytest

from femsets.fem import capacity
from femsets.studies import Plan, Runner, workers


@pytest.mark.parametrize("inferring", [False, True])
def test_a_trial_fails_with_the_cause_where_no_reference_fits(rod, tmp_path, monkeypatch, inferring):
    monkeypatch.setattr(capacity, "MULTIGRID", {1: 2})
    monkeypatch.setattr(workers, "isolated", workers._attempt)  # Another process would not see the limit.
    monkeypatch.setattr("femsets.studies.trial.run_network", lambda *_, **__: pytest.fail("It trained."))
    if inferring:
        (tmp_path / "u.csv").write_text("x,u\n0.5,1\n")
        more = '[parameters]\nk = { guess = 2 }\n[data.u]\nfile = "u.csv"\nnoise = 0.01\n'
        rod.write_text(rod.read_text().replace("pi^2", "k") + more)
    plan = Plan(Runner(tmp_path / "out"), 1)
    (outcome,) = plan.runner.run(plan.trials([rod], {"default": []}))
    assert outcome.status == "failed"
    assert outcome.cause.startswith("There is no FEM reference. The mesh gives 9 finite-element unknowns")
