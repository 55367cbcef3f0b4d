from pathlib import Path

import numpy as np
import pytest
import torch

from femsets.case import load_case
from femsets.errors import InputError
from femsets.mesh import cell_quadrature
from femsets.networks import Orders, Tape
from femsets.training import train
from femsets.training.build import prepare

REACTION = Path(__file__).parents[2] / "cases" / "paper" / "reaction.toml"
COUNTS = {
    "setpinn": 366_863,
    "pinn": 527_361,
    "ropinn": 527_361,
    "fls": 527_361,
    "qres": 396_545,
    "pinnsformer": 453_561,
}


def loaded(**overrides):
    return load_case(REACTION, {key.replace("__", "."): value for key, value in overrides.items()})


def prepared(case):
    return prepare(case.problem, case.network, case.training.under(case.network), np.random.default_rng(0))


@pytest.mark.parametrize("model", COUNTS)
def test_the_preset_has_the_papers_parameter_counts(model):
    assert len(prepared(loaded(network__model=model, network__preset="paper")).field.weights()) == COUNTS[model]


def test_the_preset_draws_one_set_of_four_from_each_of_625_elements():
    loss = prepared(loaded(network__preset="paper"))
    assert loss.weak is None
    x, t = loss.collocation.draw(np.random.default_rng(0))[0].sides[0].sets.inputs.numpy()
    elements = (np.floor(x / (2 * np.pi) * 25) * 25 + np.floor(t * 25)).reshape(625, 4)
    assert (elements == elements[:, :1]).all()
    assert len(set(elements[:, 0])) == 625


def test_the_preset_yields_to_keys_that_are_given():
    case = loaded(network__preset="paper", training__steps=7)
    settings = case.training.under(case.network)
    assert (settings.steps, settings.loss, settings.optimizer) == (7, "paper", "adam-lbfgs")
    case = loaded(network__preset="paper", training__optimizer="gauss-newton")
    with pytest.raises(InputError, match="366,863 weights"):
        train(case.problem, case.network, case.training, progress=False)


def test_the_papers_setpinn_answers_alike_for_a_whole_set_and_for_each_member():
    loss = prepared(loaded(network__preset="paper", network__width=16))
    sets = loss.collocation.draw(np.random.default_rng(0))[0].sides[0].sets[slice(0, 12)]
    apart = type(sets)(sets.inputs, sets.offsets, sets.region)
    tape = Tape(Orders(2, (((0, 0),),)))
    torch.testing.assert_close(loss.field.network(sets, tape), loss.field.network(apart, tape))


@pytest.mark.parametrize("model", COUNTS)
@pytest.mark.parametrize("preset", [{}, {"network__preset": "paper", "network__width": 16, "training__points": 40}])
def test_every_model_trains_and_predicts(model, preset):
    case = loaded(network__model=model, training__steps=8 if preset else 3, **{"training__points": 100, **preset})
    trained = train(case.problem, case.network, case.training, progress=False)
    assert trained.history[-1]["loss"] < trained.history[0]["loss"]
    sites = cell_quadrature(case.mesh, 1).sites
    assert np.isfinite(trained.field(sites, np.full(len(sites), 0.5))[1]).all()


def test_the_default_models_are_of_similar_size():
    counts = [len(prepared(loaded(network__model=model)).field.weights()) for model in COUNTS]
    assert max(counts) < 1.3 * min(counts)


@pytest.mark.parametrize("sampler", ["element", "proportional", "uniform", "lhs", "rad"])
def test_every_sampler_covers_space_and_time(sampler):
    loss = prepared(loaded(training__sampler=sampler, training__loss="paper", training__points=2000))
    rows = loss.collocation.draw(np.random.default_rng(0))[0]
    assert float(rows.row_scales.square().sum()) == pytest.approx(2 * np.pi / 625, rel=1e-9)
    counts = np.histogram2d(*rows.sides[0].sets.inputs.numpy(), bins=3, range=[(-1, 1)] * 2)[0]
    assert counts.sum() == 2000
    assert counts.min() > 100
