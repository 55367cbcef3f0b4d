from dataclasses import replace

import pytest
import torch

from femsets.networks import Orders, Sets, Shape, Start, Tape, build_network

SHAPE = Shape(
    model="setpinn", preset=None, blocks=2, dim=2, coordinates=3, inputs=4, outputs=2, pressures=[1], regions=2,
    width=6, depth=2, heads=2, set_size=4, bumps=3, waves=2, wedges=2, fronts=1,
)  # fmt: skip
ORDERS = Orders(3, (((0, 0), (1, 1)), ((0, 1),), ((2, 2),), ((0, 0),)))
MODELS = ["setpinn", "pinn", "fls", "qres", "pinnsformer"]


def randomised(model):
    """A network with every weight of order one, so that no path through it is hidden by a small start."""
    generator = torch.Generator().manual_seed(0)
    shape = replace(SHAPE, model=model)
    start = Start.blank(shape)
    quadrics = torch.randn(start.quadrics.shape, generator=generator, dtype=torch.float64) / 2
    network = build_network(shape, replace(start, quadrics=quadrics, blunting=start.blunting / 5), generator)
    with torch.no_grad():
        for parameter in network.parameters():
            parameter.normal_(0, 0.5, generator=generator)
    return network


def sets(count=7):
    generator = torch.Generator().manual_seed(1)
    inputs = torch.rand(4, count, generator=generator, dtype=torch.float64) * 2 - 1
    offsets = torch.randn(3, 3, count, generator=generator, dtype=torch.float64) / 4
    return Sets(inputs, offsets, torch.arange(count) % 2)


def values(network, points):
    return network(points, Tape(Orders()))[:, 0]


@pytest.mark.parametrize("model", MODELS)
def test_jets_equal_autograd_under_a_rigid_shift_of_the_set(model):
    network, points = randomised(model), sets()

    def by_autograd(orders, channel):
        inputs = points.inputs.clone().requires_grad_()
        jets = network(replace(points, inputs=inputs), Tape(orders))
        return torch.stack([torch.autograd.grad(jet[channel].sum(), inputs, retain_graph=True)[0] for jet in jets])

    jets = network(points, Tape(ORDERS))
    torch.testing.assert_close(jets[:, 0], values(network, points))
    torch.testing.assert_close(jets[:, 1:4], by_autograd(Orders(), 0)[:, :3], rtol=1e-10, atol=1e-10)
    for channel, pairs in enumerate(ORDERS.second, 4):
        expected = sum(by_autograd(Orders(3), 1 + a)[:, b] for a, b in pairs)
        torch.testing.assert_close(jets[:, channel], expected, rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("model", MODELS)
def test_jets_equal_finite_differences(model):
    network, points, step = randomised(model), sets(), 1e-4

    def moved(by):
        return values(
            network, replace(points, inputs=points.inputs + torch.tensor([by, 0, 0, 0], dtype=float)[:, None])
        )

    jets = network(points, Tape(ORDERS))
    torch.testing.assert_close(jets[:, 1], (moved(step) - moved(-step)) / (2 * step), rtol=1e-4, atol=1e-5)
    torch.testing.assert_close(jets[:, 7], (moved(step) - 2 * moved(0) + moved(-step)) / step**2, rtol=1e-4, atol=1e-4)


def test_permuting_a_set_permutes_its_answers():
    network = randomised("setpinn")
    members = sets(4).inputs
    members[3] = 0.3

    def answers(order):
        coordinates = members[:3, order]
        offsets = torch.stack([coordinates.roll(-k, 1) - coordinates for k in (1, 2, 3)])
        return values(network, Sets(members[:, order], offsets, torch.zeros(4, dtype=torch.long)))

    torch.testing.assert_close(answers([2, 0, 3, 1]), answers([0, 1, 2, 3])[:, [2, 0, 3, 1]], rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize(("model", "attends"), [("setpinn", True), ("pinn", False)])
def test_only_the_setpinn_depends_on_companions(model, attends):
    network, points = randomised(model), sets()
    change = values(network, points) - values(network, replace(points, offsets=-points.offsets))
    assert (change.abs().max() > 1e-3) == attends
