import pytest

import femsets
from femsets.studies import Plan, Runner
from femsets.studies.store import stored_record
from femsets.studies.trial import Job, save_run, train_and_score

ROD = """
mesh = { box = [[0], [1]], cells = [4] }
parameters.k = { guess = 2 }
physics = { kind = "heat", conductivity = "k" }
boundary = { xmin.temperature = 0, xmax.heat_flux = 1 }
data.sensors = { file = "sensors.csv", noise = 0.001 }
training.steps = 2
"""


@pytest.mark.filterwarnings("ignore::femsets.FemsetsWarning")
def test_a_trial_has_its_own_reference_and_is_stored_by_its_data(tmp_path, no_picture):
    def jobs(reading):
        (tmp_path / "sensors.csv").write_text(f"x,temperature\n1,{reading}\n")
        trials = Plan(Runner(tmp_path), 2).trials([tmp_path / "rod.toml"], {"default": []})
        return [Job.of(trial, tmp_path, 1, with_fem=True) for trial in trials]

    (tmp_path / "rod.toml").write_text(ROD)
    job, other_seed = jobs(0.25)
    assert job.reference != other_seed.reference
    assert job.weights == jobs(0.25)[0].weights != jobs(0.3)[0].weights
    train_and_score(job)
    save_run(job, tmp_path / "run")
    result = femsets.load_result(tmp_path / "run")
    assert result.summary["inferred"] == stored_record(job.weights)["inferred"]
    assert result.fem([1])["temperature"] == pytest.approx([1 / result.summary["inferred"]["k"]["value"]])


@pytest.mark.parametrize("study", ["variance", "element-size", "landscape"])
def test_an_analysis_of_one_problem_refuses_free_parameters(study, command, tmp_path):
    (tmp_path / "rod.toml").write_text(ROD)
    (tmp_path / "sensors.csv").write_text("x,temperature\n1,0.25\n")
    done = command("study", study, "rod.toml")
    assert done.status == 2
    assert "parameters.k: this study needs a fixed value" in done.err
