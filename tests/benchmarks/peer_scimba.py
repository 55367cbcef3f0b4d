"""Three bundled cases in ScimBa's torch back end, trained by its energy natural gradient.

Importing this changes torch's default type, so it needs a process of its own.
"""

from contextlib import suppress
from importlib.metadata import version
from math import pi, sqrt
from time import process_time

import numpy as np
import torch
from scimba_torch.approximation_space.nn_space import NNxSpace
from scimba_torch.domain.meshless_domain.domain_2d import Disk2D, Square2D
from scimba_torch.integration.monte_carlo import DomainSampler, TensorizedSampler
from scimba_torch.integration.monte_carlo_parameters import UniformParametricSampler
from scimba_torch.neural_nets.coordinates_based_nets.mlp import GenericMLP
from scimba_torch.numerical_solvers.elliptic_pde.pinns import NaturalGradientPinnsElliptic
from scimba_torch.physical_models.elliptic_pde.abstract_elliptic_pde import StrongFormEllipticPDE
from torch.func import jacrev

# ScimBa makes the CPU the default device, which it is anyway, and that sends every torch call through Python.
torch.set_default_device(None)

REYNOLDS = 40


class Poisson(StrongFormEllipticPDE):
    """−Δu = source(x, y), with u = value(x, y) on the boundary.

    ScimBa wants each operator twice: on a batch for the loss, and at one point for the Gram matrix.
    """

    def __init__(self, space, source, value):
        super().__init__(space, linear=True, residual_size=1, bc_residual_size=1)
        self.source, self.value = source, value

    def operator(self, w, x, mu):
        return -laplacian(self, *self.grad(w.get_components(), x), x)

    def functional_operator(self, func, x, mu, theta):
        second = jacrev(jacrev(func))(x, mu, theta)
        return -second[:, 0, 0] - second[:, 1, 1]

    def rhs(self, w, x, mu):
        return self.source(*x.x.detach().split(1, 1))

    def bc_operator(self, w, x, n, mu):
        return w.get_components()

    def functional_operator_bc(self, func, x, n, mu, theta):
        return func(x, mu, theta)

    def bc_rhs(self, w, x, n, mu):
        return self.value(*x.x.detach().split(1, 1))


class Kovasznay(StrongFormEllipticPDE):
    """Steady flow in (u, v, p), with Kovasznay's velocity on the boundary."""

    def __init__(self, space):
        super().__init__(space, residual_size=3, bc_residual_size=2)

    def operator(self, w, x, mu):
        u, v, _ = state = w.get_components()
        slope = [tuple(self.grad(each, x)) for each in state]
        momenta = [
            u * slope[i][0] + v * slope[i][1] + slope[2][i] - laplacian(self, *slope[i], x) / REYNOLDS for i in (0, 1)
        ]
        return *momenta, slope[0][0] + slope[1][1]

    def functional_operator(self, func, x, mu, theta):
        def slopes(x):
            slope, state = jacrev(lambda x: (func(x, mu, theta),) * 2, has_aux=True)(x)
            return slope[:2], (slope, state)

        second, (slope, state) = jacrev(slopes, has_aux=True)(x)
        momenta = slope[:2] @ state[:2] + slope[2] - (second[:, 0, 0] + second[:, 1, 1]) / REYNOLDS
        return torch.cat([momenta, (slope[0, 0] + slope[1, 1])[None]])

    def rhs(self, w, x, mu):
        return (torch.zeros(len(x.x), 1),) * 3

    def bc_operator(self, w, x, n, mu):
        return tuple(w.get_components())[:2]

    def functional_operator_bc(self, func, x, n, mu, theta):
        return func(x, mu, theta)[:2]

    def bc_rhs(self, w, x, n, mu):
        edge, decay = x.x.detach(), REYNOLDS / 2 - sqrt(REYNOLDS**2 / 4 + 4 * pi**2)
        fading, phase = torch.exp(decay * edge[:, :1]), 2 * pi * edge[:, 1:]
        return 1 - fading * torch.cos(phase), decay / (2 * pi) * fading * torch.sin(phase)


