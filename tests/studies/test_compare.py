import csv
import os
from dataclasses import replace

import numpy as np
import pytest

import femsets
from femsets.errors import InputError
from femsets.mesh import box
from femsets.studies import Findings, Plan, Runner, parse_methods, trial, workers
from femsets.studies.comparison import welch
from femsets.studies.store import stored_record, write_record


def read(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_compare_tabulates_shares_the_reference_and_resumes(command, rod, exact_rod, tmp_path):
    arguments = ("compare", rod, exact_rod, "--models", "setpinn,pinnsformer,pinn+training.loss=paper", "--jobs", 2)
    first = command(*arguments, "--seeds", 1)
    assert first.status == 0 and "0 stored, 4 to run" in first.err
    assert "rod, pinnsformer: not applicable" in first.out
    out = tmp_path / "runs" / "compare"
    assert len(list(out.glob("references/*.npz"))) == 1

    second = command(*arguments[:2], *arguments[3:], "--seeds", 2)
    assert "2 stored, 2 to run" in second.err and "FEM reference" not in second.err
    errors = [float(row["error"]) for row in read(out / "trials.csv") if row["method"] == "setpinn"]
    setpinn, former, pinn = read(out / "summary.csv")
    assert errors[0] != errors[1]
    assert float(setpinn["mean"]) == pytest.approx(np.mean(errors))
    assert float(setpinn["deviation"]) == pytest.approx(abs(errors[0] - errors[1]) / 2**0.5)
    assert (setpinn["against"], setpinn["p"], former["seeds"]) == ("fem", "", "not applicable")
    assert 0 < float(pinn["p"]) < 1
    assert (out / "summary.png").read_bytes().startswith(b"\x89PNG")
    solved = femsets.solve(rod, seed=1, progress=False)
    assert errors[1] == pytest.approx(solved.summary["errors"]["u"]["network_vs_fem"], rel=1e-4)


def test_a_failed_trial_is_shown_is_not_stored_and_stops_no_other(command, exact_rod, tmp_path):
    text = exact_rod.read_text().replace("value =", "u =")
    exact_rod.write_text(text.replace('"poisson"', '"custom"\n[equation.u]\nflux = ["u_x"]'))
    methods = "pinn+equation.u.source=exp(1000+u),pinn"
    done = command("compare", exact_rod, "--models", methods, "--seeds", 1)
    assert done.status == 1 and "failed. " in done.out
    assert [row["seeds"] for row in read(tmp_path / "runs/compare/summary.csv")] == ["failed", "1"]
    assert len(list(tmp_path.glob("runs/compare/trials/*.json"))) == 1


def test_a_worker_that_dies_is_a_failure(rod, tmp_path):
    class Fatal:
        def __reduce__(self):
            return os._exit, (1,)

    assert "killed" in workers.isolated(trial.train_and_score, Fatal())


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        (["--models", "setpinn,pin"], "network.model"),
        (["--models", "pinn,pinn"], "twice"),
        (["--models", "pinn,"], "no model"),
        (["--models", "pinn+training.los=paper"], "training.los"),
        (["--seconds", "-1"], "training.seconds"),
    ],
)
def test_a_bad_method_is_refused_before_any_training(command, rod, tmp_path, flags, named):
    done = command("compare", rod, *flags)
    assert done.status == 2 and named in done.err
    assert not (tmp_path / "runs").exists()


def test_lists_and_sums_in_a_method_stay_whole():
    methods = parse_methods("pinn+mesh.box=[[0,0],[1,1]]+training.seconds=1e+1, fls+physics.source=max(x,y)+x")
    assert list(methods.values()) == [
        ["network.model=pinn", "mesh.box=[[0,0],[1,1]]", "training.seconds=1e+1"],
        ["network.model=fls", "physics.source=max(x,y)+x"],
    ]


def test_whatever_affects_a_trial_changes_its_file(rod, tmp_path, monkeypatch):
    plan = Plan(Runner(tmp_path), 1)

    def job(*overrides, threads=1, **changes):
        (found,) = plan.trials([rod], {"": overrides})
        return trial.Job.of(replace(found, **changes), tmp_path, threads, with_fem=True)

    base, case = job(), plan.load(rod)
    assert job("title=Other", "network.heads=2", name="other").weights == base.weights
    same_problem = [job(seed=1), job(threads=2), job("network.heads=3"), job("training.steps=2")]
    moved = replace(case, problem=replace(case.problem, mesh=box([[0], [1.5]], [4])))
    others = [job("physics.source=1"), job("mesh.cells=[5]"), job(case=moved)]
    monkeypatch.setattr(trial, "code_digest", lambda *_: "edited")
    others.append(job())
    assert len({found.weights for found in [base, *same_problem, *others]}) == 9
    assert {found.reference for found in same_problem} == {base.reference}
    assert len({found.reference for found in [base, *others]}) == 5


def test_a_record_counts_only_when_it_is_whole_and_has_its_solution(tmp_path):
    path = tmp_path / "a.safetensors"
    write_record(path, {"error": 1})
    assert stored_record(path) is None
    path.touch()
    assert stored_record(path) == {"error": 1}
    path.with_suffix(".json").write_text('{"err')
    assert stored_record(path) is None


def test_welch_allows_for_unequal_variances():
    # Variances 2 and 8 give t = -4/√5 with 25/17 degrees of freedom; pooling them would give p = 0.216.
    t, p = welch([1, 3], [4, 8])
    assert t == pytest.approx(-4 / 5**0.5) and 0.24 < p < 0.28
    assert welch([1], [1, 2]) == welch([1, 1], [2, 2]) == (None, None)


def test_a_name_is_never_a_spreadsheet_formula(tmp_path):
    Findings([{"case": "=1+1", "t": -1.0}], "", lambda figure: None, []).save(tmp_path)
    assert read(tmp_path / "summary.csv") == [{"case": "'=1+1", "t": "-1.0"}]


def test_a_file_in_place_of_the_folder_is_refused(rod):
    with pytest.raises(InputError, match="--out"):
        Runner(rod).run([])
