from dataclasses import replace

import numpy as np
import pytest

from femsets.activity.example import regular_solution
from femsets.activity.fitting import describe, fit
from femsets.activity.mixtures import split
from femsets.activity.prediction import predict
from femsets.activity.settings import Settings
from femsets.errors import InputError


def test_binaries_teach_unseen_systems_and_a_ternary(example, mixtures_of):
    network, summary = fit(example, Settings(steps=150))
    assert summary["test"]["rrmse"] < 0.25
    ternary = mixtures_of("smiles1,smiles2,smiles3,T_K,x1,x2\nCCCCCC,c1ccccc1,C1CCCCC1,310,0.3,0.4")
    expected = regular_solution(("CCCCCC", "c1ccccc1", "C1CCCCC1"), np.array([0.3, 0.4, 0.3]), 310)
    assert predict(network, ternary)[0] == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize(
    ("model", "consistency"), [("setpinn", "penalty"), ("pinn", "none"), ("qres", "exact"), ("fls", "penalty")]
)
def test_every_model_learns(example, model, consistency):
    assert fit(example, Settings(model, consistency, steps=80))[1]["training"]["rrmse"] < 0.6


def test_neither_test_values_nor_rivals_reach_the_network(example):
    settings = Settings(steps=3)
    tested = np.isin(example.lines, split(example, settings.seed)[1].lines)
    changed = example.ln_gamma + tested[:, None]
    rival = np.where([True, False], 1.5 * changed, np.nan)
    network, summary = fit(replace(example, ln_gamma=changed, rivals={"UNIFAC": rival}), settings)
    np.testing.assert_array_equal(predict(network, example), predict(fit(example, settings)[0], example))
    scores = summary["test"]["rivals"]["UNIFAC"]
    assert (scores["rrmse"], scores["values"], scores["network"]["values"]) == (pytest.approx(0.5), 70, 70)
    assert "test, UNIFAC" in describe(summary)


@pytest.mark.parametrize("model", ["setpinn", "pinn"])
def test_rows_may_differ_in_size_and_in_what_is_measured(mixtures_of, model):
    mixtures = mixtures_of(
        "smiles1,smiles2,smiles3,T_K,x1,x2,ln_gamma1,ln_gamma2,ln_gamma3\n"
        "CCO,O,,300,0.5,,0,,\nCO,O,,300,0.5,,,0,\nCO,O,CCO,300,0.5,0.2,,,0\nCO,O,CCCO,300,0,1,0,,0\nCO,CCO,,300,0.5,,,,",
        measured=True,
    )
    network, summary = fit(mixtures, Settings(model, "penalty", steps=2))
    assert (summary["training"]["systems"], summary["test"]["rrmse"]) == (3, None)
    np.testing.assert_array_equal(np.isfinite(predict(network, mixtures)), mixtures.components >= 0)


def test_a_time_limit_ends_training(example):
    assert fit(example, Settings(seconds=1e-9))[1]["steps"] == 1


@pytest.mark.parametrize("bad", [{"steps": 0}, {"seed": -1}, {"seconds": float("nan")}, {"model": "qress"}])
def test_bad_settings_are_named(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        Settings(**bad)
