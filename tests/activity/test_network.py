"""Properties that hold whatever the weights, so the weights are random."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from femsets.activity.compounds import BITS, fingerprints
from femsets.activity.network import Design, Network, gibbs_duhem
from femsets.activity.prediction import predict
from femsets.activity.settings import CONSISTENCIES, MODELS
from femsets.errors import InputError

BINARY = "smiles1,smiles2,T_K,x1\nCCO,O,350,0.3\nCC(C)=O,ClC(Cl)Cl,300,0.9\n"
HEADER = "smiles1,smiles2,smiles3,T_K,x1,x2,x3\n"
TERNARY = HEADER + "CCO,O,c1ccccc1,340,0.2,0.5,0.3\nCO,CCCCCC,CC#N,290,0.1,0.15,0.75\n"


def network_of(model="setpinn", consistency="exact", sizes=(2, 3)):
    design = Design(model, consistency, list(range(BITS)), list(sizes), [250.0, 400.0], width=8, members=2)
    network = Network(design, torch.Generator().manual_seed(0))
    with torch.no_grad():
        network.describe.weight *= 8
    return network


def residuals(network, mixtures):
    """Σ x_i ∂ln γ_i/∂x_k with the last fraction as the remainder (rows, n - 1), and the penalty (rows,)."""
    network, counts = network.double(), torch.from_numpy(fingerprints(mixtures.compounds))
    components, x, temperature = (
        torch.from_numpy(values.T).repeat(2, 1, 1)
        for values in (mixtures.components, mixtures.fractions, mixtures.temperature[:, None])
    )
    free = x[:, :-1].clone().requires_grad_()
    x = torch.cat([free, 1 - free.sum(1, keepdim=True)], 1)
    ln_gamma = network(counts, components, x, temperature)
    slopes = [torch.autograd.grad(one.sum(), free, retain_graph=True)[0] for one in ln_gamma.unbind(1)]
    terms = torch.stack(slopes, 2) * x.detach().unsqueeze(1)
    assert terms.abs().max() > 1e-3
    return terms.sum(2)[0].T.numpy(), gibbs_duhem(ln_gamma, x, components >= 0)[0].detach().numpy()


@pytest.mark.parametrize("consistency", CONSISTENCIES)
@pytest.mark.parametrize(("text", "order"), [(BINARY, [1, 0]), (TERNARY, [2, 0, 1]), (TERNARY, [0, 2, 1])])
def test_reordering_the_components_reorders_the_answer(mixtures_of, consistency, text, order):
    mixtures, network = mixtures_of(text), network_of(consistency=consistency)
    reordered = replace(mixtures, components=mixtures.components[:, order], fractions=mixtures.fractions[:, order])
    answer = predict(network, mixtures)
    assert abs(answer - answer[:, order]).max() > 1e-3
    assert predict(network, reordered) == pytest.approx(answer[:, order], abs=1e-12)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("text", "size"), [(BINARY, 2), (TERNARY, 3)])
def test_the_consistent_form_meets_gibbs_duhem(mixtures_of, model, text, size):
    residual, _ = residuals(network_of(model, sizes=[size]), mixtures_of(text))
    assert abs(residual).max() < 1e-10


def test_the_penalty_is_the_squared_residual(mixtures_of):
    residual, penalty = residuals(network_of(consistency="penalty"), mixtures_of(BINARY))
    assert abs(residual).min() > 1e-4
    assert penalty == pytest.approx(residual[:, 0] ** 2)


@pytest.mark.parametrize("model", MODELS)
def test_a_pure_component_is_ideal(mixtures_of, model):
    answer = predict(network_of(model), mixtures_of(HEADER + "CCO,O,CC#N,300,0,1,0\n"))[0]
    assert abs(answer[1]) < 1e-12 < 1e-3 < abs(answer[0])


def test_an_absent_or_repeated_component_changes_nothing(mixtures_of):
    rows = "CCO,O,,350,0.3,0.7,\nCCO,O,c1ccccc1,350,0.3,0.7,0\nCCO,O,OCC,350,0.1,0.7,0.2\n"
    answer = predict(network_of(), mixtures_of(HEADER + rows))
    assert answer[:, :2] == pytest.approx(np.tile(predict(network_of(), mixtures_of(BINARY))[0], (3, 1)), abs=1e-12)
    assert np.isnan(answer[0, 2])
    assert answer[2, 2] == pytest.approx(answer[2, 0], abs=1e-12)


def test_a_baseline_refuses_a_number_of_components_that_it_never_saw(mixtures_of):
    with pytest.raises(InputError, match="line 2: this qres model was trained on no mixture of 3 components"):
        predict(network_of("qres", sizes=[2]), mixtures_of(TERNARY))


def test_a_baseline_answers_alike_however_wide_the_file(mixtures_of):
    for sizes in ([2], [2, 3]):
        network = network_of("pinn", sizes=sizes)
        wide = predict(network, mixtures_of(HEADER + "CCO,O,,350,0.3,0.7,\n"))
        assert wide[0, :2] == pytest.approx(predict(network, mixtures_of(BINARY))[0], abs=1e-12)
