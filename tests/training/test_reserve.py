from femsets.training import LocalField, handover, train
from femsets.training.local import Budget
from femsets.training.schedule import Schedule
from femsets.validation import compare

WAVE = """
mesh = { box = [[0], [1]], cells = [8] }
physics = { kind = "poisson", source = "9 * sin(3 * x)" }
boundary = { xmin.value = 0, xmax.value = "sin(3)" }
exact.u = "sin(3 * x)"
network.width = 4
training.steps = 24
"""


def test_rounds_kept_in_reserve_keep_the_shared_outputs_that_they_saw(case_from, monkeypatch):
    case, seen = case_from(WAVE), []

    def overtakes(self):
        seen.append(compare(case.problem, self.adaptation.latest, None, case.exact).errors["u"]["network_vs_exact"])
        return True

    monkeypatch.setattr(Budget, "next_growth", lambda _, rounds, left: "converged" if rounds else 1.8)
    monkeypatch.setattr(Schedule, "hands_over", lambda self: self.on_trial and self.history[-1]["step"] > 0)
    monkeypatch.setattr(Schedule, "gains", lambda *_: True)
    monkeypatch.setattr(handover, "_USEFUL_LOSS", 1e9)
    monkeypatch.setattr(handover.Handover, "shared_holds_its_own", lambda _: False)
    monkeypatch.setattr(handover.Handover, "shared_may_overtake", overtakes)
    trained = train(case.problem, case.network, case.training, progress=False)
    assert trained.steps == 24 and isinstance(trained.field, LocalField) and trained.field.features.shared
    assert [compare(case.problem, trained.field, None, case.exact).errors["u"]["network_vs_exact"]] == seen