def laplacian(pde, along_x, along_y, x):
    (xx, _), (_, yy) = pde.grad(along_x, x), pde.grad(along_y, x)
    return xx + yy


def zero(x, y):
    return torch.zeros_like(x)


def perforated_plate():
    def value(x, y):
        return (torch.maximum(x.abs(), y.abs()) > 0.45).double()  # The holes reach 0.4, and the outer edge is at 0.5.

    plate = Square2D([(-0.5, 0.5), (-0.5, 0.5)], is_main_domain=True)
    for centre in [(x, y) for x in (-0.3, 0.3) for y in (-0.3, 0.3)]:
        plate.add_hole(Disk2D(centre, 0.1))
    return plate, 1, lambda space: Poisson(space, zero, value)


def harmonic():
    def source(x, y):
        return 500 * torch.sin(5 * pi * x) * torch.sin(3 * pi * y)

    return Square2D([(0.0, 1.0), (0.0, 1.0)], is_main_domain=True), 1, lambda space: Poisson(space, source, zero)


def kovasznay():
    return Square2D([(-0.5, 1.0), (-0.5, 1.5)], is_main_domain=True), 3, Kovasznay


PROBLEMS = {"perforated-plate": perforated_plate, "paper/harmonic": harmonic, "kovasznay": kovasznay}


def solver_of(name, *, hidden, weight, scale, activation, points, adaptive, hook=lambda _: None):
    """The solver, and its network as a function of points. `hook` is called before each step."""
    domain, outputs, equations = PROBLEMS[name]()
    low, high = domain.bounds.T

    def features(x, mu):
        return (x - (low + high) / 2) * (2 * scale / (high - low))

    # The boundary's points are drawn once, which spares each step their normals.
    places = DomainSampler(domain, sobol=True, pre_sampling_bc=True, n_pre_sampled_points_bc=points[1])
    sampler = TensorizedSampler([places, UniformParametricSampler([])])
    layers = {"layer_sizes": list(hidden), "activation_type": activation, "last_layer_has_bias": True}
    space = NNxSpace(outputs, 0, GenericMLP, domain, sampler, pre_processing=lambda x, mu: features(x.x, mu), **layers)
    solver = NaturalGradientPinnsElliptic(
        equations(space),
        bc_type="weak",
        bc_weight=float(weight),
        one_loss_by_equation=True,
        adaptive_matrix_regularization=adaptive,
        functional_pre_processing=features,
        create_quantities_for_loss=hook,
    )
    return solver, lambda x: space(features(torch.as_tensor(x), None))


def train(name, settings, seconds, seed, score):
    """Trains for `seconds` with the set-up. The weights after every step are scored afterwards."""

    def keep(_):
        snapshots.append((process_time() - began, solver.space.get_dof(flag_format="tensor").detach()))
        if snapshots[-1][0] > seconds:
            raise TimeoutError

    # The first step imports much of torch, and imports are not timed.
    solver_of(name, **settings)[0].solve(epochs=1, n_collocation=16, n_bc_collocation=16, silent=True)
    torch.manual_seed(seed)
    (inside, boundary), snapshots, began = settings["points"], [], process_time()
    solver, predict = solver_of(name, **settings, hook=keep)
    with suppress(TimeoutError):
        solver.solve(epochs=10**9, n_collocation=inside, n_bc_collocation=boundary, silent=True)

    curve = []
    for moment, vector in snapshots:
        solver.space.set_dof(vector)
        with torch.no_grad():
            error = score(predict(score.rule.sites.points).numpy())
        if (moment <= seconds or not curve) and np.isfinite(error):
            curve.append([moment, error])
    return {"curve": curve, "version": version("scimba"), "steps": len(snapshots) - 1, "parameters": solver.space.ndof}
